"""Writing an orbit as a CCSDS Orbit Ephemeris Message, or as CSV. Both hold km and km/s in rising time."""

import datetime
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.bodies import EARTH
from chebgrav.orbits.columns import GROUPS, Group, groups_named
from chebgrav.orbits.time import Duration, Epoch, Floats
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.output_files import Kind, format_suffix, write_lines
from chebgrav.text import PathLike, one_line

OEM = Kind("an OEM", rb"\s*CCSDS_OEM_VERS")
STATE_HEADINGS = "x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,seconds"
_MORE_HEADINGS = "|".join(heading for group in GROUPS.values() for heading in group.formats)
ORBIT_CSV = Kind(
    "a CSV file of an orbit from chebgrav", rf"time_\w+,{STATE_HEADINGS}(,({_MORE_HEADINGS}))*\r?\n".encode()
)
_DEGREE = 9  # of the interpolation that an OEM asks for
_SHORTEST_STEP = 1e-3
MOST_ROWS = 50_000_000
_BATCH = 20_000  # rows held at a time
_LINE_LIMIT = 254  # characters, in the standard
_NUMBERS = ["{:.9f}"] * 3 + ["{:.12f}"] * 3

Covariance = Callable[[Floats], Floats]  # of the state, (n, 6, 6), at some seconds


def orbit_kind(path: PathLike) -> Kind:
    """The kind of orbit file that a name asks for."""
    return ORBIT_CSV if format_suffix(path) == ".csv" else OEM


def _within_limit(count: int, step: float) -> int:
    if count > MOST_ROWS:
        raise ChebgravError(f"a row every {step:g} s makes {count:,} rows; the limit is {MOST_ROWS:,}")
    return count


def row_count(duration: float, step: float) -> int:
    """How many rows lie `step` seconds apart from the start, with one more at the end."""
    # A row just before the last would spoil a reader's interpolation.
    return _within_limit(max(math.ceil(abs(duration) / step - 1e-3), abs(duration) > 1e-9) + 1, step)


class Rows:
    """The rows of an orbit's file: both ends of a span, and the times a whole number of steps from an origin.

    span: the first and the last seconds, and then the first is the origin. By default it is the orbit's own
        span, and the origin is its start.
    """

    def __init__(
        self, orbit: Trajectory, step: Duration, scale: str | None, span: tuple[float, float] | None = None
    ) -> None:
        if not isinstance(orbit, Trajectory):
            hint = "; write each of a list to its own file" if isinstance(orbit, list | tuple) else ""
            raise ChebgravError(
                f"the orbit must be one Trajectory, from propagate or a fit's .orbit; got a "
                f"{type(orbit).__name__}{hint}"
            )
        self.orbit, self.epoch = orbit, Epoch(orbit.start.epoch, scale)
        self._step = checks.number("the time between rows", step, _SHORTEST_STEP, unit="s")
        self.span, self._origin = span or orbit.span, span[0] if span else 0.0
        self._first = self.span[0]
        self._before, after = (row_count(end - self._origin, self._step) - 1 for end in self.span)
        self.count = _within_limit(self._before + 1 + after, self._step)
        # Microseconds serve where they are exact. An orbit moves by millimetres in one.
        stamps = self.epoch.stamps([*self.span, self._origin, self._origin + self._step], digits=9)
        self.digits = 6 if all(stamp.endswith("000") for stamp in stamps) else 9

    def _batches(self) -> Iterator[tuple[Floats, list[str]]]:
        """The seconds and the written times of the rows."""
        for first in range(0, self.count, _BATCH):
            rows = np.arange(first, min(first + _BATCH, self.count))
            seconds = self._origin + self._step * (rows - self._before)
            seconds[rows == 0], seconds[rows == self.count - 1] = self._first, self.span[1]
            yield seconds, self.epoch.stamps(seconds, digits=self.digits)

    def _covariances(self, covariance: Covariance) -> Iterator[str]:
        """The lower triangle for each row, in km and km/s, and in the frame of the rows."""
        yield from ("", "COVARIANCE_START")
        for seconds, stamps in self._batches():
            for stamp, matrix in zip(stamps, (covariance(seconds) / 1e6).tolist(), strict=True):
                yield f"EPOCH = {stamp}"
                yield from (
                    " ".join(map("{:.15e}".format, row[:count])) for count, row in enumerate(matrix, 1)
                )
        yield "COVARIANCE_STOP"

    def lines(self, layout: str, groups: Sequence[Group] = ()) -> Iterator[str]:
        """Each row as `layout` formats its time, six numbers, seconds from the start, and `groups`."""
        for seconds, stamps in self._batches():
            states = self.orbit.vectors(seconds)
            more = (column.tolist() for group in groups for column in group.values(self.orbit, seconds))
            yield from map(layout.format, stamps, *(states.T / 1e3).tolist(), (seconds + 0).tolist(), *more)

    def _segments(self) -> list["Rows"]:
        """The rows of each arc. One of few steps gets shorter ones, so that it can be interpolated."""
        if not self.orbit.burns:
            return [self]
        segments = []
        for first, last in np.clip(self.orbit.arcs, *self.span).tolist():
            if first == last:
                continue
            step = max(min(self._step, (last - first) / _DEGREE), _SHORTEST_STEP)
            segments.append(rows := Rows(self.orbit, step, self.epoch.scale, (first, last)))
            rows._first = math.nextafter(first, last)  # which gives the state after an impulse
        return segments or [self]

    def _segment(self, name: str, object_id: str, covariance: Covariance | None) -> Iterator[str]:
        first, last = self.epoch.stamps(self.span, digits=self.digits)
        body, degree = self.orbit.forces.body, min(_DEGREE, self.count - 1)
        metadata = [
            "",
            "META_START",
            f"OBJECT_NAME = {one_line(name) or 'SATELLITE'}",
            f"OBJECT_ID = {one_line(object_id) or 'UNKNOWN'}",
            f"CENTER_NAME = {one_line(body.name).upper()}",
            f"REF_FRAME = {'GCRF' if body.naif == EARTH.naif else 'ICRF'}",
            f"TIME_SYSTEM = {self.epoch.scale}",
            f"START_TIME = {first}",
            f"STOP_TIME = {last}",
            *(["INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {degree}"] if degree else []),
            "META_STOP",
            "",
        ]
        yield from (line[:_LINE_LIMIT] for line in metadata)
        yield from self.lines(" ".join(["{}", *_NUMBERS]))
        yield from self._covariances(covariance) if covariance else ()

    def write_oem(
        self,
        path: PathLike,
        name: str,
        object_id: str,
        comments: Iterable[str],
        force: bool,
        covariance: Covariance | None = None,
    ) -> None:
        header = [
            "CCSDS_OEM_VERS = 2.0",
            *(
                f"COMMENT {one_line(line)}"[:_LINE_LIMIT]
                for line in ([comments] if isinstance(comments, str) else comments)
            ),
            f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
            "ORIGINATOR = CHEBGRAV",
        ]
        segments = chain.from_iterable(
            rows._segment(name, object_id, covariance) for rows in self._segments()
        )
        write_lines(path, chain(header, segments), OEM, force, self.count * (8 if covariance else 1))

    def write_csv(self, path: PathLike, force: bool, columns: Iterable[str] = ()) -> None:
        groups = groups_named(columns)
        formats = {heading: text for group in groups for heading, text in group.formats.items()}
        header = ",".join([f"time_{self.epoch.scale.lower()},{STATE_HEADINGS}", *formats])
        lines = self.lines(",".join(["{}", *_NUMBERS, "{:.15g}", *formats.values()]), groups)
        write_lines(path, chain([header], lines), ORBIT_CSV, force, self.count)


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
    """Write an orbit as a CCSDS Orbit Ephemeris Message, version 2.0, with a segment for each of its `arcs`.

    path: the file, which is packed if it is named .gz, .bz2 or .xz.
    orbit: from `propagate`, or the `orbit` of a fit.
    step: the seconds between rows.
    scale: the time scale, such as "TAI". By default, that of the start.
    name, object_id: the spacecraft's name and its designator, for the header.
    comments: lines of text for the header.
    force: replace a file at `path` even if it is of another kind.
    """
    Rows(orbit, step, scale).write_oem(path, name, object_id, comments, force)


def write_csv(
    path: PathLike,
    orbit: Trajectory,
    step: Duration = 60.0,
    scale: str | None = None,
    *,
    columns: Iterable[str] = (),
    force: bool = False,
) -> None:
    """Write an orbit as CSV: the time, the state in km and km/s, and the seconds from the start.

    path: the file, which is packed if it is named .gz, .bz2 or .xz.
    orbit: from `propagate`, or the `orbit` of a fit.
    step: the seconds between rows.
    scale: the time scale, such as "TAI". By default, that of the start.
    columns: more of them, by group: "elements", "altitude", "ground_track", "fixed" and "mass".
    force: replace a file at `path` even if it is of another kind.
    """
    Rows(orbit, step, scale).write_csv(path, force, columns)
