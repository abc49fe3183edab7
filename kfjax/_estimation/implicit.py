"""How an estimate moves with the data and the model, by the implicit function theorem.

The gradient `g` of the log-likelihood stays zero at the estimate `θ`. So with the Hessian `H`, a
change `dx` in anything else moves it by `dθ = -H⁻¹ (∂g/∂x) dx`. The search plays no part in that.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from kfjax._estimation.result import Optimum
from kfjax._kernels.algebra import eliminate, epsilon
from kfjax._runtime.derivatives import with_rule
from kfjax._runtime.products import diagonal


def following_inputs(
    optimum: Optimum, log_likelihood: Float[Array, ""], converged: Bool[Array, ""]
) -> tuple[Optimum, Float[Array, ""]]:
    """The same values, with derivatives by the optimum's data and model. NaN unless converged."""

    def change(inputs: tuple, found: tuple, along: Callable) -> tuple:
        def height_and_slope(inputs: tuple) -> tuple[Array, Array]:
            at = _at(inputs[0], found)
            return jax.value_and_grad(at.log_likelihood)(at.point, at.y)

        (rise, tilt), at = along(height_and_slope), _at(inputs[0], found)
        valid = jnp.where(inputs[2], 1, jnp.nan).astype(rise.dtype)
        move = jnp.dot(_inverse_curvature(at) * valid, tilt, precision="highest")
        relative = move[-1] if at.likelihood.concentrate else 0
        return move[: len(at.position)], at.factor * relative, rise * valid

    value = lambda inputs: (inputs[0].position, inputs[0].factor, inputs[1])
    found = with_rule(value, change, (optimum, log_likelihood, converged))
    return _at(optimum, found), found[2]


def _at(optimum: Optimum, found: tuple) -> Optimum:
    return dataclasses.replace(optimum, position=found[0], factor=found[1])


def _inverse_curvature(optimum: Optimum) -> Float[Array, "free free"]:
    """`-H⁻¹`, with zeros for what lies on an edge or has no effect, and NaN at a saddle point."""
    if not (size := len(optimum.point)):
        return jnp.zeros((0, 0), optimum.factor.dtype)
    # The edge of a polynomial or a matrix still leaves its coordinates room to move along it.
    on_edge = [
        slot.moving(slot.constraint.near_boundary(x) & (slot.constraint.elementwise or x.size == 1))
        for slot, x in optimum.coordinates.pieces(optimum.position)
    ]
    active = ~jnp.concatenate([*on_edge, ~optimum.factor_is_free[None]])[:size]
    curvature = -optimum.hessian(optimum.y)
    floor = epsilon(curvature) ** (1 / 2) * jnp.abs(diagonal(curvature))
    factored = eliminate(curvature, floor, active)
    saddle = (active & (factored.pivots < -floor / epsilon(floor) ** (1 / 4))).any()
    inverse = jnp.dot(factored.whitener.T, factored.whitener, precision="highest")
    return jnp.where(saddle, jnp.nan, inverse)
