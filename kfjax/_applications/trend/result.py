"""The result of a trend analysis, and the tables that it adds to those of any analysis."""

import dataclasses
import functools
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from kfjax._applications.trend.classes import trend_class, yearly_rates
from kfjax._applications.trend.model import fit_trend
from kfjax._applications.trend.report import TrendReport
from kfjax._components.trends import LocalLevel, LocalLinearTrend, SmoothTrend
from kfjax._core.component import Sum, parts_of
from kfjax._labelled import tables
from kfjax._labelled.analysis import Analysis, analysis_of
from kfjax._labelled.comparison import compare
from kfjax._labelled.design import Design
from kfjax._labelled.fitted import Fitted, fit_sample
from kfjax._labelled.report.base import Report
from kfjax._labelled.sample import Sample
from kfjax._labelled.setup import Settings, in_float64

_FIRST = ["observed", "fitted", "residual", "standardized_innovation"]
_FIRST += [name + end for name in ("trend", "change_to_end", "increment") for end in ("", "_sd")]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TrendAnalysis(Analysis):
    """The result of `trend`: an `Analysis` whose table and report are about the trend."""

    _changes: tuple[tuple[int, int, str], ...] = ()  # two rows and a quantity, to put into words
    _found: int | None = None  # the last components, that a search for outliers added

    @property
    def _limited(self) -> Collection[str]:
        return "trend", "trend_with_shifts"

    def _table(self, series: int) -> pd.DataFrame:
        fitted = self._fitted
        columns = [
            *tables.past_columns(fitted, 0, self._limited),
            *(self._change_columns() if "trend" in fitted.quantities else ()),
            *tables.innovation_columns(fitted, 0),
        ]
        table = tables.framed(fitted, columns, np.arange(len(fitted.index)), 0, self._limited)
        first = [column for column in _FIRST if column in table]
        return table[first + [column for column in table if column not in first]]

    def _change_columns(self) -> tables.Columns:
        fitted, scale, axis = self._fitted, self._fitted.sample.scale, self._fitted.sample.axis
        for name, table in (("change_to_end", self.changes()), ("increment", self.increments())):
            yield name, table["estimate"]
            yield from ((f"{name}_{column}", table[column]) for column in table.columns[1:])
            if not scale.is_original:
                unit = "percent" if scale.log else "original"
                for column, end in (("estimate", ""), ("lower", "_lower"), ("upper", "_upper")):
                    yield f"{name}_{unit}{end}", scale.change(table[column])
        if axis.per_year and (scale.log or np.nanmin(fitted.sample.values) > 0):
            row = fitted.row("trend")
            rates = yearly_rates(fitted.level(row), fitted.change(row), scale, axis.per_year)
            with np.errstate(over="ignore"):
                rate, lower, upper = np.exp([rates.mean, *rates.limits])
            yield from (("yearly_rate", rate), ("yearly_rate_lower", lower))
            yield from (("yearly_rate_upper", upper), ("trend_class", trend_class(lower, upper)))

    @functools.cached_property
    def explained(self) -> pd.DataFrame:
        """The `variance` around the trend that is left after each part, and the `percent` it takes.

        The first row, `nothing`, is the variance of the series around its trend. The parts are
        always smoothed, since the first predictions are wild enough to swamp the rest.
        """
        fitted, rows = self._fitted, slice(len(self._fitted.index))
        table = pd.DataFrame(dict(tables.quantity_columns(fitted, fitted.smoothed, rows, 0, ())))
        around = pd.Series(fitted.signal) - table.get("trend", 0)
        effects: dict[str, Any] = {"nothing": 0}
        for name, quantity in list(fitted.quantities.items())[1:]:
            if name in fitted.regressors:
                effects[f"response_{quantity.weight}"] = table[f"response_{quantity.weight}"]
            elif quantity.factors is None and "trend" not in quantity.components:
                effects[name] = table[name]
        effects["everything"] = table["fitted"] - table.get("trend", 0)
        known = table["fitted"].notna() & around.notna()
        variance = pd.Series({name: (around - x)[known].var() for name, x in effects.items()})
        percent = 100 * (1 - variance / variance.iloc[0])
        return pd.DataFrame({"variance": variance, "percent": percent}).rename_axis("removed")

    @functools.cached_property
    def holdout_scores(self) -> pd.DataFrame:
        """How the forecasts fare against the data that were held out, in original units.

        The rows are forecasts `from_origin`, forecasts `one_step` ahead at the same parameters, and
        the `last_value` before the origin. `coverage` is the share within the limits.
        """
        fitted, end = self._fitted, len(self._fitted.index)
        if not fitted.settings.holdout:
            raise ValueError("No data were held out. Give holdout=N, the number of last times.")
        y, scale = fitted.sample.y[:, 0], fitted.sample.scale
        rows, last = end + np.flatnonzero(np.isfinite(y[end:])), y[:end][np.isfinite(y[:end])][-1]
        sources = {"from_origin": fitted, "one_step": fitted.replace(holdout=0)}
        if fitted.family is not None:  # Its predictions within the data have seen the later ones.
            del sources["one_step"]
        forecasts = {name: x.forward.prediction[rows, 0] for name, x in sources.items()}
        candidates = {name: (x.mean, *x.limits) for name, x in forecasts.items()}
        scores = {}
        for name, (mean, lower, upper) in (
            candidates | {"last_value": (last, np.nan, np.nan)}
        ).items():
            error = pd.Series(scale.observation(y[rows]) - scale.observation(mean))
            outside = pd.Series(np.maximum(lower - y[rows], y[rows] - upper)).dropna()
            scores[name] = {
                "count": len(rows),
                "mean_error": error.mean(),
                "mean_absolute_error": error.abs().mean(),
                "root_mean_squared_error": np.sqrt((error**2).mean()),
                "coverage": (outside <= 0).mean(),
            }
        return pd.DataFrame.from_dict(scores, orient="index").rename_axis("forecast")

    @in_float64
    def compare_trends(self) -> pd.DataFrame:
        """`kf.compare` for this model with a level, a smooth and a linear trend.

        They are fitted after the shortest tune-in that makes them comparable.
        """
        fitted, rows = self._fitted, len(self._fitted.index)
        rest = [x for name, x in parts_of(fitted.template).items() if name != "trend"]  # type: ignore[arg-type]
        trends = {"level": LocalLevel(), "smooth": SmoothTrend(), "linear": LocalLinearTrend()}
        models = {name: Sum((trend, *rest)) for name, trend in trends.items()}
        design = Design.of(*fitted.model_and_data(models["linear"], rows))
        tune_in = max(fitted.settings.tune_in, design.diffuse_steps)
        settings = fitted.replace(
            fit_options={**fitted.settings.fit_options, "tune_in": tune_in}
        ).settings
        return compare({
            name: analysis_of(fit_sample(fitted.sample, model, settings))
            for name, model in models.items()
        })  # fmt: skip

    def _fit_again(self, sample: Sample, settings: Settings) -> Fitted:
        parts = tuple(parts_of(self._fitted.template).values())  # type: ignore[arg-type]
        model = Sum(parts[: len(parts) - (self._found or 0)])
        return fit_trend(sample, model, settings, self._found is not None, checked=False)

    def _report(self) -> Report:
        return TrendReport(self, self._fitted, self._changes)
