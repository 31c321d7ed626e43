"""What a table's cells do to an orbit: the figures of docs/propagating.md. Nothing here is timed."""

import numpy as np
from timing import row

import chebgrav as cg

DAY, RATE = 86400.0, 7.292115e-5


def energy_change(orbit, field):
    """The largest relative change in the Jacobi energy, which a steadily spinning field conserves."""
    seconds, r, v = orbit.at(np.linspace(0, orbit.duration, 3000))
    potential = field.potential(orbit.forces.body.to_fixed(orbit.start.epoch, seconds, r)[0])
    energy = (v * v).sum(1) / 2 - potential - RATE * np.cross(r, v)[:, 2]
    return np.abs(energy / energy[0] - 1).max()


def largest_jump(table):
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


def main():
    model = cg.load_model("EGM2008", degree=120)
    table, exact = cg.Table.build(model, altitude=(300e3, 1000e3), tolerance=1e-12), cg.Harmonics(model)
    body = cg.Body.spinning(RATE)
    for altitude, inclination in ((350e3, 51.6), (450e3, 87.0), (800e3, 98.6)):
        a, i = model.radius + altitude, np.radians(inclination)
        start = cg.State.from_elements("2024-01-01", model.gm, a, 0.001, i)
        ours, theirs = (cg.propagate(start, 30 * DAY, cg.Forces(field, body)) for field in (table, exact))
        label = f"{altitude / 1e3:g} km, {inclination:g}°"
        apart = np.linalg.norm(
            ours.at([5 * DAY, 30 * DAY]).position - theirs.at([5 * DAY, 30 * DAY]).position, axis=1
        )
        row(f"{label}: table against harmonics, 5 days", f"{apart[0] * 1e3:.2g} mm", "10 mm", apart[0] < 0.01)
        row("  30 days", f"{apart[1] * 1e3:.2g} mm")
        changes = energy_change(ours, exact), energy_change(theirs, exact)
        row("  energy over 30 days, table and harmonics", "{:.1e} and {:.1e}".format(*changes))
    row("largest jump at a cell face, over GM/r²", f"{largest_jump(table):.1e}")


if __name__ == "__main__":
    main()
