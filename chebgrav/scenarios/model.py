"""The options with which every command loads a model."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, TypedDict

from chebgrav.errors import ChebgravError
from chebgrav.settings import File, Integer, Number, Setting, Values
from chebgrav.text import PathLike, as_path, byte_blocks

if TYPE_CHECKING:
    from chebgrav.harmonics.magnetic import MagneticField
    from chebgrav.models.model import Model


def _is_bundled(source: str) -> bool:
    from chebgrav.harmonics.magnetic import is_magnetic
    from chebgrav.models.bundled import bundled_name

    return bool(bundled_name(source)) or (not os.path.exists(source) and is_magnetic(source))


MODEL = File(
    "model", "EGM2008, EGM96, the Moon's GRGM900C, or a gravity file.", metavar="MODEL", is_name=_is_bundled
)
DEGREE = Integer("degree", "The highest degree to use.", low=0, default_text="the model's")
ORDER = Integer("order", "The highest order to use.", low=0, default_text="all")
MODEL_EPOCH: Setting[float | str | date] = Setting(
    "epoch", "The date or decimal year at which to take a model that varies with time.", metavar="DATE"
)
GM = Number("gm", "GM, in place of the model's.", unit="km³/s²", positive=True)
RADIUS = Number("radius", "The reference radius, in place of the model's.", unit="km", positive=True)
MODEL_OPTIONS = (DEGREE, ORDER, MODEL_EPOCH, GM, RADIUS)

TOLERANCE = Number(
    "tolerance", "The table's largest error of the acceleration, over GM/r².", default=1e-12, positive=True
)
BUILD_TOLERANCE = replace(TOLERANCE, positive=False, low=1e-14, high=1e-6)  # the range of a new table's


class ModelKeywords(TypedDict):
    degree: int | None
    order: int | None
    epoch: float | str | date | None
    gm: float | None
    radius: float | None


def model_keywords(values: Values) -> ModelKeywords:
    """MODEL_OPTIONS as the keywords of `load_model`."""
    return ModelKeywords(
        degree=values.get(DEGREE),
        order=values.get(ORDER),
        epoch=values.get(MODEL_EPOCH),
        gm=values.get(GM),
        radius=values.get(RADIUS),
    )


def load_up_to(degree: int, source: str, keywords: ModelKeywords, tide_system: str | None = None) -> "Model":
    """A gravity model that ends at `degree` at the latest, unless `keywords` name a degree."""
    from chebgrav.models.load import load_model

    model = load_model(source, **keywords, tide_system=tide_system)
    return model.truncated(min(model.degree, degree)) if keywords["degree"] is None else model


@dataclass(frozen=True)
class _Copy:
    """A file that messages call by the name of the pipe that it was copied from."""

    path: str
    name: str

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.name


@contextmanager
def _readable_twice(source: str) -> Iterator[PathLike]:
    """`source`, or a temporary copy if it is a pipe, of which a first look would use up the start."""
    if not (os.path.exists(where := as_path(source)) and where.is_fifo()):
        yield source
        return

    from tempfile import TemporaryDirectory

    from chebgrav.models.formats.source import SIZE_LIMIT

    with TemporaryDirectory() as folder:
        copy = _Copy(os.path.join(folder, where.name), source)
        try:
            with open(copy, "wb") as stream:
                stream.writelines(byte_blocks(source, SIZE_LIMIT))
        except OSError as error:
            raise ChebgravError(f"cannot copy {source} to {folder}: {error.strerror}") from None
        yield copy


def load_source(source: str, values: Values) -> "Model | MagneticField":
    """The gravity model or the magnetic field that `source` names."""
    from chebgrav.harmonics.magnetic import EARTH_RADIUS, is_magnetic, load_magnetic_field
    from chebgrav.models.load import load_model

    with _readable_twice(source) as path:
        if not is_magnetic(path):
            return load_model(path, **model_keywords(values))
        values.refuse("for a magnetic field, which takes no order or GM", GM, ORDER)
        radius = values.get(RADIUS) or EARTH_RADIUS
        return load_magnetic_field(path, values.get(MODEL_EPOCH), degree=values.get(DEGREE), radius=radius)
