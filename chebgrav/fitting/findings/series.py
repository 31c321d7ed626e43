"""What the residuals show by themselves: whether they are noise, and which of them stand alone."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.field import Floats
from chebgrav.fitting.measurements.stack import Measurements
from chebgrav.fitting.solver.linear import MEDIAN_TO_SIGMA

_ROUNDING = 1e-9  # of the orbit's size: the least scatter of residuals whose sigma is unknown
_NEIGHBOURS = 5  # on each side
_FEWEST_FOR_NOISE = 100  # residuals; in fewer, a small correlation proves nothing
_CHUNK = 1 << 16


class Series(NamedTuple):
    """The residuals of one kind, in order of time."""

    rows: NDArray[np.intp]
    values: Floats  # over their sigmas
    scatter: float  # of those values, measured by their median
    spikes: NDArray[np.bool_]
    largest: float  # of the residuals that are not single spikes, over the orbit's size


def outlier_limit(count: int) -> float:
    """Standard deviations that noise exceeds in under one fit in 10,000. Few values give a poor scatter."""
    return math.sqrt(2 * math.log(count) + 24) * (1 + 20 / count)


def _spikes(values: Floats, limit: float, scatter: float) -> NDArray[np.bool_]:
    """The values beyond `limit` times the scatter that are also as far from their neighbours."""
    spikes = np.abs(values) > limit * scatter
    suspects, offsets = np.flatnonzero(spikes), np.arange(2 * _NEIGHBOURS + 1)
    for begin in range(0, len(suspects), _CHUNK):
        rows = suspects[begin : begin + _CHUNK]
        first = np.clip(rows - _NEIGHBOURS, 0, max(len(values) - len(offsets), 0))
        around = values[first[:, None] + offsets[: len(values)]]
        middle = np.median(around, axis=1)
        # Where a smooth error of the model is large, so is its change from one observation to the next.
        local = np.median(np.abs(around - middle[:, None]), axis=1) * MEDIAN_TO_SIGMA
        spikes[rows] = np.abs(values[rows] - middle) > limit * np.maximum(0.8 * scatter, 0.5 * local)
    return spikes


def single(spikes: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The spikes that have none beside them. A run of them may be the start of another orbit."""
    alone = spikes.copy()
    alone[1:] &= ~spikes[:-1]
    alone[:-1] &= ~spikes[1:]
    return alone


def series_of(measurements: Measurements, residuals: Floats, radius: float, speed: float) -> Iterator[Series]:
    """The residuals of each kind, on an orbit of this radius and speed."""
    for quantity in measurements.quantities:
        size = quantity.sensitivity * quantity.size(radius, speed)
        for kind in filter(measurements.rows.kind.names.__contains__, quantity.kinds):
            rows = np.flatnonzero(measurements.rows.kind == kind)
            rows = rows[np.argsort(measurements.rows.seconds[rows], kind="stable")]
            own, sigma = residuals[rows], measurements.sigma[rows]
            values, half = own / sigma, len(rows) // 2
            least = 1.0 if measurements.sigma_known[rows].any() else _ROUNDING * size / sigma[0]
            scatter = float(max(MEDIAN_TO_SIGMA * np.partition(np.abs(values), half)[half], least))
            spikes = _spikes(values, outlier_limit(len(rows)), scatter)
            yield Series(rows, values, scatter, spikes, np.abs(own[~single(spikes)]).max(initial=0) / size)


def is_noise(series: Series) -> bool:
    """Whether, single spikes aside, no value says anything of the next two."""
    spikes, count = series.spikes, len(series.values)
    if count < _FEWEST_FOR_NOISE or (spikes[1:] & spikes[:-1]).any():
        return False
    values = np.where(spikes, 0.0, series.values)
    chance = 4 * (values @ values) / math.sqrt(count)
    return all(abs(values[lag:] @ values[:-lag]) <= chance for lag in (1, 2))
