"""Distances from the body's origin, and their rates.

These are the observations of Raney and Childs, "On the determination of near-body orbits using mass
concentration models" (1970). A fit treats them as ranges and range rates, without a light time, from a
station at the origin.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chebgrav.csv_files import Block, first_row, open_csv
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.csv_columns import (
    LENGTH,
    SPEED,
    find_column,
    optional_values,
    sigma_values,
)
from chebgrav.fitting.measurements.csv_times import read_timed
from chebgrav.fitting.measurements.model import MeasurementModel, Orbit, Rows
from chebgrav.fitting.measurements.observations import Observations, as_numbers, row_seconds
from chebgrav.fitting.measurements.tracking import KINDS, RANGE, RANGE_RATE
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.time import Epoch, EpochLike, Times
from chebgrav.text import PathLike
from chebgrav.units import in_unit

_CSV_COLUMNS = (("radius", LENGTH), ("radial_rate", SPEED))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Radii(Observations):
    """Distances from the origin of the central body, and their rates. They are kept in order of time.

    epoch: the time from which `seconds` count.
    seconds: the time of each row, (n,).
    radius, radial_rate: m and m/s, with nan where one was not measured.
    sigma: a pair of standard deviations (m, m/s), or a pair for each time. None or nan means not known.
    name: the satellite's.
    """

    radius: Floats
    radial_rate: Floats

    QUANTITIES = (RANGE, RANGE_RATE)

    def __init__(
        self,
        epoch: EpochLike,
        seconds: Times,
        radius: ArrayLike = np.nan,
        radial_rate: ArrayLike = np.nan,
        *,
        sigma: ArrayLike | None = None,
        name: str = "SATELLITE",
    ) -> None:
        seconds, sigma = row_seconds(epoch, seconds), in_unit("sigma", sigma, ("m", "m/s"))
        columns = {
            key: as_numbers(key, values, seconds.shape, unit, gaps=True)
            for key, values, unit in (("radius", radius, "m"), ("radial_rate", radial_rate, "m/s"))
        }
        if sigma is not None and np.shape(sigma)[-1:] != (2,):
            raise ChebgravError("sigma must be a pair: one for the radius and one for its rate")
        super().__init__(epoch, seconds, sigma, name, columns, (2,))
        if np.isnan([self.radius, self.radial_rate]).all():
            raise ChebgravError("there is neither a radius nor a radial rate")
        if (self.radius <= 0).any():
            raise ChebgravError(f"a radius must be above 0; got {np.nanmin(self.radius):g} m")

    @classmethod
    def read_csv(cls, path: PathLike) -> "Radii":
        """Read radii and radial rates from a CSV file.

        path: a file with the columns time, radius_km and radial_rate_km_s, and optionally sigma_radius_km and
            sigma_radial_rate_km_s. Metres (_m, _m_s) serve too.
        """
        with open_csv(path, ("time", "epoch", "jd", "mjd", "radius", "radial_rate")) as blocks:
            first, blocks = first_row(blocks, ChebgravError(f"{path} holds no observations"))
            columns, sigmas = [], []
            for stem, units in _CSV_COLUMNS:
                columns.append(find_column(first, units, stem))
                if not columns[-1] and any(name.startswith(stem) for name in first.cells):
                    raise ChebgravError(f"{path}: the unit of {stem} must be one of {', '.join(units)}")
                sigmas.append(find_column(first, units, f"sigma_{stem}", f"{stem}_sigma"))

            def values(block: Block) -> list[Floats]:
                sigma = np.column_stack([sigma_values(block, column) for column in sigmas])
                return [*(optional_values(block, column) for column in columns), sigma]

            epoch, seconds, (radius, rate, sigma) = read_timed(first, blocks, values)
        try:
            return cls(epoch, seconds, radius, rate, sigma=sigma)
        except ChebgravError as error:
            raise ChebgravError(f"{path}: {error}") from None

    def measurement_model(self, body: Body, epoch: Epoch) -> MeasurementModel:
        return RadiusModel(self, epoch)

    def __repr__(self) -> str:
        return f"<Radii and radial rates at {len(self)} times, {self._span()}>"


class RadiusModel(MeasurementModel):
    """One row for each radius and each rate that was measured."""

    def __init__(self, data: Radii, epoch: Epoch) -> None:
        values = np.column_stack([data.radius, data.radial_rate])
        row, self._column = np.nonzero(~np.isnan(values))
        self._observed = values[row, self._column]
        seconds, kind = data.seconds[row] + (data.epoch - epoch), np.array(KINDS)[self._column]
        self.rows = Rows(seconds, kind, np.full(len(row), "origin"), data.sigma[row, self._column])
        self._times, self._time = np.unique(seconds, return_inverse=True)

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        r, v = np.hsplit(orbit.vectors(self._times), 2)
        radius = np.linalg.norm(r, axis=1, keepdims=True)
        up = r / radius
        rate = np.sum(up * v, axis=1, keepdims=True)
        gradients = np.stack([np.hstack([up, 0 * up]), np.hstack([(v - rate * up) / radius, up])], axis=1)
        measured = self._time, self._column
        computed = np.hstack([radius, rate])[measured]
        return self._observed - computed, (gradients @ orbit.partials(self._times))[measured]
