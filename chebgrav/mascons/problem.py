"""The least-squares problem of a fit of masses, and the way from a rough guess to its solution.

A wrong field spoils a long orbit so badly that its partials point nowhere. So a long fit is first made to the
first revolution, and then to ever longer parts, each of which starts where the problem is nearly linear.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.solver.least_squares import Linearization, Solution, solve
from chebgrav.fitting.solver.propagator import Arc
from chebgrav.mascons.arcs import MassPartials, ObservedArc
from chebgrav.mascons.constraints import Constraints
from chebgrav.mascons.field import Mascons

MISFIT = 0.01  # of the orbit's size: residuals this large mean that it is not the observed orbit
ADVICE = "Check the start, the body's rotation and the units, or use more masses or shorter arcs"

_GROWTH = 2.0  # of the part that is fitted
_ROUGH = 1e-4  # of the orbit's size: the least sigma in a part, which keeps it from following small errors
_PART_ITERATIONS = 12
_ROUNDING = 1e-13  # of the orbit's size, in one revolution; it grows as their number to the power 1.5


class Point(NamedTuple):
    """What one set of the solver's parameters, u, stands for."""

    values: Floats  # x, on the constraints
    slope: Floats  # dx/du
    mascons: Mascons
    orbits: list[Arc]


@dataclass(frozen=True)
class Problem:
    """The parameters are those of the masses, then six for each arc whose start is free.

    A priori values are rows after the observations, so that they bear on x and not on u.
    """

    arcs: list[ObservedArc]
    constraints: Constraints
    names: list[str]
    mean: Floats  # a priori
    prior: Floats  # sigmas, infinite where nothing is known

    def column(self, name: str) -> Any:
        """One of the measurements' arrays, over all the arcs."""
        return np.concatenate([arc.column(name) for arc in self.arcs])

    @property
    def relative(self) -> bool:
        """Whether nothing sets the scale of the sigmas, so that the residuals must."""
        return not (self.column("sigma_known").any() or np.isfinite(self.prior).any())

    def _linearize(self, u: Floats) -> Linearization:
        count = at = len(self.constraints.names)
        x, slope = u.copy(), np.eye(len(u))
        x[:count], mascons, slope[:count, :count] = self.constraints.meet(u[:count])
        partials, residuals, rows, orbits = MassPartials(mascons, self.constraints.names), [], [], []
        for arc in self.arcs:
            state = x[at : at + 6] if arc.free else arc.start.vector
            misses, by_column, orbit = arc.linearize(state, mascons, partials)
            block = np.zeros((len(misses), len(u)))
            block[:, :count] = by_column[:, 6:] @ slope[:count, :count]
            if arc.free:
                block[:, at : at + 6], at = by_column[:, :6], at + 6
            residuals.append(misses)
            rows.append(block)
            orbits.append(orbit)
        known = np.isfinite(self.prior)
        return Linearization(
            np.concatenate([*residuals, (self.mean - x)[known]]),
            np.vstack([*rows, slope[known]]),
            Point(x, slope, mascons, orbits),
        )

    def solve(
        self, first: Floats, max_iterations: int, tick: Callable[[], None], rough: bool = False
    ) -> Solution:
        """The solution, whose `extra` is a Point. `tick()` is called for each iteration."""

        def model(u: Floats) -> Linearization:
            tick()
            values = self._linearize(u)
            misfits.append(np.sqrt(np.mean((values.residuals[: len(sizes)] / sizes) ** 2)))
            return values

        misfits: list[float] = []
        prior = self.prior[np.isfinite(self.prior)]
        sizes = np.concatenate([arc.sizes() for arc in self.arcs])
        noise = _ROUNDING * max(1.0, *(arc.revolutions for arc in self.arcs)) ** 1.5
        plane = np.pad(self.constraints.plane, ((0, 0), (0, len(first) - len(self.constraints.names))))
        try:
            return solve(
                model,
                first,
                names=self.names,
                sigma=np.concatenate([np.maximum(self.column("sigma"), rough * _ROUGH * sizes), prior]),
                relative=self.relative,
                constraints=(plane, plane @ first) if len(plane) else None,
                tolerance=1.0 if rough else 1e-3,
                resolution=np.concatenate([noise * sizes, noise * prior]),
                max_iterations=max_iterations,
            )
        except ChebgravError:
            # A lost orbit's partials are too large to separate anything, whatever the observations.
            if len(misfits) > 1 and min(misfits) > MISFIT:
                raise ChebgravError(
                    f"the fit diverged: no masses tried come near the orbit. {ADVICE}"
                ) from None
            raise

    def approach(self, first: Floats, tick: Callable[[], None]) -> tuple[Floats, int]:
        """A better `first` from fits to growing parts of the arcs, and the iterations that they took."""
        scales = [self.constraints.scales, *(arc.state_scales for arc in self.arcs if arc.free)]
        held = np.minimum(self.prior, np.concatenate(scales))  # a part alone cannot separate much
        revolutions, iterations = 1.0, 0
        while revolutions * _GROWTH**0.5 < max(arc.revolutions for arc in self.arcs):
            with suppress(ChebgravError):  # the whole fit will meet any real fault, and name it
                part = replace(self, arcs=[arc.part(revolutions) for arc in self.arcs], prior=held)
                solution = part.solve(first, _PART_ITERATIONS, tick, rough=True)
                first, iterations = solution.parameters, iterations + solution.iterations
            revolutions *= _GROWTH
        return first, iterations
