"""The months or quarters that a calendar component covers."""

import dataclasses
from typing import Any, Self

import numpy as np
from jaxtyping import Shaped

from kfjax._core.spacing import Months, Numbers, find_spacing
from kfjax._core.times import DAYS_IN_YEAR, read_times

_NEED = "Calendar effects need monthly or quarterly dates"


@dataclasses.dataclass(frozen=True)
class Periods:
    """Consecutive months or quarters. Hashable, so it can be a static field of a module.

    Attributes:
        first: The month in which the first period begins, counted from January 1970.
        months: The months in a period, 1 or 3.
        count: The number of periods.
        fault: Why the dates that were given cannot serve by position, if they cannot.
    """

    first: int
    months: int
    count: int
    fault: str = ""

    @classmethod
    def from_dates(cls, dates: Any) -> Self:
        """Like `spanning`, but the dates have to be consecutive."""
        periods = cls.spanning(dates)
        if periods.fault:
            raise ValueError(periods.fault)
        return periods

    @classmethod
    def spanning(cls, dates: Any) -> Self:
        """The periods from the earliest of the dates to the latest.

        Any day names its month. Dates three months apart name the quarters that they begin
        or end, or, when they fall mid-month, the calendar quarters that hold them.

        Args:
            dates: A pandas `PeriodIndex` or `DatetimeIndex`, or a sequence of `datetime64`,
                date objects or strings such as "2024-01-31", "2024-01" and "2024Q1".
        """
        if isinstance(dates, cls):
            return dates
        try:
            times = read_times(dates)
        except ValueError as error:
            raise ValueError(
                f"{_NEED}, one for each observation, but {error}. Write 2024-01-31, 2024-01 or "
                "2024Q1, or pass the index of the series."
            ) from None
        if len(times.values) < 1 + (times.stops is None):
            raise ValueError(
                f"{_NEED}, one for each observation, and one date could be either. Give two, or a "
                "pandas Period."
            )
        spacing = find_spacing(times, lenient=True)
        if not isinstance(spacing, Months) or spacing.step not in (1, 3):
            raise _wrong_frequency(spacing, times.values[0])
        days, rows = times.values.astype("M8[D]"), spacing.place(times)[0]
        stated = times.stops is not None or "QS" in (getattr(dates, "freqstr", None) or "")
        if (spacing.step, spacing.lead, spacing.first % 3) == (3, 0, 2) and not stated:
            raise ValueError(
                f"The quarter dated {days[0]} could begin or end with that month. Date each "
                "quarter by its last day, write it as 2024Q1, or pass a pandas PeriodIndex."
            )
        fault, unit = "", "month" if spacing.step == 1 else "quarter"
        if (wrong := np.flatnonzero(np.diff(rows) != 1)).size:
            fault = (
                f"The dates are irregular: {days[wrong[0] + 1]} is not the {unit} after "
                f"{days[wrong[0]]}. Give every {unit} once, in order, with NaN for a missing "
                "value; or use kf.analyze, which sorts the rows and fills the holes."
            )
        if len(set(rows.tolist())) < len(rows):
            raise ValueError(fault)
        return cls(spacing.first, spacing.step, int(rows.max()) + 1, fault)

    def first_of(self, axis: Any) -> int:
        """The month in which a `TimeAxis` of such periods begins."""
        if axis.per_year != self.per_year:
            raise ValueError(
                f"The calendar has {self.per_year} periods a year, but the series goes by the "
                f"{axis.unit}. Make the calendar from the index of the series."
            )
        return self.first - self.months * int(axis.rows(self.starts[:1])[0])

    def __len__(self) -> int:
        return self.count

    @property
    def per_year(self) -> int:
        """The seasonal period, 12 or 4."""
        return 12 // self.months

    @property
    def starts(self) -> Shaped[np.ndarray, " time"]:
        """The first day of each period."""
        months = self.first + self.months * np.arange(self.count)
        return months.astype("datetime64[M]").astype("datetime64[D]")

    @property
    def stops(self) -> Shaped[np.ndarray, " time"]:
        """The day after each period."""
        return dataclasses.replace(self, first=self.first + self.months).starts

    def extended(self, steps: int) -> Self:
        """These periods and the `steps` that follow them."""
        return dataclasses.replace(self, count=self.count + len(self.following(steps)))

    def following(self, steps: int) -> Self:
        """Only the `steps` periods that follow these."""
        if not isinstance(steps, int | np.integer) or steps < 0:
            raise ValueError(f"steps must be a whole number, zero or more; got {steps!r}.")
        first = self.first + self.months * self.count
        return dataclasses.replace(self, first=first, count=int(steps))


def _wrong_frequency(spacing: Any, first: Any) -> ValueError:
    if isinstance(spacing, Numbers) and spacing.per_year != 1:
        return ValueError(
            f"{_NEED}, but got {first}, which is not a date. Pass the dates of the series, "
            "such as pandas.period_range('2000-01', periods=len(y), freq='M')."
        )
    days = DAYS_IN_YEAR / spacing.per_year
    if days < 28:
        kind = {1: "daily", 7: "weekly"}.get(round(days), "less than a month apart")
        return ValueError(
            f"{_NEED}, but these are {kind}. Sum or average the series by month first, as with "
            "resample('MS'), or for a file with --frequency monthly and --duplicates."
        )
    kind = "annual" if spacing.per_year == 1 else f"about {days:.0f} days apart"
    return ValueError(f"{_NEED}, but these are {kind}. Use a monthly or quarterly series.")
