"""The figures of a study."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from chebgrav.reports.drawing import GREY, chart, drawable, legend, shades
from chebgrav.reports.formatting import rounded
from chebgrav.reports.study_cells import COMPONENTS

Numbers = Mapping[str, Any]

_ERROR = "worst error (GM/r²)"


def against_size(subject: str, sphere: Numbers) -> Figure:
    """Error against cell size, with the fitted and the theoretical slope of each Chebyshev degree."""
    title = f"Acceleration error at {rounded(sphere['altitude'] / 1e3)} km"
    figure, axes = chart(subject, title, "cell size (°)", _ERROR, "xy", height=4.4)
    sizes, curves = np.degrees(sphere["cell_size"]), sphere["curves"]
    for curve, colour in zip(curves, shades(len(curves)), strict=True):
        degree, slope = curve["chebyshev_degree"], curve["acceleration_slope"]
        label = f"K = {degree}" + ("" if slope is None else f": slope {slope:.2f}")
        axes.plot(sizes, drawable(curve["acceleration"]), "o", color=colour, label=label)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for curve, colour in zip(curves, shades(len(curves)), strict=True):
        if curve["fitted_from"] is not None:
            at = curve["fitted_from"]
            theory = curve["acceleration"][at] * (sizes / sizes[at]) ** curve["chebyshev_degree"]
            axes.plot(sizes, theory, "--", color=colour, lw=1)
    legend(figure)
    return figure


def against_latitude(subject: str, found: Numbers, layout: str) -> Figure:
    """Each component's error from equator to pole. Both layouts are drawn to one scale."""
    title = {"grid": "On a latitude–longitude grid", "table": "In bands with a polar cap"}[layout]
    figure, axes = chart(subject, title, "latitude of the cell's centre (°)", _ERROR, "y")
    for name, marker in zip(COMPONENTS, "os^", strict=True):
        axes.plot(
            np.degrees(found[layout]["latitude"]), drawable(found[layout][name]), marker=marker, label=name
        )
    both = drawable(
        [value for kind in ("grid", "table") for name in COMPONENTS for value in found[kind][name]]
    )
    if not np.isnan(both).all():
        axes.set_ylim(np.nanmin(both) / 2, np.nanmax(both) * 2)
    axes.set(xticks=range(0, 91, 15), xlim=(-2, 92))
    legend(figure)
    return figure


def speed_against_size(subject: str, tables: Sequence[Numbers]) -> Figure:
    """Measured time against size, one line for each tolerance."""
    figure, axes = chart(
        subject, "Speed against size, measured", "size (MB)", "time per acceleration (ns)", "x"
    )
    for tolerance, group in groupby(tables, lambda table: table["tolerance"]):
        spots = {t["chebyshev_degree"]: (t["nbytes"] / 1e6, t["table_seconds"] * 1e9) for t in group}
        axes.plot(*zip(*spots.values(), strict=True), "o-", label=f"tolerance {tolerance:g}")
        for degree, spot in spots.items():
            axes.annotate(
                f"K = {degree}", spot, (0, 6), textcoords="offset points", ha="center", size=8, c=GREY
            )
    axes.margins(0.12)
    axes.set_ylim(0, 1.15e9 * max(table["table_seconds"] for table in tables))
    legend(figure)
    return figure


def size_against_tolerance(subject: str, estimates: Sequence[Numbers], tables: Sequence[Numbers]) -> Figure:
    """Estimated and measured size against tolerance, for each Chebyshev degree."""
    figure, axes = chart(subject, "Size against tolerance", "tolerance (GM/r²)", "size (MB)", "xy")
    for line, colour in zip(estimates, shades(len(estimates)), strict=True):
        degree = line["chebyshev_degree"]
        axes.plot(line["tolerance"], np.divide(line["nbytes"], 1e6), color=colour, label=f"K = {degree}")
        for table in tables:
            if table["chebyshev_degree"] == degree:
                axes.plot(table["tolerance"], table["nbytes"] / 1e6, "o", color=colour, ms=6)
    axes.invert_xaxis()
    legend(figure, 4)
    return figure
