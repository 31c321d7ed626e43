"""The settings of an ensemble's members: samples about a start, a grid over its elements, or a file."""

import itertools
import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.fitting.member_files import MASS_COLUMN, MemberFile, read_members
from chebgrav.number_text import parse_number
from chebgrav.orbits.doubts import check_kilometres
from chebgrav.orbits.element_frames import frame_axes
from chebgrav.orbits.ensembles.members import AREA_TO_MASS, MOST_MEMBERS
from chebgrav.orbits.force_model import Forces, parameter_named
from chebgrav.orbits.forces.registry import FORCES
from chebgrav.orbits.rtn import orbit_axes
from chebgrav.orbits.state import COMPONENTS, State
from chebgrav.orbits.time import Epoch, Floats
from chebgrav.scenarios.start import ANOMALY, ELEMENTS, EPOCH, FRAME, START, STATE, TLE
from chebgrav.settings import KM, Choice, File, Integer, NamedNumbers, Number, Setting, Values, Vector, within
from chebgrav.text import check_keys, line_error, read_text

_LARGEST_GRID = 1_000_000
_AXES = {"a": "a_km", "e": "e", **{name: f"{name}_deg" for name in ("i", "raan", "argp", "anomaly")}}
_UNITS = np.array([KM, 1, *[math.pi / 180] * 4])


class _Grid(Setting[dict[str, Floats]]):
    """The values of some elements by name, in km and degrees."""

    def flag_type(self) -> object:
        return list[str]

    def placeholder(self) -> str:
        return "NAME=FIRST:LAST:COUNT"

    def flag_note(self) -> str:
        return "such as i=0:180:19; may be repeated"

    def from_flag(self, value: Any) -> object:
        table = {}
        for text in value:
            name, _, span = text.partition("=")
            table[name.strip().lower()] = [parse_number(word) for word in re.split("[:,]", span.strip("[] "))]
        return table

    def read(self, label: str, value: Any, folder: Path | None) -> dict[str, Floats]:
        if not (isinstance(value, Mapping) and value):
            raise ChebgravError(
                f"{label} must be a table such as {{ i = [0, 180, 19] }}; got {checks.shown(value)}"
            )
        check_keys(label, value, _AXES)
        grid = {}
        for name, span in value.items():
            if not (isinstance(span, list) and len(span) == 3 and None not in span):
                raise ChebgravError(
                    f"{name} in {label} needs its first value, its last and their count, as in i=0:180:19"
                )
            first, last = (Number().read(f"{name} in {label}", each, folder) for each in span[:2])
            count = int(span[2]) if isinstance(span[2], float) and span[2].is_integer() else span[2]
            grid[name] = np.linspace(
                first, last, checks.integer(f"the count of {name} in {label}", count, 1, _LARGEST_GRID)
            )
        if (size := math.prod(map(len, grid.values()))) > _LARGEST_GRID:
            raise ChebgravError(f"{label} has {size:,} points; the limit is {_LARGEST_GRID:,}")
        return grid


SAMPLES = Integer("samples", "Draw this many members about the start.", low=1)
SEED = Integer("seed", "The seed of those samples.", low=0, default=0, needs=SAMPLES)
SIGMA = Vector(
    "sigma",
    "Their standard deviations on each axis.",
    parts=(Number("position", unit="m", low=0), Number("velocity", unit="m/s", low=0)),
    needs=SAMPLES,
)
SIGMAS = Vector(
    "sigmas",
    "The same for each radial, along-track and normal component.",
    parts=(
        *(Number(name, unit="m", low=0) for name in "rtn"),
        *(Number(f"v{name}", unit="m/s", low=0) for name in "rtn"),
    ),
    needs=SAMPLES,
    excludes=(SIGMA,),
)
COVARIANCE = File(
    "covariance",
    "Their covariance in m and m/s: a file of six rows, whole or as its lower triangle; or what `fit --json` "
    "printed.",
    needs=SAMPLES,
    excludes=(SIGMA, SIGMAS),
)
COVARIANCE_AXES = Choice(
    "covariance_axes",
    "The axes of that covariance.",
    choices=("inertial", "rtn"),
    default="inertial",
    needs=COVARIANCE,
)
VARY = NamedNumbers(
    "vary",
    "The standard deviation of a force parameter among the samples, in SI units.",
    example="cd=0.2",
    needs=SAMPLES,
)
GRID = _Grid(
    "grid",
    f"Make a member for each combination of evenly spaced values of these elements: {', '.join(_AXES)}, in "
    "km and degrees.",
    needs=ELEMENTS,
    excludes=(SAMPLES, SEED, SIGMA, SIGMAS, COVARIANCE, COVARIANCE_AXES, VARY),
)
MEMBERS = File(
    "members",
    "A CSV file of states, or a file of TLEs or OMMs. Mean elements start at their own epochs, unless "
    "--epoch is given.",
    excludes=(*GRID.excludes, GRID, STATE, ELEMENTS, ANOMALY, START, TLE),
)
MEMBER_SETTINGS = (SAMPLES, SIGMA, SIGMAS, COVARIANCE, COVARIANCE_AXES, VARY, SEED, GRID, MEMBERS)


class Drawn(NamedTuple):
    """The arguments of `propagate_ensemble` that differ among the members."""

    epochs: Epoch | list[Epoch]
    states: Floats
    parameters: dict[str, Floats]
    labels: dict[str, Any]
    mass: Floats | None = None


def _matrix(path: str) -> tuple[Floats, list[str]]:
    """The covariance in a file, and the names of any parameters that follow the state in it."""
    if (text := read_text(path, 10_000_000)).lstrip().startswith("{"):
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            fit = json.loads(text)
            matrix, names = np.array(fit["covariance"], float), list(fit["parameters"])
            if matrix.shape == (len(names),) * 2 and len(names) >= 6:
                return matrix, names[6:]
        raise ChebgravError(
            f"{path} is not what `chebgrav fit --json` prints: it needs its parameters and covariance"
        )
    rows: list[list[Any]] = []
    for line, raw in enumerate(text.splitlines(), 1):
        raw = raw.partition("#")[0].replace('"', "")
        has_decimal_commas = bool(re.search(r"[;\t]", raw)) and "." not in raw
        words = re.findall(r"[^\s;\[\]]+" if has_decimal_commas else r"[^\s;,\[\]]+", raw)
        row = [parse_number(word, "," if has_decimal_commas else ".") for word in words]
        row = row[1:] if row[:1] == [None] else row  # a row may begin with its name
        if not row or (None in row and not rows):  # a title, or the names of the columns
            names = [name for word in words if (name := re.split(r"[_(]", word.lower())[0]) in COMPONENTS]
            if sorted(names) == sorted(COMPONENTS) and tuple(names) != COMPONENTS:
                raise line_error(
                    path, line, f"a covariance's columns must be in the order {', '.join(COMPONENTS)}"
                )
            continue
        if None in row or len(row) not in (6, len(rows) + 1) or len(rows) == 6:
            raise line_error(
                path,
                line,
                f"a covariance has six rows of six numbers, or of one to six; got {checks.shown(raw)}",
            )
        rows.append(row)
    if len(rows) < 6:
        raise ChebgravError(f"{path} has {len(rows)} rows of numbers alone, and a covariance has six")
    whole = [[row[j] if j < len(row) else rows[j][i] for j in range(6)] for i, row in enumerate(rows)]
    return np.array(whole), []


def _root(path: str, matrix: Floats) -> Floats:
    """A matrix whose product with its transpose is this covariance. Being symmetric, it is the only such."""
    sigmas = np.sqrt(abs(matrix.diagonal()))
    scaled = matrix / np.outer(*[np.where(sigmas > 0, sigmas, 1)] * 2)
    if not np.isfinite(scaled).all() or abs(scaled - scaled.T).max() > 1e-4:
        raise ChebgravError(f"{path} is not a covariance, since it is not symmetric")
    values, vectors = np.linalg.eigh(scaled)
    if values[0] < -1e-4:
        raise ChebgravError(f"{path} is not a covariance, since it gives some direction a negative variance")
    return sigmas[:, None] * (vectors * np.sqrt(values.clip(min=0))) @ vectors.T


def samples(values: Values, start: State, forces: Forces) -> Drawn:
    """Normal samples about a start. The first ones are the same for any count."""
    count, names = values[SAMPLES], list[str]()
    if count > MOST_MEMBERS:
        raise ChebgravError(f"an ensemble has at most {MOST_MEMBERS:,} members; got {count:,}")
    if not any(each in values for each in (SIGMA, SIGMAS, COVARIANCE, VARY)):
        raise ChebgravError(
            f"{values.label(SAMPLES)} needs {values.label(SIGMA)}, {values.label(SIGMAS)}, "
            f"{values.label(COVARIANCE)} or {values.label(VARY)}"
        )
    root = np.diag(values.get(SIGMAS) or np.repeat(values.get(SIGMA) or (0.0, 0.0), 3))
    if COVARIANCE in values:
        matrix, names = _matrix(values[COVARIANCE])
        root = _root(values[COVARIANCE], matrix)
    random = [np.random.default_rng([values[SEED], stream]) for stream in range(2)]
    changes = random[0].normal(size=(count, len(root))) @ root.T
    if SIGMAS in values or values[COVARIANCE_AXES] == "rtn":
        if not (axes := orbit_axes(start.vector))[2].any():
            raise ChebgravError("the start moves along its radius, so it has no along-track and normal axes")
        changes[:, :6] = (changes[:, :6].reshape(-1, 3) @ axes).reshape(-1, 6)
    # A fitted coefficient varies with the state, if these forces have it.
    acting = {name for force in forces.acting for name in force.parameters}
    parameters = {
        name: forces.parameter(name) + changes[:, 6 + k] for k, name in enumerate(names) if name in acting
    }
    sigmas = values.get(VARY) or {}
    for (given, sigma), normal in zip(
        sigmas.items(), random[1].normal(size=(count, len(sigmas))).T, strict=True
    ):
        with within(values.label(VARY)):
            name = parameter_named(forces, given)
            parameters[name] = forces.parameter(name) + checks.number(name, sigma, 0) * normal
    return Drawn(start.epoch, start.vector + changes[:, :6], parameters, dict(parameters))


def grid(values: Values, forces: Forces) -> Drawn:
    """The start's elements, with those of GRID in every combination. The last one varies fastest."""
    axes, epoch = values[GRID], values[EPOCH]
    points = np.array(list(itertools.product(*axes.values())))
    elements, places = np.tile(values[ELEMENTS], (len(points), 1)), [list(_AXES).index(name) for name in axes]
    elements[:, places] = points * _UNITS[places]
    states = np.empty((len(points), 2, 3))
    for row, (a, e, i, raan, argp, anomaly) in enumerate(elements.tolist()):
        true, mean = (None, anomaly) if values[ANOMALY] == "mean" else (anomaly, None)
        try:
            state = State.from_elements(epoch, forces.field.gm, a, e, i, raan, argp, true, mean_anomaly=mean)
        except ChebgravError as error:
            place = ", ".join(f"{name} = {value:g}" for name, value in zip(axes, points[row], strict=True))
            raise ChebgravError(f"{values.label(GRID)}, at {place}: {error}") from None
        states[row] = state.position, state.velocity
    states = states @ frame_axes(values[FRAME], epoch, forces.body)
    labels = {_AXES[name]: column for name, column in zip(axes, points.T, strict=True)}
    return Drawn(epoch, states.reshape(-1, 6), {}, labels)


def member_file(values: Values) -> MemberFile:
    """The file of MEMBERS. Its epoch is known before the forces, which may depend on it."""
    numbers = [*(name for kind in FORCES for name in kind.parameters), AREA_TO_MASS, MASS_COLUMN]
    return read_members(
        values[MEMBERS], values.get(EPOCH), values.get(FRAME) if FRAME in values else None, numbers
    )


def listed(values: Values, file: MemberFile, forces: Forces) -> Drawn:
    """The members of that file."""
    with within(values[MEMBERS]):
        states, parameters = file.inertial(forces.body), dict(file.numbers)
        for state in states[np.isfinite(states).all(axis=1)][:1]:
            check_kilometres(
                State(file.epoch, state[:3], state[3:]), forces.body, forces.field.gm, "its first state"
            )
    mass, starts = parameters.pop(MASS_COLUMN, None), file.starts.tolist()
    epochs = [file.epoch + start for start in starts] if np.ptp(file.starts) else file.epoch + starts[0]
    return Drawn(epochs, states, parameters, file.labels | parameters, mass)
