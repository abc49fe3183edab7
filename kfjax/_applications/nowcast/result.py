"""`nowcast`: estimates and forecasts of labelled series that end at different times."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import numpy as np
import pandas as pd

from kfjax._applications.entry import sample_of
from kfjax._applications.nowcast.report import NowcastReport
from kfjax._components.varma import VARMA
from kfjax._core.model import Model
from kfjax._core.problem import resolve
from kfjax._core.times import label
from kfjax._core.verbs import check_count
from kfjax._estimation.coordinates import all_fixed, values
from kfjax._estimation.result import Fit
from kfjax._labelled import passes
from kfjax._labelled.analysis import Analysis, prepared
from kfjax._labelled.fitted import Fitted, Settings, fit_sample, in_float64
from kfjax._labelled.inference import Estimates
from kfjax._labelled.report.base import Report, Result
from kfjax._labelled.sample import as_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEEWAY = 24  # steps past the forecast; a new time beyond them is taken for a mistake


@in_float64
def nowcast(
    data: pd.DataFrame, model: Model | None = None, *, steps: int = 4, confidence: float = 0.95
) -> "Nowcast":
    """Estimate what the slower series have not yet reported, and forecast them all.

    Args:
        data: A column for each series, on an index of evenly spaced times. Each series may start
            and end at its own time, and have gaps.
        model: By default `VARMA(series, 1)`, which suits stationary series such as growth rates.
            If a parameter is left out the model is fitted, and otherwise it is used as it is. If
            only a mean is left out, only that is estimated.
        steps: How far to forecast past the last row. A regressor needs rows for these times too.
        confidence: The probability between the limits. They take the parameters as known.
    """
    (sample, given), steps = sample_of(data, several=True), check_count(steps, "steps", 0)
    if sample.columns[0] is None:
        sample = dataclasses.replace(sample, columns=pd.RangeIndex(1))
    model = VARMA(len(sample.columns), 1) if model is None else model
    sample, lacking = prepared(sample, given, model), any(x is None for x in values(model).values())
    if lacking and _builds(model):
        model = all_fixed(model, absent=None)
    settings = Settings(confidence, estimate=lacking, student=False, forecast=steps)
    fitted = fit_sample(sample, model, settings)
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
        return Analysis(*self._fitted.fields)

    @property
    def data(self) -> pd.DataFrame:
        """The observations, with any updates."""
        return self._frame(self._fitted.sample.values)

    @property
    def log_likelihood(self) -> float:
        """Of `data`."""
        return float(self._filled[2])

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

    @property
    def cov(self) -> pd.DataFrame:
        """The covariances of the errors in `mean`. `cov.loc[time]` is the matrix for one time."""
        times, columns = self.mean.axes
        names = pd.Index(columns.to_flat_index(), tupleize_cols=False)
        index = pd.MultiIndex.from_product([times, names], names=["time", "series"])
        return pd.DataFrame(self._filled[1].reshape(len(index), -1), index, columns)

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each value past the end of its series, by series and time.

        The columns are `mean`, `sd`, `lower`, `upper` and `kind`. That is "nowcast" up to the last
        time at which any series is observed, and "forecast" after it.
        """
        (times, columns), ends = self.mean.axes, self._fitted.sample.ends
        series, rows = np.nonzero(np.arange(len(times))[None] > ends[:, None])
        names = "mean", "sd", "lower", "upper"
        table = {name: getattr(self, name).to_numpy()[rows, series] for name in names}
        labels = [columns.to_flat_index()[series], times[rows]]
        index = pd.MultiIndex.from_arrays(labels, names=["series", "time"])
        return pd.DataFrame(
            table | {"kind": np.where(rows <= ends.max(), "nowcast", "forecast")}, index
        )

    @functools.cached_property
    def _filled(self) -> tuple[Estimates, np.ndarray, np.ndarray]:
        filled, cov, log_likelihood = self._fitted.ask(passes.filled)
        rows = slice(len(self._fitted.sample) + self.steps)
        return filled[rows], cov[rows], log_likelihood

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
        sample = self._fitted.sample
        rows = sample.axis.resized(len(sample) + self.steps + 1 + _LEEWAY).between(time)
        if len(rows) > 1:
            raise ValueError(
                f"{label(time)!r} names {len(rows)} times. "
                f"Give one, written like {label(sample.axis.index[-1])}."
            )
        return self._with(rows[0], sample.column(series), value)

    def update_from(self, release: pd.DataFrame) -> Self:
        """The nowcast after all the values in a table, whose NaN entries change nothing.

        It may hold only some of the series and times, or be a whole new edition of the data.
        """
        if not (release := pd.DataFrame(release)).size:
            return self
        sample, table = self._fitted.sample, as_table(release)
        columns = np.array([sample.column(name) for name in table.columns], int)
        rows = sample.axis.rows(table.index, "the release")
        axis = sample.axis.resized(len(sample) + self.steps + len(rows) + _LEEWAY)
        for time in table.index[(rows < 0) | (rows >= len(axis))]:
            axis.between(time)  # raises
        i, j = np.nonzero(table.notna().to_numpy())
        return self._with(rows[i], columns[j], table.to_numpy()[i, j])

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
        return panels(self, sample.ends, columns, check_count(history, "history"))

    @property
    def plot_names(self) -> list[Any]:
        """What `plot` takes: the names of the series."""
        return list(self._fitted.sample.columns)

    def _report(self) -> Report:
        return NowcastReport(self.analysis, self._fitted, self)

    def __repr__(self) -> str:
        return self.summary()
