"""STK ephemeris files (.e) of Cartesian positions."""

import re
from collections.abc import Sequence
from decimal import Decimal

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats.common import KM, Settings
from chebgrav.fitting.formats.ephemeris import Ephemeris, Section, States, center_name, fixed_frame
from chebgrav.fitting.formats.header import Header
from chebgrav.fitting.formats.rows import Lines, batches, calendars, day_calendars, numbers, until
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.orbits.time import DAY, Epoch
from chebgrav.text import PathLike, line_error, read_lines

NAME = "STK ephemeris"

_VERSION = re.compile(r"stk\.v\.\d", re.I)
_TABLE = re.compile(r"EPHEMERIS(|ECF|ECI|J2000)TIMEPOS(VEL)?(ACC)?")
_END = re.compile(r"END\b|BEGIN\b|Covariance|StateErrorTransition", re.I)
_UNITS = {"METERS": 1.0, "KILOMETERS": KM, "FEET": 0.3048, "M": 1.0, "KM": KM, "FT": 0.3048}
_ELAPSED = {"EPSEC": 1.0, "EPMIN": 60.0, "EPHR": 3600.0, "EPDAY": DAY}
# The time scale of each format of date, and the number of words that it takes.
_DATED = {
    **dict.fromkeys(("ISO-YMD", "ISO-YD", "JDATE", "MODJDATE"), ("UTC", 1)),
    **{"UTCG": ("UTC", 4), "TAIG": ("TAI", 4), "TDTG": ("TT", 4), "TDBG": ("TDB", 4), "GPSG": ("GPS", 4)},
}
_FRAMES = {"ICRF": "ICRF", "J2000": "EME2000"}
# Around another body, these names stand for frames of that body's own equator.
_EARTH_FRAMES = {
    "INERTIAL": "ICRF",
    **dict.fromkeys(("MEANOFDATE", "MEANOFEPOCH"), "MOD_FK5"),
    **dict.fromkeys(("TRUEOFDATE", "TRUEOFEPOCH"), "TOD_FK5"),
    **dict.fromkeys(("TEME", "TEMEOFDATE", "TEMEOFEPOCH"), "TEME"),
}


def recognises(head: Sequence[str]) -> bool:
    return any(map(_VERSION.match, head))


def _without_exponent(date: str) -> str:
    """A Julian date in plain decimals. A float would round it to 40 microseconds."""
    return f"{Decimal(date):f}" if re.fullmatch(r"\d\.\d+[eE]\+?0*\d", date) else date


def _frame(header: Header, given: str | None, center: str, axes: str) -> tuple[str, Epoch | None]:
    """The frame, and the epoch at which it is held if it has one. `axes` is the older way to name it."""
    default = given or {"": "FIXED", "ECF": "FIXED", "J2000": "J2000"}.get(axes)
    label = header.text("CoordinateSystem", default).upper()
    held = header.time("CoordinateSystemEpoch", "UTC") if label.endswith("OFEPOCH") else None
    if given or label == "FIXED":
        return given or fixed_frame(center), held
    frames = _FRAMES | (_EARTH_FRAMES if center == "EARTH" else {})
    if label not in frames:
        cause = f"the coordinate system {shown(label)} is not one of {', '.join(frames)}, FIXED"
        raise header.error("CoordinateSystem", f"{cause}; if it equals a known frame, give --frame")
    return frames[label], held


def _section(header: Header, table: re.Match[str], rows: Lines, settings: Settings) -> Section:
    path, center = header.path, center_name(header.text("CentralBody", "Earth"))
    frame, frame_epoch = _frame(header, settings.frame, center, table[1])
    unit = _UNITS[header.choice("DistanceUnit", tuple(_UNITS))]
    form = header.choice("TimeFormat", (*_ELAPSED, *_DATED))
    count, times, states = 3 + 3 * bool(table[2]) + 3 * bool(table[3]), Times(path), States()
    what = f"a time and {count} numbers"
    if form in _ELAPSED:
        start = header.time("ScenarioEpoch", settings.scale or "UTC")
        scale = header.choice("TimeScale", ("TAI", "TDB"))
        clock = start.second if scale == "TAI" else float(start.julian(scale)[1]) * DAY
        for lines, texts in batches(rows):
            values = numbers(path, lines, texts, (count + 1,), what)
            times.extend(lines, day_calendars(start.day, clock + _ELAPSED[form] * values[:, 0]), scale)
            states.extend(unit * values[:, 1:7])
        epoch, seconds = times.resolve()
        epoch = Epoch(epoch, start.scale)
    else:
        scale, words = settings.scale or _DATED[form][0], _DATED[form][1]
        for lines, texts in batches(rows):
            cells = [text.split(None, words) for text in texts]
            values = numbers(path, lines, ["".join(row[words:]) for row in cells], (count,), what)
            stamps = [" ".join(row[:words]) for row in cells]
            if form.endswith("JDATE"):
                stamps = [_without_exponent(stamp) for stamp in stamps]
            times.extend(lines, calendars(path, lines, stamps, scale), scale)
            states.extend(unit * values[:, :6])
        epoch, seconds = times.resolve()
    return Section(epoch, seconds, states.table(), frame, center, frame_epoch=frame_epoch)


def read(path: PathLike, settings: Settings) -> Positions:
    """The positions of a file's one satellite, which has no name. A time that is given twice is a jump."""
    ephemeris, header, found = Ephemeris(path, settings), Header(path, 1), False
    lines = ((line, text) for line, raw in read_lines(path) if (text := raw.partition("#")[0].strip()))
    for line, text in lines:
        key, *value = text.split()
        if table := _TABLE.fullmatch(key.upper()):
            found = ephemeris.wants(None)
            ephemeris.add(_section(header, table, until(path, lines, _END, "END Ephemeris"), settings))
        elif key.upper().startswith("EPHEMERIS"):
            cause = f"{shown(key)} is not supported, only EphemerisTimePos, with or without Vel and Acc"
            raise line_error(path, line, cause)
        elif _VERSION.match(key):
            header = Header(path, line)
        elif key[0].isalpha():
            header.metadata[key.upper()] = line, " ".join(value)
    if not found:
        raise ChebgravError(f"{path} is an STK file without a table such as EphemerisTimePosVel")
    return ephemeris.positions()
