import numpy as np
import pytest

import chebgrav as cg

DAY = 86400.0
METHODS = ["gauss-jackson", "dop853"]
BURNS = {
    "none": [],
    "impulse_rtn": [cg.Burn(20000, [0.5, 2, -1], isp=300)],
    "finite_rtn": [cg.FiniteBurn(20000, 600, [0, 8, 6], isp=300)],
    "finite_inertial": [cg.FiniteBurn(20000, 600, [0, 8, 6], "GCRF", isp=300)],
}
MIXED = [
    cg.FiniteBurn(2000, 500, [30, 80, -60], isp=200),
    cg.Burn(700, [3, 20, -10], isp=300),
    cg.Burn(2200, [1, -2, 5], "EME2000"),
    cg.FiniteBurn(2300, 900, [0, 0, 40], "GCRF", isp=250),
]


@pytest.fixture(scope="module")
def case(reference):
    return reference("burns")


@pytest.fixture(scope="module")
def forces(case):
    c = np.zeros((3, 3))
    c[0, 0], c[2, 0] = 1, -1.0826e-3 / np.sqrt(5)
    return cg.Forces(cg.Harmonics(cg.Model(case["gm"], case["radius"], c, 0 * c)))


@pytest.fixture(scope="module")
def start(case):
    return cg.State(case["epoch_utc"], case["position"], case["velocity"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", BURNS)
def test_a_day_ends_where_orekit_does(case, forces, start, name, method):
    orbit = cg.propagate(start, DAY, forces, burns=BURNS[name], mass=1000, integrator=method)
    expected = case["final"][name]
    assert orbit.integrator.method == method
    assert np.linalg.norm(orbit.final.position - expected["position"]) < 1e-3
    assert np.linalg.norm(orbit.final.velocity - expected["velocity"]) < 1e-6
    assert orbit.final_mass == pytest.approx(expected["mass"], rel=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_a_backward_run_undoes_the_burns(forces, start, method):
    out = cg.propagate(start, 5000, forces, True, burns=MIXED, mass=500, integrator=method)
    dated = [
        cg.Burn(start.epoch + each.time, each.delta_v, each.frame, isp=each.isp)
        if isinstance(each, cg.Burn)
        else cg.FiniteBurn(start.epoch + each.time, each.duration, each.thrust, each.frame, isp=each.isp)
        for each in MIXED
    ]
    back = cg.propagate(out.final, -5000, forces, True, burns=dated, mass=out.final_mass, integrator=method)
    seconds = np.array([0, 699, 701, 2100, 2250, 2400, 3000, 4000.0])
    assert abs(back.vectors(seconds - 5000) - out.vectors(seconds)).max() < 1e-4
    assert back.mass(seconds - 5000) == pytest.approx(out.mass(seconds), rel=1e-12)
    scale = np.repeat([1, 1e-3], 3)
    assert (back.stm() @ out.stm()) * scale / scale[:, None] == pytest.approx(np.eye(6), abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_the_transition_matrix_crosses_the_burns(forces, start, method):
    def final(change):
        moved = cg.State(start.epoch, *(start.vector + change).reshape(2, 3))
        return cg.propagate(moved, 5000, forces, burns=MIXED, mass=500, integrator=method).final.vector

    steps = np.repeat([10, 0.01], 3)
    differences = np.transpose([(final(d) - final(-d)) / (2 * d.sum()) for d in np.diag(steps)])
    stm = cg.propagate(start, 5000, forces, True, burns=MIXED, mass=500, integrator=method).stm()
    assert abs((stm - differences) * steps / steps[:, None]).max() < 1e-6


def test_an_impulse_follows_the_state_at_its_time_and_is_made_once_by_consecutive_runs(forces, start):
    burn = cg.Burn(start.epoch + 1000, [0, 0, 5], "GCRF")
    whole = cg.propagate(start, 2000, forces, burns=burn)
    with pytest.warns(cg.ChebgravWarning, match="burn 1, at 1000 s from the start, is not made"):
        first = cg.propagate(start, 1000, forces, burns=burn)
    second = cg.propagate(first.final, 1000, forces, burns=burn)
    assert whole.at(1000).vector == pytest.approx(first.final.vector, abs=1e-6)
    assert whole.at(1000 + 1e-9).velocity - whole.at(1000).velocity == pytest.approx([0, 0, 5], abs=1e-6)
    assert second.final.vector == pytest.approx(whole.final.vector, abs=1e-5)
    assert (whole.arcs, first.burns) == ([(0, 1000), (1000, 2000)], ())


def test_a_transfer_burn_leaves_the_fixed_step(forces, start):
    burn = cg.Burn(600, [0, 2400, 0])
    orbit, tight = (cg.propagate(start, DAY, forces, burns=burn, integrator=m) for m in ("auto", "dop853"))
    assert orbit.integrator.method == "dop853"
    assert orbit.final == tight.final


@pytest.mark.parametrize("method", METHODS)
def test_a_short_strong_burn_follows_the_rocket_equation(method):
    weightless = cg.Forces(cg.Harmonics(cg.Model(1e-3, 1.0, [[1.0]], [[0.0]])))
    start = cg.State("2024-01-01", [1e7, 0, 0], [0, 100, 0])
    burn = cg.FiniteBurn(1, 20, [0, 0, 9e4], "GCRF", isp=300)
    integrator = cg.Integrator(step=30) if method == "gauss-jackson" else method
    orbit = cg.propagate(start, 60, weightless, burns=burn, mass=1000, integrator=integrator)
    exhaust = 300 * 9.80665
    assert orbit.final_mass == pytest.approx(1000 - 20 * 9e4 / exhaust)
    assert orbit.final.velocity[2] == pytest.approx(exhaust * np.log(1000 / orbit.final_mass), rel=1e-10)


def test_a_lighter_spacecraft_feels_more_drag_and_radiation(earth, circling):
    forces = earth(4, drag=cg.Drag(0.01), radiation=cg.Radiation(0.01))
    orbit = cg.propagate(circling(4e5), 3000, forces, burns=cg.Burn(10, [0, 7, 0], isp=1), mass=100)
    felt, at_full_mass = orbit.accelerations(2900), forces.accelerations(orbit.at(2900))
    for name in "drag", "radiation":
        assert np.linalg.norm(felt[name]) > 0
        assert felt[name] == pytest.approx(at_full_mass[name] * np.exp(7 / 9.80665), rel=1e-6, abs=0)


def test_output_that_was_not_kept_is_computed_again_across_burns(forces, start):
    kept, lean = (cg.propagate(start, DAY, forces, burns=MIXED, mass=500, memory=m) for m in (1e9, 0))
    seconds = np.linspace(0, DAY, 301)
    assert np.array_equal(kept.vectors(seconds), lean.vectors(seconds))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: {"burns": cg.FiniteBurn(0, 10, [1, 0, 0], isp=300)}, "needs the spacecraft's mass"),
        (lambda: {"burns": cg.FiniteBurn(0, 90, [1e3, 0, 0], isp=3), "mass": 9}, "burn 1 uses up.*0.264"),
        (lambda: {"burns": cg.Burn(0, [1, 0])}, "delta_v must be three numbers"),
        (lambda: {"burns": cg.Burn(0, [1, 0, 0], "ITRF")}, "frame of a burn.*RTN"),
        (lambda: {"burns": [(0, [1, 0, 0])]}, r"must be Burn\("),
        (lambda: {"burns": cg.FiniteBurn(0, -1, [1, 0, 0], isp=300)}, "duration of a burn"),
        (lambda: {"burns": [cg.Burn(0, [1, 0, 0])] * 10_001}, "at most 10,000 burns"),
        (lambda: {"mass": 0}, "the mass"),
    ],
)
def test_a_wrong_burn_is_named(forces, start, make, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        cg.propagate(start, 100, forces, **make())
