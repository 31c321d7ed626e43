"""CCSDS Tracking Data Messages: their ranges, range rates and angles."""

import math
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.fitting.formats.ccsds import Entry, message_type, read_segments
from chebgrav.fitting.formats.common import (
    KM,
    Settings,
    choose_satellite,
    find_station,
    is_wanted,
    one_frame,
    unknown_station,
)
from chebgrav.fitting.formats.header import Header
from chebgrav.fitting.formats.rows import batches, calendars, numbers
from chebgrav.fitting.measurements.angles import largest_value
from chebgrav.fitting.measurements.row_times import NoObservationsError, Times
from chebgrav.fitting.measurements.tracking import LONGEST_LIGHT_TIME, Tracking
from chebgrav.orbits.frames import frame_name, unknown_frame
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.text import PathLike, line_error

NAME = "CCSDS TDM"

_KEYWORDS = ("RANGE", "DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED")
_ANGLE_KEYWORDS = ("ANGLE_1", "ANGLE_2")
_ANGLES = {"AZEL": ("azimuth", "elevation"), "RADEC": ("right_ascension", "declination")}
_TO_MIDDLE = {"MIDDLE": 0.0, "START": 0.5, "END": -0.5}  # of the count interval
_NEAREST = 100e3  # m; a modulus below this is shorter than any range to an orbit


class _Path(NamedTuple):
    station: str
    satellite: str
    link: str


class _Meaning(NamedTuple):
    """How a keyword's numbers become observations."""

    station: str
    link: str
    kind: str
    factor: float
    correction: float
    tag: str
    interval: float
    shift: float  # from the time written to the middle of the interval
    frame: str = ""  # of a right ascension or a declination


def recognises(head: Sequence[str]) -> bool:
    return message_type(head) == "TDM"


def _signal_path(segment: Header, settings: Settings) -> _Path:
    segment.choice("MODE", ("SEQUENTIAL",))
    stops = [stop.strip() for stop in segment.text("PATH").split(",")]
    two_way = len(stops) == 3 and stops[0] == stops[2]
    if not (two_way or len(stops) == 2):
        cause = f"PATH = {','.join(stops)} is not supported, only one-way (2,1) and two-way (1,2,1) paths"
        raise segment.error("PATH", cause)
    source, target = (segment.text(f"PARTICIPANT_{stop}") for stop in stops[:2])
    if station := find_station(source, settings.stations):
        return _Path(station, target, "two-way" if two_way else "up")
    if not two_way and (station := find_station(target, settings.stations)):
        return _Path(station, source, "down")
    name = source if two_way else f"{source} or {target}"
    raise segment.error("PATH", unknown_station(name, settings.stations))


def _meaning(segment: Header, keyword: str, signal: _Path, settings: Settings) -> _Meaning:
    tag = segment.choice("TIMETAG_REF", ("RECEIVE", "TRANSMIT")).lower()
    applied = segment.choice("CORRECTIONS_APPLIED", ("NO", "YES")) == "YES"
    corrected = keyword if keyword in _ANGLE_KEYWORDS else keyword.partition("_")[0]
    correction = 0.0 if applied else segment.number(f"CORRECTION_{corrected}")
    if keyword in _ANGLE_KEYWORDS:
        pair = segment.choice("ANGLE_TYPE", tuple(_ANGLES))
        frame = settings.frame or segment.text("REFERENCE_FRAME").upper() if pair == "RADEC" else ""
        if frame and not frame_name(frame, quiet=True):
            raise segment.error("REFERENCE_FRAME", unknown_frame(frame))
        kind = _ANGLES[pair][_ANGLE_KEYWORDS.index(keyword)]
        return _Meaning(signal.station, signal.link, kind, math.radians(1), correction, tag, 0.0, 0.0, frame)
    kind, factor, interval, shift = "range" if keyword == "RANGE" else "range_rate", KM, 0.0, 0.0
    if keyword == "RANGE" and segment.choice("RANGE_UNITS", ("KM", "S")) == "S":
        # A light time is that of the whole path, unless the user says which it is.
        factor = LIGHT_SPEED / (2 if signal.link == "two-way" and not settings.range_path else 1)
    if keyword == "DOPPLER_INTEGRATED":
        if (interval := segment.number("INTEGRATION_INTERVAL")) <= 0:
            raise segment.error("INTEGRATION_INTERVAL", f"{keyword} needs an INTEGRATION_INTERVAL above 0")
        segment.text("INTEGRATION_REF")
        shift = interval * _TO_MIDDLE[segment.choice("INTEGRATION_REF", tuple(_TO_MIDDLE))]
    return _Meaning(signal.station, signal.link, kind, factor, correction, tag, interval, shift)


def _doubts(segment: Header, meaning: _Meaning, written: Floats) -> Iterator[str]:
    """What the metadata give reason to doubt about some of a segment's numbers."""
    if segment.text("DATA_QUALITY", "").upper() == "DEGRADED":
        yield f"data from {meaning.station} are marked DATA_QUALITY = DEGRADED, and are used like the others"
    if meaning.kind == "range" and (modulus := segment.number("RANGE_MODULUS")):
        length = modulus * meaning.factor
        if length < _NEAREST or written.max() >= modulus:
            cause = f"ambiguous ranges are not supported, and RANGE_MODULUS is only {length / KM:.7g} km"
            raise segment.error("RANGE_MODULUS", cause)
        if length < 2 * LONGEST_LIGHT_TIME * LIGHT_SPEED:
            yield f"the ranges are right only if none was longer than RANGE_MODULUS, {length / KM:.7g} km"


def _measurements(
    segment: Header, data: Iterator[Entry], unused: set[str]
) -> Iterator[tuple[int, str, str, str]]:
    """The line, keyword, time and value of each measurement. Other keywords go to `unused`."""
    path = segment.path
    keywords = _KEYWORDS + _ANGLE_KEYWORDS * (segment.text("ANGLE_TYPE", "").upper() in _ANGLES)
    for line, key, text in data:
        if key and key not in keywords:
            unused.add(key)
        elif key and len(cells := text.split()) == 2:
            yield line, key, cells[0], cells[1]
        else:
            raise line_error(path, line, f"expected KEYWORD = time value; got {shown(text)}")


def read(path: PathLike, settings: Settings) -> Tracking:
    """One satellite's ranges, range rates and angles. Other data are left out, with a warning."""
    times, values, indices = Times(path), array("d"), array("q")
    meanings: dict[_Meaning, int] = {}
    held, unused, doubts = dict[str, None](), set[str](), set[str]()
    refused: list[ChebgravError] = []
    for segment, data in read_segments(path):
        rows = _measurements(segment, data, unused)
        if not (first := next(rows, None)):
            continue
        try:
            signal = _signal_path(segment, settings)
        except ChebgravError as error:
            if any(key in _KEYWORDS for _, key, _, _ in chain([first], rows)):
                raise
            refused.append(error)  # the file's ranges may serve without these angles
            continue
        if not is_wanted(signal.satellite, held, settings.satellite):
            continue
        unused |= {key for key in segment.metadata if "_DELAY_" in key and segment.number(key)}
        if segment.text("CORRECTIONS_APPLIED", "").upper() != "YES":
            unused |= {key for key in segment.metadata if "_ABERRATION_" in key and segment.number(key)}
        scale = settings.scale or segment.text("TIME_SYSTEM")
        for lines, keys, stamps, texts in batches(chain([first], rows)):
            times.extend(lines, calendars(path, lines, stamps, scale), scale)
            written = numbers(path, lines, texts, (1,), "a number")[:, 0]
            which = np.empty(len(lines), np.int64)
            for key in dict.fromkeys(keys):
                meaning, these = _meaning(segment, key, signal, settings), np.array(keys) == key
                doubts.update(_doubts(segment, meaning, written[these]))
                written[these] = (written[these] + meaning.correction) * meaning.factor
                for row in np.flatnonzero(these & (abs(written) > largest_value(meaning.kind)))[:1]:
                    limit = math.degrees(largest_value(meaning.kind))
                    raise line_error(
                        path, lines[row], f"{key} must be within ±{limit:.0f}°; got {shown(texts[row])}"
                    )
                which[these] = meanings.setdefault(meaning, len(meanings))
            values.frombytes(written.tobytes())
            indices.frombytes(which.tobytes())
    if refused and not held:
        raise refused[0]
    if not held:
        others = f", only {', '.join(sorted(unused))}" if unused else ""
        raise NoObservationsError(
            f"{path} has none of {', '.join(_KEYWORDS)} or angles of the type AZEL or RADEC{others}"
        )
    name = choose_satellite(path, held, settings.satellite)
    if unused:
        doubts.add(f"{', '.join(sorted(unused))} not used")
    for doubt in sorted(doubts):
        warn(f"{path}: {doubt}")
    if refused:
        warn(f"{refused[0]}. Its angles are left out")
    epoch, seconds = times.resolve()
    station, link, kind, _, _, tag, interval, shift, _ = (
        np.array(column)[np.asarray(indices)] for column in zip(*meanings, strict=True)
    )
    frames = {meaning.frame for meaning in meanings} - {""}
    return Tracking(
        epoch, seconds + shift, station, kind, np.asarray(values), settings.stations,
        link=link, tag=tag, interval=interval, name=name,
        frame=one_frame(path, frames, settings) if frames else "GCRF",
    )  # fmt: skip
