"""Elementary functions without branches or library calls, so that a compiled loop over them vectorises."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from chebgrav.compiled import _pointer_to
from chebgrav.jit import inner
from chebgrav.simd import F64, call

_TAN_PI_8 = math.sqrt(2) - 1
# (atan(t)/t - 1)/t² in powers of t², a Chebyshev fit for |t| ≤ tan(π/8); atan is within 7e-17.
_ATAN = (
    *(-0.3333333333333325, 0.19999999999898324, -0.1428571426608229, 0.11111109635603796),
    *(-0.09090852527088293, 0.07691054614825589, -0.0664960795339919, 0.0573629695934982),
    *(-0.04483218628987248, 0.022748939747679543),
)
_ROUNDER = 1.5 * 2.0**52  # added to a smaller number, it leaves the nearest whole one in the lowest bits
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first has 21 trailing zero bits
_ATANH = tuple(2 / k for k in range(23, 0, -2))  # 2 atanh(s) / s in powers of s², enough for |s| ≤ 0.21
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@intrinsic
def mul_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c. Unlike fastmath, it rounds alike in scalar and in vectorised code."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call(builder, "llvm.fmuladd.f64", F64, *args)

    return types.float64(types.float64, types.float64, types.float64), emit


singles_at, short_ints_at = _pointer_to(types.float32), _pointer_to(types.int32)  # like compiled.floats_at


@intrinsic
def shifted(typing: Any, pointer: Any, count: Any) -> Any:
    """A pointer, moved on by so many elements. The compiler still knows what it points into."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]], inbounds=True)

    return pointer(pointer, types.int64), emit


@inner
def log_ratio(total: float, part: float) -> float:
    """ln((total + part) / (total − part)), for 0 ≤ part ≤ total, to the last digit or two; and at most 39."""
    above = total + part + 1e-290
    below = max(total - part, 1e-17 * above)
    # The bits of a float are nearly its logarithm, so these give the power of two that is nearest the ratio.
    bits = np.float64(below).view(np.int64)
    doublings = (np.float64(above).view(np.int64) - bits + (1 << 51)) & (0x7FF << 52)
    below = np.int64(bits + doublings).view(np.float64)
    s = (above - below if doublings else 2 * part) / (above + below)
    square, series = s * s, 0.0
    for k in range(0, len(_ATANH), 2):
        pair = mul_add(_ATANH[k], square, _ATANH[k + 1])
        series = mul_add(series, square * square, pair) if k else pair
    count = (
        np.int64((np.uint64(doublings) >> np.uint64(52)) | np.uint64(0x433 << 52)).view(np.float64) - 2.0**52
    )
    return mul_add(count, math.log(2), s * series)


@inner
def atan2(y: float, x: float) -> float:
    """Finite for finite arguments."""
    steep = abs(y) > abs(x)
    small, large = (abs(x), abs(y)) if steep else (abs(y), abs(x))
    diagonal = small > _TAN_PI_8 * large
    t = (small - large if diagonal else small) / ((small + large if diagonal else large) + 1e-300)
    s = t * t
    s2 = s * s
    s4 = s2 * s2
    low = mul_add(mul_add(_ATAN[3], s, _ATAN[2]), s2, mul_add(_ATAN[1], s, _ATAN[0]))
    high = mul_add(mul_add(_ATAN[7], s, _ATAN[6]), s2, mul_add(_ATAN[5], s, _ATAN[4]))
    tail = mul_add(mul_add(mul_add(_ATAN[9], s, _ATAN[8]), s4, high), s4, low)
    angle = mul_add(t * s, tail, t + (math.pi / 4 if diagonal else 0.0))
    angle = math.pi / 2 - angle if steep else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)


@inner
def exp(x: float) -> float:
    """To the last digit or two. `x` is held within ±700."""
    x = min(max(x, -700.0), 700.0)
    rounded = mul_add(x, 1 / math.log(2), _ROUNDER)
    doublings = rounded - _ROUNDER
    rest = mul_add(-doublings, _LN2_LOW, mul_add(-doublings, _LN2_HIGH, x))
    square, total = rest * rest, 0.0
    for k in range(0, len(_EXP), 2):  # in pairs, which halves the chain of dependent steps
        pair = mul_add(_EXP[k], rest, _EXP[k + 1])
        total = mul_add(total, square, pair) if k else pair
    return float(total * np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64))
