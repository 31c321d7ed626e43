"""The members of an ensemble as arrays, and the checks of what a user gives for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.arguments import as_tuple
from chebgrav.orbits.burns import Schedule, checked_burns
from chebgrav.orbits.force_model import Forces, parameter_named
from chebgrav.orbits.propagation import LONGEST_RUN
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch, Floats, Times, as_epoch, as_seconds, is_epoch
from chebgrav.units import in_unit

MOST_MEMBERS = 10_000_000
AREA_TO_MASS = "area_to_mass"

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Members:
    """Some members. `starts` are seconds from `epoch`, and their other times count from those."""

    epoch: Epoch
    starts: Floats
    vectors: Floats
    durations: Floats
    parameters: Mapping[str, Floats]
    mass: Floats  # nan if there is none
    burns: NDArray[np.object_]  # a tuple for each

    def __len__(self) -> int:
        return len(self.vectors)

    def __getitem__(self, rows: Any) -> "Members":
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(
            self, parameters={name: each[rows] for name, each in self.parameters.items()}, **arrays
        )

    def state(self, member: int) -> State:
        return State(self.epoch + float(self.starts[member]), *self.vectors[member].reshape(2, 3))

    def forces(self, member: int, forces: Forces) -> Forces:
        """`forces` with this member's parameters."""
        own = {name: float(values[member]) for name, values in self.parameters.items()}
        return forces.with_parameters(own) if own else forces

    def own_mass(self, member: int) -> float | None:
        return None if np.isnan(mass := float(self.mass[member])) else mass

    def schedule(self, member: int) -> Schedule:
        epoch = self.epoch + float(self.starts[member])
        return Schedule(self.burns[member], epoch, float(self.durations[member]), self.own_mass(member))


def one_for_each(name: str, values: Any, count: int) -> NDArray[Any]:
    """One value or one for each member, as an array of `count`."""
    if np.shape(values) not in ((), (count,)):
        raise ChebgravError(
            f"{name} must be one value or one for each of {count:,} members; got the shape {np.shape(values)}"
        )
    return np.broadcast_to(values, count)


def _numbers(name: str, given: Any, unit: str) -> Floats:
    try:
        array = np.asarray(in_unit(name, given, unit))
        if array.dtype.kind in "fiu":
            return array.astype(float)
    except ValueError:
        pass
    raise ChebgravError(f"{name} must be an array of numbers; got {checks.shown(given)}")


def _finite(name: str, given: Any, unit: str, count: int, low: float = -np.inf) -> Floats:
    values = one_for_each(name, _numbers(name, given, unit), count)
    for member in np.flatnonzero(~(np.isfinite(values) & (values >= low)))[:1]:
        checks.number(f"{name} of member {member}", values[member], low, unit=unit)
    return values


def _vectors(states: Any) -> Floats:
    if isinstance(states, Sequence) and states and isinstance(states[0], State):
        raise ChebgravError("states must be an array (N, 6), such as [state.vector for state in states]")
    vectors = _numbers("states", states, "")
    if vectors.ndim != 2 or vectors.shape[1] != 6 or not len(vectors):
        hint = "; transpose it" if vectors.ndim == 2 and len(vectors) == 6 else ""
        raise ChebgravError(
            f"states must have the shape (N, 6), with N at least 1; got {vectors.shape}{hint}"
        )
    if len(vectors) > MOST_MEMBERS:
        raise ChebgravError(f"an ensemble has at most {MOST_MEMBERS:,} members; got {len(vectors):,}")
    return vectors


def _first(times: Any) -> Any:
    return times[0] if np.ndim(times) == 1 and len(times) else times


def _parameters(given: Any, forces: Forces, count: int) -> dict[str, Floats]:
    """The force parameters. An area over mass is carried by the coefficients, which it multiplies."""
    if not isinstance(given, Mapping):
        raise ChebgravError(
            f'parameters must be a mapping such as {{"cd": values}}; got {checks.shown(given)}'
        )
    found = {}
    for name, values in given.items():
        if name != AREA_TO_MASS:
            forces.parameter(name := parameter_named(forces, name))
            found[name] = _finite(name, values, forces.parameter_units[name], count)
    if AREA_TO_MASS in given:
        area = _finite(AREA_TO_MASS, given[AREA_TO_MASS], "m²/kg", count, 0)
        pairs = ("cd", forces.drag), ("cr", forces.radiation)
        scaled = {name: force.area_to_mass for name, force in pairs if force and force.area_to_mass}
        if not scaled:
            raise ChebgravError(
                "area_to_mass needs drag or radiation pressure, with an area above 0, among the forces"
            )
        found |= {name: found.get(name, forces.parameter(name)) * area / own for name, own in scaled.items()}
    return found


def _burns(given: Any, count: int) -> NDArray[np.object_]:
    listed = as_tuple(given)
    burns = np.empty(count, object)
    if not any(isinstance(each, list | tuple) for each in listed):
        burns.fill(checked_burns(listed))
    elif len(listed) != count:
        raise ChebgravError(
            f"burns must be one list for all, or a list for each of {count:,} members; got {len(listed):,} "
            "lists"
        )
    else:
        for member, own in enumerate(listed):
            burns[member] = checked_burns(own)
    return burns


def checked_members(
    epoch: Any, states: ArrayLike, duration: Times, forces: Forces, parameters: Any, burns: Any, mass: Any
) -> Members:
    """The members that the arguments of `propagate_ensemble` describe."""
    count, first = len(vectors := _vectors(states)), as_epoch(_first(epoch))
    if np.ndim(epoch) and np.asarray(epoch).dtype.kind in "fiu":
        raise ChebgravError("epochs must be times such as '2024-01-01T00:00:00', and not bare numbers")
    starts = one_for_each("the epoch", as_seconds(epoch, first) if np.ndim(epoch) else 0.0, count)
    durations = one_for_each("the duration", as_seconds(duration, first), count)
    durations = durations - starts if is_epoch(_first(duration)) else durations
    checks.number("the duration", durations[abs(durations).argmax()], -LONGEST_RUN, LONGEST_RUN, "s")
    masses = np.broadcast_to(np.nan, count) if mass is None else _finite("the mass", mass, "kg", count, 1e-30)
    return Members(
        first,
        starts,
        vectors,
        durations,
        _parameters(parameters, forces, count),
        masses,
        _burns(burns, count),
    )
