"""`kf.trend`: from a series to its trend, with tables, plots and a report."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from kfjax._applications.entry import sample_of
from kfjax._applications.trend.model import Trend, fit_trend, structural_model
from kfjax._applications.trend.result import TrendAnalysis
from kfjax._components.cycle import Cycle
from kfjax._core.arrays import check_count
from kfjax._core.component import Component, Sum, parts_of
from kfjax._files.terms import in_command
from kfjax._labelled.analysis import prepared
from kfjax._labelled.axis import TimeAxis
from kfjax._labelled.regressors import as_regressors
from kfjax._labelled.sample import Sample, Scale
from kfjax._labelled.setup import Given, Limits, Settings, in_float64
from kfjax._labelled.text import listed

Standardize = Literal["regressors", "all"] | None


@in_float64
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
    estimates: Given = "smoothed",
    change: Sequence[Sequence[Any]] = (),
    forecast: int = 0,
    holdout: int = 0,
    confidence: float = 0.95,
    seed: int = 0,
    limits: Limits = "full",
    family: str | None = None,
    exposure: Any = None,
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
        limits: As for `analyze`.
        family: In place of the noise: "poisson", "negative-binomial", "binomial", "gamma" or
            "student".
        exposure: What counts are out of, or a binomial's trials: a number or a Series.

    Raises:
        ValueError: If the data cannot determine the model. The message names the cause.
    """
    if standardize not in (None, "regressors", "all"):
        raise ValueError(f"standardize must be 'regressors' or 'all', not {standardize!r}.")
    (sample, given), codes = sample_of(series), [float(code) for code in listed(missing)]
    is_pair = isinstance(gaps, tuple) and len(gaps) == 2 and len(listed(gaps[0])) == 1
    sample = _with_gaps(sample, codes, [gaps] if is_pair else listed(gaps))
    if (rows := len(sample) - check_count(holdout, "holdout", 0)) < 1:
        raise ValueError(f"Holding out {holdout} of {len(sample)} times leaves none. Choose fewer.")
    none = regressors is None or getattr(regressors, "size", 1) == 0
    axis = sample.axis.resized(rows)
    model = structural_model(
        axis,
        base=model,
        trend=trend,
        period=period,
        harmonics=harmonics,
        cycle=cycle,
        regressors=None if none else as_regressors(regressors),
        moving=moving,
        events={"step": step, "pulse": pulse, "slope": slope},
        fix=fix or {},
        ratios=ratios,
        family=family,
        exposure=exposure,
    )
    model = Sum(tuple(parts_of(model).values()))
    if starts is None:
        starts = 10 if any(isinstance(part, Cycle) for part in model.parts) else 1
    options = {"tune_in": tune_in, "concentrate": ratios or None, "starts": starts}
    settings = Settings(
        confidence, limits, fit_options=options, estimates=estimates, holdout=holdout, seed=seed,
        forecast=check_count(forecast, "forecast", 0),
    )  # fmt: skip
    changes = tuple(_change(asked, axis) for asked in change)
    sample = _scaled(prepared(sample, given, model), rows, log, standardize, codes)
    gaussian = {name for name, part in parts_of(model).items() if part.is_gaussian}
    scales = {name: x for name, x in sample.x_scales.items() if name in gaussian}
    sample = dataclasses.replace(sample, x_scales=scales)  # An exposure is never standardised.
    fitted = fit_trend(sample, model, settings, outliers)
    found = len(parts_of(fitted.template)) - len(model.parts)  # type: ignore[arg-type]
    return TrendAnalysis(*fitted.fields, changes, found if outliers else None)  # type: ignore[call-arg]


def _with_gaps(sample: Sample, codes: list[float], ranges: list) -> Sample:
    """With NaN for these codes, and at these times or pairs of times."""
    values = np.where(np.isin(sample.values, codes), np.nan, sample.values)
    for times in ranges:
        values[sample.axis.between(*(times if isinstance(times, tuple | list) else [times]))] = (
            np.nan
        )
    return dataclasses.replace(sample, values=values)


def _scaled(sample: Sample, rows: int, log: bool, standardize: Standardize, codes: list) -> Sample:
    """With the scales that its first `rows` give."""
    x = {name: table.mask(table.isin(codes)) for name, table in sample.x.items()}
    sample = dataclasses.replace(sample, scale=Scale(bool(log)), x=x)
    if standardize is None:
        return sample
    scales = {name: Scale().standardizing(x[name].reindex(range(rows)).to_numpy()) for name in x}
    scale = (
        sample.scale.standardizing(sample.values[:rows, 0])
        if standardize == "all"
        else sample.scale
    )
    return dataclasses.replace(sample, scale=scale, x_scales=scales)


def _change(asked: Any, axis: TimeAxis) -> tuple[int, int, str]:
    """The rows of a change that was asked for, and its quantity."""
    if not isinstance(asked, list | tuple) or len(asked) not in (2, 3):
        example = "--change 1950:2000" if in_command() else "change=[(1950, 2000)]"
        raise ValueError(f"A change needs two times, as in {example}, not {asked!r}.")
    start, end, of = (*asked, "trend")[:3]
    return int(axis.between(start)[0]), int(axis.between(end)[-1]), of
