"""Monsell's study, against his printed tables and against the smoother and `fit` run directly."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import kfjax as kf
from kfjax._applications.study import monsell
from kfjax._applications.study.runs import EQUATIONS, Maps, irregulars, run_grid, run_likelihood
from kfjax._cli.main import app
from tests.oracle import Oracle

KEY, CHUNK = jax.random.key(0), 100


@pytest.fixture(scope="module")
def study():
    return kf.study(1000, chunk_size=CHUNK)


@pytest.fixture(scope="module")
def first_noise():
    return np.asarray(irregulars(jax.random.fold_in(KEY, 0)))


def test_table_3_differs_from_the_noise_free_estimates_by_shared_noise(study):
    noise = study.table3["difference"].xs("printed")
    first = [-0.14885, -0.30243, 0.44200, -0.40412, -0.84380, 1.09494]
    second = [0.07636, -0.52917, 0.52333, -0.12020, -0.10990, -0.14045]
    expected = {"SIMA1A1": first, "SIMA101": first, "SIM2A1A1": np.divide(first, 2)}
    expected |= dict.fromkeys(["SIMA303", "SIMA404", "SIMA505"], second)
    for name, values in expected.items():
        assert_allclose(noise.xs(name), values, rtol=0, atol=2e-5)


def test_table_2_reproduces_with_the_factor_only(study):
    table = study.table2
    inside = table["emsq_printed"].between(table["emsq_low"], table["emsq_high"])
    assert inside["scaled"].all()
    assert not inside["printed", "SIMA101", "constant"]
    assert table.loc[("printed", "SIMA101", "constant"), "emsq_mean"] == pytest.approx(
        0.06, abs=1e-3
    )


def test_maximum_likelihood_is_within_a_tenth_of_the_best_grid_value(study):
    assert study.likelihood["ratio"].between(1, 1.1).all()


def test_linear_maps_equal_dense_conditioning(study, first_noise):
    runs = run_grid(KEY, CHUNK, Maps.of(monsell.FACTOR), chunk_size=CHUNK)
    x, series, eye = monsell.regressors(monsell.FACTOR), monsell.SERIES["SIMA101"], np.eye(6)
    y = series.effect(monsell.FACTOR) + first_noise[2]
    estimated = np.linalg.lstsq(x[:36], y[:36])[0]
    assert_allclose(runs.start[0, 2], estimated)
    for start, scores in ((estimated, runs.estimated_start), (series.weights[0], runs.true_start)):
        oracle = Oracle(kf.StateSpace(eye, x[:, None], eye, [[1.0]], kf.Known(start, 1e5 * eye)), y)
        adjusted = oracle.given(oracle.v[:, 0])[0]
        error = adjusted - first_noise[2]
        assert_allclose(scores[0, 2, 5], [np.sqrt(np.mean(error**2)), np.abs(error).mean()], 1e-7)
    assert_allclose(study.example["SIMA101", "kalman"], adjusted, atol=1e-8)


@pytest.mark.slow
def test_lambda_is_the_one_that_fit_finds(first_noise):
    runs = run_likelihood(KEY, CHUNK, 1.0, chunk_size=CHUNK)
    weights = kf.TradingDay(monsell.MONTHS, moving=True, per_day=True)
    y = monsell.SERIES["SIMA101"].effect() + first_noise[2]
    fit = kf.fit(weights + kf.Noise(), y)
    ratio = float(fit.parameters["trading_day.variance"] / fit.parameters["noise.variance"])
    harvey = list(EQUATIONS).index("harvey")
    assert ratio > 0 and runs.lam[0, harvey, 2] == pytest.approx(ratio, rel=1e-3)
    oracle = Oracle(fit.model, y)
    error = oracle.given(oracle.v[:, 0])[0] - first_noise[2]
    assert runs.scores[0, harvey, 2, 0] == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-3)


@pytest.mark.slow
def test_command_gives_the_same_for_another_chunking(study, tmp_path):
    result = CliRunner().invoke(app, ["study", "--chunk-size", "77", "--out", str(tmp_path)])
    assert result.exit_code == 0 and "21 of the 21 printed EMSQ" in result.stdout
    table = pd.read_csv(tmp_path / "table.csv", index_col=[0, 1, 2])
    pd.testing.assert_frame_equal(table, study.table2, rtol=1e-10)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert_allclose([row["emsq"] for row in summary["likelihood"]], study.likelihood["emsq"], 1e-8)
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 1 + 7 * 4


def test_mistakes_are_named(study):
    with pytest.raises(ValueError, match="at least 1"):
        kf.study(0)
    with pytest.raises(ValueError, match="seed must be"):
        kf.study(seed=-1)
    with pytest.raises(ValueError, match="Choose from lambda, SIMA1A1 1"):
        study.plot("SIMA999 1")
