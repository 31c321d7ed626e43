"""What an orbit fit returns."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from chebgrav.errors import ChebgravWarning
from chebgrav.field import Floats
from chebgrav.fitting.findings.finding import Finding, counted
from chebgrav.fitting.force_file.file import ForceFile
from chebgrav.fitting.measurements.residuals import Residuals
from chebgrav.fitting.solver.arc import Arc
from chebgrav.fitting.solver.problem import Iteration
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.output import Rows
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Duration
from chebgrav.text import PathLike


class ConvergenceWarning(ChebgravWarning):
    """A fit did not converge. Its result has `converged` False, and the same text as its `message`."""


def formatted(value: float, unit: str) -> str:
    """A parameter's value with the digits that suit its unit."""
    return format(value, {"": ".4f", "m": ".4f", "m/s": ".7f"}.get(unit, ".4e"))


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """A fitted orbit. `covariance` follows the order of `parameters`, which starts with the state."""

    name: str  # of the satellite
    state: State
    forces: Forces  # with the fitted coefficients
    orbit: Arc
    parameters: dict[str, float]
    units: dict[str, str]  # of the parameters
    covariance: Floats
    residuals: Residuals
    weighted_rms: float
    history: tuple[Iteration, ...]
    converged: bool
    message: str
    field_evaluations: int  # of the whole field, the first guess's included
    force_file: ForceFile | None
    warnings: tuple[Finding, ...] = ()  # reasons to doubt it, such as a manoeuvre

    @property
    def rms(self) -> float:
        """3-D RMS of the position residuals in m; without positions, that of the ranges, or of the rates."""
        return self.residuals.rms

    @property
    def rms_unit(self) -> str:
        return self.residuals.main_quantity.unit

    @property
    def iterations(self) -> int:
        """Propagations of the whole arc in the whole field, the first and the last included."""
        return len(self.history)

    @property
    def sigmas(self) -> dict[str, float]:
        """The parameters' standard deviations."""
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    def _rows(self, step: Duration) -> Rows:
        seconds = self.residuals.seconds
        return Rows(self.orbit, step, None, (min(0.0, seconds.min()), max(0.0, seconds.max())))

    def write_oem(self, path: PathLike, step: Duration = 60.0, *, force: bool = False) -> None:
        """Write the fitted orbit as a CCSDS OEM that covers the epoch and all the observations.

        path: the file to write.
        step: the seconds between its rows.
        force: replace a file at `path` even if it is of another kind.
        """
        comment = f"Fitted by chebgrav: {self.message}, RMS {self.rms:.4g} {self.rms_unit}"
        self._rows(step).write_oem(path, self.name, "UNKNOWN", comment, force)

    def write_csv(self, path: PathLike, step: Duration = 60.0, *, force: bool = False) -> None:
        """Write the same rows as CSV, with the columns of `cg.write_csv`.

        path: the file to write.
        step: the seconds between its rows.
        force: replace a file at `path` even if it is of another kind.
        """
        self._rows(step).write_csv(path, force)

    def summary(self) -> dict[str, Any]:
        """The result in plain types and SI units, as `chebgrav fit --json` prints it."""
        return {
            "satellite": self.name,
            "converged": self.converged,
            "message": self.message,
            "warnings": [finding.summary() for finding in self.warnings],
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
        rms = f"RMS {self.rms:.4g} {self.rms_unit}"
        return f"<FitResult of {self.name}: {self.message}, {rms}{counted(self.warnings)}>"

    def __str__(self) -> str:
        lines = [
            f"{self.name}: {self.message}{counted(self.warnings)}",
            f"RMS {self.rms:.4g} {self.rms_unit}, {self.field_evaluations:,} evaluations of the whole field",
            "",
            f"Parameters at {self.state.epoch}, inertial frame",
        ]
        width, sigmas = max(map(len, self.parameters)), self.sigmas
        for name, value in self.parameters.items():
            unit = self.units[name]
            lines.append(f"  {name:<{width}} {formatted(value, unit):>16} ± {sigmas[name]:<8.2g} {unit}")
        rows = self.residuals.statistics()
        labels = [f"{row['kind'].replace('_', ' ')} {row['station']}".strip() for row in rows]
        width = max(len("Residuals") - 2, *map(len, labels))
        lines += ["", f"{'Residuals':<{width + 2}}    used  edited       mean        RMS    largest"]
        for label, row in zip(labels, rows, strict=True):
            sizes = "".join(f" {row[key]:>10.3g}" for key in ("mean", "rms", "largest"))
            unit = self.residuals.kinds[row["kind"]].unit
            lines.append(f"  {label:<{width}} {row['used']:>7} {row['edited']:>7}{sizes} {unit}")
        heading = "replayed  evaluated" if self.force_file else "evaluated"
        lines += ["", f"Iteration {f'RMS, {self.rms_unit}':>11}   {heading}"]
        for number, step in enumerate(self.history, 1):
            hits = f" {step.hits:>10,}" * bool(self.force_file) or " "
            note = "" if step.accepted else "  no better"
            lines.append(f"  {number:>7} {step.rms:>11.5g}{hits} {step.field_evaluations:>10,}{note}")
        return "\n".join(line.rstrip() for line in lines)
