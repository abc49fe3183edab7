"""Constraints for the parameters of ARMA models."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from kfjax._components import partial_correlations
from kfjax._components.polynomials import largest_inverse_root
from kfjax._core.arrays import check_finite
from kfjax._core.constraints import Constraint


@dataclasses.dataclass(frozen=True)
class StationaryPolynomial(Constraint):
    """Coefficients for which `1 - ar[0] B - ar[1] B² - ...` has its roots outside the unit circle."""

    def from_free(self, free: Array, scale: Array) -> Array:
        return partial_correlations.coefficients(jnp.sin(free))

    def to_free(self, value: Array, scale: Array) -> Array:
        return jnp.arcsin(partial_correlations.partials(value, 0.999))

    def check(self, name: str, value: np.ndarray) -> None:
        check_finite(name, value)
        if value.size and (radius := largest_inverse_root(value.reshape(-1, 1, 1))) >= 1:
            raise ValueError(
                f"{name} is not stationary: it has a root of modulus {1 / radius:.6g}."
            )


@dataclasses.dataclass(frozen=True)
class InvertiblePolynomial(Constraint):
    """Coefficients for which `1 + ma[0] B + ma[1] B² + ...` has no root inside the unit circle."""

    def from_free(self, free: Array, scale: Array) -> Array:
        return -partial_correlations.coefficients(jnp.sin(free))

    def to_free(self, value: Array, scale: Array) -> Array:
        return jnp.arcsin(partial_correlations.partials(-value, 0.95))

    def near_boundary(self, free: Array) -> Array:
        return jnp.broadcast_to((jnp.abs(jnp.sin(free)) > 0.999).any(), free.shape)


@dataclasses.dataclass(frozen=True)
class Location(Constraint):
    """Any real number, measured from `scale[0]` in units of `scale[1]`."""

    def from_free(self, free: Array, scale: Array) -> Array:
        return scale[0] + scale[1] * free

    def to_free(self, value: Array, scale: Array) -> Array:
        return (value - scale[0]) / scale[1]
