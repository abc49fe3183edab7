"""How the applications take their data."""

import dataclasses
from typing import Any

import pandas as pd

from kfjax._core.arrays import warn
from kfjax._labelled.axis import Rows, find_axis
from kfjax._labelled.sample import Sample, on_axis


def sample_of(data: Any, several: bool = False) -> tuple[Sample, Rows]:
    """`on_axis`, which here lets dates shift within their month, and warns of skipped times."""
    if not several and isinstance(data, pd.DataFrame) and data.shape[1] != 1:
        raise ValueError(
            f"Choose one series from the columns {list(data.columns)}, as in data[name]."
        )
    sample, given = on_axis(data, lenient=True)
    if sample.is_several and not several:
        raise ValueError(f"The series has shape {sample.values.shape}, but needs shape (time,).")
    if len(given) < len(sample):
        warn(f"The index skips {len(sample) - len(given)} times, which are taken as gaps.")
    index, unit = sample.axis.index, sample.axis.unit
    if (
        isinstance(index, pd.DatetimeIndex)
        and unit in ("month", "quarter", "year")
        and not index.freq
    ):
        # Dates that pandas finds no frequency for, such as each 15th, stand for their periods.
        periods = index.tz_localize(None).to_period(unit[0].upper())
        if len(axis := find_axis(periods)[0]) == len(sample):
            sample = dataclasses.replace(sample, axis=axis)
    return sample, given
