"""Turns a user's tables of consumers, sources and discrimination, in MixSIAR's or simmr's layout, into mixtures."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError, suggest
from fwsim.models.analysis import Request
from fwsim.models.mixing.mixture import Factor, Mixture, Sources, why_unfittable
from fwsim.models.mixing.settings import (
    CONSUMER,
    LARGEST,
    MAX_CELLS,
    MAX_CONSUMERS,
    MAX_FACTORS,
    MAX_SOURCES,
    MAX_TRACERS,
    MixingOptions,
    find_source,
)
from fwsim.models.settings import SettingError, fold
from fwsim.models.table_fit import title
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.table import Key

log = logging.getLogger(__name__)

_MOMENTS = (("Mean", -LARGEST), ("SD", 0))  # each stem, with its lowest value
_SOURCE_HEADINGS = ("source", "n", "Meand13C", "SDd13C")
_SAMPLE_SIZE = re.compile(r"(n|no|num|number)?\.?(of)?(samples?|obs|reps?|replicates)(size)?|n\W*\d*|count|size")
_ISOTOPE = re.compile(r"(?:d|δ|delta)[\s_]*\d+([A-Z][a-z]?)", re.IGNORECASE)


def _heading_suffixes(stem: str, table: Table) -> list[str]:
    """What follows the stem in each heading that starts with it. `stem` is a pattern."""
    return [found[1] for each in table.columns if (found := re.fullmatch(rf"(?i){stem}[\s_]*(.+)", each))]


def _element(tracer: str) -> str | None:
    """C for d13C, and None for what is not an isotope ratio."""
    return found[1] if (found := _ISOTOPE.fullmatch(tracer)) else None


def is_summary(sources: Table, tracers: Sequence[str]) -> bool:
    return any(sources.has(f"Mean{each}") for each in tracers)


def _find_tracers(consumers: Table, sources: Table, discrimination: Table | None, named: list[str] | None) -> list[str]:
    """As the consumers' table spells them."""
    if named:
        tracers = [consumers.heading(each) for each in named]
    else:
        offered = [
            (sources, each)
            for each in _heading_suffixes("mean", sources) + _heading_suffixes(r"discr[\s_]*mean", sources)
        ]
        offered += (
            [(discrimination, each) for each in _heading_suffixes("mean", discrimination)] if discrimination else []
        )
        for table, tracer in offered:
            if not consumers.has(tracer):
                raise table.error(
                    None,
                    None,
                    f"it has the tracer {tracer!r}, and {consumers.name} does not. "
                    f"{suggest(tracer, consumers.columns)} Use one name in every file, or choose with --tracer.",
                )
        tracers = [consumers.heading(tracer) for _, tracer in offered]
    if not 1 <= len(tracers := list(dict.fromkeys(tracers))) <= MAX_TRACERS:
        fault = f"there are {len(tracers)} tracers" if tracers else "no column such as Meand13C names a tracer"
        raise sources.error(None, None, f"{fault}. Choose 1 to {MAX_TRACERS} with --tracer.")
    return tracers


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


def label_or_none(table: Table, row: int, column: str) -> str | None:
    try:
        return table.take([row]).labels(column)[0]
    except InputError:
        return None


def _bounded(table: Table, column: str, lowest: float = -LARGEST) -> Array:
    values = table.numbers(column)
    table.require(
        column, ~((values < lowest) | (values > LARGEST)), f"values must lie within {lowest:g} to {LARGEST:g}"
    )
    return values


def _filled(table: Table, column: str, lowest: float = -LARGEST) -> Array:
    values = _bounded(table, column, lowest)
    table.require(column, np.isfinite(values), "every source needs a value here")
    return values


class SourceTable:
    """Raw samples, or a row of means and SDs for each source, in one set for each combination of the `by` columns."""

    def __init__(
        self, table: Table, discrimination: Table | None, tracers: list[str], by: list[str], options: MixingOptions
    ) -> None:
        self.table, self.tracers, self.by = table, tracers, by
        self.column = _find_source_column(table, options.source_column, [*by, *(options.random or ())])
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
        table.use("names", self.column)
        table.use("the choice of sources", *by)
        if self.is_summary:
            table.use("means and SDs", *(stem + each for each in tracers for stem, _ in _MOMENTS))
            table.use("sample sizes", "n" if table.has("n") else None)
        else:
            table.use("tracers", *tracers)
        table.use("concentrations", *self.concentrations)
        self._offsets: Array | None = None  # [mean and SD, source, tracer], unless the sources' own rows give them
        if discrimination is not None:
            self._offsets = _read_discrimination(discrimination, self.names, tracers, options.source_column, table.name)
        elif options.discrimination is not None:
            self._offsets = np.zeros((2, len(self.names), len(tracers)))
        elif not _heading_suffixes(r"discr[\s_]*mean", table):
            raise table.error(
                None,
                None,
                "nothing gives these sources' discrimination. Add --discrimination FILE, or --discrimination none if "
                "their values are already corrected.",
            )
        else:
            table.use("discrimination", *(f"discr_{stem}_{each}" for each in tracers for stem in ("mean", "sd")))

    def read(self, key: Key) -> Sources:
        """The set with these labels in the `by` columns."""
        where = f" where {title(self.by, key)}" if key else ""
        if key not in self._sets:
            others = "; ".join(title(self.by, each) for each in list(self._sets)[:5])
            advice = "Use the consumers' labels, or pool the groups' sources with --sources-by none."
            raise self.table.unfit(
                "no_sources", None, f"there are no sources{where}, only for such as {others}. {advice}"
            )
        rows = self._sets[key].groups(self.column)
        if lacking := [name for name in self.names if name not in rows]:
            advice = f"Every group needs a row for each of {', '.join(self.names)}."
            raise self.table.unfit("no_sources", None, f"there is no {', '.join(lacking)}{where}. {advice}")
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
            [samples] = _filled(rows, "n")
            rows.require("n", samples >= 2, f"{name} has too few samples for a variance: it needs 2 or more")
        means, sds = ([_filled(rows, stem + each, lowest)[0] for each in self.tracers] for stem, lowest in _MOMENTS)
        return np.array([means, sds, [samples] * len(means)])

    def _from_samples(self, rows: Table, name: str) -> Array:
        moments = []
        for tracer in self.tracers:
            values = _bounded(rows, tracer)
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
        values = _bounded(rows, column, lowest)
        rows.require(column, np.isfinite(values).any(), "every source needs a value here")
        return float(np.nanmean(values))

    return np.array([[average(rows, column) for column in columns] for rows in sources])


def _concentration_columns(table: Table, tracers: Sequence[str]) -> list[str]:
    """Concd13C or conc_C, for every tracer or for none."""
    found = {
        tracer: next((f"Conc{name}" for name in (tracer, _element(tracer)) if name and table.has(f"Conc{name}")), "")
        for tracer in tracers
    }
    lacking = [tracer for tracer, column in found.items() if not column]
    if lacking and _heading_suffixes("conc", table):
        raise table.error(
            None, None, f"it has concentrations, but no column Conc{lacking[0]}. Add it, or give --no-concentration."
        )
    return [] if lacking else list(found.values())


def _read_discrimination(
    table: Table, sources: list[str], tracers: list[str], column: str | None, sources_file: str
) -> Array:
    column = _find_source_column(table, column if column and table.has(column) else None, ())
    labels, rows = table.labels(column), []
    table.use("names", column)
    table.use("discrimination", *(stem + each for each in tracers for stem, _ in _MOMENTS))
    for row, label in enumerate(labels):
        if label in labels[:row]:
            raise table.error(row, column, f"{label} has a row already. Keep one for each source.")
    for name in sources:
        if (found := find_source(name, labels)) is None:
            unmatched = [label for label in labels if find_source(label, sources) is None]
            advice = f"{suggest(name, unmatched)} Use one name in both files." if unmatched else "Add one."
            raise table.error(None, column, f"there is no row for {name!r}, which is in {sources_file}. {advice}")
        rows.append(found)
    if unused := [label for row, label in enumerate(labels) if row not in rows]:
        log.warning("%s: not in %s, and so not used: %s.", table.name, sources_file, ", ".join(unused))
    return np.array(
        [[_filled(table.take(rows), stem + each, low) for each in tracers] for stem, low in _MOMENTS]
    ).swapaxes(1, 2)


@dataclass(frozen=True)
class Inputs:
    """What all the groups of --by share."""

    consumers: Table  # those with a value
    sources: SourceTable
    by: list[str]
    random: list[str]


def read_inputs(request: Request) -> Inputs:
    options: MixingOptions = request.options
    consumers, source_rows = _consumers_and_sources(request)
    if not len(source_rows):
        raise source_rows.error(None, None, "it has no sources. Give the file of sources to --sources.")
    discrimination = None
    if options.discrimination is not None and not _is_none(options.discrimination):
        discrimination = request.read_table(options.discrimination, _SOURCE_HEADINGS)
    tracers = _find_tracers(consumers, source_rows, discrimination, options.tracer)
    if not options.tracer and (
        unused := [each for each in consumers.columns if _element(each) and each not in tracers]
    ):
        advice = "To use one, give it for the sources and the discrimination, and name each with --tracer."
        log.warning(
            "%s: not used, as the sources have no such tracer: %s. %s", consumers.name, ", ".join(unused), advice
        )

    by, random = list(request.by), list(dict.fromkeys(map(consumers.heading, options.random or ())))
    if both := [column for column in random if column in (*by, *tracers)]:
        raise SettingError("random", f"{both[0]} is a --by column or a tracer already. Each column can play one part.")
    if len(random) > MAX_FACTORS:
        raise SettingError("random", f"a fit takes at most {MAX_FACTORS} of these.")
    sources_by = _sources_by(consumers, source_rows, [*by, *random], options.sources_by)
    sources = SourceTable(source_rows, discrimination, tracers, sources_by, options)

    has_value = np.asarray(np.isfinite([_bounded(consumers, each) for each in tracers]).any(axis=0))
    if not has_value.any():
        raise consumers.error(None, tracers[0], "no consumer has a value.")
    if not has_value.all():
        log.warning("%s: rows with no tracer values are left out: %d.", consumers.name, (~has_value).sum())
    consumers.use("tracers", *tracers)
    consumers.use("the choice of sources", *sources_by)
    consumers.use("random effects", *random)
    if consumers.has(column := options.source_column or "source") and _is_consumer(consumers, column).all():
        consumers.use("names", column)
    _warn_of_unused(sources, discrimination, consumers, options)
    return Inputs(consumers.take(has_value), sources, by, random)


def _warn_of_unused(
    sources: SourceTable, discrimination: Table | None, consumers: Table, options: MixingOptions
) -> None:
    """The engine looks for such columns only among the consumers'."""

    def warn(table: Table, column: str, advice: str) -> None:
        log.warning("%s: the column %r was not used. %s", table.name, column, advice)

    table = sources.table
    for column in (each for each in table.columns if each not in table.roles):
        if sources.is_summary and not table.has("n") and _SAMPLE_SIZE.fullmatch(fold(column)):
            warn(table, column, "If it is the number of samples, call it n: without one, the means are taken as exact.")
        elif options.sources is not None and not options.sources_by and _groups_both(table, consumers, column):
            warn(table, column, "The sources are pooled over it. To keep them apart, name it with --sources-by.")
    if discrimination is not None and options.concentration and not sources.concentrations:
        for column in (each for each in discrimination.columns if fold(each).startswith("conc")):
            warn(discrimination, column, f"If it is a concentration, move it to {table.name}.")


def _groups_both(sources: Table, consumers: Table, column: str) -> bool:
    try:
        ours, theirs = set(sources.labels(column)), set(consumers.labels(column))
    except InputError:
        return False
    return 1 < len(ours) <= len(sources) / 2 and theirs <= ours


def _is_none(value: object) -> bool:
    return isinstance(value, str) and fold(value) == "none"


def _consumers_and_sources(request: Request) -> tuple[Table, Table]:
    table, options = request.table, request.options
    column = options.source_column or "source"
    is_consumer = _is_consumer(table, column)
    if options.sources is not None:
        sources = request.read_table(options.sources, [*_SOURCE_HEADINGS, *table.columns])
        return table.take(is_consumer) if is_consumer.any() else table, sources.take(~_is_consumer(sources, column))
    if is_consumer.all() or not is_consumer.any():
        if table.has(column):
            table.labels(column)  # names an empty cell, if that is the cause
        raise InputError(
            f"There are no sources. Add --sources FILE, or put their samples in {table.name}, with a column "
            f"{column!r} that holds each one's name, and {CONSUMER!r} for the consumers."
        )
    return table.take(is_consumer), table.take(~is_consumer)


def _is_consumer(table: Table, column: str) -> NDArray[np.bool_]:
    """All false, unless the table has a full column of labels to say."""
    try:
        return np.array([fold(label) == CONSUMER for label in table.labels(column)], bool)
    except InputError:
        return np.zeros(len(table), bool)


def _sources_by(consumers: Table, sources: Table, groupings: list[str], named: list[str] | None) -> list[str]:
    if named:
        return list(dict.fromkeys(consumers.heading(each) for each in named if not _is_none(each)))
    return [column for column in groupings if sources.has(column) and label_or_none(sources, 0, column)]


def read_mixture(rows: Table, inputs: Inputs, options: MixingOptions) -> Mixture:
    sources = inputs.sources
    if len(rows) > MAX_CONSUMERS:
        raise rows.error(None, None, f"a fit takes at most {MAX_CONSUMERS:,} consumers. Split them with --by.")
    keys = list(zip(*(rows.labels(column) for column in sources.by), strict=True)) or [()] * len(rows)
    factors = {column: Factor.of(rows.labels(column)) for column in inputs.random}
    for column, factor in factors.items():
        if len(factor.levels) < 2:
            raise rows.unfit("one_level", column, "a random effect needs two or more groups. Leave it out of --random.")
    mixture = Mixture(
        tracers=sources.tracers,
        source_names=sources.names,
        values=np.column_stack([rows.numbers(each) for each in sources.tracers]),
        source_sets=[sources.read(key) for key in dict.fromkeys(keys)],
        set_of=Factor.of([title(sources.by, key) for key in keys]),
        factors=factors,
    )
    if (cells := len(mixture.cells()[0])) > MAX_CELLS:
        raise rows.error(
            None, None, f"the consumers fall into {cells:,} groups, and one fit takes {MAX_CELLS}. Use --by."
        )
    if fault := why_unfittable(mixture, options):
        raise rows.unfit("too_few_rows" if len(rows) == 1 else "no_scatter", None, fault)
    return mixture
