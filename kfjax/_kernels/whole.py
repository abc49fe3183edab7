"""The two ends of a pass that carries the columns in δ (see `diffuse`) through the whole series."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from kfjax._kernels import diffuse
from kfjax._kernels.algebra import symmetric
from kfjax._kernels.forward import State, Terms, first_state, head_terms
from kfjax._kernels.recursion import Recursion
from kfjax._kernels.smoothing import Moments
from kfjax._kernels.system import System


def open_pass(recursion: Recursion, system: System) -> tuple[System, State, Float[Array, " d"]]:
    """The system to step through, the first state, and the units of δ."""
    start = diffuse.begin(system)
    system = system.replace(magnitude=start.magnitude)
    return system, first_state(recursion, system, start), start.units


def conclude(
    sums: Float[Array, " 3"], whitened: Float[Array, "time p d+1"], units: Float[Array, " d"]
) -> tuple[diffuse.Posterior | None, Terms]:
    """What all the data say of δ, if there is one, and the terms of the likelihood."""
    if not units.size:
        return None, Terms(sums[0], sums[1], sums[2], jnp.zeros(0, bool))
    posterior = diffuse.solve(whitened.reshape(-1, whitened.shape[-1]))
    return posterior, head_terms(sums, posterior, units)


def integrated(
    columns: Float[Array, "time v d+1"],
    cov: Float[Array, "time v v"],
    size: Float[Array, "time v"] | None,
    posterior: diffuse.Posterior | None,
) -> Moments:
    """`diffuse.integrate` for all times."""
    if posterior is None or size is None:
        return Moments(columns[..., 0], symmetric(cov))
    return Moments(*jax.vmap(diffuse.integrate, (0, 0, 0, None))(columns, cov, size, posterior))
