"""Gives plans their replicates: from the ledger, from a stored run of the study, or by simulating and fitting them."""

import contextlib
import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from fwsim.models.base import Truth
from fwsim.models.declarations import Declaration
from fwsim.numerics.workers import in_parallel
from fwsim.planning.batches import Cell, Job, as_arrays, into_batches, judge, run_batch
from fwsim.planning.ledger import UNKNOWN, Ledger
from fwsim.planning.questions import Estimation, Question
from fwsim.planning.rate_curves import Tally
from fwsim.study.config import Study
from fwsim.study.config.grid import Scenario
from fwsim.study.config.truths import PossibleTruth
from fwsim.study.store.folder import reusable_chunks
from fwsim.study.store.manifest import describe_study, digest
from fwsim.study.store.true_values import derived_among, true_column

AS_CONFIGURED = 0  # the truth that changes nothing. Its replicates are those of `fwsim run`
_GOLDEN = (5**0.5 - 1) / 2


class Evaluator:
    """Estimates the chances of plans, for every search of one design.

    A plan's replicates depend on the config alone, so using stored ones changes no answer. Scenarios and truths are
    named by their indices in `scenarios` and `truths`.
    """

    def __init__(self, study: Study, question: Question, folder: Path | None, workers: int, progress: bool) -> None:
        self.study, self.question = study, question
        self.scenarios = list(study.scenarios)  # a search may add more
        self.truths = [PossibleTruth({}), *study.truths]
        self.fits = 0  # how many lie behind all the tallies, whether new or stored
        self.reused = 0  # how many data sets were found stored
        self._workers, self._manifest = workers, describe_study(study)
        self._stored_run = reusable_chunks(folder, self._manifest) if folder else None
        self._ledger = Ledger(folder, digest(repr(question)))
        self._cells: dict[tuple[int, int, int], Cell] = {}
        self._declared: dict[int, Declaration] = {}
        self._varying: dict[str, list[str]] = {}
        self._judged_as: dict[int, Truth] = {}
        self._counted: dict[tuple[str, str], int] = {}  # the replicates in `fits`, by cell and data model
        self._probed: set[str] = set()  # cells whose first replicate this search ran ahead of the rest
        self._is_warm = False
        self._progress = progress
        self._bar = self._new_bar(total=0, unit=" data sets")

    def _new_bar(self, **options: Any) -> "tqdm[Any]":
        interval = 0.2 if sys.stderr.isatty() else 10  # a log file needs few lines
        options |= {"position": 0, "miniters": 0}  # bars take turns on one line
        return tqdm(mininterval=interval, delay=1, leave=False, disable=not self._progress, **options)

    @contextlib.contextmanager
    def counting(self, stage: str, total: int, unit: str) -> Iterator[Callable[[], object]]:
        """Show the progress of work other than fitting. Call the function that this yields after each step."""
        with self._new_bar(desc=stage, total=total, unit=unit) as bar:
            yield bar.update

    def close(self) -> None:
        self._ledger.save()
        self._bar.close()

    def announce(self, stage: str) -> None:
        """Name the stage of the work on the progress bar."""
        self._bar.set_description(stage, refresh=False)

    def add_scenario(self, scenario: Scenario) -> int:
        self.scenarios.append(scenario)
        return len(self.scenarios) - 1

    def add_truth(self, truth: PossibleTruth, judged_as: Truth | None = None) -> int:
        """Add a truth, and return its index.

        `judged_as` names the candidate whose fit is judged, and gives the values of parameters that the truth lacks.
        """
        self.truths.append(truth)
        if judged_as:
            self._judged_as[len(self.truths) - 1] = judged_as
        return len(self.truths) - 1

    def declared(self, index: int) -> Declaration:
        """Return what the model declares about a scenario."""
        if index not in self._declared:
            scenario = self.scenarios[index]
            self._declared[index] = self.study.model.declare(scenario.settings, scenario.fitting)
        return self._declared[index]

    def varying(self, scenario: int) -> list[str]:
        """Return the quantities asked about whose true value differs among replicates. One simulation shows them."""
        model = self.study.model
        if not isinstance(self.question, Estimation):
            return []
        derived = derived_among(model, self.question.parameters)
        if not derived:
            return []
        estimated = [name for name in derived if name in self.declared(scenario).parameters]
        key = repr(estimated)
        if key not in self._varying:
            simulated = model.simulate(self.scenarios[scenario].settings, self.study.seed, range(1, 2))
            self._varying[key] = [name for name in estimated if name in simulated.true_values]
        return self._varying[key]

    def cell(self, scenario: int, truth: int, stream: int = 0) -> Cell:
        """Return a scenario under a truth, with the random numbers of one `Stream`."""
        if (scenario, truth, stream) not in self._cells:
            self._cells[scenario, truth, stream] = self._new_cell(scenario, truth, stream)
            if self._bar.total:
                self._bar.update(0)  # with many truths, making cells is a good part of the work
        return self._cells[scenario, truth, stream]

    def _new_cell(self, index: int, truth_index: int, stream: int) -> Cell:
        study, model = self.study, self.study.model
        possible_truth = self.truths[truth_index]
        scenario = study.under(self.scenarios[index], possible_truth)
        seed = possible_truth.seed(study.seed)
        if stream:
            seed = int(digest(["stream", int(stream), seed])[:14], 16)
        varying = self.varying(index)
        truth = model.truth_as_fitted(scenario.settings, scenario.fitting)
        values = {
            name: value for name, value in truth.parameters.items() if math.isfinite(value) and name not in varying
        }
        judged_as = self._judged_as.get(truth_index, Truth(truth.candidate, {}))
        bounds = {}
        if isinstance(self.question, Estimation):  # no other question looks at them
            bounds = dict(model.search_bounds(scenario.settings, scenario.fitting))
        return Cell(
            key=self._key(scenario, seed, self._judged_as.get(truth_index)),
            scenario=index,
            settings=scenario.settings,
            fitting=scenario.fitting,
            truth=Truth(judged_as.candidate, {**judged_as.parameters, **values}),
            varying=varying,
            bounds=bounds,
            seed=seed,
            process=digest([seed, scenario.settings.model_dump_json(exclude=set(model.observation_settings))]),
            is_as_configured=truth_index == AS_CONFIGURED,
        )

    def _key(self, scenario: Scenario, seed: int, judged_as: Truth | None) -> str:
        """Return a digest of all that decides a cell's outcomes.

        A plug-in can be edited at any time, so its code and its defaults count too.
        """
        plug_in_code = self._manifest.code
        fit = scenario.fitting.model_dump(mode="json", exclude_defaults=not plug_in_code)
        fit.pop("data_models", None)  # the ledger files each data model by itself
        settings = scenario.settings.model_dump(mode="json", exclude_defaults=not plug_in_code)
        revision = self.study.model.revision_for(scenario.settings, scenario.fitting)
        inputs = [self.study.model_key, revision, seed, fit, settings]
        if plug_in_code:
            inputs.append(plug_in_code)
        if judged_as:
            inputs.append(repr(judged_as))
        return digest(inputs)

    def data_models(self, scenarios: Sequence[int]) -> list[list[str]]:
        """Return each scenario's data models. If a model does not declare them, one replicate shows them."""
        cells = []
        with self.counting("Checking", len(scenarios), " scenarios") as advance:
            for scenario in scenarios:
                cells.append(self.cell(scenario, AS_CONFIGURED))
                advance()
        unknown = [cell for cell in cells if not self.declared(cell.scenario).data_models]
        new = [cell for cell in unknown if not self._ledger.data_models(cell.key)]
        self._run([Job(cell, range(1, 2), ()) for cell in new])
        self._probed.update(cell.key for cell in new)
        return [list(self.declared(cell.scenario).data_models or self._ledger.data_models(cell.key)) for cell in cells]

    def fits_per_data_set(self, scenario: int) -> int:

        return len(self.declared(scenario).candidates) or 1

    def fill(self, wanted: Iterable[tuple[Tally, int]]) -> None:
        """Bring each tally up to the number of replicates that comes with it."""
        splits = [(tally, list(self._split_among_truths(tally, count))) for tally, count in wanted]
        needs: dict[tuple[str, str], tuple[Cell, int]] = {}  # the most replicates that any tally wants of a cell
        for tally, split in splits:
            for cell, count in split:
                key = cell.key, tally.data_model
                _, wanted_already = needs.get(key, (cell, 0))
                needs[key] = cell, max(count, wanted_already)
        self._run(self._jobs(needs))
        for tally, split in splits:
            outcomes = [self._ledger.outcomes(cell.key, tally.data_model, count) for cell, count in split]
            tally.count(np.concatenate(outcomes))

    def _split_among_truths(self, tally: Tally, count: int) -> Iterator[tuple[Cell, int]]:
        counts = apportion(tuple(self.truths[truth].weight for truth in tally.truths), count)
        for place in np.flatnonzero(counts):
            yield self.cell(tally.scenario, tally.truths[place], tally.stream), int(counts[place])

    def _jobs(self, needs: dict[tuple[str, str], tuple[Cell, int]]) -> list[Job]:
        """Return jobs for the replicates that are stored nowhere. This also updates `fits` and `reused`."""
        jobs: dict[tuple[str, range], Job] = {}
        for (key, data_model), (cell, count) in needs.items():
            counted = self._counted.get((key, data_model), 0)
            self._counted[key, data_model] = max(counted, count)
            self.fits += max(count - counted, 0) * self.fits_per_data_set(cell.scenario)
            if self._may_be_in_stored_run(cell):
                self._read_chunks(cell, self._lacking(cell, data_model, count))
            lacking = self._lacking(cell, data_model, count)
            if key in self._probed:  # its first replicate is in the ledger, but is not from an earlier run
                counted = max(counted, 1)
            self.reused += max(count - counted - len(lacking), 0)
            if len(lacking):
                replicates = range(int(lacking[0]), int(lacking[-1]) + 1)
                earlier = self._ledger.outcomes(key, data_model, replicates.start - 1)
                job = jobs.get((key, replicates), Job(cell, replicates, (), has_run=bool(earlier.any())))
                jobs[key, replicates] = dataclasses.replace(job, data_models=(*job.data_models, data_model))
        return list(jobs.values())

    def _may_be_in_stored_run(self, cell: Cell) -> bool:
        return cell.is_as_configured and cell.seed == self.study.seed and cell.scenario < len(self.study.scenarios)

    def _lacking(self, cell: Cell, data_model: str, count: int) -> NDArray[np.intp]:
        """Return the numbers of the replicates, from 1 to `count`, that the ledger lacks."""
        return np.flatnonzero(self._ledger.outcomes(cell.key, data_model, count) == UNKNOWN) + 1

    def _read_chunks(self, cell: Cell, replicates: NDArray[np.intp]) -> None:
        """Judge the chunks of a stored run that hold these replicates, and enter their outcomes in the ledger."""
        if self._stored_run is None:
            return
        stored, size = self._manifest.scenarios[cell.scenario], self._manifest.chunk_size
        for first in np.unique((replicates - 1) // size * size + 1).tolist():
            with contextlib.suppress(OSError):
                chunk = self._stored_run.open(stored, range(first, first + size))
                if chunk and self._has_all(chunk.columns, cell):
                    columns = as_arrays(self.question, chunk.read(), chunk.replicates)
                    for data_model, outcomes in judge(self.question, columns, cell).items():
                        self._ledger.add(cell.key, data_model, first, outcomes)

    def _has_all(self, columns: Sequence[str], cell: Cell) -> bool:
        """Return whether a chunk has the columns to judge. One from an earlier version may lack newer quantities."""
        if not isinstance(self.question, Estimation):
            return True
        return all(name in columns for name in [*self.question.parameters, *map(true_column, cell.varying)])

    def _run(self, jobs: Sequence[Job]) -> None:
        if not jobs:
            return
        if not self._is_warm:
            self.study.try_out()
            self.study.warm_up()
            self._is_warm = True
        self._bar.total = self._bar.n + sum(len(job.replicates) for job in jobs)
        batches = list(into_batches(self.study.model, jobs, self._workers))
        work = functools.partial(run_batch, self.study.model, self._manifest.sources, self.question)
        for judged in in_parallel(work, batches, self._workers, code=self._manifest.code):
            for job, by_data_model in judged:
                for data_model, outcomes in by_data_model.items():
                    self._ledger.add(job.cell.key, data_model, job.replicates.start, outcomes)
                self._bar.update(len(job.replicates))


@functools.lru_cache(maxsize=256)
def apportion(weights: tuple[float, ...], count: int) -> NDArray[np.int64]:
    """Share `count` replicates among truths, in proportion to their weights.

    Multiples of the golden ratio spread evenly round a circle, so the shares are close at any count. Raising the count
    takes no replicate from any truth.
    """
    points = (np.arange(count) * _GOLDEN + 0.5) % 1
    edges = np.cumsum(weights) / sum(weights)
    return np.bincount(np.searchsorted(edges[:-1], points, side="right"), minlength=len(weights))
