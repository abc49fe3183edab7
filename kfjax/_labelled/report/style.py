"""The look that all plots share. It changes no matplotlib setting."""

import io
import warnings
from typing import Any

import matplotlib
import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.ticker import MaxNLocator

from kfjax._core.times import read_times
from kfjax._labelled.text import printable

# These stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, GREY, INK = (
    "#0b62a4", "#d55e00", "#00876c", "#8f5aa8", "#7b8490", "#22272e",
)  # fmt: skip
WIDE, SQUARE = (6.4, 3.4), (4.2, 3.4)
_MANY_POINTS = 3000


class Plot(Figure):
    """A matplotlib figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def new_axes(size: tuple[float, float] = WIDE) -> Axes:
    """Styled axes on a figure of their own."""
    return styled(Plot(figsize=size, layout="constrained").add_subplot())


def drawn(drawing: Any, ax: Axes | None = None) -> Figure:
    """The figure of a `Drawing`, which is new unless axes are given."""
    if drawing.own_figure:
        return drawing.draw()
    ax = ax or new_axes(SQUARE if drawing.small else WIDE)
    drawing.draw(ax)
    return ax.figure.figure


def new_panels(count: int, height: float = 1.7, **options: Any) -> list[Axes]:
    """Styled axes one above the other."""
    figure = Plot(figsize=(WIDE[0], 1 + height * count), layout="constrained")
    return [styled(ax) for ax in figure.subplots(count, squeeze=False, **options).flat]


def styled(ax: Axes) -> Axes:
    """The axes, with a light frame and grid."""
    ax.spines[["top", "right"]].set_visible(False)
    # Measuring a spine would work out all its ticks again, and their labels reach further.
    ax.spines[["left", "bottom"]].set(color=GREY, in_layout=False)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=10.5)
    ax.grid(axis="y", color="#e6e9ed", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def as_text(text: object, most: int = 44) -> str:
    """A user's text as a label: on one line, not too long, and never read as a formula."""
    text = printable(str(text))
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def annotate(ax: Axes, title: str, x: str, y: str) -> None:
    """Name the plot and its axes, and add a legend if more than one thing has a label."""
    ax.set_xlabel(as_text(x), fontsize=11, color=INK)
    ax.set_ylabel(as_text(y, 32), fontsize=11, color=INK)
    pad, has_exponent = None, _has_exponent(ax)
    if len(labels := ax.get_legend_handles_labels()[1]) > 1:
        columns = len(labels) if len(labels) <= 4 else 3
        anchor = 0, 1 + 0.07 * has_exponent
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": anchor, "borderaxespad": 0}
        ax.legend(
            ncols=columns, frameon=False, fontsize=9.5, handlelength=1.4, columnspacing=1.1, **place
        )
        pad = 9 + 15 * (-(-len(labels) // columns) + has_exponent)
    # Without a height, matplotlib measures all ticks at each step to keep the title clear of them.
    height = None if has_exponent else 1
    ax.set_title(as_text(title, 56), {"fontsize": 12}, "left", pad, y=height, weight="bold", c=INK)
    for line in ax.lines:
        line.set_rasterized(np.size(line.get_xdata()) > _MANY_POINTS)
    for shapes in ax.collections:
        shapes.set_rasterized(sum(map(len, shapes.get_paths())) > _MANY_POINTS)


def _has_exponent(ax: Axes) -> bool:
    """Whether a factor or an offset, such as 1e6, stands above the vertical axis."""
    (formatter := ax.yaxis.get_major_formatter()).set_locs(ax.get_yticks().tolist())
    return bool(formatter.get_offset())


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Give the horizontal axis ticks that suit these times, and return their coordinates."""
    if isinstance(index, pd.PeriodIndex):
        index = pd.DatetimeIndex(read_times(index).values)  # Any century will do.
    if isinstance(index, pd.DatetimeIndex):
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
        index = index.tz_localize(None)
    else:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    ax.margins(x=0.01)
    return index.to_numpy()


def band(ax: Axes, x: Any, lower: Any, upper: Any, color: str = BLUE, **options: Any) -> None:
    """Shade between two limits, wherever both are finite."""
    lower, upper = (np.where(np.isfinite(limit), limit, np.nan) for limit in (lower, upper))
    options.setdefault("alpha", 0.22)
    ax.fill_between(x, lower, upper, color=color, linewidth=0, **options)


def render(figure: Figure, kind: str = "svg") -> bytes:
    """The figure as a file's content, the same at each run. In SVG, text stays text."""
    buffer = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "kfjax"}
    blank = dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else None
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if kind == "svg":
            _fix_layout(figure)
        figure.savefig(buffer, format=kind, dpi=160 if kind == "svg" else 110, metadata=blank)
    return buffer.getvalue()


def _fix_layout(figure: Figure) -> None:
    """Place the axes for SVG once and for all. To do so itself, `savefig` would draw twice."""
    if (engine := figure.get_layout_engine()) is not None:
        FigureCanvasSVG(figure)
        if len(figure.axes) == 1:  # It measures the text once, where the other does so twice.
            engine = TightLayoutEngine(pad=0.4)
        figure.set_layout_engine(None)
        ticks = lambda: [(*ax.get_xticks(), *ax.get_yticks()) for ax in figure.axes]
        before = ticks()
        engine.execute(figure)
        if ticks() != before:  # Axes of another size got other ticks, whose labels may be wider.
            engine.execute(figure)
