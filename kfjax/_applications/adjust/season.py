"""The season and the trend of a fitted adjustment, and all that follows from them."""

import dataclasses
import functools
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from kfjax._applications.adjust.effects import Effects
from kfjax._components.arima import ARIMA
from kfjax._components.decomposition import decompose
from kfjax._components.periods import Periods
from kfjax._components.trading_day import TradingDay
from kfjax._core import views
from kfjax._core.component import Component, Sum, parts_of
from kfjax._core.initial import Known
from kfjax._core.model import StateSpace
from kfjax._core.problem import make_problem
from kfjax._core.views import Estimate, View
from kfjax._estimation.unit_roots import SEASON_LEVEL, effect_p_value, season_p_value
from kfjax._kernels import derived
from kfjax._kernels.method import DEFAULT
from kfjax._kernels.structure import Structure
from kfjax._labelled.fitted import Fitted
from kfjax._labelled.inference import Estimates
from kfjax._labelled.setup import in_float64
from kfjax._labelled.tables import estimate_columns
from kfjax._runtime.calls import compiled
from kfjax._runtime.programs import side_by_side

YEARS_AHEAD = 5  # that revisions allow for
_YEARS_BACK = 3  # that the check of stability leaves out
# The names of the components that make up the trend, the seasonal and the transitory part.
_ROLES = ("trend", "step", "slope"), ("seasonal", "harmonics"), ("transitory", "cycle", "arima")
_TREND, _SEASONAL, _TRANSITORY, _REMOVED, _CHANGE, _ANNUAL_CHANGE = range(6)


class _Lags(Component):
    """States that hold the last values of what the adjustment removes: the season and calendar.

    A change in the adjusted series needs the error of that sum at two times, and the smoother gives
    joint errors only within one state vector. `_smooth` fills in the row that feeds the first lag.
    """

    lags: int = eqx.field(static=True)
    name: ClassVar[str] = "lags of the adjustment"

    def build(self) -> StateSpace:
        zeros = np.zeros((self.lags, self.lags))
        queue, start = np.eye(self.lags, k=-1), Known(zeros[0], zeros)
        return StateSpace(queue, zeros[:1], zeros[:0, :0], zeros[:1, :1], start, zeros[:, :0])


class _Task(NamedTuple):
    """The model ends in the outliers, if it has any, and `_Lags`."""

    model: Sum
    y: Any  # NumPy's until it is traced
    roles: tuple[tuple[str, ...], ...]  # the parts of trend, seasonal, transitory and calendar
    shifts: Float[np.ndarray, " outliers"]  # 1 for each level shift
    has_season: np.ndarray


@compiled
def _smooth(task: _Task) -> Estimate:
    """At each time, the quantities from `_TREND` to `_ANNUAL_CHANGE`."""
    problem = make_problem(task.model, task.y, fitted=True)
    system, size, lagged = problem.system, len(problem.system.mean), problem.parts[-1].states
    whole = views.contribution(problem, ())
    nothing = View(jnp.zeros_like(whole.rows), jnp.zeros((1, 1)))
    found = [views.contribution(problem, names) if names else nothing for names in task.roles]
    trend, seasonal, transitory, calendar = (view.rows for view in found)
    # The outliers' weights are the states just before the lags. Level shifts count as trend.
    shifts = jnp.pad(task.shifts, (lagged.start - len(task.shifts), len(lagged)))
    seasonal = seasonal * task.has_season
    removed, eye = seasonal + calendar, np.eye(size)
    each = lambda x: jnp.broadcast_to(x, whole.rows.shape)
    rows = [trend + whole.rows * each(shifts), seasonal, transitory, removed]
    rows += [removed - each(eye[lagged[0]]), removed - each(eye[lagged[-1]])]
    view = View(derived.join(rows, axis=-2), jnp.pad(found[0].offset, ((0, 0), (0, 5))))
    # The first lag takes `removed` as its row of the transition. NaN marks an entry as not zero.
    pattern = np.full((size, size), np.nan)
    if system.structure.pattern is not None:
        pattern = system.structure.pattern.copy()
        pattern[lagged[0], : lagged[0]] = np.nan
    before, _, after = jnp.split(system.transition, [lagged[0], lagged[1]], axis=-2)
    transition = derived.join([before, removed, after], axis=-2)
    system = view.of(problem).replace(
        transition=transition, structure=Structure.from_pattern(pattern)
    )
    return view.estimate(*DEFAULT.smooth(system)[0])


def _stacked(found: Estimate) -> np.ndarray:
    return np.array([found.mean, found.sd])


@dataclasses.dataclass(frozen=True, eq=False)
class Season:
    """`table` has the series and its effects, and `kinds` the kind of each outlier."""

    effects: Effects
    table: pd.DataFrame
    kinds: list[str]
    per_year: int

    @property
    def fitted(self) -> Fitted:
        """The whole model on its data."""
        return self.effects.fitted

    @functools.cached_property
    @in_float64
    def _longer(self) -> Fitted:
        """With the years ahead, unless a component of the user's ends with the data."""
        try:
            _ = (longer := self.fitted.replace(forecast=YEARS_AHEAD * self.per_year)).task
        except ValueError:
            return self.fitted.replace(forecast=0)
        return longer

    def _tasks(self, models: list) -> tuple[list[_Task], float]:
        """With each ARIMA model as its parts; and the first model's `distance`."""
        sums: list[list[Component]] = [[] for _ in models]
        own, distance = parts_of(models[0]), 0.0
        for name, part in own.items():
            versions = [parts_of(model)[name] for model in models]
            # Beside a trend, a stationary model is a kind of noise.
            if isinstance(part, ARIMA) and ("trend" not in own or part.seasonal_order[1]):
                versions, distances = decompose(versions)  # type: ignore[arg-type, assignment]
                distance = max(distance, distances[0])
            elif (series := part.explanatory_series()) is not None:
                versions = [x.with_explanatory_series(np.nan_to_num(series[1])) for x in versions]
            for parts, version in zip(sums, versions, strict=True):
                parts.extend(parts_of(version).values())
        wholes = [Sum((*parts, _Lags(self.per_year))) for parts in sums]
        named = parts_of(wholes[0]).items()
        roles = [tuple(name for name, x in named if x.name in group) for group in _ROLES]
        roles.append(self.fitted.settings.sums.get("calendar", ()))
        shifts = np.array([kind == "level shift" for kind in self.kinds], float)
        rest = self._longer.task.y, tuple(roles), shifts, np.zeros(())
        return [_Task(whole, *rest) for whole in wholes], distance

    @functools.cached_property
    @in_float64
    def _at_estimates(self) -> tuple[list[_Task], float]:
        return self._tasks([self._longer.task.model])

    @property
    def distance(self) -> float:
        """How far the model that was decomposed is from the fitted one."""
        return self._at_estimates[1]

    def expect(self) -> None:
        """Begin to compile."""
        _smooth.expect(self._at_estimates[0][0])

    @in_float64
    def _run(self, task: _Task | None = None, y: np.ndarray | None = None) -> Estimate:
        """By default at the estimates and for the data."""
        task = task or self._at_estimates[0][0]
        flag = np.asarray(float(self.has_season))
        return _smooth(task._replace(y=task.y if y is None else y, has_season=flag))

    @functools.cached_property
    def begun(self) -> Estimate:
        """The smoother's result, which JAX goes on computing while the caller does other work."""
        return self._run()

    @functools.cached_property
    def _smoothed(self) -> np.ndarray:
        return _stacked(self.begun)

    @functools.cached_property
    @in_float64
    def at_points(self) -> list[_Task]:
        """For each point that the limits allow for."""
        models = [task.model for task in self._longer.tasks[1:]]
        return self._tasks(models)[0] if models else []

    @functools.cached_property
    @in_float64
    def _estimates(self) -> Estimates:
        """At the estimates, and at those points."""
        first = self._smoothed  # Its run leaves nothing for the threads to prepare.
        others = side_by_side(self._run, self.at_points, self._longer.threads)
        means, sds = np.stack([first, *map(_stacked, others)], axis=1)
        return Estimates(means, sds, self._longer.inference)

    def _without(self, *columns: str) -> np.ndarray:
        """The series on the model's scale, less those of these effects that it has."""
        return self.fitted.sample.y[:, 0] - sum(np.asarray(self.table.get(x, 0)) for x in columns)

    @functools.cached_property
    def _p_value(self) -> float:
        return season_p_value(self._without("calendar", "outliers", "regression"), self.per_year)

    @property
    def has_season(self) -> bool:
        """Where gaps leave nothing to test, the season is taken to be there."""
        return not self._p_value > SEASON_LEVEL

    @functools.cached_property
    def columns(self) -> pd.DataFrame:
        """What it adds to the table."""
        (mean, sd), scale = self._smoothed[:, : len(self.table)], self.fitted.sample.scale
        observed, removed = self.table["observed"], self.table["calendar"] + mean[:, _SEASONAL]
        adjusted = observed / np.exp(removed) if scale.log else observed - removed
        adjusted_sd = pd.Series(sd[:, _REMOVED], adjusted.index) * (adjusted if scale.log else 1)
        trend = scale.back(mean[:, _TREND])
        found = {
            "seasonal": mean[:, _SEASONAL],
            "seasonal_sd": sd[:, _SEASONAL],
            "seasonally_adjusted": adjusted,
            "seasonally_adjusted_sd": adjusted_sd.where(adjusted.notna()),
            "trend": trend,
            "trend_sd": sd[:, _TREND] * (trend if scale.log else 1),
        }
        if self._at_estimates[0][0].roles[_TRANSITORY]:
            found["transitory"] = mean[:, _TRANSITORY]
        explained = mean[:, [_TREND, _SEASONAL, _TRANSITORY]].sum(axis=1)
        found["irregular"] = self._without("calendar", "regression") - explained
        return pd.DataFrame(found, self.table.index)

    @functools.cached_property
    def changes(self) -> pd.DataFrame:
        """Of the seasonally adjusted series, over a period and over a year."""
        scale, found = self.fitted.sample.scale, {}
        level = scale.forward(self.columns["seasonally_adjusted"])
        for name, row, lag in (
            ("change", _CHANGE, 1),
            ("annual_change", _ANNUAL_CHANGE, self.per_year),
        ):
            removed, change = self._estimates[: len(level), row], level.diff(lag).to_numpy()
            means = change + removed.mean - removed.means
            sds = np.where(np.isnan(change), np.nan, removed.sds)
            table = Estimates(means, sds, removed.inference).table(level.index)
            found[name] = scale.change(table["estimate"])
            found[f"{name}_sd"] = table["sd"] * (100 + found[name] if scale.log else 1)
            found |= {f"{name}_{x}": scale.change(table[x]) for x in ("lower", "upper")}
            found[f"{name}_p_value"] = table["p_value"]
        return pd.DataFrame(found)

    @functools.cached_property
    def factors(self) -> pd.DataFrame:
        """For the year after the data."""
        rows = slice(len(self.table), len(self.table) + min(self.per_year, self._longer.ahead))
        seasonal, removed = self._estimates[rows, _SEASONAL], self._estimates[rows, _REMOVED]
        found = dict(estimate_columns("seasonal", seasonal, limits=False))
        found["calendar"] = removed.mean - seasonal.mean
        values = map(self.fitted.sample.scale.back, (removed.mean, *removed.limits))
        found |= dict(zip(("factor", "factor_lower", "factor_upper"), values, strict=True))
        return pd.DataFrame(found, self.fitted.sample.axis.resized(rows.stop).index[rows])

    @functools.cached_property
    def revisions(self) -> pd.DataFrame:
        """A revision has the variance that later data take off, whatever their values."""
        count, y = len(self.table), self._longer.task.y.copy()
        y[count : count + self._longer.ahead] = self._smoothed[0, count - 1, _TREND]
        now, later = self._smoothed[1, :count], np.asarray(self._run(y=y).sd)[:count]
        with np.errstate(invalid="ignore"):
            sd = np.sqrt((now**2 - later**2).clip(min=0)) * (1 if self._longer.ahead else np.nan)
        rows = {"seasonally_adjusted": _REMOVED, "change": _CHANGE, "trend": _TREND}
        table = pd.DataFrame({name: sd[:, row] for name, row in rows.items()}, self.table.index)
        table.iloc[0, 1] = np.nan
        return table * (100 if self.fitted.sample.scale.log else 1)

    @functools.cached_property
    def stability(self) -> pd.DataFrame:
        """How the seasonal of the last year of a shorter series differs from what it is now."""
        count, year, found = len(self.table), self.per_year, {}
        for end in range(max(count - _YEARS_BACK * year, 3 * year + count % year), count, year):
            y = np.where(np.arange(len(self._longer.task.y)) < end, self._longer.task.y, np.nan)
            change = np.asarray(self._run(y=y).mean) - self._smoothed[0]
            moved = np.abs(change[end - year : end, _SEASONAL])
            found[end - 1] = moved.mean(), moved.max()
        index = self.table.index[list(found)].rename("end")
        table = pd.DataFrame(list(found.values()), index, ["mean", "largest"], float)
        return table * (100 if self.fitted.sample.scale.log else 1)

    @functools.cached_property
    def checks(self) -> pd.Series:
        """The p-value of each hypothesis."""
        left = (
            self._without("calendar", "outliers", "regression")
            - self.columns["seasonal"].to_numpy()
        )
        days = TradingDay(Periods.from_dates(self.table.index)).regressors
        found = {
            "no season": self._p_value,
            "no season left": season_p_value(left, self.per_year),
            "no trading day left": effect_p_value(left, days, self.per_year),
        }
        return pd.Series(found, name="p_value")
