"""The figures of a table's report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, patches
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from chebgrav.field import Floats
from chebgrav.reports import formatting
from chebgrav.reports.accuracy import Sphere
from chebgrav.reports.drawing import (
    ALARM,
    BLUE,
    GREY,
    ORANGE,
    blank_figure,
    chart,
    drawable,
    label_decades,
    legend,
    shades,
)
from chebgrav.tables.cells import directions
from chebgrav.tables.evaluation.evaluator import Evaluator

_POLAR_RADIUS = 30  # degrees from the pole
_LAYOUT_BANDS = 8  # drawn around the pole
_WORST = "worst point"
_FACE_LABELS = {"shells": "between shells", "bands": "north–south", "cells": "east–west"}


def _mark_worst(axes: Axes, x: float, y: float) -> None:
    axes.plot(x, y, "*", ms=13, mfc="white", mec="black", mew=0.9, clip_on=False, zorder=5, label=_WORST)


class TableFigures:
    """Draws what has been measured of one table. All maps share a colour scale that ends at the tolerance."""

    def __init__(self, table: Evaluator, numbers: Mapping[str, Any], spheres: Sequence[Sphere]) -> None:
        self._table, self._layout, self._numbers = table, table.plan.layout, numbers
        self._subject = f"{formatting.model_name(table.model, 36)} · tolerance {table.tolerance:g}"
        self._unit = numbers["error_unit"]
        seen = np.concatenate([sphere.worst for sphere in spheres])
        lowest = np.quantile(seen[~np.isnan(seen)], 0.02, method="lower")
        self._lowest_error = float(np.clip(lowest, table.tolerance / 1e6, table.tolerance / 10))

    def _km(self, altitude: float) -> str:
        return formatting.km(altitude, self._table.altitude[1] - self._table.altitude[0])

    def _draw_map(self, axes: Axes, sphere: Sphere, unit_vectors: Floats, extent: Any) -> Any:
        layout = self._layout
        shell = layout.place(sphere.first_cell)[0]
        cells = layout.locate(unit_vectors / layout.shell_edges[shell : shell + 2].mean())
        values = np.clip(
            sphere.worst[cells - sphere.first_cell], self._lowest_error, 2 * self._table.tolerance
        )
        colours = colormaps["viridis"].with_extremes(over=ALARM, bad="#d9dee5")
        scale = LogNorm(self._lowest_error, self._table.tolerance)
        return axes.imshow(values, colours, scale, extent=extent, origin="lower", interpolation="none")

    def _colour_bar(self, figure: Figure, image: Any) -> None:
        error, altitude = self._numbers["worst_error"], self._numbers["worst_at"]["altitude"]
        label = f"worst error in each cell ({self._unit}); red: past tolerance"
        if any(line.get_label() == _WORST for axes in figure.axes for line in axes.lines):
            label += (
                f"\n☆ the table's worst point: {formatting.scientific(error)}, at {self._km(altitude)} km"
            )
        bar = figure.colorbar(image, ax=figure.axes, location="bottom", extend="both", aspect=36, label=label)
        label_decades(bar.ax.xaxis)

    def world(self, sphere: Sphere) -> Figure:
        title = f"Acceleration error at {self._km(sphere.altitude)} km"
        figure, axes = chart(self._subject, title, "longitude (°)", "latitude (°)", height=4.2)
        longitude, latitude = np.arange(-179.75, 180, 0.5), np.arange(-89.75, 90, 0.5)
        grid = directions(np.radians(90 - latitude[:, None]), np.radians(longitude))
        image = self._draw_map(axes, sphere, grid, (-180, 180, -90, 90))
        axes.set(xticks=range(-180, 181, 60), yticks=range(-90, 91, 30), xlim=(-180, 180), ylim=(-90, 90))
        axes.grid(False)
        shell = self._layout.place(sphere.first_cell)[0]
        for cell in self._numbers["failed_cells"]:
            if cell["shell"] == shell:  # a cell may be smaller than a pixel
                spot = math.degrees(cell["longitude"]), math.degrees(cell["latitude"])
                for colour, width in (("white", 3.5), (ALARM, 1.5)):
                    axes.plot(*spot, "o", ms=15, mfc="none", mec=colour, mew=width, clip_on=False)
        at = self._numbers["worst_at"]
        _mark_worst(axes, math.degrees(at["longitude"]), math.degrees(at["latitude"]))
        self._colour_bar(figure, image)
        return figure

    def poles(self, sphere: Sphere) -> Figure:
        figure, radius = blank_figure(self._subject, 4.2), _POLAR_RADIUS
        x, y = np.meshgrid(*[np.linspace(-radius, radius, 360)] * 2)
        for axes, sign, name in zip(figure.subplots(1, 2), (1, -1), ("North", "South"), strict=True):
            # Seen from outside, with longitude 0 at the bottom in the north and at the top in the south.
            grid = directions(np.radians(90 - sign * (90 - np.hypot(x, y))), np.arctan2(x, -sign * y))
            image = self._draw_map(axes, sphere, grid, (-radius, radius) * 2)
            image.set_clip_path(patches.Circle((0, 0), radius, transform=axes.transData))
            for ring in (10, 20):
                axes.add_patch(patches.Circle((0, 0), ring, fill=False, color="white", lw=0.5, alpha=0.7))
                label = f"{90 - ring}°{name[0]}"
                axes.text(
                    0, -ring, label, ha="center", va="center", size=7, bbox={"fc": "w", "lw": 0, "pad": 1}
                )
            for label, across, up in (("0°", 0, -sign), ("180°", 0, sign), ("90°E", 1, 0), ("90°W", -1, 0)):
                spot = 1.1 * radius * across, 1.1 * radius * up
                axes.text(*spot, label, ha="center", va="center", size=8, rotation=-90 * across)
            at = self._numbers["worst_at"]
            if (arc := 90 - sign * math.degrees(at["latitude"])) <= radius:
                _mark_worst(axes, arc * math.sin(at["longitude"]), -sign * arc * math.cos(at["longitude"]))
            limits = -1.2 * radius, 1.2 * radius
            axes.set(title=f"{name} pole at {self._km(sphere.altitude)} km", xlim=limits, ylim=limits)
            axes.set_axis_off()
        self._colour_bar(figure, image)
        return figure

    def _profile(
        self, title: str, label: str, profile: Mapping[str, Any], with_tolerance: bool = True
    ) -> Figure:
        upward = "altitude" in profile
        x = np.divide(profile["altitude"], 1e3) if upward else np.degrees(profile["latitude"])
        tall = upward and 0 < 30 * x[0] < x[-1]
        figure, axes = chart(
            self._subject, title, "altitude (km)" if upward else "latitude (°)", label, "xy" if tall else "y"
        )
        axes.plot(x, drawable(profile["worst"]), color=BLUE, label="worst")
        axes.plot(x, drawable(profile["rms"]), color=ORANGE, label="RMS")
        if with_tolerance:
            axes.axhline(self._table.tolerance, color=ALARM, ls="--", label="tolerance")
        if upward:
            for face in self._table.radius * (1 / self._layout.shell_edges[1:-1] - 1):
                axes.axvline(face / 1e3, color=GREY, ls=":", lw=0.8)
            if not tall:
                axes.xaxis.set_major_locator(MaxNLocator(5))
        else:
            axes.set(xticks=range(-90, 91, 30), xlim=(-90, 90))
        legend(figure)
        return figure

    def against(self, name: str) -> Figure:
        title = f"Acceleration error against {name}"
        return self._profile(title, f"error ({self._unit})", self._numbers[f"by_{name}"])

    def gradient(self) -> Figure:
        gradient = self._numbers["gradient"]
        label = f"error ({gradient['error_unit']})"
        return self._profile(
            "Gradient error against altitude", label, gradient["by_altitude"], with_tolerance=False
        )

    def jumps(self, steps: Mapping[str, Floats]) -> Figure:
        title, x = "Jumps in acceleration across cell faces", f"jump ({self._unit})"
        figure, axes = chart(self._subject, title, x, "crossings that jump more (%)", "xy")
        for name, values in steps.items():
            ranks = np.unique(np.geomspace(1, len(values), 200).astype(int))
            largest = np.sort(values)[::-1][ranks - 1]
            axes.plot(drawable(largest), 100 * ranks / len(values), label=_FACE_LABELS[name])
        axes.axvline(2 * self._table.tolerance, color=ALARM, ls="--", label="twice the tolerance")
        axes.set_xlim(left=max(axes.get_xlim()[0], self._lowest_error / 100))
        legend(figure, 2)
        return figure

    def shells(self) -> Figure:
        title = "Shells, and the width of their cells"
        figure, axes = chart(self._subject, title, "latitude (°)", "altitude (km)")
        layout = self._layout
        faces = self._table.radius * (1 / layout.shell_edges - 1) / 1e3
        edges, widths = [], []
        for shell, height in enumerate(np.degrees(layout.band_heights)):
            counts = layout.band_cells[layout.first_band[shell] : layout.first_band[shell + 1]]
            bands = np.arange(len(counts))
            edges.append(np.clip(90 - height * (np.arange(len(counts) + 1) - 0.5), -90, 90))
            widths.append(np.where(counts == 1, height, 360 * np.sin(np.radians(height * bands)) / counts))
        scale = LogNorm(min(map(min, widths)), max(map(max, widths)) * 1.001)
        for shell, (edge, width) in enumerate(zip(edges, widths, strict=True)):
            mesh = axes.pcolormesh(edge, faces[shell : shell + 2], [width], norm=scale, cmap="cividis")
            mesh.set_rasterized(True)
        axes.hlines(faces[1:-1], -90, 90, color="white", lw=1)
        axes.set(xticks=range(-90, 91, 30))
        if 0 < 30 * faces[0] < faces[-1]:
            axes.set_yscale("log")
            label_decades(axes.yaxis)
        label_decades(figure.colorbar(mesh, label="east–west width (° of arc)").ax.yaxis)
        return figure

    def cells(self) -> Figure:
        title, label = "Cells of the lowest shell, around the north pole", "arc from the pole (°)"
        figure, axes = chart(self._subject, title, label, label)
        height, lines = math.degrees(self._layout.band_heights[0]), []
        bands = min(_LAYOUT_BANDS, int(self._layout.shell_bands[0] - 1) // 2)
        for band, count in enumerate(self._layout.band_cells[: bands + 1].tolist()):
            circle = np.exp(2j * np.pi * np.linspace(0, 1, 121)) * (band + 0.5) * height
            spokes = 1j * np.exp(2j * np.pi * np.arange(count) / count) * height
            lines += [circle, *(np.outer(spokes, [band - 0.5, band + 0.5]) if band else [])]
        axes.add_collection(LineCollection([np.c_[z.real, z.imag] for z in lines], color=BLUE, lw=0.7))
        axes.add_patch(patches.Circle((0, 0), height / 2, color=ORANGE, lw=0))
        axes.set_aspect("equal")
        axes.autoscale()
        axes.grid(False)
        return figure

    def orbit(self) -> Figure:
        orbit = self._numbers["orbit"]
        title = "Distance from the orbit in the full harmonics"
        figure, axes = chart(self._subject, title, "time (h)", "distance (m)", "y")
        hours = np.divide(orbit["seconds"], 3600)
        for run, colour in zip(orbit["truncated"], shades(4), strict=False):
            axes.plot(
                hours,
                drawable(run["distance"]),
                color=colour,
                lw=1,
                label=f"truncated at degree {run['degree']}",
            )
        axes.plot(hours, drawable(orbit["table"]["distance"]), color=ORANGE, label="this table")
        axes.set_xlim(0, hours[-1])
        legend(figure, 2)
        return figure
