"""High-degree gravity at table speed. SI units and radians throughout."""

from importlib import import_module
from typing import Any

from chebgrav.errors import ChebgravError, ChebgravWarning

__version__ = "0.1.0"

# Names load on first use, so that evaluating a table does not import the propagator or matplotlib.
_MODULES = {
    "field": "Field",
    "models.model": "Model",
    "models.load": "load_model",
    "harmonics.engine": "Harmonics",
    "harmonics.torque": "gravity_torque",
    "harmonics.magnetic": "MagneticField load_magnetic_field",
    "tables.table": "Table",
    "orbits.time": "Epoch",
    "orbits.state": "State",
    "orbits.bodies": "Body SUN MERCURY VENUS EARTH MOON MARS JUPITER SATURN URANUS NEPTUNE",
    "orbits.forces.atmosphere": "HarrisPriester Exponential",
    "orbits.forces.perturbations": "ThirdBody Drag Radiation Empirical",
    "orbits.force_model": "Forces",
    "orbits.integrators.selection": "Integrator",
    "orbits.propagation": "propagate",
    "orbits.trajectory": "Trajectory",
    "orbits.auto_table": "table_covering",
    "orbits.output": "write_oem write_csv",
    "fitting.orbit_fit": "fit",
    "fitting.formats.read": "read_observations",
    "fitting.measurements.observations": "Positions Tracking",
    "fitting.measurements.simulate": "simulate_tracking",
    "fitting.force_file.file": "ForceFile",
    "mascons.field": "Mascons",
    "mascons.raney": "TwoMass ThreeMass FourMass",
    "fitting.measurements.radii": "Radii",
    "mascons.estimation": "fit_mascons",
    "reports.table_report": "TableReport",
    "reports.fit_report": "FitReport",
    "reports.study": "Study",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = ["ChebgravError", "ChebgravWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'chebgrav' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"chebgrav.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
