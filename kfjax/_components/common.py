"""What the built-in components share."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._core.component import Component
from kfjax._core.initial import Diffuse
from kfjax._core.model import StateSpace
from kfjax._runtime.products import diagonal_matrix


def scalar(component: Component, field: str) -> Float[Array, ""]:
    """A parameter that has to be one number."""
    value = jnp.asarray(getattr(component, field))
    if value.ndim:
        raise ValueError(
            f"{component.name}.{field} has shape {value.shape}, but needs shape (). "
            "For many values use jax.vmap, and for one that varies in time a kf.StateSpace."
        )
    return value


def check_series(y: Float[Array, "time series"], name: str, series: int) -> None:
    """Raise unless `y` has as many series as the component of this name."""
    if y.shape[1] != series:
        raise ValueError(
            f"y has {y.shape[1]} series, but {name} has {series}, so y needs shape "
            f"(time, {series})."
        )


def diffuse_model(
    transition: np.ndarray,
    observation: np.ndarray | Array,
    variances: Float[Array, " noise"],
    selection: np.ndarray | None = None,
) -> StateSpace:
    """One series, with independent disturbances, no observation noise and a diffuse start."""
    dtype = variances.dtype
    return StateSpace(
        transition=transition.astype(dtype),
        observation=observation.astype(dtype),
        state_cov=diagonal_matrix(variances),
        observation_cov=np.zeros((1, 1), dtype),
        initial=Diffuse(),
        selection=None if selection is None else selection.astype(dtype),
    )
