"""The field of point masses, summed directly."""

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebgrav import checks
from chebgrav.compiled import Handle
from chebgrav.errors import ChebgravError
from chebgrav.exact_field import ExactField
from chebgrav.field import Floats, as_positions
from chebgrav.mascons import files, kernels, series
from chebgrav.models.model import Model
from chebgrav.text import PathLike, as_path
from chebgrav.units import in_unit

if TYPE_CHECKING:
    from chebgrav.tables.table import BuildOptions, Table

MAX_MASSES = 1_000_000
_LARGEST = 1e30  # of a coordinate or a GM; fifth powers of distances stay finite
_ROUNDING = 1e-12  # masses put on a sphere may round to just outside it
_QUANTITIES = ("x", "y", "z", "gm")
_UNITS = {
    **dict.fromkeys(("m", "k"), ""),
    **dict.fromkeys(("alpha", "latitude", "longitude"), "rad"),
    **dict.fromkeys(("vx", "vy", "vz"), "m/s"),
    "gm": "m³/s²",
}


class Derivatives(NamedTuple):
    """Entries that each say how one parameter changes one mass. Every parameter has some, in order."""

    parameter: NDArray[np.intp]
    mass: NDArray[np.intp]
    change: Floats  # (entries, 4), of x, y, z and GM


def known_parameter(name: Any, valid: Collection[str]) -> str:
    """`name`, which must be one of the `valid` parameters."""
    if not (isinstance(name, str) and name in valid):
        names = list(valid)
        listed = ", ".join(names if len(names) <= 16 else [*names[:5], "...", names[-1]])
        raise ChebgravError(f"there is no parameter {checks.shown(name)}; the parameters are {listed}")
    return name


def parameter_unit(name: str) -> str:
    """The SI unit of a parameter of any masses, or of an arc's state, such as "x3", "alpha" or "vx"."""
    return _UNITS.get(name.rpartition(" ")[2].rstrip("0123456789"), "m")


def _columns(positions: ArrayLike, gms: ArrayLike) -> Floats:
    """A checked, read-only (n, 4) array of x, y, z and GM."""
    points = as_positions(positions)
    if points.ndim > 2 or not 1 <= points.size // 3 <= MAX_MASSES:
        raise ChebgravError(
            f"positions must have shape (n, 3), with n from 1 to {MAX_MASSES:,}; got {points.shape}"
        )
    points = points.reshape(-1, 3)
    try:
        values = np.array(in_unit("gms", gms, "m³/s²"), ndmin=1)
        if values.dtype.kind not in "fiuO":
            raise TypeError
        values = values.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ChebgravError(f"gms must be real numbers; got {checks.shown(gms)}") from None
    if values.shape != points.shape[:1]:
        raise ChebgravError(
            f"gms must have shape ({len(points)},), one for each position; got {values.shape}"
        )
    columns = np.column_stack([points, values]) + 0.0  # −0 becomes 0, for the fingerprint
    for index, column in np.argwhere(~(np.abs(columns) < _LARGEST))[:1]:
        raise ChebgravError(
            f"{_QUANTITIES[column]} of mass {index + 1} must be finite and under {_LARGEST:g}; "
            f"got {columns[index, column]}"
        )
    columns.flags.writeable = False
    return columns


class Mascons(ExactField):
    """The field of point masses.

    positions: where they are in the body-fixed frame, m, with shape (n, 3).
    gms: their gravitational parameters, m³/s². Some may be negative, but the sum must be positive.
    radius: the reference radius that altitudes count from, m, which must enclose every mass. None takes the
        `enclosing_radius`, the distance of the farthest mass from the origin.
    name: what tables and reports call them.
    """

    def __init__(
        self, positions: ArrayLike, gms: ArrayLike, *, radius: float | None = None, name: str = "mascons"
    ) -> None:
        self._columns = _columns(positions, gms)
        self.positions, self.gms = self._columns[:, :3], self._columns[:, 3]
        self.gm = checks.positive("the sum of the masses' GM", math.fsum(self.gms))
        self.enclosing_radius = float(np.linalg.norm(self.positions, axis=1).max())
        self._radius = None if radius is None else checks.positive("radius", radius, "m")
        self.radius = self._radius or self.enclosing_radius
        if self.radius < self.enclosing_radius * (1 - _ROUNDING):
            raise ChebgravError(
                f"the radius must enclose every mass: it is {self.radius / 1e3:.10g} km, and the farthest "
                f"mass is {self.enclosing_radius / 1e3:.10g} km from the origin"
            )
        if not isinstance(name, str):
            raise ChebgravError(f"name must be text; got {checks.shown(name)}")
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Mascons, radius=self._radius, name=self.name), (self.positions, self.gms)

    def __len__(self) -> int:
        return len(self.gms)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} {self.name!r}: {len(self)} mass{'es' * (len(self) > 1)} within "
            f"{self.enclosing_radius:.8g} m, GM {self.gm:.12g} m³/s², radius {self.radius:.8g} m>"
        )

    @property
    def center_of_mass(self) -> Floats:
        """In metres and the body-fixed frame."""
        return self.gms @ self.positions / self.gm

    @cached_property
    def fingerprint(self) -> str:
        return f"mascons {hashlib.sha256(self._columns.astype('<f8').data).hexdigest()} {self.radius!r}"

    @cached_property
    def _data(self) -> Floats:
        return kernels.packed(self._columns)

    def handle(self) -> Handle:
        return kernels.handle_of(kernels.field_kernel, self._data)

    def failure(self, status: int, position: ArrayLike, label: str = "the position") -> BaseException:
        point = np.asarray(position, np.float64)
        if not np.all(np.abs(point) < _LARGEST):
            return super().failure(status, position, label)
        nearest = np.linalg.norm(self.positions - point, axis=1).argmin()
        return ChebgravError(
            f"{label}, ({', '.join(f'{value:.10g}' for value in point)}) m, is on mass {nearest + 1}, "
            "where the field has no value"
        )

    @classmethod
    def read_csv(cls, path: PathLike, *, unit: str | None = None, radius: float | None = None) -> "Mascons":
        """Read masses from a CSV file.

        path: a file with the columns x, y, z and gm (or mass, in kg), whose headings may state their units.
        unit: "m" or "km", for headings that state none; None requires them to.
        radius: the reference radius, m; None takes the file's, or else the enclosing radius.
        """
        columns = files.read_columns(path, unit, MAX_MASSES + 1)
        radius = files.stated_radius(path) if radius is None else radius
        name = as_path(path).name.partition(".")[0]
        try:
            return Mascons(columns[:, :3], columns[:, 3], radius=radius, name=name)
        except ChebgravError as error:
            raise ChebgravError(f"{path}: {error}") from None

    def write_csv(self, path: PathLike, *, force: bool = False) -> None:
        """Write a file that `read_csv` reads back exactly.

        path: the file, which is packed if it is named .gz, .bz2 or .xz.
        force: replace a file at `path` even if it is of another kind.
        """
        radius = None if self.radius == self.enclosing_radius else self.radius
        files.write_columns(path, self._columns, radius, force)

    def to_model(self, degree: int) -> Model:
        """The spherical-harmonic series of the masses. It converges only outside the enclosing sphere.

        degree: the highest degree and order, up to 1500.
        """
        return series.expand(self, degree)

    def truncation_error(self, degree: int, altitude: float) -> float:
        """A bound on |a_series − a| / (GM/r²) for the series of `to_model`.

        degree: the series' highest degree.
        altitude: the bound holds from this altitude above `radius` upward, m.
        """
        return series.truncation_error(self, degree, altitude)

    def degree_needed(self, altitude: float, tolerance: float) -> int:
        """The lowest degree whose `truncation_error` is small enough.

        altitude: the lowest altitude above `radius` at which the series is used, m.
        tolerance: the largest error of the acceleration, over GM/r².
        """
        return series.degree_needed(self, altitude, tolerance)

    def table_model(self, altitude: float, tolerance: float, progress: bool | None = None) -> Model:
        """The series that `Table.build` tabulates, to the `degree_needed`.

        altitude, tolerance: as for `degree_needed`.
        progress: whether to show a progress bar; None shows one on a terminal.
        """
        return series.expand(self, self.degree_needed(altitude, tolerance), progress)

    def tabulate(
        self, altitude: tuple[float, float], tolerance: float = 1e-12, **options: Unpack["BuildOptions"]
    ) -> "Table":
        """A Table of the direct sum, which also answers outside the table's range.

        altitude: the lowest and the highest altitude above `radius`, m.
        tolerance: the largest error of the acceleration, over GM/r²; 1e-13 to 1e-6.
        options: the keywords of `Table.build`.
        """
        from chebgrav.tables.table import Table

        return Table.build(self, altitude, tolerance, **options)

    @property
    def parameters(self) -> dict[str, float]:
        """What `fit_mascons` can estimate, by name: x1, y1, z1, gm1, x2 and so on."""
        return dict(zip(self._names(), self._columns.ravel().tolist(), strict=True))

    def with_parameters(self, changes: Mapping[str, float]) -> "Mascons":
        """A copy with some `parameters` changed.

        changes: the new value of each, by its name.
        """
        values = self.parameters
        for name, value in changes.items():
            values[name] = checks.number(known_parameter(name, values), value, unit=parameter_unit(name))
        return self._from_values(values)

    def derivatives(self, names: Sequence[str]) -> Derivatives:
        """How the masses change with some `parameters`.

        names: the names of those parameters.
        """
        index = {name: at for at, name in enumerate(self._names())}
        mass, quantity = np.divmod([index[known_parameter(name, index)] for name in names], 4)
        return Derivatives(np.arange(len(names)), mass, np.eye(4)[quantity])

    def _names(self) -> Iterator[str]:
        return (f"{quantity}{number}" for number in range(1, len(self) + 1) for quantity in _QUANTITIES)

    def _from_values(self, values: dict[str, float]) -> "Mascons":
        columns = np.reshape(list(values.values()), (-1, 4))
        return Mascons(columns[:, :3], columns[:, 3], radius=self._radius, name=self.name)
