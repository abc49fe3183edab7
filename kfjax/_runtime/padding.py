"""Trailing gaps up to a round length, so that series of near lengths share a compiled program."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from kfjax._runtime.calls import Frame, take_apart

Signature = tuple[Frame, tuple]  # all that decides whether a program has been compiled

_ROOM = 16  # observations that can follow a compilation without another
_in_use: set[int] = set()


def round_length(steps: int) -> int:
    """The next power of two, or for long series the next multiple of 4,096."""
    grain = min(max(1 << (steps - 1).bit_length(), 64), 4096)
    return steps + -steps % grain


def with_gaps(y: np.ndarray, steps: int, axis: int = 0) -> np.ndarray:
    """The array with NaN after its end, up to this length."""
    longer = np.full((*y.shape[:axis], steps, *y.shape[axis + 1 :]), np.nan, y.dtype)
    longer[(slice(None),) * axis + (slice(y.shape[axis]),)] = y
    return longer


def signature(*arguments: Any) -> Signature:
    """The structure of these arguments, and the shape and dtype of each array in them."""
    frame, arrays = take_apart(arguments)
    return frame, tuple([((), float) if type(x) is float else (x.shape, x.dtype) for x in arrays])


def with_room(
    continued: Callable[[int], Any], y: np.ndarray, program: Hashable | None
) -> tuple[Any, np.ndarray, Signature]:
    """`continued(steps)` and the series at a round length, and their signature.

    That length is the nearest if no `program` is named or it has been compiled for that length.
    Otherwise it leaves the series room to grow.
    """

    def at(steps: int) -> tuple[Any, np.ndarray, Signature]:
        both = continued(steps), with_gaps(y, steps)
        return *both, signature(*both)

    padded = at(round_length(len(y)))
    if program is not None and hash((padded[2], program)) not in _in_use:
        last = np.flatnonzero(~np.isnan(y).reshape(len(y), -1).all(axis=1)).max(initial=0)
        if last + _ROOM >= len(padded[1]):
            padded = at(round_length(int(last) + 1 + _ROOM))
        _in_use.add(hash((padded[2], program)))
    return padded
