"""The formats of gravity files. To add one, write a module that meets `Format` and list it in `FORMATS`."""

from typing import Protocol

from chebgrav.models.formats import cof, grgs, grv, icgem, plain, shm
from chebgrav.models.formats.source import Header, Source


class Format(Protocol):
    """What the module of a format defines."""

    NAME: str  # as the error for a file of no known format lists it

    def recognises(self, source: Source) -> bool:
        """Whether the first lines of the file are those of this format."""

    def read_header(self, source: Source) -> Header:
        """What the file says before its rows, with the function that parses a row."""


FORMATS: tuple[Format, ...] = (icgem, cof, grv, shm, grgs)  # the first that recognises a file reads it


def read_header(source: Source) -> Header:
    """The header of a file in any format. Plain rows of numbers have no mark, so they are tried last."""
    for file_format in FORMATS:
        if file_format.recognises(source):
            return file_format.read_header(source)
    return plain.read_header(source, [file_format.NAME for file_format in FORMATS])
