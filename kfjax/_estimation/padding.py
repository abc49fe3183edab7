"""Trailing gaps up to a round length, so that series of near lengths share a compiled fit."""

import functools
import operator
from collections.abc import Hashable

import jax
import numpy as np

from kfjax._core.calls import Frame, take_apart
from kfjax._core.component import Component, Sum
from kfjax._core.model import Model, length
from kfjax._core.problem import as_columns, resolve
from kfjax._estimation.coordinates import Coordinates, is_leaf, slots

_ROOM = 16  # observations that can follow a compilation without another
_AS_IT_IS = Component._padded, Component.for_length

_in_use: dict[int, str] = {}  # by the hash of what `with_room` has handed out, the kind of model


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
    longer = _continued(model, len(y), steps), _with_gaps(y, steps)
    known = _in_use.get(hash((signature := _signature(*longer), options)))
    if known == "constant":
        return longer
    last = np.flatnonzero(~np.isnan(y).reshape(len(y), -1).all(axis=1)).max(initial=0)
    if not known and last + _ROOM >= steps:
        steps = _round(int(last) + 1 + _ROOM)
        longer = _continued(model, len(y), steps), _with_gaps(y, steps)
        signature = _signature(*longer)
    covered = _times_covered(*signature)
    if covered is None or (covered == steps and _times_covered(*_signature(model, y)) == len(y)):
        _in_use[hash((signature, options))] = "constant" if covered is None else "varying"
        return longer
    return model, y


def with_estimates(model: Model, fitted: Model) -> Model:
    """The model, with the parameters of a version of it that was continued."""
    (leaves, tree), estimates = jax.tree.flatten(model, is_leaf), jax.tree.leaves(fitted, is_leaf)
    for slot in slots(model):
        leaves[slot.leaf] = estimates[slot.leaf]
    return jax.tree.unflatten(tree, leaves)


def _round(steps: int) -> int:
    grain = min(max(1 << (steps - 1).bit_length(), 64), 4096)
    return steps + -steps % grain


def _with_gaps(y: np.ndarray, steps: int, axis: int = 0) -> np.ndarray:
    longer = np.full((*y.shape[:axis], steps, *y.shape[axis + 1 :]), np.nan, y.dtype)
    longer[(slice(None),) * axis + (slice(y.shape[axis]),)] = y
    return longer


def _continued(model: Model, rows: int, steps: int) -> Model:
    if isinstance(model, Sum):
        parts: tuple = tuple(_continued(part, rows, steps) for part in model.parts)
        return model if all(map(operator.is_, parts, model.parts)) else Sum(parts)
    # Binding a method of an Equinox module takes longer than all the rest of this.
    kind = type(model)
    own = issubclass(kind, Component) and (kind._padded, kind.for_length) != _AS_IT_IS
    return model._padded(rows, steps) if own else model  # type: ignore[attr-defined]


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
