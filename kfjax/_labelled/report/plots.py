"""The plots that any analysis has. Each draws on the axes that it is given."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from kfjax._core.times import label
from kfjax._labelled import tables
from kfjax._labelled.report import check_plots
from kfjax._labelled.report.base import Drawing
from kfjax._labelled.report.style import BLUE, GREEN, GREY, INK, ORANGE, annotate, band, time_axis
from kfjax._labelled.report.words import Words
from kfjax._labelled.sample import LogLink


class Plots:
    """Levels are drawn in original units; components and residuals on the model's scale."""

    def __init__(self, analysis: Any, words: Words) -> None:
        self.analysis, self.words, self.fitted = analysis, words, words.fitted
        self.scale, self.limits = words.scale, f"{words.confidence} limits"
        rows, settings = np.arange(len(self.fitted.index)), self.fitted.settings
        columns = dict(tables.past_columns(self.fitted, words.series))
        self.table = pd.DataFrame(columns, self.fitted.index)
        if settings.estimates != "smoothed":  # Those of the tune-in would flatten the rest.
            self.table.iloc[: settings.tune_in, 1:] = np.nan
        self.predictions = self.fitted.forward.prediction.mean[rows, words.series]
        # Without noise the smoothed fit is the series itself.
        self.noiseless = self.table["residual"].std() <= 1e-7 * self.table["observed"].std()

    def catalogue(self) -> dict[str, Drawing]:
        """Every plot that this model has, by name."""
        return self.of_parts() | self.of_forecast() | self.of_checks() | self.of_series()

    def of_forecast(self) -> dict[str, Drawing]:
        """The forecasts, if there are any."""
        caption = "The limits are for a new observation, with its noise."
        if "trend" in self.table and not self._is_rate:
            caption += " Those of the trend leave the noise out."
        wanted = self.fitted.ahead or self.fitted.settings.holdout
        return {"forecast": Drawing(self.forecast, caption, "Forecasts")} if wanted else {}

    def of_parts(self) -> dict[str, Drawing]:
        """The whole model, each component, and what these report."""
        caption = "Each prediction is from the data before it." if self.noiseless else ""
        found = {"fit": Drawing(self.fit, caption or "All components together.", "Components")}
        explained = {self.fitted.quantities[name].components for name in self.fitted.regressors}
        for name, quantity in list(self.fitted.quantities.items())[1:]:
            draw = functools.partial(self.part, name)
            if name not in self.table:
                continue
            if quantity.factors is None and quantity.components not in explained:
                found[name] = Drawing(
                    functools.partial(draw, f"Component: {name}", self.words.scaled),
                    "",
                    "Components",
                )
            elif quantity.factors is not None:
                title, axis = (
                    (f"Weight of {quantity.weight}", "Weight") if quantity.weight else (name, name)
                )
                found[name] = Drawing(functools.partial(draw, title, axis), "", "Components")
            if name in self.fitted.regressors:
                title, name = f"Response to {quantity.weight}", f"response_{quantity.weight}"
                draw = functools.partial(self.part, name, title, self.words.scaled)
                found[name] = Drawing(draw, "The weight times the regressor.", "Components")
        return found

    def of_checks(self) -> dict[str, Drawing]:
        """Of the residuals and the innovations."""
        residuals, innovations = self.table["residual"], self.table["standardized_innovation"]
        z, axis = innovations.to_numpy(), self.words.axis
        unit = self.words.name if isinstance(self.scale, LogLink) else self.words.scaled
        drawings = {
            "residuals": (
                lambda ax: check_plots.bars(ax, residuals, "Residuals", axis, unit),
                "The observations less the fitted model.",
            ),
            "auxiliary_residuals": (
                self.auxiliary,
                "The t-value of an outlier or a level shift at each time. Among so many, a few "
                "beyond 2 are normal.",
            ),
            "innovations": (
                lambda ax: check_plots.bars(ax, innovations, "Innovations", axis, "Standardised"),
                "Their spread should be the same throughout.",
            ),
            "normal": (lambda ax: check_plots.normal(ax, z), "Normal innovations follow the line."),
            "lag": (lambda ax: check_plots.lagged(ax, z), "Independent ones form a round cloud."),
            "acf_innovations": (
                lambda ax: check_plots.correlogram(ax, z, "Innovations by lag"),
                "About one bar in twenty should leave the grey band.",
            ),
        }
        return {
            name: Drawing(*drawing, "Checks", small="residuals" not in name)
            for name, drawing in drawings.items()
            if name != "auxiliary_residuals" or not self.fitted.sample.is_several
        }

    def of_series(self) -> dict[str, Drawing]:
        """Of the data themselves, to help in choosing a model."""
        y = self.table["observed"].to_numpy()
        series = self.fitted.sample.values[:, self.words.series]
        size = {"month": 12, "quarter": 8}.get(self.words.unit, 10)
        drawings = {
            "range_mean": (
                lambda ax: check_plots.range_mean(ax, series, size, self.words.name),
                "A spread that grows with the mean calls for a logarithm.",
            ),
            "acf": (
                lambda ax: check_plots.correlogram(ax, y, "The series"),
                "A slow decay points to a trend.",
            ),
            "acf_differences": (
                lambda ax: check_plots.correlogram(ax, np.diff(y), "First differences"),
                "One negative bar at lag 1 suits a local level.",
            ),
            "acf_second_differences": (
                lambda ax: check_plots.correlogram(ax, np.diff(y, 2), "Second differences"),
                "Bars at lags 1 and 2 alone suit a smooth or a linear trend.",
            ),
        }
        return {name: Drawing(*drawing, "The series", True) for name, drawing in drawings.items()}

    @property
    def _is_rate(self) -> bool:
        """Whether the components are of another quantity than the observations."""
        return bool((self.fitted.extent != 1).any())

    @property
    def level_name(self) -> str:
        """What the trend and the whole model are of."""
        return self.words.name + (", share" if self.words.odds else ", rate" * self._is_rate)

    def _observed(self, ax: Axes, values: pd.Series, per: Any = None, **style: Any) -> None:
        per = self.fitted.extent[: len(values)] if per is None else per
        style = {"color": GREY, "label": "Observed"} | style
        few = len(values) <= 250
        dots: dict[str, Any] = {
            "marker": "o",
            "markersize": 2.8 if few else 1,
            "markeredgewidth": 0,
        }
        x, y = time_axis(ax, values.index), self.scale.observation(values) / per
        ax.plot(x, y, linewidth=0.6, **dots, **style)

    def _estimate(
        self,
        ax: Axes,
        table: pd.DataFrame,
        name: str,
        legend: str,
        convert: Callable,
        color: str = BLUE,
    ) -> None:
        x = time_axis(ax, table.index)
        lower, upper = (convert(table[f"{name}_{side}"]) for side in ("lower", "upper"))
        ax.plot(x, convert(table[name]), color=color, linewidth=2, label=legend, zorder=3)
        band(ax, x, lower, upper, color, label=self.limits if color == BLUE else None, zorder=2)

    def fit(self, ax: Axes) -> None:
        """The data, the whole model and the trend."""
        self._observed(ax, self.table["observed"])
        x = time_axis(ax, self.table.index)
        name, model = (
            ("Predicted", self.predictions) if self.noiseless else ("Model", self.table["fitted"])
        )
        ax.plot(x, self.scale.back(model), color=GREEN, lw=1.1, label=name)
        if "trend" in self.table:
            ax.plot(x, self.scale.back(self.table["trend"]), color=BLUE, lw=1.8, label="Trend")
        annotate(ax, "Observations and model", self.words.axis, self.level_name)

    def part(self, name: str, title: str, quantity: str, ax: Axes) -> None:
        """A component, a weight or a response, with its limits."""
        x, mean = time_axis(ax, self.table.index), self.table[name]
        limited, factor = name, 1
        if f"{name}_lower" not in self.table:  # A response has its weight's, times the regressor.
            regressor = name.removeprefix("response_")
            limited, factor = f"weight_{regressor}", self.table[f"regressor_{regressor}"]
        lower, upper = (factor * self.table[f"{limited}_{side}"] for side in ("lower", "upper"))
        if name != "trend":
            ax.axhline(0, color=INK, linewidth=0.8)
        ax.plot(x, mean, color=BLUE, linewidth=1.4 if len(x) < 300 else 0.8, label="Estimate")
        band(ax, x, lower, upper, label=self.limits)
        annotate(ax, title, self.words.axis, quantity)

    def forecast(self, ax: Axes) -> None:
        """The end of the series, and what is expected from its last observation on."""
        lacking = int(self.table["observed"].notna().to_numpy()[::-1].argmax())
        expected = tables.forecasts(self.fitted, self.words.series, earlier=lacking)
        future, back = expected.iloc[lacking:], self.scale.observation
        recent = self.table.iloc[-lacking - max(4 * len(future), 40) :]
        self._observed(ax, recent["observed"], 1)
        if self.fitted.settings.holdout:
            self._observed(ax, future["observed"], 1, color=INK, label="Held out")
        self._estimate(ax, expected, "forecast", "Forecast", back)
        if len(expected) == 1:
            limits = back(future[["forecast_lower", "forecast", "forecast_upper"]].iloc[0])
            ax.plot(time_axis(ax, future.index).repeat(3), limits, "_-", color=BLUE)
        if "trend" in self.table and not self._is_rate:
            sums = self.fitted.settings.sums  # One may add its shifts to the trend.
            name = next((name for name in sums if "trend" in sums[name]), "trend")
            both = pd.concat(
                [x[[name, f"{name}_lower", f"{name}_upper"]] for x in (recent, future)]
            )
            self._estimate(ax, both, name, "Trend", self.scale.back, ORANGE)
            ax.lines[-1].set(linewidth=1.2, zorder=2.5)
        title = f"Forecasts from {label(self.table.index[-1])}"
        annotate(ax, title, self.words.axis, self.words.name)

    def auxiliary(self, ax: Axes) -> None:
        """The evidence for an outlier or a level shift at each time."""
        residuals = self.analysis.auxiliary_residuals
        x = time_axis(ax, residuals.index)
        band(ax, x[[0, -1]], np.full(2, -2), np.full(2, 2), GREY, alpha=0.15)
        ax.plot(x, residuals["pulse"], "o", color=BLUE, markersize=2.5, label="Outlier")
        ax.plot(x, residuals["step"], color=ORANGE, linewidth=1, label="Level shift")
        annotate(ax, "Auxiliary residuals", self.words.axis, "t-value")
