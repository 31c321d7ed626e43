"""Cowell's method with a fixed step h, in the summed form of Gauss and Jackson.

Each node n keeps the acceleration a and two running sums, whose central differences are the accelerations:

    first[n+1] = first[n] + (a[n] + a[n+1]) / 2,        second[n+1] = second[n] + first[n] + a[n] / 2.

If p(σ) is the polynomial through the accelerations around node n, then σ steps from that node

    r / h² = second[n] + σ first[n] + P(σ),        v / h = first[n] + P'(σ),

where P'' = p, and Euler and Maclaurin's formula fixes P(0) and P'(0). That one formula serves three times.
With the ten latest nodes and σ = 1 it predicts where the forces are evaluated, once a step. With thirteen
nodes centred on n it corrects, which gives the output at any time. Solved for the sums at n = 0, it starts
the run.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from chebgrav.compiled import OK, address_of, floats_at
from chebgrav.jit import kernel
from chebgrav.orbits.dynamics.run import Run
from chebgrav.orbits.dynamics.workspace import call, workspace_at
from chebgrav.orbits.integrators.stepper import Progress
from chebgrav.orbits.time import Floats
from chebgrav.vectors import FUSED, inline, load, plus, point_mass, store

REACH = 6  # nodes on each side of the corrector's centre, so a run evaluates this far beyond both its ends
_WINDOW = 2 * REACH + 1
_HISTORY = 10  # nodes in the predictor; with more, it would be stable only for shorter steps
STABLE_ANGLE = 0.12  # the predictor diverges if the orbit advances by more radians than this in a step
_ROUGH_PASSES, _PASSES = 3, 8  # the starter's error falls as (2 (6 ω h)²)^k / (2k)! over k passes
_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66, 12: -691 / 2730, 14: 7 / 6}


def _polynomials(nodes: Floats) -> Floats:
    """The share of each node's acceleration in P(σ), as [power of σ, node]."""
    result = np.zeros((len(nodes) + 2, len(nodes)))
    for j, node in enumerate(nodes):
        others = np.delete(nodes, j)
        for k, c in enumerate(np.poly(others)[::-1] / np.prod(node - others)):
            result[k + 2, j] = c / ((k + 1) * (k + 2))
            if k % 2:
                result[1, j] -= c * _BERNOULLI[k + 1] / (k + 1)
            else:
                result[0, j] += c * _BERNOULLI[k + 2] / (k + 2)
    return result


_AROUND, _NO_ENTRIES = np.arange(-REACH, REACH + 1.0), np.empty(0, np.int64)
_CORRECTOR = _polynomials(_AROUND)
_PREDICTOR = _polynomials(np.arange(1.0 - _HISTORY, 1))
_NEXT_POSITION, _NEXT_VELOCITY = _PREDICTOR.sum(0), np.arange(_HISTORY + 2) @ _PREDICTOR

# A node is a row [second, first, a], each of the three as long as the positions in y.
_SECOND, _FIRST, _ACCELERATION = 0, 1, 2


@kernel(fastmath=FUSED)
def _correct(nodes: Floats, first: int, h: float, seconds: Floats, entries: Any, out: Floats) -> None:
    """Fill out[time, position or velocity, entry] from nodes that are numbered from `first`.

    `entries` is empty, or has for each time the entry of the nodes with which `out` begins.
    """
    for i in range(len(seconds)):
        skip = np.uint64(entries[i] if len(entries) else 0)  # unsigned, so no index is tested for its sign
        centre = max(REACH, min(len(nodes) - 1 - REACH, math.floor(seconds[i] / h + 0.5) - first))
        sigma = (seconds[i] - (first + centre) * h) / h
        for k in range(out.shape[2]):
            out[i, 0, k] = out[i, 1, k] = 0.0
        for j in range(_WINDOW):
            value = slope = 0.0
            for power in range(_WINDOW + 1, -1, -1):
                slope = slope * sigma + value
                value = value * sigma + _CORRECTOR[power, j]
            for k in range(out.shape[2]):
                a = nodes[centre - REACH + j, _ACCELERATION, skip + np.uint64(k)]
                out[i, 0, k] += value * a
                out[i, 1, k] += slope * a
        for k in range(out.shape[2]):
            second = nodes[centre, _SECOND, skip + np.uint64(k)]
            rate = nodes[centre, _FIRST, skip + np.uint64(k)]
            out[i, 0, k] = h * h * (second + (sigma * rate + out[i, 0, k]))
            out[i, 1, k] = h * (rate + out[i, 1, k])


@inline
def _start_sums(h: float, y0: Floats, nodes: Floats, light: Floats, orbit_entries: int) -> None:
    """Fill the two sums of the thirteen nodes around the start, from their accelerations."""
    size = nodes.shape[2]
    for k in range(size):
        nodes[REACH, _SECOND, k] = nodes[REACH, _FIRST, k] = 0.0
    for j in range(_WINDOW):
        value, slope = _CORRECTOR[0, j], _CORRECTOR[1, j]
        for k in range(size):
            nodes[REACH, _SECOND, k] += value * nodes[j, _ACCELERATION, k]
            nodes[REACH, _FIRST, k] += slope * nodes[j, _ACCELERATION, k]
        for k in range(orbit_entries):  # no polynomial follows a shadow's edge: its skew gives that part
            nodes[REACH, _FIRST, k] -= slope * light[j, k]
    for k in range(orbit_entries):
        nodes[REACH, _FIRST, k] -= light[_WINDOW, k] / 2
    for k in range(size):
        nodes[REACH, _SECOND, k] = y0[k] / (h * h) - nodes[REACH, _SECOND, k]
        nodes[REACH, _FIRST, k] = y0[size + k] / h - nodes[REACH, _FIRST, k]
    for way in (-1, 1):
        for j in range(REACH, REACH + way * REACH, way):
            old = floats_at(address_of(nodes) + 24 * size * j)
            new = floats_at(address_of(nodes) + 24 * size * (j + way))
            for k in range(size):
                new[k] = old[k] + way * old[size + k] + old[2 * size + k] / 2
            for k in range(size):
                new[size + k] = old[size + k] + way * (old[2 * size + k] + new[2 * size + k]) / 2


@kernel(fastmath=FUSED)
def _start(
    address: int,
    h: float,
    origin: float,
    key: int,
    passes: int,
    y0: Floats,
    nodes: Floats,
    seconds: Floats,
    y: Floats,
    light: Floats,
    no_entries: Any,
) -> int:
    """Fill the thirteen nodes around the start, by iterating the corrector from the initial vector `y0`.

    The rough passes change only the central term, so that the field is not asked for points far off the
    orbit.
    """
    run, size = workspace_at(address, 0), nodes.shape[2]
    edged, orbit_entries, node_bytes = floats_at(run.edges), 3 * run.orbits, 8 * 3 * size
    a_address = address_of(nodes) + 8 * _ACCELERATION * size
    status = call(address, origin, key + REACH, address_of(y0), a_address + REACH * node_bytes)
    start, first_a = floats_at(address_of(y0)), floats_at(a_address + REACH * node_bytes)
    for k in range(orbit_entries):
        light[_WINDOW, k] = edged[orbit_entries + k]  # the skew
    for j in range(_WINDOW):
        for k in range(orbit_entries):
            light[j, k] = edged[k]
        for k in range(size):
            nodes[j, _ACCELERATION, k] = nodes[REACH, _ACCELERATION, k]

    for sweep in range(_ROUGH_PASSES + passes + 1):
        _start_sums(h, y0, nodes, light, orbit_entries)
        if status != OK or sweep == _ROUGH_PASSES + passes:
            break
        _correct(nodes, -REACH, h, seconds, no_entries, y)
        for j in range(_WINDOW):
            here, out = address_of(y) + 8 * 2 * size * j, a_address + j * node_bytes
            if j == REACH or status != OK:
                continue
            if sweep < _ROUGH_PASSES:
                for k in range(0, orbit_entries, 3):
                    others = plus(load(first_a, k), -1.0, point_mass(run.gm, load(start, k)))
                    store(floats_at(out), k, plus(others, 1.0, point_mass(run.gm, load(floats_at(here), k))))
            else:
                status = call(address, origin + seconds[j], key + j, here, out)
                for k in range(orbit_entries):
                    light[j, k] = edged[k]
    return status


@kernel(fastmath=FUSED)
def _advance(
    address: int, h: float, origin: float, key: int, first: int, nodes: Floats, y: Floats
) -> tuple[int, int]:
    """Fill the nodes after the thirteenth, up to one inside a body. Returns the status and their number."""
    run, size = workspace_at(address, 0), nodes.shape[2]
    width = 3 * size
    for n in range(_WINDOW, len(nodes)):
        if run.inside:
            return OK, n
        here = address_of(nodes) + 8 * width * n
        new, old = floats_at(here), floats_at(here - 8 * width)
        past = floats_at(here - 8 * (width * _HISTORY - 2 * size))
        for k in range(size):
            value = slope = 0.0
            for j in range(_HISTORY):
                value += _NEXT_POSITION[j] * past[j * width + k]
                slope += _NEXT_VELOCITY[j] * past[j * width + k]
            second, rate = old[k], old[size + k]
            y[k], y[size + k] = h * h * (second + (rate + value)), h * (rate + slope)
            new[k] = second + (rate + old[2 * size + k] / 2)
        t = origin + (first + n) * h
        status = call(address, t, key + first + n + REACH, address_of(y), here + 8 * 2 * size)
        if status != OK:
            return status, n
        for k in range(size):
            new[size + k] = old[size + k] + (old[2 * size + k] + new[2 * size + k]) / 2
    return OK, len(nodes)


def passes_needed(angle: float) -> int:
    """The fewest passes of the starter for an orbit that advances by this angle in a step."""
    growth = 2 * (REACH * angle) ** 2
    return next((k for k in range(2, _PASSES) if growth**k / math.factorial(2 * k) < 1e-9), _PASSES)


class Checkpoint(NamedTuple):
    """The latest thirteen nodes, and the number of the first."""

    first: int
    nodes: Floats


class GaussJackson:
    """The method from `first` to `last`, with a signed `step`. Its points are numbered from `key`."""

    def __init__(self, first: float, last: float, key: int, step: float) -> None:
        self.step, self._origin, self._key = step, first, key
        self._last, self._end = math.ceil((last - first) / step) + REACH, last

    def begin(self, run: Run, y0: Floats, passes: int = _PASSES) -> Checkpoint:
        size = len(y0) // 2
        nodes = np.empty((_WINDOW, 3, size))
        y = np.empty((_WINDOW, 2, size))
        light = np.empty((_WINDOW + 1, size))
        arrays = y0, nodes, self.step * _AROUND, y, light, _NO_ENTRIES
        run.check(_start(run.address, self.step, self._origin, self._key, passes, *arrays))
        return Checkpoint(-REACH, nodes)

    def advance(self, run: Run, start: Any, evaluations: int) -> Progress:
        count = min(_WINDOW + evaluations, self._last - start.first + 1)
        nodes = np.empty((count, *start.nodes.shape[1:]))
        nodes[:_WINDOW] = start.nodes
        y = np.empty(2 * nodes.shape[2])
        status, count = _advance(run.address, self.step, self._origin, self._key, start.first, nodes, y)
        last = start.first + count - 1
        # After a node inside a body or a failure nothing follows, so the corrector serves off its centre.
        reached = last if run.workspace["inside"] or status != OK else last - REACH
        after = Checkpoint(last + 1 - _WINDOW, nodes[count - _WINDOW : count].copy())
        end = self._end if last == self._last else self._origin + reached * self.step
        return Progress(nodes[:count], after, end, run.error(status))

    def is_complete(self, start: Checkpoint, records: Floats) -> bool:
        """Whether these records hold the last node of the span."""
        return start.first + len(records) - 1 == self._last

    def next_key(self, checkpoint: Any) -> int:
        return self._key + self._last + REACH + 1

    def step_ends(self, start: Any, records: Floats) -> Floats:
        return self._origin + self.step * (start.first + np.arange(len(records)))

    def sample(
        self, start: Any, records: Floats, seconds: Floats, out: Floats, entries: Any = _NO_ENTRIES
    ) -> None:
        _correct(records, start.first, self.step, seconds - self._origin, entries, out)
