"""A planet's internal magnetic field, on the recursion of the gravity engine.

With Schmidt semi-normalized coefficients g and h and the reference radius a,

    B = -∇V,     V = a Σ (a/r)ⁿ⁺¹ (g cos mλ + h sin mλ) P̄(n,m) / √(2n + 1).

That is the acceleration, less its central term, of a gravity model with GM = B0 a² and
(C, S) = -(g, h) / (B0 √(2n + 1)). Any B0 would do. The dipole's strength makes GM/r² the size of the field
near the surface, as it is for gravity.
"""

import math
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks
from chebgrav.dates import TimeLike, decimal_year
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.harmonics import geodetic
from chebgrav.harmonics.arrays import finite_array
from chebgrav.harmonics.engine import Harmonics
from chebgrav.harmonics.magnetic_files import bundled_igrf, is_magnetic_file, read_history
from chebgrav.models.model import Model, kept_size
from chebgrav.text import PathLike

if TYPE_CHECKING:
    from chebgrav.orbits.time import Epoch

EARTH_RADIUS = 6371200.0  # the reference radius of the IGRF and the WMM, m
NANOTESLA = 1e-9
_STRONGEST = 0.1  # T; Jupiter's dipole is 4e-4


@dataclass(frozen=True, eq=False, repr=False)
class MagneticField:
    """A planet's internal magnetic field. `load_magnetic_field` makes one from the IGRF or a file.

    g, h: the Schmidt semi-normalized coefficients `g[n, m]` and `h[n, m]`, T.
    radius: the reference radius, m; by default that of the IGRF and the WMM.
    name: what messages and tables call it.

    Its `model` is the gravity model whose acceleration, without the central term, is this field in tesla.
    """

    g: np.ndarray
    h: np.ndarray
    radius: float = EARTH_RADIUS
    _: KW_ONLY
    name: str = "unnamed"
    model: Model = field(init=False)
    quantity: ClassVar[str] = "magnetic"
    exact_field: ClassVar[None] = None

    def __post_init__(self) -> None:
        g, h = _coefficients("g", self.g), _coefficients("h", self.h)
        if g.shape != h.shape:
            raise ChebgravError(f"g and h must have the same shape; got {g.shape} and {h.shape}")
        radius = checks.number("radius", self.radius, 1e-3, 1e12, "m")
        # A crustal field has no dipole; its lowest degree stands in.
        strengths = (math.hypot(*g[n], *h[n, 1:]) for n in range(1, len(g)))
        if not (strength := next(filter(None, strengths), 0.0)):
            raise ChebgravError(f"{self.name} has no field: g and h are all zero to degree {len(g) - 1}")
        factors = -1 / (strength * np.sqrt(2 * np.arange(len(g)) + 1))[:, None]
        model = Model(strength * radius**2, radius, g * factors, h * factors, name=self.name)
        self.__dict__.update(g=g, h=h, radius=radius, model=model)

    @property
    def degree(self) -> int:
        return self.model.degree

    @cached_property
    def _engine(self) -> Harmonics:
        return Harmonics(self.model, central=False)

    def magnetic_field(self, r: ArrayLike, threads: int = 1) -> Floats:
        """B in tesla and the body-fixed frame, with shape (..., 3).

        r: body-fixed positions, m, with shape (3,) or (..., 3).
        threads: how many cores share a batch.
        """
        return self._engine.acceleration(r, threads)

    def north_east_down(self, latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike) -> Floats:
        """B in tesla as (north, east, down), with shape (..., 3). The arguments broadcast.

        latitude, longitude: geodetic, rad. At a pole, north continues the meridian of `longitude`.
        height: above WGS84, m. If `radius` is not the Earth's, it is above the reference sphere.
        """
        positions = geodetic.to_cartesian(geodetic.surface_of(self.radius), latitude, longitude, height)
        return geodetic.north_east_down(self.magnetic_field(positions), latitude, longitude)

    def table_model(self, altitude: float, tolerance: float, progress: bool | None = None) -> Model:
        """The model that `Table.build` tabulates: `model`.

        altitude, tolerance, progress: as for any TableSource; the model does not depend on them.
        """
        return self.model

    def __repr__(self) -> str:
        return f"<MagneticField {self.name!r}: degree {self.degree}, radius {self.radius:.12g} m>"


def _coefficients(name: str, values: ArrayLike) -> Floats:
    array = finite_array(name, values, "T")
    if array.ndim != 2 or not 0 < array.shape[1] <= array.shape[0]:
        raise ChebgravError(f"{name} must have the shape (degree + 1, order + 1); got {array.shape}")
    if array[0, 0] or np.triu(array, 1).any():
        raise ChebgravError(f"{name}[n, m] must be 0 at degree 0 and where m > n; is the array transposed?")
    if (largest := np.abs(array).max()) > _STRONGEST:
        raise ChebgravError(f"{name} reaches {largest:g} T, past the limit of {_STRONGEST} T. Is it in nT?")
    array.flags.writeable = False
    return array


def _is_igrf(source: object) -> bool:
    return isinstance(source, str) and source.strip().upper() in ("IGRF", "IGRF14", "IGRF-14")


def is_magnetic(source: PathLike) -> bool:
    """Whether `load_magnetic_field`, rather than `load_model`, is the one to read `source`."""
    return _is_igrf(source) or is_magnetic_file(source)


def load_magnetic_field(
    source: PathLike,
    epoch: "float | TimeLike | Epoch | None" = None,
    *,
    degree: int | None = None,
    radius: float = EARTH_RADIUS,
) -> MagneticField:
    """Read a geomagnetic model at one date.

    source: "IGRF" for the bundled model, or a .COF, .shc or IGRF .txt file.
    epoch: a decimal year, a date, an Epoch or ISO text within the model's span; None if it has one date.
    degree: the highest degree to keep; None keeps all.
    radius: the reference radius, m, which the files do not state; by default that of the IGRF and the WMM.
    """
    year = None if epoch is None else decimal_year(epoch)
    history = bundled_igrf() if _is_igrf(source) else read_history(source)
    values = history.at(year) * NANOTESLA
    size = 1 + kept_size(history.name, values.shape[1] - 1, degree, None)[0]
    name = history.name if len(history.years) == 1 else f"{history.name} at {round(year or 0, 4)}"
    return MagneticField(values[0, :size, :size], values[1, :size, :size], radius, name=name)
