"""How far an orbit on a table strays from the same orbit on the harmonics. Nothing here is timed."""

import numpy as np
from timing import heading, millimetres, row
from workloads import ALTITUDE, DAY, EPOCH, SPIN_RATE, TOLERANCE

import chebgrav as cg


def energy_change(orbit: cg.Trajectory, field: cg.Field) -> float:
    """The largest relative change in the Jacobi energy, which a steadily spinning field conserves."""
    seconds, r, v = orbit.at(np.linspace(0, orbit.duration, 3000))
    potential = field.potential(orbit.forces.body.to_fixed(orbit.start.epoch, seconds, r)[0])
    energy = (v * v).sum(1) / 2 - potential - SPIN_RATE * np.cross(r, v)[:, 2]
    return np.abs(energy / energy[0] - 1).max()


def largest_jump(table: cg.Table) -> float:
    """The largest jump over GM/r² at the cell faces that a spiral through the table crosses.

    Points 20 m apart have fourth differences of three times a jump, and otherwise of rounding alone.
    """
    angle = np.arange(2_000_000) * 3e-6
    distance = table.radius + np.linspace(301e3, 999e3, len(angle))
    tilt = 1.0 + angle / 10
    r = distance[:, None] * np.column_stack([np.cos(angle), *(np.sin(angle) * [np.cos(tilt), np.sin(tilt)])])
    size = (
        np.linalg.norm(np.diff(table.acceleration(r), 4, axis=0), axis=1) / 3 * distance[2:-2] ** 2 / table.gm
    )
    return size.max()


def main() -> None:
    model = cg.load_model("EGM2008", degree=120)
    table, exact = cg.Table.cached(model, ALTITUDE, TOLERANCE), cg.Harmonics(model)
    body = cg.Body.spinning(SPIN_RATE)
    heading(
        "orbit", "apart after 5 days", "after 30 days", "energy change, table", "energy change, harmonics"
    )
    for altitude, inclination in ((350e3, 51.6), (450e3, 87.0), (800e3, 98.6)):
        a, i = model.radius + altitude, np.radians(inclination)
        start = cg.State.from_elements(EPOCH, model.gm, a, 0.001, i)
        ours, theirs = (cg.propagate(start, 30 * DAY, cg.Forces(field, body)) for field in (table, exact))
        label = f"{altitude / 1e3:g} km, {inclination:g}°"
        apart = np.linalg.norm(
            ours.at([5 * DAY, 30 * DAY]).position - theirs.at([5 * DAY, 30 * DAY]).position, axis=1
        )
        row(
            label, *map(millimetres, apart), *(f"{energy_change(each, exact):.1e}" for each in (ours, theirs))
        )
    heading("path", "largest jump at a cell face")
    row("a spiral from the floor of the table to its top", f"{largest_jump(table):.1e} of GM/r²")


if __name__ == "__main__":
    main()
