"""`study`: Monsell's simulation study as tables, beside what the paper prints."""

import dataclasses
import os
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd

from kfjax._applications.study import monsell
from kfjax._applications.study.monsell import LAMBDAS, METHODS, SCALINGS, SERIES
from kfjax._applications.study.report import StudyReport
from kfjax._applications.study.runs import (
    EQUATIONS,
    GridRuns,
    LikelihoodRuns,
    Maps,
    irregulars,
    run_grid,
    run_likelihood,
)
from kfjax._components.calendar import DAY_NAMES
from kfjax._core.arrays import check_count, check_seed
from kfjax._labelled.report.base import Report, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CENTRAL = 0.99
_TAILS = [(1 - _CENTRAL) / 2, (1 + _CENTRAL) / 2]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """The result of `study`. It prints as a summary, and shows as a report in a notebook.

    The first level of each index but that of `example` is `regressors`: "printed" for the paper's
    formula, and "scaled" for that times 3.416. `low` and `high` hold the central 99% of the
    replications.

    Attributes:
        replications: How many there were.
        seed: Of the random numbers.
        table2: EMSQ and EMAD of each series and method, at the paper's λ.
        table3: The estimated start. `difference` is the printed one less that of the series
            without noise, so series that share their noise share it.
        grid: The mean EMSQ at each λ, from the true start.
        likelihood: The grid's best λ and its mean EMSQ, and the same for maximum likelihood.
        equations: The mean EMSQ of each state equation, with λ by maximum likelihood.
        example: The first replication with the scaled regressors, for the paper's graphs. The
            columns are each series' `observed`, `irregular`, `kalman` and `constant`.
    """

    replications: int
    seed: int
    table2: pd.DataFrame
    table3: pd.DataFrame
    grid: pd.DataFrame
    likelihood: pd.DataFrame
    equations: pd.DataFrame
    example: pd.DataFrame

    def plot(self, name: str = "lambda") -> "Figure":  # type: ignore[override]
        """One of `plot_names`: "lambda", or one of the paper's four graphs of a series."""
        return super().plot(name)

    def save(self, folder: str | os.PathLike[str]) -> None:  # type: ignore[override]
        """Write `table.csv` (Table 2), `summary.json` and `report.html`, all or none."""
        super().save(folder)

    def _report(self) -> Report:
        return StudyReport(self)

    def __repr__(self) -> str:
        return f"<Study of {self.replications:,} replications, seed {self.seed}>"


def study(
    replications: int = 1000,
    *,
    seed: int = 0,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> "Study":
    """Repeat Monsell's (1983) study of moving trading day, and set it beside his tables.

    Each replication draws the seven series, and adjusts them with constant weights, with the
    smoother at eleven values of λ, and with λ by maximum likelihood for four state equations.

    Args:
        replications: How many times to draw the noise.
        seed: It gives the same result, up to rounding, for any `chunk_size`.
        chunk_size: How many replications are held at once.
        progress: Whether to show progress on standard error. By default a long run does.
    """
    replications, seed = check_count(replications, "replications"), check_seed(seed)
    options, tables = {"chunk_size": chunk_size, "progress": progress}, []
    # A start of 1e5 I would leave float32 two digits.
    with jax.enable_x64(True):
        key = jax.random.key(seed)
        for factor in SCALINGS.values():
            maps = Maps.of(factor)
            grid = run_grid(key, replications, maps, **options)
            fitted = run_likelihood(key, replications, factor, **options)
            tables.append((_table2(grid), _table3(grid, maps), *_comparisons(grid, fitted)))
        example = _example(maps, np.asarray(irregulars(jax.random.fold_in(key, 0))))
    joined = (pd.concat(x, keys=SCALINGS, names=["regressors"]) for x in zip(*tables, strict=True))
    return Study(replications, seed, *joined, example)  # type: ignore[arg-type, call-arg]


def _spread(name: str, printed: float, values: np.ndarray) -> dict[str, float]:
    low, high = np.quantile(values, _TAILS)
    columns = {"printed": printed, "mean": values.mean(), "low": low, "high": high}
    return {f"{name}_{column}": value for column, value in columns.items()}


def _table2(runs: GridRuns) -> pd.DataFrame:
    rows = []
    for s, (name, series) in enumerate(SERIES.items()):
        at = LAMBDAS.tolist().index(series.best_lambda)
        scores = runs.constant[:, s], runs.true_start[:, s, at], runs.estimated_start[:, s, at]
        for m, method in enumerate(METHODS):
            rows.append(
                {"series": name, "method": method, "lambda": series.best_lambda if m else 0.0}
                | _spread("emsq", series.emsq[m], scores[m][:, 0])
                | _spread("emad", series.emad[m], scores[m][:, 1])
            )
    return pd.DataFrame(rows).set_index(["series", "method"])


def _table3(runs: GridRuns, maps: Maps) -> pd.DataFrame:
    printed = np.array([series.start for series in SERIES.values()])
    noise_free = maps.effects @ maps.regression.T
    low, high = np.quantile(runs.start, _TAILS, axis=0)
    columns = {
        "true": np.array([series.weights[0] for series in SERIES.values()]),
        "printed": printed,
        "mean": runs.start.mean(axis=0),
        "low": low,
        "high": high,
        "noise_free": noise_free,
        "difference": printed - noise_free,
    }
    index = pd.MultiIndex.from_product([SERIES, DAY_NAMES[:6]], names=["series", "day"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def _comparisons(runs: GridRuns, fitted: LikelihoodRuns) -> tuple[pd.DataFrame, ...]:
    """The tables `grid`, `likelihood` and `equations`."""
    index = pd.Index(list(SERIES), name="series")
    grid = pd.DataFrame(
        runs.true_start[..., 0].mean(axis=0), index, pd.Index(LAMBDAS, name="lambda")
    )
    equations = pd.DataFrame(fitted.scores[..., 0].mean(axis=0).T, index, list(EQUATIONS))
    likelihood = {
        "printed_lambda": [series.best_lambda for series in SERIES.values()],
        "best_lambda": grid.idxmin(axis="columns"),
        "best_emsq": grid.min(axis="columns"),
        "median_lambda": np.median(fitted.lam[:, 0], axis=0),
        "emsq": equations["monsell"],
        "ratio": equations["monsell"] / grid.min(axis="columns"),
    }
    equations.insert(0, "constant", runs.constant[..., 0].mean(axis=0))
    return grid, pd.DataFrame(likelihood, index), equations


def _example(maps: Maps, noise: np.ndarray) -> pd.DataFrame:
    columns, of_data, of_start = {}, np.asarray(maps.of_data), np.asarray(maps.of_start)
    for (name, series), effect, irregular in zip(SERIES.items(), maps.effects, noise, strict=True):
        y, at = effect + irregular, LAMBDAS.tolist().index(series.best_lambda)
        columns[name, "observed"], columns[name, "irregular"] = y, irregular
        columns[name, "kalman"] = y - of_data[at] @ y - of_start[at] @ series.weights[0]
        columns[name, "constant"] = y - maps.constant @ y
    return pd.DataFrame(columns, pd.DatetimeIndex(monsell.MONTHS.starts).to_period("M"))
