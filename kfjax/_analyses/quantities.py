"""The quantities that an analysis reports on, and the few compiled passes that estimate them.

All quantities are rows of one `View`. A pass that concerns one of them takes its row as a traced
number, so asking about another, or about another time, compiles nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from kfjax._components.interventions import Intervention
from kfjax._components.regression import Regression
from kfjax._core import views
from kfjax._core.component import Component, parts_of
from kfjax._core.filtered import in_user_terms
from kfjax._core.problem import Problem, pose
from kfjax._core.verbs import DEFAULT
from kfjax._core.views import Estimate, View
from kfjax._kernels import derived
from kfjax._runtime.calls import compiled

DRAWS = 1000
_NUMBERS_AT_ONCE = 5_000_000


class Quantity(NamedTuple):
    """What some components add to `y` (with none named, all of them), or one state of one."""

    name: str
    components: tuple[str, ...]
    state: int | None = None


def quantities_of(model: Component, states: dict[str, int]) -> tuple[Quantity, ...]:
    """The fit, each component that has states, and each weight."""
    parts = parts_of(model)
    found = [Quantity("fitted", ())] + [Quantity(name, (name,)) for name in parts if states[name]]
    events = {name: part for name, part in parts.items() if isinstance(part, Intervention)}
    lasting = [name for name, event in events.items() if event.kind != "pulse"]
    if lasting and states.get("trend"):
        found.append(Quantity("trend_with_shifts", ("trend", *lasting)))
    regressions = {name: part for name, part in parts.items() if isinstance(part, Regression)}
    columns = [column for part in regressions.values() for column in part.columns]
    for name, part in regressions.items():
        for state, column in enumerate(part.columns):
            label = column if columns.count(column) == 1 else f"{name}_{column}"
            found.append(Quantity(f"weight_{label}", (name,), state))
    return (*found, *(Quantity(f"weight_{name}", (name,), 0) for name in events))


def _stacked(problem: Problem, quantities: tuple[Quantity, ...]) -> View:
    def single(quantity: Quantity) -> View:
        if quantity.state is None:
            return views.contribution(problem, quantity.components)
        row = slice(quantity.state, quantity.state + 1)
        return View(*(x[row] for x in views.states(problem, *quantity.components)))

    rows, offsets = zip(*map(single, quantities), strict=True)
    return View(derived.join(list(rows), axis=-2), derived.join(list(offsets), axis=-1, rank=1))


def _one(problem: Problem, quantities: tuple[Quantity, ...], row: Array) -> View:
    rows, offset = _stacked(problem, quantities)
    return View(rows[..., row, None, :], offset[..., row, None])


class Forward(NamedTuple):
    """What the filter gives. The last three are about the observations."""

    predicted: Estimate
    filtered: Estimate
    prediction: Float[Array, " time"]
    variance: Float[Array, " time"]
    standardized: Float[Array, " time"]


@compiled
def forward(model: Component, y: Array, quantities: tuple[Quantity, ...]) -> Forward:
    """Each quantity given the data before each time, and up to it; and the innovations."""
    problem = pose(model, y)
    view = _stacked(problem, quantities)
    row = DEFAULT.filter(view.of(problem))[0]
    fields = in_user_terms(problem, row)
    return Forward(
        view.estimate(row.predicted_mean, row.predicted_cov),
        view.estimate(row.mean, row.cov),
        fields["predicted_observation"][:, 0],
        fields["innovation_cov"][:, 0, 0],
        fields["standardized_innovation"][:, 0],
    )


@compiled
def smoothed(model: Component, y: Array, quantities: tuple[Quantity, ...]) -> Estimate:
    """Each quantity given all the data."""
    problem = pose(model, y)
    return views.smoothed(problem, _stacked(problem, quantities), DEFAULT)


@compiled
def change(
    model: Component, y: Array, quantities: tuple[Quantity, ...], row: Array, time: Array
) -> Estimate:
    """One quantity at `time`, less the same at each time."""
    problem = pose(model, y)
    return views.squeezed(views.change_to(problem, _one(problem, quantities, row), DEFAULT, time))


@compiled
def increment(model: Component, y: Array, quantities: tuple[Quantity, ...], row: Array) -> Estimate:
    """One quantity at each time, less the same one step before."""
    problem = pose(model, y)
    return views.squeezed(views.increment(problem, _one(problem, quantities, row), DEFAULT))


@compiled
def largest_errors(
    model: Component,
    y: Array,
    quantities: tuple[Quantity, ...],
    row: Array,
    estimates: Estimate,
    seed: Array,
) -> Float[Array, "draws 3"]:
    """For posterior draws of one quantity, the largest error over time in standard deviations.

    `estimates` has three rows: the quantity, its change up to the end and its increment. They are
    NaN after that end, and wherever else the errors should not count.
    """
    problem = pose(model, y)
    view = _one(problem, quantities, row)
    system, offsets = view.of(problem), view.offsets(len(y))[:, 0]
    end = jnp.where(jnp.isfinite(estimates.mean[0]), jnp.arange(len(y)), 0).max()

    def draw(key: PRNGKeyArray) -> Array:
        path = derived.sample(DEFAULT, system, key)[0][:, 0] + offsets
        errors = jnp.stack([path, path[end] - path, path - jnp.roll(path, 1)]) - estimates.mean
        counted = jnp.isfinite(errors) & (estimates.sd > 0)
        return jnp.where(counted, jnp.abs(errors) / estimates.sd, 0).max(axis=1)

    # The draws in a batch share the gains. A size that divides DRAWS is compiled only once.
    room = _NUMBERS_AT_ONCE // (len(y) * len(system.mean))
    size = max(size for size in (1, 10, 100) if size <= max(room, 1))
    return lax.map(draw, jax.random.split(jax.random.key(seed), DRAWS), batch_size=size)
