"""Dates as decimal calendar years, the time argument of time-variable models.

In calendar years, and not in years of 365.25 days, the yearly pieces of EIGEN-6S4 join without a step.
"""

import numbers
import re
from datetime import UTC, datetime, timedelta

from chebgrav import checks
from chebgrav.errors import ChebgravError


def _year_length(year: int) -> timedelta:
    return datetime(year, 12, 31) - datetime(year, 1, 1) + timedelta(days=1)


def _decimal(moment: datetime) -> float:
    return moment.year + (moment - datetime(moment.year, 1, 1)) / _year_length(moment.year)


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
    """The `epoch` that a user gave: an ISO date, a date or datetime, or a decimal year."""
    if isinstance(epoch, numbers.Real):
        return checks.number("epoch, as a decimal year,", epoch, 1000, 9999)
    # The time scales differ by about a minute, in which no coefficient moves.
    text = re.sub(r"\s*(UTC|TAI|TT|TDB|GPS|UT1)$", "", str(epoch).strip().upper())
    if re.fullmatch(r"[0-9]{4}(\.[0-9]*)?", text):
        return decimal_year(float(text))
    if re.fullmatch(r"[0-9]{8}\.[0-9]{4}", text) and (year := stamp_year(text)):
        return year
    try:
        moment = datetime.fromisoformat(text)
        return _decimal(moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment)
    except (ValueError, OverflowError):
        raise ChebgravError(
            f"epoch must be a date such as 2015-06-30 or a year such as 2015.5; got {checks.shown(epoch)}"
        ) from None


def date_text(year: float) -> str:
    """A decimal year as a date, with the time unless it is midnight."""
    start = datetime(int(year), 1, 1)
    minutes = int(
        year % 1 * _year_length(start.year) / timedelta(minutes=1) + 0.01
    )  # the margin covers rounding
    return (start + timedelta(minutes=minutes)).isoformat(" ", "minutes").removesuffix(" 00:00")
