"""`chebgrav eval`: a field's values at some positions."""

from typing import TYPE_CHECKING, Any

from chebgrav.cli.eval_positions import CSV, POSITION_SETTINGS, given_positions, located
from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.model import MODEL_OPTIONS, load_source
from chebgrav.settings import KM, Choice, File, Switch, Values, Vector, numbers

if TYPE_CHECKING:
    from chebgrav.field import Field, Floats

_AXES = "xyz"
# Each result's label, its unit in text, the size of that unit in SI, and its CSV headings.
_RESULTS = {
    "position": ("position", "km", KM, [f"{i}_km" for i in _AXES]),
    "potential": ("potential", "m²/s²", 1.0, ["potential_m2_s2"]),
    "acceleration": ("acceleration", "m/s²", 1.0, [f"a{i}_m_s2" for i in _AXES]),
    "gradient": ("gradient", "1/s²", 1.0, [f"g{i}{j}_per_s2" for i in _AXES for j in _AXES]),
    "torque": ("torque", "N m", 1.0, [f"torque_{i}_Nm" for i in _AXES]),
    "magnetic_field": ("magnetic field", "nT", 1e-9, [f"b{i}_nT" for i in _AXES]),
    "north_east_down": ("north, east, down", "nT", 1e-9, ["north_nT", "east_nT", "down_nT"]),
}

SOURCE = File(
    "source",
    "EGM2008, EGM96, IGRF, a gravity or geomagnetic model file, or a table.",
    positional=True,
    required=True,
)
GEODETIC = Switch(
    "geodetic",
    "Whether latitude and altitude refer to WGS84 or to the model's reference sphere.",
    off="--spherical",
    default=None,
    default_text="WGS84 for the Earth's magnetic field, the sphere for gravity",
)
GRADIENT = Switch("gradient", "Add the gravity gradient.")
INERTIA = Vector(
    "inertia",
    "Add the torque, in the spacecraft's frame, for these moments of inertia.",
    parts=numbers("kg m²", "ixx", "iyy", "izz"),
)
OFF_DIAGONAL = Vector(
    "off_diagonal",
    "The other elements of the inertia tensor, with their signs.",
    parts=numbers("kg m²", "ixy", "ixz", "iyz"),
    default=(0, 0, 0),
    needs=INERTIA,
)
ATTITUDE = Vector(
    "attitude",
    "The rotations about z, the new y and the new x from the body-fixed frame to the spacecraft's.",
    parts=numbers("degrees", "yaw", "pitch", "roll"),
    default=(0, 0, 0),
    needs=INERTIA,
)
ALGORITHM = Choice(
    "algorithm",
    "The algorithm that sums the harmonics.",
    choices=("gottlieb", "pines", "lear"),
    default="gottlieb",
)
UNNORMALIZED = Switch("unnormalized", "Use the algorithm's unnormalized form.")
NO_CENTRAL = Switch("no_central", "Leave out the central term, GM/r.")
_ENGINE = (ALGORITHM, UNNORMALIZED, NO_CENTRAL)


@takes(
    SOURCE,
    *POSITION_SETTINGS,
    GEODETIC,
    GRADIENT,
    INERTIA,
    OFF_DIAGONAL,
    ATTITUDE,
    *_ENGINE,
    *MODEL_OPTIONS,
    JSON,
)
def command(values: Values) -> None:
    """Give one of --position, --lat-lon-alt and --csv. Vectors are in the body-fixed frame."""
    given, csv, as_json = given_positions(values), CSV in values, values[JSON]
    source, geodetic = values[SOURCE], values.get(GEODETIC)
    field, magnetic = _open(values)

    from chebgrav.harmonics.geodetic import WGS84, north_east_down, surface_of

    surface = (
        surface_of(field.radius) if (magnetic if geodetic is None else geodetic) else (field.radius, 0.0)
    )
    if geodetic and surface != WGS84:
        raise ChebgravError(f"--geodetic is for the Earth; {source} has a radius of {field.radius / KM:g} km")
    points = located(given, surface, field.radius)
    results = {"position": points.positions}
    at = points.positions if csv else points.positions[0]  # an error then numbers only a table's rows
    if magnetic:
        values.refuse("for a magnetic field", GRADIENT, INERTIA)
        results["magnetic_field"] = vectors = field.magnetic_field(at).reshape(-1, 3)
        results["north_east_down"] = north_east_down(vectors, points.latitude, points.longitude)
    else:
        results["potential"], results["acceleration"] = field.potential(at), field.acceleration(at)
        if values[GRADIENT]:
            results["gradient"] = field.gradient(at)
        if INERTIA in values:
            results["torque"] = _torque(field, at, values)

    about = {"source": field.model.name, "degree": field.model.degree, "order": field.model.order}
    if magnetic or given.angular:
        about["surface"] = "WGS84" if surface == WGS84 else "reference sphere"
    if not csv:
        results = {
            key: value.reshape({1: (), 3: (3,), 9: (3, 3)}[value.size]) for key, value in results.items()
        }
    emit(as_json, about | results, "" if as_json else _table(results) if csv else _summary(about, results))


def _open(values: Values) -> tuple[Any, bool]:
    """The field, and whether it is magnetic."""
    from chebgrav.harmonics.engine import Harmonics
    from chebgrav.models.model import Model
    from chebgrav.store.reader import is_store

    if is_store(values[SOURCE]):
        from chebgrav.tables.table import Table

        values.refuse("for a table, which is fixed when it is built", *MODEL_OPTIONS, *_ENGINE)
        limit = None if CSV in values else "64MB"  # one point needs one cell
        table = Table.open(values[SOURCE], memory_limit=limit)
        return table, table.quantity == "magnetic"
    if isinstance(source := load_source(values[SOURCE], values), Model):
        return Harmonics(source, values[ALGORITHM], not values[UNNORMALIZED], not values[NO_CENTRAL]), False
    values.refuse("for a magnetic field", *_ENGINE)
    return source, True


def _torque(field: "Field", at: "Floats", values: Values) -> "Floats":
    from scipy.spatial.transform import Rotation

    from chebgrav.harmonics.torque import gravity_torque

    (xx, yy, zz), (xy, xz, yz) = values[INERTIA], values[OFF_DIAGONAL]
    tensor = [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
    return gravity_torque(field, at, Rotation.from_euler("ZYX", values[ATTITUDE]), tensor)


def _summary(about: dict[str, Any], results: dict[str, Any]) -> str:
    rows = [("source", f"{about['source']}, degree {about['degree']}, order {about['order']}")]
    if "surface" in about:
        rows.append(("surface", about["surface"]))
    for key, value in results.items():
        label, unit, size, _ = _RESULTS[key]
        form = "22.15e" if size == 1 else "22.6f"
        for index, line in enumerate(value.reshape(-1, min(3, value.size)) / size):
            rows.append(("" if index else f"{label}, {unit}", " ".join(f"{v + 0:{form}}" for v in line)))
    return aligned(rows)


def _table(results: dict[str, Any]) -> str:
    headings = [heading for key in results for heading in _RESULTS[key][3]]
    columns = [
        column
        for key, v in results.items()
        for column in (v / _RESULTS[key][2]).reshape(len(v), -1).T.tolist()
    ]
    return "\n".join(",".join(map(str, row)) for row in [headings, *zip(*columns, strict=True)])
