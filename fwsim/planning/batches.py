"""Simulates, fits and judges batches of replicates: the work that a design hands to its workers."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fwsim.models.base import Model, Simulated, Truth
from fwsim.models.rows import fit_rows, fit_schema
from fwsim.models.settings import SettingError, Settings, SomeRunsError
from fwsim.planning.questions import Estimation, Outcomes, Question
from fwsim.study.store.sources import require_same_code
from fwsim.study.store.true_values import true_column, true_values


@dataclass(frozen=True)
class Cell:
    """One scenario of the grid, under one truth."""

    key: str  # a digest of everything that decides its numbers
    scenario: int  # an index into `Evaluator.scenarios`
    settings: Settings
    fitting: Settings
    truth: Truth
    varying: Sequence[str]  # the quantities asked about whose truth differs among replicates
    bounds: Mapping[str, tuple[float, float]]  # of the search, if the model tells them
    seed: int
    process: str  # cells that share this digest are different observations of the same simulated runs
    is_as_configured: bool  # its truth is the config's own, which `Study.try_out` has already tried


@dataclass(frozen=True)
class Job:
    """Some replicates of one cell that are still to be fitted."""

    cell: Cell
    replicates: range
    data_models: tuple[str, ...]  # if it is empty, all that the fit yields are wanted
    has_run: bool = False  # some of the cell's replicates have been fitted, so it need not be tried out


_Simulation = tuple[Job, Simulated[Any]]


def into_batches(model: Model[Any, Any, Any], jobs: Sequence[Job], workers: int) -> Iterator[list[Job]]:
    """Cut jobs into batches for the workers. No result depends on where the cuts fall.

    Jobs that can share their simulated runs stay together, large ones are split, and small ones are gathered.
    """
    fair_share = _replicates_in(jobs)
    if workers > 1:
        fair_share = max(8, fair_share // (2 * workers))
    batch: list[Job] = []
    for group in sorted(_sharing_runs(jobs), key=lambda group: group[0].cell.scenario):
        replicates = group[0].replicates
        most = min(fair_share, *(model.batch_size(job.cell.settings) for job in group))
        for first in range(0, len(replicates), most):
            part = [dataclasses.replace(job, replicates=replicates[first : first + most]) for job in group]
            if batch and _replicates_in([*batch, *part]) > most:
                yield batch
                batch = []
            batch += part
    if batch:
        yield batch


def _replicates_in(jobs: Sequence[Job]) -> int:
    return sum(len(job.replicates) for job in jobs)


def _sharing_runs(jobs: Sequence[Job]) -> list[list[Job]]:
    """Group the jobs that observe the same replicates of the same process."""
    groups: dict[tuple[str, range], list[Job]] = {}
    for job in jobs:
        groups.setdefault((job.cell.process, job.replicates), []).append(job)
    return list(groups.values())


def run_batch(
    model: Model[Any, Any, Any], sources: Mapping[str, str], question: Question, batch: Sequence[Job]
) -> list[tuple[Job, dict[str, Outcomes]]]:
    """Return each job's outcomes under each data model.

    `sources` are the digests of the model's code when the design began. If it has been edited since, nothing is run.
    """
    require_same_code(model, sources)
    judged = []
    # Each truth and each scenario may have only a few replicates, which are much quicker to fit together.
    to_fit_together: dict[object, dict[int, list[_Simulation]]] = {}
    for group in _sharing_runs(batch):
        first = group[0]
        if not first.has_run and not _can_run(model, first.cell):
            misses = np.zeros(len(first.replicates), np.uint16)
            judged += [(job, dict.fromkeys(job.data_models, misses)) for job in group]
            continue
        simulations = model.simulate_together([job.cell.settings for job in group], first.cell.seed, first.replicates)
        for job, simulated in zip(group, simulations, strict=True):
            key = model.joining_key(job.cell.settings)
            if key is None and job.cell.is_as_configured:
                judged += _fit(model, question, [(job, simulated)], simulated.data)
                continue
            if key is None:
                key = "scenario", job.cell.scenario
            by_scenario = to_fit_together.setdefault((key, job.data_models, repr(job.cell.fitting)), {})
            by_scenario.setdefault(job.cell.scenario, []).append((job, simulated))
    for by_scenario in to_fit_together.values():
        for pairs, data in _joined(model, list(by_scenario.values())):
            judged += _fit(model, question, pairs, data)
    return judged


def _joined(
    model: Model[Any, Any, Any], scenarios: Sequence[list[_Simulation]]
) -> Iterator[tuple[list[_Simulation], Any]]:
    """Join the data of all these scenarios if the model can, or else those of each scenario, or else none."""
    pairs = [pair for of_scenario in scenarios for pair in of_scenario]
    data = model.join([simulated.data for _, simulated in pairs])
    if data is not None:
        yield pairs, data
    elif len(scenarios) > 1:
        for of_scenario in scenarios:
            yield from _joined(model, [of_scenario])
    else:
        for job, simulated in pairs:
            yield [(job, simulated)], simulated.data


def _can_run(model: Model[Any, Any, Any], cell: Cell) -> bool:
    """Return False for a truth under which the study could never be finished. All its replicates are misses."""
    try:
        if not cell.is_as_configured:
            model.try_out(cell.settings, cell.seed)
    except SettingError as error:
        return isinstance(error, SomeRunsError)
    return True


def _fit(
    model: Model[Any, Any, Any], question: Question, pairs: Sequence[_Simulation], data: Any
) -> Iterator[tuple[Job, dict[str, Outcomes]]]:
    """Fit `data`, which holds the data sets of all these jobs in order, and judge each job's share of the fits."""
    jobs = [job for job, _ in pairs]
    cell, data_models = jobs[0].cell, list(jobs[0].data_models)
    fitting = cell.fitting
    if data_models and hasattr(fitting, "data_models"):
        fitting = fitting.model_copy(update={"data_models": data_models})
    fits = list(model.fit(data, fitting))
    ends = np.cumsum([len(job.replicates) for job in jobs])
    estimated = [*(name for fit in fits for name in fit.estimates), *_parameters(model, jobs)]
    schema = fit_schema(model, list(dict.fromkeys(estimated)), model.outcomes(cell.settings, cell.fitting))
    rows = fit_rows(model, fits, np.arange(ends[-1]), schema)
    columns = as_arrays(question, rows, int(ends[-1]))
    for (job, simulated), end in zip(pairs, ends.tolist(), strict=True):
        job_columns = {name: values[end - len(job.replicates) : end] for name, values in columns.items()}
        for name in job.cell.varying:
            true = true_values(name, simulated, job.cell.truth, len(job.replicates))
            job_columns[true_column(name)] = np.broadcast_to(true[:, None], job_columns["status"].shape)
        yield job, judge(question, job_columns, job.cell)


def _parameters(model: Model[Any, Any, Any], jobs: Sequence[Job]) -> Iterator[str]:
    for cell in {job.cell.scenario: job.cell for job in reversed(jobs)}.values():  # the first of each scenario
        yield from model.parameters(cell.settings, cell.fitting)


def as_arrays(question: Question, rows: pa.Table, replicates: int) -> dict[str, Any]:
    """Return the columns that the question needs, each as an array of [replicate, fit]."""
    names = [name for name in ("data_model", "candidate", "status", *question.columns) if name in rows.column_names]
    return {name: rows[name].to_numpy().reshape(replicates, -1) for name in names}


def judge(question: Question, columns: dict[str, Any], cell: Cell) -> dict[str, Outcomes]:
    """Return the outcome of each replicate under each data model."""
    if isinstance(question, Estimation):
        # A derived quantity has a column for its true value even where this truth has no such quantity.
        idle = {true_column(name) for name in question.parameters if name not in cell.varying}
        columns = {name: values for name, values in columns.items() if name not in idle}
    data_model_of_fit = columns["data_model"][0]
    outcomes = {}
    for data_model in dict.fromkeys(data_model_of_fit):
        fits = {name: values[:, data_model_of_fit == data_model] for name, values in columns.items()}
        outcomes[data_model] = question.judge(fits, cell.truth, cell.bounds)
    return outcomes
