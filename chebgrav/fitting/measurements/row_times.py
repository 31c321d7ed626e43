"""The times of the rows of an observation file, in whatever time scales they are."""

import numpy as np

from chebgrav.checks import shown
from chebgrav.dates import SCALES, Calendar, calendar_fields
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.orbits.time import Epoch
from chebgrav.text import PathLike, line_error

MAX_ROWS = 1_000_000

# Scales that differ from a known one by a constant: (that scale, the seconds by which they lag it).
_OTHER_SCALES = {
    "GAL": ("GPS", 0.0),
    "QZS": ("GPS", 0.0),
    "IRN": ("GPS", 0.0),
    "BDT": ("GPS", 14.0),
    "GLO": ("UTC", 0.0),  # as SP3 and RINEX mean it, without Moscow's three hours
}


class Times:
    """Collects the times of a file's rows, and converts them all at once."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._lines: list[int] = []
        self._fields: list[Calendar] = []
        self._scales: list[str] = []

    def add(self, line: int, time: str | Calendar, scale: str) -> None:
        """Add a row's time, as ISO 8601 text or as calendar fields."""
        if len(self._lines) == MAX_ROWS:
            raise ChebgravError(f"{self._path} has more than the limit of {MAX_ROWS:,} observations")
        if (scale := scale.upper()) not in SCALES and scale not in _OTHER_SCALES:
            cause = f"the time scale {shown(scale)} is not one of {', '.join([*SCALES, *_OTHER_SCALES])}"
            raise line_error(self._path, line, cause)
        try:
            self._fields.append(calendar_fields(time) if isinstance(time, str) else time)
        except ChebgravError as error:
            raise line_error(self._path, line, str(error)) from None
        self._lines.append(line)
        self._scales.append(scale)

    def _epoch(self, row: int) -> Epoch:
        scale, lag = _OTHER_SCALES.get(self._scales[row], (self._scales[row], 0.0))
        try:
            return Epoch.from_calendar(*self._fields[row], scale) + lag
        except ChebgravError as error:
            raise line_error(self._path, self._lines[row], str(error)) from None

    def resolve(self) -> tuple[Epoch, Floats]:
        """The earliest time, and every row's seconds after it."""
        if not self._lines:
            raise ChebgravError(f"{self._path} holds no observations")
        epoch = self._epoch(int(self._seconds_after(self._epoch(0)).argmin()))
        return epoch, self._seconds_after(epoch)

    def _seconds_after(self, epoch: Epoch) -> Floats:
        fields, scales = np.array(self._fields, float), np.array(self._scales)
        seconds = np.empty(len(fields))
        for name in set(self._scales):
            scale, lag = _OTHER_SCALES.get(name, (name, 0.0))
            rows = scales == name
            try:
                seconds[rows] = epoch.seconds_to(fields[rows], scale) + lag
            except ChebgravError:
                suspects = np.flatnonzero(rows)
                while len(suspects) > 1:  # bisect for the first bad line
                    suspects, rest = np.array_split(suspects, 2)
                    try:
                        epoch.seconds_to(fields[suspects], scale)
                        suspects = rest
                    except ChebgravError:
                        pass
                self._epoch(suspects[0])
                raise
        return seconds
