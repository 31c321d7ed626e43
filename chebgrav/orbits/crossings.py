"""Where a function of time changes its sign, even if it changes back between two samples.

Each step is cut into parts. A part is cut again if the sign changes across it, or if the function is nearer
to zero there than its own curvature could take away.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from chebgrav.orbits.time import Floats

_PARTS = 16
_MOST_SUSPECTS = 1000  # parts that are cut again at one time, beside two for each step


class Crossings(NamedTuple):
    """The changes of sign, in the order of the run. Zero counts as positive."""

    near: Floats  # the last time with the old sign
    far: Floats  # the first with the new one
    to_positive: NDArray[np.bool_]
    orbit: NDArray[np.intp]  # the row of `values` that has each
    is_noisy: bool  # whether the function was too rough to be searched everywhere


def subdivided(ends: Floats, parts: int) -> Floats:
    """`ends`, with each step between two of them cut into equal parts."""
    return np.append(np.linspace(ends[:-1], ends[1:], parts, endpoint=False, axis=1), ends[-1])


def crossings(
    function: Callable[[Floats, NDArray[np.intp]], Floats],
    seconds: Floats,
    values: Floats,
    parts: int,
    noise: float,
    resolution: float,
) -> Crossings:
    """The crossings of a function that has these `values` at `seconds`, which are `subdivided` into `parts`.

    function: takes some seconds, and for each the number of the orbit, which is its row of `values`.
    values: (times,) for one orbit, or (orbits, times).
    noise: a curvature over one part that may be only rounding.
    resolution: the most seconds between the two sides of a crossing.
    """
    values = np.atleast_2d(values)
    times, rows = (
        sliding_window_view(each, parts + 1, axis=1)[:, ::parts].reshape(-1, parts + 1)
        for each in (np.broadcast_to(seconds, values.shape), values)
    )
    orbits = np.arange(len(values)).repeat(len(rows) // len(values))
    found, most, is_noisy = [np.empty((4, 0))], _MOST_SUSPECTS + 2 * len(rows), False
    while True:
        positive = rows >= 0
        changes = positive[:, 1:] != positive[:, :-1]
        # A parabola sinks below the lower end of a part by at most an eighth of its second difference.
        curvature = np.abs(np.diff(rows, 2)).max(axis=1, keepdims=True)
        suspect = changes | (np.minimum(abs(rows[:, 1:]), abs(rows[:, :-1])) < curvature)
        is_noisy = is_noisy or bool((suspect & (curvature > noise)).sum() > most)
        # Where rounding may change the sign, the first change stands for all of them; or the first and the
        # last do, if the function comes back from clearly beyond zero.
        count, differ = changes.cumsum(axis=1), positive[:, :1] != positive[:, -1:]
        is_clear = np.minimum(rows.max(axis=1), -rows.min(axis=1))[:, None] > noise / 8
        net = changes & np.where(differ, count == 1, is_clear & ((count == 1) | (count == count[:, -1:])))
        row, part = np.nonzero(net if is_noisy else np.where(curvature > noise, suspect, net))
        near, far = times[row, part], times[row, part + 1]
        done = abs(far - near) <= np.maximum(resolution, 4 * np.spacing(abs(far)))
        found.append(
            np.array([near, far, positive[row, part + 1], orbits[row]])[:, done & changes[row, part]]
        )
        if done.all():
            break
        row, part, times = row[~done], part[~done], np.linspace(near[~done], far[~done], _PARTS + 1, axis=1)
        orbits = orbits[row]
        inner = function(times[:, 1:-1].ravel(), orbits.repeat(_PARTS - 1)).reshape(len(times), -1)
        rows = np.column_stack([rows[row, part], inner, rows[row, part + 1]])
    every = np.hstack(found)
    near, far, to_positive, orbit = every[:, np.argsort(abs(every[1]))]
    return Crossings(near, far, to_positive > 0, orbit.astype(np.intp), is_noisy)
