"""Single steps, and steps of any length."""

import jax
import mpmath
import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline
from scipy.stats import multivariate_normal

import kfjax as kf
from tests.models import random_model
from tests.oracle import Oracle, close
from tests.pages import ROOT, running


@pytest.mark.parametrize("method", [kf.Covariance(), kf.SquareRoot()], ids=str)
def test_update_and_predict_give_the_filtered_and_predicted_moments(method):
    model, y = random_model("varying-mixed", 3)

    def step(state, row):
        updated = kf.update_step(model, state, row)
        predicted = kf.predict_step(model, updated)
        return predicted, (updated.mean, updated.cov, predicted.mean, predicted.cov)

    last, found = jax.lax.scan(step, kf.start_filter(model, method=method), y)
    oracle = Oracle(model, y)
    for ours, dense in zip(found[:2], oracle.each(oracle.x, 1), strict=True):
        close(ours, dense)
    for ours, dense in zip(found[2:], oracle.each(oracle.x, 0), strict=True):
        close(ours[:-1], dense[1:])
    close(last.log_likelihood, oracle.log_likelihood())
    assert last.time == len(y) and last.status == 0 and np.isfinite(last.mean).all()
    assert np.isnan(last.predicted_observation).all()
    with pytest.raises(ValueError, match="no row for this step"):
        kf.update_step(model, last, y[0])


@pytest.mark.slow
@pytest.mark.parametrize("method", [kf.Covariance(), kf.Hessenberg()], ids=str)
def test_sensors_of_different_sizes_add_up(method):
    random = np.random.default_rng(0)
    Z, noise, y = random.normal(size=(3, 2)), np.array([0.5, 2.0, 0.0]), random.normal(size=(5, 3))
    y[0, 1:] = np.nan

    def sensor(rows):
        T = [[1.0, 1.0], [0.0, 1.0]]
        return kf.StateSpace(T, Z[rows], np.eye(2), np.diag(noise[rows]), kf.Diffuse())

    state = kf.start_filter(sensor([0]), method=method)
    for row in y:
        updated = kf.update_step(
            sensor([1, 2]), kf.update_step(sensor([0]), state, row[0]), row[1:]
        )
        state = kf.predict_step(sensor([0]), updated)
    oracle = Oracle(sensor([0, 1, 2]), y)
    close(state.log_likelihood, oracle.log_likelihood())
    close(updated.mean, oracle.each(oracle.x)[0][-1])


def van_loan(A, W, dt):
    with mpmath.workdps(600):
        block = mpmath.expm(mpmath.matrix(np.block([[-A, W], [0 * A, A.T]]).tolist()) * dt)
        T = block[len(A) :, len(A) :].T
        return [np.array(x.tolist(), float) for x in (T, T * block[: len(A), len(A) :])]


@pytest.mark.parametrize(
    "A", [[[0, 1], [0, 0]], [[-100, 1], [0, -1e-9]], [[0, 1], [-4, -0.1]], [[-3, 0], [1, -3]]]
)
def test_discretize_against_high_precision(A):
    A, W, steps = np.array(A, float), np.array([[0.0, 0.0], [0.0, 2.0]]), [0.0, 1e-7, 0.3, 10.0]
    for dt, *ours in zip(steps, *kf.discretize(A, W, steps), strict=True):
        for x, exact in zip(ours, van_loan(A, W, dt), strict=True):
            np.testing.assert_allclose(x, exact, rtol=1e-10, atol=1e-300)


def test_derivatives_of_discretize_at_zero_and_when_stiff():
    variance = lambda rate, dt: kf.discretize([[-rate]], [[2.0]], dt)[1].sum()
    gradient = jax.jit(jax.grad(variance, (0, 1)))
    close(np.array(gradient(5.0, np.zeros(2))[1]), np.full(2, 2.0))
    close(gradient(0.0, np.array([3.0, 0.0]))[0], -18.0)
    assert gradient(1e6, np.array([1e6, 0.0]))[0] == pytest.approx(-1e-12, rel=1e-10)


def test_a_negative_step_is_refused():
    with pytest.raises(ValueError, match=r"dt\[1\] is -1.0.*Sort the times"):
        kf.discretize([[0.0]], [[1.0]], [1.0, -1.0])
    assert np.isnan(jax.jit(lambda dt: kf.discretize([[0.0]], [[1.0]], dt)[1])(-1.0)).all()


@pytest.mark.slow
def test_the_manuals_spline_and_gaussian_process(tmp_path):
    with running(ROOT / "docs" / "tracking.md", tmp_path) as page:
        times, y = page.times, page.y
    close(page.spline.mean[:, 0], make_smoothing_spline(times, y, lam=0.04 / 0.5)(times), 1e-7)
    # An integrated Brownian motion, and a straight line with a flat prior.
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    inverse = np.linalg.inv(0.5 * early**2 * (late - early / 3) / 2 + 0.04 * np.eye(30))
    line = np.vander(times, 2)
    inverse -= inverse @ line @ np.linalg.solve(line.T @ inverse @ line, line.T @ inverse)
    close(page.spline.cov[:, 0, 0], 0.04 - 0.04**2 * np.diag(inverse))

    distance = page.rate * (late - early)
    kernel = 1.5 * (1 + distance) * np.exp(-distance)
    gain = np.linalg.solve(total := kernel + 0.04 * np.eye(30), kernel).T
    close(page.matern.mean[:, 0], gain @ y)
    close(page.matern.cov[:, 0, 0], np.diag(kernel - gain @ kernel))
    close(page.matern.log_likelihood, multivariate_normal.logpdf(y, cov=total))
    assert page.fit.parameters["transition.gravity"] == pytest.approx(9.81, abs=0.3)
