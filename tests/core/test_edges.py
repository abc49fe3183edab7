"""Bad input, degenerate models, dtypes and hard diffuse starts."""

import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kfjax as kf
from kfjax._core import verbs
from kfjax._core.status import is_no_covariance
from tests.models import simple_model
from tests.oracle import Oracle, close

Y = np.array([1.0, 2.0, 4.0])
LEVEL = kf.LocalLevel(1.0) + kf.Noise(1.0)

MISTAKES = {
    r"observation has shape \(1, 3\).*transition has shape \(2, 2\)": lambda: simple_model(
        2, observation=np.ones((1, 3))
    ),
    r"transition has shape \(2,\)": lambda: simple_model(2, transition=[1, 1]),
    r"state_cov has shape \(2, 2\).*selection has shape \(2, 1\)": lambda: simple_model(
        2, selection=np.ones((2, 1))
    ),
    r"state_cov has shape \(4, 1, 1\), but transition has shape \(3, 1, 1\)": lambda: simple_model(
        transition=np.ones((3, 1, 1)), state_cov=np.ones((4, 1, 1))
    ),
    r"transition has shape \(4, 1, 1\), but y has shape \(3,\)": lambda: kf.filter(
        simple_model(transition=np.ones((4, 1, 1))), Y
    ),
    r"2 steps to forecast.*needs 5 rows": lambda: kf.forecast(
        simple_model(transition=np.ones((3, 1, 1))), Y, 2
    ),
    r"y has shape \(3, 2\), but observation has shape \(1, 1\)": lambda: kf.filter(
        LEVEL, np.ones((3, 2))
    ),
    r"y has shape \(0,\)": lambda: kf.filter(LEVEL, []),
    "y must be a rectangular array of numbers": lambda: kf.filter(LEVEL, ["a", "b"]),
    "y holds inf": lambda: kf.smooth(LEVEL, np.array([1, np.inf, 2])),
    "observation_cov at time 1 has a negative variance": lambda: simple_model(
        observation_cov=[[[1]], [[-1]]]
    ),
    "state_cov is not symmetric": lambda: simple_model(2, state_cov=[[1, 0], [0.5, 1]]),
    "transition holds NaN": lambda: simple_model(transition=[[np.nan]]),
    "modulus 1.*kf.Diffuse": lambda: simple_model(initial=kf.Stationary()),
    "feeds a diffuse state": lambda: simple_model(
        2, transition=[[1, 0], [1, 0.5]], initial=kf.Diffuse([True, False], kf.Stationary())
    ),
    "Add rest=": lambda: kf.Diffuse([True, False]),
    "initial must be": lambda: simple_model(initial=None),
    "noise.variance is -1.0": lambda: kf.Noise(-1),
    "trend.variance has no value.*kf.fit": lambda: kf.filter(kf.LocalLevel() + kf.Noise(1), Y),
    "whole number of at least 2": lambda: kf.Seasonal(2.5),
    "no component named 'season'. Choose from trend, noise": lambda: kf.smooth(LEVEL, Y).component(
        "season"
    ),
    "no time 3": lambda: kf.smooth(LEVEL, Y).cross_cov(0, 3),
    "method must be an instance": lambda: kf.filter(LEVEL, Y, method="covariance"),
    "model must be": lambda: kf.filter(Y, Y),
    "steps must be a whole number": lambda: kf.forecast(LEVEL, Y, 0),
    "observation_cov is not a covariance": lambda: kf.smooth(
        eqx.tree_at(lambda m: m["noise"].variance, LEVEL, jnp.array(-1.0, float)), Y
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message]()


def test_a_bad_member_of_a_batch_gets_a_status_and_disturbs_no_other():
    def run(phi, correlation, y):
        model = simple_model(
            2,
            transition=phi * jnp.eye(2),
            observation=[[1, 1]],
            state_cov=[[1, correlation], [correlation, 1]],
            initial=kf.Stationary(),
        )
        result = kf.filter(model, y)
        return result.log_likelihood, result.status, result.mean

    ys = np.array([Y, Y, Y, [1, np.inf, 2]])
    values, status, means = jax.vmap(run)(
        np.array([0.5, 1.1, 0.5, 0.5]), np.array([0, 0, 2.0, 0]), ys
    )
    S = kf.Status
    assert status.tolist() == [S.OK, S.NOT_STATIONARY, S.INVALID_STATE_COV, S.INFINITE_DATA]
    assert np.isnan(values[1:]).all() and np.isnan(means[1:]).all()
    good = simple_model(2, transition=np.eye(2) / 2, observation=[[1, 1]], initial=kf.Stationary())
    close(values[0], Oracle(good, Y).log_likelihood())


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_a_traced_covariance_of_two_is_judged_as_by_its_eigenvalues(unit):
    draws = np.random.default_rng(0).normal(size=(200, 2, 2))
    covs = np.concatenate([draws + draws.mT, draws[:, :, :1] * draws[:, None, :, 0]])
    judge = jax.jit(jax.vmap(is_no_covariance))
    assert (judge(covs * unit) == (np.linalg.eigvalsh(covs)[:, 0] < -1e-12)).all()
    faulty = [[[1, 0.5], [0.4, 1]], [[np.inf, 0], [0, 1]], [[1, np.nan], [np.nan, 1]]]
    assert judge(np.array(faulty) * unit).all() and not judge(np.zeros((1, 2, 2))).any()


def test_an_exact_model_ignores_what_it_predicts_and_refutes_the_rest():
    line = kf.SmoothTrend(0.0)
    result = kf.smooth(line, 0.3 + 0.7 * np.arange(12))
    close(result.log_likelihood, 0)
    close(result.mean[-1], np.array([8.0, 0.7]))
    bent = kf.smooth(line, np.arange(12.0) ** 2)
    assert bent.log_likelihood == -np.inf and bent.status == kf.Status.IMPOSSIBLE_DATA


def test_many_series_with_a_copy_among_them():
    random = np.random.default_rng(0)
    rows, noise, y = (random.normal(size=shape) for shape in ((5, 2), (5, 5), (6, 5)))
    y[2, 1] = np.nan
    once = simple_model(2, observation=rows, observation_cov=noise @ noise.T)
    again = [0, 1, 2, 3, 4, 2]
    twice = simple_model(2, observation=rows[again], observation_cov=noise[again] @ noise[again].T)
    close(kf.log_likelihood(twice, y[:, again]), Oracle(once, y).log_likelihood())


def test_states_that_only_their_sum_determines():
    model = (
        kf.LocalLevel(1.0) + kf.LocalLevel(0.0, name="offset") + kf.Seasonal(3, 0.1) + kf.Noise(1)
    )
    y = np.random.default_rng(0).normal(size=20)
    with pytest.warns(UserWarning, match="separately: trend, offset. "):
        result = kf.smooth(model, y)
    oracle = Oracle(model, y)
    close(result.mean, oracle.each(oracle.x)[0])
    close(result.cov, oracle.each(oracle.x)[1])
    close(result.log_likelihood, oracle.log_likelihood())
    close(
        result.component("trend", "offset").mean,
        oracle.each(oracle.x[:, :1] + oracle.x[:, 1:2])[0][:, 0],
    )
    assert result.status == kf.Status.UNIDENTIFIED


def test_nearly_collinear_first_rows_cost_no_accuracy():
    """The first seven days barely tell a yearly cycle's harmonics apart."""
    angles = 2 * np.pi * np.arange(400)[:, None] * np.arange(1, 4) / 365.25
    x = np.hstack([np.ones((400, 1)), np.cos(angles), np.sin(angles)])
    y = np.random.default_rng(0).normal(size=400)
    model = simple_model(
        7, observation=x[:, None], state_cov=np.zeros((7, 7)), initial=kf.Diffuse()
    )
    weights, squares = np.linalg.lstsq(x, y)[:2]
    result = kf.smooth(model, y)
    close(result.mean, np.tile(weights, (400, 1)))
    close(result.cov[0], np.linalg.inv(x.T @ x))
    close(
        result.log_likelihood,
        -(393 * np.log(2 * np.pi) + np.linalg.slogdet(x.T @ x)[1] + squares[0]) / 2,
    )


MONTHLY = kf.LocalLinearTrend(0.3, 0.01) + kf.Seasonal(12, 0.05) + kf.Noise(1.0)


@pytest.fixture(scope="module")
def monthly():
    y = np.random.default_rng(0).normal(size=60).cumsum()
    y[[0, 5, 17, 40]] = np.nan
    return y, Oracle(MONTHLY, y)


@pytest.mark.slow
def test_components_their_changes_and_their_increments(monthly):
    y, oracle = monthly
    result, trend, seasonal = kf.smooth(MONTHLY, y), oracle.x[:, 0], oracle.x[:, 2]
    close(result.cov, oracle.each(oracle.x)[1])
    increments = jax.tree.map(lambda x: x[1:], result.increments("trend"))
    for estimate, rows in (
        (result.component("seasonal"), seasonal),
        (result.changes("trend", to=30), trend[30] - trend),
        (increments, np.diff(trend, axis=0)),
    ):
        mean, cov = oracle.given(rows)
        close(estimate.mean, mean)
        close(estimate.sd, np.sqrt(np.diag(cov)))
    filtered = kf.filter(MONTHLY, y).component()
    close(filtered.mean, oracle.each((trend + seasonal)[:, None], lead=1)[0][:, 0])


def test_a_seasonal_smoother_has_the_derivative_of_the_dense_one():
    def model(variance):
        return kf.Seasonal(6, variance) + kf.Noise(1.0)

    y = np.random.default_rng(0).normal(size=14)
    known = kf.Known(np.zeros(5), np.eye(5))

    class Started(kf.Component):
        variance: jax.Array
        name = "seasonal"

        def build(self):
            return eqx.tree_at(lambda m: m.initial, model(self.variance).state_space(), known)

    def dense(variance):
        oracle = Oracle(Started(variance), y)
        return oracle.each(oracle.x)[1]

    cov, slope = jax.jvp(lambda v: kf.smooth(Started(v), y).cov, (0.5,), (1.0,))
    close(cov, dense(0.5))
    close(slope, (dense(0.5 + 1e-5) - dense(0.5 - 1e-5)) / 2e-5, 1e-7)


@pytest.mark.slow
def test_a_large_result_computes_its_moments_on_request(monkeypatch):
    monkeypatch.setattr(verbs, "KEEP_AT_MOST", 0)
    model, y = kf.SmoothTrend(1.0) + kf.Seasonal(4, 1.0), np.random.default_rng(0).normal(size=11)
    result, oracle = kf.smooth(model, y), Oracle(model, y)
    assert max(leaf.size for leaf in jax.tree.leaves(result)) < 11 * 25
    close(result.mean, oracle.each(oracle.x)[0])
    close(result.cov, oracle.each(oracle.x)[1])


def test_float32_data_are_computed_in_float32(monthly):
    y, oracle = monthly
    result = kf.smooth(MONTHLY, y.astype(np.float32))
    assert result.mean.dtype == result.cov.dtype == result.log_likelihood.dtype == np.float32
    close(result.mean, oracle.each(oracle.x)[0], 1e-3)
    close(result.log_likelihood, oracle.log_likelihood(), 1e-5)


def test_float64_data_without_x64_get_the_line_to_add():
    with jax.enable_x64(False), pytest.warns(UserWarning, match='update."jax_enable_x64", True'):
        value = kf.log_likelihood(kf.LocalLevel(1.0) + kf.Noise(1.0), Y)
    close(value, -4.065098, 1e-5)


def test_a_stream_refuses_to_pass_the_end_of_a_varying_model():
    model = simple_model(transition=np.ones((1, 1, 1)))
    state = kf.filter_step(model, kf.start_filter(model), 1.0)
    with pytest.raises(ValueError, match="no row for this step"):
        kf.filter_step(model, state, 1.0)


def test_a_bad_variance_that_is_differentiated_gives_the_single_step_a_status():
    """The first log-likelihood does not depend on it, so only the model shows the tracing."""
    model = lambda variance: kf.LocalLevel(variance) + kf.Noise(1.0)
    state = kf.start_filter(model(1.0))

    def statuses(variance):
        states = kf.start_filter(model(variance)), kf.filter_step(model(variance), state, 1.0)
        return variance, [each.status for each in states]

    assert jax.grad(statuses, has_aux=True)(-1.0)[1] == [kf.Status.INVALID_STATE_COV] * 2


def test_importing_changes_no_setting_and_loads_no_heavy_library():
    program = """
import os, sys, jax
before = dict(os.environ), dict(jax.config.values)
import kfjax
assert before[0] == dict(os.environ) and before[1].items() <= jax.config.values.items()
assert not {"pandas", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
