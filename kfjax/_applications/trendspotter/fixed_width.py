"""Columns of fixed width, in which numbers of any size stay apart and keep their digits."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

_DIGITS = 3
_MOST_DECIMALS = 9
_LARGEST = 1e12
_ROUNDING = 1e-12
_WIDTH = 10


def cells(values: ArrayLike, decimals: int = 3, unknown: str = "-") -> list[str]:
    """One column as text, with more than so many decimals where its numbers need them.

    They show three digits both of the usual size and of the range, so that neither a small number
    nor a small change in a large one is lost. Extreme sizes get an exponent.

    Args:
        values: The numbers.
        decimals: The fewest decimals.
        unknown: What stands for NaN and infinity.
    """
    numbers = np.asarray(values, float)
    known = numbers[np.isfinite(numbers)]
    layout = f"z.{decimals}f"
    if known.any():
        sizes = np.abs(known[known != 0])
        detail = np.quantile(sizes, 0.75, method="lower")
        if np.ptp(known) > _ROUNDING * sizes.max():
            detail = min(detail, np.ptp(known))
        needed = _DIGITS - 1 - math.floor(math.log10(detail))
        if needed > _MOST_DECIMALS or sizes.max() >= _LARGEST:
            layout = f"z.{min(max(needed + math.floor(math.log10(sizes.max())), 5), 16)}E"
        else:
            layout = f"z.{max(decimals, needed)}f"
    return [format(number, layout) if math.isfinite(number) else unknown for number in numbers]


def exact_cells(values: ArrayLike, decimals: int = 3) -> list[str]:
    """Times or codes, with as many decimals as it takes to read them back."""
    numbers = np.asarray(values, float)
    for places in range(decimals, _MOST_DECIMALS + 1):
        if np.allclose(numbers.round(places), numbers, rtol=_ROUNDING, atol=0):
            return [f"{number:z.{places}f}" for number in numbers]
    return [f"{number:.12E}" for number in numbers]


def aligned(columns: Mapping[str, list[str]]) -> str:
    """The columns side by side, aligned on the right, with at least two spaces between."""
    padded = []
    for name, texts in columns.items():
        column = [name, *texts]
        width = max(_WIDTH, 2 + max(map(len, column)))
        padded.append([text.rjust(width) for text in column])
    return "\n".join(map("".join, zip(*padded, strict=True)))
