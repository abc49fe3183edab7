"""`analyze`: any model on labelled data, and the result that all labelled results are built on."""

import dataclasses
import functools
from collections.abc import Callable, Collection
from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd

from kfjax._components.regression import Regression
from kfjax._core.arrays import check_count, warn
from kfjax._core.component import Component
from kfjax._core.model import Model
from kfjax._core.resolved import as_component
from kfjax._core.times import label
from kfjax._estimation.fit import fit
from kfjax._estimation.outliers import auxiliary_residuals
from kfjax._estimation.result import Fit
from kfjax._labelled import tables
from kfjax._labelled.axis import Rows
from kfjax._labelled.backtest import backtest
from kfjax._labelled.families import has_distribution
from kfjax._labelled.fitted import Fitted, fit_sample
from kfjax._labelled.inference import Estimates
from kfjax._labelled.outline import check_size, outline_of
from kfjax._labelled.records import stored
from kfjax._labelled.regressors import as_regressors
from kfjax._labelled.report.base import Report, Result
from kfjax._labelled.report.general import GeneralReport
from kfjax._labelled.sample import Sample, Scale, on_axis, with_regressors_of
from kfjax._labelled.setup import Limits, Settings, in_float64


@in_float64
def analyze(
    data: Any,
    model: Model,
    regressors: Any = None,
    log: bool = False,
    estimate: bool = True,
    confidence: float = 0.95,
    limits: Limits = "full",
    **fit_options: Any,
) -> "Analysis":
    """Fit any model to dated data, and give its tables, forecasts, checks and report.

    Everything is matched by time. Rows may come in any order, and one that is left out is a gap.
    It computes in float64, whatever JAX's setting.

    Args:
        data: A Series, or a DataFrame with a column for each series. NaN marks a gap.
        model: A component, a sum of them, a `StateSpace`, or a module with `state_space()`.
        regressors: Adds a `Regression` of this frame. Rows past the data serve the forecasts.
        log: Model the logarithm of the data.
        estimate: If false, the model's numbers are taken as they are.
        confidence: Of all limits.
        limits: Limits and p-values that are "full" allow for the uncertainty of the estimated
            parameters, and "conditional" ones take these as known. Estimates and standard
            deviations are at the fitted parameters either way.
        **fit_options: For `fit`, such as `starts`, `method` or `tune_in`.

    Raises:
        ValueError: If the data cannot determine the model, or if a time is repeated, off the axis
            or without its regressors. The message names the cause and the first such time.
    """
    if unknown := set(fit_options) - set(fit.__kwdefaults__ or ()):
        raise TypeError(f"Neither analyze nor fit has an option {min(unknown)!r}.")
    settings = Settings(confidence, limits, bool(estimate), fit_options)
    sample, given = on_axis(data)
    if len(sample) > 3 * len(given):
        rows = np.sort(given)
        first, last = map(label, sample.axis.index[rows[np.diff(rows).argmax() :][:2]])
        warn(
            f"The index skips {len(sample) - len(given):,} of {len(sample):,} times, most of all "
            f"from {first} to {last}. Look for a mistyped time, and give dates as dates."
        )
    if regressors is not None:
        regression = Regression(as_regressors(regressors), series=len(sample.columns))
        model = model + regression if isinstance(model, Component) else Plus(model, regression)
    sample = dataclasses.replace(sample, scale=Scale(bool(log)))
    return analysis_of(fit_sample(prepared(sample, given, model), model, settings))


@stored("WithRegression")
class Plus(eqx.Module):
    """A model that is not made of components, and a regression."""

    model: Model
    regression: Regression

    def state_space(self) -> Any:
        """Their sum."""
        return as_component(self.model) + self.regression


def prepared(sample: Sample, given: Rows, model: Model) -> Sample:
    """The sample with the model's regressors, if all that varies in time can be matched to it."""
    sample = with_regressors_of(model, sample, given)
    if (np.diff(given) < 0).any():
        now, later = (
            outline_of(sample.laid(model, rows), rows, len(sample.columns)).lengths
            for rows in (len(sample), len(sample) + 1)
        )
        if fixed := [name for name in now if now[name] == later[name]]:
            raise ValueError(
                f"The rows of the data are out of order, and those of {fixed[0]} have no times to "
                "match them by. Sort the data with sort_index(), and put its rows in that order."
            )
    return sample


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    """The result of `analyze`. It prints as a summary, and shows as a report in Jupyter.

    Numbers are on the model's scale, unless their name has `original` in it. With several series,
    tables have two levels of columns, the series first.

    Attributes:
        fit: As from `kf.fit`. If nothing was estimated, its `parameter_count` is zero.
    """

    fit: Fit
    _sample: Sample
    _template: Model
    _settings: Settings

    @functools.cached_property
    def _fitted(self) -> Fitted:
        return Fitted(self._sample, self._template, self._settings, self.fit)

    @property
    def model(self) -> Model:
        """At the estimates. Whatever varies in time has a row for each row of the table."""
        return self._fitted.model

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """All estimates, with a row for each time. The manual lists the columns."""
        return tables.by_series(self._fitted, self._table)

    def _table(self, series: int) -> pd.DataFrame:
        fitted, rows = self._fitted, np.arange(len(self._fitted.index))
        columns = [
            *tables.past_columns(fitted, series),
            ("prediction", fitted.forward.prediction.mean[rows, series]),
            *tables.innovation_columns(fitted, series),
        ]
        table = tables.framed(fitted, columns, rows, series)
        table.insert(1, "fitted", table.pop("fitted"))
        return table

    @functools.cached_property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's `estimate` and `standard_error`, and a `note` if it has none."""
        return tables.parameters(self._fitted)

    @functools.cached_property
    def weights(self) -> pd.DataFrame:
        """Each regressor's weight and each intervention's size at the last time, with its test."""
        return tables.weights(self._fitted)

    @functools.cached_property
    def diagnostics(self) -> Any:
        """Checks on the innovations. With several series, a dictionary of them by series."""
        names = self._fitted.sample.columns
        checks = {name: tables.diagnostics(self._fitted, i) for i, name in enumerate(names)}
        return checks if len(names) > 1 else checks[names[0]]

    @functools.cached_property
    @in_float64
    def auxiliary_residuals(self) -> pd.DataFrame:
        """The t-value that a `pulse`, a `step` or a `slope` beginning at each time would get."""
        if self._fitted.sample.is_several:
            raise ValueError("Auxiliary residuals are for one series, and this model has several.")
        index = self._fitted.index
        return pd.DataFrame(auxiliary_residuals(*self._fitted.task[:2]))[: len(index)].set_axis(
            index
        )

    def _about(self, of: str, make: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
        """A table about one quantity, from its row. A state belongs to no one series."""
        fitted, row = self._fitted, self._fitted.row(of)
        if not fitted.quantities[of].per_series:
            return make(row)
        return tables.by_series(fitted, lambda series: make(row + series))

    def _tested(self, of: str, ask: Callable[[int], Estimates], null: float = 0) -> pd.DataFrame:
        return self._about(of, lambda row: ask(row).table(self._fitted.index, null))

    def component(self, of: str = "trend", *, value: float = 0) -> pd.DataFrame:
        """A component or a weight at each time given all the data, tested against `value`.

        Args:
            of: A component's name, `"weight_"` and a regressor's, or `"fitted"`.
            value: The null hypothesis, on the model's scale.

        Returns:
            The columns `estimate`, `sd`, `lower`, `upper`, `t` and `p_value`.
        """
        return self._tested(of, self._fitted.level, value)

    def changes(self, of: str = "trend", *, to: Any = None) -> pd.DataFrame:
        """Like `component`, for its change from each time up to the time `to`, or the last."""
        time = -1 if to is None else self._rows(to)[-1]
        return self._tested(of, lambda row: self._fitted.change(row, time))

    def change(self, start: Any = None, end: Any = None, *, of: str = "trend") -> pd.Series:
        """One row of `changes`: from `start`, or the first time, to `end`, or the last."""
        row = 0 if start is None else self._rows(start)[0]
        return self.changes(of, to=end).iloc[row].rename(f"change in {of}")

    def _rows(self, time: Any) -> range:
        return self._fitted.sample.axis.resized(len(self._fitted.index)).between(time)

    def increments(self, of: str = "trend") -> pd.DataFrame:
        """Like `component`, for its change over the step before each time."""
        return self._tested(of, self._fitted.increment)

    def bands(self, of: str = "trend") -> pd.DataFrame:
        """Limits that hold the whole path at once, from 1,000 posterior draws.

        Returns:
            The columns `lower` and `upper`, and the same after `change_to_end_` and `increment_`.
        """
        names = [
            x + side for x in ("", "change_to_end_", "increment_") for side in ("lower", "upper")
        ]
        make = lambda row: pd.DataFrame(
            np.vstack(self._fitted.bands(row)).T, self._fitted.index, names
        )
        return self._about(of, make)

    @property
    def _limited(self) -> Collection[str] | None:
        """The quantities that have limits in the tables, if not all do."""
        return None

    def forecast(self, steps: int | None = None, regressors: Any = None) -> pd.DataFrame:
        """Forecasts of new observations and of each component, with limits, on future times.

        Times that `kf.trend` held out come first, with their `observed` values.

        Args:
            steps: How far past the end of the data. By default as far as new regressors go, or
                else as far as the report does.
            regressors: Their future values, unless those were given from the start.
        """
        fitted = self._fitted
        if steps is not None or regressors is not None:
            steps = None if steps is None else check_count(steps, "steps", 0)
            sample = fitted.sample.with_later_regressors(regressors, steps)
            steps = (sample.future_rows() or 0) if steps is None else steps
            check_size(
                len(sample) + steps, sum(fitted.outline.states.values()), len(fitted.quantities)
            )
            sample.check_future(steps)
            fitted = fitted.replace(sample, forecast=int(steps))
        if fitted.family is not None and not has_distribution(fitted.family):
            warn(
                f"{type(fitted.family).__name__} needs moments and cdf to forecast an observation "
                "with its limits, so those columns are NaN. The components are forecast."
            )
        return tables.by_series(fitted, lambda i: tables.forecasts(fitted, i, self._limited))

    def append(self, observations: Any, regressors: Any = None) -> Self:
        """The analysis of the data with new observations after them, at the same parameters.

        Args:
            observations: A Series or a DataFrame on later times, or the values that follow.
            regressors: Their regressors, unless those were given from the start.
        """
        sample = self._sample.appended(observations, regressors)
        steps = None if self._settings.forecast is None else 0
        settings = dataclasses.replace(self._settings, forecast=steps, holdout=0)
        longer = dataclasses.replace(self, _sample=sample, _settings=settings)
        _ = longer.model  # A model that has no rows for the new times should say so here.
        return longer

    def backtest(self, steps: int, origins: int = 10, refit: bool = False) -> pd.DataFrame:
        """Forecasts from earlier times, beside what was then observed.

        No forecast sees a value after its origin. Regressors count as known in advance.

        Args:
            steps: How far to forecast from each origin.
            origins: How many: the last times that leave `steps` to forecast.
            refit: Estimate on the data up to each origin, and not once up to the first.

        Returns:
            A row for each origin and horizon, on the time that is forecast. The columns are
            `origin`, `horizon` (from 1), `observed`, `forecast`, `forecast_sd`, `forecast_lower`
            and `forecast_upper`.
        """
        return backtest(self._fitted, self._fit_again, steps, origins, refit)

    def _fit_again(self, sample: Sample, settings: Settings) -> Fitted:
        """Make each choice that rests on the data anew, on these."""
        return fit_sample(sample, self._fitted.template, settings, checked=False)

    def __repr__(self) -> str:
        first, last = map(label, self._fitted.index[[0, -1]])
        names = self._fitted.sample.columns
        of = f"{len(names)} series" if len(names) > 1 else names[0] or "a series"
        return f"<{type(self).__name__} of {of}, {first} to {last}>"

    def _report(self) -> Report:
        return GeneralReport(self, self._fitted)


def analysis_of(fitted: Fitted) -> Analysis:
    """It shares what has been computed so far."""
    vars(analysis := Analysis(*fitted.fields))["_fitted"] = fitted
    return analysis


def fitted_of(analysis: Analysis) -> Fitted:
    """What an analysis is computed from."""
    return analysis._fitted
