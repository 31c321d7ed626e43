"""Numbers that carry a unit: astropy's quantities, and durations such as `timedelta`.

Every number or array that a user gives passes through `in_unit`, since NumPy would silently drop its unit.
Neither astropy nor NumPy is imported: a value can be theirs only if the caller has already loaded them.
"""

import sys
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from chebgrav.errors import ChebgravError

Unit = str | Sequence[str]  # such as "m³/s²"; "" for a pure number; or one for each entry of the last axis

_PLAIN = frozenset({float, int, str, type(None)})
_ASTROPY_SPELLING = str.maketrans("²³", "23")


def is_from(module: str, kind: str, value: object) -> bool:
    """Whether `value` is an instance of a class of a library, without importing that library."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, vars(loaded).get(kind, ()))


def in_unit(name: str, value: Any, unit: Unit) -> Any:
    """`value` as bare numbers of `unit`. One that carries no unit comes back unchanged and unchecked.

    name: what an error calls the value.
    """
    if type(value) in _PLAIN or _is_bare_array(value):
        return value
    if isinstance(value, list | tuple):
        if _PLAIN.issuperset(map(type, value)):
            return value
        by_entry = not isinstance(unit, str) and len(unit) == len(value) and not any(map(_is_row, value))
        return [in_unit(name, item, unit[index] if by_entry else unit) for index, item in enumerate(value)]
    if (carried := _with_unit(value)) is None:
        return value
    wanted = list(dict.fromkeys([unit] if isinstance(unit, str) else unit))
    if len(wanted) > 1:
        raise ChebgravError(
            f"{name} mixes {' and '.join(wanted)}, so it needs a list with a unit for each entry"
        )
    if is_from("astropy.units", "Quantity", carried):
        try:
            return carried.to_value(wanted[0].translate(_ASTROPY_SPELLING).replace("bytes", "byte"))
        except ValueError:
            found = f"a value in {carried.unit}" if str(carried.unit) else "a pure number"
    elif wanted == ["s"]:
        return _seconds(name, carried)
    else:
        found = "a duration"
    need = f"in {wanted[0]} or a unit that converts to it" if wanted[0] else "a pure number"
    raise ChebgravError(f"{name} must be {need}; got {found}")


def _is_bare_array(value: Any) -> bool:
    numpy = sys.modules.get("numpy")
    return numpy is not None and type(value) in (numpy.ndarray, numpy.float64) and value.dtype.kind == "f"


def _is_row(item: object) -> bool:
    return isinstance(item, list | tuple) or (is_from("numpy", "ndarray", item) and item.ndim > 0)  # type: ignore[attr-defined]


def _with_unit(value: Any) -> Any:
    """`value` as a Quantity, a timedelta or NumPy's timedelta64; or None if it carries no unit."""
    if isinstance(value, timedelta) or is_from("astropy.units", "Quantity", value):
        return value
    if is_from("astropy.time", "TimeDelta", value):
        return value.to("s")
    if is_from("astropy.table.column", "BaseColumn", value) and value.unit is not None:
        return (value.filled(float("nan")) if is_from("numpy.ma", "MaskedArray", value) else value).quantity
    if is_from("pandas", "Series", value) or is_from("pandas", "Index", value):
        value = value.to_numpy()
    if (is_from("numpy", "ndarray", value) or is_from("numpy", "generic", value)) and value.dtype.kind == "m":
        return value
    return None


def _seconds(name: str, duration: Any) -> Any:
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    numpy = sys.modules["numpy"]
    if numpy.datetime_data(duration.dtype)[0] in ("Y", "M", "generic"):
        raise ChebgravError(f"{name} must have a unit of fixed length, such as days; got {duration!r}")
    return duration / numpy.timedelta64(1, "s")
