"""Simulation studies and fits of predator feeding models.

The functions here do what the commands of the same names do, and `analyse` is `fit` with all that the command
prints and draws. They raise `InputError` on bad input, and send notes and warnings to the `fwsim` logger.
Tables are PyArrow's; `.to_pandas()` converts one.
"""

# Everything heavy is imported inside the functions, so that the command line starts at once.
from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from fwsim.errors import FwsimError, InputError

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence
    from os import PathLike
    from pathlib import Path

    import pyarrow as pa

    from fwsim.report.result import Result
    from fwsim.report.studies import StudySummary

__all__ = ["FwsimError", "InputError", "analyse", "design", "fit", "report", "run", "simulate", "summarize"]

# Python binds a subpackage's name here on its first import. Done later, that would replace the function `report`.
importlib.import_module("fwsim.report")


def run(
    config: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    *,
    replicates: int | None = None,
    jobs: int | None = None,
    shard: tuple[int, int] | None = None,
    progress: bool = True,
    trust_edits: bool = False,
) -> Path:
    """Run or resume a study, and return its folder.

    `config` is a YAML file or a mapping with the same keys. `out` defaults to `results/<config's stem>`,
    and `jobs` to every core that is allowed. `shard=(i, n)` does the i-th of n parts, counting from 1.
    `trust_edits` goes on after an edit to a plug-in's code that changes no number.
    """
    from pathlib import Path

    from fwsim.study.running.runner import run_study

    return run_study(config, None if out is None else Path(out), replicates, jobs, shard, progress, trust_edits)


def summarize(path: str | PathLike[str]) -> list[StudySummary]:
    """Write the tables of the study at `path`, or of every study under it. Each also has `findings` and `figures()`."""
    from pathlib import Path

    from fwsim.report.studies import summaries

    return summaries(Path(path))


def report(
    path: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    criterion: str | None = None,
) -> list[Path]:
    """Write report.html and its figures for each study under `path`, and return the pages.

    They go in each study's folder, or under `out`. `where` maps an axis to the level, or levels, to keep.
    """
    from pathlib import Path

    from fwsim.report.studies import write_reports

    return write_reports(Path(path), None if out is None else Path(out), where, criterion)


def simulate(
    config: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    *,
    replicates: int | None = None,
) -> pa.Table:
    """Return the data that `run` would fit, in the form that `fit(..., by="series")` reads, and save them to `out`."""
    from fwsim.study.running.data import write_simulated

    return write_simulated(config, out, replicates)[0]


def analyse(
    model: str | PathLike[str],
    data: Any,
    *,
    by: str | Sequence[str] | None = None,
    out: str | PathLike[str] | None = None,
    **options: Any,
) -> Result:
    """Fit a model to a table, for its `conclusion`, `remarks`, `table`, `predictions`, `figure()` and `report()`.

    `model` is a name, or a .yaml file of equations.
    `data` is a file, a pandas or PyArrow table, or a mapping of columns. `options` are those of
    `fwsim fit MODEL --help`, with underscores for hyphens: `report="fit.html"` writes that page.
    """
    from fwsim.fitting.record import python_call
    from fwsim.report import result

    named = {key: value for key, value in {"by": by, "out": out}.items() if value is not None}
    return result.analyse(str(model), data, by, out, options, python_call(str(model), data, named | options))


def fit(
    model: str | PathLike[str],
    data: Any,
    *,
    by: str | Sequence[str] | None = None,
    out: str | PathLike[str] | None = None,
    **options: Any,
) -> pa.Table:
    """Do what `analyse` does, but log the conclusion, and return only the table, with a row for each fit."""
    import logging

    result = analyse(model, data, by=by, out=out, **options)
    logging.getLogger(__name__).info("%s", result.conclusion)
    return result.table


def design(
    config: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    *,
    target: float = 0.8,
    axis: str = "sample_size",
    largest: bool = False,
    criterion: str | None = None,
    precision: Mapping[str, float] | None = None,
    margin: Mapping[str, float] | None = None,
    detect: Mapping[str, float | None] | None = None,
    truth: str | None = None,
    budget: float | None = None,
    choose: Mapping[str, Any] | str | None = None,
    distinct: int | None = None,
    save_plan: str | PathLike[str] | None = None,
    replicates: int | None = None,
    jobs: int | None = None,
    store: str | PathLike[str] | None = None,
    progress: bool = True,
) -> pa.Table:
    """Find the smallest or cheapest plan that meets the target, and return a row for each answer.

    The options are those of `fwsim design --help`: `precision={"h": 0.3}` asks for h to within 30%. Work is kept in
    `store`, by default `results/<config's stem>` if the config is a file. The answers are written to `out` if given.
    """
    import logging

    from fwsim.planning.command import Outputs, carry_out
    from fwsim.planning.options import DesignOptions
    from fwsim.report.designs import cautions

    options = DesignOptions(
        target, axis, largest, criterion, precision or {}, margin or {}, detect or {}, truth, budget, choose, distinct
    )
    outputs = Outputs(out=out, plan=save_plan)
    found = carry_out(config, options, outputs, replicates, jobs, store, progress)
    for caution in cautions(found):
        logging.getLogger(__name__).warning("%s", caution)
    outputs.write(found)
    return found.table
