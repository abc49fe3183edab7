"""Trailing gaps up to a round length, so that series of near lengths share a compiled fit."""

import dataclasses
import functools
from collections.abc import Hashable

import jax
import numpy as np

from kfjax._components.holiday import Holiday
from kfjax._components.interventions import Intervention
from kfjax._components.regression import Regression
from kfjax._components.trading_day import TradingDay
from kfjax._core.arrays import concrete
from kfjax._core.component import Component, Sum
from kfjax._core.model import Model, length
from kfjax._core.problem import as_columns, resolve
from kfjax._estimation.coordinates import Coordinates, is_leaf, slots
from kfjax._estimation.result import Fit
from kfjax._runtime.calls import Frame, take_apart

_ROOM = 16  # observations that can follow a compilation without another
_VARYING = (Regression, Intervention, TradingDay, Holiday)

_in_use: set[int] = set()  # the hashes of what `with_room` has padded


def padded(model: Model, ys: np.ndarray) -> np.ndarray:
    """A batch of series, at a round length if the model is the same at all times."""
    if not ys.size:
        return ys
    longer = _with_gaps(ys, _round(ys.shape[1]), axis=1)
    return longer if _times_covered(*_signature(model, longer[0])) is None else ys


def with_room(model: Model, y: np.ndarray, options: Hashable) -> tuple[Model, np.ndarray]:
    """The model and the series at a round length, or as they are if the model cannot be continued.

    That length is the nearest if it has been compiled for, and otherwise leaves room to grow.
    """
    if not y.size:
        return model, y
    steps = _round(len(y))
    longer, signature = _lengthened(model, y, steps)
    if hash((signature, options)) not in _in_use:
        last = np.flatnonzero(~np.isnan(y).reshape(len(y), -1).all(axis=1)).max(initial=0)
        if last + _ROOM >= steps:
            steps = _round(int(last) + 1 + _ROOM)
            longer, signature = _lengthened(model, y, steps)
    covered = _times_covered(*signature)
    continued = longer[0] is not model and covered == steps
    if covered is None or (continued and _times_covered(*_signature(model, y)) == len(y)):
        _in_use.add(hash((signature, options)))
        return longer
    return model, y


def without_room(result: Fit, model: Model, longer: Model, rows: int) -> Fit:
    """The fit of what `with_room` gave, in shapes that do not depend on what came before it."""
    optimum = result._optimum
    if longer is model and len(optimum.y) <= _round(rows):
        return result
    template = _with_values(model, optimum.coordinates.template)
    coordinates = dataclasses.replace(optimum.coordinates, template=template)
    y = optimum.y[: _round(rows) if longer is model else rows]
    optimum = dataclasses.replace(optimum, coordinates=coordinates, y=y)
    return dataclasses.replace(result, model=_with_values(model, result.model), _optimum=optimum)


def _with_values(model: Model, source: Model) -> Model:
    """The model, with the parameters of a version of it that was continued."""
    (leaves, tree), values = jax.tree.flatten(model, is_leaf), jax.tree.leaves(source, is_leaf)
    for slot in slots(model):
        leaves[slot.leaf] = values[slot.leaf]
    return jax.tree.unflatten(tree, leaves)


def _round(steps: int) -> int:
    grain = min(max(1 << (steps - 1).bit_length(), 64), 4096)
    return steps + -steps % grain


def _with_gaps(y: np.ndarray, steps: int, axis: int = 0) -> np.ndarray:
    longer = np.full((*y.shape[:axis], steps, *y.shape[axis + 1 :]), np.nan, y.dtype)
    longer[(slice(None),) * axis + (slice(y.shape[axis]),)] = y
    return longer


def _lengthened(model: Model, y: np.ndarray, steps: int) -> tuple[tuple, tuple[Frame, tuple]]:
    """Both at this length, and their signature. More rows could change a user's own component."""
    parts = model.parts if type(model) is Sum else (model,)
    ours = all(type(part).__module__.startswith("kfjax.") for part in parts)
    if ours and any(isinstance(part, _VARYING) for part in parts):
        longer = tuple(_continued(part, len(y), steps) for part in parts)  # type: ignore[arg-type]
        model = Sum(longer) if type(model) is Sum else longer[0]
    both = model, _with_gaps(y, steps)
    return both, _signature(*both)


def _continued(part: Component, rows: int, steps: int) -> Component:
    if isinstance(part, Regression) and len(part.x) == rows and (x := concrete(part.x)) is not None:
        return part._with_x(_with_gaps(x, steps))
    try:
        return part.for_length(steps)
    except ValueError:  # A calendar may end before that.
        return part


def _signature(model: Model, y: np.ndarray) -> tuple[Frame, tuple]:
    frame, arrays = take_apart((model, y))
    return frame, tuple([((), float) if type(x) is float else (x.shape, x.dtype) for x in arrays])


@functools.lru_cache(maxsize=256)
def _times_covered(frame: Frame, shapes: tuple) -> int | None:
    """`None` for a model that is the same at all times, and 0 for one whose lengths clash."""
    found: list[int | None] = []

    def look(arrays: list) -> None:
        model, y = frame.filled(arrays)
        template = Coordinates.around(model, as_columns(y)).template
        found.append(length(resolve(template, len(y)).model))

    try:
        jax.eval_shape(look, [np.empty(shape, dtype) for shape, dtype in shapes])
    except ValueError:  # If the user's own lengths are at fault, the fit will say so in those.
        return 0
    return found[0]
