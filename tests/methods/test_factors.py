"""Factors in and out, and the digits that they keep."""

import itertools

import jax
import numpy as np
import pytest

import kfjax as kf
from tests.models import random_model, simple_model
from tests.oracle import Oracle, close


@pytest.mark.slow
def test_factors_out_are_cholesky_factors_with_nan_for_the_undetermined():
    model, y = random_model("varying-mixed", 3)
    oracle = Oracle(model, y)
    for verb, lead in ((kf.filter, 1), (kf.smooth, None)):
        factors = np.asarray(verb(model, y, method=kf.SquareRoot()).cov_factor)
        for factor, cov in zip(factors, oracle.each(oracle.x, lead)[1], strict=True):
            known = np.isfinite(np.diag(cov))
            close(factor[np.ix_(known, known)], np.linalg.cholesky(cov[np.ix_(known, known)]))
            assert np.isnan(factor[~known]).all()


def test_the_default_method_takes_and_gives_factors():
    """Here of rank one, whose derivative is that of the one column."""

    def first_factor(column):
        model = simple_model(2, initial=kf.Known([0, 0], kf.Factor(column)))
        return kf.filter(model, [[1, 2]]).predicted_cov_factor[0]

    column, change = np.array([[2.0], [-1.0]]), np.array([[0.5], [3.0]])
    factor, derivative = jax.jit(lambda x: jax.jvp(first_factor, (x,), (change,)))(column)
    close(factor, np.hstack([column, [[0], [0]]]))
    close(derivative, np.hstack([change, [[0], [0]]]))


class Doubled(kf.Component):
    """Two random walks that move alike, with every covariance as a factor."""

    scale: jax.Array
    name = "doubled"

    def build(self):
        column = kf.Factor(self.scale * np.array([[1.0], [2.0]]))
        noise = kf.Factor(self.scale * np.array([[0.3, 0.4]]))
        return kf.StateSpace(np.eye(2), [[1, 1]], column, noise, kf.Known([0, 0], column))


def test_a_sum_keeps_factors_beside_plain_covariances():
    y = np.array([1.0, 3.0, np.nan, 2.0])
    model = lambda x: Doubled(x[0]) + kf.LocalLevel(x[1]) + kf.Noise(x[2])
    likelihood = lambda x: kf.log_likelihood(model(x), y, method=kf.SquareRoot())

    def dense(x):
        walk = simple_model(
            state_cov=[[9 * x[0] ** 2 + x[1]]],
            observation_cov=[[x[0] ** 2 / 4 + x[2]]],
            initial=kf.Diffuse(),
        )
        return Oracle(walk, y).log_likelihood()

    point = np.array([0.8, 0.0, 0.5])
    assert isinstance(model(point).state_space().state_cov, kf.Factor)
    value, gradient = jax.jit(jax.value_and_grad(likelihood))(point)
    close(value, dense(point))
    close(gradient, [(dense(point + h) - dense(point - h)) / 2e-6 for h in 1e-6 * np.eye(3)], 1e-6)


def test_nearly_equal_rows_with_tiny_noise_keep_their_digits():
    """In the coordinates `x₁ + x₂` and `x₂` the problem is well conditioned."""
    delta, steps = 2.0**-30, 4
    noise = delta * np.array([[1.0, 0.0], [1.0, 1.0]])  # of the first row, and of the difference
    y = np.random.default_rng(0).integers(-4, 4, size=(steps, 2)) * 1.0

    @jax.jit
    def run(scale):
        model = simple_model(
            2,
            observation=[[1, 1], [1, 1 + delta]],
            state_cov=np.zeros((2, 2)),
            observation_cov=kf.Factor(scale * noise),
        )
        return kf.log_likelihood(model, y @ noise.T, method=kf.SquareRoot())

    def exact(scale):
        """Each series has a mean, and those two have the covariance `prior`."""
        prior = np.array([[2 / delta**2, 1 / delta], [1 / delta, 1]]) + np.eye(2) * scale**2 / steps
        sd, mean = np.sqrt(np.diag(prior)), y.mean(axis=0)
        squares = (mean / sd) @ np.linalg.solve(prior / np.outer(sd, sd), mean / sd)
        squares += ((y - mean) ** 2).sum() / scale**2
        log_det = np.log(np.linalg.det(steps * prior)) + 4 * (steps - 1) * np.log(scale)
        return -(squares + log_det + 2 * steps * np.log(2 * np.pi * delta**2)) / 2

    value, slope = jax.value_and_grad(run)(1.0)
    close(value, exact(1.0), 1e-6)
    close(slope, (exact(1 + 1e-5) - exact(1 - 1e-5)) / 2e-5, 1e-5)


def test_a_long_float32_run_from_a_vague_start():
    """A straight line, whose states have the variances of a regression's estimates."""
    steps = 100_000
    model = simple_model(
        2,
        transition=[[1, 1], [0, 1]],
        observation=[[1, 0]],
        state_cov=np.zeros((2, 2)),
        initial=kf.Known([0, 0], 1e10 * np.eye(2)),
    )
    cov = np.asarray(kf.smooth(model, np.zeros(steps, np.float32), method=kf.SquareRoot()).cov)
    assert cov.dtype == np.float32 and (np.einsum("tii->ti", cov) > 0).all()
    for t in (100, -1):  # at first, the smoothed slope's sd is below ε times the predicted one
        np.testing.assert_allclose(np.diag(cov[t]), [4 / steps, 12 / steps**3], rtol=1e-2)


MISTAKES = {
    r"A factor has shape \(2,\)": lambda: kf.Factor([1, 2]),
    r"state_cov has shape \(3, 3\)": lambda: simple_model(2, state_cov=kf.Factor(np.ones((3, 2)))),
    "factor of observation_cov holds NaN": lambda: simple_model(
        observation_cov=kf.Factor([[np.nan]])
    ),
    "factor of initial cov holds NaN": lambda: simple_model(
        initial=kf.Known([0], kf.Factor([[np.inf]]))
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message]()


def test_iterating_over_a_factor_ends():
    factors = itertools.islice(kf.Factor(np.arange(3.0).reshape(3, 1, 1)), 10)
    assert [factor.cov.item() for factor in factors] == [0, 1, 4]
