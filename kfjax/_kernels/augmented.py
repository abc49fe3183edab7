"""The end of the augmented filter, which keeps the columns in δ (see `diffuse`) throughout."""

import jax
from jaxtyping import Array, Float

from kfjax._kernels import diffuse
from kfjax._kernels.algebra import symmetric
from kfjax._kernels.forward import Terms, terms_of
from kfjax._kernels.smoothing import Moments


def solve_diffuse(
    sums: Float[Array, " 3"], whitened: Float[Array, "time p d+1"], units: Float[Array, " d"]
) -> tuple[diffuse.Posterior | None, Terms]:
    """What all the data say of δ, if there is one, and the terms of the likelihood."""
    rows = whitened.reshape(-1, whitened.shape[-1])
    posterior = diffuse.solve(rows).posterior() if units.size else None
    return posterior, terms_of(sums, posterior, units)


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
