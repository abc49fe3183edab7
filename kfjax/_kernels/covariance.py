"""The Kalman filter in covariance form."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from kfjax._kernels.algebra import diagonal, eliminate, matmul, rounding_floor
from kfjax._kernels.recursion import Recursion, Update, as_update
from kfjax._kernels.system import System
from kfjax._runtime.fusion import once


def update(P: Float[Array, "n n"], now: System) -> Update:
    """Factor `F = Z P Z' + H` one element at a time, over the elements that carry news."""
    Z, H = now.observation, now.observation_cov
    ZP = now.observe(P)
    F = now.observe(ZP.T) + H
    noise = diagonal(H)
    # After an exact observation P can be all rounding error, so its earlier size counts too.
    weigh = lambda variances: now.observation_structure.apply(Z**2, variances[:, None])[:, 0]
    earlier = 0 if now.magnitude is None else jnp.where(noise > 0, 0, weigh(now.magnitude))
    magnitude = weigh(jnp.abs(diagonal(P))) + earlier + noise
    factored = eliminate(F, rounding_floor(magnitude), now.observed)
    factored, whitener = once((factored, factored.whitener))
    return as_update(factored, matmul(whitener, ZP), now)._replace(whitener=whitener)


class CovarianceRecursion(Recursion):
    """`P⁺ = T P T' + R Q R' - (T K')(T K')'`, where `K = F^(-1/2) Z P`."""

    def initial(self, system: System) -> Array:
        return system.cov

    def widen(self, spread: Array, loading: Array) -> Array:
        return spread + matmul(loading, loading.T)

    def advance(self, spread: Array, now: System) -> tuple[Update, Array]:
        step = update(spread, now)
        T, structure = now.transition, now.structure
        TK = structure.apply(T, step.gain.T)
        predicted = structure.sandwich(T, spread, now.disturbance_cov - matmul(TK, TK.T))
        return step, structure.symmetrize(predicted)

    def filtered(self, spread: Array, now: System) -> Array:
        gain = update(spread, now).gain
        return spread - matmul(gain.T, gain)

    def covariance(self, spread: Array) -> Array:
        return spread
