"""High-degree gravity at table speed. SI units and radians throughout."""

from importlib import import_module
from typing import Any

from chebgrav.errors import ChebgravError, ChebgravWarning

__version__ = "0.1.0"

# Names load on first use, so that evaluating a table does not import the propagator or matplotlib.
_HOMES = {
    "Field": "field",
    "Model": "models.model",
    "load_model": "models.load",
    "Harmonics": "harmonics.engine",
    "gravity_torque": "harmonics.torque",
    "MagneticField": "harmonics.magnetic",
    "Table": "tables.table",
    "State": "orbits.state",
    "Body": "orbits.bodies",
    "EARTH": "orbits.bodies",
    "MOON": "orbits.bodies",
    "Forces": "orbits.forces",
    "propagate": "orbits.propagation",
    "fit": "fitting.orbit_fit",
    "read_observations": "fitting.read",
    "ForceFile": "fitting.force_file",
    "Mascons": "mascons.field",
    "TwoMass": "mascons.raney",
    "ThreeMass": "mascons.raney",
    "FourMass": "mascons.raney",
    "Arc": "mascons.arcs",
    "Radii": "mascons.arcs",
    "fit_mascons": "mascons.estimation",
    "TableReport": "reports.table_report",
    "FitReport": "reports.fit_report",
    "Study": "reports.study",
}

__all__ = ["ChebgravError", "ChebgravWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'chebgrav' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"chebgrav.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
