"""`chebgrav eval`: a field's values at some positions."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from chebgrav.cli.eval_frames import FRAME, FRAME_SETTINGS, with_rotations
from chebgrav.cli.eval_positions import (
    CSV,
    LAT_LON_ALT,
    POSITION,
    POSITION_SETTINGS,
    Locator,
    check_one_given,
    open_positions,
)
from chebgrav.cli.eval_table import RESULTS, CsvResults, JsonResults, Results, other_columns
from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError, warn
from chebgrav.output_files import check_output, format_suffix
from chebgrav.scenarios.masses import MASS_OPTIONS, any_source
from chebgrav.scenarios.model import MODEL_OPTIONS
from chebgrav.settings import FORCE, KM, Choice, File, Switch, Values, Vector, numbers, within

if TYPE_CHECKING:
    from chebgrav.field import Floats

SOURCE = File(
    "source",
    "EGM2008, EGM96, GRGM900C, IGRF, a gravity or geomagnetic model file, a shape, masses, or a table.",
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
DROP_COLUMNS = Switch("drop_columns", "Leave the file's other columns out of the result.", needs=CSV)
OUTPUT = File(
    "output",
    "Write the result to this file: JSON if it is named .json, and otherwise CSV.",
    short="-o",
    written=True,
    needs=CSV,
)


@takes(
    SOURCE,
    *POSITION_SETTINGS,
    *FRAME_SETTINGS,
    GEODETIC,
    GRADIENT,
    INERTIA,
    OFF_DIAGONAL,
    ATTITUDE,
    *_ENGINE,
    *MODEL_OPTIONS,
    *MASS_OPTIONS,
    DROP_COLUMNS,
    OUTPUT,
    replace(FORCE, needs=OUTPUT),
    JSON,
)
def command(values: Values) -> None:
    """Give one of --position, --lat-lon-alt and --csv.

    Vectors are in the body-fixed frame, unless --frame names another.
    """
    check_one_given(values)
    (_of_table if CSV in values else _of_point)(values)


class _Evaluator:
    """The field that the settings describe, and the results that they ask of it."""

    def __init__(self, values: Values, angular: bool) -> None:
        from chebgrav.field import traits
        from chebgrav.harmonics.geodetic import WGS84, surface_of

        self._values, self._angular, geodetic = values, angular, values.get(GEODETIC)
        self.field, self.magnetic = field, magnetic = _open(values)
        if magnetic:
            values.refuse("for a magnetic field", GRADIENT, INERTIA)
        model, shape = traits(field).model, traits(field).polyhedron
        if shape and angular:
            raise ChebgravError("a shape has no sphere that altitudes could count from; give x, y and z")
        self._shape, self._warned_inside = shape, False
        name = model.name if model else field.name
        on_ellipsoid = magnetic if geodetic is None else geodetic
        self._surface = surface_of(field.radius) if on_ellipsoid else (field.radius, 0.0)
        if geodetic and self._surface != WGS84:
            raise ChebgravError(
                f"--geodetic is for the Earth; {name} has a radius of {field.radius / KM:g} km"
            )
        hint = "Commands take km"
        if CSV in values:
            hint += f", unless a heading says otherwise, as in {'alt_m' if angular else 'x_m'}"
        self._locator = Locator(self._surface, field.radius, angular, hint, holds_inside=not model)
        self.about = {"source": name, "degree": model and model.degree, "order": model and model.order}
        if magnetic or angular:
            self.about["surface"] = "WGS84" if self._surface == WGS84 else "reference sphere"

    def results(
        self, coordinates: "Floats", place: Callable[[int], str], to_fixed: "Floats | None" = None
    ) -> dict[str, "Floats"]:
        """The RESULTS at coordinates (n, 3). `place` names a row in messages.

        to_fixed: the rotations (n, 3, 3) from the frame of the coordinates, and so of the results.
        """
        from chebgrav.harmonics.geodetic import angles_of, north_east_down

        given = self._locator.positions(coordinates, place)
        at = given if to_fixed is None else (to_fixed @ given[..., None])[..., 0]
        try:
            found = self._field_values(at)
        except ChebgravError:
            for row, position in enumerate(at):  # to name the line, and not an index in this batch
                with within(place(row)):
                    self._field_values(position)
            raise
        if self.magnetic:
            angles = coordinates.T[:2] if self._angular else angles_of(self._surface, at)
            found["north_east_down"] = north_east_down(found["magnetic_field"], *angles)
        if self._shape and not self._warned_inside and (inside := self._shape.surface.is_under(at)).any():
            self._warned_inside = True
            warn(
                f"{place(int(inside.argmax()))}: a position is inside the body; the values are those of its "
                "interior"
            )
        if INERTIA in self._values:
            found["torque"] = self._torque(at)
        if to_fixed is not None:
            for key in found.keys() & {"acceleration", "magnetic_field"}:
                found[key] = (to_fixed.mT @ found[key][..., None])[..., 0]
            if "gradient" in found:
                found["gradient"] = to_fixed.mT @ found["gradient"] @ to_fixed
        return {"position": given} | found

    def _field_values(self, at: "Floats") -> dict[str, "Floats"]:
        if self.magnetic:
            return {"magnetic_field": self.field.magnetic_field(at)}
        if self._values[GRADIENT]:
            return self.field.evaluate(at)._asdict()
        return {"potential": self.field.potential(at), "acceleration": self.field.acceleration(at)}

    def _torque(self, at: "Floats") -> "Floats":
        from scipy.spatial.transform import Rotation

        from chebgrav.harmonics.torque import gravity_torque

        (xx, yy, zz), (xy, xz, yz) = self._values[INERTIA], self._values[OFF_DIAGONAL]
        tensor = [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
        return gravity_torque(self.field, at, Rotation.from_euler("ZYX", self._values[ATTITUDE]), tensor)


def _of_point(values: Values) -> None:
    import numpy as np

    setting = POSITION if POSITION in values else LAT_LON_ALT
    evaluator = _Evaluator(values, setting is LAT_LON_ALT)
    found = evaluator.results(np.array([values[setting]]), lambda row: setting.flag)
    results = {key: value[0] for key, value in found.items()}
    emit(values[JSON], evaluator.about | results, _summary(evaluator.about, results))


def _of_table(values: Values) -> None:
    path = values.get(OUTPUT)
    as_json = format_suffix(path) == ".json" if path else values[JSON]
    layout: type[Results] = JsonResults if as_json else CsvResults
    if path:
        check_output(path, layout.KIND, values[FORCE])
    with ExitStack() as files:
        with open_positions(values[CSV]) as (first, columns, blocks):
            evaluator = _Evaluator(values, columns.angular)
            about = evaluator.about | ({"frame": values[FRAME].strip().upper()} if FRAME in values else {})
            table, used = layout(about, files), () if columns.angular else columns.units
            rotated = with_rotations(
                values, evaluator.field, evaluator.magnetic, first, blocks, columns.angular
            )
            for block, to_fixed in rotated:
                coordinates, km = columns.coordinates(block)
                kept = {} if values[DROP_COLUMNS] else other_columns(block, used)
                table.add(evaluator.results(coordinates, block.place, to_fixed), km, kept)
        if not path:
            return table.print()
        table.save(path, values[FORCE])
    wrote = [("frame", about.get("frame", "body-fixed")), ("wrote", f"{path}, {table.rows:,} rows")]
    emit(values[JSON], about | {"rows": table.rows, "output": path}, aligned(_about_rows(about) + wrote))


def _open(values: Values) -> tuple[Any, bool]:
    """The field, and whether it is magnetic."""
    from chebgrav.field import traits
    from chebgrav.harmonics.engine import Harmonics
    from chebgrav.models.model import Model
    from chebgrav.store.reader import is_store

    if is_store(values[SOURCE]):
        from chebgrav.tables.table import Table

        values.refuse("for a table, which is fixed when it is built", *MODEL_OPTIONS, *MASS_OPTIONS, *_ENGINE)
        limit = None if CSV in values else "64MB"  # one point needs one cell
        table = Table.open(values[SOURCE], memory_limit=limit)
        return table, table.quantity == "magnetic"
    if isinstance(source := any_source(values[SOURCE], values, *_ENGINE), Model):
        return Harmonics(source, values[ALGORITHM], not values[UNNORMALIZED], not values[NO_CENTRAL]), False
    values.refuse("for a magnetic field", *_ENGINE)
    return source, traits(source).quantity == "magnetic"


def _about_rows(about: dict[str, Any]) -> list[tuple[str, str]]:
    size = "" if about["degree"] is None else f", degree {about['degree']}, order {about['order']}"
    rows = [("source", f"{about['source']}{size}")]
    return rows + ([("surface", about["surface"])] if "surface" in about else [])


def _summary(about: dict[str, Any], results: dict[str, Any]) -> str:
    rows = _about_rows(about)
    for key, value in results.items():
        label, unit, size, _ = RESULTS[key]
        form = "22.15e" if size == 1 else "22.6f"
        for index, line in enumerate(value.reshape(-1, min(3, value.size)) / size):
            rows.append(("" if index else f"{label}, {unit}", " ".join(f"{v + 0:{form}}" for v in line)))
    return aligned(rows)
