"""Everything that acts on a spacecraft, as one immutable value."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import Field
from chebgrav.orbits.bodies import EARTH, Body, as_body, body_with_gm
from chebgrav.orbits.forces.atmosphere import HarrisPriester
from chebgrav.orbits.forces.perturbations import EMPIRICAL_TERMS, Drag, Empirical, Radiation, ThirdBody
from chebgrav.orbits.spice import kernel_path
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Floats
from chebgrav.python_field import as_compiled
from chebgrav.text import PathLike

PARAMETERS = ("cd", "cr", *EMPIRICAL_TERMS)
_OWNERS = {"cd": "drag", "cr": "radiation"} | dict.fromkeys(EMPIRICAL_TERMS, "empirical")


def _check_field(field: Field, body: Body | None) -> None:
    if getattr(field, "quantity", None) == "magnetic" or type(field).__name__ == "MagneticField":
        raise ChebgravError("a magnetic field does not move an orbit; give a gravity field")
    gm = as_compiled(field).gm
    if not getattr(field, "central", True):
        raise ChebgravError("an orbit needs the whole field; this one was made with central=False")
    if body and body.gm and not math.isclose(gm, body.gm, rel_tol=0.05):
        likely = body_with_gm(gm)
        raise ChebgravError(
            f"the field's GM, {gm:.6g} m³/s², is not that of {body}, {body.gm:.6g}; "
            + (f"it belongs to {likely}" if likely else "for another body use Body.spinning(rate)")
        )


def _body_at_rest(field: Field) -> Body:
    """The stand-in for a missing body, which only a field symmetric about z can do with."""
    model = getattr(field, "model", None)
    if model is None or model.c[:, 1:].any() or model.s.any():
        raise ChebgravError(
            "the field varies with longitude, so it needs the body's rotation: give body=EARTH, MOON, ... "
            "or body=Body.spinning(rate), with a rate of 0 if it truly stands still"
        )
    return Body.spinning(0.0)


@dataclass(frozen=True, eq=False)
class Forces:
    """A central `field` that turns with `body`, and any other forces, each off unless given.

    `tides` is True, or the field's tide system ("tide_free", "zero_tide" or "mean_tide") where its model
    names none. `ephemeris` is the path of an SPK file to use in place of ERFA's Sun, Moon and planets.
    """

    field: Field
    body: Body = None  # type: ignore[assignment]
    _: KW_ONLY
    third_bodies: Sequence[Any] = ()  # bodies or their names, kept as ThirdBody
    drag: Drag | None = None
    radiation: Radiation | None = None
    tides: bool | str = False
    relativity: bool = False
    empirical: Empirical | None = None
    ephemeris: PathLike | None = None

    def __post_init__(self) -> None:
        body = None if self.body is None else as_body(self.body)
        _check_field(self.field, body)
        vars(self)["body"] = body or _body_at_rest(self.field)
        for name, kind in (("drag", Drag), ("radiation", Radiation), ("empirical", Empirical)):
            if not isinstance(value := getattr(self, name), kind | None):
                raise ChebgravError(f"{name} must be {kind.__name__}(...) or None; got {checks.shown(value)}")
        if self.relativity not in (True, False):
            raise ChebgravError(f"relativity must be True or False; got {checks.shown(self.relativity)}")
        vars(self).update(
            third_bodies=self._checked_third_bodies(),
            tides=self._tide_system(),
            ephemeris=None if self.ephemeris is None else kernel_path(self.ephemeris, "SPK"),
        )
        if self.body.naif is None and (self.third_bodies or self.radiation):
            raise ChebgravError(
                "third bodies and radiation pressure need to know where the central body is: "
                "give the Sun, the Moon or a planet as the body"
            )
        if self.drag and isinstance(self.drag.atmosphere, HarrisPriester) and self.body.naif != EARTH.naif:
            raise ChebgravError(
                f"Harris-Priester is the Earth's atmosphere; give {self.body} an exponential one"
            )

    def _checked_third_bodies(self) -> tuple[ThirdBody, ...]:
        given = self.third_bodies
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        bodies = tuple(each if isinstance(each, ThirdBody) else ThirdBody(each) for each in listed)
        seen = [self.body.naif]
        for third in bodies:
            if third.body.naif in seen:
                raise ChebgravError(f"{third.body} appears twice among the central and third bodies")
            seen.append(third.body.naif)
            if third.field is not None:
                _check_field(third.field, third.body)
        return bodies

    def _tide_system(self) -> bool | str:
        if self.tides in (False, None):
            return False
        if self.body.naif != EARTH.naif:
            raise ChebgravError(f"solid tides are modelled for the Earth only, not for {self.body}")
        stated = getattr(getattr(self.field, "model", None), "tide_system", "unknown")
        if self.tides is not True:
            given = checks.choice(
                "tides, if not True or False,", self.tides, ("tide_free", "zero_tide", "mean_tide")
            )
            if stated not in ("unknown", given):
                raise ChebgravError(f"the field's model is {stated}, not {given}; give tides=True")
            return given
        if stated == "unknown":
            warn(
                "the field does not state its tide system and is taken as tide-free; if it is not, the "
                "permanent tide counts twice. Load the model with its tide system, tide_free or zero_tide"
            )
            return "tide_free"
        return True

    def parameter(self, name: str) -> float:
        """The value of one of PARAMETERS."""
        return float(getattr(self._owner(name), name))

    def with_parameters(self, values: Mapping[str, float]) -> "Forces":
        """These forces with new values of some PARAMETERS."""
        changed: dict[str, Any] = {}
        for name, value in values.items():
            owner = self._owner(name)
            changed[_OWNERS[name]] = replace(changed.get(_OWNERS[name], owner), **{name: value})
        return replace(self, **changed)

    def _owner(self, name: str) -> Any:
        force = _OWNERS[checks.choice("a force parameter", name, PARAMETERS)]
        if force == "empirical":
            return self.empirical or Empirical()
        if getattr(self, force) is None:
            raise ChebgravError(
                f"the parameter {name!r} belongs to {force}, which these forces do not include"
            )
        return getattr(self, force)

    def accelerations(self, state: State) -> dict[str, Floats]:
        """Each force's inertial acceleration on `state`, in m/s², by name. They sum to the total."""
        from chebgrav.orbits.dynamics.problem import accelerations_at

        return accelerations_at(self, state)
