"""The files that hold results. Each is a zarr shard: the chunks of one cell, for many methods.

A shard begins with an index of its chunks. So one chunk can be read without the others, and a
study has the same few files in each cell however many methods it compares.
"""

import functools
import itertools
import math
import struct
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from pipeline.schema import CELL, KIND_OF, KINDS
from pipeline.store import chunk_format
from pipeline.store.files import Files
from pipeline.store.manifest import Manifest
from pipeline.store.progress import Cell, MethodKey

#: How many methods a shard has room for, along each axis of their kind.
_SLOTS = {"estimator": (64,), "interval": (10, 10), "test": (64,)}
#: An entry of the index: where a chunk starts, and its size.
_PLACE = struct.Struct("<QQ")
_ABSENT = 2**64 - 1, 2**64 - 1

#: Encoded chunks.
Chunks = dict[MethodKey, bytes]


class Shard(NamedTuple):
    """One file of results."""

    variable: str
    cell: Cell
    #: Its place along the axes of the methods, counted in shards.
    block: tuple[int, ...]
    #: Its place along the replications, counted in chunks.
    number: int

    @property
    def kind(self) -> str:
        return KIND_OF[self.variable]

    @property
    def is_of_first_variable(self) -> bool:
        """Such a shard stands for its methods' results, of which an interval's fill two."""
        return self.variable == KINDS[self.kind].variables[0]


@dataclass(frozen=True)
class Shards:
    """The shards of a store, whose chunks have `length` replications."""

    files: Files
    length: int

    separator = "."  # so that a variable needs one folder

    def slots(self, kind: str) -> tuple[int, ...]:
        return _SLOTS[kind]

    def shape(self, kind: str) -> tuple[int, ...]:
        """The extent of one file along each dimension."""
        return *[1] * len(CELL), *self.slots(kind), self.length

    def overhead(self, kind: str) -> int:
        """The bytes of a file that belong to no chunk: the index and its checksum."""
        return _PLACE.size * math.prod(self.slots(kind)) + 4

    def codecs(self, kind: str) -> list[dict[str, Any]]:
        """How a file is encoded, as zarr's metadata says it."""
        configuration = {
            "chunk_shape": [*[1] * (len(KINDS[kind].dimensions) - 1), self.length],
            "codecs": chunk_format.CHUNK_CODECS,
            "index_codecs": chunk_format.PLAIN_CODECS,
            "index_location": "start",
        }
        return [{"name": "sharding_indexed", "configuration": configuration}]

    def grouped(
        self, variable: str, cell: Cell, methods: Iterable[MethodKey], number: int
    ) -> dict[Shard, list[MethodKey]]:
        """The shards in which these methods have their chunks of a given number."""
        slots = self.slots(KIND_OF[variable])
        groups: dict[Shard, list[MethodKey]] = {}
        for method in methods:
            block = tuple(index // size for index, size in zip(method.indices, slots, strict=True))
            groups.setdefault(Shard(variable, cell, block, number), []).append(method)
        return groups

    def key(self, shard: Shard) -> str:
        position = "c", *shard.cell, *shard.block, shard.number
        return f"{shard.variable}/{self.separator.join(map(str, position))}"

    def existing(self, manifest: Manifest) -> Iterator[Shard]:
        """Every shard that exists, whether or not the journal knows of it."""
        for variable, kind in KIND_OF.items():
            lengths = map(manifest.length, KINDS[kind].dimensions)
            counts = [a / b for a, b in zip(lengths, self.shape(kind), strict=True)]
            for name in self._names(variable):
                first, *rest = name.split(self.separator)
                if first == "c" and len(rest) == len(counts) and all(map(str.isdecimal, rest)):
                    model, sigma, n, *block, number = position = list(map(int, rest))
                    if all(index < count for index, count in zip(position, counts, strict=True)):
                        yield Shard(variable, (model, sigma, n), tuple(block), number)

    def read(self, shard: Shard) -> Chunks:
        """All chunks of a shard. There are none if it is missing or its index is damaged."""
        data = self.files.read(self.key(shard)) or b""
        places = self._places(shard, data[: self.overhead(shard.kind)])
        return {method: data[start : start + size] for method, (start, size) in places.items()}

    def read_some(self, shard: Shard, methods: Collection[MethodKey]) -> Chunks:
        """The chunks of some methods, without reading those of the others."""

        def from_file(file: IO[bytes]) -> Chunks:
            places, chunks = self._places(shard, file.read(self.overhead(shard.kind))), {}
            for method in (method for method in places if method in methods):
                file.seek(places[method][0])
                chunks[method] = file.read(places[method][1])
            return chunks

        return self.files.read_with(self.key(shard), from_file) or {}

    def remove(self, shard: Shard) -> None:
        self.files.remove(self.key(shard))

    def sync(self, shards: Iterable[Shard]) -> None:
        self.files.sync(map(self.key, shards))

    def _names(self, variable: str) -> Iterable[str]:
        return self.files.names(variable)

    def _places(self, shard: Shard, index: bytes) -> dict[MethodKey, tuple[int, int]]:
        """Where each chunk starts, and its size."""
        table = index[:-4]
        if len(index) < self.overhead(shard.kind) or index != chunk_format.with_checksum(table):
            return {}
        used = math.ceil(len(table.rstrip(b"\xff")) / _PLACE.size)  # most entries are absent
        methods = itertools.islice(_methods_in(shard.kind, shard.block), used)
        places = zip(methods, _PLACE.iter_unpack(table), strict=False)
        return {method: place for method, place in places if place != _ABSENT}

    def packed(self, shard: Shard, chunks: Mapping[MethodKey, bytes]) -> bytes:
        """The file's bytes. Chunks go in the order of their methods, so equal results agree."""
        methods, start = _methods_in(shard.kind, shard.block), self.overhead(shard.kind)
        table, bodies = bytearray(_PLACE.pack(*_ABSENT) * len(methods)), []
        for method in sorted(chunks):
            _PLACE.pack_into(table, _PLACE.size * methods[method], start, len(chunks[method]))
            bodies.append(chunks[method])
            start += len(chunks[method])
        return b"".join([chunk_format.with_checksum(bytes(table)), *bodies])


@functools.lru_cache(maxsize=1024)
def _methods_in(kind: str, block: tuple[int, ...]) -> dict[MethodKey, int]:
    """The methods that a shard has room for, each with its position in the index."""
    axes = (range(k * size, (k + 1) * size) for k, size in zip(block, _SLOTS[kind], strict=True))
    return {MethodKey(kind, at): position for position, at in enumerate(itertools.product(*axes))}
