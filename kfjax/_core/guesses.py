"""Rough sizes from the data, for starting values."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def step_variance(y: Float[Array, "time series"]) -> Float[Array, ""]:
    """Half the variance of the steps between neighbours, which for white noise is its variance.

    Where gaps leave too few neighbours it is the variance of the data, and failing that 1.
    """
    steps = jnp.nanvar(jnp.diff(y, axis=0)) / 2 if len(y) > 1 else jnp.zeros((), y.dtype)
    overall = jnp.nanvar(y)
    return jnp.where(steps > 0, steps, jnp.where(overall > 0, overall, 1))
