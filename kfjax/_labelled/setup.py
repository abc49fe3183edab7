"""A model, its data and the options of an analysis: all that is known before the fit."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd

from kfjax._core.arrays import check_count
from kfjax._core.component import check_name
from kfjax._core.importance import ImportanceSampling
from kfjax._core.model import Model
from kfjax._core.parameters import unwrap
from kfjax._core.problem import in_dtype
from kfjax._core.times import label
from kfjax._estimation.lengths import padded
from kfjax._kernels.chandrasekhar_method import Chandrasekhar
from kfjax._kernels.method import DEFAULT
from kfjax._labelled.axis import season_of
from kfjax._labelled.outline import Outline, Quantity, outline_of
from kfjax._labelled.passes import Task
from kfjax._labelled.records import Record, stored
from kfjax._labelled.sample import Sample
from kfjax._runtime.programs import ahead_of_time

Given = Literal["smoothed", "filtered", "predicted"]
Limits = Literal["full", "conditional"]


def in_float64(function: Callable) -> Callable:
    """The function with JAX in double precision, whatever the caller's setting.

    What it compiles is kept for later processes.
    """

    @functools.wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        with jax.enable_x64(True), ahead_of_time():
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
        changed_method: Whether the method among the options took the place of the default.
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
    changed_method: bool = False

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


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Setup(Record):
    """The `sample`, which may grow after the fit; the model as it was given; the other options."""

    sample: Sample
    template: Model
    settings: Settings

    @property
    def index(self) -> pd.Index:
        """The times that are not held out."""
        return self.sample.axis.index[: len(self.sample) - self.settings.holdout]

    @functools.cached_property
    @in_float64
    def outline(self) -> Outline:
        """What the model consists of."""
        model, y = self.model_and_data(self.template, len(self.index))
        return outline_of(model, len(y), len(self.sample.columns))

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

    def row(self, name: str, series: int = 0) -> int:
        """Where a quantity stands among the results of a pass."""
        names, count = tuple(self.quantities), len(self.sample.columns)
        sizes = [count if x.per_series else 1 for x in self.quantities.values()]
        position = names.index(check_name(name, names))
        return sum(sizes[:position]) + min(series, sizes[position] - 1)

    def model_and_data(self, model: Model, rows: int) -> tuple[Model, np.ndarray]:
        """A version of the model and the data of the table, with gaps after them up to these rows.

        They have more rows if the model has more.
        """
        sample, known = self.sample, self.sample.y[: len(self.index)]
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

    def task_for(self, model: Model) -> Task:
        """For the passes, with gaps for the times held out and those to forecast."""
        model, y = self.model_and_data(model, len(self.sample) + self.ahead)
        method = self.settings.fit_options.get("method", DEFAULT)
        if isinstance(method, Chandrasekhar | ImportanceSampling):  # These serve the fit alone.
            method = DEFAULT
        quantities, states = tuple(self.quantities.values()), sum(self.outline.states.values())
        # The same passes serve whichever parameters are fixed.
        model = in_dtype(unwrap(model), y.dtype)
        return Task(*padded(model, y), quantities, method, states)
