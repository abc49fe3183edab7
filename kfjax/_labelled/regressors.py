"""Matching other series to the times of the data: by time if they have times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kfjax._components.regression import in_column_order
from kfjax._core.arrays import as_floats, warn
from kfjax._core.positions import is_row_numbers
from kfjax._core.times import label
from kfjax._labelled.axis import Rows, TimeAxis, rows_among


def floats_of(column: pd.Series, what: str) -> np.ndarray:
    """The values, with NaN for every kind of gap. pandas 2 refuses `na_value` for integers."""
    values = (
        column.astype(object).to_numpy(na_value=np.nan) if column.hasnans else column.to_numpy()
    )
    return np.asarray(
        as_floats(values.astype(float) if values.dtype.kind in "iub" else values, what), float
    )


def as_regressors(regressors: Any) -> pd.DataFrame:
    """A frame of floats. Columns without names become `x1`, `x2`, ..."""
    if not isinstance(regressors, pd.Series | pd.DataFrame | Mapping):
        values = as_floats(regressors, "The regressors")
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(f"The regressors have shape {values.shape}, not (time, column).")
        table = pd.DataFrame(np.asarray(values, float))
        return table.set_axis([f"x{i + 1}" for i in table.columns], axis=1)
    if isinstance(regressors, pd.Series) and regressors.name is None:
        regressors = regressors.rename("x1")
    table = pd.DataFrame(regressors).copy()
    for position, (name, column) in enumerate(table.items()):
        table.isetitem(position, floats_of(column, f"The regressor {str(name)!r}"))
    return table


def rows_for(times: Any, count: int, axis: TimeAxis, given: Rows, name: str) -> Rows:
    """Where the `count` rows of a component go. Those without times go with the data's rows."""
    if times is not None:
        index = axis.index
        numbered = index.dtype.kind == "i" and index[0] >= 0 and index[-1] < count
        if numbered and is_row_numbers(times):  # A longer step leaves some of them out.
            if index[0] == index.step == 1:
                warn(
                    f"The rows of {name} are numbered from 0 and the series from 1, so its first "
                    "row is left out. If the first rows belong together, pass .to_numpy()."
                )
            rows, between = np.divmod(np.arange(count) - index[0], index.step)
            # Those left out get distinct rows before the axis, where nothing reads them.
            return np.where(between == 0, rows, -count - np.arange(1, count + 1))
        if not is_row_numbers(times):
            rows = rows_among(axis, times, name)  # Rows that were added without times follow.
            return np.append(rows, rows.max() + 1 + np.arange(count - len(rows)))
    if count == len(given):
        return given
    if count == 1:
        raise ValueError(f"{name} has one row, but needs one for each time: shape (time, column).")
    if (np.diff(given) == 1).all():
        return np.arange(count)
    if (np.diff(given) > 0).all() and count >= len(axis):
        warn(
            f"{name} has {count} rows without times, and is taken to have one for each time that "
            "the data skip. If it has not, give it as a DataFrame with its own times."
        )
        return np.arange(count)
    raise ValueError(
        f"{name} has {count} rows without times, and the {len(given)} rows of the data are out of "
        "order or skip times, so they cannot be paired. Give it as a DataFrame with its own times."
    )


def check_calendar(times: Any, axis: TimeAxis, name: str) -> None:
    """Raise unless a component begins with the data, and so can follow them, or covers them."""
    first, last = label(axis.index[0]), label(axis.index[-1])
    message = (
        f"{name} is for {label(times[0])} to {label(times[-1])}, but the series runs from {first} "
        f"to {last}. Make it from the index of the series."
    )
    try:
        rows = axis.rows(times, name)
    except ValueError as error:
        raise ValueError(f"{message} {error}") from None
    if rows.min() > 0 or (rows.min() < 0 and rows.max() < len(axis) - 1):
        raise ValueError(message)


def continued(
    x: Mapping[str, pd.DataFrame], later: Any, axis: TimeAxis, steps: int | None
) -> dict[str, pd.DataFrame]:
    """Each table of regressors, with these values from the end of the axis on.

    Rows without times follow the end, unless they repeat the whole past first.
    """
    if not x:
        raise ValueError("The model has no regressors, so leave out the new ones.")
    new, end, found = as_regressors(later), len(axis), {}
    known = [column for table in x.values() for column in table]
    named = isinstance(later, pd.DataFrame | Mapping) or getattr(later, "name", None) is not None
    if isinstance(later, pd.Series) and named and len(known) == 1 and str(later.name) != known[0]:
        warn(f"The new regressor is named {later.name!r}, and is taken for {known[0]!r}.")
        named = False
    for name, table in x.items():
        values = in_column_order(new, tuple(table)) if named or len(x) > 1 else new
        if values.shape[1] != table.shape[1]:
            raise ValueError(f"The new regressors need the columns {known}.")
        values, past = values.set_axis(table.columns, axis=1), table.reindex(range(end))
        reaches = len(new) > end or (len(new) == end and steps not in (None, end))
        if _go_on_counting(new.index, axis):
            rows = end + np.arange(len(new))
        elif not is_row_numbers(new.index):
            rows = rows_among(axis, new.index, "the new regressors")
        elif len(new) - end == steps or (reaches and _first_change(past, values) is None):
            rows = np.arange(len(new))
        else:
            rows = end + np.arange(len(new))
        values = values.set_axis(rows)
        if (row := _first_change(past, values)) is not None:
            warn(
                f"The new regressors differ from the earlier ones at {label(axis.index[row])}. "
                f"Only those after {label(axis.index[-1])} are used."
            )
        if rows.max() < end:
            last = axis.index[-1] if is_row_numbers(new.index) else new.index[rows.argmax()]
            raise ValueError(
                f"The new regressors end at {label(last)}, and have no value "
                f"for {label(axis.resized(end + 1).index[-1])}. Give them the times that follow."
            )
        found[name] = pd.concat(
            [table.drop(rows[rows >= end], errors="ignore"), values[rows >= end]]
        )
    return found


def _go_on_counting(index: pd.Index, axis: TimeAxis) -> bool:
    """Whether these are the numbers of the rows after the end, and cannot be times."""
    if index.dtype.kind != "i" or not is_row_numbers(index - len(axis)):
        return False
    return axis.index.dtype.kind not in "if" or axis.index[0] > index[-1]


def _first_change(past: pd.DataFrame, new: pd.DataFrame) -> int | None:
    """The first row at which both have a value, and not the same one."""
    old, again = past.to_numpy(), new.reindex(past.index).to_numpy()
    differs = (~np.isclose(old, again, rtol=1e-6, atol=0) & ~np.isnan(old + again)).any(axis=1)
    return int(differs.argmax()) if differs.any() else None
