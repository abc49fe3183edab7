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
from kfjax._estimation.fit import fit
from kfjax._estimation.result import Fit
from kfjax import adaptive

# Until the names are gathered here: each `_names_*.py` maps further public names to modules.
import importlib as _importlib
import pkgutil as _pkgutil

_LAZY = {"read_table": "kfjax._files.table", "Table": "kfjax._files.table"}
for _module in _pkgutil.iter_modules(__path__):
    if _module.name.startswith("_names_"):
        _LAZY |= _importlib.import_module(f"kfjax.{_module.name}").NAMES


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'kfjax' has no attribute {name!r}")
    return getattr(_importlib.import_module(_LAZY[name]), name)
