"""Polynomials in the lag operator B, as arrays of coefficients from the constant term up."""

import functools
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._runtime.products import matmul


def product(factors: Iterable[np.ndarray]) -> np.ndarray:
    """Of no factors it is 1."""
    return functools.reduce(np.convolve, factors, np.ones(1))


def differencing(order: int, seasonal_order: int, period: int) -> np.ndarray:
    """`(1 - B)^order (1 - B^period)^seasonal_order`."""
    lags = [1] * order + [period] * seasonal_order
    return product(np.r_[1, np.zeros(lag - 1), -1] for lag in lags)


def at_lags(coefficients: Any, lags: tuple[int, ...]) -> Any:
    """The coefficients of all lags from 1 to the last of these, with zero at the others."""
    if len(lags) == max(lags, default=0):
        return coefficients
    xp = np if isinstance(coefficients, np.ndarray) else jnp
    places = [lags.index(lag) + 1 if lag in lags else 0 for lag in range(1, lags[-1] + 1)]
    return xp.pad(coefficients, (1, 0))[np.array(places)]


def in_powers(polynomial: np.ndarray, period: int) -> np.ndarray:
    """`polynomial(B^period)`."""
    spread = np.zeros((len(polynomial) - 1) * period + 1)
    spread[:: max(period, 1)] = polynomial
    return spread


def seasonal_product(
    regular: Float[Array, " p"], seasonal: Float[Array, " P"], period: int
) -> Float[Array, " terms"]:
    """`(1 + regular[0] B + ...) (1 + seasonal[0] B^period + ...)`."""
    factor, reach = jnp.pad(regular, (1, 0), constant_values=1), len(seasonal) * period
    total = jnp.pad(factor, (0, reach))
    for index in range(len(seasonal)):
        lag = (index + 1) * period
        total += seasonal[index] * jnp.pad(factor, (lag, reach - lag))
    return total


def padded(coefficients: Float[Array, "terms *shape"], size: int) -> Float[Array, "size *shape"]:
    """The same polynomial, with zeros up to this many terms."""
    extra = [(0, size - len(coefficients))] + [(0, 0)] * (coefficients.ndim - 1)
    return jnp.pad(coefficients, extra)


def divide(
    numerator: Float[Array, "terms n n"], ar: Float[Array, "p n n"], steps: int
) -> tuple[Float[Array, "steps n n"], Float[Array, "rest n n"]]:
    """Long division by `Φ(B) = I - ar[0] B - ...`: `numerator = Φ quotient + B^steps remainder`.

    The quotient holds the first `steps` impulse responses. The remainder has `max(terms, p)` terms.
    """
    size, series = max(len(numerator), len(ar)), ar.shape[-1]
    column = padded(ar, size).reshape(-1, series)

    def step(rest: Array, _: None) -> tuple[Array, Array]:
        return padded(rest[1:], size) + matmul(column, rest[0]).reshape(rest.shape), rest[0]

    remainder, quotient = lax.scan(step, padded(numerator, size), length=steps)
    return quotient, remainder


def companion(ar: Any, blocks: int) -> Any:
    """The transition with `ar` down its first block column, and identities above the diagonal.

    `ar` has shape `(p, n, n)`. If it is a NumPy array so is the result, which keeps it constant.
    """
    xp = np if isinstance(ar, np.ndarray) else jnp
    series = ar.shape[-1]
    size, column = blocks * series, ar.reshape(-1, series)
    shift = np.eye(size, k=series, dtype=ar.dtype)
    return xp.pad(column, ((0, size - len(column)), (0, size - series))) + shift


def largest_inverse_root(ar: Float[np.ndarray, "p n n"]) -> float:
    """The largest modulus of `1 / z` for which `I - ar[0] z - ...` is singular."""
    return float(np.abs(np.linalg.eigvals(companion(ar, len(ar)))).max())
