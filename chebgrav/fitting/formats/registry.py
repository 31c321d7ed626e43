"""The formats of observation files. A file of none of them is read as CSV."""

from collections.abc import Sequence
from typing import Protocol

from chebgrav.fitting.formats import cpf, crd, gmat, horizons, oem, sp3, stk, tdm
from chebgrav.fitting.formats.common import Settings
from chebgrav.fitting.measurements.laser import LaserRanges
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.tracking import Tracking
from chebgrav.text import PathLike

FileObservations = Positions | Tracking | LaserRanges


class Format(Protocol):
    """What the module of a format defines."""

    NAME: str

    def recognises(self, head: Sequence[str]) -> bool:
        """Whether a file that starts with these trimmed lines, of which there is at least one, is of it."""

    def read(self, path: PathLike, settings: Settings) -> FileObservations:
        """The observations. Two-way values are left as they are written."""


FORMATS: list[Format] = [sp3, oem, tdm, stk, cpf, crd, horizons, gmat]
