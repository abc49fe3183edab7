"""Stationary autoregressions, and the partial autocorrelations that map one to one onto them.

For one series each lies between -1 and 1 (Durbin and Levinson). For several, each is a matrix
whose singular values are below 1 (Whittle; Ansley and Kohn, 1986).
"""

import jax.numpy as jnp
from jaxtyping import Array, Float


def coefficients(partials: Float[Array, " p"]) -> Float[Array, " p"]:
    """The coefficients of the autoregression with these partial autocorrelations."""
    ar = partials[:1]
    for lag in range(1, len(partials)):
        ar = jnp.append(ar - partials[lag] * ar[::-1], partials[lag])
    return ar


def partials(ar: Float[Array, " p"], limit: float) -> Float[Array, " p"]:
    """The inverse of `coefficients`. One beyond 1 is replaced by its reciprocal, and then all are
    held within `limit`, so that any coefficients give a stationary autoregression."""
    found = []
    for _ in range(len(ar)):
        last = jnp.clip(jnp.where(jnp.abs(ar[-1]) > 1, 1 / ar[-1], ar[-1]), -limit, limit)
        ar = (ar[:-1] + last * ar[:-1][::-1]) / (1 - last**2)
        found.append(last)
    return jnp.stack(found[::-1])
