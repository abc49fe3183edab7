"""The effects that an adjustment estimates, and their weights."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from kfjax._applications.adjust.layout import Layout
from kfjax._core.model import Model
from kfjax._estimation.coordinates import versions
from kfjax._estimation.outliers import Event, last_weights
from kfjax._labelled.fitted import Fitted
from kfjax._labelled.inference import Estimates
from kfjax._labelled.outline import Quantity
from kfjax._labelled.setup import in_float64
from kfjax._runtime.effort import in_hurry


class Searched(NamedTuple):
    """A fitted model in the form of the search for outliers, with empty columns after `events`."""

    model: Model
    y: np.ndarray
    layout: Layout
    events: list[Event]

    def weights(self) -> tuple[Float[np.ndarray, " x"], Float[np.ndarray, "x x"]]:
        """The mean and the covariance, at the last time, of those of `layout.regressors`."""
        count = len(self.layout.owners(self.events))
        empty = self.layout.most + len(self.layout.named) - len(self.events)
        with in_hurry(self.layout.hurry):
            mean, cov = last_weights(self.model, self.y, count + empty, self.layout.decay)
        return mean[:count], cov[:count, :count]

    def rows(self, quantity: Quantity) -> Float[np.ndarray, "time x"] | None:
        """What turns the `weights` into a quantity, unless that depends on other states."""
        owners = self.layout.owners(self.events)
        if not quantity.components or set(quantity.components) - set(owners):
            return None
        own = np.isin(owners, quantity.components)
        if quantity.factors is None:
            return np.where(own, self.layout.regressors(self.events), 0)
        rows = np.zeros((self.layout.steps, len(owners)))
        rows[:, np.flatnonzero(own)[: len(quantity.factors)]] = quantity.factors
        return rows


@dataclasses.dataclass(frozen=True, eq=False)
class Effects:
    """The quantities of a `Fitted`, by name.

    A constant weight is at all times what it is at the last. So if no weight moves, the program
    that `searched` gives all that `adjust` adds, and no smoother need be compiled.
    """

    fitted: Fitted
    searched: Searched | None = None

    @functools.cached_property
    @in_float64
    def _weights(self) -> tuple[Float[np.ndarray, "point x"], Float[np.ndarray, "point x x"]]:
        first = self.searched
        assert first is not None
        others = (first._replace(model=x) for x in versions(first.model, self.fitted.points))
        means, covs = zip(*(x.weights() for x in (first, *others)), strict=True)
        return np.array(means), np.array(covs)

    def __getitem__(self, name: str) -> Estimates:
        if self.searched is not None:
            rows = self.searched.rows(self.fitted.quantities[name])
            if rows is not None and np.isfinite(self._weights[0]).all():
                weights, covs = self._weights
                means, variances = weights @ rows.T, np.vecdot(rows @ covs, rows)
                sds = np.where(np.isnan(means), np.inf, np.sqrt(variances.clip(min=0)))
                return Estimates(means, sds, self.fitted.inference)
        return self.fitted.level(self.fitted.row(name))
