"""The sum of one cell's series, written out as LLVM vector instructions.

Each lane stands for a pair (j, k). A record keeps the terms of one i in lane order (see terms.py), so

1. whole vectors of coefficients are multiplied by Ti(u) and its derivatives and added up over i;
2. the sums are multiplied by Tj(v) Tk(w) and their derivatives, shuffled into the same lanes;
3. the lanes are added up.

That is done once in float32 for the trailing terms and once in float64 for the leading ones. The polynomials
come first, in float64, and wait in a small buffer: a batch fills it some points ahead, which hides their long
chain of dependent steps. LLVM lowers these vectors to whatever the processor has.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from chebgrav.tables.terms import MAX_DEGREE, Terms, term_indices

Value = Any  # an llvmlite value
Series = tuple[int, int]  # the polynomials of one variable (u, v, w = 0, 1, 2) and one derivative
Lane = tuple[int, int, int]  # that, and a degree

_I1, _I8, _I32, _F32, _F64 = ir.IntType(1), ir.IntType(8), ir.IntType(32), ir.FloatType(), ir.DoubleType()
_CACHE_LINE = 64

# The buffer holds a row of eight numbers for each degree: Tn at (u, v, w, unused), then Tn' at the same. A
# second plane of rows holds Tn''. Both planes are there in float64 and then again in float32.
_ROW = 8
_PLANE = _ROW * (MAX_DEGREE + 1)
BUFFER_WORDS = 3 * _PLANE

# The derivatives in (u, v, w) that `series` returns: four for first order, all ten for second.
_DERIVATIVES = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
_DERIVATIVES += [(2, 0, 0), (1, 1, 0), (1, 0, 1), (0, 2, 0), (0, 1, 1), (0, 0, 2)]


@cache
def _vector_bytes() -> int:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return 64 if "+avx512f" in features else 32


def _call(builder: Any, name: str, result: Any, arguments: Sequence[Value]) -> Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _suffix(kind: Any) -> str:
    """A type as the names of LLVM's intrinsics spell it."""
    if isinstance(kind, ir.VectorType):
        return f"v{kind.count}{kind.element.intrinsic_name}"
    return str(kind.intrinsic_name)


def _mul_add(builder: Any, a: Value, b: Value, c: Value | None) -> Value:
    """a b + c, fused where the processor can; a b if c is None."""
    if c is None:
        return builder.fmul(a, b)
    return _call(builder, f"llvm.fmuladd.{_suffix(a.type)}", a.type, [a, b, c])


def _shuffle(builder: Any, picks: Sequence[int], first: Value, second: Value | None = None) -> Value:
    """Some of the lanes of `first` and `second`, which are numbered as one."""
    mask = ir.Constant(ir.VectorType(_I32, len(picks)), list(picks))
    return builder.shuffle_vector(first, first if second is None else second, mask)


def _pointer(builder: Any, address: Value, offset: int, kind: Any) -> Value:
    byte = builder.gep(builder.inttoptr(address, _I8.as_pointer()), [_I32(offset)])
    return builder.bitcast(byte, kind.as_pointer())


def _in_buffer(builder: Any, buffer: Value, kind: Any, lane: Lane) -> Value:
    """A pointer to a number, or to the vector of that `kind` which starts with it."""
    variable, d, n = lane
    at = _PLANE * (d // 2) + _ROW * n + 4 * (d % 2) + variable
    single = (kind.element if isinstance(kind, ir.VectorType) else kind) == _F32
    return _pointer(builder, buffer, 16 * _PLANE + 4 * at if single else 8 * at, kind)


def _emit_polynomials(builder: Any, terms: Terms, order: int, buffer: Value, point: Sequence[Value]) -> None:
    def constant(*halves: float) -> Value:
        lanes = [float(half) for half in halves for _ in range(4)]
        return ir.Constant(ir.VectorType(_F64, len(lanes)), lanes)

    def store(row: Value, d: int, n: int) -> None:
        narrow = builder.fptrunc(row, ir.VectorType(_F32, row.type.count))
        for value in (row, narrow) if n <= terms.leading else (narrow,):
            builder.store(value, _in_buffer(builder, buffer, value.type, (0, d, n)), align=16)

    x = constant(0)
    for lane, value in enumerate(point):
        x = builder.insert_element(x, value, _I32(lane))
    twice = builder.fadd(x, x)
    both = _shuffle(builder, range(_ROW), twice)
    # Tn' = n Un-1, and U obeys the recurrence of T, so one vector carries both.
    rows = [constant(1, 0), _shuffle(builder, range(_ROW), x, constant(1))]
    for n in range(1, terms.degree):
        rows.append(_mul_add(builder, both, rows[n], builder.fneg(rows[n - 1])))
    for n, row in enumerate(rows):
        store(builder.fmul(row, constant(1, n)), 0, n)
    if order == 2:  # Tn+1'' = 2x Tn'' + 4 Tn' - Tn-1''
        curvatures = [constant(0), constant(0)]
        for n in range(1, terms.degree):
            second_kind = _shuffle(builder, range(4, _ROW), rows[n])
            rest = _mul_add(builder, constant(4 * n), second_kind, builder.fneg(curvatures[n - 1]))
            curvatures.append(_mul_add(builder, twice, curvatures[n], rest))
        for n, row in enumerate(curvatures):
            store(row, 2, n)


class _Part:
    """The terms of total degree `low` to `high`, which lie in the record as one array of `scalar`."""

    def __init__(self, builder: Any, buffer: Value, scalar: Any, low: int, high: int) -> None:
        self._builder, self._buffer, self._low, self._high = builder, buffer, low, high
        self._size = 8 if scalar == _F64 else 4
        self._width = _vector_bytes() // self._size
        self._kind = ir.VectorType(scalar, self._width)
        self._blocks: dict[tuple[Any, ...], tuple[Value, list[Lane]]] = {}

    def _block(self, member: Series, start: int, span: int) -> tuple[Value, list[Lane]]:
        """A vector with `span` degrees of one series and of as many others as fit, and what its lanes hold.

        This transposes the buffer's rows by halves: the wider the span, the fewer series share a vector.
        """
        orders = (2, 3) if member[1] == 2 else (0, 1)
        degrees = range(start, start + span)
        if span * _ROW <= max(self._width, _ROW):
            lanes = [(variable, d, n) for n in degrees for d in orders for variable in range(4)]
            kind = ir.VectorType(self._kind.element, len(lanes))
            return self._builder.load(
                _in_buffer(self._builder, self._buffer, kind, lanes[0]), align=16
            ), lanes
        family = [(variable, d) for d in orders for variable in (1, 2)]
        sharing = max(self._width // span, 1)
        series = family[family.index(member) // sharing * sharing :][:sharing]
        key = series[0], start, span
        if key not in self._blocks:
            middle = start + span // 2
            lanes = [(variable, d, n) for variable, d in series for n in degrees]
            first = self._block(member, start, span // 2)
            second = self._block(member, middle, span // 2) if middle <= self._high else first
            if second is first and len(first[1]) == len(lanes):
                return first
            held = first[1] + second[1]
            picks = [held.index(lane) if lane in held else 0 for lane in lanes]
            self._blocks[key] = _shuffle(self._builder, picks, first[0], second[0]), lanes
        return self._blocks[key]

    def _in_lanes(self, member: Series, degrees: list[int]) -> Value:
        """The polynomials of these degrees, one to a lane."""
        vector, lanes = self._block(member, 0, 1 << self._high.bit_length())
        return _shuffle(self._builder, [lanes.index((*member, n)) for n in degrees], vector)

    def _load(self, record: Value, offset: int, wanted: list[bool]) -> Value:
        """The vector at a byte offset. The lanes that are not wanted are zero, and are not read."""
        pointer = _pointer(self._builder, record, offset, self._kind)
        mask, zeros = ir.Constant(ir.VectorType(_I1, self._width), wanted), ir.Constant(self._kind, None)
        name = f"llvm.masked.load.{_suffix(self._kind)}.p0"
        return _call(self._builder, name, self._kind, [pointer, _I32(4), mask, zeros])

    def _over_radius(self, rows: list[tuple[int, Value]], d: int) -> Value | None:
        """The sum over i of each row of coefficients times the d-th derivative of Ti(u)."""
        builder, total = self._builder, None
        for i, row in rows:
            if i == d < 2:  # T0 = T1' = 1
                total = row
            elif i >= d:
                factor = builder.load(_in_buffer(builder, self._buffer, self._kind.element, (0, d, i)))
                factors = builder.insert_element(ir.Constant(self._kind, None), factor, _I32(0))
                total = _mul_add(builder, _shuffle(builder, [0] * self._width, factors), row, total)
        return total

    def sums(self, record: Value, offset: int, derivatives: list[Lane]) -> list[Value]:
        """For each derivative, a vector whose lanes add up to this part of it."""
        builder, width, orders = self._builder, self._width, range(max(map(max, derivatives)) + 1)
        place = {tuple(term): at for at, term in enumerate(term_indices(self._low, self._high).tolist())}
        pairs = [(p - k, k) for p in range(self._high + 1) for k in range(p + 1)]
        totals: dict[Lane, Value] = {}
        for start in reversed(range(0, len(pairs), width)):  # the longest sums over i come last
            group = (pairs[start : start + width] + [(self._high, self._high)] * width)[:width]
            rows = []
            for i in range(self._high + 1):
                wanted = [(i, *pair) in place for pair in group]
                if any(wanted):
                    lane = wanted.index(True)
                    at = offset + (place[(i, *group[lane])] - lane) * self._size
                    rows.append((i, self._load(record, at, wanted)))
            radial = [self._over_radius(rows, d) for d in orders]
            south = [self._in_lanes((1, d), [j for j, _ in group]) for d in orders]
            east = [self._in_lanes((2, d), [k for _, k in group]) for d in orders]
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
    """A vector of four float64: the sum of all lanes of each of up to four vectors."""
    a, b, c, d = (vectors * 4)[:4]
    total = _fold(builder, _fold(builder, a, b), _fold(builder, c, d))
    while (width := total.type.count) > 4:
        total = builder.fadd(*(_shuffle(builder, range(odd, width, 2), total) for odd in (0, 1)))
    return builder.fpext(total, ir.VectorType(_F64, 4))


def _emit_series(builder: Any, terms: Terms, count: int, record: Value, buffer: Value) -> list[Value]:
    parts = [(_F64, 0, terms.leading, 0)]
    if terms.leading < terms.degree:
        parts.insert(0, (_F32, terms.leading + 1, terms.degree, 8 * len(term_indices(0, terms.leading))))
    sums = [
        _Part(builder, buffer, scalar, low, high).sums(record, offset, _DERIVATIVES[:count])
        for scalar, low, high, offset in parts
    ]
    results = []
    for start in range(0, count, 4):
        total, *others = (_lane_totals(builder, part[start : start + 4]) for part in sums)
        for other in others:
            total = builder.fadd(total, other)
        results += [builder.extract_element(total, _I32(lane)) for lane in range(4)]
    return results[:count]


def _are_constants(*kinds: Any) -> bool:
    return all(isinstance(kind, types.IntegerLiteral) for kind in kinds)


@intrinsic(prefer_literal=True)
def polynomials(typing: Any, degree: Any, leading: Any, order: Any, buffer: Any, point: Any) -> Any:
    """Fill the BUFFER_WORDS at the aligned address `buffer` for the point (u, v, w).

    The first three arguments, here and in `series`, are constants: the Terms, and 1 or 2 derivatives.
    """
    if not _are_constants(degree, leading, order):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = Terms(degree.literal_value, leading.literal_value)
        _emit_polynomials(
            builder, terms, order.literal_value, args[3], cgutils.unpack_tuple(builder, args[4])
        )
        return context.get_dummy_value()

    return types.none(degree, leading, order, types.int64, types.UniTuple(types.float64, 3)), emit


@intrinsic(prefer_literal=True)
def series(typing: Any, degree: Any, leading: Any, order: Any, buffer: Any, record: Any) -> Any:
    """The series in a record, and its derivatives in u, v, w; for order 2 also uu, uv, uw, vv, vw, ww."""
    if not _are_constants(degree, leading, order):
        return None
    result = types.UniTuple(types.float64, 4 if order.literal_value == 1 else 10)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = Terms(degree.literal_value, leading.literal_value)
        return context.make_tuple(
            builder, result, _emit_series(builder, terms, len(result), args[4], args[3])
        )

    return result(degree, leading, order, types.int64, types.int64), emit


@intrinsic(prefer_literal=True)
def prefetch(typing: Any, address: Any, nbytes: Any) -> Any:
    """Start bringing `nbytes` (a constant) into the processor's cache. Any address is safe."""
    if not _are_constants(nbytes):
        return None
    # Into the second level, which can wait for more lines at once: on Zen 4, scattered 1.6 kB records came
    # from memory in 90 ns each, against 190 ns into the first level.
    read, second_level, data = _I32(0), _I32(2), _I32(1)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for offset in range(0, nbytes.literal_value + nbytes.literal_value % _CACHE_LINE, _CACHE_LINE):
            line = _pointer(builder, args[0], offset, _I8)
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), [line, read, second_level, data])
        return context.get_dummy_value()

    return types.none(types.int64, nbytes), emit
