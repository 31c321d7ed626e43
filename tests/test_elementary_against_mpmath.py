import mpmath
import numba
import numpy as np

from chebgrav.elementary import atan2, exp


def test_exp_to_the_last_digits():
    compiled, xs = numba.njit(lambda x: exp(x)), np.random.default_rng(0).uniform(-700, 700, 3000)
    with mpmath.workdps(30):
        assert max(abs(compiled(x) / mpmath.exp(x) - 1) for x in [*xs, *xs / 700, 0.0]) < 4e-16
    assert 0 < compiled(-np.inf) < 1e-300


def test_atan2_in_every_octant():
    compiled, points = numba.njit(lambda y, x: atan2(y, x)), np.random.default_rng(0).normal(size=(3000, 2))
    with mpmath.workdps(30):
        assert max(abs(compiled(y, x) - mpmath.atan2(y, x)) for y, x in points) < 7e-16
