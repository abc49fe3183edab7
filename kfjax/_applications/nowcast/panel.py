"""Monthly and quarterly series in one table, and whether a factor model can work with it."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from kfjax._components.factors import DynamicFactor
from kfjax._core.component import parts_in
from kfjax._core.model import Model
from kfjax._core.times import label
from kfjax._labelled.axis import Rows, as_index, find_axis
from kfjax._labelled.sample import Sample, as_table
from kfjax._labelled.text import counted, first_few

_SPARE = 4  # values of a series, beyond its loadings: for its mean, size, noise and persistence


def has_quarters(index: pd.Index) -> bool:
    """Whether the labels are quarters."""
    return isinstance(index, pd.PeriodIndex) and index.freqstr.startswith("Q")


def is_monthly(sample: Sample) -> bool:
    """Whether its times are the months of the calendar."""
    return sample.axis.unit == "month" and hasattr(sample.axis.index, "month")


def _months(index: Any) -> pd.PeriodIndex:
    """The month of each date, and the last month of each period."""
    if isinstance(index, pd.PeriodIndex):
        return index.asfreq("M", "end")
    return index.tz_localize(None).to_period("M")


def rows_of(sample: Sample, times: pd.Index, what: str) -> Rows:
    """The rows of these months, or of the last months of these quarters."""
    if not isinstance(times, pd.PeriodIndex | pd.DatetimeIndex):
        raise ValueError(f"The labels in {what} are numbers. Give dates, months or quarters.")
    return _months(times).asi8 - _months(sample.axis.index[:1]).asi8[0]


def quarter_ends(rows: Rows, last: int, sample: Sample, name: Any) -> Rows:
    """Each row moved to the end of its quarter, given that one quarter ends in the row `last`."""
    ends = pd.Index(rows + (last - rows) % 3)
    if ends.has_duplicates:
        row = int(ends[ends.duplicated()][0])
        time = _months(sample.axis.index[:1])[0] + row if is_monthly(sample) else f"row {row}"
        raise ValueError(
            f"The quarterly series {name!r} has several values in the quarter that ends in "
            f"{label(time)}. Give one for each quarter."
        )
    return ends.to_numpy()


def joined(sample: Sample, quarterly: Any) -> tuple[Sample, int]:
    """With the quarterly series as its last columns; and how many rows they have put before it."""
    if not is_monthly(sample):
        raise ValueError(
            "With quarterly=, the other data have to be monthly. Give them an index of months, as "
            "with data.to_period('M')."
        )
    if not hasattr(quarterly, "index") or isinstance(quarterly, list | tuple | str):
        raise ValueError("quarterly takes a Series or a DataFrame, on quarters or on months.")
    table = as_table(quarterly)
    names = ["quarterly" if name is None else name for name in table.columns]
    if both := [name for name in names if name in list(sample.columns)]:
        raise ValueError(f"The column {both[0]!r} is both monthly and quarterly. Drop one of them.")
    times = as_index(table.index, "quarterly")
    rows, first = rows_of(sample, times, "quarterly"), _months(sample.axis.index[:1])
    last = rows[0] if has_quarters(times) else -first.month[0]
    seen = table.notna().to_numpy()
    ends = [quarter_ends(rows[seen[:, j]], last, sample, name) for j, name in enumerate(names)]
    before, end = -np.concatenate(ends).min(initial=0), np.concatenate(ends).max(initial=0) + 1
    pads = (before, max(end - len(sample), 0)), (0, len(names))
    values, axis = np.pad(sample.values, pads, constant_values=np.nan), sample.axis
    for j, at in enumerate(ends):
        values[before + at, len(sample.columns) + j] = table.to_numpy()[seen[:, j], j]
    if before:
        index, step = axis.index, getattr(axis.index, "freq", None) or pd.DateOffset(months=1)
        earlier = pd.Index([index[0] - n * step for n in range(before, 0, -1)], name=index.name)
        axis = find_axis(earlier.append(index), lenient=True)[0]
    columns = pd.Index([*sample.columns, *names], name=sample.columns.name, tupleize_cols=False)
    return Sample(values, columns, axis.resized(len(values))), before


def placed(sample: Sample, release: pd.DataFrame, quarters: dict[int, int], ahead: int) -> tuple:
    """The rows, the columns and the values of a release that may skip `ahead` times."""
    columns = np.array([sample.column(name) for name in release.columns], int)
    times = as_index(release.index, "the release")
    on_quarters = is_monthly(sample) and has_quarters(times)
    if on_quarters or (is_monthly(sample) and set(columns) <= set(quarters)):
        rows = rows_of(sample, times, "the release")
    else:
        rows = sample.axis.rows(times, "the release")
    axis = sample.axis.resized(len(sample) + len(rows) + ahead)
    for time in release.index[(rows < 0) | (rows >= len(axis))]:
        axis.between(time)  # It raises the message that gives the range of times.
    i, j = np.nonzero(release.notna().to_numpy())
    rows, columns = rows[i], columns[j]
    for column in np.unique(columns):
        own, name = columns == column, sample.columns[column]
        if column in quarters:
            rows[own] = quarter_ends(rows[own], quarters[column], sample, name)
        elif on_quarters and quarters:
            raise ValueError(f"The release is on quarters, but {name!r} is monthly. Give months.")
    return rows, columns, release.to_numpy()[i, j]


def quarters_of(model: Model, sample: Sample) -> dict[int, int]:
    """For each column that the model takes as quarterly, a row in which a quarter ends."""
    columns = (x for part in parts_in(model) for x in getattr(part, "quarterly", ()))
    ends = sample.ends
    return {column: int(ends[column]) for column in columns if ends[column] >= 0}


def standardized(sample: Sample, model: DynamicFactor) -> Sample:
    """The sample on the scale of a factor model, if each column has something to tell it."""
    names, needed = list(sample.columns), model.factors + _SPARE
    for name, values in zip(names, sample.values.T, strict=True):
        if (count := len(values := values[~np.isnan(values)])) < needed:
            raise ValueError(
                f"The column {name!r} has {counted(count, 'value') if count else 'no values'}, "
                f"which is too few: it needs {needed}. Drop it, or add data."
            )
        if np.ptp(values) <= 1e-13 * np.abs(values).max():
            raise ValueError(f"The column {name!r} is constant, so it tells nothing. Drop it.")
    sample = dataclasses.replace(sample, scale=sample.scale.standardizing(sample.values))
    if pair := _identical_columns(sample.y):
        raise ValueError(
            f"The columns {names[pair[0]]!r} and {names[pair[1]]!r} are identical, apart from "
            "any units, so a factor would only copy them. Drop one."
        )
    return sample


def _identical_columns(y: np.ndarray) -> tuple[int, int] | None:
    """The first two columns with a correlation of ±1, over nearly all times of the shorter one."""
    seen, z = 1.0 * ~np.isnan(y), np.nan_to_num(y)
    for i in range(0, y.shape[1], 100):  # A few at a time keeps the memory linear.
        own, own_seen = z[:, i : i + 100].T, seen[:, i : i + 100].T
        # Each sum is over the times that a pair shares.
        shared, sum_a, sum_b = own_seen @ seen, own @ seen, own_seen @ z
        count = np.maximum(shared, 1)
        covariance = own @ z - sum_a * sum_b / count
        variances = (own**2 @ seen - sum_a**2 / count) * (own_seen @ z**2 - sum_b**2 / count)
        same = (covariance**2 > (1 - 1e-10) * variances) & (variances > 1e-6)
        same &= shared >= 0.9 * np.minimum(own_seen.sum(axis=1)[:, None], seen.sum(axis=0))
        if len(pairs := np.argwhere(np.triu(same, i + 1))):
            return i + int(pairs[0, 0]), int(pairs[0, 1])
    return None


def check_factors(factors: int, sample: Sample) -> None:
    """Raise if there are as many as series."""
    if factors >= (count := len(sample.columns)):
        names = first_few(map(repr, sample.columns), 12)
        raise ValueError(
            f"The {count} series ({names}) cannot carry {counted(factors, 'factor')}. Use fewer "
            "factors than series."
        )


def cautions(sample: Sample, model: DynamicFactor) -> Iterator[str]:
    """What speaks against this factor model before it is fitted."""
    series, factors = model.series, model.factors
    # Ledermann's bound: beyond it there are more parameters than covariances.
    if factors > 1 and len(set(model.blocks)) == 1 and (series - factors) ** 2 < series + factors:
        yield (
            f"{factors} factors are more than the {series} series "
            f"({', '.join(map(repr, sample.columns))}) can tell apart. Use fewer factors."
        )
    for name, values in zip(sample.columns, sample.y.T, strict=True):
        times = np.flatnonzero(~np.isnan(values))
        if len(z := values[times]) >= 12 and np.ptp(z) > 0:
            wanders = np.mean(np.diff(z) ** 2) < 0.06 * z.var()  # an autocorrelation over 0.97
            if wanders or abs(np.corrcoef(times, z)[0, 1]) > 0.85:
                yield (
                    f"The column {name!r} trends, but the model is for stationary series. "
                    "Difference it, or take its growth rate."
                )


def quarterly_columns(table: pd.DataFrame) -> list[Any]:
    """In a table of months, the columns whose values all fall in the same month of a quarter."""
    if not (isinstance(table.index, pd.PeriodIndex) and table.index.freqstr == "M"):
        return []
    months = {name: table.index.month[values.notna()] % 3 for name, values in table.items()}
    return [name for name, x in months.items() if len(x) > 1 and len(set(x)) == 1]
