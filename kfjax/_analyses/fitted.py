"""A sum of components fitted to one labelled series, and the questions that can be put to it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal, Self

import jax
import numpy as np
import pandas as pd

from kfjax._analyses import labels, quantities
from kfjax._analyses.design import Design
from kfjax._analyses.inference import Inference
from kfjax._analyses.outliers import find_interventions
from kfjax._analyses.sample import Sample
from kfjax._analyses.structural import check_size, named
from kfjax._core.component import Component, check_name, parts_of
from kfjax._core.parameters import unwrap
from kfjax._core.verbs import check_count
from kfjax._core.views import Estimate
from kfjax._estimation.coordinates import Coordinates
from kfjax._estimation.fit import fit
from kfjax._estimation.padding import padded
from kfjax._estimation.result import Fit

Estimates = Literal["smoothed", "filtered", "predicted"]


@dataclasses.dataclass(frozen=True)
class Settings:
    """The options of `kf.trend` that concern neither the model nor the data."""

    tune_in: int
    ratios: bool
    starts: int
    estimates: Estimates
    forecast: int
    holdout: int
    confidence: float
    seed: int
    changes: tuple[tuple[int, int, str], ...]  # two rows and a quantity, to put into words

    def __post_init__(self) -> None:
        for name in ("tune_in", "forecast", "holdout", "seed"):
            check_count(getattr(self, name), name, 0)
        if self.estimates not in ("smoothed", "filtered", "predicted"):
            raise ValueError(
                f"estimates must be smoothed, filtered or predicted, not {self.estimates!r}."
            )
        if not 0 < self.confidence < 1:
            raise ValueError(
                f"confidence must lie between 0 and 1, as 0.95 does, not at {self.confidence}."
            )

    @property
    def fit_options(self) -> dict[str, Any]:
        """The arguments for `fit`."""
        return {"tune_in": self.tune_in, "concentrate": self.ratios or None, "starts": self.starts}


def _states(model: Component, y: np.ndarray) -> dict[str, int]:
    """How many states each component has. Nothing is computed."""

    def transitions(y: Any) -> dict:
        parts = parts_of(Coordinates.around(model, y).template)  # type: ignore[arg-type]
        return {name: part.state_space().transition for name, part in parts.items()}

    return {name: x.shape[-1] for name, x in jax.eval_shape(transitions, y[:, None]).items()}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A fit, with its data. Whatever is asked of it is computed once, on request.

    Attributes:
        fit: The result of `kf.fit`, on the model's scale.
    """

    fit: Fit
    _template: Component  # the model as it went into the fit
    _quantities: tuple[quantities.Quantity, ...]
    _sample: Sample
    _design: Design
    _settings: Settings

    @classmethod
    def _estimate(
        cls, sample: Sample, model: Component, settings: Settings, outliers: bool = False
    ) -> Self:
        """Check that the data can determine the model, add any outliers to it, and fit it."""
        y = sample.y[: len(sample.series) - settings.holdout]
        model = sample.attach(model, len(y))
        states = _states(model, y)
        reported = quantities.quantities_of(model, states)
        check_size(len(sample.series) + settings.forecast, sum(states.values()), len(reported))
        sample.check_future(settings.forecast)
        design = Design.of(model, y)
        design.check(settings.tune_in)
        if outliers:
            found = find_interventions(model, y, **settings.fit_options)
            model = sum((named(event, sample.series.index) for event in found), model)
            return cls._estimate(sample, model, settings)
        return cls(fit(model, y, **settings.fit_options), model, reported, sample, design, settings)

    @property
    def model(self) -> Component:
        """The components at the estimates, with regressors for each row of the table."""
        return self._sample.attach(self.fit.model, len(self._index))  # type: ignore[arg-type]

    @property
    def _index(self) -> pd.Index:
        """The times that are not held out."""
        index = self._sample.series.index
        return index[: len(index) - self._settings.holdout]

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(quantity.name for quantity in self._quantities)

    @functools.cached_property
    def _inference(self) -> Inference:
        return Inference(int(self.fit.observation_count), self._settings.confidence)

    @functools.cached_property
    def _posed(self) -> tuple[Component, np.ndarray, tuple]:
        """The arguments of each pass. Gaps stand for the times held out and those to forecast."""
        rows, known = len(self._sample.series) + self._settings.forecast, len(self._index)
        model = self._sample.attach(self.fit.model, rows)  # type: ignore[arg-type]
        y = np.append(self._sample.y[:known], np.full(rows - known, np.nan))
        model = unwrap(model)  # The same passes then serve whichever parameters were fixed.
        return model, padded(model, y[None])[0], self._quantities

    @functools.cached_property
    def _forward(self) -> quantities.Forward:
        return _on_host(quantities.forward(*self._posed))

    @functools.cached_property
    def _smoothed(self) -> Estimate:
        return _on_host(quantities.smoothed(*self._posed))

    def _row(self, name: str) -> np.ndarray:
        return np.asarray(self._names.index(check_name(name, self._names)), np.int32)

    def _tested(self, estimate: Estimate, null: float = 0) -> pd.DataFrame:
        rows = len(self._index)
        return self._inference.table(estimate.mean[:rows], estimate.sd[:rows], self._index, null)

    @functools.cached_property
    def _answers(self) -> dict[tuple, Any]:
        return {}

    def _ask(self, question: Callable, of: str, *key: Any, arguments: tuple = ()) -> Any:
        """The result of a pass about one quantity. `key` stands for the further arguments."""
        if (asked := (question, of, *key)) not in self._answers:
            self._answers[asked] = _on_host(question(*self._posed, self._row(of), *arguments))
        return self._answers[asked]

    def _change_to(self, row: int, of: str) -> pd.DataFrame:
        time = np.asarray(row, np.int32)
        return self._tested(self._ask(quantities.change, of, row, arguments=(time,)))

    def component(self, of: str = "trend", *, value: float = 0) -> pd.DataFrame:
        """A component or a weight at each time given all the data, tested against `value`.

        Args:
            of: A component's name, `"weight_"` and a regressor's, or `"fitted"`.
            value: The null hypothesis, on the model's scale.

        Returns:
            The columns `estimate`, `sd`, `lower`, `upper`, `t` and `p_value`.
        """
        row = self._row(of)
        return self._tested(jax.tree.map(lambda x: x[:, row], self._smoothed), value)

    def changes(self, of: str = "trend", *, to: Any = None) -> pd.DataFrame:
        """Like `component`, for its change from each time up to the time `to`, or the last."""
        index = self._index
        return self._change_to(len(index) - 1 if to is None else labels.rows_of(index, to)[-1], of)

    def change(self, start: Any = None, end: Any = None, *, of: str = "trend") -> pd.Series:
        """One row of `changes`: from `start`, or the first time, to `end`, or the last."""
        row = 0 if start is None else labels.rows_of(self._index, start)[0]
        return self.changes(of, to=end).iloc[row].rename(f"change in {of}")

    def increments(self, of: str = "trend") -> pd.DataFrame:
        """Like `component`, for its change over the step before each time."""
        return self._tested(self._ask(quantities.increment, of))

    def bands(self, of: str = "trend") -> pd.DataFrame:
        """Limits that hold the whole path at once, from 1,000 posterior draws.

        Returns:
            The columns `lower` and `upper`, and the same after `change_to_end_` and `increment_`.
        """
        tables = {"": self.component(of), "change_to_end_": self.changes(of)}
        tables["increment_"] = self.increments(of)
        rest = ((0, 0), (0, len(self._posed[1]) - len(self._index)))
        mean, sd = (
            np.pad([table[column] for table in tables.values()], rest, constant_values=np.nan)
            for column in ("estimate", "sd")
        )
        arguments = Estimate(mean, sd), np.asarray(self._settings.seed % 2**32, np.uint32)  # type: ignore[arg-type]
        errors = self._ask(quantities.largest_errors, of, arguments=arguments)
        inference = self._inference
        # The draws take the variances as known. Widen as the t distribution widens the normal.
        normal = inference._replace(degrees_of_freedom=10**9).quantile
        widths = np.maximum(np.quantile(errors, inference.confidence, axis=0), normal)
        return pd.DataFrame({
            prefix + side: table["estimate"] + sign * width * table["sd"]
            for (prefix, table), width in zip(
                tables.items(), widths * inference.quantile / normal, strict=True
            )
            for side, sign in (("lower", -1), ("upper", 1))
        })  # fmt: skip

    def append(self, observations: Any, regressors: Any = None) -> Self:
        """The analysis of the series with new observations after it, at the same parameters.

        Args:
            observations: A Series on later times, or the values that follow directly.
            regressors: Their regressors, unless those were given from the start.
        """
        settings = dataclasses.replace(self._settings, forecast=0, holdout=0)
        sample = self._sample.continued(observations, regressors)
        return dataclasses.replace(self, _sample=sample, _settings=settings)


def _on_host(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x, float), tree)
