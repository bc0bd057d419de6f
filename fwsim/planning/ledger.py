"""The outcomes that a design has already worked out, kept on disk so that a later one need not."""

import contextlib
import logging
import time
import uuid
from pathlib import Path

import numpy as np
import pyarrow as pa

from fwsim.planning.questions import Outcomes
from fwsim.study.store.chunks import Chunk, DamagedChunkError, write_chunk

log = logging.getLogger(__name__)

DESIGN = "design"  # within a study's folder
UNKNOWN = np.iinfo(np.uint16).max
_SAVE_EVERY_SECONDS = 3


class Ledger:
    """Holds outcomes by cell, data model and replicate.

    Files are only ever added, and each is written whole, so killing a design spoils none of them.
    """

    def __init__(self, folder: Path | None, question: str) -> None:
        """`question` is a digest, which begins the name of each file. With no `folder`, nothing is kept on disk."""
        self._folder = folder / DESIGN if folder else None
        self._question = question
        self._cells: dict[str, dict[str, Outcomes]] = {}
        self._unsaved: list[dict[str, object]] = []
        self._saved_at = time.monotonic()
        if self._folder:
            self._load(self._folder)

    def _load(self, folder: Path) -> None:
        for path in folder.glob(f"{self._question}-*.parquet"):
            with contextlib.suppress(DamagedChunkError, OSError):  # what it held is worked out again
                for row in Chunk(path).read().to_pylist():
                    self._enter(row["cell"], row["data_model"], row["first"], np.array(row["outcomes"], np.uint16))

    def data_models(self, cell: str) -> list[str]:
        return list(self._cells.get(cell, ()))

    def outcomes(self, cell: str, data_model: str, count: int) -> Outcomes:
        """Return the outcomes of replicates 1 to `count`, with UNKNOWN for those that are lacking."""
        found = np.full(count, UNKNOWN, np.uint16)
        known = self._cells.get(cell, {}).get(data_model, found)[:count]
        found[: len(known)] = known
        return found

    def add(self, cell: str, data_model: str, first: int, outcomes: Outcomes) -> None:
        """Record the outcomes of replicates from number `first` on, and save them if a save is due."""
        self._enter(cell, data_model, first, outcomes)
        self._unsaved.append({"cell": cell, "data_model": data_model, "first": first, "outcomes": outcomes})
        if time.monotonic() - self._saved_at > _SAVE_EVERY_SECONDS:
            self.save()

    def _enter(self, cell: str, data_model: str, first: int, outcomes: Outcomes) -> None:
        by_data_model = self._cells.setdefault(cell, {})
        last = first - 1 + len(outcomes)
        merged = self.outcomes(cell, data_model, max(last, len(by_data_model.get(data_model, ()))))
        merged[first - 1 : last] = outcomes
        by_data_model[data_model] = merged

    def save(self) -> None:
        rows = self._unsaved
        self._unsaved = []
        self._saved_at = time.monotonic()
        if not (rows and self._folder):
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            path = self._folder / f"{self._question}-{uuid.uuid4().hex[:12]}.parquet"
            write_chunk(path, pa.Table.from_pylist(rows), self._question, len(rows))
        except OSError as error:
            log.warning("Cannot write to %s (%s), so this design cannot be resumed.", self._folder, error.strerror)
            self._folder = None
