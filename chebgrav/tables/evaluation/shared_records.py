"""One copy of a table for all the processes of a machine.

A store has a checksum after every chunk, so its files cannot be mapped as one run of records.
"""

import mmap
import os
import shutil
from contextlib import suppress
from typing import Any

import numpy as np

from chebgrav.sizes import size_text
from chebgrav.store.filesystems import WriteError, replacing, reporting
from chebgrav.store.reader import digest
from chebgrav.store.zarr_array import StoredArray, crc
from chebgrav.tables.cache import cache_folder, holding, touch
from chebgrav.tables.evaluation.records import ResidentRecords


class SharedRecords(ResidentRecords):
    """Records mapped from one unpacked file in the cache, whose pages all processes on the machine share."""

    def __init__(self, cells: StoredArray) -> None:
        assert cells.checksums is not None
        self._cells, self._checksums = cells, cells.checksums.tolist()
        self._path = cache_folder() / f"shared-{digest([repr(cells.grid), self._checksums])[:24]}.cells"
        if (array := self._mapped()) is None:
            with holding(self._path):
                if (array := self._mapped()) is None:
                    self._unpack()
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

    def _unpack(self) -> None:
        grid, folder = self._cells.grid, self._path.parent
        size = grid.chunks * grid.chunk_rows * grid.row_bytes
        with reporting("write", f"a shared copy in {folder}"):
            if size > (free := shutil.disk_usage(folder).free):
                raise WriteError(
                    f"a shared copy takes {size_text(size)}, and {folder} has {size_text(free)} free; "
                    "set CHEBGRAV_CACHE to a larger disk, or open the table with memory_limit="
                )
            with replacing(self._path, self._path.with_suffix(".part")) as stream:
                for _, chunk in self._cells.each_chunk():
                    stream.write(chunk.data)
                stream.truncate(size)
