"""Fills tallies with replicates: from the ledger, from the study's own chunks, or by fitting them."""

import contextlib
import dataclasses
import functools
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from fwsim.numerics.workers import in_parallel
from fwsim.planning.batches import Cell, Job, as_arrays, carry_out, into_batches, judge
from fwsim.planning.ledger import UNKNOWN, Ledger
from fwsim.planning.questions import Question
from fwsim.planning.rate_curves import Tally
from fwsim.study.config import Study
from fwsim.study.config.truths import PossibleTruth
from fwsim.study.store.chunks import Chunk, DamagedChunkError, chunk_path
from fwsim.study.store.manifest import describe_study, digest

AS_CONFIGURED = 0  # the truth that changes nothing. Its replicates are those of `fwsim run`
_GOLDEN = (5**0.5 - 1) / 2


class Trials:
    """A tally's replicates depend on the config alone, so stored ones change no answer."""

    def __init__(self, study: Study, question: Question, folder: Path | None, workers: int, progress: bool) -> None:
        self.study, self.question = study, question
        self.truths = [PossibleTruth({}), *study.truths]
        self.fits = 0  # behind all tallies, wherever they came from
        self.reused = 0  # data sets
        self._folder, self._workers, self._manifest = folder, workers, describe_study(study)
        self._ledger = Ledger(folder, digest(repr(question)))
        self._cells: dict[tuple[int, int], Cell] = {}
        self._counted: dict[tuple[str, str], int] = {}
        self._probed: set[str] = set()  # cells whose first replicate this search ran ahead of the rest
        self._is_warm = False
        interval = 0.2 if sys.stderr.isatty() else 10  # a log file needs few lines
        self._bar = tqdm(total=0, unit=" data sets", mininterval=interval, delay=1, leave=False, disable=not progress)

    def close(self) -> None:
        self._ledger.save()
        self._bar.close()

    def announce(self, stage: str) -> None:
        self._bar.set_description(stage, refresh=False)

    def add_truth(self, truth: PossibleTruth) -> int:
        self.truths.append(truth)
        return len(self.truths) - 1

    def cell(self, scenario: int, truth: int) -> Cell:
        if (scenario, truth) not in self._cells:
            study, model, possible = self.study, self.study.model, self.truths[truth]
            own, seed = study.under(study.scenarios[scenario], possible), possible.seed(study.seed)
            fit, settings = (
                each.model_dump(mode="json", exclude_defaults=True) for each in (own.fitting, own.settings)
            )
            fit.pop("data_models", None)
            self._cells[scenario, truth] = Cell(
                key=digest([study.model_key, model.revision_for(own.settings, own.fitting), seed, fit, settings]),
                scenario=scenario,
                settings=own.settings,
                fitting=own.fitting,
                truth=model.truth_as_fitted(own.settings, own.fitting),
                bounds=model.search_bounds(own.settings, own.fitting),
                seed=seed,
                process=digest([seed, own.settings.model_dump_json(exclude=set(model.observation_settings))]),
                is_vetted=truth == AS_CONFIGURED,
            )
        return self._cells[scenario, truth]

    def data_models(self) -> list[list[str]]:
        """Each scenario's. If a model does not list them among its fit settings, one replicate shows them."""
        cells = [self.cell(scenario, AS_CONFIGURED) for scenario in range(len(self.study.scenarios))]
        listed = [getattr(cell.fitting, "data_models", None) for cell in cells]
        unknown = [cell for cell, own in zip(cells, listed, strict=True) if not own]
        new = [cell for cell in unknown if not self._ledger.data_models(cell.key)]
        self._run([Job(cell, range(1, 2), ()) for cell in new])
        self._probed.update(cell.key for cell in new)
        return [list(own or self._ledger.data_models(cell.key)) for cell, own in zip(cells, listed, strict=True)]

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
        counts = _apportion(tuple(self.truths[truth].weight for truth in tally.truths), count)
        return ((self.cell(tally.scenario, truth), int(n)) for truth, n in zip(tally.truths, counts, strict=True) if n)

    def _jobs(self, needs: dict[tuple[str, str], tuple[Cell, int]]) -> Iterator[Job]:
        jobs: dict[tuple[str, range], Job] = {}
        for (key, data_model), (cell, count) in needs.items():
            before = self._counted.get((key, data_model), 0)
            self._counted[key, data_model] = max(before, count)
            self.fits += max(count - before, 0) * rivals_of(cell)
            if cell.is_vetted and self._folder and len(lacking := self._lacking(cell, data_model, count)):
                self._read_chunks(self._folder, cell, lacking)
            lacking = self._lacking(cell, data_model, count)
            self.reused += max(count - max(before, key in self._probed) - len(lacking), 0)
            if len(lacking):
                replicates = range(int(lacking[0]), int(lacking[-1]) + 1)
                job = jobs.get((key, replicates), Job(cell, replicates, ()))
                jobs[key, replicates] = dataclasses.replace(job, data_models=(*job.data_models, data_model))
        return iter(jobs.values())

    def _lacking(self, cell: Cell, data_model: str, count: int) -> NDArray[np.intp]:
        return np.flatnonzero(self._ledger.outcomes(cell.key, data_model, count) == UNKNOWN) + 1

    def _read_chunks(self, folder: Path, cell: Cell, replicates: NDArray[np.intp]) -> None:
        """Those that `fwsim run` has stored."""
        stored, size = self._manifest.scenarios[cell.scenario], self._manifest.chunk_size
        for first in np.unique((replicates - 1) // size * size + 1).tolist():
            with contextlib.suppress(OSError, DamagedChunkError):
                chunk = Chunk(chunk_path(folder, stored, range(first, first + size)))
                if chunk.fingerprint == stored.fingerprint:
                    columns = as_arrays(self.question, chunk.read(), chunk.replicates)
                    for data_model, outcomes in judge(self.question, columns, cell).items():
                        self._ledger.add(cell.key, data_model, first, outcomes)

    def _run(self, jobs: Sequence[Job]) -> None:
        if not jobs:
            return
        if not self._is_warm:
            self.study.try_out()
            self.study.warm_up()
            self._is_warm = True
        self._bar.total = self._bar.n + sum(len(job.replicates) for job in jobs)
        batches = list(into_batches(self.study.model, jobs, self._workers))
        for judged in in_parallel(
            functools.partial(carry_out, self.study.model, self.question), batches, self._workers
        ):
            for job, by_data_model in judged:
                for data_model, outcomes in by_data_model.items():
                    self._ledger.add(job.cell.key, data_model, job.replicates.start, outcomes)
                self._bar.update(len(job.replicates))


def rivals_of(cell: Cell) -> int:
    return len(getattr(cell.fitting, "candidates", None) or [None])


@functools.lru_cache(maxsize=256)
def _apportion(weights: tuple[float, ...], count: int) -> NDArray[np.int64]:
    """Replicates for each truth, in proportion to its weight. A larger count takes none away."""
    points = (np.arange(count) * _GOLDEN + 0.5) % 1
    edges = np.cumsum(weights) / sum(weights)
    return np.bincount(np.searchsorted(edges[:-1], points, side="right"), minlength=len(weights))
