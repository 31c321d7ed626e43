"""Checks of the plain arguments that every part of the interface takes."""

import math
import numbers
from collections.abc import Collection
from typing import Any

from chebgrav.errors import ChebgravError
from chebgrav.units import in_unit


def _span(low: float, high: float, unit: str) -> str:
    if math.isinf(high):
        return "" if math.isinf(low) else f" of at least {low:g}{unit}"
    return f" of at most {high:g}{unit}" if math.isinf(low) else f" from {low:g} to {high:g}{unit}"


def _is_finite(value: Any) -> bool:
    try:
        return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, unit: str = "") -> float:
    """Return `value` as a finite float of `unit`, within [low, high]."""
    value = in_unit(name, value, unit)
    if not (_is_finite(value) and low <= value <= high):
        span = _span(low, high, f" {unit}" if unit else "")
        raise ChebgravError(f"{name} must be a finite number{span}; got {shown(value)}")
    return float(value)


def positive(name: str, value: Any, unit: str = "") -> float:
    """Return `value` as a finite float of `unit`, above zero."""
    value = in_unit(name, value, unit)
    if not (_is_finite(value) and value > 0):
        raise ChebgravError(f"{name} must be a finite number above 0; got {shown(value)}")
    return float(value)


def integer(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """Return `value` as an int within [low, high]."""
    value = in_unit(name, value, "")
    if not (_is_finite(value) and value == int(value) and low <= value <= high):
        raise ChebgravError(f"{name} must be a whole number{_span(low, high, '')}; got {shown(value)}")
    return int(value)


def boolean(name: str, value: Any) -> bool:
    """`value`, which must be True or False, NumPy's included."""
    if not (isinstance(value, bool) or (getattr(value, "dtype", None) == "bool" and not value.shape)):
        raise ChebgravError(f"{name} must be True or False; got {shown(value)}")
    return bool(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value`, which must be one of `choices`."""
    if not (isinstance(value, str) and value in choices):
        raise ChebgravError(f"{name} must be one of {', '.join(map(repr, choices))}; got {shown(value)}")
    return value


def shown(value: object) -> str:
    """A value as an error message quotes it: short, and without NumPy's type names."""
    text = str(value) if isinstance(value, numbers.Real) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
