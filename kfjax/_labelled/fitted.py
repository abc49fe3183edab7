"""A model fitted to a sample, and the questions that can be put to it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from kfjax._core.arrays import warn
from kfjax._core.component import Component, parts_of
from kfjax._core.family import Family, family_in
from kfjax._core.model import Model
from kfjax._core.positions import check_observations
from kfjax._core.problem import check_gaussian
from kfjax._core.resolved import built
from kfjax._core.status import Status
from kfjax._core.views import Estimate
from kfjax._estimation.coordinates import slots, versions, with_numbers, with_values
from kfjax._estimation.fit import as_given, attempt, configure, fit, report
from kfjax._estimation.posterior import Posterior, posterior
from kfjax._estimation.result import Fit, optimum_of
from kfjax._estimation.surface import Surface
from kfjax._kernels.root_methods import SquareRoot
from kfjax._labelled import passes
from kfjax._labelled.design import Design
from kfjax._labelled.families import Predictions, has_distribution, overdispersion, scale_for
from kfjax._labelled.inference import Estimates, Inference
from kfjax._labelled.outline import Quantity, check_size
from kfjax._labelled.records import stored
from kfjax._labelled.sample import LogLink, Sample
from kfjax._labelled.setup import Settings, Setup, in_float64
from kfjax._runtime.programs import meanwhile, side_by_side, threads_for

# Times × states². Beyond a tenth of it, a few hundred likelihoods would take too long.
_MOST_WORK = 20_000_000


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
        other = Fitted(self.sample if sample is None else sample, self.template, changed, self.fit)
        if sample is None and "holdout" not in settings:
            vars(other)["outline"] = self.outline
        return other

    @functools.cached_property
    @in_float64
    def model(self) -> Model:
        """At the estimates, with a row for each time of the table."""
        return self.model_and_data(with_values(self.template, self.fit.model), len(self.index))[0]

    @property
    def free_parameters(self) -> list[str]:
        """The names of those that were estimated."""
        return [slot.name for slot in optimum_of(self.fit).coordinates.free_slots]

    @functools.cached_property
    def surface(self) -> Surface:
        """The likelihood around the estimates."""
        return _surface_of(_Identity(self.fit))

    @functools.cached_property
    @in_float64
    def posterior(self) -> Posterior | None:
        """The parameters that limits allow for, unless they take the estimates as known."""
        work = len(self.index) * sum(self.outline.states.values()) ** 2
        if self.settings.limits != "full" or not self.fit.parameter_count or work > _MOST_WORK:
            return None
        return _posterior_of(self.surface, int(self.fit.observation_count), 10 * work <= _MOST_WORK)

    @functools.cached_property
    def inference(self) -> Inference:
        """How limits follow from standard deviations."""
        count = max(int(self.fit.observation_count), 1) if self.settings.student else np.inf
        freedom = count if self.posterior is None else self.posterior.degrees_of_freedom
        return Inference(freedom, self.settings.confidence)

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

    @property
    def points(self) -> list[dict[str, np.ndarray]]:
        """The parameters at each point of the `posterior`, if there is one."""
        named = {} if self.posterior is None else self.posterior.parameters
        each = zip(*(x.astype(float) for x in named.values()), strict=True)
        return [dict(zip(named, map(np.asarray, x), strict=True)) for x in each]

    @functools.cached_property
    @in_float64
    def tasks(self) -> list[passes.Task]:
        """At the estimates, and then at each of the `points`."""
        models = versions(self.task.model, self.points)
        return [self.task, *(self.task._replace(model=x) for x in models)]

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

    @property
    @in_float64
    def threads(self) -> int:
        """Among how many to share the `tasks`."""
        return threads_for(len(self.task.y) * self.task.states**2)

    @in_float64
    def ask(self, question: Callable, *arguments: Any, about: tuple[Quantity, ...] = ()) -> Any:
        """The result of a pass, in which each `Estimate` has become `Estimates` for all `tasks`."""
        tasks = [task._replace(quantities=about or task.quantities) for task in self.tasks]
        answers = side_by_side(lambda task: question(task, *arguments), tasks, self.threads)

        def joined(*each: Any) -> Any:
            if not isinstance(each[0], Estimate):
                return np.asarray(each[0])
            return Estimates(
                np.array([x.mean for x in each]), np.array([x.sd for x in each]), self.inference
            )

        return jax.tree.map(joined, *answers, is_leaf=lambda x: isinstance(x, Estimate))

    @functools.cached_property
    def forward(self) -> Forward:
        """The filter's results."""
        predicted, filtered, prediction, standardized = self.ask(passes.forward)
        if self.family is not None:
            (own, signal), y = prediction, self.task.y[:, None]
            families: Any = [family_in(built(task.model)) for task in self.tasks]
            rows = np.arange(len(y))[:, None]
            prediction = Predictions(own.means, own.sds, own.inference, signal, rows, families)
            standardized = (
                prediction.residuals(y) if has_distribution(self.family) else standardized
            )
        return Forward(predicted, filtered, prediction, standardized)

    @functools.cached_property
    @in_float64
    def family(self) -> Family | None:
        """That of the model, at the estimates and on the rows of the passes."""
        return family_in(built(self.task.model))

    @functools.cached_property
    @in_float64
    def overdispersion(self) -> float:
        """The p-value of white noise in a family's signal."""
        free = optimum_of(self.fit).coordinates.free_slots
        variances = {x.name: self.fit.parameters[x.name] for x in free if x.constraint.is_variance}
        return overdispersion(self.task.model, self.task.y, variances)

    @property
    def extent(self) -> np.ndarray:
        """For each time, the exposure or the trials by which a rate or a share is multiplied."""
        extent = np.asarray(getattr(self.family, "extent", 1.0))
        return np.broadcast_to(extent, len(self.task.y))

    @functools.cached_property
    @in_float64
    def signal(self) -> np.ndarray:
        """The first series of the table on the scale of the components."""
        y, rows = self.task.y.reshape(len(self.task.y), -1)[:, 0], len(self.index)
        if isinstance(self.sample.scale, LogLink) and self.family is not None:
            y = np.where(np.isnan(y), y, self.family.rough_signal(y))
        return y[:rows]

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
        return self._answers.setdefault(("level", row), self.smoothed[: len(self.index), row])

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
            # A rougher path needs a wider band, so the draws are at a rather rough point.
            roughness = np.nanmedian(
                paths[2].sds[:, 1:] / paths[0].sds[:, 1:].clip(min=1e-300), axis=1
            )
            point = np.argsort(roughness)[3 * len(roughness) // 4]
            moments = [(x.means[point], x.sds[point]) for x in paths]
            errors = passes.largest_errors(self.tasks[point], row, moments, self.settings.seed)
            self._answers["bands", row] = errors
        # Widen the limits as the draws widen those of the normal distribution.
        normal = self.inference._replace(degrees_of_freedom=np.inf).quantile
        errors = np.quantile(self._answers["bands", row], self.inference.confidence, axis=0)
        more = (np.maximum(errors / normal, 1) - 1) / 2
        limits = [path.limits for path in paths]
        return [(a - k * (b - a), b + k * (b - a)) for (a, b), k in zip(limits, more, strict=True)]


class _Identity:
    """A fit as the key of a cache, so that forecasts and appended data share its surface."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    def __hash__(self) -> int:
        return id(self.fit)

    def __eq__(self, other: Any) -> bool:
        return self.fit is other.fit


_surface_of = functools.lru_cache(maxsize=8)(in_float64(lambda key: Surface(key.fit)))
_posterior_of = functools.lru_cache(maxsize=8)(posterior)


@in_float64
def fit_sample(
    sample: Sample, template: Model, settings: Settings, checked: bool = True, eager: bool = True
) -> Fitted:
    """Estimate the model. If it is `checked`, the data have to determine all of it.

    If `eager`, it meanwhile compiles what the tables of an `Analysis` need.
    """
    setup = Setup(sample, template, settings)
    model, y = setup.model_and_data(template, len(setup.index))
    outline, series = setup.outline, len(sample.columns)
    reported = sum(series if x.per_series else 1 for x in outline.quantities)
    check_size(len(sample) + (settings.forecast or 0), sum(outline.states.values()), reported)
    sample.check_future(settings.forecast or 0)
    if (family := family_in(model)) is not None:
        scale_for(family, sample.scale)
        check_observations(family, y[: len(setup.index)], setup.index)
    options, limits = configure(y, **(fit.__kwdefaults__ or {}) | dict(settings.fit_options))
    if settings.estimate and (slots(model) or isinstance(model, Component)):
        if sample.is_several and len(empty := sample.columns[np.isnan(y).all(axis=0)]):
            raise ValueError(
                f"The series {empty[0]!r} is never observed, so the model cannot be fitted. "
                "Drop that column, or give all the parameters."
            )
        ones = {name: np.ones(shape) for name, shape in outline.shapes.items()}

        def expect_passes() -> None:
            if eager:
                passes.forward.expect(task := setup.task_for(with_numbers(template, ones)))
                passes.expect_smoother(task)

        with meanwhile(expect_passes):
            result, outcome = attempt(model, y, options, limits)
    else:
        settings = dataclasses.replace(settings, estimate=False, student=False)
        result, outcome = as_given(model, y, options)
    if outcome.needs_roots and "method" not in settings.fit_options:
        more = {**settings.fit_options, "method": SquareRoot()}
        settings = dataclasses.replace(settings, fit_options=more, changed_method=True)
        return fit_sample(sample, template, settings, checked, eager)
    if outcome.needs_roots and result.status == Status.OK:
        warn(Status.LOST_DIGITS.message)
    # NumPy keeps their precision outside this function.
    scalars: Any = {name: np.asarray(getattr(result, name)) for name in _SCALARS}
    result = dataclasses.replace(result, **scalars)
    doubtful = result.status != Status.OK or result.observation_count <= result.parameter_count
    # The filter notices collinear weights only if they are diffuse.
    weights = any(x.is_location and x.field == "weights" and not x.fixed for x in slots(model))
    if (doubtful or weights) and checked and settings.estimate:
        Design.of(model, y, weights).check(settings.tune_in)
    if checked or result.status not in (Status.OK, Status.UNIDENTIFIED) or not result.converged:
        report(result, outcome, limits)
    fitted = _with_link(Fitted(sample, template, settings, result))
    if result.parameter_count and eager:
        fitted.surface.expect()
    return fitted


def _with_link(fitted: Fitted) -> Fitted:
    """With a family's link as the scale. It has no variance to estimate, and so no Student's t."""
    if (family := fitted.family) is None:
        return fitted
    if fitted.settings.estimates != "smoothed":
        check_gaussian(family, f"estimates={fitted.settings.estimates!r}")
    sample = dataclasses.replace(fitted.sample, scale=scale_for(family, fitted.sample.scale))
    return fitted.replace(sample, student=False)


_SCALARS = "log_likelihood", "converged", "status", "steps", "observation_count", "parameter_count"
