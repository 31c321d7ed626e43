"""How cell size, Chebyshev degree and tolerance trade against each other for a model."""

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
_ESTIMATED_DEGREES = (7, 9, 11, 13)
_ESTIMATED_TOLERANCES = [float(f"1e-{digits}") for digits in range(6, 15)]


class Study(Report):
    """Measures single cells at two altitudes (m), and whole tables between them, against the harmonics.

    Tables are built at each of `tolerances` with several Chebyshev degrees, and dropped once measured.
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
        self.title = f"Cell study: {formatting.model_name(model)}"
        misses = [
            abs(curve["acceleration_slope"] - curve["chebyshev_degree"])
            for sphere in by_size
            for curve in sphere["curves"]
            if curve["acceleration_slope"] is not None
        ]
        self.verdict = "The errors are too near rounding for a slope to be fitted."
        if misses:
            self.verdict = (
                "In theory the error of Chebyshev degree K falls as the cell size to the power K. "
                f"The {len(misses)} fitted slopes are within {max(misses):.2f} of that."
            )

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("model", formatting.model_name(self._model))]
        for sphere in self.numbers["by_cell_size"]:
            slopes = ", ".join(_slope(curve["acceleration_slope"]) for curve in sphere["curves"])
            facts.append((f"slopes at {_km(sphere['altitude'])} km", slopes))
        facts.append(("slopes in theory", ", ".join(map(str, _CELL_DEGREES))))
        tables = self.numbers["tables"]
        for tolerance in dict.fromkeys(table["tolerance"] for table in tables):
            best = min((t for t in tables if t["tolerance"] == tolerance), key=lambda table: table["nbytes"])
            cost = f"{size_text(best['nbytes'])}, {formatting.duration(best['table_seconds'])}"
            facts.append((f"smallest table at {tolerance:g}", f"{cost}, K = {best['chebyshev_degree']}"))
        return facts

    def _sections(self) -> list[Section]:
        from chebgrav.reports import study_figures as draw

        subject = formatting.model_name(self._model, 50)
        return [part(draw, subject) for part in (self._by_size, self._by_latitude, self._choice)]

    def _by_size(self, draw: Any, subject: str) -> Section:
        spheres, caption = self.numbers["by_cell_size"], "Dashed lines have the theoretical slope."
        return Section(
            "Error against cell size",
            "Each point is the worst error against the harmonics in six cells at latitude 30°, at 125 "
            "places in each, corners included. A cell's height and width in radians equal its thickness "
            "over r. The series is of the potential, to total degree K, so the potential's error falls as "
            "the size to the power K + 1 and the acceleration's, its derivative, to the power K. (A series "
            "of the force itself would reach K + 1, with three times the coefficients.) Slopes are fitted "
            "to the four smallest sizes that stand clear of rounding, which is the floor of the curves.",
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

    def _by_latitude(self, draw: Any, subject: str) -> Section:
        found = self.numbers["by_latitude"]
        captions = {
            "grid": "Cells of equal longitude. The last comes within 0.001° of the pole, where the east "
            "component divides by the cosine of the latitude.",
            "table": "Cells as a table has them: about as wide as high, with a round cap on the pole.",
        }
        return Section(
            "Error against latitude",
            f"Cells are {math.degrees(found['cell_size']):g}° high and only "
            f"{formatting.length(found['thickness'])} thick, at {_km(found['altitude'])} km, with K = "
            f"{found['chebyshev_degree']}, so that the force has degree {found['chebyshev_degree'] - 1}. "
            "The worst error is plotted at the cell's centre.",
            [
                Plot(f"latitude-{layout}", caption, partial(draw.against_latitude, subject, found, layout))
                for layout, caption in captions.items()
            ],
        )

    def _choice(self, draw: Any, subject: str) -> Section:
        tables, (low, high) = self.numbers["tables"], self.numbers["altitude"]
        caption = "Lines are the planner's estimates. Dots are tables that were built."
        plots = [Plot("size", caption, partial(draw.sizes, subject, self.numbers["size_estimates"], tables))]
        if tables:
            exact = formatting.duration(min(table["harmonics_seconds"] for table in tables))
            caption = f"Scattered points on one thread of this machine, where the harmonics take {exact}."
            plots.insert(0, Plot("size-speed", caption, partial(draw.trade, subject, tables)))
        return Section(
            "Size, speed and tolerance",
            f"These are whole tables from {_km(low)} to {_km(high)} km. A higher Chebyshev degree makes a "
            "smaller table with more to sum in each cell. The worst error is measured against the "
            f"harmonics. Tables estimated at over {size_text(LARGEST_TRIAL)} are not built.",
            plots,
            ("Tolerance", "K", "Size", "Time", "Worst error"),
            [
                (
                    f"{table['tolerance']:g}",
                    str(table["chebyshev_degree"]),
                    size_text(table["nbytes"]),
                    formatting.duration(table["table_seconds"]),
                    scientific(table["worst_error"]),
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
