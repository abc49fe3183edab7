"""The Gaussian model that matches any density of `y` at the mode of the signal θ.

With the slope `s` and the information `w` of `log p(y | θ)`, an observation acts as `ỹ = θ + s / w`
would with noise of variance `1 / w`. Smoothing those is one step of Newton's method for the mode
(Durbin and Koopman, 2012, chapter 10). The smoothed signal is `ỹ - u / w`, where `-u` is the
derivative of the Gaussian log-likelihood by `ỹ`. So all here is made of that likelihood's gradient.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from kfjax._kernels.algebra import epsilon, safe_sqrt
from kfjax._kernels.derived import centred
from kfjax._kernels.forward import Terms
from kfjax._kernels.method import Method
from kfjax._kernels.system import System
from kfjax._runtime.derivatives import frozen, with_rule

Signal = Float[Array, " time"]

_MOST_STEPS = 200


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Laplace:
    """A `family`'s observations `y` of the signal of a `prior` whose own data are zero.

    `y` has harmless values in its gaps. `rough` is the signal that each observation alone suggests.
    """

    prior: System
    family: Any
    y: Signal
    rough: Signal
    method: Method = dataclasses.field(metadata={"static": True})

    def masked(self, x: Array, otherwise: float = 0) -> Signal:
        """`x` where there is an observation."""
        return jnp.where(self.prior.observed[:, 0], x, otherwise)

    def log_density(self, signal: Signal) -> Signal:
        """Of each observation."""
        return self.masked(self.family.log_density(self.y, signal))

    def expansion(self, signal: Signal) -> tuple[Signal, Signal]:
        """`s` and `w`. A floor keeps `ỹ` within reach of the arithmetic."""
        slope = jax.jvp(self.log_density, (signal,), (jnp.ones_like(signal),))[1]
        typical = lax.stop_gradient(self.family.information(self.y, self.rough))
        floor = epsilon(signal) ** (2 / 3) * (typical + slope**2)
        return slope, self.masked(jnp.maximum(self.family.information(self.y, signal), floor), 1)

    def observing(self, pseudo: Signal, weight: Signal) -> System:
        """The Gaussian system with these observations and the inverse of these variances."""
        noise = (self.prior.observation_cov.ravel() + self.masked(1 / weight))[:, None, None]
        y = self.masked(self.prior.y[:, 0] + pseudo)[:, None]
        return self.prior.replace(y=y, observation_cov=noise, observation_root=None)

    def system(self, signal: Signal) -> System:
        """The one that matches the density at this signal."""
        slope, weight = self.expansion(signal)
        return self.observing(signal + slope / weight, weight)

    def correction(self, signal: Signal) -> Float[Array, ""]:
        """The log density of the real observations less that of the Gaussian ones."""
        slope, weight = self.expansion(signal)
        gaussian = (jnp.log(weight / (2 * math.pi)) - slope**2 / weight) / 2
        return (self.log_density(signal) - self.masked(gaussian)).sum()

    def pull(self, system: System) -> Signal:
        """`u`, with which the prior pulls the signal away from these observations."""
        squares = lambda y: self.method.likelihood(system.replace(y=y)).squares
        return self.masked(jax.grad(squares)(system.y)[:, 0] / 2)


def find_mode(laplace: Laplace) -> tuple[Signal, Bool[Array, ""]]:
    """The mode, without derivatives, and whether there is one.

    The prior's log density has the gradient `-u`, which is linear in the signal. So along a step
    the posterior is known without a further pass, and the step is halved until that rises.
    """
    at = frozen(laplace)
    eps, unit = epsilon(at.y), at.expansion(at.rough)[1] ** -0.5
    enough = eps ** (1 / 2 if at.family.log_concave else 2 / 3)

    def iterate(loop: tuple) -> tuple:
        steps, signal, pull, _, last = loop
        slope, weight = at.expansion(signal)
        if not at.family.log_concave:  # Where it curves upwards, aim at the density's own peak.
            convex = at.masked(_curvature(at, signal)) < 0
            weight = jnp.where(convex, jnp.fmax(weight, slope / (at.rough - signal)), weight)
        new_pull = at.pull(at.observing(signal + slope / weight, weight))
        move, before = (slope - new_pull) / weight, at.log_density(signal)
        rounding = 10 * eps * (jnp.abs(before) + at.masked(weight * (1 + signal**2))).sum()

        def falls(share: Array) -> Array:
            prior = share * move * (pull + share / 2 * (new_pull - pull))
            rise = (at.log_density(signal + share * move) - before - prior).sum()
            return (steps > 0) & (share > eps) & ~(rise >= -rounding)

        share = lax.while_loop(falls, lambda share: share / 2, jnp.ones((), signal.dtype))
        size = (jnp.abs(move) / (unit + eps ** (1 / 3) * jnp.abs(signal))).max()
        return steps + 1, signal + share * move, pull + share * (new_pull - pull), last, size

    def unfinished(loop: tuple) -> Array:
        steps, _, _, earlier, size = loop
        stalled = (size < eps ** (1 / 3)) & (size >= earlier)
        return (steps < _MOST_STEPS) & (size > enough) & ~stalled

    far = jnp.full((), jnp.inf, at.y.dtype)
    start = jnp.int32(0), at.rough, jnp.zeros_like(at.rough), far, far
    _, signal, _, _, size = lax.while_loop(unfinished, iterate, start)
    return signal, size < eps ** (1 / 4)


def _curvature(laplace: Laplace, signal: Signal) -> Signal:
    return curvature(laplace.log_density, signal)


def curvature(log_density: Callable[[Array], Array], signal: Array) -> Array:
    """Minus the second derivative, element by element."""
    slope = lambda x: jax.jvp(log_density, (x,), (jnp.ones_like(x),))[1]
    return -jax.jvp(slope, (signal,), (jnp.ones_like(signal),))[1]


def _spread(laplace: Laplace, weight: Signal, force: Signal) -> Signal:
    """`Σ @ force`, for the covariance Σ of the signal in the Gaussian model."""
    system = centred(laplace.observing(force, weight), (force / weight)[:, None])
    return laplace.masked(force - laplace.pull(system)) / weight


def _rebound(laplace: Laplace, signal: Signal, move: Signal) -> Signal:
    """`(I - D Σ)⁻¹ D @ move`, where D is by how much `w` overstates the density's curvature."""
    weight = laplace.expansion(signal)[1]
    root = safe_sqrt(laplace.masked(weight - _curvature(laplace, signal)))
    operator = jax.jit(lambda x: x - root * _spread(laplace, weight, root * x))

    def solve(operator: Callable, b: Signal) -> Signal:
        with jax.numpy_dtype_promotion("standard"):
            return jax.scipy.sparse.linalg.cg(operator, b, tol=epsilon(b) ** (2 / 3))[0]

    return root * lax.custom_linear_solve(operator, root * move, solve, symmetric=True)


def with_derivatives(laplace: Laplace, mode: Signal) -> Signal:
    """The mode, which moves as Newton's step from it does, since that step stays zero."""

    def change(inputs: tuple, signal: Signal, along: Callable) -> Signal:
        def step(inputs: tuple) -> Signal:
            slope, weight = inputs[0].expansion(signal)
            return (slope - inputs[0].pull(inputs[0].system(signal))) / weight

        at, move = inputs[0], along(step)
        if at.family.log_concave:
            return move
        spread = functools.partial(_spread, at, at.expansion(signal)[1])
        return move + jax.jvp(spread, (0 * signal,), (_rebound(at, signal, move),))[1]

    return with_rule(lambda inputs: inputs[1], change, (laplace, mode))


def likelihood(laplace: Laplace, mode: Signal) -> Terms:
    """Laplace's approximation, with its exact derivatives.

    If `c` is its slope by the mode, the mode's share in a derivative is that of `c'(ỹ - u / w)`.
    `squares` is quadratic in `ỹ`, so a central difference of it gives `(c / w)'u` exactly. Three
    Gaussian gradients thus take the place of differentiating a smoother.
    """

    def packed(at: Laplace, signal: Signal) -> Array:
        terms = at.method.likelihood(at.system(signal))
        value = terms.log_likelihood + at.correction(signal)
        return jnp.hstack([value, terms.count, terms.undetermined.astype(value.dtype)])

    def change(inputs: tuple, found: Array, along: Callable) -> Array:
        at, signal = inputs[0], with_derivatives(*inputs)
        c, weight = jax.grad(lambda x: packed(at, x)[0])(signal), at.expansion(signal)[1]
        if not at.family.log_concave:
            c += _rebound(at, signal, _spread(at, weight, c))
        size = lax.stop_gradient(jnp.sqrt((c**2 / weight).max()) + epsilon(c))

        def total(inputs: tuple) -> Array:
            slope, weight = (at := inputs[0]).expansion(signal)
            pseudo, nudge = signal + slope / weight, c / weight / size
            terms = lax.map(
                lambda y: at.method.likelihood(at.observing(y, weight)),
                jnp.stack([pseudo, pseudo + nudge, pseudo - nudge]),
            )
            moved = (c * pseudo).sum() - size * (terms.squares[1] - terms.squares[2]) / 4
            return terms.log_likelihood[0] + at.correction(signal) + moved

        return jnp.pad(along(total)[None], (0, len(found) - 1))

    found = with_rule(lambda inputs: packed(*inputs), change, (laplace, mode))
    count = lax.stop_gradient(found[1])
    return Terms(-2 * found[0] - count * math.log(2 * math.pi), 0 * count, count, found[2:] > 0)
