"""Reads the tables of sources and of discrimination, in MixSIAR's or simmr's layout."""

import logging
import re
from collections.abc import Mapping, Sequence

import numpy as np

from fwsim.errors import InputError, suggest
from fwsim.models.mixing.mixture import Sources
from fwsim.models.mixing.settings import LARGEST, MAX_SOURCES, MixingOptions, find_source
from fwsim.models.settings import fold
from fwsim.models.table_fit import title
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.sheet import all_listed
from fwsim.tables.table import Key

log = logging.getLogger(__name__)

MOMENTS = {"Mean": -LARGEST, "SD": 0}  # each stem of a heading, with its lowest value
CONCENTRATION = {"Mean": 1 / LARGEST}
_ISOTOPE = re.compile(r"(?:d|δ|delta)[\s_]*\d+([A-Z][a-z]?)", re.IGNORECASE)
_SINGULAR = 1e-6  # the least eigenvalue of a matrix of correlations


def heading_suffixes(stem: str, table: Table) -> list[str]:
    """Return what follows the stem in each heading that starts with it. `stem` is a regular expression."""
    return [found[1] for heading in table.columns if (found := re.fullmatch(rf"(?i){stem}[\s_]*(.+)", heading))]


def summarised_tracers(table: Table) -> list[str]:
    """Return the tracers that have a column of means, such as d13C for Meand13C.

    Beneath a heading of two rows that column is `d13C Mean`, which counts only if `d13C SD` is there too.
    """
    before_mean = [found[1] for heading in table.columns if (found := re.fullmatch(r"(?i)(.+?)[\s_]*mean", heading))]
    return heading_suffixes("mean", table) + [tracer for tracer in before_mean if table.has(f"{tracer}SD")]


def _moment_heading(table: Table, stem: str, tracer: str) -> str:
    """Return the heading of a tracer's Mean or SD, in whichever order the table writes it."""
    if table.has(tracer + stem) and not table.has(stem + tracer):
        return tracer + stem
    return stem + tracer


def element(tracer: str) -> str | None:
    """Return the element of an isotope ratio, such as C for d13C, or None for any other tracer."""
    if found := _ISOTOPE.fullmatch(tracer):
        return found[1]
    return None


def is_summary(sources: Table, tracers: Sequence[str]) -> bool:
    return any(sources.has(_moment_heading(sources, "Mean", tracer)) for tracer in tracers)


def _find_source_column(table: Table, named: str | None, others: Sequence[str]) -> str:
    """Find the column of the sources' names. `others` are columns that have another part to play."""
    for name in (named, "source", "sources"):
        if name and table.has(name):
            return table.heading(name)
    taken = [table.heading(column) for column in others if table.has(column)]
    texts = [column for column in table.columns if column not in taken and _holds_text(table, column)]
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
        table.take(np.flatnonzero(table.has_label(column))[:1]).numbers(column)
    except InputError:
        return True
    return False


def bounded(table: Table, column: str, lowest: float = -LARGEST) -> Array:
    """Read a column of numbers, which may have empty cells, and refuse any that are out of range."""
    values = table.numbers(column)
    table.require(
        column, ~((values < lowest) | (values > LARGEST)), f"values must lie within {lowest:g} to {LARGEST:g}"
    )
    return values


def _filled(table: Table, column: str, lowest: float = -LARGEST) -> Array:
    """Read a column of numbers in which no cell may be empty."""
    values = bounded(table, column, lowest)
    table.require(column, np.isfinite(values), "every source needs a value here")
    return values


def _moments(row: Table, stems: Mapping[str, float], tracers: Sequence[str]) -> list[list[float]]:
    return [
        [_filled(row, _moment_heading(row, stem, tracer), lowest)[0] for tracer in tracers]
        for stem, lowest in stems.items()
    ]


def _without_point(label: str) -> str:
    """Turn 2021.0 into 2021. Some programs write years that way once their column has an empty cell."""
    return re.sub(r"^(\d+)\.0$", r"\1", label)


class Sets:
    """A table's rows, in a set for each combination of labels in the `by` columns. An empty cell matches any label."""

    def __init__(self, table: Table, by: list[str]) -> None:
        self.table, self.by = table, by
        self._labels = np.full((len(table), len(by)), "", object)
        for place, column in enumerate(by):
            has_label = table.has_label(column)
            self._labels[has_label, place] = [_without_point(label) for label in table.take(has_label).labels(column)]
        self._gaps = (self._labels == "").sum(axis=1)
        self.keys: list[Key] = list(dict.fromkeys(map(tuple, self._labels)))

    def sources_where(self, key: Key, column: str | None, lack: str, is_pooled: bool = False) -> dict[str, Table]:
        """Return each source's rows in the set with these labels. `lack` words the error, as in "are no sources".

        Unless rows are pooled, those that name the set take the place of those that have empty labels.
        """
        key = tuple(map(_without_point, key))
        is_in = ((self._labels == np.array(key, object)) | (self._labels == "")).all(axis=1)
        names = np.full(len(self.table), "")
        if column:
            names = np.array(self.table.labels(column))
        is_unknown = any(label not in known for label, known in zip(key, self._labels.T, strict=True))
        if not is_in.any() or (is_unknown and len(set(names[is_in])) < len(set(names))):
            others = "; ".join([title(self.by, other) for other in self.keys if all(other)][:5])
            advice = "Use the consumers' labels, or pool the groups' sources with --sources-by none."
            fault = f"there {lack} where {title(self.by, key)}, only for such as {others}"
            raise self.table.unfit("no_sources", None, f"{fault}. {advice}")
        found = {}
        for name in dict.fromkeys(names[is_in].tolist()):
            is_chosen = is_in & (names == name)
            if not is_pooled:
                is_chosen &= self._gaps == self._gaps[is_chosen].min()
            found[name] = self.table.take(is_chosen)
        return found

    def names_serving_all(self, column: str) -> list[str]:
        """Return the sources that have no label in any row."""
        labelled = self.table.take(self._gaps < len(self.by)).groups(column)
        return [name for name in self.table.groups(column) if self.by and name not in labelled]

    def warn_of_gaps(self, column: str, is_pooled: bool) -> None:
        """Warn if only some of a source's rows lack a label, since it may have been left out by mistake."""
        for by in self.by:
            has_label = self.table.has_label(by)
            labelled, unlabelled = (self.table.take(rows).groups(column) for rows in (has_label, ~has_label))
            if mixed := [name for name in unlabelled if name in labelled]:
                if is_pooled:
                    use = f"every {by}"
                else:
                    use = f"each {by} that has no row of its own"
                message = (
                    f"some rows of {all_listed(mixed)} are empty here, and serve {use}. If that is wrong, fill them in."
                )
                log.warning("%s", unlabelled[mixed[0]].error(0, by, message))


class BySource:
    """Discrimination or concentrations: a row for each source, or one for them all, in each set of the `by` columns."""

    def __init__(
        self,
        table: Table,
        by: list[str],
        sources: "SourceTable",
        column: str | None,
        role: str = "discrimination",
        stems: Mapping[str, float] = MOMENTS,
    ) -> None:
        if not len(table):
            raise table.error(None, None, "it has no rows. Give one for each source, or one for them all.")
        self.table, self.by, self.sources, self._sets = table, by, sources, Sets(table, by)
        self._role, self._stems = role, stems
        self.column: str | None = None
        moments = [_moment_heading(table, stem, tracer) for tracer in sources.tracers for stem in stems]
        if column and not table.has(column):
            column = None
        try:
            self.column = _find_source_column(table, column, [*by, *moments])
        except InputError:
            if len(table) > len(self._sets.keys):
                raise
        labels = []
        if self.column:
            labels = list(table.groups(self.column))
        known = [find_source(label, sources.names) is not None for label in labels]
        self.serves_all = len(table) == len(self._sets.keys) and not any(known)
        if not self.serves_all:
            self._check_names(labels)
        table.use("names", self.column)
        table.use(f"the choice of {role}", *by)
        table.use(role, *moments)

    def _check_names(self, labels: list[str]) -> None:
        """Require a row for each source, and warn of rows for sources that do not exist."""
        table = self.table
        names = self.sources.names
        file = self.sources.table.name
        unused = [label for label in labels if find_source(label, names) is None]
        for name in names:
            if find_source(name, labels) is None:
                advice = "Add one."
                if unused:
                    advice = f"{suggest(name, unused)} Use one name in both files."
                raise table.error(None, self.column, f"there is no row for {name!r}, which is in {file}. {advice}")
        if unused:
            log.warning(
                "%s: these sources are not in %s, and so were not used: %s.", table.name, file, ", ".join(unused)
            )

    def read(self, key: Key, names: Sequence[str]) -> Array:
        """Return the values for the named sources in one set, as [Mean or SD, source, tracer]."""
        column = None if self.serves_all else self.column
        found = self._sets.sources_where(key, column, f"is no {self._role}")
        for label, rows in found.items():
            if len(rows) > 1:
                advice = "Keep one for each source, or name the column by which they differ with --sources-by."
                raise rows.error(1, self.column, f"{label or 'this group'} has a row already. {advice}")
        values = []
        for name in names:
            place = 0 if self.serves_all else find_source(name, list(found))
            if place is None:
                raise self.table.unfit(
                    "no_sources", None, f"there is no {name} where {title(self.by, key)}. Add a row."
                )
            values.append(_moments(list(found.values())[place], self._stems, self.sources.tracers))
        return np.array(values).swapaxes(0, 1)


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
        self.concentrations = []
        if options.concentration:
            self.concentrations = _concentration_columns(table, tracers)
        self.sizes = None
        if self.is_summary:
            self.sizes = _sample_size_column(table, options.source_n)
        self.sets = Sets(table, by)
        self.sets.warn_of_gaps(self.column, is_pooled=not self.is_summary)
        table.use("names", self.column)
        table.use("the choice of sources", *by)
        if self.is_summary:
            table.use(
                "means and SDs", *(_moment_heading(table, stem, tracer) for tracer in tracers for stem in MOMENTS)
            )
            table.use("sample sizes", self.sizes)
        else:
            table.use("tracers", *tracers)
        table.use("concentrations", *self.concentrations)
        self.has_correlations = options.fits_covariance and not self.is_summary
        self.has_discrimination = options.discrimination is None and options.discrimination_sheet is None
        self.has_discrimination &= has_discrimination_columns(table)
        if self.has_discrimination:
            table.use("discrimination", *(f"discr_{stem}_{tracer}" for tracer in tracers for stem in ("mean", "sd")))

    def read(
        self, key: Key, discrimination: BySource | None, discrimination_key: Key, concentrations: BySource | None
    ) -> Sources:
        """Read the set of sources that has these labels in the `by` columns."""
        where = ""
        if key:
            where = f" where {title(self.by, key)}"
        rows = self.sets.sources_where(key, self.column, "are no sources", is_pooled=not self.is_summary)
        names = [name for name in self.names if name in rows]
        if len(names) < 2:
            raise self.table.unfit("no_sources", None, f"there is only {names[0]}{where}, and a mixture needs two.")
        parts = [rows[name] for name in names]
        read_moments = self._from_summary if self.is_summary else self._from_samples
        moments = [read_moments(rows[name], f"{name}{where}") for name in names]
        mean, sd, samples = np.stack(moments, axis=1)

        offset, offset_sd = np.zeros((2, *mean.shape))
        if discrimination:
            offset, offset_sd = discrimination.read(discrimination_key, names)
        if self.has_discrimination:
            offset = _averages(parts, [f"discr_mean_{tracer}" for tracer in self.tracers], -LARGEST)
            offset_sd = _averages(parts, [f"discr_sd_{tracer}" for tracer in self.tracers], 0)
        concentration = np.ones_like(mean)
        if self.concentrations:
            concentration = _averages(parts, self.concentrations, 1 / LARGEST)
        if concentrations:
            [concentration] = concentrations.read(key if concentrations.by else (), names)
        correlation = None
        if self.has_correlations:
            correlation = np.array([sample_correlation(self._values(part)) for part in parts])

        sources = Sources(mean, sd, samples, offset, offset_sd, concentration, correlation)
        if len(names) == len(self.names):
            return sources
        # An absent source is filled in with the first one's values, so that every set has the same shape.
        index_of = {name: index for index, name in enumerate(names)}
        filled = sources.take([index_of.get(name, 0) for name in self.names])
        return filled._replace(is_present=np.isin(self.names, names))

    def _values(self, rows: Table) -> Array:
        return np.column_stack([bounded(rows, tracer) for tracer in self.tracers])

    def _from_summary(self, rows: Table, name: str) -> Array:
        if len(rows) > 1:
            raise rows.error(
                1,
                self.column,
                f"{name} has a row already. If the sources differ by group, name that column with --sources-by, "
                "--by, --fixed or --random.",
            )
        samples = np.inf
        if self.sizes:
            [samples] = _filled(rows, self.sizes)
            rows.require(self.sizes, samples >= 2, f"{name} has too few samples for a variance: it needs 2 or more")
        means, sds = _moments(rows, MOMENTS, self.tracers)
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


def has_discrimination_columns(sources: Table) -> bool:
    return bool(heading_suffixes(r"discr[\s_]*mean", sources))


def _sample_size_column(table: Table, named: str | None) -> str | None:
    """Find the column of sample sizes, or return None if the means and SDs are to be taken as exact.

    A capital N is taken for per cent nitrogen if it has fractions, or if a column of carbon goes with it.
    """
    if named and fold(named) == "none" and not table.has(named):
        return None
    if named:
        return table.heading(named)
    if not table.has("n"):
        return None
    column = table.heading("n")
    if column != "N":
        return column
    has_fractions = not all(re.fullmatch(r"\d+([.,]0*)?", cell) for cell in table.distinct(column))
    if not (has_fractions or table.has("C")):
        return column
    log.warning(
        "%s: the column 'N' was not used, as it looks like per cent nitrogen, so the means and SDs are taken as exact. "
        "Name the column of sample sizes with --source-n. To use concentrations, call them ConcC and ConcN.",
        table.name,
    )
    return None


def _averages(sources: Sequence[Table], columns: Sequence[str], lowest: float) -> Array:
    """Return the mean of each column over each source's rows, as [source, column]. Empty cells are skipped."""

    def average(rows: Table, column: str) -> float:
        values = bounded(rows, column, lowest)
        rows.require(column, np.isfinite(values).any(), "every source needs a value here")
        return float(np.nanmean(values))

    return np.array([[average(rows, column) for column in columns] for rows in sources])


def _concentration_columns(table: Table, tracers: Sequence[str]) -> list[str]:
    """Find a column such as Concd13C or conc_C for every tracer. Return none if the table has no concentrations."""
    columns = []
    for tracer in tracers:
        found = [f"Conc{name}" for name in (tracer, element(tracer)) if name and table.has(f"Conc{name}")]
        if found:
            columns.append(found[0])
        elif heading_suffixes("conc", table):
            message = f"it has concentrations, but no column Conc{tracer}. Add it, or give --no-concentration."
            raise table.error(None, None, message)
        else:
            return []
    return columns


def sample_correlation(values: Array) -> Array:
    """Return the correlations among the tracers in `values`, which is [sample, tracer].

    They are NaN unless the samples that have every tracer vary in every direction.
    """
    whole, size = values[np.isfinite(values).all(axis=1)], values.shape[1]
    if len(whole) > size and np.ptp(whole, axis=0).all():
        correlation = np.atleast_2d(np.corrcoef(whole.T))
        if np.linalg.eigvalsh(correlation).min() > _SINGULAR:
            return np.asarray(correlation)
    return np.full((size, size), np.nan)
