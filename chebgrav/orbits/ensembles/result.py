"""What became of an ensemble, and the statistics of its members."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.ensembles.scenario import COMPLETED, FAILED, UNFINISHED
from chebgrav.orbits.rtn import orbit_axes
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.text import PathLike

_BYTES_AT_ONCE = 32e6
_WIDEST_CLOUD = 0.3  # of the mean position's distance from the centre
_QUANTILES = {"shortest": 0, "5_percent": 0.05, "median": 0.5, "95_percent": 0.95, "longest": 1}
_MOST_ERRORS = 100


class Spread(NamedTuple):
    """The members that are still in orbit, at one time or at several. With under two, it is nan."""

    count: Any  # (...)
    mean: Floats  # (..., 6)
    covariance: Floats  # (..., 6, 6), inertial

    @property
    def axes(self) -> Floats:
        """The radial, along-track and cross-track directions of the mean state, as rows (..., 3, 3)."""
        return orbit_axes(self.mean)

    @property
    def is_cloud(self) -> Any:
        """Whether they are so near one another that those directions mean the same for all."""
        size = np.trace(self.covariance[..., :3, :3], axis1=-2, axis2=-1)
        return size < _WIDEST_CLOUD**2 * np.sum(self.mean[..., :3] ** 2, axis=-1)

    @property
    def sigmas(self) -> Floats:
        """The standard deviations of the position and then the velocity in those directions, (..., 6)."""
        parts = (self.axes @ self.covariance[..., k : k + 3, k : k + 3] @ self.axes.mT for k in (0, 3))
        return np.sqrt(np.concatenate([part.diagonal(0, -2, -1) for part in parts], axis=-1).clip(min=0))


def _spread(states: Any) -> Spread:
    """Of states [member, time, 6], which are read a part at a time. Each part is merged by Chan's formula."""
    members, times, _ = states.shape
    count, mean, squares = np.zeros(times), np.zeros((times, 6)), np.zeros((times, 6, 6))
    rows = getattr(states, "chunks", (max(int(_BYTES_AT_ONCE / (48 * times + 1)), 1),))[0]
    for first in range(0, members, rows):
        known = np.isfinite(part := states[first : first + rows]).all(axis=2, keepdims=True)
        more = known.sum(axis=(0, 2))
        centre = np.where(known, part, 0).sum(axis=0) / more.clip(min=1)[:, None]
        offsets, change = np.where(known, part - centre, 0).transpose(1, 0, 2), centre - mean
        share = more / (count + more).clip(min=1)
        squares += (
            offsets.mT @ offsets + (count * share)[:, None, None] * change[:, :, None] * change[:, None]
        )
        count, mean = count + more, mean + share[:, None] * change
    mean[count < 1] = np.nan
    return Spread(count.astype(int), mean, squares / np.where(count > 1, count - 1, np.nan)[:, None, None])


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """What `propagate_ensemble` returns. Arrays have a row for each member, and nan for what is not known.

    epoch: that of the first member.
    starts: each member's epoch, in seconds from that one.
    initial, final: the inertial states at the start and where each ended, (N, 6).
    seconds: how long each ran, which is its lifetime if it was `stopped`.
    final_mass: in kg, if the members had a mass.
    times: the seconds from each member's start at which its state was kept.
    states: those states, (N, times, 6). From a store, it is a zarr array that reads what you index.
    labels: the arrays that were given to tell the members apart.
    errors: why each member failed that did, by its number.
    about: the `body`, its `gm` and `radius`, the `field` with the `field_reason`, and the other `forces`.
        A polyhedron adds its name as `shape`.
    """

    epoch: Epoch
    starts: Floats
    initial: Floats
    final: Floats
    seconds: Floats
    final_mass: Floats
    times: Floats
    states: Any
    labels: Mapping[str, NDArray[Any]]
    errors: Mapping[int, str]
    about: Mapping[str, Any]
    _codes: NDArray[np.int16]
    _outcomes: tuple[str, ...]

    @classmethod
    def open(cls, path: PathLike) -> "Ensemble":
        """The ensemble in a store. One that is not finished gives a warning.

        path: the folder that `propagate_ensemble` or `chebgrav ensemble` wrote.
        """
        from chebgrav.orbits.ensembles.store import read_store

        return cls(**read_store(path))

    def __len__(self) -> int:
        return len(self.final)

    @cached_property
    def outcome(self) -> NDArray[Any]:
        """How each ended: "completed", "failed", "unfinished", an event, or like "impact with moon"."""
        return np.array([*self._outcomes, "unfinished"], np.dtypes.StringDType())[self._codes]

    @property
    def completed(self) -> NDArray[np.bool_]:
        """Whether each ran for its whole duration."""
        return self._codes == COMPLETED

    @property
    def stopped(self) -> NDArray[np.bool_]:
        """Whether each was ended by an impact or an event."""
        return ~np.isin(self._codes, (COMPLETED, FAILED, UNFINISHED))

    def final_fixed(self, body: Body) -> Floats:
        """Where each member ended in the body-fixed frame, such as the place of its landing, (N, 3).

        body: the central body of the forces.
        """
        if not isinstance(body, Body):
            raise ChebgravError(f"body must be that of the forces, a Body; got {checks.shown(body)}")
        fixed, known = np.full((len(self), 3), np.nan), np.isfinite(self.seconds)
        for start in np.unique(self.starts[known]):
            own = known & (self.starts == start)
            fixed[own] = np.vecdot(
                body.rotation(self.epoch + float(start), self.seconds[own]), self.final[own, None, :3]
            )
        return fixed

    @property
    def is_simultaneous(self) -> bool:
        """Whether the members that completed did so at one instant, so that their spread has a meaning."""
        ends = (self.starts + self.seconds)[self.completed]
        return not len(ends) or bool(np.ptp(ends) < 1e-6)

    def spread(self) -> Spread:
        """The `count`, `mean`, `covariance` and `sigmas` of the final states of those that completed."""
        if not self.is_simultaneous:
            raise ChebgravError(
                "these members end at different times; for a spread, give one epoch as the duration"
            )
        return Spread(*(each[0] for each in _spread(self.final[self.completed][:, None])))

    def growth(self) -> Spread:
        """The same at each of `times`, for the members that had not ended by then."""
        if not len(self.times):
            raise ChebgravError(
                "this ensemble kept only its final states; propagate it with times= or --every"
            )
        if np.ptp(self.starts):
            raise ChebgravError("these members have different epochs, so their states are not of one time")
        return _spread(self.states)

    def summary(self) -> dict[str, Any]:
        """The outcomes, lifetimes and any spread in plain types, as `chebgrav ensemble --json` has them."""
        names, counts = np.unique(self._codes, return_counts=True)
        outcomes = [*self._outcomes, "unfinished"]
        lifetimes, spread = abs(self.seconds[self.stopped]), self.spread() if self.is_simultaneous else None
        quantiles, cloud = None, None
        if len(lifetimes):
            values = np.quantile(lifetimes, list(_QUANTILES.values())).tolist()
            quantiles = dict(zip(_QUANTILES, values, strict=True))
        if spread and spread.is_cloud:
            arrays = spread._asdict() | {"sigmas": spread.sigmas}
            cloud = {name: np.asarray(value).tolist() for name, value in arrays.items()}
        return {
            "members": len(self),
            "epoch": str(self.epoch),
            **self.about,
            "outcomes": {outcomes[names[k]]: int(counts[k]) for k in np.argsort(-counts, kind="stable")},
            "lifetimes": quantiles,
            "spread": cloud,
            "errors": dict(list(self.errors.items())[:_MOST_ERRORS]),
        }

    def __repr__(self) -> str:
        ended = "; ".join(f"{name}: {count:,}" for name, count in self.summary()["outcomes"].items())
        return f"<Ensemble of {len(self):,} members from {self.epoch} around {self.about['body']}: {ended}>"
