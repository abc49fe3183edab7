"""kfjax inside NumPyro, under a network, and with a user's component: docs/embedding.md."""

import types

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.signal
import scipy.special
import scipy.stats
from numpyro.diagnostics import effective_sample_size

from tests.pages import ROOT, running

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with running(ROOT / "docs" / "embedding.md", tmp_path_factory.mktemp("embedding")) as module:
        yield module


@pytest.fixture(scope="module")
def integral(page):
    """The Nile posterior on a grid of log variances, with no filter.

    With `D` for differencing, `D y` has covariance `q I + h D D'`. Given `q` and `h`, the levels
    have precision `I / h + D'D / q`. One singular value decomposition of `D` diagonalises both.
    """
    y = page.flow
    grid = np.meshgrid(np.linspace(1, 12, 160), np.linspace(6, 12, 160))
    log_q, log_h = (axis.reshape(-1, 1) for axis in grid)
    q, h = np.exp(log_q), np.exp(log_h)
    left, singular, right = np.linalg.svd(np.diff(np.eye(len(y)), axis=0))
    norm = scipy.stats.norm
    density = norm.logpdf(left.T @ np.diff(y), 0, np.sqrt(q + h * singular**2)).sum(axis=1)
    density += (norm.logpdf(log_q, 7, 1.5) + norm.logpdf(log_h, 9, 1.5))[:, 0]
    weights = scipy.special.softmax(density)
    shrinkage = 1 / (1 + h / q * np.append(singular, 0) ** 2)

    def moments(mean, variance=0):
        overall = weights @ mean
        return overall, weights @ (variance + (mean - overall) ** 2)

    def of_levels(combinations):
        loadings = right @ combinations.T
        return moments(shrinkage * (right @ y) @ loadings, h * shrinkage @ loadings**2)

    return types.SimpleNamespace(
        log_variances=moments(np.hstack([log_q, log_h])), of_levels=of_levels
    )


def assert_moments(chain, mean, variance):
    """Within four Monte Carlo standard errors, from a chain that is long enough to tell."""
    for values, expected in ((chain, mean), ((chain - mean) ** 2, variance)):
        size = effective_sample_size(values[None])
        assert size.min() > 400
        errors = values.std(axis=0) / np.sqrt(size)
        np.testing.assert_array_less(abs(values.mean(axis=0) - expected), 4 * errors)


def test_nuts_agrees_with_numerical_integration(page, integral):
    chain = np.log(np.column_stack([page.draws["level_variance"], page.draws["noise_variance"]]))
    assert not np.any(page.mcmc.get_extra_fields()["diverging"])
    assert_moments(chain, *integral.log_variances)


def test_paths_agree_with_numerical_integration(page, integral):
    levels = np.eye(100)
    # Each level, each step and the whole change, so that the paths must also hang together.
    combinations = np.vstack([levels, np.diff(levels, axis=0), levels[-1] - levels[0]])
    assert_moments(np.asarray(page.paths) @ combinations.T, *integral.of_levels(combinations))


def dense_loss(persistence, noise_sd, y):
    """The sensor model's negative log-likelihood for each observation."""
    spread = np.linalg.inv(np.eye(len(y)) - np.diag(persistence[:-1], -1))
    cov = spread @ spread.T + np.diag(noise_sd**2)
    return -scipy.stats.multivariate_normal.logpdf(y[:, 0], cov=cov) / len(y)


def test_network_is_trained_on_the_exact_likelihood_and_matches_the_truth(page):
    us, ys = np.asarray(page.us), np.asarray(page.ys)
    learnt = np.asarray(jax.jit(lambda u: page.outputs(page.network, u))(us.ravel()))
    learnt = learnt.reshape(2, *us.shape)
    reached, true = (
        np.mean(list(map(dense_loss, *settings, ys))) for settings in (learnt, page.truth(us))
    )
    _, _, value = page.train_step(page.network, page.state, page.us, page.ys)
    assert value == pytest.approx(reached, rel=1e-10)
    assert reached < true + 0.002
    persistence, noise_sd = page.truth(us)
    assert np.sqrt(np.mean((learnt[0] - persistence) ** 2)) < 0.05
    assert np.sqrt(np.mean(np.log(learnt[1] / noise_sd) ** 2)) < 0.1


def test_own_loop_and_the_network_that_is_trained_through_a_fit(page):
    assert page.rebuild(page.free)["trend"].variance == pytest.approx(1469.1, abs=0.1)
    assert 0.005 < page.left < 0.012
    # The variance has the units of y², so by Euler's theorem its slopes add up to twice itself.
    assert page.influence @ page.flow == pytest.approx(2 * 1469.1, rel=1e-3)


def store_by_dense_algebra(page, level_variance, retention, gain, variance, noise_variance):
    """The log-likelihood, and the mean of the store given the data."""
    size = len(page.depth)
    carry = scipy.signal.lfilter([0, 1], [1, -retention], np.eye(size), axis=0)
    mean, cov = carry @ (gain * page.rain), variance * carry @ carry.T
    difference = np.diff(np.eye(size), axis=0)
    steps = difference @ (page.depth.to_numpy() - mean)
    total = difference @ (cov + noise_variance * np.eye(size)) @ difference.T
    total += level_variance * np.eye(size - 1)
    log_likelihood = scipy.stats.multivariate_normal.logpdf(steps, cov=total)
    return log_likelihood, mean + cov @ difference.T @ np.linalg.solve(total, steps)


NAMES = ["trend.variance", "store.retention", "store.gain", "store.variance", "noise.variance"]


def test_own_component_is_fitted_to_the_maximum(page):
    fit = page.result.fit
    estimates = np.array([fit.parameters[name] for name in NAMES])
    errors = np.array([fit.standard_errors[name] for name in NAMES])
    likelihood = lambda steps: store_by_dense_algebra(page, *(estimates + steps * errors))[0]
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(likelihood(0), rel=1e-10)
    assert abs(scipy.optimize.approx_fprime(np.zeros(5), likelihood, 1e-6)).max() < 0.01
    at_truth, _ = store_by_dense_algebra(page, 0.05, 0.8, 2.0, 0.2, 0.5)
    assert 0 < 2 * (fit.log_likelihood - at_truth) < scipy.stats.chi2.ppf(0.99, 5)


def test_own_component_is_in_the_tables_and_plots(page):
    result = page.result
    _, store = store_by_dense_algebra(page, *(float(result.fit.parameters[n]) for n in NAMES))
    assert list(result.parameters.index) == NAMES
    np.testing.assert_allclose(result.table["store"], store, atol=1e-8)
    assert "store" in result.plot_names
    longest = max((line.get_ydata() for line in page.figure.axes[0].lines), key=len)
    np.testing.assert_allclose(longest, store, atol=1e-8)
