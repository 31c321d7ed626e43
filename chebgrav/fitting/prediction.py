"""A fitted orbit beyond its observations, and its covariance at any time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chebgrav.field import Floats
from chebgrav.fitting.measurements.model import WithoutPartials
from chebgrav.fitting.measurements.observations import EDGE, Observations
from chebgrav.fitting.measurements.residuals import Residuals
from chebgrav.fitting.measurements.stack import OrbitMeasurements
from chebgrav.fitting.solver.arc import Arc
from chebgrav.fitting.solver.propagator import Propagator
from chebgrav.orbits.doubts import warn_of_times
from chebgrav.orbits.force_model import Forces, piecewise_groups
from chebgrav.orbits.integrators.selection import Integrator
from chebgrav.orbits.state import COMPONENTS

_MEMORY = 256e6  # bytes of dense output; the rest is computed again when it is asked for
_BATCH = 2000  # times whose partials are held at once


@dataclass(frozen=True)
class Prediction:
    """The part of an orbit after its last observation. Times are seconds from the fitted state's epoch."""

    first: float
    last: float
    position_sigma: float  # at the end: formal, 3-D, in metres
    residuals: Residuals | None  # of the observations that lie there, which were not fitted

    def summary(self) -> dict[str, Any]:
        """In plain types and SI units."""
        return {
            "seconds": self.last - self.first,
            "position_sigma": self.position_sigma,
            "rms": self.residuals.rms if self.residuals else None,
            "residuals": self.residuals.statistics() if self.residuals else [],
        }


def _later_than(sets: Sequence[Observations], orbit: Arc, first: float, last: float) -> list[Observations]:
    """The observations after the seconds `first` of the orbit, and up to `last`."""
    times = (data.seconds + (data.epoch - orbit.start.epoch) for data in sets)
    masks = ((first + EDGE < seconds) & (seconds <= last + EDGE) for seconds in times)
    return [data[rows] for data, rows in zip(sets, masks, strict=True) if rows.any()]


def _extended(orbit: Arc, forces: Forces, last: float, integrator: Integrator | str) -> Arc:
    """The orbit again, up to the seconds `last`. A piecewise parameter gets a column for that time too."""
    groups = piecewise_groups(forces)
    names = dict.fromkeys(
        [*orbit.parameters, *(base for base in groups if groups[base][0] in orbit.parameters)]
    )
    propagator = Propagator((orbit.span[0], last), integrator, memory=_MEMORY)
    return propagator.propagate(orbit.start, forces, list(names), burns=orbit.planned)


def _residuals_of(measurements: OrbitMeasurements, orbit: Arc, parameters: Mapping[str, float]) -> Residuals:
    """Observed minus computed, less any biases among `parameters`."""
    values, rows = measurements.linearize(WithoutPartials(orbit))[0], measurements.rows
    for name, bias in measurements.biases.items():
        values[bias.rows] -= parameters.get(name, 0.0)
    values, used = np.concatenate(measurements.reported(orbit, values)), np.ones(len(rows), bool)
    return Residuals(rows.seconds, rows.kind, rows.station, values, used, measurements.quantities)


def carried(covariance: Floats, names: Sequence[str], orbit: Arc, seconds: Floats) -> Floats:
    """The covariance (n, 6, 6) of the state at times (n,), from that of the parameters `names`."""
    groups = piecewise_groups(orbit.forces)
    columns = [*COMPONENTS, *orbit.parameters, *orbit.planned.units]
    means = np.array([np.isin(names, groups.get(column, [column])) for column in columns], float)
    means /= means.sum(axis=1, keepdims=True)
    own = means @ covariance @ means.T
    parts = map(orbit.partials, np.array_split(seconds, len(seconds) // _BATCH + 1))
    return np.concatenate([partials @ own @ partials.mT for partials in parts])


def predicted(
    forces: Forces,
    fitted: Arc,
    parameters: Mapping[str, float],
    covariance: Floats,
    span: tuple[float, float],
    sets: Sequence[Observations],
    integrator: Integrator | str,
) -> tuple[Arc, Prediction]:
    """The `fitted` orbit carried on over the seconds of `span`, and compared with any of `sets` there."""
    epoch, later = fitted.start.epoch, _later_than(sets, fitted, *span)
    measurements = OrbitMeasurements(later, forces.body, epoch) if later else None
    orbit = _extended(fitted, forces, max(span[1], measurements.span[1] if measurements else 0.0), integrator)
    warn_of_times(forces, epoch + span[0], epoch + span[1])
    spread = math.sqrt(carried(covariance, list(parameters), orbit, np.array(span[1:]))[0, :3, :3].trace())
    return orbit, Prediction(
        *span, spread, _residuals_of(measurements, orbit, parameters) if measurements else None
    )
