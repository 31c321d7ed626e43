"""Point masses as a spherical-harmonic series.

A mass μ at distance d from the origin has the potential (μ/r) Σ qⁿ Pn(cos ψ), with q = d/r and ψ the angle
between the mass and the point. The addition theorem turns that into the coefficients

    C̄nm + i S̄nm = Σ (μ/GM) (d/R)ⁿ P̄nm(sin φ) exp(imλ) / (2n + 1).
"""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError, warn
from chebgrav.exact_field import series_tail
from chebgrav.harmonics.convention import column_factors, sectoral_values
from chebgrav.mascons.kernels import add_solid_harmonics
from chebgrav.models.model import Model
from chebgrav.progress import progress_bar

if TYPE_CHECKING:
    from chebgrav.mascons.field import Mascons

MAX_DEGREE = 1500  # from about 1900, the sectoral values that start the recursion underflow where they matter
_BLOCK = 512  # masses at a time; their working rows then fit the first-level cache


@dataclass(frozen=True, eq=False, repr=False)
class Series(Model):
    """A Model that knows the masses it came from, and so where it holds."""

    mascons: "Mascons" = field(kw_only=True)
    is_series: ClassVar[bool] = True

    def table_model(self, altitude: float, tolerance: float, progress: bool | None = None) -> Model:
        self.check_table(altitude, tolerance)
        return self

    def check_table(self, altitude: float, tolerance: float) -> None:
        """Refuse a table that starts where the series diverges, and warn where it is cut too short."""
        bound = truncation_error(self.mascons, self.degree, altitude)
        if bound > tolerance:
            warn(
                f"at {altitude / 1e3:g} km the series to degree {self.degree} may be {bound:.2g} of GM/r² "
                f"from its masses, more than the table's tolerance of {tolerance:g}. "
                "Mascons.tabulate picks a degree that is enough"
            )


def expand(mascons: "Mascons", degree: int, progress: bool | None = None) -> Series:
    """The series to `degree`, with the masses' own GM and radius."""
    size = checks.integer("degree", degree, 0, MAX_DEGREE) + 1
    if not mascons.radius:
        raise ChebgravError("masses that are all at the origin have no size; give Mascons a radius")
    n, m = np.tril_indices(size + 1, -1)
    factors = np.zeros((size + 1, size + 1))
    factors[n, m] = column_factors(n, m)
    c, s = np.zeros((2, size, size))
    with progress_bar("Expanding the masses", len(mascons), progress) as advance:
        for start in range(0, len(mascons), _BLOCK):
            points = np.ascontiguousarray(mascons.positions[start : start + _BLOCK].T / mascons.radius)
            weights = mascons.gms[start : start + _BLOCK] / mascons.gm
            add_solid_harmonics(points, weights, sectoral_values(size), factors, c, s)
            advance(len(weights))
    c[0, 0] = 1.0
    widths = 2 * np.arange(size)[:, None] + 1
    return Series(mascons.gm, mascons.radius, c / widths, s / widths, name=mascons.name, mascons=mascons)


def truncation_error(mascons: "Mascons", degree: int, altitude: float) -> float:
    """`series_tail`, summed over the masses and divided by GM/r²."""
    degree = checks.integer("degree", degree, 0, 10**9)
    altitude = checks.number("altitude", altitude, unit="m")
    distance = mascons.radius + altitude
    if distance <= mascons.enclosing_radius:
        raise ChebgravError(
            f"the series does not converge at an altitude of {altitude / 1e3:g} km: it must be above "
            f"{(mascons.enclosing_radius - mascons.radius) / 1e3:g} km, outside the sphere of radius "
            f"{mascons.enclosing_radius / 1e3:g} km that encloses the masses"
        )
    q = np.linalg.norm(mascons.positions, axis=1) / distance
    with np.errstate(under="ignore"):
        return float(np.abs(mascons.gms) @ series_tail(q, degree + 1) / mascons.gm)


def degree_needed(mascons: "Mascons", altitude: float, tolerance: float) -> int:
    """The lowest degree whose bound is within `tolerance`."""
    altitude = checks.number("altitude", altitude, unit="m")
    tolerance = checks.positive("tolerance", tolerance)
    degrees = range(MAX_DEGREE + 1)
    degree = bisect_left(degrees, True, key=lambda n: truncation_error(mascons, n, altitude) <= tolerance)
    if degree > MAX_DEGREE:
        raise ChebgravError(
            f"at an altitude of {altitude / 1e3:g} km the series converges too slowly: at the limit, degree "
            f"{MAX_DEGREE}, it may still be off by {truncation_error(mascons, MAX_DEGREE, altitude):.2g} of "
            "GM/r². Start higher or loosen the tolerance"
        )
    return degree
