"""Writing an orbit as a CCSDS Orbit Ephemeris Message, or as CSV. Both hold km and km/s in rising time."""

import datetime
import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.bodies import EARTH
from chebgrav.orbits.time import Duration, Epoch, Floats
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.output_files import Kind, format_suffix, write_lines
from chebgrav.text import PathLike, one_line

OEM = Kind("an OEM", rb"\s*CCSDS_OEM_VERS")
ORBIT_CSV = Kind(
    "a CSV file of an orbit from chebgrav", rb"time_\w+,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,seconds\r?\n"
)
MOST_ROWS = 50_000_000
_BATCH = 20_000  # rows held at a time
_LINE_LIMIT = 254  # characters, in the standard
_NUMBERS = ["{:.9f}"] * 3 + ["{:.12f}"] * 3


def orbit_kind(path: PathLike) -> Kind:
    """The kind of orbit file that a name asks for."""
    return ORBIT_CSV if format_suffix(path) == ".csv" else OEM


def _checked_step(step: Duration) -> float:
    return checks.number("the time between rows", step, 1e-3, unit="s")


def row_count(duration: float, step: float) -> int:
    """How many rows lie `step` seconds apart from the start, with one more at the end."""
    # A row just before the last would spoil a reader's interpolation.
    count = max(math.ceil(abs(duration) / step - 1e-3), abs(duration) > 1e-9) + 1
    if count > MOST_ROWS:
        raise ChebgravError(f"a row every {step:g} s makes {count:,} rows; the limit is {MOST_ROWS:,}")
    return count


def _times(orbit: Trajectory, step: float, rows: Floats) -> Floats:
    """The seconds of some rows, which are numbered in rising time."""
    last = row_count(orbit.duration, step) - 1
    from_start = rows if orbit.duration >= 0 else last - rows
    return np.where(from_start == last, orbit.duration, math.copysign(step, orbit.duration) * from_start)


def _digits(orbit: Trajectory, step: float, scale: str) -> int:
    """Microseconds where they are exact. An orbit moves by millimetres in one."""
    stamps = orbit.start.epoch.stamps([0.0, math.copysign(step, orbit.duration), orbit.duration], scale, 9)
    return 6 if all(stamp.endswith("000") for stamp in stamps) else 9


def _rows(orbit: Trajectory, step: float, scale: str, layout: str) -> Iterator[str]:
    """Each row as `layout` formats its time, six numbers and seconds from the start."""
    count, digits = row_count(orbit.duration, step), _digits(orbit, step, scale)
    for first in range(0, count, _BATCH):
        seconds = _times(orbit, step, np.arange(first, min(first + _BATCH, count), dtype=float))
        stamps = orbit.start.epoch.stamps(seconds, scale, digits)
        yield from map(
            layout.format, stamps, *(orbit.vectors(seconds).T / 1e3).tolist(), (seconds + 0).tolist()
        )


def write_oem(
    path: PathLike,
    orbit: Trajectory,
    step: Duration = 60.0,
    name: str = "SATELLITE",
    object_id: str = "UNKNOWN",
    scale: str | None = None,
    comments: Iterable[str] = (),
    *,
    force: bool = False,
) -> None:
    """Write an orbit as a CCSDS Orbit Ephemeris Message, version 2.0.

    path: the file, which is packed if it is named .gz, .bz2 or .xz.
    orbit: from `propagate`.
    step: the seconds between rows.
    scale: the time scale, such as "TAI". By default, that of the start.
    name, object_id: the spacecraft's name and its designator, for the header.
    comments: lines of text for the header.
    force: replace a file at `path` even if it is of another kind.
    """
    step = _checked_step(step)
    count, scale = row_count(orbit.duration, step), Epoch(orbit.start.epoch, scale).scale
    first, last = orbit.start.epoch.stamps(sorted([0, orbit.duration]), scale, _digits(orbit, step, scale))
    body = orbit.forces.body
    header = [
        "CCSDS_OEM_VERS = 2.0",
        *(f"COMMENT {one_line(line)}" for line in ([comments] if isinstance(comments, str) else comments)),
        f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = CHEBGRAV",
        "",
        "META_START",
        f"OBJECT_NAME = {one_line(name) or 'SATELLITE'}",
        f"OBJECT_ID = {one_line(object_id) or 'UNKNOWN'}",
        f"CENTER_NAME = {body.name.upper()}",
        f"REF_FRAME = {'GCRF' if body.naif == EARTH.naif else 'ICRF'}",
        f"TIME_SYSTEM = {scale}",
        f"START_TIME = {first}",
        f"STOP_TIME = {last}",
        *(["INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {min(9, count - 1)}"] if count > 1 else []),
        "META_STOP",
        "",
    ]
    rows = _rows(orbit, step, scale, " ".join(["{}", *_NUMBERS]))
    write_lines(path, chain((line[:_LINE_LIMIT] for line in header), rows), OEM, force, count)


def write_csv(
    path: PathLike, orbit: Trajectory, step: Duration = 60.0, scale: str | None = None, *, force: bool = False
) -> None:
    """Write an orbit as CSV: the time, the state in km and km/s, and the seconds from the start.

    path: the file, which is packed if it is named .gz, .bz2 or .xz.
    orbit: from `propagate`.
    step: the seconds between rows.
    scale: the time scale, such as "TAI". By default, that of the start.
    force: replace a file at `path` even if it is of another kind.
    """
    step, scale = _checked_step(step), Epoch(orbit.start.epoch, scale).scale
    header = f"time_{scale.lower()},x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,seconds"
    rows = _rows(orbit, step, scale, ",".join(["{}", *_NUMBERS, "{:.15g}"]))
    write_lines(path, chain([header], rows), ORBIT_CSV, force, row_count(orbit.duration, step))
