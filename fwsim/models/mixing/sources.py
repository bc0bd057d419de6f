"""Reads the sources and their discrimination."""

import logging
from collections.abc import Sequence

import numpy as np

from fwsim.errors import suggest
from fwsim.models.groups import Key, title
from fwsim.models.mixing.columns import after, bounded, element, filled, find_source_column, is_summary, split
from fwsim.models.mixing.mixture import Sources
from fwsim.models.mixing.priors import find_source
from fwsim.models.mixing.settings import LARGEST, MAX_SOURCES, MixingOptions
from fwsim.numerics import Array
from fwsim.tables import Table

log = logging.getLogger(__name__)

_MOMENTS = (("Mean", -LARGEST), ("SD", 0))  # each stem, with its lowest value


class SourceTable:
    """Raw samples, or a row of means and SDs for each source, in one set for each combination of the `by` columns."""

    def __init__(
        self, table: Table, discrimination: Table | None, tracers: list[str], by: list[str], options: MixingOptions
    ) -> None:
        self.table, self.tracers, self.by = table, tracers, by
        self.column = find_source_column(table, options.source_column, [*by, *(options.random or ())])
        self.names = list(table.groups(self.column))
        if not 2 <= len(self.names) <= MAX_SOURCES:
            raise table.error(
                None,
                self.column,
                f"a fit takes 2 to {MAX_SOURCES} sources, and this names {len(self.names):,}. If the names are in "
                "another column, give --source-column.",
            )
        self.is_summary = is_summary(table, tracers)
        self.concentrations = _concentration_columns(table, tracers) if options.concentration else []
        self._sets = split(table, by)
        self._offsets: Array | None = None  # [mean and SD, source, tracer], unless the sources' own rows give them
        if discrimination is not None:
            self._offsets = _read_discrimination(discrimination, self.names, tracers, options.source_column, table.name)
        elif options.discrimination is not None:
            self._offsets = np.zeros((2, len(self.names), len(tracers)))
        elif not after(r"discr[\s_]*mean", table):
            raise table.error(
                None,
                None,
                "nothing gives these sources' discrimination. Add --discrimination FILE, or --discrimination none if "
                "their values are already corrected.",
            )

    def read(self, key: Key) -> Sources:
        """The set with these labels in the `by` columns."""
        where = f" where {title(self.by, key)}" * bool(key)
        if key not in self._sets:
            others = "; ".join(title(self.by, each) for each in list(self._sets)[:5])
            advice = "Use the consumers' labels, or pool the groups' sources with --sources-by none."
            raise self.table.error(None, None, f"there are no sources{where}, only for such as {others}. {advice}")
        rows = self._sets[key].groups(self.column)
        if lacking := [name for name in self.names if name not in rows]:
            advice = f"Every group needs a row for each of {', '.join(self.names)}."
            raise self.table.error(None, None, f"there is no {', '.join(lacking)}{where}. {advice}")
        parts = [rows[name] for name in self.names]
        read_moments = self._from_summary if self.is_summary else self._from_samples
        mean, sd, samples = np.stack(
            [read_moments(part, f"{name}{where}") for name, part in zip(self.names, parts, strict=True)], axis=1
        )
        if (offsets := self._offsets) is None:
            means = _averages(parts, [f"discr_mean_{each}" for each in self.tracers], -LARGEST)
            offsets = np.stack([means, _averages(parts, [f"discr_sd_{each}" for each in self.tracers], 0)])
        concentration = (
            _averages(parts, self.concentrations, 1 / LARGEST) if self.concentrations else np.ones_like(mean)
        )
        return Sources(mean, sd, samples, offsets[0], offsets[1], concentration)

    def _from_summary(self, rows: Table, name: str) -> Array:
        if len(rows) > 1:
            raise rows.error(
                1,
                self.column,
                f"{name} has a row already. If the sources differ by group, name that column with --sources-by, "
                "--by or --random.",
            )
        samples = np.inf
        if rows.has("n"):
            [samples] = filled(rows, "n")
            rows.require("n", samples >= 2, f"{name} has too few samples for a variance: it needs 2 or more")
        means, sds = ([filled(rows, stem + each, lowest)[0] for each in self.tracers] for stem, lowest in _MOMENTS)
        return np.array([means, sds, [samples] * len(means)])

    def _from_samples(self, rows: Table, name: str) -> Array:
        moments = []
        for tracer in self.tracers:
            values = bounded(rows, tracer)
            values = values[np.isfinite(values)]
            if len(values) < 2:
                raise rows.error(
                    0,
                    tracer,
                    f"{name} has too few samples for a variance: {len(values)}, and it needs 2 or more. Add samples, "
                    "or pool it with a similar source.",
                )
            moments.append([values.mean(), values.std(ddof=1), len(values)])
        return np.array(moments).T


def _averages(sources: Sequence[Table], columns: Sequence[str], lowest: float) -> Array:
    """[source, column], over the rows of each source that have a value."""

    def average(rows: Table, column: str) -> float:
        values = bounded(rows, column, lowest)
        rows.require(column, np.isfinite(values).any(), "every source needs a value here")
        return float(np.nanmean(values))

    return np.array([[average(rows, column) for column in columns] for rows in sources])


def _concentration_columns(table: Table, tracers: Sequence[str]) -> list[str]:
    """Concd13C or conc_C, for every tracer or for none."""
    found = {
        tracer: next((f"Conc{name}" for name in (tracer, element(tracer)) if name and table.has(f"Conc{name}")), "")
        for tracer in tracers
    }
    lacking = [tracer for tracer, column in found.items() if not column]
    if lacking and after("conc", table):
        raise table.error(
            None, None, f"it has concentrations, but no column Conc{lacking[0]}. Add it, or give --no-concentration."
        )
    return [] if lacking else list(found.values())


def _read_discrimination(
    table: Table, sources: list[str], tracers: list[str], column: str | None, sources_file: str
) -> Array:
    column = find_source_column(table, column if column and table.has(column) else None, ())
    labels, rows = table.labels(column), []
    for row, label in enumerate(labels):
        if label in labels[:row]:
            raise table.error(row, column, f"{label} has a row already. Keep one for each source.")
    for name in sources:
        if (found := find_source(name, labels)) is None:
            spare = [label for label in labels if find_source(label, sources) is None]
            advice = f"{suggest(name, spare)} Use one name in both files." if spare else "Add one."
            raise table.error(None, column, f"there is no row for {name!r}, which is in {sources_file}. {advice}")
        rows.append(found)
    if unused := [label for row, label in enumerate(labels) if row not in rows]:
        log.warning("%s: not in %s, and so not used: %s.", table.name, sources_file, ", ".join(unused))
    return np.array(
        [[filled(table.take(rows), stem + each, low) for each in tracers] for stem, low in _MOMENTS]
    ).swapaxes(1, 2)
