"""Read a fixed-format data file as its options file describes it."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from kfjax._core.arrays import warn
from kfjax._files import limits
from kfjax._files.decoding import Source, decode, read_source, source_name
from kfjax._files.trendspotter.options import Options
from kfjax._files.trendspotter.record_format import RecordReader


@dataclass(frozen=True, eq=False)
class Data:
    """A data file, before any logarithm or standardising.

    Attributes:
        time: The time of each reading, as written.
        measured: The readings as written, with their missing codes.
        series: The readings, with NaN for a missing code or range.
        regressors: The explanatory variables, with NaN for a missing code.
        future_time: The time of each forecast, as written or else continued evenly.
        future_series: Values to compare the forecasts with; NaN where there are none.
        future_regressors: The explanatory variables for the forecasts; NaN where there are none.
    """

    time: Float[np.ndarray, " readings"]
    measured: Float[np.ndarray, " readings"]
    series: Float[np.ndarray, " readings"]
    regressors: Float[np.ndarray, "readings regressors"]
    future_time: Float[np.ndarray, " forecasts"]
    future_series: Float[np.ndarray, " forecasts"]
    future_regressors: Float[np.ndarray, "forecasts regressors"]

    @property
    def description(self) -> str:
        """The period, and the numbers of readings and gaps."""
        gaps = np.isnan(self.series).sum()
        period = f"{self.time[0]:.10g} to {self.time[-1]:.10g}"
        return f"{period}, {len(self.time):,} readings, {gaps:,} of them missing"


def read_data(source: Source, options: Options) -> Data:
    """Read the records that `options` asks for; any further ones are ignored.

    Raises:
        ValueError: With the line of the first bad record, and the item that bears on it.
    """
    try:
        return _interpret(*_read_records(decode(read_source(source))[0], options), options)
    except ValueError as error:
        raise ValueError(f"{source_name(source)}: {error}") from None


def _read_records(
    lines: list[str], options: Options
) -> tuple[Float[np.ndarray, "records columns"], list[int]]:
    """The time, series and regressors of each record, and the line where it starts."""
    extra = 0 if options.forecast_data == "none" else options.forecasts
    wanted, height = options.readings + extra, options.record_format.lines
    limits.check((wanted + options.forecasts) * options.record_format.fields, limits.CELLS, "cells")
    reader = RecordReader(options.record_format)
    records: list[list[float]] = []
    numbers, start = [], 0
    while len(records) < wanted and start + height <= len(lines):
        record = lines[start : start + height]
        if any(line.strip() for line in record):
            try:
                fields = reader.read(record)
            except ValueError as error:
                tabs = " (the line has tabs, where it needs spaces)" * ("\t" in "".join(record))
                raise ValueError(
                    f"line {start + 1}: {error}{tabs}; correct the line, or the format "
                    f"{options.record_format.text} in item 16"
                ) from None
            records.append([fields[column] for column in options.columns])
            numbers.append(start + 1)
        start += height
    if len(records) < wanted:
        more = f" and item 15 for {extra} more" if extra else ""
        asked = f"item 14 asks for {options.readings}{more}"
        raise ValueError(f"the file has {len(records)} records, but {asked}; correct the number")
    return np.array(records), numbers


def _interpret(
    records: Float[np.ndarray, "records columns"], lines: list[int], options: Options
) -> Data:
    def first_line(faulty: Bool[np.ndarray, " records"]) -> str:
        return f"line {lines[int(faulty.argmax())]}"

    count, time = options.readings, records[:, 0]
    if (blank := np.isnan(np.delete(records, 1, axis=1)).any(axis=1)).any():
        raise ValueError(
            f"{first_line(blank)}: the time or an explanatory variable is blank; fill it in, or "
            "correct the format in item 16"
        )
    _check_times(time, lines)
    if (blank := np.isnan(records[:count, 1])).any():
        warn(f"{first_line(blank)}: a blank reading is taken as missing, where Fortran reads 0")
    values = records[:, 1:].copy()
    if options.missing_code is not None:
        values[np.isclose(values, options.missing_code, rtol=1e-9, atol=0)] = np.nan
    if options.period and (gaps := np.isnan(values[:, 1:]).any(axis=1)).any():
        raise ValueError(
            f"{first_line(gaps)}: an explanatory variable has the missing code of item 9, which a "
            "model with a cycle does not allow; fill it in"
        )
    series = values[:count, 0]
    for start, end in options.missing_ranges:
        slack = 1e-12 * max(abs(start), abs(end))
        inside = (time[:count] >= start - slack) & (time[:count] <= end + slack)
        if not inside.any():
            raise ValueError(
                f"the range {start:g} to {end:g} of item 11 holds none of the times, which run "
                f"from {time[0]:g} to {time[count - 1]:g}; correct the range"
            )
        series[inside] = np.nan
    if np.isnan(series).all():
        raise ValueError("every reading is missing; check items 9 to 11 and the format in item 16")
    used = values[:, 0] if options.forecast_data == "all" else series
    if options.log and (used <= 0).any():
        raise ValueError(
            f"{first_line(used <= 0)}: item 6 asks for the logarithm of a reading that is not "
            "positive; add a constant to the data, or make it the missing code of item 9"
        )

    future = np.full((options.forecasts, values.shape[1]), np.nan)
    if options.forecast_data == "none":
        step = (time[-1] - time[0]) / (count - 1) if count > 1 else 1.0
        future_time = time[-1] + step * np.arange(1, options.forecasts + 1)
    else:
        future_time = time[count:]
        known = 0 if options.forecast_data == "all" else 1
        future[:, known:] = values[count:, known:]
    return Data(
        time=time[:count],
        measured=records[:count, 1],
        series=series,
        regressors=values[:count, 1:],
        future_time=future_time,
        future_series=future[:, 0],
        future_regressors=future[:, 1:],
    )


def _check_times(time: Float[np.ndarray, " records"], lines: list[int]) -> None:
    """Each record is one step, so the times must rise, and should do so evenly up to rounding."""
    steps = np.diff(time)
    if (steps <= 0).any():
        row = int((steps <= 0).argmax()) + 1
        raise ValueError(
            f"line {lines[row]}: the time {time[row]:g} does not come after {time[row - 1]:g}; "
            "sort the records, or correct items 16 and 17"
        )
    if steps.size and (uneven := np.abs(steps / np.median(steps) - 1) > 0.4).any():
        warn(
            f"line {lines[int(uneven.argmax()) + 1]}: the times are unevenly spaced, but each "
            "record counts as one step; give a skipped time a record with the missing code"
        )
