"""Analyses of counts and shares."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import kfjax as kf
from kfjax._cli.main import app
from tests.components.test_families import Counts
from tests.oracle import close

YEARS = pd.Index(range(1971, 2024), name="year")
RANDOM = np.random.default_rng(0)
PLOTS = pd.Series(RANDOM.integers(20, 60, 53), YEARS, name="plots")
BIRDS = pd.Series(RANDOM.poisson(PLOTS * np.exp(-1 - np.arange(53) / 25)), YEARS, name="birds")[:50]


def analysis(y=BIRDS, plots=PLOTS, **options):
    return kf.analyze(y, kf.LocalLevel() + kf.Poisson(plots), **options)


@pytest.fixture(scope="module")
def result():
    return analysis(limits="conditional")


@pytest.mark.slow
def test_exposures_go_by_time_and_the_trend_is_a_rate(result):
    shuffled = analysis(BIRDS[::-1], PLOTS.sample(frac=1, random_state=0), limits="conditional")
    pd.testing.assert_frame_equal(shuffled.table, result.table)
    expected = result.table["trend_original"] * PLOTS[:50]
    close(expected.sum(), BIRDS.sum())  # The score of a diffuse level is zero.
    close(result.table["residual"], BIRDS - expected)
    assert not result.summary().count("overdispersed")


def test_forecast_limits_are_quantiles_of_a_count(result):
    for year, row in result.forecast(3).iterrows():
        signal = stats.norm.ppf(np.linspace(0, 1, 4002)[1:-1], row["trend"], row["trend_sd"])
        cdf = stats.poisson.cdf(np.arange(40)[:, None], PLOTS[year] * np.exp(signal)).mean(axis=1)
        assert list(row[["forecast_lower", "forecast_upper"]]) == [
            *cdf.searchsorted([0.025, 0.975])
        ]
        close(row["forecast"], PLOTS[year] * np.exp(row["trend"] + row["trend_sd"] ** 2 / 2))


@pytest.mark.slow
def test_a_backtest_sees_no_later_count_and_a_file_goes_on(result, tmp_path):
    changed = analysis(BIRDS.mask(BIRDS.index == 2019, 30), limits="conditional")
    ours, theirs = (x.backtest(1, 3)["forecast"].to_numpy() for x in (result, changed))
    assert (ours[:2] == theirs[:2]).all() and theirs[2] > 2 * ours[2]
    kf.dump(result, tmp_path / "birds")
    later = [x.append([4]).forecast(2) for x in (result, kf.load(tmp_path / "birds"))]
    pd.testing.assert_frame_equal(*later)


def test_overdispersion_and_bad_input():
    noisy = pd.Series(np.random.default_rng(1).negative_binomial(3, 3 / (3 + PLOTS)), YEARS)[:50]
    assert "Try kf.NegativeBinomial()" in analysis(noisy, limits="conditional").summary()
    with pytest.raises(ValueError, match="-1 at 1980"):
        analysis(BIRDS.mask(BIRDS.index == 1980, -1))
    with pytest.raises(ValueError, match="'plots' is missing.* at 1980"):
        analysis(plots=PLOTS.drop(1980))
    with pytest.raises(ValueError, match="link of its own"):
        analysis(BIRDS + 1, log=True)
    assert "Try kf.Poisson()" in kf.analyze(BIRDS, kf.LocalLevel() + kf.Noise()).summary()


@pytest.mark.slow
def test_a_family_with_only_a_density():
    result = kf.analyze(BIRDS, kf.LocalLevel(0.01) + Counts(), estimate=False)
    close(np.exp(result.component()["estimate"]).sum(), BIRDS.sum())
    assert "The trend for 2030" in result.summary()
    with pytest.warns(UserWarning, match="needs moments and cdf"):
        assert result.forecast(10)["forecast_upper"].isna().all()


@pytest.mark.slow
def test_the_command_gives_shares(tmp_path):
    pd.concat([PLOTS, BIRDS], axis=1).to_csv(tmp_path / "birds.csv")
    options = ["--column", "birds", "--family", "binomial", "--exposure", "plots", "--out"]
    arguments = ["trend", str(tmp_path / "birds.csv"), *options, str(tmp_path / "out")]
    printed = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
    assert "% in the odds" in printed and "moderate decline" in printed
    table, ahead = (pd.read_csv(tmp_path / "out" / f"{x}.csv") for x in ("table", "forecast"))
    close(table["trend_original"], special.expit(table["trend"]))
    close(table["trend_original"] @ PLOTS[:50].to_numpy(), BIRDS.sum())
    assert len(ahead) == 3 and not (ahead["forecast_upper"] % 1).any()
