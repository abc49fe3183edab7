"""From the point where a search ended to a `Fit` and its status."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from kfjax._core.component import Component, parts_of
from kfjax._core.family import family_in
from kfjax._core.model import Model
from kfjax._core.problem import Outcome, as_columns
from kfjax._core.status import Status, first_fault, nan_if_invalid
from kfjax._estimation import search
from kfjax._estimation.coordinates import (
    Coordinates,
    slots,
    values,
)
from kfjax._estimation.implicit import following_inputs
from kfjax._estimation.objective import Likelihood
from kfjax._estimation.result import Fit, Optimum
from kfjax._kernels.algebra import epsilon
from kfjax._runtime.derivatives import frozen
from kfjax._runtime.fusion import with_its_loops


def verified(
    coordinates: Coordinates, likelihood: Likelihood, y: Array, best: search.Point, steps: Any
) -> tuple[Fit, Outcome]:
    """`conclude`, with a fit that does not count as converged if its σ² did not factor out."""
    if likelihood.concentrate and not is_scalable(coordinates.template):
        outcome, factor, count, *_ = best.details
        actual = likelihood.terms(*frozen((coordinates.model(best.position, factor), y)))[1]
        agrees = jnp.abs(actual.log_likelihood - outcome.log_likelihood) <= best.tolerance
        tolerance = jnp.where(agrees, best.tolerance, -1)
        extras = search.Extras(tolerance, best.curvature, (actual, factor, count))
        best = search.Point.of(best.position, best.gradient, best.value, extras)
    return with_its_loops(functools.partial(conclude, coordinates, likelihood, y, best, steps))


def conclude(
    coordinates: Coordinates, likelihood: Likelihood, y: Array, best: search.Point, steps: Array
) -> tuple[Fit, Outcome]:
    """The result of a search. If it failed, its estimates are NaN."""
    model, converged = coordinates.template, best.converged
    outcome, factor, count, *_ = best.details
    scaling = factor if likelihood.concentrate else None
    fitted = coordinates.model(best.position, scaling)
    variances = [slot for slot in slots(model) if slot.constraint.is_variance]
    ratios = values(model, [slot for slot in variances if slot.fixed]).values()
    factor_is_free = jnp.array([likelihood.concentrate and x.any() for x in ratios], bool).any()
    parameters = len(best.position) + factor_is_free.astype(jnp.int32)
    columns = as_columns(y)
    needed = jnp.maximum(parameters, 1).astype(y.dtype)
    too_few = (count < needed) | _is_too_short(model, columns)
    # Observations that are predicted without any variance are not counted either.
    spare = (~jnp.isnan(columns[likelihood.tune_in :])).sum(dtype=y.dtype) - len(outcome.names)
    no_noise = (count < needed) & (spare >= needed) & (outcome.status < int(Status.NOT_FINITE))
    high = jnp.where(jnp.isnan(columns), -jnp.inf, columns).max(axis=0)
    low = jnp.where(jnp.isnan(columns), jnp.inf, columns).min(axis=0)
    faults: dict[Status, Array | bool] = {
        Status.TOO_FEW_OBSERVATIONS: too_few,
        Status.NEVER_OBSERVED: (high < low).any(),
        Status.NO_NOISE: no_noise,
    }
    if variances and family_in(model) is None:
        largest = jnp.max(jnp.array([x.max() for x in values(fitted, variances).values()], y.dtype))
        size = jnp.maximum(high, -low).max()
        # A model may have noise that is no parameter. Its likelihood then shows sizeable errors.
        noisy = outcome.log_likelihood < -count * jnp.log(epsilon(y) ** 0.5 * size)
        exact = (jnp.sqrt(largest) <= 100 * epsilon(y) * size) & ~(noisy & (high > low).all())
        exact |= ~converged & (high == low).any()
        faults[Status.NO_VARIATION] = exact & ~faults[Status.TOO_FEW_OBSERVATIONS]
    # Bad input explains the rest, but a mere NaN is what these faults look like.
    fault = first_fault(faults)
    explained = (fault > 0) & (outcome.status <= int(Status.NOT_STATIONARY))
    status = jnp.where(explained, fault, outcome.status)
    valid, converged = nan_if_invalid(status, y), converged & (status <= int(Status.UNIDENTIFIED))
    optimum = Optimum(coordinates, best.position * valid, factor, factor_is_free, y, likelihood)
    optimum, value = following_inputs(optimum, outcome.log_likelihood * valid, converged)
    result = Fit(
        model=coordinates.model(optimum.position, None if scaling is None else optimum.factor),
        log_likelihood=value,
        converged=converged,
        status=status,
        steps=steps,
        observation_count=count.astype(jnp.int32),
        parameter_count=parameters,
        _optimum=optimum,
    )
    return result, dataclasses.replace(outcome, status=status, log_likelihood=value)


def _is_too_short(model: Model, columns: Array) -> Array | bool:
    parts = parts_of(model).values() if isinstance(model, Component) else ()
    if not (shortest := max((part.shortest_series() for part in parts), default=0)):
        return False
    seen = ~jnp.isnan(columns).all(axis=1)
    return len(seen) - seen.argmax() - seen[::-1].argmax() < shortest


def is_scalable(model: Model) -> bool:
    """Whether every part vouches that a factor common to the variances scales all covariances."""
    return isinstance(model, Component) and all(part.scalable for part in parts_of(model).values())
