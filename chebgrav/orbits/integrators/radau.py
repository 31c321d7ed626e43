"""The end of a re-entry, by SciPy's implicit Radau method of order 5.

Once the air has taken a spacecraft's speed, it damps any change of velocity within a second or less, while
the fall may last for hours. An explicit method must keep its steps shorter than that damping, and this one
need not.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from chebgrav.orbits.dynamics import workspace
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.forces.kernel import NO_KEY
from chebgrav.orbits.integrators.dop853 import STAGES, Dop853, empty_records, stalled
from chebgrav.orbits.integrators.stepper import Progress
from chebgrav.orbits.time import Floats

_TOLERANCE = 1e-10  # of the distance and the speed; the air's density is known far less well
_STEPS = 64  # in each interval. It is fixed, since the result depends on where the solver starts anew
_DIFFERENCE = 1e-9  # of the distance and the speed


class Checkpoint(NamedTuple):
    """Where the fall stands between two steps."""

    seconds: float
    y: Floats
    step: float | None


def _rates(run: Run, t: float, y: Floats) -> Floats:
    return np.concatenate([y[len(y) // 2 :], run.call(t, NO_KEY, y)])


def _jacobian(run: Run, scales: Floats, t: float, y: Floats) -> Floats:
    """The orbit's own, by differences, for every column."""
    columns, here = len(y) // 6, _rates(run, t, y)
    places = np.arange(len(y)).reshape(2, columns, 3).transpose(1, 0, 2).reshape(columns, 6)
    jacobian = np.zeros((len(y), len(y)))
    for k, size in enumerate(_DIFFERENCE * scales):
        moved = y.copy()
        moved[places[0, k]] += size
        jacobian[places, places[:, k, None]] = (_rates(run, t, moved) - here)[places[0]] / size
    return jacobian


class Radau(Dop853):
    """The method forward in time. Its cubic polynomials are kept as records of DOP853."""

    def begin(self, run: Run, y0: Floats) -> Any:
        return Checkpoint(self._first, y0, None)

    def advance(self, run: Run, start: Any, evaluations: int) -> Progress:
        from scipy.integrate import Radau as Solver

        t, y, last, shared = start.seconds, start.y, self._ends[-1], run.workspace
        distance, size = math.hypot(*y[:3]), len(y) // 2
        scales = np.repeat([distance, math.sqrt(shared["gm"] / distance)], 3)
        allowed = np.full((2, size), np.inf)  # only the orbit's own error sets the step
        allowed[:, :3] = _TOLERANCE * scales.reshape(2, 3) / math.sqrt(size / 3)
        deepest = workspace.DEEPEST * shared["radius"] * (1 - shared["flattening"])
        rates, jacobian, step = partial(_rates, run), partial(_jacobian, run, scales), start.step
        solver = Solver(
            rates,
            t,
            y,
            last,
            rtol=1e-13,
            atol=allowed.ravel(),
            jac=jacobian,
            first_step=step and min(step, last - t),
        )
        records, count = empty_records(_STEPS, y), 0
        while count < _STEPS and t < last and not (count and shared["inside"]):
            distance = math.hypot(*y[:3])
            solver.max_step = 0.5 * (distance - deepest) * distance / (abs(y[:3] @ y[size : size + 3]) + 1e-9)
            if solver.step():
                return Progress(records[:count], start, t, stalled(t, y))
            change, x = solver.y - y, np.array([1 / 3, 2 / 3])
            bends = (solver.dense_output()(t + x * (solver.t - t)) - y[:, None] - x * change[:, None]) * 4.5
            terms = np.zeros((len(y), (records.shape[1] - 2) // len(y)))
            terms[:, :4] = np.column_stack([y, change, bends @ [2, -1], bends @ [-3, 3]])
            records[count] = t, solver.t, *terms.ravel()
            t, y, step, count = solver.t, solver.y, solver.step_size, count + 1
        return Progress(records[:count], Checkpoint(t, y, step), t)

    def next_key(self, checkpoint: Any) -> int:
        return STAGES * self._steps
