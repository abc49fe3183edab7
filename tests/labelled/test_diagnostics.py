import numpy as np
import pytest
import scipy.signal
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

import kfjax as kf
from kfjax._labelled.diagnostics import diagnose, ljung_box
from tests.oracle import close


def test_statistics_match_statsmodels_after_the_diffuse_phase():
    random = np.random.default_rng(0)
    y, z = random.normal(size=100).cumsum(), random.standard_t(5, 100)
    variance = np.append([np.inf, np.inf], np.linspace(3, 2, 98))
    checks = diagnose(y, z * np.sqrt(variance), variance, parameters=3, tune_in=1)
    assert (checks.count, checks.prediction_error_variance) == (98, 2)
    close(checks.ljung_box, acorr_ljungbox(z[2:], [checks.lags], model_df=2).iloc[0])
    close(checks.normality, jarque_bera(z[2:])[:2])
    close(checks.heteroscedasticity, breakvar_heteroskedasticity_test(z[2:]))


def test_ljung_box_keeps_its_size_with_many_gaps():
    random = np.random.default_rng(1)
    noise = np.where(random.random((1000, 200)) < 0.4, np.nan, random.normal(size=(1000, 200)))
    rejected = np.mean([ljung_box(values, 10).p_value < 0.05 for values in noise])
    assert rejected == pytest.approx(0.05, abs=0.02)


def test_vague_first_predictions_do_not_swamp_the_measures_of_fit():
    random = np.random.default_rng(0)
    y, z = 2 * random.normal(size=200).cumsum(), random.normal(size=200)
    variance = np.append(np.geomspace(1e14, 3, 30), np.ones(170))
    checks = diagnose(y, z * np.sqrt(variance), variance)
    assert checks.count == 200
    close(checks.mean_absolute_error, np.abs(z[30:]).mean())
    close(checks.r_squared_d, 1 - np.mean(z[30:] ** 2) / np.diff(y)[29:].var())


@pytest.mark.slow
def test_harmonics_that_take_up_the_noise_get_a_caution():
    noise, wave = np.random.default_rng(0).normal(size=100), 5 * np.sin(np.arange(100) * np.pi / 25)
    swings = scipy.signal.lfilter([1], [1, -0.9], noise)
    for errors, taken in (swings, True), (noise, False):
        result = kf.analyze(wave + errors, kf.Harmonics(50, 2) + kf.Noise(), limits="conditional")
        cautions = " ".join(result._report().cautions())
        assert ("taken up the noise" in cautions) == ("harmonics.variance" in cautions) == taken


def test_too_few_innovations_give_nan():
    checks = diagnose([1, 2, 3], [np.nan, np.nan, 1], [np.inf, np.inf, 1])
    assert np.isnan([*checks.ljung_box, *checks.normality, checks.r_squared_d]).all()
