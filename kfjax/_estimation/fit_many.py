"""Fitting one model to many series: to each by itself, or to all with shared parameters."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from kfjax._core.model import Model
from kfjax._core.problem import Outcome
from kfjax._core.status import Status
from kfjax._estimation import search
from kfjax._estimation.conclusion import conclude, is_scalable
from kfjax._estimation.coordinates import Coordinates
from kfjax._estimation.fit import Settings, estimate, prepare
from kfjax._estimation.monte_carlo import map_in_chunks
from kfjax._estimation.objective import Likelihood
from kfjax._estimation.result import Fit, Optimum, standard_errors
from kfjax._kernels.forward import Terms
from kfjax._runtime.calls import compiled, meant_nans
from kfjax._runtime.threads import cores


def over_series(function: Any, items: Any, *shared: Any, **options: Any) -> Any:
    """`map_in_chunks` for work on whole series, which a CPU does fastest one at a time."""
    on_cpu = jax.default_backend() == "cpu"
    if on_cpu and options.get("chunk_size") is None:
        # Fits differ in length, so small chunks keep the cores evenly busy.
        options["chunk_size"] = min(-(-len(jax.tree.leaves(items)[0]) // cores()), 32)
    with meant_nans():
        return map_in_chunks(function, items, shared, vectorize=not on_cpu, **options)


def fit_each(model: Model, ys: Any, limits: np.ndarray, settings: Settings, **options: Any) -> Fit:
    """A fit for each series, stacked."""
    return over_series(_fit_one, ys, model, limits, settings, **options)


def _fit_one(y: Array, model: Model, limits: Array, settings: Settings) -> Fit:
    return estimate(model, y, limits, settings)[0]


class SharedFit(Fit):
    """One fit to many series. Its Hessian is the sum of theirs."""

    _ys: Any

    def _errors(self) -> dict[str, Array]:
        hessians = over_series(_hessian, self._ys, self._optimum)
        return _standard_errors(self._optimum, hessians.sum(axis=0))


def _hessian(y: Array, optimum: Optimum) -> Array:
    return optimum.hessian(y)


def fit_shared(
    model: Model, ys: np.ndarray, limits: np.ndarray, settings: Settings, **options: Any
) -> tuple[SharedFit, Outcome]:
    """Maximise the sum of the series' log-likelihoods.

    The search runs on the host, so that each evaluation can go over the series in chunks.
    """
    if settings.concentrate and not is_scalable(model):
        raise ValueError("A shared fit can concentrate only scalable components. Leave it out.")
    fullest = ys[np.isfinite(ys).reshape(len(ys), -1).sum(axis=1).argmax()]
    coordinates, likelihood = _prepare(model, fullest, settings)

    # Optax needs JAX's arrays, on which each small operation is compiled by itself.
    fetch: Any = jax.device_get if settings.optimizer is None else lambda x: x

    def at(position: Array) -> search.Point:
        with jax.disable_jit(False):
            each = over_series(_linearize, ys, coordinates, likelihood, position, **options)
            return fetch(_pool(likelihood, position, limits[1], *each))

    first = fetch(coordinates.start().astype(limits.dtype))
    evaluator = search.Evaluator(at, at(first))
    with jax.disable_jit():
        best, steps = search.minimize(
            evaluator,
            first,
            lambda point: fetch(coordinates.onto_boundary(jnp.asarray(point.position))),
            settings.optimizer,
            settings.starts,
            int(limits[0]),
        )
    result, outcome = _conclude(coordinates, likelihood, fullest, best, steps)
    return SharedFit(**fields(result), _ys=ys), outcome


def _linearize(
    y: Array, coordinates: Coordinates, likelihood: Likelihood, position: Array
) -> tuple:
    """The terms of one series, with the slopes of `log_det` and `squares`."""

    def both(position: Array) -> tuple[Array, tuple]:
        terms, outcome = likelihood.terms(coordinates.model(position), y)
        return jnp.stack([terms.log_det, terms.squares]), (terms, outcome)

    slopes, (terms, outcome) = jax.jacrev(both, has_aux=True)(position)
    return terms, slopes, outcome


@compiled
def _pool(
    likelihood: Likelihood,
    position: Array,
    tolerance: Array,
    terms: Terms,
    slopes: Array,
    outcomes: Outcome,
) -> search.Point:
    # A series too short to determine its own diffuse states adds nothing, and harms nothing.
    status = jnp.where(outcomes.status <= int(Status.UNIDENTIFIED), 0, outcomes.status).max()
    undetermined = terms.undetermined.all(axis=0)
    status = jnp.maximum(status, undetermined.any().astype(status.dtype))
    status = jnp.where(status == 0, outcomes.status.min(initial=0), status)  # a mere caution
    outcome = Outcome(outcomes.log_likelihood.sum(), status, undetermined, None, outcomes.names)

    def objective(moved: Array) -> tuple[Array, search.Extras]:
        change = slopes.sum(axis=0) @ (moved - position)
        sums = terms.log_det.sum() + change[0], terms.squares.sum() + change[1], terms.count.sum()
        return likelihood.objective(Terms(*sums, undetermined), outcome, tolerance)

    return search.evaluate(objective, position)


def fields(fit: Fit) -> dict[str, Any]:
    """The fields of a plain `Fit`, by name."""
    return {field.name: getattr(fit, field.name) for field in dataclasses.fields(Fit)}


_prepare, _conclude = compiled(prepare), compiled(conclude)
_standard_errors = compiled(standard_errors)
