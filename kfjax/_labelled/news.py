"""Estimates of missing values, and how a release of data moves one of them."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from kfjax._core.collapse import Collapsed, Collapsible, collapsed_problem, for_any_gaps
from kfjax._core.filled import fill_in
from kfjax._core.problem import as_columns, make_problem
from kfjax._core.views import Estimate
from kfjax._kernels.algebra import safe_sqrt
from kfjax._kernels.smoothing import Moments
from kfjax._labelled.fitted import Fitted
from kfjax._labelled.passes import Task
from kfjax._labelled.setup import in_float64
from kfjax._runtime.calls import compiled
from kfjax._runtime.products import diagonal, matmul


def _for_any_gaps(task: Task) -> Task:
    return task._replace(method=for_any_gaps(task.method, task.model, task.y.shape))


def _states(task: Task) -> tuple[Moments, Array]:
    if isinstance(task.method, Collapsed) and isinstance(task.model, Collapsible):
        problem, sums = collapsed_problem(task.model, task.y, None, task.method)
    else:
        problem, sums = make_problem(task.model, task.y), jnp.zeros(3)
    moments, terms = task.method.smooth(problem.system)
    return moments, terms.plus(sums).log_likelihood


def _filled(task: Task) -> tuple[Estimate, Array, Estimate | None]:
    y = as_columns(task.y)
    if not isinstance(task.model, Collapsible):
        result, outcome = fill_in(make_problem(task.model, task.y), y, task.method)
        return Estimate(result.mean, result.sd), outcome.log_likelihood, None
    # The noises are independent, so nothing of the size of series × series is needed.
    (mean, cov), log_likelihood = _states(task)
    space, gaps = task.model.state_space(), jnp.isnan(y)
    Z, noise = (jnp.asarray(x, y.dtype) for x in (space.observation, space.observation_cov))
    variance = (jnp.matmul(cov, Z.T[None]) * Z.T[None]).sum(axis=1) + diagonal(noise)[None]
    values = Estimate(
        jnp.where(gaps, matmul(mean, Z.T), y), safe_sqrt(jnp.where(gaps, variance, 0))
    )
    return values, log_likelihood, Estimate(mean, safe_sqrt(diagonal(cov)))


_filled_compiled = compiled(_filled)


def filled(task: Task) -> tuple[Estimate, Float[Array, ""], Estimate | None]:
    """Each observation given all the data; the log-likelihood; and a factor model's states."""
    return _filled_compiled(_for_any_gaps(task))


@compiled
def _weights(task: Task, row: Array, column: Array) -> tuple[Array, Array]:
    """The filled data, and the slope of one of them by each observation, in which it is linear."""

    def target(y: Array) -> tuple[Array, Array]:
        mean = _filled(task._replace(y=y))[0].mean
        return mean[row, column], mean

    weights, mean = jax.grad(target, has_aux=True)(task.y)
    return mean, as_columns(weights)


@in_float64
def news(
    fitted: Fitted, earlier: Float[np.ndarray, "time series"], row: int, column: int
) -> pd.DataFrame:
    """A row for each value that differs from the `earlier` ones, with its effect on one estimate.

    Values are first withdrawn, then revised, and then added (Bańbura and Modugno, 2014). Each of
    those steps moves the estimate by the weights of its values times their surprises.
    """
    task, sample, scale = _for_any_gaps(fitted.task), fitted.sample, fitted.sample.scale
    longer = lambda x: np.pad(x, ((0, len(task.y) - len(x)), (0, 0)), constant_values=np.nan)
    old, new = longer(earlier), longer(sample.values)
    gone, added = np.isnan(new) & ~np.isnan(old), np.isnan(old) & ~np.isnan(new)
    spread = np.broadcast_to(scale.spread, new.shape[1:])

    def given(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y = scale.forward(values).reshape(task.y.shape)
        mean, weights = _weights(task._replace(y=y), np.asarray(row), np.asarray(column))
        return scale.back(np.asarray(mean)), np.asarray(weights) * spread[column] / spread

    expected, weight = given(np.where(added, np.nan, new))
    expected, weight = np.where(added, expected, old), np.where(added, given(new)[1], weight)
    surprise = new - expected
    if gone.any():
        weight = np.where(gone, given(old)[1], weight)
        surprise = np.where(gone, given(np.where(gone, np.nan, old))[0] - old, surprise)
    at = np.nonzero(gone | added | (np.abs(new - old) > 0))
    return pd.DataFrame({
        "time": sample.axis.resized(len(new)).index[at[0]],
        "series": sample.columns.to_flat_index()[at[1]],
        "expected": expected[at],
        "actual": new[at],
        "weight": weight[at],
        "impact": (weight * surprise)[at],
    })  # fmt: skip
