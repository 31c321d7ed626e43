import numpy as np
import pytest
import scipy.optimize

from chebgrav import ChebgravError
from chebgrav.fitting.solver.least_squares import Linearization, solve
from chebgrav.fitting.solver.linear import Editing, Prior

NAMES = ["a", "b", "c"]


def linear(matrix, observed):
    return lambda x: Linearization(observed - matrix @ x, matrix)


@pytest.fixture
def problem():
    rng = np.random.default_rng(1)
    matrix, sigma = rng.normal(size=(60, 3)), rng.uniform(0.5, 2, 60)
    return matrix, matrix @ [1.0, 2.0, 3.0] + sigma * rng.normal(size=60), sigma


def test_weights_and_prior_match_the_normal_equations(problem):
    matrix, observed, sigma = problem
    mean, covariance = np.array([1.5, 2, 0]), np.array([[0.04, 0.01, 0], [0.01, 0.09, 0], [0, 0, np.inf]])
    information = np.zeros((3, 3))
    information[:2, :2] = np.linalg.inv(covariance[:2, :2])
    expected = np.linalg.inv(matrix.T @ (matrix / sigma[:, None] ** 2) + information)
    found = solve(
        linear(matrix, observed), [0, 0, 0], names=NAMES, sigma=sigma, prior=Prior(mean, covariance)
    )
    assert found.converged
    assert found.iterations == 2
    assert found.covariance == pytest.approx(expected, rel=1e-10)
    assert found.parameters == pytest.approx(
        expected @ (matrix.T @ (observed / sigma**2) + information @ mean)
    )


def test_constraints_match_lagrange_multipliers(problem):
    matrix, observed, _ = problem
    rows, targets = np.array([[1.0, 1, 1], [2, 2, 2]]), [5.0, 10.0]  # the second repeats the first
    inverse = np.linalg.inv(np.block([[matrix.T @ matrix, rows[:1].T], [rows[:1], 0]]))
    found = solve(
        linear(matrix, observed), [1, 1, 1], names=NAMES, constraints=(rows, targets), tolerance=1e-9
    )
    assert found.parameters == pytest.approx((inverse @ np.append(matrix.T @ observed, 5))[:3])
    assert found.covariance == pytest.approx(inverse[:3, :3])
    with pytest.raises(ChebgravError, match="contradict"):
        solve(linear(matrix, observed), [1, 1, 1], names=NAMES, constraints=(rows, [5, 11]))


def test_conditioning_that_would_defeat_the_normal_equations():
    matrix = np.vander(np.linspace(1, 1.0002, 30), 3) * [1e-12, 1, 1e12]
    truth = np.array([1e12, 1, 1e-12])
    found = solve(linear(matrix, matrix @ truth), [0, 0, 0], names=NAMES, sigma=1e-11)
    assert found.condition > 1e8
    assert found.parameters == pytest.approx(truth, rel=1e-5)


def test_outliers_and_their_groups_are_left_out(problem):
    matrix, observed, sigma = problem
    observed[[7, 30]] += [1e6, 40]
    editing = Editing(5.0, sigma, group=np.arange(60) // 3)
    found = solve(linear(matrix, observed), [0, 0, 0], names=NAMES, sigma=sigma, editing=editing)
    kept = found.used
    assert list(np.flatnonzero(~kept)) == [6, 7, 8, 30, 31, 32]
    clean = np.linalg.lstsq((matrix / sigma[:, None])[kept], (observed / sigma)[kept])[0]
    assert found.parameters == pytest.approx(clean)


def test_a_narrow_curved_valley():
    def valley(x):
        return Linearization(
            np.array([1e4 * (x[0] ** 2 - x[1]), 1 - x[0]]), np.array([[-2e4 * x[0], 1e4], [1, 0]])
        )

    found = solve(valley, [-1.2, 1], names=NAMES[:2])
    assert found.converged
    assert found.parameters == pytest.approx([1, 1], abs=1e-2)


def test_a_noisy_exponential_against_scipy():
    t = np.linspace(0, 5, 40)
    observed = 3 * np.exp(-1.3 * t) + 0.5 + 0.01 * np.random.default_rng(2).normal(size=40)

    def model(x):
        if x[1] > 20:
            raise ChebgravError("out of range")
        decay = np.exp(-x[1] * t)
        return Linearization(observed - x[0] * decay - x[2], np.c_[decay, -x[0] * t * decay, t**0], x)

    found = solve(model, [0.1, 8, 3], names=NAMES, sigma=0.01)
    expected = scipy.optimize.least_squares(lambda x: model(x).residuals, [3, 1.3, 0.5]).x
    assert found.parameters == pytest.approx(expected, rel=1e-5)
    assert np.array_equal(found.extra, found.parameters)
    assert 0.7 < np.std(found.residuals) / 0.01 < 1.3

    short = solve(model, [0.1, 8, 3], names=NAMES, sigma=0.01, max_iterations=2)
    assert not short.converged
    assert "did not converge in 2 iterations" in short.message


def test_wrong_partials_are_reported_as_divergence(problem):
    matrix, observed, _ = problem
    found = solve(lambda x: Linearization(observed - matrix @ x, -matrix), [9, 9, 9], names=NAMES)
    assert not found.converged
    assert "diverged" in found.message
    assert list(found.parameters) == [9, 9, 9]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m * [1, 0, 1], "do not depend on b\\."),
        (lambda m: m[:, [0, 1, 0]] * [1, 1, 1e9], "cannot separate a, c\\."),
        (lambda m: m[:2], "too few observations: 2 measured values cannot determine 3"),
    ],
)
def test_what_cannot_be_determined_is_named(problem, spoil, message):
    matrix = spoil(problem[0])
    with pytest.raises(ChebgravError, match=message):
        solve(linear(matrix, problem[1][: len(matrix)]), [0, 0, 0], names=NAMES)


@pytest.mark.parametrize("covariance", [np.ones((3, 3)), np.eye(2), [1, 0, 1], [1, np.nan, 1]])
def test_a_bad_prior_is_refused(problem, covariance):
    with pytest.raises(ChebgravError, match="a priori"):
        solve(linear(*problem[:2]), [0, 0, 0], names=NAMES, prior=Prior([0, 0, 0], covariance))
