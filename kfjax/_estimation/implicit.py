"""How an estimate moves with the data and the model, by the implicit function theorem.

The gradient `g` of the log-likelihood stays zero at the estimate `θ`. So with the Hessian `H`, a
change `dx` in anything else moves it by `dθ = -H⁻¹ (∂g/∂x) dx`. The search plays no part in that.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from kfjax._estimation.result import Optimum
from kfjax._kernels.algebra import eliminate, epsilon
from kfjax._runtime.derivatives import batch_first, jvp_of_perturbed
from kfjax._runtime.frames import Frame, take_apart
from kfjax._runtime.products import diagonal


def following_inputs(
    optimum: Optimum, log_likelihood: Float[Array, ""], converged: Bool[Array, ""]
) -> tuple[Optimum, Float[Array, ""]]:
    """The same values, with derivatives by the optimum's data and model. NaN unless converged."""
    found = optimum.position, optimum.factor, log_likelihood
    position, factor, value = _found(*take_apart(optimum), found, converged)
    return dataclasses.replace(optimum, position=position, factor=factor), value


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _found(frame: Frame, inputs: list, found: tuple, converged: Array) -> tuple:
    return batch_first(found)


def _found_jvp(frame: Frame, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    inputs, _, converged = primals
    position, factor, value = _found(frame, *primals)  # This call supplies higher derivatives.

    def at(inputs: list) -> Optimum:
        return dataclasses.replace(frame.filled(inputs), position=position, factor=factor)

    def height_and_slope(inputs: list) -> tuple[Array, Array]:
        optimum = at(inputs)
        return jax.value_and_grad(optimum.log_likelihood)(optimum.point, optimum.y)

    optimum = at(inputs)
    rise, tilt = jvp_of_perturbed(height_and_slope, inputs, tangents[0])[1]
    valid = jnp.where(converged, 1, jnp.nan).astype(value.dtype)
    move = jnp.dot(_inverse_curvature(optimum) * valid, tilt, precision="highest")
    relative = move[-1] if optimum.likelihood.concentrate else 0
    changes = move[: len(position)], factor * relative, rise * valid
    return (position, factor, value), batch_first(changes)


_found.defjvp(_found_jvp, symbolic_zeros=True)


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
