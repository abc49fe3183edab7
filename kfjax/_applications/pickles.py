"""Trend analyses and nowcasts that version 0.1 pickled, which become today's as they load."""

import types
from typing import Any

import numpy as np

from kfjax._applications.nowcast import result as nowcast
from kfjax._applications.trend import result as trend
from kfjax._applications.trend.model import with_shifts
from kfjax._labelled import fitted, sample
from kfjax._labelled.axis import find_axis
from kfjax._labelled.sample import Scale  # noqa: F401 (it has not changed)


class _Fields(types.SimpleNamespace):
    """Takes whatever a pickle holds for a record or a named tuple."""

    def __new__(cls, *_: Any) -> "_Fields":
        return super().__new__(cls)


Design = Forward = Inference = Quantity = Sample = Settings = _Fields


def _become(old: Any, new: Any) -> None:
    vars(old).update(vars(new))
    object.__setattr__(old, "__class__", type(new))


class TrendAnalysis:
    def __setstate__(self, state: dict[str, Any]) -> None:
        old, options, model = state["_sample"], state["_settings"], state["_template"]
        data = sample.on_axis(old.series, lenient=True)[0]
        scales = {name: x for name, x in old.x_scales.items() if np.ndim(x.spread)}
        data = sample.Sample(data.values, data.columns, data.axis, old.scale, old.x, scales)
        kept = "confidence", "estimates", "forecast", "holdout", "seed"
        fitting = {"tune_in": options.tune_in, "starts": options.starts}
        settings = fitted.Settings(
            limits="conditional",
            fit_options=fitting | {"concentrate": options.ratios or None},
            sums=with_shifts(model),
            **{name: getattr(options, name) for name in kept},
        )
        _become(self, trend.TrendAnalysis(state["fit"], data, model, settings, options.changes))


class Nowcast:
    def __setstate__(self, state: dict[str, Any]) -> None:
        model, fit, steps, confidence = (state[x] for x in ("model", "fit", "steps", "confidence"))
        axis, rows = find_axis(state["_index"], lenient=True)
        data = sample.Sample(state["_edge"].y.astype(float), state["_columns"], axis)
        data = sample.with_regressors_of(model, data, rows)
        settings = fitted.Settings(
            confidence, "conditional", estimate=fit is not None, student=False, forecast=steps
        )
        new = (
            fitted.Fitted(fit, data, model, settings)
            if fit
            else fitted.fit_sample(data, model, settings)
        )
        _become(self, nowcast.Nowcast(model, fit, steps, confidence, new))
