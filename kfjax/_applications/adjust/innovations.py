"""The innovations of an adjustment's base model."""

import numpy as np
from jaxtyping import Array

from kfjax._applications.adjust.layout import Layout
from kfjax._core.filtered import in_user_terms
from kfjax._core.model import Model
from kfjax._core.parameters import unwrap
from kfjax._core.problem import Outcome, make_problem
from kfjax._core.verbs import DEFAULT
from kfjax._estimation.lengths import padded
from kfjax._runtime.calls import compiled
from kfjax._runtime.effort import in_hurry


def innovations(
    model: Model, layout: Layout, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Standardised, as they are, and their covariances. `model` is the whole one."""
    with in_hurry(layout.hurry):
        *found, outcome = _innovations(*_base(model, layout, y))
    outcome.report()
    standardized, plain, cov = (np.asarray(x)[: len(y)] for x in found)
    return standardized[:, 0], plain, cov


def expect_innovations(model: Model, layout: Layout, y: np.ndarray) -> None:
    """Begin to compile."""
    _innovations.expect(*_base(model, layout, y))


def _base(model: Model, layout: Layout, y: np.ndarray) -> tuple[Model, np.ndarray]:
    return padded(unwrap(layout.base_of(model)), y)


@compiled
def _innovations(model: Model, y: Array) -> tuple[Array, Array, Array, Outcome]:
    problem = make_problem(model, y, fitted=True)
    rows, terms = DEFAULT.filter(problem.system)
    fields, outcome = in_user_terms(problem, rows), problem.outcome(terms, DEFAULT)
    standardized = fields["standardized_innovation"]
    return standardized, fields["innovation"], fields["innovation_cov"], outcome
