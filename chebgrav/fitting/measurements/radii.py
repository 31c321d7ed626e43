"""Distances from the body's origin and their rates: the observations of Raney and Childs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chebgrav.csv_files import read_csv
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.formats.columns import LENGTH, SPEED, find_column, row_sigmas, row_times
from chebgrav.fitting.formats.common import Settings
from chebgrav.fitting.measurements.models import Orbit
from chebgrav.fitting.measurements.observations import Observations, as_numbers
from chebgrav.orbits.time import Epoch
from chebgrav.text import PathLike

_QUANTITIES = (("radius", LENGTH), ("radial_rate", SPEED))
_DEFAULT_SIGMAS = 1.0, 1e-3  # m and m/s, as for ranges and range rates


@dataclass(frozen=True, eq=False, repr=False)
class Radii(Observations):
    """`radius` (m) and `radial_rate` (m/s) at `seconds` after `epoch`; nan where one was not measured.

    `sigma` is a pair for the two, or a pair for each time.
    """

    radius: Any = np.nan
    radial_rate: Any = np.nan

    _COLUMNS = ("radius", "radial_rate")

    def __post_init__(self) -> None:
        count = np.size(self.seconds)
        columns = {name: as_numbers(name, getattr(self, name), (count,), gaps=True) for name in self._COLUMNS}
        if self.sigma is not None and np.shape(self.sigma)[-1:] != (2,):
            raise ChebgravError("sigma must be a pair: one for the radius and one for its rate")
        if self.sigma is not None:
            vars(self)["sigma"] = as_numbers("sigma", self.sigma, (count, 2), gaps=True)
        self._finish((count, 2), **columns)
        if np.isnan([self.radius, self.radial_rate]).all():
            raise ChebgravError("there is neither a radius nor a radial rate")
        if (self.radius <= 0).any():
            raise ChebgravError(f"a radius must be above 0; got {np.nanmin(self.radius):g} m")

    @classmethod
    def read_csv(cls, path: PathLike) -> "Radii":
        """Read time, radius_km and radial_rate_km_s (or _m, _m_s), and the same headed sigma_ if present."""
        rows = list(read_csv(path, ("time", "epoch", "radius", "radial_rate")))
        if not rows:
            raise ChebgravError(f"{path} holds no observations")
        values, sigmas = [], []
        for stem, units in _QUANTITIES:
            column = find_column(rows[0], units, stem)
            if not column and any(name.startswith(stem) for name in rows[0].cells):
                raise ChebgravError(f"{path}: the unit of {stem} must be one of {', '.join(units)}")
            values.append([column.or_nan(row) for row in rows] if column else np.nan)
            sigmas.append(row_sigmas(rows, find_column(rows[0], units, f"sigma_{stem}", f"{stem}_sigma")))
        epoch, seconds = row_times(rows, Settings(None, {}, None, None, False))
        try:
            return cls(epoch, seconds, *values, sigma=np.column_stack(sigmas))
        except ChebgravError as error:
            raise ChebgravError(f"{path}: {error}") from None

    def __repr__(self) -> str:
        return f"<Radii and radial rates at {len(self)} times, {self._span()}>"


class RadiusMeasurements:
    """Radii as `fitting.measurements.Measurements` offers the others: instant ranges from the origin."""

    def __init__(self, data: Radii, epoch: Epoch) -> None:
        values = np.column_stack([data.radius, data.radial_rate])
        self._times, self._measured = data.seconds + (data.epoch - epoch), ~np.isnan(values)
        row, column = np.nonzero(self._measured)
        self.observed, self.seconds = values[row, column], self._times[row]
        self.kind, self.station = np.array(["range", "range_rate"])[column], np.full(len(row), "origin")
        self.sigma_known = ~np.isnan(data.sigma[row, column])
        self.sigma = np.where(np.isnan(data.sigma), _DEFAULT_SIGMAS, data.sigma)[row, column]
        self.span = float(self.seconds[0]), float(self.seconds[-1])

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        """Observed minus computed, and the derivatives of the computed by the orbit's columns of partials."""
        r, v = np.hsplit(orbit.vectors(self._times), 2)
        radius = np.linalg.norm(r, axis=1, keepdims=True)
        up = r / radius
        rate = np.sum(up * v, axis=1, keepdims=True)
        gradients = np.stack([np.hstack([up, 0 * up]), np.hstack([(v - rate * up) / radius, up])], axis=1)
        computed = np.hstack([radius, rate])[self._measured]
        return self.observed - computed, (gradients @ orbit.partials(self._times))[self._measured]

    def shown(self, orbit: Orbit, residuals: Floats) -> Floats:
        """The residuals need no turning."""
        return residuals
