"""The table against Orekit's own harmonics, inside Orekit. test_in_orekit.py runs this file."""

import numpy as np
import pytest

import chebgrav as cg
from benchmarks.host_runs import START, Orekit


@pytest.fixture(scope="module")
def orekit(tmp_path_factory):
    return Orekit(tmp_path_factory.mktemp("orekit"))


@pytest.fixture(scope="module")
def theirs(orekit, table):
    return orekit.harmonics(table.model)


@pytest.fixture(scope="module")
def ours(orekit, table):
    return cg.orekit_model(table, orekit.itrf)


@pytest.fixture(scope="module")
def narrow(table):
    return cg.Table.build(table.model, (300e3, 400e3), 1e-8)


def test_an_orbit_and_its_transition_matrix(orekit, theirs, ours, table):
    (expected, matrix), (found, found_matrix) = (
        orekit.propagate(each, 20000.0, True) for each in (theirs, ours)
    )
    assert np.linalg.norm(found - expected) < 1e-4
    assert (abs(found_matrix - matrix) <= 1e-8 * abs(matrix).max(axis=0)).all()
    assert np.linalg.norm(orekit.propagate(ours, 20000.0)[0] - found) < 1e-6
    assert (
        np.linalg.norm(cg.propagate(START, 20000.0, cg.Forces(table, cg.EARTH)).final.position - found) < 1e-3
    )


def test_batch_least_squares_finds_the_same_orbit(orekit, theirs, ours, table):
    seconds = np.arange(60.0, 12000, 120)
    truth = cg.propagate(START, 12000.0, cg.Forces(table, cg.EARTH)).at(seconds).position
    noisy = truth + np.random.default_rng(0).normal(0, 0.05, truth.shape)
    expected, found = (
        orekit.fit(each, seconds, noisy, START.vector + np.repeat([50, 0.05], 3)) for each in (theirs, ours)
    )
    assert (abs(found - expected) < np.repeat([1e-4, 1e-7], 3)).all()
    assert np.linalg.norm(found[:3] - START.position) < 0.05


def derivatives(orekit, force, order):
    """The acceleration and its derivatives by the position, GM and the date, at another GM."""
    hipparchus, kit = orekit.org.hipparchus, orekit.org.orekit
    factory = hipparchus.analysis.differentiation.DSFactory(5, order)
    x, y, z, mu, shift = (
        factory.variable(i, float(value)) for i, value in enumerate([*START.position, 4e14, 0])
    )
    vector, field = hipparchus.geometry.euclidean.threed.FieldVector3D, factory.getDerivativeField()
    coordinates = kit.utils.FieldPVCoordinates(
        vector(x, y, z), vector(*map(factory.constant, START.velocity.tolist()))
    )
    date = kit.time.FieldAbsoluteDate(field, orekit.date).shiftedBy(shift)
    state = kit.propagation.FieldSpacecraftState(
        kit.orbits.FieldCartesianOrbit(coordinates, orekit.gcrf, date, mu)
    )
    parameters = orekit.jpype.JArray(hipparchus.analysis.differentiation.DerivativeStructure)([mu])
    return np.array([each.getAllDerivatives() for each in force.acceleration(state, parameters).toArray()])


def test_partials_by_position_gm_and_date(orekit, theirs, ours, table):
    expected, found = derivatives(orekit, theirs, 1), derivatives(orekit, ours, 1)
    assert (abs(found - expected)[:, :5] <= 1e-6 * abs(expected).max(axis=0)[:5]).all()
    # Orekit's own model is not the judge of the last, which a difference in time gives.
    turn = cg.EARTH.rotation(START.epoch, [-0.5, 0.5])
    before, after = (matrix.T @ table.acceleration(matrix @ START.position) for matrix in turn)
    np.testing.assert_allclose(found[:, 5], (after - before) * 4e14 / table.gm, rtol=1e-4)


@pytest.mark.parametrize("kind", ["EME2000", "a frame of the user's", "ITRF with sub-daily terms"])
def test_accelerations_between_other_frames_and_across_a_leap_second(orekit, table, kind):
    kit, vector = orekit.org.orekit, orekit.org.hipparchus.geometry.euclidean.threed.Vector3D
    inertial, fixed = kit.frames.FramesFactory.getEME2000(), orekit.itrf
    if kind == "a frame of the user's":
        fixed = kit.frames.Frame(fixed, kit.frames.Transform(orekit.date, vector(1e3, 2e3, 3e3)), "moved")
    elif kind != "EME2000":
        fixed = kit.frames.FramesFactory.getITRF(kit.utils.IERSConventions.IERS_2010, False)
    model, leap = (
        cg.orekit_model(table, fixed),
        kit.time.AbsoluteDate("2017-01-01", kit.time.TimeScalesFactory.getUTC()),
    )
    coordinates = orekit.orbit().getPVCoordinates()
    for seconds in np.linspace(-5e4, 5e4, 101).tolist():
        date = leap.shiftedBy(seconds)
        state = kit.propagation.SpacecraftState(
            kit.orbits.CartesianOrbit(coordinates, inertial, date, table.gm)
        )
        transform = inertial.getStaticTransformTo(fixed, date)
        r = np.array(transform.transformPosition(state.getPosition()).toArray())
        found = transform.transformVector(model.acceleration(state, model.getParameters())).toArray()
        expected = table.acceleration(r) + table.gm * r / np.linalg.norm(r) ** 3
        assert np.linalg.norm(found - expected) < 0.1 * table.tolerance * 8.5


def test_second_derivatives_need_the_fallback(orekit, theirs, ours, exported):
    with pytest.raises(orekit.org.orekit.errors.OrekitException, match="first order only"):
        derivatives(orekit, ours, 2)
    with_fallback = cg.orekit_model(exported, orekit.itrf, theirs)
    assert np.array_equal(derivatives(orekit, with_fallback, 2), derivatives(orekit, theirs, 2))


@pytest.mark.parametrize("stm", [False, True])
def test_outside_the_range_it_falls_back_or_throws(orekit, theirs, narrow, stm):
    found = orekit.propagate(cg.orekit_model(narrow, orekit.itrf, theirs), 600.0, stm)
    np.testing.assert_equal(found, orekit.propagate(theirs, 600.0, stm))
    with pytest.raises(
        orekit.org.orekit.errors.OrekitException, match=r"at 453\.\d+ km, outside the table's range"
    ):
        orekit.propagate(cg.orekit_model(narrow, orekit.itrf), 600.0, stm)


def test_it_describes_itself_as_the_harmonics_do(theirs, ours):
    assert (ours.getTideSystem(), ours.getMu()) == (theirs.getTideSystem(), theirs.getMu())
    assert ours.getParametersDrivers()[0].getName() == theirs.getParametersDrivers()[0].getName()


def test_bad_arguments(orekit, table, magnetic, tmp_path):
    for arguments, cause in [
        ((table, "ITRF"), "Orekit Frame"),
        ((table, orekit.itrf, table.harmonics), "Orekit ForceModel"),
        (
            (table, orekit.itrf, orekit.org.orekit.forces.gravity.NewtonianAttraction(table.gm)),
            "central term",
        ),
        ((table.harmonics, orekit.itrf), "expected a Table"),
        ((magnetic, orekit.itrf), "magnetic"),
        ((tmp_path, orekit.itrf), "not an exported table"),
    ]:
        with pytest.raises(cg.ChebgravError, match=cause):
            cg.orekit_model(*arguments)
