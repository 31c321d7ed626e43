"""The ILRS's Consolidated laser Ranging Data format, versions 1 and 2: normal points and full-rate ranges."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from chebgrav.checks import shown
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.fitting.formats.common import (
    Settings,
    choose_satellite,
    find_station,
    is_wanted,
    number,
    unknown_station,
)
from chebgrav.fitting.measurements.laser import LIMITS, LOWEST_PRESSURE, LaserRanges
from chebgrav.fitting.measurements.row_times import NoObservationsError, check_count
from chebgrav.fitting.measurements.stations import Horizon
from chebgrav.fitting.measurements.troposphere import Weather
from chebgrav.orbits.bodies import EARTH
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.orbits.time import DAY, Epoch
from chebgrav.text import PathLike, line_error, read_lines

NAME = "ILRS CRD"

_FIELDS = {"H1": 3, "H2": 6, "H3": 2, "H4": 22, "C0": 4, "10": 6, "11": 5, "20": 5}  # that are needed
_SINCE_FIRING = {"0": 1.0, "1": 0.5, "2": 0.0}  # by the event that is timed, as a share of the time of flight
_NOISE, _TWO_WAY = "1", "2"
_LEAD = 6 * 3600.0  # s; a record earlier than this before its pass is of the next day
_LONGEST_FLIGHT = 10.0  # s

# The flags of H4, by their place in it, that give reason for doubt, and what to say of them.
_DOUBTS = {
    (18, "0"): "the station's own delay has not been taken out of ranges from {}",
    (21, "1"): "ranges from {} are marked as suspect, and are used like the others",
    (21, "2"): "ranges from {} are marked as poor, and are used like the others",
}


@dataclass
class _Pass:
    """One session at a station. Times are seconds from `midnight`."""

    station: tuple[str, ...]  # the words of H2
    satellite: str
    header: list[str]  # the words of H4
    line: int
    midnight: Epoch
    start: float
    wavelengths: dict[str, float]  # by configuration
    # For each range: its line, the time of firing, the time of flight and its configuration.
    ranges: list[tuple[int, float, float, str]] = field(default_factory=list)
    weather: list[tuple[float, ...]] = field(default_factory=list)  # the time, then as Weather

    def seconds(self, path: PathLike, line: int, text: str) -> float:
        """From seconds of the day, which may start again at midnight."""
        if not 0 <= (seconds := number(path, line, text)) < 2 * DAY:
            raise line_error(
                path, line, f"the seconds of the day must be from 0 to {DAY:g}; got {shown(text)}"
            )
        days = (seconds - self.start + _LEAD) // DAY if seconds < DAY else 0
        if not days:
            return seconds
        # The next or the last day may differ from this by a leap second.
        other = (self.midnight + (0.5 - days) * DAY).iso(digits=0)[:10]
        return Epoch(other) - self.midnight + seconds


def recognises(head: Sequence[str]) -> bool:
    first = next((line for line in head if not line.startswith("00")), "")
    return bool(re.match(r"h1\s+crd\b", first, re.IGNORECASE))


def _within(path: PathLike, line: int, name: str, text: str, factor: float) -> float:
    low, high, _ = LIMITS[name]
    low = LOWEST_PRESSURE if name == "pressure" else low
    if not low <= (value := factor * number(path, line, text)) <= high:
        raise line_error(
            path, line, f"the {name} must be from {low / factor:g} to {high / factor:g}; got {shown(text)}"
        )
    return value


def _begin(
    path: PathLike, line: int, words: list[str], latest: dict[str, list[str]], wavelengths: dict[str, float]
) -> _Pass:
    if missing := [key for key in ("H2", "H3") if key not in latest]:
        raise line_error(path, line, f"this pass has no {missing[0]} record before it")
    year, month, day, hour, minute, second = (number(path, line, word) for word in words[2:8])
    try:
        midnight = Epoch.from_calendar(int(year), int(month), int(day))
    except ChebgravError as error:
        raise line_error(path, line, str(error)) from None
    start = 3600 * hour + 60 * minute + second
    return _Pass(tuple(latest["H2"]), latest["H3"][1], words, line, midnight, start, wavelengths)


def _add(path: PathLike, line: int, key: str, words: list[str], session: _Pass) -> None:
    seconds = session.seconds(path, line, words[1])
    if key == "20":
        if not any(word.lower().endswith("na") or word in ("-1", "-1.0", "-1.00") for word in words[2:5]):
            values = zip(Weather._fields, words[2:5], (100.0, 1.0, 0.01), strict=True)
            session.weather.append((seconds, *(_within(path, line, *each) for each in values)))
    elif session.header[20] == _TWO_WAY and (key == "11" or words[5] != _NOISE):
        if words[4] not in _SINCE_FIRING:
            raise line_error(
                path, line, f"the event of a two-way range must be 0, 1 or 2; got {shown(words[4])}"
            )
        if not 0 < (flight := number(path, line, words[2])) < _LONGEST_FLIGHT:
            raise line_error(
                path,
                line,
                f"the time of flight must be from 0 to {_LONGEST_FLIGHT:g} s; got {shown(words[2])}",
            )
        session.ranges.append((line, seconds - _SINCE_FIRING[words[4]] * flight, flight, words[3].lower()))


def _passes(path: PathLike) -> Iterator[_Pass]:
    latest, wavelengths, session, count = dict[str, list[str]](), dict[str, float](), None, 0
    for line, text in read_lines(path):
        if not (words := text.split()) or not re.fullmatch(r"[HC\d]\d", key := words[0].upper()):
            if words and not words[0].startswith("00"):
                raise line_error(
                    path, line, f"expected a record such as H4, C0 or 11; got {shown(text.strip())}"
                )
            continue
        if len(words) < _FIELDS.get(key, 0):
            raise line_error(path, line, f"a record {key} needs {_FIELDS[key]} fields; this has {len(words)}")
        if session and key in ("H1", "H4", "H8", "H9"):
            yield session
            session, wavelengths = None, dict(wavelengths)
        if key == "H1" and words[2].lstrip("0") not in ("", "1", "2"):
            raise line_error(path, line, f"CRD version {shown(words[2])} is not supported, only 1 and 2")
        if key in ("H2", "H3"):
            latest[key] = words
        elif key == "H4":
            session = _begin(path, line, words, latest, wavelengths)
        elif key == "C0":
            wavelengths[words[3].lower()] = _within(path, line, "wavelength", words[2], 1e-9)
        elif key in ("10", "11", "20"):
            if not session:
                raise line_error(path, line, f"this record {key} is in no pass: an H4 record must come first")
            check_count(path, count := count + (key != "20"))
            _add(path, line, key, words, session)
    if session:
        warn(f"{path} seems cut short: its last pass has no H8 record")
        yield session


def _columns(path: PathLike, session: _Pass, height: float, centre_of_mass: float) -> Floats:
    """Rows of the seconds, the range, the wavelength, the weather and the offset of the centre of mass."""
    lines, seconds, flights, configurations = zip(*session.ranges, strict=True)
    for unknown in (each for each in dict.fromkeys(configurations) if each not in session.wavelengths):
        cause = f"no C0 record gives the wavelength of the configuration {shown(unknown)}"
        raise line_error(path, lines[configurations.index(unknown)], cause)
    times, *measured = np.transpose(
        sorted(session.weather) or [(0, *np.ravel(Weather.standard(np.array([height]))))]
    )
    weather = [np.interp(seconds, times, values) for values in measured]
    weather[0] *= session.header[15] != "1"
    offsets = np.full(len(seconds), centre_of_mass * (session.header[16] != "1"))
    wavelengths = [session.wavelengths[each] for each in configurations]
    return np.array([seconds, LIGHT_SPEED / 2 * np.array(flights), wavelengths, *weather, offsets])


def _doubts(session: _Pass, station: str, settings: Settings) -> Iterator[str]:
    """Sentences with a place for the stations that they are true of."""
    yield from (text for (place, flag), text in _DOUBTS.items() if session.header[place] == flag)
    if session.station[5].lstrip("0") not in ("3", "4", "7"):
        yield "the clock of {} does not keep a known UTC, and is taken to"
    if not session.weather and session.header[15] != "1":
        yield "passes from {} have no weather, so a standard atmosphere is used, which may be 10 cm off"
    if settings.centre_of_mass is None and session.header[16] != "1":
        yield (
            "the ranges are to the reflectors. Give their distance from the centre of mass with "
            "--centre-of-mass (centre_of_mass=), such as 0.251 m for LAGEOS"
        )
    site = settings.stations.sites.get(station)
    if site and site.is_marker and not site.has_eccentricity(session.midnight.day + session.start / DAY):
        yield "no SINEX file gives the eccentricity of {} for these dates, which can be metres (--stations)"
    if settings.stations.loaded and (not site or site.loading is None):
        yield "the BLQ file has no ocean loading for {}"


def read(path: PathLike, settings: Settings) -> LaserRanges:
    """One satellite's two-way ranges. Stations without coordinates are left out, with a warning."""
    held, doubts, unknown = dict[str, None](), dict[str, dict[str, None]](), ""
    parts: list[tuple[Epoch, str, Floats]] = []
    for session in _passes(path):
        name = next((each for each in held if each.lower() == session.satellite.lower()), session.satellite)
        if not is_wanted(name, held, settings.satellite):
            continue
        _, label, code, *_ = session.station
        station, found = find_station(code, settings.stations) or find_station(label, settings.stations), []
        if session.header[20] != _TWO_WAY:
            found = ["ranges from {} are not two-way, and are left out"]
        elif not station:
            found = ["there are no coordinates for {}, whose ranges are left out"]
            unknown = unknown or str(
                line_error(path, session.line, unknown_station(f"{code} ({label})", settings.stations))
            )
        elif session.ranges:
            found, height = list(_doubts(session, station, settings)), _height(settings.stations[station])
            parts.append(
                (session.midnight, station, _columns(path, session, height, settings.centre_of_mass or 0.0))
            )
        for doubt in found:
            doubts.setdefault(doubt, {})[station or code] = None
    name = choose_satellite(path, held, settings.satellite)
    if not parts:
        raise ChebgravError(unknown) if unknown else NoObservationsError(f"{path} holds no two-way ranges")
    for doubt, stations in doubts.items():
        warn(f"{path}: {doubt.format(', '.join(stations))}")
    midnight = min(part[0] for part in parts)
    seconds = np.concatenate([day - midnight + rows[0] for day, _, rows in parts])
    _, values, *others = np.hstack([rows for _, _, rows in parts])
    names = np.repeat([station for _, station, _ in parts], [rows.shape[1] for _, _, rows in parts])
    keywords = dict(zip(LIMITS, others, strict=True))
    first = float(seconds.min())
    return LaserRanges(
        midnight + first, seconds - first, names, values, settings.stations, name=name, **keywords
    )


def _height(position: Floats) -> float:
    return float(Horizon.at(position[None], EARTH).height[0])
