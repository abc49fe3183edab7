"""The state-space model of a sum of independent models."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from kfjax._core.arrays import is_traced
from kfjax._core.factor import AnyCov, Factor, FactorPlus
from kfjax._core.initial import Diffuse, Initial, Known, Stationary, split
from kfjax._core.model import StateSpace, length
from kfjax._core.start import initial_moments
from kfjax._kernels.derived import join


def merge(parts: dict[str, StateSpace]) -> StateSpace:
    """Stack the states, and add the observations."""
    models = list(parts.values())
    if len(models) == 1:
        return models[0]
    _check_alike({name: m.observation.shape[-2] for name, m in parts.items()}, "series")
    _check_alike({name: n for name, m in parts.items() if (n := length(m)) is not None}, "times")
    sizes = [model.transition.shape[-1] for model in models]

    def each(name: str, defaults: list | None = None) -> list:
        values = [getattr(model, name) for model in models]
        return [d if x is None else x for x, d in zip(values, defaults or values, strict=True)]

    state_intercept = None
    if any(x is not None for x in each("state_intercept")):
        state_intercept = place(each("state_intercept", [np.zeros(n) for n in sizes]), (True,))
    intercepts = [x for x in each("observation_intercept") if x is not None]
    return StateSpace(
        transition=place(each("transition"), (True, True)),
        observation=place(each("observation"), (False, True)),
        state_cov=_place_covs(each("state_cov"), apart=True),
        observation_cov=_place_covs(each("observation_cov"), apart=False),
        initial=_merge_initial(models, sizes),
        selection=place(each("selection", [np.eye(n) for n in sizes]), (True, True)),
        state_intercept=state_intercept,
        observation_intercept=place(intercepts, (False,)) if intercepts else None,
    )


def _check_alike(counts: dict[str, int], what: str) -> None:
    if len(set(counts.values())) > 1:
        listing = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(f"The components of a sum need the same number of {what}, but {listing}.")


def place(blocks: list, apart: tuple[bool, ...]) -> Array:
    """Add up blocks, set side by side along those of the last axes that are marked `apart`.

    Constant blocks are added in NumPy, which leaves less to compile.
    """
    rank, dtype = len(apart), np.result_type(*(block.dtype for block in blocks))
    sizes = np.array([block.shape[-rank:] for block in blocks]) * np.array(apart)
    before = sizes.cumsum(axis=0) - sizes
    after = sizes.sum(axis=0) - sizes.cumsum(axis=0)
    timed = any(block.ndim > rank for block in blocks)
    if timed and apart == (False, True) and is_traced(blocks):  # One operation in place of many.
        return join([jnp.asarray(x, jax.dtypes.canonicalize_dtype(dtype)) for x in blocks], -1)
    constants: list = []
    traced: list = []
    for block, low, high in zip(blocks, before.tolist(), after.tolist(), strict=True):
        xp, found = (jnp, traced) if is_traced(block) else (np, constants)
        block = xp.asarray(block).astype(jax.dtypes.canonicalize_dtype(dtype))
        block = block[None] if timed and block.ndim == rank else block
        found.append(xp.pad(block, [(0, 0)] * timed + list(zip(low, high, strict=True))))
    padded: list = traced + ([sum(constants)] if constants else [])
    return sum(padded[1:], padded[0])


def _place_covs(given: list[AnyCov], apart: bool) -> AnyCov:
    """`place` for covariances. Factors among them stay factors."""
    if not any(isinstance(x, Factor) for x in given):
        return place(given, (apart, apart))

    def both(x: AnyCov) -> tuple:
        if not isinstance(x, Factor):
            return np.zeros((x.shape[-1], 0), x.dtype), x
        return x.matrix, x.plain if isinstance(x, FactorPlus) else np.zeros(x.shape[-2:], x.dtype)

    factors, plain = zip(*map(both, given), strict=True)
    return FactorPlus(place(list(factors), (apart, True)), place(list(plain), (apart, apart)))


def _merge_initial(models: list[StateSpace], sizes: list[int]) -> Initial:
    masks, rests = zip(
        *(split(m.initial, n) for m, n in zip(models, sizes, strict=True)), strict=True
    )
    mask = np.concatenate(masks)
    if mask.all():
        return Diffuse()
    rest: Known | Stationary = Stationary()
    if any(isinstance(rest, Known) for rest in rests):
        means, covs = zip(*(initial_moments(model) for model in models), strict=True)
        given = [
            rest.cov if isinstance(rest, Known) and isinstance(rest.cov, Factor) else cov
            for rest, cov in zip(rests, covs, strict=True)
        ]
        rest = Known(place(list(means), (True,)), _place_covs(given, apart=True))
    return Diffuse(mask, rest) if mask.any() else rest
