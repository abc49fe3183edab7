"""Nowcasts from a factor model, their news, and `kfjax nowcast`."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import kfjax as kf
from kfjax._cli.main import app
from tests.oracle import close
from tests.panels import peer, peer_parameters, simulated

# It has too many parameters for full limits, which saves compiling a Hessian.
DATA = simulated(21, gaps=0) * np.logspace(-1, 2, 21) + 50
MONTHLY, GDP = DATA.iloc[:, :-1], DATA["gdp"].dropna().asfreq("Q", how="end")
LATER = DATA.reindex(pd.period_range("2010-01", "2015-01", freq="M"))
LATER.loc["2014-12", ["m5", "gdp"]] = 52.0, 700.0
LATER.loc["2015-01", "m0"] = 50.3
LATER.loc["2014-10", "m3"] += 0.4


@pytest.fixture(scope="module")
def now():
    return kf.nowcast(MONTHLY, factors=1, quarterly=GDP)


@pytest.fixture(scope="module")
def theirs(now):
    return peer(now.model, DATA, standardize=True).smooth(peer_parameters(now.model))


def test_it_answers_as_statsmodels_does_in_the_original_units(now, theirs):
    assert now.fit.converged
    close(now.log_likelihood, theirs.llf)
    expected = theirs.get_prediction(end="2015-04", information_set="smoothed")
    close(now.mean.to_numpy(), expected.predicted_mean.to_numpy())
    close(now.sd.iloc[-4:].to_numpy(), expected.se_mean.iloc[-4:].to_numpy())
    pd.testing.assert_frame_equal(now.data, DATA)
    gdp = now.table.loc["gdp"]
    assert list(map(str, gdp.index)) == ["2014-12", "2015-03"]
    assert list(gdp["kind"]) == ["nowcast", "forecast"]
    assert now.summary().startswith("gdp is known up to 2014-09; for 2014-12 it is")


def test_the_units_and_the_order_of_the_columns_change_nothing(now):
    dated = GDP.to_timestamp().to_frame()
    shuffled = MONTHLY.iloc[:, [19, 18, 2, *range(17, 2, -1), 1, 0]]
    other = kf.nowcast((3 - 1e4 * shuffled).to_timestamp(), quarterly=dated / 1e3)
    close(1e3 * other.upper["gdp"].to_numpy(), now.upper["gdp"].to_numpy(), 1e-4)


def test_news_equals_that_of_statsmodels(now, theirs):
    later = now.update_from(LATER)
    news = later.news(now, "2015Q1", "gdp")
    assert list(news) == ["time", "series", "expected", "actual", "weight", "impact"]
    assert list(news["series"]) == ["m3", "m5", "gdp", "m0"]
    close(news["impact"].sum(), (later.mean - now.mean).loc["2015-03", "gdp"], 1e-10)
    updated = peer(now.model, LATER, (DATA.mean(), DATA.std())).smooth(theirs.params)
    expected = updated.news(
        theirs, impact_date="2015-03", impacted_variable="gdp", comparison_type="previous"
    )
    details = expected.details_by_impact.iloc[[1, 0, 2]]  # It sorts the series by name.
    close(news["expected"][1:].to_numpy(), details["forecast (prev)"].to_numpy())
    close(news["weight"][1:].to_numpy(), details["weight"].to_numpy())
    close(news["impact"][0], expected.revision_impacts["gdp"].item())


def test_a_release_may_be_on_months_or_on_quarters(now):
    expected = now.update("2014Q4", "gdp", 7.0).data
    assert expected.loc["2014-12", "gdp"] == 7
    for time in pd.Period("2014Q4"), pd.Period("2014-12"), pd.Timestamp("2014-10-01"):
        assert now.update_from(pd.DataFrame({"gdp": 7.0}, [time])).data.equals(expected)
    with pytest.raises(ValueError, match="no series 'gnp'"):
        now.update_from(pd.DataFrame({"gnp": 7.0}, [pd.Period("2014Q4")]))
    with pytest.raises(ValueError, match="'m1' is monthly"):
        now.update_from(pd.DataFrame({"m1": 7.0}, [pd.Period("2014Q4")]))
    with pytest.raises(ValueError, match="'gdp' has several values"):
        now.update_from(pd.DataFrame({"gdp": 7.0}, DATA.index[-2:]))


def test_it_survives_storage(now, tmp_path):
    kf.dump(now, tmp_path / "now")
    for loaded in kf.load(tmp_path / "now"), pickle.loads(pickle.dumps(now)):
        pd.testing.assert_frame_equal(loaded.table, now.table)
        assert len(loaded.update_from(LATER).news(now, "2014-12", "m7")) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        kf.VARMA(2, 1, mean=[50, 50], ar=[[0.5, 0.2], [0.1, 0.3]], cov=[[1, 0.5], [0.5, 1]]),
        kf.LocalLevel([[1, 0.5], [0.5, 1]], series=2) + kf.Noise([[1, 0.2], [0.2, 1]], series=2),
    ],
)
def test_news_adds_up_for_any_model(model):
    before = kf.nowcast(DATA[["m0", "m4"]][-20:], model)
    later = before.update("2014-11", "m4", 53).update("2014-09", "m0", 49)
    later = later.update("2014-10", "m4", np.nan).update("2015-01", "m0", 48)
    for time in "2015-02", "2014-11":
        news = later.news(before, time, "m4")
        assert len(news) == 4
        close(news["impact"].sum(), (later.mean - before.mean).loc[time, "m4"], 1e-10)
    assert list(news["weight"][news["time"] == time]) == [1]
    with pytest.raises(ValueError, match="same parameters"):
        before.news(later, "2015-02", "m4")


@pytest.mark.slow
def test_white_terms_give_the_answers_of_the_whole_model(now):
    numbers = {name: getattr(now.model, name) for name in ("loadings", "ar", "variance")}
    model, data = kf.DynamicFactor(21, quarterly=[20], **numbers), (DATA - 50) / DATA.std()
    result, whole = kf.nowcast(data, model), kf.fill(model, data.to_numpy(), 4)
    close(result.mean.to_numpy(), whole.mean)
    close(result.sd.to_numpy(), whole.sd)
    later = result.update("2014-12", "m9", 1.0)
    change = (later.mean - result.mean).loc["2014-12", "gdp"]
    close(later.news(result, "2014Q4", "gdp")["impact"].item(), change, 1e-10)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (3.0, "'bad' is constant"),
        (np.nan, "'bad' has no values"),
        (DATA["m0"][:3], "'bad' has 3 values"),
        (1 - 5 * DATA["m1"], "'m1' and 'bad' are identical"),
    ],
)
def test_a_useless_column_is_named(column, message):
    with pytest.raises(ValueError, match=message):
        kf.nowcast(MONTHLY.assign(bad=column), factors=1)


def test_other_mistakes():
    with pytest.raises(ValueError, match=r"\('m0', 'm1'\) cannot carry 2 factors"):
        kf.nowcast(DATA[["m0", "m1"]], factors=2)
    with pytest.raises(ValueError, match="not both"):
        kf.nowcast(MONTHLY, kf.VARMA(20, 1), factors=1)
    with pytest.raises(ValueError, match="'gdp' is both"):
        kf.nowcast(DATA, quarterly=GDP)
    with pytest.raises(ValueError, match="have to be monthly"):
        kf.nowcast(MONTHLY.reset_index(drop=True), quarterly=GDP)


def test_a_column_that_trends_draws_a_caution():
    with pytest.warns(UserWarning, match="'m0' trends.*Difference it"):
        result = kf.nowcast(MONTHLY.assign(m0=DATA["m0"] + np.arange(60) / 10), quarterly=GDP)
    assert "Caution: The column 'm0' trends" in result.summary()


def run(*arguments):
    return CliRunner().invoke(app, ["nowcast", *map(str, arguments)], catch_exceptions=False)


def test_the_command(now, tmp_path):
    file, old, out = tmp_path / "new.csv", tmp_path / "old.csv", tmp_path / "out"
    # As FRED writes them: each quarter on its first day.
    fred = DATA.assign(gdp=DATA["gdp"].shift(-2)).to_timestamp().rename_axis("date")
    fred[["gdp", *MONTHLY]].to_csv(file)
    fred[:-1].to_csv(old)
    result = run(file, "--previous", old, "--out", out)
    assert result.exit_code == 0 and "Quarterly: gdp." in result.stdout
    assert "With 3 new or revised values, the estimate of gdp for 2014-12" in result.stdout
    read = lambda name: pd.read_csv(out / f"{name}.csv")
    close(read("table")["upper"].to_numpy(), now.table["upper"].to_numpy(), 1e-6)
    close(read("loadings")["factor_1"].to_numpy(), now.model.loadings[:, 0], 1e-6)
    assert list(read("loadings")["series"]) == list(DATA)
    assert list(read("factors"))[:3] == ["time", "factor_1", "factor_1_sd"]
    assert list(read("news")["series"]) == ["m0", "m1", "m2"]
    assert json.loads((out / "summary.json").read_text())["quarterly"] == ["gdp"]
    assert "What moved gdp for 2014-12" in (out / "report.html").read_text(encoding="utf-8")

    headline = run(file, "--target", "m0").stdout.split("\n\n")[1]
    assert headline.startswith("m0 is known up to 2014-12; for 2015-01 it is ")
    assert "--target takes one of gdp, m0" in run(file, "--target", "gnp").stderr
    fred.assign(extra=fred["m0"]).to_csv(old)
    assert "column 'extra'" in run(file, "--previous", old).stderr
    fred.assign(empty=np.nan, flat=1.5).to_csv(file)
    errors = run(file).stderr
    assert "empty" in errors and "'flat' is constant" in errors
