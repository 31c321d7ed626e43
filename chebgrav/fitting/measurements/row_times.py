"""The times of the rows of an observation file, in whatever time scales they are."""

from array import array

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav.checks import shown
from chebgrav.dates import SCALES
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.orbits.rotation.earth import interpolated, orientation_parameters
from chebgrav.orbits.time import DAY, Epoch
from chebgrav.text import PathLike, line_error

MAX_ROWS = 1_000_000
_CHUNK = 1 << 16  # rows that are converted at a time

# Scales that differ from a known one by a constant: (that scale, the seconds by which they lag it).
_OTHER_SCALES = {
    "GAL": ("GPS", 0.0),
    "QZS": ("GPS", 0.0),
    "IRN": ("GPS", 0.0),
    "BDT": ("GPS", 14.0),
    "GLO": ("UTC", 0.0),  # as SP3 and RINEX mean it, without Moscow's three hours
    "A1": ("TAI", -0.0343817),
    "TDT": ("TT", 0.0),
    "ET": ("TDB", 0.0),
}
_NAMES = (*SCALES, "UT1", *_OTHER_SCALES)
# Scales that drift from a uniform one. TDB is here because its series is too slow to sum for every row.
_DRIFTS_FROM = {"UT1": "TAI", "TDB": "TT"}


class NoObservationsError(ChebgravError):
    """A file has nothing to give, though it is not damaged. A fit of several files can do without it."""


def check_count(path: PathLike, count: int) -> None:
    """Refuse a file that has reached too many rows."""
    if count > MAX_ROWS:
        raise ChebgravError(f"{path} has more than the limit of {MAX_ROWS:,} observations")


def _drift(scale: str, epoch: Epoch, seconds: Floats) -> Floats:
    """UT1 − TAI or TDB − TT at `seconds` after `epoch`."""
    date = orientation_parameters(epoch, seconds)[2] if scale == "UT1" else epoch.julian(scale, seconds)
    return (date[1] - epoch.julian(_DRIFTS_FROM[scale], seconds)[1]) * DAY


class Times:
    """Collects the times of a file's rows, and converts them all at once."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._lines, self._fields, self._scales = array("q"), array("d"), array("B")

    def extend(self, lines: ArrayLike, fields: ArrayLike, scale: str) -> None:
        """Add many rows in one scale, from their line numbers (n,) and their calendar fields (n, 6)."""
        lines = np.asarray(lines, np.int64)
        if not len(lines):
            return
        check_count(self._path, len(self._lines) + len(lines))
        if (scale := scale.upper()) not in _NAMES:
            cause = f"the time scale {shown(scale)} is not one of {', '.join(_NAMES)}; if it is, give --scale"
            raise line_error(self._path, lines[0], cause)
        self._scales.frombytes(bytes([_NAMES.index(scale)]) * len(lines))
        self._fields.frombytes(np.asarray(fields, float).reshape(len(lines), 6).tobytes())
        self._lines.frombytes(lines.tobytes())

    def _epoch(self, row: int) -> Epoch:
        name = _NAMES[self._scales[row]]
        scale, lag = _OTHER_SCALES.get(name, (name, 0.0))
        *whole, second = self._fields[6 * row : 6 * row + 6]
        year, month, day, hour, minute = map(int, np.nan_to_num(whole))
        try:
            if scale != "UT1":
                return Epoch.from_calendar(year, month, day, hour, minute, second, scale) + lag
            near = Epoch.from_calendar(year, month, day, hour, minute, second, "TAI")
        except ChebgravError as error:
            raise line_error(self._path, self._lines[row], str(error)) from None
        return Epoch(near + float(self._converted(near, np.array([row]), name)[0]), "UTC")

    def resolve(self) -> tuple[Epoch, Floats]:
        """The earliest time, and every row's seconds after it."""
        if not self._lines:
            raise NoObservationsError(f"{self._path} holds no observations")
        seconds = self._seconds_after(epoch := self._epoch(0))
        if earliest := int(seconds.argmin()):
            seconds = self._seconds_after(epoch := self._epoch(earliest))
        return epoch, seconds - seconds[earliest]

    def _seconds_after(self, epoch: Epoch) -> Floats:
        scales, seconds = np.frombuffer(self._scales, np.uint8), np.empty(len(self._lines))
        for index in np.unique(scales):
            rows = np.flatnonzero(scales == index)
            for chunk in np.split(rows, range(_CHUNK, len(rows), _CHUNK)):
                seconds[chunk] = self._converted(epoch, chunk, _NAMES[index])
        return seconds

    def _converted(self, epoch: Epoch, rows: NDArray[np.intp], name: str) -> Floats:
        scale, lag = _OTHER_SCALES.get(name, (name, 0.0))
        fields = np.frombuffer(self._fields).reshape(-1, 6)[rows]
        try:
            seconds = epoch.seconds_to(fields, _DRIFTS_FROM.get(scale, scale)) + lag
        except ChebgravError as error:
            if len(rows) == 1:
                raise line_error(self._path, self._lines[rows[0]], str(error)) from None
            # Bisection finds the first bad line.
            return np.concatenate([self._converted(epoch, half, name) for half in np.array_split(rows, 2)])
        if scale in _DRIFTS_FROM:
            seconds -= interpolated(lambda t: _drift(scale, epoch, t - _drift(scale, epoch, t)), seconds)
        return seconds
