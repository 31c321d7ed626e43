"""SP3 orbit files, versions a to d."""

import re
from array import array
from collections import defaultdict

import numpy as np

from chebgrav.checks import shown
from chebgrav.dates import Calendar
from chebgrav.errors import warn
from chebgrav.field import Floats
from chebgrav.fitting.formats.common import KM, Settings, choose_satellite
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import Times
from chebgrav.text import PathLike, line_error, read_lines

HEADER = re.compile(r"#[a-d ]?[PV ]?\s*\d{4}(?:\s+\d+){4}\s+\d+\.\d*\s+(\d+)(.*)", re.I)
_EPOCH = re.compile(r"\*\s*(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d\d?(?:\.\d*)?)")
# Full columns run together, so numbers are told apart by their signs as well as by blanks.
_RECORD = re.compile(r"([PV])\s*([A-Z]?)\s*(\d{1,3})" + 3 * r"((?:\s+|\s*-)\d*\.\d+)" + r"(?:[\s-].*)?")
_INERTIAL = {"J2000": "EME2000", "EME00": "EME2000", "EME2K": "EME2000", "GCRF": "GCRF", "ICRF": "GCRF"}
_MANOEUVRE = 78  # the column of the flag, from 0
_ABSENT = 999999.0  # besides the zeros that the format prescribes
_DECIMETRE = 0.1


def _identifier(system: str, number: str) -> str:
    return f"{system.upper() or 'G'}{int(number):02d}"  # version a has GPS satellites only, with no letter


def _velocity_unit(seconds: Floats, positions: Floats, velocities: Floats) -> float:
    """dm/s as the format prescribes, or the m/s or km/s that the positions show."""
    with np.errstate(all="ignore"):
        chords = np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(seconds)
        ratios = np.log10(chords / np.linalg.norm(velocities[1:] + velocities[:-1], axis=1) * 2)
    ratios = ratios[np.isfinite(ratios)]
    unit = 10.0 ** np.round(np.median(ratios)) if len(ratios) else _DECIMETRE
    return float(unit) if unit in (1.0, KM) else _DECIMETRE


def read(path: PathLike, settings: Settings) -> Positions:
    """One satellite's positions. The records are believed over the header's counts."""
    promised, frame, scale, ended = 0, "ITRF", "", False
    epochs: list[tuple[int, Calendar]] = []
    rows: dict[str, array[float]] = defaultdict(lambda: array("d"))  # epoch, manoeuvre, position, velocity
    last = None
    for line, raw in read_lines(path):
        text = raw.strip()
        if found := _RECORD.fullmatch(text):
            if not epochs:
                raise line_error(path, line, "a record comes before the first epoch")
            last = line, found
            values = [float(value) for value in found.groups()[3:]]
            held = rows[_identifier(found[2], found[3])]
            if not any(values) or min(map(abs, values)) >= _ABSENT:
                continue
            if found[1] == "P":
                held.extend([len(epochs) - 1, text[_MANOEUVRE:][:1] == "M", *values, *[np.nan] * 3])
            elif held and held[-8] == len(epochs) - 1:
                held[-3:] = array("d", values)
        elif found := _EPOCH.fullmatch(text):
            year, month, day, hour, minute = map(int, found.groups()[:5])
            epochs.append((line, (year, month, day, hour, minute, float(found[6]))))
        elif found := HEADER.match(text):
            promised, ended = promised + int(found[1]), False
            frame = next((name for key, name in _INERTIAL.items() if key in found[2].upper()), frame)
        elif text.startswith("%c") and not scale:
            named = re.match(r"%c\s+\S+\s+\S+\s+(\S+)", text)
            scale = "GPS" if not named or named[1] == "ccc" else named[1]
        elif text.upper() == "EOF":
            ended = True
        elif epochs and not ended and text and not text.startswith(("#", "+", "%", "/*", "EP", "EV")):
            raise line_error(path, line, f"this is not an SP3 record, or is cut short: {shown(text)}")
    if not ended and last:
        if len(last[1][6].partition(".")[2]) < len(last[1][4].partition(".")[2]):
            raise line_error(path, last[0], "the file ends inside a number")
        if len(epochs) < promised:
            warn(f"{path} seems cut short: it has no EOF, and {len(epochs)} of its {promised} epochs")

    wanted = settings.satellite
    if wanted and (found := re.fullmatch(r"([A-Za-z]?)\s*(\d{1,3})", wanted, re.ASCII)):
        wanted = _identifier(found[1], found[2])
    name = choose_satellite(path, [name for name, held in rows.items() if held], wanted)
    table = np.array(rows[name]).reshape(-1, 8)
    times = Times(path)
    for index in table[:, 0].astype(int):
        times.add(*epochs[index], settings.scale or scale or "GPS")
    epoch, seconds = times.resolve()
    positions, velocities = table[:, 2:5] * KM, table[:, 5:]
    velocities = velocities * _velocity_unit(seconds, positions, velocities)
    return Positions(
        epoch,
        seconds,
        positions,
        frame=settings.frame or frame,
        velocities=None if np.isnan(velocities).all() else velocities,
        segment=np.cumsum(table[:, 1]),
        name=name,
        center="EARTH",
    )
