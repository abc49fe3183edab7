"""From pandas to a regular run of times, and back to labels."""

import math
from typing import Any

import numpy as np
import pandas as pd

from kfjax._core.arrays import as_floats, warn

_MOST_FILLED = 500_000
_UNITS = {"year": 1.0, "half-year": 2.0, "quarter": 4.0, "month": 12.0}
_UNITS |= {"week": 365.25 / 7, "day": 365.25, "hour": 365.25 * 24}


def unlabelled(data: pd.Series | pd.DataFrame) -> np.ndarray:
    """The values, with NaN for every kind of gap. pandas 2 refuses `na_value` for integers."""
    return data.to_numpy(na_value=np.nan) if data.isna().any(axis=None) else data.to_numpy()


def as_series(data: Any) -> pd.Series:
    """One series of floats on an evenly spaced index, oldest first. Skipped times become gaps.

    Args:
        data: A Series, a DataFrame of one column, or an array, whose rows are numbered from 0.
    """
    if isinstance(data, pd.DataFrame):
        if data.shape[1] != 1:
            raise ValueError(
                f"Choose one series from the columns {list(data.columns)}, as in data[name]."
            )
        data = data.iloc[:, 0]
    labelled = isinstance(data, pd.Series)
    values = np.array(as_floats(unlabelled(data) if labelled else data, "The series"))
    if values.ndim != 1 or not values.size:
        raise ValueError(f"The series has shape {values.shape}, but needs shape (time,).")
    if not labelled:
        return pd.Series(values, dtype=float)
    series = pd.Series(values, as_times(data.index), dtype=float, name=data.name).sort_index()
    if series.index.has_duplicates:
        repeated = label(series.index[series.index.duplicated()][0])
        raise ValueError(f"The time {repeated} occurs twice. Keep one value for each time.")
    index = _regular(series.index)
    if len(index) == len(series):
        return series.set_axis(index)
    warn(f"The index skips {len(index) - len(series)} times, which are taken as gaps.")
    if isinstance(index, pd.PeriodIndex) and isinstance(series.index, pd.DatetimeIndex):
        series = series.tz_localize(None).to_period(index.freq)
    return series.reindex(index)


def as_times(index: pd.Index) -> pd.Index:
    """The index as numbers, periods or dates."""
    if index.nlevels > 1 or index.hasnans:
        raise ValueError("The index needs one time for each row, and none may be missing.")
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) or index.dtype.kind in "iu":
        return index
    try:
        if index.dtype.kind == "f":
            return index.astype(int) if (index % 1 == 0).all() else index
        text = index.astype(str)
        return (
            text.astype(int) if text.str.isdigit().all() else pd.to_datetime(text, format="ISO8601")
        )
    except (ValueError, TypeError):
        raise ValueError(
            f"The index holds labels such as {index[0]!r}, which are not times. Use years, "
            "periods or dates (pd.to_datetime), or number the rows with reset_index(drop=True)."
        ) from None


def _regular(index: pd.Index) -> pd.Index:
    """The evenly spaced index that holds these rising times."""
    if isinstance(index, pd.DatetimeIndex):
        return _regular_dates(index)
    if index.dtype.kind == "f":
        steps = np.diff(index)
        if len(steps) and np.ptp(steps) > 0.2 * steps.min():
            raise _uneven()
        return index
    numbers = index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy(np.int64)
    step = math.gcd(*np.unique(np.diff(numbers)).tolist()) or 1
    _check_filled((numbers[-1] - numbers[0]) // step, index)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[0], index[-1], freq=index.freq, name=index.name)
    return pd.RangeIndex(numbers[0], numbers[-1] + step, step, name=index.name)


def _regular_dates(index: pd.DatetimeIndex) -> pd.Index:
    frequency = index.freq or pd.DatetimeIndex(index, freq="infer").freq
    if frequency is not None or len(index) < 2:
        return pd.DatetimeIndex(index, freq=frequency or "D")
    months = np.diff(index.year * 12 + index.month)
    spacing = math.gcd(*np.unique(months).tolist())
    step = (index[1:] - index[:-1]).min()
    if months.min() > 0 and step >= pd.Timedelta(days=25):
        for anchor, anchored in (("MS", index.is_month_start), ("ME", index.is_month_end)):
            if anchored.all():
                return pd.date_range(
                    index[0], index[-1], freq=f"{spacing}{anchor}", name=index.name
                )
        unit = {12: "Y", 3: "Q"}.get(spacing, "M")
        return _regular(index.tz_localize(None).to_period(unit))
    _check_filled((index[-1] - index[0]) // step, index)
    filled = pd.date_range(index[0], index[-1], freq=step, name=index.name)
    if not index.isin(filled).all():
        raise _uneven()
    return filled


def _check_filled(count: int, index: pd.Index) -> None:
    if count > max(_MOST_FILLED, 2 * len(index)):
        raise ValueError(
            f"The {len(index)} times from {label(index[0])} to {label(index[-1])} span {count:,} "
            "steps. Look for a mistyped time."
        )


def _uneven() -> ValueError:
    return ValueError(
        "The times are not evenly spaced. Put the series on a regular index first, as with "
        "series.resample('D').mean(), with NaN for the gaps."
    )


def future_index(index: pd.Index, steps: int) -> pd.Index:
    """The `steps` times that follow an index from `as_series`."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1], periods=steps + 1, name=index.name)[1:]
    if isinstance(index, pd.DatetimeIndex):
        options = {"freq": index.freq, "unit": index.unit, "name": index.name}
        return pd.date_range(index[-1], periods=steps + 1, **options)[1:]
    if isinstance(index, pd.RangeIndex):
        start = index[-1] + index.step
        return pd.RangeIndex(start, start + steps * index.step, index.step, name=index.name)
    step = (index[-1] - index[0]) / (len(index) - 1) if len(index) > 1 else 1
    return pd.Index(index[-1] + step * np.arange(1, steps + 1), name=index.name)


def label(time: Any) -> str:
    """A time as people write it."""
    if isinstance(time, pd.Timestamp):
        return time.date().isoformat() if time == time.normalize() else time.isoformat(" ")
    return f"{time:.7g}" if isinstance(time, float) else str(time)


def rows_of(index: pd.Index, time: Any, until: Any = None) -> range:
    """The rows of a time, or from it `until` another. A year names all its months, and so on."""
    ends = (time, time if until is None else until)
    try:
        if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
            rows = range(len(index))[index.slice_indexer(*map(label, ends))]
        else:
            low, high = float(ends[0]) - 1e-3, float(ends[1]) + 1e-3
            rows = range(*np.searchsorted(index.to_numpy(float), [low, high]))
    except (KeyError, ValueError, TypeError, OverflowError):
        rows = range(0)
    if not rows:
        wanted = " to ".join(repr(label(end)) for end in dict.fromkeys(ends))
        raise ValueError(
            f"The series has no time {wanted}. "
            f"Give one from {label(index[0])} to {label(index[-1])}, written like those."
        )
    return rows


def step_unit(index: pd.Index) -> tuple[str, float | None]:
    """The word for one step, such as "month", and the steps in a year, if the index tells."""
    if len(index) < 2:
        return "step", None
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        ends = index[[0, -1]]
        ends = ends.to_timestamp() if isinstance(ends, pd.PeriodIndex) else ends
        years = (ends[1] - ends[0]) / pd.Timedelta(days=365.25)
    elif index[0] >= 1000 and index[-1] <= 2500:
        years = index[-1] - index[0]
    else:
        return "step", None
    per_year = (len(index) - 1) / years
    return next(
        (unit for unit in _UNITS.items() if abs(per_year / unit[1] - 1) < 0.05), ("step", per_year)
    )
