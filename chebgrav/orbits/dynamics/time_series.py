"""Whatever depends on time alone, fitted ahead by polynomials so that the compiled loop calls no library."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from chebgrav.orbits.dynamics.problem import Problem
from chebgrav.orbits.dynamics.workspace import TERMS
from chebgrav.orbits.ephemeris import Ephemeris
from chebgrav.orbits.forces.series import Orientation, Position, Series, Times
from chebgrav.orbits.time import DAY, Floats

_LONGEST_SEGMENT = 1.25 * DAY  # eight terms then follow the Moon to a centimetre
SUBDAILY_PARTS = 3  # of a segment, over which they follow a semidiurnal wave to 3e-4
_BATCH = 256  # segments fitted at once, between which Ctrl-C is heard
NODES = -np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
_FIT = np.linalg.inv(np.vander(NODES, increasing=True))


@dataclass(frozen=True)
class TimeSeries:
    """Polynomials in x, which runs from −1 to 1 across each of some equal segments."""

    begin: float  # s
    segment: float  # s
    coefficients: Floats  # [segment, power, channel]; the central body's orientation comes first
    channels: dict[Series, int]  # the first channel of each other series

    def at(self, seconds: Floats) -> Floats:
        """Every channel at times (n,), as [time, channel]."""
        place = (seconds - self.begin) / self.segment
        segments = place.astype(int).clip(0, len(self.coefficients) - 1)
        values = np.empty((len(place), self.coefficients.shape[2]))
        for segment in range(segments.min(), segments.max() + 1):
            rows = segments == segment
            x = 2 * (place[rows] - segment) - 1
            values[rows] = np.vander(x, TERMS, increasing=True) @ self.coefficients[segment]
        return values


def fitted(values: Floats) -> Floats:
    """The polynomials, as [segment, power, channel], through values at NODES, as [segment, node, channel]."""
    # Fitting the change, not the value, keeps rounding out of the channels that are constant.
    coefficients = _FIT @ (values - values[:, :1])
    coefficients[:, 0] += values[:, 0]
    return coefficients


def _series_in(values: Iterable[Any]) -> Iterator[Series]:
    for value in values:
        if isinstance(value, tuple):
            yield from _series_in(value)
        elif isinstance(value, Series):
            yield value


def tabulate(problem: Problem, margin: float = 0.0, more: Iterable[Series] = ()) -> TimeSeries:
    """The problem's series and some `more`, over its run and `margin` seconds beyond both ends."""
    environment, epoch, margin = problem.environment, problem.span.start.epoch, max(margin, 1.0)
    body, (_, start, end), thirds = environment.body, problem.span, map(Position, environment.third_bodies)
    wanted = list(dict.fromkeys([*thirds, *_series_in(problem.inputs), *more]))
    begin, span = min(start, end) - margin, abs(end - start) + 2 * margin
    count = math.ceil(span / _LONGEST_SEGMENT * (SUBDAILY_PARTS if body.is_subdaily else 1))
    batches = []
    for first in range(0, count, _BATCH):
        places = np.arange(first, min(first + _BATCH, count))[:, None] + (NODES + 1) / 2
        seconds = begin + span / count * places
        attitude = body.orientation.attitude(epoch, seconds)
        times = Times(epoch, seconds, attitude, Ephemeris(body, epoch, seconds, environment.ephemeris))
        groups = [Orientation(body).channels(attitude, seconds), *(series.sample(times) for series in wanted)]
        batches.append(fitted(np.concatenate(groups, -1)))
    starts = np.cumsum([group.shape[-1] for group in groups]).tolist()
    return TimeSeries(begin, span / count, np.concatenate(batches), dict(zip(wanted, starts, strict=False)))
