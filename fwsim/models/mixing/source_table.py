"""Reads the tables of sources and of discrimination, in MixSIAR's or simmr's layout."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from fwsim.errors import InputError, suggest
from fwsim.models.mixing.mixture import Sources
from fwsim.models.mixing.settings import LARGEST, MAX_SOURCES, MixingOptions, find_source
from fwsim.models.table_fit import title
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.table import Key

log = logging.getLogger(__name__)

_MOMENTS = (("Mean", -LARGEST), ("SD", 0))  # each stem, with its lowest value
_ISOTOPE = re.compile(r"(?:d|δ|delta)[\s_]*\d+([A-Z][a-z]?)", re.IGNORECASE)
_SINGULAR = 1e-6  # the least eigenvalue of a matrix of correlations


def heading_suffixes(stem: str, table: Table) -> list[str]:
    """What follows the stem in each heading that starts with it. `stem` is a pattern."""
    return [found[1] for each in table.columns if (found := re.fullmatch(rf"(?i){stem}[\s_]*(.+)", each))]


def element(tracer: str) -> str | None:
    """C for d13C, and None for what is not an isotope ratio."""
    return found[1] if (found := _ISOTOPE.fullmatch(tracer)) else None


def is_summary(sources: Table, tracers: Sequence[str]) -> bool:
    return any(sources.has(f"Mean{each}") for each in tracers)


def _find_source_column(table: Table, named: str | None, others: Sequence[str]) -> str:
    """`others` are columns with another part to play."""
    for name in (named, "source", "sources"):
        if name and table.has(name):
            return table.heading(name)
    taken = [table.heading(each) for each in others if table.has(each)]
    texts = [each for each in table.columns if each not in taken and _holds_text(table, each)]
    if named is None and (table.columns[0] in texts or len(texts) == 1):
        return texts[0]
    raise table.error(
        None,
        None,
        f"there is no column {named or 'source'!r} with the sources' names. Add one, or name it with --source-column. "
        f"The columns are: {', '.join(table.columns)}.",
    )


def _holds_text(table: Table, column: str) -> bool:
    try:
        table.take([0]).numbers(column)
    except InputError:
        return True
    return False


def bounded(table: Table, column: str, lowest: float = -LARGEST) -> Array:
    values = table.numbers(column)
    table.require(
        column, ~((values < lowest) | (values > LARGEST)), f"values must lie within {lowest:g} to {LARGEST:g}"
    )
    return values


def _filled(table: Table, column: str, lowest: float = -LARGEST) -> Array:
    values = bounded(table, column, lowest)
    table.require(column, np.isfinite(values), "every source needs a value here")
    return values


def _rows_where(table: Table, sets: dict[Key, Table], by: Sequence[str], key: Key, what: str) -> Table:
    if key not in sets:
        others = "; ".join(title(by, each) for each in list(sets)[:5])
        advice = "Use the consumers' labels, or pool the groups' sources with --sources-by none."
        raise table.unfit(
            "no_sources", None, f"there {what} where {title(by, key)}, only for such as {others}. {advice}"
        )
    return sets[key]


class DiscriminationTable:
    """A row for each source, or one for them all, in one set for each combination of the `by` columns."""

    def __init__(self, table: Table, by: list[str], sources: "SourceTable", column: str | None) -> None:
        if not len(table):
            raise table.error(None, None, "it has no rows. Give one for each source, or one for them all.")
        self.table, self.by, self.sources, self._sets = table, by, sources, table.split(by)
        self.column: str | None = None
        moments = [stem + each for each in sources.tracers for stem, _ in _MOMENTS]
        try:
            self.column = _find_source_column(table, column if column and table.has(column) else None, [*by, *moments])
        except InputError:
            if len(table) > len(self._sets):
                raise
        labels = list(table.groups(self.column)) if self.column else []
        known = [find_source(label, sources.names) is not None for label in labels]
        self.serves_all = len(table) == len(self._sets) and not any(known)
        if not self.serves_all:
            self._check_names(labels)
        table.use("names", self.column)
        table.use("the choice of discrimination", *by)
        table.use("discrimination", *moments)

    def _check_names(self, labels: list[str]) -> None:
        table, names, file = self.table, self.sources.names, self.sources.table.name
        unused = [label for label in labels if find_source(label, names) is None]
        for name in (name for name in names if find_source(name, labels) is None):
            advice = f"{suggest(name, unused)} Use one name in both files." if unused else "Add one."
            raise table.error(None, self.column, f"there is no row for {name!r}, which is in {file}. {advice}")
        if unused:
            log.warning("%s: not in %s, and so not used: %s.", table.name, file, ", ".join(unused))

    def read(self, key: Key, names: Sequence[str]) -> Array:
        """[mean and SD, source, tracer]"""
        table, rows = _rows_where(self.table, self._sets, self.by, key, "is no discrimination"), [0] * len(names)
        if self.column and not self.serves_all:
            labels = table.labels(self.column)
            for row in (row for row, label in enumerate(labels) if label in labels[:row]):
                advice = "Keep one for each source, or name the column by which they differ with --sources-by."
                raise table.error(row, self.column, f"{labels[row]} has a row already. {advice}")
            for place, name in enumerate(names):
                if (found := find_source(name, labels)) is None:
                    raise table.unfit("no_sources", None, f"there is no {name} where {title(self.by, key)}. Add a row.")
                rows[place] = found
        moments = [
            [_filled(table.take(rows), stem + each, low) for each in self.sources.tracers] for stem, low in _MOMENTS
        ]
        return np.array(moments).swapaxes(1, 2)


class SourceTable:
    """Raw samples, or a row of means and SDs for each source, in one set for each combination of the `by` columns."""

    def __init__(
        self, table: Table, tracers: list[str], by: list[str], groupings: Sequence[str], options: MixingOptions
    ) -> None:
        self.table, self.tracers, self.by = table, tracers, by
        self.column = _find_source_column(table, options.source_column, [*by, *groupings])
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
        self._sets = table.split(by)
        self._is_complete = all(len(each.groups(self.column)) == len(self.names) for each in self._sets.values())
        table.use("names", self.column)
        table.use("the choice of sources", *by)
        if self.is_summary:
            table.use("means and SDs", *(stem + each for each in tracers for stem, _ in _MOMENTS))
            table.use("sample sizes", "n" if table.has("n") else None)
        else:
            table.use("tracers", *tracers)
        table.use("concentrations", *self.concentrations)
        self.has_correlations = options.fits_covariance and not self.is_summary
        self.has_discrimination = options.discrimination is None
        if self.has_discrimination:
            if not heading_suffixes(r"discr[\s_]*mean", table):
                raise table.error(
                    None,
                    None,
                    "nothing gives these sources' discrimination. Add --discrimination FILE, or --discrimination none "
                    "if their values are already corrected.",
                )
            table.use("discrimination", *(f"discr_{stem}_{each}" for each in tracers for stem in ("mean", "sd")))

    def read(self, key: Key, discrimination: DiscriminationTable | None = None, its_key: Key = ()) -> Sources:
        """The set with these labels in the `by` columns."""
        where = f" where {title(self.by, key)}" if key else ""
        rows = _rows_where(self.table, self._sets, self.by, key, "are no sources").groups(self.column)
        if len(names := [name for name in self.names if name in rows]) < 2:
            raise self.table.unfit("no_sources", None, f"there is only {names[0]}{where}, and a mixture needs two.")
        parts = [rows[name] for name in names]
        read_moments = self._from_summary if self.is_summary else self._from_samples
        moments = [read_moments(part, f"{name}{where}") for name, part in zip(names, parts, strict=True)]
        mean, sd, samples = np.stack(moments, axis=1)
        offsets = discrimination.read(its_key, names) if discrimination else np.zeros((2, *mean.shape))
        if self.has_discrimination:
            offsets[0] = _averages(parts, [f"discr_mean_{each}" for each in self.tracers], -LARGEST)
            offsets[1] = _averages(parts, [f"discr_sd_{each}" for each in self.tracers], 0)
        concentration = (
            _averages(parts, self.concentrations, 1 / LARGEST) if self.concentrations else np.ones_like(mean)
        )
        correlation = (
            np.array([sample_correlation(self._values(each)) for each in parts]) if self.has_correlations else None
        )
        sources = Sources(mean, sd, samples, offsets[0], offsets[1], concentration, correlation)
        if self._is_complete:
            return sources
        places = [names.index(name) if name in names else 0 for name in self.names]
        sources = Sources._make(None if each is None else each[places] for each in sources)
        return sources._replace(is_present=np.isin(self.names, names))

    def _values(self, rows: Table) -> Array:
        return np.column_stack([bounded(rows, each) for each in self.tracers])

    def _from_summary(self, rows: Table, name: str) -> Array:
        if len(rows) > 1:
            raise rows.error(
                1,
                self.column,
                f"{name} has a row already. If the sources differ by group, name that column with --sources-by, "
                "--by, --fixed or --random.",
            )
        samples = np.inf
        if rows.has("n"):
            [samples] = _filled(rows, "n")
            rows.require("n", samples >= 2, f"{name} has too few samples for a variance: it needs 2 or more")
        means, sds = ([_filled(rows, stem + each, lowest)[0] for each in self.tracers] for stem, lowest in _MOMENTS)
        return np.array([means, sds, [samples] * len(means)])

    def _from_samples(self, rows: Table, name: str) -> Array:
        moments = []
        for tracer in self.tracers:
            values = bounded(rows, tracer)
            values = values[np.isfinite(values)]
            if len(values) < 2:
                raise rows.unfit(
                    "too_few_samples",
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
    if lacking and heading_suffixes("conc", table):
        raise table.error(
            None, None, f"it has concentrations, but no column Conc{lacking[0]}. Add it, or give --no-concentration."
        )
    return [] if lacking else list(found.values())


def sample_correlation(values: Array) -> Array:
    """Of [sample, tracer]. NaN unless the samples that have every tracer vary in every direction."""
    whole, size = values[np.isfinite(values).all(axis=1)], values.shape[1]
    if len(whole) > size and np.ptp(whole, axis=0).all():
        correlation = np.atleast_2d(np.corrcoef(whole.T))
        if np.linalg.eigvalsh(correlation).min() > _SINGULAR:
            return np.asarray(correlation)
    return np.full((size, size), np.nan)
