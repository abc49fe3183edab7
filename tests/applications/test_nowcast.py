"""The labelled nowcast."""

import numpy as np
import pandas as pd
import pytest

import kfjax as kf
from kfjax._labelled.report.style import render
from tests.components.test_varma import GAPPY
from tests.oracle import close

AR = np.array([[0.5, 0.1], [-0.2, 0.8]])
COV = np.array([[1.0, -1.0], [-1.0, 5.0]])
MODEL = kf.VARMA(2, 1, mean=False, ar=AR, cov=COV)
SLOW = "<b>$a_$ & co"


@pytest.fixture
def data():
    y = np.random.default_rng(0).normal(size=(20, 2))
    y[-1, 1] = y[10, 0] = np.nan
    return pd.DataFrame(y, pd.period_range("2015Q1", periods=20, freq="Q"), ["fast", SLOW])


def test_the_table_follows_the_formulas(data):
    result, y = kf.nowcast(data, MODEL, steps=1, confidence=0.9), data.to_numpy()
    table, predicted = result.table, AR @ y[-2]
    now = predicted[1] - (y[-1, 0] - predicted[0])  # Its shock is minus the other's, plus N(0, 4).
    following, cov = AR @ [y[-1, 0], now], COV + 4 * np.outer(AR[:, 1], AR[:, 1])
    assert [(name, str(time)) for name, time in table.index] == [
        ("fast", "2020Q1"), (SLOW, "2019Q4"), (SLOW, "2020Q1")
    ]  # fmt: skip
    assert table["kind"].tolist() == ["forecast", "nowcast", "forecast"]
    close(table["mean"], [following[0], now, following[1]])
    close(table["sd"] ** 2, [cov[0, 0], 4, cov[1, 1]])
    close(table["upper"] - table["mean"], 1.6448536 * table["sd"], 1e-7)
    close(result.cov.loc[pd.Period("2020Q1")], cov)
    close(result.lower.loc["2019Q4", SLOW], table["lower"].iloc[1])
    assert result.fit is None and result.mean.notna().all(axis=None)
    assert ((result.sd[:-1] > 0) == data.isna()).all(axis=None)


def test_updates_equal_a_new_nowcast(data):
    first, later = kf.nowcast(data, MODEL), data.copy()
    later.loc["2019Q4", SLOW], later.loc["2016Q1", "fast"] = 1.5, -2.0
    later.loc[pd.Period("2020Q1")] = [0.3, np.nan]
    one_by_one = (
        first.update("2019Q4", SLOW, 1.5).update("2016Q1", "fast", -2).update("2020Q1", "fast", 0.3)
    )
    expected = kf.nowcast(later, MODEL)
    for result in one_by_one, first.update_from(later), first.update_from(later.iloc[::-1, ::-1]):
        pd.testing.assert_frame_equal(result.data, later)
        pd.testing.assert_frame_equal(result.table, expected.table)
        close(result.log_likelihood, expected.log_likelihood)
    pd.testing.assert_frame_equal(first.update_from(data).data, data)


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.date_range("2020-01-31", periods=20, freq="ME"), pd.Timestamp("2021-09-30")),
        (pd.Index(np.arange(1900, 2000, 5)), 2000),
    ],
)
def test_other_indexes_continue_and_may_skip_times(data, index, following):
    with pytest.warns(UserWarning, match="skips 1"):
        result = kf.nowcast(data.set_axis(index).drop(index[4])[::-1], MODEL, steps=1)
    assert result.mean.index.tolist() == [*index, following]
    assert result.data.iloc[4].isna().all()
    assert result.update(following, "fast", 7).mean.loc[following, "fast"] == 7


@pytest.mark.slow
def test_by_default_a_var_is_fitted():
    result, fit = kf.nowcast(pd.DataFrame(GAPPY)), kf.fit(kf.VARMA(3, 1), GAPPY)
    assert result.fit.converged
    close(result.model.ar, fit.model.ar)
    close(result.log_likelihood, fit.log_likelihood)


@pytest.mark.slow
def test_a_mean_that_is_left_out_is_estimated(data):
    result = kf.nowcast(data + 100, kf.VARMA(2, 1, ar=AR, cov=COV))
    assert (abs(result.table["mean"] - 100) < 3).all()
    close(result.fit.parameters["varma.ar"][0], AR)
    assert "likelihood: varma.mean.\nNot estimated, but taken as given: varma.ar, varma.cov" in str(
        result
    )
    close(result.analysis.forecast(4)["fast", "forecast_lower"], result.table.loc["fast", "lower"])


def test_summary_plot_and_html_keep_names_as_text(data):
    result = kf.nowcast(data, MODEL)
    assert f"{SLOW} is known up to 2019Q3; for 2019Q4 it is" in str(result)
    html = result._repr_html_()
    assert "&lt;b&gt;$a_$ &amp; co" in html and "<b>" not in html
    figure = result.plot(SLOW, history=4)
    assert b"$a_$ &amp; co" in render(figure)
    drawn = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    close(np.append(drawn["Nowcast"], drawn["Forecast"]), result.table.loc[SLOW, "mean"])
    assert len(result.plot().axes) == 2
    assert "known up to 2019Q3." in str(kf.nowcast(data[:-1], MODEL, steps=0))


def test_bad_input_gets_a_clear_error(data):
    result = kf.nowcast(data, MODEL)
    for call, message in [
        (lambda: kf.nowcast(data.assign(fast=np.nan)), "'fast' is never observed"),
        (lambda: kf.nowcast(data.assign(fast="x"), MODEL), "'fast' does not hold numbers"),
        (lambda: kf.nowcast(data.assign(fast=np.inf), MODEL), "'fast' is infinite at 2015Q1"),
        (lambda: kf.nowcast(data.set_axis(["a", "a"], axis=1), MODEL), "Two columns"),
        (lambda: kf.nowcast(data[:0], MODEL), "shape"),
        (lambda: kf.nowcast(data, MODEL, confidence=95), "between 0 and 1"),
        (lambda: result.update("2019Q4", "gdp", 1), "no series 'gdp'"),
        (lambda: result.update("2001Q1", "fast", 1), "no time '2001Q1'"),
        (lambda: result.update(2019, "fast", 1), "names 4 times"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
