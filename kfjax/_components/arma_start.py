"""Starting values for ARMA models, from the two regressions of Hannan and Rissanen (1982).

A long autoregression estimates the noise. Then the data are regressed on their own past and on
that of the noise.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels.algebra import epsilon, or_one
from kfjax._runtime.products import diagonal, matmul

_INCOMPLETE = 1e-3  # the weight of a row in which a regressor is missing


class Guess(NamedTuple):
    """Rough estimates. They are finite for any data, but may not be stationary or invertible."""

    mean: Float[Array, " n"]
    sd: Float[Array, " n"]  # of the data
    ar: Float[Array, "p n n"]
    ma: Float[Array, "q n n"]
    cov: Float[Array, "n n"]  # positive definite


@functools.partial(jax.jit, static_argnums=(1, 2))
def guess(y: Float[Array, "time n"], ar_lags: Sequence[int], ma_lags: Sequence[int]) -> Guess:
    """Estimate the coefficients at these lags. NaN marks a gap."""
    series, (mean, sd) = y.shape[1], mean_and_sd(y)
    z = (y - mean[None]) / sd[None]
    regressors = _lagged(z, ar_lags)
    if ma_lags:
        order = max(ar_lags, default=0) + max(ma_lags) + 3
        noise = _regress(z, _or_zero(_lagged(z, range(1, order + 1))), 1)[1]
        regressors = jnp.concatenate([regressors, _lagged(noise, ma_lags)])
    weights, _, cov = _regress(z, regressors, 1 if ma_lags else 0.01)
    matrices = weights.reshape(-1, series, series).mT * (sd[:, None] / sd[None])[None]
    ar, ma = jnp.split(matrices, [len(ar_lags)])
    return Guess(mean, sd, ar, ma, cov * sd[:, None] * sd[None])


def mean_and_sd(y: Float[Array, "time n"]) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Over the observed times. A standard deviation of zero counts as one."""
    count = jnp.maximum((~jnp.isnan(y)).sum(axis=0, dtype=y.dtype), 1)
    mean = _or_zero(y).sum(axis=0) / count
    return mean, or_one(jnp.sqrt((_or_zero(y - mean[None]) ** 2).sum(axis=0) / count))


def _or_zero(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)


def _lagged(y: Float[Array, "time n"], lags: Sequence[int]) -> Float[Array, "regressor time"]:
    """A row for each lag and series, with NaN before the start."""
    longest = max(lags, default=0)
    longer = jnp.pad(y.T, ((0, 0), (longest, 0)), constant_values=jnp.nan)
    window = lambda first: lax.dynamic_slice_in_dim(longer, first, len(y), axis=1)
    return jax.vmap(window)(longest - np.array(lags, np.uint32)).reshape(-1, len(y))


def _regress(y: Array, x: Float[Array, "regressor time"], ridge: float) -> tuple[Array, ...]:
    """The weights, the residuals and their covariance, for standardised data.

    Gaps count as zeros, and rows with gaps count for little unless there are no others.
    """
    seen = ~jnp.isnan(y)
    complete = seen.all(axis=1) & ~jnp.isnan(x).any(axis=0)
    enough = complete.sum() > 2 * len(x) + y.shape[1]
    weight = jnp.where(complete | ~enough, 1, _INCOMPLETE) * seen.any(axis=1).astype(y.dtype)
    x, y = _or_zero(x), _or_zero(y)
    weighted = x * weight[None]
    gram = matmul(weighted, x.T)
    # In float32, rounding can take more than the ridge from the least eigenvalue.
    gram += (ridge + 10 * epsilon(y) * diagonal(gram).sum()) * jnp.eye(len(x), dtype=y.dtype)
    weights = jax.scipy.linalg.solve(gram, matmul(weighted, y), assume_a="pos")
    residuals = jnp.where(seen, y - matmul(weights.T, x).T, 0)
    cov = matmul(residuals.T * weight[None], residuals) + 1e-3 * jnp.eye(y.shape[1], dtype=y.dtype)
    return weights, jnp.where(seen, residuals, jnp.nan), cov / jnp.maximum(weight.sum(), 1)
