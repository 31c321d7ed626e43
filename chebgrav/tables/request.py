"""What a user asks for, checked before any work: the table, and the resources to build it with."""

import hashlib
import math
import os
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.field import MAX_THREADS
from chebgrav.harmonics.engine import Harmonics
from chebgrav.models.model import Model
from chebgrav.tables.cells import MIN_BANDS
from chebgrav.tables.source import QUANTITIES, SERIES_SHARE, TableSource
from chebgrav.tables.terms import MAX_DEGREE, MIN_DEGREE

DEFAULT_TOLERANCE = 1e-12
TIGHTEST, LOOSEST = 1e-14, 1e-6
PREFERENCES = ("size", "speed")
_DEEPEST, _HIGHEST = -0.1, 1e6  # altitudes, in reference radii
_KM_SUSPECT = 1e-3  # reference radii; no orbit stays under this
_SMALLEST_CELL = math.radians(0.001)
_EDGE_MARGIN = 1e-12  # a point put on an end of the range may round to just outside it


def range_text(altitude: tuple[float, float], radius: float) -> str:
    """A table's range, as messages give it."""
    return "{:.10g} to {:.10g} km above the radius {:.10g} km".format(
        *(each / 1e3 for each in (*altitude, radius))
    )


def _altitude_pair(altitude: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = altitude
    except (TypeError, ValueError):
        raise ChebgravError(
            f"altitude must be a pair (lowest, highest) in metres; got {checks.shown(altitude)}"
        ) from None
    lowest = checks.number("the lowest altitude", low, unit="m")
    return lowest, checks.number("the highest altitude", high, unit="m")


@dataclass(frozen=True, eq=False)
class Request:
    """Everything that decides a table's cells. `Table.build` describes the settings."""

    model: Model
    altitude: tuple[float, float]
    tolerance: float = DEFAULT_TOLERANCE  # of the cells against the model
    cell_size: float | None = None
    chebyshev_degree: int | None = None
    quantity: str = "gravity"
    is_series: bool = False  # whether the model approximates another field, and only within the range
    prefer: str = "size"

    @classmethod
    def of(
        cls,
        source: TableSource,
        altitude: tuple[float, float],
        tolerance: float = DEFAULT_TOLERANCE,
        cell_size: float | None = None,
        chebyshev_degree: int | None = None,
        progress: bool | None = None,
        prefer: str = "size",
    ) -> "Request":
        """The request for a table that is within `tolerance` of a source."""
        if not isinstance(source, TableSource):
            raise ChebgravError(
                "a table is built from a Model (see load_model), a MagneticField or Mascons; "
                f"got {type(source).__name__}"
            )
        low, high = _altitude_pair(altitude)
        if approximate := source.exact_field is not None:
            total = checks.number("tolerance", tolerance, TIGHTEST / SERIES_SHARE, LOOSEST)
            of_model, tolerance = SERIES_SHARE * total, (1 - SERIES_SHARE) * total
        else:
            of_model = tolerance = checks.number("tolerance", tolerance, TIGHTEST, LOOSEST)
        model = source.table_model(low, of_model, progress)
        is_series = approximate or model.is_series
        request = cls(
            model, altitude, tolerance, cell_size, chebyshev_degree, source.quantity, is_series, prefer
        )
        if 0 < low < high < _KM_SUSPECT * model.radius:
            warn(f"the table will span {low:g} to {high:g} m; if km were meant, Python calls take metres")
        return request

    def __post_init__(self) -> None:
        Harmonics(self.model)  # refuses, before any work, a degree too high to check the table against
        checks.choice("quantity", self.quantity, QUANTITIES)
        object.__setattr__(self, "altitude", self._checked_altitude())
        object.__setattr__(self, "tolerance", checks.number("tolerance", self.tolerance, TIGHTEST, LOOSEST))
        by_hand = self.cell_size is not None or self.chebyshev_degree is not None
        if checks.choice("prefer", self.prefer, PREFERENCES) == "speed" and by_hand:
            raise ChebgravError(
                "preferring speed lets the planner choose the cell size and the Chebyshev degree; give one "
                "or the other"
            )
        if self.chebyshev_degree is not None:
            degree = checks.integer("the Chebyshev degree", self.chebyshev_degree, MIN_DEGREE, MAX_DEGREE)
            object.__setattr__(self, "chebyshev_degree", degree)
        if self.cell_size is not None:
            size = checks.number("the cell size", self.cell_size, unit="rad")
            largest = math.pi / (MIN_BANDS - 1)
            if not _SMALLEST_CELL <= size <= largest:
                raise ChebgravError(
                    f"the cell size must be from {math.degrees(_SMALLEST_CELL):g}° to "
                    f"{math.degrees(largest):g}° (radians in Python); got {math.degrees(size):g}°, "
                    f"which is {size:g} rad"
                )
            object.__setattr__(self, "cell_size", size)

    def _checked_altitude(self) -> tuple[float, float]:
        low, high = _altitude_pair(self.altitude)
        deepest, highest = _DEEPEST * self.model.radius, _HIGHEST * self.model.radius
        if not deepest <= low < high <= highest:
            raise ChebgravError(
                f"the altitude range must rise, and lie within {deepest / 1e3:g} to {highest / 1e3:g} km; "
                f"got {low / 1e3:g} to {high / 1e3:g} km"
            )
        return low, high

    @property
    def central(self) -> bool:
        """Whether the field has a GM/r term."""
        return self.quantity == "gravity"

    @property
    def q_range(self) -> tuple[float, float]:
        """R/r at the bottom and at the top of the table."""
        low, high = (self.model.radius / (self.model.radius + height) for height in self.altitude)
        return low * (1 + _EDGE_MARGIN), high * (1 - _EDGE_MARGIN)

    def strength(self, q: Any) -> Any:
        """What the tolerance is relative to at q = R/r, in units of GM/r²: that, or the dipole field."""
        return q**0 if self.central else q

    @cached_property
    def amplitudes(self) -> NDArray[np.float64]:
        """The root mean square over the sphere of each degree's surface harmonic; none for degree 0."""
        amplitudes = np.sqrt(np.sum(self.model.c**2 + self.model.s**2, axis=1))
        amplitudes[0] = 0
        return amplitudes

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the coefficients, the model's labels and every setting."""
        model = (self.model.fingerprint, self.model.name, self.model.tide_system)
        settings = (self.altitude, self.tolerance, self.cell_size, self.chebyshev_degree, self.quantity)
        preference = () if self.prefer == "size" else (self.prefer,)
        return hashlib.sha256(ascii((model, settings + preference)).encode()).hexdigest()


@runtime_checkable
class DaskClient(Protocol):
    """What a build uses of a `dask.distributed.Client`. dask is optional, so its class is not imported."""

    status: str

    def submit(self, function: Any, /, *arguments: Any, pure: bool) -> Any: ...

    def run(self, function: Any, /, *, on_error: Any, wait: bool) -> Any: ...

    def nthreads(self) -> Any: ...


def _usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@dataclass(frozen=True)
class Resources:
    """Who does the work: `threads` of this process, all by default, or the workers of a dask `client`."""

    threads: int | None = None
    client: DaskClient | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            object.__setattr__(self, "threads", checks.integer("threads", self.threads, 1, MAX_THREADS))
        if self.client is not None and not isinstance(self.client, DaskClient):
            raise ChebgravError(f"client must be a dask.distributed.Client; got {checks.shown(self.client)}")

    @property
    def cores(self) -> int:
        """The threads to use in this process."""
        return self.threads or min(_usable_cores(), MAX_THREADS)

    @property
    def local_threads(self) -> int:
        """How many of them run jobs."""
        return self.cores if self.client is None else 0
