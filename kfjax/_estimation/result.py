"""The result of a fit."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from kfjax._core.calls import compiled, over_batch
from kfjax._core.model import Model
from kfjax._estimation.coordinates import Coordinates, values
from kfjax._estimation.objective import Likelihood


class Optimum(eqx.Module):
    """Where a search ended, and all that is needed to study the likelihood there."""

    coordinates: Coordinates
    position: Float[Array, " free"]
    factor: Float[Array, ""]  # the concentrated σ²
    factor_is_free: Bool[Array, ""]  # if not, the position could have absorbed it
    y: Array
    likelihood: Likelihood


class Fit(eqx.Module):
    """The result of `fit`. Under `vmap`, each field has a leading batch axis.

    Attributes:
        model: The model that went in, at the estimates.
        log_likelihood: At the estimates.
        converged: Whether the gradient there is within the tolerance. That shows a local optimum.
        status: A `Status` code.
        steps: The optimiser's steps.
        observation_count: The observations in the likelihood, less one for each diffuse state
            that they determine.
        parameter_count: The numbers that were estimated. Diffuse states are not among them.
    """

    model: Model
    log_likelihood: Float[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    steps: Int[Array, ""]
    observation_count: Int[Array, ""]
    parameter_count: Int[Array, ""]
    _optimum: Optimum = eqx.field(repr=False)

    @property
    def parameters(self) -> dict[str, Array]:
        """Every parameter by name, such as `"trend.variance"`, fixed ones too."""
        return values(self.model)

    @property
    def standard_errors(self) -> dict[str, Array]:
        """For each free parameter, from the exact Hessian, which is computed on request.

        It is NaN for an estimate `at_boundary`, which the others then take as given, and for all
        if the Hessian shows no strict maximum.
        """
        errors = _standard_errors(self._optimum)
        return {name: errors[name] for name in self.parameters if name in errors}

    @property
    def at_boundary(self) -> dict[str, Array]:
        """For each free parameter, whether it is at the edge of its range, as a zero variance is."""
        flags = _at_boundary(self._optimum)
        return {name: flags[name] for name in self.parameters if name in flags}

    @property
    def aic(self) -> Float[Array, ""]:
        """`-2 log_likelihood + 2 parameter_count`."""
        return 2 * self.parameter_count.astype(self.log_likelihood.dtype) - 2 * self.log_likelihood

    @property
    def bic(self) -> Float[Array, ""]:
        """`-2 log_likelihood + parameter_count log(observation_count)`."""
        dtype = self.log_likelihood.dtype
        penalty = self.parameter_count.astype(dtype) * jnp.log(self.observation_count.astype(dtype))
        return penalty - 2 * self.log_likelihood


def _flags(optimum: Optimum) -> dict[str, Array]:
    coordinates = optimum.coordinates
    estimates, flags = values(coordinates.template), {}
    for slot, share in coordinates.pieces(optimum.position):
        flag, shape = slot.constraint.near_boundary(share), estimates[slot.name].shape
        flags[slot.name] = flag if flag.shape == shape else jnp.broadcast_to(flag.any(), shape)
    return flags


def _errors(optimum: Optimum) -> dict[str, Array]:
    """The delta method, from the free coordinates and log σ²."""
    coordinates, likelihood = optimum.coordinates, optimum.likelihood
    point, active = optimum.position, ~coordinates.near_boundary(optimum.position)
    if likelihood.concentrate:
        point = jnp.append(point, jnp.log(optimum.factor))
        active = jnp.append(active, optimum.factor_is_free)

    def model(point: Array) -> Model:
        factor = jnp.exp(point[-1]) if likelihood.concentrate else None
        return coordinates.model(point[: len(optimum.position)], factor)

    if not coordinates.free_slots:
        return {}
    hessian = jax.hessian(lambda x: likelihood.terms(model(x), optimum.y)[1].log_likelihood)(point)
    both = active[:, None] & active[None]
    root = jnp.linalg.cholesky(jnp.where(both, -hessian, jnp.eye(len(point), dtype=point.dtype)))
    spread = jnp.where(both, jnp.linalg.inv(root).T, 0)
    slopes = jax.jacfwd(lambda x: values(model(x), coordinates.free_slots))(point)
    return {
        name: jnp.where(flag, jnp.nan, jnp.linalg.norm(jnp.dot(slopes[name], spread), axis=-1))
        for name, flag in _flags(optimum).items()
    }


@compiled
def _at_boundary(optimum: Optimum) -> dict[str, Array]:
    return over_batch(_flags, optimum, optimum.factor.ndim)


@compiled
def _standard_errors(optimum: Optimum) -> dict[str, Array]:
    return over_batch(_errors, optimum, optimum.factor.ndim)
