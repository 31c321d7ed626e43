"""Checks of array arguments."""

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.field import Floats
from chebgrav.units import in_unit


def finite_array(name: str, value: object, unit: str = "") -> Floats:
    """`value` as a new float64 array of finite numbers of `unit`."""
    try:
        array = np.asarray(in_unit(name, value, unit))
        if array.dtype.kind in "fiu" and np.isfinite(array).all():
            return array.astype(np.float64)
    except ValueError:
        pass
    raise ChebgravError(f"{name} must hold finite real numbers; got {checks.shown(value)}")


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape to which the named stacks broadcast."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ChebgravError(f"the stacks do not broadcast together: {found}") from None
