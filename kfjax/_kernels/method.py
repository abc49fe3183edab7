"""The methods that users choose between."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels import filtering, smoothing
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.filtering import Row as _Row
from kfjax._kernels.forward import Terms as _Terms
from kfjax._kernels.likelihood import likelihood
from kfjax._kernels.smoothing import Moments as _Moments
from kfjax._kernels.system import System as _System

Data = Array | np.ndarray


class Method:
    """A way to compute the likelihood, the filter and the smoother.

    A subclass overrides what it does otherwise than the covariance filter. It has to be hashable,
    as a frozen dataclass is. Each function gets a `Method.System`, which holds the model's matrices
    and the data, and returns the named tuples `Method.Terms`, `Method.Row` and `Method.Moments`.
    """

    System, Terms, Row, Moments = _System, _Terms, _Row, _Moments
    in_roots = False  # whether it keeps roots of covariances, which have twice the digits

    def likelihood(self, system: _System) -> _Terms:
        """`Terms(log_det, squares, count, undetermined)`, with a flag for each diffuse state."""
        return likelihood(CovarianceRecursion(), system)

    def filter(self, system: _System) -> tuple[_Row, _Terms]:
        """The predicted and filtered moments of `system.view @ x[t]`, or else of `x[t]`."""
        return filtering.filter_series(CovarianceRecursion(), system)

    def smooth(self, system: _System) -> tuple[_Moments, _Terms]:
        """Its `Moments(mean, cov)` given all the data."""
        return smoothing.smooth(CovarianceRecursion(), system)

    def disturbance_scores(self, system: _System) -> tuple[_Moments, _Moments]:
        """The log-likelihood's slopes by the means of `w[t]` and `v[t]`, with their variances."""
        return smoothing.disturbance_scores(CovarianceRecursion(), system)

    def smoothed_mean(self, system: _System) -> Float[Array, "time n"]:
        """The smoothed states alone. They are found a few at a time, to save memory."""
        size, width = len(system.mean), 4
        count = -(-size // width)
        slices = jnp.eye(count * width, size, dtype=system.y.dtype).reshape(count, width, size)
        means = lax.map(lambda rows: self.smooth(system.replace(view=rows))[0].mean, slices)
        return means.transpose(1, 0, 2).reshape(system.steps, -1)[:, :size]

    def for_data(self, y: Data, observed: Data | None = None) -> Self:
        """The method to compile for these data, which may be traced."""
        return self

    def filter_roots(self, system: _System) -> tuple[Array | None, Array | None]:
        """Roots of the predicted and the filtered covariances, if the method works with roots."""
        return None, None

    def smooth_roots(self, system: _System) -> Array | None:
        """Likewise for the smoothed covariances."""
        return None


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Covariance(Method):
    """The Kalman filter in covariance form: the default, and the fastest on a CPU."""


DEFAULT = Covariance()


def check_method(method: Method) -> Method:
    """The method, if it is one."""
    if not isinstance(method, Method):
        raise ValueError(f"method must be an instance such as kf.Covariance(), not {method!r}.")
    return method
