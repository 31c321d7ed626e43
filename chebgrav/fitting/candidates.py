"""Rough states from which the first guess may start: the data's own velocities, and conics through pairs."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.field import Floats
from chebgrav.fitting.force_file.replay import model_of
from chebgrav.fitting.lambert import Centre, velocities_between
from chebgrav.fitting.measurements.positions import Positions, inertial_states
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.ephemeris import Ephemeris
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.state import LIGHT_SPEED, State
from chebgrav.orbits.time import Epoch

_SAMPLE = 500  # rows of a long set that are spaced evenly, and as many that crowd towards its start
_BEST_ANGLE = 0.5  # radians between two positions
_WIDEST_ANGLE = 2.0  # of a circular orbit; beyond this an eccentric one may have gone half way round
_VELOCITIES, _NEAR_PAIRS, _FAR_PAIRS = 2, 3, 6  # how many of each to try
_STRIDES = (1, 2, 3, 5, 8)  # between the rows of a far pair


class Candidates(NamedTuple):
    """The states at one row that are worth comparing, and the seconds over which they should hold."""

    row: int
    states: list[State]
    reach: float


class Sample:
    """Enough of some positions for a first guess, inertial and timed from `epoch`.

    Each row has a centre: the body whose gravity gradient is the strongest there. That is the Moon for a
    lunar orbiter that is seen from the Earth. `scale` is the distance from it, and `radian` is the time in
    which a circular orbit there advances by that angle.
    """

    def __init__(self, data: Positions, forces: Forces, epoch: Epoch) -> None:
        if len(data) > 2 * _SAMPLE:
            rows = [spaced(1, len(data), _SAMPLE) for spaced in (np.linspace, np.geomspace)]
            data = data[np.unique(np.round(rows)).astype(int) - 1]
        self._given, self._forces, self.epoch, self.segment = data, forces, epoch, data.segment
        self.seconds, self.positions, _ = inertial_states(replace(data, velocities=None), forces.body, epoch)
        distances = np.linalg.norm(self.positions, axis=1)
        self._bodies = [forces.body, *self._rivals(distances.max())]
        gms = np.array([forces.field.gm, *(body.gm for body in self._bodies[1:])])
        self._relative = np.array([self.positions - self._place(body, self.seconds) for body in self._bodies])
        scales = np.linalg.norm(self._relative, axis=2).clip(min=1e-3)
        radians = np.sqrt(scales**3 / gms[:, None])
        self._centres, self.radian = radians.argmin(axis=0), radians.min(axis=0)
        self.scale = scales[self._centres, np.arange(len(data))]

    def _place(self, body: Body, seconds: Floats) -> Floats:
        if body is self._forces.body:
            return np.zeros((len(seconds), 3))
        return Ephemeris(self._forces.body, self.epoch, seconds, self._forces.ephemeris).position(body)

    def _rivals(self, farthest: float) -> Iterator[Body]:
        """The third bodies that could be the centre of an orbit which stays within this distance."""
        for body in self._forces.environment.third_bodies:
            apart = math.hypot(*self._place(body, self.seconds[:1])[0])
            if farthest * (1 + ((body.gm or 0.0) / self._forces.field.gm) ** (1 / 3)) > apart / 2:
                yield body

    def _centre(self, row: int) -> Centre:
        body, field = self._bodies[self._centres[row]], self._forces.field
        if body is not self._forces.body:
            return Centre(body.gm or 0.0, body.polar_radius)
        model = model_of(field)
        oblateness = -math.sqrt(5) * model.c[2, 0] * model.radius**2 if model and model.degree > 1 else 0.0
        pole = body.rotation(self.epoch, self.seconds[row])[2]
        around = self._forces.environment
        return Centre(field.gm, around.inner_radius if around.shape else around.radius, oblateness, pole)

    def _state(self, row: int, velocity: Floats) -> State:
        return State(self.epoch + float(self.seconds[row]), self.positions[row], velocity)

    def _through(self, row: int, other: int, most: int | None = None) -> Candidates:
        """The `most` direct conics from one row to a later one."""
        first, second = self._relative[self._centres[row], [row, other]]
        gap = float(self.seconds[other] - self.seconds[row])
        before, after = self._place(self._bodies[self._centres[row]], self.seconds[row] + np.array([-1, 1]))
        found = (
            islice(velocities_between(first, second, gap, self._centre(row)), most) if second.any() else ()
        )
        velocities = [velocity + (after - before) / 2 for velocity in found]
        return Candidates(row, [self._state(row, v) for v in velocities if v @ v < LIGHT_SPEED**2], gap)

    def _own_velocities(self) -> Iterator[Candidates]:
        if (velocities := self._given.velocities) is not None:
            for row in np.flatnonzero(np.isfinite(velocities).all(axis=1))[:_VELOCITIES].tolist():
                velocity = np.ravel(
                    np.asarray(inertial_states(self._given[row], self._forces.body, self.epoch)[2])
                )
                if velocity @ velocity < LIGHT_SPEED**2:
                    yield Candidates(row, [self._state(row, velocity)], _BEST_ANGLE * self.radian[row])

    def _near_pairs(self) -> Iterator[tuple[int, int]]:
        """Rows about _BEST_ANGLE apart. No row serves twice, so an outlier spoils only one pair."""
        taken: set[int] = set()
        for row in range(len(self.seconds) - 1):
            gaps = (self.seconds - self.seconds[row]) / self.radian[row]
            later = np.flatnonzero((gaps > 0) & (gaps <= _WIDEST_ANGLE) & (self.segment == self.segment[row]))
            if row not in taken and len(later := np.setdiff1d(later, list(taken), assume_unique=True)):
                path = self._relative[self._centres[row]]
                moved = np.linalg.norm(path[later] - path[row], axis=1) / self.scale[row]
                angles = np.maximum(gaps[later], moved)
                other = int(later[np.abs(np.log(angles / _BEST_ANGLE)).argmin()])
                taken.add(other)
                yield row, other

    def _far_pairs(self) -> list[tuple[int, int]]:
        """Rows few revolutions apart that are not in line with the centre, and so fix the orbit's plane."""
        angles = np.cumsum(np.diff(self.seconds, prepend=self.seconds[0]) / self.radian)
        rows: NDArray[np.intp] = np.unique(angles // _BEST_ANGLE, return_index=True)[1]
        ranked = []
        for stride in _STRIDES:
            first, second = rows[:-stride], rows[stride:]
            a, b = (self._relative[self._centres[first], each] for each in (first, second))
            sines = np.linalg.norm(np.cross(a, b), axis=1) / (self.scale[first] * self.scale[second])
            merits = sines.clip(max=1) / (math.tau + angles[second] - angles[first])
            merits[self.segment[first] != self.segment[second]] = 0
            ranked += [(-merits[at], int(first[at]), int(second[at])) for at in np.argsort(-merits)[:2]]
        return [(first, second) for merit, first, second in sorted(ranked)[:_FAR_PAIRS] if merit]

    def is_in_line(self, angle: float = _BEST_ANGLE) -> bool:
        """Whether the rows are far apart in time, lack velocities, and lie within `angle` of one diameter."""
        if self._given.velocities is not None and np.isfinite(self._given.velocities).any():
            return False
        directions = self._relative[self._centres, np.arange(len(self.scale))] / self.scale[:, None]
        is_near = np.abs(directions @ directions[len(directions) // 2]) > math.cos(angle)
        return bool(
            is_near.all() and np.diff(np.unique(self.seconds)).min(initial=math.inf) > self.radian.min()
        )

    def candidates(self) -> Iterator[Candidates]:
        """Groups of rough states, those that are most often right first."""
        yield from self._own_velocities()
        for row, other in islice(self._near_pairs(), _NEAR_PAIRS):
            yield self._through(row, other, 1)
        for row, other in self._far_pairs():
            yield self._through(row, other)
