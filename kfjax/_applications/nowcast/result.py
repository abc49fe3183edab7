"""`nowcast`: estimates and forecasts of labelled series that end at different times."""

import dataclasses
import functools
import itertools
from typing import TYPE_CHECKING, Any, Literal, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from kfjax._applications.entry import sample_of
from kfjax._applications.nowcast import panel
from kfjax._applications.nowcast.report import FactorReport, NowcastReport
from kfjax._components.factors import DynamicFactor
from kfjax._components.varma import VARMA
from kfjax._core.arrays import check_count, warn
from kfjax._core.model import Model
from kfjax._core.resolved import resolve
from kfjax._core.times import label
from kfjax._estimation.coordinates import all_fixed, values
from kfjax._estimation.result import Fit
from kfjax._labelled import news, passes
from kfjax._labelled.analysis import Analysis, analysis_of, prepared
from kfjax._labelled.fitted import Fitted, fit_sample
from kfjax._labelled.inference import Estimates
from kfjax._labelled.report.base import Report, Result
from kfjax._labelled.sample import as_table
from kfjax._labelled.setup import Limits, Settings, in_float64

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEEWAY = 24  # steps past the forecast; a new time beyond them is taken for a mistake


@in_float64
def nowcast(
    data: pd.DataFrame,
    model: Model | None = None,
    *,
    steps: int = 4,
    confidence: float = 0.95,
    limits: Limits = "full",
    factors: int | None = None,
    quarterly: pd.DataFrame | pd.Series | None = None,
    idiosyncratic: Literal["white", "ar1"] = "ar1",
) -> "Nowcast":
    """Estimate what the slower series have not yet reported, and forecast them all.

    Args:
        data: A column for each series, on an index of evenly spaced times. Each series may start
            and end at its own time, and have gaps.
        model: By default `VARMA(series, 1)`, which suits stationary series such as growth rates.
            If a parameter is left out the model is fitted, and otherwise it is used as it is. If
            only a mean is left out, only that is estimated.
        steps: How far to forecast past the last row. A regressor needs rows for these times too.
        confidence: The probability between the limits.
        limits: As for `analyze`.
        factors: In place of a model: standardise each series, and fit a `DynamicFactor` with this
            many factors. The results are in the original units. A column that is constant, repeats
            another or has under `factors + 4` values is an error, and one that trends a warning.
        quarterly: Quarterly growth rates, to go with monthly `data`. They become the last columns,
            with each value in the last month of its quarter. Without a model, `factors` is then 1.
        idiosyncratic: For that `DynamicFactor`.
    """
    (sample, given), steps = sample_of(data, several=True), check_count(steps, "steps", 0)
    if sample.columns[0] is None:
        sample = dataclasses.replace(sample, columns=pd.RangeIndex(1))
    monthly = len(sample.columns)
    if quarterly is not None:
        sample, before = panel.joined(sample, quarterly)
        given, factors = given + before, 1 if factors is None and model is None else factors
    if factors is not None:
        if model is not None:
            raise ValueError("Give nowcast either a model or factors=, and not both.")
        panel.check_factors(check_count(factors, "factors"), sample)
        count = len(sample.columns)
        model = DynamicFactor(
            count, factors, idiosyncratic=idiosyncratic, quarterly=range(monthly, count)
        )
        sample = panel.standardized(sample, model)
    is_factor_model = isinstance(model, DynamicFactor)
    for caution in panel.cautions(sample, model) if isinstance(model, DynamicFactor) else ():
        warn(caution)
    model = VARMA(len(sample.columns), 1) if model is None else model
    sample = prepared(sample, given, model)
    lacking = any(x is None for x in values(model).values())
    if lacking and _builds(model):  # Only a mean is left out, and the rest stays as it was given.
        model = all_fixed(model, absent=None)
    settings = Settings(confidence, limits, estimate=lacking, student=False, forecast=steps)
    fitted = fit_sample(sample, model, settings, eager=not is_factor_model)
    return Nowcast(fitted.fit.model, fitted.fit if lacking else None, steps, confidence, fitted)


def _builds(model: Model) -> bool:
    """Whether it has matrices as it is. If it fails for another reason, the fit says which."""
    try:
        eqx.filter_eval_shape(resolve, model)
    except ValueError:
        return False
    return True


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Nowcast(Result):
    """The result of `nowcast`. It prints as a summary, and shows as a report in a notebook.

    Attributes:
        model: With all its parameters given.
        fit: What estimated them, or `None` if they all came with the model.
        steps: How far the forecast goes past the data's last row.
        confidence: The probability between `lower` and `upper`.
    """

    model: Model
    fit: Fit | None
    steps: int
    confidence: float
    _fitted: Fitted

    @functools.cached_property
    def analysis(self) -> Analysis:
        """Of `data`, with the checks, the backtest and all else that an `Analysis` has."""
        return analysis_of(self._fitted)

    @property
    def data(self) -> pd.DataFrame:
        """The observations, with any updates."""
        return self._frame(self._fitted.sample.values)

    @property
    def log_likelihood(self) -> float:
        """Of `data`, after any standardising."""
        return float(self._filled[1])

    @property
    def mean(self) -> pd.DataFrame:
        """The data with every gap filled in, and then the forecast."""
        return self._frame(self._filled[0].mean)

    @property
    def sd(self) -> pd.DataFrame:
        """The standard deviations of the errors in `mean`. They are zero where it was observed."""
        return self._frame(self._filled[0].sd)

    @property
    def lower(self) -> pd.DataFrame:
        """The lower limits for `mean`."""
        return self._frame(self._filled[0].limits[0])

    @property
    def upper(self) -> pd.DataFrame:
        """The upper limits for `mean`."""
        return self._frame(self._filled[0].limits[1])

    @functools.cached_property
    @in_float64
    def cov(self) -> pd.DataFrame:
        """The covariances of the errors in `mean`. `cov.loc[time]` is the matrix for one time."""
        times, columns = self.mean.axes
        names = pd.Index(columns.to_flat_index(), tupleize_cols=False)
        index = pd.MultiIndex.from_product([times, names], names=["time", "series"])
        spread = np.atleast_1d(self._fitted.sample.scale.spread)
        cov = np.asarray(passes.filled(self._fitted.task)[1])[: len(times)]
        cov = cov * np.outer(spread, spread)
        return pd.DataFrame(cov.reshape(len(index), -1), index, columns)

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each value past the end of its series, by series and time.

        The columns are `mean`, `sd`, `lower`, `upper` and `kind`. That is "nowcast" up to the last
        time at which any series is observed, and "forecast" after it. A quarterly series has a row
        for each quarter, which is a nowcast if it has begun by then.
        """
        (times, columns), ends = self.mean.axes, self._fitted.sample.ends
        step = np.where(np.isin(range(len(ends)), list(self._quarters)), 3, 1)
        ahead = np.arange(len(times))[None] - ends[:, None]
        series, rows = np.nonzero((ahead > 0) & (ahead % step[:, None] == 0))
        names = "mean", "sd", "lower", "upper"
        table = {name: getattr(self, name).to_numpy()[rows, series] for name in names}
        labels = [columns.to_flat_index()[series], times[rows]]
        index = pd.MultiIndex.from_arrays(labels, names=["series", "time"])
        return pd.DataFrame(
            table | {"kind": np.where(rows - step[series] < ends.max(), "nowcast", "forecast")},
            index,
        )

    @functools.cached_property
    def _filled(self) -> tuple[Estimates, np.ndarray, Estimates | None]:
        """The data in original units, their log-likelihood, and the states of a factor model."""
        filled, log_likelihood, states = self._fitted.ask(news.filled)
        sample = self._fitted.sample
        filled = filled[: len(sample) + self.steps]
        means, seen = sample.scale.back(filled.means), np.nonzero(~np.isnan(sample.values))
        means[:, *seen] = sample.values[seen]
        filled = Estimates(means, filled.sds * sample.scale.spread, filled.inference)
        return filled, log_likelihood, states

    @functools.cached_property
    def _quarters(self) -> dict[int, int]:
        return panel.quarters_of(self.model, self._fitted.sample)

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        sample = self._fitted.sample
        return pd.DataFrame(values.copy(), sample.axis.resized(len(values)).index, sample.columns)

    def update(self, time: Any, series: Any, value: float) -> Self:
        """The nowcast after a late, new or revised value. The parameters stay as they are.

        Args:
            time: A label of the index, or one that continues it.
            series: A column's name.
            value: NaN withdraws a value.
        """
        column = self._fitted.sample.column(series)
        return self._with(self._row(time, column, self.steps + 1 + _LEEWAY), column, value)

    def _row(self, time: Any, column: int, ahead: int) -> int:
        """For a quarterly series, that of the last month of the quarter."""
        sample = self._fitted.sample
        rows = sample.axis.resized(len(sample) + ahead).between(time)
        if column in self._quarters and len(rows) <= 3:
            return rows[0] + (self._quarters[column] - rows[0]) % 3
        if len(rows) > 1:
            raise ValueError(
                f"{label(time)!r} names {len(rows)} times. "
                f"Give one, written like {label(sample.axis.index[-1])}."
            )
        return rows[0]

    def update_from(self, release: pd.DataFrame) -> Self:
        """The nowcast after all the values in a table, whose NaN entries change nothing.

        It may hold only some of the series and times, or be a whole new edition of the data. It may
        be on months or on quarters. A quarterly value goes to the last month of its quarter.
        """
        if not (release := pd.DataFrame(release)).size:
            return self
        sample, ahead = self._fitted.sample, self.steps + _LEEWAY
        return self._with(*panel.placed(sample, as_table(release), self._quarters, ahead))

    def news(self, previous: "Nowcast", time: Any, series: Any) -> pd.DataFrame:
        """What has moved one estimate since an earlier nowcast. The impacts add up to its change.

        Args:
            previous: The nowcast from which `update` or `update_from` led to this one.
            time: A label of `mean`; for a quarterly series also a quarter, such as "2016Q3".
            series: A column's name.

        Returns:
            A row for each new or revised value, with its `time` and `series`, what was `expected`
            (for a revision, the old value), the `actual` value, its `weight` and its `impact`,
            which is `weight * (actual - expected)`. A withdrawn value has NaN as its `actual`.
        """
        if not isinstance(previous, Nowcast) or not _continues(self._fitted, previous._fitted):
            raise ValueError(
                "news compares two nowcasts at the same parameters. Make the later one with "
                "later = earlier.update_from(release), and call later.news(earlier, time, series)."
            )
        column = self._fitted.sample.column(series)
        row, times = self._row(time, column, self.steps), len(self._fitted.sample) + self.steps
        if row >= times:
            raise ValueError(f"The quarter of {label(time)} ends after the forecast. Raise steps.")
        return news.news(self._fitted, previous._fitted.sample.values, row, column)

    def _with(self, rows: Any, columns: Any, values: Any) -> Self:
        fitted = self._fitted.replace(self._fitted.sample.revised(rows, columns, values))
        _ = fitted.model  # A model that has no rows for the new times should say so here.
        return dataclasses.replace(self, _fitted=fitted)

    def plot(self, series: Any = None, *, history: int = 24) -> "Figure":  # type: ignore[override]
        """A panel for each series, with its recent past, nowcast and forecast.

        Args:
            series: A name, or a list of names. By default all.
            history: How many times to show before the first of these series runs out.
        """
        from kfjax._applications.nowcast.plots import panels  # matplotlib is slow to load

        sample = self._fitted.sample
        names = list(sample.columns) if series is None else series
        columns = [sample.column(x) for x in (names if isinstance(names, list) else [names])]
        return panels(self, sample.ends, columns, check_count(history, "history"), self._quarters)

    @property
    def plot_names(self) -> list[Any]:
        """What `plot` takes: the names of the series."""
        return list(self._fitted.sample.columns)

    def _report(self) -> Report:
        if isinstance(self.model, DynamicFactor):
            return FactorReport(self.analysis, self._fitted, self, self._filled[2])
        return NowcastReport(self.analysis, self._fitted, self)

    def __repr__(self) -> str:
        return self.summary()


def _continues(later: Fitted, earlier: Fitted) -> bool:
    """Whether both have the same parameters, scale, start and series, and `later` is no shorter."""

    def basis(x: Fitted) -> list:
        return [*jax.tree.leaves((x.fit.model, x.sample.scale)), x.index[0], list(x.sample.columns)]

    pairs = itertools.zip_longest(basis(later), basis(earlier))
    same = all(x is y or np.array_equal(x, y) for x, y in pairs)
    return same and len(earlier.sample) <= len(later.sample)


def as_of(now: Nowcast, earlier: pd.DataFrame) -> Nowcast:
    """At the same parameters, on nothing but an earlier edition of the data."""
    rows, columns = np.nonzero(now.data.notna().to_numpy())
    if earlier.index.dtype == now.data.index.dtype and earlier.index[-1] > now.data.index[-1]:
        raise ValueError(
            f"The earlier edition runs to {label(earlier.index[-1])}, which is after the end of "
            "the later one. Swap the two."
        )
    blank = now._with(rows, columns, np.nan)
    vars(blank)["_quarters"] = now._quarters  # With no values left, nothing shows where they end.
    return blank.update_from(earlier)
