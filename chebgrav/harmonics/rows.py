"""What the engines that go degree by degree share: their tables, and the Legendre recursion.

Each takes the stable recursion in degree at fixed order, which is recursion I of Lundberg and Schutz,
"Recursion Formulas of Legendre Functions for Use with Nonsingular Geopotential Models", 1988:

    P(n,m) = A(n,m) ε P(n-1,m) - B(n,m) P(n-2,m),     P(n,n) = A(n,n) P(n-1,n-1).

The tables alone decide whether P, C and S are normalized. Two rows of P live in the handle at a time.
"""

from typing import Any

import numpy as np

from chebgrav.compiled import (
    CONTEXT,
    GRADIENT,
    SCRATCH,
    evaluate,
    floats_at,
    ints_at,
)
from chebgrav.field import Floats
from chebgrav.harmonics.convention import BODY, ORDER, column_factors, distance, new_data, sectoral_values
from chebgrav.jit import inner
from chebgrav.models.model import Model
from chebgrav.models.normalization import normalization_factors

# Unnormalized, P(n,n) = (2n - 1)!! is 1e294 at degree 145 and overflows at 151, while C(n,n) underflows.
MAX_UNNORMALIZED_DEGREE = 145

# The numbers stored for each (n, m). The last three are ratios of normalization factors N, or 1.
A, B, C, S = range(4)
TO_NEXT_ORDER = 4  # N(n,m) / N(n,m+1)
TO_NEXT_BOTH = 5  # N(n,m) / N(n+1,m+1)
TO_LAST_DEGREE = 6  # N(n,m) / N(n-1,m)
ENTRY = 7

GRADIENT_HANDLE = SCRATCH  # slot of the address of the handle that gives the gradient


def prepare(model: Model, central: bool, normalized: bool) -> Floats:
    """The kernel's data, to one degree and one order past the model's."""
    shape = model.degree + 2, model.order + 2
    data = new_data(model, central, shape[0] * shape[1] * ENTRY)
    tables = np.moveaxis(data[BODY:].reshape(*shape, ENTRY), -1, 0)
    kept = np.s_[:, : model.order + 1]
    factors = 1.0 if normalized else normalization_factors(model.degree)[kept]
    tables[C, :-1, :-1], tables[S, :-1, :-1] = factors * model.c[kept], factors * model.s[kept]
    n, m = np.tril_indices(shape[0], -1, shape[1])
    diagonal = np.arange(1, shape[1])
    if not normalized:
        tables[A, n, m], tables[B, n, m] = (2 * n - 1) / (n - m), (n + m - 1) / (n - m)
        tables[A, diagonal, diagonal] = 2 * diagonal - 1
        tables[TO_NEXT_ORDER:] = 1
        return data
    sectorals = sectoral_values(shape[1])
    tables[A, diagonal, diagonal] = sectorals[1:] / sectorals[:-1]
    tables[A, n, m] = column_factors(n, m)
    tables[B, n, m] = tables[A, n, m] / np.where(n > m + 1, tables[A, n - 1, m], np.inf)
    n, m = (index[1:] for index in np.tril_indices(shape[0], 0, shape[1]))
    zonal = np.where(m == 0, 0.5, 1.0)
    tables[TO_NEXT_ORDER, n, m] = np.sqrt(zonal * (n - m) * (n + m + 1))
    tables[TO_NEXT_BOTH, n, m] = np.sqrt(zonal * (n + m + 1) * (n + m + 2) * (2 * n + 1) / (2 * n + 3))
    tables[TO_LAST_DEGREE, n, m] = np.sqrt((n - m) * (2 * n + 1) / ((n + m) * (2 * n - 1)))
    return data


def scratch_size(model: Model) -> int:
    """Room for the gradient's handle and for what `first_rows` lays out."""
    return 1 + 4 * (model.order + 2)


@inner
def row_start(data: Any, n: int) -> int:
    """Where the numbers of (n, 0) begin in `data`. Those of each further order follow ENTRY later."""
    return BODY + ENTRY * n * (int(data[ORDER]) + 2)


@inner
def first_rows(handle: int, x: float, y: float) -> tuple[Any, Any, Any, Any]:
    """Row 0 of P, a row of zeros, and the real and imaginary parts of (x + iy)ᵐ."""
    width = int(floats_at(ints_at(handle)[CONTEXT])[ORDER]) + 2
    first = handle + 8 * (GRADIENT_HANDLE + 1)
    row, spare = floats_at(first), floats_at(first + 8 * width)
    re, im = floats_at(first + 16 * width), floats_at(first + 24 * width)
    real, imaginary = 1.0, 0.0
    for m in range(width):
        row[m], spare[m], re[m], im[m] = 0.0, 0.0, real, imaginary
        real, imaginary = real * x - imaginary * y, real * y + imaginary * x
    row[0] = 1.0
    return row, spare, re, im


@inner
def advance(data: Any, n: int, sine: float, last: Any, older: Any) -> None:
    """Overwrite `older`, which is row n - 2 of P, with row n."""
    width, at = int(data[ORDER]) + 2, row_start(data, n)
    for m in range(n if n < width else width):
        older[m] = data[at + A] * sine * last[m] - data[at + B] * older[m]
        at += ENTRY
    if n < width:
        older[n] = data[at + A] * last[n - 1]


@inner
def begin(handle: int, x: float, y: float, z: float, level: int, address: int) -> tuple[Any, Any, float]:
    """A call's data, outputs and distance from the centre. That is 0 for a bad position.

    The default engine fills in the gradient if it is wanted; a failure there shows as numbers not finite.
    """
    data, out = floats_at(ints_at(handle)[CONTEXT]), floats_at(address)
    if level >= GRADIENT:
        evaluate(ints_at(handle)[GRADIENT_HANDLE], x, y, z, level, out)
    return data, out, distance(data, x, y, z)
