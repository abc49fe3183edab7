"""Chandrasekhar's recursions. Where the fallback could hide a fault, the kernel is called."""

import jax
import numpy as np
import pytest

import kfjax as kf
from kfjax._core.problem import make_problem
from kfjax._estimation.choice import choose_method
from kfjax._estimation.survey import Survey
from kfjax._kernels.chandrasekhar_backward import likelihood, smoothed_mean
from kfjax._kernels.low_rank import is_driven_by_few
from kfjax._kernels.method import DEFAULT
from tests.models import random_model, simple_model
from tests.oracle import Oracle, close

RANDOM = np.random.default_rng(0)
Y, X = RANDOM.normal(size=48).cumsum(), RANDOM.normal(size=48)
X[:35] = 0  # The head sees nothing of this weight.


def structural(theta, period=12):
    return kf.LocalLinearTrend(*theta[1:3]) + kf.Seasonal(period, theta[3]) + kf.Noise(theta[0])


def regression(theta):
    return kf.Regression(X) + structural(theta)


def with_gaps(y, *gaps):
    y = y.copy()
    for gap in gaps:
        y[gap] = np.nan
    return y


def dense_derivatives(model, theta, y):
    """The gradient and Hessian for the contrasts, whose covariance is linear in the variances."""
    parts = []
    for unit in np.eye(len(theta)):
        oracle = Oracle(model(unit), y)
        data, _, G, K, _ = oracle._data(None)
        parts.append(K @ G @ oracle.noise_cov @ G.T @ K.T)
    precision = np.linalg.inv(np.tensordot(theta, parts, 1))
    score, each = precision @ K @ data, precision @ np.array(parts)
    moved = np.array(parts) @ score
    gradient = (moved @ score - np.trace(each, axis1=1, axis2=2)) / 2
    return gradient, np.einsum("aij,bji->ab", each, each) / 2 - moved @ precision @ moved.T


@jax.jit
@jax.value_and_grad
def _with_gradient(theta, y):
    return kf.log_likelihood(regression(theta), y, method=kf.Chandrasekhar(gaps=0))


@pytest.mark.parametrize(
    ("theta", "gaps"),
    [
        pytest.param([1, 0.25, 0.01, 0.1], [], id="plain"),
        pytest.param([1, 0, 0, 0], [np.s_[40:]], id="zero variances, and padding"),
        pytest.param([1, 0.25, 0.01, 0.1], [5, 30], id="no room for the gaps"),
        pytest.param([0, 0, 5, 0], [], id="the recursions divide by zero"),
    ],
)
def test_likelihood_and_gradient(theta, gaps):
    theta, y = np.array(theta, float), with_gaps(Y, *gaps)
    value, gradient = _with_gradient(theta, y)
    close(value, Oracle(regression(theta), y).log_likelihood())
    close(gradient, dense_derivatives(regression, theta, y)[0], 1e-6)


GAPS = 2, np.s_[38:41], np.s_[46:]  # in the head, after it, and at the end


def test_smoothed_means_with_gaps_and_a_regression():
    model, y = regression([1, 0.25, 0, 0.1]), with_gaps(Y, *GAPS)
    run = jax.jit(lambda y: smoothed_mean(2, False, make_problem(model, y).system))
    mean, accurate = run(y)
    oracle = Oracle(model, y)
    assert accurate
    close(mean, oracle.each(oracle.x)[0])


def kernel(model, gaps):
    """The log-likelihood by the variances, or NaN where the recursions fail."""

    def run(theta, y):
        terms, accurate = likelihood(gaps, False, make_problem(model(theta), y).system)
        return terms.log_likelihood * jax.numpy.where(accurate, 1, np.nan)

    return run


def test_gradients_in_a_batch_with_different_gaps_and_ends():
    theta = np.array([1, 0.25, 0, 0.1])
    batch = np.array([with_gaps(Y, *gaps) for gaps in (GAPS, [np.s_[:2]], [44, 46], [])])
    found = jax.jit(jax.vmap(jax.grad(kernel(regression, 2)), (None, 0)))(theta, batch)
    close(found, [dense_derivatives(regression, theta, y)[0] for y in batch], 1e-6)


@pytest.mark.slow
def test_the_gradient_by_a_transition_over_many_steps():
    model = lambda x: kf.ARIMA((1, 0, 0), ar=x[:1], variance=x[1]) + kf.Seasonal(4, x[2])
    theta, y = np.array([0.6, 1, 0.1]), with_gaps(np.resize(X + Y, 1200), np.s_[1100:])
    expected = jax.grad(lambda theta: kf.log_likelihood(model(theta), y))
    close(jax.jit(jax.grad(kernel(model, 0)))(theta, y), jax.jit(expected)(theta), 1e-6)


@pytest.mark.slow
def test_second_derivatives_for_two_correlated_series():
    def model(theta):
        level, season, noise = (np.array([[1, x], [x, 2]]) for x in (0.5, -0.3, 0.9))
        trend = kf.LocalLevel(theta[0] * level, series=2)
        season = kf.Seasonal(8, theta[1] * season, series=2)
        return trend + season + kf.Noise(theta[2] * noise, series=2)

    theta, y = np.array([0.3, 0.1, 1]), with_gaps(np.c_[Y, X], np.s_[30:33])
    assert is_driven_by_few(make_problem(model(theta), y).system)
    both = lambda theta: (jax.grad(kernel(model, 1))(theta, y),) * 2
    found = jax.jit(jax.jacfwd(both, has_aux=True))(theta)[::-1]
    jax.tree.map(lambda a, b: close(a, b, 1e-6), found, dense_derivatives(model, theta, y))


@pytest.mark.parametrize("steps", [48, 45])  # The tail takes its steps in pairs.
def test_two_series_with_gaps_and_a_stationary_start(steps):
    model = random_model("singular-stationary", 1, steps)[0]
    y = with_gaps(np.c_[Y, X], *GAPS)[:steps]
    run = jax.jit(lambda y: likelihood(2, False, make_problem(model, y).system))
    terms, accurate = run(y)
    assert accurate
    close(terms.log_likelihood, Oracle(model, y).log_likelihood())


def test_no_drift_at_zero_variances():
    """The model is then a regression on time and the season, whose errors never die out."""
    steps = 100_000
    t = np.arange(steps)
    design = np.column_stack([np.ones(steps), t, (-1.0) ** t])
    y = design @ [100, 0.01, 3] + np.random.default_rng(1).normal(size=steps)
    run = lambda y: likelihood(0, False, make_problem(structural([1, 0, 0, 0], 2), y).system)
    terms, accurate = jax.jit(run)(y)
    Q, R = np.linalg.qr(design)
    assert accurate
    assert abs(terms.squares - ((y - Q @ (Q.T @ y)) ** 2).sum()) < 1e-6
    assert abs(terms.log_det - 2 * np.log(np.abs(np.diag(R))).sum()) < 1e-6


@pytest.mark.parametrize(
    ("model", "status"),
    [
        (simple_model(transition=[[0.6]], state_cov=[[0.64]]), kf.Status.OK),
        (simple_model(transition=[[0.6]]), kf.Status.UNSETTLED_START),
        (kf.Regression(X, moving=True, variance=1.0) + kf.Noise(1.0), kf.Status.VARIES_IN_TIME),
    ],
)
def test_the_status_says_whether_it_applies(model, status):
    assert (
        jax.jit(lambda y: make_problem(model, y).for_method(kf.Chandrasekhar()).status)(Y) == status
    )


def test_an_error_says_why_it_does_not_apply():
    model = simple_model(observation_cov=np.arange(1.0, 49).reshape(-1, 1, 1))
    with pytest.raises(ValueError, match="varies in time"):
        kf.log_likelihood(model, Y, method=kf.Chandrasekhar())


def test_fit_chooses_it_only_unasked_and_where_it_pays():
    model, y = structural([None] * 4, 96), with_gaps(np.zeros(20_000), 5, 9, 7000)
    assert choose_method(DEFAULT, model, y) == kf.Chandrasekhar(gaps=4, strict=False)
    assert choose_method(kf.Covariance(), model, y) == kf.Covariance()
    assert choose_method(DEFAULT, model, y[:2000]) is DEFAULT
    more, wider = with_gaps(y, 8000, 9000), model + kf.Regression(np.ones((len(y), 4)))
    assert choose_method(DEFAULT, model, more) == kf.Chandrasekhar(gaps=8, strict=False)
    assert choose_method(DEFAULT, wider, y) == kf.Chandrasekhar(gaps=4, strict=False)
    assert choose_method(DEFAULT, wider, more) is DEFAULT  # It has room, but too many columns.
    assert choose_method(DEFAULT, model, with_gaps(y, np.s_[::100])) is DEFAULT
    assert choose_method(DEFAULT, model + kf.Regression(np.ones(len(y)), True), y) is DEFAULT


@pytest.mark.slow
def test_a_chosen_fit_turns_to_the_covariance_form_only_where_the_recursions_fail(monkeypatch):
    chosen, used, by = kf.Chandrasekhar(0, strict=False), set(), Survey._by
    monkeypatch.setattr("kfjax._estimation.fit.choose_method", lambda *_: chosen)
    spy = lambda self, run, points: used.add(run is self._run) or by(self, run, points)
    monkeypatch.setattr(Survey, "_by", spy)
    truth, free = structural([1, 0.25, 0.1, 0.1], 4), structural([None] * 4, 4)
    y = np.asarray(kf.simulate(truth, jax.random.key(0), 120).observations)[:, 0]
    for data, halves in (y, {True}), (with_gaps(y, 50), {True, False}):  # It has no room for gaps.
        fit = kf.fit(free, data)
        assert fit.converged and used == halves
        close(fit.log_likelihood, Oracle(fit.model, data).log_likelihood())
    close(fit.log_likelihood, jax.jit(lambda: kf.fit(free, data))().log_likelihood)
