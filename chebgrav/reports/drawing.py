"""The look that all figures share. Without pyplot, no window opens and no backend is chosen."""

import io
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import colormaps, rcsetup, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from chebgrav.field import Floats

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#000000"
BLUE, ORANGE = COLOURS[:2]
GREY, ALARM = "#5b6878", "#e8112d"

_STYLE = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e3e7ec",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "text.parse_math": False,  # a $ in a model's name is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "chebgrav",
}
_DPI = 170
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_settings_lock = threading.RLock()  # matplotlib's settings belong to the whole process


@contextmanager
def figure_style() -> Iterator[None]:
    """Our matplotlib settings in place of the user's, within the block."""
    with _settings_lock, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def render(figure: Figure, formats: Sequence[str]) -> dict[str, bytes]:
    """The content of the figure's file in each format."""
    images = {}
    with figure_style():
        for kind in formats:
            stream = io.BytesIO()
            figure.savefig(stream, format=kind, dpi=_DPI, metadata={"Date": None} if kind == "svg" else None)
            figure.set_layout_engine(None)  # laid out once, which halves the time of the next format
            images[kind] = stream.getvalue()
    return images


def blank_figure(subject: str, height: float = 3.7) -> Figure:
    """An empty figure, small enough to be read on a phone, with `subject` as its heading."""
    figure = Figure((5.4, height), layout="constrained")
    figure.suptitle(subject, x=0.01, ha="left", fontsize=8.5, color=GREY)
    return figure


def chart(
    subject: str, title: str, x: str, y: str, log: str = "", height: float = 3.7
) -> tuple[Figure, Axes]:
    """A figure with one pair of axes. `log` names those that are logarithmic: "x", "y" or "xy"."""
    figure = blank_figure(subject, height)
    axes = figure.add_subplot(title=title, xlabel=x, ylabel=y)
    axes.grid()
    axes.spines[["top", "right"]].set_visible(False)
    if "x" in log:
        axes.set_xscale("log")
        label_decades(axes.xaxis)
    if "y" in log:
        axes.set_yscale("log")
        label_decades(axes.yaxis)
    return figure, axes


class _Decades(ticker.LogLocator):
    """Powers of ten, with steps between them on an axis too short to hold two."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        vmin, vmax = sorted((vmin, vmax))
        if vmin > 0 and vmax < 4 * vmin:
            return ticker.MaxNLocator(4).tick_values(vmin, vmax)
        self.set_params(subs=(1, 2, 5) if vmax < 60 * vmin else (1,), numticks=8)
        return super().tick_values(vmin, vmax)


def _tick_label(axis: Axis, value: float, position: Any) -> str:
    low, high = sorted(axis.get_view_interval())
    if value <= 0 or 1e-3 < low < high < 1e6:
        return f"{value:g}"
    exponent = math.floor(math.log10(value) + 1e-9)
    factor = f"{value / 10.0**exponent:.3g}×"
    return f"{'' if factor == '1×' else factor}10{str(exponent).translate(_SUPERSCRIPTS)}"


def label_decades(axis: Axis) -> None:
    """Tick a logarithmic axis in plain text, which draws several times faster than matplotlib's formulas."""
    axis.set_major_locator(_Decades())
    axis.set_major_formatter(ticker.FuncFormatter(partial(_tick_label, axis)))
    axis.set_minor_locator(ticker.NullLocator())


def legend(figure: Figure, columns: int = 3) -> None:
    """A legend under the axes, where it hides nothing."""
    figure.legend(loc="outside lower center", ncols=columns)


def time_unit(span: float) -> tuple[str, float]:
    """The name and the seconds of the unit for an axis that spans so many seconds."""
    return ("days", 86400.0) if span > 3 * 86400 else ("h", 3600.0) if span > 7200 else ("min", 60.0)


def shades(count: int) -> Floats:
    """Colours for curves that have an order."""
    return colormaps["viridis"](np.linspace(0, 0.85, count))


def drawable(values: ArrayLike) -> Floats:
    """Values for a logarithmic axis, with gaps for those that have no place on it."""
    array = np.asarray(values, float)
    return np.where((array > 1e-100) & (array < 1e100), array, np.nan)
