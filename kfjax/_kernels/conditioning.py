"""Whether a method that keeps covariances, and not their roots, would lose nearly all digits.

An update subtracts from a variance nearly all of it. What remains is at least the noise, and has
the rounding error of what was there before. So the ratio of the two, which the model shows before
any step is taken, tells how many digits go. A smoothed variance `P - P N P` loses twice as many
while a vague start lasts.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from kfjax._kernels.algebra import eliminate, epsilon, rounding_floor
from kfjax._kernels.system import System
from kfjax._runtime.products import diagonal, matmul

_WORST_ERROR = 1e-2


def loses_digits(system: System) -> tuple[Bool[Array, ""] | None, Bool[Array, ""] | None]:
    """Whether the filter does, and whether the smoothed variances do; `None` if neither can."""
    (states, diffuse), series = system.diffuse.shape, system.y.shape[1]
    # A state that keeps nothing of the past starts with the variance of one disturbance.
    noises = [x for run in system.structure.runs if not run.terms for x in range(*run[:2])]
    if series == 1 and diffuse + len(set(noises) & set(system.stationary)) == states:
        return None, None
    system = lax.stop_gradient(system)
    first = lambda matrix: matrix[0] if matrix.ndim == 3 else matrix
    T, Q, Z = first(system.transition), first(system.disturbance_cov), system.observation
    H, start = system.observation_cov, diagonal(system.cov)
    if Z.ndim == 3:  # The time at which the start counts most.
        time = (Z**2 * (start + diagonal(Q))[None, None]).sum(axis=(1, 2)).argmax()
        Z, H = (jnp.take(x, time, axis=0) if x.ndim == 3 else x for x in (Z, H))
    H, ZT = first(H), matmul(Z, T)
    noise = H + matmul(matmul(Z, Q), Z.T) + matmul(matmul(ZT, Q), ZT.T)
    fresh = eliminate(noise, rounding_floor(diagonal(noise)), system.observed.any(axis=0))
    least = jnp.maximum(jnp.where(fresh.kept, fresh.pivots, 0), diagonal(H))
    # A series that has no noise at all is meant to be exact.
    least = jnp.where(system.observed.any(axis=0) & (least > 0), least, jnp.inf)

    def ratio(variances: Array) -> Array:
        return (((Z**2 + ZT**2) * variances[None]).sum(axis=1) / least).max()

    filtering = ratio(start + diagonal(Q)) * epsilon(Z) > _WORST_ERROR
    known = ~np.isin(np.arange(states), system.stationary) & (states > 1)
    smoothing = ratio(jnp.where(known, start, 0)) ** 2 * epsilon(Z) > _WORST_ERROR
    return filtering, filtering | smoothing
