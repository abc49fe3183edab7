"""Numbers and users' text, as they are shown."""

import itertools
import math
import numbers
from collections.abc import Iterable
from typing import Any

import pandas as pd


def printable(text: str) -> str:
    """Put text on one line, without control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def listed(value: Any) -> list:
    """No value, one or several, as a list."""
    if value is None:
        return []
    return list(value) if pd.api.types.is_list_like(value) else [value]


def first_few(items: Iterable[str], most: int = 20) -> str:
    """So many of the items with commas between, and dots if there are more."""
    shown = list(itertools.islice(items, most + 1))
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))


def counted(count: int, noun: str) -> str:
    """Such as "1 gap" or "2 gaps"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def number(value: object, digits: int = 4) -> str:
    """A table cell: so many significant digits, no exponent for everyday sizes, "-" for NaN."""
    if isinstance(value, bool | numbers.Integral) or not isinstance(value, numbers.Real):
        return "-" if value is None or value is pd.NA else printable(str(value))
    value = float(value)
    if not math.isfinite(value):
        return "-"
    if not value:
        return "0"
    if not 1e-3 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def p_value(p: float) -> str:
    """A p-value as a phrase."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def p_cell(p: float) -> str:
    """A p-value as a table cell, with "-" for NaN."""
    return "< 0.001" if p < 0.001 else f"{p:.3f}" if p >= 0 else "-"


def rounded(estimate: float, lower: float, upper: float) -> list[str]:
    """The three numbers, with the decimals that the distance between the limits justifies."""
    values, width = (estimate, lower, upper), min(upper - estimate, estimate - lower)
    if not 1e-7 < width < 1e12:
        return [number(value, 3) for value in values]
    decimals = 1 - math.floor(math.log10(width))
    return [f"{round(value, decimals) + 0:,.{max(decimals, 0)}f}" for value in values]


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """With words for headings, and p-values to three decimals."""
    table = table.copy()
    for column in [column for column in table if column.endswith("p_value")]:
        table[column] = list(map(p_cell, table[column]))
    return table.rename(columns=lambda name: name.replace("p_value", "p").replace("_", " "))
