"""The figures of a polyhedron: slices through its table, and where the members of an ensemble land."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure

from chebgrav.field import Floats
from chebgrav.orbits.ground import geodetic
from chebgrav.polyhedra.field import Polyhedron
from chebgrav.reports.drawing import ALARM, GREY, chart, label_decades, time_unit

if TYPE_CHECKING:
    from chebgrav.reports.shape_report import Slice

_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_MOST_POINTS = 20_000
_GROUND = LinearSegmentedColormap.from_list("ground", ["#39424e", "#dfe3e8"])


def _unit(size: float) -> tuple[str, float]:
    return ("km", 1e3) if size > 2e3 else ("m", 1.0)


def _outlined(subject: str, title: str, cut: "Slice", colour: str) -> tuple[Figure, Axes, float]:
    unit, size = _unit(float(np.ptp(cut.grid[0])))
    x, y = (f"{'xyz'[axis]} ({unit})" for axis in cut.axes)
    figure, axes = chart(subject, title, x, y, height=4.6)
    if cut.altitudes.min() < 0:
        axes.contour(*cut.grid / size, cut.altitudes, [0], colors=colour, linewidths=1, zorder=3)
    axes.set(xlim=cut.grid[0, [0, -1]] / size, ylim=cut.grid[1, [0, -1]] / size, aspect="equal")
    axes.grid(False)
    return figure, axes, size


def errors(subject: str, cut: "Slice", tolerance: float) -> Figure:
    """The error in one slice; red where it is past the tolerance."""
    figure, axes, size = _outlined(
        subject, f"Error of the acceleration, at most {cut.errors.max():.2g}", cut, "white"
    )
    norm = LogNorm(tolerance / 1e3, tolerance)
    image = axes.pcolormesh(*cut.grid / size, cut.errors.clip(norm.vmin, 1), norm=norm, rasterized=True)
    image.set_cmap(image.get_cmap().with_extremes(over=ALARM))
    bar = figure.colorbar(image, ax=axes, extend="max", label="error, up to the tolerance", shrink=0.8)
    label_decades(bar.ax.yaxis)
    return figure


def cells(subject: str, cut: "Slice") -> Figure:
    """The cells that one slice passes through."""
    figure, axes, size = _outlined(subject, "Cells", cut, "black")
    corners = (cut.squares[:, None, :2] + cut.squares[:, 2, None, None] * _CORNERS) / size
    squares = PolyCollection(
        list(corners), array=cut.squares[:, 3], cmap="Oranges", edgecolors=GREY, linewidths=0.3
    )
    axes.add_collection(squares, autolim=False)
    figure.colorbar(squares, ax=axes, label="faces summed exactly", shrink=0.8)
    return figure


def _angles(fixed: Floats) -> tuple[Floats, Floats]:
    """East longitude and planetocentric latitude, in degrees."""
    latitude, longitude, _ = geodetic(fixed, 0.0, 0.0)
    return np.degrees(longitude), np.degrees(latitude)


def touchdowns(subject: str, body: Polyhedron, fixed: Floats, seconds: Floats) -> Figure:
    """Body-fixed places of impact, over the distance of the surface from the origin."""
    figure, axes = chart(
        subject, f"Where {len(fixed):,} members touch down", "east longitude (°)", "latitude (°)", height=4.5
    )
    every = -(-len(body.vertices) // _MOST_POINTS)
    (unit, size), vertices = _unit(body.radius), body.vertices[::every]
    (east, north), distances = _angles(vertices), np.linalg.norm(vertices, axis=1) / size
    poles = [north.argmin(), north.argmax()] * 4  # the nearest vertex stands for each, at four longitudes
    east, north = np.append(east, np.repeat([-180, -90, 0, 90], 2)), np.append(north, [-90, 90] * 4)
    distances = np.append(distances, distances[poles])
    around = np.concatenate([east - 360, east, east + 360]), np.tile(north, 3), np.tile(distances, 3)
    ground = axes.tripcolor(*around, shading="gouraud", cmap=_GROUND, rasterized=True)
    name, length = time_unit(abs(seconds).max())
    every = -(-len(fixed) // _MOST_POINTS)
    marks = axes.scatter(
        *_angles(fixed[::every]),
        5 if len(fixed) > 300 else 16,
        abs(seconds[::every]) / length,
        cmap="autumn",
        lw=0,
        rasterized=True,
    )
    axes.set(
        xlim=(-180, 180),
        ylim=(-90, 90),
        xticks=range(-180, 181, 60),
        yticks=range(-90, 91, 30),
        aspect="equal",
    )
    for colours, label in (
        (ground, f"the surface's distance from the origin ({unit})"),
        (marks, f"time of flight ({name})"),
    ):
        figure.colorbar(colours, ax=axes, location="bottom", label=label, aspect=45, pad=0.02)
    return figure
