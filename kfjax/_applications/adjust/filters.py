"""What the filter gives an adjustment: the weights, and the innovations of the base model."""

import functools

import numpy as np
from jaxtyping import Array

from kfjax._applications.adjust.layout import Layout
from kfjax._core.filtered import in_user_terms
from kfjax._core.model import Model
from kfjax._core.parameters import unwrap
from kfjax._core.problem import Outcome, make_problem
from kfjax._core.verbs import DEFAULT
from kfjax._estimation.lengths import padded
from kfjax._kernels import filtering
from kfjax._kernels.covariance import CovarianceRecursion
from kfjax._runtime.calls import compiled
from kfjax._runtime.effort import in_hurry


def weights(model: Model, layout: Layout, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance, given all data, of the weights of all that `adjust` adds."""
    count = layout.regressors([]).shape[1] + layout.most + len(layout.named)
    if not count:
        return np.zeros(0), np.zeros((0, 0))
    mean, cov = map(np.asarray, _last_state(*_whole(model, layout, y)))
    return mean[-count:], cov[-count:, -count:]


def innovations(
    model: Model, layout: Layout, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of the base model: standardised, as they are, and their covariances."""
    with in_hurry(layout.hurry):
        *found, outcome = _innovations(*_base(model, layout, y))
    outcome.report()
    standardized, plain, cov = (np.asarray(x)[: len(y)] for x in found)
    return standardized[:, 0], plain, cov


def expect(model: Model, layout: Layout, y: np.ndarray) -> None:
    """Begin to compile for both."""
    _innovations.expect(*_base(model, layout, y))
    _last_state.expect(*_whole(model, layout, y))


def _whole(model: Model, layout: Layout, y: np.ndarray) -> tuple[Model, np.ndarray]:
    moves = any(holiday.moving for holiday in layout.holidays)  # Gaps would blur such a weight.
    return (unwrap(model), y) if moves else padded(unwrap(model), y)


def _base(model: Model, layout: Layout, y: np.ndarray) -> tuple[Model, np.ndarray]:
    return padded(unwrap(layout.base_of(model)), y)


@functools.partial(compiled, weight=2)
def _last_state(model: Model, y: Array) -> tuple[Array, Array]:
    """A forecast keeps no history, which makes it several times quicker than `filter`."""
    system = make_problem(model, y, fitted=True).system.at(np.r_[: len(y), -1])  # type: ignore[arg-type]
    row = filtering.forecast(CovarianceRecursion(), system, len(y))[0]
    return row.mean[0], row.cov[0]


@compiled
def _innovations(model: Model, y: Array) -> tuple[Array, Array, Array, Outcome]:
    problem = make_problem(model, y, fitted=True)
    rows, terms = DEFAULT.filter(problem.system)
    fields, outcome = in_user_terms(problem, rows), problem.outcome(terms, DEFAULT)
    standardized = fields["standardized_innovation"]
    return standardized, fields["innovation"], fields["innovation_cov"], outcome
