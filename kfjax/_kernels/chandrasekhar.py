"""The filter by Chandrasekhar's recursions (see `low_rank`).

The covariance filter takes the first steps, with columns for δ (see `diffuse`) and for Y. Constant
regression weights stay columns to the end, so that their regressors never reach the gains.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from kfjax._kernels import diffuse
from kfjax._kernels.algebra import epsilon, symmetric
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.forward import Terms, initialize, innovation, predict_mean, terms_of
from kfjax._kernels.invariance import Edges, regression_states
from kfjax._kernels.low_rank import Gains, LowRank, given_delta
from kfjax._kernels.normal_equations import NormalEquations
from kfjax._kernels.system import System
from kfjax._runtime.fusion import once, with_its_loops
from kfjax._runtime.loops import in_whole_chunks, scan_until
from kfjax._runtime.products import dot, matmul, to_whole_vectors


class Record(NamedTuple):
    """For the way back. `whitened` has the columns `[Y, weights, 1]`, and a gap has no gain."""

    head: Gains  # given δ, at its estimate from the head
    equations: NormalEquations  # for δ
    loading: Float[Array, "n d"]  # of the state after the head, on δ
    tail: Gains
    M: Float[Array, "r r"]  # after the last observation
    weights: diffuse.Posterior | None


class Pass(NamedTuple):
    """The result of filtering."""

    terms: Terms
    accurate: Bool[Array, ""]  # if not, the rest means nothing
    weights: Float[Array, " n"]  # what the regression weights add to the initial mean
    means: Float[Array, "time n"] | None  # predicted, for weights of zero and δ at its estimate
    record: Record | None


def head_length(system: System, gaps: int) -> int:
    """The steps for the covariance filter: enough to determine δ, and a share of the series.

    The recursions never forget a rounding error. With a fixed slope, one made at time s grows as
    `(t/s)⁴`, so a head of about `ε^(1/8)` of the series keeps half the digits.
    """
    unknowns = system.diffuse.shape[1] - int(regression_states(system).sum())
    enough = -(-unknowns // system.y.shape[1]) * (2 if gaps else 1) + 4
    steps = max(enough, in_whole_chunks(int(1.4 * system.steps * epsilon(system.y) ** (1 / 8))))
    return steps + steps % 2


class _Tally(NamedTuple):
    """Of the pivots of F so far, at the observations."""

    log_det: Float[Array, ""]
    count: Float[Array, ""]  # type: ignore[assignment]
    least: Float[Array, " p"]
    most: Float[Array, " p"]  # in gaps too

    def plus(self, pivots: Float[Array, " p"], seen: Bool[Array, " p"]) -> "_Tally":
        sizes = jax.lax.stop_gradient(pivots)
        return _Tally(
            self.log_det + jnp.log(jnp.where(seen, pivots, 1)).sum(),
            self.count + seen.sum(dtype=pivots.dtype),
            jnp.minimum(self.least, jnp.where(seen, sizes, jnp.inf)),
            jnp.maximum(self.most, sizes),
        )


class _Head(NamedTuple):
    """The filter after the first steps, with δ integrated out but for the regression weights."""

    columns: Float[Array, "n k+1"]
    low: LowRank
    gains: Gains
    equations: NormalEquations
    loading: Float[Array, "n d"]
    tally: _Tally  # with the information on δ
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
    zeros = lambda *shape: jnp.zeros(shape, P.dtype)
    size, fill = len(P), to_whole_vectors(columns.shape[1] + r)
    columns = jnp.hstack([zeros(size, fill), columns[:, :d], zeros(size, r), columns[:, d:]])
    magnitude = lambda x: jnp.abs(jax.lax.stop_gradient(x))

    def step(carry: tuple, now: System, edge: Edges) -> tuple[tuple, tuple]:
        a, cov, tally, top = carry
        F, (whitener, K, _), cov = cov.advance(now, edge)
        u = matmul(whitener, innovation(a, now))
        impulse = jnp.pad(edge.impulse(series, r), ((0, 0), (fill + d, a.shape[1] - fill - d - r)))
        e = once(jnp.where(edge.inside, u, 0) + impulse)
        kept = Gains(whitener, jnp.where(edge.inside, K, 0), jnp.where(edge.inside, e, u)[:, fill:])
        TK = once(now.structure.apply(now.transition, K.T))
        times = dot if scan else matmul  # `dot` has the faster derivative.
        later = predict_mean(a, now) + times(TK, e)
        top = jnp.maximum(top, magnitude(u[:, fill : fill + d]))
        carry = later, cov, tally.plus(F.pivots, now.observed), top
        return carry, (kept, a[:, fill:] if means else None)

    def run() -> tuple:
        nothing = _Tally(zeros(), zeros(), zeros(series) + jnp.inf, zeros(series))
        first = columns, given_delta(system, P, r), nothing, zeros(series, d)
        return system.scan(step, first, edges, paired=not scan)

    (a, cov, tally, top), (gains, states) = run() if scan else with_its_loops(run)
    a, u = a[:, fill:], gains.whitened
    only = lambda when, x: jnp.where(when[:, None, None], x, 0).reshape(-1, x.shape[-1])
    rows = only(edges.inside, u)
    equations, A = NormalEquations.of(rows[:, :d]), a[:, :d]
    explained, rows, on_next = equations.regress(rows[:, d:], system.at(0).observe(A).T)
    moved, widened = jnp.split(dot(A, jnp.hstack([explained, on_next])), [explained.shape[1]], 1)
    a = a[:, d:] - moved
    Y, information = a[:, :r], matmul(rows[:, :r].T, rows[:, :r])
    spare = np.arange(r, dtype=np.int32) >= (edges.number[-1] + 1) * series
    if r > series:
        ends = only(edges.sign < 0, jax.vmap(lambda edge: edge.impulse(series, r))(edges))
        missed = matmul(ends.T, u.reshape(len(ends), -1))
        on_delta = equations.solve(missed[:, :d].T)
        Y -= matmul(A, on_delta)
        given = missed[:, d : d + r] - matmul(missed[:, :d], explained[:, :r])
        information += 2 * symmetric(given) - matmul(ends.T, ends) - matmul(missed[:, :d], on_delta)
        information += jnp.diag(spare.astype(P.dtype))
        rows = jnp.hstack([rows[:, :r] + ends - matmul(equations.matrix, on_delta), rows[:, r:]])
    M = 1 / information if r == 1 else symmetric(jnp.linalg.inv(information))
    M = jnp.where(spare[:, None], 0, M)
    low = LowRank(cov.G + widened, Y.T, M)

    log_det = tally.log_det + equations.log_det - 2 * jnp.log(units).sum()
    tally = tally._replace(log_det=log_det, count=tally.count - d)
    # Digits go to a δ that is barely determined, with or without the observation at an edge, or
    # whose effect explodes.
    largest = lambda x: once(magnitude(x)).max(initial=0)
    sizes = largest(equations.whitener) ** 2, largest(M), top.max(initial=0)
    error = jnp.stack([equations.error, *sizes]).max()
    if means:
        states = states[..., -1] - (states[..., :d] * explained[None, None, :, -1]).sum(axis=2)
    gains = gains._replace(whitened=rows.reshape(len(u), series, -1))
    return _Head(a[:, r:], low, gains, equations, A, tally, error, states)


def _tail(
    system: System, edges: Edges | None, head: _Head, scan: bool, means: bool, record: bool
) -> tuple[_Tally, Array, Array | None, tuple]:
    """The tally, the data's sum of squares, with `record` the last M, and the stacks of `step`."""

    def step(carry: tuple, source: tuple) -> tuple[tuple, tuple]:
        (a, low, tally, squares, M), now, edge = carry, system.replace(**source[0]), source[1]
        F, (whitener, K, u), later = low.advance(now, edge)
        seen = now.observed[:, None]
        v = jnp.where(seen, innovation(a, now), 0)
        e = matmul(whitener, v)
        whitened, gains = e if a.shape[1] > 1 else None, None  # Regression weights need all of e.
        if record:
            u = jnp.where(seen if edge is None else seen | (edge.sign < 0), u, 0)
            whitened, gains = jnp.hstack([u, e]), (whitener, jnp.where(seen, K, 0))
            M = jnp.where(seen.any(), later.M, M)
        filtered = a + matmul(low.G, F.solve(v))  # Without a record, K is never formed.
        sums = tally.plus(F.pivots, now.observed), squares + (e[:, -1] ** 2).sum()
        kept = whitened, gains, a[:, -1] if means else None
        return (predict_mean(filtered, now), later, *sums, M), kept

    squares = (head.gains.whitened[..., -1] ** 2).sum()
    first = head.columns, head.low, head.tally, squares, head.low.M if record else None
    stop = system.steps if means else system.end()
    sources = system.varying(), edges
    last, stacks = scan_until(step, first, sources, stop, scan, paired=not (record or means))
    return *last[2:], stacks


def forward(
    system: System, gaps: int, scan: bool, means: bool = False, record: bool = False
) -> Pass:
    """Filter a series that has at most this many gaps."""
    system, (columns, P, _), units = initialize(CovarianceRecursion(), system)
    constant, split = regression_states(system), head_length(system, gaps)
    d = len(units) - int(constant.sum())
    if constant.any():  # The weights go last among the unknowns, and get no variance.
        order = jnp.argsort(system.diffuse[constant].sum(axis=0))
        columns, units = jnp.hstack([columns[:, order], columns[:, -1:]]), units[order]
        P = jnp.where(constant[:, None], 0, P)
    edges = Edges.of(system, gaps)
    early, late = jax.tree.map(lambda x: x[:split], edges), jax.tree.map(lambda x: x[split:], edges)
    width, tail = (1 + 2 * gaps) * system.y.shape[1], system.at(slice(split, None))
    head = _head(system.at(slice(split)), early, (columns, P, units[:d]), width, scan, means)
    tally, squares, M, (whitened, gains, later) = _tail(
        tail, late if gaps else None, head, scan, means, record
    )

    own, posterior = head.columns.shape[1], None
    if constant.any():
        rows = [x[..., -own:].reshape(-1, own) for x in (head.gains.whitened, whitened)]
        posterior = diffuse.solve(jnp.concatenate(rows)).posterior()
    sums = jnp.stack([tally.log_det, squares, tally.count])
    terms = terms_of(sums, posterior, units[d:])._replace(undetermined=jnp.zeros(len(units), bool))

    # F changes by addition, so it has the rounding error of the largest value that it takes.
    error = jnp.maximum(head.error, (tally.most / tally.least).max())
    accurate = (tally.least > 0).all() & (tail.end() > 0) & jnp.isfinite(terms.log_likelihood)
    weights = jnp.zeros_like(system.mean)
    if posterior is not None:
        error = jnp.maximum(error, jnp.abs(posterior.factor).max() ** 2)
        accurate &= posterior.known.all()
        weights = matmul(columns[:, d:-1], posterior.mean[:-1])[:, 0]
    accurate &= error <= epsilon(P) ** (-1 / 3)
    predicted = None if head.means is None else jnp.concatenate([head.means, later])
    kept = None
    if M is not None:
        recorded = Gains(gains[0], gains[1], whitened)
        kept = Record(head.gains, head.equations, head.loading, recorded, M, posterior)
    return Pass(terms, accurate, weights, predicted, kept)
