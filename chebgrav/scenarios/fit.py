"""A fit described by named settings, in km and hours, with the defaults of `chebgrav fit`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chebgrav import checks
from chebgrav.errors import ChebgravError
from chebgrav.fitting.force_file.file import KIND, ForceFile
from chebgrav.fitting.formats.read import read_observations
from chebgrav.fitting.measurements.positions import Positions, inertial_states
from chebgrav.fitting.measurements.tracking import Tracking
from chebgrav.fitting.orbit_fit import fit, starting_state
from chebgrav.fitting.parameters import EMPIRICAL
from chebgrav.fitting.result import FitResult
from chebgrav.orbits.bodies import BODIES, EARTH, MOON, SUN
from chebgrav.orbits.force_model import Forces
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.radiation import Radiation
from chebgrav.orbits.forces.third_body import ThirdBody
from chebgrav.orbits.integrators.selection import Conic, Integrator
from chebgrav.orbits.state import State
from chebgrav.orbits.time import Epoch
from chebgrav.scenarios.propagate import forces_from, start_from
from chebgrav.text import PathLike

Settings = Mapping[str, Any]
Sets = Sequence[Positions | Tracking]

_HOUR = 3600.0
_FIELD_KEYS = ("model", "degree", "order", "gm", "radius", "tide_system")
_OTHER_FORCES = ("tides", "relativity", "radiation", "drag")
_AREA_TO_MASS = 0.01  # m²/kg
_DRAG_CEILING = 900e3  # m; higher up, drag is below what the other forces' errors do
_REUSE = 500.0  # m, around the Earth; the same share of the radius around a smaller body
_GUESS_ROWS = 200

# Loose enough to leave the data their say; they hold a default parameter that the data cannot see.
_LOOSE_PRIOR = {"cd": 20.0, "cr": 10.0, **dict.fromkeys(EMPIRICAL, 1e-6)}


def _observations(paths: Sequence[PathLike], settings: Settings) -> Sets:
    keys = ("satellite", "stations", "frame", "scale", "round_trip")
    sets = [
        read_observations(path, **{key: settings[key] for key in keys if key in settings}) for path in paths
    ]
    skip = _HOUR * checks.number("--skip", settings.get("skip", 0.0), 0, 1e7, "hours")
    length = _HOUR * min(checks.positive("--hours", settings.get("hours", 1e7)), 1e7)
    begin = min(data.epoch + float(data.seconds[0]) for data in sets)
    return [data.between(begin - data.epoch + skip, begin - data.epoch + skip + length) for data in sets]


def _listed(text: str) -> list[str]:
    return [] if text.strip().lower() == "none" else text.lower().replace(",", " ").split()


def _forces(settings: Settings, epoch: Epoch) -> Forces:
    """The field, with the forces that were named, or with all that are modelled around its body."""
    if "table" in settings and (clash := settings.keys() & (*_FIELD_KEYS, "field", "tolerance")):
        raise ChebgravError(f"give either --table or --{min(clash).replace('_', '-')}, not both")
    if "body" in settings and "spin_period" in settings:
        raise ChebgravError("give either --body or --spin-period, not both")
    keys = (*_FIELD_KEYS, "table", "body", "spin_period", "pck", "ephemeris")
    forces = forces_from({key: settings[key] for key in keys if key in settings}, epoch)
    everything = {
        None: [],
        SUN.naif: ["relativity", "radiation"],
        EARTH.naif: ["sun", "moon", *_OTHER_FORCES],
        MOON.naif: ["sun", "earth", "relativity", "radiation"],
    }.get(forces.body.naif, ["sun", "relativity", "radiation"])
    names = _listed(settings["forces"]) if "forces" in settings else everything
    for name in names:
        checks.choice("each of --forces", name, [*_OTHER_FORCES, *BODIES, "none"])
    area = checks.positive("--area-to-mass", settings.get("area_to_mass", _AREA_TO_MASS))
    return replace(
        forces,
        third_bodies=tuple(ThirdBody(name) for name in names if name in BODIES),
        tides="tides" in names,
        relativity="relativity" in names,
        radiation=Radiation(area) if "radiation" in names else None,
        drag=Drag(area) if "drag" in names else None,
    )


def _given_start(settings: Settings, forces: Forces, begin: Epoch) -> State | None:
    if ("state" in settings) != ("epoch" in settings) or ("state" in settings and "guess" in settings):
        raise ChebgravError("a starting state is either --state with --epoch, or --guess")
    if "state" in settings:
        return start_from({"state": settings["state"]}, Epoch(settings["epoch"]), forces)
    if "guess" not in settings:
        return None
    data = read_observations(settings["guess"])
    if not isinstance(data, Positions):
        raise ChebgravError(f"--guess needs a file of positions, and {settings['guess']} holds tracking")
    # The last row that is not after the first observation, which is the right side of a jump there.
    row = max(0, int(np.searchsorted(data.seconds, begin - data.epoch + 1e-6)) - 1)
    epoch = data.epoch + float(data.seconds[row])
    _, position, velocity = inertial_states(data[row], forces.body, epoch)
    if velocity is not None and np.isfinite(velocity).all():
        return State(epoch, position[0], velocity[0])
    return fit(data[max(0, min(row, len(data) - _GUESS_ROWS)) :][:_GUESS_ROWS], forces).state


def _default_parameters(forces: Forces, start: State) -> list[str]:
    """Drag takes the place of the constant along-track term, which the data could hardly tell from it."""
    if not (forces.radiation or forces.drag):
        return []
    low = Conic.through(start, forces.field.gm).periapsis < (forces.body.radius or 0) + _DRAG_CEILING
    steady = "cd" if forces.drag and low else "along"
    return [steady, *["cr"] * bool(forces.radiation), *(name for name in EMPIRICAL if name != "along")]


def _force_file(settings: Settings, forces: Forces, tabulated: bool) -> ForceFile | None:
    """On by default for harmonics only: a table is evaluated about as fast as the file is replayed."""
    path, reuse = settings.get("force_file"), settings.get("reuse")
    if reuse is not None and not checks.number("--reuse", reuse, 0, 1e9, "m"):
        if path:
            raise ChebgravError("--reuse 0 turns the force file off, so it does not go with --force-file")
        return None
    if path:
        from chebgrav.store.reader import kind_of
        from chebgrav.store.writer import check_target

        if (kind := kind_of(path)) not in (None, KIND):
            raise ChebgravError(f"{path} holds a {kind}, not a force file")
        check_target(path, force=True)
        if kind:
            return ForceFile.open(path, reuse)
    elif reuse is None and tabulated:
        return None
    radius = getattr(forces.field, "radius", math.inf)
    return ForceFile(reuse or min(_REUSE, float(f"{_REUSE * radius / 6378e3:.1g}")))


def run_job(paths: Sequence[PathLike], settings: Settings) -> FitResult:
    """Read the files, find or build a table, and fit. The settings are the options of `chebgrav fit`."""
    method = checks.choice("--field", settings.get("field", "table"), ("table", "harmonics"))
    integrator = Integrator(settings.get("integrator", "auto"), settings.get("step"))
    sets = _observations(paths, settings)
    begin = min(data.epoch + float(data.seconds[0]) for data in sets)
    forces = _forces(settings, begin)
    force_file = _force_file(settings, forces, method == "table")
    given = _given_start(settings, forces, begin)
    start = given or starting_state(sets, forces)[0]

    if method == "table" and "table" not in settings:
        from chebgrav.orbits.auto_table import table_covering

        reach = max((data.epoch - start.epoch + t for data in sets for t in data.seconds[[0, -1]]), key=abs)
        tolerance = checks.positive("--tolerance", settings.get("tolerance", 1e-12))
        forces = replace(forces, field=table_covering(start, reach, forces, tolerance))
    estimate, prior = _listed(settings.get("estimate", "default")), dict(settings.get("prior", {}))
    if "default" in estimate:
        defaults = _default_parameters(forces, start)
        loose = {
            name: _LOOSE_PRIOR[name] for name in defaults if name not in EMPIRICAL or "empirical" not in prior
        }
        estimate, prior = [*defaults, *(name for name in estimate if name != "default")], loose | prior
    sigmas = {"position": "sigma", "range": "sigma", "range_rate": "sigma_rate"}
    return fit(
        sets,
        forces,
        given,
        estimate=estimate,
        sigma={kind: settings[key] for kind, key in sigmas.items() if key in settings},
        prior=prior,
        edit=settings.get("edit"),
        force_file=force_file,
        integrator=integrator,
        **{key: settings[key] for key in settings.keys() & {"max_iterations"}},
    )
