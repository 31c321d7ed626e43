"""`chebgrav propagate`: fly an orbit from flags or a TOML scenario."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from chebgrav.checks import shown
from chebgrav.cli.output import Gm, Json, Order, Radius, aligned, emit
from chebgrav.errors import ChebgravError
from chebgrav.scenarios.model import HOUR, KM

if TYPE_CHECKING:
    from chebgrav.orbits.trajectory import Trajectory
    from chebgrav.scenarios.propagate import Scenario

Six = tuple[float, float, float, float, float, float]


def command(
    scenario: Annotated[
        Path | None, typer.Argument(help="A TOML file whose keys are these options. Flags override it.")
    ] = None,
    epoch: Annotated[
        str | None, Option(help="Start, such as '2024-01-01T00:00:00 UTC'; or TAI, TT, TDB, GPS.")
    ] = None,
    state: Annotated[Six | None, Option(metavar="X Y Z VX VY VZ", help="Start, in km and km/s.")] = None,
    elements: Annotated[
        Six | None,
        Option(metavar="A E I RAAN ARGP NU", help="Start, in km and degrees; NU is the true anomaly."),
    ] = None,
    frame: Annotated[
        str | None,
        Option(
            help="Axes of the start: GCRF (default), EME2000, MOD, TOD, TEME, ITRF, or EQUATOR, the body's."
        ),
    ] = None,
    hours: Annotated[float | None, Option(help="Duration; negative runs backward. [default: 24]")] = None,
    model: Annotated[str | None, Option(help="EGM2008 (default), EGM96 or a gravity file.")] = None,
    degree: Annotated[
        int | None, Option(help="Highest degree. [default: 120, or the model's if lower]")
    ] = None,
    order: Order = None,
    model_epoch: Annotated[
        str | None, Option(help="Date for a time-variable model. [default: the start]")
    ] = None,
    gm: Gm = None,
    radius: Radius = None,
    tide_system: Annotated[
        str | None, Option(help="tide_free, zero_tide or mean_tide, in place of the file's.")
    ] = None,
    field: Annotated[str | None, Option(help="table (default; built once and cached) or harmonics.")] = None,
    tolerance: Annotated[float | None, Option(help="The table's error over GM/r². [default: 1e-12]")] = None,
    table: Annotated[str | None, Option(help="A saved table to use in place of a model.")] = None,
    body: Annotated[str | None, Option(help="earth, moon, mars, ... [default: by the model's GM]")] = None,
    spin_period: Annotated[
        float | None, Option(help="Hours per turn about z, for any other body; 0 if it stands still.")
    ] = None,
    pck: Annotated[str | None, Option(help="A binary PCK file of the Moon's principal axes.")] = None,
    ephemeris: Annotated[
        str | None, Option(help="An SPK file, in place of ERFA's Sun, Moon and planets.")
    ] = None,
    third_bodies: Annotated[list[str] | None, Option(help="Such as sun,moon.")] = None,
    drag: Annotated[float | None, Option(help="Turn on drag, for this area over mass in m²/kg.")] = None,
    cd: Annotated[float | None, Option(help="Drag coefficient. [default: 2.2]")] = None,
    atmosphere: Annotated[
        tuple[float, float, float] | None,
        Option(
            metavar="DENSITY ALTITUDE SCALE", help="Exponential (kg/m³, km, km), in place of Harris-Priester."
        ),
    ] = None,
    radiation: Annotated[
        float | None, Option(help="Turn on radiation pressure, for this area over mass in m²/kg.")
    ] = None,
    cr: Annotated[float | None, Option(help="Radiation coefficient. [default: 1.3]")] = None,
    tides: Annotated[bool | None, Option(help="Solid Earth tides. [default: off]")] = None,
    relativity: Annotated[bool | None, Option(help="The Schwarzschild term. [default: off]")] = None,
    empirical: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="In m/s², such as along=1e-9 or cross_sin=2e-9.")
    ] = None,
    integrator: Annotated[str | None, Option(help="auto (default), gauss-jackson or dop853.")] = None,
    step: Annotated[float | None, Option(help="Seconds in each gauss-jackson step.")] = None,
    integrator_tolerance: Annotated[float | None, Option(help="Relative error of each dop853 step.")] = None,
    stm: Annotated[bool | None, Option(help="Also give the state transition matrix, in SI units.")] = None,
    output: Annotated[
        list[str] | None, Option("--output", "-o", help="A .oem or .csv file to write; may be repeated.")
    ] = None,
    every: Annotated[
        float | None, Option(help="Seconds between the rows of the output. [default: 60]")
    ] = None,
    name: Annotated[str | None, Option(help="The object's name in an OEM.")] = None,
    as_json: Json = False,
) -> None:
    """Propagate an orbit. Lengths are in km, the duration in hours and angles in degrees."""
    given = dict(locals())
    from chebgrav.scenarios.propagate import KEYS, Scenario, read_settings

    flags = {key: given[key] for key in KEYS if given[key] not in (None, [])}
    if third_bodies:
        flags["third_bodies"] = ",".join(third_bodies).replace(",", " ").split()
    if empirical:
        flags["empirical"] = dict(map(_term, empirical))
    settings = read_settings(scenario, flags)
    try:
        plan = Scenario.of(settings)
    except ChebgravError as error:
        raise ChebgravError(f"{scenario}: {error}" if scenario else str(error)) from None
    data = _result(plan, plan.run())
    emit(as_json, data, _text(data))


def _term(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise ChebgravError(f"--empirical takes NAME=VALUE, such as along=1e-9; got {shown(text)}") from None


def _result(plan: "Scenario", orbit: "Trajectory") -> dict[str, Any]:
    field: Any = orbit.forces.field
    final, altitude = orbit.final, getattr(field, "altitude", None)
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
        "stm": orbit.stm() if plan.stm else None,
        "output": plan.outputs,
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
