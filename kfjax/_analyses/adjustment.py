"""Calendar adjustment of one series: the log, outliers, a test for movement, and the effects."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy import special

from kfjax._analyses.adjustment_model import Options, base_model, calendar_effects, dated_series
from kfjax._analyses.diagnostics import Check, Diagnostics, diagnose
from kfjax._analyses.labels import label
from kfjax._analyses.outliers import event_regression, find_interventions
from kfjax._components.calendar import DAY_NAMES
from kfjax._components.interventions import Intervention
from kfjax._components.regression import Regression
from kfjax._core.arrays import warn
from kfjax._core.component import Component, Sum, parts_of
from kfjax._core.parameters import Fixed, unwrap
from kfjax._core.verbs import filter, smooth
from kfjax._estimation.coordinates import Coordinates
from kfjax._estimation.fit import fit
from kfjax._estimation.profile import profile_interval, with_parameter
from kfjax._estimation.result import Fit
from kfjax._estimation.variance_test import VarianceTest, variance_test
from kfjax._runtime.calls import compiled

VARIANCE = "trading_day.variance"
# In cycles for each period, by periods in a year: where the day contrasts have most power.
FREQUENCIES = {12: (0.3482, 0.4315), 4: (0.2946, 0.3393)}

_MOST_OUTLIERS = 16
# As in X-13, the plain scale has to beat the log by 2 in AIC.
_LOG_ADVANTAGE = 1.0
_KINDS = {"pulse": "outlier", "step": "level shift"}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class AdjustmentResults:
    """The numbers of an adjustment. Effects are on the scale of the model, which may be the log.

    Attributes:
        table: For each time: `observed`; `trading_day` and `trading_day_sd`; each holiday; their
            sum `calendar` and `calendar_sd`; `adjusted`, which is the series less that sum in its
            own units; `outliers`; and the standardised `residual`. A model with a seasonal
            component adds `seasonal` and `seasonally_adjusted`.
        weights: The effect of one more Monday, ..., Sunday at each time.
        weights_sd: Their standard deviations.
        holidays: The `weight` of each holiday at the last time, and its `sd`.
        outliers: By time, the `kind`, `size` and `sd` of the outliers and level shifts.
        spectrum: By frequency, the periodogram of the residuals `before` and `after` adjustment.
        log: Whether the model is of the logarithm.
        log_gain: The log-likelihood by which the log beat the plain scale, if they were compared.
        moving: Whether the weights move.
        moving_test: The test of constant against moving weights.
        effect_test: The F test that constant weights are all zero.
        variance_interval: The 95% profile interval of λ, if the weights move.
        diagnostics: Checks on the residuals.
        fit: Of the whole model.
        name: Of the series.
        per_year: 12 or 4.
        options: As given.
    """

    table: pd.DataFrame
    weights: pd.DataFrame
    weights_sd: pd.DataFrame
    holidays: pd.DataFrame
    outliers: pd.DataFrame
    spectrum: pd.DataFrame
    log: bool
    log_gain: float | None
    moving: bool
    moving_test: VarianceTest
    effect_test: Check
    variance_interval: tuple[float, float] | None
    diagnostics: Diagnostics
    fit: Fit
    name: str
    per_year: int
    options: Options


def run_adjustment(data: Any, options: Options) -> AdjustmentResults:
    """Adjust a series, in float64 whatever JAX's setting."""
    with jax.enable_x64(True):
        return _run(data, options)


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
    status = jnp.zeros_like(result.status)  # They alone made it `UNIDENTIFIED`, or `smooth` warns.
    return dataclasses.replace(result, model=Sum(parts=tuple(parts)), status=status)


def _run(data: Any, options: Options) -> AdjustmentResults:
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
    constant_states = _States(test.null, y)
    states = constant_states if moving is None else _States(result, y)

    calendar = [part.name for part in (days, *holidays)]
    table = _table(series, states, calendar, log)
    # The residuals are those of the base model, once the effects are taken out, as in X-13.
    fitted_base = Sum(parts=tuple(states.model[name] for name in parts_of(base)))
    before = y - table["outliers"].to_numpy()
    after = before - table["calendar"].to_numpy()
    filtered = {"before": filter(fitted_base, before), "after": filter(fitted_base, after)}
    residuals = {k: np.asarray(x.standardized_innovation)[:, 0] for k, x in filtered.items()}
    table["residual"] = residuals["after"]
    weights = days.daily_weights(states.smoothed)
    return AdjustmentResults(
        table=table,
        weights=pd.DataFrame(np.array(weights.mean), series.index, DAY_NAMES),
        weights_sd=pd.DataFrame(np.array(weights.sd), series.index, DAY_NAMES),
        holidays=states.last([x.name for x in holidays], [x.effect for x in holidays], "weight"),
        outliers=_outliers(states, events, series.index),
        spectrum=_periodograms(residuals, FREQUENCIES[periods.per_year]),
        log=log,
        log_gain=log_gain,
        moving=moving is not None,
        moving_test=test,
        effect_test=_effect_test(constant_states, test.null),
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


def _may_take_log(series: pd.Series, log: bool | None) -> bool:
    if log and (series <= 0).any():
        time = series.index[series <= 0][0]
        raise ValueError(
            f"The log needs positive values, but the series is {series[time]:g} at {label(time)}. "
            "Adjust it on the plain scale, or leave a gap there."
        )
    return bool(series.min() > 0 if log is None else log)


class _States:
    """The smoothed states of a fit, by component. One run of the smoother answers everything."""

    def __init__(self, result: Fit, y: np.ndarray) -> None:
        assert isinstance(result.model, Sum)
        self.model: Sum = unwrap(result.model)
        self.smoothed = smooth(self.model, y)
        problem = self.smoothed._problem
        self._spans = {part.name: part.states for part in problem.parts}
        self._mean, self._cov = np.asarray(self.smoothed.mean), np.asarray(self.smoothed.cov)
        self._observation = np.asarray(problem.observation)[:, 0]

    def moments(self, names: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each time, these components' regressors, and their states' mean and covariance."""
        at = [state for name in names for state in self._spans.get(name, ())]
        return self._observation[:, at], self._mean[:, at], self._cov[:, at][:, :, at]

    def effect(self, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """What these components add to the series, and its standard deviation."""
        x, mean, cov = self.moments(names)
        variance = np.einsum("ti,tij,tj->t", x, cov, x)
        return (x * mean).sum(axis=1), np.sqrt(np.maximum(variance, 0))

    def last(self, names: list[str], index: Any, column: str) -> pd.DataFrame:
        """The states at the last time, and their standard deviations."""
        _, mean, cov = self.moments(names)
        return pd.DataFrame({column: mean[-1], "sd": np.sqrt(np.diag(cov[-1]))}, index)


def _table(series: pd.Series, states: _States, calendar: list[str], log: bool) -> pd.DataFrame:
    def without(effect: pd.Series) -> pd.Series:
        return series / np.exp(effect) if log else series - effect

    table = series.to_frame("observed")
    table["trading_day"], table["trading_day_sd"] = states.effect(calendar[:1])
    for name in calendar[1:]:
        table[name] = states.effect([name])[0]
    table["calendar"], table["calendar_sd"] = states.effect(calendar)
    table["adjusted"] = without(table["calendar"])
    if seasonal := [name for name in states.model.names if name in ("seasonal", "harmonics")]:
        table["seasonal"] = states.effect(seasonal)[0]
        table["seasonally_adjusted"] = without(table["calendar"] + table["seasonal"])
    table["outliers"] = states.effect(["outliers"])[0]
    return table


def _outliers(states: _States, events: list[Intervention], index: pd.Index) -> pd.DataFrame:
    table = states.last(["outliers"], index[[event.at for event in events]], "size")
    table.insert(0, "kind", [_KINDS[event.kind] for event in events])
    return table


def _effect_test(states: _States, constant: Fit) -> Check:
    _, mean, cov = states.moments(["trading_day"])
    count = mean.shape[1]
    statistic = float(mean[-1] @ np.linalg.solve(cov[-1], mean[-1])) / count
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
