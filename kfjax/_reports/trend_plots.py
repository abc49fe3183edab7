"""The plots of a trend analysis. Each draws on the axes that it is given."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from kfjax._analyses import labels
from kfjax._analyses.trend import Analysis
from kfjax._reports import check_plots
from kfjax._reports.style import BLUE, GREEN, GREY, INK, ORANGE, annotate, band, time_axis
from kfjax._reports.trend_words import Words


class Drawing(NamedTuple):
    """How to draw one plot, how to read it, and the section of the report that it belongs in."""

    draw: Callable[[Axes], None]
    caption: str
    section: str
    small: bool = False


def _settled(analysis: Analysis) -> pd.DataFrame:
    """The table, without the filter's estimates in the tune-in, which would flatten the rest."""
    table, settings = analysis.table.copy(), analysis._settings
    if settings.estimates != "smoothed":
        of_filter = ~table.columns.str.startswith(("observed", "change_to_end", "increment"))
        table.iloc[: settings.tune_in, of_filter] = np.nan
    return table


class Plots:
    """Levels are drawn in original units; components and residuals on the model's scale."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.words = analysis, Words(analysis)
        self.table, self.scale = _settled(analysis), analysis._sample.scale
        self.limits = f"{self.words.confidence} limits"

    def catalogue(self) -> dict[str, Drawing]:
        """Every plot that this model has, by name, in the order of the report."""
        return self._of_trend() | self._of_parts() | self._of_checks() | self._of_series()

    def _of_trend(self) -> dict[str, Drawing]:
        found, words, settings = {}, self.words, self.analysis._settings
        if self.analysis._has_trend:
            caption = "The band holds the trend at any one time."
            if settings.estimates == "smoothed" and "trend_with_shifts" not in self.table:
                caption += " The dotted lines hold the whole trend at once."
            caption += " All limits take the variances as known, and so are too narrow."
            found["trend"] = Drawing(self.trend, caption, "Trend")
        if words.trend_moves:
            caption = (
                f"How far the trend in {words.last} lies above that at each earlier time. Where "
                "the band excludes zero, the difference is significant."
            )
            found["change"] = Drawing(self.change, caption, "Trend")
            caption = (
                f"The trend less its value one {words.unit} before. Where the band excludes zero, "
                "it was rising or falling significantly."
            )
            found["increment"] = Drawing(self.increment, caption, "Trend")
        if settings.forecast or settings.holdout:
            caption = (
                "The limits for a new observation include its noise; those of the trend do not."
            )
            found["forecast"] = Drawing(self.forecast, caption, "Forecasts")
        return found

    def _of_parts(self) -> dict[str, Drawing]:
        found = {"fit": Drawing(self.fit, "All components together.", "Components")}
        for name, owners, state in self.analysis._quantities[1:]:
            label, regression = name.removeprefix("weight_"), owners[0] in self.analysis._sample.x
            if state is None and "trend" not in owners and not regression:
                draw = functools.partial(self.part, name, f"Component: {name}", self.words.scaled)
                found[name] = Drawing(draw, "", "Components")
            elif state is not None and regression:
                draw = functools.partial(self.part, name, f"Weight of {label}", "Weight")
                found[name] = Drawing(draw, "", "Components")
                title, name = f"Response to {label}", f"response_{label}"
                draw = functools.partial(self.part, name, title, self.words.scaled)
                found[name] = Drawing(draw, "The weight times the regressor.", "Components")
        return found

    def _of_checks(self) -> dict[str, Drawing]:
        residuals, innovations = self.table["residual"], self.table["standardized_innovation"]
        z, axis = innovations.to_numpy(), self.words.axis
        drawings = {
            "residuals": (
                lambda ax: check_plots.bars(ax, residuals, "Residuals", axis, self.words.scaled),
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
        }

    def _of_series(self) -> dict[str, Drawing]:
        y, series = self.table["observed"].to_numpy(), self.analysis._sample.series
        size = {"month": 12, "quarter": 8}.get(self.words.unit, 10)
        drawings = {
            "range_mean": (
                lambda ax: check_plots.range_mean(ax, series.to_numpy(), size, self.words.name),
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

    def _observed(self, ax: Axes, values: pd.Series, **style: Any) -> None:
        style = {"color": GREY, "label": "Observed"} | style
        few = len(values) <= 250
        dots: dict[str, Any] = {
            "marker": "o",
            "markersize": 2.8 if few else 1,
            "markeredgewidth": 0,
        }
        ax.plot(
            time_axis(ax, values.index), self.scale.back(values), linewidth=0.6, **dots, **style
        )

    def _estimate(
        self,
        ax: Axes,
        table: pd.DataFrame,
        name: str,
        label: str,
        convert: Callable,
        color: str = BLUE,
    ) -> None:
        x = time_axis(ax, table.index)
        lower, upper = (convert(table[f"{name}_{side}"]) for side in ("lower", "upper"))
        ax.plot(x, convert(table[name]), color=color, linewidth=2, label=label, zorder=3)
        band(ax, x, lower, upper, color, label=self.limits if color == BLUE else None, zorder=2)

    def _simultaneous(self, ax: Axes, prefix: str, convert: Callable) -> None:
        x = time_axis(ax, self.table.index)
        for side, label in (("lower", "Simultaneous"), ("upper", None)):
            ax.plot(
                x,
                convert(self.analysis.bands()[prefix + side]),
                ":",
                color=BLUE,
                lw=1.1,
                label=label,
            )

    def trend(self, ax: Axes) -> None:
        """The data, and the trend with its limits. Steps and slopes count as part of it."""
        self._observed(ax, self.table["observed"])
        title, estimates = "Observations and trend", self.analysis._settings.estimates
        if "trend_with_shifts" in self.table:
            self._estimate(ax, self.table, "trend_with_shifts", "With shifts", self.scale.back)
            x, alone = time_axis(ax, self.table.index), self.scale.back(self.table["trend"])
            ax.plot(x, alone, "--", color=ORANGE, linewidth=1.3, label="Trend alone")
        else:
            self._estimate(ax, self.table, "trend", "Trend", self.scale.back)
            if estimates == "smoothed":
                self._simultaneous(ax, "", self.scale.back)
        title += "" if estimates == "smoothed" else f", {estimates}"
        annotate(ax, title, self.words.axis, self.words.name)

    def _difference(self, ax: Axes, name: str, label: str, title: str, quantity: str) -> None:
        ax.axhline(0, color=INK, linewidth=0.8)
        self._estimate(ax, self.table, name, label, self.scale.change)
        self._simultaneous(ax, f"{name}_", self.scale.change)
        annotate(ax, title, self.words.axis, quantity + ", %" * self.scale.log)

    def change(self, ax: Axes) -> None:
        """The change in the trend from each time up to the last."""
        title = f"Change in the trend up to {self.words.last}"
        self._difference(ax, "change_to_end", "Change", title, f"Change in {self.words.name}")

    def increment(self, ax: Axes) -> None:
        """The change in the trend over each step."""
        unit = self.words.unit
        title = f"Increment of the trend per {unit}"
        self._difference(ax, "increment", "Increment", title, f"Change per {unit}")

    def fit(self, ax: Axes) -> None:
        """The data, the whole model and the trend."""
        self._observed(ax, self.table["observed"])
        x = time_axis(ax, self.table.index)
        ax.plot(x, self.scale.back(self.table["fitted"]), color=GREEN, lw=1.1, label="Model")
        if self.analysis._has_trend:
            ax.plot(x, self.scale.back(self.table["trend"]), color=BLUE, lw=1.8, label="Trend")
        annotate(ax, "Observations and model", self.words.axis, self.words.name)

    def part(self, name: str, title: str, quantity: str, ax: Axes) -> None:
        """A component, a weight or a response, with its limits."""
        x, mean = time_axis(ax, self.table.index), self.table[name]
        reach = self.analysis._inference.quantile * self.table[f"{name}_sd"]
        ax.axhline(0, color=INK, linewidth=0.8)
        ax.plot(x, mean, color=BLUE, linewidth=1.4 if len(x) < 300 else 0.8, label="Estimate")
        band(ax, x, mean - reach, mean + reach, label=self.limits)
        annotate(ax, title, self.words.axis, quantity)

    def forecast(self, ax: Axes) -> None:
        """The end of the data, and what is expected after it."""
        future, back = self.analysis.forecast(), self.scale.back
        recent = self.table[-max(4 * len(future), 40) :]
        self._observed(ax, recent["observed"])
        if self.analysis._settings.holdout:
            self._observed(ax, future["observed"], color=INK, label="Held out")
        self._estimate(ax, future, "forecast", "Forecast", back)
        if len(future) == 1:
            limits = back(future[["forecast_lower", "forecast", "forecast_upper"]].iloc[0])
            ax.plot(time_axis(ax, future.index).repeat(3), limits, "_-", color=BLUE)
        if self.analysis._has_trend:
            name = "trend_with_shifts" if "trend_with_shifts" in future else "trend"
            both = pd.concat(
                [x[[name, f"{name}_lower", f"{name}_upper"]] for x in (recent, future)]
            )
            self._estimate(ax, both, name, "Trend", back, ORANGE)
            ax.lines[-1].set(linewidth=1.2, zorder=2.5)
        title = f"Forecasts from {labels.label(self.table.index[-1])}"
        annotate(ax, title, self.words.axis, self.words.name)

    def auxiliary(self, ax: Axes) -> None:
        """The evidence for an outlier or a level shift at each time."""
        residuals = self.analysis.auxiliary_residuals
        x = time_axis(ax, residuals.index)
        band(ax, x[[0, -1]], np.full(2, -2), np.full(2, 2), GREY, alpha=0.15)
        ax.plot(x, residuals["pulse"], "o", color=BLUE, markersize=2.5, label="Outlier")
        ax.plot(x, residuals["step"], color=ORANGE, linewidth=1, label="Level shift")
        annotate(ax, "Auxiliary residuals", self.words.axis, "t-value")
