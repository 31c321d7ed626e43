"""The options with which a command takes a shape file or a file of point masses in place of a model."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from chebgrav.errors import ChebgravError
from chebgrav.scenarios.model import DEGREE, GM, MODEL_EPOCH, ORDER, RADIUS, TOLERANCE, load_source
from chebgrav.settings import Choice, Number, Setting, Values
from chebgrav.text import as_path

if TYPE_CHECKING:
    from chebgrav.mascons.field import Mascons
    from chebgrav.polyhedra.field import Polyhedron

T = TypeVar("T")

UNIT = Choice(
    "unit",
    "The unit of a shape file, or of a file of masses that states none.",
    choices=("km", "m", "cm", "mm"),
)
DENSITY = Number("density", "The density of a shape, unless its GM is given.", unit="kg/m³", positive=True)
MASS_OPTIONS = (UNIT, DENSITY)
TOLERANCE_DEFAULTS = "1e-12, or 1e-06 for a shape"


def given_tolerance(values: Values) -> float | None:
    """None leaves it to the kind of field."""
    return values.get(TOLERANCE) if TOLERANCE in values else None


def masses_or(
    model: Callable[[], T], source: str, values: Values, *for_models: Setting[Any]
) -> "T | Polyhedron | Mascons":
    """What `model()` loads, unless `source` is a shape or a file of masses, which refuse `for_models`."""
    if not any(setting in values for setting in MASS_OPTIONS):
        try:
            return model()
        except ChebgravError:
            if not is_shape_or_masses(source, values):
                raise
    return load_masses(source, values, *for_models)


def is_shape_or_masses(source: str, values: Values) -> bool:
    return os.path.isfile(as_path(source)) and _kind(source, values) is not None


def load_masses(source: str, values: Values, *for_models: Setting[Any]) -> "Polyhedron | Mascons":
    """The shape or the masses in a file."""
    from chebgrav.models.bundled import bundled_name

    if bundled_name(source) and not os.path.isfile(source):
        values.refuse(f"for the model {source}", *MASS_OPTIONS)
    if _kind(source, values) == "masses":
        from chebgrav.mascons.field import Mascons

        values.refuse("for a file of masses", DEGREE, ORDER, GM, DENSITY, *for_models)
        return Mascons.read_csv(source, unit=values.get(UNIT), radius=values.get(RADIUS))
    from chebgrav.polyhedra.field import Polyhedron

    values.refuse("for a shape", DEGREE, ORDER, RADIUS, *for_models)
    return Polyhedron.read(source, values.get(DENSITY), gm=values.get(GM), unit=values.get(UNIT))


def any_source(source: str, values: Values, *for_models: Setting[Any]) -> Any:
    """The gravity model, magnetic field, shape or masses that `source` names."""
    return masses_or(lambda: load_source(source, values), source, values, MODEL_EPOCH, *for_models)


def _kind(source: str, values: Values) -> str | None:
    from chebgrav.mascons.files import is_masses
    from chebgrav.polyhedra.files import is_shape

    if os.path.exists(where := as_path(source)) and where.is_fifo():  # a first look would use up its start
        return "shape" if DENSITY in values or GM in values else "masses"
    return "shape" if is_shape(source) else "masses" if is_masses(source, UNIT in values) else None
