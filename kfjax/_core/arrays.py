"""Turning what users pass into arrays, and saying what is wrong with it."""

import operator
import os
import sys
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

# Further from symmetric than this, relative to the variances, and a matrix is no covariance.
ASYMMETRY = 1e-4

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and point to the line that called kfjax."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def is_traced(tree: Any) -> bool:
    """Whether any leaf is a tracer."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def concrete(value: Any) -> np.ndarray | None:
    """The value as a NumPy array, or `None` if it is traced."""
    return None if is_traced(value) else np.asarray(value)


def as_floats(value: Any, name: str) -> Array | np.ndarray:
    """A floating-point array, left on the host if it is there. Masked entries become NaN."""
    if isinstance(value, list | tuple) and is_traced(value):
        with jax.numpy_dtype_promotion("standard"):
            value = jnp.asarray(value)
    if not isinstance(value, jax.Array):
        try:
            if isinstance(value, np.ma.MaskedArray):
                value = np.ma.filled(value.astype(float), np.nan)
            value = np.asarray(value)
            if value.dtype.kind in "OUS":
                value = value.astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} must be a rectangular array of numbers, with NaN for a gap: {error}"
            ) from None
    if value.dtype in (np.float64, np.float32):
        return value
    if value.dtype.kind in "cmM":
        raise ValueError(f"{name} must hold real numbers, but has dtype {value.dtype}.")
    return value.astype(np.float32 if value.dtype.kind in "fV" else jnp.result_type(float))


def as_array(value: Any, name: str) -> Array:
    """A floating-point JAX array. Constants stay concrete under `jit`, so they can be inspected."""
    value = as_floats(value, name)
    if isinstance(value, jax.Array):
        return value
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.array(value))


def as_data(y: Any) -> Array | np.ndarray:
    """The observations as a floating-point array, whose dtype the computation will follow."""
    if isinstance(y, jax.Array) and y.dtype == np.float64:
        return y
    has_dtype = not isinstance(y, list | tuple | float | int)
    y = as_floats(y, "y")
    if has_dtype and y.dtype == np.float64 and not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        warn(
            "y is float64, but JAX will compute in float32. To keep the precision, add "
            'jax.config.update("jax_enable_x64", True) at the start of the program.'
        )
    return y


def check_shape(
    name: str,
    array: Any,
    shape: tuple[int | str, ...],
    because: str = "",
    *,
    varying: bool = True,
) -> None:
    """Raise unless the array has this shape, after a time axis if it may be `varying`.

    A string in `shape` stands for any size.
    """
    if array.ndim in (len(shape), len(shape) + varying) and all(
        isinstance(wanted, str) or wanted == size
        for wanted, size in zip(shape, array.shape[array.ndim - len(shape) :], strict=True)
    ):
        return
    sizes = ", ".join(map(str, shape))
    expected = f"({sizes}{',' * (len(shape) == 1)})" + f" or (time, {sizes})" * varying
    reason = f", because {because}" if because else ""
    raise ValueError(f"{name} has shape {array.shape}, but needs shape {expected}{reason}.")


def check_count(count: int, name: str, least: int = 1) -> int:
    """The count, if it is a concrete whole number that is large enough."""
    try:
        if operator.index(count) >= least:
            return operator.index(count)
    except TypeError:
        pass
    static = ", and static under jit" if isinstance(count, jax.core.Tracer) else ""
    raise ValueError(f"{name} must be a whole number of at least {least}{static}, not {count!r}.")


def check_seed(seed: int) -> int:
    """The seed, if JAX can make a key of it."""
    if check_count(seed, "seed", 0) >= 2**63:
        raise ValueError(f"seed must be below 2**63, not {seed}.")
    return operator.index(seed)


def check_finite(name: str, values: np.ndarray) -> None:
    """Raise if a value is NaN or infinite."""
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} holds NaN or inf. Give finite numbers; "
            "a gap is NaN in y, and an unknown start is kf.Diffuse()."
        )


def slack(variances: Any, largest: Any) -> Any:
    """What may be added to the diagonal of a covariance to make up for rounding."""
    eps = float(np.finfo(variances.dtype).eps)
    return eps**0.5 * abs(variances) + 64 * eps * largest


def check_covariance(name: str, cov: np.ndarray) -> None:
    """Raise unless the matrix, or each of a stack, is symmetric and positive semidefinite."""
    check_finite(name, cov)
    if not cov.size:
        return

    def refuse(bad: np.ndarray, fault: str, remedy: str) -> None:
        if bad.any():
            where = f" at time {np.argwhere(bad)[0, 0]}" if cov.ndim == 3 else ""
            raise ValueError(f"{name}{where} {fault}. {remedy}.")

    variances = np.diagonal(cov, axis1=-2, axis2=-1)
    room = slack(variances, np.abs(cov).max(axis=(-2, -1))[..., None])
    refuse(variances + room < 0, "has a negative variance", "Variances must be zero or more")
    sd = np.sqrt(np.where(variances + room > 0, variances + room, 1), dtype=float)
    scaled = (cov + room[..., None] * np.eye(cov.shape[-1])) / sd[..., None] / sd[..., None, :]
    asymmetric = np.abs(scaled - scaled.mT) > ASYMMETRY
    refuse(asymmetric, "is not symmetric", "If it is a factor L, pass L @ L.T")
    refuse(
        np.linalg.eigvalsh(scaled + scaled.mT) < 0,
        "is not positive semidefinite, so it is no covariance",
        "Check that it implies no correlation beyond 1, or build it as L @ L.T",
    )
