"""The base of every set of observations: an immutable table whose rows are in order of time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.fitting.measurements.labels import compact
from chebgrav.fitting.measurements.model import MeasurementModel, Quantity
from chebgrav.orbits.bodies import Body
from chebgrav.orbits.time import Duration, Epoch, EpochLike, Times, as_epoch, as_seconds, seconds_after
from chebgrav.units import Unit, in_unit

EDGE = 1e-6  # s; a time this close to the end of a window is inside it


def as_numbers(
    name: str, values: ArrayLike, shape: tuple[int, ...], unit: Unit = "", *, gaps: bool = False
) -> Floats:
    """`values` as finite numbers of this shape; one value, or one row, stands for all."""
    try:
        array = np.asarray(in_unit(name, values, unit))
        if array.dtype.kind not in "fiu":
            raise ValueError
        array = np.broadcast_to(array.astype(float, order="C"), shape)
    except ValueError:
        raise ChebgravError(f"{name} must be numbers of shape {shape}; got {checks.shown(values)}") from None
    bad = ~(np.abs(array) < 1e30) & ~(gaps & np.isnan(array))
    if bad.any():
        at = tuple(np.argwhere(bad)[0].tolist())
        raise ChebgravError(f"{name}{list(at)} must be finite; got {array[at]}")
    return array


def row_seconds(epoch: EpochLike, seconds: Times) -> Floats:
    """The times of some rows, as seconds after `epoch` with the shape (rows,)."""
    times = as_seconds(seconds, as_epoch(epoch))
    return as_numbers("seconds", times, (times.size,))


def as_labels(name: str, values: ArrayLike, count: int, valid: Collection[str]) -> NDArray[np.str_]:
    """`values` as `count` texts from among `valid`; one text stands for all."""
    array = np.asarray(values, str)
    if array.shape not in ((), (count,)):
        raise ChebgravError(f"{name} must be one text, or one for each of the {count} times")
    distinct = np.unique(array)
    for value in distinct.tolist():
        checks.choice(name, value, valid)
    return np.broadcast_to(distinct if len(distinct) == 1 else array.copy(), count)


def _rows_of(column: NDArray[Any], rows: slice | NDArray[np.intp]) -> NDArray[Any]:
    """Some rows of a column. One that is a view of a single row stays so."""
    if isinstance(rows, slice) or column.strides[0]:
        return column[rows]
    return np.broadcast_to(column[0], (len(rows), *column.shape[1:]))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Observations(ABC):
    """One set of observations. Each type of measurement is a subclass, listed in registry.py.

    A subclass is a frozen dataclass too, with a field for each further argument of its constructor, so that
    `dataclasses.replace` and the selection of rows work. `columns` are those fields that have a row for each
    time, as `as_numbers` and `as_labels` copy them; they are sorted with `seconds`. `sigma` has the shape
    (times, *sigma_shape).
    """

    epoch: Epoch
    seconds: Floats
    sigma: Floats  # nan where it is not known
    name: str

    QUANTITIES: ClassVar[tuple[Quantity, ...]]

    def __init__(
        self,
        epoch: EpochLike,
        seconds: Times,
        sigma: ArrayLike | None,
        name: str,
        columns: Mapping[str, NDArray[Any] | None],
        sigma_shape: tuple[int, ...] = (),
        sigma_unit: Unit = "",
    ) -> None:
        seconds = row_seconds(epoch, seconds)
        if not len(seconds):
            raise ChebgravError("there are no observations")
        sigma = np.nan if sigma is None else in_unit("sigma", sigma, sigma_unit)
        if sigma_shape and np.shape(sigma) == seconds.shape != sigma_shape:  # one value for each time
            sigma = np.asarray(sigma)[:, None]
        sigma = as_numbers("sigma", sigma, (len(seconds), *sigma_shape), gaps=True)
        if (sigma <= 0).any():
            raise ChebgravError(f"sigma must be above 0; got {np.nanmin(sigma):g}")
        given = {"seconds": seconds, "sigma": compact(sigma), **columns}
        order = np.argsort(seconds, kind="stable") if (np.diff(seconds) < 0).any() else slice(None)
        ordered = {key: _rows_of(column, order) for key, column in given.items() if column is not None}
        for column in ordered.values():
            column.flags.writeable = False
        self._columns: dict[str, Any]
        vars(self).update(given | ordered, epoch=as_epoch(epoch), name=name, _columns=ordered)

    @abstractmethod
    def measurement_model(self, body: Body, epoch: Epoch) -> MeasurementModel:
        """What a fit uses to predict these observations from an orbit.

        body: the central body, which carries the stations and the body-fixed frame.
        epoch: the time from which the orbit counts its seconds.
        """

    def __len__(self) -> int:
        return len(self.seconds)

    def __getitem__(self, rows: slice | ArrayLike) -> Self:
        """The rows that a slice, a mask or an index picks."""
        picked = np.atleast_1d(np.arange(len(self))[rows])  # type: ignore[index]
        columns: dict[str, Any] = {key: _rows_of(column, picked) for key, column in self._columns.items()}
        return replace(self, **columns)

    def _blocks(self, size: int) -> Iterator[Self]:
        """Consecutive parts of at most `size` times. They share this set's memory."""
        for first in range(0, len(self), size):
            columns = {key: column[first : first + size] for key, column in self._columns.items()}
            block = copy(self)
            vars(block).update(columns, _columns=columns)
            yield block

    def _within(self, start: float, stop: float) -> NDArray[np.bool_]:
        return (self.seconds >= start - EDGE) & (self.seconds <= stop + EDGE)

    def between(self, start: Duration | EpochLike, stop: Duration | EpochLike | None = None) -> Self:
        """The observations in a window of time, both of its ends included.

        start, stop: seconds after `epoch`, or epochs. Without `stop` it runs to the last observation.
        """
        last = math.inf if stop is None else seconds_after(self.epoch, "stop", stop)
        rows = self._within(seconds_after(self.epoch, "start", start), last)
        if not rows.any():
            raise ChebgravError(f"no observation lies in the time asked for; they run {self._span()}")
        return self if rows.all() else self[rows]

    def _span(self) -> str:
        first, last = self.epoch.stamps(self.seconds[[0, -1]], digits=0)
        return f"from {first} to {last} {self.epoch.scale}"
