"""Checking the arguments that ARIMA and VARMA share."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array

from kfjax._core.arrays import as_array, check_count, check_shape
from kfjax._core.parameters import ABSENT, Fixed, Parameter, PartlyFixed, as_parameter, is_absent

POLYNOMIALS = "ar", "ma", "seasonal_ar", "seasonal_ma"


def as_order(order: Any, name: str, letters: str, listed: str = "") -> tuple[Any, ...]:
    """A whole number for each of the letters, or for those that may be `listed` a tuple of lags."""
    counts = tuple(order) if hasattr(order, "__iter__") else ()
    if len(counts) != len(letters):
        raise ValueError(f"{name} must be ({', '.join(letters)}), not {order!r}.")
    return tuple(
        _as_lags(count, f"{letter} in {name}")
        if letter in listed and np.iterable(count)
        else check_count(count, f"{letter} in {name}", 0)
        for count, letter in zip(counts, letters, strict=True)
    )


def _as_lags(given: Any, name: str) -> tuple[int, ...]:
    lags = tuple(check_count(lag, f"Each lag of {name}", 0) for lag in given)
    if (np.diff([0, *lags]) < 1).any():
        raise ValueError(
            f"{name} is {list(lags)}, but a list gives the lags that are present, from 1 up and in "
            "rising order. For lags 1 and 4 it is [1, 4]."
        )
    return lags


def lags_by_polynomial(order: tuple, seasonal_order: tuple) -> dict[str, tuple[int, ...]]:
    """The lags that are present in each polynomial of an ARIMA. Seasonal ones count periods."""
    orders = *order[::2], *seasonal_order[::2]
    lags = (x if isinstance(x, tuple) else tuple(range(1, x + 1)) for x in orders)
    return dict(zip(POLYNOMIALS, lags, strict=True))


def shaped(value: Parameter, name: str, shape: tuple[int, ...], because: str) -> Parameter:
    """The parameter in this shape, whose leading axes of size one may be left out.

    It is `ABSENT` if the shape has no entries.
    """
    if value is None:
        return None if math.prod(shape) else ABSENT
    value = as_parameter(value, name)
    if isinstance(value, PartlyFixed):
        check_shape(name, value.value, shape, because, varying=False)
        return value
    if isinstance(value, Fixed):
        value = shaped(value.value, name, shape, because)
        return value if is_absent(value) else Fixed(value)
    array = as_array(value, name)
    if not array.size and not math.prod(shape):
        return ABSENT
    if array.ndim < len(shape) and (1,) * (len(shape) - array.ndim) + array.shape == shape:
        array = array.reshape(shape)
    check_shape(name, array, shape, because, varying=False)
    return array


def as_mean(mean: Parameter) -> Parameter:
    """`True` leaves the mean to `fit`, and `False` says that there is none."""
    return (None if mean else ABSENT) if isinstance(mean, bool | np.bool_) else mean


def is_free(value: Parameter) -> bool:
    """Whether `fit` estimates this parameter."""
    return isinstance(value, PartlyFixed) or not (isinstance(value, Fixed) or is_absent(value))


def coefficients_of(value: Parameter, dtype: DTypeLike, *shape: int) -> Array:
    """The coefficients of a polynomial, with an empty first axis if it is absent."""
    return jnp.zeros((0, *shape), dtype) if is_absent(value) else jnp.asarray(value, dtype)
