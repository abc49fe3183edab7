"""The plots of the trend, its change and its increment."""

from collections.abc import Callable

from matplotlib.axes import Axes

from kfjax._applications.trend.words import TrendWords
from kfjax._labelled.report.base import Drawing
from kfjax._labelled.report.plots import Plots
from kfjax._labelled.report.style import BLUE, INK, ORANGE, annotate, time_axis


class TrendPlots(Plots):
    """They stand before those of any analysis."""

    words: TrendWords

    def catalogue(self) -> dict[str, Drawing]:
        quantities = self.fitted.quantities
        # The trend has its own plots, and an intervention's size is that of its component.
        parts = {
            name: drawing
            for name, drawing in self.of_parts().items()
            if name not in quantities or name in self.fitted.regressors or self._is_other(name)
        }
        return self._of_trend() | self.of_forecast() | parts | self.of_checks() | self.of_series()

    def _is_other(self, name: str) -> bool:
        quantity = self.fitted.quantities[name]
        return "trend" not in quantity.components and name != f"weight_{quantity.components[0]}"

    def _of_trend(self) -> dict[str, Drawing]:
        found, words, settings = {}, self.words, self.fitted.settings
        if "trend" in self.table:
            caption = "The band holds the trend at any one time."
            if settings.estimates == "smoothed" and "trend_with_shifts" not in self.table:
                caption += " The dotted lines hold the whole trend at once."
            caption += f" {words.kind_of_limits()}"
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
        return found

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
        title, estimates = "Observations and trend", self.fitted.settings.estimates
        if "trend_with_shifts" in self.table:
            self._estimate(ax, self.table, "trend_with_shifts", "With shifts", self.scale.back)
            x, alone = time_axis(ax, self.table.index), self.scale.back(self.table["trend"])
            ax.plot(x, alone, "--", color=ORANGE, linewidth=1.3, label="Trend alone")
        else:
            self._estimate(ax, self.table, "trend", "Trend", self.scale.back)
            if estimates == "smoothed":
                self._simultaneous(ax, "", self.scale.back)
        title += "" if estimates == "smoothed" else f", {estimates}"
        annotate(ax, title, self.words.axis, self.level_name)

    def _difference(self, ax: Axes, name: str, label: str, title: str, quantity: str) -> None:
        ax.axhline(0, color=INK, linewidth=0.8)
        self._estimate(ax, self.analysis.table, name, label, self.scale.change)
        self._simultaneous(ax, f"{name}_", self.scale.change)
        annotate(ax, title, self.words.axis, quantity + ", %" * self.scale.log + self.words.odds)

    def change(self, ax: Axes) -> None:
        """The change in the trend from each time up to the last."""
        title = f"Change in the trend up to {self.words.last}"
        self._difference(ax, "change_to_end", "Change", title, f"Change in {self.words.name}")

    def increment(self, ax: Axes) -> None:
        """The change in the trend over each step."""
        unit = self.words.unit
        title = f"Increment of the trend per {unit}"
        self._difference(ax, "increment", "Increment", title, f"Change per {unit}")
