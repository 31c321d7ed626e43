"""Dormand and Prince's adaptive Runge-Kutta method of order 8, with its dense output of order 7.

The method is that of Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I; SciPy supplies
the coefficients. Only the orbit's own error sets the step, so asking for derivatives does not change the
orbit.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from chebgrav.compiled import OK, address_of
from chebgrav.errors import ChebgravError
from chebgrav.jit import kernel
from chebgrav.orbits.dynamics import workspace
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.dynamics.workspace import call, workspace_at
from chebgrav.orbits.integrators.stepper import Progress
from chebgrav.orbits.time import Floats
from chebgrav.vectors import FUSED, dot, inline, length, load

STAGES = 16  # twelve for the step, one at its end, and three for the dense output
_END = 12
# Rows of the tableau after those of the stages. The stages' times stand in its last column.
_FIFTH, _THIRD, _DENSE = 16, 17, 18
# The method's own estimate misses the kink at a shadow's edge. This share of the impulse at stake is used.
_EDGE_ERROR = 0.003
# Across a jump in a force no step is short enough. One of this share of its time may have this error.
_SHORTEST, _ERROR_AT_JUMP = 1e-12, 1e-10
_STIFF = 100.0  # a rate of damping, over the angular rate of a circular orbit
_TOO_DEEP = 100.0  # as an error, which halves a step that would end far underground
_STALLED = -1  # a status beside the fields' own
# A step's record is its start and end times, then eight vectors: y, and the terms of the dense output.
_TIMES, _VECTORS = 2, 8


@cache
def _tableau() -> Floats:
    from scipy.integrate import DOP853 as method

    table = np.zeros((_DENSE + 4, STAGES + 1))
    table[:_END, :_END] = method.A
    table[_END, :_END] = method.B
    table[_END + 1 : STAGES, :STAGES] = method.A_EXTRA
    table[:STAGES, STAGES] = *method.C, 1.0, *method.C_EXTRA
    table[_FIFTH, : _END + 1] = method.E5
    table[_THIRD, : _END + 1] = method.E3
    table[_DENSE:, :STAGES] = method.D
    return table


@inline
def _combine(table: Floats, row: int, count: int, slopes: Floats, k: int) -> float:
    total = 0.0
    for j in range(count):
        total += table[row, j] * slopes[j, k]
    return total


@inline
def _error(table: Floats, y: Floats, slopes: Floats, h: float) -> float:
    """The estimated error of a step, relative to the distance and the speed."""
    size, fifth, third = len(y) // 2, 0.0, 0.0
    for start in (0, size):
        scale = 1e-300
        for k in range(start, start + 3):
            scale += y[k] * y[k] + (h * slopes[0, k]) ** 2
        for k in range(start, start + 3):
            fifth += _combine(table, _FIFTH, _END, slopes, k) ** 2 / scale
            third += _combine(table, _THIRD, _END, slopes, k) ** 2 / scale
    return abs(h) * fifth / math.sqrt(fifth + 0.01 * third + 1e-300)


@kernel(fastmath=FUSED)
def _advance(
    address: int,
    table: Floats,
    tolerance: float,
    ends: Floats,
    index: int,
    clock: Floats,
    y: Floats,
    slopes: Floats,
    trial: Floats,
    records: Floats,
) -> tuple[int, int]:
    """Take steps from number `index` until `records` is full, a stage lies inside a body or they are stiff.

    `clock` holds the time, the next step and the sunlight, and slopes[0] the derivative of `y`. With a
    tolerance of 0 the steps end at `ends`; otherwise that holds only the last time.
    Returns the status and the number of steps taken.
    """
    run, width, size, taken = workspace_at(address, 0), len(y), len(y) // 2, 0
    t, h, lit, growth = clock[0], clock[1], clock[2], 4.0
    deepest = workspace.DEEPEST * run.radius * (1 - run.flattening) if tolerance and not run.shape else 0.0
    while taken < len(records) and t != ends[-1] and not (run.inside or run.stiff):
        end = ends[0 if tolerance else taken]
        end = t + h if tolerance and abs(1.01 * h) < abs(end - t) else end
        if end == t:
            return _STALLED, taken
        h, error, dimmest, brightest = end - t, 0.0, clock[2], clock[2]
        for stage in range(1, STAGES):
            if stage == _END and tolerance:
                error = _error(table, y, slopes, h)
                if dimmest < brightest and (dimmest == 0 or brightest == 1):
                    speed = length(load(y, size)) + abs(h) * run.edge_size
                    error = max(error, _EDGE_ERROR * abs(h) * (brightest - dimmest) * run.edge_size / speed)
                error /= tolerance if abs(h) > _SHORTEST * abs(t) else max(tolerance, _ERROR_AT_JUMP)
                if not error <= 1:
                    break
            for k in range(width):
                trial[k] = y[k] + h * _combine(table, stage, stage, slopes, k)
            if dot(load(trial, 0), load(trial, 0)) < deepest * deepest:
                error = _TOO_DEEP
                break
            for k in range(size):
                slopes[stage, k] = trial[size + k]
            key, out = STAGES * (index + taken) + stage, address_of(slopes) + 8 * (stage * width + size)
            status = call(address, t + table[stage, STAGES] * h, key, address_of(trial), out)
            if status != OK:
                return status, taken
            dimmest, brightest = min(dimmest, run.lit), max(brightest, run.lit)
            lit = run.lit if stage == _END else lit
        factor = 0.85 * (error + 1e-30) ** -0.125
        if not error <= 1:
            h *= factor if factor > 0.2 else 0.2
            if abs(h) < 1e-14 * abs(t):
                return _STALLED, taken
            growth, run.inside = 1.0, 0
            continue
        records[taken, 0], records[taken, 1] = t, end
        for k in range(width):
            at, change = _TIMES + _VECTORS * k, h * _combine(table, _END, _END, slopes, k)
            records[taken, at], records[taken, at + 1] = y[k], change
            records[taken, at + 2] = h * slopes[0, k] - change
            records[taken, at + 3] = 2 * change - h * (slopes[0, k] + slopes[_END, k])
            for term in range(4):
                records[taken, at + 4 + term] = h * _combine(table, _DENSE + term, STAGES, slopes, k)
            y[k], slopes[0, k] = y[k] + change, slopes[_END, k]
        t, h, growth, taken = end, h * min(growth, factor), 4.0, taken + 1
        clock[0], clock[1], clock[2] = t, h, lit
        run.stiff = tolerance * h > 0 and run.damping**2 * length(load(y, 0)) ** 3 > _STIFF**2 * run.gm
    return OK, taken


@kernel(fastmath=FUSED)
def _interpolate(records: Floats, steps: Any, seconds: Floats, out: Floats) -> None:
    size = (records.shape[1] - _TIMES) // (2 * _VECTORS)
    for i in range(len(seconds)):
        step = steps[i]
        x = (seconds[i] - records[step, 0]) / (records[step, 1] - records[step, 0])
        for part in range(2):
            for k in range(out.shape[2]):
                at, value = _TIMES + _VECTORS * (part * size + k), 0.0
                for term in range(_VECTORS - 1, 0, -1):
                    value = (value + records[step, at + term]) * (x if term % 2 else 1 - x)
                out[i, part, k] = records[step, at] + value


def empty_records(count: int, y: Floats) -> Floats:
    """Room for so many steps of the vector `y`."""
    return np.empty((count, _TIMES + _VECTORS * len(y)))


def stalled(seconds: float, y: Floats) -> ChebgravError:
    """The error for an adaptive method that gets no further."""
    return ChebgravError(
        f"the step shrank to nothing {seconds:.9g} s from the start, {math.hypot(*y[:3]):.7g} m "
        "from the centre: the forces there are singular or not finite"
    )


class Checkpoint(NamedTuple):
    """Where a run stands between two steps."""

    steps: int
    clock: Floats
    y: Floats
    slope: Floats


class Dop853:
    """The method from `first` to `last`: to `tolerance`, or else with steps that end at `ends`.

    Its points are numbered from `key`.
    """

    step = 0.0

    def __init__(
        self, first: float, last: float, key: int, tolerance: float, ends: Floats | None = None
    ) -> None:
        self._first, self._steps, self._tolerance = first, key // STAGES, tolerance if ends is None else 0.0
        inner = () if ends is None else ends[(abs(first) < abs(ends)) & (abs(ends) < abs(last))]
        self._ends = np.append(inner, last)

    def begin(self, run: Run, y0: Floats) -> Checkpoint:
        size = len(y0) // 2
        slope = np.concatenate([y0[size:], run.call(self._first, STAGES * self._steps, y0)])
        distance, speed, pull = (math.hypot(*vector[:3]) for vector in (y0, slope, slope[size:]))
        step = 1e-3 * distance / (speed + math.sqrt(pull * distance) + 1e-9)
        clock = np.array([self._first, math.copysign(step, self._ends[-1]), run.workspace["lit"]])
        return Checkpoint(self._steps, clock, y0, slope)

    def advance(self, run: Run, start: Any, evaluations: int) -> Progress:
        clock, y = start.clock.copy(), start.y.copy()
        slopes, records = np.empty((STAGES, len(y))), empty_records(evaluations // STAGES, y)
        slopes[0] = start.slope
        control = (
            self._tolerance,
            self._ends[0 if self._tolerance else start.steps - self._steps :],
            start.steps,
        )
        status, count = _advance(run.address, _tableau(), *control, clock, y, slopes, y.copy(), records)
        error = stalled(clock[0], y) if status == _STALLED else run.error(status)
        after = Checkpoint(start.steps + count, clock, y, slopes[0].copy())
        return Progress(records[:count].copy(), after, clock[0], error)

    def next_key(self, checkpoint: Any) -> int:
        return STAGES * checkpoint.steps

    def step_ends(self, start: Any, records: Floats) -> Floats:
        return records[:, 1]

    def sample(self, start: Any, records: Floats, seconds: Floats, out: Floats) -> None:
        _interpolate(records, np.searchsorted(abs(records[:-1, 1]), abs(seconds)), seconds, out)
