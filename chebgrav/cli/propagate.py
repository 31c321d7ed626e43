"""`chebgrav propagate`: propagate an orbit from flags or a TOML scenario."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast

from chebgrav.cli.flags import takes
from chebgrav.cli.output import JSON, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.field import traits
from chebgrav.orbits.bodies import EARTH, Body
from chebgrav.orbits.element_frames import EQUATOR, plane_of
from chebgrav.orbits.frames import frame_name
from chebgrav.orbits.trajectory import Trajectory
from chebgrav.reports import formatting
from chebgrav.reports.orbit_report import burn_rows, burn_text, ending, event_rows
from chebgrav.scenarios.bodies import SPIN_EPOCH, SPIN_PERIOD
from chebgrav.scenarios.orbit import field_summary
from chebgrav.scenarios.propagate import OUTPUT, REPORT, SETTINGS, STM, Propagated, propagate_scenario
from chebgrav.scenarios.start import FRAME
from chebgrav.scenarios.user_code import reporting_user_errors
from chebgrav.settings import HOUR, KM, Values

if TYPE_CHECKING:
    from chebgrav.tables.table import Table

_MOST_LISTED = 40


@takes(*SETTINGS, JSON)
def command(values: Values) -> None:
    """Give --epoch with --state or --elements; or --start or --tle; or a scenario that holds them.

    Only the central field acts unless other forces are added. The result is in the inertial frame, and its
    elements are also given to the body's own equator.
    """
    with reporting_user_errors():
        result = propagate_scenario(values)
        data = _result(values, result)
    emit(values[JSON], data, _text(data, result.orbit))


def _result(values: Values, result: Propagated) -> dict[str, Any]:
    orbit = result.orbit
    final, field = orbit.final, orbit.forces.field
    summary = field_summary(field)[0]
    altitude = cast("Table", field).altitude if summary["field"] == "table" and traits(field).model else None
    body = orbit.forces.body
    inertial = "GCRF" if body.naif == EARTH.naif else "ICRF"
    elements = equator_elements = None
    with suppress(ChebgravError):  # a fall straight down has none
        elements = final.elements(field.gm)._asdict()
        equator_elements = final.elements(field.gm, frame=EQUATOR, body=body)._asdict()
    return {
        "start": str(orbit.start.epoch),
        "start_frame": _start_frame(result.start_frame or (FRAME in values and values[FRAME]) or inertial),
        "epoch": str(final.epoch),
        "duration": orbit.duration,
        "position": final.position,
        "velocity": final.velocity,
        "frame": inertial,
        "elements": elements,
        "equator_elements": equator_elements,
        "impact": orbit.impact,
        "ground": orbit.ground_track(orbit.duration)._asdict() if traits(field).polyhedron else None,
        "stopped_by": orbit.stopped_by,
        "mass": orbit.final_mass,
        "burns": burn_rows(orbit),
        "events": event_rows(orbit),
        "body": body.name,
        "spin_epoch": str(values.get(SPIN_EPOCH) or orbit.start.epoch) if values.get(SPIN_PERIOD) else None,
        **summary,
        "field_reason": result.field_reason or None,
        "table_altitude": altitude,
        "integrator": orbit.integrator.method,
        "step": orbit.integrator.step,
        "integrator_tolerance": orbit.integrator.tolerance,
        "field_evaluations": orbit.evaluations,
        "accelerations": orbit.accelerations(orbit.duration),
        "stm": orbit.stm() if values[STM] else None,
        "output": values[OUTPUT],
        "report": values.get(REPORT),
    }


def _start_frame(label: str) -> str:
    return frame_name(label, quiet=True) or label.strip().upper()


def _mission(data: dict[str, Any]) -> list[tuple[str, str]]:
    """The rows of the mass, the burns and the events."""
    rows = [("mass", f"{data['mass']:.6f} kg")] if data["mass"] else []
    burns = [f"{row['epoch']}  {burn_text(row)}" for row in data["burns"]]
    events = [f"{row['epoch']}  {row['name']}" for row in data["events"]]
    for label, lines in ("burns", burns), ("events", events):
        if len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED - 2 : -1] = [
                f"... and {len(lines) - _MOST_LISTED + 1:,} more, which --json lists"
            ]
        rows += [("" if count else label, line) for count, line in enumerate(lines)]
    return rows


def _elements(elements: dict[str, float], frame: str, body: Body) -> str:
    a, e, *angles = elements.values()
    layout = "a {:.3f} km, e {:.6f}, i {:.4f}°, raan {:.4f}°, argp {:.4f}°, anomaly {:.4f}° ({}, {})"
    return layout.format(
        a / KM, e, *(round(math.degrees(angle), 4) % 360 for angle in angles), frame, plane_of(frame, body)
    )


def _text(data: dict[str, Any], orbit: Trajectory) -> str:
    source, given, body = field_summary(orbit.forces.field)[1], data["start_frame"], orbit.forces.body
    if data["table_altitude"]:
        source += " for {:g} to {:g} km".format(*(height / KM for height in data["table_altitude"]))
    pace = f"step {data['step']:g} s" if data["step"] else f"tolerance {data['integrator_tolerance']:g}"
    forces = (f"{name} {math.hypot(*a):.3g}" for name, a in data["accelerations"].items())
    rows = [
        ("field", f"{source}, on {data['body']}"),
        *([("", f"chosen by auto: {data['field_reason']}")] if data["field_reason"] else []),
        ("integrator", f"{data['integrator']}, {pace}, {data['field_evaluations']:,} evaluations"),
        ("start", f"{data['start']} (given in {given}, {plane_of(given, body)})"),
        ("end", f"{data['epoch']}, after {data['duration'] / HOUR:.6g} h{ending(orbit)}"),
        ("position", " ".join(f"{x / KM:.6f}" for x in data["position"]) + " km, inertial"),
        ("velocity", " ".join(f"{v / KM:.9f}" for v in data["velocity"]) + " km/s"),
    ]
    if ground := data["ground"]:
        where = formatting.place(float(ground["latitude"]), float(ground["longitude"]))
        rows.append(("ground", f"{where}, {max(float(ground['altitude']), 0):.3f} m from the surface"))
    if data["elements"]:
        rows.append(("elements", _elements(data["elements"], data["frame"], body)))
        if body.is_tilted:
            rows.append(("", _elements(data["equator_elements"], EQUATOR, body)))
    if data["spin_epoch"]:
        rows.append(
            ("spin", f"from zero at {data['spin_epoch']}; give that as --spin-epoch to continue this orbit")
        )
    rows.append(("forces", ", ".join(forces) + " m/s²"))
    rows += _mission(data)
    if data["stm"] is not None:
        rows += [
            ("" if i else "stm", " ".join(f"{x:15.8e}" for x in row)) for i, row in enumerate(data["stm"])
        ]
    return aligned(rows + [("wrote", path) for path in (*data["output"], data["report"]) if path])
