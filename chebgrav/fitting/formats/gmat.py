"""The report files of GMAT, whose columns have names such as Sat.UTCGregorian and Sat.EarthFixed.X."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError, warn
from chebgrav.fitting.formats.common import HEAD_WIDTH, KM, Settings
from chebgrav.fitting.formats.ephemeris import Ephemeris, Section, States, center_name, fixed_frame
from chebgrav.fitting.formats.rows import Lines, batches, calendars, day_calendars, numbers
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.orbits.bodies import BODIES
from chebgrav.text import COMMENT_MARK, PathLike, line_error, read_lines

NAME = "GMAT report"

_MJD_ORIGIN = 29999.5  # GMAT counts from JD 2430000.0, which is this modified Julian date
_TIME = re.compile(r"\b(\w+)\.(UTC|TAI|TT|TDB|A1)(Gregorian|ModJulian)\b", re.I)
_HEADING = re.compile(r'(?:["\s,;|]*+[A-Za-z][\w.()]*+)++["\s,;|]*')
_X = re.compile(r"(\w+)\.(?:(\w+)\.)?X")
_WORD = re.compile(r"\d\d?\s+[A-Za-z]{3}\s+\d{4}\s+\S+|\S+")
_SKIPPED = re.compile(rf'["\s,;|]*(?:$|{COMMENT_MARK})')
_ORIGIN = re.compile("|".join([*BODIES, "luna"]), re.I)
_FRAMES = {"MJ2000EQ": "EME2000", "MJ2000EC": "J2000_ECLIPTIC", "ICRF": "ICRF"}
_EARTH_FRAMES = {"MODEQ": "MOD_FK5", "TODEQ": "TOD_FK5", "MOD": "MOD_FK5", "TOD": "TOD_FK5", "TEME": "TEME"}
_FINE = 9  # decimals of a day that are finer than the milliseconds of a Gregorian date


class _System(NamedTuple):
    """A coordinate system in which a report gives a spacecraft's position."""

    name: str
    center: str | None
    frame: str | None  # None if its name does not tell
    columns: list[int]


def _is_heading(text: str) -> bool:
    return bool(_HEADING.fullmatch(text) and _TIME.search(text))


def recognises(head: Sequence[str]) -> bool:
    return any("." in line and _is_heading(line) for line in head)


def _system(name: str, columns: list[int]) -> _System:
    """A report gives only the name of a system, which by custom is that of its origin and its axes."""
    if not (origin := _ORIGIN.search(name)):
        return _System(name, None, None, columns)
    center, axes = center_name(origin[0]), name.replace(origin[0], "", 1).replace("_", "").upper()
    frames = {"FIXED": "FIXED", **_FRAMES, **(_EARTH_FRAMES if center == "EARTH" else {})}
    return _System(name, center, frames.get(axes), columns)


def _systems(names: list[str]) -> Iterator[tuple[str, _System]]:
    places = {name: place for place, name in enumerate(names)}
    for found in filter(None, map(_X.fullmatch, names)):
        wanted = [found[0][:-1] + axis for axis in ("X", "Y", "Z", "VX", "VY", "VZ")]
        columns = [places[name] for name in takewhile(places.__contains__, wanted)]
        if len(columns) >= 3:
            yield found[1], _system(found[2] or "EARTHMJ2000EQ", columns[: len(columns) // 3 * 3])


def _cells(text: str, delimiter: str) -> list[str]:
    if not delimiter:
        return _WORD.findall(text.replace('"', ""))
    quoted = csv.reader([text[: csv.field_size_limit()]], delimiter=delimiter) if '"' in text else None
    cells = [cell.strip() for cell in (next(quoted) if quoted else text.split(delimiter))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(path: PathLike, lines: Lines, names: list[str], delimiter: str) -> Iterator[tuple[int | str, ...]]:
    for line, text in lines:
        cells = _cells(text.upper(), delimiter)
        if cells == names:
            continue  # each Report command may write the heading again
        if len(cells) != len(names):
            raise line_error(
                path, line, f"the row has {len(cells)} values, but there are {len(names)} columns"
            )
        yield line, *cells


def _decimals(cells: Sequence[str]) -> int:
    return max(len(cell.replace(",", ".").partition(".")[2]) for cell in cells)


def _clock(names: list[str], spacecraft: str, columns: Sequence[Sequence[str]]) -> re.Match[str]:
    """The finest column of times. That of another spacecraft serves if this one has none."""

    def rank(found: re.Match[str]) -> tuple[bool, int, bool]:
        fine = found[3] == "GREGORIAN" or 2 * (_decimals(columns[names.index(found[0])]) >= _FINE)
        return found[1] == spacecraft, fine, found[2] != "TDB"  # GMAT's own TDB is some 30 microseconds off

    return max(filter(None, map(_TIME.fullmatch, names)), key=rank)


def _section(
    path: PathLike,
    rows: Iterator[tuple[int | str, ...]],
    names: list[str],
    spacecraft: str,
    system: _System,
    settings: Settings,
) -> Section:
    if not (frame := settings.frame or system.frame):
        raise ChebgravError(
            f"{path}: the name {shown(system.name)} does not tell a known frame, as EarthMJ2000Eq or "
            "EarthFixed do; if it equals one, give --frame"
        )
    frame = fixed_frame(str(system.center)) if frame == "FIXED" and not settings.frame else frame
    times, states, clock, rounding = Times(path), States(), None, 0.0
    for lines, *columns in batches(rows):
        clock = clock or _clock(names, spacecraft, columns)
        stamps, scale = columns[names.index(clock[0])], settings.scale or clock[2]
        if clock[3] == "GREGORIAN":
            fields = calendars(path, lines, stamps, scale)
            rounding = max(rounding, 5e-4 * (np.ptp(np.rint(1000 * fields[:, 5]) % 5) > 0))
        else:
            days = numbers(path, lines, [stamp.replace(",", ".") for stamp in stamps], (1,), "a date")[:, 0]
            fields = day_calendars(days // 1 + _MJD_ORIGIN, 86400 * (days % 1))
            rounding = max(rounding, 43200 / 10**digits if 4 < (digits := _decimals(stamps)) < _FINE else 0)
        times.extend(lines, fields, scale)
        texts = [
            " ".join(row).replace(",", ".")
            for row in zip(*(columns[at] for at in system.columns), strict=True)
        ]
        states.extend(KM * numbers(path, lines, texts, (len(system.columns),), "a number in each column"))
    if rounding:
        warn(
            f"{path} seems to round its times, by up to {rounding:.2g} s, in which a low orbit moves "
            f"{7500 * rounding:.0f} m; report a column such as TAIModJulian with 16 digits"
        )
    return Section(*times.resolve(), states.table(), frame, system.center)


def read(path: PathLike, settings: Settings) -> Positions:
    """One spacecraft's positions, in the first of its coordinate systems that is known."""
    lines = (row for row in read_lines(path) if not _SKIPPED.match(row[1]))
    line, heading = next(row for row in lines if _is_heading(row[1].strip()[:HEAD_WIDTH]))
    delimiter = next((mark for mark in ";,|\t" if mark in heading.strip()), "")
    names = _cells(heading.upper(), delimiter)
    spelling = dict(zip(names, _cells(heading, delimiter), strict=True))
    if not (systems := list(_systems(names))) or not any(map(_TIME.fullmatch, names)):
        raise line_error(path, line, "a GMAT report needs a time, and the columns X, Y and Z of a spacecraft")
    ephemeris = Ephemeris(path, settings)
    crafts = {name.partition(".")[0]: written.partition(".")[0] for name, written in spelling.items()}
    if wanted := [craft for craft in dict(systems) if ephemeris.wants(crafts[craft])]:
        craft = wanted[0]
        system = min((each for owner, each in systems if owner == craft), key=lambda each: not each.frame)
        ephemeris.add(_section(path, _rows(path, lines, names, delimiter), names, craft, system, settings))
    return ephemeris.positions()
