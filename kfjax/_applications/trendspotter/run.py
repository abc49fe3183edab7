"""One run: its inputs, its analysis, and the estimates under TrendSpotter's names."""

import dataclasses
import functools

import numpy as np
import pandas as pd
from scipy import linalg

from kfjax._applications.trend.result import TrendAnalysis
from kfjax._applications.trendspotter import states
from kfjax._applications.trendspotter.translation import regressor_names
from kfjax._files.trendspotter.data import Data
from kfjax._files.trendspotter.options import Options
from kfjax._files.trendspotter.parset import Parset
from kfjax._labelled.analysis import fitted_of
from kfjax._labelled.inference import Estimates


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """The analysis in TrendSpotter's terms.

    Variances are ratios to σ². The state of a DD trend is its level now and one step before, where
    that of `SmoothTrend` is the level and the slope; all other states are the same.
    """

    parset: Parset
    options: Options
    data: Data
    analysis: TrendAnalysis

    @property
    def noise_variance(self) -> float:
        """σ²."""
        return float(self.analysis.fit.parameters["noise.variance"])

    @property
    def ratios(self) -> np.ndarray:
        """The variances after the fit, in the order of item 3."""
        parameters = self.analysis.fit.parameters
        trend = ["trend.level_variance", "trend.slope_variance", "trend.variance"]
        names = [*trend, "seasonal.variance", "regression.variance"]
        found = [np.ravel(parameters[name]) for name in names if name in parameters]
        return np.concatenate(found) / self.noise_variance

    def on_diagonal(self, ratios: np.ndarray) -> np.ndarray:
        """The diagonal of Q, from variances in the order of item 3."""
        options = self.options
        disturbed = {"linear": [True, True], "smooth": [True, False], "level": [True], None: []}
        cycle = [True] + [False] * (options.period - 2) if options.period else []
        diagonal = np.zeros(options.states)
        diagonal[disturbed[options.trend] + cycle + [True] * len(options.regressor_titles)] = ratios
        return diagonal

    @property
    def transition(self) -> np.ndarray:
        """T."""
        options = self.options
        trends = {"linear": [[1, 1], [0, 1]], "smooth": [[2, -1], [1, 0]], "level": [[1]]}
        return linalg.block_diag(
            trends[options.trend] if options.trend else np.eye(0),
            linalg.companion(np.ones(options.period)) if options.period else np.eye(0),
            np.eye(len(options.regressor_titles)),
        )

    @property
    def last_covariance(self) -> np.ndarray:
        """P(N|N)."""
        cov = states.last_covariance(fitted_of(self.analysis)) / self.noise_variance
        if self.options.trend == "smooth":
            # The level before is the level less the slope before, which lacks one disturbance.
            cov[1, 1] -= self.ratios[0]
            cov[1] = cov[0] - cov[1]
            cov[:, 1] = cov[:, 0] - cov[:, 1]
        return cov

    @functools.cached_property
    def _slope(self) -> Estimates:
        return states.slope(fitted_of(self.analysis), smoothed=self.options.smooth)

    @functools.cached_property
    def _increment(self) -> tuple[np.ndarray, np.ndarray]:
        """μ(t) - μ(t-1) and its standard deviation, given the same data as the trend."""
        if self.options.smooth:
            return tuple(self.analysis.table[["increment", "increment_sd"]].to_numpy().T)
        # It is the slope before, which lacks one disturbance, plus the disturbance of the level.
        level, slope = np.append(0, self.ratios[: len(self.options.trend_variances)])[-2:]
        variance = np.asarray(self._slope.sd) ** 2 + (level - slope) * self.noise_variance
        return np.asarray(self._slope.mean), np.sqrt(np.maximum(variance, 0))

    @property
    def beta(self) -> np.ndarray:
        """The trend's second state: the slope of LL, or for DD the level one step before."""
        if self.options.trend == "linear":
            return np.asarray(self._slope.mean)
        increment = self._increment[0]
        # No data bear on the step before the first, so it is expected to equal the next.
        return self.analysis.table["trend"].to_numpy() - np.append(increment[1], increment[1:])

    @functools.cached_property
    def columns(self) -> pd.DataFrame:
        """The columns of section 3.1.2 of the manual, but for the time."""
        options, table = self.options, self.analysis.table
        names = {"measured": "observed", "model": "fitted", "residual": "residual"}
        names["stinnov"] = "standardized_innovation"
        if options.trend:
            names |= {"trend": "trend", "sdtrend": "trend_sd"}
            names |= {"mutNN": "change_to_end", "SDmutNN": "change_to_end_sd"}
        columns = {name: table[ours].to_numpy() for name, ours in names.items()}
        if options.shows_increments:
            mean, sd = self._increment
            columns["increment"] = np.append(0 if options.smooth else np.nan, mean[1:])
            columns["sdinc"] = sd
        names = {"cycle": "seasonal", "sdcycle": "seasonal_sd"} if options.period else {}
        for i, name in enumerate(regressor_names(options), 1):
            names |= {f"exp{i}": f"weight_{name}", f"sdexp{i}": f"weight_{name}_sd"}
            names[f"expval{i}"] = f"regressor_{name}"
        return pd.DataFrame(columns | {name: table[x].to_numpy() for name, x in names.items()})
