"""`chebgrav propagate`: propagate an orbit from flags or a TOML scenario."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.harmonics.engine import Harmonics
from chebgrav.orbits.bodies import EARTH, Body
from chebgrav.orbits.element_frames import EQUATOR, frame_around, plane_of
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.scenarios.bodies import SPIN_EPOCH, SPIN_PERIOD
from chebgrav.scenarios.orbit import FRAME
from chebgrav.scenarios.propagate import OUTPUT, SETTINGS, STM, propagate_scenario
from chebgrav.settings import HOUR, KM, Values

if TYPE_CHECKING:
    from chebgrav.tables.table import Table


@takes(*SETTINGS, JSON)
def command(values: Values) -> None:
    """Give --epoch with --state or --elements, or a scenario that holds them.

    Only the central field acts unless other forces are added. The result is in the inertial frame, and its
    elements are also given to the body's own equator.
    """
    orbit = propagate_scenario(values)
    data = _result(values, orbit)
    emit(values[JSON], data, _text(data, orbit.forces.body))


def _result(values: Values, orbit: Trajectory) -> dict[str, Any]:
    field = cast("Harmonics | Table", orbit.forces.field)
    final, altitude = orbit.final, None if isinstance(field, Harmonics) else field.altitude
    body = orbit.forces.body
    inertial = "GCRF" if body.naif == EARTH.naif else "ICRF"
    elements = equator_elements = None
    with suppress(ChebgravError):  # a fall straight down has none
        elements = final.elements(field.gm)._asdict()
        equator_elements = final.elements(field.gm, frame=EQUATOR, body=body)._asdict()
    return {
        "start": str(orbit.start.epoch),
        "start_frame": frame_around(body, values[FRAME]) if FRAME in values else inertial,
        "epoch": str(final.epoch),
        "duration": orbit.duration,
        "position": final.position,
        "velocity": final.velocity,
        "frame": inertial,
        "elements": elements,
        "equator_elements": equator_elements,
        "impact": orbit.impact,
        "body": body.name,
        "spin_epoch": str(values.get(SPIN_EPOCH) or orbit.start.epoch) if values.get(SPIN_PERIOD) else None,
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


def _elements(elements: dict[str, float], frame: str, body: Body) -> str:
    a, e, *angles = elements.values()
    layout = "a {:.3f} km, e {:.6f}, i {:.4f}°, raan {:.4f}°, argp {:.4f}°, anomaly {:.4f}° ({}, {})"
    return layout.format(
        a / KM, e, *(round(math.degrees(angle), 4) % 360 for angle in angles), frame, plane_of(frame, body)
    )


def _text(data: dict[str, Any], body: Body) -> str:
    source, given = "harmonics", data["start_frame"]
    if data["table_altitude"]:
        source = "table for {:g} to {:g} km".format(*(height / KM for height in data["table_altitude"]))
    pace = f"step {data['step']:g} s" if data["step"] else f"tolerance {data['integrator_tolerance']:g}"
    hit = f", on impact with {data['impact']}" if data["impact"] else ""
    forces = (f"{name} {math.hypot(*a):.3g}" for name, a in data["accelerations"].items())
    rows = [
        ("field", f"{data['model']} to degree {data['degree']}, {source}, on {data['body']}"),
        ("integrator", f"{data['integrator']}, {pace}, {data['field_evaluations']:,} evaluations"),
        ("start", f"{data['start']} (given in {given}, {plane_of(given, body)})"),
        ("end", f"{data['epoch']}, after {data['duration'] / HOUR:.6g} h{hit}"),
        ("position", " ".join(f"{x / KM:.6f}" for x in data["position"]) + " km, inertial"),
        ("velocity", " ".join(f"{v / KM:.9f}" for v in data["velocity"]) + " km/s"),
    ]
    if data["elements"]:
        rows.append(("elements", _elements(data["elements"], data["frame"], body)))
        if body.naif:
            rows.append(("", _elements(data["equator_elements"], EQUATOR, body)))
    if data["spin_epoch"]:
        rows.append(
            ("spin", f"from zero at {data['spin_epoch']}; give that as --spin-epoch to continue this orbit")
        )
    rows.append(("forces", ", ".join(forces) + " m/s²"))
    if data["stm"] is not None:
        rows += [
            ("" if i else "stm", " ".join(f"{x:15.8e}" for x in row)) for i, row in enumerate(data["stm"])
        ]
    return aligned(rows + [("wrote", path) for path in data["output"]])
