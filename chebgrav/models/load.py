"""`load_model`: a bundled name or a file in, a Model out."""

import os
from typing import TYPE_CHECKING

from chebgrav import checks
from chebgrav.dates import TimeLike, decimal_year
from chebgrav.errors import ChebgravError
from chebgrav.models.bundled import BUNDLED, bundled_name, load_bundled
from chebgrav.models.model import Model
from chebgrav.text import PathLike, as_path

if TYPE_CHECKING:
    from chebgrav.orbits.time import Epoch


def load_model(
    source: PathLike,
    degree: int | None = None,
    order: int | None = None,
    *,
    epoch: "float | TimeLike | Epoch | None" = None,
    gm: float | None = None,
    radius: float | None = None,
    tide_system: str | None = None,
) -> Model:
    """Load a bundled gravity model, or a file in any known format.

    source: "EGM2008", "EGM96", the Moon's "GRGM900C", or the path of a file, whose content tells its format.
    degree, order: the highest to keep; None keeps all.
    epoch: the time at which a time-variable model is evaluated: a date, ISO text or a decimal year. None
        takes the file's reference date, with a warning, if it has only one.
    gm, radius: in m³/s² and m, to replace or supply the file's constants. No coefficient is rescaled.
    tide_system: "tide_free", "zero_tide", "mean_tide" or "unknown", to replace the file's label. No
        coefficient is converted; `Model.to_tide_system` does that.
    """
    model, _ = load_with_format(source, degree, order, epoch=epoch, gm=gm, radius=radius)
    return model if tide_system is None else model._with(tide_system=tide_system)


def load_with_format(
    source: PathLike,
    degree: int | None,
    order: int | None,
    *,
    epoch: "float | TimeLike | Epoch | None",
    gm: float | None,
    radius: float | None,
) -> tuple[Model, str]:
    """As `load_model`, with the name of the format."""
    degree = None if degree is None else checks.integer("degree", degree, 0)
    gm = None if gm is None else checks.positive("gm", gm, "m³/s²")
    radius = None if radius is None else checks.positive("radius", radius, "m")
    year = None if epoch is None else decimal_year(epoch)
    if name := bundled_name(source):
        model = load_bundled(name).truncated(degree, order)
        return model._with(gm=gm or model.gm, radius=radius or model.radius), "bundled"
    if not os.path.exists(as_path(source)):
        raise ChebgravError(f"{source}: no such file, and the bundled models are {', '.join(BUNDLED)}")

    from chebgrav.models.formats.reading import GravityFile

    file = GravityFile(source, degree, gm, radius)
    return file.model(year).truncated(None, order), file.format
