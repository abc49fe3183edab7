"""Chandrasekhar's recursions, which filter a time-invariant model in O(n) for each step.

A diffuse or stationary start looks the same from every time. So `P[t-1]` is what `P[t]` would be if
each observation were made one step later. Those two sets of times differ only where a run of
observations begins or ends, and so

    P[t-1] - P[t] = Y M Y'

where Y has p columns for each such *edge*: the response of the predicted mean to the observation
there. A step needs only `G = P Z'`, and this equation gives it from the G before.

The covariance filter takes the first steps, with columns for δ (see `diffuse`) and for Y. Constant
regression weights stay columns to the end, so that their regressors never reach the gains.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from kfjax._kernels import diffuse
from kfjax._kernels.algebra import eliminate, epsilon, symmetric
from kfjax._kernels.covariance import CovarianceRecursion, predict
from kfjax._kernels.forward import Terms, initialize, innovation, predict_mean, terms_of
from kfjax._kernels.invariance import Edges, regression_states
from kfjax._kernels.normal_equations import NormalEquations
from kfjax._kernels.system import System
from kfjax._runtime.fusion import once
from kfjax._runtime.loops import in_whole_chunks, scan_until
from kfjax._runtime.products import matmul, take


class LowRank(NamedTuple):
    """All that a step needs of the predicted covariance P."""

    G: Float[Array, "n p"]
    Y: Float[Array, "n r"]
    M: Float[Array, "r r"]

    def advance(self, now: System, edge: Edges | None) -> tuple[Array, Array, Array, "LowRank"]:
        """One step. With `F = Z G + H`, `K = F^(-1/2) G'` and `u = -F^(-1/2) Z Y`:

            Y⁺ = T (Y + K'u),   M⁺ = M - M u'(I + u M u')⁻¹ u M,   G⁺ = G - Y⁺ M⁺ (Z Y⁺)'

        After a missing time u is zero, and an edge adds the columns `T K'` with its sign in M.
        Returns `F^(-1/2)`, the pivots of F, K and the next covariance.
        """
        G, Y, M = self
        whitener, pivots = _whiten(now.observe(G) + now.observation_cov)
        K, u = matmul(whitener, G.T), -matmul(whitener, now.observe(Y))
        if edge is not None:
            u = jnp.where(edge.inside == (edge.sign == 0), u, 0)
        uM = matmul(u, M)
        root = matmul(_whiten(jnp.eye(len(u), dtype=u.dtype) + matmul(uM, u.T))[0], uM)
        M -= matmul(root.T, root)
        if edge is not None:
            impulse = edge.impulse(*u.shape)
            u, M = u + impulse, M + edge.sign * matmul(impulse.T, impulse)
        Y = now.structure.apply(now.transition, Y + matmul(K.T, u))
        return whitener, pivots, K, LowRank(G - matmul(Y, matmul(M, now.observe(Y).T)), Y, M)


class Dense(NamedTuple):
    """The same step by the covariance filter."""

    G: Float[Array, "n p"]
    P: Float[Array, "n n"]

    def advance(self, now: System, edge: Edges) -> tuple[Array, Array, Array, "Dense"]:
        whitener, pivots = _whiten(now.observe(self.G) + now.observation_cov)
        K = matmul(whitener, self.G.T)
        P = predict(self.P, jnp.where(edge.inside, K, 0), now)
        return whitener, pivots, K, Dense(now.observe(P).T, P)


class Pass(NamedTuple):
    """The result of filtering."""

    terms: Terms
    accurate: Bool[Array, ""]  # if not, the rest means nothing
    weights: Float[Array, " n"]  # what the regression weights add to the initial mean
    means: Float[Array, "time n"] | None  # predicted, for weights of zero and δ at its estimate


def head_length(system: System, gaps: int) -> int:
    """The steps for the covariance filter: enough to determine δ, and a share of the series.

    The recursions never forget a rounding error. With a fixed slope, one made at time s grows as
    `(t/s)⁴`, so a head of about `ε^(1/8)` of the series keeps half the digits.
    """
    unknowns = system.diffuse.shape[1] - int(regression_states(system).sum())
    enough = -(-unknowns // system.y.shape[1]) * (2 if gaps else 1) + 4
    steps = max(enough, in_whole_chunks(int(1.4 * system.steps * epsilon(system.y) ** (1 / 8))))
    return steps + steps % 2


def _whiten(F: Float[Array, "p p"]) -> tuple[Float[Array, "p p"], Float[Array, " p"]]:
    factored = eliminate(F, jnp.zeros(len(F), F.dtype), jnp.ones(len(F), bool))
    return factored.whitener, factored.pivots


def _given_delta(system: System, P: Float[Array, "n n"], width: int) -> LowRank | Dense:
    """The first covariance, given δ.

    If all states are diffuse, any covariance will do. `R Q R'` follows from a zero one step
    earlier, so with few disturbances the recursions can serve in the head too.
    """
    now, states = system.at(0), system.disturbed
    if system.diffuse.shape[1] < len(P) or 4 * len(states) > len(P):
        return Dense(now.observe(P).T, P)
    W, Y = system.disturbance_cov, np.eye(len(P), dtype=P.dtype)[:, states]
    M = jnp.pad(-take(take(W, states).T, states), (width, 0))
    return LowRank(now.observe(W).T, jnp.pad(Y, ((0, 0), (width, 0))), M)


class _Head(NamedTuple):
    """The filter after the first steps, with δ integrated out but for the regression weights."""

    columns: Float[Array, "n k+1"]
    low: LowRank
    rows: Float[Array, "m k+1"]  # of the least-squares problem for the weights
    pivots: Float[Array, "time p"]
    log_det: Float[Array, ""]  # of the information on δ
    error: Float[Array, ""]  # about the factor by which rounding errors have grown
    means: Float[Array, "time n"] | None


def _head(
    system: System, edges: Edges, start: tuple[Array, ...], r: int, scan: bool, means: bool
) -> _Head:
    """Filter the columns `[δ, Y, weights, 1]`, and then solve for δ.

    To leave an observation out is to give it a dummy regressor, so M is the inverse of the
    information on such dummies. The observation that is missing just after a run enters that
    information with the opposite sign, through the innovation that it would have had.
    """
    columns, P, units = start
    d, series = len(units), system.y.shape[1]
    columns = jnp.hstack([columns[:, :d], jnp.zeros((len(P), r), P.dtype), columns[:, d:]])

    largest = lambda x: once(jnp.abs(jax.lax.stop_gradient(x))).max(initial=0)

    def impulse(edge: Edges) -> Array:
        return jnp.pad(edge.impulse(series, r), ((0, 0), (d, columns.shape[1] - d - r)))

    def step(carry: tuple, now: System, edge: Edges) -> tuple[tuple, tuple]:
        a, cov = carry
        whitener, pivots, K, cov = cov.advance(now, edge)
        u = matmul(whitener, innovation(a, now))
        e = once(jnp.where(edge.inside, u, 0) + impulse(edge))
        kept = u, pivots, a if means else None
        TK = once(now.structure.apply(now.transition, K.T))
        return (predict_mean(a, now) + matmul(TK, e), cov), kept

    first = columns, _given_delta(system, P, r)
    (a, cov), (u, pivots, states) = system.scan(step, first, edges, paired=not scan)
    impulses = jax.vmap(impulse)(edges)
    only = lambda when, x: jnp.where(when[:, None, None], x, 0).reshape(-1, x.shape[-1])
    rows = only(edges.inside, u + impulses)
    equations, A = NormalEquations.of(rows[:, :d]), a[:, :d]
    explained, rows = equations.regress(rows[:, d:])
    a = a[:, d:] - matmul(A, explained)
    Y, information = a[:, :r], matmul(rows[:, :r].T, rows[:, :r])
    spare = np.arange(r, dtype=np.int32) >= (edges.number[-1] + 1) * series
    if r > series:
        ends = only(edges.sign < 0, impulses)[:, d : d + r]
        missed = matmul(ends.T, u.reshape(len(ends), -1))
        on_delta = equations.solve(missed[:, :d].T)
        Y -= matmul(A, on_delta)
        given = missed[:, d : d + r] - matmul(missed[:, :d], explained[:, :r])
        information += 2 * symmetric(given) - matmul(ends.T, ends) - matmul(missed[:, :d], on_delta)
        information += jnp.diag(spare.astype(P.dtype))
    M = 1 / information if r == 1 else symmetric(jnp.linalg.inv(information))
    M = jnp.where(spare[:, None], 0, M)
    low = LowRank(cov.G + matmul(A, equations.solve(system.at(0).observe(A).T)), Y, M)

    log_det = equations.log_det - 2 * jnp.log(units).sum()
    # Digits go to a δ that is barely determined, with or without the observation at an edge, or
    # whose effect explodes.
    sizes = largest(equations.whitener) ** 2, largest(M), largest(u[..., :d])
    error = jnp.stack([equations.error, *sizes]).max()
    if means:
        states = states[..., -1] - (states[..., :d] * explained[None, None, :, -1]).sum(axis=2)
    return _Head(a[:, r:], low, rows[:, r:], pivots, log_det, error, states)


def _filter(system: System, gaps: int, scan: bool, means: bool = False) -> Pass:
    """Filter a series that has at most this many gaps."""
    system, (columns, P, _), units = initialize(CovarianceRecursion(), system)
    constant, edges, split = regression_states(system), Edges.of(system), head_length(system, gaps)
    d = len(units) - int(constant.sum())
    if constant.any():  # The weights go last among the unknowns, and get no variance.
        order = jnp.argsort(system.diffuse[constant].sum(axis=0))
        columns, units = jnp.hstack([columns[:, order], columns[:, -1:]]), units[order]
        P = jnp.where(constant[:, None], 0, P)
    early, late = jax.tree.map(lambda x: x[:split], edges), jax.tree.map(lambda x: x[split:], edges)
    width = (1 + 2 * gaps) * system.y.shape[1]
    head = _head(system.at(slice(split)), early, (columns, P, units[:d]), width, scan, means)

    def step(carry: tuple, source: tuple) -> tuple[tuple, tuple]:
        (a, low), now = carry, system.replace(**source[0])
        whitener, pivots, K, low = low.advance(now, source[1])
        e = jnp.where(now.observed[:, None], matmul(whitener, innovation(a, now)), 0)
        mean = a[:, -1] if means else None
        return (predict_mean(a + matmul(K.T, e), now), low), (e, pivots, mean)

    tail = system.at(slice(split, None))
    sources, stop = (tail.varying(), late if gaps else None), tail.steps if means else tail.end()
    e, pivots, later = scan_until(step, (head.columns, head.low), sources, stop, scan)
    rows, seen = jnp.concatenate([head.rows, e.reshape(-1, e.shape[-1])]), system.observed
    pivots = jnp.concatenate([head.pivots, pivots])
    log_det = head.log_det + once(jnp.log(jnp.where(seen, pivots, 1))).sum()
    sums = jnp.stack([log_det, (rows[:, -1] ** 2).sum(), seen.sum(dtype=P.dtype) - d])
    posterior = diffuse.solve(rows) if constant.any() else None
    terms = terms_of(sums, posterior, units[d:])._replace(undetermined=jnp.zeros(len(units), bool))

    # F changes by addition, so it has the rounding error of the largest value that it takes.
    least = jnp.where(seen, pivots, jnp.inf).min(axis=0)
    error = jnp.maximum(head.error, (pivots.max(axis=0) / least).max())
    accurate = (least > 0).all() & tail.observed.any() & jnp.isfinite(terms.log_likelihood)
    weights = jnp.zeros_like(system.mean)
    if posterior is not None:
        error = jnp.maximum(error, jnp.abs(posterior.factor).max() ** 2)
        accurate &= posterior.known.all()
        weights = matmul(columns[:, d:-1], posterior.mean[:-1])[:, 0]
    accurate &= error <= epsilon(P) ** (-1 / 3)
    predicted = None if head.means is None else jnp.concatenate([head.means, later])
    return Pass(terms, accurate, weights, predicted)


def likelihood(gaps: int, scan: bool, system: System) -> tuple[Terms, Bool[Array, ""]]:
    """The terms of the log-likelihood, and whether they are accurate."""
    return _filter(system, gaps, scan)[:2]


def smoothed_mean(gaps: int, scan: bool, system: System) -> tuple[Array | None, Bool[Array, ""]]:
    """The smoothed means of the states, and whether they are accurate.

    The derivatives of the likelihood by the data and the intercepts are the scores of the
    disturbances. With the smoothed disturbances put into the model, no innovation is left, and the
    filter's predictions are the smoothed states. Its gains keep rounding errors from adding up.
    """

    def log_likelihood(means: dict) -> tuple[Array, Pass]:
        done = _filter(system.replace(**means), gaps, scan=True)
        return -done.terms.squares / 2, done

    c = jnp.zeros((system.steps, len(system.mean)), system.y.dtype)
    c += 0 if system.intercept is None else jnp.atleast_2d(system.intercept)
    means = {"y": system.y, "intercept": c, "mean": system.mean}
    scores, done = jax.grad(log_likelihood, has_aux=True)(means)
    exact = system.replace(
        y=system.y + matmul(scores["y"], system.observation_cov),
        intercept=c + matmul(scores["intercept"], system.disturbance_cov),
        mean=system.mean + matmul(scores["mean"][None], system.cov)[0] + done.weights,
    )
    return _filter(exact, gaps, scan, means=True).means, done.accurate
