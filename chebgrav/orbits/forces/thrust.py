"""The thrust of a run's finite burns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from chebgrav.orbits.burns import Schedule
from chebgrav.orbits.forces.force import Environment, Force, Span
from chebgrav.orbits.forces.kernel import Kernel, Point
from chebgrav.orbits.rtn import rtn_axes, rtn_variation
from chebgrav.vectors import Vector, inline, load, plus, scaled, transposed_times


class _Inputs(NamedTuple):
    """As `Schedule.thrust` gives them."""

    radial: float
    along: float
    normal: float
    x: float
    y: float
    z: float


@inline
def _acceleration(engines: _Inputs, point: Point) -> tuple[Vector, Any]:
    rtn = scaled(point.gain, load(engines, 0))
    a = plus(transposed_times(rtn_axes(point.r, point.v), rtn), point.gain, load(engines, 3))
    return a, (rtn, point.r, point.v)


@inline
def _variation(engines: _Inputs, kept: Any, dr: Vector, dv: Vector) -> Vector:
    return rtn_variation(kept[0], kept[1], kept[2], dr, dv)


@dataclass(frozen=True)
class Thrust(Force):
    """`propagate` adds this to the forces of a run that has finite burns."""

    burns: Schedule

    name = "finite burns"
    kernel = Kernel(_acceleration, _variation)

    def inputs(self, environment: Environment, span: Span) -> _Inputs:
        return _Inputs(*self.burns.thrust(span.middle).ravel().tolist())

    def break_times(self, span: Span) -> Sequence[float]:
        return self.burns.times.tolist()
