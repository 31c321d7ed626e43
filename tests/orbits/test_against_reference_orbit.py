import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.integrators.selection import Integrator

DAY = 86400.0


@pytest.fixture(scope="module", params=[70, 120, 200])
def case(request, reference):
    given = reference("one_day_orbit")
    model = cg.load_model("EGM96", degree=request.param)
    fields = {"harmonics": cg.Harmonics(model), "table": cg.Table.build(model, (420e3, 490e3), 1e-12)}
    forces = {name: cg.Forces(field, cg.Body.spinning(given["spin_rate"])) for name, field in fields.items()}
    start = cg.State("2024-01-01T00:00:00 UTC", given["position"], given["velocity"])
    return start, forces, given["final_position_by_degree"][str(request.param)]


@pytest.mark.parametrize("method", ["auto", "gauss-jackson", "dop853"])
@pytest.mark.parametrize("field", ["harmonics", "table"])
def test_one_day_is_within_a_millimetre_of_orekit(case, field, method):
    start, forces, expected = case
    orbit = cg.propagate(start, DAY, forces[field], integrator=method)
    assert np.linalg.norm(orbit.final.position - expected) < 1e-3


def test_table_and_harmonics_agree_after_five_days(case):
    start, forces, _ = case
    one, other = (cg.propagate(start, 5 * DAY, each).final.position for each in forces.values())
    assert np.linalg.norm(one - other) < 0.01


def test_the_jacobi_energy_holds_for_thirty_days_on_a_table(case):
    start, forces, _ = case
    table, body = forces["table"].field, forces["table"].body
    seconds = np.linspace(0, 30 * DAY, 500)
    _, r, v = cg.propagate(start, 30 * DAY, forces["table"]).at(seconds)
    potential = table.potential(body.to_fixed(start.epoch, seconds, r)[0])
    energy = (v * v).sum(1) / 2 - potential - body.orientation.rate * np.cross(r, v)[:, 2]
    assert np.abs(energy / energy[0] - 1).max() < 1e-11


@pytest.mark.parametrize("degree", [4, 30, 100])
def test_the_default_step_follows_the_field(earth, circling, degree):
    start, forces = circling(300e3), earth(degree)
    orbit = cg.propagate(start, DAY, forces)
    finer = cg.propagate(start, DAY, forces, integrator=Integrator(step=orbit.integrator.step / 2))
    assert np.linalg.norm(orbit.final.position - finer.final.position) < 1e-3
