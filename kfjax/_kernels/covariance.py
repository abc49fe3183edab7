"""The Kalman filter in covariance form."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from kfjax._kernels.algebra import Elimination, eliminate, rounding_floor
from kfjax._kernels.recursion import Recursion, Update, as_update
from kfjax._kernels.system import System
from kfjax._runtime.fusion import once
from kfjax._runtime.products import cross, diagonal, matmul


def update(P: Float[Array, "n n"], now: System) -> Update:
    """The measurement update: `F = Z P Z' + H`, `K = F^(-1/2) Z P`, and P becomes `P - K'K`."""
    ZP = now.observe(P)
    F = now.observe(ZP.T) + now.observation_cov
    factored, whitener = factorize(F, P, now)
    return as_update(factored, matmul(whitener, ZP), now)._replace(whitener=whitener)


def predict(P: Float[Array, "n n"], K: Float[Array, "p n"], now: System) -> Float[Array, "n n"]:
    """The time update: `P⁺ = T (P - K'K) T' + R Q R'`."""
    T, structure, added = now.transition, now.structure, now.disturbance_cov
    if len(K) == 1:  # For one series, moving the gain costs less than another pass over P.
        TK = structure.apply(T, K.T)
        added = added - matmul(TK, TK.T)
    else:
        P = once(P - cross(K, K))
    return structure.symmetrize(structure.sandwich(T, P, added))


def factorize(F: Float[Array, "p p"], P: Array, now: System) -> tuple[Elimination, Array]:
    """The factors of F, and `F^(-1/2)`, over the elements whose variance exceeds rounding error."""
    Z, noise = now.observation, diagonal(now.observation_cov)
    # After an exact observation P can be all rounding error, so its earlier size counts too.
    weigh = lambda variances: now.observation_structure.apply(Z**2, variances[:, None])[:, 0]
    earlier = 0 if now.magnitude is None else jnp.where(noise > 0, 0, weigh(now.magnitude))
    magnitude = weigh(jnp.abs(diagonal(P))) + earlier + noise
    factored = eliminate(F, rounding_floor(magnitude), now.observed)
    return once((factored, factored.whitener))


@jax.jit  # traced once for the head and the tail
def _advance(P: Float[Array, "n n"], now: System) -> tuple[Update, Float[Array, "n n"]]:
    updated = update(P, now)
    return updated, predict(P, updated.gain, now)


class CovarianceRecursion(Recursion):
    """Keeps P itself."""

    def initial(self, system: System) -> Array:
        return system.cov

    def inflate(self, P: Array, loading: Array) -> Array:
        return P + matmul(loading, loading.T)

    def advance(self, P: Array, now: System) -> tuple[Update, Array]:
        return _advance(P, now)

    def filtered(self, P: Array, now: System) -> Array:
        gain = update(P, now).gain
        return P - matmul(gain.T, gain)

    def covariance(self, P: Array) -> Array:
        return P
