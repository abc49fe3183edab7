"""The few compiled passes that estimate what an analysis reports on.

All quantities are rows of one `View`. A pass that concerns one of them takes its row as a traced
number, so asking about another, or about another time, compiles nothing.
"""

import functools
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from kfjax._core import views
from kfjax._core.family import Family, predictive_moments
from kfjax._core.filled import fill_in
from kfjax._core.filtered import in_user_terms
from kfjax._core.model import Model
from kfjax._core.problem import Problem, as_columns, make_problem
from kfjax._core.views import Estimate, View
from kfjax._kernels import derived
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.filtering import rolling_forecasts
from kfjax._kernels.laplace import Laplace
from kfjax._kernels.method import Method
from kfjax._labelled.outline import Quantity
from kfjax._runtime.calls import Repeated, compiled
from kfjax._runtime.products import diagonal

DRAWS = 1000
_NUMBERS_AT_ONCE = 5_000_000
_SMALL = 2_000_000  # steps × states², below which compiling takes longer than running


class Task(NamedTuple):
    """What every pass takes."""

    model: Model
    y: Any  # NumPy's until it is traced
    quantities: tuple[Quantity, ...]
    method: Method
    states: int


def _stacked(problem: Problem, quantities: tuple[Quantity, ...]) -> View:
    def single(quantity: Quantity) -> View:
        if quantity.factors is None:
            return views.contribution(problem, quantity.components)
        factors = jnp.atleast_2d(jnp.asarray(quantity.factors, problem.system.y.dtype))
        return views.combination(problem, next(iter(quantity.components), None), factors)

    def joined(each: Iterable[View]) -> View:
        rows, offsets = map(list, zip(*each, strict=True))
        return View(derived.join(rows, axis=-2), derived.join(offsets, axis=-1, rank=1))

    # Rows that are the same at all times are joined first, and so get their time axis together.
    runs = itertools.groupby(map(single, quantities), lambda view: view.rows.ndim)
    return joined(joined(run) for _, run in runs)


def _one(view: View, row: Array) -> View:
    return View(view.rows[..., row, None, :], view.offset[..., row, None])


@compiled
def forward(task: Task) -> tuple[Estimate, Estimate, Estimate, Float[Array, "time series"]]:
    """Each quantity before and after each time; each observation before; standardised errors."""
    problem = make_problem(task.model, task.y)
    view = _stacked(problem, task.quantities)
    row = task.method.filter(view.of(problem))[0]
    fields = in_user_terms(problem, row)
    sd = jnp.sqrt(diagonal(fields["innovation_cov"]))
    # The filter standardises each series given those before it, which depends on their order.
    own = fields["innovation"] / sd if sd.shape[1] > 1 else fields["standardized_innovation"]
    predicted = view.estimate(row.predicted_mean, row.predicted_cov)
    prediction: Any = Estimate(fields["predicted_observation"], sd)
    if problem.approximation is not None:
        prediction = _of_family(problem.approximation.laplace, predicted)
    return predicted, view.estimate(row.mean, row.cov), prediction, own


def _of_family(laplace: Laplace, predicted: Estimate) -> tuple[Estimate, Estimate]:
    """Each observation and its signal, which is the first quantity with any `Noise`."""
    mean = predicted.mean[:, 0]
    variance = predicted.sd[:, 0] ** 2 + laplace.prior.observation_cov.ravel()
    moments = mean * jnp.nan, variance * jnp.nan
    if type(laplace.family).moments is not Family.moments:
        moments = predictive_moments(laplace.family, mean, variance)
    return tuple(Estimate(m[:, None], jnp.sqrt(v)[:, None]) for m, v in (moments, (mean, variance)))  # type: ignore[return-value]


@compiled
def filled(task: Task) -> tuple[Estimate, Float[Array, "time series series"], Float[Array, ""]]:
    """Each observation given all the data; the covariances of those; and the log-likelihood."""
    result, outcome = fill_in(make_problem(task.model, task.y), as_columns(task.y), task.method)
    return Estimate(result.mean, result.sd), result.cov, outcome.log_likelihood


@compiled
def rolling(task: Task, known: int, origins: int, steps: int) -> Estimate:
    """Forecasts of shape `(origins, steps, series)`, the first from the first `known` times."""
    problem = make_problem(task.model, task.y)
    mean, cov = rolling_forecasts(CovarianceRecursion(), problem.system, known, origins, steps)
    rows, whole = (
        known + np.add.outer(np.arange(origins), np.arange(steps)),
        views.contribution(problem, ()),
    )
    unknown = whole.unknown(len(task.y))[rows]
    mean, sd = mean + whole.offsets(len(task.y))[rows], jnp.sqrt(diagonal(cov))
    return Estimate(jnp.where(unknown, jnp.nan, mean), jnp.where(unknown, jnp.inf, sd))


class _Other(NamedTuple):
    """Data for the model without its means. See `derived.covariance_with` for the probe."""

    used: np.ndarray  # if not, the smoother runs on the real data
    y: Float[np.ndarray, "time series"]
    probe_time: np.ndarray  # -1 for none
    variance: np.ndarray  # about that of the quantity


def _smooth(
    task: Task, row: Array, lag: bool, other: _Other | None
) -> tuple[Estimate, Estimate | None, Array | None]:
    """Each quantity; with `lag`, the increments of the one in `row`; and the probe's noise."""
    problem = make_problem(task.model, task.y)
    view, noise = _stacked(problem, task.quantities), None
    system, count = view.of(problem), view.rows.shape[-2]
    one = _one(view, row).of(problem)
    if other is not None:
        means: Any = lambda x: x if x is None else jnp.where(other.used, 0, x)
        y = jnp.where(other.used, jnp.where(system.observed, other.y, 0), system.y)
        system = system.replace(y=y, mean=means(system.mean), intercept=means(system.intercept))
        now, view = one.at(jnp.asarray(other.probe_time)), view._replace(offset=means(view.offset))
        there = jnp.arange(system.steps, dtype=other.probe_time.dtype) == other.probe_time
        assert now.view is not None
        noise = derived.probe_noise(now, now.view[0], jnp.asarray(other.variance))
        system = derived.with_probe(system, now.view[0], there[:, None], noise)
    if lag:
        lagged = derived.with_increments(system.replace(view=one.view))
        wider = derived.join([system.view, np.zeros((count, 1))], axis=-1)  # type: ignore[list-item]
        system = lagged.replace(view=derived.join([wider, lagged.view], axis=-2))  # type: ignore[list-item]
    mean, cov = task.method.smooth(system)[0]
    steps = views.as_increments(_one(view, row), mean[:, -1:], cov[:, -1:, -1:]) if lag else None
    return view.estimate(mean[:, :count], cov[:, :count, :count]), steps, noise


# The bands run the second up to a thousand times.
_SMOOTHERS = compiled(_smooth), compiled(_smooth, weight=8)


def _smoother(task: Task, row: int = 0, lag: bool = False, **other: object) -> Repeated:
    """A call of `_smooth`. For a small task, all questions about changes share one program.

    With a trend, whose changes are nearly always asked for, that program gives the levels too.
    """
    changes = lag or bool(other) or any(x.name == "trend" for x in task.quantities)
    small = changes and len(task.y) * task.states**2 <= _SMALL
    data = np.zeros((len(task.y), task.y.size // len(task.y)))
    fields = {"used": bool(other), "y": data, "probe_time": np.int32(-1), "variance": 1.0} | other
    arrays = _Other(**{name: np.asarray(value) for name, value in fields.items()})
    arguments = task, np.asarray(row, np.int32), lag or small, arrays if other or small else None
    return _SMOOTHERS[bool(other) or small].repeated(*arguments)


def expect_smoother(task: Task) -> None:
    """Begin to compile for `smoothed`."""
    _smoother(task).expect()


def smoothed(task: Task) -> Estimate:
    """Each quantity given all the data."""
    return _smoother(task)()[0]


def increment(task: Task, row: int) -> Estimate:
    """One quantity at each time, less the same one step before."""
    return jax.tree.map(lambda x: np.asarray(x)[:, 0], _smoother(task, row, True)()[1])


def change(task: Task, row: int, time: int) -> Estimate:
    """One quantity at `time`, less the same at each time."""
    mean, sd = (np.asarray(x)[:, row] for x in jax.tree.leaves(smoothed(task)))
    known = np.isfinite(sd) & np.isfinite(sd[time])
    variance = np.where(known, sd, 0) ** 2
    probe = {"probe_time": np.int32(time), "variance": variance.max()}
    response, _, noise = _smoother(task, row, False, **probe)()
    shared = np.asarray(response.mean)[:, row] * (variance[time] + np.asarray(noise))
    spread = np.where(np.arange(len(sd)) == time, 0, variance + variance[time] - 2 * shared)
    sd = np.where(known, np.sqrt(spread.clip(min=0)), np.inf)
    return Estimate(np.where(known, mean[time] - mean, np.nan), sd)  # type: ignore[arg-type]


@functools.partial(compiled, weight=4)
def _simulate(task: Task, row: Array, seed: Array, first: Array) -> tuple[Array, Array]:
    """From the `first` draw on, paths of one quantity, and the data less those simulated."""
    problem = make_problem(task.model, task.y)
    view = _one(_stacked(problem, task.quantities), row)
    system, steps = view.of(problem), len(task.y)

    def draw(key: PRNGKeyArray) -> tuple[Array, Array]:
        states, observations = derived.simulate(system, key)
        assert system.view is not None
        path = (system.view.reshape(-1, task.states) * states).sum(axis=1)
        return path + view.offsets(steps)[:, 0], jnp.where(
            system.observed, system.y - observations, 0
        )

    count = max(n for n in (1, 5, 25) if n == 1 or n * steps * task.states <= _NUMBERS_AT_ONCE)
    keys = jax.random.split(jax.random.key(seed), DRAWS)
    return jax.vmap(draw)(lax.dynamic_slice_in_dim(keys, first, count))


def expect_draws(task: Task) -> None:
    """Begin to compile for `largest_errors`."""
    _simulate.expect(task, *(np.zeros((), kind) for kind in (np.int32, np.uint32, np.int32)))


def largest_errors(
    task: Task, row: int, estimates: list[tuple[np.ndarray, np.ndarray]], seed: int
) -> Float[np.ndarray, "draws 3"]:
    """For posterior draws of one quantity, the largest error over time in standard deviations.

    `estimates` has the mean and the sd of the quantity, its change up to the end and its increment.
    A draw is a simulated path plus the smoothed mean of the data less those simulated (Durbin and
    Koopman, 2002). That mean is linear in the data, so with few data it is found for each datum.
    """
    mean, sd = np.array(estimates).transpose(1, 0, 2)[:, :, None]
    smooth = lambda y: np.asarray(_smoother(task, row, y=y)()[0].mean)[:, row]
    seen = np.flatnonzero(~np.isnan(task.y))

    @functools.cache
    def responses() -> np.ndarray:
        units = ((np.arange(task.y.size) == i).reshape(len(task.y), -1) * 1.0 for i in seen)
        return np.array([smooth(unit) for unit in units])

    found: list[np.ndarray] = []
    while len(found) < DRAWS:
        at = np.int32(row), np.uint32(seed % 2**32), np.int32(len(found))
        paths, rests = map(np.asarray, _simulate(task, *map(np.asarray, at)))
        if len(seen) < min(DRAWS, _NUMBERS_AT_ONCE // len(task.y)):
            paths = paths + rests.reshape(len(rests), -1)[:, seen] @ responses()
        else:
            paths = paths + np.array([smooth(rest) for rest in rests])
        paths = paths[:, : mean.shape[-1]]
        errors = np.array([paths, paths[:, -1:] - paths, paths - np.roll(paths, 1, axis=1)]) - mean
        counted = np.isfinite(errors) & (sd > 0)
        found.extend(np.where(counted, np.abs(errors) / np.where(sd > 0, sd, 1), 0).max(axis=2).T)
    return np.array(found)
