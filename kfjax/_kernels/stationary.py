"""The distribution that a stable model settles into."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels.algebra import epsilon, symmetric
from kfjax._kernels.roots import triangle
from kfjax._runtime.products import matmul

Action = Callable[[Array, Array], Array]


def stationary_cov(
    transition: Float[Array, "n n"], disturbance_cov: Float[Array, "n n"]
) -> Float[Array, "n n"]:
    """Solve `P = T P T' + W`. NaN if `T` has an eigenvalue on or outside the unit circle."""
    act = lambda T, P: matmul(matmul(T, P), T.T)
    return symmetric(_fixed_point(act, transition, disturbance_cov))


def stationary_root(
    transition: Float[Array, "n n"], disturbance_root: Float[Array, "k n"]
) -> Float[Array, "n n"]:
    """A root of `stationary_cov`, without forming it. It has no derivative."""
    act = lambda T, root: matmul(root, T.T)
    return _sum_by_doubling(act, transition, triangle(disturbance_root), add=triangle)


def stationary_mean(
    transition: Float[Array, "n n"], intercept: Float[Array, " n"]
) -> Float[Array, " n"]:
    """Solve `a = T a + c`."""
    return _fixed_point(matmul, transition, intercept[:, None])[:, 0]


def _fixed_point(act: Action, transition: Array, constant: Array) -> Array:
    """Solve `x = act(T, x) + constant`. Derivatives solve the same equation again."""
    return lax.custom_linear_solve(
        lambda x: x - act(transition, x),
        constant,
        solve=lambda _, b: _sum_by_doubling(act, transition, b),
        transpose_solve=lambda _, b: _sum_by_doubling(act, transition.T, b),
    )


def _sum_by_doubling(act: Action, transition: Array, term: Array, add: Action = jnp.add) -> Array:
    """The sum of `act(Tᵏ, term)` over all k. Each round doubles the number of terms."""
    rounds = jnp.finfo(term.dtype).nmant + 2

    def double(state: tuple) -> tuple:
        done, power, total = state
        return done + 1, matmul(power, power), add(total, act(power, total))

    def unfinished(state: tuple) -> Array:
        return (state[0] < rounds) & (jnp.abs(state[1]).max() > epsilon(term))

    _, power, total = lax.while_loop(unfinished, double, (0, transition, term))
    return jnp.where(jnp.abs(power).max() <= epsilon(term), total, jnp.nan)
