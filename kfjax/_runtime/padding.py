"""Trailing gaps up to a round length, so that series of near lengths share a compiled program."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from kfjax._runtime.frames import signature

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


def last_observed(y: np.ndarray) -> int:
    """The last row that is not all NaN, or 0."""
    return int(np.flatnonzero(~np.isnan(y).reshape(len(y), -1).all(axis=1)).max(initial=0))


def with_room(
    continued: Callable[[int], Any], y: np.ndarray, program: Hashable | None
) -> tuple[Any, np.ndarray]:
    """`continued(steps)` and the series at a round length.

    That length is the nearest if no `program` is named or it has been compiled for that length.
    Otherwise it leaves the series room to grow.
    """
    steps = round_length(len(y))
    padded = continued(steps), with_gaps(y, steps)
    if program is not None and hash((signature(*padded), program)) not in _in_use:
        if (last := last_observed(y)) + _ROOM >= steps:
            steps = round_length(last + 1 + _ROOM)
            padded = continued(steps), with_gaps(y, steps)
        _in_use.add(hash((signature(*padded), program)))
    return padded
