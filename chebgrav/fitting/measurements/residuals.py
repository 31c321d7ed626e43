"""What is left of the observations after a fit, and its statistics."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chebgrav.field import Floats
from chebgrav.fitting.measurements.labels import Labels
from chebgrav.fitting.measurements.model import Quantity


def shown_unit(unit: str) -> tuple[float, str]:
    """The size and the name of the unit in which text gives a value. JSON keeps the SI one."""
    return (math.pi / 180, "deg") if unit == "rad" else (1.0, unit)


@dataclass(frozen=True)
class Residuals:
    """Observed minus computed, one row for each measured number. A position has three."""

    seconds: Floats  # from the fitted state's epoch
    kind_labels: Labels = field(repr=False)
    station_labels: Labels = field(repr=False)
    values: Floats  # in the quantity's unit
    used: NDArray[np.bool_]  # False for an outlier
    quantities: tuple[Quantity, ...] = field(repr=False)  # those that were measured

    @cached_property
    def kind(self) -> NDArray[np.str_]:
        """For each row, one of a quantity's kinds, such as "radial" or "range"."""
        return self.kind_labels[:]

    @cached_property
    def station(self) -> NDArray[np.str_]:
        """For each row, the name of its station. It is empty for positions."""
        return self.station_labels[:]

    @property
    def kinds(self) -> dict[str, Quantity]:
        """The kinds that were measured, each with its quantity."""
        return {kind: quantity for quantity in self.quantities for kind in quantity.kinds}

    @cached_property
    def main_quantity(self) -> Quantity:
        """The quantity whose RMS sums up the fit: the first that has rows in use."""
        return next(
            each for each in self.quantities if (self.kind_labels.among(each.kinds) & self.used).any()
        )

    @property
    def rms(self) -> float:
        """The RMS of the main quantity, outliers aside."""
        rows = self.kind_labels.among(self.main_quantity.kinds) & self.used
        return self.main_quantity.rms(self.values[rows])

    @property
    def rms_text(self) -> str:
        """That RMS with its unit."""
        size, unit = shown_unit(self.main_quantity.unit)
        return f"{self.rms / size:.4g} {unit}"

    def statistics(self) -> list[dict[str, Any]]:
        """The count, mean, RMS and largest size for each kind and station, outliers aside."""
        table = []
        for kind in self.kinds:
            for station, rows in self.station_labels.split(self.kind_labels == kind):
                kept = self.values[rows & self.used]
                counts = {"used": len(kept), "edited": int(rows.sum()) - len(kept)}
                kept = kept if len(kept) else np.array([math.nan])
                sizes = {"mean": kept.mean(), "rms": np.sqrt(np.mean(kept**2)), "largest": np.abs(kept).max()}
                table.append(
                    {"kind": kind, "station": station, **counts, **{k: float(v) for k, v in sizes.items()}}
                )
        return table
