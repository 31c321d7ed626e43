import pickle

import numba
import numpy as np
import pytest

import chebgrav as cg

METHODS = ["gauss-jackson", "dop853"]


def along(t, r, v):
    normal = np.cross(r, v)
    ahead = np.cross(normal, r)
    return 1e-4 * ahead / np.sqrt(np.sum(ahead**2))


def spring(t, r, v):
    return -1e-8 * r * np.cos(t / 900) - 2e-7 * v


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("function", [along, numba.njit(along)], ids=["python", "numba"])
def test_a_function_moves_the_orbit_as_the_same_built_in_force_does(earth, circling, function, method):
    own, built_in = earth(4, others=[function]), earth(4, empirical=cg.Empirical(along=1e-4))
    one, other = (cg.propagate(circling(5e5), 6000, each, integrator=method) for each in (own, built_in))
    assert one.final.position == pytest.approx(other.final.position, abs=1e-5)
    assert one.accelerations(100)["along"] == pytest.approx(other.accelerations(100)["empirical"], rel=1e-9)


def test_a_numba_function_is_never_called_from_python(earth, circling, monkeypatch):
    monkeypatch.setattr("chebgrav.orbits.forces.user_force.value_of", None)
    assert cg.propagate(circling(5e5), 600, earth(4, others=[numba.njit(spring)])).duration == 600
    with pytest.raises(TypeError):
        cg.propagate(circling(5e5), 600, earth(4, others=[spring]))


def test_the_transition_matrix_feels_the_force(earth, circling):
    start, forces = circling(2e6), earth(4, others=[spring])

    def final(change):
        return cg.propagate(cg.State(start.epoch, *(start.vector + change).reshape(2, 3)), 2000, forces).final

    steps = np.repeat([10, 0.01], 3)
    differences = np.transpose([(final(d).vector - final(-d).vector) / (2 * d.sum()) for d in np.diag(steps)])
    errors = (cg.propagate(start, 2000, each, True).stm() - differences for each in (forces, earth(4)))
    felt, ignored = (abs(error * steps / steps[:, None]).max() for error in errors)
    assert felt < 1e-6 < 1e-3 < ignored


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_force_that_jumps_at_its_breaks_equals_a_burn(earth, circling, method, sign):
    start, on = circling(5e5), sign * 2000 - 250

    def engine(t, r, v):
        return [0, 0, 0.01 * (100 <= t < 600)]

    force = cg.UserForce(engine, breaks=[100, 600], epoch=start.epoch + (on - 100))
    burn = cg.FiniteBurn(on, 500, [0, 0, 1], "GCRF", isp=3e7)
    one = cg.propagate(start, sign * 4000, earth(4, others=[force]), integrator=method)
    other = cg.propagate(start, sign * 4000, earth(4), burns=burn, mass=100, integrator=method)
    assert one.final.position == pytest.approx(other.final.position, abs=1e-3)


def test_threads_and_a_pickled_orbit_give_the_same_bits(earth, circling):
    starts, forces = [circling(5e5), circling(6e5)], earth(4, others=[spring])
    orbits = cg.propagate(starts, 600, forces, threads=2, memory=0)
    assert orbits[1].final == cg.propagate(starts[1], 600, forces).final
    assert pickle.loads(pickle.dumps(forces.others[0])).name == "spring"


def failing(t, r, v):
    if t > 50:
        raise KeyError("no data")
    return r * 0


@pytest.mark.parametrize("function", [failing, numba.njit(failing)], ids=["python", "numba"])
def test_the_functions_own_error_comes_out_of_the_run(earth, circling, function):
    with pytest.raises(KeyError, match="no data"):
        cg.propagate(circling(5e5), 600, earth(4, others=[function]))


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda t, r: r, r"function of \(seconds, position, velocity\)"),
        (lambda t, r, v: None, "three finite numbers; at 0 s it gave None"),
        (lambda t, r, v: r[:2], "three finite numbers"),
        (lambda t, r, v: r * np.nan, "three finite numbers"),
        (numba.njit(lambda t, r, v: r * np.nan), "three finite numbers"),
        (numba.njit(lambda t, r, v: t), "numba cannot compile"),
    ],
)
def test_a_wrong_function_is_named(earth, circling, function, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        cg.propagate(circling(5e5), 600, earth(4, others=[function]))
