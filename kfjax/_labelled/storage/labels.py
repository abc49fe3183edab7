"""pandas' objects and single times, as plain data and back."""

import datetime
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from kfjax._core.positions import RowLabels
from kfjax._labelled.axis import TimeAxis, find_axis

_OFFSETS = pd.offsets.CustomBusinessDay, pd.offsets.BusinessHour, pd.offsets.CustomBusinessHour
_CUSTOM = {kind.__name__: kind for kind in _OFFSETS}


def taken_apart(x: Any) -> tuple[str, list] | None:
    """The kind of thing, and the arguments from which `BUILDERS` makes it again."""
    match x:
        case pd.DataFrame():
            columns = [_values(x.iloc[:, i]) for i in range(x.shape[1])]
            return "frame", [x.index, x.columns, columns]
        case pd.Series():
            return "series", [x.index, x.name, _values(x)]
        case pd.MultiIndex():
            return "levels", [[x.get_level_values(i) for i in range(x.nlevels)]]
        case pd.PeriodIndex():
            return "periods", [x.asi8, x.name, x.freqstr]
        case pd.DatetimeIndex():
            return "dates", [
                x.tz_convert(None).to_numpy() if x.tz else x.to_numpy(),
                x.name,
                _zone_name(x.tz),
                _frequency(x.freq),
            ]
        case pd.RangeIndex():
            return "range", [x.to_numpy(), x.name, x.step]
        case pd.Index():
            return "index", [_values(x), x.name]
        case pd.Period():
            return "time", [pd.PeriodIndex([x])]
        case datetime.datetime():
            return "time", [pd.DatetimeIndex([x])]
        case datetime.date():
            return "date", [x.isoformat()]
        case TimeAxis():
            return "axis", [x.index]
        case RowLabels():
            return "row_labels", [x.index, x.checksum]
    return None


def _values(x: pd.Series | pd.Index) -> Any:
    plain = isinstance(x.dtype, np.dtype) and x.dtype.kind != "O"
    return x.to_numpy() if plain else [None if value is pd.NA else value for value in x]


def _zone_name(zone: Any) -> str | float | None:
    """Its name in the IANA database, or a fixed offset in seconds."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or str(zone).partition("zoneinfo/")[2].rstrip("')")  # as dateutil shows its file
    if not name and zone.utcoffset(None) is None:
        raise ValueError(f"The time zone {zone} has no name. Convert to one such as 'Europe/Oslo'.")
    return name or zone.utcoffset(None).total_seconds()


def _frequency(offset: Any) -> str | list | None:
    """Its name, or where that leaves out holidays or hours, its class and its arguments."""
    if (kind := type(offset).__name__) not in _CUSTOM:
        return None if offset is None else offset.freqstr
    texts = {key: offset.kwds[key] for key in ("holidays", "start", "end") if key in offset.kwds}
    texts = {
        key: [str(x)[: 10 if key == "holidays" else 5] for x in xs] for key, xs in texts.items()
    }
    if hasattr(offset.calendar, "weekmask"):
        texts["weekmask"] = offset.calendar.weekmask.tolist()
    return [kind, offset.n, texts]


def _dates(values: np.ndarray, name: Any, zone: Any, frequency: Any) -> pd.Index:
    if isinstance(frequency, list):
        options = {key: tuple(values) for key, values in frequency[2].items()}
        frequency = _CUSTOM[frequency[0]](frequency[1], **options)
    index = pd.DatetimeIndex(values, name=name)
    if zone is not None:
        named = isinstance(zone, str) and zoneinfo.ZoneInfo(zone).key
        index = index.tz_localize("UTC").tz_convert(
            named or datetime.timezone(datetime.timedelta(seconds=zone))
        )
    try:
        return pd.DatetimeIndex(index, freq=frequency)
    except ValueError:
        return index


def _range(values: np.ndarray, name: Any, step: int) -> pd.Index:
    first = int(values[0]) if len(values) else 0
    return pd.RangeIndex(first, first + step * len(values), step, name=name)


def _row_labels(index: Any, checksum: int | None) -> RowLabels:
    labels = RowLabels()
    labels.index, labels.checksum = index, checksum
    return labels


def _frame(index: pd.Index, columns: pd.Index, values: list) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(values)), index).set_axis(columns, axis=1)


def _periods(ordinals: np.ndarray, name: Any, frequency: str) -> pd.Index:
    # pandas does not check this, and the length of an index of no dimensions crashes Python.
    if np.ndim(ordinals) != 1 or np.asarray(ordinals).dtype != np.int64:
        raise ValueError("periods are not a row of whole numbers")
    return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency, name=name)


BUILDERS: dict[str, Any] = {
    "frame": _frame,
    "series": lambda index, name, values: pd.Series(values, index, name=name),
    "levels": pd.MultiIndex.from_arrays,
    "periods": _periods,
    "dates": _dates,
    "range": _range,
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "time": lambda index: index[0],
    "date": datetime.date.fromisoformat,
    "axis": lambda index: find_axis(index, lenient=True)[0],
    "row_labels": _row_labels,
}
