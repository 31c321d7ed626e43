"""A spherical-harmonic gravity model as an immutable value."""

import hashlib
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.models import tides
from chebgrav.models.icgem_writer import write_icgem
from chebgrav.text import PathLike
from chebgrav.units import in_unit

TIDE_SYSTEMS = ("tide_free", "zero_tide", "mean_tide", "unknown")


@runtime_checkable
class SHGravCoeffs(Protocol):
    """What is read of pyshtools' class of that name. pyshtools is optional, so it is not imported."""

    gm: float
    r0: float
    name: str | None

    def to_array(self, *, normalization: str, csphase: int, errors: bool) -> np.ndarray: ...


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A body's gravity as spherical-harmonic coefficients. `load_model` reads one from a file.

    gm: the gravitational parameter, m³/s².
    radius: the reference radius, m.
    c, s: the fully normalized coefficients `c[n, m]` and `s[n, m]`, with shape (degree + 1, order + 1).
    name: what messages, tables and files call it.
    tide_system: "tide_free", "zero_tide", "mean_tide" or "unknown".
    is_dated: whether it holds for one date only, as a monthly field or a time-variable model does.

    The model keeps read-only square copies of the arrays, with zeros past the order. `c[0, 0]` is always 1
    (0 is read as 1) and `s[n, 0]`, which multiplies sin 0, is 0.
    """

    gm: float
    radius: float
    c: np.ndarray
    s: np.ndarray
    _: KW_ONLY
    name: str = "unnamed"
    tide_system: str = "unknown"
    is_dated: bool = False
    degree: int = field(init=False)
    order: int = field(init=False)
    # With `table_model`, the first two make it a TableSource (see tables/source.py).
    quantity: ClassVar[str] = "gravity"
    exact_field: ClassVar[None] = None
    is_series: ClassVar[bool] = False  # whether it is cut from another field's series, which may diverge

    def __post_init__(self) -> None:
        given_c, given_s = _coefficients("c", self.c), _coefficients("s", self.s)
        if given_c.shape != given_s.shape:
            raise ChebgravError(f"c and s must have the same shape; got {given_c.shape} and {given_s.shape}")
        if given_c[0, 0] not in (0, 1):
            raise ChebgravError(f"c[0, 0] must be 1, since gm carries the mass; got {given_c[0, 0]}")
        if not isinstance(self.name, str):
            raise ChebgravError(f"name must be text; got {checks.shown(self.name)}")
        checks.choice("tide_system", self.tide_system, TIDE_SYSTEMS)

        rows, columns = given_c.shape
        c, s = np.zeros((rows, rows)), np.zeros((rows, rows))
        # Adding turns −0 into 0, so that equal models have equal fingerprints.
        c[:, :columns] += given_c
        s[:, 1:columns] += given_s[:, 1:]
        c[0, 0] = 1.0
        c.flags.writeable = s.flags.writeable = False
        gm, radius = checks.positive("gm", self.gm, "m³/s²"), checks.positive("radius", self.radius, "m")
        self.__dict__.update(gm=gm, radius=radius, c=c, s=s, degree=rows - 1, order=columns - 1)

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256, in hex, of gm, radius, c and s as little-endian float64 in row order."""
        digest = hashlib.sha256()
        for part in ([self.gm, self.radius], self.c, self.s):
            digest.update(np.ascontiguousarray(part, dtype="<f8").data)
        return digest.hexdigest()

    @cached_property
    def degree_amplitudes(self) -> np.ndarray:
        """The root sum of squares of each degree's coefficients."""
        with np.errstate(under="ignore", over="ignore"):
            amplitudes = np.hypot(np.linalg.norm(self.c, axis=1), np.linalg.norm(self.s, axis=1))
        amplitudes.flags.writeable = False
        return amplitudes

    def truncated(self, degree: int | None, order: int | None = None) -> "Model":
        """The model without its higher terms.

        degree, order: the highest to keep; None keeps all.
        """
        degree, order = kept_size(self.name, self.degree, degree, order)
        # Orders past the model's own are zero, as they are in a file that leaves them out.
        order = min(degree, self.order) if order is None else order
        if (degree, order) == (self.degree, self.order):
            return self
        kept = np.s_[: degree + 1, : order + 1]
        return self._with(c=self.c[kept], s=self.s[kept])

    def to_tide_system(self, tide_system: str, *, k20: float = tides.K20) -> "Model":
        """This Earth model in another tide system. Only C̄20 changes.

        tide_system: "tide_free", "zero_tide" or "mean_tide".
        k20: the Love number of the permanent tide.
        """
        checks.choice("tide_system", tide_system, TIDE_SYSTEMS[:3])
        k20 = checks.number("k20", k20, 0, 1.5)
        if tide_system == self.tide_system:
            return self
        if self.tide_system == "unknown":
            raise ChebgravError(
                f"the tide system of {self.name} is unknown; load it with tide_system= to say"
            )
        if not 3.9e14 < self.gm < 4.1e14:
            raise ChebgravError(
                f"only the Earth's permanent tide is known; {self.name} has GM {self.gm:.6g} m³/s²"
            )
        c = self.c[:, : self.order + 1].copy()
        c[2:3, 0] += tides.permanent_tide(tide_system, k20) - tides.permanent_tide(self.tide_system, k20)
        return self._with(c=c, tide_system=tide_system)

    def degree_needed(self, altitude: float, tolerance: float, *, rms: bool = False) -> int:
        """The lowest degree whose higher terms add at most `tolerance` · GM/r² to the acceleration.

        altitude: that holds from this altitude above the radius upward, m.
        tolerance: the largest error of the acceleration, over GM/r².
        rms: whether to limit only the root mean square over the sphere, which needs fewer degrees, and not
            the error at every point.
        """
        altitude = checks.number("altitude", altitude, -self.radius / 100, unit="m")
        tolerance = checks.positive("tolerance", tolerance)
        n = np.arange(self.degree + 1.0)
        with np.errstate(under="ignore", over="ignore"):
            # Degree n alone has a mean square of (n + 1)(2n + 1) (R/r)^2n Σ_m (C² + S²). By the addition
            # theorem and Cauchy-Schwarz, its square is nowhere more than 2n + 1 times that.
            size = np.sqrt((n + 1) * (2 * n + 1)) * self.degree_amplitudes
            size *= (self.radius / (self.radius + altitude)) ** n
            from_top = (size if rms else size * np.sqrt(2 * n + 1))[:0:-1]
            dropped = np.hypot.accumulate(from_top) if rms else np.cumsum(from_top)
        return int(np.count_nonzero(dropped > tolerance))

    def table_model(self, altitude: float, tolerance: float, progress: bool | None = None) -> "Model":
        """The model that `Table.build` tabulates: this one.

        altitude, tolerance, progress: as for any TableSource; a model does not depend on them.
        """
        return self

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write an ICGEM file that `load_model` reads back exactly.

        path: the file, which is packed if it is named .gz, .bz2 or .xz.
        force: replace a file at `path` even if it is of another kind.
        """
        write_icgem(path, self, force)

    @classmethod
    def from_pyshtools(cls, coefficients: SHGravCoeffs, *, tide_system: str = "unknown") -> "Model":
        """Convert a model from pyshtools.

        coefficients: an SHGravCoeffs, in any normalization and phase convention.
        tide_system: the model's tide system, which pyshtools does not keep.
        """
        if not isinstance(coefficients, SHGravCoeffs):
            raise ChebgravError(f"expected a pyshtools SHGravCoeffs; got a {type(coefficients).__name__}")
        c, s = coefficients.to_array(normalization="4pi", csphase=1, errors=False)
        name = coefficients.name or "unnamed"
        return cls(coefficients.gm, coefficients.r0, c, s, name=name, tide_system=tide_system)

    def _with(self, **changes: Any) -> "Model":
        """As `dataclasses.replace`, but keeping the order, which the square arrays do not show."""
        kept = np.s_[:, : self.order + 1]
        return replace(self, **{"c": self.c[kept], "s": self.s[kept], **changes})

    def __eq__(self, other: object) -> bool:
        """Equal models give the same field in the same tide system, whatever their names."""
        if not isinstance(other, Model):
            return NotImplemented
        return (self.fingerprint, self.tide_system) == (other.fingerprint, other.tide_system)

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, or the copies would be writable.
        kept = np.s_[:, : self.order + 1]
        make = partial(Model, name=self.name, tide_system=self.tide_system, is_dated=self.is_dated)
        return make, (self.gm, self.radius, self.c[kept], self.s[kept])

    def __repr__(self) -> str:
        return (
            f"<Model {self.name!r}: degree {self.degree}, order {self.order}, GM {self.gm:.12g} m³/s², "
            f"radius {self.radius:.12g} m, tide system {self.tide_system}>"
        )


def kept_size(name: str, held: int, degree: int | None, order: int | None) -> tuple[int, int | None]:
    """Check a request for `degree` and `order` against a model of degree `held`."""
    degree = held if degree is None else checks.integer("degree", degree, 0)
    if degree > held:
        raise ChebgravError(f"degree {degree} was asked for, but {name} ends at degree {held}")
    if order is not None:
        order = checks.integer("order", order, 0)
        if order > degree:
            raise ChebgravError(f"order {order} is above degree {degree}; the order cannot exceed the degree")
    return degree, order


def _coefficients(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(in_unit(name, values, ""))
    except ValueError:
        raise ChebgravError(f"the rows of {name} must all have the same length") from None
    if array.dtype.kind not in "iuf":
        raise ChebgravError(f"{name} must be an array of real numbers; got {checks.shown(values)}")
    if array.ndim != 2 or not 0 < array.shape[1] <= array.shape[0]:
        raise ChebgravError(
            f"{name} must have the shape (degree + 1, order + 1), with order ≤ degree; got {array.shape}"
        )
    for bad, cause in (
        (~np.isfinite(array), "must be finite"),
        (np.triu(array != 0, 1), "must be 0, since its order is above its degree; is the array transposed?"),
    ):
        if bad.any():
            n, m = np.argwhere(bad)[0]
            raise ChebgravError(f"{name}[{n}, {m}] is {array[n, m]} but {cause}")
    return array
