"""Observations as immutable values: positions, and range and range rate from ground stations."""

import math
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.orbits.time import as_epoch

BODY_FIXED = "FIXED"  # the frame that turns with the central body
KINDS = ("range", "range_rate")
LINKS = ("two-way", "down", "up")
TAGS = ("receive", "transmit")
_EDGE = 1e-6  # s; a time this close to the end of a window is inside it


def as_numbers(name: str, values: Any, shape: tuple[int, ...], *, gaps: bool = False) -> Floats:
    """`values` as finite numbers of this shape; one value, or one row, stands for all."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiu":
            raise ValueError
        array = np.broadcast_to(array.astype(float), shape)
    except ValueError:
        raise ChebgravError(f"{name} must be numbers of shape {shape}; got {checks.shown(values)}") from None
    bad = ~(np.abs(array) < 1e30) & ~(gaps & np.isnan(array))
    if bad.any():
        at = tuple(np.argwhere(bad)[0].tolist())
        raise ChebgravError(f"{name}{list(at)} must be finite; got {array[at]}")
    return array


def _labels(name: str, values: Any, count: int, valid: Collection[str]) -> NDArray[np.str_]:
    array = np.asarray(values, str)
    if array.shape not in ((), (count,)):
        raise ChebgravError(f"{name} must be one text, or one for each of the {count} times")
    for value in np.unique(array).tolist():
        checks.choice(name, value, valid)
    return np.broadcast_to(array, count)


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Rows in order of time, at `seconds` after `epoch`. A `sigma` of None, or of nan, is not known."""

    epoch: Any
    seconds: Any
    _: KW_ONLY
    sigma: Any = None
    name: str = "SATELLITE"

    _COLUMNS: ClassVar[tuple[str, ...]] = ()

    def _finish(self, sigma_shape: tuple[int, ...], **columns: Any) -> None:
        """Check the times and sigmas, and store every column sorted and read-only."""
        seconds = as_numbers("seconds", self.seconds, sigma_shape[:1])
        if not len(seconds):
            raise ChebgravError("there are no observations")
        sigma = np.nan if self.sigma is None else self.sigma
        if len(sigma_shape) == 2 and np.shape(sigma) == seconds.shape != (3,):
            sigma = np.asarray(sigma)[:, None]
        sigma = as_numbers("sigma", sigma, sigma_shape, gaps=True)
        if (sigma <= 0).any():
            raise ChebgravError(f"sigma must be above 0; got {np.nanmin(sigma):g}")
        order = np.argsort(seconds, kind="stable")
        for name, column in {"seconds": seconds, "sigma": sigma, **columns}.items():
            if column is not None:
                column = vars(self)[name] = column[order]
                column.flags.writeable = False
        vars(self)["epoch"] = as_epoch(self.epoch)

    def __len__(self) -> int:
        return len(self.seconds)

    def __getitem__(self, rows: Any) -> Self:
        """The rows that a slice, a mask or an index picks."""
        rows = np.atleast_1d(np.arange(len(self))[rows])
        columns = {name: getattr(self, name) for name in ("seconds", "sigma", *self._COLUMNS)}
        return replace(self, **{name: column[rows] for name, column in columns.items() if column is not None})

    def _within(self, start: float, stop: float) -> NDArray[np.bool_]:
        return (self.seconds >= start - _EDGE) & (self.seconds <= stop + _EDGE)

    def between(self, start: float, stop: float | None = None) -> Self:
        """The rows from `start` to `stop` seconds after `epoch`, both included."""
        start, stop = checks.number("start", start), math.inf if stop is None else checks.number("stop", stop)
        rows = self._within(start, stop)
        if not rows.any():
            raise ChebgravError(f"no observation lies in the time asked for; they run {self._span()}")
        return self[rows]

    def _span(self) -> str:
        first, last = self.epoch.stamps(self.seconds[[0, -1]], digits=0)
        return f"from {first} to {last} {self.epoch.scale}"


@dataclass(frozen=True, eq=False, repr=False)
class Positions(Observations):
    """Positions (n, 3) in metres from the central body, in `frame`.

    `segment` numbers the stretches between which the orbit may jump. `velocities` (nan where absent) are
    not fitted. `center` names the central body, if that is known.
    """

    positions: Any
    _: KW_ONLY
    frame: str = "GCRF"
    velocities: Any = None
    segment: Any = 0
    center: str | None = None

    _COLUMNS = ("positions", "velocities", "segment")

    def __post_init__(self) -> None:
        shape = (np.size(self.seconds), 3)
        given = self.velocities
        self._finish(
            shape,
            positions=as_numbers("positions", self.positions, shape),
            velocities=None if given is None else as_numbers("velocities", given, shape, gaps=True),
            segment=as_numbers("segment", self.segment, shape[:1]).astype(int),
        )

    def _within(self, start: float, stop: float) -> NDArray[np.bool_]:
        # Segments share the time of a jump. One that only touches the window is not part of it.
        rows, inside = super()._within(start, stop), super()._within(start + 2 * _EDGE, stop - 2 * _EDGE)
        kept = np.isin(self.segment, self.segment[inside])
        return rows & (kept | ~np.isin(self.seconds, self.seconds[kept]))

    def __repr__(self) -> str:
        return f"<{len(self)} positions of {self.name} in {self.frame}, {self._span()}>"


@dataclass(frozen=True, eq=False, repr=False)
class Tracking(Observations):
    """Ranges (m) and range rates (m/s). `stations` maps names to body-fixed positions in metres.

    A two-way value is the mean of the two legs. `tag` says which end of the signal's path the time belongs
    to. A range rate with an `interval` is the mean over that many seconds, centred on its time.
    """

    station: Any
    kind: Any
    values: Any
    stations: Mapping[str, Any]
    _: KW_ONLY
    link: Any = "two-way"
    tag: Any = "receive"
    interval: Any = 0.0

    _COLUMNS = ("station", "kind", "values", "link", "tag", "interval")

    def __post_init__(self) -> None:
        count = np.size(self.seconds)
        vars(self)["stations"] = station_positions(self.stations)
        interval = as_numbers("interval", self.interval, (count,))
        if (interval < 0).any():
            raise ChebgravError(f"interval must be at least 0 s; got {interval.min():g}")
        self._finish(
            (count,),
            station=_labels("station", self.station, count, self.stations),
            kind=_labels("kind", self.kind, count, KINDS),
            values=as_numbers("values", self.values, (count,)),
            link=_labels("link", self.link, count, LINKS),
            tag=_labels("tag", self.tag, count, TAGS),
            interval=interval,
        )

    def __repr__(self) -> str:
        ranges = int(np.sum(self.kind == "range"))
        return (
            f"<{ranges} ranges and {len(self) - ranges} range rates of {self.name} "
            f"from {', '.join(np.unique(self.station))}, {self._span()}>"
        )


def station_positions(stations: Mapping[str, Any]) -> dict[str, Floats]:
    """A checked copy of a mapping from names to body-fixed positions."""
    if not isinstance(stations, Mapping):
        raise ChebgravError(f"stations must map names to positions; got {checks.shown(stations)}")
    for name, position in stations.items():
        if np.ndim(position) != 1:
            raise ChebgravError(f"the position of station {name} must be three numbers, in metres")
    return {str(name): as_numbers(f"station {name}", position, (3,)) for name, position in stations.items()}


def geodetic(latitude: float, longitude: float, height: float = 0.0) -> Floats:
    """The Earth-fixed position of a place given on the WGS 84 ellipsoid, in radians and metres."""
    import erfa

    latitude = checks.number("latitude", latitude, -math.pi / 2, math.pi / 2, "rad")
    return erfa.gd2gc(1, checks.number("longitude", longitude), latitude, checks.number("height", height))
