"""Differentiable state-space models for JAX, with exact diffuse starts."""

from kfjax._components.noise import Noise
from kfjax._components.seasonal import Seasonal
from kfjax._components.trends import LocalLevel, LocalLinearTrend, SmoothTrend
from kfjax._core.component import Component, Sum
from kfjax._core.constraints import Constraint, Interval, Real, Variance
from kfjax._core.filtered import Filtered, Forecast
from kfjax._core.initial import Diffuse, Known, Stationary
from kfjax._core.model import StateSpace
from kfjax._core.online import FilterState, filter_step, start_filter
from kfjax._core.parameters import Fixed, parameter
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
from kfjax._kernels.method import Covariance
