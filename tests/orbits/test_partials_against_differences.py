import ctypes
from types import SimpleNamespace

import numpy as np
import pytest

import chebgrav as cg
from chebgrav import compiled
from chebgrav.orbits.forces.drag import Drag
from chebgrav.orbits.forces.radiation import Radiation


def differences(propagated, size):
    return (propagated(size) - propagated(-size)) / (2 * size)


def assert_close(ours, theirs, tolerance):
    for part in (slice(0, 3), slice(3, 6)):
        assert np.abs(ours[..., part] - theirs[..., part]).max() < tolerance * np.abs(theirs[..., part]).max()


@pytest.mark.parametrize(("method", "way"), [("gauss-jackson", 1), ("gauss-jackson", -1), ("dop853", 1)])
def test_transition_matrix_and_every_sensitivity(earth, circling, method, way):
    others = {"drag": Drag(0.02), "radiation": Radiation(0.02), "tides": True, "relativity": True}
    start, forces = circling(300e3, e=0.01), earth(12, third_bodies=["sun", "moon"], **others)
    seconds = way * np.array([777.7, 12000.0])
    orbit = cg.propagate(start, seconds[-1], forces, parameters=forces.parameter_units, integrator=method)
    partials, steps = orbit.partials(seconds), orbit.replay()
    assert partials.shape == (2, 6, 17)
    assert np.array_equal(orbit.stm(0), np.eye(6))
    assert np.array_equal(orbit.stm(), partials[-1, :, :6])

    def propagated(vector=start.vector, forces=forces):
        state = cg.State(start.epoch, vector[:3], vector[3:])
        return cg.propagate(state, seconds[-1], forces, integrator=steps).vectors(seconds)

    for column, unit in enumerate(np.eye(6)):
        expected = differences(
            lambda size, unit=unit: propagated(start.vector + size * unit), 1 if column < 3 else 1e-3
        )
        assert_close(partials[..., column], expected, 2e-6)
    for column, name in enumerate(forces.parameter_units, 6):

        def changed(size, name=name):
            return propagated(forces=forces.with_parameters({name: forces.parameter(name) + size}))

        assert_close(partials[..., column], differences(changed, 0.1 if name in ("cd", "cr") else 1e-7), 1e-4)


@pytest.mark.parametrize("method", ["gauss-jackson", "dop853"])
def test_asking_for_derivatives_leaves_the_orbit_alone(earth, circling, method):
    plain, full = (
        cg.propagate(circling(4e5), 2e4, earth(8), stm, integrator=method) for stm in (False, True)
    )
    assert np.linalg.norm(plain.final.position - full.final.position) < 1e-5
    with pytest.raises(cg.ChebgravError, match="stm=True"):
        plain.stm()


def test_sensitivity_to_a_fields_own_parameter(circling, kernel_type):
    def forces(c22):
        c = np.array([[1, 0, 0], [0, 0, 0], [-4.8e-4, 0, c22]])
        return cg.Forces(cg.Harmonics(cg.Model(cg.EARTH.gm, 6378e3, c, 0 * c)), cg.EARTH)

    one, none = forces(1.0).field, forces(0.0).field

    @kernel_type
    def kernel(handle, x, y, z, level, out):
        compiled.array_at(out, 3)[:] = one.acceleration([x, y, z]) - none.acceleration([x, y, z])
        return compiled.OK

    own = SimpleNamespace(
        count=1, handle=lambda: compiled.new_handle(kernel, ctypes.cast(kernel, ctypes.c_void_p).value, 0)
    )
    orbit = cg.propagate(circling(5e5), 6000, forces(0.0), field_partials=own)
    expected = differences(lambda size: cg.propagate(circling(5e5), 6000, forces(size)).final.vector, 1e-7)
    assert_close(orbit.partials()[:, 6], expected, 1e-6)
