"""The report on one table: whether it keeps its promise, and the evidence."""

import math
from functools import partial
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import MAX_THREADS
from chebgrav.harmonics.engine import Harmonics
from chebgrav.progress import progress_bar
from chebgrav.reports import formatting
from chebgrav.reports.accuracy import Measurement, default_points
from chebgrav.reports.formatting import rounded, scientific
from chebgrav.reports.orbit_effect import orbit_effect
from chebgrav.reports.report import Plot, Report, Section
from chebgrav.reports.speed import measure_speed
from chebgrav.sizes import size_text
from chebgrav.tables.table import Table
from chebgrav.tables.verification import MAX_POINTS

LONGEST_ORBIT = 30 * 86400.0
_UNITS = {"gravity": ("GM/r²", "GM/r³"), "magnetic": ("dipole field", "dipole field / r")}
_REFERENCES = {
    "harmonics": "the model's spherical harmonics (normalized Gottlieb)",
    "point masses": "the direct sum over the point masses, called the harmonics on this page",
    "series of the masses": "the masses' harmonic series, whose own truncation is not measured here",
}
_ALL_POINTS = 1.6  # those measured in all, roughly, over those of the visit to the cells


class TableReport(Report):
    """Measures a table against the harmonics of its model. `passed` says whether it keeps its tolerance.

    `points` are spread over the cells; by default every cell is visited. The sample orbit runs for `duration`
    seconds, and 0 leaves it out.
    """

    def __init__(
        self,
        table: Table,
        *,
        points: int | None = None,
        duration: float = 3 * 86400.0,
        threads: int = 1,
        progress: bool | None = None,
    ) -> None:
        if not isinstance(table, Table):
            raise ChebgravError(f"a report needs a Table (see Table.open); got {checks.shown(table)}")
        points = default_points(table) if points is None else checks.integer("points", points, 1, MAX_POINTS)
        duration = checks.number("duration", duration, 0, LONGEST_ORBIT, "s")
        threads = checks.integer("threads", threads, 1, MAX_THREADS)
        self._table = table

        with progress_bar("Measuring the table", _ALL_POINTS * points, progress) as advance:
            measurement = Measurement(table, points, threads, advance)
            measurement.visit_cells()
            worst = measurement.outcome()["worst_at"]["altitude"]
            self._spheres = [measurement.sphere(altitude) for altitude in _map_altitudes(table, worst)]
            self._at_worst = min(self._spheres, key=lambda sphere: abs(sphere.altitude - worst))
            by_latitude, by_altitude = measurement.profiles()
            gradient, self._jumps = measurement.gradient(), measurement.jumps()
        unit, gradient_unit = _UNITS[table.quantity]
        self.numbers = {
            **_description(table),
            "error_unit": unit,
            **measurement.outcome(),
            **measure_speed(table),
            "maps": [
                {"altitude": s.altitude, "worst_error": float(np.nanmax(s.worst))} for s in self._spheres
            ],
            "by_latitude": by_latitude,
            "by_altitude": by_altitude,
            "gradient": {"error_unit": gradient_unit, **gradient},
            "jumps": {
                name: {"largest": float(steps.max()), "crossings": len(steps)}
                for name, steps in self._jumps.items()
            },
            "orbit": orbit_effect(table, duration, progress),
        }
        self.passed = self.numbers["passed"]
        self.title = f"Table accuracy: {formatting.model_name(table.model)}"
        self.verdict = self._verdict()

    def _verdict(self) -> str:
        worst, tolerance, failed = (self.numbers[key] for key in ("worst_error", "tolerance", "cells_failed"))
        if self.passed:
            within = f"within the tolerance {tolerance:g}"
            return f"PASSED: the worst error measured, {scientific(worst)}, is {within}."
        return (
            f"FAILED: the worst error measured is {scientific(worst)}, past the tolerance {tolerance:g} "
            f"in {failed:,} cell{'s' * (failed > 1)}. Do not use this table."
        )

    def _km(self, altitude: float) -> str:
        return formatting.km(altitude, self._table.altitude[1] - self._table.altitude[0])

    def _facts(self) -> list[tuple[str, str]]:
        numbers, table = self.numbers, self._table
        at, cells, visited = numbers["worst_at"], numbers["cells"], numbers["cells_visited"]
        unit = "GM/r²" if table.quantity == "gravity" else "the dipole field"
        where = f"{formatting.place(at['latitude'], at['longitude'])}, {self._km(at['altitude'])} km"
        times = (formatting.duration(numbers[f"{field}_seconds"]) for field in ("table", "harmonics"))
        lazy = "" if table.records.address else ", loading cells on demand"
        return [
            ("tolerance", f"{table.tolerance:g} of {unit}"),
            (
                "worst error",
                f"{scientific(numbers['worst_error'])} of {unit}, against the {numbers['reference']}",
            ),
            ("found at", f"{where} (cell {at['cell']})"),
            (
                "measured at",
                f"{numbers['points']:,} points in {'all' if visited == cells else f'{visited:,} of'} "
                f"{cells:,} cells",
            ),
            ("model", formatting.model_name(table.model)),
            ("altitude range", " to ".join(f"{altitude / 1e3:.10g}" for altitude in table.altitude) + " km"),
            ("size", f"{size_text(table.nbytes)}, Chebyshev degree {numbers['chebyshev_degree']}"),
            (
                "speed-up here",
                f"{rounded(numbers['speedup'])}× at scattered points{lazy}: {' against '.join(times)}",
            ),
        ]

    def _sections(self) -> list[Section]:
        from chebgrav.reports.table_figures import TableFigures

        draw = TableFigures(self._table, self.numbers, self._spheres)
        parts = [self._maps, self._profiles, self._orbit, self._smoothness, self._layout]
        return [part(draw) for part in ([] if self.passed else [self._failures]) + parts]

    def _failures(self, draw: Any) -> Section:
        cells, failed = self.numbers["failed_cells"], self.numbers["cells_failed"]
        listed = f"The worst {len(cells)} of {failed:,} are" if failed > len(cells) else "They are"
        caption = "The altitude of the worst error. Rings mark the listed cells of this shell."
        return Section(
            "Cells that fail",
            f"Some cells are further from the harmonics than the tolerance allows. {listed} listed here by "
            "their centres. The table is damaged or was built wrongly: build it again.",
            [Plot("map-failure", caption, partial(draw.world, self._at_worst))],
            ("Cell", "Centre", "Altitude (km)", "Worst error"),
            [
                (
                    str(cell["cell"]),
                    formatting.place(cell["latitude"], cell["longitude"]),
                    self._km(cell["altitude"]),
                    scientific(cell["worst_error"]),
                )
                for cell in cells
            ],
        )

    def _maps(self, draw: Any) -> Section:
        places = {
            "bottom": "The bottom of the range",
            "middle": "Within the range",
            "top": "The top of the range",
        }
        plots = [
            Plot(
                f"map-{name}",
                f"{words}: at most {scientific(found['worst_error'])}.",
                partial(draw.world, sphere),
            )
            for (name, words), sphere, found in zip(
                places.items(), self._spheres, self.numbers["maps"], strict=True
            )
        ]
        caption = "Both poles to latitude 60°, at the bottom of the range."
        reference = _REFERENCES[self.numbers["reference"]]
        what = "acceleration" if self._table.quantity == "gravity" else "magnetic field"
        return Section(
            "Maps",
            f"An error is the length of the difference between the table's {what} and that of {reference}. "
            "Both are evaluated for this report. Each cell is coloured by the worst error found in it at "
            "that altitude, starting from its corners. Altitudes are above the reference radius of "
            f"{self._table.radius / 1e3:.10g} km, and latitudes are geocentric.",
            [*plots, Plot("poles", caption, partial(draw.poles, self._spheres[0]))],
        )

    def _profiles(self, draw: Any) -> Section:
        return Section(
            "Latitude and altitude",
            "The worst error is over all the points measured, most of them on the corners of cells. The "
            "root mean square (RMS) is over points scattered at random, and is nearer to what an orbit "
            "meets.",
            [
                Plot(
                    "latitude",
                    "All longitudes and altitudes, in bins of 2°.",
                    partial(draw.against, "latitude"),
                ),
                Plot(
                    "altitude",
                    "Dotted lines are the faces between shells.",
                    partial(draw.against, "altitude"),
                ),
            ],
        )

    def _orbit(self, draw: Any) -> Section:
        title, orbit = "Effect on an orbit", self.numbers["orbit"]
        if "skipped" in orbit:
            return Section(title, f"There is no sample orbit: {orbit['skipped']}.")
        runs = [("This table", orbit["table"])]
        runs += [(f"Harmonics cut at degree {run['degree']}", run) for run in reversed(orbit["truncated"])]
        period = formatting.duration(2 * math.pi / abs(orbit["spin_rate"]))
        spin = f"as {orbit['body']} does" if orbit["body"] else "a guess, since the body is not a known one"
        text = (
            f"An orbit starts circular at {self._km(orbit['altitude'])} km, inclined "
            f"{math.degrees(orbit['inclination']):.0f}°, and flies for "
            f"{formatting.duration(orbit['duration'])} under gravity alone. The body spins once in {period} "
            f"({spin}). The orbit is flown in the full harmonics, in the table and in the model cut at "
            "lower degrees, with the same integrator steps each time."
        )
        if orbit["share_in_range"] < 1:
            text += (
                f" Only {math.floor(100 * orbit['share_in_range'])}% of this orbit is in the table's range. "
                "Elsewhere the table answers from the harmonics, so the figure understates its effect."
            )
        return Section(
            title,
            text,
            [
                Plot(
                    "orbit", "The table's effect beside that of leaving out degrees of the model.", draw.orbit
                )
            ],
            ("Field", "Largest distance"),
            [
                (name, formatting.length(run["largest"]) if run["largest"] < math.inf else "lost")
                for name, run in runs
            ],
        )

    def _smoothness(self, draw: Any) -> Section:
        gradient, jumps = self.numbers["gradient"], self.numbers["jumps"].values()
        errors = f"At most {scientific(gradient['worst_error'])}; RMS {scientific(gradient['rms_error'])}."
        steps = (
            f"At most {scientific(max(kind['largest'] for kind in jumps))} in "
            f"{sum(kind['crossings'] for kind in jumps):,} crossings at random places."
        )
        return Section(
            "Gradient and jumps",
            "The tolerance does not cover the gradient, which is one derivative further from the series; "
            "its error is the Frobenius norm of the difference. Neighbouring cells are separate series, so "
            "the field steps at each face, by at most twice the tolerance in a sound table.",
            [Plot("gradient", errors, draw.gradient), Plot("jumps", steps, partial(draw.jumps, self._jumps))],
        )

    def _layout(self, draw: Any) -> Section:
        return Section(
            "Cell layout",
            "Space is cut into shells, each shell into bands of latitude, and each band into as few cells "
            "as the field there allows. One round cell covers each pole.",
            [
                Plot("shells", "Cells narrow where the field is rough, and beside the caps.", draw.shells),
                Plot("cells", "The polar cap (orange) and the bands around it.", draw.cells),
            ],
            ("Shell", "Altitude (km)", "Band height (°)", "Cells", "Size"),
            [
                (
                    str(index),
                    " to ".join(map(self._km, shell["altitude"])),
                    rounded(math.degrees(shell["band_height"])),
                    f"{shell['cells']:,}",
                    size_text(shell["nbytes"]),
                )
                for index, shell in enumerate(self.numbers["shells"])
            ],
        )


def _map_altitudes(table: Table, worst: float) -> tuple[float, float, float]:
    """The ends of the range and the altitude of the worst error or, if that is an end, one between them."""
    low, high = table.altitude
    if min(worst - low, high - worst) < 1e-6 * (high - low):
        worst = math.sqrt((table.radius + low) * (table.radius + high)) - table.radius
    return low, worst, high


def _reference(table: Table) -> str:
    """A table of point masses keeps them only in memory, and part of its tolerance goes to their series."""
    if not isinstance(table.harmonics, Harmonics):
        return "point masses"
    return "harmonics" if table.tolerance == table.request.tolerance else "series of the masses"


def _description(table: Table) -> dict[str, Any]:
    layout, terms = table.plan.layout, table.plan.terms
    faces = np.clip(table.radius * (1 / layout.shell_edges - 1), *table.altitude).tolist()
    counts = np.diff(layout.first_cell[layout.first_band]).tolist()
    return {
        "model": table.model.name,
        "degree": table.model.degree,
        "order": table.model.order,
        "quantity": table.quantity,
        "reference": _reference(table),
        "radius": table.radius,
        "altitude": list(table.altitude),
        "tolerance": table.tolerance,
        "nbytes": table.nbytes,
        "cells": layout.cells,
        "chebyshev_degree": terms.degree,
        "shells": [
            {
                "altitude": faces[i : i + 2],
                "band_height": height,
                "cells": n,
                "nbytes": n * terms.record_bytes,
            }
            for i, (height, n) in enumerate(zip(layout.band_heights.tolist(), counts, strict=True))
        ],
    }
