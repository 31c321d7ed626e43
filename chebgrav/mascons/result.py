"""What a fit of masses returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from chebgrav.field import Floats
from chebgrav.fitting.findings.finding import Finding, counted
from chebgrav.fitting.measurements.residuals import Residuals
from chebgrav.fitting.solver.linear import listed
from chebgrav.mascons.field import Mascons, parameter_unit
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.state import State

_ROWS = 40  # parameters that the text shows
_COMMAND_UNITS = {
    "": ("", 1.0),
    "rad": ("°", math.pi / 180),
    "m": ("km", 1e3),
    "m/s": ("km/s", 1e3),
    "m³/s²": ("km³/s²", 1e9),
}


def command_unit(name: str) -> tuple[str, float]:
    """The unit that commands and summaries use for a parameter, and its size in SI."""
    return _COMMAND_UNITS[parameter_unit(name)]


@dataclass(frozen=True, eq=False, repr=False)
class MasconFit:
    """Fitted masses. `covariance` follows the order of `parameters`, and both are in SI units."""

    mascons: Mascons
    forces: Forces  # with the fitted masses
    states: tuple[State, ...]  # the start of each arc
    parameters: dict[str, float]
    covariance: Floats
    residuals: Residuals  # timed from the first start; radii are ranges from the station "origin"
    weighted_rms: float
    condition: float  # of the weighted partials, with columns of unit length
    from_prior: tuple[str, ...]  # parameters whose a priori sigma the observations did not halve
    history: tuple[float, ...]  # the weighted RMS of each iteration, a priori values included
    converged: bool
    message: str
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
        """Propagations of all the arcs, the first and any rejected ones included."""
        return len(self.history)

    @property
    def _deviations(self) -> Floats:
        return np.sqrt(np.diag(self.covariance).clip(0))

    @property
    def sigmas(self) -> dict[str, float]:
        """The parameters' standard deviations."""
        return dict(zip(self.parameters, self._deviations.tolist(), strict=True))

    @property
    def correlation(self) -> Floats:
        """The covariance over the product of the sigmas; 0 for a parameter that a constraint fixes."""
        deviations = np.where(self._deviations > 0, self._deviations, np.inf)
        return (self.covariance / deviations / deviations[:, None]).clip(-1, 1)

    def summary(self) -> dict[str, Any]:
        """The result in plain types and SI units, as `chebgrav mascons --json` prints it."""
        return {
            "converged": self.converged,
            "message": self.message,
            "warnings": [finding.summary() for finding in self.warnings],
            "iterations": self.iterations,
            "rms": self.rms,
            "weighted_rms": self.weighted_rms,
            "condition": self.condition,
            "parameters": dict(self.parameters),
            "sigmas": self.sigmas,
            "covariance": self.covariance.tolist(),
            "from_prior": list(self.from_prior),
            "gm": self.mascons.gm,
            "center_of_mass": self.mascons.center_of_mass.tolist(),
            "positions": self.mascons.positions.tolist(),
            "gms": self.mascons.gms.tolist(),
            "residuals": self.residuals.statistics(),
            "history": list(self.history),
        }

    def __repr__(self) -> str:
        return f"<MasconFit of {self.mascons.name!r}: {self.message}, RMS {self.rms:.4g} {self.rms_unit}>"

    def __str__(self) -> str:
        center = ", ".join(f"{round(x / 1e3, 6) + 0:.6f}" for x in self.mascons.center_of_mass)
        lines = [
            f"{self.mascons.name}: {self.message}{counted(self.warnings)}",
            f"RMS {self.rms:.4g} {self.rms_unit}, weighted {self.weighted_rms:.3g}, "
            f"condition number {self.condition:.2g}",
            f"GM {self.mascons.gm / 1e9:.10g} km³/s², centre of mass ({center}) km",
            "",
        ]
        names, sigmas = list(self.parameters), self.sigmas
        others = self.correlation - np.diag(np.diag(self.correlation))
        width = max(len("parameter"), *map(len, names))
        lines.append(f"{'parameter':<{width}} {'value':>16}   {'sigma':<8} {'unit':<7} closest correlation")
        for name, row in zip(names[:_ROWS], others, strict=False):
            (unit, size), partner = command_unit(name), int(np.abs(row).argmax())
            tie = f"{row[partner]:+.8f} with {names[partner]}" if row[partner] else ""
            value = f"{self.parameters[name] / size:>#16.9g} ± {sigmas[name] / size:<8.2g}"
            lines.append(f"{name:<{width}} {value} {unit:<7} {tie}")
        if len(names) > _ROWS:
            lines.append(f"... and {len(names) - _ROWS} more")
        if self.from_prior:
            lines += [
                "",
                f"These rest more on their a priori values than on the data: {listed(self.from_prior)}",
            ]
        return "\n".join(line.rstrip() for line in lines)
