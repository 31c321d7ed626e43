"""The report on an orbit fit: residuals, convergence and the force file's work."""

import math
from functools import partial

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import traits
from chebgrav.fitting.result import FitResult, formatted
from chebgrav.reports import formatting
from chebgrav.reports.formatting import rounded
from chebgrav.reports.report import Plot, Report, Section
from chebgrav.text import one_line


class FitReport(Report):
    """The page for what `fit` returned. `passed` says whether it converged, and `warnings` what it doubts.

    result: the FitResult of `fit`.
    """

    def __init__(self, result: FitResult) -> None:
        if not isinstance(result, FitResult):
            raise ChebgravError(f"a fit's report needs the result of fit; got {checks.shown(result)}")
        self._result, self._name = result, formatting.shortened(result.name)
        self._rms = _sized(result.rms, result.rms_unit)
        self.numbers, self.passed = result.summary(), result.converged
        self.title = f"Orbit fit: {self._name}"
        self.verdict = f"FAILED: {one_line(result.message)}."
        if result.converged:
            count = f"{result.iterations} iteration{'s' * (result.iterations > 1)}"
            doubts = len(result.warnings)
            but = f", but with {doubts} warning{'s' * (doubts > 1)}" if doubts else ""
            self.verdict = f"CONVERGED in {count}, to an RMS of {self._rms}{but}."
        self.warnings = [f"Warning: {one_line(finding.message)}." for finding in result.warnings]

    def _facts(self) -> list[tuple[str, str]]:
        result, rows = self._result, self.numbers["residuals"]
        field, file = result.forces.field, result.force_file
        model, kind = traits(field).model, type(field).__name__.lower()
        used, edited = (sum(row[key] for row in rows) for key in ("used", "edited"))
        main = result.residuals.main_quantity
        of = main.plural + (f", {len(main.kinds)}-D" if len(main.kinds) > 1 else "")
        hits = sum(step.hits for step in result.history)
        return [
            (f"RMS of {of}", self._rms),
            (
                "position uncertainty",
                f"{formatting.length(math.sqrt(result.covariance[:3, :3].trace()))} (1σ, 3-D)",
            ),
            ("residuals", f"{used:,} used, {edited:,} left out"),
            ("epoch", f"{result.state.epoch.iso(digits=3)} {result.state.epoch.scale}"),
            ("arc", formatting.duration(result.residuals.seconds.max() - result.residuals.seconds.min())),
            ("field", kind if model is None else f"{formatting.model_name(model)} ({kind})"),
            ("full evaluations", f"{result.field_evaluations:,}"),
            (
                "force file",
                "none" if file is None else f"{hits:,} hits within {formatting.length(file.tolerance)}",
            ),
        ]

    def _sections(self) -> list[Section]:
        subject = formatting.shortened(self._name, 50)
        return [self._residuals(subject), self._iterations(subject), self._parameters()]

    def _residuals(self, subject: str) -> Section:
        from chebgrav.reports import fit_figures

        residuals, rows, plots = self._result.residuals, self.numbers["residuals"], []
        labels = {kind: quantity.kinds[kind] for kind, quantity in residuals.kinds.items()}
        for kind in dict.fromkeys(row["kind"] for row in rows):
            title = f"{labels[kind]} residuals"
            by_station = any(row["station"] for row in rows if row["kind"] == kind)
            figure = partial(fit_figures.residuals, subject, residuals, kind, title, self._result.warnings)
            plots.append(Plot(kind.replace("_", "-"), f"{title}{', by station' * by_station}.", figure))
        return Section(
            "Residuals",
            "Observed minus computed from the fitted orbit. Noise scatters evenly about zero; a wave "
            "or a trend is a force or a bias that the model lacks. Crosses are outliers that the fit left "
            "out, drawn at the edge if they lie beyond it. A dashed line marks a manoeuvre or a jump.",
            plots,
            ("Residual", "Used", "Left out", "Mean", "RMS"),
            [
                (
                    f"{labels[row['kind']]} {formatting.shortened(row['station'], 30)}",
                    f"{row['used']:,}",
                    f"{row['edited']:,}",
                    *(_sized(row[key], residuals.kinds[row["kind"]].unit) for key in ("mean", "rms")),
                )
                for row in rows
            ],
        )

    def _iterations(self, subject: str) -> Section:
        from chebgrav.reports import fit_figures

        history, unit = self.numbers["history"], self._result.rms_unit
        work = "A hit replays the high degrees from an earlier iteration."
        if self._result.force_file is None:
            work = "This fit used no force file, so every point was evaluated."
        return Section(
            "Iterations",
            "Each iteration propagates the whole arc once. The last column is the next correction, in "
            "standard deviations of the parameters.",
            [
                Plot(
                    "convergence",
                    "Outliers are included.",
                    partial(fit_figures.convergence, subject, history, unit),
                ),
                Plot("force-file", work, partial(fit_figures.work, subject, history)),
            ],
            ("Iteration", "RMS", "Hits", "Evaluated", "Next step (σ)"),
            [
                (
                    str(number),
                    _sized(step["rms"], unit),
                    f"{step['hits']:,}",
                    f"{step['field_evaluations']:,}",
                    rounded(step["correction"]) if math.isfinite(step["correction"]) else "–",
                )
                for number, step in enumerate(history, 1)
            ],
        )

    def _parameters(self) -> Section:
        result = self._result
        sigmas, units = result.sigmas, result.units
        return Section(
            "Parameters",
            "The state is at the epoch, in the inertial frame. Standard deviations are formal: they "
            "assume independent errors and a complete model.",
            headings=("Parameter", "Value", "1σ", "Unit"),
            rows=[
                (
                    one_line(name),
                    formatted(value, units[name]),
                    f"{sigmas[name]:.2g}",
                    units[name],
                )
                for name, value in result.parameters.items()
            ],
        )


def _sized(value: float, unit: str) -> str:
    """A value with the prefix of its unit that suits it: k, m, µ or none."""
    return formatting.length(value).removesuffix("m") + unit if math.isfinite(value) else "–"
