"""Instants, and the time scales in which they are read and written.

ERFA's bare ufuncs are used because they return a status where the wrappers warn of any year past their
release.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any, TypeGuard, overload

import erfa
import numpy as np
from erfa import ufunc
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.dates import MJD_ZERO, SCALES, TimeLike, array_fields, parse_time
from chebgrav.errors import ChebgravError
from chebgrav.units import in_unit, is_from

Floats = NDArray[np.float64]

DAY = 86400.0
J2000 = 2451545.0

_AHEAD_OF_TAI = {"TAI": 0.0, "TT": 32.184, "TDB": 32.184, "GPS": -19.0}
_FIRST_UTC_YEAR = 1960
_DAYS = (-678575, 2973483)  # the years 1 to 9999, as modified Julian dates


@cache
def _learn_leap_seconds() -> None:
    """Give ERFA any leap second that was announced after its release."""
    from astropy_iers_data import IERS_LEAP_SECOND_FILE

    lines = Path(IERS_LEAP_SECOND_FILE).read_text(encoding="utf-8").splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    if float(rows[-1][4]) != erfa.leap_seconds.get()[-1]["tai_utc"]:
        table = [(int(row[3]), int(row[2]), float(row[4])) for row in rows]
        erfa.leap_seconds.update(np.array(table, erfa.dt_eraLEAPSECOND))


def tai_minus_utc(mjd: ArrayLike) -> Floats:
    """TAI − UTC in seconds at UTC modified Julian dates."""
    _learn_leap_seconds()
    return ufunc.dat(*ufunc.jd2cal(MJD_ZERO, mjd)[:4])[0]


def _tdb_minus_tt(day: int | Floats, seconds: Floats) -> Floats:
    return ufunc.dtdb(MJD_ZERO + day, seconds / DAY, 0.0, 0.0, 0.0, 0.0)


def _scale(name: object) -> str:
    return checks.choice("the time scale", name.upper() if isinstance(name, str) else name, SCALES)


def _tai(fields: ArrayLike, scale: str) -> tuple[Floats, Floats]:
    """The modified Julian day of calendar fields (..., 6), and the TAI seconds since that day began."""
    rows = np.asarray(fields, float)
    year, month, day, hour, minute = np.moveaxis(
        np.nan_to_num(rows[..., :5]).clip(-1, 1e4).astype("i"), -1, 0
    )
    second = rows[..., 5]
    _learn_leap_seconds()
    with np.errstate(invalid="ignore"):
        status = ufunc.dtf2d(scale, year, month, day, hour, minute, second)[2]
    wrong = (status < 0) | (status > 1) | (year < 1) | (year > 9999) | ~np.isfinite(rows).all(-1)
    if wrong.any():
        shown = "{:04.0f}-{:02.0f}-{:02.0f}T{:02.0f}:{:02.0f}:{:02g}".format(*rows[wrong][0])
        raise ChebgravError(f"there is no such time as {shown} {scale}")
    mjd = ufunc.cal2jd(year, month, day)[1]
    seconds = 3600.0 * hour + 60.0 * minute + second
    if scale == "UTC":
        if (year < _FIRST_UTC_YEAR).any():
            raise ChebgravError(f"UTC began in {_FIRST_UTC_YEAR}; give a time in {year.min()} in TT")
        return mjd, seconds + ufunc.dat(year, month, day, np.minimum(seconds / DAY, 1.0))[0]
    if scale == "TDB":
        seconds = seconds - _tdb_minus_tt(mjd, seconds)
    return mjd, seconds - _AHEAD_OF_TAI[scale]


@dataclass(frozen=True, order=True, init=False, repr=False)
class Epoch:
    """An instant, such as `Epoch("2024-01-01T00:00:00 UTC")`. Sums and differences are in SI seconds.

    time: a text such as an ISO 8601 time or "MJD 60310.5", which may end in its time scale or its offset from
        UTC; a Julian or modified Julian date; or a date, datetime, numpy.datetime64 or astropy Time.
    scale: "UTC", "TAI", "TT", "TDB" or "GPS". The default is the one that `time` names, or else UTC.
    """

    day: int  # modified Julian day, in TAI
    second: float  # of that day
    scale: str = field(compare=False)  # the one in which it is shown

    def __init__(self, time: "EpochLike | float", scale: str | None = None) -> None:
        if isinstance(time, Epoch):
            self._set(time.day, time.second, _scale(scale or time.scale))
            return
        fields, named = parse_time(time, _scale(scale or "UTC"))
        if named and scale and _scale(named) != _scale(scale):
            raise ChebgravError(f"the time {time!r} is not in {scale}")
        scale = _scale(named or scale or "UTC")
        self._set(*_tai(fields, scale), scale)

    def _set(self, day: float | Floats, seconds: float | Floats, scale: str) -> "Epoch":
        days, second = divmod(float(seconds), DAY)
        if not _DAYS[0] - 1 <= day + days <= _DAYS[1]:
            raise ChebgravError("a time must lie in the years 1 to 9999")
        vars(self).update(day=int(day + days), second=second, scale=scale)
        return self

    @classmethod
    def from_calendar(
        cls,
        year: int,
        month: int,
        day: int,
        hour: int = 0,
        minute: int = 0,
        second: float = 0,
        scale: str = "UTC",
    ) -> "Epoch":
        """The instant at which a clock that keeps `scale` shows this date and time.

        year, month, day: the date in the Gregorian calendar.
        hour, minute, second: the time of day. The second reaches 60 only in a leap second of UTC.
        scale: the clock's time scale.
        """
        scale, second = _scale(scale), in_unit("the second", second, "s")
        return object.__new__(cls)._set(*_tai((year, month, day, hour, minute, second), scale), scale)

    def __add__(self, seconds: "Duration") -> "Epoch":
        seconds = checks.number("the seconds added to an epoch", seconds, unit="s")
        days = math.trunc(seconds / DAY)
        return object.__new__(Epoch)._set(self.day + days, self.second + (seconds - days * DAY), self.scale)

    @overload
    def __sub__(self, other: "EpochLike") -> float: ...
    @overload
    def __sub__(self, other: "Duration") -> "Epoch": ...
    def __sub__(self, other: "EpochLike | Duration") -> "Epoch | float":
        if is_epoch(other):
            other = as_epoch(other)
            return (self.day - other.day) * DAY + (self.second - other.second)
        return self + -checks.number("the seconds taken from an epoch", other, unit="s")

    def seconds_to(self, fields: ArrayLike, scale: str) -> Floats:
        """The seconds from this epoch to each of some calendar times.

        fields: the year, month, day, hour, minute and second of each time, with shape (..., 6).
        scale: the time scale of those times.
        """
        day, seconds = _tai(fields, _scale(scale))
        return (day - self.day) * DAY + (seconds - self.second)

    def julian(self, scale: str, seconds: "Times" = 0.0) -> tuple[Floats, Floats]:
        """Julian dates in two parts whose sum is the date, as ERFA takes them.

        scale: the time scale of the dates.
        seconds: the times after this epoch, in s. The default gives the epoch itself.
        """
        scale = _scale(scale)
        days, seconds = np.divmod(as_seconds(seconds, self), DAY)
        day, seconds = self.day + days, seconds + self.second
        if scale == "UTC":
            _learn_leap_seconds()
            return ufunc.taiutc(MJD_ZERO + day, seconds / DAY)[:2]
        seconds = seconds + _AHEAD_OF_TAI[scale]
        if scale == "TDB":
            seconds = seconds + _tdb_minus_tt(day, seconds)
        return MJD_ZERO + day, seconds / DAY

    def stamps(self, seconds: "Times", scale: str | None = None, digits: int = 6) -> list[str]:
        """ISO 8601 texts of some times, without the name of the scale.

        seconds: the times after this epoch, in s.
        scale: the time scale in which to write them. The default is this epoch's own.
        digits: the decimals of the second, from 0 to 9.
        """
        scale, digits = _scale(scale or self.scale), checks.integer("digits", digits, 0, 9)
        *day, clock, _ = ufunc.d2dtf(scale, digits, *self.julian(scale, as_seconds(seconds, self).ravel()))
        layout = "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}" + (f".{{:0{digits}}}" if digits else "")
        columns = [*day, *(clock[name] for name in "hmsf")]
        return list(map(layout.format, *(column.tolist() for column in columns)))

    def iso(self, scale: str | None = None, digits: int = 6) -> str:
        """The ISO 8601 text of this epoch, without the name of the scale.

        scale: the time scale in which to write it. The default is its own.
        digits: the decimals of the second, from 0 to 9.
        """
        return self.stamps(0.0, scale, digits)[0]

    def __str__(self) -> str:
        return f"{self.iso(digits=9).rstrip('0').rstrip('.')} {self.scale}"

    def __repr__(self) -> str:
        return f"Epoch({str(self)!r})"


EpochLike = Epoch | TimeLike
Duration = float | timedelta | np.timedelta64  # seconds; or astropy's Quantity or TimeDelta
Times = ArrayLike | Duration | EpochLike | Sequence[Duration | EpochLike]  # seconds after an epoch, or epochs


def is_epoch(value: object) -> TypeGuard[EpochLike]:
    """Whether a value that might be a duration is an epoch. A bare number is none, even in quotes."""
    if isinstance(value, str):
        return not value.strip().replace(".", "").isdigit()
    return isinstance(value, Epoch | date | np.datetime64) or is_from("astropy.time", "Time", value)


def as_epoch(time: EpochLike) -> Epoch:
    """`time` as an Epoch."""
    return time if isinstance(time, Epoch) else Epoch(time)


def _after(epoch: Epoch, times: Any) -> Any:
    """`times` with each epoch among them replaced by its seconds after `epoch`."""
    if isinstance(times, list | tuple):
        return [time if type(time) is float else _after(epoch, time) for time in times]
    if not np.ndim(times) and is_epoch(times):
        return as_epoch(times) - epoch
    if found := array_fields(times) or array_fields(times := np.asarray(times)):
        return epoch.seconds_to(found[0], found[1] or "UTC")
    listed = times.dtype.kind in "OU" and times.ndim
    return _after(epoch, in_unit("times", times.tolist(), "s")) if listed else times


def as_seconds(seconds: Times, epoch: Epoch | None = None) -> Floats:
    """Seconds or durations as an array of finite numbers. Epochs serve too, if there is one to count from."""
    try:
        bare = type(seconds) is float or (type(seconds) is np.ndarray and seconds.dtype.kind == "f")
        given = seconds if bare else in_unit("times", seconds, "s")
        array = np.asarray(given if bare or epoch is None else _after(epoch, given))
    except ValueError:
        array = np.array(None)
    if array.dtype.kind == "f" and array.ndim and not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ChebgravError(f"seconds{at} must be finite; got {array[tuple(at)]}")
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        epochs = "" if epoch is None else ", or epochs"
        raise ChebgravError(f"times must be finite numbers of seconds{epochs}; got {checks.shown(seconds)}")
    return array.astype(float, copy=False)


def epoch_or_seconds(name: str, time: Duration | EpochLike) -> Epoch | float:
    """One time, which may be given either way."""
    return as_epoch(time) if is_epoch(time) else checks.number(name, time, unit="s")


def seconds_after(epoch: Epoch, name: str, time: Duration | EpochLike, longest: float = math.inf) -> float:
    """One duration, or the time from `epoch` to another, in seconds and within ±`longest`."""
    return checks.number(name, as_epoch(time) - epoch if is_epoch(time) else time, -longest, longest, "s")
