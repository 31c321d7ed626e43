"""An initial value problem: all that is needed to compute any part of an orbit again."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from chebgrav.compiled import Handle
from chebgrav.orbits.forces.force import Environment, Force
from chebgrav.orbits.state import State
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
    """A start, the forces on it, and the derivatives that are wanted. `parameters` need `stm`."""

    start: State
    environment: Environment
    forces: tuple[Force, ...]
    parameters: tuple[str, ...] = ()
    stm: bool = False
    field_partials: FieldPartials | None = None

    @cached_property
    def inputs(self) -> list[tuple[Any, ...]]:
        """What each force's kernel reads."""
        return [force.inputs(self.environment, self.start) for force in self.forces]

    @property
    def break_times(self) -> list[float]:
        """The seconds from the start at which a force jumps."""
        return [float(time) for force in self.forces for time in force.break_times(self.start)]

    @property
    def columns(self) -> int:
        """The orbit, and its derivatives."""
        own = self.field_partials.count if self.field_partials else 0
        return 7 + len(self.parameters) + own if self.stm else 1

    def initial(self) -> Floats:
        """The integrated vector at the start."""
        matrix = np.eye(6, self.columns, 1)
        matrix[:3, 0], matrix[3:, 0] = self.start.position, self.start.velocity
        return matrix.reshape(2, 3, -1).transpose(0, 2, 1).flatten()

    def __getstate__(self) -> dict[str, Any]:
        """The inputs may hold a compiled form of a Python field, which means nothing in a copy."""
        return {name: value for name, value in vars(self).items() if name != "inputs"}
