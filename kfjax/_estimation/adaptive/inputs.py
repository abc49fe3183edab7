"""Checks on what users hand to the adaptive estimators."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from kfjax._core.arrays import as_floats, check_shape, concrete


def read(name: str, value: Any, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Data as an array of this shape and dtype. A last axis of length one is optional."""
    if value is None:
        raise ValueError(f"{name} is needed, with shape {shape}.")
    array = as_floats(value, name)
    if shape == (*array.shape, 1) or array.shape == (*shape, 1):
        array = array.reshape(shape)
    check_shape(name, array, shape, varying=False)
    known = concrete(array)
    if known is not None and np.isinf(known).any():
        raise ValueError(f"{name} holds an infinite value. Mark a missing value with NaN.")
    return jnp.asarray(array.astype(dtype))


def check_positive(name: str, value: Any, shape: tuple[int, ...] = ()) -> None:
    """Raise unless the value is a positive number, or an array of them with this shape."""
    array = as_floats(value, name)
    if array.ndim:
        check_shape(name, array, shape, varying=False)
    known = concrete(array)
    if known is not None and not (np.isfinite(known) & (known > 0)).all():
        raise ValueError(f"{name} must be positive and finite; got {value}.")
