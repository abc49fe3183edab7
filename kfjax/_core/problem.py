"""From a model and its data to the kernels' `System`, and from their results to a status."""

import dataclasses
import functools
import operator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from kfjax._core.arrays import is_traced, warn
from kfjax._core.component import Tree
from kfjax._core.factor import as_cov
from kfjax._core.importance import ImportanceSampling, Weighted, weigh
from kfjax._core.initial import Known, Stationary, split
from kfjax._core.model import Model, varying
from kfjax._core.nonlinear import linearized
from kfjax._core.resolved import Part, Resolved, resolve
from kfjax._core.start import disturbance_cov, given_roots, initial_moments
from kfjax._core.status import Status, first_fault, is_no_covariance, nan_if_invalid
from kfjax._kernels import invariance
from kfjax._kernels.algebra import symmetric
from kfjax._kernels.chandrasekhar_method import Chandrasekhar
from kfjax._kernels.conditioning import loses_digits
from kfjax._kernels.forward import Terms
from kfjax._kernels.laplace import Laplace, find_mode, with_derivatives
from kfjax._kernels.method import Covariance, Method
from kfjax._kernels.system import System
from kfjax._runtime.derivatives import frozen
from kfjax._runtime.fusion import once

_PLAIN = Covariance()


class Approximation(NamedTuple):
    """A family's observations, their signal's mode, and what `system` lacks of their density."""

    laplace: Laplace
    mode: Float[Array, " time"]
    correction: Float[Array, ""]
    weighted: Weighted | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Problem:
    """A system, and what it takes to report on it in the user's terms."""

    system: System
    observation: Float[Array, "... series state"]  # with NaN where a regressor is missing
    intercept: Float[Array, "... series"] | None
    intercepts: tuple[Array | None, ...]
    status: Int[Array, ""]  # of the input
    parts: tuple[Part, ...] = dataclasses.field(metadata={"static": True})
    diffuse_states: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    approximation: Approximation | None = None  # of a family

    def at(self, times: slice) -> "Problem":
        """The problem over a range of times, for reporting on rows that cover only those."""
        observation, intercept = self.observation, self.intercept
        return dataclasses.replace(
            self,
            system=self.system.at(times),
            observation=observation[times] if observation.ndim == 3 else observation,
            intercept=intercept[times]
            if intercept is not None and intercept.ndim == 2
            else intercept,
        )

    def at_the_mode(self, method: Method) -> "Problem":
        """With a family, the Gaussian problem that stands for it."""
        if self.approximation is None:
            return self
        laplace, mode = self.approximation.laplace, self.approximation.mode
        system = laplace.system(mode := with_derivatives(laplace, mode))
        weighted = (
            weigh(method, laplace, mode, system) if isinstance(method, ImportanceSampling) else None
        )
        found = Approximation(laplace, mode, laplace.correction(mode), weighted)
        return dataclasses.replace(self, system=system, approximation=found)

    def for_method(self, method: Method) -> "Problem":
        """The problem, with a status and a start of NaN if the method does not apply to it."""
        if not (isinstance(method, Chandrasekhar) and method.strict):
            return self
        system, given = self.system, jax.lax.stop_gradient(self.system)
        fault = first_fault({Status.UNSETTLED_START: invariance.starts_unsettled(given)})
        fault = jnp.where(invariance.varies(given), int(Status.VARIES_IN_TIME), fault)
        factor = nan_if_invalid(fault, system.y)
        system = system.replace(mean=system.mean * factor, cov=system.cov * factor)
        status = jnp.where(self.status > 0, self.status, fault)
        return dataclasses.replace(self, system=system, status=status)

    def outcome(
        self, terms: Terms, method: Method | None = None, smoothing: bool = False
    ) -> "Outcome":
        """The log-likelihood and the status of a run, which with a `method` counts its digits."""
        value, approximation = terms.log_likelihood, self.approximation
        draws = None if approximation is None else approximation.weighted
        if approximation is not None:
            value += approximation.correction + (0 if draws is None else draws.log_mean)
        faults: dict[Status, Array | bool] = {
            Status.UNIDENTIFIED: terms.undetermined.any(),
            Status.IMPOSSIBLE_DATA: terms.log_det == jnp.inf,
            Status.NOT_FINITE: jnp.isnan(value),
        }
        status = jnp.maximum(self.status, first_fault(faults))
        is_safe = method is None or method.in_roots
        in_filter, in_smoother = (None, None) if is_safe else loses_digits(self.system)
        if (is_lost := in_smoother if smoothing else in_filter) is not None:
            explained = (status == int(Status.OK)) | (status == int(Status.IMPOSSIBLE_DATA))
            status = jnp.where(explained & is_lost, int(Status.LOST_DIGITS), status)
        if draws is not None:
            status = jnp.where((status == 0) & draws.are_few, int(Status.FEW_DRAWS), status)
        names = tuple(self._describe(state) for state in self.diffuse_states)
        value *= nan_if_invalid(status, value)
        return Outcome(value, status, terms.undetermined, in_smoother, names)

    def _describe(self, state: int) -> str:
        for part in self.parts:
            if state in part.states:
                return part.name + f"[{state - part.states.start}]" * (len(part.states) > 1)
        return f"state {state}"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Outcome:
    """How a run went."""

    log_likelihood: Float[Array, ""]
    status: Int[Array, ""]
    undetermined: Bool[Array, " diffuse"]
    needs_roots: Bool[Array, ""] | None  # for its smoothed variances; `None` if it never can
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    def report(self, *inputs: object, warning: bool = True) -> None:
        """If the inputs were concrete, raise for a bad value, and warn of unidentified states.

        Pass the inputs if a derivative by them may leave the log-likelihood untraced.
        """
        if is_traced((self.status, self.log_likelihood, *inputs)):
            return
        if not (code := np.asarray(self.status).item()):
            return  # `Status.OK`, which a quick call need not look up
        if (status := Status(code)) >= Status.NOT_FINITE:
            raise ValueError(status.message)
        if status < Status.OK:
            warn(status.message)
        if status == Status.UNIDENTIFIED and warning:
            names = ", ".join(np.array(self.names)[np.asarray(self.undetermined)])
            warn(
                f"The data never determine these diffuse states separately: {names}. They are NaN "
                "in the results; what the data do determine, such as their sum, is still "
                "estimated. Drop a redundant component or regressor, or add data."
            )


def as_columns(y: Array | np.ndarray, name: str = "y") -> Shaped[Array, "time series"]:
    """The data with one column for each series."""
    if y.ndim not in (1, 2) or not y.size:
        raise ValueError(
            f"{name} has shape {y.shape}, but needs shape (time,) or (time, series), and at least "
            "one row. For a batch of series use jax.vmap."
        )
    return jnp.asarray(y).reshape(len(y), -1)


def resolve_for(model: Model, y: Array, ahead: int = 0) -> Resolved:
    """The model's matrices, if their shapes suit `y` and `ahead` further times."""
    steps, series = as_columns(y).shape
    resolved = resolve(model, steps + ahead)
    matrices = resolved.model
    if series != matrices.observation.shape[-2]:
        raise ValueError(
            f"y has shape {y.shape}, but observation has shape {matrices.observation.shape}, so y "
            f"needs shape (time, {matrices.observation.shape[-2]}). For a batch use jax.vmap."
        )
    for name, array in varying(matrices).items():
        if len(array) != steps + ahead:
            raise ValueError(
                f"{name} has shape {array.shape}, but y has shape {y.shape}"
                + f" and there are {ahead} steps to forecast" * (ahead > 0)
                + f". What varies in time, such as a regressor, needs {steps + ahead} rows."
            )
    return resolved


def make_problem(
    model: Model,
    y: Array,
    observed: Array | None = None,
    *,
    ahead: int = 0,
    method: Method = _PLAIN,
    moments: bool = True,
    fitted: bool = False,
) -> Problem:
    """Check the shapes, and set a linear Gaussian problem up for `y` and `ahead` further times.

    Without `moments`, that of a family stays its prior, which is enough for `laplace.likelihood`.
    The covariances of a model that was `fitted` to these times are not checked again.
    """
    columns = as_columns(y)
    resolved = resolve_for(model, y, ahead)
    if observed is not None and (observed.shape != y.shape or observed.dtype != bool):
        raise ValueError(
            f"observed has shape {observed.shape} and dtype {observed.dtype}, "
            f"but needs to be Boolean, with the shape of y, {y.shape}."
        )
    seen = ~jnp.isnan(columns) if observed is None else as_columns(observed, "observed")
    if ahead:
        columns, seen = (jnp.pad(x, ((0, ahead), (0, 0))) for x in (columns, seen))
    if resolved.family is not None:
        problem = _with_family(resolved, columns, seen, method)
        return problem.at_the_mode(method) if moments else problem
    problem = set_up(resolved, columns, seen, fitted)
    if resolved.nonlinear is not None:
        problem = with_lines(problem, *linearized(resolved.nonlinear, method, problem.system))
    return problem.for_method(method)


def with_lines(problem: Problem, system: System, intercept: Array) -> Problem:
    """The problem of a nonlinear model, once its functions have been replaced by lines."""
    lines = [system.observation, intercept, system.transition, system.intercept]
    finite = jnp.stack([jnp.isfinite(x).all() for x in lines if x is not None]).all()
    status = jnp.where(
        (problem.status == 0) & ~finite, int(Status.FUNCTION_NOT_FINITE), problem.status
    )
    changes: dict = {"observation": system.observation, "intercept": intercept, "status": status}
    return dataclasses.replace(problem, system=system, **changes)


def _with_family(resolved: Resolved, y: Array, seen: Array, method: Method) -> Problem:
    if isinstance(method, Chandrasekhar):
        raise ValueError(
            "A family gives each time its own variance, so kf.Chandrasekhar() does not apply. "
            "Leave the method out."
        )
    assert resolved.family is not None
    family, y, seen = in_dtype(resolved.family, y.dtype), y[:, 0], seen[:, 0]
    faults = family.faults(jnp.where(seen, y, jnp.nan)).values()
    fault = first_fault({
        Status.INFINITE_DATA: (seen & ~jnp.isfinite(y)).any(),
        Status.OUTSIDE_FAMILY: functools.reduce(operator.or_, map(jnp.any, faults), False),
    })  # fmt: skip
    y = jnp.where(seen, y, jnp.where(seen.any(), frozen(y)[seen.argmax()], 1))
    rough = frozen(family).rough_signal(frozen(y))
    seen &= ~(frozen(family).information(frozen(y), rough) <= 0)  # as with no trials
    problem = set_up(resolved, jnp.zeros_like(y)[:, None], seen[:, None])
    inner = _PLAIN if isinstance(method, ImportanceSampling) else method
    laplace = Laplace(problem.system, family, y, rough, inner)
    mode, found = find_mode(laplace)
    status = jnp.maximum(problem.status, fault)
    status = jnp.where((status == 0) & ~found, int(Status.NO_MODE), status)
    near = Approximation(laplace, mode * nan_if_invalid(status, y), jnp.zeros((), y.dtype))
    return dataclasses.replace(problem, status=status, approximation=near)


def in_dtype(tree: Tree, dtype: Any) -> Tree:
    """The tree with its floats in this dtype."""
    return jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, tree)


def check_gaussian(family: object, verb: str) -> None:
    """Raise if there is a family, for a verb that looks only backwards."""
    if family is not None:
        raise ValueError(
            f"{verb} has no meaning for a family, whose approximation at each time rests on all "
            "the data. Use kf.smooth, or kf.forecast on the data so far."
        )


def set_up(
    resolved: Resolved,
    y: Float[Array, "time series"],
    observed: Bool[Array, "time series"],
    fitted: bool = False,
) -> Problem:
    """The problem in the dtype of `y`. Invalid values turn its start into NaN."""
    model, intercepts = jax.tree.map(
        lambda x: jnp.asarray(x, y.dtype), (resolved.model, resolved.intercepts)
    )
    size, sparsity = model.transition.shape[-1], resolved.sparsity
    mask, rest = split(model.initial, size)
    # Two matrices go in as they were built, for only then can their zeros be seen.
    built = {name: getattr(resolved.model, name) for name in ("transition", "selection")}
    mean, cov = initial_moments(as_built := dataclasses.replace(model, **built))
    state_cov, observation_cov = as_cov(model.state_cov), as_cov(model.observation_cov)
    observation = model.observation
    absent: Array | bool = False
    if observation.ndim == 3:
        blank = jnp.isnan(observation)
        observation, absent = jnp.where(blank, 0, observation), (blank.any(2) & observed).any()
    spans = [slice(part.noises.start, part.noises.stop) for part in resolved.parts]
    blocks = [state_cov[..., span, span] for span in spans] or [state_cov]
    is_invalid = (lambda _: False) if fitted else is_no_covariance
    of_model = first_fault({
        Status.NOT_STATIONARY: isinstance(rest, Stationary) and jnp.isnan(cov).any(),
        Status.INVALID_INITIAL_COV: isinstance(rest, Known) and is_invalid(cov),
        Status.INVALID_OBSERVATION_COV: is_invalid(observation_cov),
        Status.INVALID_STATE_COV: functools.reduce(operator.or_, map(is_invalid, blocks)),
        Status.MISSING_REGRESSOR: absent,
    })  # fmt: skip
    of_model, infinite = once(of_model), (observed & ~jnp.isfinite(y)).any()
    status = jnp.maximum(of_model, first_fault({Status.INFINITE_DATA: infinite}))
    if (intercept := model.observation_intercept) is not None:
        y = y - jnp.atleast_2d(intercept)
        absent = intercept.ndim == 2 and (jnp.isnan(intercept) & observed).any()
        status = jnp.maximum(status, first_fault({Status.MISSING_REGRESSOR: absent}))
    system = System(
        y=jnp.where(observed, y, 0),
        observed=observed,
        transition=model.transition,
        selection=jnp.eye(size, dtype=y.dtype) if model.selection is None else model.selection,
        state_cov=symmetric(state_cov),
        disturbance_cov=disturbance_cov(as_built),
        intercept=model.state_intercept,
        observation=observation,
        observation_cov=symmetric(observation_cov),
        mean=mean * nan_if_invalid(status, y),
        # The data stay out of the covariance, so that a batch of series can share it.
        cov=symmetric(cov) * nan_if_invalid(of_model, y),
        diffuse=jnp.asarray(np.eye(size)[:, mask], y.dtype),
        structure=sparsity.transition,
        observation_structure=sparsity.observation,
        disturbed=sparsity.disturbed,
        stationary=tuple(np.flatnonzero(~mask).tolist()) if isinstance(rest, Stationary) else (),
        **given_roots(model),
    )
    diffuse_states = tuple(np.flatnonzero(mask).tolist())
    return Problem(
        system, model.observation, intercept, intercepts, status, resolved.parts, diffuse_states
    )
