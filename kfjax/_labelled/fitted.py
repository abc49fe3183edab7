"""A model fitted to a sample, and the questions that can be put to it."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd

from kfjax._core.component import Component, check_name, parts_of
from kfjax._core.model import Model
from kfjax._core.parameters import unwrap
from kfjax._core.problem import built
from kfjax._core.status import Status
from kfjax._core.times import label
from kfjax._core.verbs import DEFAULT, check_count
from kfjax._core.views import Estimate
from kfjax._estimation.coordinates import slots, with_values
from kfjax._estimation.fit import as_given, attempt, configure, fit, report
from kfjax._estimation.lengths import padded
from kfjax._estimation.result import Fit, optimum_of
from kfjax._labelled import passes
from kfjax._labelled.axis import season_of
from kfjax._labelled.design import Design
from kfjax._labelled.inference import Estimates, Inference
from kfjax._labelled.outline import Outline, Quantity, check_size, outline_of
from kfjax._labelled.records import Record, stored
from kfjax._labelled.sample import Sample

Given = Literal["smoothed", "filtered", "predicted"]
Limits = Literal["full", "conditional"]


def in_float64(function: Callable) -> Callable:
    """The function with JAX in double precision, whatever the caller's setting."""

    @functools.wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        with jax.enable_x64(True):
            return function(*arguments, **options)

    return run


@stored("Settings")
@dataclasses.dataclass(frozen=True)
class Settings:
    """The options of an analysis that concern neither the model nor the data.

    Attributes:
        confidence: Of all limits.
        limits: Whether they allow for the uncertainty of the parameters.
        estimate: Whether the parameters are estimated, or taken as they are.
        fit_options: For `fit`.
        student: Whether limits are from Student's t distribution, or else from the normal.
        estimates: What the components in the table are given.
        forecast: The steps to forecast unasked. By default a season's, as far as the model goes.
        holdout: The last times, which stay out of the fit and the table.
        seed: For the draws behind simultaneous bands.
        sums: Further quantities, each the sum of these components.
    """

    confidence: float = 0.95
    limits: Limits = "conditional"
    estimate: bool = True
    fit_options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    student: bool = True
    estimates: Given = "smoothed"
    forecast: int | None = None
    holdout: int = 0
    seed: int = 0
    sums: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("forecast", "holdout", "seed"):
            check_count(getattr(self, name) or 0, name, 0)
        check_count(self.tune_in, "tune_in", 0)
        if self.estimates not in ("smoothed", "filtered", "predicted"):
            raise ValueError(
                f"estimates must be smoothed, filtered or predicted, not {self.estimates!r}."
            )
        if self.limits not in ("full", "conditional"):
            raise ValueError(f"limits must be 'full' or 'conditional', not {self.limits!r}.")
        if not 0 < self.confidence < 1:
            raise ValueError(
                f"confidence must lie between 0 and 1, as 0.95 does, not at {self.confidence}."
            )

    def __getstate__(self) -> dict[str, Any]:
        """An Optax optimiser is made of functions, which can be neither pickled nor stored."""
        kept = {name: x for name, x in self.fit_options.items() if name != "optimizer"}
        return vars(self) | {"fit_options": kept}

    @property
    def tune_in(self) -> int:
        """The first times, which the likelihood and the checks leave out."""
        return self.fit_options.get("tune_in", 0)


class Forward(NamedTuple):
    """What the filter gives: each quantity before and after each time, and each observation."""

    predicted: Estimates
    filtered: Estimates
    prediction: Estimates
    standardized: np.ndarray


@stored("Fitted")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fitted(Record):
    """A fit, with its data. Whatever is asked of it is computed once, on request.

    Attributes:
        fit: On the model's scale.
        sample: The data, which may have grown since the fit.
        template: The model as it was given.
        settings: The other options.
    """

    fit: Fit
    sample: Sample
    template: Model
    settings: Settings

    @property
    def fields(self) -> tuple[Fit, Sample, Model, Settings]:
        """Those four, from which an `Analysis` is made."""
        return self.fit, self.sample, self.template, self.settings

    def replace(self, sample: Sample | None = None, **settings: Any) -> "Fitted":
        """The same fit, with other data or settings."""
        changed = dataclasses.replace(self.settings, **settings)
        return Fitted(self.fit, self.sample if sample is None else sample, self.template, changed)

    @property
    def index(self) -> pd.Index:
        """The times that are not held out."""
        return self.sample.axis.index[: len(self.sample) - self.settings.holdout]

    @functools.cached_property
    @in_float64
    def model(self) -> Model:
        """At the estimates, with a row for each time of the table."""
        return self._at(len(self.index))[0]

    @functools.cached_property
    @in_float64
    def outline(self) -> Outline:
        """What the model consists of."""
        return outline_of(self.model, len(self.index), len(self.sample.columns))

    @functools.cached_property
    def quantities(self) -> dict[str, Quantity]:
        """All that it reports on, by name: effects on the series first, and then states."""
        sums = [Quantity(name, tuple(parts)) for name, parts in self.settings.sums.items()]
        found = sorted([*self.outline.quantities, *sums], key=lambda x: x.factors is not None)
        if len(named := {quantity.name: quantity for quantity in found}) < len(found):
            twice = next(x.name for x in found if x is not named[x.name])
            raise ValueError(f"Two results would be named {twice!r}. Rename one of their sources.")
        return named

    @functools.cached_property
    @in_float64
    def ahead(self) -> int:
        """The steps to forecast unasked."""
        if self.settings.forecast is not None:
            return self.settings.forecast
        steps, known = (
            min(max(season_of(self.sample.axis) or 0, 10), 100),
            self.sample.future_rows(),
        )
        steps = steps if known is None else min(steps, known)
        try:
            rows = len(self.sample) + steps
            model = self.sample.laid(self.template, rows)
            lengths = outline_of(model, rows, len(self.sample.columns)).lengths
        except ValueError:  # A calendar may end with the data.
            return 0
        return min([rows, *lengths.values()]) - len(self.sample)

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

    def _at(self, rows: int) -> tuple[Model, np.ndarray]:
        known = self.sample.y[: len(self.index)]
        return posed(self.sample, with_values(self.template, self.fit.model), known, rows)

    @functools.cached_property
    @in_float64
    def posed(self) -> tuple[Model, np.ndarray]:
        """The arguments of each pass. Gaps stand for the times held out and those to forecast."""
        model, y = self._at(len(self.sample) + self.ahead)
        return padded(unwrap(model), y)  # The same passes then serve whichever are fixed.

    @functools.cached_property
    @in_float64
    def regressors(self) -> dict[str, np.ndarray]:
        """For each weight of an explanatory series, that series as the model sees it."""
        made = built(self.posed[0])
        parts = parts_of(made) if isinstance(made, Component) else {}
        return {
            name: np.asarray(parts[x.components[0]].explanatory_series()[1], float)[:, x.regressor]  # type: ignore[index]
            for name, x in self.quantities.items()
            if x.regressor is not None
        }

    def row(self, name: str, series: int = 0) -> int:
        """Where a quantity stands among the results of a pass."""
        names, count = tuple(self.quantities), len(self.sample.columns)
        sizes = [count if x.factors is None else 1 for x in self.quantities.values()]
        position = names.index(check_name(name, names))
        return sum(sizes[:position]) + min(series, sizes[position] - 1)

    @in_float64
    def ask(self, question: Callable, *arguments: Any, about: tuple[Quantity, ...] = ()) -> Any:
        """The result of a pass, in which each `Estimate` has become `Estimates`."""
        (model, y), method = self.posed, self.settings.fit_options.get("method", DEFAULT)
        answer = question(model, y, about or tuple(self.quantities.values()), method, *arguments)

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
            answer = self.ask(question, *(np.asarray(row, np.int32) for row in rows))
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

    def bands(self, row: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Limits that hold the whole path at once, of the level, the change and the increment."""
        paths = self.level(row), self.change(row), self.increment(row)
        if ("bands", row) not in self._answers:
            rest = (0, 0), (0, len(self.posed[1]) - len(self.index))
            mean, sd = (
                np.pad([getattr(x, name) for x in paths], rest, constant_values=np.nan)
                for name in ("mean", "sd")
            )
            seed, at = np.asarray(self.settings.seed % 2**32, np.uint32), np.asarray(row, np.int32)
            self._answers["bands", row] = self.ask(passes.largest_errors, at, mean, sd, seed)
        # The draws take the variances as known. Widen as the t distribution widens the normal.
        normal = self.inference._replace(degrees_of_freedom=np.inf).quantile
        errors = np.quantile(self._answers["bands", row], self.inference.confidence, axis=0)
        widths = np.maximum(errors, normal) * self.inference.quantile / normal
        return [(x.mean - k * x.sd, x.mean + k * x.sd) for x, k in zip(paths, widths, strict=True)]


def posed(sample: Sample, model: Model, known: np.ndarray, rows: int) -> tuple[Model, np.ndarray]:
    """The model and the `known` values for at least these rows; for more if the model has more."""
    laid, series = sample.laid(model, rows), known.shape[1]
    outline = outline_of(laid, rows, series)
    if outline.series != series:
        raise ValueError(
            f"The data have {series} series, but the model is of {outline.series}. Choose one "
            f"series, as in data[name], or a model of as many, such as kf.VARMA({series}, 1)."
        )
    for name, length in outline.lengths.items():
        if length < rows:
            time = label(sample.axis.resized(length + 1).index[-1])
            raise ValueError(
                f"There is no row for {time} in {name}, which varies in time and has {length} "
                f"rows. Give it one for each of the {rows} times, gaps and forecasts included."
            )
    if (longest := max(outline.lengths.values(), default=rows)) > rows:
        laid, rows = sample.laid(model, longest), longest
    y = np.pad(known, ((0, rows - len(known)), (0, 0)), constant_values=np.nan)
    return laid, y[:, 0] if series == 1 else y


@in_float64
def fit_sample(sample: Sample, template: Model, settings: Settings, checked: bool = True) -> Fitted:
    """Estimate the model. If it is `checked`, the data have to determine all of it."""
    rows = len(sample) - settings.holdout
    model, y = posed(sample, template, sample.y[:rows], rows)
    outline, series = outline_of(model, len(y), len(sample.columns)), len(sample.columns)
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
        result, outcome = attempt(model, y, options, limits)
    else:
        settings = dataclasses.replace(settings, estimate=False, student=False)
        result, outcome = as_given(model, y, options)
    # NumPy keeps their precision outside this function.
    scalars: Any = {name: np.asarray(getattr(result, name)) for name in _SCALARS}
    result = dataclasses.replace(result, **scalars)
    doubtful = result.status != Status.OK or result.observation_count <= result.parameter_count
    # The filter notices collinear weights only if they are diffuse.
    weights = any(x.is_location and x.field == "weights" and not x.fixed for x in slots(model))
    if (doubtful or weights) and checked and settings.estimate:
        Design.of(model, y, weights).check(settings.tune_in)
    if checked or result.status > Status.UNIDENTIFIED or not result.converged:
        report(result, outcome, limits)
    return Fitted(result, sample, template, settings)


_SCALARS = "log_likelihood", "converged", "status", "steps", "observation_count", "parameter_count"
