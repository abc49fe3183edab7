"""The computations file: Appendix B and sections 3.1.1 and 3.1.3 of the manual."""

import importlib.metadata
from collections.abc import Iterator, Mapping

import numpy as np

from kfjax._applications.trendspotter.fixed_width import aligned, cells, exact_cells
from kfjax._applications.trendspotter.run import Run
from kfjax._applications.trendspotter.translation import regressor_names
from kfjax._labelled.analysis import fitted_of
from kfjax._labelled.text import printable

_TREND_CODES = {"linear": "LL", "smooth": "DD", "level": "SL", None: "NONE"}


def files_used(run: Run) -> str:
    """The four lines with which both output files begin."""
    return (
        "GEBRUIKTE BESTANDEN:\n\n"
        f"INPUT DATA    : {printable(run.parset.data.name)}\n"
        f"INPUT OPTIONS : {printable(run.parset.options.name)}"
    )


def computations(run: Run) -> str:
    """The whole file."""
    blocks = [
        files_used(run),
        f"kfjax {importlib.metadata.version('kfjax')}, in the layout of TrendSpotter",
        _box([run.options.title]),
        *_model(run),
        *_estimates(run),
        *_overview(run),
        *_explained(run),
        *_results(run),
        *_forecasts(run),
    ]
    return "\n\n".join(blocks) + "\n"


def _box(lines: list[str]) -> str:
    width = max(map(len, lines))
    rule = "-" * (width + 6)
    return "\n".join([rule, *(f"!  {line.ljust(width)}  !" for line in lines), rule])


def _entries(entries: Mapping[str, object]) -> str:
    width = max(map(len, entries))
    return _box([
        f"{name.ljust(width)} : {('YES' if value else 'NO') if isinstance(value, bool) else value}"
        for name, value in entries.items()
    ])  # fmt: skip


def _figure(value: float, decimals: int = 5) -> str:
    return cells([value], decimals)[0] if abs(value) >= 0.1 else _row(np.array([value]))


def _row(values: np.ndarray) -> str:
    return "  ".join(f"{value:z.4E}" if np.isfinite(value) else "-" for value in values)


def _matrix(matrix: np.ndarray) -> str:
    return "\n".join("".join(f"{value:z13.4E}" for value in row) for row in matrix)


def _model(run: Run) -> Iterator[str]:
    options = run.options
    yield _entries({
        "TREND-ESTIMATION MODEL": _TREND_CODES[options.trend],
        "NUMBER OF MEASUREMENTS": options.readings,
        "# TUNE-IN STEPS": options.tune_in,
        "LENGTH OF ONE CYCLE": options.period or 0,
        "EXPLANATORY VARIABLES": len(options.regressor_titles),
        "# AR-PARAMETERS": 0,
        "# MA-PARAMETERS": 0,
        "# INTEGRATIONS": 0,
        "VARIABLE SELECTION": 0,
        "STEPWISE REGRESSION": False,
        "Q-MATRIX OPTIMATION": options.optimize_others,
        "OPTIMIZE TREND VAR.": options.optimize_trend,
        "OPTIMIZE ARMA-PARAM.": False,
        "SMOOTH RUNNER": options.smooth,
        "LN-TRANSFORMATION": options.log,
        "STANDARDIZE DATA": options.standardize_regressors,
        "FORECAST STEPS": options.forecasts,
    })  # fmt: skip
    if names := regressor_names(options):
        yield "\n".join(f"EXPLANATORY VARIABLE {i} : {name}" for i, name in enumerate(names, 1))
    cycle = [options.cycle_variance] * bool(options.period)
    given = np.array([*options.trend_variances, *cycle, *options.regressor_variances])
    yield f"STARTING VALUES OF Q-MATRIX (DIAGONAL) :\n{_row(run.on_diagonal(given))}"
    yield "OVERVIEW T-MATRIX\n" + "\n".join(
        "".join(f"{value:z7.2f}" for value in row) for row in run.transition
    )


def _estimates(run: Run) -> Iterator[str]:
    options, fit, checks = run.options, run.analysis.fit, run.analysis.diagnostics
    table = run.analysis.table
    used = table["standardized_innovation"].notna()
    concentrated = 2 * np.log(table["innovation_sd"][used]).sum()
    optimized = [options.optimize_trend] * len(options.trend_variances)
    optimized += [options.optimize_others] * (len(run.ratios) - len(optimized))
    if options.optimize_trend and options.trend:
        yield "TREND VARIANCE OPTIMIZED"
    if any(optimized):
        yield _box(["STATE AFTER OPTIMALIZATION"])
        yield _entries({
            "SEARCH STEPS": int(fit.steps),
            "VALUE LOGLC IN OPTIMUM": f"{concentrated:.5f}",
            "ERROR MESSAGE IER": 0 if fit.converged else "1 (NOT CONVERGED)",
        })  # fmt: skip
    yield f"ESTIMATED VARIANCE (SCALE FACTOR) : {_figure(run.noise_variance)}"
    kind = "OPTIMIZED" if any(optimized) else "FIXED"
    yield f"{kind} Q-MATRIX :\n{_row(run.on_diagonal(run.ratios))}"
    if any(optimized):
        yield f"HYPER PARAMETERS : {_row(run.ratios[optimized])}"
    yield f"P(T/T)=\n{_matrix(run.last_covariance)}"
    yield (
        f"THE ESTIMATION OF SIGMA^2 , BASED ON {int(fit.observation_count)} INNOVATIONS = "
        f"{_figure(run.noise_variance)}\n"
        f"LOG(L) AND THE CONCENTRATED LOG(LC)= {float(fit.log_likelihood):.3f} AND "
        f"{concentrated:.3f}"
    )
    yield (
        f"RD-SQUARE : {cells([checks.r_squared_d], 5)[0]} (against a random walk with drift)\n"
        f"MEAN OF PREDICTION ERRORS AFTER TRANSIENT PERIOD: {_figure(checks.mean_squared_error)}"
    )


def _weights(run: Run, column: str, heading: str, decimals: int = 3) -> dict[str, list[str]]:
    numbers = range(1, len(run.options.regressor_titles) + 1)
    return {f"{heading}{i}": cells(run.columns[f"{column}{i}"], decimals) for i in numbers}


def _present(run: Run, headings: Mapping[str, str], decimals: int = 3) -> dict[str, list[str]]:
    """Those of the columns that this model has, under other headings."""
    columns = run.columns
    return {new: cells(columns[old], decimals) for new, old in headings.items() if old in columns}


def _overview(run: Run) -> Iterator[str]:
    columns = {"T": exact_cells(run.data.time, 2)}
    columns |= _present(run, {"Y(T)": "measured", "RESIDUAL": "residual"})
    columns["FT"] = cells(1 + run.analysis.table["fitted_sd"] ** 2 / run.noise_variance)
    columns |= _present(run, {"MU(T)": "trend"})
    if run.options.has_slope:
        columns["BETA(T)"] = cells(run.beta)
    columns |= _present(run, {"GAMMA(T)": "cycle"}) | _weights(run, "exp", "DELTA ")
    yield f"OVERVIEW TABLE\n\nSTATEVECTOR (VECTOR ALFA(T))\n{aligned(columns)}"


def _explained(run: Run) -> Iterator[str]:
    explained, names = run.analysis.explained, regressor_names(run.options)
    yield f"VAR. OF DATA AROUND TREND: {_figure(explained['variance']['nothing'])}"
    rows = {"CYCLE": "seasonal"} if run.options.period else {}
    rows |= {f"VARIABLE {i}": f"response_{name}" for i, name in enumerate(names, 1)}
    rows |= {"ALL VARIABLES": "regression"} if names else {}
    rows |= {"CYCLE AND VARIABLES": "everything"} if names and run.options.period else {}
    if rows:
        shown = explained.loc[list(rows.values())]
        columns = {"REMOVED": list(rows), "VARIANCE LEFT": cells(shown["variance"], 5)}
        columns["% EXPLAINED"] = [f"{percent:z.2f}" for percent in shown["percent"]]
        yield f"EXPLAINED VARIANCE\n\n{aligned(columns)}"


def _results(run: Run) -> Iterator[str]:
    time, back = exact_cells(run.data.time, 2), fitted_of(run.analysis).sample.scale.back
    readings = np.where(run.data.measured == run.options.missing_code, np.nan, run.data.measured)
    columns = {"time": time, "measured": cells(readings)}
    columns["model"] = cells(back(run.columns["model"]))
    columns |= _present(run, {"trend": "trend", "inc mu(t)": "increment", "cycle": "cycle"})
    yield f"ESTIMATION RESULTS\n\n{aligned(columns | _weights(run, 'exp', ''))}"
    columns = _present(run, {"TREND": "sdtrend", "INC MU(T)": "sdinc", "CYCLE": "sdcycle"}, 4)
    columns = {"T": time} | columns | _weights(run, "sdexp", "PARAMETER ", 4)
    yield f"TABEL OF STANDARD DEVIATIONS\n\nSTANDARD DEVIATIONS\n{aligned(columns)}"


def _forecasts(run: Run) -> Iterator[str]:
    if not run.options.forecasts:
        return
    future, scale = run.analysis.forecast(), fitted_of(run.analysis).sample.scale
    shown = {"FORECAST": future["forecast"], "SD": future["forecast_sd"]}
    if run.options.forecast_data == "all":
        shown |= {"Y(T)": future["observed"], "ERROR": future["observed"] - future["forecast"]}
    if run.options.trend:
        shown |= {"TREND": future["trend"], "SD TREND": future["trend_sd"]}
    if not scale.is_original:
        shown["model"] = scale.back(future["forecast"])
        if run.options.forecast_data == "all":
            shown["measured"] = run.data.future_series
    columns = {name: cells(values) for name, values in shown.items()}
    yield f"FORECASTS\n\n{aligned({'T': exact_cells(run.data.future_time, 2)} | columns)}"
