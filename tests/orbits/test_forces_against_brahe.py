from dataclasses import replace

import erfa
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.forces.atmosphere import HarrisPriester
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.radiation import SOLAR_FORCE, Radiation

brahe = pytest.importorskip("brahe")


def relative(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def sun_at(state):
    return -erfa.DAU * erfa.epv00(*state.epoch.julian("TT"))[0]["p"]


def scattered(circling, count=40):
    rng = np.random.default_rng(0)
    return [circling(rng.uniform(150e3, 900e3), 0.001, *rng.uniform(0, 3, 4)) for _ in range(count)]


def test_relativity(earth, circling):
    state = circling(500e3, e=0.3)
    ours = earth(0, relativity=True).accelerations(state)["relativity"]
    assert relative(ours, brahe.accel_relativity(state.vector)) < 1e-8


def test_third_bodies(earth, circling):
    state = circling(20e6)
    tt = state.epoch.julian("TT")
    ours = earth(0, third_bodies=["sun", "moon", "venus"]).accelerations(state)
    places = {
        "sun": (sun_at(state), brahe.GM_SUN),
        "moon": (erfa.DAU * erfa.moon98(*tt)["p"], brahe.GM_MOON),
        "venus": (erfa.DAU * erfa.plan94(*tt, 2)["p"] + sun_at(state), brahe.GM_VENUS),
    }
    for name, (place, gm) in places.items():
        assert relative(ours[name], brahe.accel_point_mass_gravity(state.position, place, gm)) < 1e-6


def test_harris_priester_drag(earth, circling):
    forces = earth(0, drag=Drag(0.02, 2.3, HarrisPriester(6)))
    for state in scattered(circling, 200):
        of_date = erfa.pnm06a(*state.epoch.julian("TT"))
        density = brahe.density_harris_priester(of_date @ state.position, of_date @ sun_at(state))
        theirs = brahe.accel_drag(state.vector, density, 100.0, 2.0, 2.3, of_date)
        assert relative(forces.accelerations(state)["drag"], theirs) < 3e-4


def test_radiation_through_umbra_and_penumbra(earth, circling):
    forces = earth(0, radiation=Radiation(0.02, 1.4))
    orbit = cg.propagate(circling(700e3), 6000, forces)
    seconds, sun = (
        np.arange(0, 6000, 2.0),
        -erfa.DAU * erfa.epv00(*orbit.start.epoch.julian("TT", np.arange(0, 6000, 2.0)))[0]["p"],
    )
    positions, pressure = orbit.at(seconds).position, SOLAR_FORCE / brahe.AU**2
    lit = np.array([brahe.eclipse_conical(r, s) for r, s in zip(positions, sun, strict=True)])
    full = [
        brahe.accel_solar_radiation_pressure(r, s, 100.0, 1.4, 2.0, pressure)
        for r, s in zip(positions, sun, strict=True)
    ]
    assert (lit == 0).sum() > 500
    assert ((lit > 0) & (lit < 1)).sum() > 5
    error = np.linalg.norm(orbit.accelerations(seconds)["radiation"] - lit[:, None] * full, axis=1)
    assert error.max() < 1e-3 * np.linalg.norm(full[0])
    assert pressure == pytest.approx(4.54e-6, rel=1e-3)


def test_the_solid_tide_moves_an_orbit_as_it_does_in_brahe(earth, circling):
    """brahe also has the tide of degree 3 and a rougher Moon, which together account for 1 %."""
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    start, duration = circling(600e3), 20000.0
    epoch = brahe.Epoch.from_datetime(2024, 1, 1, 0, 0, 0.0, 0.0, brahe.TimeSystem.UTC)

    def theirs(tides):
        forces = brahe.ForceModelConfig(brahe.GravityConfiguration.spherical_harmonic(4, 4), tides=tides)
        settings = brahe.NumericalPropagationConfig.high_precision()
        propagator = brahe.NumericalOrbitPropagator(epoch, start.vector, settings, forces)
        propagator.propagate_to(epoch + duration)
        return propagator.current_state()[:3]

    tides = brahe.TidesConfiguration(
        brahe.PermanentTideConfig.OFF, brahe.SolidTideConfig(frequency_dependent=True)
    )
    ours = [cg.propagate(start, duration, replace(earth(4), tides=on)).final.position for on in (True, False)]
    assert relative(ours[0] - ours[1], theirs(tides) - theirs(None)) < 0.01
