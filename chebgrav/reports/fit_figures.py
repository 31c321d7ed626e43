"""The figures of an orbit fit's report."""

from collections.abc import Mapping, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from chebgrav.field import Floats
from chebgrav.fitting.measurements.residuals import Residuals, shown_unit
from chebgrav.reports.drawing import ALARM, BLUE, COLOURS, GREY, ORANGE, chart, drawable, legend
from chebgrav.reports.formatting import shortened

History = Sequence[Mapping[str, Any]]

_MOST_NAMED = 15  # stations in a legend
_MOST_SHAPES = 3000  # points past which an SVG holds a picture of them
_MOST_DRAWN = 20_000  # points past which they are thinned
_CELLS = (400, 250)  # across and up a figure; a marker covers one


def _visible(hours: Floats, values: Floats, chosen: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The chosen points, or one for each cell that holds any. The picture keeps its outline and outliers."""
    points = hours[chosen], values[chosen]
    if len(points[0]) <= _MOST_DRAWN:
        return points
    across, up = (
        ((each - each.min()) / (np.ptp(each) or 1.0) * cells).astype(np.int32)
        for each, cells in zip(points, _CELLS, strict=True)
    )
    kept = np.unique(across * (_CELLS[1] + 1) + up, return_index=True)[1]
    return points[0][kept], points[1][kept]


def residuals(
    subject: str, found: Residuals, kind: str, title: str, marks: Sequence[tuple[str, float]]
) -> Figure:
    """One kind of residual against time, by station if it has stations. Far outliers sit on the edge."""
    rows, (scale, unit) = found.kind_labels == kind, shown_unit(found.kinds[kind].unit)
    hours = found.seconds[rows] / 3600
    values = found.values[rows] / scale
    used = found.used[rows]
    stations = found.station_labels.codes[rows]
    reach = 1.3 * np.abs(values[used] if used.any() else values).max()
    prefix, size = ("k", 1e3) if reach > 3e3 else ("", 1.0) if reach > 3 else ("m", 1e-3)
    values = np.clip(values, -reach, reach) / size
    figure, axes = chart(subject, title, "time from the epoch (h)", f"observed − computed ({prefix}{unit})")
    axes.axhline(0, color=GREY, lw=0.8)
    codes = np.unique(stations).tolist()
    names = [found.station_labels.names[code] for code in codes]
    style: dict[str, Any] = {
        "ls": "",
        "ms": 3 if len(hours) < 1000 else 1.8,
        "rasterized": len(hours) > _MOST_SHAPES,
    }
    for code, name, (marker, colour) in zip(codes, names, cycle(product("o^s", COLOURS))):
        chosen = used & (stations == code)
        # The space keeps matplotlib from hiding a name that starts with an underscore.
        label = f" {shortened(name, 14)}" if name and len(names) <= _MOST_NAMED else None
        axes.plot(*_visible(hours, values, chosen), marker=marker, color=colour, mew=0, label=label, **style)
    if not used.all():
        many = np.count_nonzero(~used) > _MOST_SHAPES
        axes.plot(*_visible(hours, values, ~used), "x", color=ALARM, label=" left out", rasterized=many)
    for change in dict(marks):
        for number, seconds in enumerate(seconds for label, seconds in marks if label == change):
            axes.axvline(seconds / 3600, color=ALARM, ls="--", lw=1, label=None if number else f" {change}")
    if axes.get_legend_handles_labels()[0]:
        legend(figure, 3 if max(map(len, names)) > 9 else 4)
    return figure


def _iterations(axes: Axes, history: History) -> Any:
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlim(0.4, len(history) + 0.6)
    return np.arange(1, len(history) + 1)


def convergence(subject: str, history: History, unit: str) -> Figure:
    """The RMS at each iteration."""
    scale, unit = shown_unit(unit)
    figure, axes = chart(subject, "Convergence", "iteration", f"RMS of all residuals ({unit})", "y")
    number, rms = _iterations(axes, history), drawable([step["rms"] / scale for step in history])
    accepted = np.array([step["accepted"] for step in history])
    axes.plot(number[accepted], rms[accepted], "o-", label="best so far")
    if not accepted.all():
        axes.plot(number[~accepted], rms[~accepted], "x", color=ALARM, label="no better")
        legend(figure)
    return figure


def work(subject: str, history: History) -> Figure:
    """Force-file hits and whole evaluations of the field at each iteration."""
    figure, axes = chart(
        subject, "Force-file hits and full evaluations", "iteration", "integration points (count)"
    )
    number = _iterations(axes, history)
    evaluated, hits = ([step[key] for step in history] for key in ("field_evaluations", "hits"))
    axes.bar(number, evaluated, color=ORANGE, label="whole field evaluated")
    axes.bar(number, hits, bottom=evaluated, color=BLUE, label="replayed from the file")
    axes.grid(False, axis="x")
    legend(figure)
    return figure
