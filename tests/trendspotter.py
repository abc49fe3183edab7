"""TrendSpotter's input files for the tests, and readers for its output files."""

import io
import re

import numpy as np
import pandas as pd

from tests.de_bilt import SERIES

# The example of section 2.4 of the manual, by item.
EXAMPLE = {
    1: "Trend temperature, De Bilt", 2: "2 0 0", 3: "0.0", 4: "20", 5: "2", 6: "0", 7: "1",
    8: "0 0", 9: "1 -1.0", 10: "0", 12: "1", 14: "102", 15: "0 0 0",
    16: "'(3x,F5.0,59X,F10.6)'", 17: "1 2",
}  # fmt: skip


def de_bilt(series=SERIES):
    """Records in the format of the example."""
    return "".join(f"260{year:5}{'':59}{value:10.6f}\n" for year, value in series.items())


def write_inputs(folder, items=EXAMPLE, records=None):
    """The three files under their default names."""
    (folder / "parset.inp").write_text("PARAMETERS\n")
    (folder / "optie.km").write_text("".join(f"{items[item]}\n" for item in sorted(items)))
    (folder / "data.km").write_text(records or de_bilt())


def plotting_table(text):
    """Read `writeall.out` from line 5, as the manual's script does."""
    return pd.read_csv(io.StringIO(text), sep=r"\s+", skiprows=4)


def table_after(text, heading):
    """The table that follows a heading of the computations file."""
    block = text.split(f"\n{heading}\n")[1].lstrip("\n").split("\n\n")[0]
    header, *rows = (re.split(r"\s{2,}", line.strip()) for line in block.splitlines())
    table = pd.DataFrame(rows, columns=header).set_index(header[0])
    return table.where(table != "-", "nan").astype(float)


def figures_after(text, label):
    """The numbers that follow a label, up to the next line of words."""
    rest = re.match(r"[^\n]*(\n[-+E\d. ]+(?=\n))*", text.split(label)[1])[0]
    return np.array(re.findall(r"-?\d+\.\d+(?:E[-+]\d+)?", rest), float)
