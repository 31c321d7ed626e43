"""`chebgrav eval`: a field's values at some positions."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from chebgrav.checks import number
from chebgrav.cli import output as options
from chebgrav.cli.eval_positions import Triple, given_positions, located
from chebgrav.cli.output import aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.model import KM, model_settings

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


def _three(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def command(
    source: Annotated[
        str, typer.Argument(help="EGM2008, EGM96, IGRF, a gravity or geomagnetic model file, or a table.")
    ],
    position: Annotated[Triple | None, _three("X Y Z", "Body-fixed position in km.")] = None,
    lat_lon_alt: Annotated[
        Triple | None, _three("LAT LON ALT", "Latitude and east longitude in degrees, and altitude in km.")
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(help="Positions in columns x, y, z or lat, lon, alt (km, degrees). Prints CSV."),
    ] = None,
    geodetic: Annotated[
        bool | None,
        typer.Option(
            "--geodetic/--spherical",
            help="Latitude and altitude refer to WGS84, or to the model's reference sphere. "
            "The default is WGS84 for the Earth's magnetic field and the sphere for gravity.",
        ),
    ] = None,
    gradient: Annotated[bool, typer.Option("--gradient", help="Add the gravity gradient.")] = False,
    inertia: Annotated[
        Triple | None,
        _three("IXX IYY IZZ", "Moments of inertia in kg m². Adds the torque, in spacecraft axes."),
    ] = None,
    off_diagonal: Annotated[
        Triple | None, _three("IXY IXZ IYZ", "The inertia tensor's other elements, with their signs.")
    ] = None,
    attitude: Annotated[
        Triple | None,
        _three(
            "YAW PITCH ROLL",
            "Degrees about z, the new y and the new x that turn body-fixed axes into the spacecraft's. "
            "The default is 0 0 0.",
        ),
    ] = None,
    algorithm: Annotated[str | None, typer.Option(help="gottlieb (the default), pines or lear.")] = None,
    unnormalized: Annotated[bool, typer.Option("--unnormalized", help="Use its unnormalized form.")] = False,
    no_central: Annotated[bool, typer.Option("--no-central", help="Leave out the term GM/r.")] = False,
    degree: options.Degree = None,
    order: options.Order = None,
    epoch: options.ModelEpoch = None,
    gm: options.Gm = None,
    radius: options.Radius = None,
    as_json: options.Json = False,
) -> None:
    """Evaluate gravity, its torque or a magnetic field. Takes km and degrees; axes are body-fixed."""
    given = given_positions(position, lat_lon_alt, csv)
    if inertia is None:
        options.refuse_given("without --inertia", attitude=attitude, off_diagonal=off_diagonal)
    settings = model_settings(degree, order, epoch, gm, radius)
    field, magnetic = _open(source, settings, algorithm, unnormalized, no_central, many=csv is not None)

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
        options.refuse_given("for a magnetic field", gradient=gradient, inertia=inertia)
        results["magnetic_field"] = vectors = field.magnetic_field(at).reshape(-1, 3)
        results["north_east_down"] = north_east_down(vectors, points.latitude, points.longitude)
    else:
        results["potential"], results["acceleration"] = field.potential(at), field.acceleration(at)
        if gradient:
            results["gradient"] = field.gradient(at)
        if inertia:
            results["torque"] = _torque(field, at, inertia, off_diagonal, attitude)

    about = {"source": field.model.name, "degree": field.model.degree, "order": field.model.order}
    if magnetic or given.angular:
        about["surface"] = "WGS84" if surface == WGS84 else "reference sphere"
    if not csv:
        results = {
            key: value.reshape({1: (), 3: (3,), 9: (3, 3)}[value.size]) for key, value in results.items()
        }
    emit(as_json, about | results, "" if as_json else _table(results) if csv else _summary(about, results))


def _open(
    source: str,
    settings: dict[str, Any],
    algorithm: str | None,
    unnormalized: bool,
    no_central: bool,
    many: bool,
) -> tuple[Any, bool]:
    """The field, and whether it is magnetic."""
    from chebgrav.harmonics.engine import Harmonics
    from chebgrav.harmonics.magnetic import is_magnetic, load_magnetic_field
    from chebgrav.models.load import load_model
    from chebgrav.store.reader import is_store

    engine = {"algorithm": algorithm, "unnormalized": unnormalized, "no_central": no_central}
    if is_store(source):
        from chebgrav.tables.table import Table

        options.refuse_given("for a table, which is fixed when it is built", **settings, **engine)
        table = Table.open(source, memory_limit=None if many else "64MB")  # one point needs one cell
        return table, table.quantity == "magnetic"
    if is_magnetic(source):
        options.refuse_given("for a magnetic field", gm=settings["gm"], order=settings["order"], **engine)
        return load_magnetic_field(source, **{key: v for key, v in settings.items() if v is not None}), True
    name = "gottlieb" if algorithm is None else algorithm.lower()
    return Harmonics(load_model(source, **settings), name, not unnormalized, not no_central), False


def _torque(
    field: Any, at: Any, inertia: Triple, off_diagonal: Triple | None, attitude: Triple | None
) -> Any:
    from scipy.spatial.transform import Rotation

    from chebgrav.harmonics.torque import gravity_torque

    angles = [math.radians(number("--attitude", angle)) for angle in attitude or (0, 0, 0)]
    (xx, yy, zz), (xy, xz, yz) = inertia, off_diagonal or (0, 0, 0)
    tensor = [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
    return gravity_torque(field, at, Rotation.from_euler("ZYX", angles), tensor)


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
