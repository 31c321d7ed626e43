"""Files of SGP4's mean elements: TLEs with or without names, and OMMs as KVN, XML, JSON or CSV."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from chebgrav.csv_files import Row, read_csv
from chebgrav.errors import ChebgravError
from chebgrav.fitting.formats.ccsds import message_type, read_entries
from chebgrav.fitting.formats.common import choose_satellite, is_wanted
from chebgrav.orbits.mean_elements import MeanElements
from chebgrav.orbits.time import Epoch
from chebgrav.settings import within
from chebgrav.text import PathLike, line_error, one_line, read_lines, read_text

_TLE_LINE = re.compile(
    r"([12])\s+([A-Z\d]?\d{1,4})(?:[A-Z]\s|\s\s).*\d{3}\.\d{4}|([12])\s+([A-Z\d]?\d{1,4})\s+\d+\.\d{4}\s"
)
_NUMBERS = (
    "mean_motion",
    "eccentricity",
    "inclination",
    "ra_of_asc_node",
    "arg_of_pericenter",
    "mean_anomaly",
    "bstar",
)


class ElementSet(NamedTuple):
    """One set in a file. A catalogue has many, so it is checked only when it is wanted."""

    place: str  # for messages
    number: str  # in the catalogue, or ""
    name: str
    elements: Callable[[], MeanElements]  # its errors name the place


def _parsed(place: str, parse: Callable[..., MeanElements], *source: Any) -> MeanElements:
    with within(place):
        return parse(*source)


def _tle_line(text: str) -> tuple[str, str]:
    """ "1" or "2" and the satellite's number, for a line of a TLE."""
    found = _TLE_LINE.match(text[:200])
    return (found[1] or found[3], found[2] or found[4]) if found else ("", "")


def _tles(path: PathLike) -> Iterator[ElementSet]:
    name, first = "", None
    for line, raw in read_lines(path):
        if not (text := raw.strip()) or text.startswith("#"):
            continue
        kind, number = _tle_line(text)
        if first:
            place = f"{path}, line {first[0]}"
            yield ElementSet(
                place, first[1], name, partial(_parsed, place, MeanElements.from_tle, first[2], text)
            )
            name, first = "", None
        elif kind == "1":
            first = line, number, text
        elif kind:
            raise line_error(path, line, "this second line of a TLE has no first one before it")
        else:
            name = text.removeprefix("0 ")
    if first:
        raise line_error(path, first[0], "this TLE has no second line; is the file cut short?")


def _omm(
    place: str, fields: Mapping[str, Any], parse: Callable[[], MeanElements] | None = None
) -> ElementSet:
    number, name = (one_line(fields.get(key) or "") for key in ("NORAD_CAT_ID", "OBJECT_NAME"))
    number = number.removesuffix(".0")  # as a data frame with a gap saves whole numbers
    return ElementSet(place, number, name, parse or partial(_parsed, place, MeanElements.from_omm, fields))


def _messages(path: PathLike) -> Iterator[ElementSet]:
    fields, first = dict[str, str](), 0
    for line, key, value in read_entries(path):
        if key and key in fields:  # the next message has begun
            yield _omm(f"{path}, line {first}", fields)
            fields = {}
        fields[key], first = value, first if fields else line
    yield _omm(f"{path}, line {first}", fields)


def _objects(path: PathLike) -> Iterator[ElementSet]:
    try:
        found = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise ChebgravError(f"{path} is not valid JSON: {error}") from None
    for count, fields in enumerate(found if isinstance(found, list) else [found], 1):
        yield _omm(f"{path}, object {count}", fields if isinstance(fields, dict) else {})


def _of_row(place: str, row: Row) -> MeanElements:
    numbers = {name: row.number(name) for name in _NUMBERS}  # a row's own errors name its line
    return _parsed(place, MeanElements.from_omm, row.cells | numbers)


def _rows(path: PathLike) -> Iterator[ElementSet]:
    for row in read_csv(path, ("epoch", *_NUMBERS)):
        fields = {name.upper(): text for name, text in row.cells.items()}
        place = f"{path}, line {row.line}"
        yield _omm(place, fields, partial(_of_row, place, row))


def element_sets(path: PathLike, head: Sequence[str]) -> list[ElementSet] | None:
    """The sets of a file that begins with these lines, or None if it is of another kind."""
    if message := message_type(head):
        return list(_messages(path)) if message == "OMM" else None
    if any(re.search("(?i)ra.of.asc.node", line) for line in head):
        return list(_objects(path) if head[0].startswith(("[", "{")) else _rows(path))
    return list(_tles(path)) if any(_tle_line(line)[0] == "1" for line in head) else None


def choose_set(
    path: PathLike, sets: Sequence[ElementSet], satellite: str | None, epoch: Epoch | None
) -> ElementSet:
    """The set that the user means: that of a satellite which is nearest to `epoch`, or else its latest."""
    labels = {each.number.lstrip("0") or each.name: each.name for each in sets}
    if satellite is not None:
        wanted = str(satellite).strip()
        matching = {
            key: name
            for key, name in labels.items()
            if key == wanted.lstrip("0") or is_wanted(name, {}, wanted)
        }
        labels, satellite = matching or labels, None if matching else wanted
    keys = {f"{key} {name}".strip() if key != name else key: key for key, name in labels.items()}
    key = keys[choose_satellite(path, keys, satellite)]
    own = [each for each in sets if (each.number.lstrip("0") or each.name) == key]
    if len(own) == 1:
        return own[0]
    times = [each.elements().epoch for each in own]
    return own[times.index(max(times) if epoch is None else min(times, key=lambda time: abs(time - epoch)))]
