"""Filtering one observation at a time."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from kfjax._core.arrays import as_data, check_shape
from kfjax._core.filtered import FilterOutput, in_user_terms
from kfjax._core.initial import Diffuse
from kfjax._core.model import Model, StateSpace, arrays, length, varying
from kfjax._core.problem import Outcome, Problem, Resolved, resolve, set_up
from kfjax._core.status import Status, nan_if_invalid
from kfjax._kernels import filtering
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.filtering import Row, Stream
from kfjax._runtime.calls import compiled

_RECURSION = CovarianceRecursion()


class FilterState(FilterOutput):
    """The filter between two observations: a `FilterOutput` for the latest one.

    Its size does not grow, and it can be the carry of a `lax.scan`. Before the first observation
    the moments are NaN.

    Attributes:
        time: The number of steps taken, which is the row of a time-varying model to use next.
    """

    time: Int[Array, ""]
    _stream: Stream = eqx.field(repr=False)
    _fault: Int[Array, ""] = eqx.field(repr=False)  # the worst status of any input so far


def start_filter(model: Model) -> FilterState:
    """The filter before the first observation, in the dtype of the model's covariances."""
    state, outcome = _start(model)
    outcome.report(model, warning=False)
    return state


@compiled
def _start(model: Model) -> tuple[FilterState, Outcome]:
    resolved = resolve(model)
    matrices = resolved.model
    shape = (length(matrices) or 1, matrices.observation.shape[-2])
    problem = set_up(resolved, jnp.zeros(shape, matrices.state_cov.dtype), jnp.zeros(shape, bool))
    stream = filtering.open_stream(_RECURSION, problem.system)
    shapes = jax.eval_shape(lambda: filtering.filter_step(_RECURSION, stream, problem.system.at(0)))
    row = jax.tree.map(lambda x: jnp.full(x.shape, jnp.nan, x.dtype), shapes[1])
    return _state(problem.at(slice(1)), stream, row, jnp.zeros((), jnp.int32), problem.status)


def filter_step(model: Model, state: FilterState, y: ArrayLike) -> FilterState:
    """Take in the next observation. The result equals that row of `filter`.

    Args:
        model: Of a time-varying model, row `state.time` is used. It may also be another model at
            each call, with the same states; its `initial` is not used.
        state: From `start_filter` or the step before.
        y: A number, or shape `(series,)`. NaN marks a missing element.
    """
    state, outcome = _step(model, state, as_data(y))
    outcome.report(model, y, warning=False)
    return state


@compiled
def _step(model: Model, state: FilterState, y: Array) -> tuple[FilterState, Outcome]:
    resolved = resolve(model)
    matrices = resolved.model
    because = f"observation has shape {matrices.observation.shape}"
    check_shape("y", jnp.atleast_1d(y), (matrices.observation.shape[-2],), because, varying=False)
    because = f"the filter's mean has shape {state.mean.shape}"
    check_shape("transition", matrices.transition, state.mean.shape * 2, because)
    y = jnp.atleast_2d(y).astype(state.mean.dtype)
    problem = set_up(_row(resolved, state.time), y, ~jnp.isnan(y))
    beyond = state.time >= (length(matrices) or np.iinfo(np.int32).max)
    fault = jnp.maximum(state._fault, jnp.where(beyond, int(Status.PAST_THE_END), problem.status))
    stream = state._stream
    columns = stream.state.columns * nan_if_invalid(fault, y)
    stream = stream._replace(state=stream.state._replace(columns=columns))
    stream, row = filtering.filter_step(_RECURSION, stream, problem.system.at(0))
    return _state(problem, stream, row, state.time + 1, fault)


def _row(resolved: Resolved, time: Array) -> Resolved:
    """The model at one time, with a start that costs nothing."""
    matrices = resolved.model
    rows = {name: array[time][None] for name, array in varying(matrices).items()}
    return resolved._replace(model=StateSpace(**(arrays(matrices) | rows), initial=Diffuse()))


def _state(
    problem: Problem, stream: Stream, row: Row, time: Array, fault: Array
) -> tuple[FilterState, Outcome]:
    outcome = dataclasses.replace(problem, status=fault).outcome(stream.terms)
    fields = in_user_terms(problem, jax.tree.map(lambda x: x[None], row))
    state = FilterState(
        **{name: value[0] for name, value in fields.items()},
        log_likelihood=outcome.log_likelihood,
        status=outcome.status,
        time=time,
        _stream=stream,
        _fault=fault,
    )
    return state, outcome
