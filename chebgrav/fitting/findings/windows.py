"""How well one orbit fits each short window of an arc, for windows of every length.

An error of the force model spoils all the windows of one length about equally, and so does noise. A
manoeuvre or an outlier spoils only the windows that hold it. The arc is cut into equal blocks of time, and a
window is two neighbouring blocks. Each block is reduced to the triangle of its QR decomposition, whose last
entry is the root of its sum of squares. Two triangles give that of their window, and every other window is
a block of the next length, so the work is linear in the number of rows.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.field import Floats

_MOST_BLOCKS = 2048
_FEWEST_BLOCKS = 5  # with fewer, no window has two others to be compared with
_LEAST_FREEDOM = 3
_SHORT_ARCS, _WORST_ARCS = 12, 4
_WEAKEST = 1e-4  # of the best determined combination of parameters; weaker ones are left as they are


class Windows(NamedTuple):
    """The windows of one length. Window i runs from edges[i] to edges[i + 2]."""

    edges: Floats
    misfit: Floats  # the RMS of the residuals about the window's own best orbit; nan if it has too few


def _triangles(rows: Floats, starts: NDArray[np.intp], counts: NDArray[np.intp]) -> Floats:
    """The triangle of each run of rows. Runs of like length are padded with zeros and reduced together."""
    columns = rows.shape[1]
    out, heights = np.empty((len(starts), columns, columns)), 2 ** np.ceil(np.log2(np.maximum(counts, 8)))
    for height in np.unique(heights):
        which, steps = heights == height, np.arange(int(height))
        picked = rows.take(starts[which, None] + steps, axis=0, mode="clip")
        out[which] = np.linalg.qr(picked * (steps < counts[which, None])[..., None], mode="r")
    return out


def short_arc_estimate(seconds: Floats, rows: Floats) -> Floats:
    """The change of some parameters that suits short arcs, each on an orbit of its own, but for the worst.

    A fit of the whole arc bends such parameters to follow a manoeuvre, and this undoes that.
    rows: the partials by the state and by those parameters, and then the residual, over sigma.
    """
    count = rows.shape[1] - 7
    if len(rows) < _SHORT_ARCS * (count + 12):
        return np.zeros(count)
    starts = np.linspace(0, len(rows), _SHORT_ARCS, endpoint=False).astype(int)
    arcs = _triangles(rows[np.argsort(seconds)], starts, np.diff(starts, append=len(rows)))[:, 6:, 6:]
    while True:
        joined = arcs.reshape(-1, count + 1)
        scale = np.linalg.norm(joined[:, :-1], axis=0).clip(min=1e-300)
        change: Floats = np.linalg.lstsq(joined[:, :-1] / scale, joined[:, -1], _WEAKEST)[0] / scale
        if len(arcs) == _SHORT_ARCS - _WORST_ARCS:
            return change
        arcs = np.delete(arcs, np.linalg.norm(arcs @ [*change, -1], axis=1).argmax(), axis=0)


def windows_of(seconds: Floats, rows: Floats, shortest: float) -> Iterator[Windows]:
    """The windows of each length, from blocks of about `shortest` seconds upward.

    seconds, rows: in order of time, each row's time, and its partials followed by its residual.
    """
    most = min((seconds[-1] - seconds[0]) / shortest, _MOST_BLOCKS)
    if most < _FEWEST_BLOCKS:
        return
    halvings = int(math.log2(most / _FEWEST_BLOCKS))
    edges = np.linspace(seconds[0], seconds[-1], (int(most / 2**halvings) << halvings) + 1)
    starts = np.searchsorted(seconds, edges[:-1])
    counts = np.diff(starts, append=len(seconds))
    blocks = _triangles(rows, starts, counts)
    for _ in range(halvings + 1):
        pairs = np.asarray(np.linalg.qr(np.concatenate([blocks[:-1], blocks[1:]], axis=1), mode="r"))
        counts = counts[:-1] + counts[1:]
        freedom = counts - (rows.shape[1] - 1.0)
        freedom[freedom < _LEAST_FREEDOM] = np.nan
        yield Windows(edges, np.abs(pairs[:, -1, -1]) / np.sqrt(freedom))
        blocks, counts, edges = pairs[::2], counts[::2], edges[::2]
