"""An ARIMA model as a sum of trend, seasonal, transitory and irregular components."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from kfjax._components import canonical, polynomials
from kfjax._components.arima import ARIMA
from kfjax._components.arma_arguments import lags_by_polynomial
from kfjax._components.noise import Noise
from kfjax._core.arrays import is_traced
from kfjax._core.component import Component, Sum
from kfjax._core.model import StateSpace
from kfjax._core.parameters import check_given, is_absent, unwrap

_NAMES = "trend", "seasonal", "transitory"


class CanonicalPart(ARIMA):
    """An ARIMA model with any unit roots, whose first state is its value over `gain`."""

    unit_roots: tuple[float, ...] = eqx.field(static=True, kw_only=True)
    gain: float = eqx.field(static=True, kw_only=True)

    def __init__(self, unit_roots: np.ndarray, gain: float, *order: Any, **options: Any) -> None:
        self.unit_roots, self.gain = tuple(unit_roots.tolist()), gain
        super().__init__(*order, **options)

    @property
    def _differencing(self) -> np.ndarray:
        return np.array(self.unit_roots)

    def build(self) -> StateSpace:
        space = super().build()
        assert space.selection is not None
        drift = space.state_intercept
        return dataclasses.replace(
            space,
            observation=space.observation * self.gain,
            selection=space.selection / self.gain,
            state_intercept=None if drift is None else drift / self.gain,
        )

    def in_words(self) -> str:
        return f"canonical {self.name}"


class _ARMA(NamedTuple):
    """Of one part, with polynomials from the constant term up. `ma` acts on unit white noise."""

    ar: np.ndarray
    ma: np.ndarray


def decompose(models: Sequence[ARIMA]) -> tuple[list[Sum], list[float]]:
    """The components of each model, and how far their spectrum is from its own, as in `Split`.

    The models differ only in their coefficients. Zeros give their parts the same orders, so that
    one compiled smoother serves them all.
    """
    if is_traced(models):
        raise ValueError(
            "The parts' orders depend on the coefficients, so a traced model cannot be decomposed. "
            "Call decompose() outside jit, grad and vmap."
        )
    check_given(models[0], f"{models[0].name}.")
    (_, d, _), (_, D, _, period) = models[0].order, models[0].seasonal_order
    sums = polynomials.product([np.ones(period)] * D)
    unit_roots = [polynomials.differencing(d + D, 0, 0), sums, np.ones(1)]
    # Seasonal differences multiply the differences of the trend by the period. With this gain the
    # diffuse states keep their volume, and so the likelihood keeps its constant.
    gains = 1 / float(sums.sum()), 1.0, 1.0
    models, armas, splits = unwrap(list(models)), [], []
    for model in models:
        ar, ma, seasonal_ar, seasonal_ma = _polynomials(model)
        ma = np.convolve(ma, polynomials.in_powers(seasonal_ma, period))
        stationary = canonical.allocate(ar, seasonal_ar, period, D)
        splits.append(canonical.split(ma, list(map(np.convolve, stationary, unit_roots))))
        armas.append(list(map(_ARMA, stationary, splits[-1].numerators)))
    orders = np.max([[(len(x.ar) - 1, len(x.ma) - 1) for x in own] for own in armas], axis=0)

    def part(i: int, name: str, model: ARIMA, own: _ARMA) -> Component:
        (p, q), has_mean = orders[i].tolist(), name == "trend" and not is_absent(model.mean)
        return CanonicalPart(
            unit_roots[i],
            gains[i],
            (p, (d + D) * (name == "trend"), q),
            ar=np.pad(-own.ar[1:], (0, p + 1 - len(own.ar))),
            ma=np.pad(own.ma[1:] / (own.ma[0] or 1), (0, q + 1 - len(own.ma))),
            variance=np.asarray(model.variance, float) * own.ma[0] ** 2,
            mean=has_mean and np.asarray(model.mean, float) * gains[i],
            name=name,
        )

    found = []
    for model, own, split in zip(models, armas, splits, strict=True):
        parts = [part(i, x, model, own[i]) for i, x in enumerate(_NAMES) if not i or orders[i, 1]]
        noise = Noise(np.asarray(model.variance, float) * split.noise, name="irregular")
        found.append(Sum((*parts, noise)))
    return found, [split.distance for split in splits]


def _polynomials(model: ARIMA) -> list[np.ndarray]:
    """φ, θ, Φ and Θ. The last two are in powers of the period."""
    found = []
    for field, lags in lags_by_polynomial(model.order, model.seasonal_order).items():
        values = np.asarray(getattr(model, field) if lags else (), float)
        found.append(np.append(1, polynomials.at_lags(values, lags) * (-1) ** field.endswith("ar")))
    return found
