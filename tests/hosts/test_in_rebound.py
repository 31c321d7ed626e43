import gc
import signal

import numpy as np
import pytest

import chebgrav as cg
from benchmarks.host_runs import START, rebound_simulation


@pytest.fixture(autouse=True)
def rebound(needs):
    needs(module="rebound")
    import rebound

    yield rebound
    signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))  # REBOUND leaves its own handler behind


def relative(simulation, index=1, centre=0):
    return np.subtract(simulation.particles[index].xyz, simulation.particles[centre].xyz)


def own_run(field, seconds, body=cg.EARTH):
    return cg.propagate(START, seconds, cg.Forces(field, body)).final.position


@pytest.mark.parametrize("seconds", [1.5 * 86400, -5000.0])
def test_an_orbit_of_the_real_earth_is_that_of_our_propagator(table, seconds):
    simulation = rebound_simulation(table.gm)
    simulation.integrator.epsilon = 1e-11
    cg.add_to_rebound(simulation, table, cg.EARTH, START.epoch)
    gc.collect()
    simulation.integrate(seconds)
    assert np.linalg.norm(relative(simulation) - own_run(table, seconds)) < 1e-3


class Own:
    """A user's field, in Python."""

    def __init__(self, field):
        self.gm, self.potential, self.acceleration, self.gradient = (
            field.gm,
            field.potential,
            field.acceleration,
            field.gradient,
        )


@pytest.mark.parametrize("wrap", [lambda field: field, Own], ids=["harmonics", "python"])
def test_other_units_a_moving_body_by_name_and_other_fields(rebound, table, wrap):
    body = cg.Body.spinning(3e-4, epoch=START.epoch, pole=(1.0, 0.5))
    simulation = rebound.Simulation()
    simulation.units = "km", "hr", "kg"
    place = dict(
        zip(("x", "y", "z", "vx", "vy", "vz"), START.vector * np.repeat([1e-3, 3.6], 3), strict=True)
    )
    simulation.add(**place)
    simulation.add(m=1.005 * table.gm * 3600**2 / 1e9 / simulation.G, name="planet")  # the field's GM counts
    for particle in simulation.particles:
        particle.x, particle.vy = particle.x + 1e4, particle.vy + 500
    simulation.integrator.epsilon = 1e-11
    cg.add_to_rebound(simulation, wrap(table.harmonics), body, particle="planet")
    simulation.integrate(1.0)
    assert np.linalg.norm(1e3 * relative(simulation, 0, 1) - own_run(table, 3600.0, body)) < 1e-3


@pytest.mark.parametrize("integrator", ["whfast", "leapfrog", "bs", "mercurius", "trace"])
def test_other_integrators(table, integrator):
    simulation = rebound_simulation(table.gm)
    simulation.integrator, simulation.dt = integrator, 0.1
    cg.add_to_rebound(simulation, table, cg.EARTH, START.epoch)
    simulation.integrate(600.0)
    assert np.linalg.norm(relative(simulation) - own_run(table, 600.0)) < 0.1  # the field adds 2 km


@pytest.mark.parametrize(("active", "kind", "conserved"), [(2, 0, True), (1, 1, True), (1, 0, False)])
def test_the_body_feels_the_reaction_of_the_particles_that_pull_it(table, active, kind, conserved):
    simulation = rebound_simulation(table.gm)
    simulation.particles[1].m, simulation.N_active, simulation.testparticle_type = (
        1e-4 * table.gm,
        active,
        kind,
    )
    simulation.testparticle_hidewarnings, before = 1, simulation.com().vxyz
    cg.add_to_rebound(simulation, table, cg.EARTH, START.epoch)
    simulation.integrate(2000.0)
    if conserved:
        np.testing.assert_allclose(simulation.com().vxyz, before, atol=1e-12)
    else:
        assert simulation.particles[0].xyz == [0, 0, 0]


def test_an_earlier_force_and_a_second_body_keep_acting(table):
    simulation, calls = rebound_simulation(table.gm), []
    simulation.N_active = 3
    moon = cg.Harmonics(cg.load_model("GRGM900C", degree=4))
    simulation.add(m=moon.gm, x=1e13)
    simulation.additional_forces = lambda pointer: calls.append(pointer.contents.t)
    cg.add_to_rebound(simulation, table, cg.EARTH, START.epoch, max_distance=1e8)
    cg.add_to_rebound(simulation, moon, cg.MOON, START.epoch, particle=2, max_distance=1e8)
    gc.collect()
    outside = table.outside_count
    simulation.integrate(600.0)
    assert calls
    assert table.outside_count == outside
    assert np.linalg.norm(relative(simulation) - own_run(table, 600.0)) < 1e-3
    with pytest.raises(cg.ChebgravError, match="particle 0 has a field already"):
        cg.add_to_rebound(simulation, table, cg.EARTH, START.epoch)


def narrow(table, outside):
    return cg.Table.build(table.model, (300e3, 400e3), 1e-8, outside=outside)


def test_outside_its_range_a_table_warns_and_uses_the_harmonics(table):
    simulation = rebound_simulation(table.gm)
    cg.add_to_rebound(simulation, narrow(table, "harmonics"), cg.EARTH, START.epoch)
    with pytest.warns(cg.ChebgravWarning, match="outside the table's range"):
        simulation.integrate(600.0)
    assert np.linalg.norm(relative(simulation) - own_run(table, 600.0)) < 1e-3


def test_a_failure_stops_the_run_after_one_step_with_its_cause(table):
    simulation = rebound_simulation(table.gm)
    cg.add_to_rebound(simulation, narrow(table, "raise"), cg.EARTH, START.epoch)
    with pytest.raises(
        RuntimeError, match=r"at t = 0: particle 1 is at 453\.\d+ km, outside the table's range"
    ):
        simulation.integrate(600.0)
    assert simulation.steps_done == 1
    simulation.process_messages()  # none is left to spoil a later call


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda simulation: simulation.remove(0), "G times the mass of particle 0 is 0"),
        (lambda simulation: simulation.add_variation(), "variational particles"),
    ],
)
def test_a_later_change_that_makes_the_force_wrong_stops_the_run(table, change, cause):
    simulation = rebound_simulation(table.gm)
    simulation.N_active = 2
    cg.add_to_rebound(simulation, table, cg.EARTH, START.epoch)
    change(simulation)
    with pytest.raises(RuntimeError, match=cause):
        simulation.integrate(600.0)


def test_bad_arguments(rebound, table, magnetic):
    good = {"simulation": rebound_simulation(table.gm), "field": table, "body": "earth", "epoch": START.epoch}
    for change, cause in [
        ({"simulation": None}, "expected a rebound.Simulation"),
        ({"simulation": rebound.Simulation()}, "no particles"),
        ({"simulation": rebound_simulation(1.0)}, r"is 1 m\^3/s\^2, and the field's GM is 3.986e\+14"),
        ({"field": magnetic}, "magnetic"),
        ({"field": table.model}, "Harmonics"),
        ({"body": "moon"}, "not that of the Moon"),
        ({"epoch": None}, "needs epoch="),
        ({"particle": 2}, "particle"),
        ({"particle": "earth"}, "no particle is named 'earth'"),
        ({"particle": 1}, "not among the simulation's active"),
        ({"max_distance": -1}, "max_distance"),
    ]:
        with pytest.raises(cg.ChebgravError, match=cause):
            cg.add_to_rebound(**good | change)
