"""The plots of a seasonal adjustment."""

import matplotlib.dates
import matplotlib.ticker
import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from kfjax._applications.adjust.model import FREQUENCIES, periodograms
from kfjax._applications.adjust.result import Adjustment
from kfjax._applications.adjust.season import Season
from kfjax._applications.adjust.words import DAYS, PEAK, percent_scale, period_word
from kfjax._labelled.report import style

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


def weights(result: Adjustment, season: Season) -> Figure:
    """One panel for each day, on a common scale."""
    layout = TightLayoutEngine(pad=0.4, h_pad=1, rect=(0.01, 0, 1, 0.98))
    figure = style.Plot(figsize=(6.4, 4.6), layout=layout)
    *panels, spare = figure.subplots(2, 4, sharey=True).flat
    spare.remove()
    scale, index = percent_scale(result), result.weights.index
    years = max(len(index) // result.per_year, 1)
    step = next((n for n in (2, 5, 10, 20, 25, 50) if years <= 3 * n), 100)
    for ax, day, column in zip(panels, DAYS, result.weights, strict=True):
        x = style.time_axis(style.styled(ax), index)
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        if result.effect_test:
            lower, upper = season.effects[f"weight_{column}"].limits
            style.band(ax, x, scale * lower, scale * upper)
        ax.plot(x, scale * result.weights[column], color=style.BLUE, linewidth=1.8)
        ax.xaxis.set_major_locator(matplotlib.dates.YearLocator(step))
        ax.xaxis.set_major_formatter(matplotlib.dates.DateFormatter("%Y"))
        ax.tick_params(axis="x", labelsize=9.5)
        ax.set_title(day, loc="left", y=1, fontsize=11, color=style.INK)
    figure.suptitle(
        "The effect of one more such day", x=0.01, ha="left", weight="bold", color=style.INK
    )
    figure.supylabel(style.as_text(_unit(result)), fontsize=11, color=style.INK)
    return figure


def series(result: Adjustment, season: Season, years: int | None = None) -> Figure:
    """The series with its adjusted form and its trend, over all its length or the last years."""
    table = season.columns.join(result.table["observed"]).iloc[-(years or 0) * result.per_year :]
    ax, line = style.new_axes(), table["seasonally_adjusted"]
    x, width = style.time_axis(ax, table.index), 1.0 if len(table) > 100 else 1.6
    ax.plot(x, table["observed"], color=style.ORANGE, linewidth=0.8 * width, label="observed")
    ax.plot(x, line, color=style.BLUE, linewidth=1.2 * width, label="seasonally adjusted")
    ax.plot(x, table["trend"], color=style.INK, linewidth=0.8 * width, label="trend")
    if years:
        reach = 2 * table["seasonally_adjusted_sd"]
        style.band(ax, x, line - reach, line + reach)
    events = line[table.index.isin(result.outliers.index)]
    if len(events):
        marks: dict = {"marker": "o", "facecolor": "none", "edgecolor": style.INK, "zorder": 3}
        ax.scatter(x[table.index.isin(events.index)], events, label="outlier or shift", **marks)
    title = "Before and after" + (f", the last {years} years" if years else "")
    style.annotate(ax, title, "", result.name)
    return ax.figure  # type: ignore[return-value]


def recent(result: Adjustment, season: Season) -> Figure:
    """The last years, in which single periods can be told apart."""
    return series(result, season, years=4)


def factors(result: Adjustment, season: Season) -> Figure:
    """The seasonal of each month or quarter through the years."""
    ax, seasonal, index = style.new_axes(), season.columns["seasonal"], result.table.index
    values = np.exp(seasonal) if result.log else seasonal
    places = (index.month - 1) * result.per_year // 12
    for place in range(result.per_year):
        own = values[places == place]
        ax.hlines(own.mean(), place - 0.4, place + 0.4, color=style.GREY, linewidth=0.9)
        ax.plot(place + np.linspace(-0.4, 0.4, len(own)), own, color=style.BLUE, linewidth=1.6)
    ax.axhline(float(result.log), color=style.INK, linewidth=0.6)
    names = _MONTHS.split() if result.per_year == 12 else ["Q1", "Q2", "Q3", "Q4"]
    ax.set_xticks(range(result.per_year), names)
    ax.margins(x=0.01)
    title = f"Seasonal factors by {period_word(result)}"
    style.annotate(ax, title, "", "factor" if result.log else result.name)
    return ax.figure  # type: ignore[return-value]


def spectra(result: Adjustment, season: Season) -> Figure:
    """Of the changes in the series and in its adjusted form, with the seasonal frequencies."""
    ax, marked = style.new_axes(), np.arange(1, result.per_year // 2 + 1) / result.per_year
    both = {"observed": result.table["observed"]}
    both["seasonally adjusted"] = season.columns["seasonally_adjusted"]
    table = periodograms({k: (np.log(x) if result.log else x).diff() for k, x in both.items()}, [])
    table = table.rolling(5, min_periods=1, center=True).mean()
    for column, color in zip(table, (style.ORANGE, style.BLUE), strict=True):
        ax.semilogy(table.index, table[column], color=color, linewidth=1.2, label=column)
    ax.vlines(marked, 0, 1, style.GREY, ":", transform=ax.get_xaxis_transform(), label="season")
    ax.set_xlim(0, 0.505)
    # The usual labels are formulas, which are slow to parse.
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(matplotlib.ticker.LogFormatter())
    style.annotate(ax, "Spectra before and after", f"cycles a {period_word(result)}", "power")
    return ax.figure  # type: ignore[return-value]


def effect(result: Adjustment, season: Season) -> Figure:
    """Trading days and holidays together."""
    ax = style.new_axes()
    x = style.time_axis(ax, result.table.index)
    values = percent_scale(result) * result.table["calendar"]
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.vlines(x, 0, values, color=style.BLUE, linewidth=float(np.clip(240 / len(x), 0.6, 4)))
    style.annotate(ax, f"The calendar effect in each {period_word(result)}", "", _unit(result))
    return ax.figure  # type: ignore[return-value]


def spectrum(result: Adjustment, season: Season) -> Figure:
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
