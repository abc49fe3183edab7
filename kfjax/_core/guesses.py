"""Rough sizes from the data, for starting values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_MONTHS = 12


class _Moments(NamedTuple):
    """Variances of the data and of their first and second differences, and more of the second."""

    data: Float[Array, ""]
    steps: Float[Array, ""]
    bends: Float[Array, ""]
    next_bend: Float[Array, ""]  # the autocovariance at lag 1
    next_year: Float[Array, ""]
    bend_count: Float[Array, ""]


@jax.jit
def _moments(y: Float[Array, "time series"]) -> _Moments:
    """They are NaN if there are too few data. The sums are taken together, to compile quickly."""

    def lagged(x: Array, lag: int) -> Array:
        return jnp.pad(x, ((lag, 0), (0, 0)), constant_values=jnp.nan)[: len(x)]

    def means(*arrays: Array) -> tuple[Array, Array]:
        stacked = jnp.stack(arrays).reshape(len(arrays), -1)
        both = jnp.stack([stacked, jnp.ones_like(stacked)])
        sums, counts = jnp.where(jnp.isnan(stacked)[None], 0, both).sum(axis=2)
        return sums / counts, counts

    steps = y - lagged(y, 1)
    raw = y, steps, steps - lagged(steps, 1)
    y, steps, bends = (x - mean for x, mean in zip(raw, means(*raw)[0], strict=True))
    products = (bends * lagged(bends, lag) for lag in (0, 1, _MONTHS))
    moments, counts = means(y**2, steps**2, *products)
    return _Moments._make([*moments, counts[2]])


def step_variance(y: Float[Array, "time series"]) -> Float[Array, ""]:
    """Half the variance of the steps between neighbours, which for white noise is its variance.

    Where gaps leave too few neighbours it is the variance of the data, and failing that 1.
    """
    overall, steps, *_ = _moments(y)
    return jnp.where(steps > 0, steps / 2, jnp.where(overall > 0, overall, 1))


def slope_variance(y: Float[Array, "time series"], weight: float) -> Float[Array, ""]:
    """A start for the variance of a trend's slope: small, unless the data show that it is not.

    The likelihood often has one peak for a smooth trend and one for a trend that follows every
    swing. In the second differences, noise gives the autocovariances `6, -4, 1` and a wandering
    level `2, -1`. So `γ0 + weight γ1` is free of the first for a weight of 1.5, and of the second
    for 2. What it leaves beyond two standard errors is due to the slope.
    """
    small, moments = step_variance(y) / 1000, _moments(y)
    if len(y) < 4:
        return small
    variance, count = moments.bends, moments.bend_count
    if len(y) - 2 > 2 * _MONTHS:
        # A pattern that repeats each year holds only a year's worth of evidence.
        count = jnp.where(moments.next_year > variance / 2, _MONTHS, count)
    excess = (1 - 2 / jnp.sqrt(count)) * variance + weight * moments.next_bend
    return jnp.fmax(small, excess)
