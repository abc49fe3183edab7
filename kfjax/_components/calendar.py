"""Calendar regressors for monthly and quarterly flows, as X-13ARIMA-SEATS defines them.

Every function takes `dates` in any form that `Periods.from_dates` reads, and returns a NumPy
array with one row for each period. A row depends on its own period alone, so the regressors of
`periods.following(steps)` continue those of `periods`.
"""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from dateutil.easter import easter as easter_sunday
from jaxtyping import Float, Int

from kfjax._components.periods import Periods
from kfjax._core.arrays import warn
from kfjax._core.times import DAY, DAYS_IN_YEAR

DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

# In these years every date falls on each day of the week equally often.
_WEEKDAY_CYCLE = range(2000, 2028)
# X-13 centres Easter on these years.
_EASTER_YEARS = range(1600, 2100)

# From a year to the first day of a holiday season and the day after its last.
_Season = Callable[[int], tuple[np.datetime64, np.datetime64]]


def day_counts(dates: Any, country: str | None = None) -> Int[np.ndarray, "time 7"]:
    """The number of Mondays, ..., Sundays in each period.

    Args:
        dates: The months or quarters.
        country: A code of the `holidays` package, such as "DE", or "DE-BY" for a region.
            Its public holidays count as Sundays.
    """
    periods = Periods.from_dates(dates)
    starts, stops = periods.starts, periods.stops
    days_off = [] if country is None else _public_holidays(country, _years(periods))
    working = [np.busday_count(starts, stops, day, days_off) for day in DAY_NAMES[:6]]
    return np.column_stack([*working, _days(periods) - sum(working)])


def day_contrasts(
    dates: Any, country: str | None = None, *, per_day: bool = False
) -> Float[np.ndarray, "time 6"]:
    """Mondays minus Sundays, ..., Saturdays minus Sundays: X-13's `tdnolpyear`.

    Args:
        dates: The months or quarters.
        country: Count its public holidays as Sundays, as in `day_counts`. Their mean effect
            on each month of the year over 2000-2027 is taken out, because it is seasonal.
        per_day: Divide by the days in the period, which is Monsell's (1983) scaling.
    """
    periods = Periods.from_dates(dates)
    counts = day_counts(periods, country).astype(float)
    if country is not None:
        counts -= _sum_over_months(_mean_holiday_shift(country), periods)
    contrasts = counts[:, :6] - counts[:, 6:]
    return contrasts / _days(periods)[:, None] if per_day else contrasts


def weekday_contrast(
    dates: Any, country: str | None = None, *, per_day: bool = False
) -> Float[np.ndarray, " time"]:
    """Weekdays minus 5/2 of the weekend days: X-13's `td1nolpyear`. See `day_contrasts`."""
    return day_contrasts(dates, country, per_day=per_day) @ np.array([1, 1, 1, 1, 1, -2.5])


def leap_year(dates: Any) -> Float[np.ndarray, " time"]:
    """The days of February in the period less their mean, so 0.75, -0.25 or 0: `lpyear`."""
    periods = Periods.from_dates(dates)
    mean_days = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    return _days(periods) - _sum_over_months(mean_days, periods)


def period_length(dates: Any) -> Float[np.ndarray, " time"]:
    """The days in the period less those in an average one: `lom` or `loq`."""
    periods = Periods.from_dates(dates)
    return _days(periods) - DAYS_IN_YEAR / periods.per_year


def easter(dates: Any, window: int = 8) -> Float[np.ndarray, " time"]:
    """The period's share of the `window` days before Easter Sunday, centred: `easter[w]`.

    The window runs from 1 to 25 days; 0 stands for Easter Sunday alone.
    """
    _check_window("easter", window, 0, 25)
    periods, (season, means) = Periods.from_dates(dates), _easter_season(int(window))
    return _shares(season, periods) - _sum_over_months(means, periods)


@functools.cache
def _easter_season(window: int) -> tuple[_Season, Float[np.ndarray, " 12"]]:
    """With its mean share in each month, which takes five centuries to compute."""

    @functools.cache
    def season(year: int) -> tuple[np.datetime64, np.datetime64]:
        sunday = np.datetime64(easter_sunday(year))
        return (sunday - window * DAY, sunday) if window else (sunday, sunday + DAY)

    return season, _mean_shares(season, _EASTER_YEARS)


def labor_day(dates: Any, window: int = 8) -> Float[np.ndarray, " time"]:
    """The month's share of the `window` days before US Labor Day, centred: `labor[w]`."""
    _check_window("labor", window, 1, 25)

    def season(year: int) -> tuple[np.datetime64, np.datetime64]:
        monday = np.busday_offset(f"{year:04}-09-01", 0, "forward", "Mon")
        return monday - window * DAY, monday

    return _weekday_holiday("Labor Day", season, Periods.from_dates(dates))


def thanksgiving(dates: Any, window: int = 1) -> Float[np.ndarray, " time"]:
    """The month's share of the days from US Thanksgiving to 24 December, centred: `thank[w]`.

    The season opens `window` days before Thanksgiving, or after it if `window` is negative.
    """
    _check_window("thank", window, -8, 17)
    if window == 0:
        raise ValueError("thank[w] has no window of 0 days. Use 1 or -1.")

    def season(year: int) -> tuple[np.datetime64, np.datetime64]:
        thursday = np.busday_offset(f"{year:04}-11-01", 3, "forward", "Thu")
        return thursday - window * DAY, np.datetime64(f"{year:04}-12-25")

    return _weekday_holiday("Thanksgiving", season, Periods.from_dates(dates))


def named_regressor(dates: Any, name: str) -> Float[np.ndarray, " time"]:
    """The leap-year, length or holiday regressor with X-13's name, such as "easter[8]"."""
    plain = {"lpyear": leap_year, "lom": period_length, "loq": period_length}
    windowed = {"easter": easter, "labor": labor_day, "thank": thanksgiving}
    key = str(name).strip().lower()
    if key in plain:
        return plain[key](dates)
    if match := re.fullmatch(r"(easter|labor|thank)\[(-?\d+)\]", key):
        return windowed[match[1]](dates, int(match[2]))
    raise ValueError(
        f"Unknown calendar regressor {name!r}. Choose from lpyear, lom, loq, easter[w], "
        "labor[w] and thank[w], where w is a number of days, as in easter[8]."
    )


def _check_window(name: str, window: int, least: int, most: int) -> None:
    if not isinstance(window, int | np.integer) or not least <= window <= most:
        raise ValueError(f"{name}[w] takes a whole number from {least} to {most}; got {window!r}.")


def _days(periods: Periods) -> Int[np.ndarray, " time"]:
    return (periods.stops - periods.starts).astype(int)


def _years(periods: Periods) -> range:
    """The years that the periods touch."""
    last = periods.first + periods.months * periods.count - 1
    return range(1970 + periods.first // 12, 1970 + last // 12 + 1)


def _months_of(years: range) -> Periods:
    return Periods(first=12 * (years.start - 1970), months=1, count=12 * len(years))


def _sum_over_months(by_month: np.ndarray, periods: Periods) -> np.ndarray:
    """Add up, for each period, a table that has one row for each month of the year."""
    months = (periods.first + np.arange(periods.count * periods.months)) % 12
    return by_month[months.reshape(periods.count, periods.months)].sum(axis=1)


def _shares(season: _Season, periods: Periods) -> Float[np.ndarray, " time"]:
    """The share of a year's season that falls in each period."""
    seasons = np.array([season(year) for year in _years(periods)], "datetime64[D]").reshape(-1, 2)
    if not seasons.size:
        return np.zeros(0)
    # The number of seasons gone by rises evenly through each one and is flat in between.
    gone_by = (np.arange(seasons.size) + 1) // 2
    at_start, at_stop = (
        np.interp(days.astype(int), seasons.ravel().astype(int), gone_by)
        for days in (periods.starts, periods.stops)
    )
    return at_stop - at_start


def _mean_shares(season: _Season, years: range) -> Float[np.ndarray, " 12"]:
    return _shares(season, _months_of(years)).reshape(-1, 12).mean(axis=0)


def _weekday_holiday(name: str, season: _Season, periods: Periods) -> Float[np.ndarray, " time"]:
    """The centred regressor of a holiday that is tied to a day of the week."""
    if periods.months != 1:
        raise ValueError(
            f"The {name} regressor needs monthly dates, since its days always fall in the same "
            "calendar quarter. Leave it out for quarterly data."
        )
    means = _mean_shares(season, _WEEKDAY_CYCLE).round(4)  # X-13 keeps four decimals.
    return _shares(season, periods) - _sum_over_months(means, periods)


def _national_calendar(country: str, years: Iterable[int] = ()) -> Any:
    import holidays  # Here, because loading it is slow and few models need it.

    code, _, region = str(country).partition("-")
    region = region.upper() if len(region) <= 3 else region  # a code, and not a name
    try:
        return holidays.country_holidays(code.upper(), subdiv=region or None, years=years)
    except NotImplementedError:
        raise ValueError(
            f"There is no holiday calendar for {country!r}. Give an ISO 3166 code such as 'US' "
            "or 'DE-BY'; holidays.list_supported_countries() lists them."
        ) from None


def _public_holidays(country: str, years: range) -> list[Any]:
    calendar = _national_calendar(country, years)
    if years and (years[0] < calendar.start_year or years[-1] > calendar.end_year):
        raise ValueError(
            f"The holidays of {country!r} are known for {calendar.start_year}-{calendar.end_year}, "
            f"but the dates cover {years[0]}-{years[-1]}. Shorten the series or drop the country."
        )
    if caution := _regional_caution(country):
        warn(caution)
    return list(calendar)


@functools.cache
def _regional_caution(country: str) -> str | None:
    """A country's calendar has only the days that all its regions share."""
    calendar = _national_calendar(country)
    if calendar.subdiv or not calendar.subdivisions:
        return None
    year = min(_WEEKDAY_CYCLE[-1], calendar.end_year)
    national = _national_calendar(country, [year])
    regions = {x: _national_calendar(f"{country}-{x}", [year]) for x in calendar.subdivisions}
    days = Counter(day for region in regions.values() for day in region if day not in national)
    common = [day for day, count in days.items() if count > len(regions) / 2 and day.weekday() < 6]
    if not common:
        return None
    code = max(regions, key=lambda code: sum(day in regions[code] for day in common))
    left_out = dict.fromkeys(regions[code][day] for day in sorted(common) if day in regions[code])
    used = dict.fromkeys(national[day] for day in sorted(national))
    return (
        f"The calendar of {country!r} has only the holidays that all its regions share "
        f"({', '.join(used)}), and leaves out {', '.join(left_out)}, which most have. "
        f"Name a region, as in '{country.upper()}-{code}'. They are {', '.join(regions)}."
    )


@functools.cache
def _mean_holiday_shift(country: str) -> Float[np.ndarray, "12 7"]:
    """What the holidays add on average to the day counts of each month of the year."""
    calendar = _national_calendar(country)
    first = max(_WEEKDAY_CYCLE.start, calendar.start_year)
    months = _months_of(range(first, min(first + len(_WEEKDAY_CYCLE), calendar.end_year + 1)))
    return (day_counts(months, country) - day_counts(months)).reshape(-1, 12, 7).mean(axis=0)
