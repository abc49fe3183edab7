"""The plots of a calendar adjustment."""

import matplotlib.dates
import numpy as np
from matplotlib.figure import Figure

from kfjax._applications.adjust.model import FREQUENCIES
from kfjax._applications.adjust.result import Adjustment
from kfjax._applications.adjust.words import DAYS, PEAK, percent_scale, period_word
from kfjax._labelled.report import style


def weights(result: Adjustment) -> Figure:
    """One panel for each day, on a common scale."""
    figure = style.Plot(figsize=(6.4, 4.6), layout="constrained")
    *panels, spare = figure.subplots(2, 4, sharey=True).flat
    spare.remove()
    scale, index = percent_scale(result), result.weights.index
    years = max(len(index) // result.per_year, 1)
    step = next((n for n in (2, 5, 10, 20, 25, 50) if years <= 3 * n), 100)
    for ax, day, column in zip(panels, DAYS, result.weights, strict=True):
        x = style.time_axis(style.styled(ax), index)
        weight = scale * result.analysis.component(f"weight_{column}")
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        style.band(ax, x, weight["lower"], weight["upper"])
        ax.plot(x, weight["estimate"], color=style.BLUE, linewidth=1.8)
        ax.xaxis.set_major_locator(matplotlib.dates.YearLocator(step))
        ax.xaxis.set_major_formatter(matplotlib.dates.DateFormatter("%Y"))
        ax.tick_params(axis="x", labelsize=9.5)
        ax.set_title(day, loc="left", fontsize=11, color=style.INK)
    figure.suptitle(
        "The effect of one more such day", x=0.01, ha="left", weight="bold", color=style.INK
    )
    figure.supylabel(style.as_text(_unit(result)), fontsize=11, color=style.INK)
    return figure


def series(result: Adjustment, years: int | None = None) -> Figure:
    """The series before and after, over all its length or the last years."""
    table = result.table if years is None else result.table.iloc[-years * result.per_year :]
    ax = style.new_axes()
    x, width = style.time_axis(ax, table.index), 1.0 if len(table) > 100 else 1.6
    ax.plot(x, table["observed"], color=style.ORANGE, linewidth=width, label="observed")
    ax.plot(x, table["adjusted"], color=style.BLUE, linewidth=width, label="calendar adjusted")
    if "seasonally_adjusted" in table:
        line = table["seasonally_adjusted"]
        ax.plot(x, line, color=style.INK, linewidth=width, label="seasonally adjusted")
    events = table["observed"][table.index.isin(result.outliers.index)]
    if len(events):
        marks: dict = {"marker": "o", "facecolor": "none", "edgecolor": style.INK, "zorder": 3}
        ax.scatter(x[table.index.isin(events.index)], events, label="outlier or shift", **marks)
    title = "Before and after" + (f", the last {years} years" if years else "")
    style.annotate(ax, title, "", result.name)
    return ax.figure  # type: ignore[return-value]


def recent(result: Adjustment) -> Figure:
    """The last years, in which single periods can be told apart."""
    return series(result, years=4)


def effect(result: Adjustment) -> Figure:
    """All that the adjustment takes out."""
    ax = style.new_axes()
    x = style.time_axis(ax, result.table.index)
    values = percent_scale(result) * result.table["calendar"]
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.vlines(x, 0, values, color=style.BLUE, linewidth=float(np.clip(240 / len(x), 0.6, 4)))
    style.annotate(ax, f"The calendar effect in each {period_word(result)}", "", _unit(result))
    return ax.figure  # type: ignore[return-value]


def spectrum(result: Adjustment) -> Figure:
    """The residuals' periodogram, with the trading-day frequencies marked."""
    ax, table = style.new_axes(), result.spectrum
    marked = list(FREQUENCIES[result.per_year])
    for column, color in (("before", style.ORANGE), ("after", style.BLUE)):
        ax.plot(table.index, table[column], color=color, linewidth=1.1, label=column)
        ax.scatter(marked, table.loc[marked, column], color=color, s=28, zorder=3)
    ax.axhline(PEAK, color=style.INK, linewidth=0.9, linestyle="--", label="1% limit")
    top = 1.3 * max(table.max().max(), PEAK)
    ax.vlines(marked, 0, top, style.GREY, ":", linewidth=1.2, label="trading day")
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.abs(y)), np.square))
    ticks = [n for n in (0, 1, 5, 20, 50, 100, 200, 500, 1000, 2000) if n <= top]
    ax.set_yticks([n for n in ticks if not 0 < n < top / 100])
    ax.set(xlim=(0, 0.5), ylim=(0, top))
    style.annotate(ax, "Spectrum of the residuals", f"cycles a {period_word(result)}", "power")
    return ax.figure  # type: ignore[return-value]


def _unit(result: Adjustment) -> str:
    return f"% of the {period_word(result)}" if result.log else result.name
