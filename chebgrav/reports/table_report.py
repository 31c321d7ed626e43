"""The report on one table: whether it keeps its tolerance, and the evidence."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    from chebgrav.reports.table_figures import TableFigures

LONGEST_ORBIT = 30 * 86400.0
_UNITS = {"gravity": ("GM/r²", "GM/r³"), "magnetic": ("dipole field", "dipole field / r")}
_QUANTITIES = {
    "gravity": ("acceleration", "GM/r², the central attraction at the same distance"),
    "magnetic": ("magnetic field", "the dipole's field at the same distance"),
}
_REFERENCES = {
    "harmonics": "the model's spherical harmonics",
    "point masses": "the direct sum over the point masses, called the harmonics on this page",
    "series of the masses": "the masses' harmonic series, whose own truncation is not measured here",
}
_ALL_POINTS = 1.6  # for the progress bar: all points measured, as a rough multiple of `points`


class TableReport(Report):
    """Measures a table against the harmonics of its model. `passed` says whether it keeps its tolerance.

    table: the table to measure.
    points: how many points to spread over the cells. None gives each cell ten or more, or fewer if the
        harmonics are slow, but at least one.
    duration: the length of the sample orbit, in s, up to 30 days; 0 leaves the orbit out.
    threads: how many threads measure errors.
    progress: whether to show a progress bar; None shows it only on a terminal.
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
                "speed-up",
                f"{rounded(numbers['speedup'])}× at scattered points{lazy}: {' against '.join(times)} "
                "per point",
            ),
        ]

    def _sections(self) -> list[Section]:
        from chebgrav.reports.table_figures import TableFigures

        draw = TableFigures(self._table, self.numbers, self._spheres)
        parts = [self._maps, self._profiles, self._orbit, self._smoothness, self._layout]
        return [part(draw) for part in ([] if self.passed else [self._failures]) + parts]

    def _failures(self, draw: "TableFigures") -> Section:
        cells, failed = self.numbers["failed_cells"], self.numbers["cells_failed"]
        listed = f"The worst {len(cells)} of {failed:,} are" if failed > len(cells) else "They are"
        caption = "The map at the altitude of the worst error. Rings mark the listed cells at that altitude."
        return Section(
            "Cells that fail",
            f"Some cells differ from the harmonics by more than the tolerance. {listed} listed here by "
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

    def _maps(self, draw: "TableFigures") -> Section:
        places = {
            "bottom": "The bottom of the range",
            "middle": "Within the range",
            "top": "The top of the range",
        }
        plots = [
            Plot(
                f"map-{name}",
                f"{words}, where the worst error is {scientific(found['worst_error'])}.",
                partial(draw.world, sphere),
            )
            for (name, words), sphere, found in zip(
                places.items(), self._spheres, self.numbers["maps"], strict=True
            )
        ]
        caption = "Both poles to latitude 60°, at the bottom of the range."
        reference = _REFERENCES[self.numbers["reference"]]
        what, scale = _QUANTITIES[self._table.quantity]
        return Section(
            "Maps",
            f"An error is the length of the difference between the table's {what} and that of {reference}. "
            f"It is given as a fraction of {scale}. Each cell is coloured by the worst error found in it at "
            "the map's altitude. A star marks the latitude and longitude of the worst point in the whole "
            "table. Altitudes are above the reference radius of "
            f"{self._table.radius / 1e3:.10g} km, and latitudes are geocentric.",
            [*plots, Plot("poles", caption, partial(draw.poles, self._spheres[0]))],
        )

    def _profiles(self, draw: "TableFigures") -> Section:
        return Section(
            "Latitude and altitude",
            "The worst error is taken over all the points measured. Many lie on the corners and edges of "
            "cells, where errors are largest. The root mean square (RMS) is taken over random points, so it "
            "is closer to the error that a satellite typically sees.",
            [
                Plot(
                    "latitude",
                    "All longitudes and altitudes, in bins of 2° of latitude.",
                    partial(draw.against, "latitude"),
                ),
                Plot(
                    "altitude",
                    "Dotted lines, if any, are the boundaries between shells (layers of cells).",
                    partial(draw.against, "altitude"),
                ),
            ],
        )

    def _orbit(self, draw: "TableFigures") -> Section:
        title, orbit = "Effect on an orbit", self.numbers["orbit"]
        if "skipped" in orbit:
            return Section(title, f"There is no sample orbit: {orbit['skipped']}.")
        runs = [("This table", orbit["table"])]
        runs += [
            (f"Harmonics truncated at degree {run['degree']}", run) for run in reversed(orbit["truncated"])
        ]
        period = formatting.duration(2 * math.pi / abs(orbit["spin_rate"]))
        spin = f"as {orbit['body']} does" if orbit["body"] else "assumed, since the body is not a known one"
        text = (
            f"A sample orbit starts circular at {self._km(orbit['altitude'])} km, inclined "
            f"{math.degrees(orbit['inclination']):.0f}°, and is propagated for "
            f"{formatting.duration(orbit['duration'])} under gravity alone. The body rotates once in "
            f"{period} ({spin}). The run with the full harmonics is the reference. It is repeated with the "
            "table, and with the harmonics truncated at lower degrees. All runs take the same integrator "
            "steps, so their distances from the reference come from the field alone."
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
                (name, formatting.length(run["largest"]) if run["largest"] < math.inf else "failed")
                for name, run in runs
            ],
        )

    def _smoothness(self, draw: "TableFigures") -> Section:
        gradient, jumps = self.numbers["gradient"], self.numbers["jumps"].values()
        errors = (
            f"The worst error is {scientific(gradient['worst_error'])}, and the RMS is "
            f"{scientific(gradient['rms_error'])}."
        )
        steps = (
            f"The largest jump is {scientific(max(kind['largest'] for kind in jumps))}, in "
            f"{sum(kind['crossings'] for kind in jumps):,} crossings at random places. The curves show "
            "what percentage of the crossings jump by more than each value."
        )
        return Section(
            "Gradient and jumps",
            "The tolerance applies to the acceleration, not to its gradient. The gradient's error is the "
            "root sum of squares of the errors of its nine elements. Neighbouring cells hold separate "
            "series, so the acceleration jumps slightly at the face between them. In a table that keeps its "
            "tolerance, a jump is at most twice the tolerance.",
            [Plot("gradient", errors, draw.gradient), Plot("jumps", steps, partial(draw.jumps, self._jumps))],
        )

    def _layout(self, draw: "TableFigures") -> Section:
        return Section(
            "Cell layout",
            "The altitude range is divided into spherical shells, each shell into bands of latitude, and "
            "each band into as few cells as the tolerance allows. One round cell, a cap, covers each pole.",
            [
                Plot(
                    "shells", "Cells are narrower where the field is rough, and near the poles.", draw.shells
                ),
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
