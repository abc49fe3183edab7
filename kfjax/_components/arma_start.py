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
from jaxtyping import Array, Float

from kfjax._kernels.algebra import or_one
from kfjax._runtime.products import matmul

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
        regressors = jnp.hstack([regressors, _lagged(noise, ma_lags)])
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


def _lagged(y: Float[Array, "time n"], lags: Sequence[int]) -> Float[Array, "time columns"]:
    """The lags side by side, with NaN before the start."""
    longest = max(lags, default=0)
    rows = np.arange(len(y))[:, None] + longest - np.array(lags, int)[None]
    return jnp.pad(y, ((longest, 0), (0, 0)), constant_values=jnp.nan)[rows].reshape(len(y), -1)


def _regress(y: Array, x: Array, ridge: float) -> tuple[Array, Array, Array]:
    """The weights, the residuals and their covariance, for standardised data.

    Gaps count as zeros, and rows with gaps count for little unless there are no others.
    """
    seen = ~jnp.isnan(y)
    complete = seen.all(axis=1) & ~jnp.isnan(x).any(axis=1)
    enough = complete.sum() > 2 * x.shape[1] + y.shape[1]
    weight = jnp.where(complete | ~enough, 1, _INCOMPLETE) * seen.any(axis=1).astype(y.dtype)
    x, y = _or_zero(x), _or_zero(y)
    weighted = x.T * weight[None]
    gram = matmul(weighted, x) + ridge * jnp.eye(x.shape[1], dtype=y.dtype)
    weights = jnp.linalg.solve(gram, matmul(weighted, y))
    residuals = jnp.where(seen, y - matmul(x, weights), 0)
    cov = matmul(residuals.T * weight[None], residuals) + 1e-3 * jnp.eye(y.shape[1], dtype=y.dtype)
    return weights, jnp.where(seen, residuals, jnp.nan), cov / jnp.maximum(weight.sum(), 1)
