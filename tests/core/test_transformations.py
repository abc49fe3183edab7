"""Derivatives against finite differences of the oracle, and transformations within each other."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kfjax as kf
from tests.models import KINDS, random_model
from tests.oracle import Oracle, close

HELD = {"scan": (), "score": ("transition", "observation")}
# The other methods share much of their derivatives' code, so each takes a part of the cases.
GRADIENTS = [(kf.Covariance(), kind, way) for kind in KINDS for way in HELD] + [
    (kf.SquareRoot(), "varying-mixed", "score"),
    (kf.Hessenberg(), "singular-stationary", "scan"),
    (kf.Parallel(), "singular-stationary", "scan"),
]


def directions(model, y, seed, held=()):
    """For each array in turn, a tangent that moves it alone and keeps covariances symmetric."""
    random = np.random.default_rng(seed)
    leaves, tree = jax.tree.flatten_with_path((model, y))
    for i, (path, leaf) in enumerate(leaves):
        name, move = jax.tree_util.keystr(path), random.normal(size=leaf.shape)
        if not name.endswith(held):
            moves = [np.zeros(x.shape) for _, x in leaves]
            moves[i] = move + move.mT if name.endswith("cov") else move
            yield tree.unflatten(moves)


def difference(function, point, direction, step=3e-5):
    """A central difference of fourth order."""

    def at(size):
        return function(*jax.tree.map(lambda x, dx: x + size * step * dx, point, direction))

    return (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step)


def dot(a, b):
    return sum(np.vdot(x, y) for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True))


def dense_likelihood(model, y):
    return Oracle(model, y).log_likelihood()


@pytest.mark.parametrize(("method", "kind", "way"), GRADIENTS, ids=str)
def test_gradient_by_every_array(method, kind, way):
    held = HELD[way]

    def likelihood(model, y):
        for name in held:
            frozen = jax.lax.stop_gradient(getattr(model, name))
            model = eqx.tree_at(lambda m, name=name: getattr(m, name), model, frozen)
        return kf.log_likelihood(model, y, method=method)

    gradient = jax.jit(jax.value_and_grad(likelihood, (0, 1)))
    for seed in range(3):
        point = random_model(kind, seed)
        value, ours = gradient(*point)
        close(value, dense_likelihood(*point))
        for direction in directions(*point, seed, held):
            close(dot(ours, direction), difference(dense_likelihood, point, direction), 1e-6)


def summary(x, cov):
    """A number that depends on all determined moments, with weights that differ."""
    xp = np if isinstance(x, np.ndarray) else jnp
    values = xp.concatenate([x.ravel(), cov.ravel()])
    return (xp.where(xp.isfinite(values), values, 0) * np.cos(np.arange(len(values)))).sum()


@pytest.mark.slow
@pytest.mark.parametrize(("verb", "lead"), [(kf.filter, 1), (kf.smooth, None)])
def test_gradient_of_moments(verb, lead):
    def ours(model, y):
        result = verb(model, y)
        return summary(result.mean, result.cov)

    def dense(model, y):
        oracle = Oracle(model, y)
        return summary(*oracle.each(oracle.x, lead))

    point = random_model("varying-mixed", 3)
    value, gradient = jax.jit(jax.value_and_grad(ours, (0, 1)))(*point)
    close(value, dense(*point))
    for direction in directions(*point, 0):
        close(dot(gradient, direction), difference(dense, point, direction), 1e-6)


@pytest.mark.slow
def test_forward_mode_through_forecasts_steps_and_draws():
    def everything(model, y):
        def step(state, row):
            return kf.filter_step(model, state, row), None

        state = jax.lax.scan(step, kf.start_filter(model), y)[0]
        ahead, key = kf.forecast(model, y[:18], 4), jax.random.key(0)
        draws = kf.sample_states(model, y, key).sum(), kf.simulate(model, key, len(y)).states.sum()
        moments = summary(state.mean, state.cov), summary(ahead.mean, ahead.cov)
        return jnp.stack([state.log_likelihood, *moments, *draws])

    point = random_model("varying-mixed", 3)
    both = jax.jit(lambda point, direction: jax.jvp(everything, point, direction))
    for direction in directions(*point, 0):
        expected = difference(lambda *at, dx=direction: both(at, dx)[0], point, direction)
        close(both(point, direction)[1], expected, 1e-6)


Y = np.array([[1.0, 2.0, np.nan, 4.0, 3.0, 7.0], [np.nan, np.nan, 1.0, 0.0, 2.0, 1.0]])
THETA = np.array([0.7, 1.3])


def level(theta):
    return kf.LocalLevel(theta[0]) + kf.Noise(theta[1])


def one(theta, y):
    return kf.log_likelihood(level(theta), y)


def batch(theta):
    return jax.vmap(one, (None, 0))(theta, Y).sum()


def looped(theta):
    return jax.lax.map(lambda y: one(theta, y), Y).sum()


NESTED = {
    "hessian-of-vmap": jax.hessian(batch),
    "vmap-of-hessian": lambda theta: jax.vmap(jax.hessian(one), (None, 0))(theta, Y).sum(axis=0),
    "reverse-twice": jax.jacrev(jax.jit(jax.grad(batch))),
    "reverse-of-forward": jax.jacrev(jax.jacfwd(batch)),
    "forward-twice": jax.jacfwd(jax.jacfwd(batch)),
    "hessian-of-scan": jax.hessian(looped),
    "reverse-twice-of-scan": jax.jacrev(jax.grad(looped)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NESTED)
def test_second_derivatives_in_any_order(name):
    def dense(theta):
        return sum(dense_likelihood(level(theta), y) for y in Y)

    def slope(axis):
        return lambda theta: difference(dense, (theta,), (axis,), 1e-3)

    expected = [[difference(slope(a), (THETA,), (b,), 1e-3) for a in np.eye(2)] for b in np.eye(2)]
    close(jax.jit(NESTED[name])(THETA), np.array(expected), 1e-6)


@pytest.mark.parametrize(("verb", "lead"), [(kf.filter, 1), (kf.smooth, None)])
def test_gradient_of_a_batch_of_moments(verb, lead):
    def ours(thetas):
        result = jax.vmap(lambda theta: verb(level(theta), Y[0]))(thetas)
        return summary(result.mean, result.cov)

    def dense(thetas):
        oracles = [Oracle(level(theta), Y[0]) for theta in thetas]
        return summary(*map(np.array, zip(*(o.each(o.x, lead) for o in oracles), strict=True)))

    thetas, direction = np.array([THETA, THETA[::-1]]), np.array([[1.0, 2.0], [-3.0, 0.5]])
    slope = dot(jax.jit(jax.grad(ours))(thetas), direction)
    close(slope, difference(dense, (thetas,), (direction,)), 1e-6)


def test_results_of_a_batch_answer_questions_outside_it():
    smoothed = jax.vmap(lambda y: kf.smooth(level(THETA), y))(Y)
    for i, y in enumerate(Y):
        oracle = Oracle(level(THETA), y)
        close(smoothed.component("trend").mean[i], oracle.each(oracle.x)[0][:, 0])
        close(smoothed.cross_cov(1, 4)[i], oracle.cross_cov(1, 4))


def test_series_with_one_gap_pattern_share_their_covariances():
    observed = np.array([True, False, True, True, True, True])

    def run(y):
        result = kf.smooth(level(THETA), y, observed=observed)
        return result.mean, result.log_likelihood

    ys = np.nan_to_num(Y)
    for y, mean, value in zip(ys, *jax.vmap(run)(ys), strict=True):
        oracle = Oracle(level(THETA), np.where(observed, y, np.nan))
        close(mean, oracle.each(oracle.x)[0])
        close(value, oracle.log_likelihood())
