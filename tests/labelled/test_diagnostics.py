import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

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


def test_too_few_innovations_give_nan():
    checks = diagnose([1, 2, 3], [np.nan, np.nan, 1], [np.inf, np.inf, 1])
    assert np.isnan([*checks.ljung_box, *checks.normality, checks.r_squared_d]).all()
