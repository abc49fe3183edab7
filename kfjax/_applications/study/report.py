"""Monsell's study in words, and as a page."""

import dataclasses
import functools
from typing import Any

import pandas as pd

from kfjax._applications.study.monsell import FACTOR, SCALINGS, SERIES
from kfjax._labelled.report.base import Charts, Drawing, Report
from kfjax._labelled.report.page import Grid, Page, Section

_HEADINGS = {"scaled": f"regressors times {FACTOR}", "printed": "regressors as printed"}
_METHODS = {"constant": "constant", "true start": "TX", "estimated start": "EX"}
_MOVING = [name for name, series in SERIES.items() if len(series.knots) > 1]
_CREDIT = (
    "The design and the printed values are from Brian C. Monsell (1983), Using the Kalman Smoother "
    "to Adjust for Moving Trading Day, U.S. Bureau of the Census, report CENSUS/SRD/RR-83/04."
)


@dataclasses.dataclass(frozen=True, eq=False)
class StudyReport(Report):
    """Our tables beside the paper's."""

    study: Any
    in_notebook = ("Choosing λ",)

    def drawings(self) -> dict[str, Drawing]:
        """`lambda`, and the paper's four graphs of each series."""
        from kfjax._applications.study import plots

        errors = functools.partial(plots.error_by_lambda, self.study.grid.loc["scaled"])
        found = {
            "lambda": Drawing(
                errors, f"With the {_HEADINGS['scaled']}.", "Choosing λ", own_figure=True
            )
        }
        for series in SERIES:
            for number in (1, 2, 3, 4):
                graph = functools.partial(plots.graph, self.study.example, series, number)
                found[f"{series} {number}"] = Drawing(
                    graph, "", "The graphs", small=True, own_figure=True
                )
        return found

    def text(self) -> str:
        """The findings, Table 2's EMSQ and the comparisons."""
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

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"table": self.study.table2}

    def data(self) -> dict[str, Any]:
        tables = {
            "table2": self.study.table2,
            "table3": self.study.table3,
            "grid": self.study.grid.stack().to_frame("emsq"),
            "likelihood": self.study.likelihood,
            "equations": self.study.equations,
        }
        head = {"replications": self.study.replications, "seed": self.study.seed, "factor": FACTOR}
        rows = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
        return head | {"findings": self._findings()} | rows

    def _inside(self, scaling: str, score: str) -> pd.Series:
        table = self.study.table2.loc[scaling]
        return table[f"{score}_printed"].between(table[f"{score}_low"], table[f"{score}_high"])

    def _findings(self) -> list[str]:
        inside = {key: self._inside(key, "emsq") for key in SCALINGS}
        likelihood, equations = (
            self.study.likelihood.loc["scaled"],
            self.study.equations.loc["scaled"],
        )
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
        count = self.study.replications
        few = f"{count} replications are too few for reliable 99% limits. Use 1,000."
        return [few] * (count < 200)

    def _table2(self, scaling: str, score: str) -> Grid:
        table = self.study.table2.loc[scaling]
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
        cells = self.study.table3.map("{:.2f}".format)
        limits = cells["low"] + " to " + cells["high"]
        table = self.study.table3.loc["scaled"]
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
        table = self.study.likelihood.loc[scaling]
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
        table = self.study.equations.loc[scaling].map("{:.4f}".format)
        names = [name.replace("monsell", "λI").replace("harvey", "Harvey") for name in table]
        return Grid(table.set_axis(names, axis="columns"), f"Mean EMSQ, {_HEADINGS[scaling]}.")

    def page(self, charts: Charts) -> Page:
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
        scores = [self._table2(key, score) for key in _HEADINGS for score in ("emsq", "emad")]
        count, seed = self.study.replications, self.study.seed
        grid, graphs = charts["Choosing λ"], charts["The graphs"]
        return Page(
            title="Monsell's study of moving trading day",
            subtitle=f"Seven series, {count:,} replications, seed {seed}",
            findings=self._findings(),
            sections=[
                Section("Choosing λ", [choosing, *map(self._likelihood, _HEADINGS), *grid]),
                Section("State equations", [equations, *map(self._equations, _HEADINGS)]),
                Section("Table 2", [table2, *scores]),
                Section("Table 3", [table3, self._table3()]),
                Section("The graphs", [first, *graphs] if graphs else []),
            ],
            cautions=self._cautions(),
            credit=_CREDIT,
        )
