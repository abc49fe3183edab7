"""A model fitted to a sample, and the questions that can be put to it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from kfjax._core.component import Component, parts_of
from kfjax._core.model import Model
from kfjax._core.problem import built
from kfjax._core.status import Status
from kfjax._core.views import Estimate
from kfjax._estimation.coordinates import is_leaf, slots, with_values
from kfjax._estimation.fit import as_given, attempt, configure, fit, report
from kfjax._estimation.result import Fit, optimum_of
from kfjax._labelled import passes
from kfjax._labelled.design import Design
from kfjax._labelled.inference import Estimates, Inference
from kfjax._labelled.outline import Quantity, check_size
from kfjax._labelled.records import stored
from kfjax._labelled.sample import Sample
from kfjax._labelled.setup import Settings, Setup, in_float64


class Forward(NamedTuple):
    """What the filter gives: each quantity before and after each time, and each observation."""

    predicted: Estimates
    filtered: Estimates
    prediction: Estimates
    standardized: np.ndarray


@stored("Fitted")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fitted(Setup):
    """A setup with its `fit`. Whatever is asked of it is computed once, on request."""

    fit: Fit

    @property
    def fields(self) -> tuple[Fit, Sample, Model, Settings]:
        """The four from which an `Analysis` is made."""
        return self.fit, self.sample, self.template, self.settings

    def replace(self, sample: Sample | None = None, **settings: Any) -> "Fitted":
        """The same fit, with other data or settings."""
        changed = dataclasses.replace(self.settings, **settings)
        return Fitted(self.sample if sample is None else sample, self.template, changed, self.fit)

    @functools.cached_property
    @in_float64
    def model(self) -> Model:
        """At the estimates, with a row for each time of the table."""
        return self.posed(with_values(self.template, self.fit.model), len(self.index))[0]

    @property
    def free_parameters(self) -> list[str]:
        """The names of those that were estimated."""
        return [slot.name for slot in optimum_of(self.fit).coordinates.free_slots]

    @functools.cached_property
    def inference(self) -> Inference:
        """How limits follow from standard deviations."""
        count = max(int(self.fit.observation_count), 1) if self.settings.student else np.inf
        return Inference(count, self.settings.confidence)

    @functools.cached_property
    @in_float64
    def design(self) -> Design:
        """Of the data that were fitted."""
        return Design.of(self.fit.model, np.asarray(optimum_of(self.fit).y))

    @functools.cached_property
    @in_float64
    def task(self) -> passes.Task:
        """At the estimates."""
        return self.task_for(with_values(self.template, self.fit.model))

    @functools.cached_property
    @in_float64
    def regressors(self) -> dict[str, np.ndarray]:
        """For each weight of an explanatory series, that series as the model sees it."""
        made = built(self.task.model)
        parts = parts_of(made) if isinstance(made, Component) else {}
        return {
            name: np.asarray(parts[x.components[0]].explanatory_series()[1], float)[:, x.regressor]  # type: ignore[index]
            for name, x in self.quantities.items()
            if x.regressor is not None
        }

    @in_float64
    def ask(self, question: Callable, *arguments: Any, about: tuple[Quantity, ...] = ()) -> Any:
        """The result of a pass, in which each `Estimate` has become `Estimates`."""
        answer = question(self.task._replace(quantities=about or self.task.quantities), *arguments)

        def on_host(x: Any) -> Any:
            if not isinstance(x, Estimate):
                return np.asarray(x)
            return Estimates(np.asarray(x.mean)[None], np.asarray(x.sd)[None], self.inference)

        return jax.tree.map(on_host, answer, is_leaf=lambda x: isinstance(x, Estimate))

    @functools.cached_property
    def forward(self) -> Forward:
        """The filter's results."""
        return Forward(*self.ask(passes.forward))

    @functools.cached_property
    def smoothed(self) -> Estimates:
        """Each quantity given all the data."""
        return self.ask(passes.smoothed)

    @functools.cached_property
    def _answers(self) -> dict[tuple, Any]:
        return {}

    def _once(self, question: Callable, *rows: int) -> Estimates:
        if (question, *rows) not in self._answers:
            answer = self.ask(question, *rows)
            self._answers[question, *rows] = answer[: len(self.index)]
        return self._answers[question, *rows]

    def level(self, row: int) -> Estimates:
        """One quantity at each time of the table."""
        return self.smoothed[: len(self.index), row]

    def change(self, row: int, time: int = -1) -> Estimates:
        """Its change from each of those times up to the given one."""
        return self._once(passes.change, row, time % len(self.index))

    def increment(self, row: int) -> Estimates:
        """Its change over the step before each time."""
        return self._once(passes.increment, row)

    @in_float64
    def bands(self, row: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Limits that hold the whole path at once, of the level, the change and the increment."""
        paths = self.level(row), self.change(row), self.increment(row)
        if ("bands", row) not in self._answers:
            moments = [(x.mean, x.sd) for x in paths]
            errors = passes.largest_errors(self.task, row, moments, self.settings.seed)
            self._answers["bands", row] = errors
        # The draws take the variances as known. Widen as the t distribution widens the normal.
        normal = self.inference._replace(degrees_of_freedom=np.inf).quantile
        errors = np.quantile(self._answers["bands", row], self.inference.confidence, axis=0)
        widths = np.maximum(errors, normal) * self.inference.quantile / normal
        return [(x.mean - k * x.sd, x.mean + k * x.sd) for x, k in zip(paths, widths, strict=True)]


@in_float64
def fit_sample(sample: Sample, template: Model, settings: Settings, checked: bool = True) -> Fitted:
    """Estimate the model. If it is `checked`, the data have to determine all of it."""
    setup = Setup(sample, template, settings)
    model, y = setup.posed(template, len(setup.index))
    outline, series = setup.outline, len(sample.columns)
    reported = sum(series if x.factors is None else 1 for x in outline.quantities)
    check_size(len(sample) + (settings.forecast or 0), sum(outline.states.values()), reported)
    sample.check_future(settings.forecast or 0)
    options, limits = configure(y, **(fit.__kwdefaults__ or {}) | dict(settings.fit_options))
    if settings.estimate and (slots(model) or isinstance(model, Component)):
        if sample.is_several and len(empty := sample.columns[np.isnan(y).all(axis=0)]):
            raise ValueError(
                f"The series {empty[0]!r} is never observed, so the model cannot be fitted. "
                "Drop that column, or give all the parameters."
            )
        passes.expect(setup.task_for(_with_ones(template, outline.shapes)))
        result, outcome = attempt(model, y, options, limits)
    else:
        settings = dataclasses.replace(settings, estimate=False, student=False)
        result, outcome = as_given(model, y, options)
    # NumPy keeps their precision outside this function.
    scalars: Any = {name: np.asarray(getattr(result, name)) for name in _SCALARS}
    result = dataclasses.replace(result, **scalars)
    doubtful = result.status != Status.OK or result.observation_count <= result.parameter_count
    if doubtful and checked and settings.estimate:
        Design.of(model, y).check(settings.tune_in)
    if checked or result.status > Status.UNIDENTIFIED or not result.converged:
        report(result, outcome)
    return Fitted(sample, template, settings, result)


def _with_ones(model: Model, shapes: dict[str, tuple[int, ...]]) -> Model:
    """A stand-in for the fitted model, to compile for."""
    leaves, tree = jax.tree.flatten(model, is_leaf)
    for slot in (slot for slot in slots(model) if not slot.fixed):
        leaves[slot.leaf] = np.ones(shapes[slot.name])
    return jax.tree.unflatten(tree, leaves)


_SCALARS = "log_likelihood", "converged", "status", "steps", "observation_count", "parameter_count"
