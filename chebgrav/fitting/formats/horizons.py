"""Vector tables of JPL Horizons: as text or CSV, saved as they are shown or in the API's JSON."""

import json
import re
from collections.abc import Iterator, Sequence

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats.common import KM, Settings, read_head
from chebgrav.fitting.formats.ephemeris import Ephemeris, Section, States, center_name
from chebgrav.fitting.formats.header import Header
from chebgrav.fitting.formats.rows import Lines, batches, calendars, numbers, until
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.orbits.time import DAY
from chebgrav.text import PathLike, line_error, read_lines, read_text

NAME = "JPL Horizons vector table"

_AU = 149597870700.0
_UNITS = {"KM-S": (KM, 1.0), "KM-D": (KM, DAY), "AU-D": (_AU, DAY)}
_SCALES = {"TDB": "TDB", "CT": "TDB", "TT": "TT", "UT": "UTC"}
_COLUMNS = re.compile(rf"JD({'|'.join(_SCALES)})\b")
_END = re.compile(r"\$\$EOE")
_DATE = re.compile(r"\d{4}-\w{3}-\d\d\s+\d\d:\d\d:\d\d(?:[.,]\d+)?")
_JULIAN = re.compile(r"\d{7}[.,]?\d*(?=\s*(?:[=,;\t]|$))")
_LABEL = re.compile(r"\b[A-Z]+\s*[=:]")
_AXES = ("X", "Y", "Z", "VX", "VY", "VZ")


def recognises(head: Sequence[str]) -> bool:
    in_json = head[0].startswith("{") and any(
        "NASA/JPL Horizons" in line or "\\n$$SOE" in line for line in head
    )
    return in_json or any(line.lstrip('"').startswith("$$SOE") for line in head)


def _lines(path: PathLike) -> Lines:
    """The lines that are not blank, without the quotes and the empty cells that a spreadsheet adds."""
    lines = read_lines(path)
    if read_head(path)[0].startswith("{"):
        try:
            lines = enumerate(str(json.loads(read_text(path))["result"]).split("\n"), 1)
        except (ValueError, KeyError, RecursionError):
            raise ChebgravError(f"{path} is not a whole answer of the Horizons API, with a result") from None
    return ((line, text) for line, raw in lines if (text := raw.replace('"', "").strip().rstrip(",; \t")))


def _body(header: Header, key: str, default: str | None = None) -> str:
    """A name without its number and source: "Earth (399) {source: DE441}" is Earth."""
    text = header.text(key, default).partition("{")[0]
    return text.partition("(")[0].strip() or text.strip()


def _frame(header: Header) -> str:
    # Until 2020 the plane had a line of its own.
    label = f"{header.text('Reference frame')} {header.text('Coordinate systm', '')}".strip()
    if re.search("B1950|FK4|of date", label, re.I) or not re.search("ICRF|J2000", label, re.I):
        cause = f"the frame {shown(label)} is not supported; ask Horizons for the ICRF or its ecliptic"
        raise header.error("Reference frame", f"{cause}, or give --frame")
    return "ECLIPJ2000" if "ecliptic" in label.lower() else "ICRF"


def _check_meaning(header: Header, names: Sequence[str]) -> None:
    """Refuse a table that does not hold where the target was, as seen from the centre of a body."""
    if not set(_AXES[:3]) <= set(names):
        cause = "this table has no columns X, Y and Z; ask Horizons for a vector table of positions or states"
        raise line_error(header.path, header.line, cause)
    if not (kind := header.text("Output type", "GEOMETRIC")).upper().startswith("GEOMETRIC"):
        raise header.error("Output type", f"these are {shown(kind)}; ask Horizons for geometric states")
    if (site := header.text("Center-site name", "BODY CENTER")).upper() not in ("BODY CENTER", "GEOCENTRIC"):
        cause = f"the vectors start at the site {shown(site)}; ask Horizons for the body's centre, as 500@399"
        raise header.error("Center-site name", cause)


def _joined(lines: Lines) -> Lines:
    """Each record of the text form on one line, with a | for each of its line ends."""
    first, record = 0, list[str]()
    for line, text in lines:
        if (ended := _END.match(text)) or _JULIAN.match(text) or not record:
            if record:
                yield first, "|".join(record)
            first, record = line, []
        if ended:
            yield line, text
        elif len(record) < 3:
            record.append(text)
    yield first, "|".join(record)


def _rows(path: PathLike, lines: Lines, names: list[str], delimiter: str) -> Iterator[tuple[int, str, str]]:
    """The line, the time and the coordinates of each record."""
    places = [names.index(axis) for axis in _AXES if axis in names]
    for line, text in until(path, lines if delimiter else _joined(lines), _END, "$$EOE"):
        # A Julian date is rounded to 86 microseconds, where the calendar date of a round step is exact.
        cells = text.split(delimiter or "|")
        if not (time := _DATE.search(" ; ".join(cells[:2])) or _JULIAN.match(cells[0])) or "B.C." in text:
            raise line_error(path, line, f"expected a record that starts with a date; got {shown(text)}")
        if delimiter:
            values = " ".join(cells[place] for place in places if place < len(cells)).replace(",", ".")
        else:
            values = _LABEL.sub(" ", " ".join(cells[1 : 1 + len(places) // 3]))
        yield line, time[0].replace(",", "."), values


def _section(header: Header, columns: str, lines: Lines, settings: Settings) -> Section:
    delimiter = next((mark for mark in (";", ",", "\t") if mark in columns.partition("\n")[0]), "")
    names = [name.strip() for name in columns.split(delimiter or None)]
    _check_meaning(header, names)
    header.text("Output units")
    length, time = _UNITS[header.choice("Output units", tuple(_UNITS))]
    frame, center = settings.frame or _frame(header), center_name(_body(header, "Center body name"))
    path, scale = header.path, settings.scale or _SCALES[names[0].split()[0].removeprefix("JD")]
    count, times, states = 6 if "VX" in names else 3, Times(path), States()
    for rows, stamps, texts in batches(_rows(path, lines, names, delimiter)):
        values = numbers(path, rows, texts, (count,), ", ".join(_AXES[:count]))
        states.extend(values * np.repeat([length, length / time], 3)[:count])
        times.extend(rows, calendars(path, rows, stamps, scale), scale)
    return Section(*times.resolve(), states.table(), frame, center)


def read(path: PathLike, settings: Settings) -> Positions:
    """One target's positions, with any velocities."""
    ephemeris, lines = Ephemeris(path, settings), _lines(path)
    header, columns = Header(path, 1), ""
    for line, text in lines:
        if text.startswith("$$SOE"):
            header.line = line
            if ephemeris.wants(_body(header, "Target body name", "")):
                ephemeris.add(_section(header, columns, lines, settings))
            header, columns = Header(path, line), ""
        elif _COLUMNS.match(text):
            columns = text
        elif ":" in text:
            key, _, value = text.partition(":")
            header.metadata[" ".join(key.upper().split())] = line, " ".join(value.split())
        elif 0 < len(columns) < 1000 and text[0] != "*":
            columns += f"\n{text}"
    return ephemeris.positions()
