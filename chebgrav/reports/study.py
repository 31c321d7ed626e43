"""How cell size, Chebyshev degree and tolerance trade against each other for a model.

The experiments on single cells follow figures 1 to 4 of Smith and Lyubomirsky, "Techniques for Increasing the
Efficiency of Earth Gravity Calculations for Precision Orbit Determination", NASA NTRS 19820002196.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.models.model import Model
from chebgrav.progress import progress_bar
from chebgrav.reports import formatting, study_cells
from chebgrav.reports.formatting import rounded, scientific
from chebgrav.reports.report import Plot, Report, Section
from chebgrav.reports.speed import measure_speed
from chebgrav.sizes import size_text
from chebgrav.tables.planning.coarse import make_coarse_plan
from chebgrav.tables.request import Request
from chebgrav.tables.table import Table

MAX_MODEL_DEGREE = 360
LARGEST_TRIAL = 300e6  # bytes
_CELL_DEGREES = [3, 5, 7, 9, 11]
_TRIAL_DEGREES = (7, 9, 11)
_NEARLY_AS_FAST = 2  # a ratio of times; the last factor of two in speed takes several times the memory
_ESTIMATED_DEGREES = (7, 9, 11, 13)
_ESTIMATED_TOLERANCES = [float(f"1e-{digits}") for digits in range(6, 15)]


class Study(Report):
    """Says which table to choose, from whole tables and single cells measured against the harmonics.

    model: the gravity model, of degree 2 to 360.
    altitude: the lower and the upper altitude, in m above the reference radius.
    tolerances: as fractions of GM/r². At each, tables of several Chebyshev degrees are built, measured and
        dropped. An empty list builds none.
    progress: whether to show a progress bar; None shows it only on a terminal.
    """

    def __init__(
        self,
        model: Model,
        altitude: tuple[float, float] = (255e3, 967e3),
        *,
        tolerances: Sequence[float] = (1e-8, 1e-10, 1e-12),
        progress: bool | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise ChebgravError(f"a study needs a Model, as load_model returns; got {checks.shown(model)}")
        checks.integer("the degree of a study's model", model.degree, 2, MAX_MODEL_DEGREE)
        low, high = altitude = Request(model, altitude).altitude
        checks.number("the lowest altitude of a study", low, 0, unit="m")
        try:
            tolerances = sorted(
                {Request(model, altitude, value).tolerance for value in tolerances}, reverse=True
            )
        except TypeError:
            raise ChebgravError(
                f"tolerances must be a list of numbers; got {checks.shown(tolerances)}"
            ) from None
        self._model = model

        with progress_bar("Studying", 2 + len(tolerances) * len(_TRIAL_DEGREES), progress) as advance:
            by_size = []
            for height in (high, low):
                by_size.append(study_cells.against_size(model, height, _CELL_DEGREES))
                advance(1)
            self.numbers = {
                "model": model.name,
                "degree": model.degree,
                "order": model.order,
                "altitude": [low, high],
                "by_cell_size": by_size,
                "by_latitude": study_cells.against_latitude(model, low),
                "size_estimates": [_estimates(model, altitude, degree) for degree in _ESTIMATED_DEGREES],
                "tables": _trials(model, altitude, tolerances, advance),
            }
        choices = [_choice(model, altitude, tolerance, self.numbers["tables"]) for tolerance in tolerances]
        self.numbers["choices"] = choices
        self.title = f"Cell study: {formatting.model_name(model)}"
        self.verdict = self._slopes()
        if choices:
            tightest = choices[-1]
            self.verdict = f"For a tolerance of {tightest['tolerance']:g}, choose {_advice(tightest)}."

    def _slopes(self) -> str:
        deviations = [
            abs(curve["acceleration_slope"] - curve["chebyshev_degree"])
            for sphere in self.numbers["by_cell_size"]
            for curve in sphere["curves"]
            if curve["acceleration_slope"] is not None
        ]
        if not deviations:
            return "The errors are too near rounding for a slope to be fitted."
        return (
            "In theory, the acceleration error of a cell of Chebyshev degree K is proportional to its "
            f"size to the power K. The {len(deviations)} measured powers (slopes) are within "
            f"{max(deviations):.2f} of K."
        )

    def _facts(self) -> list[tuple[str, str]]:
        facts = [(f"choice at {each['tolerance']:g}", _advice(each)) for each in self.numbers["choices"]]
        facts.append(("model", formatting.model_name(self._model)))
        facts.append(("altitude range", " to ".join(map(_km, self.numbers["altitude"])) + " km"))
        for sphere in self.numbers["by_cell_size"]:
            slopes = ", ".join(_slope(curve["acceleration_slope"]) for curve in sphere["curves"])
            facts.append((f"slopes at {_km(sphere['altitude'])} km", slopes))
        facts.append(("slopes in theory (K)", ", ".join(map(str, _CELL_DEGREES))))
        return facts

    def _sections(self) -> list[Section]:
        subject = formatting.model_name(self._model, 50)
        return [self._whole_tables(subject), self._by_size(subject), self._by_latitude(subject)]

    def _by_size(self, subject: str) -> Section:
        from chebgrav.reports import study_figures as draw

        spheres, caption = self.numbers["by_cell_size"], "Dashed lines have the theoretical slope."
        return Section(
            "Error against cell size",
            "A cell holds the potential as a Chebyshev series of total degree K in three coordinates. The "
            "potential's error is therefore proportional to the cell size to the power K + 1, and the "
            "acceleration's to the power K. On these logarithmic plots, that power is the slope. Each dot is "
            "the worst error against the spherical harmonics in six cells at latitude 30°, sampled at 125 "
            "points each, corners included. The size is the angle that a cell spans in latitude and in "
            "longitude; its thickness is that angle times the distance r from the centre. Rounding sets the "
            "floor of the curves, and each slope is fitted to the four smallest sizes well above that floor. "
            "The experiment follows Smith and Lyubomirsky, “Techniques for Increasing the Efficiency of "
            "Earth Gravity Calculations for Precision Orbit Determination”. They tabulated the force itself, "
            "which gives a slope of K + 1 but takes three series for each cell.",
            [
                Plot(f"cell-size-{name}", caption, partial(draw.against_size, subject, sphere))
                for name, sphere in zip(("high", "low"), spheres, strict=True)
            ],
            ("Altitude (km)", "K", "Accel. slope", "Theory", "Potential slope", "Theory"),
            [
                (
                    _km(sphere["altitude"]),
                    str(curve["chebyshev_degree"]),
                    _slope(curve["acceleration_slope"]),
                    str(curve["acceleration_slope_theory"]),
                    _slope(curve["potential_slope"]),
                    str(curve["potential_slope_theory"]),
                )
                for sphere in spheres
                for curve in sphere["curves"]
            ],
        )

    def _by_latitude(self, subject: str) -> Section:
        from chebgrav.reports import study_figures as draw

        found = self.numbers["by_latitude"]
        captions = {
            "grid": "Every cell spans the same angle of longitude. The east component is divided by the "
            "cosine of the latitude, so its error grows in the last cell, which is sampled to 0.001° from "
            "the pole.",
            "table": "The layout that tables use: cells are about square on the ground, and one round cell "
            "covers the pole. A real table also narrows the cells beside that one to keep its tolerance.",
        }
        return Section(
            "Error against latitude",
            f"These cells span {math.degrees(found['cell_size']):g}° of latitude at an altitude of "
            f"{_km(found['altitude'])} km. They are only {formatting.length(found['thickness'])} thick, so "
            f"the radial direction adds little error. With K = {found['chebyshev_degree']}, the acceleration "
            f"is a series of degree {found['chebyshev_degree'] - 1}. Each cell's worst error is plotted at "
            "the latitude of its centre.",
            [
                Plot(f"latitude-{layout}", caption, partial(draw.against_latitude, subject, found, layout))
                for layout, caption in captions.items()
            ],
        )

    def _whole_tables(self, subject: str) -> Section:
        from chebgrav.reports import study_figures as draw

        tables, (low, high) = self.numbers["tables"], self.numbers["altitude"]
        caption = "Lines are sizes estimated without building. Dots are tables that were built."
        plots = [
            Plot(
                "size",
                caption,
                partial(draw.size_against_tolerance, subject, self.numbers["size_estimates"], tables),
            )
        ]
        if tables:
            exact = formatting.duration(min(table["harmonics_seconds"] for table in tables))
            caption = f"Timed at scattered points on one thread. The harmonics take {exact} per point."
            plots.insert(0, Plot("size-speed", caption, partial(draw.speed_against_size, subject, tables)))
        return Section(
            "Which table to choose",
            f"These are whole tables from {_km(low)} to {_km(high)} km. A higher Chebyshev degree K makes a "
            "smaller table, with more terms to sum at each point. The choice at each tolerance is the "
            f"smallest table that takes at most {_NEARLY_AS_FAST:g} times as long as the fastest one on this "
            "machine. To build it, give its tolerance and Chebyshev degree to chebgrav build. The worst "
            "error is measured against the harmonics. Tables estimated at over "
            f"{size_text(LARGEST_TRIAL)} are not built.",
            plots,
            ("Tolerance", "K", "Size", "Time per point", "Worst error", "Choice"),
            [
                (
                    f"{table['tolerance']:g}",
                    str(table["chebyshev_degree"]),
                    size_text(table["nbytes"]),
                    formatting.duration(table["table_seconds"]),
                    scientific(table["worst_error"]),
                    "✓" * (table in self.numbers["choices"] and table["speedup"] > 1),
                )
                for table in tables
            ],
        )


def _km(altitude: float) -> str:
    return rounded(altitude / 1e3)


def _slope(slope: float | None) -> str:
    return "–" if slope is None else f"{slope:.2f}"


def _estimated_size(model: Model, altitude: tuple[float, float], tolerance: float, degree: int) -> int:
    return make_coarse_plan(Request(model, altitude, tolerance, chebyshev_degree=degree)).nbytes


def _estimates(model: Model, altitude: tuple[float, float], degree: int) -> dict[str, Any]:
    sizes = [_estimated_size(model, altitude, tolerance, degree) for tolerance in _ESTIMATED_TOLERANCES]
    return {"chebyshev_degree": degree, "tolerance": list(_ESTIMATED_TOLERANCES), "nbytes": sizes}


def _choice(
    model: Model, altitude: tuple[float, float], tolerance: float, tables: Sequence[dict[str, Any]]
) -> dict[str, Any]:
    """The smallest table that is nearly the fastest; or, if none was built, the smallest by estimate."""
    found = [table for table in tables if table["tolerance"] == tolerance]
    if found:
        limit = _NEARLY_AS_FAST * min(table["table_seconds"] for table in found)
        return min((t for t in found if t["table_seconds"] <= limit), key=lambda table: table["nbytes"])
    nbytes, degree = min((_estimated_size(model, altitude, tolerance, k), k) for k in _ESTIMATED_DEGREES)
    return {"tolerance": tolerance, "chebyshev_degree": degree, "nbytes": nbytes}


def _advice(choice: dict[str, Any]) -> str:
    table = f"Chebyshev degree {choice['chebyshev_degree']}: {size_text(choice['nbytes'])}"
    if "speedup" not in choice:
        return f"{table} by estimate, too large to build and time here"
    if choice["speedup"] <= 1:
        return f"no table: the harmonics take {formatting.duration(choice['harmonics_seconds'])} per point"
    time = formatting.duration(choice["table_seconds"])
    return f"{table}, {time} per point, {rounded(choice['speedup'])}× as fast as the harmonics"


def _trials(
    model: Model, altitude: tuple[float, float], tolerances: Sequence[float], advance: Callable[[float], None]
) -> list[dict[str, Any]]:
    found = []
    for tolerance in tolerances:
        for degree in _TRIAL_DEGREES:
            if _estimated_size(model, altitude, tolerance, degree) <= LARGEST_TRIAL:
                table = Table.build(model, altitude, tolerance, chebyshev_degree=degree, progress=False)
                settings = {"tolerance": tolerance, "chebyshev_degree": degree, "nbytes": table.nbytes}
                found.append({**settings, "worst_error": table.check.worst_error, **measure_speed(table)})
            advance(1)
    return found
