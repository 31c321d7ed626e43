"""Reading dates and times: for an Epoch, for the rows of files, and for models that vary with time.

Such models take decimal calendar years. In those, and not in years of 365.25 days, the yearly pieces of
EIGEN-6S4 join without a step.
"""

import numbers
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.units import is_from


class AstropyTime(Protocol):
    """What is needed of `astropy.time.Time`."""

    @property
    def scale(self) -> str: ...
    @property
    def ymdhms(self) -> Any: ...


Calendar = tuple[int, int, int, int, int, float]  # year, month, day, hour, minute, second
TimeLike = str | date | np.datetime64 | AstropyTime

SCALES = ("UTC", "TAI", "TT", "TDB", "GPS")
MJD_ZERO, MJD_ZERO_DATE = 2400000.5, date(1858, 11, 17)

_MODEL_SCALES = (*SCALES, "UT1")  # They differ by about a minute, in which no coefficient changes.
_LONGEST_TIME = 100  # characters
_BARE_MJD = range(33282, 69807)  # 1950 to 2050; outside that, a bare number is more likely something else
_BARE_JD = range(2_400_000, 2_500_000)
_FLAGS = re.ASCII | re.IGNORECASE
_ISO = re.compile(
    r"(\d{4})-(?:(\d\d?)-(\d\d?)|(\d{3}))(?:(?:T|\s+)(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))?)?Z?", _FLAGS
)
_ENDING = re.compile(r"(?P<time>.*?\d\.?) ?(?:(?P<half>[AP])\.?M\.?)? ?(?P<scale>[A-Z]{2,}\d?|Z)?", _FLAGS)
_OFFSET = re.compile(r"(.*:\d\d(?:[.,]\d*)?(?: ?[AP]M)?) ?(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?", _FLAGS)
_JULIAN = re.compile(r"(M?JD)? ?(\d{1,7})(?:[.,](\d*))?", _FLAGS)
_MONTHS = "january february march april may june july august september october november december"
_MONTH = r"(?P<month>[A-Z]{3,9})\.?"
_DATES = [
    re.compile(rf"{pattern}(?!\d),?", _FLAGS)
    for pattern in (
        r"(?P<year>\d{4})[/.](?P<month>\d\d?)[/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        rf"(?P<day>\d\d?)[- ]{_MONTH}[- ](?P<year>\d{{4}})",
        rf"(?:A\.D\. )?(?P<year>\d{{4}})[- ]{_MONTH}[- ](?P<day>\d\d?)",
        rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_EITHER_ORDER = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d{4})(?!\d),?", re.ASCII)


def date_of(day: int) -> date:
    """The date of a modified Julian day."""
    return MJD_ZERO_DATE + timedelta(day)


def day_of(year: int, month: int, day: int) -> int:
    """The modified Julian day of a date."""
    return (date(year, month, day) - MJD_ZERO_DATE).days


def joined_spans(spans: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Spans of time in order, with those that meet or overlap made one."""
    joined: list[tuple[float, float]] = []
    for start, stop in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        else:
            joined.append((start, stop))
    return joined


def _iso_fields(text: str) -> Calendar:
    """The fields of an ISO 8601 time, by month and day or by day of year. Their ranges are not checked."""
    found = _ISO.fullmatch(text.strip())
    if not found:
        raise ChebgravError(f"cannot read the time {checks.shown(text)}; write it as 2024-01-31T12:00:00")
    year, month, day, ordinal, hour, minute = (int(part or 0) for part in found.groups()[:6])
    if found[4]:
        if not (year and 1 <= ordinal <= _year_length(year).days):
            raise ChebgravError(f"the year {year} has no day {ordinal}")
        that_day = date(year, 1, 1) + timedelta(ordinal - 1)
        month, day = that_day.month, that_day.day
    return year, month, day, hour, minute, float(found[7] or 0)


def may_count_days(text: str) -> bool:
    """Whether a cell is a bare number, which a spreadsheet counts from another day than an MJD does."""
    return bool(re.fullmatch(r"\d{1,6}([.,]\d*)?", text))


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Whether a file's dates such as 04/05/2024 start with the day, if any of them shows it beyond doubt."""
    for found in filter(None, map(_EITHER_ORDER.match, texts)):
        if max(first := int(found[1]), int(found[2])) > 12:
            return first > 12
    return None


def _with_iso_date(text: str, day_first: bool | None) -> str:
    """`text` with any other spelling of its date replaced by that of ISO 8601."""
    if found := _EITHER_ORDER.match(text):
        first, second, year = map(int, found.groups())
        day_first = day_comes_first([text]) if day_first is None else day_first
        if day_first is None and first != second:
            raise ChebgravError(
                f"the date {found[0].strip(',')} may start with the day or with the month; write it as "
                f"{year}-{second:02}-{first:02} or {year}-{first:02}-{second:02}"
            )
        day, month = (first, second) if day_first else (second, first)
        return f"{year}-{month}-{day}{text[found.end() :]}"
    for found in filter(None, (pattern.match(text) for pattern in _DATES)):
        named = (n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(found["month"].lower()))
        return f"{found['year']}-{next(named, found['month'])}-{found['day']}{text[found.end() :]}"
    return text


def _julian_fields(found: re.Match[str], scale: str) -> Calendar:
    """As in ERFA and astropy, a fraction of a UTC day with a leap second is one of 86,401 seconds."""
    from erfa import ufunc

    day, fraction = int(found[2]), float(f"0.{found[3] or 0}")
    if not (found[1] or day in _BARE_MJD or day in _BARE_JD):
        raise ChebgravError(
            f"cannot read the time {found[0]}; write it as 2024-01-31T12:00:00, JD 2460341.0 or MJD 60340.5"
        )
    modified = found[1].upper() == "MJD" if found[1] else day in _BARE_MJD
    year, month, day, clock, _ = ufunc.d2dtf(scale, 9, day + MJD_ZERO * modified, fraction)
    hour, minute, second, nanoseconds = clock.tolist()
    return int(year), int(month), int(day), hour, minute, second + nanoseconds / 1e9


def _parsed_text(given: str, scale: str, day_first: bool | None) -> tuple[Calendar, str | None]:
    # Text copied from a page may hold no-break spaces, and a typeset minus sign.
    text = " ".join(given.replace("−", "-").split())
    if _ISO.fullmatch(text):
        return _iso_fields(text), "UTC" if text[-1] in "Zz" else None
    offset = _OFFSET.fullmatch(text[:_LONGEST_TIME])
    if len(text) >= _LONGEST_TIME or not (found := _ENDING.fullmatch(offset[1] if offset else text)):
        return _iso_fields(given), None  # which refuses it
    named = found["scale"] and found["scale"].upper()
    named = "UTC" if offset or named in ("Z", "GMT") else named
    if (julian := _JULIAN.fullmatch(found["time"])) and not found["half"]:
        return _julian_fields(julian, named or scale), named
    iso = _with_iso_date(found["time"], day_first).replace(",", ".")
    year, month, day, hour, minute, second = _iso_fields(iso if _ISO.fullmatch(iso) else given)
    try:
        if found["half"]:
            if not 1 <= hour <= 12:
                raise ValueError
            hour = hour % 12 + 12 * (found["half"].upper() == "P")
        if offset:
            ahead = timedelta(hours=int(offset[3]), minutes=int(offset[4] or 0))
            zone = timezone(ahead if offset[2] == "+" else -ahead)
            moment = _naive_utc(datetime(year, month, day, hour, minute, tzinfo=zone))
            year, month, day, hour, minute = moment.timetuple()[:5]
    except (ValueError, OverflowError):
        raise ChebgravError(f"there is no such time as {checks.shown(given)}") from None
    return (year, month, day, hour, minute, second), named


def array_fields(times: Any) -> tuple[NDArray[np.float64], str | None] | None:
    """The calendar fields (..., 6) and any scale of astropy's or NumPy's times; None for other values."""
    if is_from("astropy.time", "Time", times):
        times = times.tt if times.scale == "tcg" else times.tdb if times.scale == "tcb" else times
        if (scale := times.scale.upper()) not in SCALES:  # astropy would download a table to convert UT1
            raise ChebgravError(f"an astropy time in {scale} must first be converted, as with time.utc")
        if np.any(times.mask):
            raise ChebgravError("a time is masked")
        parts = times.ymdhms
        return np.stack([np.asarray(parts[name], float) for name in parts.dtype.names], axis=-1), scale
    if not (isinstance(times, np.ndarray | np.generic) and times.dtype.kind == "M"):
        return None
    if np.isnat(times).any():
        raise ChebgravError("a time is NaT, which stands for a missing one")
    days: Any = times.astype("datetime64[D]")
    months, minute = days.astype("datetime64[M]"), np.timedelta64(1, "m")
    minutes = (times - days) // minute
    seconds = (times - days - minutes * minute) / np.timedelta64(1, "s")
    (year, month), day = np.divmod(months.astype(int), 12), (days - months).astype(int)
    return np.stack([year + 1970, month + 1, day + 1, minutes // 60, minutes % 60, seconds], axis=-1), None


def parse_time(
    time: object, scale: str = "UTC", day_first: bool | None = None
) -> tuple[Calendar, str | None]:
    """The calendar fields of a TimeLike or a Julian date, and the time scale that it names, if any.

    scale: that of a time which names none.
    day_first: how to read a date such as 04/05/2024. None refuses one that could be read both ways.
    """
    if isinstance(time, datetime) and time.utcoffset() is not None:
        time = _naive_utc(time).isoformat() + "Z"
    elif isinstance(time, date):
        time = time.isoformat()
    elif isinstance(time, numbers.Real):
        time = str(time)
    if isinstance(time, str):
        return _parsed_text(time, scale, day_first)
    if (found := array_fields(time)) is None or found[0].ndim != 1:
        raise ChebgravError(
            f"an epoch must be one time, such as '2024-01-31T12:00:00 UTC'; got {checks.shown(time)}"
        )
    year, month, day, hour, minute = map(int, found[0][:5])
    return (year, month, day, hour, minute, float(found[0][5])), found[1]


def _naive_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _year_length(year: int) -> timedelta:
    return date(year, 12, 31) - date(year, 1, 1) + timedelta(days=1)


def _decimal(moment: datetime) -> float:
    return moment.year + (moment - datetime(moment.year, 1, 1)) / _year_length(moment.year)


def _moment(time: object) -> datetime:
    """A time whose scale does not matter, cut to microseconds. A leap second runs into the next day."""
    try:
        (year, month, day, hour, minute, second), scale = parse_time(time)
    except ChebgravError:  # The other forms of ISO 8601: no separators, and week dates.
        return _naive_utc(datetime.fromisoformat(str(time)))
    if scale not in (None, *SCALES) or second >= 60 + ((hour, minute) == (23, 59)):
        raise ValueError
    # The margin covers the rounding of the product.
    return datetime(year, month, day, hour, minute) + timedelta(microseconds=int(second * 1e6 + 1e-7))


def stamp_year(stamp: str) -> float | None:
    """The decimal year of yyyymmdd.hhmm, in which minute 60 occurs; None if there is no such date."""
    day, _, clock = stamp.partition(".")
    hours, minutes = divmod(int(clock.ljust(4, "0")), 100)
    try:
        moment = datetime(int(day[:4]), int(day[4:6]), int(day[6:])) + timedelta(hours=hours, minutes=minutes)
    except (ValueError, OverflowError):
        return None
    return _decimal(moment) if hours <= 24 and minutes <= 60 else None


def decimal_year(epoch: object) -> float:
    """A model's `epoch`: a decimal year, an Epoch or anything that Epoch takes, or any other ISO date."""
    if isinstance(epoch, numbers.Real):
        return checks.number("epoch, as a decimal year,", epoch, 1000, 9999)
    text = re.sub(rf"\s*({'|'.join(_MODEL_SCALES)})$", "", str(epoch).strip().upper())
    if re.fullmatch(r"[0-9]{4}(\.[0-9]*)?", text):
        return decimal_year(float(text))
    if re.fullmatch(r"[0-9]{8}\.[0-9]{4}", text) and (year := stamp_year(text)):
        return year
    try:
        return _decimal(_moment(epoch if is_from("astropy.time", "Time", epoch) else text))
    except (ValueError, OverflowError):
        raise ChebgravError(
            f"epoch must be a date such as 2015-06-30 or a year such as 2015.5; got {checks.shown(epoch)}"
        ) from None


def date_text(year: float) -> str:
    """A decimal year as a date, with the time unless it is midnight."""
    start = datetime(int(year), 1, 1)
    # The margin covers rounding.
    minutes = int(year % 1 * _year_length(start.year) / timedelta(minutes=1) + 0.01)
    return (start + timedelta(minutes=minutes)).isoformat(" ", "minutes").removesuffix(" 00:00")
