"""The tables of a trend analysis."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from kfjax._analyses import labels, quantities
from kfjax._analyses.diagnostics import Diagnostics, diagnose
from kfjax._analyses.fitted import Fitted
from kfjax._analyses.inference import log_ratio, trend_class
from kfjax._analyses.outliers import auxiliary_residuals
from kfjax._components.harmonics import Harmonics
from kfjax._components.interventions import Intervention
from kfjax._components.regression import Regression
from kfjax._core.component import parts_of
from kfjax._core.verbs import check_count
from kfjax._core.views import Estimate

Columns = Iterator[tuple[str, Any]]

_FIRST = ["observed", "fitted", "residual", "standardized_innovation"]
_FIRST += [name + end for name in ("trend", "change_to_end", "increment") for end in ("", "_sd")]


class Analysis(Fitted):
    """The numbers of a trend analysis. They are on the model's scale, unless named `original`."""

    @property
    def _has_trend(self) -> bool:
        return "trend" in self._names

    @property
    def _regressors(self) -> dict[str, np.ndarray]:
        """For the name after each `weight_`, the series that the weight multiplies."""
        model, y, _ = self._posed
        parts, found = parts_of(model), {}
        for name, (owner,), state in (q for q in self._quantities if q.state is not None):
            part = parts[owner]
            assert isinstance(part, Regression | Intervention)
            x = part.x if isinstance(part, Regression) else part._regressor(len(y))[:, None]
            found[name.removeprefix("weight_")] = np.asarray(x, float)[:, state]
        return found

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """All estimates, with a row for each time. `docs/trend.md` lists the columns."""
        rows, settings, forward = slice(len(self._index)), self._settings, self._forward
        estimates = self._smoothed if settings.estimates == "smoothed" else None
        estimates = estimates or getattr(forward, settings.estimates)
        observed = self._sample.y[rows]
        tuned = np.arange(len(observed)) >= settings.tune_in
        columns = [
            ("observed", observed),
            ("residual", observed - estimates.mean[rows, 0]),
            ("standardized_innovation", np.where(tuned, forward.standardized[rows], np.nan)),
            *self._estimate_columns(estimates, rows),
            *(self._change_columns() if self._has_trend else ()),
            ("innovation", observed - forward.prediction[rows]),
            ("innovation_sd", np.sqrt(forward.variance[rows])),
        ]
        table = self._framed(columns, rows)
        first = [column for column in _FIRST if column in table]
        return table[first + [column for column in table if column not in first]]

    def _estimate_columns(self, estimates: Estimate, rows: slice) -> Columns:
        regressors = self._regressors
        for row, (name, owners, state) in enumerate(self._quantities):
            mean, sd = estimates.mean[rows, row], estimates.sd[rows, row]
            yield from ((name, mean), (f"{name}_sd", sd))
            if name in ("trend", "trend_with_shifts"):
                yield from self._limits(name, mean, sd)
            if state is not None and owners[0] in self._sample.x:
                label = name.removeprefix("weight_")
                x = regressors[label][rows]
                # A regressor of zero has no effect, even while its weight is unknown.
                yield f"response_{label}", np.where(x == 0, 0, mean) * x
                yield f"response_{label}_sd", np.where(x == 0, 0, sd) * np.abs(x)
                yield f"regressor_{label}", x

    def _limits(self, name: str, mean: Any, sd: Any) -> Columns:
        reach = self._inference.quantile * sd
        yield from ((f"{name}_lower", mean - reach), (f"{name}_upper", mean + reach))

    def _change_columns(self) -> Columns:
        changes, scale = self.changes(), self._sample.scale
        for name, table in (("change_to_end", changes), ("increment", self.increments())):
            yield name, table["estimate"]
            yield from ((f"{name}_{column}", table[column]) for column in table.columns[1:])
            if not scale.is_original:
                unit = "percent" if scale.log else "original"
                for column, end in (("estimate", ""), ("lower", "_lower"), ("upper", "_upper")):
                    yield f"{name}_{unit}{end}", scale.change(table[column])
        per_year = labels.step_unit(self._index)[1]
        if per_year and self._sample.series.min() > 0:
            yield from self._class_columns(changes, per_year)

    def _class_columns(self, changes: pd.DataFrame, per_year: float) -> Columns:
        scale = self._sample.scale
        changes = changes[["estimate", "sd"]] * scale.spread
        mean, sd = changes["estimate"], changes["sd"]
        if not scale.log:
            level = self.component()[["estimate", "sd"]] * scale.spread + [scale.centre, 0]
            mean, sd = log_ratio(level, changes)
        years = np.append(np.arange(len(mean) - 1, 0, -1), np.nan) / per_year
        rates = self._inference._replace(confidence=0.95).table(
            mean / years, sd / years, mean.index
        )
        with np.errstate(over="ignore"):
            rate, lower, upper = np.exp(rates[["estimate", "lower", "upper"]].to_numpy().T)
        yield from (("yearly_rate", rate), ("yearly_rate_lower", lower))
        yield from (("yearly_rate_upper", upper), ("trend_class", trend_class(lower, upper)))

    def _framed(self, columns: list[tuple[str, Any]], rows: slice) -> pd.DataFrame:
        """The columns as a table, followed by the levels among them in original units."""
        scale, named = self._sample.scale, dict(columns)
        if not scale.is_original:
            original = self._sample.series.reset_index(drop=True).reindex(range(rows.stop))
            columns = [*columns, ("observed_original", original.to_numpy()[rows])] + [
                (f"{name}_original{end}", scale.back(named[name + end]))
                for name in ("fitted", "forecast", "trend", "trend_with_shifts")
                for end in ("", "_lower", "_upper")
                if name + end in named
            ]
        names = pd.Index([name for name, _ in columns])
        if names.has_duplicates:
            raise ValueError(
                f"Two columns of the table would be named {names[names.duplicated()][0]!r}. "
                "Rename the component or the regressor."
            )
        index = self._sample.times(rows.stop)[rows]
        return pd.DataFrame({name: np.asarray(values) for name, values in columns}, index)

    @functools.cached_property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's `estimate` and `standard_error`, and a `note` if it has none."""
        fit, rows = self.fit, {}
        errors, edges = fit.standard_errors, fit.at_boundary
        for name, values in fit.parameters.items():
            for position in np.ndindex(values.shape):
                error, note = np.nan, "fixed ratio" if self._settings.ratios else "fixed"
                if name in errors:
                    error = float(np.asarray(errors[name])[position])
                    note = "at its limit" if np.asarray(edges[name])[position] else ""
                rows[self._element(name, position)] = (np.asarray(values)[position], error, note)
        columns = ["estimate", "standard_error", "note"]
        return pd.DataFrame(rows.values(), pd.Index(rows, name="parameter"), columns)

    def _element(self, name: str, position: tuple[int, ...]) -> str:
        if not position:
            return name
        part = parts_of(self._template).get(name.rpartition(".")[0])
        if isinstance(part, Regression):
            return f"{name}[{np.array(part.columns)[list(part.moving)][position]}]"
        if isinstance(part, Harmonics):
            return f"{name}[{part.period[position[0]]:g}]"
        return f"{name}[{','.join(map(str, position))}]"

    @functools.cached_property
    def weights(self) -> pd.DataFrame:
        """Each regressor's weight and each intervention's size at the last time, with its test."""
        names, last = list(self._regressors), len(self._index) - 1
        rows = np.array([self._row(f"weight_{name}") for name in names], int)
        mean, sd = self._smoothed.mean[last, rows], self._smoothed.sd[last, rows]
        return self._inference.table(mean, sd, pd.Index(names, name="weight"))

    @functools.cached_property
    def explained(self) -> pd.DataFrame:
        """The `variance` around the trend that is left after each part, and the `percent` it takes.

        The first row, `nothing`, is the variance of the series around its trend. The parts are
        always smoothed, since the first predictions are wild enough to swamp the rest.
        """
        if self._settings.estimates != "smoothed":
            settings = dataclasses.replace(self._settings, estimates="smoothed")
            return dataclasses.replace(self, _settings=settings).explained
        table = self.table
        around = table["observed"] - table.get("trend", 0)
        effects: dict[str, Any] = {"nothing": 0}
        for name, owners, state in self._quantities[1:]:
            label = name.removeprefix("weight_")
            if state is not None and owners[0] in self._sample.x:
                effects[f"response_{label}"] = table[f"response_{label}"]
            elif state is None and "trend" not in owners:
                effects[name] = table[name]
        effects["everything"] = table["fitted"] - table.get("trend", 0)
        known = table["residual"].notna() & around.notna()
        variance = pd.Series({name: (around - x)[known].var() for name, x in effects.items()})
        percent = 100 * (1 - variance / variance.iloc[0])
        return pd.DataFrame({"variance": variance, "percent": percent}).rename_axis("removed")

    @functools.cached_property
    def diagnostics(self) -> Diagnostics:
        """Checks on the innovations after the diffuse phase and the tune-in."""
        rows, y = len(self._index), self._sample.y
        return diagnose(
            y[:rows],
            y[:rows] - self._forward.prediction[:rows],
            self._forward.variance[:rows],
            parameters=int(self.fit.parameter_count),
            tune_in=self._settings.tune_in,
            period=labels.step_unit(self._index)[1] or 1,
        )

    @functools.cached_property
    def auxiliary_residuals(self) -> pd.DataFrame:
        """The t-value that a `pulse`, a `step` or a `slope` beginning at each time would get."""
        residuals = auxiliary_residuals(*self._posed[:2])
        return pd.DataFrame(residuals)[: len(self._index)].set_axis(self._index)

    def forecast(self, steps: int | None = None, regressors: Any = None) -> pd.DataFrame:
        """Forecasts of new observations and of each component, with limits.

        Times that were held out come first, with their `observed` values.

        Args:
            steps: How far past the end of the series. By default as given to `kf.trend`, or as
                far as new regressors go.
            regressors: Their future values, unless those were given from the start.
        """
        if steps is not None or regressors is not None:
            sample = self._sample.continued(regressors=regressors)
            if steps is None:
                steps = min(map(len, sample.x.values())) - len(sample.series)
            sample.check_future(check_count(steps, "steps", 0))
            settings = dataclasses.replace(self._settings, forecast=steps)
            return dataclasses.replace(self, _sample=sample, _settings=settings).forecast()
        y, ahead, forward = self._sample.y, self._settings.forecast, self._forward
        rows = slice(len(self._index), len(y) + ahead)
        mean, sd = forward.prediction[rows], np.sqrt(forward.variance[rows])
        columns = [
            ("observed", np.append(y, np.full(ahead, np.nan))[rows]),
            ("forecast", mean),
            ("forecast_sd", sd),
            *self._limits("forecast", mean, sd),
            *self._estimate_columns(forward.predicted, rows),
        ]
        return self._framed(columns, rows)

    @functools.cached_property
    def holdout_scores(self) -> pd.DataFrame:
        """How the forecasts fare against the data that were held out, in original units.

        The rows are forecasts `from_origin`, forecasts `one_step` ahead at the same parameters, and
        the `last_value` before the origin. `coverage` is the share within the limits.
        """
        if not self._settings.holdout:
            raise ValueError("No data were held out. Give holdout=N, the number of last times.")
        model, unseen, reported = self._posed
        y, scale = self._sample.y, self._sample.scale
        rows = np.flatnonzero(np.isfinite(y) & (np.arange(len(y)) >= len(self._index)))
        stepwise = quantities.forward(model, np.append(y, unseen[len(y) :]), reported)
        last = unseen[np.isfinite(unseen)][-1]
        candidates: dict[str, tuple[Any, Any]] = {
            "from_origin": (self._forward.prediction, self._forward.variance),
            "one_step": (np.asarray(stepwise.prediction), np.asarray(stepwise.variance)),
            "last_value": (np.full(len(y), last), np.full(len(y), np.nan)),
        }
        scores = {}
        for name, (mean, variance) in candidates.items():
            error = pd.Series(scale.back(y[rows]) - scale.back(mean[rows]))
            distance = pd.Series(np.abs(y[rows] - mean[rows]) / np.sqrt(variance[rows])).dropna()
            scores[name] = {
                "count": len(rows),
                "mean_error": error.mean(),
                "mean_absolute_error": error.abs().mean(),
                "root_mean_squared_error": np.sqrt((error**2).mean()),
                "coverage": (distance <= self._inference.quantile).mean(),
            }
        return pd.DataFrame.from_dict(scores, orient="index").rename_axis("forecast")
