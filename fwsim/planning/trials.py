"""Fills tallies with replicates: from the ledger, from the study's own chunks, or by fitting them."""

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
from fwsim.planning.batches import Cell, Job, as_arrays, carry_out, into_batches, judge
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


class Trials:
    """A tally's replicates depend on the config alone, so stored ones change no answer."""

    def __init__(self, study: Study, question: Question, folder: Path | None, workers: int, progress: bool) -> None:
        self.study, self.question = study, question
        self.scenarios = list(study.scenarios)  # and then those that a search makes
        self.truths = [PossibleTruth({}), *study.truths]
        self.fits = 0  # behind all tallies, wherever they came from
        self.reused = 0  # data sets
        self._workers, self._manifest = workers, describe_study(study)
        self._stored = reusable_chunks(folder, self._manifest) if folder else None  # by `fwsim run`
        self._ledger = Ledger(folder, digest(repr(question)))
        self._cells: dict[tuple[int, int, int], Cell] = {}
        self._declared: dict[int, Declaration] = {}
        self._varying: dict[str, list[str]] = {}
        self._nulls: dict[int, Truth] = {}
        self._counted: dict[tuple[str, str], int] = {}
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
        """Shows the progress of work other than fitting. What it yields is to be called after each step."""
        with self._new_bar(desc=stage, total=total, unit=unit) as bar:
            yield bar.update

    def close(self) -> None:
        self._ledger.save()
        self._bar.close()

    def announce(self, stage: str) -> None:
        self._bar.set_description(stage, refresh=False)

    def add_scenario(self, scenario: Scenario) -> int:
        self.scenarios.append(scenario)
        return len(self.scenarios) - 1

    def add_truth(self, truth: PossibleTruth, judged_as: Truth | None = None) -> int:
        """`judged_as` names the candidate whose fit is judged, and the values of parameters that the truth lacks."""
        self.truths.append(truth)
        if judged_as:
            self._nulls[len(self.truths) - 1] = judged_as
        return len(self.truths) - 1

    def declared(self, scenario: int) -> Declaration:
        if scenario not in self._declared:
            own = self.scenarios[scenario]
            self._declared[scenario] = self.study.model.declare(own.settings, own.fitting)
        return self._declared[scenario]

    def varying(self, scenario: int) -> list[str]:
        """The quantities asked about whose truth differs among replicates. One simulation shows them."""
        model, own = self.study.model, self.scenarios[scenario]
        if not isinstance(self.question, Estimation) or not (derived := derived_among(model, self.question.parameters)):
            return []
        estimated = [name for name in derived if name in self.declared(scenario).parameters]
        key = repr(estimated)
        if key not in self._varying:
            given = list(model.simulate(own.settings, self.study.seed, range(1, 2)).true_values)
            self._varying[key] = [name for name in estimated if name in given]
        return self._varying[key]

    def cell(self, scenario: int, truth: int, stream: int = 0) -> Cell:
        if (scenario, truth, stream) not in self._cells:
            self._cells[scenario, truth, stream] = self._new_cell(scenario, truth, stream)
            if self._bar.total:
                self._bar.update(0)  # with many truths, making cells is a good part of the work
        return self._cells[scenario, truth, stream]

    def _new_cell(self, scenario: int, truth: int, stream: int) -> Cell:
        study, model, possible = self.study, self.study.model, self.truths[truth]
        own, seed = study.under(self.scenarios[scenario], possible), possible.seed(study.seed)
        if stream:
            seed = int(digest(["stream", int(stream), seed])[:14], 16)
        varying, true = self.varying(scenario), model.truth_as_fitted(own.settings, own.fitting)
        values = {name: each for name, each in true.parameters.items() if math.isfinite(each) and name not in varying}
        null = self._nulls.get(truth, Truth(true.candidate, {}))
        return Cell(
            key=self._key(own, seed, self._nulls.get(truth)),
            scenario=scenario,
            settings=own.settings,
            fitting=own.fitting,
            truth=Truth(null.candidate, {**null.parameters, **values}),
            varying=varying,
            bounds=model.search_bounds(own.settings, own.fitting),
            seed=seed,
            process=digest([seed, own.settings.model_dump_json(exclude=set(model.observation_settings))]),
            is_vetted=truth == AS_CONFIGURED,
        )

    def _key(self, own: Scenario, seed: int, judged_as: Truth | None) -> str:
        """A plug-in can be edited at any time, so its code and its defaults count too."""
        study, code = self.study, self._manifest.code
        fit, settings = (
            each.model_dump(mode="json", exclude_defaults=not code) for each in (own.fitting, own.settings)
        )
        fit.pop("data_models", None)
        inputs = [study.model_key, study.model.revision_for(own.settings, own.fitting), seed, fit, settings]
        return digest([*inputs, *filter(None, [code, judged_as and repr(judged_as)])])

    def data_models(self, scenarios: Sequence[int]) -> list[list[str]]:
        """Each one's. If a model does not declare them, one replicate shows them."""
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

    def rivals(self, scenario: int) -> int:
        """The fits to one data set."""
        return len(self.declared(scenario).candidates) or 1

    def fill(self, wanted: Iterable[tuple[Tally, int]]) -> None:
        """Bring each tally up to that many replicates."""
        shares = [(tally, list(self._shares(tally, count))) for tally, count in wanted]
        needs: dict[tuple[str, str], tuple[Cell, int]] = {}
        for tally, own in shares:
            for cell, count in own:
                key = cell.key, tally.data_model
                needs[key] = cell, max(count, needs.get(key, (cell, 0))[1])
        self._run(list(self._jobs(needs)))
        for tally, own in shares:
            tally.count(np.concatenate([self._ledger.outcomes(cell.key, tally.data_model, n) for cell, n in own]))

    def _shares(self, tally: Tally, count: int) -> Iterator[tuple[Cell, int]]:
        counts = apportion(tuple(self.truths[truth].weight for truth in tally.truths), count)
        for place in np.flatnonzero(counts):
            yield self.cell(tally.scenario, tally.truths[place], tally.stream), int(counts[place])

    def _jobs(self, needs: dict[tuple[str, str], tuple[Cell, int]]) -> Iterator[Job]:
        jobs: dict[tuple[str, range], Job] = {}
        for (key, data_model), (cell, count) in needs.items():
            before = self._counted.get((key, data_model), 0)
            self._counted[key, data_model] = max(before, count)
            self.fits += max(count - before, 0) * self.rivals(cell.scenario)
            if self._is_the_studys_own(cell):
                self._read_chunks(cell, self._lacking(cell, data_model, count))
            lacking = self._lacking(cell, data_model, count)
            self.reused += max(count - max(before, key in self._probed) - len(lacking), 0)
            if len(lacking):
                replicates = range(int(lacking[0]), int(lacking[-1]) + 1)
                earlier = self._ledger.outcomes(key, data_model, replicates.start - 1)
                job = jobs.get((key, replicates), Job(cell, replicates, (), has_run=bool(earlier.any())))
                jobs[key, replicates] = dataclasses.replace(job, data_models=(*job.data_models, data_model))
        return iter(jobs.values())

    def _is_the_studys_own(self, cell: Cell) -> bool:
        return cell.is_vetted and cell.seed == self.study.seed and cell.scenario < len(self.study.scenarios)

    def _lacking(self, cell: Cell, data_model: str, count: int) -> NDArray[np.intp]:
        return np.flatnonzero(self._ledger.outcomes(cell.key, data_model, count) == UNKNOWN) + 1

    def _read_chunks(self, cell: Cell, replicates: NDArray[np.intp]) -> None:
        if self._stored is None:
            return
        stored, size = self._manifest.scenarios[cell.scenario], self._manifest.chunk_size
        for first in np.unique((replicates - 1) // size * size + 1).tolist():
            with contextlib.suppress(OSError):
                chunk = self._stored.open(stored, range(first, first + size))
                if chunk and self._has_all(chunk.columns, cell):
                    columns = as_arrays(self.question, chunk.read(), chunk.replicates)
                    for data_model, outcomes in judge(self.question, columns, cell).items():
                        self._ledger.add(cell.key, data_model, first, outcomes)

    def _has_all(self, columns: Sequence[str], cell: Cell) -> bool:
        """A study that an earlier version began lacks the quantities that were added since."""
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
        work = functools.partial(carry_out, self.study.model, self._manifest.sources, self.question)
        for judged in in_parallel(work, batches, self._workers, code=self._manifest.code):
            for job, by_data_model in judged:
                for data_model, outcomes in by_data_model.items():
                    self._ledger.add(job.cell.key, data_model, job.replicates.start, outcomes)
                self._bar.update(len(job.replicates))


@functools.lru_cache(maxsize=256)
def apportion(weights: tuple[float, ...], count: int) -> NDArray[np.int64]:
    """Replicates for each truth, in proportion to its weight. A larger count takes none away."""
    points = (np.arange(count) * _GOLDEN + 0.5) % 1
    edges = np.cumsum(weights) / sum(weights)
    return np.bincount(np.searchsorted(edges[:-1], points, side="right"), minlength=len(weights))
