"""The plotting file, the log and the report of a run."""

import importlib.metadata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kfjax._applications.trendspotter.computations import computations, files_used
from kfjax._applications.trendspotter.fixed_width import aligned, cells, exact_cells
from kfjax._applications.trendspotter.run import Run
from kfjax._applications.trendspotter.translation import regressor_names
from kfjax._files.trendspotter.options import Options
from kfjax._labelled.report.base import Report, report_of
from kfjax._labelled.text import printable

_NO_VALUE = -1.0  # what the manual's script turns into NA


def outputs(run: Run, warnings: Sequence[str]) -> dict[Path, str]:
    """The content of each file that a run writes."""
    parset = run.parset
    credit = f"Data: {parset.data.name}. Options: {parset.options.name}."
    page = report(run, warnings, title=run.options.title, credit=credit)
    return {
        parset.plotting: writeall(run),
        parset.computations: computations(run),
        parset.log: log(run, warnings),
        parset.report: page.html(),
    }


def writeall(run: Run) -> str:
    """The layout of Appendix C, with the names of the columns on line 5."""
    code = run.options.missing_code
    columns = {"time": exact_cells(run.data.time)}
    for name in run.columns:
        decimals = 4 if name in ("increment", "sdinc") else 3
        unknown = _NO_VALUE if code is None or name == "stinnov" else code
        columns[name] = cells(run.columns[name], decimals, *exact_cells([unknown], decimals))
    return f"{files_used(run)}\n{aligned(columns)}\n"


def log(run: Run, warnings: Sequence[str]) -> str:
    """What was read, how the fit went, and what was written."""
    parset, fit = run.parset, run.analysis.fit
    ending = "converged" if fit.converged else "did not converge"
    lines = [
        f"kfjax {importlib.metadata.version('kfjax')}: trendspotter {parset.path}",
        f"Read the options in {parset.options}.",
        f"Read {parset.data}: {run.data.description}.",
        *(f"Warning: {warning}" for warning in warnings),
        f"The fit {ending} in {int(fit.steps)} steps, at log L {float(fit.log_likelihood):.3f}.",
        *(f"Wrote {path}." for path in parset.outputs),
    ]
    return "".join(f"{printable(line)}\n" for line in lines)


def report(run: Run, warnings: Sequence[str] = (), **options: Any) -> Report:
    """The report of `kfjax trend`, whose advice names that command's options."""
    notes = list(warnings)
    if " --" in " ".join([run.analysis.summary(), *notes]):
        notes.append(
            "Options such as --period belong to kfjax trend, which runs the same analysis."
        )
    return report_of(run.analysis, notes=notes, without=unwanted_plots(run.options), **options)


def unwanted_plots(options: Options) -> set[str]:
    """The plots that items 8 and 12 turn off."""
    other = "weight" if options.weight_products else "response"
    unwanted = {f"{other}_{name}" for name in regressor_names(options)}
    if not options.shows_increments:
        unwanted.add("increment")
    return unwanted
