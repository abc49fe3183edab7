"""What the further methods must do besides the oracle tests in tests/core."""

import jax
import numpy as np
import pytest

import kfjax as kf
from kfjax._core.problem import make_problem
from kfjax._kernels.scans import scanned_covariances
from tests.models import METHODS, method_name, simple_model
from tests.oracle import Oracle, close

further_methods = pytest.mark.parametrize("method", METHODS[1:], ids=method_name)
TREND = {"transition": [[1, 1], [0, 1]], "observation": [[1, 0]]}


@pytest.mark.slow
@further_methods
def test_derivatives_at_zero_variance(method):
    model, y = lambda q: simple_model(2, state_cov=[[1, 0], [0, q]], **TREND), [1, 2, 6]
    both = jax.value_and_grad(lambda q: kf.log_likelihood(model(q), y, method=method))
    (value, slope), (_, curvature) = jax.jit(lambda q: jax.jvp(both, (q,), (1.0,)))(0.0)
    close([value, slope], [-6.994346, 0.375], 1e-6)
    dense = [Oracle(model(q), y).log_likelihood() for q in 1e-3 * np.arange(4)]
    close(curvature, np.dot(dense, [2, -5, 4, -1]) / 1e-6, 1e-6)


@pytest.mark.slow
@further_methods
def test_fit(method):
    """A random walk without noise has the mean squared step for its variance."""
    fit = jax.jit(lambda y: kf.fit(kf.LocalLevel(), y, method=method))(np.array([1, 2, np.nan, 6]))
    assert fit.converged
    close(fit.parameters["trend.variance"], (1 + 16 / 2) / 2)


def test_the_smoother_in_roots_has_derivatives():
    model, y = lambda q: simple_model(2, state_cov=[[1, 0], [0, q]], **TREND), [1, 2, 6]

    def ours(q):
        result = kf.smooth(model(q), y, method=kf.SquareRoot())
        return result.mean, result.cov

    dense = [(oracle := Oracle(model(q), y)).each(oracle.x) for q in (0, 1e-4, 2e-4)]
    for slope, *at in zip(jax.jit(jax.jacrev(ours))(0.0), *dense, strict=True):
        close(slope, (-3 * at[0] + 4 * at[1] - at[2]) / 2e-4, 1e-6)


def test_hessenberg_in_panels():
    """Large enough for the code that small models never reach."""
    random = np.random.default_rng(0)
    model = kf.StateSpace(
        transition=0.9 * np.linalg.qr(random.normal(size=(53, 53)))[0],
        observation=random.normal(size=(2, 53)),
        state_cov=[[1.0]],
        observation_cov=np.eye(2),
        initial=kf.Stationary(),
        selection=random.normal(size=(53, 1)),
    )
    y = 10 * random.normal(size=(40, 2))
    y[3, 0] = y[5] = np.nan
    oracle, result = Oracle(model, y), kf.smooth(model, y, method=kf.Hessenberg())
    close(result.log_likelihood, oracle.log_likelihood())
    jax.tree.map(close, (np.asarray(result.mean), np.asarray(result.cov)), oracle.each(oracle.x))


def test_related_systems_keep_their_roots():
    """Changes and increments come from the smoother on a system with a further series or state."""
    model = simple_model(
        state_cov=kf.Factor([[0.6, 0.8]]),
        observation_cov=kf.Factor([[2.0]]),
        initial=kf.Known([1], kf.Factor([[3.0]])),
    )
    y = np.array([1.0, 3.0, np.nan, 2.0])
    oracle, result = Oracle(model, y), kf.smooth(model, y, method=kf.SquareRoot())
    close(result.cross_cov(0, 2), oracle.cross_cov(0, 2))
    close(result.increments().sd[1:], np.sqrt(oracle.each(np.diff(oracle.x, axis=0))[1].ravel()))


NO_NOISE = {
    "smooth trend": ([[1, 1], [0, 1]], [[0], [1]], True),
    "moving average": ([[0.5, 1], [0, 0]], [[1], [0.9]], True),
    "moving average that is not invertible": ([[0.5, 1], [0, 0]], [[1], [3]], True),
    "straight line": ([[1, 1], [0, 1]], [[0], [0]], False),
}


def without_noise(name):
    transition, selection, _ = NO_NOISE[name]
    arrays = {"transition": transition, "selection": selection, "observation": [[1, 0]]}
    return simple_model(2, state_cov=[[1]], observation_cov=[[0]], **arrays)


@jax.jit
def _stays_parallel(model, y):
    system = make_problem(model, y).system
    return scanned_covariances(system)[1], kf.log_likelihood(model, y, method=kf.Parallel())


@pytest.mark.parametrize("name", NO_NOISE)
def test_parallel_without_observation_noise(name):
    """Only a state that gets no noise either sends it to the sequential recursion."""
    model, y = without_noise(name), np.array([1.0, 2.0, np.nan, 4.0, 5.0, 6.0, 7.0])
    parallel, value = _stays_parallel(model, y)
    assert parallel == NO_NOISE[name][2]
    close(value, Oracle(model, y if parallel else y[:2]).log_likelihood())
