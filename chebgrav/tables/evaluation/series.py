"""The sum of one cell's series, written out as vector instructions.

A record keeps the terms of one i and one p = j + k together, in the order of k (see terms.py). A vector has
32 bytes in two halves, and a few such neighbours are loaded into both. Then

1. they are multiplied by Ti(u) in one half and Ti'(u) in the other, and added up over i;
2. that is multiplied by Tj(v), read from a list in falling order of j, and added up over p. Lanes past k = p
   hold other terms, and meet the zeros at the end of that list;
3. that is multiplied by Tk(w), and the lanes of each half are added up.

So no coefficient is moved between lanes. It is done in float32 for the trailing terms and in float64 for the
leading ones. The polynomials come first, in float64, and wait in a small buffer.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product, zip_longest
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.polynomial import chebyshev, polynomial

from chebgrav.simd import F32, F64, I32, Vector, are_constants, call
from chebgrav.tables.terms import MAX_DEGREE, Terms, term_indices

Derivative = tuple[int, int, int]  # how many times by u, by v and by w

_U, _V, _W = range(3)
_CACHE_LINE = 64
_AT_ONCE = 4  # degrees of the polynomials in one vector

# The buffer has a list for each variable and derivative, in float64 and then again in float32.
_DEGREES = MAX_DEGREE + 1
_LIST = _DEGREES + _AT_ONCE
BUFFER_WORDS = 9 * _LIST * 3 // 2 + 4

# What `series` returns: four for first order, all ten for second.
_DERIVATIVES = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
_DERIVATIVES += [(2, 0, 0), (1, 1, 0), (1, 0, 1), (0, 2, 0), (0, 1, 1), (0, 0, 2)]


def _pointer(builder: Any, address: Any, scalar: Any, index: int) -> Any:
    return builder.gep(builder.inttoptr(address, scalar.as_pointer()), [I32(index)])


def _in_buffer(builder: Any, buffer: Any, scalar: Any, variable: int, d: int, n: int) -> Any:
    """A pointer to the d-th derivative of Tn. For v, the next is of degree n - 1, and else of n + 1."""
    place = _LIST * (3 * d + variable) + (_DEGREES - 1 - n if variable == _V else n)
    return _pointer(builder, buffer, scalar, place + 18 * _LIST * (scalar == F32))


@cache
def _powers(n: int, d: int) -> list[float]:
    """The coefficients of the d-th derivative of Tn in powers of x², after any one factor x."""
    powers = polynomial.polyder(chebyshev.cheb2poly(np.eye(n + 1)[n]), d)
    return list(powers[(n - d) % 2 :: 2]) if n >= d else []


def _horner(x: Vector, d: int, degrees: range) -> Vector:
    """The d-th derivative of Tn(x), with one of the degrees in each lane."""
    *lower, value = map(x.constant, zip_longest(*(_powers(n, d) for n in degrees), fillvalue=0))
    for term in reversed(lower):
        value = value.mul_add(x * x, term)
    odd = [lane + len(x) * ((n - d) % 2) for lane, n in enumerate(degrees)]
    return value * x.constant([1] * len(x)).pick(odd, x)


def _chebyshev(x: Vector, degree: int, order: int) -> list[dict[int, Vector]]:
    """[d][n]: the d-th derivatives of Tn(x) to Tn+3(x), for n = 0, 4, ...

    Horner's rule would lose digits at higher degrees, so those follow from Tn+4 = 2 T4 Tn - Tn-4.
    """
    blocks = [{n: _horner(x, d, range(n, n + 4)) for n in (0, 4) if n <= degree} for d in range(order + 1)]
    for n, d in product(range(8, degree + 1, 4), range(order + 1)):
        blocks[d][n] = -blocks[d][n - 8]
        for e in range(d + 1):
            factor = blocks[e][4].pick([0] * 4) * x.constant([2 * math.comb(d, e)] * 4)
            blocks[d][n] = factor.mul_add(blocks[d - e][n - 4], blocks[d][n])
    return blocks


def _emit_polynomials(builder: Any, terms: Terms, order: int, buffer: Any, point: Sequence[Any]) -> None:
    for variable, number in enumerate(point):
        x = Vector.of(builder, [number] * _AT_ONCE)
        for d, blocks in enumerate(_chebyshev(x, terms.degree, order)):
            if variable == _V:
                falling = range(_AT_ONCE - 1, -1, -1)
                blocks = {n + _AT_ONCE - 1: block.pick(falling) for n, block in reversed(blocks.items())}
                blocks[-1] = x.constant([0] * _AT_ONCE)
            for n, block in blocks.items():
                if n - (_AT_ONCE - 1) * (variable == _V) <= terms.leading:
                    block.store(_in_buffer(builder, buffer, F64, variable, d, n))
            narrow = [(n, block.converted(F32)) for n, block in blocks.items()]
            for at in range(0, len(narrow), 2):  # in pairs: the stores take longer than the arithmetic
                (n, first), *second = narrow[at : at + 2]
                both = first.pick(range(2 * _AT_ONCE), second[0][1]) if second else first
                both.store(_in_buffer(builder, buffer, F32, variable, d, n))


class _Part:
    """The terms of total degree `low` to `high`, which lie at an address as one array of `scalar`."""

    def __init__(self, builder: Any, buffer: Any, address: Any, scalar: Any, low: int, high: int) -> None:
        self._builder, self._buffer, self._address, self._scalar = builder, buffer, address, scalar
        self._low, self._high = low, high
        self._half = 2 if scalar == F64 else 4
        self._places = {tuple(term): at for at, term in enumerate(term_indices(low, high).tolist())}

    def _polynomials(self, variable: int, d: int, n: int) -> Vector:
        """Half a vector of them, from degree n on."""
        pointer = _in_buffer(self._builder, self._buffer, self._scalar, variable, d, n)
        return Vector.load(self._builder, pointer, self._half)

    def _twice(self, half: Vector) -> Vector:
        return half.pick(2 * [*range(self._half)])

    def _coefficients(self, i: int, p: int, k: int) -> Vector:
        """Those from k on, repeated to fill a vector. None is read past the end of the part."""
        width = min(self._half, 1 << (p - k).bit_length())
        pointer = _pointer(self._builder, self._address, self._scalar, self._places[i, p - k, k])
        return Vector.load(self._builder, pointer, width).pick(lane % width for lane in range(2 * self._half))

    def _radial(self, i: int, orders: tuple[int, int]) -> Vector:
        """One derivative of Ti(u) in all the lanes of each half."""
        half, lane = self._half, i % self._half
        first, second = (self._polynomials(_U, d, i - lane) for d in orders)
        return first.pick(range(2 * half), second).pick([lane] * half + [lane + half] * half)

    def _over_radius(self, p: int, k: int, radial: Sequence[Vector], lowest: int) -> Vector:
        """The sum over i, from `lowest` on, of the coefficients from k on times `radial`."""
        total = None
        for i in range(max(self._low - p, lowest), self._high - p + 1):
            row = self._coefficients(i, p, k)
            if i:
                total = row.mul_add(radial[i], total)
            else:  # T0 is 1, and its derivative is 0
                total = row.pick([*range(self._half), *[len(row)] * self._half], row.constant([0] * len(row)))
        assert total is not None
        return total

    def _sums(self, orders: tuple[int, int], angular: Sequence[tuple[int, int]]) -> list[Vector]:
        """For each derivative by v and w, a vector whose halves add up to those `orders` of it by u."""
        radial, top = [self._radial(i, orders) for i in range(self._high + 1)], self._high - orders[0]
        totals: dict[tuple[int, int], Vector] = {}
        for k in reversed(range(0, top + 1, self._half)):
            over_p: dict[int, Vector] = {}
            for p in range(top, k - 1, -1):
                over_i = self._over_radius(p, k, radial, orders[0])
                for dv in sorted({dv for dv, _ in angular}):
                    over_p[dv] = over_i.mul_add(self._twice(self._polynomials(_V, dv, p - k)), over_p.get(dv))
            for dv, dw in angular:
                east = self._twice(self._polynomials(_W, dw, k))
                totals[dv, dw] = over_p[dv].mul_add(east, totals.get((dv, dw)))
        zeros = radial[0].constant([0] * 2 * self._half)
        return [totals.get(derivative, zeros) for derivative in angular]

    def totals(self, order: int) -> list[Vector]:
        """This part of the `_DERIVATIVES`, four to a vector of float64."""
        angular = [(dv, dw) for du, dv, dw in _DERIVATIVES[: 4 if order == 1 else None] if not du]
        halves: dict[Derivative, Vector] = {}
        for orders, wanted in [((0, 1), angular), ((2, 2), [(0, 0)])][:order]:
            for (dv, dw), vector in zip(wanted, self._sums(orders, wanted), strict=True):
                for side, du in enumerate(orders):
                    halves[du, dv, dw] = vector.pick(range(side * self._half, (side + 1) * self._half))
        listed = [halves[derivative] for derivative in (2 * _DERIVATIVES)[: 4 if order == 1 else 12]]
        return [self._lane_totals(*listed[at : at + 4]) for at in range(0, len(listed), 4)]

    def _lane_totals(self, a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
        """The sums of the lanes of four halves, in the order a, c, b, d, which the fewest shuffles give."""
        half = self._half
        first, second = a.pick(range(2 * half), b), c.pick(range(2 * half), d)
        evens = [
            lane + 2 * half * of + half * side
            for side in (0, 1)
            for of in (0, 1)
            for lane in range(0, half, 2)
        ]
        total = first.pick(evens, second) + first.pick([lane + 1 for lane in evens], second)
        if half == 4:
            total = total.pick(range(0, 8, 2)) + total.pick(range(1, 8, 2))
        return total.converted(F64)


def _emit_series(builder: Any, terms: Terms, order: int, buffer: Any, record: Any) -> list[Any]:
    totals = _Part(builder, buffer, record, F64, 0, terms.leading).totals(order)
    if terms.leading < terms.degree:
        builder.fence(
            "seq_cst", "singlethread"
        )  # no instruction; interleaved, the parts would spill registers
        address = builder.add(record, record.type(terms.dtype["leading"].itemsize))
        trailing = _Part(builder, buffer, address, F32, terms.leading + 1, terms.degree).totals(order)
        totals = [first + second for first, second in zip(totals, trailing, strict=True)]
    return [total[lane] for total in totals for lane in (0, 2, 1, 3)]


@intrinsic(prefer_literal=True)
def polynomials(typing: Any, degree: Any, leading: Any, order: Any, buffer: Any, point: Any) -> Any:
    """Fill the BUFFER_WORDS at the aligned address `buffer` for the point (u, v, w).

    The first three arguments, here and in `series`, are constants: the Terms, and 1 or 2 derivatives.
    """
    if not are_constants(degree, leading, order):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = Terms(degree.literal_value, leading.literal_value)
        numbers = cgutils.unpack_tuple(builder, args[4])
        _emit_polynomials(builder, terms, order.literal_value, args[3], numbers)
        return context.get_dummy_value()

    return types.none(degree, leading, order, types.int64, types.UniTuple(types.float64, 3)), emit


@intrinsic(prefer_literal=True)
def series(typing: Any, degree: Any, leading: Any, order: Any, buffer: Any, record: Any) -> Any:
    """The series in a record, and its derivatives in u, v, w; for order 2 also uu, uv, uw, vv, vw, ww."""
    if not are_constants(degree, leading, order):
        return None
    result = types.UniTuple(types.float64, 4 if order.literal_value == 1 else 10)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = Terms(degree.literal_value, leading.literal_value)
        sums = _emit_series(builder, terms, order.literal_value, args[3], args[4])
        return context.make_tuple(builder, result, sums[: len(result)])

    return result(degree, leading, order, types.int64, types.int64), emit


@intrinsic(prefer_literal=True)
def prefetch(typing: Any, address: Any, nbytes: Any) -> Any:
    """Start bringing `nbytes` (a constant) into the processor's cache. Any address is safe."""
    if not are_constants(nbytes):
        return None
    # Into the second level, which can wait for more lines at once: on Zen 4, scattered 1.6 kB records came
    # from memory in 90 ns each, against 190 ns into the first level.
    read, second_level, data = I32(0), I32(2), I32(1)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for offset in range(0, nbytes.literal_value + nbytes.literal_value % _CACHE_LINE, _CACHE_LINE):
            line = _pointer(builder, args[0], ir.IntType(8), offset)
            call(builder, "llvm.prefetch.p0", ir.VoidType(), line, read, second_level, data)
        return context.get_dummy_value()

    return types.none(types.int64, nbytes), emit
