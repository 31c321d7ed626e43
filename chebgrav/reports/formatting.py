"""Numbers and names as a report prints them."""

import math

from chebgrav.field import Field, shape_text, traits
from chebgrav.models.model import Model
from chebgrav.text import one_line


def scientific(value: float) -> str:
    """Two digits, such as 2.9e-13."""
    return f"{value:.1e}" if math.isfinite(value) else "not finite"


def rounded(value: float) -> str:
    """Three digits, without an exponent for the thousands."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def _in_units(value: float, units: dict[str, float]) -> str:
    unit = next((unit for unit, size in units.items() if abs(value) >= size), list(units)[-1])
    return f"{rounded(value / units[unit])} {unit}"


def length(metres: float) -> str:
    """A distance in the unit that suits it."""
    return _in_units(metres, {"km": 1e3, "m": 1.0, "mm": 1e-3, "µm": 1e-6})


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    if seconds >= 2 * 86400:
        return f"{rounded(seconds / 86400)} days"
    return _in_units(seconds, {"h": 3600.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9})


def km(metres: float, span: float = 1e5) -> str:
    """An altitude in km, without the unit, with enough decimals to tell it apart within `span` metres."""
    decimals = min(max(math.ceil(math.log10(1e5 / span)), 0), 9)
    return f"{round(metres / 1e3, decimals) + 0.0:.12g}"


def place(latitude: float, longitude: float) -> str:
    """Such as 27.99°N 86.93°E."""
    north, east = math.degrees(latitude), math.degrees(longitude)
    return f"{abs(north):.2f}°{'NS'[north < 0]} {abs(east):.2f}°{'EW'[east < 0]}"


def shortened(name: str, longest: int = 200) -> str:
    """A user's name for something, on one line and cut to fit."""
    name = one_line(name)
    return name if len(name) <= longest else name[: longest - 1] + "…"


def model_name(model: Model, longest: int = 200) -> str:
    """Such as "EGM2008, degree 120"."""
    order = f", order {model.order}" if model.order < model.degree else ""
    return f"{shortened(model.name, longest)}, degree {model.degree}{order}"


def field_name(field: Field) -> str:
    """Such as "EGM2008, degree 120 (table)"."""
    model, kind = traits(field).model, shape_text(field) or type(field).__name__.lower()
    return kind if model is None else f"{model_name(model)} ({kind})"
