"""Everything that acts on a spacecraft, as one immutable value."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Field, traits
from chebgrav.models.model import Model
from chebgrav.orbits.arguments import as_tuple, called_by_user, choice_in_any_case
from chebgrav.orbits.bodies import EARTH, Body, as_body, body_with_gm, note_epochs, with_subdaily
from chebgrav.orbits.burns import Schedule
from chebgrav.orbits.dynamics.problem import FieldPartials, Problem
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.dynamics.time_series import tabulate
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.empirical import Empirical
from chebgrav.orbits.forces.force import DEFAULT_AREA_TO_MASS, Environment, Force, Span, check_gravity_field
from chebgrav.orbits.forces.low_degrees import LowDegrees
from chebgrav.orbits.forces.ocean_tides import OceanTides
from chebgrav.orbits.forces.piecewise import Piecewise, base_name
from chebgrav.orbits.forces.pole_tides import PoleTides
from chebgrav.orbits.forces.radiation import Radiation
from chebgrav.orbits.forces.registry import FORCES
from chebgrav.orbits.forces.relativity import Relativity
from chebgrav.orbits.forces.third_body import ThirdBody
from chebgrav.orbits.forces.thrust import Thrust
from chebgrav.orbits.forces.tides import Tides
from chebgrav.orbits.forces.user_force import UserForce
from chebgrav.orbits.forces.varying_gravity import Summed
from chebgrav.orbits.spice import kernel_path
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.orbits.user_function import UserFunction
from chebgrav.text import PathLike

_OWNERS = {name: kind for kind in FORCES for name in kind.parameters}


def _varies_with_longitude(field: Field) -> bool:
    model = traits(field).model
    return model is None or bool(model.c[:, 1:].any() or model.s.any())


def _body_at_rest(field: Field) -> Body:
    """The stand-in for a missing body, which only a field symmetric about z can do with."""
    if _varies_with_longitude(field):
        raise ChebgravError(
            "the field varies with longitude, so it needs the body's rotation: give body=EARTH, MOON, ... "
            "or body=Body.spinning(rate), with a rate of 0 if it truly stands still"
        )
    return Body.spinning(0.0)


def _refuse_twice(what: str, names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        raise ChebgravError(f"the {what} {max(names, key=names.count)!r} appears twice among the forces")


@dataclass(frozen=True, eq=False, init=False)
class Forces:
    """A central field and any other forces, each off unless given.

    field: the central body's gravity, such as Harmonics, a Table or Mascons.
    body: the central body or its name, which gives the field's rotation. Only a field that is symmetric about
        z may go without.
    third_bodies: bodies or their names, as point masses; or ThirdBody(body, field) for a whole field.
    drag: atmospheric drag.
    radiation: solar radiation pressure.
    tides: the solid Earth tide. True, or the field's tide system ("tide_free", "zero_tide" or "mean_tide") if
        its model names none.
    relativity: the Schwarzschild term.
    empirical: constant and once-per-revolution accelerations.
    ephemeris: the path of an SPK file, in place of ERFA's Sun, Moon and planets.
    others: forces of your own, each a UserForce or just its function.
    ocean_tides: the Earth's ocean tides. True, or OceanTides(...) with its options.
    pole_tides: the Earth's solid and ocean pole tides.
    low_degrees: the Earth's low degrees at the orbit's date. True for the bundled fit to GRACE, the path of a
        time-variable model or a monthly field, or LowDegrees(...) with its options.
    subdaily: the terms of the Earth's orientation that the IERS's daily values leave out.
    piecewise: the values that a fit has found for each interval of its arc, if it was asked to.
    """

    field: Field
    body: Body
    third_bodies: tuple[ThirdBody, ...]
    drag: Drag | None
    radiation: Radiation | None
    tides: bool | str
    relativity: bool
    empirical: Empirical | None
    ephemeris: PathLike | None
    others: tuple[Force, ...]
    ocean_tides: OceanTides | None
    pole_tides: bool
    low_degrees: LowDegrees | None
    subdaily: bool
    piecewise: Piecewise | None

    def __init__(
        self,
        field: Field,
        body: Body | str | None = None,
        *,
        third_bodies: Iterable[Body | str | ThirdBody] | Body | ThirdBody = (),
        drag: Drag | None = None,
        radiation: Radiation | None = None,
        tides: bool | str = False,
        relativity: bool = False,
        empirical: Empirical | None = None,
        ephemeris: PathLike | None = None,
        others: Iterable[Force | UserFunction] = (),
        ocean_tides: bool | OceanTides | None = False,
        pole_tides: bool = False,
        low_degrees: bool | PathLike | Model | LowDegrees | None = False,
        subdaily: bool = False,
        piecewise: Piecewise | None = None,
    ) -> None:
        body = None if body is None else as_body(body)
        check_gravity_field(field, body)
        body = with_subdaily(body or _body_at_rest(field), checks.boolean("subdaily", subdaily))
        if not isinstance(ocean_tides, OceanTides | None):
            ocean_tides = OceanTides() if checks.boolean("ocean_tides", ocean_tides) else None
        if isinstance(low_degrees, bool | np.bool_):
            low_degrees = LowDegrees() if low_degrees else None
        elif not isinstance(low_degrees, LowDegrees | None):
            low_degrees = LowDegrees(low_degrees)
        if not isinstance(piecewise, Piecewise | None):
            raise ChebgravError(f"piecewise must be that of a fit's forces; got {checks.shown(piecewise)}")
        for value, kind in ((drag, Drag), (radiation, Radiation), (empirical, Empirical)):
            if not isinstance(value, kind | None):
                raise ChebgravError(
                    f"{kind.name} must be {kind.__name__}(...) or None; got {checks.shown(value)}"
                )
        if not np.isscalar(relativity) or relativity not in (True, False):
            raise ChebgravError(f"relativity must be True or False; got {checks.shown(relativity)}")
        own = tuple(UserForce(other) if callable(other) else other for other in as_tuple(others))
        for other in own:
            if not isinstance(other, Force) or isinstance(other, ThirdBody):
                raise ChebgravError(
                    f"others must hold forces that have no keyword; got {checks.shown(other)}"
                )
        thirds = tuple(
            each if isinstance(each, ThirdBody) else ThirdBody(each) for each in as_tuple(third_bodies)
        )
        ephemeris = None if ephemeris is None else kernel_path(ephemeris, "SPK")
        environment = Environment(field, body, tuple(third.body for third in thirds), ephemeris)
        given = isinstance(tides, np.ndarray) or tides not in (False, None)
        tide = Tides(None if tides is True else str(tides)).checked(environment) if given else None
        environment = replace(environment, given_tide_system=tide.system) if tide else environment
        varying = ocean_tides, PoleTides() if checks.boolean("pole_tides", pole_tides) else None, low_degrees
        schwarzschild = Relativity() if relativity else None
        listed = *thirds, drag, radiation, tide, *varying, schwarzschild, empirical, *own
        acting = tuple(force.checked(environment) for force in listed if force is not None)
        _refuse_twice("name", ["gravity", *(force.name for force in acting)])
        vars(self).update(
            field=field,
            body=body,
            third_bodies=thirds,
            drag=drag,
            radiation=radiation,
            tides=(tide.system or True) if tide else False,
            relativity=relativity,
            empirical=empirical,
            ephemeris=ephemeris,
            others=own,
            ocean_tides=ocean_tides,
            pole_tides=bool(pole_tides),
            low_degrees=low_degrees,
            subdaily=body.is_subdaily,
            piecewise=piecewise,
            _environment=environment,
            _acting=acting,
        )
        _refuse_twice("parameter", [name for force in acting for name in force.parameters])
        for name in piecewise_groups(self):
            self.parameter(name)  # which checks that its force is there

    @classmethod
    def standard(
        cls,
        field: Field,
        body: Body | str | None = None,
        *,
        area_to_mass: float = DEFAULT_AREA_TO_MASS,
        ephemeris: PathLike | None = None,
        precise: bool = False,
    ) -> "Forces":
        """A field with the usual forces around its body.

        field: the central body's gravity.
        body: the central body or its name. By default, the one that has the field's GM.
        area_to_mass: for drag and radiation pressure, in m²/kg.
        ephemeris: the path of an SPK file, in place of ERFA's Sun, Moon and planets.
        precise: around the Earth, add the ocean and pole tides, the low degrees at the date and sub-daily
            orientation, as `chebgrav fit` does. They matter at the decimetre, and make a run slower.
        """
        if body is None:
            check_gravity_field(field, None)
            body = body_with_gm(field.gm)
        bare = cls(field, body, ephemeris=ephemeris)
        area = checks.positive("area_to_mass", area_to_mass, "m²/kg")
        precise = checks.boolean("precise", precise) and bare.body.naif == EARTH.naif
        kinds = [kind for kind in FORCES if precise or not kind.is_precise]
        forces = bare.including(force for kind in kinds for force in kind.standard(bare.body, area))
        return replace(forces, subdaily=True) if precise else forces

    def including(self, forces: Iterable[Force]) -> "Forces":
        """These forces and some more, each in the place of any that has its name.

        forces: such as [Drag(0.01), ThirdBody(MOON)].
        """
        thirds: dict[str, Any] = {third.name: third for third in self.third_bodies}
        others, changes = {other.name: other for other in self.others}, dict[str, Any]()
        for force in as_tuple(forces):
            match force:
                case ThirdBody():
                    thirds[force.name] = force
                case Drag() | Radiation() | Empirical() | OceanTides() | LowDegrees():
                    changes[force.name] = force
                case Tides():
                    changes[force.name] = force.system or True
                case Relativity() | PoleTides():
                    changes[force.name] = True
                case Force():
                    others[force.name] = force
                case _:
                    raise ChebgravError(f"expected a force, such as Drag(0.01); got {checks.shown(force)}")
        return replace(self, third_bodies=tuple(thirds.values()), others=tuple(others.values()), **changes)

    @property
    def environment(self) -> Environment:
        """The bodies among which these forces act."""
        return vars(self)["_environment"]

    @property
    def acting(self) -> tuple[Force, ...]:
        """The forces beside the central field, in the order in which they are summed."""
        return vars(self)["_acting"]

    @property
    def names(self) -> list[str]:
        """Those of the forces beside the central field, and "subdaily" if that is on."""
        return [*(force.name for force in self.acting), *["subdaily"] * self.subdaily]

    @property
    def parameter_units(self) -> dict[str, str]:
        """The unit of each name that `parameter` knows. Most need their force to be on."""
        kinds: tuple[type[Force], ...] = (*FORCES, *map(type, self.others))
        units = {name: unit for kind in kinds for name, unit in kind.parameters.items()}
        return units | {name: units[base_name(name)] for name in self._by_interval}

    @property
    def _by_interval(self) -> Mapping[str, float]:
        return self.piecewise.values if self.piecewise else {}

    def _owner(self, name: str) -> Any:
        """The force that has a parameter, or one of its kind that does nothing."""
        owner = next((force for force in self.acting if name in force.parameters), None)
        if (owner := owner or _OWNERS[name].neutral()) is None:
            raise ChebgravError(
                f"the parameter {name!r} belongs to {_OWNERS[name].name}, which these forces do not include"
            )
        return owner

    def parameter(self, name: str) -> float:
        """The value of a force parameter.

        name: one of `parameter_units`, such as "cd".
        """
        if (name := parameter_named(self, name)) in self._by_interval:
            return self._by_interval[name]
        return float(getattr(self._owner(name), name))

    def with_parameters(self, values: Mapping[str, float]) -> "Forces":
        """These forces with other values of some parameters.

        values: the new values by name, such as {"cd": 2.5}.
        """
        if not isinstance(values, Mapping):
            raise ChebgravError(f'values must be a mapping such as {{"cd": 2.5}}; got {checks.shown(values)}')
        changed: dict[str, Any] = {}
        by_interval, units = dict(self._by_interval), self.parameter_units
        for given, value in values.items():
            if (name := choice_in_any_case("a force parameter", given, units)) in by_interval:
                by_interval[name] = checks.number(name, value, unit=units[name])
                continue
            owner = self._owner(name)
            changed[owner.name] = replace(changed.get(owner.name, owner), **{name: value})
        forces = self.including(changed.values())
        if not self.piecewise:
            return forces
        return replace(forces, piecewise=replace(self.piecewise, values=by_interval))

    def accelerations(self, state: State) -> dict[str, Floats]:
        """Each force's inertial acceleration in m/s², by name. They sum to the total.

        state: where and when.
        """
        if not isinstance(state, State):
            raise ChebgravError(f"accelerations are found for a State; got {type(state).__name__}")
        if called_by_user():
            note_starts(self, [state])
        problem = problem_for(self, state, summed=False)
        return Run(problem, tabulate(problem)).accelerations(np.zeros(()), state.vector)


def parameter_named(forces: Forces, name: str) -> str:
    """The force parameter that `name` stands for, in any case."""
    return choice_in_any_case("a force parameter", name, forces.parameter_units)


def piecewise_groups(forces: Forces) -> Mapping[str, list[str]]:
    """For each parameter that has a value in each interval, the names of those values."""
    return forces.piecewise.groups if forces.piecewise else {}


def with_static_gravity(forces: Forces, field: Field) -> Forces:
    """The forces with another central field, and without the changes of its coefficients with time."""
    return replace(forces, field=field, ocean_tides=None, pole_tides=False, low_degrees=None)


def note_starts(forces: Forces, starts: Sequence[State], presumed: Epoch | None = None) -> None:
    """`note_epochs` for runs from these states, unless the phase of the spin can make no difference."""
    if forces.body.naif is None and _varies_with_longitude(forces.field):
        note_epochs(forces.body, [start.epoch for start in starts], presumed)


def problem_for(
    forces: Forces,
    start: State,
    duration: float = 0.0,
    parameters: tuple[str, ...] = (),
    stm: bool = False,
    field_partials: FieldPartials | None = None,
    burns: Schedule | None = None,
    summed: bool = True,
) -> Problem:
    """The initial value problem, with a force that does nothing for any of `parameters` that lacks one.

    summed: whether the forces that change the field's coefficients act as one, which is quicker.
    """
    names = [*(name for name in parameters if name not in forces._by_interval), *piecewise_groups(forces)]
    acting = list({owner.name: owner for owner in (*forces.acting, *map(forces._owner, names))}.values())
    if summed and (varying := Summed.of(acting, forces.environment)).parts:
        acting = [*(force for force in acting if force not in varying.parts), varying]
    if forces.piecewise:
        acting = list(map(forces.piecewise.applied, acting))
    if burns and burns.finite:
        acting.append(Thrust(burns))
    span = Span(start, 0.0, duration)
    return Problem(span, forces.environment, tuple(acting), parameters, stm, field_partials, burns)
