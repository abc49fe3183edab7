"""The series that come with the package, by the name that `--example` takes."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

TREND = {"de-bilt": Path(__file__).parent / "data" / "de_bilt.csv"}
ADJUST = {"air-passengers": Path(__file__).parent / "data" / "air_passengers.csv"}
TITLES = {
    "air-passengers": "International airline passengers, in thousands",
    "de-bilt": "Annual mean temperature at De Bilt, in °C",
}
CREDITS = {
    "air-passengers": "Data: Series G of Box and Jenkins (1976), Time Series Analysis.",
    "de-bilt": "Data: KNMI, as printed in H. Visser (2004), Detection of environmental changes.",
}


def read_example(name: str) -> "pd.Series":
    """A bundled series: `"de-bilt"` (annual temperatures) or `"air-passengers"` (monthly)."""
    from kfjax._files.table import read_table  # Here, so that `--help` does not load pandas.

    paths = TREND | ADJUST
    if name not in paths:
        raise ValueError(f"There is no example {name!r}. Choose from {', '.join(paths)}.")
    return read_table(paths[name]).series
