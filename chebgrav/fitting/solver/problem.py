"""An orbit fit as a least-squares problem: from the parameters to the residuals, with a log of the work."""

import math
from collections.abc import Sequence

import numpy as np

from chebgrav.field import Floats
from chebgrav.fitting.measurements.models import Measurements
from chebgrav.fitting.result import BIAS, Iteration, overall_rms
from chebgrav.fitting.solver.least_squares import Linearization, Solution
from chebgrav.fitting.solver.propagator import Propagator
from chebgrav.orbits.force_model import PARAMETERS, Forces
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch


class OrbitProblem:
    """The model for `solve`. `names` are the state, then force parameters, then range biases."""

    def __init__(
        self,
        measurements: Measurements,
        epoch: Epoch,
        forces: Forces,
        names: Sequence[str],
        propagator: Propagator,
    ) -> None:
        self._measurements, self._epoch, self._forces, self._propagator = (
            measurements,
            epoch,
            forces,
            propagator,
        )
        self._dynamic = [name for name in names if name in PARAMETERS]
        biases = np.array([name.removeprefix(BIAS) for name in names if name.startswith(BIAS)], str)
        self._biased = 1.0 * (
            (measurements.kind == "range")[:, None] & (measurements.station[:, None] == biases)
        )
        self._counts = [propagator.counts()]
        self._rms: list[float] = []
        self.first_residuals = np.empty(0)

    def __call__(self, x: Floats) -> Linearization:
        state, dynamic, biases = np.split(x, [6, 6 + len(self._dynamic)])
        self._rms.append(math.inf)
        try:
            forces = self._forces.with_parameters(dict(zip(self._dynamic, dynamic, strict=True)))
            arc = self._propagator.propagate(State(self._epoch, state[:3], state[3:]), forces, self._dynamic)
        finally:
            self._counts.append(self._propagator.counts())
        residuals, jacobian = self._measurements.linearize(arc)
        residuals -= self._biased @ biases
        self._rms[-1] = overall_rms(self._measurements.kind, residuals, np.ones(len(residuals), bool))[0]
        if len(self._rms) == 1:
            self.first_residuals = residuals
        return Linearization(residuals, np.hstack([jacobian, self._biased]), arc)

    def history(self, solution: Solution) -> tuple[Iteration, ...]:
        """The solution's trials, each with the work that it took."""
        work = np.diff(self._counts, axis=0).tolist()
        return tuple(
            Iteration(rms, trial.weighted_rms, trial.correction, trial.edited, trial.accepted, *counts)
            for trial, rms, counts in zip(solution.history, self._rms, work, strict=True)
        )
