"""Simulates, fits and judges some replicates of some cells: the work that a design hands to its workers."""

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

    key: str  # depends on everything that decides its numbers
    scenario: int
    settings: Settings
    fitting: Settings
    truth: Truth
    varying: Sequence[str]  # the quantities asked about whose truth differs among replicates
    bounds: Mapping[str, tuple[float, float]]  # of the search, if the model tells them
    seed: int
    process: str  # cells that share it are observations of the same runs
    is_vetted: bool  # by `Model.try_out`


@dataclass(frozen=True)
class Job:
    cell: Cell
    replicates: range
    data_models: tuple[str, ...]  # none stands for all that the fit yields
    has_run: bool = False  # some of the cell's replicates have been fitted, so it needs no trial


def into_batches(model: Model[Any, Any, Any], jobs: Sequence[Job], workers: int) -> Iterator[list[Job]]:
    """Jobs that can share their runs stay together, and small ones are gathered. No result depends on the cut."""
    sharing: dict[tuple[str, range], list[Job]] = {}
    for job in jobs:
        sharing.setdefault((job.cell.process, job.replicates), []).append(job)
    share = max(8, sum(len(job.replicates) for job in jobs) // (2 * workers))
    batch: list[Job] = []
    for (_, replicates), own in sorted(sharing.items(), key=lambda item: item[1][0].cell.scenario):
        most = min(share, *(model.batch_size(job.cell.settings) for job in own))
        for first in range(0, len(replicates), most):
            part = [dataclasses.replace(job, replicates=replicates[first : first + most]) for job in own]
            if batch and sum(len(job.replicates) for job in [*batch, *part]) > most:
                yield batch
                batch = []
            batch += part
    if batch:
        yield batch


def carry_out(
    model: Model[Any, Any, Any], sources: Mapping[str, str], question: Question, batch: Sequence[Job]
) -> list[tuple[Job, dict[str, Outcomes]]]:
    """Each job's outcomes under each data model. `sources` are the digests of the code that the design began with."""
    require_same_code(model, sources)
    sharing: dict[tuple[str, range], list[Job]] = {}
    for job in batch:
        sharing.setdefault((job.cell.process, job.replicates), []).append(job)
    alike: dict[object, list[tuple[Job, Simulated[Any]]]] = {}
    judged = []
    for (_, replicates), own in sharing.items():
        if not own[0].has_run and not _can_run(model, own[0].cell):
            judged += [(job, dict.fromkeys(job.data_models, np.zeros(len(replicates), np.uint16))) for job in own]
            continue
        simulations = model.simulate_together([job.cell.settings for job in own], own[0].cell.seed, replicates)
        for job, simulated in zip(own, simulations, strict=True):
            if job.cell.is_vetted:
                judged += _fit(model, question, [(job, simulated)], simulated.data)
            else:  # many truths have a few replicates each, and are much quicker to fit together
                key = job.cell.scenario, job.data_models, repr(job.cell.fitting)
                alike.setdefault(key, []).append((job, simulated))
    for pairs in alike.values():
        if (joined := model.join([simulated.data for _, simulated in pairs])) is not None:
            judged += _fit(model, question, pairs, joined)
        else:
            judged += [each for pair in pairs for each in _fit(model, question, [pair], pair[1].data)]
    return judged


def _can_run(model: Model[Any, Any, Any], cell: Cell) -> bool:
    """A truth under which the study could never be finished gives only misses."""
    try:
        if not cell.is_vetted:
            model.try_out(cell.settings, cell.seed)
    except SettingError as error:
        return isinstance(error, SomeRunsError)
    return True


def _fit(
    model: Model[Any, Any, Any], question: Question, pairs: Sequence[tuple[Job, Simulated[Any]]], data: Any
) -> Iterator[tuple[Job, dict[str, Outcomes]]]:
    jobs = [job for job, _ in pairs]
    cell, data_models = jobs[0].cell, list(jobs[0].data_models)
    fitting = cell.fitting
    if data_models and hasattr(fitting, "data_models"):
        fitting = fitting.model_copy(update={"data_models": data_models})
    fits, ends = list(model.fit(data, fitting)), np.cumsum([len(job.replicates) for job in jobs])
    estimated = [*(name for each in fits for name in each.estimates), *model.parameters(cell.settings, cell.fitting)]
    schema = fit_schema(model, list(dict.fromkeys(estimated)), model.outcomes(cell.settings, cell.fitting))
    rows = fit_rows(model, fits, np.arange(ends[-1]), schema)
    columns = as_arrays(question, rows, int(ends[-1]))
    for (job, simulated), end in zip(pairs, ends.tolist(), strict=True):
        own = {name: values[end - len(job.replicates) : end] for name, values in columns.items()}
        for name in job.cell.varying:
            true = true_values(name, simulated, job.cell.truth, len(job.replicates))
            own[true_column(name)] = np.broadcast_to(true[:, None], own["status"].shape)
        yield job, judge(question, own, job.cell)


def as_arrays(question: Question, rows: pa.Table, replicates: int) -> dict[str, Any]:
    """The columns that the question needs, as [replicate, fit]."""
    names = [name for name in ("data_model", "candidate", "status", *question.columns) if name in rows.column_names]
    return {name: rows[name].to_numpy().reshape(replicates, -1) for name in names}


def judge(question: Question, columns: dict[str, Any], cell: Cell) -> dict[str, Outcomes]:
    names = columns["data_model"][0]
    if isinstance(question, Estimation):
        # A derived quantity has a column for its truth even where this truth has no such quantity.
        idle = {true_column(name) for name in question.parameters if name not in cell.varying}
        columns = {name: values for name, values in columns.items() if name not in idle}
    return {
        name: question.judge(
            {key: values[:, names == name] for key, values in columns.items()}, cell.truth, cell.bounds
        )
        for name in dict.fromkeys(names)
    }
