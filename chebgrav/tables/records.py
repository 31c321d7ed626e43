"""Where a table's cells are kept while it is in use."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from chebgrav import compiled

Bytes = NDArray[np.uint8]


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
        """Room for that many records, starting on a cache line."""
        return cls(compiled.aligned_zeros(cells * record_bytes, np.uint8).reshape(cells, record_bytes))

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
