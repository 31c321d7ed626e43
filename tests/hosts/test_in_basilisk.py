import gc

import numpy as np
import pytest

import chebgrav as cg
from benchmarks.host_runs import SPIN_RATE, START, basilisk_earth, basilisk_run

# Importing Basilisk's modules gives these.
pytestmark = pytest.mark.filterwarnings("ignore:builtin type .* has no __module__:DeprecationWarning")


@pytest.fixture(autouse=True)
def basilisk_error(needs):
    needs("cmake", "c++", module="bsk_sdk")
    needs(module="Basilisk")
    from Basilisk.architecture.bskLogging import BasiliskError

    return BasiliskError


def test_an_orbit_is_that_of_its_own_harmonics_even_with_another_gm(table, exported):
    earths = [basilisk_earth(table.model) for _ in range(3)]
    cg.add_to_basilisk(earths[1], table)
    cg.add_to_basilisk(earths[2], str(exported))
    earths[2].gravityModel = type(earths[2].gravityModel)(str(exported))  # as with an extension built by hand
    for earth in earths:
        earth.mu = 398600.436e9  # that of Basilisk's factory
    gc.collect()
    theirs, ours, from_file = (basilisk_run(earth, 6000.0)() for earth in earths)
    assert np.linalg.norm(ours - theirs) < 1e-4
    assert np.array_equal(ours, from_file)
    # Basilisk extrapolates the rotation within a step, which costs it some metres.
    own = cg.propagate(START, 6000.0, cg.Forces(table, cg.Body.spinning(SPIN_RATE))).final.position
    assert np.linalg.norm(ours - own) < 20


def test_the_potential_energy_follows_the_rotation(table):
    cg.add_to_basilisk(earth := basilisk_earth(table.model), table)
    basilisk_run(earth, 3000.0)()
    rotation = cg.Body.spinning(SPIN_RATE).rotation(START.epoch, 3000.0)
    energy = earth.gravityModel.computePotentialEnergy(START.position.tolist())
    assert energy == pytest.approx(-table.potential(rotation @ START.position), rel=1e-13)
    assert earth.gravityModel.dependsOnOrientation()


def test_outside_the_range_it_falls_back_or_raises(table, basilisk_error):
    narrow = cg.Table.build(table.model, (300e3, 400e3), 1e-8)
    theirs, with_fallback, without = (basilisk_earth(table.model) for _ in range(3))
    cg.add_to_basilisk(with_fallback, narrow, fallback=with_fallback.gravityModel)
    cg.add_to_basilisk(without, narrow)
    gc.collect()
    assert np.array_equal(basilisk_run(with_fallback, 600.0)(), basilisk_run(theirs, 600.0)())
    with pytest.raises(basilisk_error, match=r"at 453\.\d+ km, outside the table's range \(300 to 400 km\)"):
        basilisk_run(without, 600.0)()


def test_the_table_of_another_body_is_refused(table, basilisk_error):
    cg.add_to_basilisk(moon := basilisk_earth(table.model), table)
    moon.mu = 4.9e12
    with pytest.raises(basilisk_error, match=r"Its mu is 4\.9e\+12"):
        basilisk_run(moon, 60.0)


def test_bad_arguments_leave_the_body_as_it_was(table, magnetic, tmp_path):
    earth = basilisk_earth(table.model)
    for arguments, cause in [
        ((cg.EARTH, table), "GravBodyData"),
        ((earth, table, table.harmonics), "GravityModel"),
        ((earth, table.harmonics), "expected a Table"),
        ((earth, magnetic), "magnetic"),
        ((earth, tmp_path / "absent.cheb"), "cannot open .*absent.cheb"),
    ]:
        with pytest.raises(cg.ChebgravError, match=cause):
            cg.add_to_basilisk(*arguments)
    assert earth.useSphericalHarmParams
