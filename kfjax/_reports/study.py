"""`study`: Monsell's simulation study in one call, and the result that reports on itself."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from kfjax._analyses.monsell import FACTOR, SERIES
from kfjax._analyses.study import SCALINGS, StudyResults, run_study
from kfjax._files.output import to_csv, to_json, write_outputs
from kfjax._reports.page import Chart, Grid, Page, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {"scaled": f"regressors times {FACTOR}", "printed": "regressors as printed"}
_METHODS = {"constant": "constant", "true start": "TX", "estimated start": "EX"}
_MOVING = [name for name, series in SERIES.items() if len(series.knots) > 1]
_CREDIT = (
    "The design and the printed values are from Brian C. Monsell (1983), Using the Kalman Smoother "
    "to Adjust for Moving Trading Day, U.S. Bureau of the Census, report CENSUS/SRD/RR-83/04."
)


def study(
    replications: int = 1000,
    *,
    seed: int = 0,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> "Study":
    """Repeat Monsell's (1983) study of moving trading day, and set it beside his tables.

    Each replication draws the seven series, and adjusts them with constant weights, with the
    smoother at eleven values of λ, and with λ by maximum likelihood for four state equations.

    Args:
        replications: How many times to draw the noise.
        seed: It gives the same result, up to rounding, for any `chunk_size`.
        chunk_size: How many replications are held at once.
        progress: Whether to show progress on standard error. By default a long run does.
    """
    return Study(**vars(run_study(replications, seed, chunk_size, progress)))


class Study(StudyResults):
    """The result of `study`. It prints as a summary, and shows as a report in a notebook."""

    @property
    def plot_names(self) -> list[str]:
        """The plots that there are: "lambda", and the paper's four graphs of each series."""
        return ["lambda", *(f"{series} {number}" for series in SERIES for number in (1, 2, 3, 4))]

    def plot(self, name: str = "lambda") -> "Figure":
        """One of `plot_names`, as a matplotlib figure, which can be restyled and saved."""
        from kfjax._reports import study_plots  # Here, because matplotlib is slow to load.

        if name not in self.plot_names:
            raise ValueError(
                f"There is no plot {name!r}. Choose from {', '.join(self.plot_names)}."
            )
        if name == "lambda":
            return study_plots.error_by_lambda(self.grid.loc["scaled"])
        series, number = name.split()
        return study_plots.graph(self.example, series, int(number))

    def summary(self) -> str:
        """The findings, Table 2's EMSQ and the comparisons, as text."""
        both = {key: self._table2(key, "emsq").table for key in SCALINGS}
        table2 = both["scaled"].join(both["printed"].iloc[:, 1:], rsuffix=", no factor")
        sections = [
            Section(f"Table 2: EMSQ, {_HEADINGS['scaled']} and without", [Grid(table2)]),
            Section("λ by maximum likelihood", [self._likelihood("scaled")]),
            Section("State equations: mean EMSQ", [self._equations("scaled")]),
        ]
        return Page(
            "", findings=self._findings(), sections=sections, cautions=self._cautions()
        ).text()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `table.csv` (Table 2), `summary.json` and `report.html`, all or none."""
        write_outputs({Path(folder, name): content for name, content in self._files().items()})

    def _files(self) -> dict[str, str]:
        return {
            "table.csv": to_csv(self.table2.reset_index(), index=False),
            "summary.json": to_json(self._summary_data()),
            "report.html": self._page(graphs=True).html(),
        }

    def _summary_data(self) -> dict[str, Any]:
        tables = {
            "table2": self.table2,
            "table3": self.table3,
            "grid": self.grid.stack().to_frame("emsq"),
            "likelihood": self.likelihood,
            "equations": self.equations,
        }
        head = {"replications": self.replications, "seed": self.seed, "factor": FACTOR}
        rows = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
        return head | {"findings": self._findings()} | rows

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Study of {self.replications:,} replications, seed {self.seed}>"

    def _repr_html_(self) -> str:
        return self._page(graphs=False).fragment()

    def _inside(self, scaling: str, score: str) -> pd.Series:
        table = self.table2.loc[scaling]
        return table[f"{score}_printed"].between(table[f"{score}_low"], table[f"{score}_high"])

    def _findings(self) -> list[str]:
        inside = {key: self._inside(key, "emsq") for key in SCALINGS}
        likelihood, equations = self.likelihood.loc["scaled"], self.equations.loc["scaled"]
        gains = (likelihood["best_emsq"] / equations["constant"])[_MOVING]
        relative = equations.div(equations["monsell"], axis="index") - 1
        harvey, second = relative["harvey"], relative["monsell, order 2"]

        def span(values: pd.Series) -> str:
            return f"{values.min():+.0%} to {values.max():+.0%}"

        return [
            f"With the regressors times {FACTOR}, {inside['scaled'].sum()} of the "
            f"{len(inside['scaled'])} printed EMSQ values lie in the central 99% of the "
            f"replications. With the formula as printed, {inside['printed'].sum()} do.",
            f"With that factor, the Kalman smoother's error on the moving series is "
            f"{gains.min():.0%} to {gains.max():.0%} of that of constant weights.",
            "With λ by maximum likelihood, which needs no knowledge of the truth, the error "
            f"differs from that of the best grid value by {span(likelihood['ratio'] - 1)}.",
            f"On the moving series, Harvey's form changes the error by {span(harvey[_MOVING])}, "
            f"and second differences by {span(second[_MOVING])}. On the constant ones, second "
            f"differences change it by {second.drop(_MOVING).mean():+.0%}.",
        ]

    def _cautions(self) -> list[str]:
        few = f"{self.replications} replications are too few for reliable 99% limits. Use 1,000."
        return [few] * (self.replications < 200)

    def _table2(self, scaling: str, score: str) -> Grid:
        table = self.table2.loc[scaling]
        cells = table.filter(like=score).map("{:.4f}".format)
        marks = self._inside(scaling, score).map({True: "", False: "* "})
        columns = {
            "printed": cells[f"{score}_printed"],
            "mean": cells[f"{score}_mean"],
            "99%": marks + cells[f"{score}_low"] + "–" + cells[f"{score}_high"],
        }
        names = [f"{series} {_METHODS[method]}" for series, method in table.index]
        shown = pd.DataFrame(columns).set_axis(pd.Index(names, name=score.upper()))
        return Grid(shown, f"{score.upper()}, {_HEADINGS[scaling]}. A * misses the printed value.")

    def _table3(self) -> Grid:
        cells = self.table3.map("{:.2f}".format)
        limits = cells["low"] + " to " + cells["high"]
        table = self.table3.loc["scaled"]
        columns = {
            "true": table["true"].map("{:g}".format),
            "printed": table["printed"].map("{:.3f}".format),
            "99%": limits["printed"],
            f"99%, times {FACTOR}": limits["scaled"],
            "noise": table["difference"].map("{:.5f}".format),
        }
        names = [f"{series} {day}" for series, day in table.index]
        return Grid(pd.DataFrame(columns).set_axis(names))

    def _likelihood(self, scaling: str) -> Grid:
        table = self.likelihood.loc[scaling]
        columns = {
            "printed λ": table["printed_lambda"].map("{:.3g}".format),
            "best λ": table["best_lambda"].map("{:.3g}".format),
            "its EMSQ": table["best_emsq"].map("{:.4f}".format),
            "median ML λ": table["median_lambda"].map("{:.2g}".format),
            "ML EMSQ": table["emsq"].map("{:.4f}".format),
            "ratio": table["ratio"].map("{:.3f}".format),
        }
        return Grid(pd.DataFrame(columns), f"Mean EMSQ, {_HEADINGS[scaling]}.")

    def _equations(self, scaling: str) -> Grid:
        table = self.equations.loc[scaling].map("{:.4f}".format)
        names = [name.replace("monsell", "λI").replace("harvey", "Harvey") for name in table]
        return Grid(table.set_axis(names, axis="columns"), f"Mean EMSQ, {_HEADINGS[scaling]}.")

    def _page(self, graphs: bool) -> Page:
        table2 = (
            "EMSQ is the root mean square error of the adjusted series, and EMAD its mean absolute "
            "error. TX is the smoother started from the true weights, and EX from a regression on "
            "36 months, both at the paper's λ. The paper's noise is lost, so each printed value is "
            "set against the central 99% of the replications."
        )
        table3 = (
            "The estimated start, with its central 99% for both scalings. The last column is the "
            "printed estimate less that of the series without noise. Series that shared a draw of "
            "the noise show the same numbers there, halved for SIM2A1A1."
        )
        choosing = (
            "The best λ has the least mean EMSQ on the grid. Maximum likelihood (ML) estimates λ "
            "from each series alone, with an exact diffuse start."
        )
        equations = (
            "Each has λ by maximum likelihood. λI is the paper's random walk, Harvey's form treats "
            "the seven days alike, and order 2 is second differences."
        )
        first = f"The first replication, with the {_HEADINGS['scaled']} and the paper's λ."
        grid = Chart(self.plot("lambda"), f"With the {_HEADINGS['scaled']}.")
        scores = [self._table2(key, score) for key in _HEADINGS for score in ("emsq", "emad")]
        charts = [Chart(self.plot(name), small=True) for name in self.plot_names[1:] if graphs]
        return Page(
            title="Monsell's study of moving trading day",
            subtitle=f"Seven series, {self.replications:,} replications, seed {self.seed}",
            findings=self._findings(),
            sections=[
                Section("Choosing λ", [choosing, *map(self._likelihood, _HEADINGS), grid]),
                Section("State equations", [equations, *map(self._equations, _HEADINGS)]),
                Section("Table 2", [table2, *scores]),
                Section("Table 3", [table3, self._table3()]),
                Section("The graphs", [first, *charts] if graphs else []),
            ],
            cautions=self._cautions(),
            credit=_CREDIT,
        )
