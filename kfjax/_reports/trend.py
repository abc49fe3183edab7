"""`kf.trend`: from a series to its trend, with tables, plots and a report."""

import collections
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from kfjax._analyses import labels
from kfjax._analyses.comparison import compare_trends
from kfjax._analyses.fitted import Estimates, Settings
from kfjax._analyses.sample import Sample, Standardize, regressor_rows, with_gaps
from kfjax._analyses.structural import Trend, listed, structural_model
from kfjax._analyses.trend import Analysis
from kfjax._components.cycle import Cycle
from kfjax._core.component import Component, parts_of
from kfjax._core.verbs import check_count
from kfjax._files.output import to_csv, to_json, write_outputs
from kfjax._reports.page import Chart, Page
from kfjax._reports.trend_page import build_page, full_table, summary_data

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TrendAnalysis(Analysis):
    """The result of `trend`. It prints as a summary, and shows as a report in Jupyter."""

    def summary(self) -> str:
        """The findings, the estimates and the checks, as text."""
        return build_page(self, {}).text()

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        first, last = map(labels.label, self._index[[0, -1]])
        return f"<TrendAnalysis of {self._sample.series.name or 'a series'}, {first} to {last}>"

    def _repr_html_(self) -> str:
        shown = ("Trend", "Components", "Forecasts")
        return build_page(self, self._charts(shown)).fragment()

    def compare_trends(self) -> pd.DataFrame:
        """`kf.compare` for this model with a level, a smooth and a linear trend."""
        return compare_trends(self)

    @property
    def plot_names(self) -> list[str]:
        """The plots that this model has."""
        return list(self._drawings())

    def plot(self, name: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """One plot as a matplotlib figure, which can be restyled and saved.

        Args:
            name: One of `plot_names`. By default the first: the trend, or else the fit.
            ax: Axes to draw on, as from `plt.subplots()`. By default a new figure's.
        """
        from kfjax._reports import style

        drawings = self._drawings()
        if name is not None and name not in drawings:
            raise ValueError(f"There is no plot {name!r}. Choose from {', '.join(drawings)}.")
        drawing = drawings[name or next(iter(drawings))]
        ax = ax or style.new_axes(style.SQUARE if drawing.small else style.WIDE)
        drawing.draw(ax)
        return ax.figure.figure

    def save(self, folder: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write `table.csv`, `summary.json`, `report.html` and any `forecast.csv`, all or none."""
        files = self._files(self._page(title=title))
        write_outputs({Path(folder, name): content for name, content in files.items()})

    def _compile_together(self, for_files: bool) -> None:
        """Run the passes of a report side by side, since most of their time is compiling."""
        tasks: list[Callable] = [lambda: self.parameters, lambda: self._forward]
        of_trend: list[Callable] = [self.changes, self.component, self.increments]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            first = [pool.submit(task) for task in of_trend if self._has_trend]
            rest = [pool.submit(task) for task in tasks]
            wait(first)
            if for_files:
                rest += [pool.submit(self.bands)] if self._has_trend else []
                rest.append(pool.submit(lambda: self.auxiliary_residuals))
        for future in first + rest:
            future.result()

    def _drawings(self) -> dict:
        from kfjax._reports.trend_plots import Plots  # Here, because matplotlib is slow to load.

        return Plots(self).catalogue()

    def _charts(
        self, sections: Sequence[str] | None = None, without: Collection[str] = ()
    ) -> dict[str, list[Chart]]:
        if self._names == ("fitted", "trend"):  # The fit would repeat the plot of the trend.
            without = {*without, "fit"}
        charts = collections.defaultdict(list)
        for name, drawing in self._drawings().items():
            if name not in without and (sections is None or drawing.section in sections):
                chart = Chart(self.plot(name), drawing.caption, drawing.small)
                charts[drawing.section].append(chart)
        return charts

    def _page(self, **options: Any) -> Page:
        return build_page(self, self._charts(), **options)

    def _files(self, page: Page, comparison: pd.DataFrame | None = None) -> dict[str, str]:
        files = {
            "table.csv": to_csv(full_table(self)),
            "summary.json": to_json(summary_data(self, comparison)),
            "report.html": page.html(),
        }
        if self._settings.forecast or self._settings.holdout:
            files["forecast.csv"] = to_csv(self.forecast())
        return files


def trend(
    series: Any,
    model: Component | None = None,
    *,
    trend: Trend | None = None,
    period: float | Sequence[float] | None = None,
    harmonics: int | Sequence[int] | None = None,
    cycle: bool | float = False,
    regressors: Any = None,
    moving: bool | str | Sequence[str] = False,
    step: Any = None,
    pulse: Any = None,
    slope: Any = None,
    outliers: bool = False,
    log: bool = False,
    standardize: Standardize = None,
    missing: float | Sequence[float] | None = None,
    gaps: Sequence[Any] = (),
    fix: Mapping[str, Any] | None = None,
    ratios: bool = False,
    tune_in: int = 0,
    starts: int | None = None,
    estimates: Estimates = "smoothed",
    change: Sequence[Sequence[Any]] = (),
    forecast: int = 0,
    holdout: int = 0,
    confidence: float = 0.95,
    seed: int = 0,
) -> TrendAnalysis:
    """Fit a trend, and any season, cycle and external influences, to one series.

    The keywords are the options of `kfjax trend`.

    Args:
        series: A pandas Series on years, periods or dates, or an array. NaN marks a gap.
        model: Any sum of components, in place of the usual trend and noise. The other options add
            to it. The component named "trend" is the trend.
        trend: "smooth" (the default), "level", "linear", "constant" or "none".
        period: The steps in a season, or in each of several. One whole number gives a `Seasonal`,
            and anything else `Harmonics`.
        harmonics: Use so many sine waves for each period. By default at most 6.
        cycle: Add a `Cycle`. A number is the period from which the search starts.
        regressors: A DataFrame, a Series or an array. Rows after the series serve a forecast.
        moving: Whether the regressors' weights change in time, or the names of those that do.
        step: The time of a lasting shift in level, or a list of such times.
        pulse: Likewise, of a single outlier.
        slope: Likewise, of a change in slope.
        outliers: Search for outliers and level shifts, and add those that are found.
        log: Model the logarithm of the series.
        standardize: Give the "regressors", or "all" with the series, mean 0 and deviation 1.
        missing: Codes for a gap, in the series and in the regressors.
        gaps: Times to leave out: a pair `(first, last)`, or a list of such pairs and single times.
        fix: Values for parameters that are not to be estimated, as in `{"seasonal.variance": 0}`.
        ratios: Take fixed variances as ratios to that of the noise, which is estimated. A `model`
            then needs `kf.Noise(kf.Fixed(1))`.
        tune_in: Leave this many first time steps out of the likelihood and the checks.
        starts: Search for the optimum from this many points. By default 1, or 10 with a cycle.
        estimates: What the components in the table are given: all the data ("smoothed"), those up
            to each time ("filtered") or those before it ("predicted"). Changes use all the data.
        change: Further changes to state among the findings: a list of `(start, end)` for the trend,
            or `(start, end, of)` for another component or a weight.
        forecast: The steps to forecast.
        holdout: Keep this many last times out of the fit, and score their forecasts.
        confidence: Of all limits.
        seed: For the draws behind the simultaneous bands.

    Raises:
        ValueError: If the data cannot determine the model. The message names the cause.
    """
    holdout = check_count(holdout, "holdout", 0)
    codes = listed(missing)
    is_pair = isinstance(gaps, tuple) and len(gaps) == 2 and len(listed(gaps[0])) == 1
    series = with_gaps(labels.as_series(series), codes, [gaps] if is_pair else listed(gaps))
    if holdout >= len(series):
        raise ValueError(f"Holding out {holdout} of {len(series)} times leaves none. Choose fewer.")
    none = regressors is None or getattr(regressors, "size", 1) == 0
    model = structural_model(
        series.index[: len(series) - holdout],
        base=model,
        trend=trend,
        period=period,
        harmonics=harmonics,
        cycle=cycle,
        regressors=None if none else regressor_rows(regressors, series.index),
        moving=moving,
        events={"step": step, "pulse": pulse, "slope": slope},
        fix=fix or {},
        ratios=ratios,
    )
    if starts is None:
        starts = 10 if any(isinstance(part, Cycle) for part in parts_of(model).values()) else 1
    changes = tuple(_change(asked, series.index[: len(series) - holdout]) for asked in change)
    settings = Settings(
        tune_in, ratios, starts, estimates, forecast, holdout, confidence, seed, changes
    )
    length = len(series) - holdout
    sample = Sample.of(series, model, length, log=log, standardize=standardize, codes=codes)
    return TrendAnalysis._estimate(sample, model, settings, outliers)


def _change(asked: Any, index: pd.Index) -> tuple[int, int, str]:
    """The rows of a change that was asked for, and its quantity."""
    if not isinstance(asked, list | tuple) or len(asked) not in (2, 3):
        raise ValueError(
            f"A change needs two times, as in --change 1950:2000 or change=[(1950, 2000)], "
            f"not {asked!r}."
        )
    start, end, of = (*asked, "trend")[:3]
    return int(labels.rows_of(index, start)[0]), int(labels.rows_of(index, end)[-1]), of
