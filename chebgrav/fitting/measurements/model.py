"""What a type of measurement declares: the quantities that it measures, and a model that predicts them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from chebgrav.field import Floats
from chebgrav.fitting.measurements.labels import Labels, compact


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """Something that is measured. The weights, editing, statistics and reports of a fit follow from this."""

    name: str  # its key in the `sigma` of a fit
    plural: str  # as in "RMS of ranges"
    # Its components, as `Residuals.kind` names them, each with its label in a report. The components of one
    # observation are consecutive rows in this order, and an outlier in one removes them all.
    kinds: Mapping[str, str]
    unit: str  # SI, without a prefix
    default_sigma: float  # for an observation that has none
    # The size against which a residual is large or small: the orbit's radius, its speed, or a number.
    scale: Literal["radius", "speed"] | float
    # Its relative change over that of the orbit. This sets the rounding noise that a fit expects in it.
    sensitivity: float = 1.0
    # The kinds in which a station can have a constant bias, each with the name of that parameter.
    biases: Mapping[str, str] = field(default_factory=dict)
    # False if each kind is an observation of its own, and not a component.
    is_vector: bool = True

    def size(self, radius: float, speed: float) -> float:
        """The scale on an orbit of this radius (m) and speed (m/s)."""
        return {"radius": radius, "speed": speed}[self.scale] if isinstance(self.scale, str) else self.scale

    def rms(self, values: Floats) -> float:
        """The RMS of some rows of this quantity. That of a vector is the RMS of its length."""
        return math.sqrt((len(self.kinds) if self.is_vector else 1) * np.mean(values**2))


class Rows:
    """Arrays with one row for each measured number. A position has three.

    `kind` is one of a Quantity's kinds, `station` is empty where there is none, and `sigma` is nan where it
    is not known.
    """

    def __init__(
        self, seconds: Floats, kind: ArrayLike | Labels, station: ArrayLike | Labels, sigma: Floats
    ) -> None:
        self.seconds, self.sigma = seconds, compact(sigma)
        self.kind, self.station = Labels.of(kind), Labels.of(station)

    def __len__(self) -> int:
        return len(self.seconds)

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(
            np.concatenate([part.seconds for part in parts]),
            Labels.joined([part.kind for part in parts]),
            Labels.joined([part.station for part in parts]),
            np.concatenate([part.sigma for part in parts]),
        )


class Orbit(Protocol):
    """A Trajectory, or an Arc."""

    def vectors(self, seconds: ArrayLike) -> Floats:
        """Inertial position and velocity, (..., 6)."""

    def partials(self, seconds: ArrayLike) -> Floats:
        """Their derivatives by the state at the epoch and by each force parameter, (..., 6, columns)."""


class WithoutPartials:
    """An orbit whose partials have no columns, from which a model gives its residuals quickly."""

    def __init__(self, orbit: Orbit) -> None:
        self._orbit = orbit

    def vectors(self, seconds: ArrayLike) -> Floats:
        return self._orbit.vectors(seconds)

    def partials(self, seconds: ArrayLike) -> Floats:
        return np.empty((*np.shape(seconds), 6, 0))


class MeasurementModel(ABC):
    """Predicts one set of observations from an orbit. Times are seconds from the orbit's epoch.

    A long set is divided into blocks of time, and each block gets a model of its own.
    """

    rows: Rows

    @property
    def span(self) -> tuple[float, float]:
        """The first and last seconds at which the orbit is needed."""
        return self.rows.seconds.min(), self.rows.seconds.max()

    @abstractmethod
    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        """Observed minus computed, (rows,), and the derivatives of the computed values, (rows, columns).

        orbit: the orbit of this iteration. The columns are those of its partials, and may be none.
        """

    def reported(self, orbit: Orbit, residuals: Floats) -> Floats:
        """The residuals in the components that `rows.kind` names, if the fit weights them in others.

        orbit, residuals: an orbit, and what `linearize` gave for it.
        """
        return residuals

    def advice(self, residuals: Floats) -> str:
        """The likely cause of a fit's divergence, if these observations show one.

        residuals: those of the starting orbit.
        """
        return ""


class JoinedModels(MeasurementModel):
    """The rows of one model, and then those of another."""

    def __init__(self, first: MeasurementModel, second: MeasurementModel) -> None:
        self._models, self.rows = (first, second), Rows.joined([first.rows, second.rows])

    @property
    def span(self) -> tuple[float, float]:
        ends = [end for model in self._models for end in model.span]
        return min(ends), max(ends)

    def linearize(self, orbit: Orbit) -> tuple[Floats, Floats]:
        residuals, partials = zip(*(model.linearize(orbit) for model in self._models), strict=True)
        return np.concatenate(residuals), np.concatenate(partials)

    def advice(self, residuals: Floats) -> str:
        parts = zip(self._models, np.split(residuals, [len(self._models[0].rows)]), strict=True)
        return next(filter(None, (model.advice(part) for model, part in parts)), "")
