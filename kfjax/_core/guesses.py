"""Rough sizes from the data, for starting values."""

import jax.numpy as jnp
from jaxtyping import Array, Float

_MONTHS = 12


def step_variance(y: Float[Array, "time series"]) -> Float[Array, ""]:
    """Half the variance of the steps between neighbours, which for white noise is its variance.

    Where gaps leave too few neighbours it is the variance of the data, and failing that 1.
    """
    steps = jnp.nanvar(jnp.diff(y, axis=0)) / 2 if len(y) > 1 else jnp.zeros((), y.dtype)
    overall = jnp.nanvar(y)
    return jnp.where(steps > 0, steps, jnp.where(overall > 0, overall, 1))


def slope_variance(y: Float[Array, "time series"], weight: float) -> Float[Array, ""]:
    """A start for the variance of a trend's slope: small, unless the data show that it is not.

    The likelihood often has one peak for a smooth trend and one for a trend that follows every
    swing. In the second differences, noise gives the autocovariances `6, -4, 1` and a wandering
    level `2, -1`. So `γ0 + weight γ1` is free of the first for a weight of 1.5, and of the second
    for 2. What it leaves beyond two standard errors is due to the slope.
    """
    small = step_variance(y) / 1000
    if len(y) < 4:
        return small
    bends = jnp.diff(y, 2, axis=0)
    bends -= jnp.nanmean(bends)
    variance, count = jnp.nanmean(bends**2), jnp.isfinite(bends).sum(dtype=bends.dtype)
    if len(bends) > 2 * _MONTHS:
        # A pattern that repeats each year holds only a year's worth of evidence.
        repeats = jnp.nanmean(bends[_MONTHS:] * bends[:-_MONTHS]) > variance / 2
        count = jnp.where(repeats, _MONTHS, count)
    excess = (1 - 2 / jnp.sqrt(count)) * variance + weight * jnp.nanmean(bends[1:] * bends[:-1])
    return jnp.fmax(small, excess)
