"""The moments of a model's first state."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax._core.arrays import concrete
from kfjax._core.factor import as_cov, given_root
from kfjax._core.initial import Known, split
from kfjax._core.model import StateSpace
from kfjax._kernels.algebra import symmetric
from kfjax._kernels.stationary import stationary_cov, stationary_mean
from kfjax._kernels.structure import Structure
from kfjax._kernels.system import at_each_time
from kfjax._runtime.products import matmul


def disturbance_cov(model: StateSpace) -> Float[Array, "... state state"]:
    """`selection @ state_cov @ selection.T`."""
    Q, R = as_cov(model.state_cov), model.selection
    if R is None:
        return symmetric(Q)
    known = concrete(R) if R.ndim == 2 else None
    structure = Structure() if known is None else Structure.from_pattern(known)

    def product(Q: Array, R: Array) -> Array:
        R = R.astype(Q.dtype)
        return symmetric(structure.apply(R, structure.apply(R, Q).T))

    return at_each_time(product, Q, R)


def given_roots(model: StateSpace) -> dict[str, Array | None]:
    """The `System`'s roots of those covariances that were given as factors."""
    mask, rest = split(model.initial, model.transition.shape[-1])
    first = given_root(rest.cov) if isinstance(rest, Known) else None
    return {
        "state_root": given_root(model.state_cov),
        "observation_root": given_root(model.observation_cov),
        "root": None if first is None else jnp.where(mask[None], 0, first),
    }


def initial_moments(
    model: StateSpace,
) -> tuple[Float[Array, " state"], Float[Array, "state state"]]:
    """The mean and covariance, with zeros for diffuse states. NaN if stationarity fails."""
    size, dtype = model.transition.shape[-1], model.state_cov.dtype
    mask, rest = split(model.initial, size)
    mean, cov = jnp.zeros(size, dtype), jnp.zeros((size, size), dtype)
    if rest is None:
        return mean, cov
    if isinstance(rest, Known):
        cov = jnp.where(mask[:, None] | mask[None], 0, as_cov(rest.cov))
        return jnp.where(mask, 0, rest.mean), cov

    def at_first(array: Array, rank: int) -> Array:
        return (array if array.ndim == rank else array[0]).astype(dtype)

    # States that keep nothing of the past, as in the airline model, are stationary after one step.
    if (known := concrete(model.transition)) is not None and not known[..., ~mask, :].any():
        if model.state_intercept is not None:
            mean = jnp.where(mask, 0, at_first(model.state_intercept, 1))
        return mean, jnp.where(mask[:, None] | mask[None], 0, at_first(disturbance_cov(model), 2))

    # `keep` takes the rows of the stationary states, and `embed` puts them back among all.
    pick = jnp.asarray(np.eye(size)[~mask], dtype)
    keep = lambda x: matmul(pick, x) if mask.any() else x
    embed = lambda x: matmul(pick.T, x) if mask.any() else x
    rows = keep(at_first(model.transition, 2))
    transition = keep(rows.T).T
    cov = stationary_cov(transition, keep(keep(at_first(disturbance_cov(model), 2)).T))
    if mask.any():
        cov = jnp.where((mask[None] & (rows != 0)).any(), jnp.nan, cov)
    if model.state_intercept is not None:
        intercept = keep(at_first(model.state_intercept, 1)[:, None])[:, 0]
        mean = embed(stationary_mean(transition, intercept)[:, None])[:, 0]
    return mean, embed(embed(cov).T)
