"""An initial value problem: all that is needed to compute any part of an orbit again."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol, runtime_checkable

import numpy as np

from chebgrav.compiled import Handle
from chebgrav.orbits.burns import Schedule
from chebgrav.orbits.forces.force import Environment, Force, Span
from chebgrav.orbits.time import Floats


@runtime_checkable
class FieldPartials(Protocol):
    """The derivatives of the central field's acceleration by `count` parameters of its own."""

    @property
    def count(self) -> int:
        """How many parameters there are."""

    def handle(self) -> Handle:
        """A handle whose kernel writes ∂a[i]/∂p, in the body-fixed frame, to out[3 p + i] at any level."""


@dataclass(frozen=True)
class Problem:
    """A run or a part of one, its forces, and the derivatives that are wanted. `parameters` need `stm`."""

    span: Span
    environment: Environment
    forces: tuple[Force, ...]
    parameters: tuple[str, ...] = ()
    stm: bool = False
    field_partials: FieldPartials | None = None
    burns: Schedule | None = None

    @cached_property
    def inputs(self) -> list[tuple[Any, ...]]:
        """What each force's kernel reads."""
        return [force.inputs(self.environment, self.span) for force in self.forces]

    def parts(self) -> list["Problem"]:
        """The run cut at each jump of a force or the velocity. A jump at an end makes an empty part."""
        _, begin, end = self.span
        breaks = {float(time) for force in self.forces for time in force.break_times(self.span)}
        breaks = {time for time in breaks if min(begin, end) < time < max(begin, end)}
        # A run that is taken up after its start has had the impulses up to then.
        impulses = self.burns.impulse_times if self.burns else ()
        breaks.update(time for time in impulses if not begin or abs(time) > abs(begin))
        if not breaks:
            return [self]
        return [self.between(*ends) for ends in pairwise([begin, *sorted(breaks, key=abs), end])]

    def between(self, first: float, last: float) -> "Problem":
        """The same problem over other seconds."""
        return replace(self, span=Span(self.span.start, first, last))

    @property
    def columns(self) -> int:
        """The orbit, and its derivatives."""
        own = self.field_partials.count if self.field_partials else 0
        return 7 + len(self.parameters) + own if self.stm else 1

    def initial(self) -> Floats:
        """The integrated vector at the start."""
        matrix = np.eye(6, self.columns, 1)
        matrix[:3, 0], matrix[3:, 0] = self.span.start.position, self.span.start.velocity
        return matrix.reshape(2, 3, -1).transpose(0, 2, 1).flatten()

    def __getstate__(self) -> dict[str, Any]:
        """The inputs may hold a compiled form of a Python field, which means nothing in a copy."""
        return {name: value for name, value in vars(self).items() if name != "inputs"}
