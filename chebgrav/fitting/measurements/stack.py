"""Observations of any types as one column of weighted numbers."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.model import MeasurementModel, Orbit, Quantity, Rows
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.registry import quantities
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.time import Epoch

Sigma = float | Mapping[str, float] | None  # metres for every length, or a value for each quantity by name


def _with_sigma(rows: Rows, sigma: Sigma) -> Rows:
    """`rows` with the user's sigmas in place of the observations' own."""
    if sigma is None:
        return rows
    named, values = {quantity.name: quantity for quantity in quantities()}, rows.sigma.astype(float)
    if not isinstance(sigma, Mapping):
        sigma = {name: sigma for name, quantity in named.items() if quantity.unit == "m"}
    for name, value in sigma.items():
        quantity = named[checks.choice("a kind of sigma", name, named)]
        values[quantity.among(rows.kind)] = checks.number("sigma", value, 1e-12, 1e12, quantity.unit)
    return rows._replace(sigma=values)


class Bias(NamedTuple):
    """A constant offset in one station's measurements of one kind."""

    unit: str
    rows: NDArray[np.intp]


class Measurements:
    """The rows of some observations, with the quantity and the weight of each."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        masks = ((quantity, quantity.among(rows.kind)) for quantity in quantities())
        self._masks = [(quantity, mask) for quantity, mask in masks if mask.any()]
        self.quantities = tuple(quantity for quantity, _ in self._masks)
        default = self.by_row(lambda quantity: quantity.default_sigma)
        if len(unknown := rows.kind[np.isnan(default)]):
            raise ChebgravError(f"no registered quantity has the kind {str(unknown[0])!r}")
        self.sigma_known = ~np.isnan(rows.sigma)
        self.sigma = np.where(self.sigma_known, rows.sigma, default)

    def __len__(self) -> int:
        return len(self.sigma)

    def by_row(self, value: Callable[[Quantity], float]) -> Floats:
        """For each row, the `value` of its quantity."""
        values = np.full(len(self.rows.kind), math.nan)
        for quantity, mask in self._masks:
            values[mask] = value(quantity)
        return values

    def editing_groups(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """For each row, a number shared by the components of one observation, and one shared by its kind."""
        first = np.isin(self.rows.kind, [next(iter(quantity.kinds)) for quantity in self.quantities])
        return np.cumsum(first), np.unique(self.rows.kind, return_inverse=True)[1]

    @cached_property
    def biases(self) -> dict[str, Bias]:
        """The biases that can be estimated, by the name of their parameter, such as "bias GUAM"."""
        found = {}
        for quantity in self.quantities:
            for kind, name in quantity.biases.items():
                rows, stations = self.rows.kind == kind, self.rows.station
                for station in np.unique(stations[rows]).tolist():
                    own = np.flatnonzero(rows & (stations == station))
                    found[f"{name} {station}"] = Bias(quantity.unit, own)
        return found

    def rms(self, residuals: Floats) -> float:
        """The RMS of the first quantity, outliers included."""
        quantity, mask = self._masks[0]
        return quantity.rms(residuals[mask])


class OrbitMeasurements(Measurements):
    """The observations of one orbit with their models, timed in seconds from `epoch`."""

    def __init__(self, sets: Sequence[Observations], body: Body, epoch: Epoch, sigma: Sigma = None) -> None:
        self._models = [data.measurement_model(body, epoch) for data in sets]
        super().__init__(_with_sigma(Rows.joined(model.rows for model in self._models), sigma))
        spans = np.array([model.span for model in self._models])
        self.span = float(spans.min()), float(spans.max())  # of the orbit that is needed

    def _by_model(self, residuals: Floats) -> Iterator[tuple[MeasurementModel, Floats]]:
        ends = np.cumsum([len(model.rows.kind) for model in self._models])
        return zip(self._models, np.split(residuals, ends[:-1]), strict=True)

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        """Observed minus computed, and the derivatives of the computed by the orbit's columns of partials."""
        residuals, jacobians = zip(*(model.linearize(orbit) for model in self._models), strict=True)
        return np.concatenate(residuals), np.concatenate(jacobians)

    def reported(self, orbit: Orbit, residuals: Floats) -> Floats:
        """`residuals` in the components that `rows.kind` names."""
        return np.concatenate([model.reported(orbit, part) for model, part in self._by_model(residuals)])

    def advice(self, residuals: Floats) -> str:
        """The first cause of divergence that a model sees in the `residuals` of the start, if any."""
        return next(filter(None, (model.advice(part) for model, part in self._by_model(residuals))), "")
