"""How many times a model covers, and whether trailing gaps would leave it the same model."""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from kfjax._components.calendar_effect import CalendarEffect, undated
from kfjax._core.arrays import concrete
from kfjax._core.component import Component, Sum
from kfjax._core.model import Model, length
from kfjax._core.problem import as_columns, resolve_for
from kfjax._estimation.coordinates import completed
from kfjax._runtime.padding import last_observed, round_length, with_gaps, with_room
from kfjax._runtime.programs import inspected


def padded_batch(model: Model, ys: np.ndarray) -> np.ndarray:
    """A batch of series, at a round length if the model is the same at all times."""
    if not ys.size:
        return ys
    longer = with_gaps(ys, round_length(ys.shape[1]), axis=1)
    return longer if _extent(model, longer[0]).times is None else ys


def padded(
    model: Model, y: np.ndarray, program: Hashable | None = None
) -> tuple[Model, np.ndarray]:
    """Both at a round length, or as they are if the model cannot be continued. See `with_room`."""
    if not y.size:
        return model, y
    longer, series = with_room(functools.partial(_continued, model, len(y)), y, program)
    covered = _extent(longer, series).times
    continued = longer is not model and covered == len(series)
    if covered is None or (continued and _extent(model, y).times == len(y)):
        return longer, series
    return model, y


def work(model: Model, y: np.ndarray, gradient: bool = False) -> int:
    """The times up to the last observation, times the square of the states.

    A `gradient` counts seven times if it has to go back through the filter's every operation.
    """
    _, states, is_constant = _extent(model, y)
    return (last_observed(y) + 1) * states**2 * (7 if gradient and not is_constant else 1)


def _continued(model: Model, rows: int, steps: int) -> Model:
    """More rows could change what a user's own component means, so it is left alone."""
    parts = model.parts if type(model) is Sum else (model,)
    if not all(isinstance(x, Component) and type(x).__module__.startswith("kfjax.") for x in parts):
        return model
    longer = tuple(_continued_part(part, rows, steps) for part in parts)  # type: ignore[arg-type]
    if all(new is old for new, old in zip(longer, parts, strict=True)):
        return model
    return Sum(longer) if type(model) is Sum else longer[0]


def _continued_part(part: Component, rows: int, steps: int) -> Component:
    kind = type(part)  # Equinox takes tens of microseconds to bind a method.
    own = kind.explanatory_series(part)
    if own is not None and len(own[1]) == rows and (x := concrete(own[1])) is not None:
        return part.with_explanatory_series(with_gaps(x, steps))
    try:
        if isinstance(part, CalendarEffect):
            variance, structure = jax.tree.flatten(part)
            (x, step_cov, *_), plain = _undated(structure, steps)
            return plain.unflatten([x, step_cov, *variance])
        return kind.for_length(part, steps)
    except ValueError:  # A calendar may end before that.
        return part


@functools.lru_cache(maxsize=64)
def _undated(structure: Any, steps: int) -> tuple[list, Any]:
    """Flattened. A calendar's structure holds all of it but the variance."""
    effect = structure.unflatten([np.zeros(())] * structure.num_leaves)
    return jax.tree.flatten(undated(effect.for_length(steps)))


class _Extent(NamedTuple):
    times: int | None  # `None` if the model is the same at all times, and 0 if its lengths clash
    states: int
    is_constant: bool  # whether the transition is known to hold no parameter


@inspected
def _extent(model: Model, y: Array) -> _Extent:
    try:
        resolved = resolve_for(completed(model, as_columns(y)), y)
    except ValueError:  # If the user's own lengths are at fault, the fit will say so in those.
        return _Extent(0, 0, False)
    pattern = resolved.sparsity.transition.pattern
    is_constant = pattern is not None and not np.isnan(pattern).any()
    return _Extent(length(resolved.model), resolved.model.transition.shape[-1], is_constant)
