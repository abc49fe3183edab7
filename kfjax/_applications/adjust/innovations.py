"""The innovations of an adjustment's base model, from the program of the search for outliers.

That gives them as columns in the diffuse states δ (see `_kernels/diffuse.py`). Regressing each on
the earlier ones takes δ out, and spares a filter that would take a second to compile.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

_DEPENDENT = 1e-9  # δ is in units that move the data by about one standard deviation.


class Innovations(NamedTuple):
    """As from `filter`. They are NaN in gaps, and where an observation is spent on δ."""

    error: Float[np.ndarray, " time"]
    variance: Float[np.ndarray, " time"]
    determine_the_start: bool

    @staticmethod
    def of(rows: Float[np.ndarray, "time d+1"], sd: Float[np.ndarray, " time"]) -> "Innovations":
        """From errors `sd * (rows @ [δ, 1])`, which given δ are independent."""
        x, z, spent = rows[:, :-1], rows[:, -1], _spent(rows[:, :-1])
        # In place of δ take the errors of the spent observations, whose prior is standard normal.
        x = np.linalg.lstsq(x[spent].T, x.T)[0].T
        x, z = x * ~spent[:, None], z - x @ z[spent]
        information = np.eye(spent.sum()) + _before(x[:, :, None] * x[:, None])
        gains = np.linalg.solve(information, x[:, :, None])[:, :, 0]
        error, growth = z - np.vecdot(gains, _before(x * z[:, None])), 1 + np.vecdot(gains, x)
        sd = np.where(spent, np.nan, sd)
        return Innovations(sd * error, sd**2 * growth, spent.sum() == rows.shape[1] - 1)

    @property
    def standardized(self) -> Float[np.ndarray, " time"]:
        """The errors over their standard deviations."""
        return self.error / np.sqrt(self.variance)


def _spent(x: Float[np.ndarray, "time d"]) -> Bool[np.ndarray, " time"]:
    """The rows that are no combination of the earlier ones."""
    spent = np.zeros(len(x), bool)
    for time, row in enumerate(x):
        if (known := spent.sum()) == len(row):
            break
        spent[time] = np.linalg.matrix_rank(np.vstack([x[spent], row]), _DEPENDENT) > known
    return spent


def _before(terms: np.ndarray) -> np.ndarray:
    """At each time, the sum over all earlier ones."""
    return np.concatenate([0 * terms[:1], terms[:-1].cumsum(axis=0)])
