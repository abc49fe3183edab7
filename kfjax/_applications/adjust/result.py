"""The result of a seasonal adjustment."""

import dataclasses
import functools
from typing import TYPE_CHECKING

import pandas as pd

from kfjax._applications.adjust.effects import Effects
from kfjax._applications.adjust.model import Options, fitted_with
from kfjax._applications.adjust.report import AdjustmentReport, span
from kfjax._applications.adjust.season import Season
from kfjax._estimation.result import Fit
from kfjax._estimation.variance_test import VarianceTest
from kfjax._labelled.analysis import Analysis, analysis_of, fitted_of
from kfjax._labelled.diagnostics import Check, Diagnostics
from kfjax._labelled.report.base import Report, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Adjustment(Result):
    """The result of `adjust`. It prints as a summary, and shows as a report in a notebook.

    Effects are on the scale of the model, which may be the log.

    Attributes:
        table: For each time: `observed`; `trading_day` and `trading_day_sd`; each holiday; their
            sum `calendar` and `calendar_sd`; `adjusted`, which is the series less that sum in its
            own units; `outliers`; and the standardised `residual`. Then `seasonal`, and in the
            series' units `seasonally_adjusted` and `trend`, each with its `_sd`; and `irregular`.
            Some models add `regression` and `transitory`.
        weights: The effect of one more Monday, ..., Sunday at each time.
        weights_sd: Their standard deviations.
        holidays: The `weight` of each holiday at the last time, and its `sd`.
        outliers: By time, the `kind`, `size` and `sd` of each, named or found.
        spectrum: By frequency, the periodogram of the residuals `before` and `after` adjustment.
        log: Whether the model is of the logarithm.
        log_gain: The log-likelihood by which the log beat the plain scale, if they were compared.
        moving: Whether the weights move.
        moving_test: The test of constant against moving weights, if it was made.
        effect_test: The F test that constant weights are all zero, if the model has any.
        variance_interval: The 95% profile interval of λ, if the weights move.
        diagnostics: Checks on the residuals.
        fit: Of the whole model.
        name: Of the series.
        per_year: 12 or 4.
        options: As given.
        selection: With `model="auto"`, the result of `select_arima`.
    """

    table: pd.DataFrame
    weights: pd.DataFrame
    weights_sd: pd.DataFrame
    holidays: pd.DataFrame
    outliers: pd.DataFrame
    spectrum: pd.DataFrame
    log: bool
    log_gain: float | None
    moving: bool
    moving_test: VarianceTest | None
    effect_test: Check | None
    variance_interval: tuple[float, float] | None
    diagnostics: Diagnostics
    fit: Fit
    name: str
    per_year: int
    options: Options
    selection: Fit | None = None

    @property
    def adjusted(self) -> pd.Series:
        """The series without its calendar effects, in its own units."""
        return self.table["adjusted"]

    @functools.cached_property
    def analysis(self) -> Analysis:
        """Of the whole model, with forecasts and all else that an `Analysis` has."""
        series = self.table["observed"].rename(self.name)
        kinds = list(self.outliers["kind"])
        return analysis_of(fitted_with(self.fit, series, self.log, self.options, kinds))

    @functools.cached_property
    def _season(self) -> Season:
        kinds = list(self.outliers["kind"])
        return Season(Effects(fitted_of(self.analysis)), self.table, kinds, self.per_year)

    @property
    def changes(self) -> pd.DataFrame:
        """The seasonally adjusted `change` from the last period, and the `annual_change`.

        Each has `_sd`, `_lower`, `_upper` and `_p_value`. With logs they are percentages.
        """
        return self._season.changes

    @property
    def factors(self) -> pd.DataFrame:
        """For the next year: `seasonal`, `seasonal_sd`, `calendar`, and a `factor` with limits.

        To adjust a new value, divide it by the factor, or without logs subtract that.
        """
        return self._season.factors

    @property
    def revisions(self) -> pd.DataFrame:
        """The standard deviation of the revision that five more years will bring to each figure.

        The figures are `seasonally_adjusted`, its `change`, and `trend`; with logs in percent.
        """
        return self._season.revisions

    @property
    def stability(self) -> pd.DataFrame:
        """The `mean` and `largest` revision of the last year's season, since three earlier ends.

        With logs it is in percent. The parameters and the outliers are those of the whole series.
        """
        return self._season.stability

    @property
    def checks(self) -> pd.Series:
        """The p-values of "no season", "no season left" and "no trading day left"."""
        return self._season.checks

    def plot(self, name: str = "weights") -> "Figure":  # type: ignore[override]
        """One of `plot_names`, as a matplotlib figure, which can be restyled and saved."""
        return super().plot(name)

    def _report(self) -> Report:
        return AdjustmentReport(self, self._season)

    def __repr__(self) -> str:
        return f"<Adjustment of {self.name}, {span(self)}>"
