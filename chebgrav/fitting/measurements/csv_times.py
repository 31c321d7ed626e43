"""The times of the rows of a CSV file, in any spelling that `dates.parse_time` reads."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from erfa import ufunc
from numpy.typing import NDArray

from chebgrav.csv_files import Block, Row, once_settled
from chebgrav.dates import MJD_ZERO, SCALES, Calendar, day_comes_first, may_count_days, parse_time
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.csv_columns import missing_columns
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.orbits.time import Epoch

_HEADINGS = ("time", "epoch", "date", "jd", "mjd", "julian", "modified_julian", *map(str.lower, SCALES))
_SCALE_COLUMNS = ("scale", "time_scale")
_DATE = re.compile(r".*\d{4}[-/. ]\w+[-/. ]|.*\w[-/. ]\d{4}\b")
_CLOCK = re.compile(r"'?\d\d?:\d\d")
_EITHER_ORDER = re.compile(r"\n\d\d?[/-]\d\d?[/-]")
_DAYS = re.compile(r"(?m)^(\d{1,7})(?:[.,](\d*))?\n", re.ASCII)
# What stands before the minutes, the minutes, the seconds, and the rest. A text with no clock is all rest.
_PARTS = re.compile(r"(?:([^:\n]*:)([0-5]\d)(?::(\d\d(?:[.,]\d*)?))?(?![\d.,:]))?(.*)\n", re.ASCII)


def time_headings(row: Row) -> list[str]:
    """The names of the columns that may hold a table's times."""
    return [name for name in row.cells if name.startswith(_HEADINGS) and name not in _SCALE_COLUMNS]


def _julian_kind(name: str) -> str:
    """MJD or JD if a column's name says that it holds such dates, or else an empty text."""
    if re.search(r"(^|_)(mjd|modified_julian)", name):
        return "MJD"
    return "JD" if re.search(r"(^|_)(jd|julian)", name) else ""


def _lines(texts: Iterable[str]) -> str:
    """One line for each text, without the apostrophe that makes a spreadsheet leave it alone."""
    return "\0".join(["", *texts, ""]).replace("\n", " ").replace("\0'", "\0").replace("\0", "\n")[1:]


def _clock_numbers(texts: list[str]) -> Floats:
    """Minutes or seconds, with either decimal mark. Those that a time leaves out are 0."""
    return np.array(" ".join([text or "0" for text in texts]).replace(",", ".").split(), float)


class TimeColumns:
    """Which columns of a table hold its times, and how they are written.

    The time scale is the given one, or else the cell's, the scale column's, the heading's, or UTC.
    """

    def __init__(self, first: Row, given_scale: str | None = None) -> None:
        cells, headings = first.cells, time_headings(first)
        if not headings:
            raise missing_columns(first, "a column 'time' with times such as 2024-01-31T12:00:00")
        dated = [name for name in headings if _DATE.match(cells[name])]
        self._name = (dated or [name for name in headings if _julian_kind(name)] or headings)[0]
        self._julian = "" if dated else _julian_kind(self._name)
        # A date that has no time of day takes it from a column of any name.
        others = [*headings, *(cells if dated and ":" not in cells[self._name] else ())]
        self._clock = next((n for n in others if n != self._name and _CLOCK.match(cells[n])), None)
        self._clock = None if self._julian else self._clock
        words = re.sub("(^|_)M?JD", "_", f"{self._name}_{self._clock}".upper()).split("_")
        self._scale = next((word for word in words if word in (*SCALES, "UT1", "TCB", "TCG", "LOCAL")), "UTC")
        self._given_scale = given_scale
        self._orders: dict[bool, int] = {}  # whether the day comes first, and a line that shows it
        self._in_doubt = False

    def readable(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """The blocks, each as soon as it is known whether its dates start with the day or with the month."""
        return once_settled(blocks, self._learn_order)

    def _learn_order(self, block: Block) -> bool:
        texts = block.texts(self._name)
        starts = [text[:12] for text in texts] if _EITHER_ORDER.search("\n" + _lines(texts)) else []
        self._in_doubt |= bool(starts)
        for start in dict.fromkeys(starts):
            if (order := day_comes_first([start.lstrip("'")])) is not None and order not in self._orders:
                row = block.row(starts.index(start))
                for line in self._orders.values():
                    here, there = ("day", "month") if order else ("month", "day")
                    raise row.error(
                        f"the date of {row.cells[self._name]} starts with the {here}, but that of line "
                        f"{line} with the {there}; write all dates in one order"
                    )
                self._orders[order] = row.line
        return bool(self._orders) or not self._in_doubt

    def add(self, block: Block, times: Times) -> None:
        """Add the times of a block that `readable` gave."""
        scales = [self._given_scale or self._scale] * len(block)
        for name in reversed(_SCALE_COLUMNS):
            if name in block.names and not self._given_scale:
                scales = [cell or scale for cell, scale in zip(block.texts(name), scales, strict=True)]
        text = _lines(block.texts(self._name))
        if self._clock:
            clocks = _lines(block.texts(self._clock)).split("\n")
            for index in [clocks.index("")] if "" in clocks[:-1] else []:
                raise block.row(index).error(f"the column {self._clock} gives no time of day")
            text = _lines(map(" ".join, zip(text.split("\n")[:-1], clocks, strict=False)))
        if (fields := self._julian_fields(block, text, scales)) is None:
            fields, scales = self._calendar_fields(block, text, scales)
        start = 0
        for scale, run in groupby(scales):
            stop = start + len(list(run))
            times.extend(block.lines[start:stop], fields[start:stop], scale)
            start = stop

    def _julian_fields(self, block: Block, text: str, scales: list[str]) -> Floats | None:
        """The calendar fields of a column of bare Julian dates, or None for any other."""
        if self._julian and re.search(r"\d[eE][-+]?\d", text):  # as NumPy saves them
            text = _lines(f"{day:.16f}" for day in block.numbers(self._name))
        if not _DAYS.match(text) or len(parts := _DAYS.findall(text)) < len(block):
            return None
        days = np.array([day for day, _ in parts], float)
        if not self._julian and (days // 100_000 != 24).any():
            return None
        # The day and its fraction stay apart, since one float holds a Julian date only to 40 µs.
        fractions = np.array([f"0.{fraction}" for _, fraction in parts], float)
        utc = np.where(np.array([scale.upper() == "UTC" for scale in scales]), b"UTC", b"TAI")
        *date, clock, _ = ufunc.d2dtf(utc, 9, days + MJD_ZERO * (self._julian == "MJD"), fractions)
        return np.column_stack([*date, clock["h"], clock["m"], clock["s"] + clock["f"] / 1e9])

    def _parsed(self, text: str, scale: str) -> tuple[Calendar, str]:
        if may_count_days(text) and not self._julian:
            raise ChebgravError(
                f"the time {text} is a bare number; if it is a modified Julian date, head it mjd"
            )
        prefix = f"{self._julian} " if self._julian and text[:1].isdigit() else ""
        fields, named = parse_time(prefix + text, scale.upper(), next(iter(self._orders), None))
        return fields, self._given_scale or named or scale

    def _calendar_fields(self, block: Block, text: str, scales: list[str]) -> tuple[Floats, list[str]]:
        """Each row's fields and scale. Only each different hour is parsed; the minutes are then added."""
        parts = _PARTS.split(text)
        heads, minutes, seconds, tails = (parts[group::5] for group in range(1, 5))
        keys = np.array([heads, tails, scales], object)
        firsts = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))  # of equal hours
        starts, ends, named = [], [], []
        for index, (head, tail, scale) in zip(firsts, keys.T[firsts].tolist(), strict=True):
            try:
                start, name = self._parsed(f"{head}00{tail}" if head else tail, scale)
                # With an offset such as +05:30, the clock's hour ends in the next hour of UTC.
                end = self._parsed(f"{head}59{tail}", scale)[0] if head and start[4] else start
            except ChebgravError:
                try:
                    self._parsed(text.split("\n")[index], scale)  # for a message that quotes the cell itself
                except ChebgravError as own:
                    error = own
                raise block.row(int(index)).error(str(error)) from None
            starts.append(start)
            ends.append(end)
            named.append(name)
        hour = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(block)))
        fields = np.array(starts, float)[hour]
        minute = fields[:, 4] + _clock_numbers(minutes)
        fields = np.where(minute[:, None] < 60, fields, np.array(ends, float)[hour])
        fields[:, 4] = np.where(keys[0].astype(bool), minute % 60, minute)
        fields[:, 5] += _clock_numbers(seconds)
        return fields, np.array(named, object)[hour].tolist()


def read_timed(
    first: Row,
    blocks: Iterable[Block],
    values: Callable[[Block], Sequence[NDArray[Any]]],
    given_scale: str | None = None,
) -> tuple[Epoch, Floats, list[NDArray[Any]]]:
    """A table's earliest time, each row's seconds after it, and the arrays of `values` for all its rows."""
    columns, times, parts = TimeColumns(first, given_scale), Times(first.path), []
    for block in columns.readable(blocks):
        columns.add(block, times)
        parts.append(values(block))
    return *times.resolve(), [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
