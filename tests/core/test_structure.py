"""Products that skip zeros, against dense ones."""

import jax
import numpy as np
import pytest

from kfjax._kernels.structure import Structure
from tests.oracle import close


def filled(pattern, random):
    return np.where(np.isnan(pattern), random.normal(size=pattern.shape), pattern)


@pytest.mark.parametrize("seed", range(30))
def test_a_structured_product_equals_the_dense_one(seed):
    random = np.random.default_rng(seed)
    pattern = np.where(np.eye(9, k=random.integers(-2, 3)), random.choice([1, -1, np.nan]), 0)
    pattern[random.integers(9)] = random.choice([0, -1, np.nan])
    pattern[:, random.integers(9)] = random.choice([0, 2, np.nan])
    pattern[random.random((9, 9)) < 0.03] = 0.5
    matrix, x = filled(pattern, random), random.normal(size=(9, 2))
    structure, wide, cov = (
        Structure.from_pattern(pattern),
        Structure.from_pattern(pattern[:2]),
        x @ x.T,
    )

    def ours():
        products = structure.apply(matrix, x), structure.transpose().apply(matrix.T, x)
        return *products, wide.apply(matrix[:2], x), structure.sandwich(matrix, cov, cov)

    expected = matrix @ x, matrix.T @ x, matrix[:2] @ x, matrix @ cov @ matrix.T + cov
    jax.tree.map(close, jax.jit(ours)(), expected)


@pytest.mark.parametrize("column", [0, -1, np.nan])
@pytest.mark.parametrize("within", [None, (0,), (0, 1, 8), (4,)])
def test_the_sandwich_by_a_shift(column, within):
    random = np.random.default_rng(0)
    pattern = np.eye(9, k=1)
    pattern[:, 0], pattern[8] = column, np.nan
    matrix, structure = filled(pattern, random), Structure.from_pattern(pattern)
    x, plus = (np.cov(random.normal(size=(9, 20))) for _ in range(2))
    if within is not None:
        chosen = np.isin(np.arange(9), within)
        plus *= chosen[:, None] | chosen[None]
    assert structure.shift() is not None
    result = jax.jit(lambda x: structure.sandwich(matrix, x, plus, within))(x)
    close(result, matrix @ x @ matrix.T + plus)
