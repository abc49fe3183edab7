"""The libraries without an exact diffuse start, on a model in plain matrices.

They start from a large variance, and their likelihood is corrected for it.
"""

import functools
from typing import NamedTuple

import cuthbert
import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
import simdkalman
from cuthbert.gaussian import kalman
from dynamax.linear_gaussian_ssm import inference

import kfjax as kf
from benchmarks.speed.work import Entry
from kfjax._core.arrays import is_traced
from kfjax._core.initial import split
from kfjax._core.start import initial_moments
from kfjax._estimation.coordinates import Coordinates

LARGE = 1e6
TOLERANCE = 1e-3  # what that start leaves of the exact answer


class Plain(NamedTuple):
    transition: jax.Array
    observation: jax.Array
    noise_factor: jax.Array
    observation_factor: jax.Array
    initial_cov: jax.Array
    correction: float


def plain(model):
    """From a model whose states start with mean zero."""
    m = model.state_space()
    size = len(m.transition)
    diffuse = split(m.initial, size)[0]
    factor = jnp.linalg.cholesky(m.state_cov)
    factor = factor if m.selection is None else m.selection @ factor
    noise = m.observation_cov
    noiseless = not is_traced(noise) and not np.asarray(noise).any()
    return Plain(
        m.transition,
        m.observation,
        jnp.pad(factor, ((0, 0), (0, size - factor.shape[1]))),
        noise if noiseless else jnp.linalg.cholesky(noise),
        initial_moments(m)[1] + LARGE * np.diag(diffuse),
        diffuse.sum() / 2 * np.log(2 * np.pi * LARGE),
    )


def _covariances(p):
    return p.noise_factor @ p.noise_factor.T, p.observation_factor @ p.observation_factor.T


def _dynamax(p):
    Q, H = _covariances(p)
    zero = jnp.zeros(len(Q))
    return inference.make_lgssm_params(zero, p.initial_cov, p.transition, Q, p.observation, H)


def dynamax_likelihood(p, y):
    return inference.lgssm_filter(_dynamax(p), y).marginal_loglik + p.correction


def dynamax_smoother(p, y):
    result = inference.lgssm_smoother(_dynamax(p), y)
    return result.smoothed_means, result.smoothed_covariances


def _cuthbert(p, y):
    """cuthbert's first state comes one step before the first observation."""
    size, series = len(p.transition), y.shape[1]

    def dynamics(t):
        first = t == 0
        return (
            jnp.where(first, jnp.eye(size), p.transition),
            jnp.zeros(size),
            jnp.where(first, 0, p.noise_factor),
        )

    def observation(t):
        return p.observation, jnp.zeros(series), p.observation_factor, y[t]

    start = jnp.zeros(size), jnp.linalg.cholesky(p.initial_cov)
    built = kalman.build_filter(*start, dynamics, observation)
    return dynamics, cuthbert.filter(built, jnp.arange(len(y)), built.init_prepare())


def cuthbert_likelihood(p, y):
    return _cuthbert(p, y)[1].log_normalizing_constant[-1] + p.correction


def cuthbert_smoother(p, y):
    dynamics, states = _cuthbert(p, y)
    result = cuthbert.smoother(kalman.build_smoother(dynamics), states)
    return result.mean[1:], result.chol_cov[1:]


def _simdkalman(model, y, **wanted):
    p = jax.tree.map(np.asarray, plain(model))
    Q, H = _covariances(p)
    tool = simdkalman.KalmanFilter(p.transition, Q, p.observation, H)
    start = np.zeros(len(Q)), p.initial_cov
    return p, lambda: tool.compute(
        y.T[None].transpose(0, 2, 1), 0, *start, observations=False, **wanted
    )


def _compiled(function, *arguments, **options):
    function, arguments = jax.jit(function), jax.device_put(arguments)
    return Entry(lambda: function(*arguments), tolerance=TOLERANCE, **options)


def likelihoods(model, y, simd=True):
    """dynamax takes no gaps, and simdkalman only whole missing rows."""
    y = y.reshape(len(y), -1)
    entries = {"cuthbert": _compiled(cuthbert_likelihood, plain(model), y)}
    if not np.isnan(y).any():
        entries["dynamax"] = _compiled(dynamax_likelihood, plain(model), y)
        if simd:
            p, run = _simdkalman(model, y, smoothed=False, states=False, log_likelihood=True)
            constant = p.correction - y.size / 2 * np.log(2 * np.pi)
            entries["simdkalman"] = Entry(run, lambda r: r.log_likelihood + constant, 1, TOLERANCE)
    return entries


def gradients(build, theta, y):
    def entry(likelihood):
        both = jax.value_and_grad(lambda theta, y: likelihood(plain(build(theta)), y))
        return _compiled(both, theta, y[:, None], answer=np.hstack)

    return {"dynamax": entry(dynamax_likelihood), "cuthbert": entry(cuthbert_likelihood)}


def smoothers(model, y):
    y, means = y[:, None], lambda result: result[0]
    _, run = _simdkalman(model, y, smoothed=True)
    return {
        "dynamax": _compiled(dynamax_smoother, plain(model), y, answer=means),
        "cuthbert": _compiled(cuthbert_smoother, plain(model), y, answer=means),
        "simdkalman": Entry(run, lambda r: r.smoothed.states.mean, 1, TOLERANCE),
    }


def fits(model, ys, share=1.0, names=("dynamax", "cuthbert")):
    """Their likelihoods under SciPy's L-BFGS, since their own fits free whole matrices.

    They get kfjax's coordinates and starting values.
    """
    ys = [jnp.asarray(y).reshape(len(y), -1) for y in ys]
    spaces = [Coordinates.around(model, y) for y in ys]
    problems = [(space.start(), space, y) for space, y in zip(spaces, ys, strict=True)]

    def answer(estimates):
        found = zip(estimates, spaces, ys, strict=True)
        return [kf.log_likelihood(space.model(jnp.asarray(x)), y) for x, space, y in found]

    def entry(likelihood):
        @jax.jit
        @jax.value_and_grad
        def both(x, space, y):
            return -likelihood(plain(space.model(x)), y)

        def run():
            search = functools.partial(scipy.optimize.minimize, both, jac=True, method="L-BFGS-B")
            return [search(start, args=tuple(rest)).x for start, *rest in problems]

        return Entry(run, answer, share, at_most=True)

    known = {"dynamax": dynamax_likelihood, "cuthbert": cuthbert_likelihood}
    return {name: entry(known[name]) for name in names}


def study(x, lambdas, start, ys, answer, share):
    """simdkalman has no time-varying matrices. The other two run under `vmap`."""
    x, eye, steps = jnp.asarray(x), jnp.eye(6), jnp.arange(len(x))

    def with_dynamax(lam, start, y):
        parameters = inference.make_lgssm_params(
            start, 1e5 * eye, eye, lam * eye, x[:, None], jnp.eye(1)
        )
        return inference.lgssm_smoother(parameters, y[:, None]).smoothed_means

    def with_cuthbert(lam, start, y):
        def dynamics(t):
            return eye, jnp.zeros(6), jnp.where(t == 0, 0, jnp.sqrt(lam)) * eye

        def observation(t):
            return x[t][None], jnp.zeros(1), jnp.eye(1), y[t][None]

        built = kalman.build_filter(start, np.sqrt(1e5) * eye, dynamics, observation)
        states = cuthbert.filter(built, steps, built.init_prepare())
        return cuthbert.smoother(kalman.build_smoother(dynamics), states).mean[1:]

    def entry(smoother):
        def effects(lambdas, start, ys):
            one = jax.vmap(
                lambda lam, start, y: (smoother(lam, start, y) * x).sum(axis=1), (0, None, None)
            )
            return jax.vmap(jax.vmap(one, (None, 0, 0)), (None, None, 0))(lambdas, start, ys)

        return _compiled(effects, lambdas, start, ys, answer=answer, share=share)

    return {"dynamax": entry(with_dynamax), "cuthbert": entry(with_cuthbert)}
