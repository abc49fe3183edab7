"""Correcting Laplace's approximation by weighted draws from it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from kfjax._core.arrays import check_count, concrete
from kfjax._kernels import derived
from kfjax._kernels.algebra import safe_sqrt
from kfjax._kernels.laplace import Laplace, Signal
from kfjax._kernels.method import Covariance
from kfjax._kernels.system import System

_FEWEST_EFFECTIVE = 0.1  # as a share of the draws


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, init=False)
class ImportanceSampling(Covariance):
    """For a model with a `Family`: corrects the likelihood, the smoothed moments and drawn states.

    It weights antithetic pairs of draws from Laplace's approximation. For one key the results are
    smooth in the parameters. A result of `smooth` has the `effective_sample_size`, and any verb
    warns if that is below a tenth of the draws. For a Gaussian model it is `Covariance`.

    Args:
        key: For the draws. In a fit it cannot be traced.
        draws: How many. An odd number is rounded up.
    """

    key: Any
    draws: int

    def __init__(self, key: PRNGKeyArray, draws: int = 1000) -> None:
        if not hasattr(key, "dtype") or not np.ndim(key) + jax.dtypes.issubdtype(
            key.dtype, jax.dtypes.prng_key
        ):
            raise ValueError(f"key must be a JAX key, such as jax.random.key(0), not {key!r}.")
        vars(self).update(key=key, draws=check_count(draws, "draws", 2))

    def tree_flatten(self) -> tuple[tuple, int]:
        """As a pytree, so that another key needs no compilation."""
        return (self.key,), self.draws

    @classmethod
    def tree_unflatten(cls, draws: int, leaves: tuple) -> "ImportanceSampling":
        """The inverse of `tree_flatten`."""
        vars(method := object.__new__(cls)).update(key=leaves[0], draws=draws)
        return method

    def _identity(self) -> tuple:
        with jax.ensure_compile_time_eval():
            data = concrete(jax.random.key_data(self.key))
        if data is None:
            raise ValueError("A fit needs the key of ImportanceSampling from outside jit and vmap.")
        return data.tobytes(), self.draws

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ImportanceSampling) and self._identity() == other._identity()


class Weighted(NamedTuple):
    """Half of the draws, less their mean. The other half are their opposites."""

    deviations: Float[Array, "pairs time state"]
    log_weights: Float[Array, "2 pairs"]

    @property
    def log_mean(self) -> Float[Array, ""]:
        """What is to be added to the log-likelihood."""
        return jax.nn.logsumexp(self.log_weights) - np.log(self.log_weights.size).item()

    @property
    def weights(self) -> Float[Array, "2 pairs"]:
        """They sum to one."""
        return jax.nn.softmax(self.log_weights, axis=(-2, -1))

    @property
    def effective_size(self) -> Float[Array, ""]:
        """The number of equal weights that would be as even."""
        return 1 / (self.weights**2).sum(axis=(-2, -1))

    @property
    def are_few(self) -> Array:
        """Whether the weights are too uneven to trust."""
        return self.effective_size < _FEWEST_EFFECTIVE * self.log_weights.size

    def mean(self, x: Float[Array, "pairs ..."]) -> Float[Array, "..."]:
        """Of something that is linear in the deviations."""
        return jnp.tensordot(self.weights[0] - self.weights[1], x, 1, precision="highest")

    def cov(self, a: Float[Array, "pairs time i"], b: Float[Array, "pairs time j"]) -> Array:
        """Of two such things, at each time."""
        second = jnp.einsum("k,kti,ktj->tij", self.weights.sum(axis=0), a, b, precision="highest")
        return second - self.mean(a)[:, :, None] * self.mean(b)[:, None]

    def sd(self, x: Float[Array, "pairs ..."]) -> Float[Array, "..."]:
        """Of each element."""
        second = jnp.tensordot(self.weights.sum(axis=0), x**2, 1, precision="highest")
        return safe_sqrt(second - self.mean(x) ** 2)


def weigh(method: ImportanceSampling, laplace: Laplace, mode: Signal, system: System) -> Weighted:
    """A weight is the density of the real observations over that of the Gaussian ones."""
    slope, weight = laplace.expansion(mode)
    view = derived.join([jnp.eye(len(system.mean), dtype=mode.dtype), system.observation], -2)
    blank = derived.centred(system, jnp.zeros_like(system.y)).replace(view=view)
    # Any `Noise` beside the family is part of the signal, and takes this share of the residual.
    share = 1 - 1 / (1 + laplace.prior.observation_cov.ravel() * weight)

    def pair(key: PRNGKeyArray) -> tuple[Array, Array]:
        first, second = jax.random.split(key)
        path = derived.sample(laplace.method, blank, first)[0]
        noise = safe_sqrt(share / weight) * jax.random.normal(second, mode.shape, mode.dtype)
        d = laplace.masked((1 - share) * path[:, -1] + noise)
        rise = lambda d: laplace.log_density(mode + d) - laplace.log_density(mode)
        logs = [(rise(x) - slope * x + weight * x**2 / 2).sum() for x in (d, -d)]
        return path[:, :-1], jnp.stack(logs)

    deviations, logs = jax.vmap(pair)(jax.random.split(method.key, -(-method.draws // 2)))
    return Weighted(deviations, logs.T)
