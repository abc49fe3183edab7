"""The effects that an adjustment adds to its model, as far as the data can tell them apart."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
import pandas as pd

from kfjax._applications.adjust.model import KINDS, Options, base_model, checked_periods, decay_of
from kfjax._applications.entry import sample_of
from kfjax._components.arima import ARIMA
from kfjax._components.holiday import Holiday
from kfjax._components.periods import Periods
from kfjax._components.regression import Regression
from kfjax._components.trading_day import TradingDay
from kfjax._core.arrays import warn
from kfjax._core.component import Component, Sum, parts_of
from kfjax._core.times import label
from kfjax._estimation.outliers import Event, event_regression
from kfjax._labelled.regressors import as_regressors
from kfjax._labelled.sample import with_regressors_of
from kfjax._labelled.text import listed
from kfjax._runtime.effort import Hurry

# With fewer observations than this to spare, a regressor is not worth its place.
_SPARE = 5
_MOST_OUTLIERS = 16
_RESERVED = {"events", "outliers"}


def _trend_and_season(periods: Periods) -> np.ndarray:
    times = np.arange(len(periods))
    return np.column_stack([np.eye(periods.per_year)[times % periods.per_year], times / len(times)])


def _rank(regressors: np.ndarray) -> int:
    """Of columns whose entries are of the order of 1."""
    return int(np.linalg.matrix_rank(regressors, tol=1e-6))


def calendar_effects(
    options: Options, periods: Periods, observed: np.ndarray, known: np.ndarray | None = None
) -> tuple[TradingDay | None, list[Holiday], int]:
    """The effects that the data can tell apart, and the observations that are then to spare.

    The trading day is a random walk, whose variance may yet be fixed at zero. `known` has the
    regressors that the model has already.
    """
    taken = _trend_and_season(periods) if known is None else known

    def admits(effect: TradingDay | Holiday) -> bool:
        """Add the effect, unless the trend, the season and the others account for it."""
        nonlocal taken
        wider = np.column_stack([taken, effect.regressors])
        before, after = _rank(taken[observed]), _rank(wider[observed])
        if after - before < effect.regressors.shape[1] or observed.sum() - after < _SPARE:
            return False
        taken = wider
        return True

    shape: dict = {"form": options.form, "weekday": options.weekday, "country": options.country}
    TradingDay(periods, True, order=options.order)  # to check the order before any fit
    days = TradingDay(periods, True, **shape)
    if (has_days := options.trading_day != "none") and not admits(days):
        days = dataclasses.replace(days, weekday=True)
        if not admits(days):
            raise ValueError(
                "The series has too few values to tell a trading-day effect from its trend and "
                "season. Use a longer series or one with fewer gaps, or set trading_day to 'none'."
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
    spare = int(observed.sum()) - _rank(taken[observed])
    return days if has_days else None, holidays, spare


class Layout(NamedTuple):
    """All that the model consists of before the search, which may find up to `most` outliers."""

    base: Component
    days: TradingDay | None
    holidays: list[Holiday]
    regression: Regression | None
    named: list[Event]
    most: int
    steps: int
    per_year: int

    @property
    def model(self) -> Sum:
        """Without the outliers. Its last states are the weights of the `regressors`."""
        parts = *parts_of(self.base).values(), self.days, *self.holidays, self.regression
        return Sum(tuple(part for part in parts if part is not None))

    @property
    def is_airline(self) -> bool:
        """Whether the base is the airline model, with nothing given."""
        return eqx.tree_equal(self.base, ARIMA((0, 1, 1), (0, 1, 1, self.per_year))) is True

    @property
    def decay(self) -> float:
        """Of a temporary change, for each period."""
        return decay_of(self.per_year)

    @property
    def hurry(self) -> Hurry:
        """For the choices. With empty columns for outliers, the filter never reaches its tail."""
        return Hurry.GREAT if self.most else Hurry.USUAL

    def regressors(self, events: list[Event]) -> np.ndarray:
        """Of the calendar, of the user, and of these events."""
        columns = [x.regressors for x in (self.days, *self.holidays) if x is not None]
        columns += [] if self.regression is None else [self.regression.x]  # type: ignore[list-item]
        # A spare column, dropped again, keeps the regression from being empty.
        own = event_regression(events, self.steps, len(events) + 1, self.decay).x
        return np.hstack([*columns, np.asarray(own)[:, :-1]])

    def owners(self, events: list[Event]) -> list[str]:
        """For each of the `regressors`, the name of its component in the adjustment's model."""
        sizes = {x.name: x.regressors.shape[1] for x in (self.days, *self.holidays) if x}
        sizes["regression"] = 0 if self.regression is None else np.shape(self.regression.x)[1]
        sizes["outliers"] = len(events)
        return [name for name, size in sizes.items() for _ in range(size)]

    def with_events(self, model: Sum, events: list[Event]) -> Sum:
        """A version of `model` with a column for each outlier that there can be."""
        width = self.most + len(self.named)
        return model + event_regression(events, self.steps, width, self.decay) if width else model

    def base_of(self, model: Any) -> Sum:
        """The `base` within a version of the whole model."""
        return Sum(tuple(parts_of(model).values())[: len(parts_of(self.base))])


def lay_out(
    options: Options, data: Any, events: Mapping[Any, str] | None, regressors: Any
) -> tuple[pd.Series, Layout]:
    """The series and its model, if the data can tell all parts of that apart."""
    sample, given = sample_of(data)
    periods = checked_periods(series := sample.data)
    observed = series.notna().to_numpy()
    if not isinstance(events, Mapping | None):
        raise ValueError(f'Give events by time, as in {{"2020-03": "outlier"}}, not {events!r}.')
    named, columns, regression = [], {}, None
    for time, kind in (events or {}).items():
        if not isinstance(kind, str) or kind not in KINDS.values():
            raise ValueError(
                f"An event is one of {', '.join(map(repr, KINDS.values()))}, not {kind!r}."
            )
        named.append(Event(sample.axis.row(time), next(x for x in KINDS if KINDS[x] == kind)))
        own = event_regression(named[-1:], len(series), 1, decay_of(periods.per_year))
        columns[f"The {kind} at {label(time)}"] = np.asarray(own.x)[:, 0]
    if regressors is not None:
        x = with_regressors_of(Regression(as_regressors(regressors)), sample, given).x["regression"]
        regression = Regression(x := x.reindex(range(len(series))).set_axis(series.index))
        columns |= {f"The regressor {name!r}": column.to_numpy() for name, column in x.items()}
    taken = _trend_and_season(periods)
    for what, column in columns.items():
        rank = _rank(taken[observed])
        taken = np.column_stack([taken, column / (np.abs(column[observed]).max() or 1)])
        if _rank(taken[observed]) == rank:
            raise ValueError(
                f"{what} falls in a gap, or cannot be told from the trend, the season and the "
                "other effects. Leave it out."
            )
    days, holidays, spare = calendar_effects(options, periods, observed, taken)
    most = min(spare // 4, _MOST_OUTLIERS) if options.outliers else 0
    base = base_model(options, periods)
    layout = Layout(base, days, holidays, regression, named, most, len(series), periods.per_year)
    if len({part.name for part in layout.model.parts} - _RESERVED) < len(layout.model.parts):
        raise ValueError(
            "adjust adds the calendar effects and the outliers itself. Give a model without them, "
            "in which each component has a name of its own."
        )
    return series, layout
