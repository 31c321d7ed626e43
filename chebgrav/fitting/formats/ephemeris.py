"""What the readers of positions share: one satellite's rows, gathered from the sections of a file."""

import re
from array import array
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.fitting.formats.common import Settings, choose_satellite, is_wanted
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.row_times import NoObservationsError, check_count
from chebgrav.orbits.bodies import BODIES
from chebgrav.orbits.element_frames import FIXED
from chebgrav.orbits.frames import OF_DATE, frame_name, to_gcrf
from chebgrav.orbits.time import Epoch
from chebgrav.text import PathLike

UNNAMED = "SATELLITE"
SAME_TIME = 1e-6  # s

_NO_JUMP = np.repeat([1e-2, 1e-5], 3)  # m and m/s
_CHUNK = 20_000  # rows that are rotated at a time
_CENTERS = {"LUNA": "MOON"} | {str(body.naif): name.upper() for name, body in BODIES.items()}
# Mercury and Venus have no moons, and those of Mars keep it within 0.21 m of its system's barycentre.
_AT_THE_PLANET = re.compile(r"(MERCURY|VENUS|MARS)[ _]BARYCENT(?:ER|RE)")


def center_name(label: str) -> str:
    """The central body that a file's label means, in capitals."""
    name = " ".join(label.upper().split())
    return found[1] if (found := _AT_THE_PLANET.fullmatch(name)) else _CENTERS.get(name, name)


def fixed_frame(center: str) -> str:
    """The frame that a file means when it says only that it rotates with its central body."""
    if center == "MOON":
        warn(
            "the Moon-fixed frame is taken as the fit's own: mean-Earth without --pck, and principal-axis "
            "with it. They are some 800 m apart. Give --frame FIXED to confirm that"
        )
    return "ITRF" if center == "EARTH" else FIXED


class States:
    """Collects positions, with or without velocities, as an array (n, 6)."""

    def __init__(self) -> None:
        self._values = array("d")

    def extend(self, rows: Floats) -> None:
        whole = np.full((len(rows), 6), np.nan)
        whole[:, : rows.shape[1]] = rows
        self._values.frombytes(whole.tobytes())

    def table(self) -> Floats:
        return np.frombuffer(self._values).reshape(-1, 6)


class Section(NamedTuple):
    """Rows that share a frame."""

    epoch: Epoch
    seconds: Floats
    states: Floats  # (n, 6) in m and m/s, with nan for an absent velocity
    frame: str
    center: str | None
    jumps: NDArray[np.bool_] | None = None  # the rows at which the orbit may jump; or else where time stands
    frame_epoch: Epoch | None = None  # the date at which an equator and equinox of date are held


def _rotate_to_gcrf(section: Section) -> Section:
    """The section in the GCRF. Its states are changed in place."""
    for start in range(0, len(section.seconds), _CHUNK):
        states, seconds = section.states[start : start + _CHUNK], section.seconds[start : start + _CHUNK]
        when = (section.frame_epoch, np.zeros(())) if section.frame_epoch else (section.epoch, seconds)
        absent = np.isnan(states[:, 3])
        states[:, :3], states[:, 3:] = to_gcrf(
            section.frame, *when, states[:, :3], np.nan_to_num(states[:, 3:])
        )
        states[absent, 3:] = np.nan
    return section._replace(frame="GCRF", frame_epoch=None)


def _repeated_times(seconds: Floats) -> NDArray[np.bool_]:
    """The rows whose time is that of the row before, or runs against the direction of the others."""
    steps = np.diff(seconds)
    return np.append(False, steps * (1 if 2 * np.sum(steps >= 0) >= len(steps) else -1) <= SAME_TIME)


class Ephemeris:
    """Collects the sections of the satellite that the user means."""

    def __init__(self, path: PathLike, settings: Settings) -> None:
        self._path, self._wanted = path, settings.satellite
        self._held: dict[str, None] = {}
        self._sections: list[Section] = []
        self._count = 0

    def wants(self, name: str | None) -> bool:
        """Whether a satellite of the file is to be read. One without a name always is."""
        return is_wanted(name or self._wanted or UNNAMED, self._held, self._wanted)

    def add(self, section: Section) -> None:
        if not len(section.seconds):
            return
        self._count += len(section.seconds)
        check_count(self._path, self._count)
        if section.frame_epoch and frame_name(section.frame, quiet=True) in OF_DATE:
            section = _rotate_to_gcrf(section)
        jumps = _repeated_times(section.seconds) if section.jumps is None else section.jumps
        self._sections.append(section._replace(jumps=jumps, frame_epoch=None))

    def positions(self) -> Positions:
        """All the sections as one set. If their frames differ, it is in the GCRF."""
        name, sections = choose_satellite(self._path, self._held, self._wanted), self._sections
        if not sections:
            raise NoObservationsError(f"{self._path} holds no observations that it marks as usable")
        if len(centers := {str(section.center) for section in sections}) > 1:
            raise ChebgravError(f"{self._path} changes its central body: {', '.join(sorted(centers))}")
        if len({section.frame for section in sections}) > 1:
            sections[:] = map(_rotate_to_gcrf, sections)
        epoch, frame, center = sections[0].epoch, sections[0].frame, sections[0].center
        seconds = np.concatenate([section.seconds + (section.epoch - epoch) for section in sections])
        states = np.concatenate([section.states for section in sections])
        jumps = np.concatenate([np.asarray(section.jumps) for section in sections])
        sections.clear()

        # A row that only repeats the one before it is the same orbit going on.
        rows = np.flatnonzero(jumps[1:]) + 1
        moved = (np.abs(states[rows] - states[rows - 1]) > _NO_JUMP).any(axis=1)
        if len(repeats := rows[~moved & (np.abs(seconds[rows] - seconds[rows - 1]) <= SAME_TIME)]):
            seconds, states, jumps = (
                np.delete(column, repeats, axis=0) for column in (seconds, states, jumps)
            )
        first = float(seconds.min())
        return Positions(
            epoch + first,
            seconds - first,
            states[:, :3],
            frame=frame,
            velocities=None if np.isnan(states[:, 3]).all() else states[:, 3:],
            segment=np.cumsum(jumps) - jumps[0],
            name=name,
            center=center,
        )
