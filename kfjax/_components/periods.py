"""Read dates as a run of consecutive months or quarters."""

import dataclasses
import datetime
import re
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from dateutil.parser import isoparse
from jaxtyping import Shaped

_NEED = "Calendar effects need monthly or quarterly dates"
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Periods:
    """Consecutive months or quarters. Hashable, so it can be a static field of a module.

    Attributes:
        first: The month in which the first period begins, counted from January 1970.
        months: The months in a period, 1 or 3.
        count: The number of periods.
    """

    first: int
    months: int
    count: int

    @classmethod
    def from_dates(cls, dates: Any) -> Self:
        """Find the periods that the dates name.

        Any day names its month. Dates three months apart name the quarters that they begin
        or end, or, when they fall mid-month, the calendar quarters that hold them.

        Args:
            dates: A pandas `PeriodIndex` or `DatetimeIndex`, or a sequence of `datetime64`,
                date objects or strings such as "2024-01-31", "2024-01" and "2024Q1".

        Raises:
            ValueError: If they are not dates, or not consecutive months or quarters.
        """
        if isinstance(dates, cls):
            return dates
        is_sequence = isinstance(dates, Iterable) and not isinstance(dates, str)
        spans = [_span(date) for date in dates] if is_sequence else []
        if not spans:
            raise ValueError(f"{_NEED}, one for each observation; got {dates!r}.")
        first_days, last_days = np.array(spans, "datetime64[D]").T
        months = _month_number(first_days)
        if (first_days != last_days).all():
            length = _length_of_spans(first_days, last_days)
            _check_consecutive(first_days, length)
            return cls(int(months[0]), length, len(months))
        length = _spacing(first_days)
        _check_consecutive(first_days, length)
        lead = 0 if length == 1 else _months_into_quarter(first_days, getattr(dates, "freqstr", ""))
        return cls(int(months[0]) - lead, length, len(months))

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


def _span(date: Any) -> tuple[Any, Any]:
    """The first and last day of a period; for a point in time, its local day twice."""
    if isinstance(date, str):
        if quarter := _QUARTER.fullmatch(date.strip()):
            start = np.datetime64(f"{quarter[1]}-{3 * int(quarter[2]) - 2:02}")
            stop = (start + np.timedelta64(3, "M")).astype("datetime64[D]")
            return start.astype("datetime64[D]"), stop - np.timedelta64(1, "D")
        try:
            date = isoparse(date.strip())
        except ValueError:
            raise ValueError(
                f"{_NEED}, but {str(date)!r} is not a date. Write 2024-01-31, 2024-01 or 2024Q1."
            ) from None
    if date is None or (np.ndim(date) == 0 and date != date):
        raise ValueError(f"{_NEED}, but one is missing. Give every observation a date.")
    if hasattr(date, "start_time"):  # A pandas Period.
        return date.start_time.date(), date.end_time.date()
    if isinstance(date, datetime.datetime):
        date = date.date()
    if isinstance(date, datetime.date | np.datetime64):
        return date, date
    raise ValueError(
        f"{_NEED}, but got {date!r}, which is not a date. Pass the dates of the series, "
        "such as pandas.period_range('2000-01', periods=len(y), freq='M')."
    )


def _month_number(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[M]").astype(int)


def _wrong_frequency(days: float) -> ValueError:
    """The error for periods of about this many days."""
    if days < 28:
        kind = {1: "daily", 7: "weekly"}.get(round(days), "less than a month apart")
        return ValueError(f"{_NEED}, but these are {kind}. Sum the series by month first.")
    kind = "annual" if 365 <= days <= 366 else f"about {days:.0f} days apart"
    return ValueError(f"{_NEED}, but these are {kind}. Use a monthly or quarterly series.")


def _length_of_spans(first_days: np.ndarray, last_days: np.ndarray) -> int:
    """The months in each of some explicit periods."""
    days = int((last_days - first_days).astype(int)[0]) + 1
    if 28 <= days <= 31:
        return 1
    if 89 <= days <= 92:
        return 3
    raise _wrong_frequency(days)


def _spacing(days: np.ndarray) -> int:
    """The months from one date to the next, going by the median step."""
    if len(days) < 2:
        raise ValueError(f"{_NEED}, and one date could be either. Give two, or a pandas Period.")
    steps = np.diff(np.unique(days)).astype(int)
    usual = np.quantile(steps, 0.5, method="lower") if steps.size else 30
    if 25 <= usual <= 35:
        return 1
    if 85 <= usual <= 95:
        return 3
    raise _wrong_frequency(usual)


def _check_consecutive(days: np.ndarray, length: int) -> None:
    wrong = np.flatnonzero(np.diff(_month_number(days)) != length)
    if wrong.size:
        unit = "month" if length == 1 else "quarter"
        raise ValueError(
            f"The dates are irregular: {days[wrong[0] + 1]} is not the {unit} after "
            f"{days[wrong[0]]}. Give every {unit} once, in order, with NaN for a missing value."
        )


def _months_into_quarter(days: np.ndarray, frequency: str | None) -> int:
    """How many months before its date each quarter begins."""
    day_of_month = (days - days.astype("datetime64[M]")).astype(int) + 1
    into_calendar_quarter = int(_month_number(days)[0] % 3)
    # The margins take in the first and the last business day of a month.
    if (day_of_month >= 25).all():
        return 2
    if (day_of_month > 4).any():
        return into_calendar_quarter
    if into_calendar_quarter == 2 and "QS" not in (frequency or ""):
        raise ValueError(
            f"The quarter dated {days[0]} could begin or end with that month. Date each quarter "
            "by its last day, write it as 2024Q1, or pass a pandas PeriodIndex."
        )
    return 0
