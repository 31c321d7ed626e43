"""The report on an ensemble: its cloud and how that grows, its lifetimes, and the map of a grid."""

import math
from functools import partial
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.ensembles.result import Ensemble
from chebgrav.orbits.ensembles.scenario import impact_name
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.time import Floats
from chebgrav.reports import formatting
from chebgrav.reports.formatting import shortened
from chebgrav.reports.report import Plot, Report, Section

AXES = "radial", "along-track", "cross-track"
_MOST_LISTED = 20


def facts(ensemble: Ensemble, summary: dict[str, Any]) -> list[tuple[str, str]]:
    """An ensemble's `summary` in words, as labels and values."""
    first, last = (ensemble.epoch + float(way(ensemble.starts)) for way in (np.min, np.max))
    rows = [
        ("members", f"{len(ensemble):,}, from {first}{f' to {last}' * (last > first)}"),
        ("field", f"{shortened(summary['field'])}, on {shortened(summary['body'])}"),
        *([("chosen by auto", summary["field_reason"])] if summary["field_reason"] else []),
        ("other forces", shortened(", ".join(summary["forces"])) or "none"),
        (
            "outcomes",
            "; ".join(f"{shortened(name, 60)}: {count:,}" for name, count in summary["outcomes"].items()),
        ),
    ]
    if ensemble.completed.any():
        label, base, origin = "final altitude", summary["radius"], "above the equatorial radius"
        if "shape" in summary:
            label, base, origin = "final distance", 0.0, "from the centre"
        km = (np.linalg.norm(ensemble.final[ensemble.completed, :3], axis=1) - base) / 1e3
        rows.append((label, f"{formatting.rounded(km.min())} to {formatting.rounded(km.max())} km {origin}"))
    if spread := summary["spread"]:
        position, velocity = (zip(AXES, spread["sigmas"][k : k + 3], strict=True) for k in (0, 3))
        rows.append(
            ("spread, 1σ", ", ".join(f"{axis} {formatting.length(sigma)}" for axis, sigma in position))
        )
        rows.append(
            ("in velocity", ", ".join(f"{axis} {formatting.length(sigma)}/s" for axis, sigma in velocity))
        )
    if lifetimes := summary["lifetimes"]:
        times = (
            f"{name} {formatting.duration(lifetimes[name])}" for name in ("shortest", "median", "longest")
        )
        rows.append(
            (
                "lifetimes",
                f"of the {np.count_nonzero(ensemble.stopped):,} that ended early: {', '.join(times)}",
            )
        )
    return rows


def _grid(ensemble: Ensemble) -> dict[str, Floats]:
    """The labels that are numbers and vary, if the members are each of their combinations once."""
    labels = {
        name: each for name, each in ensemble.labels.items() if each.dtype == float and np.ptp(each) > 0
    }
    size = math.prod(len(np.unique(each)) for each in labels.values())
    if (
        size != len(ensemble)
        or not labels
        or len(np.unique(np.column_stack([*labels.values()]), axis=0)) != size
    ):
        return {}
    steps = np.diff(next(iter(labels.values())))  # samples of one number are no grid, and are not in order
    return labels if len(labels) > 1 or (steps > 0).all() or (steps < 0).all() else {}


class EnsembleReport(Report):
    """The page for an ensemble. It has a map if the ensemble's labels are a grid.

    ensemble: from `propagate_ensemble` or `Ensemble.open`.
    name: for the title.
    forces: those of the ensemble. If their field is a polyhedron's, the page maps where the members land.
    """

    def __init__(self, ensemble: Ensemble, name: str = "ENSEMBLE", *, forces: Forces | None = None) -> None:
        if not isinstance(ensemble, Ensemble):
            raise ChebgravError(
                f"an ensemble's report needs the result of propagate_ensemble; got {checks.shown(ensemble)}"
            )
        if not isinstance(forces, Forces | None):
            raise ChebgravError(f"forces must be those of the ensemble; got {checks.shown(forces)}")
        self._forces = forces
        self._ensemble, self._name, self.numbers = ensemble, shortened(str(name)), ensemble.summary()
        self.title = f"Ensemble: {self._name}"
        longest, stopped = np.nan_to_num(abs(ensemble.seconds)).max(), np.count_nonzero(ensemble.stopped)
        span = (
            f"up to {formatting.duration(longest)}; {stopped:,} ended early"
            if stopped
            else formatting.duration(longest)
        )
        self.verdict = f"PROPAGATED {len(ensemble):,} members for {span}."
        lacking = {"failed": "failed", "unfinished": "are unfinished"}
        self.warnings = [
            f"{count:,} members {lacking[name]}, and are left out of the figures."
            for name, count in self.numbers["outcomes"].items()
            if name in lacking
        ]

    def _facts(self) -> list[tuple[str, str]]:
        return facts(self._ensemble, self.numbers)

    def _sections(self) -> list[Section]:
        from chebgrav.reports import ensemble_figures as draw

        ensemble, subject, sections = self._ensemble, shortened(self._name, 50), []
        if (grid := _grid(ensemble)) and (ensemble.stopped | ensemble.completed).any():
            what = "The lifetime" if ensemble.stopped.any() else "The final altitude of the periapsis"
            rest = " It is the least over the grid's other axes." * (len(grid) > 2)
            plot = Plot("map", f"{what}.", partial(draw.grid_map, subject, ensemble, grid))
            sections.append(Section("Map", f"{what} at each point of the grid.{rest}", [plot]))
        landed = ensemble.outcome == impact_name(ensemble.about["body"])
        if (forces := self._forces) and (shape := forces.environment.shape) and landed.any():
            from chebgrav.reports.shape_figures import touchdowns

            places = ensemble.final_fixed(forces.body)[landed], ensemble.seconds[landed]
            plot = Plot("touchdowns", "The places of impact.", partial(touchdowns, subject, shape, *places))
            text = "Each member ends where it first meets the surface. The angles are seen from the origin."
            sections.append(Section("Touchdowns", text, [plot]))
        plots = []
        if self.numbers["spread"]:
            plots = [
                Plot(
                    f"cloud-{AXES[y]}-{AXES[x]}",
                    f"The final cloud, {AXES[y]} against {AXES[x]}.",
                    partial(draw.cloud, subject, ensemble, AXES, x, y),
                )
                for x, y in ((1, 0), (1, 2), (2, 0))
            ]
        if (
            len(ensemble.times) > 1
            and not np.ptp(ensemble.starts)
            and (growth := ensemble.growth()).is_cloud.any()
        ):
            plots.append(
                Plot(
                    "growth",
                    "The standard deviations.",
                    partial(draw.growth, subject, ensemble.times, growth, AXES),
                )
            )
        if plots:
            text = (
                "Offsets are from the mean state, along its straight axes, so a long cloud bends as its "
                "orbit does. Members count until they end."
            )
            sections.append(Section("The cloud and its growth", text, plots))
        if ensemble.completed.any() and not self.numbers["spread"]:
            plot = Plot("orbits", "The final orbits.", partial(draw.orbits, subject, ensemble))
            sections.append(
                Section(
                    "Orbits", "The osculating periapsis and apoapsis of each member that completed.", [plot]
                )
            )
        if ensemble.stopped.any():
            plot = Plot(
                "lifetimes",
                "The share of the members that is still running.",
                partial(draw.survivors, subject, ensemble),
            )
            sections.append(
                Section(
                    "Lifetimes", "A member's life ends at an impact, or at an event that stops it.", [plot]
                )
            )
        if errors := list(ensemble.errors.items()):
            text = (
                f"The first {_MOST_LISTED} of {len(errors):,}."
                if len(errors) > _MOST_LISTED
                else "Members count from 0."
            )
            rows = [(shortened(cause, 400), str(member)) for member, cause in errors[:_MOST_LISTED]]
            sections.append(Section("Failures", text, headings=("Cause", "Member"), rows=rows))
        return sections
