"""Small inputs on which state-space libraries have gone wrong. Values are from dense algebra.

The cases that need a particular component stand with that component's tests.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kfjax as kf
from tests.models import METHODS, method_name, simple_model
from tests.oracle import Oracle, close

NAN = np.nan
Y = np.array([1.0, 2.0, 4.0])
SMOOTHED, VARIANCES, LIKELIHOOD = [1.625, 2.25, 3.125], [0.625, 0.5, 0.625], -4.065098


def base(variance=1.0):
    return kf.LocalLevel(variance) + kf.Noise(variance)


def printed(actual, expected):
    np.testing.assert_allclose(np.squeeze(actual), expected, rtol=0, atol=6e-7)


def test_base():
    filtered, smoothed = kf.filter(base(), Y), kf.smooth(base(), Y)
    printed(filtered.mean, [1, 5 / 3, 25 / 8])
    printed(smoothed.mean, SMOOTHED)
    printed(smoothed.cov, VARIANCES)
    printed([filtered.log_likelihood, smoothed.log_likelihood], [LIKELIHOOD] * 2)
    assert np.isnan(filtered.predicted_mean[0]) and np.isinf(filtered.predicted_cov[0])


def test_origin_does_not_matter():
    result = kf.smooth(base(), Y + 1e6)
    printed(result.log_likelihood, LIKELIHOOD)
    printed(result.mean - 1e6, SMOOTHED)


@pytest.mark.parametrize("s", [1e-8, 1e8])
def test_units_do_not_matter(s):
    result = kf.smooth(base(s**2), Y * s)
    printed(result.log_likelihood + 2 * np.log(s), LIKELIHOOD)
    printed(result.mean / s, SMOOTHED)
    printed(result.cov / s**2, VARIANCES)


def test_one_gap_keeps_the_rest_of_its_row():
    model = simple_model(
        observation=[[1], [1]], observation_cov=[[1, 0.5], [0.5, 1]], observation_intercept=[0, 100]
    )
    result = kf.filter(model, [[2, NAN]])
    printed([result.mean[0, 0], result.cov[0, 0, 0], result.log_likelihood], [1, 0.5, -2.265512])


def test_a_gap_does_not_leak_into_the_gradient():
    def likelihood(variance):
        return kf.log_likelihood(simple_model(observation_cov=[[variance]]), [1, NAN, 3])

    both = jax.value_and_grad(likelihood)
    for result in (both(1.0), jax.jit(jax.vmap(both))(jnp.ones(1))):
        printed(result, [-3.953689, -8 / 49])


def test_transition_t_moves_t_to_the_next():
    result = kf.smooth(simple_model(transition=np.reshape([2, 3, 7], (3, 1, 1))), [1, 2, 3])
    printed(result.mean, [0.557143, 1.171429, 3.257143])
    printed(result.log_likelihood, -5.545349)


def test_a_varying_state_cov_is_not_frozen():
    model = simple_model(state_cov=np.reshape([1, 100, 5], (3, 1, 1)), initial=kf.Known([0], [[0]]))
    result = kf.filter(model, [NAN] * 3)
    printed(result.cov, [0, 1, 101])
    assert result.log_likelihood == 0


@pytest.mark.parametrize(
    "name",
    ["observation", "observation_cov", "selection", "state_intercept", "observation_intercept"],
)
def test_no_other_varying_array_is_frozen(name):
    values = np.reshape([1.0, 3.0, 0.5], (3, 1) if name.endswith("intercept") else (3, 1, 1))
    model = simple_model(**{name: values})
    close(kf.log_likelihood(model, Y), Oracle(model, Y).log_likelihood())


@pytest.mark.parametrize("method", METHODS, ids=method_name)
def test_no_factor_is_transposed(method):
    model = simple_model(2, observation=[[1, 0], [1, 1]])
    printed(kf.log_likelihood(model, [[1, 2]], method=method), -3.342596)


def test_derivatives_at_zero_variance():
    def likelihood(q):
        arrays = {"transition": [[1, 1], [0, 1]], "observation": [[1, 0]]}
        return kf.log_likelihood(simple_model(2, state_cov=[[1, 0], [0, q]], **arrays), [1, 2, 6])

    (value, slope), (_, curvature) = jax.jvp(jax.value_and_grad(likelihood), (0.0,), (1.0,))
    printed([value, slope], [-6.994346, 0.375])
    assert np.isfinite(curvature)


def test_the_smoother_inverts_no_singular_covariance():
    model = simple_model(
        2,
        transition=[[0.5, 0.2], [1, 0]],
        observation=[[1, 0]],
        state_cov=[[1, 0], [0, 0]],
        observation_cov=[[0]],
        initial=kf.Stationary(),
    )
    result = kf.smooth(model, [1, 2, 3, 4])
    close(result.mean[:, 0], np.array([1, 2, 3, 4]), 1e-12)
    assert ((result.cov[:, 0, 0] >= 0) & (result.cov[:, 0, 0] < 1e-12)).all()


def test_an_invalid_covariance_is_refused_and_a_singular_one_is_not():
    with pytest.raises(ValueError, match="state_cov is not positive semidefinite"):
        simple_model(2, state_cov=[[1, 2], [2, 1]])
    model = simple_model(2, state_cov=[[1, 1], [1, 1]])
    draw = kf.simulate(model, jax.random.key(0), 5)
    steps = np.diff(draw.states, axis=0)
    close(steps[:, 0], steps[:, 1])
    assert np.abs(steps).min() > 0
    oracle = Oracle(model, draw.observations)
    close(kf.filter(model, draw.observations).mean, oracle.each(oracle.x, 1)[0])


@pytest.mark.parametrize("size", [1, 2])
def test_the_stationary_start_has_a_derivative(size):
    def variance(phi):
        model = simple_model(size, transition=phi * jnp.eye(size), initial=kf.Stationary())
        return kf.filter(model, np.zeros((1, size))).predicted_cov[0, 0, 0]

    printed(jax.jit(jax.value_and_grad(variance))(0.5), [4 / 3, 16 / 9])


def test_near_a_unit_root():
    model = simple_model(transition=[[0.999999]], observation_cov=[[0]], initial=kf.Stationary())
    result = kf.filter(model, [0.0])
    np.testing.assert_allclose(result.predicted_cov[0, 0, 0], 500000.25, rtol=1e-9)
    printed(result.log_likelihood, -7.480120)


def test_draws_respect_an_intercept_and_a_gap():
    model = simple_model(initial=kf.Diffuse(), observation_intercept=[100])
    keys = jax.random.split(jax.random.key(1), 20_000)
    draws = jax.vmap(lambda key: kf.sample_states(model, [101, NAN, 103], key))(keys)[:, 1, 0]
    np.testing.assert_allclose([draws.mean(), draws.var()], [2, 1], atol=0.04)


def test_no_accidental_broadcasting():
    random = np.random.default_rng(0)
    transitions, ys = random.normal(size=(3, 3, 3)), random.normal(size=(3, 3, 3))
    values = jax.vmap(lambda T, y: kf.log_likelihood(simple_model(3, transition=T), y))(
        transitions, ys
    )
    for value, T, y in zip(values, transitions, ys, strict=True):
        close(value, Oracle(simple_model(3, transition=T), y).log_likelihood())
