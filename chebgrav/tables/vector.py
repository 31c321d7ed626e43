"""The sum of one cell's series, written out as LLVM vector instructions.

Each lane stands for a pair (j, k). A record keeps the terms of one i in lane order (see terms.py), so

1. whole vectors of coefficients are multiplied by Ti(u) and its derivatives and added up over i;
2. the sums are multiplied by Tj(v) Tk(w) and their derivatives, shuffled into the same lanes;
3. the lanes are added up.

That is done once in float32 for the trailing terms and once in float64 for the leading ones. The polynomials
are always computed in float64. LLVM lowers these vectors to whatever the processor has.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from chebgrav.tables.terms import Terms, term_indices

Value = Any  # an llvmlite value
Lane = tuple[int, int, int]  # a polynomial's variable, derivative and degree

_I8, _I32, _F32, _F64 = ir.IntType(8), ir.IntType(32), ir.FloatType(), ir.DoubleType()
_CACHE_LINE = 64

# The derivatives in (u, v, w) that `series` returns, for first and for second order.
_DERIVATIVES = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
_DERIVATIVES += [(2, 0, 0), (1, 1, 0), (1, 0, 1), (0, 2, 0), (0, 1, 1), (0, 0, 2)]


@cache
def _vector_bytes() -> int:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return 64 if "+avx512f" in features else 32


def _mul_add(builder: Any, a: Value, b: Value, c: Value | None) -> Value:
    """a b + c, fused where the processor can; a b if c is None."""
    if c is None:
        return builder.fmul(a, b)
    scalar = getattr(a.type, "element", a.type)
    lanes = f"v{a.type.count}" if isinstance(a.type, ir.VectorType) else ""
    name = f"llvm.fmuladd.{lanes}{scalar.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.type, [a.type] * 3), name)
    return builder.call(function, [a, b, c])


def _shuffle(builder: Any, picks: Sequence[int], first: Value, second: Value | None = None) -> Value:
    """Lanes of `first` followed by `second`, which is zeros if absent."""
    mask = ir.Constant(ir.VectorType(_I32, len(picks)), list(picks))
    return builder.shuffle_vector(first, ir.Constant(first.type, None) if second is None else second, mask)


def _polynomials(builder: Any, point: Sequence[Value], degree: int, order: int) -> list[list[Value]]:
    """[d][n]: the d-th derivative of Tn at (u, v, w), in the first three of four lanes."""
    kind = ir.VectorType(_F64, 4)

    def constant(value: float) -> Value:
        return ir.Constant(kind, [float(value)] * 4)

    x = constant(0)
    for lane, value in enumerate(point):
        x = builder.insert_element(x, value, _I32(lane))
    twice = builder.fadd(x, x)

    def recur(first: Value, second: Value, sources: Sequence[Value] = ()) -> list[Value]:
        values = [first, second]
        for n in range(1, degree):
            rest = builder.fneg(values[n - 1])
            if sources:
                rest = _mul_add(builder, constant(4), sources[n], rest)
            values.append(_mul_add(builder, twice, values[n], rest))
        return values

    # Tn' = n Un-1, and U obeys the recurrence of T. Tn+1'' = 2x Tn'' + 4 Tn' - Tn-1''.
    slopes = [builder.fmul(constant(n), value) for n, value in enumerate(recur(constant(0), constant(1)))]
    curvatures = [recur(constant(0), constant(0), slopes)] if order == 2 else []
    return [recur(constant(1), x), slopes, *curvatures]


class _Part:
    """The terms of total degree `low` to `high`, which lie in the record as one array of `scalar`."""

    def __init__(
        self, builder: Any, scalar: Any, low: int, high: int, polynomials: list[list[Value]]
    ) -> None:
        self._builder, self._low, self._high = builder, low, high
        self._size = 8 if scalar == _F64 else 4
        self._kind = ir.VectorType(scalar, _vector_bytes() // self._size)
        self._orders = range(len(polynomials))
        narrow = ir.VectorType(scalar, 4)
        self._polynomials = [
            [builder.fptrunc(value, narrow) for value in row[: high + 1]] for row in polynomials
        ]
        self._blocks: dict[tuple[Any, ...], tuple[Value, list[Lane]]] = {}

    def _block(self, series: tuple[tuple[int, int], ...], start: int, span: int) -> tuple[Value, list[Lane]]:
        """A vector that holds `span` degrees of each (variable, derivative), and what is in its lanes.

        It is a transposition by halves: the wider the span, the fewer series share a vector.
        """
        key = series, start, span
        if key not in self._blocks:
            if span == 1:
                rows = [self._polynomials[d][min(start, self._high)] for _, d in (series[0], series[-1])]
                lanes = [(variable, d, start) for _, d in (series[0], series[-1]) for variable in range(4)]
                self._blocks[key] = _shuffle(self._builder, range(8), *rows), lanes
            else:
                half = span // 2
                wider = self._sharing(series[0], half)
                first = self._block(wider, start, half)
                second = self._block(wider, start + half, half) if start + half <= self._high else first
                lanes = [(variable, d, n) for variable, d in series for n in range(start, start + span)]
                have = first[1] + second[1]
                picks = [have.index(lane) if lane in have else 0 for lane in lanes]
                self._blocks[key] = _shuffle(self._builder, picks, first[0], second[0]), lanes
        return self._blocks[key]

    def _sharing(self, member: tuple[int, int], span: int) -> tuple[tuple[int, int], ...]:
        """The series that share a vector with `member` when each has `span` lanes."""
        orders = (2,) if member[1] == 2 else (0, 1)
        family = [(variable, d) for variable in (1, 2) for d in orders]
        count = max(self._kind.count // span, 1)
        start = family.index(member) // count * count
        return tuple(family[start : start + count])

    def _in_lanes(self, variable: int, d: int, degrees: list[int]) -> Value:
        """That derivative of the polynomials of these degrees, one to a lane."""
        span = 1 << self._high.bit_length()
        vector, lanes = self._block(self._sharing((variable, d), span), 0, span)
        return _shuffle(self._builder, [lanes.index((variable, d, n)) for n in degrees], vector)

    def _load(self, record: Value, size: int, offset: int, wanted: list[bool]) -> Value:
        """The vector at a byte offset, with zeros in the other lanes. It reads nothing outside the record."""
        width = self._kind.count
        inside = min(max(offset, 0), size - width * self._size)
        shift = (offset - inside) // self._size
        address = self._builder.gep(record, [_I32(inside)])
        vector = self._builder.load(self._builder.bitcast(address, self._kind.as_pointer()), align=4)
        picks = [lane + shift if keep else width + lane for lane, keep in enumerate(wanted)]
        return _shuffle(self._builder, picks, vector)

    def _over_radius(self, rows: list[tuple[int, Value]], d: int) -> Value | None:
        """The sum over i of each row of coefficients times the d-th derivative of Ti(u)."""
        total = None
        for i, row in rows:
            if i == d < 2:  # T0 = T1' = 1
                total = row
            elif i >= d:
                factor = _shuffle(self._builder, [0] * self._kind.count, self._polynomials[d][i])
                total = _mul_add(self._builder, factor, row, total)
        return total

    def sums(self, record: Value, size: int, offset: int, derivatives: list[Lane]) -> list[Value]:
        """For each derivative, a vector whose lanes add up to this part of it."""
        builder, width = self._builder, self._kind.count
        place = {tuple(term): at for at, term in enumerate(term_indices(self._low, self._high).tolist())}
        pairs = [(p - k, k) for p in range(self._high + 1) for k in range(p + 1)]
        totals: dict[Lane, Value] = {}
        for start in reversed(range(0, len(pairs), width)):  # the longest sums over i come last
            group = (pairs[start : start + width] + [(0, self._high + 1)] * width)[:width]
            rows = []
            for i in range(self._high + 1):
                wanted = [(i, *pair) in place for pair in group]
                if any(wanted):
                    lane = wanted.index(True)
                    at = offset + (place[(i, *group[lane])] - lane) * self._size
                    rows.append((i, self._load(record, size, at, wanted)))
            radial = [self._over_radius(rows, d) for d in self._orders]
            south = [self._in_lanes(1, d, [j for j, _ in group]) for d in self._orders]
            east = [self._in_lanes(2, d, [min(k, self._high) for _, k in group]) for d in self._orders]
            for du, dv, dw in derivatives:
                if radial[du] is not None:
                    angular = builder.fmul(south[dv], east[dw])
                    totals[du, dv, dw] = _mul_add(builder, radial[du], angular, totals.get((du, dv, dw)))
        return [totals.get(derivative, ir.Constant(self._kind, None)) for derivative in derivatives]


def _fold(builder: Any, first: Value, second: Value) -> Value:
    """The sums of neighbouring lanes of two vectors, in one."""
    width = first.type.count
    evens, odds = (_shuffle(builder, range(odd, 2 * width, 2), first, second) for odd in (0, 1))
    return builder.fadd(evens, odds)


def _lane_totals(builder: Any, vectors: list[Value]) -> Value:
    """A vector of four lanes: the sum of all lanes of each of up to four vectors."""
    a, b, c, d = (vectors * 4)[:4]
    total = _fold(builder, _fold(builder, a, b), _fold(builder, c, d))
    while (width := total.type.count) > 4:
        total = builder.fadd(*(_shuffle(builder, range(odd, width, 2), total) for odd in (0, 1)))
    return builder.fpext(total, ir.VectorType(_F64, 4))


def _emit_series(
    builder: Any, terms: Terms, order: int, address: Value, point: Sequence[Value]
) -> list[Value]:
    derivatives = _DERIVATIVES[: 4 if order == 1 else 10]
    record = builder.inttoptr(address, _I8.as_pointer())
    polynomials = _polynomials(builder, point, terms.degree, order)
    parts = [(_F64, 0, terms.leading, 0)]
    if terms.leading < terms.degree:
        parts.insert(0, (_F32, terms.leading + 1, terms.degree, 8 * len(term_indices(0, terms.leading))))
    sums = [
        _Part(builder, scalar, low, high, polynomials).sums(record, terms.record_bytes, offset, derivatives)
        for scalar, low, high, offset in parts
    ]
    results = []
    for start in range(0, len(derivatives), 4):
        total, *others = (_lane_totals(builder, part[start : start + 4]) for part in sums)
        for other in others:
            total = builder.fadd(total, other)
        results += [builder.extract_element(total, _I32(lane)) for lane in range(4)]
    return results[: len(derivatives)]


@intrinsic(prefer_literal=True)
def series(typing: Any, degree: Any, leading: Any, order: Any, address: Any, u: Any, v: Any, w: Any) -> Any:
    """The series in the record at `address` and its derivatives in u, v, w; for order 2 also uu, uv, uw, vv,
    vw, ww. The first three arguments are constants."""
    if not all(isinstance(constant, types.IntegerLiteral) for constant in (degree, leading, order)):
        return None
    terms = Terms(degree.literal_value, leading.literal_value)
    result = types.UniTuple(types.float64, 4 if order.literal_value == 1 else 10)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _emit_series(builder, terms, order.literal_value, args[3], args[4:])
        return context.make_tuple(builder, result, values)

    return result(degree, leading, order, types.int64, types.float64, types.float64, types.float64), emit


@intrinsic(prefer_literal=True)
def prefetch(typing: Any, address: Any, nbytes: Any) -> Any:
    """Start bringing `nbytes` (a constant) into the processor's cache. Any address is safe."""
    if not isinstance(nbytes, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.inttoptr(args[0], _I8.as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [start.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, nbytes.literal_value + nbytes.literal_value % _CACHE_LINE, _CACHE_LINE):
            builder.call(function, [builder.gep(start, [_I32(offset)]), _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.none(types.int64, nbytes), emit


@intrinsic
def mul_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c. Unlike fastmath, it rounds alike in scalar and in vectorised code."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _mul_add(builder, *args)

    return types.float64(types.float64, types.float64, types.float64), emit
