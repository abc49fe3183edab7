"""Rough sizes from the data, for starting values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_MONTHS = 12


class _Moments(NamedTuple):
    """Variances of the data and of their `first` and `second` differences.

    Of the second differences it also has two autocovariances, and how many there are.
    """

    data: Float[Array, ""]
    first: Float[Array, ""]
    second: Float[Array, ""]
    second_at_lag_1: Float[Array, ""]
    second_at_lag_12: Float[Array, ""]
    second_count: Float[Array, ""]


@jax.jit
def _moments(y: Float[Array, "time series"]) -> _Moments:
    """They are NaN if there are too few data. One small loop compiles faster than many sums."""
    padded = jnp.pad(y, ((_MONTHS + 2, 0), (0, 0)), constant_values=jnp.nan)

    def averages(_: Array, found: Array) -> Array:
        """Three means, then five products about the means found before; and their counts."""

        def add(t: Array, totals: Array) -> Array:
            window = lax.dynamic_slice_in_dim(padded, t, _MONTHS + 3)
            first = window[1:] - window[:-1]
            second = first[1:] - first[:-1]
            raw = jnp.concatenate([window[-1:], first[-1:], second[-1:]])
            earlier = jnp.concatenate([second[-2:-1], second[:1]]) - found[0, 2]
            now = raw - found[0, :3, None]
            terms = jnp.concatenate([raw, now**2, now[2:] * earlier])
            both = jnp.stack([terms, jnp.ones_like(terms)])
            return totals + jnp.where(jnp.isnan(terms)[None], 0, both).sum(axis=2)

        sums, counts = lax.fori_loop(0, len(y), add, jnp.zeros_like(found))
        return jnp.stack([sums / counts, counts])

    means, counts = lax.fori_loop(0, 2, averages, jnp.zeros((2, 8), y.dtype))
    return _Moments._make([*means[3:], counts[2]])


def step_variance(y: Float[Array, "time series"]) -> Float[Array, ""]:
    """Half the variance of the steps between neighbours, which for white noise is its variance.

    Where gaps leave too few neighbours it is the variance of the data, and failing that 1.
    """
    overall, first, *_ = _moments(y)
    return jnp.where(first > 0, first / 2, jnp.where(overall > 0, overall, 1))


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
    variance, count = moments.second, moments.second_count
    if len(y) - 2 > 2 * _MONTHS:
        # A pattern that repeats each year holds only a year's worth of evidence.
        count = jnp.where(moments.second_at_lag_12 > variance / 2, _MONTHS, count)
    excess = (1 - 2 / jnp.sqrt(count)) * variance + weight * moments.second_at_lag_1
    return jnp.fmax(small, excess)
