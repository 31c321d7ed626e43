"""What a force declares. docs/architecture.md has a worked example."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Field, traits
from chebgrav.orbits.bodies import EARTH, MOON, SUN, Body, body_with_gm
from chebgrav.orbits.forces.kernel import Kernel
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.python_field import as_compiled
from chebgrav.settings import Settings, Values
from chebgrav.text import PathLike

if TYPE_CHECKING:
    from chebgrav.polyhedra.field import Polyhedron

DEFAULT_AREA_TO_MASS, _LARGEST_AREA_TO_MASS = 0.01, 1e4  # m²/kg


@dataclass(frozen=True)
class Environment:
    """The bodies among which the forces act."""

    field: Field
    body: Body
    third_bodies: tuple[Body, ...]  # they cast shadows, and an orbit can hit them
    ephemeris: PathLike | None
    given_tide_system: str | None = None  # that of the field, if the user has named it

    @property
    def tide_system(self) -> str:
        """The field's, or "unknown"."""
        model = traits(self.field).model
        return self.given_tide_system or (model.tide_system if model else "unknown")

    @cached_property
    def shape(self) -> "Polyhedron | None":
        """The central body's surface, if its field has one."""
        return traits(self.field).polyhedron

    @cached_property
    def inner_radius(self) -> float:
        """That of the largest sphere around the origin that lies within the central body."""
        if self.shape:
            return max(-float(self.shape.altitude([0.0, 0.0, 0.0])), 0.0)
        return self.radius * (1 - self.body.flattening)

    @cached_property
    def radius(self) -> float:
        """The central body's equatorial radius, or that of the sphere around its shape."""
        if self.shape:
            return self.shape.radius
        return float(traits(self.field).radius) if self.body.radius is None else self.body.radius

    @cached_property
    def shadows(self) -> dict[Body, float]:
        """The bodies that can hide the Sun, the central one last, each with the radius of its sphere."""
        own = self.shape.mean_radius if self.shape else self.radius
        radii = {body: body.polar_radius for body in self.third_bodies} | {self.body: own}
        return {body: radius for body, radius in radii.items() if body.naif != SUN.naif}

    def require_ephemeris(self, what: str) -> None:
        """Refuse a central body that has no place in the solar system."""
        if not self.body.has_ephemeris:
            raise ChebgravError(
                f"{what} needs to know where the central body is: give the Sun, the Moon or a planet as the "
                "body, or give a spinning body its orbit around the Sun (orbit=; --body-orbit)"
            )


class Span(NamedTuple):
    """A run, or the part of one between two break times. `last` is below `first` in a backward run."""

    start: State  # of the whole run
    first: float = 0.0  # seconds from that start
    last: float = 0.0

    @property
    def middle(self) -> float:
        return (self.first + self.last) / 2


class Force(ABC):
    """A force beside the central field. Subclasses are frozen dataclasses."""

    # The fields that a fit can estimate, with their units.
    parameters: ClassVar[Mapping[str, str]] = {}
    # Its flags, which are also the keys of a TOML file. `from_settings` reads them.
    settings: ClassVar[Settings] = ()
    # Whether a fixed step that suits the central field is known to suit this force too.
    is_smooth: ClassVar[bool] = True
    # Whether `Forces.standard` has it only with precise=True.
    is_precise: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str:
        """Its key in `Forces.accelerations`."""

    @property
    @abstractmethod
    def kernel(self) -> Kernel:
        """Its compiled functions."""

    @abstractmethod
    def inputs(self, environment: Environment, span: Span) -> tuple[Any, ...]:
        """What the kernel reads, as a NamedTuple.

        The kernel gets a float, int or bool field as it is. An array of floats arrives as a pointer to its
        first number, a Series as a pointer to its present values, a tuple of Series as a pointer to such
        pointers, a CompiledField as a handle, a Callback as its address, and Scratch as a pointer to zeros.
        Orbits share their series, so those must not depend on `span`.

        environment: the central and third bodies.
        span: the times between two breaks. A fixed step looks a little beyond them, where the force must go
            on smoothly.
        """

    def kernel_parameters(self, span: Span) -> Iterable[str]:
        """The parameters that the kernel's sensitivities are by, in their order.

        span: the times between two breaks.
        """
        return self.parameters

    def checked(self, environment: Environment) -> Self:
        """This force, or an error if it cannot act in the environment.

        environment: the central and third bodies.
        """
        return self

    def doubt(self) -> str:
        """A warning for a user who propagates with this force, if it is probably not what was meant."""
        return ""

    def doubt_between(self, first: Epoch, last: Epoch) -> str:
        """A warning for a user who has used this force at times for which it lacks data.

        first, last: the earliest and the latest of those times.
        """
        return ""

    def break_times(self, span: Span) -> Sequence[float]:
        """The seconds from the start at which the force jumps. The integrator stops and restarts at each.

        span: the whole run. Times outside it are ignored.
        """
        return ()

    def member_keys(self, seconds: Floats, vectors: Floats) -> ArrayLike:
        """For an ensemble, a number for each member that is equal among those which share inputs and breaks.

        A parameter may differ among them all the same, if it is a float of that name among the inputs.

        seconds, vectors: the members' epochs, counted from any one time, and their states (n, 6).
        """
        return 0.0

    @classmethod
    def from_settings(cls, values: Values) -> Sequence[Self]:
        """The forces of this kind that a command was asked for.

        values: those of `settings`, in SI units.
        """
        return ()

    @classmethod
    def standard(cls, body: Body, area_to_mass: float) -> Sequence[Self]:
        """What this kind of force adds to `Forces.standard`.

        body: the central body.
        area_to_mass: the spacecraft's, in m²/kg.
        """
        return ()

    @classmethod
    def neutral(cls) -> Self | None:
        """A force of this kind that does nothing, if its parameters can be estimated without giving one."""
        return None


def require_earth(body: Body, what: str) -> None:
    """Refuse any other central body. `what` is in the plural."""
    if body.naif != EARTH.naif:
        raise ChebgravError(f"{what} are modelled for the Earth only, not for {body}")


def checked_area_to_mass(value: float) -> float:
    """A spacecraft's area over its mass, in m²/kg."""
    return checks.number("area_to_mass", value, 0, _LARGEST_AREA_TO_MASS, "m²/kg")


def doubt_of_orientation(field: Field | None, body: Body) -> str:
    """The warning for a lunar gravity model on a Moon that has no PCK file, or else nothing."""
    if body.orientation != MOON.orientation:
        return ""
    model = traits(field).model
    if model is None or model.is_series or not model.degree_amplitudes[1:].any():
        return ""  # a point mass has no axes, and masses are in whichever frame their user chose
    return (
        "a lunar field is given in the Moon's principal axes. Without a PCK file the IAU's rotation stands "
        "in for them, which moves a low lunar orbit by 20 to 30 m in a day. Give the field's PCK file with "
        "MOON.with_pck(path), --pck or the key pck"
    )


def check_gravity_field(field: Field, body: Body | None) -> None:
    """Refuse a field that is not the whole gravity of `body`."""
    if traits(field).quantity == "magnetic":
        raise ChebgravError("a magnetic field does not move an orbit; give a gravity field")
    gm = as_compiled(field).gm
    if not traits(field).central:
        raise ChebgravError("an orbit needs the whole field; this one was made with central=False")
    if body and body.gm and not math.isclose(gm, body.gm, rel_tol=0.05):
        likely = body_with_gm(gm)
        raise ChebgravError(
            f"the field's GM, {gm:.6g} m³/s², is not that of {body}, {body.gm:.6g}; "
            + (f"it belongs to {likely}" if likely else "for another body use Body.spinning(rate)")
        )
