"""The series that come with the package, by the name that `--example` takes."""

from pathlib import Path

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
