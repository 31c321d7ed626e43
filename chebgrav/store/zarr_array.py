"""One zarr v3 array, cut along its first axis into checksummed chunks, which are packed into shard files.

The zarr library reads a missing chunk as zeros, cannot tell a chunk from one in the wrong place, and is slow
to import and for small reads. So this one layout is written and read directly; the tests hold it to zarr.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.store.filesystems import Location, reporting

Bytes = NDArray[np.uint8]
Checksums = NDArray[np.uint32]

REMEDY = ". Copy it again, or make it again"
CHUNK_BYTES = 1 << 16  # the least that is read, and checked, to get one row
SHARD_BYTES = 1 << 26  # what a killed writer may lose
_READ_BYTES = 1 << 21  # at once from a disk, so that it is checked and copied within the processor's cache
_MOST_SHARD_BYTES = 1 << 31
_CRC_BYTES = 4
_TYPES = ("uint8", "uint32", "int32", "int64", "float32", "float64")
_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]
_ZSTD_LEVEL = 7  # part of the format, since a reader compares an array's whole zarr.json
_ABSENT = 2**64 - 1  # in a shard's index, for the chunks past the array's end


class DamageError(ChebgravError):
    """A store is not as it was written."""

    def __init__(self, message: str, flaw: str | None = None) -> None:
        """From the store's name and its flaw; or, as when it is unpickled, from the whole message."""
        super().__init__(f"{message} is damaged: {flaw}{REMEDY}" if flaw else message)


def crc(data: Any) -> int:
    """CRC-32C of bytes or a contiguous array."""
    return int(google_crc32c.value(data))


def _with_crc(data: bytes) -> bytes:
    return data + crc(data).to_bytes(_CRC_BYTES, "little")


def _zstd() -> Any:
    from numcodecs import Zstd

    return Zstd(_ZSTD_LEVEL)


@dataclass(frozen=True)
class Grid:
    """An array's shape and type, and how it is cut.

    Only a matrix of bytes can be `compressed`. Each chunk is transposed first, which brings together the same
    byte of every row.
    """

    shape: tuple[int, ...]
    data_type: str
    chunk_rows: int
    shard_chunks: int
    compressed: bool = field(default=False, repr=False)  # the repr names files that hold the plain rows

    @classmethod
    def of(cls, shape: tuple[int, ...], dtype: Any, compressed: bool = False) -> "Grid":
        """The usual cut of such an array."""
        row_bytes = max(math.prod(shape[1:]) * np.dtype(dtype).itemsize, 1)
        rows = max(min(CHUNK_BYTES // row_bytes, shape[0]), 1)
        chunks = max(min(SHARD_BYTES // (rows * row_bytes), -(-shape[0] // rows)), 1)
        return cls(shape, np.dtype(dtype).name, rows, chunks, compressed)

    def __post_init__(self) -> None:
        shape = tuple(checks.integer("an array's length", length, 0, 2**48) for length in self.shape)
        checks.integer("the number of axes", len(shape), 1, 8)
        checks.choice("an array's type", self.data_type, _TYPES)
        self.__dict__.update(
            shape=shape,
            chunk_rows=checks.integer("the rows in a chunk", self.chunk_rows, 1),
            shard_chunks=checks.integer("the chunks in a shard", self.shard_chunks, 1),
        )
        checks.integer("a shard's size", self.shard_chunks * self.stride, 0, _MOST_SHARD_BYTES)
        if checks.boolean("compressed", self.compressed) and (len(shape), self.data_type) != (2, "uint8"):
            raise ChebgravError("only a matrix of bytes can be compressed")

    def entry(self) -> dict[str, Any]:
        """The array's entry in the manifest. That of a plain array is as format 1 defines it."""
        return {key: value for key, value in asdict(self).items() if key != "compressed" or value}

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.data_type).newbyteorder("<")

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    @property
    def stride(self) -> int:
        """The size of a chunk with its checksum, unless it is compressed."""
        return self.chunk_rows * self.row_bytes + _CRC_BYTES

    @property
    def chunks(self) -> int:
        return -(-self.shape[0] // self.chunk_rows) if self.row_bytes else 0

    @property
    def shards(self) -> int:
        return -(-self.chunks // self.shard_chunks)

    def chunks_of(self, shard: int) -> range:
        return range(self.chunks)[shard * self.shard_chunks : (shard + 1) * self.shard_chunks]

    def rows_of(self, chunks: range) -> range:
        return range(self.shape[0])[chunks.start * self.chunk_rows : chunks.stop * self.chunk_rows]

    def key(self, shard: int) -> str:
        return f"c.{shard}" + ".0" * (len(self.shape) - 1)

    @property
    def index_bytes(self) -> int:
        return 16 * self.shard_chunks + _CRC_BYTES

    def index(self, edges: Sequence[int]) -> bytes:
        """The end of a shard file whose chunks lie between these offsets: each one's offset and size."""
        entries = np.full((self.shard_chunks, 2), _ABSENT, "<u8")
        entries[: len(edges) - 1] = np.transpose([edges[:-1], np.diff(edges)])
        return _with_crc(entries.tobytes())

    def metadata(self) -> dict[str, Any]:
        """The array's zarr.json."""
        row = [max(length, 1) for length in self.shape[1:]]
        compressing = [
            {"name": "transpose", "configuration": {"order": [1, 0]}},
            _CODECS[0],
            {"name": "zstd", "configuration": {"level": _ZSTD_LEVEL, "checksum": False}},
            _CODECS[1],
        ]
        sharding = {
            "chunk_shape": [self.chunk_rows, *row],
            "codecs": compressing if self.compressed else _CODECS,
            "index_codecs": _CODECS,
            "index_location": "end",
        }
        shard_shape = [self.chunk_rows * self.shard_chunks, *row]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.data_type,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shard_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.dtype.kind == "f" else 0,
            "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
        }

    def encode(self, shard: int, blocks: Iterator[Bytes]) -> tuple[bytearray, Checksums]:
        """A shard's file and the checksums of its chunks' rows. Those come from `blocks` of whole chunks."""
        count, chunk = len(self.chunks_of(shard)), np.empty((self.chunk_rows, self.row_bytes), np.uint8)
        file, edges = bytearray(count * self.stride + self.index_bytes), [0]
        sums: list[int] = []
        while len(sums) < count:
            block = next(blocks)
            for start in range(0, len(block), len(chunk)):
                rows = block[start : start + len(chunk)]
                chunk[: len(rows)], chunk[len(rows) :] = rows, 0
                sums.append(crc(chunk))
                data = _with_crc(_zstd().encode(chunk.T.tobytes()) if self.compressed else chunk.tobytes())
                file[edges[-1] : edges[-1] + len(data)] = data
                edges.append(edges[-1] + len(data))
        file[edges[-1] :] = self.index(edges)
        return file, np.array(sums, "<u4")


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array in a store.

    Each chunk is checked against its own checksum. Its rows are checked against any entry in `checksums`,
    which shows that they are in the right place.
    """

    location: Location
    prefix: str
    grid: Grid
    checksums: Checksums | None
    _indexes: dict[int, Sequence[int]] = field(default_factory=dict, init=False)  # of compressed shards

    def _damage(self, shard: int, flaw: str) -> DamageError:
        return DamageError(self.location.name, f"{self._key(shard)} {flaw}")

    def _key(self, shard: int) -> str:
        return f"{self.prefix}/{self.grid.key(shard)}"

    def _bytes(self, shard: int, start: int, stop: int) -> bytes:
        with reporting("read", self.location.name):
            try:
                data = self.location.read(self._key(shard), start, stop)
            except (FileNotFoundError, KeyError):
                raise self._damage(shard, "is missing (or the store was replaced while in use)") from None
        if len(data) != stop - start:
            raise self._damage(shard, "is cut short")
        return data

    def check_file(self, shard: int) -> None:
        """Refuse a shard that is missing, of the wrong size or with a wrong index."""
        with reporting("read", self.location.name):
            size = self.location.size(self._key(shard))
        if size is None:
            raise self._damage(shard, "is missing")
        grid, end = self.grid, size - self.grid.index_bytes
        if not grid.compressed and end != (expected := self._edges(shard)[-1]):
            raise self._damage(shard, f"has {size:,} bytes, not {expected + grid.index_bytes:,}")
        index = self._bytes(shard, max(end, 0), max(size, grid.index_bytes))
        if grid.compressed:
            starts = np.frombuffer(index, "<u8", 2 * len(grid.chunks_of(shard)))[::2].tolist()
            edges: Sequence[int] = [0, *starts[1:], end]
        else:
            edges = self._edges(shard)
        in_order = all(_CRC_BYTES < stop - start <= 2 * grid.stride + 64 for start, stop in pairwise(edges))
        if not in_order or index != grid.index(edges):
            raise self._damage(shard, "has a wrong index" + ", or is cut short" * grid.compressed)
        self._indexes[shard] = edges

    def _edges(self, shard: int) -> Sequence[int]:
        """Where each chunk of a shard starts in its file, and where the last one ends."""
        if not self.grid.compressed:
            return range(0, len(self.grid.chunks_of(shard)) * self.grid.stride + 1, self.grid.stride)
        if shard not in self._indexes:
            self.check_file(shard)
        return self._indexes[shard]

    @property
    def file_bytes(self) -> int:
        """The size of its shard files."""
        return sum(self._edges(shard)[-1] + self.grid.index_bytes for shard in range(self.grid.shards))

    def check_files(self) -> None:
        """`check_file` for every shard."""
        for shard in range(self.grid.shards):
            self.check_file(shard)

    def chunks(self, chunks: range) -> tuple[Bytes, Checksums]:
        """Consecutive chunks of one shard, checked, as (chunk, row, byte); and their rows' checksums."""
        grid = self.grid
        shard, first = divmod(chunks.start, grid.shard_chunks)
        edges = self._edges(shard)[first : first + len(chunks) + 1]
        data = np.frombuffer(self._bytes(shard, edges[0], edges[-1]), np.uint8)
        stored = [data[start - edges[0] : stop - edges[0]] for start, stop in pairwise(edges)]
        sums = [crc(chunk[:-_CRC_BYTES]) for chunk in stored]
        if sums != [int.from_bytes(chunk[-_CRC_BYTES:].data, "little") for chunk in stored]:
            raise self._damage(shard, "fails its checksum")
        shape = len(chunks), grid.chunk_rows, grid.row_bytes
        if grid.compressed:
            content, transposed = np.empty(shape, np.uint8), np.zeros(shape[:0:-1], np.uint8)
            for rows, chunk in zip(content, stored, strict=True):
                try:
                    _zstd().decode(chunk[:-_CRC_BYTES], transposed)
                except (RuntimeError, ValueError):
                    raise self._damage(shard, "cannot be decompressed") from None
                rows[:] = transposed.T
            sums = list(map(crc, content))
        else:
            content = data.reshape(len(chunks), -1)[:, :-_CRC_BYTES].reshape(shape)
        if self.checksums is not None and sums != self.checksums[chunks.start : chunks.stop].tolist():
            raise self._damage(shard, "holds data from another place or another store")
        return content, np.array(sums, "<u4")

    def each_chunk(self, wanted: range | None = None) -> Iterator[tuple[int, Bytes]]:
        """The number of each chunk's first row, and its rows as bytes."""
        grid = self.grid
        wanted = range(grid.chunks) if wanted is None else wanted
        step = grid.shard_chunks if self.location.remote else max(_READ_BYTES // grid.stride, 1)
        while wanted:
            run = wanted[: min(step, grid.shard_chunks - wanted.start % grid.shard_chunks)]
            for number, chunk in zip(run, self.chunks(run)[0], strict=True):
                yield number * grid.chunk_rows, chunk[: grid.shape[0] - number * grid.chunk_rows]
            wanted = wanted[len(run) :]

    def read_into(self, rows: Bytes, start: int = 0) -> None:
        """Fill (rows, row_bytes) with the rows from `start` on."""
        size, stop = self.grid.chunk_rows, start + len(rows)
        for first, chunk in self.each_chunk(range(self.grid.chunks)[start // size : -(-stop // size)]):
            part = chunk[max(start - first, 0) : stop - first]
            rows[max(first - start, 0) :][: len(part)] = part

    def read(self) -> NDArray[Any]:
        """The whole array."""
        self.check_files()
        rows = np.empty((self.grid.shape[0], self.grid.row_bytes), np.uint8)
        self.read_into(rows)
        return rows.reshape(-1).view(self.grid.dtype).reshape(self.grid.shape)
