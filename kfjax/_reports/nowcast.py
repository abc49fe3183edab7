"""The nowcast as people see it: a summary, a plot and an HTML view."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kfjax._analyses.labels import label
from kfjax._analyses.nowcast import NowcastTables
from kfjax._core.model import Model
from kfjax._core.verbs import check_count
from kfjax._reports.page import Chart, Grid, Page, Section, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 12  # of each series in the summary; `table` has them all
_MOST_PLOTS = 12  # in the HTML view


def nowcast(
    data: pd.DataFrame, model: Model | None = None, *, steps: int = 4, confidence: float = 0.95
) -> "Nowcast":
    """Estimate what the slower series have not yet reported, and forecast them all.

    Args:
        data: A column for each series, on an index of evenly spaced times. Each series may start
            and end at its own time, and have gaps.
        model: By default `VARMA(series, 1)`, which suits stationary series such as growth rates.
            If a parameter is left out the model is fitted, and otherwise it is used as it is.
        steps: How far to forecast past the last row. A regressor needs rows for these times too.
        confidence: The probability between the limits. They take the parameters as known.
    """
    return Nowcast._of(data, model, steps, confidence)


class Nowcast(NowcastTables):
    """The result of `nowcast`. It prints as a summary, and shows as a report in a notebook."""

    def plot(self, series: Any = None, *, history: int = 24) -> "Figure":
        """A panel for each series, with its recent past, nowcast and forecast.

        Args:
            series: A name, or a list of names. By default all.
            history: How many times to show before the first of these series runs out.
        """
        names = list(self._columns) if series is None else series
        columns = [self._column(name) for name in (names if isinstance(names, list) else [names])]
        ends = self._edge.ends[columns]
        since = max(int(ends.min()) + 1 - check_count(history, "history"), 0)
        filled = self._edge.fill(self.steps, since=since)
        mean, sd = np.asarray(filled.mean), np.asarray(filled.sd)
        panels = _new_panels(len(columns))
        for ax, column in zip(panels, columns, strict=True):
            self._draw(ax, column, since, mean[:, column], self._quantile * sd[:, column])
        legend = {str(x.get_label()): x for ax in panels for x in ax.get_legend_handles_labels()[0]}
        figure = panels[0].get_figure(root=True)
        assert figure is not None
        figure.legend(
            legend.values(), legend, loc="outside upper left", ncols=5, frameon=False, fontsize=9.5,
            handlelength=1.4, columnspacing=1.1,
        )  # fmt: skip
        return figure

    def _draw(self, ax: "Axes", column: int, since: int, mean: np.ndarray, margin: Any) -> None:
        from kfjax._reports import style  # Tables need no matplotlib.

        x, times = style.time_axis(ax, self._times[since:]), np.arange(since, len(self._times))
        y = np.append(self._edge.y[since:, column], np.full(self.steps, np.nan))
        end, present = self._edge.ends[column], self._edge.ends.max()
        ax.plot(x, y, ".-", color=style.INK, linewidth=1.2, markersize=4, label="Observed")
        ahead = times >= end
        limits = (mean - margin)[ahead], (mean + margin)[ahead]
        style.band(ax, x[ahead], *limits, label=f"{100 * self.confidence:g}% limits")
        ax.plot(x[ahead], mean[ahead], color=style.BLUE, linewidth=1.2)
        for text, color, chosen in (
            ("Filled in", style.GREY, np.isnan(y) & (times < end)),
            ("Nowcast", style.ORANGE, (times > end) & (times <= present)),
            ("Forecast", style.BLUE, times > present),
        ):
            if chosen.any():
                ax.plot(x[chosen], mean[chosen], "o", color=color, markersize=4.5, label=text)
            if chosen.any() and text != "Forecast":
                limits = (mean - margin)[chosen], (mean + margin)[chosen]
                ax.vlines(x[chosen], *limits, color=color, linewidth=1.2)
        if ax.get_subplotspec().is_last_row():  # type: ignore[union-attr]
            ax.set_xlabel(style.as_text(self._index.name or "time"), fontsize=11)
        name = style.as_text(self._columns[column], 56)
        ax.set_title(name, loc="left", fontsize=11, fontweight="bold", color=style.INK)

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        figure = self.plot(list(self._columns[:_MOST_PLOTS]))
        return self._page([Chart(figure, "The limits take the parameters as known.")]).fragment()

    def _page(self, charts: Sequence[Chart] = ()) -> Page:
        table, ends = self.table, self._edge.ends
        shown = table.groupby(level="series", sort=False).head(_MOST_ROWS).reset_index("time")
        shown["time"] = [label(time) for time in shown["time"]]
        findings = [self._finding(name, end) for name, end in zip(self._columns, ends, strict=True)]
        blocks: list[str | Chart | Grid] = [*charts, *[Grid(shown)] * (len(shown) > 0)]
        if len(shown) < len(table):
            blocks.append(f"The attribute `table` has all {len(table)} rows.")
        failed = self.fit is not None and not self.fit.converged
        return Page(
            title="Nowcast",
            subtitle=f"{len(ends)} series, {label(self._index[0])} to {label(self._index[-1])}",
            findings=[f"Estimates with {100 * self.confidence:g}% limits.", *findings],
            sections=[Section("Nowcast and forecast", blocks)],
            cautions=["The fit did not converge, so the parameters may be poor."] * failed,
        )

    def _finding(self, name: Any, end: int) -> str:
        known = f"is known up to {label(self._index[end])}" if end >= 0 else "is never observed"
        table = self.table
        mine = table[table.index.isin([name], level="series") & (table["kind"] == "nowcast")]
        if mine.empty:
            return f"{name} {known}."
        mean, lower, upper = (number(mine[key].iloc[-1]) for key in ("mean", "lower", "upper"))
        return f"{name} {known}; for {label(mine.index[-1][1])} it is {mean} ({lower} to {upper})."


def _new_panels(count: int) -> list["Axes"]:
    """Styled axes one above the other, on the same times."""
    from kfjax._reports import style

    figure = style.Plot(figsize=(style.WIDE[0], 1 + 1.7 * count), layout="constrained")
    first = figure.add_subplot(count, 1, 1)
    rest = [figure.add_subplot(count, 1, row, sharex=first) for row in range(2, count + 1)]
    return [style.styled(ax) for ax in (first, *rest)]
