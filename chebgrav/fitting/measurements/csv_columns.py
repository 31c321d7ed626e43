"""The columns that every CSV file of observations has: times, values with their units, and sigmas."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from chebgrav.csv_files import Row
from chebgrav.dates import SCALES, day_comes_first, parse_time
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.orbits.time import Epoch

LENGTH = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
SPEED = {f"{unit}{per}": size for unit, size in LENGTH.items() for per in ("_s", "_per_s", "ps")}
_TIMES = ("time", "epoch", "datetime", "date_time", "timestamp", "date", "jd", "mjd", *map(str.lower, SCALES))


class Column(NamedTuple):
    name: str
    unit: float

    def of(self, row: Row) -> float:
        return row.number(self.name) * self.unit

    def or_nan(self, row: Row) -> float:
        return self.of(row) if row.cells[self.name] else math.nan


def find_column(row: Row, units: Mapping[str, float], *stems: str) -> Column | None:
    """The column with one of these names, which must state its unit."""
    for stem in stems:
        for unit, size in units.items():
            if f"{stem}_{unit}" in row.cells:
                return Column(f"{stem}_{unit}", size)
        if stem in row.cells:
            names = " or ".join(
                f"{stem}_{unit}" for unit in units if not unit.endswith(("per_s", "ps", "rees"))
            )
            raise ChebgravError(f"{row.path}: the column {stem!r} must name its unit, as {names}")
    return None


def missing_columns(row: Row, needed: str) -> ChebgravError:
    return ChebgravError(f"{row.path} needs {needed}; its columns are {', '.join(row.cells)}")


def row_times(rows: Sequence[Row], given_scale: str | None = None) -> tuple[Epoch, Floats]:
    """The earliest time, and each row's seconds after it.

    The time scale is the given one, or else the cell's, the scale column's, the heading's, or UTC.
    """
    headings = [name for name in rows[0].cells if name.startswith(_TIMES)]
    if not headings:
        raise missing_columns(rows[0], "a column 'time' with times such as 2024-01-31T12:00:00")
    clock = next((name for name in headings if re.match(r"\d\d?:\d\d", rows[0].cells[name])), None)
    dated = (
        name
        for name in headings
        if re.match(r".*\d{4}[-/. ]\w+[-/. ]|.*\w[-/. ]\d{4}\b", rows[0].cells[name])
    )
    name = next(dated, headings[0])
    words = f"{name}_{clock}".upper().split("_")
    default = next((word for word in words if word in (*SCALES, "UT1", "TCB", "TCG", "LOCAL")), "UTC")
    julian = next((f"{word} " for word in words if word in ("JD", "MJD")), "")
    day_first = day_comes_first(row.cells[name].lstrip("'") for row in rows)
    times = Times(rows[0].path)
    for row in rows:
        text = row.cells[name].lstrip("'") + (f" {row.cells[clock]}" if clock and clock != name else "")
        if not julian and re.fullmatch(r"\d{1,6}([.,]\d*)?", text):  # it may be a spreadsheet's count of days
            raise row.error(f"the time {text} is a bare number; if it is a modified Julian date, head it mjd")
        scale = row.cells.get("scale") or row.cells.get("time_scale") or default
        try:
            fields, named = parse_time(julian + text, (given_scale or scale).upper(), day_first)
        except ChebgravError as error:
            raise row.error(str(error)) from None
        times.add(row.line, fields, given_scale or named or scale)
    return times.resolve()


def row_sigmas(rows: Sequence[Row], column: Column | None) -> Floats:
    sigmas = np.array([column.or_nan(row) if column else math.nan for row in rows])
    for index in np.flatnonzero(sigmas <= 0)[:1]:
        raise rows[index].error(f"a sigma must be above 0; got {sigmas[index]:g}")
    return sigmas
