"""The exact field of a polyhedron of constant density."""

import hashlib
import math
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from chebgrav import checks, compiled
from chebgrav.compiled import CONTEXT, OK, OUTPUTS, SCRATCH, Handle, evaluate, floats_at, ints_at
from chebgrav.elementary import shifted
from chebgrav.errors import ChebgravError, warn
from chebgrav.exact_field import ExactField
from chebgrav.field import GRAVITATIONAL_CONSTANT, Floats
from chebgrav.harmonics.engine import Harmonics
from chebgrav.jit import c_function
from chebgrav.models.model import Model
from chebgrav.polyhedra import moments
from chebgrav.polyhedra.batch_sums import WIDTH, BatchSums
from chebgrav.polyhedra.face_sums import (
    BLOCK,
    BLOCK_SIZE,
    add_block,
    finish,
    in_blocks,
    records_of,
    vector_at,
)
from chebgrav.polyhedra.files import read_shape
from chebgrav.polyhedra.mesh import Mesh, closed_mesh
from chebgrav.polyhedra.surface import Surface
from chebgrav.tables.request import Resources
from chebgrav.text import PathLike, as_path, one_line
from chebgrav.vectors import dot, minus

if TYPE_CHECKING:
    from chebgrav.polyhedra.table import ShapeTable

UNITS = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
DEFAULT_TOLERANCE = 1e-6

# The sum over the faces loses digits as the square of the distance. From so many radii on, the series to this
# degree is exact to rounding.
_FAR, _FAR_DEGREE = 8.0, 18
_DENSITIES = (100.0, 25_000.0)  # kg/m³, beyond which lies no natural body
_CENTRE, _FACTOR, _FAR_SQUARED, _BLOCKS, _HEAD = 0, 3, 4, 5, 8  # the kernel's data; then the blocks of faces


def _kernel(handle: int, x: float, y: float, z: float, level: int, address: int) -> int:
    data, out = floats_at(ints_at(handle)[CONTEXT]), floats_at(address)
    point = minus((x, y, z), vector_at(data, _CENTRE, 1))
    if not dot(point, point) < data[_FAR_SQUARED]:
        return evaluate(ints_at(handle)[SCRATCH], point[0], point[1], point[2], level, address)
    for i in range(OUTPUTS):
        out[i] = 0.0
    for block in range(int(data[_BLOCKS])):
        add_block(shifted(data, _HEAD + BLOCK_SIZE * block), BLOCK, point, level, out)
    finish(data[_FACTOR], out)
    return OK


@cache
def _compiled() -> Any:
    return c_function(compiled.SIGNATURE, _kernel)


class _Series(Model):
    """A polyhedron's harmonics, which hold only outside their reference sphere."""

    is_series: ClassVar[bool] = True

    def table_model(self, altitude: float, tolerance: float, progress: bool | None = None) -> Model:
        _require_outside(altitude)
        return self


def _require_outside(altitude: float) -> None:
    if altitude <= 0:
        raise ChebgravError(
            f"a polyhedron's harmonics diverge at an altitude of {altitude / 1e3:g} km, which is not above "
            "the sphere that encloses it; its own table (Polyhedron.tabulate) reaches the ground"
        )


def metres_in(unit: str | float) -> float:
    """The size of a shape file's unit."""
    if not isinstance(unit, str):
        return checks.positive("the unit of the shape", unit, "m")
    name = checks.choice("the unit of the shape, if not a number of metres,", unit.strip().lower(), UNITS)
    return UNITS[name]


class Polyhedron(ExactField):
    """The exact field of a body of constant density, outside it, on it and inside it.

    vertices: in metres and the body-fixed frame, (n, 3). Unused and repeated ones are dropped.
    faces: three vertices for each triangle, counted from 0 or from 1, (m, 3). They must close the surface,
        and all be wound the same way, which may be inward.
    density: in kg/m³.
    gm: in m³/s², in place of the density.
    name: what tables and reports call it.
    """

    def __init__(
        self,
        vertices: ArrayLike,
        faces: ArrayLike,
        density: float | None = None,
        *,
        gm: float | None = None,
        name: str = "polyhedron",
    ) -> None:
        self._fill(closed_mesh(vertices, faces), density, gm, name)
        self._warn_of_density()

    def _fill(self, mesh: Mesh, density: float | None, gm: float | None, name: str) -> "Polyhedron":
        if (density is None) == (gm is None):
            raise ChebgravError(
                "a shape needs its density or its GM, and not both (density=, gm=; --density, --gm)"
            )
        if not isinstance(name, str):
            raise ChebgravError(f"name must be text; got {checks.shown(name)}")
        (self.vertices, self.faces), self.name = mesh, name
        middle = self.vertices.mean(axis=0)
        corners = (self.vertices - middle)[self.faces]
        volumes = np.vecdot(corners[:, 0], np.cross(corners[:, 1], corners[:, 2])) / 6
        self.volume = math.fsum(volumes)
        moment = (volumes[:, None] * corners.sum(axis=1)).sum(axis=0)
        self.center_of_mass = middle + moment / (4 * self.volume)
        self.center_of_mass.flags.writeable = False
        unit_gm = GRAVITATIONAL_CONSTANT * self.volume
        if gm is None:
            self.density = checks.number("the density", density, 1e-30, 1e30, "kg/m³")
            self.gm = unit_gm * self.density
        else:
            self.gm = checks.number("gm", gm, 1e-60, 1e60, "m³/s²")
            self.density = self.gm / unit_gm
        self.radius = float(np.linalg.norm(self.vertices, axis=1).max())
        self.enclosing_radius = float(np.linalg.norm(self.vertices - self.center_of_mass, axis=1).max())
        return self

    @classmethod
    def _of(cls, mesh: Mesh, density: float | None, gm: float | None, name: str) -> "Polyhedron":
        """From a mesh that has been checked."""
        return object.__new__(cls)._fill(mesh, density, gm, name)

    def _warn_of_density(self) -> None:
        if not _DENSITIES[0] <= self.density <= _DENSITIES[1] and self.density != 1 and self.gm != 1:
            warn(
                f"{one_line(self.name)} has a density of {self.density:.4g} kg/m³ and is "
                f"{2 * self.enclosing_radius:.4g} m across. A density is in kg/m³, not g/cm³; if you gave "
                "GM, check it and the unit of the shape"
            )

    @classmethod
    def read(
        cls,
        path: PathLike,
        density: float | None = None,
        *,
        gm: float | None = None,
        unit: str | float | None = None,
    ) -> "Polyhedron":
        """Read a shape: OBJ, a PDS plate table, TetGen's .node and .face, STL or PLY.

        path: the file, which may be packed. Its content tells its format.
        density: in kg/m³.
        gm: in m³/s², in place of the density.
        unit: that of the coordinates, which no file states: "km", "m", "cm", "mm", or a number of metres.
        """
        if unit is None:
            raise ChebgravError(f'{path} does not state its unit; give unit="km" (--unit km), or m, cm or mm')
        size, file = metres_in(unit), read_shape(path)
        with np.errstate(over="ignore"):  # the mesh is refused
            mesh = closed_mesh(size * file.vertices, file.faces, file.place)
        body = cls._of(mesh, density, gm, as_path(path).name.partition(".")[0])
        body._warn_of_density()
        return body

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (Mesh(self.vertices, self.faces), None, self.gm, self.name)

    def __repr__(self) -> str:
        return (
            f"<Polyhedron {self.name!r}: {len(self.faces):,} faces within {self.radius:.8g} m, "
            f"GM {self.gm:.12g} m³/s², density {self.density:.6g} kg/m³>"
        )

    @property
    def mean_radius(self) -> float:
        """That of a sphere of the same volume, m."""
        return (self.volume / (4 / 3 * math.pi)) ** (1 / 3)

    @cached_property
    def fingerprint(self) -> str:
        content = self.vertices.astype("<f8").tobytes() + self.faces.astype("<i8").tobytes()
        return f"polyhedron {hashlib.sha256(content).hexdigest()} {self.gm:.14e}"

    def describe(self) -> dict[str, Any]:
        """What the body is, in JSON's types and SI units."""
        names = "name", "gm", "density", "volume", "radius", "enclosing_radius", "mean_radius", "fingerprint"
        counts = {"vertices": len(self.vertices), "faces": len(self.faces)}
        centre = {"center_of_mass": self.center_of_mass.tolist()}
        return {name: getattr(self, name) for name in names} | counts | centre

    def centered(self) -> "Polyhedron":
        """The same body, moved so that its centre of mass is at the origin."""
        vertices = self.vertices - self.center_of_mass
        vertices.flags.writeable = False
        return self._of(Mesh(vertices, self.faces), None, self.gm, self.name)

    @cached_property
    def _records(self) -> Floats:
        """Those of the faces, from the centre of mass."""
        return records_of((self.vertices - self.center_of_mass)[self.faces])

    @property
    def polyhedron(self) -> "Polyhedron":
        """As a field: the body whose surface an orbit hits."""
        return self

    @cached_property
    def surface(self) -> Surface:
        """What the propagator asks where the ground is."""
        return Surface(self._records, self.center_of_mass, self.radius)

    def altitude(self, r: ArrayLike, threads: int = 1) -> Any:
        """The distance from the nearest point of the surface in metres, negative inside, with shape (...).

        r: body-fixed positions in metres, (3,) or (..., 3).
        threads: how many threads share a batch.
        """
        return self.surface.potential(r, threads)

    def contains(self, r: ArrayLike, threads: int = 1) -> Any:
        """Whether positions are inside, with shape (...). For one on the surface, rounding decides.

        r: body-fixed positions in metres, (3,) or (..., 3).
        threads: how many threads share a batch.
        """
        return self.altitude(r, threads) < 0

    def _series(self, degree: int, centre: Floats, radius: float, progress: bool | None = None) -> Model:
        c, s = moments.coefficients((self.vertices - centre)[self.faces] / radius, degree, progress)
        return _Series(self.gm, radius, c, s, name=self.name)

    def to_model(self, degree: int) -> Model:
        """The body's spherical harmonics about the origin. They converge only outside the sphere of `radius`.

        degree: the highest degree and order, up to 360.
        """
        return self._series(checks.integer("degree", degree, 0, moments.MAX_DEGREE), np.zeros(3), self.radius)

    def table_model(self, altitude: float, tolerance: float, progress: bool | None = None) -> Model:
        """The harmonics that `Table.build` tabulates, for a table that stays outside the sphere of `radius`.

        altitude: the table's lowest altitude above `radius`, m.
        tolerance: how far they may be from the exact sum from there upward, over GM/r².
        progress: whether to show a progress bar; None shows one on a terminal.
        """
        _require_outside(altitude)
        if (degree := moments.degree_needed(self.radius / (self.radius + altitude), tolerance)) is None:
            raise ChebgravError(
                f"at {altitude / 1e3:g} km the harmonics of {one_line(self.name)} would need a degree above "
                f"{moments.MAX_DEGREE}; start higher, or use its own table (Polyhedron.tabulate)"
            )
        return self._series(degree, np.zeros(3), self.radius, progress)

    def tabulate(
        self,
        tolerance: float = DEFAULT_TOLERANCE,
        *,
        cache: bool = False,
        path: PathLike | None = None,
        force: bool = False,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> "ShapeTable":
        """A table of this field that holds everywhere, checked against the exact sum.

        tolerance: the largest error of the acceleration, over GM/d², from 1e-10 to 1e-3. There d is the
            distance from the centre of mass, or the `enclosing_radius` if that is greater.
        cache: open it from the user's cache folder, or CHEBGRAV_CACHE; build it there the first time.
        path: a folder, .zip file or URL to save it to.
        force: whether to replace a store that is at `path`.
        threads: how many cores to use; None uses all.
        progress: whether to show a progress bar; None shows one on a terminal.
        """
        from chebgrav.polyhedra.table import tabulate

        return tabulate(
            self, tolerance, checks.boolean("cache", cache), path, force, Resources(threads, None, progress)
        )

    @cached_property
    def _far_field(self) -> Harmonics:
        return Harmonics(self._series(_FAR_DEGREE, self.center_of_mass, self.enclosing_radius, False))

    @cached_property
    def _data(self) -> Floats:
        blocks = in_blocks(self._records)
        data = compiled.aligned_zeros(_HEAD + blocks.size)
        data[:_BLOCKS] = *self.center_of_mass, self.gm / self.volume, (_FAR * self.enclosing_radius) ** 2
        data[_BLOCKS], data[_HEAD:] = len(blocks), blocks.ravel()
        return data

    @cached_property
    def _batch_sums(self) -> BatchSums:
        return BatchSums(self.vertices - self.center_of_mass, self.faces, self._records)

    def _run(self, handle: Handle, points: Floats, *outputs: Floats) -> tuple[int, int]:  # type: ignore[override]
        offsets = points - self.center_of_mass
        with np.errstate(over="ignore"):
            is_near = np.vecdot(offsets, offsets) < (_FAR * self.enclosing_radius) ** 2
        if is_near.sum() < WIDTH or len(self.faces) < BLOCK:
            return super()._run(handle, points, *outputs)
        others = np.flatnonzero(~is_near)
        far = [out[others] if len(out) else out for out in outputs]
        status, index = super()._run(handle, points[others], *far)
        if status != OK:
            return status, int(others[index])
        for out, beyond, near in zip(outputs, far, self._batch_sums.at(offsets[is_near]), strict=True):
            if len(out):
                out[others], out[is_near] = beyond, self.gm / self.volume * near
        return OK, 0

    def handle(self) -> Handle:
        far = self._far_field.handle()
        handle = compiled.new_handle((self._data, far), _compiled().address, self._data.ctypes.data, 1)
        handle[SCRATCH] = far.ctypes.data
        return handle
