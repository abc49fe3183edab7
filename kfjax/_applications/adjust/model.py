"""From a dated series and the options of `adjust` to the components of its model."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from kfjax._applications.entry import sample_of
from kfjax._components.arima import ARIMA
from kfjax._components.calendar_effect import CalendarEffect
from kfjax._components.holiday import Holiday
from kfjax._components.noise import Noise
from kfjax._components.periods import Periods
from kfjax._components.regression import Regression
from kfjax._components.seasonal import Seasonal
from kfjax._components.trading_day import Form, TradingDay
from kfjax._components.trends import LocalLinearTrend
from kfjax._core.arrays import warn
from kfjax._core.component import Component, Sum, parts_of
from kfjax._core.model import StateSpace
from kfjax._core.parameters import Fixed
from kfjax._core.verbs import check_count
from kfjax._estimation.result import Fit
from kfjax._labelled.fitted import Fitted, Settings, in_float64
from kfjax._labelled.records import stored
from kfjax._labelled.sample import Scale, on_axis, with_regressors_of
from kfjax._labelled.text import listed

VARIANCE = "trading_day.variance"
# In cycles for each period, by periods in a year: where the day contrasts have most power.
FREQUENCIES = {12: (0.3482, 0.4315), 4: (0.2946, 0.3393)}

# With fewer observations than this to spare, a regressor is not worth its place.
_SPARE = 5


@stored("AdjustOptions")
@dataclasses.dataclass(frozen=True)
class Options:
    """The options of `adjust`, which describes them."""

    trading_day: Literal["auto", "constant", "moving"]
    log: bool | None
    model: Literal["airline", "structural"] | Component
    holidays: Sequence[str]
    moving_holidays: Sequence[str]
    weekday: bool
    country: str | None
    form: Form
    order: int
    outliers: bool
    significance: float
    replications: int
    seed: int

    def __post_init__(self) -> None:
        if self.trading_day not in ("auto", "constant", "moving"):
            raise ValueError(
                f"trading_day must be 'auto', 'constant' or 'moving', not {self.trading_day!r}."
            )
        if not isinstance(self.model, Component) and self.model not in ("airline", "structural"):
            raise ValueError(
                f"model must be 'airline', 'structural' or a sum of components, not {self.model!r}."
            )
        if self.log not in (None, True, False):
            raise ValueError(f"log must be True, False or None (to choose), not {self.log!r}.")
        if not 0 < self.significance < 1:
            raise ValueError(f"significance must lie between 0 and 1, not {self.significance!r}.")
        if check_count(self.seed, "seed", 0) >= 2**63:
            raise ValueError(f"seed must be below 2**63, not {self.seed}.")
        if (check_count(self.replications, "replications") + 1) * self.significance < 1:
            raise ValueError(
                f"With {self.replications} replications the p-value can never reach "
                f"{self.significance}. Use at least {int(np.ceil(1 / self.significance)) - 1}."
            )


def dated_series(data: Any) -> tuple[pd.Series, Periods]:
    """The series on a regular index, and its periods, if it is fit for adjustment."""
    series = sample_of(data)[0].data
    index, need = series.index, "Trading-day adjustment needs a monthly or quarterly series"
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        if index.dtype.kind == "i" and index[0] >= 1000 and index[-1] <= 2500:
            raise ValueError(f"{need}, but this one is annual: its times are years.")
        raise ValueError(
            f"{need}, but this one has no dates, so its days cannot be counted. Give it a column "
            "or an index of dates, such as 2024-01 or 2024Q1."
        )
    periods = Periods.from_dates(index)
    if series.count() < 3 * periods.per_year:
        raise ValueError(
            f"Trading-day adjustment needs at least three years of data ({3 * periods.per_year} "
            f"values), but the series has {series.count()} values."
        )
    if series.min() == series.max():
        raise ValueError("The series is constant, so there is nothing to adjust.")
    return series, periods


def base_model(options: Options, periods: Periods) -> Component:
    """What describes the series once the calendar and the outliers are taken out."""
    if isinstance(options.model, Component):
        return options.model
    if options.model == "airline":
        return ARIMA((0, 1, 1), (0, 1, 1, periods.per_year))
    return LocalLinearTrend() + Seasonal(periods.per_year) + Noise()


def calendar_effects(
    options: Options, periods: Periods, observed: np.ndarray
) -> tuple[TradingDay, list[Holiday], int]:
    """The effects that the data can tell apart, and the observations that are then to spare.

    The trading day is a random walk, whose variance may yet be fixed at zero.
    """
    times = np.arange(len(periods))
    taken = np.column_stack(
        [np.eye(periods.per_year)[times % periods.per_year], times / len(times)]
    )

    def admits(effect: TradingDay | Holiday) -> bool:
        """Add the effect, unless the trend, the season and the others account for it."""
        nonlocal taken
        wider = np.column_stack([taken, effect.regressors])
        before, after = (np.linalg.matrix_rank(x[observed], tol=1e-6) for x in (taken, wider))
        if after - before < effect.regressors.shape[1] or observed.sum() - after < _SPARE:
            return False
        taken = wider
        return True

    shape: dict = {"form": options.form, "weekday": options.weekday, "country": options.country}
    TradingDay(periods, True, order=options.order)  # to check the order before any fit
    days = TradingDay(periods, True, **shape)
    if not admits(days):
        days = dataclasses.replace(days, weekday=True)
        if not admits(days):
            raise ValueError(
                "The series has too few values to tell a trading-day effect from its trend and "
                "season. Use a longer series, or one with fewer gaps."
            )
        warn("The series is too short for six daily weights, so Monday to Friday share one.")

    wanted = [Holiday(periods, name) for name in listed(options.holidays or None)]
    moving = [Holiday(periods, name, True) for name in listed(options.moving_holidays or None)]
    # A moving holiday takes the place of a constant one of its kind.
    wanted = [x for x in wanted if x.name not in {y.name for y in moving}] + moving
    if len({holiday.name for holiday in wanted}) < len(wanted):
        raise ValueError(
            f"Give each holiday once, with one window; got {', '.join(x.effect for x in wanted)}."
        )
    holidays = [holiday for holiday in wanted if admits(holiday)]
    if left_out := [x.effect for x in wanted if x.name not in {y.name for y in holidays}]:
        warn(
            f"Left out {' and '.join(left_out)}, which these dates cannot tell from the season and "
            "the other calendar effects."
        )
    return days, holidays, int(observed.sum() - np.linalg.matrix_rank(taken[observed], tol=1e-6))


@stored("Outliers")
class Events(Component):
    """The outliers and level shifts of an adjustment, which go on past the end of the data.

    Each column of `x` is a pulse or a step. A single 1 in the last row is a pulse.
    """

    x: Any
    name = "outliers"
    scalable: ClassVar[bool] = True

    def build(self) -> StateSpace:
        return Regression(self.x).build()

    def for_length(self, steps: int) -> "Events":
        if steps == len(self.x):
            return self
        lasting = np.tile(self.x[-1] * self.x[-2], (max(steps - len(self.x), 0), 1))
        return Events(np.vstack([self.x, lasting])[:steps])

    def reported_quantities(self) -> dict[str, int | Sequence[float]]:
        return {f"weight_outlier_{i + 1}": i for i in range(self.x.shape[1])}


@in_float64
def fitted_with(fit: Fit, series: pd.Series, log: bool, options: Options) -> Fitted:
    """The chosen fit on its data. Its template holds no estimate, for the sake of backtests."""
    parts, (sample, rows) = parts_of(fit.model), on_axis(series, lenient=True)  # type: ignore[arg-type]
    base = parts_of(base_model(options, Periods.from_dates(series.index)))
    calendar = [
        name for name, x in parts.items() if isinstance(x, CalendarEffect) and name not in base
    ]
    for name in calendar:
        if parts[name].moving and not isinstance(parts[name].variance, Fixed):  # type: ignore[attr-defined]
            parts[name] = dataclasses.replace(parts[name], variance=None)  # type: ignore[call-arg]
    if isinstance(found := parts.get("outliers"), Regression):
        parts["outliers"] = Events(np.asarray(found.x))
    template = Sum(tuple((parts | base).values()))
    sample = with_regressors_of(template, dataclasses.replace(sample, scale=Scale(log)), rows)
    return Fitted(fit, sample, template, Settings(sums={"calendar": tuple(calendar)}))
