"""`kfjax trend`."""

import dataclasses
import functools
import re
from typing import Annotated, Any, Literal

from kfjax._cli import options
from kfjax._cli.options import File, Out, Reader, option, pairs, split, with_reader
from kfjax._cli.runtime import warnings_so_far
from kfjax._files import examples

_model, _data, _fitting, _results = (
    functools.partial(option, panel) for panel in ("Model", "Data", "Fitting", "Results")
)


def _numbers(values: list[str] | None, name: str) -> list[float]:
    try:
        return [float(value) for value in split(values)]
    except ValueError:
        raise ValueError(f"{name} takes numbers, not {' '.join(values or ())!r}.") from None


def _cycle(value: str | None) -> bool | float:
    if not value or value == "auto":
        return bool(value)
    try:
        return float(value)
    except ValueError:
        raise ValueError(f"--cycle takes one number or auto, not {value!r}.") from None


def _ends(times: str) -> list[str]:
    """Split FIRST:LAST, but not at the colon in a time of day."""
    has_clock = re.search(r"-\d\d[ T]\d", times)
    return re.split(r":(?=\d{4}-)" if has_clock else ":", times, maxsplit=1)


def _change(asked: str) -> Any:
    of, _, times = asked.rpartition("=")
    return (*ends, of or "trend") if len(ends := _ends(times)) == 2 else asked


def _fixed(values: list[str] | None) -> dict[str, Any]:
    given = pairs(values, "--fix", "seasonal.variance=0")
    numbers = {name: _numbers([value], "--fix") for name, value in given.items()}
    return {name: found[0] if len(found) == 1 else found for name, found in numbers.items()}


@with_reader()
def trend(
    file: File = None,
    *,
    example: Annotated[
        str | None, option("Options", "Use a bundled series in place of a file: de-bilt.", "NAME")
    ] = None,
    out: Out = None,
    trend: Annotated[
        Literal["level", "smooth", "linear", "constant", "none"],
        _model("level (a random walk), smooth, linear (both), constant or none.", "KIND"),
    ] = "smooth",
    period: Annotated[
        list[str] | None, _model("The steps in a season, such as 12, or 7,365.25 for two.", "S")
    ] = None,
    harmonics: Annotated[
        list[str] | None, _model("Describe each season by so many sine waves.", "N")
    ] = None,
    cycle: Annotated[
        str | None, _model("Add a damped cycle of about this many steps, or auto.", "STEPS")
    ] = None,
    moving: Annotated[
        list[str] | None, _model("The regressors whose weights change in time, or all.", "NAMES")
    ] = None,
    step: Annotated[list[str] | None, _model("A lasting shift in level from then.", "TIME")] = None,
    pulse: Annotated[list[str] | None, _model("A single outlier then.", "TIME")] = None,
    slope: Annotated[list[str] | None, _model("A change in slope from then.", "TIME")] = None,
    outliers: Annotated[
        bool, _model("Search for outliers and level shifts, and add them.", None, "--outliers")
    ] = False,
    family: Annotated[
        Literal["poisson", "negative-binomial", "binomial", "gamma", "student"] | None,
        _model("In place of noise: poisson, negative-binomial, binomial, gamma, student.", "NAME"),
    ] = None,
    exposure: Annotated[
        str | None, _model("The column that counts are out of, or a binomial's trials.", "COLUMN")
    ] = None,
    log: Annotated[bool, _data("Model the logarithm of the series.", None, "--log")] = False,
    standardize: Annotated[
        Literal["regressors", "all"] | None,
        _data("Standardise the regressors, or all with the series.", "WHICH"),
    ] = None,
    gap: Annotated[list[str] | None, _data("Leave out a time or a range.", "FIRST:LAST")] = None,
    tune_in: Annotated[int, _fitting("Leave the first N steps out of the likelihood.", "N")] = 0,
    fix: Annotated[
        list[str] | None, _fitting("Hold a parameter, as in seasonal.variance=0.", "NAME=VALUE")
    ] = None,
    ratios: Annotated[
        bool, _fitting("Take fixed variances as ratios to that of the noise.", None, "--ratios")
    ] = False,
    starts: Annotated[int | None, _fitting("Search for the optimum from N points.", "N")] = None,
    estimates: Annotated[
        Literal["smoothed", "filtered", "predicted"],
        _results("smoothed, filtered or predicted components.", "KIND"),
    ] = "smoothed",
    change: Annotated[
        list[str] | None,
        _results("State a change in the trend, or with NAME= in a component.", "FIRST:LAST"),
    ] = None,
    forecast: Annotated[
        int | None, _results("Forecast N steps. By default, as far as regressors go.", "N")
    ] = None,
    holdout: Annotated[int, _results("Fit without the last N times, and score them.", "N")] = 0,
    compare: Annotated[
        bool, _results("Rank the level, smooth and linear trends.", None, "--compare")
    ] = False,
    confidence: Annotated[float, _results("The level of all limits.", "P")] = 0.95,
    limits: options.Limits = "full",
    seed: Annotated[int, _results("For the draws behind the simultaneous bands.", "N")] = 0,
    title: Annotated[str | None, _results("The heading of the report.", "TEXT")] = None,
    reader: Reader,
) -> None:
    """Estimate the trend of a series, how much it changed, and whether that is significant."""
    source = options.choose_source(file, example, examples.TREND)
    options.check_out(out, source)
    if exposure is not None:
        reader = dataclasses.replace(reader, regressors=[*(reader.regressors or ()), exposure])
    table = reader.read(source)
    regressors, exposures = table.regressors, None
    if exposure is not None:
        regressors, exposures = regressors.iloc[:, :-1], regressors.iloc[:, -1]

    from kfjax._applications.trend import run
    from kfjax._labelled.report.base import report_of

    series = table.series.loc[: table.series.last_valid_index()]
    result = run.trend(
        series,
        trend=trend,
        period=_numbers(period, "--period"),
        harmonics=_numbers(harmonics, "--harmonics"),  # type: ignore[arg-type]
        cycle=_cycle(cycle),
        regressors=regressors,
        family=family,
        exposure=exposures,
        moving=split(moving) == ["all"] or split(moving),
        step=split(step),
        pulse=split(pulse),
        slope=split(slope),
        outliers=outliers,
        log=log,
        standardize=standardize,
        gaps=[_ends(times) for times in split(gap)],
        fix=_fixed(fix),
        ratios=ratios,
        tune_in=tune_in,
        starts=starts,
        estimates=estimates,
        change=[_change(asked) for asked in change or ()],
        forecast=len(table.series) - len(series) if forecast is None else forecast,
        holdout=holdout,
        confidence=confidence,
        seed=seed,
        limits=limits,
    )
    if out is not None:
        report_of(result).expect_files()  # type: ignore[attr-defined]
    comparison = result.compare_trends() if compare else None
    print("\n" + report_of(result, comparison=comparison).text())
    if out is not None:
        report = report_of(
            result,
            title=title or (examples.TITLES[example] if example else None),
            comparison=comparison,
            notes=warnings_so_far(),
            credit=examples.CREDITS[example] if example else options.credit_for(source),
        )
        options.write_out(out, report, source)
