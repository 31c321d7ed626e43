"""The figures of an ensemble's report."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from chebgrav.field import Floats
from chebgrav.orbits.ensembles.result import Ensemble, Spread
from chebgrav.orbits.integrators.selection import Conic
from chebgrav.reports.drawing import BLUE, GREY, ORANGE, chart, drawable, legend, time_unit

_MOST_POINTS = 5000
_OUTLIVES = "#dfe3e8"
_LABELS = {
    "a_km": "semi-major axis (km)",
    "e": "eccentricity",
    "i_deg": "inclination (°)",
    "raan_deg": "ascending node (°)",
    "argp_deg": "argument of periapsis (°)",
    "anomaly_deg": "anomaly (°)",
}


def _some(states: Floats) -> Floats:
    return states[:: -(-len(states) // _MOST_POINTS)]


def _in_unit(metres: Floats) -> tuple[Floats, str]:
    return (metres / 1e3, "km") if abs(metres).max() > 3e3 else (metres, "m")


def cloud(subject: str, ensemble: Ensemble, names: Sequence[str], x: int, y: int) -> Figure:
    """The final positions along two of the mean state's axes."""
    spread, every = ensemble.spread(), ensemble.final[ensemble.completed]
    offsets = (_some(every)[:, :3] - spread.mean[:3]) @ spread.axes.T
    (across, x_unit), (up, y_unit) = _in_unit(offsets[:, x]), _in_unit(offsets[:, y])
    shown = f"{len(offsets):,} of " * (len(offsets) < len(every))
    figure, axes = chart(
        subject,
        f"Final positions of {shown}{len(every):,} members",
        f"{names[x]} ({x_unit})",
        f"{names[y]} ({y_unit})",
    )
    axes.plot(
        across, up, ".", color=BLUE, ms=3 if len(offsets) > 300 else 6, mew=0, alpha=0.6, rasterized=True
    )
    return figure


def growth(subject: str, times: Floats, spread: Spread, names: Sequence[str]) -> Figure:
    """The standard deviations against time, for as long as the members are one cloud."""
    unit, size = time_unit(abs(times).max())
    sigmas = drawable(np.where(spread.is_cloud[:, None], spread.sigmas[:, :3], np.nan))
    sigmas[sigmas < 1e-6] = np.nan  # rounding, where all members start alike
    figure, axes = chart(
        subject,
        "Growth of the cloud",
        f"time from the start ({unit})",
        "standard deviation (m)",
        "y" * bool(np.isfinite(sigmas).any()),
    )
    for name, values in zip(names, sigmas.T, strict=True):
        axes.plot(times / size, values, label=name)
    legend(figure)
    return figure


def orbits(subject: str, ensemble: Ensemble) -> Figure:
    """The altitude of the apoapsis against that of the periapsis."""
    periapsis, e = Conic.of(*_some(ensemble.final[ensemble.completed]).T, gm=ensemble.about["gm"])
    low, high = (
        np.array([periapsis, periapsis * (1 + e) / np.where(e < 1, 1 - e, np.nan)]) - ensemble.about["radius"]
    ) / 1e3
    log = "".join(
        name
        for name, each in (("x", low), ("y", high))
        if 0 < 10 * np.fmin.reduce(each) < np.fmax.reduce(each)
    )
    figure, axes = chart(
        subject, "Final orbits", "altitude of the periapsis (km)", "altitude of the apoapsis (km)", log
    )
    axes.plot(low, high, ".", color=BLUE, ms=3 if len(low) > 300 else 6, mew=0, alpha=0.6, rasterized=True)
    return figure


def survivors(subject: str, ensemble: Ensemble) -> Figure:
    """The share of the members that have not been stopped, against time."""
    known = ensemble.stopped | ensemble.completed
    longest, ends = abs(ensemble.seconds[known]).max(), np.sort(abs(ensemble.seconds[ensemble.stopped]))
    unit, size = time_unit(longest)
    seconds = np.linspace(0, 1.02 * longest if len(ends) == known.sum() else longest, 1000)
    figure, axes = chart(subject, "Lifetimes", f"time from the start ({unit})", "members still running (%)")
    axes.step(seconds / size, 100 - 100 * np.searchsorted(ends, seconds, "right") / known.sum(), where="post")
    axes.set_ylim(-2, 102)
    return figure


def grid_map(subject: str, ensemble: Ensemble, grid: Mapping[str, Floats]) -> Figure:
    """The lifetime over the first two labels of a grid; or if none ended early, the final periapsis."""
    if has_lifetimes := ensemble.stopped.any():
        unit, size = time_unit(longest := np.nanmax(abs(ensemble.seconds)))
        title, values = "Lifetime", np.where(ensemble.completed, np.inf, abs(ensemble.seconds) / size)
        outlives = f"still running after {longest / size:.4g} {unit}"
    else:
        title, unit = "Final altitude of the periapsis", "km"
        values = (
            Conic.of(*ensemble.final.T, gm=ensemble.about["gm"]).periapsis - ensemble.about["radius"]
        ) / 1e3
    names = list(grid)[:2]
    ticks, places = zip(*(np.unique(grid[name], return_inverse=True) for name in names), strict=True)
    least = np.full([len(each) for each in ticks], np.nan)
    np.fmin.at(least, places, values)
    labels, scale = [_LABELS.get(name, name) for name in names], f"{title.lower()} ({unit})"
    figure, axes = chart(subject, title, labels[0], [*labels, scale][1], height=4.2)
    if len(names) == 1:
        axes.plot(ticks[0], np.where(np.isinf(least), np.nan, least), ".-")
    else:
        axes.grid(False)
        figure.colorbar(
            axes.pcolormesh(*ticks, np.ma.masked_invalid(least.T), cmap="viridis", rasterized=True),
            label=scale,
        )
    if has_lifetimes and (lasting := np.isinf(least)).any():
        if len(names) == 1:
            axes.plot(
                ticks[0][lasting], np.full(lasting.sum(), longest / size), "^", color=ORANGE, label=outlives
            )
            legend(figure)
        else:
            axes.pcolormesh(
                *ticks,
                np.ma.masked_where(~lasting.T, lasting.T),
                cmap=ListedColormap([_OUTLIVES]),
                rasterized=True,
            )
            figure.legend(
                handles=[Patch(facecolor=_OUTLIVES, edgecolor=GREY, label=outlives)],
                loc="outside lower center",
            )
    return figure
