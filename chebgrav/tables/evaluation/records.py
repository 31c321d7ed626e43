"""Where a table's cells are kept while it is in use: in memory, in their store, or in a shared file."""

import ctypes
import mmap
import os
import shutil
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, Protocol

import numpy as np

from chebgrav import compiled
from chebgrav.callbacks import Callback
from chebgrav.output_files import replacing
from chebgrav.progress import progress_bar
from chebgrav.sizes import size_text
from chebgrav.store.filesystems import WriteError, reporting
from chebgrav.store.reader import digest
from chebgrav.store.zarr_array import Bytes, StoredArray, crc
from chebgrav.tables.cache import cache_folder, entry_lock, touch

_REMOTE_CHUNKS = 16  # fetched together, since a request costs far more than its bytes
_THROUGH_BYTES = 1 << 25
_BLOCK_OVERHEAD = 1024  # bytes of Python objects and of the allocator's rounding
# ctypes.memmove gives up the GIL, and getting it back among busy threads costs far more than the copy.
_copy = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)(
    ctypes.cast(ctypes.memmove, ctypes.c_void_p).value or 0
)


class Records(Protocol):
    """The cells of a table, one record of `Terms.record_bytes` each."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(cells, record_bytes)."""

    @property
    def address(self) -> int:
        """Where all the records lie one after another, or 0 if they come through `loader`."""

    @property
    def loader(self) -> int:
        """The address of a thread-safe C function, `int32 load(int64 cell, int64 destination)`, or 0.

        It copies one record and returns 0, or returns anything else and leaves the cause for `failure`.
        """

    def failure(self) -> BaseException:
        """Why the loader failed."""

    def read(self, start: int, stop: int) -> Bytes:
        """The records of a range of cells."""


class ResidentRecords:
    """Records that are all in memory, or in a mapped file."""

    loader = 0

    def __init__(self, array: Bytes) -> None:
        if array.dtype != np.uint8 or not array.flags.c_contiguous:
            raise TypeError("records are a contiguous array of bytes")
        self.array = array

    @classmethod
    def zeros(cls, cells: int, record_bytes: int) -> "ResidentRecords":
        """That many records of zeros, starting on a cache line."""
        return cls(compiled.aligned_zeros(cells * record_bytes, np.uint8).reshape(cells, record_bytes))

    def __reduce__(self) -> tuple[Any, ...]:
        return _aligned_copy, (self.array,)

    @property
    def shape(self) -> tuple[int, ...]:
        """(cells, record_bytes)."""
        return self.array.shape

    @property
    def address(self) -> int:
        """Where the first record starts."""
        return self.array.ctypes.data

    def failure(self) -> BaseException:
        """Records in memory have no loader that could fail."""
        return RuntimeError("a table kernel failed without a cause")

    def read(self, start: int, stop: int) -> Bytes:
        """A view of the records of a range of cells."""
        return self.array[start:stop]


def read_through(records: Records) -> None:
    """Read every record once, which checks those that are still in a store."""
    cells, step = records.shape[0], _THROUGH_BYTES // records.shape[1]
    for start in range(0, cells, step):
        records.read(start, min(start + step, cells))


def _aligned_copy(array: Bytes) -> ResidentRecords:
    records = ResidentRecords.zeros(*array.shape)
    records.array[:] = array
    return records


def _read_block(array: StoredArray, size: int, number: int) -> tuple[Bytes, int, int]:
    """A block of `size` chunks as (chunk, row, byte), with its address and the step between its chunks."""
    chunks = array.chunks(range(array.grid.chunks)[number * size : (number + 1) * size])[0]
    return chunks, chunks.ctypes.data, chunks.strides[0]


class LazyRecords:
    """Records that are read and checked as they are needed. The latest stay, up to `limit` bytes."""

    address = 0

    def __init__(self, array: StoredArray, limit: int) -> None:
        self._array, self._limit, grid = array, limit, array.grid
        self.shape = grid.shape
        # A block lies within one shard.
        most = min(_REMOTE_CHUNKS, limit // (4 * grid.stride)) if array.location.remote else 1
        size = max(n for n in range(1, max(most, 1) + 1) if grid.shards == 1 or grid.shard_chunks % n == 0)
        kept = max(limit // (size * grid.stride + _BLOCK_OVERHEAD), 1)
        self.blocks = blocks = lru_cache(kept)(partial(_read_block, array, size))
        rows, record_bytes = grid.chunk_rows, grid.row_bytes

        def load(cell: int, destination: int) -> None:
            if not 0 <= cell < grid.shape[0]:
                raise IndexError(f"there is no cell {cell}")
            chunk, row = divmod(cell, rows)
            _held, address, step = blocks(chunk // size)
            _copy(destination, address + chunk % size * step + row * record_bytes, record_bytes)

        self._load = Callback(load)
        self.loader = self._load.address

    def __reduce__(self) -> tuple[Any, ...]:
        return LazyRecords, (self._array, self._limit)

    def failure(self) -> BaseException:
        """Why the loader failed."""
        return self._load.raised

    def read(self, start: int, stop: int) -> Bytes:
        """The records of a range of cells, straight from the store."""
        records = np.empty((stop - start, self.shape[1]), np.uint8)
        self._array.read_into(records, start)
        return records


class SharedRecords(ResidentRecords):
    """Records mapped from one unpacked file in the cache, whose pages all processes on the machine share.

    A store has a checksum after every chunk, so its own files cannot be mapped as one run of records.
    """

    def __init__(self, cells: StoredArray, progress: bool | None = None) -> None:
        assert cells.checksums is not None
        self._cells, self._checksums = cells, cells.checksums.tolist()
        self._path = cache_folder() / f"shared-{digest([repr(cells.grid), self._checksums])[:24]}.cells"
        if (array := self._mapped()) is None:
            with entry_lock(self._path):
                if (array := self._mapped()) is None:
                    self._unpack(progress)
                    array = self._mapped()
        if array is None:
            raise WriteError(f"{self._path} does not read back as it was written")
        touch(self._path)
        super().__init__(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedRecords, (self._cells,)

    def _mapped(self) -> Any:
        """The file as an array, if it is there and every chunk has its checksum."""
        grid = self._cells.grid
        size = grid.chunk_rows * grid.row_bytes
        with suppress(OSError), open(self._path, "rb") as stream:
            if os.fstat(stream.fileno()).st_size != grid.chunks * size:
                return None
            # Read, not mapped, so that the check does not count the whole table against this process.
            if all(crc(stream.read(size)) == expected for expected in self._checksums):
                pages = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
                return np.frombuffer(pages, np.uint8).reshape(-1, grid.row_bytes)[: grid.shape[0]]
        return None

    def _unpack(self, progress: bool | None) -> None:
        grid, folder = self._cells.grid, self._path.parent
        size = grid.chunks * grid.chunk_rows * grid.row_bytes
        with reporting("write", f"a shared copy in {folder}"):
            if size > (free := shutil.disk_usage(folder).free):
                raise WriteError(
                    f"a shared copy takes {size_text(size)}, and {folder} has {size_text(free)} free; "
                    "set CHEBGRAV_CACHE to a larger disk, or open the table with memory_limit="
                )
            with (
                progress_bar("Unpacking the table to share it", grid.chunks, progress) as advance,
                replacing(self._path, self._path.with_suffix(".part")) as stream,
            ):
                for _, chunk in self._cells.each_chunk():
                    stream.write(chunk.data)
                    advance(1)
                stream.truncate(size)
