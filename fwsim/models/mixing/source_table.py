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
from fwsim.tables.sheet import listed
from fwsim.tables.table import Key

log = logging.getLogger(__name__)

MOMENTS = {"Mean": -LARGEST, "SD": 0}  # each stem of a heading, with its lowest value
CONCENTRATION = {"Mean": 1 / LARGEST}
_ISOTOPE = re.compile(r"(?:d|δ|delta)[\s_]*\d+([A-Z][a-z]?)", re.IGNORECASE)
_SINGULAR = 1e-6  # the least eigenvalue of a matrix of correlations


def heading_suffixes(stem: str, table: Table) -> list[str]:
    """What follows the stem in each heading that starts with it. `stem` is a pattern."""
    return [found[1] for each in table.columns if (found := re.fullmatch(rf"(?i){stem}[\s_]*(.+)", each))]


def summarised_tracers(table: Table) -> list[str]:
    """d13C, for Meand13C. Beneath a heading of two rows it is `d13C Mean`, which counts only beside `d13C SD`."""
    reversed_ = [found[1] for each in table.columns if (found := re.fullmatch(r"(?i)(.+?)[\s_]*mean", each))]
    return heading_suffixes("mean", table) + [each for each in reversed_ if table.has(f"{each}SD")]


def _moment(table: Table, stem: str, tracer: str) -> str:
    """The heading of a tracer's Mean or SD."""
    return tracer + stem if table.has(tracer + stem) and not table.has(stem + tracer) else stem + tracer


def element(tracer: str) -> str | None:
    """C for d13C, and None for what is not an isotope ratio."""
    return found[1] if (found := _ISOTOPE.fullmatch(tracer)) else None


def is_summary(sources: Table, tracers: Sequence[str]) -> bool:
    return any(sources.has(_moment(sources, "Mean", each)) for each in tracers)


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
        table.take(np.flatnonzero(table.has_label(column))[:1]).numbers(column)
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


def _moments(row: Table, stems: Mapping[str, float], tracers: Sequence[str]) -> list[list[float]]:
    return [[_filled(row, _moment(row, stem, each), lowest)[0] for each in tracers] for stem, lowest in stems.items()]


def _without_point(label: str) -> str:
    """Some programs write 2021 as 2021.0, once its column has an empty cell."""
    return re.sub(r"^(\d+)\.0$", r"\1", label)


class Sets:
    """A table's rows, in a set for each combination of labels in the `by` columns. An empty cell matches any label."""

    def __init__(self, table: Table, by: list[str]) -> None:
        self.table, self.by = table, by
        self._labels = np.full((len(table), len(by)), "", object)
        for place, column in enumerate(by):
            has_label = table.has_label(column)
            self._labels[has_label, place] = [_without_point(each) for each in table.take(has_label).labels(column)]
        self._gaps = (self._labels == "").sum(axis=1)
        self.keys: list[Key] = list(dict.fromkeys(map(tuple, self._labels)))

    def sources_where(self, key: Key, column: str | None, lack: str, is_pooled: bool = False) -> dict[str, Table]:
        """Each source's rows. Unless they are pooled, those that name the set take the place of those that do not."""
        key = tuple(map(_without_point, key))
        is_in = ((self._labels == np.array(key, object)) | (self._labels == "")).all(axis=1)
        names = np.array(self.table.labels(column) if column else [""] * len(self.table))
        is_unknown = any(label not in own for label, own in zip(key, self._labels.T, strict=True))
        if not is_in.any() or (is_unknown and len(set(names[is_in])) < len(set(names))):
            others = "; ".join([title(self.by, each) for each in self.keys if all(each)][:5])
            advice = "Use the consumers' labels, or pool the groups' sources with --sources-by none."
            fault = f"there {lack} where {title(self.by, key)}, only for such as {others}"
            raise self.table.unfit("no_sources", None, f"{fault}. {advice}")
        found = {}
        for name in dict.fromkeys(names[is_in].tolist()):
            is_own = is_in & (names == name)
            if not is_pooled:
                is_own &= self._gaps == self._gaps[is_own].min()
            found[name] = self.table.take(is_own)
        return found

    def names_serving_all(self, column: str) -> list[str]:
        """The sources that have no label in any row."""
        labelled = self.table.take(self._gaps < len(self.by)).groups(column)
        return [name for name in self.table.groups(column) if self.by and name not in labelled]

    def warn_of_gaps(self, column: str, is_pooled: bool) -> None:
        """Where only some of a source's rows lack a label, it may have been left out by mistake."""
        for by in self.by:
            has_label = self.table.has_label(by)
            labelled, unlabelled = (self.table.take(rows).groups(column) for rows in (has_label, ~has_label))
            if mixed := [name for name in unlabelled if name in labelled]:
                use = f"every {by}" if is_pooled else f"each {by} that has no row of its own"
                message = (
                    f"some rows of {listed(mixed)} are empty here, and serve {use}. If that is wrong, fill them in."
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
        moments = [_moment(table, stem, each) for each in sources.tracers for stem in stems]
        try:
            self.column = _find_source_column(table, column if column and table.has(column) else None, [*by, *moments])
        except InputError:
            if len(table) > len(self._sets.keys):
                raise
        labels = list(table.groups(self.column)) if self.column else []
        known = [find_source(label, sources.names) is not None for label in labels]
        self.serves_all = len(table) == len(self._sets.keys) and not any(known)
        if not self.serves_all:
            self._check_names(labels)
        table.use("names", self.column)
        table.use(f"the choice of {role}", *by)
        table.use(role, *moments)

    def _check_names(self, labels: list[str]) -> None:
        table, names, file = self.table, self.sources.names, self.sources.table.name
        unused = [label for label in labels if find_source(label, names) is None]
        for name in (name for name in names if find_source(name, labels) is None):
            advice = f"{suggest(name, unused)} Use one name in both files." if unused else "Add one."
            raise table.error(None, self.column, f"there is no row for {name!r}, which is in {file}. {advice}")
        if unused:
            log.warning("%s: not in %s, and so not used: %s.", table.name, file, ", ".join(unused))

    def read(self, key: Key, names: Sequence[str]) -> Array:
        """[stem, source, tracer]"""
        found = self._sets.sources_where(key, None if self.serves_all else self.column, f"is no {self._role}")
        for label, rows in found.items():
            if len(rows) > 1:
                advice = "Keep one for each source, or name the column by which they differ with --sources-by."
                raise rows.error(1, self.column, f"{label or 'this group'} has a row already. {advice}")
        values = []
        for name in names:
            if (place := 0 if self.serves_all else find_source(name, list(found))) is None:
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
        self.concentrations = _concentration_columns(table, tracers) if options.concentration else []
        self.sizes = _sample_size_column(table, options.source_n) if self.is_summary else None
        self.sets = Sets(table, by)
        self.sets.warn_of_gaps(self.column, is_pooled=not self.is_summary)
        table.use("names", self.column)
        table.use("the choice of sources", *by)
        if self.is_summary:
            table.use("means and SDs", *(_moment(table, stem, each) for each in tracers for stem in MOMENTS))
            table.use("sample sizes", self.sizes)
        else:
            table.use("tracers", *tracers)
        table.use("concentrations", *self.concentrations)
        self.has_correlations = options.fits_covariance and not self.is_summary
        self.has_discrimination = options.discrimination is None and options.discrimination_sheet is None
        self.has_discrimination &= has_discrimination_columns(table)
        if self.has_discrimination:
            table.use("discrimination", *(f"discr_{stem}_{each}" for each in tracers for stem in ("mean", "sd")))

    def read(self, key: Key, discrimination: BySource | None, its_key: Key, concentrations: BySource | None) -> Sources:
        """The set with these labels in the `by` columns."""
        where = f" where {title(self.by, key)}" if key else ""
        rows = self.sets.sources_where(key, self.column, "are no sources", is_pooled=not self.is_summary)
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
        if concentrations:
            [concentration] = concentrations.read(key if concentrations.by else (), names)
        correlation = (
            np.array([sample_correlation(self._values(each)) for each in parts]) if self.has_correlations else None
        )
        sources = Sources(mean, sd, samples, offsets[0], offsets[1], concentration, correlation)
        if len(names) == len(self.names):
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
    """A capital N may be the per cent of nitrogen. It is, if it has fractions or a column of carbon goes with it."""
    if named:
        return None if fold(named) == "none" and not table.has(named) else table.heading(named)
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
