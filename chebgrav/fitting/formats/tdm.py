"""CCSDS Tracking Data Messages: their ranges and range rates."""

from typing import Any, NamedTuple

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError, warn
from chebgrav.fitting.formats.ccsds import Segment, read_segments
from chebgrav.fitting.formats.common import (
    KM,
    Settings,
    choose_satellite,
    find_station,
    number,
    unknown_station,
)
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.fitting.measurements.tracking import Tracking
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.text import PathLike, line_error

_KEYWORDS = ("RANGE", "DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED")
_TO_MIDDLE = {"MIDDLE": 0.0, "START": 0.5, "END": -0.5}  # of the count interval


class _Path(NamedTuple):
    station: str
    satellite: str
    link: str


class _Meaning(NamedTuple):
    """How a keyword's numbers become observations."""

    kind: str
    factor: float
    correction: float
    tag: str
    interval: float
    shift: float  # from the time written to the middle of the interval


def _signal_path(segment: Segment, settings: Settings) -> _Path:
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


def _meaning(segment: Segment, keyword: str, link: str, round_trip: bool) -> _Meaning:
    tag = segment.choice("TIMETAG_REF", ("RECEIVE", "TRANSMIT")).lower()
    links = 2 if link == "two-way" else 1
    factor = KM / links if round_trip else KM
    applied = segment.choice("CORRECTIONS_APPLIED", ("NO", "YES")) == "YES"
    correction = 0.0 if applied else segment.number(f"CORRECTION_{keyword.partition('_')[0]}")
    if keyword == "RANGE":
        if segment.number("RANGE_MODULUS"):
            raise segment.error("RANGE_MODULUS", "ambiguous ranges (RANGE_MODULUS) are not supported")
        if segment.choice("RANGE_UNITS", ("KM", "S")) == "S":
            factor = LIGHT_SPEED / links
        return _Meaning("range", factor, correction, tag, 0.0, 0.0)
    interval = shift = 0.0
    if keyword == "DOPPLER_INTEGRATED":
        if (interval := segment.number("INTEGRATION_INTERVAL")) <= 0:
            raise segment.error("INTEGRATION_INTERVAL", f"{keyword} needs an INTEGRATION_INTERVAL above 0")
        segment.text("INTEGRATION_REF")
        shift = interval * _TO_MIDDLE[segment.choice("INTEGRATION_REF", tuple(_TO_MIDDLE))]
    return _Meaning("range_rate", factor, correction, tag, interval, shift)


def read(path: PathLike, settings: Settings, xml: bool) -> Tracking:
    """One satellite's ranges and range rates. Other data are left out, with a warning."""
    segments = read_segments(path, xml)
    for segment in segments:
        if segment.unclosed:
            raise line_error(path, segment.line, "this segment has no DATA_STOP; is the file cut short?")
        for line, key, text in segment.data:
            if not key or (key in _KEYWORDS and len(text.split()) != 2):
                raise line_error(path, line, f"expected KEYWORD = time value; got {shown(text)}")
    unused = {key for segment in segments for _, key, _ in segment.data} - set(_KEYWORDS)
    segments = [segment for segment in segments if any(key in _KEYWORDS for _, key, _ in segment.data)]
    if not segments:
        others = f", only {', '.join(sorted(unused))}" if unused else ""
        raise ChebgravError(f"{path} has none of {', '.join(_KEYWORDS)}{others}")
    paths = [_signal_path(segment, settings) for segment in segments]
    name = choose_satellite(path, dict.fromkeys(signal.satellite for signal in paths), settings.satellite)

    times, rows = Times(path), list[Any]()
    for segment, signal in zip(segments, paths, strict=True):
        if signal.satellite != name:
            continue
        unused |= {key for key in segment.metadata if "_DELAY_" in key and segment.number(key)}
        scale = settings.scale or segment.text("TIME_SYSTEM")
        meanings: dict[str, _Meaning] = {}
        for line, key, text in segment.data:
            if key in _KEYWORDS:
                if key not in meanings:
                    meanings[key] = _meaning(segment, key, signal.link, settings.round_trip)
                kind, factor, correction, *rest = meanings[key]
                stamp, value = text.split()
                times.add(line, stamp, scale)
                measured = (number(path, line, value) + correction) * factor
                rows.append((signal.station, signal.link, kind, measured, *rest))
    if unused:
        warn(f"{path}: {', '.join(sorted(unused))} not used")
    epoch, seconds = times.resolve()
    station, link, kinds, values, tag, interval, shift = map(np.array, zip(*rows, strict=True))
    return Tracking(
        epoch, seconds + shift, station, kinds, values, settings.stations,
        link=link, tag=tag, interval=interval, name=name,
    )  # fmt: skip
