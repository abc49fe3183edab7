"""The smoother's results under importance sampling."""

from collections.abc import Callable
from typing import Any, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from kfjax._core import views
from kfjax._core.factor import lower_factor
from kfjax._core.importance import Weighted
from kfjax._core.smoothed import Smoothed, combined
from kfjax._core.views import Estimate
from kfjax._runtime.calls import over_batch


class WeightedSmoothed(Smoothed):
    """Each answer is that of Laplace's approximation, corrected by weighted draws from it."""

    _weighted: Weighted = eqx.field(repr=False)

    @property
    def effective_sample_size(self) -> Float[Array, "*batch"]:
        """How many equally weighted draws would be as good."""
        return self._weighted.effective_size

    def _each(self, function: Callable, *batched: Any) -> Any:
        inputs = self._weighted, self._problem, *batched
        return over_batch(lambda inputs: function(*inputs), inputs, self.status.ndim)

    @property
    def mean(self) -> Float[Array, "*batch time state"]:
        return super().mean + self._each(lambda draws, _: draws.mean(draws.deviations))

    @property
    def cov(self) -> Float[Array, "*batch time state state"]:
        found, plain = self._each(lambda x, _: x.cov(x.deviations, x.deviations)), super().cov
        return jnp.where(jnp.isfinite(plain), found, plain)

    @property
    def cov_factor(self) -> Float[Array, "*batch time state state"]:
        factor = lambda _, problem, cov: lower_factor(cov, None, problem.system.step_variances())
        return self._each(factor, self.cov)

    def cross_cov_with(self, t: ArrayLike) -> Float[Array, "*batch time state state"]:
        def cov(draws: Weighted, _: Any) -> Array:
            x = draws.deviations
            return draws.cov(x, jnp.broadcast_to(x[:, self._time(t), None], x.shape))

        return self._each(cov)

    def disturbances(self) -> NoReturn:
        raise ValueError(
            "Importance sampling gives no disturbances. Smooth without it for those of Laplace's "
            "approximation."
        )

    def _corrected(
        self, plain: Estimate, view: Callable, names: Any, of_paths: Callable = lambda x: x
    ) -> Estimate:
        def single(draws: Weighted, problem: Any, plain: Estimate) -> Estimate:
            # The draws are NaN in a state that the data leave open, and a view may leave it out.
            rows = jnp.nan_to_num(view(problem, names).rows)
            rows = rows.reshape(1, -1, *rows.shape[-2:])
            paths = of_paths((rows * jnp.nan_to_num(draws.deviations)[:, :, None]).sum(axis=3))
            open_states = jnp.isnan(draws.deviations[:1, :, None]) & (rows != 0)
            mean, sd = (x.reshape(plain.mean.shape) for x in (draws.mean(paths), draws.sd(paths)))
            keep = jnp.isinf(plain.sd) | open_states.any(axis=3).reshape(plain.sd.shape)
            corrected = Estimate(plain.mean + mean, sd)
            return jax.tree.map(lambda a, b: jnp.where(keep, a, b), plain, corrected)

        return self._each(single, plain)

    def component(self, *names: str) -> Estimate:
        return self._corrected(super().component(*names), views.contribution, names)

    def states(self, name: str) -> Estimate:
        return self._corrected(super().states(name), views.states, name)

    def _combinations(self, name: str, factors: Any) -> Estimate:
        return self._corrected(super()._combinations(name, factors), combined, (name, factors))

    def changes(self, *names: str, to: ArrayLike = -1) -> Estimate:
        change = lambda x: x[:, self._time(to), None] - x
        return self._corrected(super().changes(*names, to=to), views.contribution, names, change)

    def increments(self, *names: str) -> Estimate:
        step = lambda x: x - jnp.roll(x, 1, axis=1)
        return self._corrected(super().increments(*names), views.contribution, names, step)
