"""Ranges and range rates from ground stations, with the light time.

A two-way signal has an uplink and a downlink, and a one-way signal has one of them. On the link that is
solved first, the station is at the tagged time t and the satellite at t + σρ/c, where ρ is their distance and
σ is −1 for a receive tag and +1 for a transmit tag. On the second link the satellite is at that time, and the
station σρ/c after it. A range rate is the exact derivative of the range by t. The partials leave out terms of
order v/c, which does not affect the predicted values.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.model import MeasurementModel, Orbit, Quantity, Rows
from chebgrav.fitting.measurements.observations import Observations, as_labels, as_numbers, row_seconds
from chebgrav.fitting.measurements.stations import station_positions
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.orbits.time import Epoch, EpochLike, Times

RANGE = Quantity(
    name="range",
    plural="ranges",
    kinds={"range": "Range"},
    unit="m",
    default_sigma=1.0,
    scale="radius",
    biases={"range": "bias"},
)
RANGE_RATE = Quantity(
    name="range_rate",
    plural="range rates",
    kinds={"range_rate": "Range rate"},
    unit="m/s",
    default_sigma=1e-3,
    scale="speed",
    sensitivity=10.0,  # a station's line of sight can rotate this much faster than the orbit
)
KINDS = (*RANGE.kinds, *RANGE_RATE.kinds)
LINKS = ("two-way", "down", "up")
TAGS = ("receive", "transmit")
LONGEST_LIGHT_TIME = 5.0  # s, one way


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Tracking(Observations):
    """Ranges and range rates from stations on the central body. They are kept in order of time.

    Every argument from `station` to `interval`, but `stations` and `name`, is one value or one for each time.

    epoch: the time from which `seconds` count.
    seconds: the time of each observation, (n,).
    station: the name of the station that measured it.
    kind: "range" or "range_rate".
    values: m or m/s. A two-way value is the mean of the uplink and the downlink.
    stations: the body-fixed position of each station by name, in metres.
    sigma: the standard deviation, in m or m/s. None or nan means that it is not known.
    name: the satellite's.
    link: "two-way", "down" or "up".
    tag: whether the time is that of the signal's reception ("receive") or of its transmission ("transmit").
    interval: the seconds, centred on its time, over which a range rate is a mean; 0 for an instantaneous one.
    """

    station: NDArray[np.str_]
    kind: NDArray[np.str_]
    values: Floats
    stations: Mapping[str, Floats]
    link: NDArray[np.str_]
    tag: NDArray[np.str_]
    interval: Floats

    QUANTITIES = (RANGE, RANGE_RATE)

    def __init__(
        self,
        epoch: EpochLike,
        seconds: Times,
        station: ArrayLike,
        kind: ArrayLike,
        values: ArrayLike,
        stations: Mapping[str, ArrayLike],
        *,
        sigma: ArrayLike | None = None,
        name: str = "SATELLITE",
        link: ArrayLike = "two-way",
        tag: ArrayLike = "receive",
        interval: ArrayLike = 0.0,
    ) -> None:
        seconds = row_seconds(epoch, seconds)
        count, kinds = len(seconds), as_labels("kind", kind, len(seconds), KINDS)
        units = [RANGE.unit if is_range else RANGE_RATE.unit for is_range in (kinds == "range").tolist()]
        vars(self)["stations"] = station_positions(stations)
        interval = as_numbers("interval", interval, (count,), "s")
        if (interval < 0).any():
            raise ChebgravError(f"interval must be at least 0 s; got {interval.min():g}")
        columns: dict[str, NDArray] = {
            "station": as_labels("station", station, count, self.stations),
            "kind": kinds,
            "values": as_numbers("values", values, (count,), units),
            "link": as_labels("link", link, count, LINKS),
            "tag": as_labels("tag", tag, count, TAGS),
            "interval": interval,
        }
        super().__init__(epoch, seconds, sigma, name, columns, sigma_unit=units)

    def measurement_model(self, body: Body, epoch: Epoch) -> MeasurementModel:
        return TrackingModel(self, body, epoch)

    def __repr__(self) -> str:
        ranges = int(np.sum(self.kind == "range"))
        return (
            f"<{ranges} ranges and {len(self) - ranges} range rates of {self.name} "
            f"from {', '.join(np.unique(self.station))}, {self._span()}>"
        )


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ni,ni->n", a, b)


def _length(a: Floats) -> Floats:
    return np.sqrt(_dot(a, a))


class TrackingModel(MeasurementModel):
    """One row for each range or range rate. A mean range rate takes two signals, and the others one."""

    def __init__(self, data: Tracking, body: Body, epoch: Epoch) -> None:
        self._observed = data.values
        self.rows = Rows(data.seconds + (data.epoch - epoch), data.kind, data.station, data.sigma)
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
        self._times = self.rows.seconds[rows]
        self._times[self._mean] += self._interval / 2
        self._times[len(data) :] -= self._interval / 2
        self._is_rate = ((data.kind == "range_rate") & (data.interval == 0))[rows]
        self._sign = np.where(data.tag == "receive", -1.0, 1.0)[rows]
        at_station = ((data.link == "down") == (data.tag == "receive"))[rows]
        self._first_share = np.where(data.link[rows] == "two-way", 0.5, at_station)

        # Over a light time, a station's path is its Taylor series to the acceleration.
        now_and_later = np.add.outer([0.0, 1.0], self._times)
        (self._place, _), (self._velocity, later) = body.to_inertial(
            epoch, now_and_later, places[which][rows]
        )
        self._acceleration = later - self._velocity

    @property
    def span(self) -> tuple[float, float]:
        return self._times.min() - LONGEST_LIGHT_TIME, self._times.max() + LONGEST_LIGHT_TIME

    def _signals(self, orbit: Orbit) -> tuple[Floats, Floats, Floats]:
        """Each signal's value, the satellite's time, and the value's derivatives by its state then."""
        sign, share, tagged = self._sign, self._first_share, orbit.vectors(self._times)
        slowness = sign / LIGHT_SPEED
        first_slowness = slowness * (share > 0)
        # Straight-line motion gives the light time to a few picoseconds; the orbit is then sampled there.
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
        first_rate = _dot(line, v - self._velocity) / (first - first_slowness * _dot(line, v))

        second = first
        for _ in range(3):
            lag = (first_slowness * first + slowness * second)[:, None]
            back = line - lag * (self._velocity + lag / 2 * self._acceleration)
            second = _length(back)
        moving = self._velocity + lag * self._acceleration
        second_rate = _dot(back, v - moving) / (second + slowness * _dot(back, moving))
        second_rate *= 1 + first_slowness * first_rate

        rate = share * first_rate + (1 - share) * second_rate
        values = np.where(self._is_rate, rate, share * first + (1 - share) * second)
        unit = line / first[:, None]
        across = (v - self._velocity - rate[:, None] * unit) / first[:, None]
        gradient = np.where(self._is_rate[:, None], np.hstack([across, unit]), np.hstack([unit, 0 * unit]))
        return values, self._times + delay, gradient

    def _combined(self, signals: Floats) -> Floats:
        """From signals to rows: a mean range rate is the difference of two ranges over its interval."""
        rows, earlier = np.split(signals, [len(self._observed)])
        rows[self._mean] = ((rows[self._mean] - earlier).T / self._interval).T
        return rows

    def computed(self, orbit: Orbit) -> Floats:
        return self._combined(self._signals(orbit)[0])

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        values, times, gradient = self._signals(orbit)
        partials = np.einsum("ni,nik->nk", gradient, orbit.partials(times))
        return self._observed - self._combined(values), self._combined(partials)

    def advice(self, residuals: Floats) -> str:
        ranges = (self.rows.kind == "range") & (self._observed != 0)
        if ranges.any() and abs(np.median(residuals[ranges] / self._observed[ranges]) - 0.5) < 0.1:
            return "The ranges are about twice those of the start: are they round trips (--round-trip)?"
        return ""
