"""The times and the vectors of burns as parameters of a fit.

A small change δ of the state at the time s moves the orbit at any later t by Φ(t) Φ(s)⁻¹ δ. So if C(t) is the
sum of Φ(s)⁻¹ δ over all that a parameter changes before t, its partials are Φ(t) (C(t) − C(0)), on both sides
of the epoch. They need no more columns in the integration. A burn's effect on the mass is left out of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from chebgrav.field import Floats
from chebgrav.fitting.measurements.positions import POSITION
from chebgrav.orbits.burns import RTN, Burn, FiniteBurn
from chebgrav.orbits.frames import INERTIAL
from chebgrav.orbits.rtn import orbit_axes
from chebgrav.orbits.time import Epoch, seconds_after
from chebgrav.orbits.trajectory import Trajectory

AnyBurn = Burn | FiniteBurn

_NODES = 65  # of the sum over a finite burn


def _vector(burn: AnyBurn) -> tuple[float, float, float]:
    return burn.delta_v if isinstance(burn, Burn) else burn.thrust


@dataclass(frozen=True)
class Burns:
    """The burns of an arc, timed in seconds from its epoch. `estimated` holds the places of some of them."""

    burns: tuple[AnyBurn, ...] = ()
    mass: float | None = None
    estimated: tuple[int, ...] = ()

    @classmethod
    def after(cls, epoch: Epoch, burns: Sequence[AnyBurn], mass: float | None) -> Self:
        """From burns whose times may be epochs."""
        times = (seconds_after(epoch, "the time of a burn", burn.time) for burn in burns)
        return cls(tuple(replace(burn, time=time) for burn, time in zip(burns, times, strict=True)), mass)

    def dated(self, epoch: Epoch) -> tuple[AnyBurn, ...]:
        """The burns, with epochs for times."""
        return tuple(
            replace(burn, time=epoch + first) for burn, (first, _) in zip(self.burns, self.spans, strict=True)
        )

    @property
    def spans(self) -> list[tuple[float, float]]:
        """The first and last seconds of each."""
        firsts = np.array([burn.time for burn in self.burns], float).tolist()
        lengths = (burn.duration if isinstance(burn, FiniteBurn) else 0.0 for burn in self.burns)
        return [(first, first + length) for first, length in zip(firsts, lengths, strict=True)]

    @property
    def units(self) -> dict[str, str]:
        """Those of the estimated parameters, by names such as "burn 1 time" and "burn 1 along"."""
        units = {}
        for place in self.estimated:
            burn, name = self.burns[place], f"burn {place + 1}"
            axes = POSITION.kinds if burn.frame == RTN else "xyz"
            units[f"{name} time"] = "s"
            units |= {f"{name} {axis}": "m/s" if isinstance(burn, Burn) else "N" for axis in axes}
        return units

    @property
    def values(self) -> list[float]:
        """Those of the estimated parameters."""
        spans = self.spans
        return [value for place in self.estimated for value in (spans[place][0], *_vector(self.burns[place]))]

    def with_values(self, values: Floats) -> Self:
        burns = list(self.burns)
        for place, (time, *vector) in zip(self.estimated, values.reshape(-1, 4).tolist(), strict=True):
            changes: dict[str, Any] = {"delta_v" if isinstance(burns[place], Burn) else "thrust": vector}
            burns[place] = replace(burns[place], time=time, **changes)
        return replace(self, burns=tuple(burns))

    def sums(self, orbit: Trajectory, seconds: Floats) -> Floats:
        """C(t) − C(0), as (..., 6, estimated parameters), on an orbit that has no such columns itself."""
        times, spans, parts = np.append(seconds, 0.0), self.spans, []
        for place in self.estimated:
            burn = self.burns[place]
            sums = (_of_impulse if isinstance(burn, Burn) else _of_thrust)(orbit, burn, *spans[place], times)
            parts.append((sums[:-1] - sums[-1]).reshape(*np.shape(seconds), 6, 4))
        return np.concatenate(parts, -1)


NO_BURNS = Burns()


def _axes(burn: AnyBurn, vectors: Floats) -> Floats:
    """The burn's axes as inertial columns, at each of some states."""
    return (
        orbit_axes(vectors).mT if burn.frame == RTN else np.tile(INERTIAL[burn.frame].T, (len(vectors), 1, 1))
    )


def _of_impulse(orbit: Trajectory, burn: AnyBurn, time: float, _: float, seconds: Floats) -> Floats:
    before = orbit.vectors(np.array([time]))
    (r, v), axes = before.reshape(2, 3), _axes(burn, before)[0]
    change, steps = axes @ _vector(burn), np.zeros((6, 4))
    # A later burn loses some of the path, and in RTN its axes have turned with the orbit.
    steps[:3, 0], steps[3:, 1:] = -change, axes
    steps[3:, 0] = np.cross(np.cross(r, v) / (r @ r), change) * (burn.frame == RTN)
    return (seconds > time)[:, None, None] * np.linalg.solve(orbit.stm(np.nextafter(time, np.inf)), steps)


def _of_thrust(orbit: Trajectory, burn: AnyBurn, first: float, last: float, seconds: Floats) -> Floats:
    nodes = np.linspace(max(first, orbit.span[0]), min(last, orbit.span[1]), _NODES)
    pushes = _axes(burn, orbit.vectors(nodes)) / orbit.mass(nodes)[:, None, None]
    rates = np.linalg.inv(orbit.stm(nodes))[..., 3:] @ pushes
    running = (np.cumsum(rates, axis=0) - (rates + rates[0]) / 2) * (nodes[1] - nodes[0])
    by_thrust = np.stack([np.interp(seconds, nodes, column) for column in running.reshape(_NODES, -1).T], -1)
    begins, ends = rates[[0, -1]] @ _vector(burn) * (nodes[[0, -1]] == [first, last])[:, None]
    by_time = np.outer(seconds > last, ends) - np.outer(seconds > first, begins)
    return np.concatenate([by_time[..., None], by_thrust.reshape(-1, 6, 3)], -1)
