"""`chebgrav propagate`: propagate an orbit from flags or a TOML scenario."""

import math
from typing import TYPE_CHECKING, Any, cast

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.scenarios.propagate import OUTPUT, SETTINGS, STM, propagate_scenario
from chebgrav.settings import HOUR, KM, Values

if TYPE_CHECKING:
    from chebgrav.tables.table import Table


@takes(*SETTINGS, JSON)
def command(values: Values) -> None:
    """Give --epoch with --state or --elements, or a scenario that holds them.

    Only the central field acts unless other forces are added. The result is in the inertial frame.
    """
    data = _result(values, propagate_scenario(values))
    emit(values[JSON], data, _text(data))


def _result(values: Values, orbit: Trajectory) -> dict[str, Any]:
    field = cast("Harmonics | Table", orbit.forces.field)
    final, altitude = orbit.final, None if isinstance(field, Harmonics) else field.altitude
    try:
        elements = final.elements(field.gm)._asdict()
    except ChebgravError:  # a fall straight down
        elements = None
    return {
        "start": str(orbit.start.epoch),
        "epoch": str(final.epoch),
        "duration": orbit.duration,
        "position": final.position,
        "velocity": final.velocity,
        "elements": elements,
        "impact": orbit.impact,
        "body": orbit.forces.body.name,
        "model": field.model.name,
        "degree": field.model.degree,
        "field": "table" if altitude else "harmonics",
        "table_altitude": altitude,
        "integrator": orbit.integrator.method,
        "step": orbit.integrator.step,
        "integrator_tolerance": orbit.integrator.tolerance,
        "field_evaluations": orbit.evaluations,
        "accelerations": orbit.accelerations(orbit.duration),
        "stm": orbit.stm() if values[STM] else None,
        "output": values[OUTPUT],
    }


def _text(data: dict[str, Any]) -> str:
    source = "harmonics"
    if data["table_altitude"]:
        source = "table for {:g} to {:g} km".format(*(height / KM for height in data["table_altitude"]))
    pace = f"step {data['step']:g} s" if data["step"] else f"tolerance {data['integrator_tolerance']:g}"
    hit = f", on impact with {data['impact']}" if data["impact"] else ""
    forces = (f"{name} {math.hypot(*a):.3g}" for name, a in data["accelerations"].items())
    rows = [
        ("field", f"{data['model']} to degree {data['degree']}, {source}, on {data['body']}"),
        ("integrator", f"{data['integrator']}, {pace}, {data['field_evaluations']:,} evaluations"),
        ("start", data["start"]),
        ("end", f"{data['epoch']}, after {data['duration'] / HOUR:.6g} h{hit}"),
        ("position", " ".join(f"{x / KM:.6f}" for x in data["position"]) + " km, inertial"),
        ("velocity", " ".join(f"{v / KM:.9f}" for v in data["velocity"]) + " km/s"),
    ]
    if data["elements"]:
        a, e, *angles = data["elements"].values()
        layout = "a {:.3f} km, e {:.6f}, i {:.4f}°, raan {:.4f}°, argp {:.4f}°, anomaly {:.4f}°"
        rows.append(("elements", layout.format(a / KM, e, *map(math.degrees, angles))))
    rows.append(("forces", ", ".join(forces) + " m/s²"))
    if data["stm"] is not None:
        rows += [
            ("" if i else "stm", " ".join(f"{x:15.8e}" for x in row)) for i, row in enumerate(data["stm"])
        ]
    return aligned(rows + [("wrote", path) for path in data["output"]])
