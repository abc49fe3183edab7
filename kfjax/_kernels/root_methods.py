"""The methods that work with roots of covariances."""

import abc
import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from kfjax._kernels import filtering, root_smoothing, smoothing
from kfjax._kernels.filtering import Row
from kfjax._kernels.forward import Terms
from kfjax._kernels.hessenberg import HessenbergRecursion, in_observer_form
from kfjax._kernels.likelihood import likelihood
from kfjax._kernels.method import Method
from kfjax._kernels.roots import root_of, with_value
from kfjax._kernels.smoothing import Moments
from kfjax._kernels.square_root import SquareRootRecursion
from kfjax._kernels.stationary import stationary_root
from kfjax._kernels.system import System, at_each_time
from kfjax._runtime.derivatives import with_derivatives_of
from kfjax._runtime.products import matmul


def with_roots(system: System) -> System:
    """The system with a root of each covariance. Those that the user gave are kept."""
    given = lax.stop_gradient(system)
    state, noise, root = given.state_root, given.observation_root, given.root
    if state is None:
        state = at_each_time(root_of, given.state_cov)
    disturbance = at_each_time(matmul, state, given.selection.mT)
    if noise is None:
        noise = at_each_time(root_of, given.observation_cov)
    if given.stationary:
        first = given.replace(disturbance_root=disturbance).at(0)
        assert first.disturbance_root is not None
        inside = np.isin(np.arange(len(given.mean)), given.stationary)[None]
        transition = jnp.where(inside & inside.T, first.transition, 0)
        root = stationary_root(transition, jnp.where(inside, first.disturbance_root, 0))
    elif root is None:
        root = root_of(given.cov)
    root = jnp.where(jnp.isnan(given.cov).any(), jnp.nan, root)  # the mark of an invalid model
    return system.replace(disturbance_root=disturbance, observation_root=noise, root=root)


class _RootMethod(Method):
    in_roots = True

    @abc.abstractmethod
    def _prepare(self, system: System) -> tuple[SquareRootRecursion, System]: ...

    def likelihood(self, system: System) -> Terms:
        return likelihood(*self._prepare(system))

    def filter(self, system: System) -> tuple[Row, Terms]:
        return filtering.filter_series(*self._prepare(system))

    def smooth(self, system: System) -> tuple[Moments, Terms]:
        recursion, system = self._prepare(system)
        in_roots = functools.partial(root_smoothing.smooth, recursion)

        def differentiable(system: System) -> tuple[Moments, Terms]:
            moments, terms = smoothing.smooth(recursion.differentiable(), system)
            return jax.tree.map(with_value, in_roots(lax.stop_gradient(system))[0], moments), terms

        return with_derivatives_of(differentiable, in_roots)(system)

    def disturbance_scores(self, system: System) -> tuple[Moments, Moments]:
        return smoothing.disturbance_scores(*self._prepare(system))

    def filter_roots(self, system: System) -> tuple[Array, Array]:
        return root_smoothing.filtered_roots(*self._prepare(lax.stop_gradient(system)))

    def smooth_roots(self, system: System) -> Array:
        return root_smoothing.smoothed_roots(*self._prepare(lax.stop_gradient(system)))


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class SquareRoot(_RootMethod):
    """The square-root covariance filter and smoother, for ill-conditioned problems and float32.

    They propagate factors of the covariances by orthogonal transformations, so they lose half as
    many digits as `Covariance`, and no variance can turn negative.
    """

    def _prepare(self, system: System) -> tuple[SquareRootRecursion, System]:
        return SquareRootRecursion(), with_roots(system)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Hessenberg(_RootMethod):
    """`SquareRoot` for a large dense model with few series and few disturbances, but faster.

    It rotates the states once, into observer Hessenberg form, and rotates the results back. So the
    states should be in comparable units, and `transition`, `observation` and `selection` must not
    vary in time. The covariances and the intercepts may.
    """

    def _prepare(self, system: System) -> tuple[SquareRootRecursion, System]:
        for name in ("transition", "observation", "selection"):
            if name in system.varying():
                raise ValueError(
                    f"{name} varies in time, with shape {getattr(system, name).shape}, but "
                    "kf.Hessenberg() needs a constant transition, observation and selection. "
                    "Use method=kf.SquareRoot()."
                )
        return HessenbergRecursion(), in_observer_form(with_roots(system))
