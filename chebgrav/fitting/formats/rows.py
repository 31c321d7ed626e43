"""The rows of a large file, converted from text to arrays a batch at a time."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chebgrav.checks import shown
from chebgrav.dates import MJD_ZERO_DATE, array_fields, parse_time
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.fitting.formats.common import number
from chebgrav.text import PathLike, line_error

Lines = Iterator[tuple[int, str]]  # each line's number and its text

BATCH = 8192
LARGEST = 1e18  # no coordinate in any unit reaches this
_DATE_AND_CLOCK = re.compile(r"^(.{8,20})[T ](\d\d:\d\d:\d\d(?:\.\d*)?)Z?$", re.M | re.ASCII)
_MJD_ZERO = np.datetime64(MJD_ZERO_DATE, "m")


def batches(rows: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
    """Yield the columns of some thousands of rows at a time."""
    rows = iter(rows)
    while batch := list(islice(rows, BATCH)):
        yield tuple(zip(*batch, strict=True))


def until(path: PathLike, rows: Lines, end: re.Pattern[str], name: str) -> Lines:
    """The rows before the one that matches `end`. If there is none, the last row cannot be trusted."""
    previous = None
    for row in rows:
        if previous:
            yield previous
        if end.match(row[1]):
            return
        previous = row
    warn(f"{path} seems cut short: it has no {name}, so its last row is left out")


def numbers(
    path: PathLike, lines: Sequence[int], texts: Sequence[str], counts: Collection[int], what: str
) -> Floats:
    """The numbers of rows that each hold one of `counts` between blanks, cut to the least count."""
    if texts[0].strip():
        with suppress(ValueError):
            table = np.loadtxt(texts, comments=None, ndmin=2)
            if len(table) == len(texts) and table.shape[1] in counts and np.abs(table).max() < LARGEST:
                return table[:, : min(counts)]
    table = np.empty((len(texts), min(counts)))
    for row, line, text in zip(table, lines, texts, strict=True):
        if len(cells := text.split()) in counts:
            row[:] = [number(path, line, cell) for cell in cells[: len(row)]]
        if len(cells) not in counts or np.abs(row).max() >= LARGEST:
            raise line_error(path, line, f"expected {what}; got {shown(text.strip())}")
    return table


def calendars(path: PathLike, lines: Sequence[int], stamps: Sequence[str], scale: str) -> Floats:
    """The calendar fields (n, 6) of times that are written in `scale`."""
    if len(pairs := _DATE_AND_CLOCK.findall("\n".join(stamps))) == len(stamps):
        days, clocks = zip(*pairs, strict=True)
        with suppress(ChebgravError):
            dates = {day: parse_time(f"{day} 00:00")[0][:3] for day in set(days)}
            return np.hstack([[dates[day] for day in days], np.loadtxt(clocks, delimiter=":", ndmin=2)])
    fields = np.empty((len(stamps), 6))
    for row, line, stamp in zip(fields, lines, stamps, strict=True):
        try:
            row[:], named = parse_time(stamp.rstrip("Zz"), scale.upper())
        except ChebgravError as error:
            raise line_error(path, line, str(error)) from None
        if named not in (None, scale.upper()):
            raise line_error(path, line, f"the time {shown(stamp)} is not in {scale}")
    return fields


def day_calendars(mjd: ArrayLike, seconds: ArrayLike = 0.0) -> Floats:
    """The calendar fields (n, 6) of `seconds` after modified Julian dates, in days of 86,400 seconds."""
    day, fraction = np.divmod(mjd, 1.0)
    minutes, second = np.divmod(86400 * fraction + np.asarray(seconds), 60.0)
    found = array_fields(_MJD_ZERO + (1440 * day + minutes).clip(-1e12, 1e12).astype("timedelta64[m]"))
    assert found is not None
    found[0][:, 5] = np.minimum(second, np.nextafter(60, 0))
    return found[0]
