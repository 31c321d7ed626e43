"""What the forces share that are small changes of the Earth's coefficients with time.

Each says what its coefficients are. A run adds them up and sums a single field.
"""

import hashlib
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from chebgrav.compiled import ACCELERATION, OUTPUTS, floats_at, stack_floats
from chebgrav.field import CompiledField, traits
from chebgrav.models.model import Model
from chebgrav.orbits.bodies import EARTH, Body
from chebgrav.orbits.forces.force import Environment, Force, Span, require_earth
from chebgrav.orbits.forces.kernel import POINT_TIME, Kernel, Point, evaluate_field
from chebgrav.orbits.forces.varying_field import VaryingField
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.vectors import Vector, inline, load, times, transposed_times

GM, RADIUS = 3.986004415e14, 6378136.3  # that the coefficients go with


class Static(NamedTuple):
    """The central field."""

    model: Model | None
    tide_system: str


class _Inputs(NamedTuple):
    field: CompiledField


@inline
def _acceleration(varying: _Inputs, point: Point) -> tuple[Vector, None]:
    """Its gradient is 1e-7 of the central field's, and is left out of the transition matrix."""
    values = stack_floats(OUTPUTS)
    floats_at(varying.field)[POINT_TIME] = point.seconds
    evaluate_field(point.failure, varying.field, times(point.rotation, point.r), ACCELERATION, values)
    return transposed_times(point.rotation, load(values, 1)), None


class VaryingGravity(Force):
    """A subclass gives `degree` and `coefficients`."""

    degree: int  # the highest

    kernel = Kernel(_acceleration)
    is_precise = True

    @abstractmethod
    def coefficients(self, static: Static, epoch: Epoch, seconds: Floats) -> Floats:
        """What it adds to the normalized coefficients, as [time, C or S, n, m] up to `degree` at most.

        static: the central field's model and tide system.
        epoch, seconds: the times.
        """

    def inputs(self, environment: Environment, span: Span) -> _Inputs:
        return _Inputs(VaryingField(Summed.of([self], environment), span.start.epoch))

    def checked(self, environment: Environment) -> Self:
        require_earth(environment.body, self.name.replace("_", " "))
        return self

    def member_keys(self, seconds: Floats, vectors: Floats) -> ArrayLike:
        return seconds

    @classmethod
    def standard(cls, body: Body, area_to_mass: float) -> Sequence[Self]:
        return [cls()] if body.naif == EARTH.naif else []


@dataclass(frozen=True)
class Summed(Force):
    """Several of those forces as one, and the source of its VaryingField."""

    parts: tuple[VaryingGravity, ...]
    static: Static

    name = "varying gravity"
    kernel = VaryingGravity.kernel
    gm, radius = GM, RADIUS

    @classmethod
    def of(cls, forces: Iterable[Force], environment: Environment) -> "Summed":
        """From those of `forces` that are such, which may be none."""
        parts = tuple(force for force in forces if isinstance(force, VaryingGravity))
        return cls(parts, Static(traits(environment.field).model, environment.tide_system))

    @property
    def degree(self) -> int:
        return max(part.degree for part in self.parts)

    def at(self, epoch: Epoch, seconds: Floats) -> Floats:
        total = np.zeros((len(seconds), 2, self.degree + 1, self.degree + 1))
        for part in self.parts:
            values = part.coefficients(self.static, epoch, seconds)
            total[..., : values.shape[2], : values.shape[3]] += values
        return total

    def fingerprint(self, epoch: Epoch) -> str:
        """Text that differs if the coefficients at `epoch` do."""
        values = np.rint(1e16 * self.at(epoch, np.zeros(1))).astype("<i8")
        return hashlib.sha256(values.tobytes()).hexdigest()

    def inputs(self, environment: Environment, span: Span) -> _Inputs:
        return _Inputs(VaryingField(self, span.start.epoch))
