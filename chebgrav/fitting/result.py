"""What an orbit fit returns."""

import math
from dataclasses import asdict, dataclass
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from chebgrav.errors import ChebgravWarning, warn
from chebgrav.field import Floats
from chebgrav.fitting.force_file.file import ForceFile
from chebgrav.fitting.measurements.models import AXES
from chebgrav.fitting.solver.propagator import Arc
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.output import write_oem
from chebgrav.orbits.state import State
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.text import PathLike

STATE = ("x", "y", "z", "vx", "vy", "vz")
BIAS = "bias "  # and the station's name


class ConvergenceWarning(ChebgravWarning):
    """A fit did not converge. Its result has `converged` False, and the same text as its `message`."""


def warn_unconverged(message: str) -> None:
    warn(ConvergenceWarning(message))  # type: ignore[arg-type]  # warnings.warn takes an instance too


def unit_of(name: str) -> str:
    """The unit of a parameter."""
    if name in ("cd", "cr"):
        return ""
    if name in STATE[3:]:
        return "m/s"
    return "m" if name in STATE or name.startswith(BIAS) else "m/s²"


def overall_rms(kind: NDArray[np.str_], values: Floats, used: NDArray[np.bool_]) -> tuple[float, str]:
    """The RMS that sums a fit up, and its unit: 3-D of the positions, or else of the ranges, or the rates."""
    for rows, share in ((np.isin(kind, AXES), 3), (kind == "range", 1)):
        if (rows & used).any():
            return math.sqrt(share * np.mean(values[rows & used] ** 2)), "m"
    return math.sqrt(np.mean(values[used] ** 2)), "m/s"


@dataclass(frozen=True)
class Residuals:
    """Observed minus computed, one row for each measured number. A position has three."""

    seconds: Floats  # from the fitted state's epoch
    kind: NDArray[np.str_]  # "radial", "along", "cross", "range" or "range_rate"
    station: NDArray[np.str_]  # empty for positions
    values: Floats  # m or m/s
    used: NDArray[np.bool_]  # False for an outlier

    def statistics(self) -> list[dict[str, Any]]:
        """The count, mean, RMS and largest size for each kind and station, outliers aside."""
        table = []
        for kind in (*AXES, "range", "range_rate"):
            for station in np.unique(self.station[self.kind == kind]).tolist():
                rows = (self.kind == kind) & (self.station == station)
                kept = self.values[rows & self.used]
                counts = {"used": len(kept), "edited": int(rows.sum()) - len(kept)}
                kept = kept if len(kept) else np.array([math.nan])
                sizes = {"mean": kept.mean(), "rms": np.sqrt(np.mean(kept**2)), "largest": np.abs(kept).max()}
                table.append(
                    {"kind": kind, "station": station, **counts, **{k: float(v) for k, v in sizes.items()}}
                )
        return table


@dataclass(frozen=True)
class Iteration:
    """One propagation. Both RMS values are infinite if it failed."""

    rms: float  # as FitResult.rms, outliers included
    weighted_rms: float
    correction: float  # the next step from here, in standard deviations
    edited: int
    accepted: bool  # False if the residuals rose
    hits: int  # of the force file
    updates: int
    field_evaluations: int  # of the whole field


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """A fitted orbit. `covariance` follows the order of `parameters`, which starts with the state."""

    name: str  # of the satellite
    state: State
    forces: Forces  # with the fitted coefficients
    orbit: Arc
    parameters: dict[str, float]
    covariance: Floats
    residuals: Residuals
    weighted_rms: float
    history: tuple[Iteration, ...]
    converged: bool
    message: str
    field_evaluations: int  # of the whole field, the first guess's included
    force_file: ForceFile | None

    @property
    def rms(self) -> float:
        """3-D RMS of the position residuals in m; without positions, that of the ranges, or of the rates."""
        return overall_rms(self.residuals.kind, self.residuals.values, self.residuals.used)[0]

    @property
    def rms_unit(self) -> str:
        return overall_rms(self.residuals.kind, self.residuals.values, self.residuals.used)[1]

    @property
    def iterations(self) -> int:
        """Propagations of the whole arc in the whole field, the first and the last included."""
        return len(self.history)

    @property
    def sigmas(self) -> dict[str, float]:
        """The parameters' standard deviations."""
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def units(self) -> dict[str, str]:
        return {name: unit_of(name) for name in self.parameters}

    def write_oem(self, path: PathLike, step: float = 60.0) -> None:
        """Write the fitted orbit as a CCSDS OEM over the observations, every `step` seconds."""
        first, last = min(0.0, self.residuals.seconds.min()), max(0.0, self.residuals.seconds.max())
        stretch = SimpleNamespace(
            start=self.orbit.at(first),
            duration=last - first,
            forces=self.forces,
            vectors=lambda seconds: self.orbit.vectors(first + seconds),
        )
        comment = f"Fitted by chebgrav: {self.message}, RMS {self.rms:.4g} {self.rms_unit}"
        write_oem(path, cast(Trajectory, stretch), step, self.name, comments=comment)

    def summary(self) -> dict[str, Any]:
        """The result in plain types and SI units, as `chebgrav fit --json` prints it."""
        return {
            "satellite": self.name,
            "converged": self.converged,
            "message": self.message,
            "iterations": self.iterations,
            "rms": self.rms,
            "weighted_rms": self.weighted_rms,
            "epoch": str(self.state.epoch),
            "position": self.state.position.tolist(),
            "velocity": self.state.velocity.tolist(),
            "parameters": dict(self.parameters),
            "sigmas": self.sigmas,
            "covariance": self.covariance.tolist(),
            "residuals": self.residuals.statistics(),
            "field_evaluations": self.field_evaluations,
            "history": [asdict(iteration) for iteration in self.history],
        }

    def __repr__(self) -> str:
        return f"<FitResult of {self.name}: {self.message}, RMS {self.rms:.4g} {self.rms_unit}>"

    def __str__(self) -> str:
        lines = [
            f"{self.name}: {self.message}",
            f"RMS {self.rms:.4g} {self.rms_unit}, {self.field_evaluations:,} evaluations of the whole field",
            "",
            f"Parameters at {self.state.epoch}, inertial axes",
        ]
        width, sigmas = max(map(len, self.parameters)), self.sigmas
        for name, value in self.parameters.items():
            digits = ".4e" if unit_of(name) == "m/s²" else ".7f" if unit_of(name) == "m/s" else ".4f"
            lines.append(f"  {name:<{width}} {value:>16{digits}} ± {sigmas[name]:<8.2g} {unit_of(name)}")
        rows = self.residuals.statistics()
        labels = [f"{row['kind'].replace('_', ' ')} {row['station']}".strip() for row in rows]
        width = max(len("Residuals") - 2, *map(len, labels))
        lines += ["", f"{'Residuals':<{width + 2}}    used  edited       mean        RMS    largest"]
        for label, row in zip(labels, rows, strict=True):
            sizes = "".join(f" {row[key]:>10.3g}" for key in ("mean", "rms", "largest"))
            unit = "m/s" if row["kind"] == "range_rate" else "m"
            lines.append(f"  {label:<{width}} {row['used']:>7} {row['edited']:>7}{sizes} {unit}")
        heading = "replayed  evaluated" if self.force_file else "evaluated"
        lines += ["", f"Iteration {f'RMS, {self.rms_unit}':>11}   {heading}"]
        for number, step in enumerate(self.history, 1):
            hits = f" {step.hits:>10,}" * bool(self.force_file) or " "
            note = "" if step.accepted else "  no better"
            lines.append(f"  {number:>7} {step.rms:>11.5g}{hits} {step.field_evaluations:>10,}{note}")
        return "\n".join(line.rstrip() for line in lines)
