"""The memory that Python and the compiled loops share during a run.

The integrated vector y holds `columns` positions, three numbers each, and then as many velocities. Column 0
is the orbit; the others are its derivatives by the initial state, the force parameters and the field's
parameters.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# Slots of the central field's handle that name the integration point, for a field that remembers its answers.
POINT_KEY = 3  # the same for the same point of every run over the same steps, or NO_KEY
POINT_TIME = 4  # the bits of the float64 time
NO_KEY = -1
SURFACE_ONLY = -2  # in place of a key: find `impact` and nothing else

# The time_series's polynomials, and the channels of one attitude in it.
TERMS = 8
SPIN, POLAR_MOTION, ATTITUDE_CHANNELS = 9, 10, 12

# Rows of `parts`, three numbers each. The first eleven are the derivatives by forces.PARAMETERS.
BY_CD, BY_CR, BY_EMPIRICAL = 0, 1, 2
GRAVITY, DRAG, RADIATION, TIDES, RELATIVITY, EMPIRICAL, SHADOW_SKEW, THIRD_BODIES = range(11, 19)

NOWHERE = -1  # `impact` and `culprit` are this, 0 for the central body, or a third body's place from 1

SETTING = np.dtype(
    [
        ("function", "i8"),  # address of the compiled acceleration
        ("columns", "i8"),
        # The time_series: its coefficients are [segment, power, channel], and `now` receives the channels.
        ("time_series", "i8"),
        ("segments", "i8"),
        ("channels", "i8"),
        ("begin", "f8"),
        ("segments_per_second", "f8"),
        ("now", "i8"),
        ("sun_channel", "i8"),
        ("tide_channel", "i8"),  # 0 without tides
        # The central body.
        ("handle", "i8"),
        ("gm", "f8"),
        ("radius", "f8"),
        ("flattening", "f8"),
        ("rate", "f8"),
        ("casts_shadow", "i8"),
        # The other forces. Addresses and counts are 0 for those that are off.
        ("bodies", "i8"),
        ("body_count", "i8"),
        ("layers", "i8"),
        ("layer_count", "i8"),
        ("bulge_exponent", "f8"),
        ("drag_area", "f8"),
        ("cd", "f8"),
        ("radiation_area", "f8"),
        ("cr", "f8"),
        ("relativity", "i8"),
        ("empirical", "i8"),
        ("equatorial", "i8"),  # the orbit has no clear node, so angles are counted from the x axis
        ("step", "f8"),  # of a fixed-step run, or 0
        # Sensitivities.
        ("parameters", "i8"),
        ("parameter_count", "i8"),
        ("partials_handle", "i8"),
        ("partials_count", "i8"),
        ("partials", "i8"),
        # What the run leaves behind.
        ("parts", "i8"),
        ("evaluations", "i8"),
        ("nearest", "f8"),
        ("farthest", "f8"),
        ("lit", "f8"),  # the share of the Sun in sight at the latest point
        ("push", "f8"),  # the radiation pressure there in full light, m/s²
        ("braking", "f8"),  # the greatest drag, m/s²
        ("impact", "i8"),  # a body that some point lay inside
        ("culprit", "i8"),  # the body whose field failed, and where
        ("failed_x", "f8"),
        ("failed_y", "f8"),
        ("failed_z", "f8"),
    ]
)

THIRD_BODY = np.dtype(
    [
        ("gm", "f8"),
        ("radius", "f8"),
        ("casts_shadow", "i8"),
        ("channel", "i8"),  # of its position; its attitude follows if it has a field
        ("handle", "i8"),  # of its field, or 0
        ("far_handle", "i8"),  # of the field that pulls on the central body
    ]
)


def _record_at(dtype: np.dtype[Any]) -> Any:
    @intrinsic
    def record(typing: Any, address: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            start = builder.add(args[0], builder.mul(args[1], args[1].type(dtype.itemsize)))
            return builder.inttoptr(start, context.get_value_type(signature.return_type))

        return numba.from_dtype(dtype)(types.int64, types.int64), emit

    return record


setting_at = _record_at(SETTING)  # setting_at(address, 0)
third_body_at = _record_at(THIRD_BODY)  # third_body_at(address, index)

ACCELERATE = types.int64(types.int64, types.float64, types.int64, types.int64, types.int64)


@intrinsic
def accelerate(typing: Any, setting: Any, t: Any, key: Any, y: Any, out: Any) -> Any:
    """Fill `out` with the second derivatives of y's positions, and return a status of `chebgrav.compiled`.

    `setting`, `y` and `out` are addresses. The call goes through a pointer so that the forces are compiled
    once, not once in each integrator.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = args[0].type
        function = builder.load(builder.inttoptr(args[0], word.as_pointer()))
        kind = ir.FunctionType(word, [argument.type for argument in args])
        return builder.call(builder.inttoptr(function, kind.as_pointer()), args)

    return ACCELERATE, emit
