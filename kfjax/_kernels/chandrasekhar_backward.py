"""The way back over Chandrasekhar's recursions: the gradient and the smoothed means.

The derivative by a variance needs the sum over time of N, the information on each disturbance (see
`likelihood`). The usual pass finds N in O(n²) for each step. But the argument that gives
`P[t-1] - P[t]` also gives

    N[t] - N[t+1] = l[t] l[t]' - s[t+1] M s[t+1]'

where l holds the scores of the last innovation, and s those of the columns Y. So a pass that finds
a few more scores, each in O(n), gives the sum as well. Other derivatives, and those of a model with
many disturbances or a stationary part, come from the forward scan.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from kfjax._kernels.chandrasekhar import Record, forward
from kfjax._kernels.forward import Terms
from kfjax._kernels.likelihood import MATRICES, Score, moving, score_of, scored_jvp
from kfjax._kernels.low_rank import Gains, is_driven_by_few
from kfjax._kernels.system import System
from kfjax._runtime.derivatives import batch_first, jvp_of_perturbed
from kfjax._runtime.fusion import once
from kfjax._runtime.loops import batch_max
from kfjax._runtime.products import dot, matmul, take


def _backward(
    system: System, record: Record, whitened: Float[Array, "time p c"], scan: bool
) -> tuple[Float[Array, "time c v+p"], Float[Array, "c n"]]:
    """The scores of the disturbances and the noise, side by side, and those of the initial state.

    Each column e of the innovations has a row: `u = F^(-1/2)' (e - K T'r)` and `r⁻ = T'r + Z'u`.
    """

    def step(r: Array, now: System, gains: Gains) -> tuple[Array, tuple]:
        moved = once(now.structure.transpose().apply_to_rows(now.transition.T, r))
        u = matmul(gains.whitened.T - matmul(moved, gains.gain.T), gains.whitener)
        return moved + matmul(u, now.observation), (jnp.hstack([take(r.T, now.disturbed).T, u]),)

    split = len(record.head.gain)
    head, tail = system.at(slice(split)), system.at(slice(split, None))
    span = None if scan else (0, batch_max(tail.end()))
    r = jnp.zeros((whitened.shape[2], len(system.mean)), whitened.dtype)
    gains = record.tail._replace(whitened=whitened[split:])
    r, (late,) = tail.scan(step, r, gains, span=span, reverse=True)

    # The tail's data move the estimate of δ, and with it the head's innovations.
    moves = dot(record.equations.matrix, record.equations.solve(dot(r, record.loading).T))
    gains = record.head._replace(whitened=whitened[:split] + moves.reshape(split, -1, len(r)))
    r, (early,) = head.scan(step, r, gains, reverse=True)
    return jnp.concatenate([early, late]), r


def _innovations(record: Record) -> Float[Array, "time p c"]:
    """Of Y's columns, the regressors and the data."""
    return jnp.concatenate([record.head.whitened, record.tail.whitened])


def _of_the_data(columns: Float[Array, "time v c"], record: Record) -> Float[Array, "time v"]:
    """The column of the data, with the regression weights at their estimates."""
    own = columns[..., len(record.M) : record.tail.whitened.shape[2]]
    return own[..., 0] if record.weights is None else dot(own, record.weights.mean[:, 0])


def _information(scores: Float[Array, "time c v"], record: Record) -> Float[Array, "v v"]:
    """The sum of N over time, from the scores of `[Y, weights, 1, last innovation]`."""
    (steps, width, size), edges, end = scores.shape, len(record.M), record.tail.whitened.shape[2]
    factor = jnp.zeros((1, 0), scores.dtype) if record.weights is None else record.weights.factor
    cov = jax.scipy.linalg.block_diag(
        -record.M, -dot(factor, factor.T), jnp.eye(width - end, dtype=scores.dtype)
    )
    # A difference is in the N of each earlier time. What goes to the weights is taken off once.
    column, t = np.arange(width)[None], jnp.arange(steps, dtype=scores.dtype)[:, None]
    counts = jnp.where(column < edges, t, jnp.where(column < end, 1, t + 1))
    mixed = dot(scores.reshape(steps, -1), jnp.kron(cov, jnp.eye(size, dtype=cov.dtype)))
    return dot((counts.reshape(-1, 1) * mixed.reshape(-1, size)).T, scores.reshape(-1, size))


def _score(gaps: int, names: tuple, system: System, scan: bool) -> tuple[tuple, Score]:
    done, v = forward(system, gaps, scan, record=True), len(system.disturbed)
    assert (record := done.record) is not None
    is_last = jnp.arange(1, system.steps + 1, dtype=jnp.int32) == system.end()
    last = jnp.where(is_last[:, None, None], np.eye(system.y.shape[1], dtype=system.y.dtype), 0)
    scores, _ = _backward(system, record, jnp.dstack([_innovations(record), last]), scan)
    N = _information(scores, record)
    r, u = jnp.split(_of_the_data(scores.mT, record), [v], axis=1)
    # With all states diffuse, their initial moments have no effect.
    first, no_matrix = jnp.zeros_like(system.mean), jnp.zeros_like(system.cov)
    matrices = {"disturbance_cov": N[:v, :v], "observation_cov": N[v:, v:], "cov": no_matrix}
    score = score_of(system, names, (r, u, first), matrices)
    return (done.terms, done.accurate), score


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def likelihood(gaps: int, scan: bool, system: System) -> tuple[Terms, Bool[Array, ""]]:
    """The terms of the log-likelihood, and whether they are accurate."""
    return batch_first(forward(system, gaps, scan)[:2])


def _likelihood_jvp(gaps: int, scan: bool, primals: tuple, tangents: tuple) -> tuple:
    (system,), (tangent,) = primals, tangents
    if set(moving(tangent)) & {*MATRICES, "intercept"} or not is_driven_by_few(system):
        scanned = lambda system: batch_first(forward(system, gaps, scan=True)[:2])
        return jvp_of_perturbed(scanned, system, tangent)
    (terms, accurate), change = scored_jvp(functools.partial(_score, gaps), system, tangent)
    return (terms, accurate), (change, np.zeros((), jax.float0))


likelihood.defjvp(_likelihood_jvp, symbolic_zeros=True)


def smoothed_mean(gaps: int, scan: bool, system: System) -> tuple[Array | None, Bool[Array, ""]]:
    """The smoothed means of the states, and whether they are accurate.

    With the smoothed disturbances put into the model, no innovation is left, and the filter's
    predictions are the smoothed states. Its gains keep rounding errors from adding up.
    """
    done, states = forward(system, gaps, scan, record=True), system.disturbed
    assert (record := done.record) is not None
    e = _of_the_data(_innovations(record), record)
    scores, first = _backward(system, record, e[..., None], scan)
    r, u = jnp.split(scores[:, 0], [len(states)], axis=1)
    c = 0 if system.intercept is None else jnp.atleast_2d(system.intercept)
    exact = system.replace(
        y=system.y - matmul(u, system.observation_cov),
        intercept=c + matmul(r, take(system.disturbance_cov, states)),
        mean=system.mean + matmul(first, system.cov)[0] + done.weights,
    )
    return forward(exact, gaps, scan, means=True).means, done.accurate
