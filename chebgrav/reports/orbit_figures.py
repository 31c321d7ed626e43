"""The figures of an orbit's report."""

import math
from collections.abc import Callable, Sequence
from itertools import cycle, product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chebgrav.field import Floats
from chebgrav.orbits.events import Occurrence
from chebgrav.orbits.ground import GroundTrack
from chebgrav.orbits.kepler import Elements
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.reports.drawing import ALARM, BLUE, COLOURS, chart, legend, time_unit
from chebgrav.reports.formatting import shortened

ELEMENTS = {
    "a": ("Semi-major axis", "km"),
    "e": ("Eccentricity", ""),
    "i": ("Inclination", "°"),
    "raan": ("Right ascension of the ascending node", "°"),
}
_MOST_IN_LINE, _BINS = 12_000, 300
_TRACK_SAMPLES = 6000
_MOST_MARKS, _MOST_NAMES = 120, 10  # of one name, beyond which they would hide the curve; and in a legend


def _against_time(
    subject: str, title: str, label: str, orbit: Trajectory, seconds: Floats, values: Floats
) -> tuple[Figure, Axes, float]:
    """A curve with the burns marked, and the seconds in the unit of its time axis."""
    unit, size = time_unit(seconds[-1] - seconds[0])
    figure, axes = chart(subject, title, f"time from the start ({unit})", label)
    if len(seconds) > _MOST_IN_LINE:
        edges = np.linspace(0, len(seconds), _BINS, endpoint=False).astype(int)
        low, high = (
            np.append(found := each.reduceat(values, edges), found[-1]) for each in (np.fmin, np.fmax)
        )
        axes.fill_between(
            np.append(seconds[edges], seconds[-1]) / size, low, high, color=BLUE, alpha=0.7, lw=0.8
        )
    else:
        axes.plot(seconds / size, values, color=BLUE, lw=1)
    for count, burn in enumerate(orbit.burns[:_MOST_MARKS]):
        axes.axvline(burn.first / size, color=ALARM, ls="--", lw=0.8, label=None if count else "burn")
        if burn.last > burn.first:
            axes.axvspan(burn.first / size, burn.last / size, color=ALARM, alpha=0.12, lw=0)
    return figure, axes, size


def _mark(
    figure: Figure, axes: Axes, events: Sequence[Occurrence], place: Callable[[Floats], Sequence[Floats]]
) -> None:
    """Mark the events, where `place` gives the coordinates of their seconds, and add the legend."""
    names = list(dict.fromkeys(event.name for event in events))
    for name, (marker, colour) in zip(names[:_MOST_NAMES], cycle(product("o^s", COLOURS[1:]))):
        if len(seconds := np.array([event.seconds for event in events if event.name == name])) <= _MOST_MARKS:
            # The space keeps matplotlib from hiding a name that starts with an underscore.
            label = " " * name.startswith("_") + shortened(name, 30)
            axes.plot(*place(seconds), marker, color=colour, ms=4, mew=0, label=label)
    if labels := axes.get_legend_handles_labels()[1]:
        legend(figure, 3 if max(map(len, labels)) < 20 else 2)


def altitude(subject: str, orbit: Trajectory, seconds: Floats, track: GroundTrack) -> Figure:
    """The altitude against time, with burns and events."""
    figure, axes, size = _against_time(
        subject, "Altitude", "altitude (km)", orbit, seconds, track.altitude / 1e3
    )
    _mark(figure, axes, orbit.events, lambda at: (at / size, np.interp(at, seconds, track.altitude) / 1e3))
    return figure


def ground_track(subject: str, orbit: Trajectory, shown: float) -> Figure:
    """The track over the first `shown` seconds of the run."""
    first = orbit.span[0] if orbit.duration >= 0 else -shown
    figure, axes = chart(subject, "Ground track", "east longitude (°)", "latitude (°)")

    def place(seconds: Floats) -> Floats:
        return np.degrees(orbit.ground_track(seconds)[1::-1])

    track = place(np.linspace(first, first + shown, _TRACK_SAMPLES))
    wraps = np.flatnonzero(abs(np.diff(track[0])) > 180) + 1
    axes.plot(*np.insert(track, wraps, np.nan, axis=1), color=BLUE, lw=0.7)
    axes.plot(*place(np.zeros(1)), "*", color="black", ms=9, mew=0, label="start")
    if burns := [burn.first for burn in orbit.burns[:_MOST_MARKS] if first <= burn.first <= first + shown]:
        axes.plot(*place(np.array(burns)), "x", color=ALARM, ms=7, label="burn")
    axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
    _mark(
        figure,
        axes,
        [event for event in orbit.events if first <= event.seconds <= first + shown],
        lambda at: list(place(at)),
    )
    return figure


def element(subject: str, orbit: Trajectory, seconds: Floats, elements: Elements, key: str) -> Figure:
    """One of ELEMENTS against time. The node is drawn on past a whole turn."""
    (title, unit), values = ELEMENTS[key], elements._asdict()[key]
    if key == "raan":
        values = np.unwrap(values)
        values -= math.tau * (values[0] > 0.999 * math.tau)
    values = np.degrees(values) if unit == "°" else values / 1e3 if unit else values
    label = f"{key} ({unit})" if unit else key
    return _against_time(
        subject, title, label, orbit, seconds, np.where(np.isfinite(values), values, np.nan)
    )[0]
