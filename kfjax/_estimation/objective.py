"""The likelihood that `fit` maximises."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from kfjax._core.family import family_in
from kfjax._core.likelihood import evaluate
from kfjax._core.model import Model
from kfjax._core.problem import Outcome, make_problem
from kfjax._core.resolved import built
from kfjax._core.status import nan_if_invalid
from kfjax._estimation.search import Extras, choose
from kfjax._kernels.chandrasekhar_method import Chandrasekhar, Unaided
from kfjax._kernels.forward import Terms
from kfjax._kernels.method import Covariance, Method


def _check_options(model: Model) -> None:
    if family_in(built(model)) is not None:
        raise ValueError(
            "A family has no scale to take ratios to, and no innovations to leave out. Do without "
            "concentrated or fixed ratios, and without a tune-in."
        )


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Likelihood:
    """Which likelihood is meant, and how to compute it."""

    method: Method
    tune_in: int
    concentrate: bool
    marginal: bool = False

    @property
    def halves(self) -> "tuple[Likelihood, Likelihood] | None":
        """With the recursions alone, and with `Covariance`, if this one runs either of the two."""
        method = self.method
        if type(method) is not Chandrasekhar or method.strict or self.tune_in or self.marginal:
            return None
        methods = Unaided(method.gaps, strict=False), Covariance()
        return tuple(dataclasses.replace(self, method=x) for x in methods)  # type: ignore[return-value]

    def terms(self, model: Model, y: Array) -> tuple[Terms, Outcome]:
        """The terms of `log p(y[tune_in:] | y[:tune_in])`."""
        if self.concentrate or self.tune_in:
            _check_options(model)
        if not self.tune_in:
            return evaluate(model, y, None, self.method, self.marginal)
        problem = make_problem(model, y, method=self.method)
        system = problem.system
        early = system.observed & (jnp.arange(system.steps) < self.tune_in)[:, None]
        both = lax.map(
            lambda observed: self.method.likelihood(system.replace(observed=observed)),
            jnp.stack([system.observed, early]),
        )
        log_det, squares, count = (whole - part for whole, part in both[:3])
        terms = Terms(log_det, squares, count, both.undetermined[0])
        return terms, problem.outcome(terms, self.method)

    def objective(
        self, terms: Terms, outcome: Outcome, tolerance: Array, concentrate: Array | None = None
    ) -> tuple[Array, Extras]:
        """What to minimise, as `search` wants it. A traced `concentrate` overrides its own.

        Coordinates are scaled so that an observation adds about one to their curvature. The
        details are the outcome, the σ² at which it holds, and the number of observations.
        """
        pick = functools.partial(choose, self.concentrate if concentrate is None else concentrate)
        one = jnp.ones_like(terms.count)
        factor = pick(terms.squares, one) / pick(terms.count, one)
        log_det = terms.log_det + terms.count * jnp.log(factor)
        terms = terms._replace(log_det=log_det, squares=pick(terms.count, terms.squares))
        value = terms.log_likelihood * nan_if_invalid(outcome.status, factor)
        details = (dataclasses.replace(outcome, log_likelihood=value), factor, terms.count)
        return -value, Extras(
            tolerance * jnp.sqrt(terms.count), jnp.maximum(terms.count, 1), details
        )
