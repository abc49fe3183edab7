"""The extended and the unscented filter against their textbook equations, and a user's method."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import kfjax as kf
from tests.oracle import Oracle, close

METHODS = [kf.Extended(), kf.Unscented(0.9, 2, 1)]
Q, H, START = np.diag([1e-3, 1e-2]), np.diag([0.1, 0.2]), kf.Known([1.5, 0.0], 0.1 * np.eye(2))


class Swing(eqx.Module):
    gravity: jax.Array

    def __call__(self, x, t):
        return x + 0.1 * jnp.array([x[1], -self.gravity * jnp.sin(x[0])])


def sensors(x, t):
    return jnp.array([jnp.sin(x[0]), x[0] * x[1] + t.astype(x.dtype) / 10])


def pendulum(gravity=9.8):
    return kf.NonlinearStateSpace(Swing(gravity), sensors, Q, H, START)


@pytest.fixture(scope="module")
def y():
    y = np.array(kf.simulate(pendulum(), jax.random.key(0), 25).observations)
    y[3], y[7, 0] = np.nan, np.nan
    return y


def transformed(method, function, mean, cov):
    """The mean and covariance of the function, and its covariance with the state."""
    if isinstance(method, kf.Extended):
        slope = np.asarray(jax.jacfwd(function)(mean))
        return np.asarray(function(mean)), slope @ cov @ slope.T, cov @ slope.T
    spread = method.alpha**2 * (2 + method.kappa)
    moves = np.linalg.cholesky(spread * cov).T
    moves = np.vstack([0 * mean, moves, -moves])
    weights = np.r_[1 - 2 / spread, np.full(4, 0.5 / spread)]
    values = np.array([function(mean + x) for x in moves])
    centred = values - (centre := weights @ values)
    weights[0] += 1 - method.alpha**2 + method.beta
    return centre, centred.T * weights @ centred, moves.T * weights @ centred


def textbook(method, model, y):
    mean, cov, total, steps = *map(np.asarray, (START.mean, START.cov)), 0, []
    for t, row in zip(jnp.arange(len(y)), y, strict=True):
        if (seen := np.flatnonzero(~np.isnan(row))).size:
            centre, F, C = transformed(method, lambda x, t=t: sensors(x, t), mean, cov)
            F, C = (F + H)[np.ix_(seen, seen)], C[:, seen]
            total += stats.multivariate_normal.logpdf(row[seen], centre[seen], F)
            gain = C @ np.linalg.inv(F)
            mean, cov = mean + gain @ (row - centre)[seen], cov - gain @ C.T
        after, P, C = transformed(method, lambda x: model.transition(x, None), mean, cov)
        steps.append((mean, cov, after, P + Q, C))
        mean, cov = after, P + Q
    smoothed = [(mean, cov)]
    for m, P, after, next_cov, C in steps[::-1]:
        gain, (later, V) = C @ np.linalg.inv(next_cov), smoothed[-1]
        smoothed.append((m + gain @ (later - after), P + gain @ (V - next_cov) @ gain.T))
    stacked = lambda rows: list(map(np.array, zip(*rows, strict=True)))
    return total, stacked(steps)[:2], stacked(smoothed[:0:-1]), mean


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_every_verb_on_a_pendulum(method, y):
    model = pendulum()
    total, filtered, smoothed, ahead = textbook(method, model, y)
    for verb, moments in (kf.filter, filtered), (kf.smooth, smoothed):
        result = verb(model, y, method=method)
        close(result.log_likelihood, total)
        close(result.mean, moments[0])
        close(result.cov, moments[1])
    close(kf.forecast(model, y, 1, method=method).state_mean[0], ahead)
    state = kf.start_filter(model, method=method)
    for row in y:
        state = kf.predict_step(model, kf.update_step(model, state, row))
    close(state.mean, ahead)
    close(state.log_likelihood, total)
    slope = jax.jit(jax.grad(lambda g: kf.log_likelihood(pendulum(g), y, method=method)))(9.8)
    up, down = (textbook(method, pendulum(9.8 + x), y)[0] for x in (1e-5, -1e-5))
    close(slope, (up - down) / 2e-5, 1e-6)


@pytest.mark.parametrize("method", [kf.Extended(3), kf.Unscented()], ids=str)
def test_a_linear_model_with_singular_covariances(method, y):
    T, Z = np.array([[0.9, 0.3], [-0.2, 0.8]]), np.array([[1.0, 2.0], [0.0, 1.0]])
    rest = np.ones((2, 2)), np.diag([0.0, 0.5]), kf.Known([1.0, 2.0], np.diag([0.0, 1.0]))
    model = kf.NonlinearStateSpace(lambda x, t: T @ x, lambda x, t: Z @ x, *rest)
    ours, oracle = kf.smooth(model, y, method=method), Oracle(kf.StateSpace(T, Z, *rest), y)
    close(ours.log_likelihood, oracle.log_likelihood(), 1e-9)
    for found, dense in zip((ours.mean, ours.cov), oracle.each(oracle.x), strict=True):
        close(found, dense, 1e-9)


def test_iterations_find_the_mode_of_an_update():
    start = kf.Known([1.0], [[1.0]])
    model = kf.NonlinearStateSpace(lambda x, t: x, lambda x, t: x[0] ** 3, [[1.0]], [[0.5]], start)
    mode = optimize.brentq(lambda x: 1 - x + 6 * x**2 * (8 - x**3), 1, 3)
    close(kf.filter(model, [8.0], method=kf.Extended(20)).mean[0, 0], mode)


@pytest.mark.slow
def test_fit_estimates_what_the_functions_hold(y):
    fit = kf.fit(pendulum(9.0), y)
    best = optimize.minimize_scalar(lambda g: -kf.log_likelihood(pendulum(g), y), (9.0, 10.0)).x
    assert fit.converged and list(fit.parameters) == ["transition.gravity"]
    close(fit.model.transition.gravity, best, 1e-5)


def test_bad_functions(y):
    model = lambda observation: kf.NonlinearStateSpace(Swing(9.8), observation, Q, H, START)
    with pytest.raises(ValueError, match=r"observation\(x, t\) has shape \(1,\).*\(2,\)"):
        kf.filter(model(lambda x, t: x[0]), y)
    roots = model(lambda x, t: jnp.sqrt(x - 9))
    assert jax.jit(lambda y: kf.filter(roots, y).status)(y) == kf.Status.FUNCTION_NOT_FINITE
    with pytest.raises(ValueError, match="kf.Known"):
        kf.NonlinearStateSpace(Swing(9.8), sensors, Q, H, kf.Diffuse())


@dataclasses.dataclass(frozen=True)
class Differences(kf.Method):
    """The likelihood of a local level with noise, from the precision matrix of all its levels."""

    def likelihood(self, system):
        D = np.diff(np.eye(system.steps), axis=0)
        q, h, y = system.disturbance_cov[0, 0], system.observation_cov[0, 0], system.y[:, 0]
        seen = system.observed[:, 0].astype(float)
        precision = D.T @ D / q + jnp.diag(seen / h)
        log_det = jnp.linalg.slogdet(precision)[1] + len(D) * jnp.log(q) + seen.sum() * jnp.log(h)
        squares = y @ (y - jnp.linalg.solve(precision, y / h)) / h
        return self.Terms(log_det, squares, seen.sum() - 1, jnp.zeros(1, bool))


@pytest.mark.slow
def test_a_method_from_outside_the_package(y):
    y = y[:, 0]
    ours, theirs = (
        kf.fit(kf.LocalLevel() + kf.Noise(), y, method=x) for x in (kf.Covariance(), Differences())
    )
    close(theirs.log_likelihood, ours.log_likelihood)
    close(kf.smooth(ours.model, y, method=Differences()).mean, kf.smooth(ours.model, y).mean)
