"""The force file: the high terms of the field along an orbit, kept to be replayed on a nearby one."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Field, Floats, traits
from chebgrav.fitting.force_file.replay import POSITION, TIME, VALUES, WIDTH, Replay, low_part
from chebgrav.orbits.force_model import Forces, with_static_gravity
from chebgrav.orbits.forces.varying_field import VaryingField
from chebgrav.orbits.forces.varying_gravity import Summed
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.time import Epoch
from chebgrav.python_field import as_compiled
from chebgrav.text import PathLike

KIND = "force file"
VERSION = 1
MAX_POINTS = 2_000_000  # in each direction; later points are evaluated in full every time

_DIRECTIONS = ("forward", "backward")
_POINTS_PER_SECOND = 4  # room for an adaptive run of unknown length; untouched pages cost nothing
_LEAST_CAPACITY = 100_000
_PROBES = 4
_TOLERANCE = 500.0  # m, around the Earth
_EARTH_RADIUS = 6378e3  # m
_UNKNOWN = "unknown"


class Plan(NamedTuple):
    """The steps of an adaptive run, and the positions at their ends, for which they were chosen."""

    steps: Floats
    positions: Floats


@dataclass
class Track:
    """What is kept for one direction of time."""

    made_for: dict[str, str]
    records: Floats
    plan: Plan | None = None


def _purpose(forces: Forces, epoch: Epoch, integrator: Integrator) -> dict[str, str]:
    step = f"step {integrator.step!r}" if integrator.step else f"adaptive {integrator.tolerance!r}"
    field, varying = as_compiled(forces.field).fingerprint, Summed.of(forces.acting, forces.environment)
    return {
        "field": (field or _UNKNOWN) + (f" varying {varying.fingerprint(epoch)}" if varying.parts else ""),
        "frame": forces.body.fingerprint,
        "epoch": f"{epoch.day} {epoch.second!r}",
        "step": step,
    }


def _filled(records: Floats) -> NDArray[np.intp]:
    return np.flatnonzero(records[:, POSITION:VALUES].any(axis=1))


class ForceFile:
    """Keeps the field's terms above degree `split`, and those that vary with time, at every point of a fit.

    A later iteration, or a later fit, that comes near a point replays them, corrected by their gradient, and
    evaluates only the low terms. What was made for another field, frame, epoch, step or direction is never
    replayed; `discarded` names what differed. The method is that of Smith and Lyubomirsky, "Techniques for
    Increasing the Efficiency of Earth Gravity Calculations for Precision Orbit Determination".

    tolerance: the distance in metres from a stored point within which it is replayed.
    split: the highest degree that is always evaluated.
    """

    def __init__(self, tolerance: float = _TOLERANCE, split: int = 4) -> None:
        self._tolerance = checks.number("the force file's tolerance", tolerance, 0, 1e9, "m")
        self._split = checks.integer("the force file's split degree", split, 0, 100_000)
        self.hits = 0  # points replayed, over this object's life
        self.updates = 0  # points at which the whole field was evaluated
        self.discarded: str | None = None
        self._tracks: dict[str, Track] = {}
        self._lock = threading.RLock()

    @classmethod
    def for_field(cls, field: Field) -> "ForceFile":
        """An empty force file whose tolerance suits the size of the body, as `chebgrav fit` chooses it.

        field: the gravity field of the fit. The tolerance is 500 m around the Earth or a larger body, and the
            same fraction of the field's radius, rounded to one digit, around a smaller one.
        """
        radius = traits(field).radius or math.inf
        return cls(min(_TOLERANCE, float(f"{_TOLERANCE * radius / _EARTH_RADIUS:.1g}")))

    @property
    def tolerance(self) -> float:
        return self._tolerance

    @property
    def split(self) -> int:
        return self._split

    @property
    def points(self) -> int:
        """How many integration points are kept."""
        return sum(len(_filled(track.records)) for track in self._tracks.values())

    def __repr__(self) -> str:
        return (
            f"<ForceFile: {self.points:,} points above degree {self.split}, tolerance {self.tolerance:g} m, "
            f"{self.hits:,} hits, {self.updates:,} updates>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _agrees(self, forces: Forces, epoch: Epoch, records: Floats) -> bool:
        """Whether a field that has no fingerprint still gives the recorded values."""
        filled = _filled(records)
        sample = records[filled[np.linspace(0, len(filled) - 1, min(_PROBES, len(filled))).astype(int)]]
        points, varying = sample[:, POSITION:VALUES], Summed.of(forces.acting, forces.environment)
        whole = as_compiled(forces.field).acceleration(points)
        for row, record in enumerate(sample if varying.parts else ()):
            whole[row] += VaryingField(varying, epoch + record[TIME]).acceleration(points[row])
        high = whole - low_part(forces.field, self.split).acceleration(points)
        self.updates += len(points)
        return bool(
            np.all(np.abs(high - sample[:, VALUES + 1 : VALUES + 4]) <= 1e-14 * np.abs(whole).max(initial=0))
        )

    def _track(self, forces: Forces, epoch: Epoch, duration: float, integrator: Integrator) -> Track:
        """What serves this run: the track that was kept if it was made for the same, or else a new one."""
        direction, purpose = _DIRECTIONS[duration < 0], _purpose(forces, epoch, integrator)
        with self._lock:
            if track := self._tracks.get(direction):
                changed = [name for name in purpose if purpose[name] != track.made_for[name]]
                if not changed and purpose["field"].startswith(_UNKNOWN):
                    changed = [] if self._agrees(forces, epoch, track.records) else ["field"]
                if not changed:
                    return track
                self.discarded = " and ".join(changed)
            track = self._tracks[direction] = Track(purpose, np.zeros((0, WIDTH)))
        return track

    @contextmanager
    def _replaying(
        self, track: Track, forces: Forces, epoch: Epoch, duration: float, points: int | None, share: float
    ) -> Iterator[Forces]:
        """The forces for one run over `track`, with at most `points` keys and a `share` of the tolerance."""
        capacity = min(points or _LEAST_CAPACITY + math.ceil(_POINTS_PER_SECOND * abs(duration)), MAX_POINTS)
        with self._lock:
            if (kept := len(track.records)) < capacity:
                records = np.zeros((capacity, WIDTH))
                records[:kept] = track.records
                track.records = records
            replay = Replay(forces, epoch, self.split, track.records, share * self.tolerance)
            try:
                yield with_static_gravity(forces, replay)
            finally:
                hits, updates, keys = replay.counts()
                self.hits, self.updates = self.hits + hits, self.updates + updates
                if points is None:
                    track.records = track.records[: max(kept, keys)].copy()

    def save(self, path: PathLike, force: bool = False) -> None:
        """Write a zarr store: a folder, or a file named .zip. An earlier force file there is replaced.

        path: where to write it.
        force: also replace another kind of chebgrav store, such as a table or its unfinished build.
        """
        from chebgrav.store.writer import save_store

        with self._lock:
            arrays = {name: track.records for name, track in self._tracks.items()}
            for name, track in self._tracks.items():
                if track.plan:
                    arrays[f"{name}_steps"] = np.column_stack(track.plan)
            attributes = {
                "tolerance": self.tolerance,
                "split": self.split,
                "tracks": {name: track.made_for for name, track in self._tracks.items()},
            }
            save_store(path, KIND, VERSION, attributes, arrays, force, replaces=KIND)

    @classmethod
    def open(cls, path: PathLike, tolerance: float | None = None) -> "ForceFile":
        """Read a saved force file.

        path: a store that `save` wrote.
        tolerance: metres, in place of the tolerance that it was saved with.
        """
        from chebgrav.store.reader import open_store

        store = open_store(path, KIND, VERSION)
        arrays = {name: store.read(name) for name in store.names}
        with store.interpreting():
            saved = cls(store.attributes["tolerance"], store.attributes["split"])
            for name, made_for in dict(store.attributes["tracks"]).items():
                checks.choice("a direction", name, _DIRECTIONS)
                purpose = {key: str(made_for[key]) for key in ("field", "frame", "epoch", "step")}
                track = saved._tracks[name] = Track(purpose, _table(arrays[name], WIDTH))
                if f"{name}_steps" in arrays:
                    plan = _table(arrays[f"{name}_steps"], 4)
                    track.plan = Plan(np.asarray(Integrator(steps=plan[:, 0]).steps), plan[:, 1:])
        if tolerance is not None:
            saved._tolerance = cls(tolerance).tolerance
        return saved


def _table(array: Floats, width: int) -> Floats:
    if array.ndim != 2 or array.shape[1] != width or not np.isfinite(array).all():
        raise ChebgravError(f"expected rows of {width} finite numbers; got the shape {array.shape}")
    return np.array(array, np.float64, order="C")
