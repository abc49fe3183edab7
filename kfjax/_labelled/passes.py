"""The few compiled passes that estimate what an analysis reports on.

All quantities are rows of one `View`. A pass that concerns one of them takes its row as a traced
number, so asking about another, or about another time, compiles nothing.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from kfjax._core import views
from kfjax._core.filled import fill_in
from kfjax._core.filtered import in_user_terms
from kfjax._core.model import Model
from kfjax._core.problem import Problem, as_columns, pose
from kfjax._core.views import Estimate, View
from kfjax._kernels import derived
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.filtering import rolling_forecasts
from kfjax._kernels.method import Method
from kfjax._labelled.outline import Quantity
from kfjax._runtime.calls import compiled
from kfjax._runtime.products import diagonal

Quantities = tuple[Quantity, ...]

DRAWS = 1000
_NUMBERS_AT_ONCE = 5_000_000


def _stacked(problem: Problem, quantities: Quantities) -> View:
    def single(quantity: Quantity) -> View:
        if quantity.factors is None:
            return views.contribution(problem, quantity.components)
        factors = jnp.asarray([quantity.factors], problem.system.y.dtype)
        return views.combination(problem, next(iter(quantity.components), None), factors)

    rows, offsets = zip(*map(single, quantities), strict=True)
    return View(derived.join(list(rows), axis=-2), derived.join(list(offsets), axis=-1, rank=1))


def _one(problem: Problem, quantities: Quantities, row: Array) -> View:
    rows, offset = _stacked(problem, quantities)
    return View(rows[..., row, None, :], offset[..., row, None])


@compiled
def forward(
    model: Model, y: Array, quantities: Quantities, method: Method
) -> tuple[Estimate, Estimate, Estimate, Float[Array, "time series"]]:
    """Each quantity before and after each time; each observation before; standardised errors."""
    problem = pose(model, y)
    view = _stacked(problem, quantities)
    row = method.filter(view.of(problem))[0]
    fields = in_user_terms(problem, row)
    sd = jnp.sqrt(diagonal(fields["innovation_cov"]))
    # The filter standardises each series given those before it, which depends on their order.
    own = fields["innovation"] / sd if sd.shape[1] > 1 else fields["standardized_innovation"]
    return (
        view.estimate(row.predicted_mean, row.predicted_cov),
        view.estimate(row.mean, row.cov),
        Estimate(fields["predicted_observation"], sd),
        own,
    )


@compiled
def smoothed(model: Model, y: Array, quantities: Quantities, method: Method) -> Estimate:
    """Each quantity given all the data."""
    problem = pose(model, y)
    return views.smoothed(problem, _stacked(problem, quantities), method)


@compiled
def filled(
    model: Model, y: Array, quantities: Quantities, method: Method
) -> tuple[Estimate, Float[Array, "time series series"], Float[Array, ""]]:
    """Each observation given all the data; the covariances of those; and the log-likelihood."""
    result, outcome = fill_in(pose(model, y), as_columns(y), method)
    return Estimate(result.mean, result.sd), result.cov, outcome.log_likelihood


@compiled
def rolling(
    model: Model, y: Array, _: Quantities, method: Method, known: int, origins: int, steps: int
) -> Estimate:
    """Forecasts of shape `(origins, steps, series)`, the first from the first `known` times."""
    problem = pose(model, y)
    mean, cov = rolling_forecasts(CovarianceRecursion(), problem.system, known, origins, steps)
    rows, whole = (
        known + np.add.outer(np.arange(origins), np.arange(steps)),
        views.contribution(problem, ()),
    )
    unknown = whole.unknown(len(y))[rows]
    mean, sd = mean + whole.offsets(len(y))[rows], jnp.sqrt(diagonal(cov))
    return Estimate(jnp.where(unknown, jnp.nan, mean), jnp.where(unknown, jnp.inf, sd))


@compiled
def change(
    model: Model, y: Array, quantities: Quantities, method: Method, row: Array, time: Array
) -> Estimate:
    """One quantity at `time`, less the same at each time."""
    problem = pose(model, y)
    return views.squeezed(views.change_to(problem, _one(problem, quantities, row), method, time))


@compiled
def increment(
    model: Model, y: Array, quantities: Quantities, method: Method, row: Array
) -> Estimate:
    """One quantity at each time, less the same one step before."""
    problem = pose(model, y)
    return views.squeezed(views.increment(problem, _one(problem, quantities, row), method))


@compiled
def largest_errors(
    model: Model,
    y: Array,
    quantities: Quantities,
    method: Method,
    row: Array,
    mean: Float[Array, "3 time"],
    sd: Float[Array, "3 time"],
    seed: Array,
) -> Float[Array, "draws 3"]:
    """For posterior draws of one quantity, the largest error over time in standard deviations.

    `mean` and `sd` have three rows: the quantity, its change up to the end and its increment.
    They are NaN after that end, and wherever else the errors should not count.
    """
    problem = pose(model, y)
    view = _one(problem, quantities, row)
    system, offsets = view.of(problem), view.offsets(len(y))[:, 0]
    end = jnp.where(jnp.isfinite(mean[0]), jnp.arange(len(y)), 0).max()

    def draw(key: PRNGKeyArray) -> Array:
        path = derived.sample(method, system, key)[0][:, 0] + offsets
        errors = jnp.stack([path, path[end] - path, path - jnp.roll(path, 1)]) - mean
        counted = jnp.isfinite(errors) & (sd > 0)
        return jnp.where(counted, jnp.abs(errors) / sd, 0).max(axis=1)

    # The draws in a batch share the gains. A size that divides DRAWS is compiled only once.
    room = _NUMBERS_AT_ONCE // (len(y) * len(system.mean))
    size = max(size for size in (1, 10, 100) if size <= max(room, 1))
    return lax.map(draw, jax.random.split(jax.random.key(seed), DRAWS), batch_size=size)
