"""The search of an arc for manoeuvres, jumps and outliers.

Windows that fit far worse than the others of their length are examined, the shortest first. Each gets the
simplest explanation that brings its misfit down to that of the others: a few bad observations, an impulse,
or both. One that has no such explanation is left to the longer windows, in which a long burn looks brief.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav.field import Floats
from chebgrav.fitting.findings.impulse import Impulse, Local, coasting, with_impulse, without_worst
from chebgrav.fitting.findings.linear_arc import LINEAR, LinearArc, Observed
from chebgrav.fitting.findings.unmodelled import SURFACE_FORCES, unmodelled
from chebgrav.fitting.findings.windows import Windows, windows_of
from chebgrav.orbits.integrators.selection import Conic
from chebgrav.orbits.state import State

_STANDS_OUT = 10.0  # a window's misfit over the usual one
_EXPLAINED = 3.0  # the misfit that an explanation may leave, over the usual one
_MOSTLY = 0.05  # or, over the misfit that there was: a real burn is not instantaneous
_JUMP = 100.0  # as _STANDS_OUT, for a window that nothing explains
_RESOLUTION = 3e-10  # of the orbit's size: no misfit counts as smaller
_ALONE = 4.5  # the residual of an outlier, over the misfit of its neighbours
_POSITION_BLOCK, _TRACKING_BLOCK, _LONGEST_PASS = 0.1, 3.0, 0.5  # radians of the orbit
_PASSES_IN_BLOCK = 1.5
_TRACKING_DETAIL = 0.1  # of the largest impulse, and of the gap between passes in which one lies
_FEWEST_TIMES = 7  # positions, or passes of tracking, in a window that is examined
_MOST_BESIDE_IMPULSE = 2  # outliers
_MOST_EXAMINED = 300
_ALIKE = 0.5  # a window whose unmodelled forces are at least this share has errors of the same size


class Events(NamedTuple):
    """What the search found."""

    impulses: list[Impulse]
    jumps: list[tuple[float, float]]  # times between which the orbit changes, but not by one impulse
    outliers: dict[int, float]  # by the place of their time, the squares that they add, over sigma²


class _Standard(NamedTuple):
    """What is asked of a kind of data."""

    usual: float  # the quantile of the windows' misfits that counts as usual
    curvature: float  # the error of the linear model, over the square of its residuals


_POSITIONS = _Standard(0.5, 1.0)
_TRACKING = _Standard(0.7, 30.0)  # its windows differ with their geometry


def _window_sizes(observed: Observed, radian: float) -> tuple[float, int]:
    """The seconds in the shortest block, and the fewest times in a window that is examined."""
    times = observed.times
    steps, span = np.sort(np.diff(times)), times[-1] - times[0]
    step = steps[len(steps) // 2]
    gap = steps[np.searchsorted(np.cumsum(steps), span / 2)]  # half of the arc lies in shorter steps
    if observed.only_positions:
        return max(2 * step, gap, min(_POSITION_BLOCK * radian, span / 20)), _FEWEST_TIMES
    # One pass fits almost any orbit, however many observations it has, so passes are what is counted.
    within = steps <= 3 * step
    passes = min(
        max(np.count_nonzero(~within) + 1, steps[within].sum() / (_LONGEST_PASS * radian)), len(times)
    )
    block = max(2 * step, gap, _PASSES_IN_BLOCK * span / passes, min(_TRACKING_BLOCK * radian, span / 12))
    return block, math.ceil(_FEWEST_TIMES * len(times) / passes)


class Search:
    """Finds the `events` of an arc. It leaves out the rows that are not `usable`."""

    def __init__(self, arc: LinearArc, observed: Observed, usable: NDArray[np.bool_]) -> None:
        self._arc = arc
        self._usable = usable.copy()
        self._forces = observed.forces
        self._epoch = observed.epoch
        self._standard = standard = _POSITIONS if observed.only_positions else _TRACKING
        self._seconds, self._size = arc.times[arc.index], float(arc.sizes.mean())
        self._least = max(_RESOLUTION, standard.curvature * arc.offset**2) * self._size
        self._taken: list[tuple[float, float]] = []  # times that no window may span
        self._unexplained: list[tuple[float, float, float]] = []
        self._examined, self._fewest = 0, _FEWEST_TIMES
        self.events = Events([], [], {})
        if usable.sum() < 12 or len(arc.times) < _FEWEST_TIMES:
            return
        radius = np.linalg.norm(arc.vectors(arc.times[:: 1 + len(arc.times) // 16])[:, :3], axis=1).min()
        self._shortest, self._fewest = _window_sizes(observed, math.sqrt(radius**3 / self._forces.field.gm))
        self._scan()
        for low, high, usual in self._unexplained:
            self._settle(low, high, usual)
        if self.events.impulses and not observed.only_positions:
            self._allow_for_unseen_errors()

    def _allow_for_unseen_errors(self) -> None:
        """Tracking does not show how far the reference is off after a manoeuvre, so claim no fine detail."""
        impulses, times = self.events.impulses, self._arc.times
        largest, kept = max(math.hypot(*each.change) for each in impulses), []
        for each in impulses:
            if (size := math.hypot(*each.change)) >= _TRACKING_DETAIL * largest:
                gap = np.diff(times)[min(int(np.searchsorted(times, each.seconds)), len(times) - 1) - 1]
                uncertainty = max(each.uncertainty, _TRACKING_DETAIL * float(gap))
                kept.append(
                    each._replace(uncertainty=uncertainty, sigma=max(each.sigma, _TRACKING_DETAIL / 2 * size))
                )
        self.events = Events(kept, [], {})

    def _levels(self) -> list[Windows]:
        return list(windows_of(self._seconds[self._usable], self._arc.rows[self._usable], self._shortest))

    def _scan(self) -> None:
        levels, level = self._levels(), 0
        while level < len(levels) and self._examined < _MOST_EXAMINED:
            outliers = len(self.events.outliers)
            for low, high, usual in self._suspects(levels[level]):
                if self._examined < _MOST_EXAMINED:
                    self._examine(low, high, usual, levels[level])
            if len(self.events.outliers) > outliers:
                levels = self._levels()  # they may have hidden others
            else:
                level += 1

    def _free(self, low: Floats | float, high: Floats | float) -> NDArray[np.bool_]:
        free = np.ones(np.shape(low), bool)
        for first, last in self._taken:
            free &= (high <= first) | (low >= last)
        return free

    def _suspects(self, windows: Windows) -> Iterator[tuple[float, float, float]]:
        """The first and last time of each run of windows that stand out, and the usual misfit."""
        edges = windows.edges
        misfit = np.where(self._free(edges[:-2], edges[2:]), windows.misfit, np.nan)
        ordered = np.sort(misfit[np.isfinite(misfit)])
        if len(ordered) < 4:
            return
        # One event spoils two windows, so the worst two have no say in what is usual.
        usual = max(float(ordered[int((len(ordered) - 2) * self._standard.usual)]), self._least)
        bad = np.flatnonzero(misfit > _STANDS_OUT * usual)
        for run in np.split(bad, np.flatnonzero(np.diff(bad) > 1) + 1) if len(bad) else ():
            yield float(edges[run[0]]), float(edges[run[-1] + 2]), usual

    def _rows(self, low: float, high: float, widen: int = 1) -> NDArray[np.intp]:
        """The usable rows between two times, or a little beyond if they are few, short of any known event."""
        times, middle = self._arc.times, (low + high) / 2
        earliest = max((last for _, last in self._taken if last <= middle), default=-math.inf)
        latest = min((first for first, _ in self._taken if first >= middle), default=math.inf)
        floor, ceiling = np.searchsorted(times, earliest), np.searchsorted(times, latest, "right")
        first = max(int(np.searchsorted(times, low)), int(floor))
        stop = min(int(np.searchsorted(times, high, "right")), int(ceiling))
        while stop - first < min(widen * self._fewest, int(ceiling - floor)):
            first, stop = max(first - 1, int(floor)), min(stop + 1, int(ceiling))
        rows = np.arange(*np.searchsorted(self._arc.index, [first, stop]))
        return rows[self._usable[rows]]

    def _explanations(self, plain: Local) -> Iterator[Local]:
        """Fits with ever more freedom: an impulse takes four numbers, and a position left out takes three."""
        arc, coast, burned = self._arc, plain, None
        times = np.unique(arc.index[plain.rows])
        # Rows at the edge of a window are no outliers unless the arc ends there: they may be on a new orbit.
        edges = np.setdiff1d(times[[0, -1]], arc.index[self._usable][[0, -1]])
        for dropped in range(max(len(times) // 4, _MOST_BESIDE_IMPULSE + 1)):
            if len(rows := without_worst(arc, coast)) > 8:
                coast = coasting(arc, rows)
                if np.isin(edges, arc.index[rows]).all():
                    yield coast
            if dropped <= _MOST_BESIDE_IMPULSE:
                rows = without_worst(arc, burned) if burned else plain.rows
                if len(rows) > 12 and np.isin(edges, arc.index[rows]).all():
                    yield (burned := with_impulse(arc, rows))

    def _simplest(self, plain: Local, usual: float) -> tuple[Local | None, bool]:
        """The simplest fit that explains a window, if any, and whether it does so entirely."""
        tried = []
        for fit in self._explanations(plain):
            allowed = max(_EXPLAINED * usual, LINEAR * plain.misfit if fit.impulse else 0.0)
            if fit.misfit <= min(allowed, plain.misfit / 4):
                return fit, True
            tried.append(fit)
        # More freedom always helps a little, so take the simplest fit that is nearly as good as any.
        enough = min(_MOSTLY * plain.misfit, _STANDS_OUT * min(fit.misfit for fit in [plain, *tried]))
        return next((fit for fit in tried if fit.misfit <= enough), None), False

    def _examine(self, low: float, high: float, usual: float, windows: Windows) -> None:
        self._examined += 1
        rows = self._rows(low, high)
        if len(rows) <= 8 or (plain := coasting(self._arc, rows)).misfit < _STANDS_OUT / 2 * usual:
            return
        best, entirely = self._simplest(plain, usual)
        if best is None:
            if plain.misfit > _JUMP * usual:
                self._unexplained.append((low, high, usual))
        elif best.impulse is None:
            self._leave_out(np.setdiff1d(rows, best.rows), plain, best)
        elif self._is_thrust(best.impulse, plain.misfit, windows):
            if entirely:
                self._leave_out(np.setdiff1d(rows, best.rows), plain, best)
            self.events.impulses.append(impulse := self._refined(best, low, high))
            reach = impulse.uncertainty
            self._taken.append(
                (impulse.seconds - reach, impulse.seconds + reach) if entirely else (low, high)
            )

    def _leave_out(self, rows: NDArray[np.intp], before: Local, after: Local) -> None:
        if len(rows):
            if after.impulse:
                before = with_impulse(self._arc, before.rows)
            times = np.unique(self._arc.index[rows]).tolist()
            gain = before.residuals @ before.residuals - after.residuals @ after.residuals
            self.events.outliers.update(dict.fromkeys(times, float(gain) / len(times)))
            self._usable[rows] = False

    def _refined(self, fit: Local, low: float, high: float) -> Impulse:
        """The impulse from as long a window as fits equally well, which averages more noise."""
        limit = 1.3 * fit.misfit
        for _ in range(4):
            low, high = 1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low
            rows = self._rows(low, high)
            if len(rows) <= len(fit.rows) or (wider := with_impulse(self._arc, rows)).misfit > limit:
                break
            fit = wider
        assert fit.impulse
        return fit.impulse

    def _lowest(self, edges: Floats) -> Floats:
        """The least distance from the centre in each window."""
        vectors, gm = self._arc.vectors(edges), self._forces.field.gm
        distance = np.linalg.norm(vectors[:, :3], axis=1)
        rising = np.sum(vectors[:, :3] * vectors[:, 3:], axis=1) > 0
        lowest = np.minimum(distance[:-1], distance[1:])
        binding = np.maximum(2 / distance - np.sum(vectors[:, 3:] ** 2, axis=1) / gm, 0)[:-1]
        passes = (rising[1:] & ~rising[:-1]) | (np.diff(edges) * np.sqrt(gm * binding**3) > math.pi)
        for block in np.flatnonzero(passes):
            state = State(self._epoch, vectors[block, :3], vectors[block, 3:])
            lowest[block] = min(lowest[block], Conic.through(state, gm).periapsis)
        return np.minimum(lowest[:-1], lowest[1:])

    def _is_thrust(self, impulse: Impulse, misfit: float, windows: Windows) -> bool:
        """Whether an impulse is more than the edge of a shadow, or the errors of the model near periapsis."""
        edges, size = windows.edges, math.hypot(*impulse.change)
        block = edges[1] - edges[0]
        if size < SURFACE_FORCES * block:
            return False
        lowest, own = self._lowest(edges), (edges[:-2] <= impulse.seconds) & (impulse.seconds <= edges[2:])
        distance = max(float(lowest[own].min()), self._forces.environment.radius, 1e-3)
        if misfit > self._unmodelled_misfit(distance, block):
            return True
        # Windows of tracking differ too much in their geometry for one that stands out to prove a small burn.
        radian, lacking = math.sqrt(distance**3 / self._forces.field.gm), unmodelled(self._forces, distance)
        if self._standard is _TRACKING and size < _EXPLAINED * radian * lacking:
            return False
        others = np.array([unmodelled(self._forces, max(each, 1e-3)) for each in lowest.tolist()])
        alike = (others > _ALIKE * lacking) & ~own & np.isfinite(windows.misfit)
        alike &= self._free(edges[:-2], edges[2:])
        if alike.sum() < 2:
            return False
        return bool(misfit > _STANDS_OUT * np.quantile(windows.misfit[alike], self._standard.usual))

    def _unmodelled_misfit(self, distance: float, block: float) -> float:
        """About the most that forces outside the model can cause in a window that comes this low."""
        radian = math.sqrt(distance**3 / self._forces.field.gm)
        return unmodelled(self._forces, distance) * max(block, radian) * block / distance * self._size

    def stands_alone(self, place: int) -> bool:
        """Whether the observations at times[place] are off the orbit through the usable ones around them."""
        arc, time = self._arc, self._arc.times[place]
        own = np.arange(*np.searchsorted(arc.index, [place, place + 1]))
        others = np.setdiff1d(self._rows(time, time, 2), own)
        if len(others) < 10:
            return not self._taken
        without, whole = coasting(arc, others), coasting(arc, np.union1d(others, own))
        gain = whole.residuals @ whole.residuals - without.residuals @ without.residuals
        return bool(gain > (_ALONE * max(without.misfit, self._least)) ** 2)

    def _settle(self, low: float, high: float, usual: float) -> None:
        """Decide whether the orbit differs on the two sides of a stretch that nothing explained."""
        if not self._free(low, high):
            return
        rows, reach = self._rows(low, high), (high - low) / 2
        around = self._rows(low - reach, high + reach)
        sides = np.setdiff1d(around, rows)
        if not len(rows) or not (sides < rows[0]).any() or not (sides > rows[-1]).any() or len(sides) < 12:
            return
        whole, outside = coasting(self._arc, around), coasting(self._arc, sides)
        if outside.misfit < _MOSTLY * whole.misfit:
            return
        distance = float(self._lowest(np.array([low, (low + high) / 2, high]))[0])
        distance = max(distance, self._forces.environment.radius, 1e-3)
        if outside.misfit > max(_JUMP * usual, self._unmodelled_misfit(distance, high - low)):
            self.events.jumps.append((low, high))
            self._taken.append((low, high))
