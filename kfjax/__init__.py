"""Differentiable state-space models for JAX, with exact diffuse starts."""

import importlib as _importlib
import typing as _typing

from kfjax import _moved
from kfjax._components.arima import ARIMA
from kfjax._components.arma_constraints import (
    CovarianceMatrix,
    InvertiblePolynomial,
    StationaryPolynomial,
)
from kfjax._components.cycle import Cycle
from kfjax._components.harmonics import Harmonics
from kfjax._components.holiday import Holiday
from kfjax._components.interventions import Intervention
from kfjax._components.noise import Noise
from kfjax._components.regression import Regression, append_regressors
from kfjax._components.seasonal import Seasonal
from kfjax._components.trading_day import TradingDay
from kfjax._components.trends import LocalLevel, LocalLinearTrend, SmoothTrend
from kfjax._components.varma import VARMA
from kfjax._core.component import Component, Sum
from kfjax._core.constraints import Constraint, Interval, Real, Variance
from kfjax._core.factor import Factor
from kfjax._core.filled import Filled, fill
from kfjax._core.filtered import Filtered, Forecast
from kfjax._core.initial import Diffuse, Known, Stationary
from kfjax._core.model import StateSpace
from kfjax._core.observer import HessenbergUpdate, ObserverForm, hessenberg_update, observer_form
from kfjax._core.online import FilterState, filter_step, start_filter
from kfjax._core.parameters import Fixed, parameter
from kfjax._core.ragged import RaggedEdge
from kfjax._core.smoothed import Disturbances, Smoothed
from kfjax._core.status import Status
from kfjax._core.verbs import (
    Simulation,
    filter,
    forecast,
    log_likelihood,
    sample_states,
    simulate,
    smooth,
)
from kfjax._core.views import Estimate
from kfjax._estimation.batch import monte_carlo
from kfjax._estimation.fit import fit
from kfjax._estimation.result import Fit
from kfjax._kernels.chandrasekhar_method import Chandrasekhar
from kfjax._kernels.method import Covariance
from kfjax._kernels.parallel import Parallel
from kfjax._kernels.root_methods import Hessenberg, SquareRoot
from kfjax._labelled.fits import Fits, fit_many

if _typing.TYPE_CHECKING:
    from kfjax import adaptive
    from kfjax._applications.adjust.result import Adjustment
    from kfjax._applications.adjust.run import adjust
    from kfjax._applications.nowcast.result import Nowcast, nowcast
    from kfjax._applications.study.result import Study, study
    from kfjax._applications.trend.result import TrendAnalysis
    from kfjax._applications.trend.run import trend
    from kfjax._estimation.profile import profile_interval
    from kfjax._estimation.variance_test import VarianceTest, variance_test
    from kfjax._files.examples import read_example
    from kfjax._files.table import Table, read_table
    from kfjax._labelled.analysis import Analysis, analyze
    from kfjax._labelled.axis import TimeAxis
    from kfjax._labelled.comparison import compare
    from kfjax._labelled.storage.archive import dump, load

# These need pandas, SciPy or matplotlib, so they are imported when first used, as `adaptive` is.
_LAZY = {
    "compare": "kfjax._labelled.comparison",
    "profile_interval": "kfjax._estimation.profile",
    "VarianceTest": "kfjax._estimation.variance_test",
    "variance_test": "kfjax._estimation.variance_test",
    "read_example": "kfjax._files.examples",
    "Table": "kfjax._files.table",
    "read_table": "kfjax._files.table",
    "Adjustment": "kfjax._applications.adjust.result",
    "adjust": "kfjax._applications.adjust.run",
    "Nowcast": "kfjax._applications.nowcast.result",
    "nowcast": "kfjax._applications.nowcast.result",
    "Study": "kfjax._applications.study.result",
    "study": "kfjax._applications.study.result",
    "TrendAnalysis": "kfjax._applications.trend.result",
    "trend": "kfjax._applications.trend.run",
    "Analysis": "kfjax._labelled.analysis",
    "analyze": "kfjax._labelled.analysis",
    "TimeAxis": "kfjax._labelled.axis",
    "dump": "kfjax._labelled.storage.archive",
    "load": "kfjax._labelled.storage.archive",
}

__all__ = [
    "ARIMA",
    "Adjustment",
    "Analysis",
    "Component",
    "Constraint",
    "Covariance",
    "CovarianceMatrix",
    "Cycle",
    "Diffuse",
    "Disturbances",
    "Estimate",
    "Factor",
    "Filled",
    "FilterState",
    "Filtered",
    "Fit",
    "Fits",
    "Fixed",
    "Forecast",
    "Harmonics",
    "Hessenberg",
    "HessenbergUpdate",
    "Holiday",
    "Interval",
    "Intervention",
    "InvertiblePolynomial",
    "Known",
    "LocalLevel",
    "LocalLinearTrend",
    "Noise",
    "Nowcast",
    "ObserverForm",
    "Parallel",
    "Chandrasekhar",
    "RaggedEdge",
    "Real",
    "Regression",
    "Seasonal",
    "Simulation",
    "SmoothTrend",
    "Smoothed",
    "SquareRoot",
    "StateSpace",
    "Stationary",
    "StationaryPolynomial",
    "Status",
    "Study",
    "Sum",
    "Table",
    "TimeAxis",
    "TradingDay",
    "TrendAnalysis",
    "VARMA",
    "Variance",
    "VarianceTest",
    "adaptive",
    "adjust",
    "analyze",
    "append_regressors",
    "compare",
    "dump",
    "fill",
    "filter",
    "filter_step",
    "fit",
    "fit_many",
    "forecast",
    "hessenberg_update",
    "load",
    "log_likelihood",
    "monte_carlo",
    "nowcast",
    "observer_form",
    "parameter",
    "profile_interval",
    "read_example",
    "read_table",
    "sample_states",
    "simulate",
    "smooth",
    "start_filter",
    "study",
    "trend",
    "variance_test",
]

_moved.stand_in()


def __getattr__(name: str) -> _typing.Any:
    if name == "adaptive":
        return _importlib.import_module("kfjax.adaptive")
    if name not in _LAZY:
        raise AttributeError(f"module 'kfjax' has no attribute {name!r}")
    return getattr(_importlib.import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
