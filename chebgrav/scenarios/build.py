"""The settings of `chebgrav build`, from flags or a TOML recipe, in the command line's units."""

import dataclasses
import math
import os
from dataclasses import dataclass
from typing import Any

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.model import KM, model_settings
from chebgrav.text import as_path, check_keys, read_toml


@dataclass(frozen=True)
class Recipe:
    """The fields are the keys of a recipe file."""

    model: str
    altitude_km: Any = None
    tolerance: Any = None
    degree: Any = None
    order: Any = None
    epoch: Any = None
    gm_km3_s2: Any = None
    radius_km: Any = None
    cell_size_deg: Any = None
    chebyshev_degree: Any = None
    output: str | None = None

    def overridden(self, **flags: Any) -> "Recipe":
        """The recipe with the flags that were given in place of its own values."""
        return dataclasses.replace(self, **{key: value for key, value in flags.items() if value is not None})

    def source(self) -> Any:
        """The gravity model or the magnetic field."""
        from chebgrav.harmonics.magnetic import is_magnetic, load_magnetic_field
        from chebgrav.models.load import load_model

        gm = None if self.gm_km3_s2 is None else checks.positive("GM", self.gm_km3_s2)
        radius = None if self.radius_km is None else checks.positive("the radius", self.radius_km)
        settings = model_settings(self.degree, self.order, self.epoch, gm, radius)
        if not is_magnetic(self.model):
            return load_model(self.model, **settings)
        if self.order is not None or gm is not None:
            raise ChebgravError(f"{self.model} is a magnetic model, which takes no order or GM")
        return load_magnetic_field(self.model, **{key: v for key, v in settings.items() if v is not None})

    def settings(self) -> dict[str, Any]:
        """The keywords of `Table.build`, in SI."""
        if self.altitude_km is None:
            raise ChebgravError("give the altitude range in km, such as --altitude 300 1000")
        if not (isinstance(self.altitude_km, list | tuple) and len(self.altitude_km) == 2):
            raise ChebgravError(
                f"altitude_km must be [lowest, highest]; got {checks.shown(self.altitude_km)}"
            )
        altitude = tuple(KM * checks.number("the altitude", height) for height in self.altitude_km)
        settings = {"altitude": altitude, "chebyshev_degree": self.chebyshev_degree}
        if self.tolerance is not None:
            settings["tolerance"] = self.tolerance
        if self.cell_size_deg is not None:
            settings["cell_size"] = math.radians(checks.positive("the cell size", self.cell_size_deg))
        return settings


def is_recipe(source: str) -> bool:
    """Whether the argument names a recipe and not a model."""
    return source.lower().endswith((".toml", ".toml.gz"))


def read_recipe(path: str) -> Recipe:
    """A recipe file. Its paths start from its own folder."""
    from chebgrav.harmonics.magnetic import is_magnetic
    from chebgrav.models.bundled import bundled_name
    from chebgrav.store.filesystems import is_url

    values = read_toml(path)
    check_keys(path, values, [field.name for field in dataclasses.fields(Recipe)], ("model", "altitude_km"))
    for key in {"model", "output"} & values.keys():
        if not (isinstance(name := values[key], str) and name):
            raise ChebgravError(f"{path}: {key} must be a name or a path in quotes; got {checks.shown(name)}")
        bundled = key == "model" and (bundled_name(name) or (not os.path.exists(name) and is_magnetic(name)))
        if not (bundled or is_url(name)):
            values[key] = os.path.join(as_path(path).parent, as_path(name))
    return Recipe(**values)
