"""The report on an orbit fit: residuals, any prediction, parameters and convergence."""

import math
from functools import partial

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.fitting.findings.finding import stamp
from chebgrav.fitting.measurements.residuals import Residuals, shown_unit
from chebgrav.fitting.result import FitResult, formatted
from chebgrav.reports import formatting
from chebgrav.reports.formatting import rounded
from chebgrav.reports.report import Plot, Report, Section
from chebgrav.text import one_line

_FAR = 3.0  # times the formal uncertainty
_CORRELATED = 0.5  # each residual with the next
_MARKED = ("manoeuvre", "jump")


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
        self._formal = math.sqrt(result.covariance[:3, :3].trace())
        if result.converged:
            count = f"{result.iterations} iteration{'s' * (result.iterations > 1)}"
            doubts = len(result.warnings)
            but = f", but with {doubts} warning{'s' * (doubts > 1)}" if doubts else ""
            self.verdict = f"CONVERGED in {count}, to an RMS of {self._rms}{but}."
        self.warnings = [f"Warning: {one_line(finding.message)}." for finding in result.warnings]
        self.warnings += self._optimism() if result.converged else []

    def _optimism(self) -> list[str]:
        """A note if the formal uncertainty is far below residuals that are not noise."""
        result, found = self._result, self._result.residuals
        if found.main_quantity.unit != "m" or result.rms < _FAR * self._formal or not _are_systematic(result):
            return []
        return [
            f"Note: the formal uncertainty, {formatting.length(self._formal)}, is far below the residuals, "
            f"{self._rms}. They are not noise of the size that it assumes, so they do not average out. "
            "Expect the orbit's error to be nearer to the residuals."
        ]

    def _facts(self) -> list[tuple[str, str]]:
        result, rows = self._result, self.numbers["residuals"]
        file = result.force_file
        used, edited = (sum(row[key] for row in rows) for key in ("used", "edited"))
        main = result.residuals.main_quantity
        of = main.plural + (f", {len(main.kinds)}-D" if main.is_vector and len(main.kinds) > 1 else "")
        hits = sum(step.hits for step in result.history)
        predicted = result.prediction and result.prediction.residuals
        surfaces = {"drag": result.forces.drag, "radiation": result.forces.radiation}
        areas = {name: f"{force.area_to_mass:g} m²/kg" for name, force in surfaces.items() if force}
        area = ", ".join(f"{each} for {name}" for name, each in areas.items())
        names = ", ".join(name.replace("_", " ") for name in result.forces.names)
        return [
            (f"RMS of {of}", self._rms),
            ("residuals", f"{used:,} used, {edited:,} left out"),
            *(
                [("RMS of the prediction", _sized(predicted.rms, predicted.main_quantity.unit))]
                if predicted
                else []
            ),
            ("position uncertainty", f"{formatting.length(self._formal)} (formal, 1σ, 3-D)"),
            ("input", formatting.shortened("; ".join(result.inputs), 400)),
            ("epoch", stamp(result.state.epoch, 3)),
            ("arc", formatting.duration(result.residuals.seconds.max() - result.residuals.seconds.min())),
            ("field", formatting.field_name(result.forces.field)),
            ("other forces", formatting.shortened(names) or "none"),
            (
                "area over mass",
                next(iter(areas.values())) if len(set(areas.values())) == 1 else area or "not used",
            ),
            ("full evaluations", f"{result.field_evaluations:,}"),
            (
                "force file",
                "none" if file is None else f"{hits:,} hits within {formatting.length(file.tolerance)}",
            ),
        ]

    def _sections(self) -> list[Section]:
        subject = formatting.shortened(self._name, 50)
        residuals = self._residuals(
            subject,
            self._result.residuals,
            "Residuals",
            "Observed minus computed from the fitted orbit. Noise scatters evenly about zero; a wave "
            "or a trend is a force or a bias that the model lacks. Crosses are outliers that the fit left "
            "out, drawn at the edge if they lie beyond it. A dashed line marks a burn, a manoeuvre or a "
            "jump.",
        )
        return [residuals, *self._prediction(subject), self._parameters(), self._iterations(subject)]

    def _prediction(self, subject: str) -> list[Section]:
        if not (prediction := self._result.prediction):
            return []
        text = (
            f"The orbit was carried on for {formatting.duration(prediction.last - prediction.first)}. Its "
            f"formal uncertainty at the end is {formatting.length(prediction.position_sigma)} (1σ, 3-D), "
            "which leaves out the errors of the force model. "
        )
        if not prediction.residuals:
            return [Section("Prediction", text + "The input has no observations there to compare it with.")]
        text += "These are its errors against later observations, which were not fitted."
        return [self._residuals(subject, prediction.residuals, "Prediction", text)]

    def _residuals(self, subject: str, residuals: Residuals, heading: str, text: str) -> Section:
        from chebgrav.reports import fit_figures

        rows, plots, is_fitted = residuals.statistics(), [], residuals is self._result.residuals
        marks = [
            (each.kind, each.numbers["seconds"]) for each in self._result.warnings if each.kind in _MARKED
        ]
        marks += [("burn", first) for first, _ in self._result.orbit.planned.spans]
        marks = [mark for mark in marks if residuals.seconds.min() <= mark[1] <= residuals.seconds.max()]
        labels = {kind: quantity.kinds[kind] for kind, quantity in residuals.kinds.items()}
        for kind in dict.fromkeys(row["kind"] for row in rows):
            title = f"{labels[kind]} {'residuals' if is_fitted else 'errors of the prediction'}"
            by_station = any(row["station"] for row in rows if row["kind"] == kind)
            figure = partial(fit_figures.residuals, subject, residuals, kind, title, marks)
            name = kind.replace("_", "-") + "-predicted" * (not is_fitted)
            plots.append(Plot(name, f"{title}{', by station' * by_station}.", figure))
        return Section(
            heading,
            text,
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
        sigmas, units = result.sigmas, {name: shown_unit(unit) for name, unit in result.units.items()}
        edges = result.forces.piecewise.edges if result.forces.piecewise else ()
        hours = ", ".join(f"{(edge - result.state.epoch) / 3600:.4g}" for edge in edges[1:-1])
        return Section(
            "Parameters",
            "The state is at the epoch, in the inertial frame. Standard deviations are formal: they "
            "assume independent errors and a complete model."
            + f" A number after a name is that of an interval; they change at {hours} h from the epoch."
            * bool(hours),
            headings=("Parameter", "Value", "1σ", "Unit"),
            rows=[
                (
                    one_line(name),
                    formatted(value / units[name][0], units[name][1]),
                    f"{sigmas[name] / units[name][0]:.2g}",
                    units[name][1],
                )
                for name, value in result.parameters.items()
            ],
        )


def _are_systematic(result: FitResult) -> bool:
    """Whether the main residuals follow one another, or else are larger than their sigmas say."""
    found, products, squares = result.residuals, 0.0, 0.0
    for kind in found.main_quantity.kinds:
        for _, rows in found.station_labels.split((found.kind_labels == kind) & found.used):
            values = found.values[rows]
            products, squares = products + float(values[1:] @ values[:-1]), squares + float(values @ values)
    return bool(products > _CORRELATED * squares or result.weighted_rms > _FAR)


def _sized(value: float, unit: str) -> str:
    """A value with the prefix of its unit that suits it: k, m, µ or none. An angle is in degrees."""
    if unit == "rad" and math.isfinite(value):
        return f"{math.degrees(value):.3g}°"
    return formatting.length(value).removesuffix("m") + unit if math.isfinite(value) else "–"
