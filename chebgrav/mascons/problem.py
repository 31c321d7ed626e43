"""The least-squares problem of a fit of masses, and the way from a rough guess to its solution.

The partials of a long orbit in a wrong field are useless. So a long fit is first made to the first
revolution, and then to ever longer parts, each of which starts where the problem is nearly linear.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from chebgrav.compiled import Handle
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.diagnosis import MISFIT
from chebgrav.fitting.solver.least_squares import Linearization, Solution, solve
from chebgrav.fitting.solver.linear import as_blocks
from chebgrav.fitting.solver.problem import ForceParameters, Problem, TrialForces
from chebgrav.mascons import kernels
from chebgrav.mascons.arcs import MasconArc
from chebgrav.mascons.constraints import Constraints
from chebgrav.mascons.field import Mascons
from chebgrav.orbits.force_model import Forces

ADVICE = "Check the start, the body's rotation and the units, or use more masses or shorter arcs"

_GROWTH = 2.0  # of the part that is fitted
_ROUGH = 1e-4  # of the orbit's size: the least sigma in a part, which keeps it from following small errors
_PART_ITERATIONS = 12
_ROUNDING = 1e-13  # of the orbit's size, in one revolution; it grows as their number to the power 1.5


class MassPartials:
    """The acceleration's derivatives by the named parameters, as the propagator takes them."""

    def __init__(self, mascons: Mascons, names: list[str]) -> None:
        parameter, mass, change = mascons.derivatives(names)
        moments = mascons.gms[mass, None] * change[:, :3]
        self._data = kernels.packed(
            np.column_stack([mascons.positions[mass], change[:, 3], moments, parameter])
        )
        self.count = len(names)

    def handle(self) -> Handle:
        return kernels.handle_of(kernels.partials_kernel, self._data)


class MassParameters(ForceParameters):
    """The estimated parameters of the masses, held to their constraints."""

    def __init__(self, forces: Forces, constraints: Constraints) -> None:
        super().__init__(forces, constraints.names)
        self.constraints = constraints

    def at(self, values: Floats) -> TrialForces:
        values, mascons, slope = self.constraints.meet(values)
        partials = MassPartials(mascons, self.constraints.names)
        return TrialForces(replace(self.forces, field=mascons), values, slope, field_partials=partials)


class MasconProblem(Problem):
    """The parameters are those of the masses, then six for each arc whose start is estimated.

    `mean` and `prior` are their a priori values and sigmas; a sigma is infinite where nothing is known. These
    are rows after the observations, so that they bear on the constrained values and not on the solver's.
    """

    arcs: list[MasconArc]

    def __init__(self, arcs: list[MasconArc], masses: MassParameters, mean: Floats, prior: Floats) -> None:
        super().__init__(arcs, masses, [*masses.names, *(name for arc in arcs for name in arc.names)])
        self.masses, self.mean, self.prior = masses, mean, prior
        # Whether nothing sets the scale of the sigmas, so that the residuals must.
        self.relative = not (self.measurements.sigma_known.any() or np.isfinite(prior).any())

    def solve(
        self, first: Floats, max_iterations: int, tick: Callable[[], None], rough: bool = False
    ) -> Solution:
        """The solution from the parameters `first`. `tick()` is called for each iteration."""

        def model(parameters: Floats) -> Linearization:
            tick()
            residuals, jacobian, point = self(parameters)
            misfits.append(np.sqrt(np.mean((residuals / scales) ** 2)))
            blocks = [*as_blocks(jacobian), *as_blocks(point.slope[known], len(residuals))]
            return Linearization(
                np.concatenate([residuals, (self.mean - point.values)[known]]), blocks, point
            )

        misfits: list[float] = []
        known = np.isfinite(self.prior)
        scales, prior = np.concatenate([arc.row_scales for arc in self.arcs]), self.prior[known]
        noise = _ROUNDING * max(1.0, *(arc.revolutions for arc in self.arcs)) ** 1.5
        plane = np.pad(self.masses.constraints.plane, ((0, 0), (0, len(first) - len(self.masses.names))))
        try:
            return solve(
                model,
                first,
                names=self.names,
                sigma=np.concatenate([np.maximum(self.measurements.sigma, rough * _ROUGH * scales), prior]),
                relative=self.relative,
                constraints=(plane, plane @ first) if len(plane) else None,
                tolerance=1.0 if rough else 1e-3,
                resolution=np.concatenate([noise * scales, noise * prior]),
                max_iterations=max_iterations,
            )
        except ChebgravError:
            # Far from the observed orbit the partials separate nothing, so the solver's error would mislead.
            if len(misfits) > 1 and min(misfits) > MISFIT:
                raise ChebgravError(
                    f"the fit diverged: no masses tried come near the orbit. {ADVICE}"
                ) from None
            raise

    def approach(self, first: Floats, tick: Callable[[], None]) -> tuple[Floats, int]:
        """A better `first` from fits to growing parts of the arcs, and the iterations that they took."""
        scales = [self.masses.constraints.scales, *(arc.state_scales for arc in self.arcs if arc.names)]
        held = np.minimum(self.prior, np.concatenate(scales))  # a part alone cannot separate much
        revolutions, iterations = 1.0, 0
        while revolutions * _GROWTH**0.5 < max(arc.revolutions for arc in self.arcs):
            with suppress(ChebgravError):  # the whole fit will meet any real fault, and name it
                part = MasconProblem(
                    [arc.part(revolutions) for arc in self.arcs], self.masses, self.mean, held
                )
                solution = part.solve(first, _PART_ITERATIONS, tick, rough=True)
                first, iterations = solution.parameters, iterations + solution.iterations
            revolutions *= _GROWTH
        return first, iterations
