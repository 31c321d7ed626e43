"""A starting state from positions alone.

Each rough state from candidates.py is fitted to ever longer arcs, so that every fit starts where the problem
is nearly linear. The first that matches a revolution of the positions, or else the best, is carried on over
the rest of them. These fits use only the field's lower degrees.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Floats
from chebgrav.fitting.candidates import Candidates, Sample
from chebgrav.fitting.force_file.replay import low_part, model_of
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.orbit_plane import move_as_body_fixed
from chebgrav.fitting.measurements.positions import Positions
from chebgrav.fitting.measurements.stack import OrbitMeasurements
from chebgrav.fitting.solver.least_squares import solve
from chebgrav.fitting.solver.linear import Editing
from chebgrav.fitting.solver.problem import ForceParameters, ObservedArc, Problem
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.force_model import Forces, with_static_gravity
from chebgrav.orbits.integrators.selection import Integrator, choose_integrator
from chebgrav.orbits.propagation import propagate
from chebgrav.orbits.state import COMPONENTS, State
from chebgrav.orbits.time import Epoch

_DEGREE = 20
_GROWTH = 12  # the most by which one arc is longer than the last
_ROWS = 60  # in each arc, at most
_RANKING_ROWS, _EDITED_ROWS, _TRIAL_ROWS = 5, 6, 8  # at least
_DENSE_ROWS = 20
_TRIED = 6  # of the conics through one pair, at most
_RIVAL = 30  # times the least miss of those conics, beyond which one is not tried
_TRIAL_ANGLE = 6.0  # radians of a circular orbit
_ADAPTIVE = Integrator(tolerance=1e-11)
_SAME_ENERGY = 3e-3  # of the potential

# Distances as shares of that from the centre.
_RESOLUTION = 1e-7
_CERTAIN = 2e-5  # no other orbit is likely to come this near
_LINEAR = 0.03  # a fit can start from this far off


class _Trial(NamedTuple):
    """A state at one row, fitted to the rows within `reach` seconds."""

    misfit: float
    row: int
    state: State
    reach: float


class _Search:
    """Propagates and fits rough states over parts of a sample, and counts the field's evaluations."""

    def __init__(self, sample: Sample, forces: Forces) -> None:
        self._sample, self._forces, self.evaluations = sample, forces, 0

    def _away(self, row: int) -> Floats:
        """Each row's seconds from `row`; infinite across a jump."""
        sample = self._sample
        return np.where(
            sample.segment == sample.segment[row], abs(sample.seconds - sample.seconds[row]), np.inf
        )

    def _reach_of(self, row: int, count: int, beyond: float = -1.0) -> float:
        """The reach that takes in `count` more rows than `beyond` does, or all that there are."""
        away = np.sort(self._away(row))
        away = away[np.isfinite(away)]
        return away[min(int(np.searchsorted(away, beyond, "right")) + count, len(away)) - 1]

    def _rows(self, row: int, reach: float) -> NDArray[np.intp]:
        rows = np.flatnonzero(self._away(row) <= reach)
        return rows[np.linspace(0, len(rows) - 1, min(len(rows), _ROWS)).astype(int)]

    def _integrator(self, state: State) -> Integrator:
        """The usual one for a steady orbit, and otherwise one that is quick and only fairly accurate."""
        return Integrator() if choose_integrator(state, self._forces).step else _ADAPTIVE

    def vectors(self, state: State, seconds: Floats) -> Floats:
        """The orbit from `state` at these seconds after the sample's epoch."""
        times = seconds - (state.epoch - self._sample.epoch)
        vectors = np.tile(state.vector, (len(times), 1))
        for side in times < -1e-9, times > 1e-9:
            if side.any():
                orbit = propagate(
                    state,
                    max(times[side], key=abs),
                    self._forces,
                    integrator=self._integrator(state),
                    impact="raise",
                    progress=False,
                )
                self.evaluations += orbit.evaluations
                vectors[side] = orbit.vectors(times[side])
        return vectors

    def _misses(self, vectors: Floats, rows: NDArray[np.intp]) -> Floats:
        return (
            np.linalg.norm(vectors[:, :3] - self._sample.positions[rows], axis=1) / self._sample.scale[rows]
        )

    def _predicted(self, state: State, rows: NDArray[np.intp]) -> Floats:
        """How far the orbit passes from each of `rows`; infinite if it hits a body."""
        try:
            return self._misses(self.vectors(state, self._sample.seconds[rows]), rows)
        except ChebgravError:
            return np.full(len(rows), np.inf)

    def _fitted(self, trial: _Trial, reach: float) -> _Trial:
        sample, rows, epoch = self._sample, self._rows(trial.row, reach), trial.state.epoch
        data = Positions(epoch, sample.seconds[rows] - sample.seconds[trial.row], sample.positions[rows])
        measurements = OrbitMeasurements([data], self._forces.body, epoch)
        arc = ObservedArc(measurements, trial.state, integrator=self._integrator(trial.state))
        problem = Problem([arc], ForceParameters(self._forces), COMPONENTS)
        resolution = _RESOLUTION * sample.scale[trial.row]
        editing = Editing(10.0, 100 * resolution, *measurements.editing_groups())
        try:
            orbit = solve(
                problem,
                trial.state.vector,
                names=COMPONENTS,
                editing=editing if len(rows) >= _EDITED_ROWS else None,
                tolerance=1.0,
                resolution=resolution,
                max_iterations=12,
            ).extra.orbits[0]
        finally:
            self.evaluations += problem.counts()[2]
        misses = np.sort(self._misses(orbit.vectors(data.seconds), rows))
        return _Trial(misses[3 * len(rows) // 4], trial.row, orbit.start, reach)

    def _predicted_reach(self, trial: _Trial, goal: float) -> float:
        """How far towards `goal` the trial's orbit stays near the positions. One outlier does not end it."""
        rows = self._rows(trial.row, goal)
        rows = rows[np.argsort(away := self._away(trial.row)[rows])]
        off = np.append(self._predicted(trial.state, rows) > _LINEAR, True)
        lost = np.flatnonzero(off[:-1] & off[1:])
        return float(np.sort(away)[max(0, lost[0] - 1)]) if len(lost) else goal

    def _longer(self, trial: _Trial, goal: float) -> float:
        """The reach of the next arc on the way to `goal`."""
        least = min(goal, max(2 * trial.reach, self._reach_of(trial.row, 1, trial.reach)))
        most = goal if goal < 3 * _GROWTH * trial.reach else _GROWTH * trial.reach
        return least if most <= least else max(least, self._predicted_reach(trial, most))

    def trials(self, group: Candidates) -> Iterator[_Trial | ChebgravError]:
        """The most promising states of `group`, each fitted to about a revolution; or why it could not be."""
        row, states, reach = group
        whole = self._reach_of(row, len(self._sample.seconds))
        goal = min(
            whole, max(_TRIAL_ANGLE * self._sample.radian[row], self._reach_of(row, _TRIAL_ROWS), reach)
        )
        if len(states) > 1:
            rows = self._rows(row, max(self._reach_of(row, _RANKING_ROWS), self._reach_of(row, 1, reach)))
            misses = np.array([np.mean(self._predicted(state, rows)) for state in states])
            order = np.argsort(misses)[:_TRIED]
            states = [states[at] for at in order if misses[at] <= max(_RIVAL * misses.min(), _LINEAR)]
        for state in states:
            trial = _Trial(0.0, row, state, min(reach, goal / 2))
            try:
                while trial.reach < goal and trial.misfit < _LINEAR:
                    trial = self._fitted(trial, self._longer(trial, goal))
                yield trial
            except ChebgravError as error:
                yield error

    def is_unmistakable(self, trial: _Trial) -> bool:
        """Whether it follows so many rows around a revolution that no other orbit could do so."""
        radian = self._sample.radian[trial.row]
        seconds = self._sample.seconds[self._rows(trial.row, trial.reach)]
        if (
            trial.misfit >= _LINEAR
            or len(seconds) < _DENSE_ROWS
            or np.ptp(seconds) < 0.9 * _TRIAL_ANGLE * radian
        ):
            return False
        return bool(np.diff(seconds).max() < 0.5 * radian)

    def extended(self, trial: _Trial) -> _Trial:
        """`trial`, fitted to longer arcs until it predicts all of its segment, or no orbit fits them."""
        whole = self._reach_of(trial.row, len(self._sample.seconds))
        with suppress(ChebgravError):  # the whole fit will meet any real fault, and name it
            while trial.reach < whole and not self._is_safe(trial, whole):
                longer = self._fitted(trial, self._longer(trial, whole))
                if longer.misfit > _LINEAR:
                    break
                trial = longer
        return trial

    def _is_safe(self, trial: _Trial, whole: float) -> bool:
        """Whether the rest can be left to the whole fit. A steady orbit's error grows only in proportion."""
        if whole > 3 * _GROWTH * trial.reach:
            return False
        if trial.misfit < _CERTAIN and choose_integrator(trial.state, self._forces).step:
            return True
        return self._predicted_reach(trial, whole) == whole


def _agree(first: _Trial, second: _Trial, gm: float) -> bool:
    """Whether two trials have found one orbit, to judge by their misfits and their energies."""
    potentials = [gm / math.hypot(*trial.state.position) for trial in (first, second)]
    kinetic = (
        first.state.velocity @ first.state.velocity - second.state.velocity @ second.state.velocity
    ) / 2
    alike = abs(kinetic - potentials[0] + potentials[1]) < _SAME_ENERGY * max(potentials)
    return bool(
        alike and max(first.misfit, second.misfit) < min(_LINEAR, 2 * min(first.misfit, second.misfit))
    )


def _best_trial(search: _Search, sample: Sample, gm: float, frame: str) -> _Trial:
    """The first trial that is certain or that another confirms, or else the one with the least misfit."""
    best: _Trial | None = None
    confirmed, cause = False, "no orbit passes through two of them"
    times, is_in_line = len(np.unique(sample.seconds)), sample.is_in_line()
    certain = _RESOLUTION if sample.is_in_line(_LINEAR) else _CERTAIN  # many orbits pass near such points
    for group in sample.candidates():
        if times == 2 and len(group.states) > 1:
            raise ChebgravError(
                f"{len(group.states)} orbits pass through these two positions; "
                "give a third position or a velocity, or give a starting state"
            )
        earlier = best
        for trial in search.trials(group):
            if isinstance(trial, ChebgravError):
                cause = str(trial)
                continue
            if trial.misfit < certain or search.is_unmistakable(trial):
                return trial
            best = trial if best is None or trial.misfit < best.misfit else best
            confirmed |= earlier is not None and _agree(trial, earlier, gm) and _agree(trial, best, gm)
        if confirmed and not is_in_line:
            break
    if best and best.misfit < _LINEAR and is_in_line:
        warn(
            "the positions are nearly in line with the centre, as when they are whole or half revolutions "
            "apart, so the orbit found may not be the true one. Give velocities or a starting state"
        )
    if best:
        return best
    if times == 1:
        raise ChebgravError("too few observations: positions at one time cannot determine an orbit")
    raise ChebgravError(
        f"the first positions give no starting orbit: {cause}. Are they in {frame}, as assumed? "
        "Check their frame, times and unit, or give a starting state"
    )


def largest_positions(sets: Sequence[Observations], how_to_give: str) -> Positions:
    """The set from which to guess a start. Without one the user must give it, and the error says how."""
    if not (positions := [data for data in sets if isinstance(data, Positions)]):
        raise ChebgravError(f"observations other than positions need a starting state ({how_to_give})")
    return max(positions, key=len)


def first_guess(data: Positions, forces: Forces, epoch: Epoch) -> tuple[State, int]:
    """A state at `epoch` near the orbit through `data`, and the evaluations of the whole field it took."""
    model = model_of(forces.field)
    # A wrong candidate may leave the shell of a table, so the harmonics serve in its place.
    cheap = model is not None and (model.degree > _DEGREE or not isinstance(forces.field, Harmonics))
    if cheap:
        forces = replace(with_static_gravity(forces, low_part(forces.field, _DEGREE)), subdaily=False)
    sample = Sample(data, forces, epoch)
    typical = float(np.median(np.linalg.norm(sample.positions, axis=1)))
    if typical <= forces.environment.inner_radius:
        raise ChebgravError(
            f"the positions are about {typical:.7g} m from the centre, inside {forces.body}; check their unit"
        )
    if move_as_body_fixed(sample.seconds, sample.positions, surely=True):
        raise ChebgravError(
            f"the positions move as body-fixed ones do. Are they in {data.frame}, as assumed? "
            "Name their frame (--frame), or give a starting state"
        )
    search = _Search(sample, forces)
    trial = search.extended(_best_trial(search, sample, forces.field.gm, data.frame))
    vector = search.vectors(trial.state, np.zeros(1))[0]
    return State(epoch, vector[:3], vector[3:]), 0 if cheap else search.evaluations
