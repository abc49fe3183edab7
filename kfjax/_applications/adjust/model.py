"""From a dated series and the options of `adjust` to the components of its model."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from kfjax._components.arima import ARIMA
from kfjax._components.calendar_effect import CalendarEffect
from kfjax._components.noise import Noise
from kfjax._components.periods import Periods
from kfjax._components.regression import Regression
from kfjax._components.seasonal import Seasonal
from kfjax._components.trading_day import Form
from kfjax._components.trends import LocalLinearTrend
from kfjax._core.arrays import check_count, check_seed
from kfjax._core.component import Component, Sum, parts_of
from kfjax._core.model import StateSpace
from kfjax._core.parameters import Fixed, is_absent
from kfjax._estimation.coordinates import with_values
from kfjax._estimation.outliers import rate_of
from kfjax._estimation.result import Fit
from kfjax._labelled.fitted import Fitted
from kfjax._labelled.records import stored
from kfjax._labelled.sample import Scale, on_axis, with_regressors_of
from kfjax._labelled.setup import Limits, Settings, in_float64

VARIANCE = "trading_day.variance"
# In cycles for each period, by periods in a year: where the day contrasts have most power.
FREQUENCIES = {12: (0.3482, 0.4315), 4: (0.2946, 0.3393)}
_MODELS = "airline", "auto", "structural"
KINDS = {"pulse": "outlier", "step": "level shift", "decay": "temporary change"}


@stored("AdjustOptions")
@dataclasses.dataclass(frozen=True)
class Options:
    """The options of `adjust`, which describes them."""

    trading_day: Literal["auto", "constant", "moving", "none"]
    log: bool | None
    model: Literal["airline", "auto", "structural"] | Component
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
    limits: Limits = "conditional"

    def __post_init__(self) -> None:
        if self.trading_day not in ("auto", "constant", "moving", "none"):
            raise ValueError(
                "trading_day must be 'auto', 'constant', 'moving' or 'none', "
                f"not {self.trading_day!r}."
            )
        if not isinstance(self.model, Component) and self.model not in _MODELS:
            raise ValueError(
                "model must be 'airline', 'auto', 'structural' or a sum of components, "
                f"not {self.model!r}."
            )
        Settings(limits=self.limits)  # to check it before any fit
        if self.log not in (None, True, False):
            raise ValueError(f"log must be True, False or None (to choose), not {self.log!r}.")
        if not 0 < self.significance < 1:
            raise ValueError(f"significance must lie between 0 and 1, not {self.significance!r}.")
        check_seed(self.seed)
        count = check_count(self.replications, "replications", 0)
        if not count and self.trading_day == "auto":
            raise ValueError(
                "With no replications there is no test to say whether the weights move. "
                "Set trading_day to 'constant', 'moving' or 'none'."
            )
        if count and (count + 1) * self.significance < 1:
            raise ValueError(
                f"With {self.replications} replications the p-value can never reach "
                f"{self.significance}. Use at least {int(np.ceil(1 / self.significance)) - 1}."
            )


def checked_periods(series: pd.Series) -> Periods:
    """Those of a series on a regular index, if it is fit for adjustment."""
    index, need = series.index, "Seasonal adjustment needs a monthly or quarterly series"
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        if index.dtype.kind == "i" and index[0] >= 1000 and index[-1] <= 2500:
            raise ValueError(f"{need}, but this one is annual: its times are years.")
        raise ValueError(
            f"{need}, but this one has no dates, so it has no seasons. Give it a column "
            "or an index of dates, such as 2024-01 or 2024Q1."
        )
    periods = Periods.from_dates(index)
    if series.count() < 3 * periods.per_year:
        raise ValueError(
            f"Seasonal adjustment needs at least three years of data ({3 * periods.per_year} "
            f"values), but the series has {series.count()} values."
        )
    if series.min() == series.max():
        raise ValueError("The series is constant, so there is nothing to adjust.")
    return periods


def base_model(options: Options, periods: Periods) -> Component:
    """What describes the series once the calendar and the outliers are taken out."""
    if isinstance(options.model, Component):
        return options.model
    if options.model != "structural":  # The search for orders begins with this, too.
        return ARIMA((0, 1, 1), (0, 1, 1, periods.per_year))
    return LocalLinearTrend() + Seasonal(periods.per_year) + Noise()


def decay_of(per_year: int) -> float:
    """As in X-13, a temporary change loses 30% a month."""
    return 0.7 ** (12 // per_year)


@stored("Outliers")
class Events(Component):
    """The outliers and level shifts of an adjustment, which go on past the end of the data.

    Each column of `x` goes on at its own rate. Without `rates`, each is a pulse or a step, and a
    single 1 in the last row is a pulse.
    """

    x: Any
    rates: Any = None
    name = "outliers"
    scalable: ClassVar[bool] = True

    def build(self) -> StateSpace:
        return Regression(self.x).build()

    def for_length(self, steps: int) -> "Events":
        if steps == len(self.x):
            return self
        rates = self.x[-1] * self.x[-2] if self.rates is None else self.rates
        lasting = self.x[-1] * rates ** np.arange(1, steps - len(self.x) + 1)[:, None]
        return Events(np.vstack([self.x, lasting])[:steps], self.rates)

    def reported_quantities(self) -> dict[str, int | Sequence[float]]:
        return {f"weight_outlier_{i + 1}": i for i in range(self.x.shape[1])}


@in_float64
def fitted_with(
    fit: Fit, series: pd.Series, log: bool, options: Options, kinds: Sequence[str]
) -> Fitted:
    """The chosen fit on its data. Its template holds no estimate, for the sake of backtests."""
    parts, (sample, rows) = parts_of(fit.model), on_axis(series, lenient=True)  # type: ignore[arg-type]
    periods = Periods.from_dates(series.index)
    base = parts_of(base_model(options, periods))
    if options.model == "auto" and isinstance(own := parts["arima"], ARIMA):
        base = {"arima": ARIMA(own.order, own.seasonal_order, mean=not is_absent(own.mean))}
    calendar = [
        name for name, x in parts.items() if isinstance(x, CalendarEffect) and name not in base
    ]
    for name in calendar:
        if parts[name].moving and not isinstance(parts[name].variance, Fixed):  # type: ignore[attr-defined]
            parts[name] = dataclasses.replace(parts[name], variance=None)  # type: ignore[call-arg]
    if isinstance(found := parts.get("outliers"), Regression):
        rates = {KINDS[kind]: rate_of(kind, decay_of(periods.per_year)) for kind in KINDS}
        parts["outliers"] = Events(np.asarray(found.x), np.array([rates[kind] for kind in kinds]))
    template = Sum(tuple((parts | base).values()))
    sample = with_regressors_of(template, dataclasses.replace(sample, scale=Scale(log)), rows)
    sums = {"calendar": tuple(calendar)} if calendar else {}
    fitted = Fitted(sample, template, Settings(limits=options.limits, sums=sums), fit)
    # Outlining the template would mean tracing a guess at its parameters.
    whole = dataclasses.replace(fitted, template=with_values(template, fit.model))
    vars(fitted)["outline"] = whole.outline
    return fitted


def periodograms(series: Mapping[str, Any], marked: Sequence[float]) -> pd.DataFrame:
    """Scaled so that standard white noise gives a standard exponential at each frequency."""
    table = pd.DataFrame(series)
    x, count = (table - table.mean()).fillna(0).to_numpy(), len(table)
    waves = np.exp(-2j * np.pi * np.outer(marked, np.arange(count)))
    sums = np.vstack([np.fft.rfft(x, 2 * count, axis=0)[1:], np.einsum("ft,ts->fs", waves, x)])
    every = np.append(np.arange(1, count + 1) / (2 * count), marked)
    frequencies, rows = np.unique(every, return_index=True)
    index = pd.Index(frequencies, name="frequency")
    return pd.DataFrame(np.abs(sums[rows]) ** 2, index, table.columns) / table.count()
