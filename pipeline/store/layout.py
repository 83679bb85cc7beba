"""Zarr format 3, as we use it: where each chunk lies, how it is encoded, and the metadata.

We encode and write chunks ourselves, because zarr's writer neither syncs nor fences, and costs
more than the cheapest cells do. zarr and xarray read the result.
"""

import itertools
import json
from collections.abc import Iterator
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8, blosc

from pipeline.store.manifest import FORMAT, Manifest
from pipeline.store.progress import ESTIMATE, Cell, Output

#: Our own files. It is a zarr group, so that readers pass it by without a warning.
OWN = "_xicalc"
ROOT = "zarr.json"

DIMENSIONS = {
    "estimate": ("model", "sigma", "n", "estimator", "replication"),
    "low": ("model", "sigma", "n", "estimator", "interval", "replication"),
    "high": ("model", "sigma", "n", "estimator", "interval", "replication"),
    "true_xi": ("model", "sigma"),
    "true_xi_mcse": ("model", "sigma"),
}

# Two NaNs that differ in their bits let a chunk say by itself what it holds.
_PENDING = np.uint64(0x7FF8_0000_0000_0000)  # the fill value
_UNDEFINED = np.uint64(0x7FF8_0000_0000_0001)

_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_LZ4 = {"cname": "lz4", "clevel": 1, "shuffle": "noshuffle", "typesize": 8, "blocksize": 0}
_COMPRESSOR = Blosc("lz4", clevel=1, shuffle=Blosc.NOSHUFFLE)
# Blosc then stays on one thread, and makes no semaphore for a killed worker to leak.
blosc._MUTEX_IS_INIT = True


def empty_chunk(length: int) -> np.ndarray:
    return np.full(length, _PENDING).view(np.float64)


def is_pending(values: np.ndarray) -> np.ndarray:
    return values.view(np.uint64) == _PENDING


def is_undefined(values: np.ndarray) -> np.ndarray:
    return values.view(np.uint64) == _UNDEFINED


def mark_undefined(values: np.ndarray) -> None:
    """Mark each NaN as a result that was computed."""
    values.view(np.uint64)[np.isnan(values)] = _UNDEFINED


def arrays_of(output: Output) -> tuple[str, ...]:
    return ("estimate",) if output[1] == ESTIMATE else ("low", "high")


def series_key(array: str, cell: Cell, output: Output) -> str:
    places = (*cell, *(output[:1] if array == "estimate" else output))
    return "/".join(map(str, (array, "c", *places)))


def chunk_key(array: str, cell: Cell, output: Output, block: int) -> str:
    return f"{series_key(array, cell, output)}/{block}"


def encode(values: np.ndarray) -> bytes:
    return _with_checksum(_COMPRESSOR.encode(values.astype("<f8", copy=False)))


def decode(data: bytes | None, length: int) -> np.ndarray | None:
    """The values of a chunk, or None if it is absent or damaged."""
    if data is None or len(data) < 20 or _with_checksum(data[:-4])[-4:] != data[-4:]:
        return None
    values = np.frombuffer(_COMPRESSOR.decode(data[:-4]), "<f8")
    return values.astype(np.float64) if values.size == length else None


def _with_checksum(data: bytes) -> bytes:
    return data + google_crc32c.value(data).to_bytes(4, "little")


def seal(content: Any) -> dict[str, Any]:
    """Our own JSON, with the format that it follows and its checksum."""
    checksum = google_crc32c.value(json.dumps(content, sort_keys=True).encode())
    return {"format_version": FORMAT, "crc32c": checksum, "content": content}


def to_bytes(document: Any) -> bytes:
    return json.dumps(document, sort_keys=True, allow_nan=False).encode()


def documents(manifest: Manifest) -> dict[str, bytes]:
    """Every file that follows from the manifest, in the order to write them.

    The root comes last and holds a copy of all metadata. Chunk shapes never change. So xarray sees
    either the old store or the new one, wherever a writer is killed.
    """
    files: dict[str, bytes] = {}
    nodes: dict[str, Any] = {}
    small = _small_arrays(manifest)
    for name, values in small.items():
        chunk_shape: tuple[int, ...] = (1024,) if values.ndim == 1 else (16, 64)
        nodes[name] = _array(name, values.dtype, values.shape, chunk_shape, compressed=False)
        files.update(_small_chunks(name, values, chunk_shape))
    for name in ("estimate", "low", "high") if manifest.intervals else ("estimate",):
        shape = (*(small[axis].size for axis in DIMENSIONS[name][:-1]), manifest.replications)
        chunk_shape = (*[1] * (len(shape) - 1), manifest.chunk)
        nodes[name] = _array(name, np.dtype(float), shape, chunk_shape, compressed=True)
    nodes[OWN] = group = {"zarr_format": 3, "node_type": "group", "attributes": {}}
    files.update({f"{name}/{ROOT}": to_bytes(node) for name, node in nodes.items()})
    root = {
        "attributes": {"format_version": FORMAT, "xicalc": seal(manifest.to_json())},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes},
    }
    return files | {ROOT: to_bytes(group | root)}


def _small_arrays(manifest: Manifest) -> dict[str, np.ndarray]:
    truths = np.full((2, len(manifest.models), len(manifest.sigma)), np.nan)
    for (model, sigma), truth in manifest.truths.items():
        truths[:, model, sigma] = truth.value, truth.error
    arrays = {
        "model": np.array([entry.label for entry in manifest.models], object),
        "sigma": np.array(manifest.sigma, "<f8"),
        "n": np.array(manifest.n, "<i8"),
        "estimator": np.array([entry.label for entry in manifest.estimators], object),
        "interval": np.array([entry.label for entry in manifest.intervals], object),
        "true_xi": truths[0].astype("<f8"),
        "true_xi_mcse": truths[1].astype("<f8"),
    }
    return {name: values for name, values in arrays.items() if values.size}


def _small_chunks(
    name: str, values: np.ndarray, chunk_shape: tuple[int, ...]
) -> Iterator[tuple[str, bytes]]:
    counts = [-(-size // step) for size, step in zip(values.shape, chunk_shape, strict=True)]
    for place in itertools.product(*map(range, counts)):
        part = values[
            tuple(slice(i * s, (i + 1) * s) for i, s in zip(place, chunk_shape, strict=True))
        ]
        chunk = np.full(
            chunk_shape, {"O": "", "i": 0, "f": np.nan}[values.dtype.kind], values.dtype
        )
        chunk[tuple(map(slice, part.shape))] = part
        data = bytes(VLenUTF8().encode(chunk)) if values.dtype == object else chunk.tobytes()
        yield "/".join(map(str, (name, "c", *place))), _with_checksum(data)


def _array(
    name: str, dtype: np.dtype, shape: tuple[int, ...], chunk: tuple[int, ...], compressed: bool
) -> dict[str, Any]:
    data_type, fill, serializer = {
        "O": ("string", "", {"name": "vlen-utf8", "configuration": {}}),
        "i": ("int64", 0, _BYTES),
        "f": ("float64", "NaN", _BYTES),
    }[dtype.kind]
    compressors = [{"name": "blosc", "configuration": _LZ4}] if compressed else []
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill,
        "codecs": [serializer, *compressors, {"name": "crc32c"}],
        "attributes": {},
        "dimension_names": DIMENSIONS.get(name, [name]),
    }
