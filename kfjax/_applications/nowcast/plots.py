"""The plot of a nowcast."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kfjax._labelled.report import style


def panels(nowcast: Any, ends: np.ndarray, columns: list[int], history: int) -> Figure:
    """One for each of these series. `ends` has the last row of each at which it is observed."""
    since = max(int(ends[columns].min()) + 1 - history, 0)
    axes = style.new_panels(len(columns), sharex=True)
    for ax, column in zip(axes, columns, strict=True):
        _draw(ax, nowcast, column, since, ends[column], ends.max())
    axes[-1].set_xlabel(style.as_text(nowcast.data.index.name or "time"), fontsize=11)
    legend = {str(x.get_label()): x for ax in axes for x in ax.get_legend_handles_labels()[0]}
    figure = axes[0].figure.figure
    figure.legend(
        legend.values(), legend, loc="outside upper left", ncols=5, frameon=False, fontsize=9.5,
        handlelength=1.4, columnspacing=1.1,
    )  # fmt: skip
    return figure


def _draw(ax: Axes, nowcast: Any, column: int, since: int, end: int, present: int) -> None:
    index = nowcast.mean.index
    tables = nowcast.data.reindex(index), nowcast.mean, nowcast.lower, nowcast.upper
    y, mean, lower, upper = (table.to_numpy()[since:, column] for table in tables)
    x, times = style.time_axis(ax, index[since:]), np.arange(since, len(index))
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
