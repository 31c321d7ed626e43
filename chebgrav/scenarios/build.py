"""The settings of `chebgrav build` that a TOML recipe can hold, and the table that they describe."""

from dataclasses import replace
from typing import TypedDict

from chebgrav.errors import ChebgravError
from chebgrav.scenarios.masses import DENSITY, TOLERANCE_DEFAULTS, UNIT
from chebgrav.scenarios.model import BUILD_TOLERANCE, DEGREE, GM, MODEL, MODEL_EPOCH, ORDER, RADIUS, TOLERANCE
from chebgrav.settings import Choice, File, Integer, Number, SettingsFile, Switch, Values, Vector, numbers

ALTITUDE = Vector(
    "altitude",
    "The range that the table covers, above the model's reference radius.",
    parts=numbers("km", "lowest", "highest"),
    key="altitude_km",
)
CELL_SIZE = Number(
    "cell_size",
    "The size of a cell.",
    unit="degrees",
    positive=True,
    default_text="chosen for the tolerance",
    key="cell_size_deg",
)
CHEBYSHEV_DEGREE = Integer(
    "chebyshev_degree", "The degree of each cell's series.", default_text="chosen for the tolerance"
)
PREFER = Choice(
    "prefer",
    "With speed, the planner takes a shorter series in more cells, for a table up to about 12 times as "
    "large.",
    choices=("size", "speed"),
    default="size",
)
OUTPUT = File(
    "output",
    "A folder, a .zip file or a URL to store the table in.",
    default_text="the cache",
    short="-o",
    written=True,
)
COMPRESS = Switch(
    "compress",
    "Round the terms within the tolerance and compress them, to a little over half the size.",
    needs=OUTPUT,
)

_OPTIONS = (
    ALTITUDE,
    replace(TOLERANCE, default_text=TOLERANCE_DEFAULTS),
    OUTPUT,
    COMPRESS,
    *(DEGREE, ORDER, MODEL_EPOCH, replace(GM, key="gm_km3_s2"), replace(RADIUS, key="radius_km")),
    *(UNIT, replace(DENSITY, key="density_kg_m3")),
    CELL_SIZE,
    CHEBYSHEV_DEGREE,
    PREFER,
)
SOURCE = SettingsFile(
    "source",
    "EGM2008, EGM96, GRGM900C, IGRF, a gravity or geomagnetic model file, a shape, masses, or a .toml "
    "recipe. Flags override a recipe.",
    keys=(replace(MODEL, help="The model, as SOURCE would name it.", required=True), *_OPTIONS),
    suffixes=(".toml", ".toml.gz"),
    required=True,
)
SETTINGS = (SOURCE, *_OPTIONS)


class TableKeywords(TypedDict):
    altitude: tuple[float, float]
    tolerance: float
    cell_size: float | None
    chebyshev_degree: int | None
    prefer: str


def model_name(values: Values) -> str:
    """The bundled model or the file that the recipe names, or else the argument itself."""
    return values[MODEL if values.file else SOURCE]


def table_keywords(values: Values) -> TableKeywords:
    """SETTINGS as the keywords of `Table.build`."""
    if ALTITUDE not in values:
        example = "altitude_km = [300, 1000]" if values.file else "--altitude 300 1000"
        raise ChebgravError(f"give the altitude range in km, such as {example}")
    low, high = values[ALTITUDE]
    return TableKeywords(
        altitude=(low, high),
        tolerance=BUILD_TOLERANCE.read(values.label(TOLERANCE), values[TOLERANCE], None),
        cell_size=values.get(CELL_SIZE),
        chebyshev_degree=values.get(CHEBYSHEV_DEGREE),
        prefer=values[PREFER],
    )
