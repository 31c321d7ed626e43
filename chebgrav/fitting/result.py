"""What an orbit fit returns."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from chebgrav.errors import ChebgravWarning
from chebgrav.field import Floats
from chebgrav.fitting.findings.finding import Finding, counted, stamp
from chebgrav.fitting.force_file.file import ForceFile
from chebgrav.fitting.measurements.residuals import Residuals, shown_unit
from chebgrav.fitting.prediction import Prediction, carried
from chebgrav.fitting.solver.arc import Arc
from chebgrav.fitting.solver.problem import Iteration
from chebgrav.orbits.burns import Burn, FiniteBurn
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.output import Rows
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Duration, Times, as_seconds
from chebgrav.text import PathLike


class ConvergenceWarning(ChebgravWarning):
    """A fit did not converge. Its result has `converged` False, and the same text as its `message`."""


def formatted(value: float, unit: str) -> str:
    """A parameter's value with the digits that suit its unit."""
    return format(
        value, {"": ".4f", "m": ".4f", "m/s": ".7f", "s": ".3f", "deg": ".5f", "N": ".6g"}.get(unit, ".4e")
    )


def _statistics(title: str, residuals: Residuals) -> list[str]:
    """A table with a line for each kind and station."""
    rows = residuals.statistics()
    labels = [f"{row['kind'].replace('_', ' ')} {row['station']}".strip() for row in rows]
    width = max(len(title) - 2, *map(len, labels))
    lines = [f"{title:<{width + 2}}    used  edited       mean        RMS    largest"]
    for label, row in zip(labels, rows, strict=True):
        size, unit = shown_unit(residuals.kinds[row["kind"]].unit)
        sizes = "".join(f" {row[key] / size:>10.3g}" for key in ("mean", "rms", "largest"))
        lines.append(f"  {label:<{width}} {row['used']:>7} {row['edited']:>7}{sizes} {unit}")
    return lines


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
    inputs: tuple[str, ...] = ()  # a description of each set of observations
    prediction: Prediction | None = None  # if one was asked for; `orbit` then covers it

    @property
    def burns(self) -> tuple[Burn | FiniteBurn, ...]:
        """Those that were given or found, with epochs for times and with any fitted values."""
        return self.orbit.planned.dated(self.state.epoch)

    @property
    def rms(self) -> float:
        """3-D RMS of the position residuals in m; without positions, that of the ranges, rates or angles."""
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

    def state_covariance(self, seconds: Times) -> Floats:
        """The formal covariance of the inertial position and velocity, (..., 6, 6), in SI units.

        seconds: from the epoch, within `orbit`; one time or an array.
        """
        times = as_seconds(seconds, self.state.epoch)
        matrices = carried(self.covariance, list(self.parameters), self.orbit, times.ravel())
        return matrices.reshape(*times.shape, 6, 6)

    def _rows(self, step: Duration) -> Rows:
        seconds = self.residuals.seconds
        last = self.prediction.last if self.prediction else seconds.max()
        return Rows(self.orbit, step, None, (min(0.0, seconds.min()), max(0.0, last)))

    def write_oem(self, path: PathLike, step: Duration = 60.0, *, force: bool = False) -> None:
        """Write the fitted orbit as a CCSDS OEM that covers the epoch and all the observations.

        With a `prediction` it covers that too, and has the covariance of every row.

        path: the file to write.
        step: the seconds between its rows.
        force: replace a file at `path` even if it is of another kind.
        """
        comments = [f"Fitted by chebgrav: {self.message}, RMS {self.residuals.rms_text}"]
        if self.prediction:
            comments += [
                f"Predicted after {self.state.epoch + self.prediction.first}",
                "The covariance is formal: it leaves out the errors of the force model",
            ]
        covariance = self.state_covariance if self.prediction else None
        self._rows(step).write_oem(path, self.name, "UNKNOWN", comments, force, covariance)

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
            "forces": self.forces.names,
            "intervals": [str(edge) for edge in self.forces.piecewise.edges] if self.forces.piecewise else [],
            "burns": [{**vars(burn), "time": str(burn.time)} for burn in self.burns],
            "prediction": self.prediction.summary() if self.prediction else None,
        }

    def __repr__(self) -> str:
        return (
            f"<FitResult of {self.name}: {self.message}, RMS "
            f"{self.residuals.rms_text}{counted(self.warnings)}>"
        )

    def __str__(self) -> str:
        lines = [
            f"{self.name}: {self.message}{counted(self.warnings)}",
            f"RMS {self.residuals.rms_text}, {self.field_evaluations:,} evaluations of the whole field",
            "",
            f"Parameters at {self.state.epoch}, inertial frame",
        ]
        width, sigmas = max(map(len, self.parameters)), self.sigmas
        for name, value in self.parameters.items():
            size, unit = shown_unit(self.units[name])
            value, sigma = value / size, sigmas[name] / size
            lines.append(f"  {name:<{width}} {formatted(value, unit):>16} ± {sigma:<8.2g} {unit}")
        for number, (first, _) in enumerate(self.orbit.planned.spans, 1):
            lines.append(f"  burn {number} is at {stamp(self.state.epoch + first, 3)}")
        lines += ["", *_statistics("Residuals", self.residuals)]
        if prediction := self.prediction:
            hours, found = (prediction.last - prediction.first) / 3600, prediction.residuals
            error = f"RMS error {found.rms_text}" if found else "no observations to compare with"
            lines += [
                "",
                f"Predicted for {hours:.6g} h: {error}, formal 1σ at the end {prediction.position_sigma:.2g} "
                "m",
            ]
            lines += _statistics("Errors", found) if found else []
        heading = "replayed  evaluated" if self.force_file else "evaluated"
        size, unit = shown_unit(self.rms_unit)
        lines += ["", f"Iteration {f'RMS, {unit}':>11}   {heading}"]
        for number, step in enumerate(self.history, 1):
            hits = f" {step.hits:>10,}" * bool(self.force_file) or " "
            note = "" if step.accepted else "  no better"
            lines.append(f"  {number:>7} {step.rms / size:>11.5g}{hits} {step.field_evaluations:>10,}{note}")
        return "\n".join(line.rstrip() for line in lines)
