"""`adjust`: the log, outliers, a test for movement, and the calendar effects of one series."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy import special

from kfjax._applications.adjust.model import (
    FREQUENCIES,
    VARIANCE,
    Options,
    base_model,
    calendar_effects,
    dated_series,
    fitted_with,
)
from kfjax._applications.adjust.result import Adjustment
from kfjax._components.calendar import DAY_NAMES
from kfjax._components.interventions import Intervention
from kfjax._components.regression import Regression
from kfjax._components.trading_day import Form
from kfjax._core.arrays import warn
from kfjax._core.component import Component, Sum, parts_of
from kfjax._core.parameters import Fixed, unwrap
from kfjax._core.times import label
from kfjax._core.verbs import filter, smooth
from kfjax._estimation.coordinates import Coordinates
from kfjax._estimation.fit import fit
from kfjax._estimation.outliers import event_regression, find_interventions
from kfjax._estimation.profile import profile_interval, with_parameter
from kfjax._estimation.result import Fit
from kfjax._estimation.variance_test import VarianceTest, variance_test
from kfjax._labelled import passes
from kfjax._labelled.analysis import Analysis, fitted_of
from kfjax._labelled.diagnostics import Check, diagnose
from kfjax._labelled.setup import Limits, in_float64
from kfjax._runtime.calls import compiled

_MOST_OUTLIERS = 16
# As in X-13, the plain scale has to beat the log by 2 in AIC.
_LOG_ADVANTAGE = 1.0
_KINDS = {"pulse": "outlier", "step": "level shift"}


@in_float64
def adjust(
    series: pd.Series,
    *,
    trading_day: Literal["auto", "constant", "moving"] = "auto",
    log: bool | None = None,
    model: Literal["airline", "structural"] | Component = "airline",
    holidays: Sequence[str] = ("lpyear", "easter[8]"),
    moving_holidays: Sequence[str] = (),
    weekday: bool = False,
    country: str | None = None,
    form: Form = "harvey",
    order: int = 1,
    outliers: bool = True,
    significance: float = 0.05,
    replications: int = 999,
    seed: int = 0,
    limits: Limits = "full",
) -> Adjustment:
    """Take the effects of trading days and holidays out of a monthly or quarterly series.

    Args:
        series: Totals for each month or quarter, on an index of dates or periods. NaN is a gap.
        trading_day: Whether the daily weights move. With "auto" they do if the test supports it.
        log: Whether effects multiply. By default the likelihood decides.
        model: For the rest of the series. "structural" is a local linear trend, a seasonal and
            noise, and gives a seasonally adjusted series too. Or give components of your own.
        holidays: X-13's names, as for `Holiday`.
        moving_holidays: The same, for those whose weight is a random walk.
        weekday: As for `TradingDay`.
        country: Likewise.
        form: Likewise.
        order: Likewise, for moving weights. The test is always against a random walk.
        outliers: Whether to search for outliers and level shifts, and keep them from the weights.
        significance: The level of the tests.
        replications: Of the bootstrap in the test for movement.
        seed: Of that bootstrap.
        limits: As for `analyze`.
    """
    options = Options(
        trading_day, log, model, holidays, moving_holidays, weekday, country, form, order, outliers,
        significance, replications, seed, limits,
    )  # fmt: skip
    return _run(series, options)


class _Choices(NamedTuple):
    """What the likelihood has settled. Its fits end in a regression with spare, empty columns."""

    log: bool
    log_gain: float | None
    y: np.ndarray
    events: list[Intervention]
    test: VarianceTest
    moving: Fit | None
    interval: tuple[float, float] | None


def _choose(model: Sum, series: pd.Series, most: int, options: Options) -> _Choices:
    """Choose the scale and the outliers, and then whether the weights move.

    Compiling a fit takes far longer than running it. So all fits but one have the same form: a
    start for each parameter, a `Fixed` λ, and room for the `most` outliers.
    """

    def constant(y: np.ndarray) -> Component:
        return _with_starts(with_parameter(model, VARIANCE, Fixed(0.0)), y)

    def with_events(model: Component, events: list[Intervention]) -> Component:
        return model + event_regression(events, len(series), most) if most else model

    def search(y: np.ndarray) -> list[Intervention]:
        return find_interventions(constant(y), y, most=most) if most else []

    log, log_gain, events = _may_take_log(series, options.log), None, None
    y = np.log(series.to_numpy()) if log else series.to_numpy()
    if log and options.log is None:
        # Outliers come first, since one collapse is enough to make the plain scale look better.
        with warnings.catch_warnings(record=True) as caught:
            events = search(y)
        # In units of its geometric mean, the series has a Jacobian of 1 against its logarithm.
        rivals = y, np.exp(y - np.nanmean(y))
        logged, plain = (fit(with_events(constant(x), events), x).log_likelihood for x in rivals)
        log_gain = float(logged) - float(plain)
        if log := log_gain > -_LOG_ADVANTAGE:
            for warning in caught:
                warn(str(warning.message), warning.category)
        else:
            y, events = series.to_numpy(), None
    events = search(y) if events is None else events
    key, count = jax.random.key(options.seed), options.replications
    test = variance_test(with_events(constant(y), events), y, VARIANCE, key, replications=count)
    supported = options.trading_day == "auto" and test.p_value <= options.significance
    if not (supported or options.trading_day == "moving"):
        return _Choices(log, log_gain, y, events, test, None, None)
    days = dataclasses.replace(model["trading_day"], order=options.order)  # type: ignore[call-arg]
    model = Sum(parts=tuple(days if part.name == days.name else part for part in model.parts))
    moving = fit(with_events(model, events), y)
    return _Choices(log, log_gain, y, events, test, moving, profile_interval(moving, VARIANCE))


@compiled
def _with_starts(model: Component, y: Array) -> Component:
    return Coordinates.around(model, y[:, None]).template  # type: ignore[return-value]


def _trimmed(result: Fit, events: list[Intervention]) -> Fit:
    """The fit, with a model from which the empty columns are gone."""
    assert isinstance(result.model, Sum)
    *parts, last = result.model.parts
    if last.name != "events":
        return result
    if events:
        x = np.asarray(last.x)[:, : len(events)]  # type: ignore[attr-defined]
        parts.append(Regression(x, name="outliers"))
    status: Any = np.zeros_like(result.status)  # They alone made it `UNIDENTIFIED`.
    return dataclasses.replace(result, model=Sum(parts=tuple(parts)), status=status)


def _run(data: Any, options: Options) -> Adjustment:
    series, periods = dated_series(data)
    days, holidays, spare = calendar_effects(options, periods, series.notna().to_numpy())
    base = base_model(options, periods)
    model = Sum(parts=(*parts_of(base).values(), days, *holidays))
    if len({part.name for part in model.parts} - {"events", "outliers"}) < len(model.parts):
        raise ValueError(
            "adjust adds the calendar effects and the outliers itself. Give a model without them, "
            "in which each component has a name of its own."
        )
    most = min(spare // 4, _MOST_OUTLIERS) if options.outliers else 0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data never determine")  # the empty columns
        log, log_gain, y, events, test, moving, interval = _choose(model, series, most, options)
    test = dataclasses.replace(test, null=_trimmed(test.null, events))
    result = test.null if moving is None else _trimmed(moving, events)
    analysis = Analysis(*fitted_with(result, series, log, options).fields)
    fitted = fitted_of(analysis)
    fitted.surface.expect()
    passes.expect(fitted.task, filtering=False)
    effect_test = _effect_test(test.null, y)  # while those compile

    def last(names: list[str], index: Any, column: str) -> pd.DataFrame:
        rows = [analysis.component(f"weight_{name}")[["estimate", "sd"]].iloc[-1] for name in names]
        return pd.DataFrame(np.reshape(rows, (-1, 2)), index, [column, "sd"])

    table = _table(series, analysis, [holiday.name for holiday in holidays], log)
    # The residuals are those of the base model, once the effects are taken out, as in X-13.
    fitted_base = Sum(parts=tuple(unwrap(result.model)[name] for name in parts_of(base)))  # type: ignore[index]
    before = y - table["outliers"].to_numpy()
    after = before - table["calendar"].to_numpy()
    filtered = {"before": filter(fitted_base, before), "after": filter(fitted_base, after)}
    residuals = {k: np.asarray(x.standardized_innovation)[:, 0] for k, x in filtered.items()}
    table["residual"] = residuals["after"]
    weights = pd.concat({day: analysis.component(f"weight_{day}") for day in DAY_NAMES}, axis=1)
    outliers = last(
        [f"outlier_{i + 1}" for i in range(len(events))],
        series.index[[x.at for x in events]],
        "size",
    )
    outliers.insert(0, "kind", [_KINDS[event.kind] for event in events])
    adjustment = Adjustment(
        table=table,
        weights=weights.xs("estimate", axis=1, level=1),
        weights_sd=weights.xs("sd", axis=1, level=1),
        holidays=last([x.name for x in holidays], [x.effect for x in holidays], "weight"),
        outliers=outliers,
        spectrum=_periodograms(residuals, FREQUENCIES[periods.per_year]),
        log=log,
        log_gain=log_gain,
        moving=moving is not None,
        moving_test=test,
        effect_test=effect_test,
        variance_interval=interval,
        diagnostics=diagnose(
            after,
            filtered["after"].innovation,
            filtered["after"].innovation_cov,
            parameters=int(test.null.parameter_count),
            period=periods.per_year,
        ),
        fit=result,
        name="series" if series.name is None else str(series.name),
        per_year=periods.per_year,
        options=options,
    )
    vars(adjustment)["analysis"] = analysis  # which has its results already
    return adjustment


def _may_take_log(series: pd.Series, log: bool | None) -> bool:
    if log and (series <= 0).any():
        time = series.index[series <= 0][0]
        raise ValueError(
            f"The log needs positive values, but the series is {series[time]:g} at {label(time)}. "
            "Adjust it on the plain scale, or leave a gap there."
        )
    return bool(series.min() > 0 if log is None else log)


def _table(series: pd.Series, analysis: Analysis, holidays: list[str], log: bool) -> pd.DataFrame:
    def without(effect: pd.Series) -> pd.Series:
        return series / np.exp(effect) if log else series - effect

    table, parts = series.to_frame("observed"), parts_of(analysis.model)  # type: ignore[arg-type]
    for name in ("trading_day", *holidays, "calendar"):
        effect = analysis.component(name)
        table[name] = effect["estimate"]
        if name not in holidays:
            table[f"{name}_sd"] = effect["sd"]
    table["adjusted"] = without(table["calendar"])
    if seasonal := [name for name in parts if name in ("seasonal", "harmonics")]:
        table["seasonal"] = sum(analysis.component(name)["estimate"] for name in seasonal)
        table["seasonally_adjusted"] = without(table["calendar"] + table["seasonal"])
    table["outliers"] = analysis.component("outliers")["estimate"] if "outliers" in parts else 0.0
    return table


def _effect_test(constant: Fit, y: np.ndarray) -> Check:
    """The F test that constant weights are all zero."""
    model = parts_of(unwrap(constant.model))  # type: ignore[arg-type]
    days = model.pop("trading_day")
    smoothed, count = smooth(Sum((days, *model.values())), y), days.regressors.shape[1]  # type: ignore[attr-defined]
    mean, cov = np.asarray(smoothed.mean)[-1, :count], np.asarray(smoothed.cov)[-1, :count, :count]
    statistic = float(mean @ np.linalg.solve(cov, mean)) / count
    freedom = max(int(constant.observation_count) - int(constant.parameter_count) + 1, 1)
    return Check(statistic, float(special.fdtrc(count, freedom, statistic)))


def _periodograms(residuals: dict[str, np.ndarray], marked: tuple[float, ...]) -> pd.DataFrame:
    """Scaled so that standard white noise gives a standard exponential at each frequency."""
    table = pd.DataFrame(residuals)
    frequencies = np.union1d(np.arange(1, len(table) + 1) / (2 * len(table)), marked)
    waves = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(table))))
    power = np.abs(waves @ (table - table.mean()).fillna(0).to_numpy()) ** 2
    index = pd.Index(frequencies, name="frequency")
    return pd.DataFrame(power, index, table.columns) / table.count()
