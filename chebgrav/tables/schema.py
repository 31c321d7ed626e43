"""What a table keeps in a store, and the checks that it passes on the way back. See docs/store-format.md."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chebgrav import __version__, checks
from chebgrav.models.model import Model
from chebgrav.store.reader import open_store
from chebgrav.store.writer import StoreWriter
from chebgrav.store.zarr_array import Grid, StoredArray
from chebgrav.tables.cells import Layout, Plan
from chebgrav.tables.request import Request
from chebgrav.tables.terms import Terms
from chebgrav.text import PathLike

KIND, FORMAT = "table", 2  # the latest that can be read
CELLS = "cells"
_EDGE_SLACK = 1e-9  # how far, relatively, the outermost edges may lie beyond the altitude range
SHAPE_KIND, SHAPE_FORMAT = "shape table", 1  # see polyhedra/table.py


@dataclass(frozen=True)
class Check:
    """The worst error found, in the tolerance's units, where it was found, and among how many points."""

    worst_error: float
    position: tuple[float, float, float]  # body-fixed, m
    points: int

    @property
    def latitude(self) -> float:
        """Geocentric, in radians."""
        return math.atan2(self.position[2], math.hypot(*self.position[:2]))

    @property
    def longitude(self) -> float:
        """In radians."""
        return math.atan2(self.position[1], self.position[0])


def format_of(compressed: bool) -> int:
    """The format in which a table is written: the earliest that can hold it."""
    return 2 if compressed else 1


def cell_grid(plan: Plan, compressed: bool = False) -> Grid:
    """How a table's records are cut in a store."""
    return Grid.of((plan.layout.cells, plan.terms.record_bytes), np.uint8, compressed)


def model_identity(model: Model) -> dict[str, Any]:
    """A model without its coefficients."""
    names = "name", "degree", "order", "gm", "radius", "tide_system", "fingerprint"
    return {name: getattr(model, name) for name in names}


def finish(writer: StoreWriter, request: Request, plan: Plan, check: Check, tolerance: float) -> None:
    """Write everything but the cells, which the writer already has, and commit the store.

    `tolerance` is the table's own. It exceeds the request's if it also covers the truncation of a series.
    """
    model, layout = request.model, plan.layout
    writer.write_array("coefficients", np.stack([model.c, model.s], axis=-1)[:, : model.order + 1])
    writer.write_array("band_cells", layout.band_cells)
    preference = {} if request.prefer == "size" else {"prefer": request.prefer}
    attributes: Mapping[str, Any] = {
        "written_by": f"chebgrav {__version__}",
        "quantity": request.quantity,
        "model": model_identity(model),
        "altitude": request.altitude,
        "tolerance": request.tolerance,
        "series_tolerance": tolerance if request.is_series else None,
        "by_hand": {"cell_size": request.cell_size, "chebyshev_degree": request.chebyshev_degree}
        | preference,
        "chebyshev_degree": plan.terms.degree,
        "float64_degree": plan.terms.leading,
        "shell_edges": layout.shell_edges.tolist(),
        "shell_bands": layout.shell_bands.tolist(),
        "error_bound": plan.bound,
        "suspects": plan.suspects.tolist(),
        "check": {"worst_error": check.worst_error, "position": check.position, "points": check.points},
    }
    writer.commit(attributes)


def _request(attributes: Mapping[str, Any], coefficients: Any) -> Request:
    given, by_hand = attributes["model"], attributes["by_hand"]
    c, s = np.moveaxis(coefficients, -1, 0)
    model = Model(given["gm"], given["radius"], c, s, name=given["name"], tide_system=given["tide_system"])
    if model_identity(model) != given:
        raise ValueError("the model does not match its coefficients")
    settings = (
        attributes["altitude"],
        attributes["tolerance"],
        by_hand["cell_size"],
        by_hand["chebyshev_degree"],
    )
    is_series = attributes["series_tolerance"] is not None
    return Request(model, *settings, attributes["quantity"], is_series, by_hand.get("prefer", "size"))


def _plan(attributes: Mapping[str, Any], band_cells: Any, request: Request) -> Plan:
    layout = Layout(np.array(attributes["shell_edges"]), np.array(attributes["shell_bands"]), band_cells)
    bottom, top = (request.model.radius / (request.model.radius + height) for height in request.altitude)
    inner, outer = layout.shell_edges[[0, -1]]
    if not (0 <= inner / bottom - 1 <= _EDGE_SLACK and 0 <= top / outer - 1 <= _EDGE_SLACK):
        raise ValueError("the shells do not span the altitude range")
    suspects = [
        checks.integer("a suspect cell", cell, 0, layout.cells - 1) for cell in attributes["suspects"]
    ]
    return Plan(
        Terms(attributes["chebyshev_degree"], attributes["float64_degree"]),
        layout,
        checks.number("the error bound", attributes["error_bound"], 0),
        np.array(suspects, np.int64),
    )


class Parts(NamedTuple):
    """A stored table. Its parts agree with each other, so that no kernel can read outside the records."""

    request: Request
    plan: Plan
    cells: StoredArray
    check: Check
    tolerance: float  # as for `finish`


def restore(path: PathLike) -> Parts:
    """The table at `path`, with its cells still unread."""
    store = open_store(path, KIND, FORMAT)
    coefficients, band_cells, cells = store.read("coefficients"), store.read("band_cells"), store.array(CELLS)
    with store.interpreting():
        request = _request(store.attributes, coefficients)
        plan = _plan(store.attributes, band_cells, request)
        needed = plan.layout.cells, plan.terms.record_bytes
        if (cells.grid.shape, cells.grid.data_type) != (needed, "uint8"):
            raise ValueError(f"the layout needs cells of shape {needed}; found {cells.grid.shape}")
        found, series = store.attributes["check"], store.attributes["series_tolerance"]
        tolerance = request.tolerance
        if request.is_series:
            tolerance = checks.number("the series' tolerance", series, tolerance)
        x, y, z = (checks.number("the worst position", value) for value in found["position"])
        worst = checks.number("the worst error", found["worst_error"], 0, tolerance)
        check = Check(worst, (x, y, z), checks.integer("the points checked", found["points"], 1))
    cells.check_files()
    return Parts(request, plan, cells, check, tolerance)
