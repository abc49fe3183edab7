"""From its own starting values, `fit` does as well as statsmodels on real series."""

import pytest

from benchmarks.optima import cases, gain

# The smooth trend often has two peaks. Each further model would cost a compilation.
CASES = [
    pytest.param(y, kind, id=f"{name}-{kind}")
    for name, y, kinds, _ in cases()
    for kind in ("smooth", "linear")
    if kind in kinds
]


@pytest.mark.slow
@pytest.mark.parametrize(("y", "kind"), CASES)
def test_the_optimum_is_as_good(y, kind):
    fit, difference = gain(y, kind)
    assert fit.converged and difference > -1e-3
