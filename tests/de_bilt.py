"""The De Bilt temperatures, and Visser's printed analysis of them."""

from pathlib import Path

import pandas as pd

PRINTED = pd.read_csv(Path(__file__).parent / "data" / "de_bilt_writeall.csv", comment="#")
SERIES = pd.Series(PRINTED["measured"].to_numpy(), range(1901, 2003), name="temperature")
