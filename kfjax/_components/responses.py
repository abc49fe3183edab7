"""Impulse responses."""

from jax import lax
from jaxtyping import Array, Float

from kfjax._core.arrays import check_count
from kfjax._core.component import Component
from kfjax._core.factor import as_cov
from kfjax._kernels.algebra import cholesky
from kfjax._runtime.calls import compiled
from kfjax._runtime.products import matmul


def impulse_responses(
    component: Component, steps: int, *, orthogonal: bool
) -> Float[Array, "steps+1 series noise"]:
    """`observation @ transition^k @ selection`, for a component that is the same at all times."""
    return _responses(component, check_count(steps, "steps", 0), bool(orthogonal))


@compiled
def _responses(component: Component, steps: int, orthogonal: bool) -> Array:
    model = component.state_space()
    assert model.selection is not None
    impact = model.selection
    if orthogonal:
        impact = matmul(impact, cholesky(as_cov(model.state_cov)))

    def step(effect: Array, _: None) -> tuple[Array, Array]:
        return matmul(model.transition, effect), matmul(model.observation, effect)

    return lax.scan(step, impact, length=steps + 1)[1]
