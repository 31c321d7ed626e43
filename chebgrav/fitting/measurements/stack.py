"""Observations of any types as one column of weighted numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.labels import compact
from chebgrav.fitting.measurements.model import MeasurementModel, Orbit, Quantity, Rows
from chebgrav.fitting.measurements.observations import Observations
from chebgrav.fitting.measurements.registry import quantities
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.time import Epoch

_BLOCK = 4096  # times in one model, whose partials then fit in the processor's cache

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
        values[rows.kind.among(quantity.kinds)] = checks.number("sigma", value, 1e-12, 1e12, quantity.unit)
    return Rows(rows.seconds, rows.kind, rows.station, values)


class Bias(NamedTuple):
    """A constant offset in one station's measurements of one kind."""

    unit: str
    rows: NDArray[np.intp]


class Measurements:
    """The rows of some observations, with the quantity and the weight of each."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        masks = ((quantity, rows.kind.among(quantity.kinds)) for quantity in quantities())
        self._masks = [(quantity, mask) for quantity, mask in masks if mask.any()]
        self.quantities = tuple(quantity for quantity, _ in self._masks)
        if unknown := set(rows.kind.names).difference(*(quantity.kinds for quantity in self.quantities)):
            raise ChebgravError(f"no registered quantity has the kind {min(unknown)!r}")
        default = self.by_row(lambda quantity: quantity.default_sigma)
        self.sigma_known = ~np.isnan(rows.sigma)
        self.sigma = compact(np.where(self.sigma_known, rows.sigma, default))

    def __len__(self) -> int:
        return len(self.sigma)

    def by_row(self, value: Callable[[Quantity], float]) -> Floats:
        """For each row, the `value` of its quantity."""
        values = np.empty(len(self.rows))
        for quantity, mask in self._masks:
            values[mask] = value(quantity)
        return compact(values)

    def scales(self, position: Floats, gm: float) -> Floats:
        """For each row, its change for a relative change of 1 in the circular orbit through `position`."""
        radius = max(math.hypot(*position), 1e-3)
        speed = math.sqrt(gm / radius)
        return self.by_row(lambda quantity: quantity.sensitivity * quantity.size(radius, speed))

    def editing_groups(self) -> tuple[NDArray[np.integer[Any]], NDArray[np.integer[Any]]]:
        """For each row, a number shared by the components of one observation, and one shared by its kind."""
        kinds = (list(quantity.kinds)[: 1 if quantity.is_vector else None] for quantity in self.quantities)
        first = self.rows.kind.among(list(chain.from_iterable(kinds)))
        return np.cumsum(first, dtype=np.int32), self.rows.kind.codes

    @cached_property
    def biases(self) -> dict[str, Bias]:
        """The biases that can be estimated, by the name of their parameter, such as "bias GUAM"."""
        found = {}
        for quantity in self.quantities:
            for kind, name in quantity.biases.items():
                for station, own in self.rows.station.split(self.rows.kind == kind):
                    found[f"{name} {station}"] = Bias(quantity.unit, np.flatnonzero(own))
        return found

    def rms(self, residuals: Floats) -> float:
        """The RMS of the first quantity, outliers included."""
        quantity, mask = self._masks[0]
        return quantity.rms(residuals[mask])


class OrbitMeasurements(Measurements):
    """The observations of one orbit, timed in seconds from `epoch`. `blocks` pairs models with rows."""

    def __init__(self, sets: Sequence[Observations], body: Body, epoch: Epoch, sigma: Sigma = None) -> None:
        every = (block.measurement_model(body, epoch) for data in sets for block in data._blocks(_BLOCK))
        models = [model for model in every if len(model.rows)]
        rows = Rows.joined([model.rows for model in models])
        super().__init__(_with_sigma(rows, sigma))
        ends = np.cumsum([0, *(len(model.rows) for model in models)]).tolist()
        self.blocks: list[tuple[MeasurementModel, slice]] = list(
            zip(models, map(slice, ends, ends[1:]), strict=True)
        )
        for model, own in self.blocks:  # views take the place of the models' copies
            model.rows.seconds, model.rows.sigma = rows.seconds[own], rows.sigma[own]
        spans = np.array([model.span for model in models])
        self.span = float(spans.min()), float(spans.max())  # of the orbit that is needed

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        """Observed minus computed, and the derivatives of the computed by the orbit's columns of partials."""
        residuals, jacobians = zip(*(model.linearize(orbit) for model, _ in self.blocks), strict=True)
        return np.concatenate(residuals), np.concatenate(jacobians)

    def reported(self, orbit: Orbit, residuals: Floats) -> list[Floats]:
        """Each block's `residuals` in the components that `rows.kind` names."""
        return [model.reported(orbit, residuals[rows]) for model, rows in self.blocks]

    def advice(self, residuals: Floats) -> str:
        """The first cause of divergence that a model sees in the `residuals` of the start, if any."""
        return next(filter(None, (model.advice(residuals[rows]) for model, rows in self.blocks)), "")
