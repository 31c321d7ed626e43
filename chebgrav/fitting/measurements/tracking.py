"""What ground stations measure, and the model of their ranges and range rates, with the light time.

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

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.angles import ANGLE, AngleModel, largest_value
from chebgrav.fitting.measurements.model import JoinedModels, MeasurementModel, Orbit, Quantity, Rows
from chebgrav.fitting.measurements.observations import Observations, as_labels, as_numbers, row_seconds
from chebgrav.fitting.measurements.stations import Horizon, Stations, days_of, station_positions
from chebgrav.fitting.measurements.troposphere import Troposphere, radio
from chebgrav.orbits.bodies import EARTH, Body
from chebgrav.orbits.forces.force import require_earth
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
_UNITS = {kind: quantity.unit for quantity in (RANGE, RANGE_RATE, ANGLE) for kind in quantity.kinds}
LINKS = ("two-way", "down", "up")
TAGS = ("receive", "transmit")
LONGEST_LIGHT_TIME = 5.0  # s, one way


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Tracking(Observations):
    """Ranges, range rates and angles from stations on the central body. They are kept in order of time.

    Every argument from `station` to `interval`, but `stations` and `name`, is one value or one for each time.

    epoch: the time from which `seconds` count.
    seconds: the time of each observation, (n,).
    station: the name of the station that measured it.
    kind: "range", "range_rate", "azimuth", "elevation", "right_ascension" or "declination".
    values: in m, m/s or radians. A two-way value is the mean of the uplink and the downlink.
    stations: the body-fixed position of each station by name, in metres.
    sigma: the standard deviation, in the same unit. None or nan means that it is not known.
    name: the satellite's.
    link: "two-way", "down" or "up".
    tag: whether the time is that of the signal's reception ("receive") or of its transmission ("transmit").
    interval: the seconds, centred on its time, over which a range rate is a mean; 0 for an instantaneous one.
    frame: that of the right ascensions and declinations, such as GCRF, EME2000 or TOD_FK5.
    troposphere: whether the values still have the delay and the bending of radio waves in the Earth's air.
        By default elevations measured on the Earth have it, and ranges and rates do not.
    """

    station: NDArray[np.str_]
    kind: NDArray[np.str_]
    values: Floats
    stations: Stations
    link: NDArray[np.str_]
    tag: NDArray[np.str_]
    interval: Floats
    frame: str
    troposphere: bool | None

    QUANTITIES = (RANGE, RANGE_RATE, ANGLE)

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
        frame: str = "GCRF",
        troposphere: bool | None = None,
    ) -> None:
        seconds = row_seconds(epoch, seconds)
        count, kinds = len(seconds), as_labels("kind", kind, len(seconds), _UNITS)
        units = list(map(_UNITS.__getitem__, kinds.tolist()))
        vars(self).update(stations=station_positions(stations), frame=frame)
        vars(self)["troposphere"] = (
            None if troposphere is None else checks.boolean("troposphere", troposphere)
        )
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
        for each in ANGLE.kinds:
            for value in self.values[(self.kind == each) & (abs(self.values) > largest_value(each))][:1]:
                raise ChebgravError(
                    f"{each} must be within ±{largest_value(each):.4f} rad; got {value:g}. Python calls take "
                    "radians"
                )

    @property
    def _is_angle(self) -> NDArray[np.bool_]:
        return np.isin(self.kind, list(ANGLE.kinds))

    def _horizon(self, body: Body) -> Horizon:
        return Horizon.of(self.stations, self.station, days_of(self.epoch, self.seconds), body)

    def _rows(self, epoch: Epoch) -> Rows:
        return Rows(self.seconds + (self.epoch - epoch), self.kind, self.station, self.sigma)

    def measurement_model(self, body: Body, epoch: Epoch) -> MeasurementModel:
        if self.troposphere:
            require_earth(body, "the effects of the troposphere")
        if not (angles := self._is_angle).any():
            station = self._horizon(body)
            return TrackingModel(self, body, epoch, station, radio(station) if self.troposphere else None)
        if not angles.all():
            return JoinedModels(*(self[rows].measurement_model(body, epoch) for rows in (~angles, angles)))
        received = ((self.tag == "receive") | (self.link == "up")).astype(float)
        rows, station = self._rows(epoch), self._horizon(body)
        bent = body.naif == EARTH.naif if self.troposphere is None else self.troposphere
        return AngleModel(
            rows, self.values, station, body, epoch, received=received, frame=self.frame, bent=bent
        )

    def __repr__(self) -> str:
        ranges, angles = int(np.sum(self.kind == "range")), int(self._is_angle.sum())
        rates = f"{len(self) - ranges - angles} range rates"
        counts = f"{ranges} ranges, {rates} and {angles} angles" if angles else f"{ranges} ranges and {rates}"
        return f"<{counts} of {self.name} from {', '.join(np.unique(self.station))}, {self._span()}>"


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ni,ni->n", a, b)


def _length(a: Floats) -> Floats:
    return np.sqrt(_dot(a, a))


class TrackingModel(MeasurementModel):
    """One row for each range or range rate. A mean range rate takes two signals, and the others one."""

    def __init__(
        self, data: Tracking, body: Body, epoch: Epoch, station: Horizon, air: Troposphere | None
    ) -> None:
        self._observed, self.rows = data.values, data._rows(epoch)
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
            epoch, now_and_later, station.position[rows]
        )
        self._acceleration = later - self._velocity
        if air:
            self._up = np.einsum("ni,tnij->tnj", station.axes[rows, 0], body.rotation(epoch, now_and_later))
        self._air = air and Troposphere(*(column[rows] for column in air))

    def _delay(self, line: Floats, later: int) -> Floats:
        """What lengthens the path along the line of sight, now or a second `later`, in metres."""
        return (
            self._air.delay(_dot(line, self._up[later]) / _length(line)) if self._air else np.zeros(len(line))
        )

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
        if self._air:
            excess = self._delay(line, 0)
            values += np.where(self._is_rate, self._delay(line + v - self._velocity, 1) - excess, excess)
        unit = line / first[:, None]
        across = (v - self._velocity - rate[:, None] * unit) / first[:, None]
        gradient = np.where(self._is_rate[:, None], np.hstack([across, unit]), np.hstack([unit, 0 * unit]))
        return values, self._times + delay, gradient

    def _combined(self, signals: Floats) -> Floats:
        """From signals to rows: a mean range rate is the difference of two ranges over its interval."""
        rows, earlier = np.split(signals, [len(self._observed)])
        rows[self._mean] = ((rows[self._mean] - earlier).T / self._interval).T
        return rows

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        values, times, gradient = self._signals(orbit)
        partials = np.einsum("ni,nik->nk", gradient, orbit.partials(times))
        return self._observed - self._combined(values), self._combined(partials)

    def advice(self, residuals: Floats) -> str:
        ranges = (self.rows.kind == "range") & (self._observed != 0)
        if ranges.any() and abs(np.median(residuals[ranges] / self._observed[ranges]) - 0.5) < 0.1:
            return "The ranges are about twice those of the start: are they round trips (--round-trip)?"
        return ""
