"""The graphs of Monsell's study."""

import pandas as pd
from matplotlib.figure import Figure

from kfjax._labelled.report import style

_LINES: dict[str, dict] = {
    "observed": {"label": "series", "color": style.GREY},
    "irregular": {"label": "true irregular", "color": style.INK},
    "kalman": {"label": "Kalman", "color": style.BLUE, "linestyle": (0, (3, 1))},
    "constant": {"label": "constant", "color": style.ORANGE, "linestyle": "none", "marker": "."},
}
# The paper's four graphs, in its order.
_GRAPHS = {
    "before and after": ("observed", "kalman"),
    "Kalman and truth": ("irregular", "kalman"),
    "both adjustments": ("kalman", "constant"),
    "constant and truth": ("irregular", "constant"),
}


def graph(example: pd.DataFrame, series: str, number: int) -> Figure:
    """One of the four graphs of a series, counted from 1. The last three share their scale."""
    table, (title, columns) = example[series], list(_GRAPHS.items())[number - 1]
    ax = style.new_axes((4.2, 3.0))
    x = style.time_axis(ax, table.index)
    for column in columns:
        ax.plot(x, table[column], linewidth=1.0, markersize=4.5, **_LINES[column])
    if "observed" not in columns:
        reach = 1.08 * table.drop(columns="observed").abs().max(axis=None)
        ax.set_ylim(-reach, reach)
    style.annotate(ax, f"{series}: {title}", "", "")
    return ax.figure  # type: ignore[return-value]


def error_by_lambda(grid: pd.DataFrame) -> Figure:
    """Each series' mean EMSQ along the grid, relative to its least."""
    ax = style.new_axes()
    colors = (style.GREY, style.INK, style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, "#b8860b")
    for (name, row), color in zip(grid.iterrows(), colors, strict=True):
        dashes = "--" if color == style.INK else "-"
        ax.plot(row.index, row / row.min(), dashes, color=color, marker=".", label=name)
    ax.set_xscale("log", base=4)
    ax.set_xticks(grid.columns)
    style.annotate(ax, "The error at each λ", "λ", "mean EMSQ over its least")
    return ax.figure  # type: ignore[return-value]
