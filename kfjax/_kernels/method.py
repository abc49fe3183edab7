"""The methods that users choose between."""

import abc
import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax._kernels import filtering, smoothing
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._kernels.filtering import Row
from kfjax._kernels.forward import Terms
from kfjax._kernels.likelihood import likelihood
from kfjax._kernels.smoothing import Moments
from kfjax._kernels.system import System

Data = Array | np.ndarray


class Method(abc.ABC):
    """A way to compute the likelihood, the filter and the smoother. All give the same answers."""

    in_roots = False  # whether it keeps roots of covariances, which have twice the digits

    @abc.abstractmethod
    def likelihood(self, system: System) -> Terms: ...

    @abc.abstractmethod
    def filter(self, system: System) -> tuple[Row, Terms]: ...

    @abc.abstractmethod
    def smooth(self, system: System) -> tuple[Moments, Terms]: ...

    @abc.abstractmethod
    def disturbance_scores(self, system: System) -> tuple[Moments, Moments]: ...

    def smoothed_mean(self, system: System) -> Float[Array, "time n"]:
        """The smoothed states alone. They are found a few at a time, to save memory."""
        size, width = len(system.mean), 4
        count = -(-size // width)
        slices = jnp.eye(count * width, size, dtype=system.y.dtype).reshape(count, width, size)
        means = lax.map(lambda rows: self.smooth(system.replace(view=rows))[0].mean, slices)
        return means.transpose(1, 0, 2).reshape(system.steps, -1)[:, :size]

    def for_data(self, y: Data, observed: Data | None = None) -> Self:
        """The method to compile for these data, which may be traced."""
        return self

    def filter_roots(self, system: System) -> tuple[Array | None, Array | None]:
        """Roots of the predicted and the filtered covariances, if the method works with roots."""
        return None, None

    def smooth_roots(self, system: System) -> Array | None:
        """Likewise for the smoothed covariances."""
        return None


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Covariance(Method):
    """The Kalman filter in covariance form: the default, and the fastest on a CPU."""

    def likelihood(self, system: System) -> Terms:
        return likelihood(CovarianceRecursion(), system)

    def filter(self, system: System) -> tuple[Row, Terms]:
        return filtering.filter_series(CovarianceRecursion(), system)

    def smooth(self, system: System) -> tuple[Moments, Terms]:
        return smoothing.smooth(CovarianceRecursion(), system)

    def disturbance_scores(self, system: System) -> tuple[Moments, Moments]:
        return smoothing.disturbance_scores(CovarianceRecursion(), system)
