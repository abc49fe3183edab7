"""Random models against dense Gaussian algebra."""

import equinox as eqx
import jax
import numpy as np
import pytest

import kfjax as kf
from tests.models import KINDS, STEPS, pairings, random_model
from tests.oracle import Oracle, close

SEEDS = range(6)
every_kind = pytest.mark.parametrize("kind", KINDS)
every_method = pairings(
    SquareRoot=["varying-mixed"], Hessenberg=["varying-noise"], Parallel=["varying-noise"]
)


def cases(kind):
    for seed in SEEDS:
        model, y = random_model(kind, seed)
        yield model, y, Oracle(model, y)


@pairings(SquareRoot=["singular-stationary"])
def test_log_likelihood(kind, method):
    for model, y, oracle in cases(kind):
        close(kf.log_likelihood(model, y, method=method), oracle.log_likelihood())


@every_method
def test_filter(kind, method):
    for model, y, oracle in cases(kind):
        result = kf.filter(model, y, method=method)
        prediction, innovation_cov = oracle.each(oracle.observations, lead=0)
        expected = {
            "log_likelihood": oracle.log_likelihood(),
            "predicted_observation": prediction,
            "innovation": y - prediction,
            "innovation_cov": innovation_cov,
            "standardized_innovation": oracle.standardized_innovations(),
        }
        expected["predicted_mean"], expected["predicted_cov"] = oracle.each(oracle.x, lead=0)
        expected["mean"], expected["cov"] = oracle.each(oracle.x, lead=1)
        for name, value in expected.items():
            close(getattr(result, name), value)
        assert result.status == kf.Status.OK


@every_method
def test_smoother(kind, method):
    for model, y, oracle in cases(kind):
        result = kf.smooth(model, y, method=method)
        mean, cov = oracle.each(oracle.x)
        close(result.mean, mean)
        close(result.cov, cov)
        close(result.log_likelihood, oracle.log_likelihood())


@pytest.mark.parametrize("kind", ["varying-mixed", "exact-diffuse"])
def test_covariances_between_times(kind):
    for model, y, oracle in cases(kind):
        result = kf.smooth(model, y)
        for t in (0, 12, -1):
            close(
                result.cross_cov_with(t), np.array([oracle.cross_cov(s, t) for s in range(STEPS)])
            )
        close(result.cross_cov(15, 2), oracle.cross_cov(15, 2))


@pytest.mark.parametrize("kind", ["varying-mixed", "singular-stationary"])
def test_disturbances(kind):
    for model, y, oracle in cases(kind):
        result = kf.smooth(model, y).disturbances()
        for name, rows in (("state", oracle.w), ("observation", oracle.v)):
            mean, cov = oracle.each(rows)
            close(getattr(result, f"{name}_mean"), mean)
            close(getattr(result, f"{name}_cov"), cov)
            explained = np.einsum("tii->ti", np.asarray(getattr(model, f"{name}_cov")) - cov)
            standardized = np.asarray(getattr(result, f"{name}_standardized"))
            clear = explained > 1e-5
            close(standardized[clear], mean[clear] / np.sqrt(explained[clear]))
        assert np.isnan(result.state_standardized[-1]).all()


@pytest.mark.parametrize(
    ("kind", "known"), [("varying-mixed", 18), ("exact-diffuse", 2), ("singular-stationary", 18)]
)
@pytest.mark.filterwarnings("ignore:The data never determine")
def test_forecast(kind, known):
    for seed in SEEDS:
        model, y = random_model(kind, seed)
        y[known:] = np.nan
        oracle, result = Oracle(model, y), kf.forecast(model, y[:known], STEPS - known)
        expected = (*oracle.each(oracle.observations[known:]), *oracle.each(oracle.x[known:]))
        actual = (result.mean, result.cov, result.state_mean, result.state_cov)
        for ours, theirs in zip(actual, expected, strict=True):
            close(ours, theirs)


@every_kind
def test_single_steps_equal_the_filter(kind):
    for seed in SEEDS:
        model, y = random_model(kind, seed)
        whole, state = kf.filter(model, y), kf.start_filter(model)
        for t, row in enumerate(y):
            state = kf.filter_step(model, state, row)
            for name in ("mean", "cov", "predicted_cov", "innovation", "standardized_innovation"):
                close(getattr(state, name), getattr(whole, name)[t])
        close(state.log_likelihood, whole.log_likelihood)
        assert state.time == STEPS


def assert_drawn_from(draws, mean, cov):
    """Each sample moment is within five of its standard errors."""
    draws = np.reshape(draws, (len(draws), -1))
    sd = np.sqrt(np.diag(cov))
    assert (np.abs(draws.mean(axis=0) - mean) < 5 * sd / np.sqrt(len(draws))).all()
    assert (np.abs(np.cov(draws.T) - cov) < 5 * np.outer(sd, sd) * np.sqrt(2 / len(draws))).all()


@pytest.mark.slow
def test_sampled_paths_have_the_joint_posterior():
    model, y = random_model("varying-mixed", 1)
    oracle, keys = Oracle(model, y), jax.random.split(jax.random.key(0), 5000)
    draws = jax.vmap(lambda key: kf.sample_states(model, y, key))(keys)
    assert_drawn_from(draws, *oracle.given(oracle.x.reshape(STEPS * 3, -1)))


@pytest.mark.parametrize("kind", ["varying-mixed", "singular-stationary"])
def test_simulations_have_the_joint_prior(kind):
    model, y = random_model(kind, 1)
    if isinstance(model.initial, kf.Diffuse):
        model = eqx.tree_at(lambda m: m.initial, model, model.initial.rest)
    oracle, keys = Oracle(model, y), jax.random.split(jax.random.key(0), 5000)
    draws = jax.vmap(lambda key: kf.simulate(model, key, STEPS))(keys)
    rows = np.concatenate([oracle.x, oracle.observations], axis=1)
    prior = oracle.given(rows.reshape(-1, rows.shape[-1]), 0)
    assert_drawn_from(np.concatenate([draws.states, draws.observations], axis=2), *prior)
