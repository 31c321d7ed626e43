"""A block of members laid out in memory for its compiled equations of motion."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.orbits.burns import Schedule
from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.dynamics.records import layout, packer
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.dynamics.time_series import TimeSeries
from chebgrav.orbits.dynamics.workspace import ForceCall
from chebgrav.orbits.ensembles.block_equations import (
    BRAKING,
    DEEPEST,
    FARTHEST,
    MASS,
    MASS_RATE,
    NEAREST,
    ROWS,
    SHIFT,
    STRIDE,
    Block,
    compiled_block_equations,
    compiled_block_force,
)
from chebgrav.orbits.forces.thrust import Thrust
from chebgrav.orbits.time import Floats


class Extremes(NamedTuple):
    """For each member, over some nodes."""

    nearest: Floats  # m from the centre
    farthest: Floats
    deepest: Floats  # the same as `nearest`, once the body is stretched to a sphere
    braking: Floats  # the greatest size of a force that damps, m/s²

    def since(self, earlier: "Extremes") -> "Extremes":
        """With the distances of some earlier nodes too."""
        return self._replace(
            nearest=np.minimum(self.nearest, earlier.nearest),
            farthest=np.maximum(self.farthest, earlier.farthest),
        )


class BlockRun(Run):
    """The memory of some members between two break times. `problem` is that of any one of them.

    shifts: each member's start in the seconds of the series, with equal ones side by side.
    parameters: each member's values, by name.
    schedules: each member's burns, or none at all.
    """

    def __init__(
        self,
        problem: Problem,
        series: TimeSeries,
        step: float,
        shifts: Floats,
        parameters: Mapping[str, Floats],
        schedules: Sequence[Schedule],
    ) -> None:
        self._count, self._parameters, self._schedules = len(shifts), parameters, schedules
        self._rows, self._epoch_ends = np.zeros((ROWS, STRIDE)), np.zeros(STRIDE, np.int64)
        self._by_member: list[NDArray[Any]] = [self._rows]
        super().__init__(problem, series, step)
        self._rows[MASS], self._rows[SHIFT, : self._count] = 1.0, shifts
        if schedules:
            lines = {each: each.mass_line(problem.span.middle) for each in dict.fromkeys(schedules)}
            self._rows[[MASS, MASS_RATE], : self._count] = np.transpose([lines[each] for each in schedules])
        points, pulls = (self._keep(np.zeros((self._count, 3))) for _ in range(2))
        block = Block(
            rows=self._keep(self._rows),
            epoch_ends=self._keep(self._epoch_ends),
            saved=self._keep(np.zeros((self._count, 9 + series.coefficients.shape[2]))),
            batch=self._field._batch(),
            request=self._words([0, points, 0, pulls, 0]),
            starting=False,
            hardest=np.inf,
        )
        self.workspace["block"] = self._records(Block, [block])
        self.block = np.frombuffer(self._kept[-1], layout(Block))[0]
        self.workspace["edges"] = self._keep(np.zeros(6 * self._count))
        self.keep(np.ones(self._count, bool))
        self.forget()

    def _equations(self) -> Any:
        return compiled_block_equations()

    def _force_call(self, index: int, acceleration: int) -> ForceCall:
        force, inputs = self._problem.forces[index], self._problem.inputs[index]
        kind = type(inputs)
        words = np.frombuffer(packer(kind).pack(*map(self._word, inputs)), np.int64)
        self._by_member.append(rows := words.repeat(STRIDE).reshape(-1, STRIDE))
        own = rows.view(float)[:, : self._count]
        for name in self._parameters.keys() & force.parameters.keys():
            own[layout(kind).fields[name][1] // 8] = self._parameters[name]  # type: ignore[index]
        if isinstance(force, Thrust):
            own.T[:] = [each.thrust(self._problem.span.middle).ravel() for each in self._schedules]
        return ForceCall(compiled_block_force(force.kernel, kind).address, self._keep(rows), 0, 0, 0)

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """Go on with only these members."""
        self._count = self.workspace["orbits"] = int(kept.sum())
        for rows in self._by_member:
            rows[:, : self._count] = rows[:, : len(kept)][:, kept]
        shifts = self._rows[SHIFT, : self._count]
        self._epoch_ends[: self._count] = np.searchsorted(shifts, shifts, "right")

    def extremes(self) -> Extremes:
        """Those since `forget`."""
        return Extremes(*np.sqrt(self._rows[[NEAREST, FARTHEST, DEEPEST, BRAKING], : self._count]))

    def forget(self) -> None:
        """Begin the extremes anew."""
        self._rows[[NEAREST, DEEPEST]], self._rows[[FARTHEST, BRAKING]] = np.inf, 0.0
        self.workspace["inside"] = False
