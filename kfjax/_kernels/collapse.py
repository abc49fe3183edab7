"""Many series with independent noise, as a few that say the same of the state.

This is the collapse of Jungbacker and Koopman (2015). Its work is linear in the number of series.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from kfjax._kernels.algebra import epsilon


class Rows(NamedTuple):
    """`y[t] = observation[t] @ x[t, :m] + noise`, where the noises are independent.

    Up to `exact` of their variances may be zero. `log_det` is what a change of variables has left
    out of the likelihood.
    """

    y: Float[Array, "time p"]
    observed: Bool[Array, "time p"]
    observation: Float[Array, "#time p m"]
    variance: Float[Array, " p"]
    exact: int
    log_det: Float[Array, ""] | float = 0.0


def quasi_differenced(rows: Rows, persistence: Float[Array, " p"], lags: int) -> Rows:
    """Rows whose noise is AR(1), as rows with white noise on the state and its `lags - 1` lags.

    If the value before is `g` steps back, `y[t] - ρ^g y[t-g]` has a noise that is new, with
    `1 + ρ² + ... + ρ^(2g-2)` times the variance. A first value has `1 / (1 - ρ²)` times it.
    """
    y, seen, one = rows.y, rows.observed, jnp.ones_like(persistence)
    started = jnp.pad(lax.cummax(seen.astype(jnp.int8)), ((1, 0), (0, 0)))[:-1] > 0
    chosen, waiting = seen & ~started, seen & started
    shrink, log_det = jnp.sqrt(1 - persistence**2), -jnp.log1p(-(persistence**2))
    now, log_det = jnp.where(chosen, shrink[None], 0), jnp.where(chosen.any(axis=0), log_det, 0)
    weights, earlier, power, spread = [], jnp.zeros_like(y), one, 0 * one
    for lag in range(1, lags):
        back = lambda x, lag=lag: jnp.pad(x, ((lag, 0), (0, 0)))[: len(x)]
        chosen, waiting = waiting & back(seen), waiting & ~back(seen)
        spread, power = spread + power**2, power * persistence
        now += jnp.where(chosen, lax.rsqrt(spread)[None], 0)
        weights.append(jnp.where(chosen, -(power * lax.rsqrt(spread))[None], 0))
        earlier += weights[-1] * back(y)
        log_det += chosen.sum(axis=0, dtype=y.dtype) * jnp.log(spread)
    observation = jnp.concatenate([w[:, :, None] * rows.observation for w in [now, *weights]], 2)
    log_det = jnp.where(waiting.any(), jnp.nan, log_det.sum())  # The lags do not bridge a gap.
    return rows._replace(y=now * y + earlier, observation=observation, log_det=log_det)


def collapse(rows: Rows) -> tuple[Rows, Float[Array, " 3"]]:
    """`m + exact` rows, and what the others add to `log_det`, `squares` and `count`.

    With `U'U = Z' H⁻¹ Z`, the m rows are `U⁻ᵀ Z' H⁻¹ y = U x + N(0, I)`. The series with the least
    noise for their signal stay as they are, so that none is divided by a variance of zero.
    """
    y, seen, Z, variance, exact, log_det = rows
    (steps, series), size, dtype = y.shape, Z.shape[-1], y.dtype
    signal = (lax.stop_gradient(Z) ** 2).sum(axis=(0, 2))
    clarity = jnp.where(variance > 0, signal / lax.stop_gradient(variance), jnp.inf)
    best = lax.top_k(clarity, exact)[1]
    others = (jnp.arange(series, dtype=best.dtype)[:, None] != best[None]).all(axis=1)
    used, divisor = seen & others[None], jnp.where(others, variance, 1)
    W = jnp.where(used, 1 / divisor[None], 0)
    if len(Z) == 1:
        products = (Z[0, :, :, None] * Z[0, :, None]).reshape(series, -1)
        C = jnp.matmul(W, products, precision="highest").reshape(steps, size, size)
        b = jnp.matmul(W * y, Z[0], precision="highest")
    else:
        weighted = W[:, :, None] * Z
        C = jnp.einsum("tia,tib->tab", weighted, Z, precision="highest")
        b = (weighted * y[:, :, None]).sum(axis=1)
    # C is singular when few series are seen. A change at the level of its rounding error gives it a
    # factor with a derivative. The states have shocks of unit variance, which sets the floor.
    eye = np.eye(size, dtype=dtype)[None]
    L = jnp.linalg.cholesky(C + 32 * size * epsilon(y) * eye * (C + 1))
    few = jax.scipy.linalg.solve_triangular(L, b[:, :, None], lower=True)[:, :, 0]
    counts = used.sum(axis=0, dtype=dtype)
    log_det += (counts * jnp.log(divisor)).sum()
    sums = log_det, (W * y**2).sum() - (few**2).sum(), counts.sum() - few.size
    collapsed = Rows(
        jnp.hstack([few, y[:, best]]),
        jnp.hstack([np.ones(few.shape, bool), seen[:, best]]),
        jnp.concatenate([L.mT, jnp.broadcast_to(Z[:, best], (steps, exact, size))], axis=1),
        jnp.pad(variance[best], (size, 0), constant_values=1),
        exact,
    )
    return collapsed, jnp.stack(sums)
