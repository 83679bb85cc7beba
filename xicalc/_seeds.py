"""Seeds: one 64-bit number for each sample, from which all its randomness flows."""

import hashlib

import numpy as np

from xicalc._kernels.streams import numbered_seeds

Rng = np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | int | None


def from_rng(rng: Rng, count: int) -> np.ndarray:
    """Seeds for a user's call."""
    return np.random.default_rng(rng).integers(0, 2**64, count, dtype=np.uint64)


def from_name(name: str, start: int, stop: int) -> np.ndarray:
    """Seeds `start` to `stop` of the endless sequence that `name` stands for."""
    key = np.frombuffer(hashlib.blake2b(name.encode(), digest_size=16).digest(), "<u8")
    return numbered_seeds(key[0], key[1], start, stop)


def generator(seed: np.uint64, purpose: int) -> np.random.Generator:
    """A NumPy generator for users' code. The key has a fixed length, so no two keys coincide."""
    key = np.array([int(seed) & 0xFFFFFFFF, int(seed) >> 32, purpose], np.uint32)
    return np.random.Generator(np.random.PCG64(key))
