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
from kfjax._core.nonlinear import NonlinearStateSpace, linear_at
from kfjax._core.problem import Outcome, Problem, check_gaussian, set_up, with_lines
from kfjax._core.resolved import Resolved, resolve
from kfjax._core.status import Status, nan_if_invalid
from kfjax._kernels import filtering
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.filtering import Row, Stream
from kfjax._kernels.linearization import Extended, Unscented
from kfjax._kernels.method import DEFAULT, Method, check_method
from kfjax._kernels.recursion import Recursion
from kfjax._kernels.root_methods import SquareRoot, with_roots
from kfjax._kernels.square_root import Pair, SquareRootRecursion
from kfjax._kernels.system import System
from kfjax._runtime.calls import compiled
from kfjax._runtime.meshes import on_each_device


class FilterState(FilterOutput):
    """The filter between two steps: a `FilterOutput` for the latest one.

    Its size does not grow, and it can be the carry of a `lax.scan`. Before the first step the
    moments are NaN.

    Attributes:
        time: How often it has moved on, which is the row of a time-varying model to use next.
    """

    time: Int[Array, ""]
    _stream: Stream = eqx.field(repr=False)
    _fault: Int[Array, ""] = eqx.field(repr=False)  # the worst status of any input so far
    _method: Method = eqx.field(default=DEFAULT, static=True, repr=False)

    def __setstate__(self, state: dict) -> None:
        """A pickle may lack the method."""
        vars(self).update({"_method": DEFAULT} | state)


def start_filter(model: Model, *, method: Method = DEFAULT) -> FilterState:
    """The filter before the first observation, in the dtype of the model's covariances.

    With `SquareRoot` or `Hessenberg` as the method, its steps work with roots of covariances.
    `Extended` and `Unscented` say how they linearise a nonlinear model.
    """
    if not isinstance(check_method(method), Extended | Unscented):
        method = SquareRoot() if method.in_roots else DEFAULT
    state, outcome = _start(model, method)
    outcome.report(model, warning=False)
    return on_each_device(state)


def update_step(model: Model, state: FilterState, y: ArrayLike) -> FilterState:
    """Condition on an observation. Time does not move, so several sensors can follow each other.

    Args:
        model: Its observation equation is used, at row `state.time` if it varies. It may be another
            model at each call, with the same states and any number of series.
        state: From `start_filter` or the step before.
        y: A number, or shape `(series,)`. NaN marks a missing element.
    """
    state, outcome = _step(model, state, as_data(y), False)
    outcome.report(model, y, warning=False)
    return state


def predict_step(model: Model, state: FilterState) -> FilterState:
    """Move on by this model's transition. The result's `mean` and `cov` are predictions."""
    state, outcome = _predict(model, state)
    outcome.report(model, warning=False)
    return state


def filter_step(model: Model, state: FilterState, y: ArrayLike) -> FilterState:
    """`update_step` and then `predict_step`, with the moments of the first: a row of `filter`.

    So this model's transition leads to the next observation, and not to this one.
    """
    state, outcome = _step(model, state, as_data(y), True)
    outcome.report(model, y, warning=False)
    return state


def _prepared(system: System, in_roots: bool) -> tuple[Recursion, System]:
    if in_roots:
        return SquareRootRecursion().differentiable(), with_roots(system)
    return CovarianceRecursion(), system


@compiled
def _start(model: Model, method: Method) -> tuple[FilterState, Outcome]:
    resolved = resolve(model)
    check_gaussian(resolved.family, "A single step")
    matrices = resolved.model
    shape = (length(matrices) or 1, matrices.observation.shape[-2])
    problem = set_up(resolved, jnp.zeros(shape, matrices.state_cov.dtype), jnp.zeros(shape, bool))
    recursion, system = _prepared(problem.system, method.in_roots)
    stream = filtering.open_stream(recursion, system)
    shapes = jax.eval_shape(lambda: filtering.filter_step(recursion, stream, system.at(0)))
    row = jax.tree.map(lambda x: jnp.full(x.shape, jnp.nan, x.dtype), shapes[1])
    time = jnp.zeros((), jnp.int32)
    return _state(problem.at(slice(1)), stream, row, time, problem.status, method)


@compiled
def _step(
    model: Model, state: FilterState, y: Array | None, move: bool
) -> tuple[FilterState, Outcome]:
    """Take in `y`, if there is one, and then `move` to the next time or stay."""
    resolved = resolve(model)
    check_gaussian(resolved.family, "A single step")
    matrices, given = resolved.model, y is not None
    y = jnp.full(matrices.observation.shape[-2], jnp.nan) if y is None else jnp.atleast_1d(y)
    because = f"observation has shape {matrices.observation.shape}"
    check_shape("y", y, (matrices.observation.shape[-2],), because, varying=False)
    because = f"the filter's mean has shape {state.mean.shape}"
    check_shape("transition", matrices.transition, state.mean.shape * 2, because)
    y = y[None].astype(state.mean.dtype)
    problem = set_up(_row(resolved, state.time), y, ~jnp.isnan(y))
    if not move:
        problem = dataclasses.replace(problem, system=problem.system.standing_still())
    if resolved.nonlinear is not None:
        problem = _linearized(resolved.nonlinear, state, problem, move)
    beyond = state.time >= (length(matrices) or np.iinfo(np.int32).max)
    fault = jnp.where(beyond & (given or move), int(Status.PAST_THE_END), problem.status)
    fault, stream = jnp.maximum(state._fault, fault), state._stream
    columns = stream.state.columns * nan_if_invalid(fault, y)
    stream = stream._replace(state=stream.state._replace(columns=columns))
    recursion, system = _prepared(problem.system, state._method.in_roots)
    stream, row = filtering.filter_step(recursion, stream, system.at(0))
    if length(matrices):  # A prediction may end where the model says nothing of y.
        unknown = lambda x: jnp.where(beyond, jnp.nan, x)
        row = row._replace(
            innovation=unknown(row.innovation), innovation_cov=unknown(row.innovation_cov)
        )
    return _state(problem, stream, row, state.time + int(move), fault, state._method)


def _linearized(
    model: NonlinearStateSpace, state: FilterState, problem: Problem, move: bool
) -> Problem:
    columns, cov, _ = state._stream.state
    if columns.shape[1] > 1:
        raise ValueError("A nonlinear step needs a filter that began with kf.Known(mean, cov).")
    cov = cov.cov if isinstance(cov, Pair) else cov
    at = columns[:, 0], cov, problem.system.at(0), state.time
    now, intercept = linear_at(model, state._method, *at, move)
    return with_lines(problem, now.replace(y=now.y[None], observed=now.observed[None]), intercept)


@compiled
def _predict(model: Model, state: FilterState) -> tuple[FilterState, Outcome]:
    return _step(model, _step(model, state, None, True)[0], None, False)


def _row(resolved: Resolved, time: Array) -> Resolved:
    """The model at one time, with a start that costs nothing."""
    matrices = resolved.model
    rows = {name: array[time][None] for name, array in varying(matrices).items()}
    return resolved._replace(model=StateSpace(**(arrays(matrices) | rows), initial=Diffuse()))


def _state(
    problem: Problem, stream: Stream, row: Row, time: Array, fault: Array, method: Method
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
        _method=method,
    )
    return state, outcome
