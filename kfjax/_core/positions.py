"""Arrays go by position. Where labels show that this pairs the wrong rows, say so."""

import zlib
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from kfjax._core.arrays import as_data, concrete, is_traced, warn
from kfjax._core.component import Component, Sum, parts_in
from kfjax._core.spacing import find_spacing
from kfjax._core.times import label, read_times


class RowLabels:
    """The labels that came with some values, for a static field of a component.

    JAX compiles anew, and refuses to stack two models, if their static fields differ. Dates should
    cause neither, so all instances are equal. As JAX may then put one in the place of another, each
    holds a checksum, and gives its labels only for the values that it came with.
    """

    def __init__(self, index: Any = None, values: Any = None) -> None:
        self.index, self.checksum = index, None if index is None else _checksum(values)

    def of(self, values: Any) -> Any:
        """The labels, if they belong to these values."""
        belong = self.checksum is not None and self.checksum == _checksum(values)
        return self.index if belong else None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RowLabels)

    def __hash__(self) -> int:
        return 0


def _checksum(values: Any) -> int | None:
    if (values := concrete(values)) is None:
        return None
    with np.errstate(over="ignore"):  # It has to survive a change of JAX's precision.
        return zlib.crc32(np.nan_to_num(values.astype(np.float32)).tobytes())


def index_of(data: Any) -> Any:
    """The index of a Series or a DataFrame, and `None` for anything else."""
    return data.index if hasattr(data, "iloc") else None


def is_row_numbers(index: Any) -> bool:
    """Whether these are the labels 0, 1, 2, ... that pandas gives when it is given none."""
    values = np.asarray(index)
    return values.dtype.kind in "iu" and np.array_equal(values, np.arange(len(values)))


def time_in_words(row: int, index: Any) -> str:
    """The label of a row, or else its number."""
    return f"time {row}" if index is None else label(index[row])


def check_observations(family: Any, y: np.ndarray, index: Any) -> None:
    """Raise, with the time, if a `Family` cannot have given one of these values."""
    own = family.explanatory_series()
    if y.size != len(y) or (own is not None and len(own[1]) < len(y)):
        return  # The shapes have their own errors.
    y = np.pad(y.ravel(), (0, len(own[1]) - len(y) if own else 0), constant_values=np.nan)
    with np.errstate(invalid="ignore"):
        faults = jax.device_get(family).faults(y)
    for fault, wrong in faults.items():
        if np.any(wrong):
            row = int(np.argmax(wrong))
            raise ValueError(
                f"The series is {y[row]:g} at {time_in_words(row, index)}, but {fault}. Correct "
                "it, mark it as a gap with NaN, or choose another family."
            )


def _row_times(part: Component) -> Any:
    return type(part).row_times(part)  # Equinox takes tens of microseconds to bind a method.


def has_labels(model: Any) -> bool:
    """Whether any component in the model knows the times of its rows."""
    return any(_row_times(part) is not None for part in parts_in(model))


def by_position(y: Any, model: Any = None) -> Array | np.ndarray:
    """`as_data`, with a warning if the labels of `y` or of a component call for another order."""
    index = index_of(y)
    fault = None if index is None else _irregularity(index, "y")
    if index is not None:
        parts: Any = parts_in(model)
    else:  # This is the path of every quick call.
        parts = model.parts if isinstance(model, Sum) else [model] * isinstance(model, Component)
    for part in parts:
        if not fault and (own := _row_times(part)) is not None:
            fault = _disagreement(index, own, part.name)
    if fault:
        warn(
            f"{fault}, but this function takes rows by position. Use kf.analyze, which goes by "
            "time, or pass .to_numpy() if the positions are right."
        )
    y = as_data(y)
    for part in parts:
        if not type(part).is_gaussian and y.ndim and not is_traced((part, y)):
            check_observations(part, np.asarray(y), index)
    return y


def check_same_times(y: Any, x: Any) -> None:
    """Warn if the labels of regressors that come apart from a model are not those of `y`."""
    if (own := index_of(x)) is not None and (fault := _disagreement(index_of(y), own, "x")):
        warn(
            f"{fault}, but this function takes rows by position. Align the two first, or pass "
            ".to_numpy() if the positions are right."
        )


def _irregularity(index: Any, name: str) -> str | None:
    steps = getattr(index, "step", None) or getattr(getattr(index, "freq", None), "n", 0)
    if not len(index) or (steps > 0 and not hasattr(index, "asfreq")):
        return None  # pandas vouches for a range, and for dates with a frequency.
    try:
        times = read_times(index)
    except ValueError:
        return None
    values = times.moments
    if (wrong := np.flatnonzero(values[1:] <= values[:-1])).size:
        later, earlier = label(index[wrong[0] + 1]), label(index[wrong[0]])
        return f"The index of {name} is out of order: {later} follows {earlier}"
    rows, on = find_spacing(times).place(times)
    if (wrong := np.flatnonzero((np.diff(rows) != 1) | ~on[1:])).size:
        later, earlier = label(index[wrong[0] + 1]), label(index[wrong[0]])
        return f"The index of {name} has a hole or an uneven step, from {earlier} to {later}"
    return None


def _disagreement(index: Any, own: Any, name: str) -> str | None:
    if index is None:
        rising = getattr(own, "is_monotonic_increasing", True)
        return None if rising else _irregularity(own, name)
    if (hasattr(own, "equals") and own[: len(index)].equals(index)) or is_row_numbers(own):
        return None
    try:
        times, others = read_times(index), read_times(own[: len(index)])
    except ValueError:
        return None
    if is_row_numbers(index) and not others.are_numbers:
        return _irregularity(own, name)
    rows, on = find_spacing(times).place(others)
    if not (wrong := np.flatnonzero(~on | (rows != np.arange(len(rows))))).size:
        return None
    row = int(wrong[0])
    return f"Row {row} is {label(index[row])} in y and {label(own[row])} in {name}"
