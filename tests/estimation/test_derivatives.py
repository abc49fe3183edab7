"""Derivatives of a fit, against differences of fits and against formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import kfjax as kf
from tests.labelled.test_analyze import NILE
from tests.oracle import close

Y = NILE.to_numpy(float)


def level_variance(noise, y, **options):
    fit = kf.fit(kf.LocalLevel() + kf.Noise(kf.Fixed(noise)), y, tolerance=1e-9, **options)
    return fit.parameters["trend.variance"]


def test_nile_in_both_modes():
    gradient = jax.jit(jax.grad(level_variance, (0, 1)))
    by_noise, by_y = gradient(12000.0, Y)

    def dense(noise):
        """The root of the score, from the spectrum of the differences' covariance."""
        basis, singular, _ = np.linalg.svd(np.diff(np.eye(100), axis=0))
        squares, variance = (basis.T @ np.diff(Y)) ** 2, lambda q: q + noise * singular**2
        return brentq(lambda q: ((squares - variance(q)) / variance(q) ** 2).sum(), 100, 1e4)

    close(by_noise, (dense(12001.0) - dense(11999.0)) / 2, 1e-7)
    assert round(by_noise, 4) == -0.5127
    move = np.cos(np.arange(100.0))
    ends = [level_variance(12000.0, Y + step * move) for step in (0.01, -0.01)]
    close(by_y @ move, (ends[0] - ends[1]) / 0.02, 1e-6)
    close(jax.jvp(level_variance, (12000.0, Y), (1.0, move))[1], by_noise + by_y @ move)

    zigzag = 1000 + 100 * (-1.0) ** np.arange(100)  # The estimate is on the boundary.
    assert not any(np.any(x) for x in gradient(12000.0, zigzag))


@pytest.mark.slow
def test_a_fit_that_did_not_converge_has_no_derivative():
    slope = jax.jit(jax.grad(lambda h: level_variance(h, Y, max_steps=0)))(12000.0)
    assert np.isnan(slope)


@pytest.mark.slow
def test_everything_of_a_concentrated_fit_by_a_regressor_and_gappy_data():
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 40))
    y = np.where(np.arange(40) == 5, np.nan, 2 * x + y + y.cumsum() / 2)

    def results(x, y, start):
        model = kf.ARIMA((2, 0, 0), ar=[None, kf.Fixed(start)]) + kf.Regression(x, diffuse=False)
        fit = kf.fit(model, y, tolerance=1e-10)
        parts = [fit.parameters, fit.aic, fit.standard_errors["regression.weights"]]
        return jnp.concatenate([jnp.ravel(x) for x in jax.tree.leaves(parts)])

    moves = *random.normal(size=(2, 40)), 0.5
    both = jax.jit(lambda *at: jax.jvp(results, at, moves))
    at = lambda step: both(*(a + step * b for a, b in zip((x, y, 0.1), moves, strict=True)))[0]
    close(both(x, y, 0.1)[1], (at(1e-4) - at(-1e-4)) / 2e-4, 1e-5)


@pytest.mark.slow
def test_second_derivative_and_none_by_the_start():
    def variance(y, start):
        return kf.fit(kf.Noise(start), y, tolerance=1e-10).parameters["noise.variance"]

    y = np.array([1.0, -2.0, 0.5])
    close(jax.jit(jax.hessian(variance))(y, 3.0), 2 / 3 * np.eye(3), 1e-7)  # of mean(y²)
    assert jax.jit(jax.grad(variance, 1))(y, 3.0) == 0
