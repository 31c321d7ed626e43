"""What an orbit predicts for each observation, with the derivatives by whatever the orbit has partials for.

A signal has up to two legs. On the first the station is at the tagged time t and the satellite at t + σρ/c,
where σ is −1 for a receive tag and +1 for a transmit tag. On the second the satellite is at its time and the
station σρ/c after it. A two-way signal has both legs. A range rate is the exact derivative of the range by t.
The partials leave out terms of order v/c, which does not affect the predicted values.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.observations import BODY_FIXED, Observations, Positions, Tracking
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.frames import to_gcrf
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.orbits.time import Epoch

LONGEST_LIGHT_TIME = 5.0  # s, for one leg
AXES = ("radial", "along", "cross")
_DEFAULT_SIGMA = 1.0  # m
_DEFAULT_RATE_SIGMA = 1e-3  # m/s


class Orbit(Protocol):
    """A Trajectory, or an Arc."""

    def vectors(self, seconds: ArrayLike) -> Floats: ...
    def partials(self, seconds: ArrayLike) -> Floats: ...


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ni,ni->n", a, b)


def _length(a: Floats) -> Floats:
    return np.sqrt(_dot(a, a))


def inertial_states(data: Positions, body: Body, epoch: Epoch) -> tuple[Floats, Floats, Floats | None]:
    """The seconds after `epoch`, and the positions and velocities in inertial axes."""
    if data.center and body.naif and data.center.lower() != body.name:
        raise ChebgravError(
            f"the positions are centred on {data.center}, but the field is that of {body}; "
            "give the right model"
        )
    seconds = data.seconds + (data.epoch - epoch)
    frame = str(data.frame).upper()
    if frame.startswith(("ITRF", "ECEF")) and body.naif and body.name != "earth":
        raise ChebgravError(f"the frame {frame} turns with the Earth, but the forces are about {body}")
    if frame.startswith(("ITRF", "ECEF")) or frame in (BODY_FIXED, f"IAU_{body.name.upper()}"):
        if data.velocities is None:
            return seconds, np.einsum("nji,nj->ni", body.rotation(epoch, seconds), data.positions), None
        return seconds, *body.to_inertial(epoch, seconds, data.positions, data.velocities)
    return seconds, *to_gcrf(frame, epoch, seconds, data.positions, data.velocities)


def _track_axes(vectors: Floats) -> Floats:
    """Unit vectors along the radius, the track and the orbit's normal, (n, 3, 3)."""
    normal = np.cross(vectors[:, :3], vectors[:, 3:])
    axes = np.stack([vectors[:, :3], np.cross(normal, vectors[:, :3]), normal], axis=1)
    return axes / np.linalg.norm(axes, axis=2, keepdims=True).clip(min=1e-300)


class PositionModel:
    """Three rows for each position: radial, along-track and cross-track, each with a scatter of its own."""

    def __init__(self, data: Positions, body: Body, epoch: Epoch) -> None:
        self._times, self._positions, _ = inertial_states(replace(data, velocities=None), body, epoch)
        self.observed = data.positions.ravel()
        self.sigma = data.sigma.ravel()
        self.seconds = np.repeat(self._times, 3)
        self.kind = np.tile(AXES, len(data))
        self.station = np.full(len(self.seconds), "")
        self.leads = self.kind == AXES[0]
        self.span = self._times[0], self._times[-1]
        # Sigmas that differ by axis belong to the axes of the file, so the rows follow those instead.
        self._turn = None
        if not np.array_equal(data.sigma, data.sigma[:, [1, 2, 0]], equal_nan=True):
            units = [Positions(data.epoch, data.seconds, axis, frame=data.frame) for axis in np.eye(3)]
            self._turn = np.stack([inertial_states(unit, body, epoch)[1] for unit in units], axis=1)

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        vectors = orbit.vectors(self._times)
        axes = _track_axes(vectors) if self._turn is None else self._turn
        residuals = axes @ (self._positions - vectors[:, :3])[..., None]
        return residuals.ravel(), (axes @ orbit.partials(self._times)[:, :3]).reshape(len(self.observed), -1)

    def shown(self, orbit: Orbit, residuals: Floats) -> Floats:
        if self._turn is None:
            return residuals
        return (_track_axes(orbit.vectors(self._times)) @ self._turn.mT @ residuals.reshape(-1, 3, 1)).ravel()


class TrackingModel:
    """One row for each range or range rate. A mean range rate takes two signals, and the others one."""

    def __init__(self, data: Tracking, body: Body, epoch: Epoch) -> None:
        self.observed, self.sigma, self.kind, self.station = data.values, data.sigma, data.kind, data.station
        self.seconds = data.seconds + (data.epoch - epoch)
        self.leads = np.ones(len(data), bool)
        names, which = np.unique(data.station, return_inverse=True)
        places = np.array([data.stations[name] for name in names])
        for name, distance in zip(names, _length(places), strict=True):
            if body.radius and not 0.5 < distance / body.radius < 2:
                raise ChebgravError(
                    f"the station {name} is {distance:.7g} m from the centre, which is not on {body}; "
                    "check the unit of its coordinates"
                )

        self._mean = np.flatnonzero((data.kind == "range_rate") & (data.interval > 0))
        self._interval = data.interval[self._mean]
        rows = np.concatenate([np.arange(len(data)), self._mean])
        self._times = self.seconds[rows]
        self._times[self._mean] += self._interval / 2
        self._times[len(data) :] -= self._interval / 2
        self._is_rate = ((data.kind == "range_rate") & (data.interval == 0))[rows]
        self._sign = np.where(data.tag == "receive", -1.0, 1.0)[rows]
        at_station = ((data.link == "down") == (data.tag == "receive"))[rows]
        self._first_share = np.where(data.link[rows] == "two-way", 0.5, at_station)
        self.span = self._times.min() - LONGEST_LIGHT_TIME, self._times.max() + LONGEST_LIGHT_TIME

        # Over a light time, a station's path is its Taylor series to the acceleration.
        self._place, self._speed = body.to_inertial(epoch, self._times, places[which][rows])
        later = body.to_inertial(epoch, self._times + 1.0, places[which][rows])[1]
        self._turning = later - self._speed

    def _signals(self, orbit: Orbit) -> tuple[Floats, Floats, Floats]:
        """Each signal's value, the satellite's time, and the value's derivatives by its state then."""
        sign, share, tagged = self._sign, self._first_share, orbit.vectors(self._times)
        slowness = sign / LIGHT_SPEED
        first_slowness = slowness * (share > 0)
        # In a straight line the light time is right to a few picoseconds, and the orbit then gives the rest.
        delay = np.zeros(len(sign))
        for _ in range(3):
            delay = first_slowness * _length(tagged[:, :3] + tagged[:, 3:] * delay[:, None] - self._place)
        if np.abs(delay).max() > LONGEST_LIGHT_TIME:
            raise ChebgravError(f"the satellite is beyond the limit of {LONGEST_LIGHT_TIME:g} light seconds")
        state = orbit.vectors(self._times + delay)
        r, v = state[:, :3], state[:, 3:]
        line = r - self._place
        line += v * (first_slowness * _length(line) - delay)[:, None]
        first = _length(line)
        first_rate = _dot(line, v - self._speed) / (first - first_slowness * _dot(line, v))

        second = first
        for _ in range(3):
            lag = (first_slowness * first + slowness * second)[:, None]
            back = line - lag * (self._speed + lag / 2 * self._turning)
            second = _length(back)
        moving = self._speed + lag * self._turning
        second_rate = _dot(back, v - moving) / (second + slowness * _dot(back, moving))
        second_rate *= 1 + first_slowness * first_rate

        rate = share * first_rate + (1 - share) * second_rate
        values = np.where(self._is_rate, rate, share * first + (1 - share) * second)
        unit = line / first[:, None]
        across = (v - self._speed - rate[:, None] * unit) / first[:, None]
        gradient = np.where(self._is_rate[:, None], np.hstack([across, unit]), np.hstack([unit, 0 * unit]))
        return values, self._times + delay, gradient

    def _combined(self, signals: Floats) -> Floats:
        rows, earlier = np.split(signals, [len(self.observed)])
        rows[self._mean] = ((rows[self._mean] - earlier).T / self._interval).T
        return rows

    def computed(self, orbit: Orbit) -> Floats:
        return self._combined(self._signals(orbit)[0])

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        values, times, gradient = self._signals(orbit)
        partials = np.einsum("ni,nik->nk", gradient, orbit.partials(times))
        return self.observed - self._combined(values), self._combined(partials)

    def shown(self, orbit: Orbit, residuals: Floats) -> Floats:
        return residuals


def as_sets(observations: Observations | Iterable[Observations]) -> list[Positions | Tracking]:
    """One set of observations, or several, as a list."""
    several = isinstance(observations, list | tuple) and observations
    sets = []
    for data in several or [observations]:
        if not isinstance(data, Positions | Tracking):
            raise ChebgravError(
                f"observations must come from read_observations, or be Positions or Tracking; "
                f"got {checks.shown(data)}"
            )
        sets.append(data)
    return sets


class Measurements:
    """Any observations as one column of numbers, timed in seconds from `epoch`."""

    def __init__(self, observations: Observations | Iterable[Observations], body: Body, epoch: Epoch) -> None:
        self._models: list[PositionModel | TrackingModel] = [
            PositionModel(data, body, epoch)
            if isinstance(data, Positions)
            else TrackingModel(data, body, epoch)
            for data in as_sets(observations)
        ]

        def joined(name: str) -> NDArray:
            return np.concatenate([getattr(model, name) for model in self._models])

        self.observed, self.seconds, self.kind, self.station = map(
            joined, ("observed", "seconds", "kind", "station")
        )
        self.group = np.cumsum(joined("leads"))  # the three rows of a position share a number
        self.sigma_known = ~np.isnan(joined("sigma"))
        default = np.where(self.kind == "range_rate", _DEFAULT_RATE_SIGMA, _DEFAULT_SIGMA)
        self.sigma = np.where(self.sigma_known, joined("sigma"), default)
        self.span = float(joined("span").min()), float(joined("span").max())  # of the orbit that is needed

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        """Observed minus computed, and the derivatives of the computed by the orbit's columns of partials."""
        residuals, jacobians = zip(*(model.linearize(orbit) for model in self._models), strict=True)
        return np.concatenate(residuals), np.concatenate(jacobians)

    def shown(self, orbit: Orbit, residuals: Floats) -> Floats:
        """`residuals` as `kind` names them, even those of positions that were weighed in other axes."""
        parts = np.split(residuals, np.cumsum([len(model.observed) for model in self._models])[:-1])
        return np.concatenate(
            [model.shown(orbit, part) for model, part in zip(self._models, parts, strict=True)]
        )
