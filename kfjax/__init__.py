"""Differentiable state-space models for JAX, with exact diffuse starts."""

import importlib as _importlib
import typing as _typing

from kfjax import _moved

if _typing.TYPE_CHECKING:
    from kfjax import adaptive
    from kfjax._applications.adjust.result import Adjustment
    from kfjax._applications.adjust.run import adjust
    from kfjax._applications.forecast.run import forecast_many
    from kfjax._applications.nowcast.result import Nowcast, nowcast
    from kfjax._applications.study.result import Study, study
    from kfjax._applications.trend.result import TrendAnalysis
    from kfjax._applications.trend.run import trend
    from kfjax._components.arima import ARIMA
    from kfjax._components.arma_constraints import (
        CovarianceMatrix,
        InvertiblePolynomial,
        StationaryPolynomial,
    )
    from kfjax._components.cycle import Cycle
    from kfjax._components.factors import DynamicFactor
    from kfjax._components.families import Binomial, Gamma, NegativeBinomial, Poisson, StudentT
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
    from kfjax._core.continuous import discretize
    from kfjax._core.factor import Factor
    from kfjax._core.family import Family
    from kfjax._core.filled import Filled, fill
    from kfjax._core.filtered import Filtered, Forecast
    from kfjax._core.importance import ImportanceSampling
    from kfjax._core.initial import Diffuse, Known, Stationary
    from kfjax._core.model import StateSpace
    from kfjax._core.nonlinear import NonlinearStateSpace
    from kfjax._core.observer import (
        HessenbergUpdate,
        ObserverForm,
        hessenberg_update,
        observer_form,
    )
    from kfjax._core.online import FilterState, filter_step, predict_step, start_filter, update_step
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
    from kfjax._estimation.arima_orders import select_arima
    from kfjax._estimation.fit import fit
    from kfjax._estimation.monte_carlo import monte_carlo
    from kfjax._estimation.profile import profile_interval
    from kfjax._estimation.result import Fit
    from kfjax._estimation.unconstrained import unconstrain
    from kfjax._estimation.variance_test import VarianceTest, variance_test
    from kfjax._files.examples import read_example
    from kfjax._files.table import Table, read_table
    from kfjax._kernels.chandrasekhar_method import Chandrasekhar
    from kfjax._kernels.linearization import Extended, Unscented
    from kfjax._kernels.method import Covariance, Method
    from kfjax._kernels.parallel import Parallel
    from kfjax._kernels.root_methods import Hessenberg, SquareRoot
    from kfjax._labelled.analysis import Analysis, analyze
    from kfjax._labelled.axis import TimeAxis
    from kfjax._labelled.comparison import compare
    from kfjax._labelled.fits import Fits, fit_many
    from kfjax._labelled.storage.archive import dump, load

# Each name is imported when it is first used, so that nobody waits for what they do not need.
_HOMES = {
    "_applications.adjust.result": "Adjustment",
    "_applications.adjust.run": "adjust",
    "_applications.forecast.run": "forecast_many",
    "_applications.nowcast.result": "Nowcast nowcast",
    "_applications.study.result": "Study study",
    "_applications.trend.result": "TrendAnalysis",
    "_applications.trend.run": "trend",
    "_components.arima": "ARIMA",
    "_components.arma_constraints": "CovarianceMatrix InvertiblePolynomial StationaryPolynomial",
    "_components.cycle": "Cycle",
    "_components.factors": "DynamicFactor",
    "_components.families": "Binomial Gamma NegativeBinomial Poisson StudentT",
    "_components.harmonics": "Harmonics",
    "_components.holiday": "Holiday",
    "_components.interventions": "Intervention",
    "_components.noise": "Noise",
    "_components.regression": "Regression append_regressors",
    "_components.seasonal": "Seasonal",
    "_components.trading_day": "TradingDay",
    "_components.trends": "LocalLevel LocalLinearTrend SmoothTrend",
    "_components.varma": "VARMA",
    "_core.component": "Component Sum",
    "_core.constraints": "Constraint Interval Real Variance",
    "_core.continuous": "discretize",
    "_core.factor": "Factor",
    "_core.family": "Family",
    "_core.filled": "Filled fill",
    "_core.filtered": "Filtered Forecast",
    "_core.importance": "ImportanceSampling",
    "_core.initial": "Diffuse Known Stationary",
    "_core.model": "StateSpace",
    "_core.nonlinear": "NonlinearStateSpace",
    "_core.observer": "HessenbergUpdate ObserverForm hessenberg_update observer_form",
    "_core.online": "FilterState filter_step predict_step start_filter update_step",
    "_core.parameters": "Fixed parameter",
    "_core.ragged": "RaggedEdge",
    "_core.smoothed": "Disturbances Smoothed",
    "_core.status": "Status",
    "_core.verbs": "Simulation filter forecast log_likelihood sample_states simulate smooth",
    "_core.views": "Estimate",
    "_estimation.arima_orders": "select_arima",
    "_estimation.fit": "fit",
    "_estimation.monte_carlo": "monte_carlo",
    "_estimation.profile": "profile_interval",
    "_estimation.result": "Fit",
    "_estimation.unconstrained": "unconstrain",
    "_estimation.variance_test": "VarianceTest variance_test",
    "_files.examples": "read_example",
    "_files.table": "Table read_table",
    "_kernels.chandrasekhar_method": "Chandrasekhar",
    "_kernels.linearization": "Extended Unscented",
    "_kernels.method": "Covariance Method",
    "_kernels.parallel": "Parallel",
    "_kernels.root_methods": "Hessenberg SquareRoot",
    "_labelled.analysis": "Analysis analyze",
    "_labelled.axis": "TimeAxis",
    "_labelled.comparison": "compare",
    "_labelled.fits": "Fits fit_many",
    "_labelled.storage.archive": "dump load",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = sorted(["adaptive", *_HOME_OF])

_moved.stand_in()


def __getattr__(name: str) -> _typing.Any:
    if name not in __all__:
        raise AttributeError(f"module 'kfjax' has no attribute {name!r}")
    module = _importlib.import_module(f"kfjax.{_HOME_OF.get(name, name)}")
    return globals().setdefault(name, getattr(module, name, module))


def __dir__() -> list[str]:
    return __all__
