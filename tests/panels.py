"""A simulated panel, and statsmodels' model of it at our parameters."""

import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.api import DynamicFactorMQ


def simulated(series=9, months=60, factors=1, quarterly=1, gaps=0.06, seed=0):
    """With scattered gaps, a late start, a long hole and a ragged end. Quarterly series last."""
    rng = np.random.default_rng(seed)
    f, e = rng.normal(size=(months, factors)), rng.normal(size=(months, series))
    for t in range(1, months):
        f[t] += np.linspace(0.7, 0.2, factors) * f[t - 1]
        e[t] += 0.3 * e[t - 1]
    y, monthly = f @ rng.normal(0.7, 0.6, (factors, series)) + e, series - quarterly
    for i in range(monthly, series):
        y[:, i] = np.convolve(y[:, i], [1, 2, 3, 2, 1])[:months]
    y[np.arange(months) % 3 != 2, monthly:] = np.nan
    y[rng.random(y.shape) < gaps] = np.nan
    y[:7, 1] = y[20:35, 2] = y[-1, 3:] = y[-2, 4] = np.nan
    names = [f"m{i}" for i in range(monthly)] + ["gdp", "q2"][:quarterly]
    return pd.DataFrame(y, pd.period_range("2010-01", periods=months, freq="M"), names)


def peer(model, data, standardize=False):
    """`DynamicFactorMQ` for the same model, with one VAR for all factors."""
    factors = tuple(f"f{j}" for j in range(model.factors))
    loads = {
        name: [f for f, block in zip(factors, model.blocks, strict=True) if i in block]
        for i, name in enumerate(data)
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = DynamicFactorMQ(
            data,
            k_endog_monthly=model.series - len(model.quarterly),
            factors=loads,
            factor_orders={factors: model.order},
            idiosyncratic_ar1=model.idiosyncratic == "ar1",
            standardize=standardize,
        )
    theirs.ssm.tolerance = 0
    return theirs


def peer_parameters(model):
    """Ours, in its order."""
    loadings, r = np.asarray(model.loadings), model.factors
    inside = [[i in block for block in model.blocks] for i in range(model.series)]
    ar, root = np.hstack(np.asarray(model.ar)).ravel(), np.eye(r)[np.tril_indices(r)]
    return np.concatenate([loadings[np.array(inside)], ar, root, model.persistence, model.variance])
