"""Reading dates and times: for an Epoch, for the rows of files, and for models that vary with time.

Such models take decimal calendar years. In those, and not in years of 365.25 days, the yearly pieces of
EIGEN-6S4 join without a step.
"""

import numbers
import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError

Calendar = tuple[int, int, int, int, int, float]  # year, month, day, hour, minute, second
TimeLike = str | date | np.datetime64

SCALES = ("UTC", "TAI", "TT", "TDB", "GPS")

_MODEL_SCALES = (*SCALES, "UT1")  # They differ by about a minute, in which no coefficient changes.
_LONGEST_TIME = 100  # characters
_ISO = re.compile(
    r"(\d{4})-(?:(\d\d?)-(\d\d?)|(\d{3}))(?:(?:T|\s+)(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))?)?Z?",
    re.ASCII | re.I,
)
_WITH_SCALE = re.compile(r"(.*\d)(?:\s*([A-Z][A-Z0-9]*)|\+00:?00)", re.ASCII | re.I)
_YEAR_FIRST = re.compile(r"(\d{4})[/.](\d\d?)[/.](\d\d?)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY_FIRST = re.compile(rf"(\d\d?)(?:\.(\d\d?)\.|[- ]({'|'.join(_MONTHS)})[- ])(\d{{4}})", re.I | re.ASCII)


def calendar_fields(text: str) -> Calendar:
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


def parse_time(time: object) -> tuple[Calendar, str | None]:
    """The calendar fields of a TimeLike, and the time scale that it names, if any."""
    if isinstance(time, datetime) and time.utcoffset() is not None:
        time = _naive_utc(time).isoformat() + "Z"
    elif isinstance(time, date):
        time = time.isoformat()
    elif isinstance(time, np.datetime64):
        time = str(time)
    if not isinstance(time, str):
        raise ChebgravError(
            f"an epoch must be a text such as '2024-01-31T12:00:00 UTC'; got {checks.shown(time)}"
        )
    time = time.replace("\xa0", " ")  # a no-break space, as text copied from a page may hold
    if len(time) < _LONGEST_TIME and (found := _WITH_SCALE.fullmatch(time.strip())):
        return calendar_fields(found[1]), "UTC" if found[2] in (None, "Z", "z") else found[2].upper()
    return calendar_fields(time), None


def spreadsheet_to_iso(text: str) -> str:
    """The spellings of a date that have one meaning, as ISO 8601. 01/02/2024 is not among them."""
    if found := _DAY_FIRST.match(text):
        month = found[2] or _MONTHS.index(found[3].lower()) + 1
        text = f"{found[4]}-{month}-{found[1]}{text[found.end() :]}"
    return _YEAR_FIRST.sub(r"\1-\2-\3", text).replace(",", ".")


def _naive_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _year_length(year: int) -> timedelta:
    return date(year, 12, 31) - date(year, 1, 1) + timedelta(days=1)


def _decimal(moment: datetime) -> float:
    return moment.year + (moment - datetime(moment.year, 1, 1)) / _year_length(moment.year)


def _moment(text: str) -> datetime:
    """A time that names no scale, cut to microseconds. A leap second runs into the next day."""
    with suppress(ChebgravError):
        (year, month, day, hour, minute, second), scale = parse_time(text)
        if scale in (None, "UTC") and second < 60 + ((hour, minute) == (23, 59)):
            # The margin covers the rounding of the product.
            return datetime(year, month, day, hour, minute) + timedelta(microseconds=int(second * 1e6 + 1e-7))
    # The other forms of ISO 8601: no separators, week dates and offsets from UTC.
    return _naive_utc(datetime.fromisoformat(text))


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
        return _decimal(_moment(text))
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
