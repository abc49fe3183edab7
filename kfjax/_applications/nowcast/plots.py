"""The plots of a nowcast."""

from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kfjax._labelled.report import style


def panels(
    nowcast: Any, ends: np.ndarray, columns: list[int], history: int, quarterly: Container[int]
) -> Figure:
    """One for each of these series. `ends` has the last row of each at which it is observed."""
    since = max(int(ends[columns].min()) + 1 - history, 0)
    axes = style.new_panels(len(columns), sharex=True)
    for ax, column in zip(axes, columns, strict=True):
        _draw(ax, nowcast, column, since, ends[column], ends.max(), 1 + 2 * (column in quarterly))
    axes[-1].set_xlabel(style.as_text(nowcast.data.index.name or "time"), fontsize=11)
    legend = {str(x.get_label()): x for ax in axes for x in ax.get_legend_handles_labels()[0]}
    figure = axes[0].figure.figure
    figure.legend(
        legend.values(), legend, loc="outside upper left", ncols=5, frameon=False, fontsize=9.5,
        handlelength=1.4, columnspacing=1.1,
    )  # fmt: skip
    return figure


def _draw(
    ax: Axes, nowcast: Any, column: int, since: int, end: int, present: int, step: int
) -> None:
    index = nowcast.mean.index
    times = np.arange(since + (end - since) % step, len(index), step)
    present += (end - present) % step
    tables = nowcast.data.reindex(index), nowcast.mean, nowcast.lower, nowcast.upper
    y, mean, lower, upper = (table.to_numpy()[times, column] for table in tables)
    x = style.time_axis(ax, index[times])
    ax.plot(x, y, ".-", color=style.INK, linewidth=1.2, markersize=4, label="Observed")
    ahead = times >= end
    style.band(
        ax, x[ahead], lower[ahead], upper[ahead], label=f"{100 * nowcast.confidence:g}% limits"
    )
    ax.plot(x[ahead], mean[ahead], color=style.BLUE, linewidth=1.2)
    for text, color, chosen in (
        ("Filled in", style.GREY, np.isnan(y) & (times < end)),
        ("Nowcast", style.ORANGE, (times > end) & (times <= present)),
        ("Forecast", style.BLUE, times > present),
    ):
        if chosen.any():
            ax.plot(x[chosen], mean[chosen], "o", color=color, markersize=4.5, label=text)
        if chosen.any() and text != "Forecast":
            ax.vlines(x[chosen], lower[chosen], upper[chosen], color=color, linewidth=1.2)
    name = style.as_text(nowcast.data.columns[column], 56)
    ax.set_title(name, loc="left", fontsize=11, fontweight="bold", color=style.INK)


def factor(ax: Axes, table: pd.DataFrame, name: str) -> None:
    """One factor with its limits."""
    x = style.time_axis(ax, table.index)
    style.band(ax, x, table[f"{name}_lower"], table[f"{name}_upper"])
    ax.plot(x, table[name], color=style.BLUE, linewidth=1.2)
    style.annotate(ax, name.replace("_", " ").capitalize(), "Time", "")


def impacts(by_series: pd.Series, title: str) -> Figure:
    """A bar for each series, the first on top."""
    ax = style.new_axes((style.WIDE[0], 1.3 + 0.27 * len(by_series)))
    colors = [style.BLUE if impact > 0 else style.ORANGE for impact in by_series]
    ax.barh(np.arange(len(by_series)), by_series, color=colors)
    ax.set_yticks(np.arange(len(by_series)), [style.as_text(x, 24) for x in by_series.index])
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.invert_yaxis()
    ax.grid(visible=False, axis="y")
    style.annotate(ax, title, "Impact, in the units of the target", "")
    return ax.figure.figure
