"""Calling a user's function of time, position and velocity, for a force or an event."""

import inspect
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.orbits.time import Floats
from chebgrav.text import one_line
from chebgrav.units import in_unit

UserFunction = Callable[[float, Floats, Floats], Any]


def checked_name(what: str, function: UserFunction, name: str | None) -> str:
    """`name`, or else the function's own, once the function is known to take three arguments."""
    try:
        inspect.signature(function).bind(0.0, 0.0, 0.0)
    except ValueError:  # a compiled function may not tell its signature
        pass
    except TypeError:
        raise ChebgravError(
            f"{what} needs a function of (seconds, position, velocity); got {checks.shown(function)}"
        ) from None
    own = getattr(function, "__name__", "")
    return one_line(name) if name is not None else own if own.isidentifier() else "user"


def _call(function: UserFunction, seconds: float, r: Floats, v: Floats) -> Any:
    return function(seconds, r.copy(), v.copy())


def value_of(
    function: UserFunction,
    label: str,
    unit: str,
    shape: tuple[int, ...],
    seconds: float,
    r: Floats,
    v: Floats,
) -> Floats:
    """The finite numbers that the function returns. Its own exceptions pass unchanged."""
    returned = _call(function, seconds, r, v)
    try:
        value = np.asarray(in_unit(label, returned, unit) if unit else returned)
    except ValueError:
        value = np.array(None)
    if value.shape != shape or value.dtype.kind not in "fiu" or not np.isfinite(value).all():
        need = "three finite numbers" if shape else "one finite number, which is zero at the event"
        raise ChebgravError(
            f"{label} must return {need}; at {seconds:.9g} s it gave {checks.shown(returned)}"
        )
    return value


def raised_by_user(error: BaseException) -> bool:
    """Whether an error came out of a user's function."""
    return any(frame.f_code is _call.__code__ for frame, _ in traceback.walk_tb(error.__traceback__))
