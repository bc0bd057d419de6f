"""Turns a user's tables of consumers, sources and discrimination into mixtures."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError, suggest
from fwsim.models.analysis import Request
from fwsim.models.mixing.effects import Effects, name_effects, read_effects, why_confounded
from fwsim.models.mixing.mixture import Factor, Mixture, why_unfittable
from fwsim.models.mixing.settings import (
    CONSUMER,
    MAX_CELLS,
    MAX_CONSUMERS,
    MAX_CORRELATED,
    MAX_GROUPS,
    MAX_TRACERS,
    MixingOptions,
)
from fwsim.models.mixing.source_table import (
    CONCENTRATION,
    BySource,
    SourceTable,
    bounded,
    element,
    has_discrimination_columns,
    heading_suffixes,
    summarised_tracers,
)
from fwsim.models.mixing.workbook import Workbooks
from fwsim.models.settings import SettingError, fold
from fwsim.models.table_fit import title
from fwsim.tables import Table
from fwsim.tables.table import Key, UnfitError

log = logging.getLogger(__name__)

_SAMPLE_SIZE = re.compile(r"(n|no|num|number)?\.?(of)?(samples?|obs|reps?|replicates)(size)?|n\W*\d*|count|size")


@dataclass(frozen=True)
class Tables:
    """What all the groups of --by share."""

    consumers: Table  # those with a value
    sources: SourceTable
    discrimination: BySource | None
    concentrations: BySource | None  # if they have a sheet of their own
    by: list[str]
    effects: Effects
    offers_concentrations: bool  # whether or not they are used


def read_tables(request: Request) -> Tables:
    """Find and check the consumers, the sources, the discrimination and the concentrations."""
    options: MixingOptions = request.options
    workbooks = Workbooks(request)
    consumers, source_rows = _consumers_and_sources(request, workbooks)
    if not len(source_rows):
        raise source_rows.error(None, None, "it has no sources. Give the file of sources to --sources.")
    discrimination_rows = _discrimination_rows(options, workbooks, source_rows)
    named = options.source_column
    if named and not any(table.has(named) for table in (source_rows, discrimination_rows) if table):
        advice = suggest(named, source_rows.columns)
        raise SettingError("source_column", f"{source_rows.name} has no column {named!r}. {advice}")
    tracers = _find_tracers(consumers, source_rows, discrimination_rows, options.tracer)
    if not options.tracer:
        _warn_of_unused_isotopes(consumers, tracers)

    by = list(request.by)
    effects = name_effects(consumers, options, by, tracers)
    groupings = [*by, *effects.factors]
    sources_by, discrimination_by = _differing_by(
        consumers, source_rows, discrimination_rows, groupings, options.sources_by
    )
    sources = SourceTable(source_rows, tracers, sources_by, groupings, options)
    discrimination = None
    if discrimination_rows is not None:
        discrimination = BySource(discrimination_rows, discrimination_by, sources, options.source_column)
    elif options.discrimination is None and not sources.has_discrimination:
        advice = "Add --discrimination FILE, or --discrimination none if their values are already corrected."
        raise source_rows.error(None, None, f"nothing gives these sources' discrimination. {advice}")
    concentrations = _concentration_sheet(options, workbooks, sources)
    has_covariance = sources.has_correlations or (options.fits_covariance and options.error in ("additive", "residual"))
    if has_covariance and (size := len(tracers) * len(sources.names)) > MAX_CORRELATED:
        message = f"sources × tracers is {size:,}, and the limit with this option is {MAX_CORRELATED}. Leave it out."
        raise SettingError("correlated", message)

    has_value = np.asarray(np.isfinite([bounded(consumers, tracer) for tracer in tracers]).any(axis=0))
    if not has_value.any():
        raise consumers.error(None, tracers[0], "no consumer has a value.")
    if not has_value.all():
        log.warning("%s: rows with no tracer values are left out: %d.", consumers.name, (~has_value).sum())
    consumers.use("tracers", *tracers)
    consumers.use(
        "the choice of sources", *(name for name in (*sources_by, *discrimination_by) if name not in effects.names)
    )
    if consumers.has(column := options.source_column or "source") and _is_consumer(consumers, column).all():
        consumers.use("names", column)
    _warn_of_unused(sources, discrimination_rows, consumers, options)
    is_offered = bool(heading_suffixes("conc", source_rows)) or workbooks.has_concentrations
    return Tables(consumers.take(has_value), sources, discrimination, concentrations, by, effects, is_offered)


def _warn_of_unused_isotopes(consumers: Table, tracers: Sequence[str]) -> None:
    if unused := [column for column in consumers.columns if element(column) and column not in tracers]:
        log.warning(
            "%s: these columns were not used, as the sources have no such tracer: %s. To use one, give it for the "
            "sources and the discrimination, and name each tracer with --tracer.",
            consumers.name,
            ", ".join(unused),
        )


def _discrimination_rows(options: MixingOptions, workbooks: Workbooks, sources: Table) -> Table | None:
    """Return the table of discrimination, or None if there is none apart from the sources' own columns."""
    if _is_none(options.discrimination):
        if options.discrimination_sheet:
            raise SettingError("discrimination_sheet", "it contradicts --discrimination none. Leave one out.")
        return None
    if has_discrimination_columns(sources) and options.discrimination is None and not options.discrimination_sheet:
        return None
    return workbooks.discrimination()


def _concentration_sheet(options: MixingOptions, workbooks: Workbooks, sources: SourceTable) -> BySource | None:
    if options.concentration_sheet and not options.concentration:
        raise SettingError("concentration_sheet", "it contradicts --no-concentration. Leave one out.")
    if options.concentration_sheet and sources.concentrations:
        raise SettingError("concentration_sheet", f"{sources.table.name} has concentrations already. Keep one set.")
    if not options.concentration or sources.concentrations or (rows := workbooks.concentrations()) is None:
        return None
    by = []
    if all(map(rows.has, sources.by)):
        by = sources.by
    return BySource(rows, by, sources, options.source_column, "concentrations", CONCENTRATION)


def _find_tracers(consumers: Table, sources: Table, discrimination: Table | None, named: list[str] | None) -> list[str]:
    """Return the tracers to use, as the consumers' table spells them."""
    if named:
        tracers = [consumers.heading(name) for name in named]
    else:
        tracers = _tracers_with_means(consumers, sources, discrimination)
    if not tracers:
        tracers = [column for column in consumers.columns if element(column) and sources.has(column)]
    tracers = list(dict.fromkeys(tracers))
    advice = f"Choose 1 to {MAX_TRACERS} with --tracer."
    if not tracers:
        raise sources.error(None, None, f"no column such as Meand13C names a tracer. {advice}")
    if len(tracers) > MAX_TRACERS:
        raise sources.error(None, None, f"there are {len(tracers)} tracers. {advice}")
    return tracers


def _tracers_with_means(consumers: Table, sources: Table, discrimination: Table | None) -> list[str]:
    """Return the tracers that have a column of means. The consumers must have every one of them."""
    of_sources = summarised_tracers(sources) + heading_suffixes(r"discr[\s_]*mean", sources)
    offered = [(sources, tracer) for tracer in of_sources]
    if discrimination:
        offered += [(discrimination, tracer) for tracer in summarised_tracers(discrimination)]
    for table, tracer in offered:
        if not consumers.has(tracer):
            raise table.error(
                None,
                None,
                f"it has the tracer {tracer!r}, and {consumers.name} does not. "
                f"{suggest(tracer, consumers.columns)} Use one name in every file, or choose with --tracer.",
            )
    return [consumers.heading(tracer) for _, tracer in offered]


def _warn_of_unused(
    sources: SourceTable, discrimination: Table | None, consumers: Table, options: MixingOptions
) -> None:
    """Warn of unused columns in the sources and the discrimination. `fwsim fit` looks only at the consumers'."""

    def warn(table: Table, column: str, advice: str) -> None:
        log.warning("%s: the column %r was not used. %s", table.name, column, advice)

    table = sources.table
    for column in (name for name in table.columns if name not in table.roles):
        if sources.is_summary and not (table.has("n") or options.source_n) and _SAMPLE_SIZE.fullmatch(fold(column)):
            warn(
                table,
                column,
                "If it is the number of samples, call it n, or give --source-n. The means are taken as exact.",
            )
        elif table.name != consumers.name and not options.sources_by and _groups_both(table, consumers, column):
            warn(table, column, "The sources are pooled over it. To keep them apart, name it with --sources-by.")
    if discrimination is not None and options.concentration and not sources.concentrations:
        for column in (name for name in discrimination.columns if fold(name).startswith("conc")):
            warn(discrimination, column, f"If it is a concentration, move it to {table.name}.")


def _groups_both(sources: Table, consumers: Table, column: str) -> bool:
    """Say whether a column sorts the sources into groups that include all of the consumers' groups."""
    try:
        of_sources, of_consumers = set(sources.distinct(column)), set(consumers.labels(column))
    except InputError:
        return False
    return 1 < len(of_sources) <= len(sources) / 2 and of_consumers <= of_sources


def _is_none(value: object) -> bool:
    return isinstance(value, str) and fold(value) == "none"


def _consumers_and_sources(request: Request, workbooks: Workbooks) -> tuple[Table, Table]:
    """Return the rows of the consumers and of the sources, which may be in one table or in two."""
    table, options = request.table, request.options
    column = options.source_column or "source"
    is_consumer = _is_consumer(table, column)
    has_both = is_consumer.any() and not is_consumer.all()
    if options.sources is not None or options.sources_sheet or not has_both:
        sources = workbooks.sources()
        if sources is not None:
            if is_consumer.any():
                table = table.take(is_consumer)
            return table, sources.take(~_is_consumer(sources, column))
    if not has_both:
        raise InputError(
            f"There are no sources. Add --sources FILE, or put their samples in {table.name}, with a column "
            f"{column!r} that holds each one's name, and {CONSUMER!r} for the consumers."
        )
    return table.take(is_consumer), table.take(~is_consumer)


def _is_consumer(table: Table, column: str) -> NDArray[np.bool_]:
    """Mark the rows that `column` labels as consumers. If it also names sources, none of its cells can be empty."""
    if not table.has(column):
        return np.full(len(table), False)
    kinds = set(map(fold, table.distinct(column)))
    if CONSUMER not in kinds or len(kinds) == 1:
        return np.full(len(table), CONSUMER in kinds)
    return np.array([fold(label) == CONSUMER for label in table.labels(column)], bool)


def _differing_by(
    consumers: Table, sources: Table, discrimination: Table | None, groupings: list[str], named: list[str] | None
) -> tuple[list[str], list[str]]:
    """Return the columns by which the sources differ, and those by which their discrimination does."""
    if named and len(named) > 1 and any(map(_is_none, named)):
        raise SettingError("sources_by", "none pools the sources, so it cannot go with a column. Leave one out.")
    columns = groupings
    if named:
        columns = list(dict.fromkeys(consumers.heading(name) for name in named if not _is_none(name)))

    def within(table: Table | None) -> list[str]:
        return [column for column in columns if table and table.has(column) and table.has_label(column).any()]

    of_sources, of_discrimination = within(sources), within(discrimination)
    for column in columns:
        if named and column not in (*of_sources, *of_discrimination):
            raise sources.error(None, None, f"--sources-by names {column!r}, but no row has a label in such a column.")
    return of_sources, of_discrimination


def read_mixture(rows: Table, tables: Tables) -> Mixture:
    """Read one group of consumers, with their effects and the sets of sources that they can have eaten."""
    sources, discrimination = tables.sources, tables.discrimination
    if len(rows) > MAX_CONSUMERS:
        raise rows.error(None, None, f"a fit takes at most {MAX_CONSUMERS:,} consumers. Split them with --by.")

    def keys_in(columns: Sequence[str]) -> list[Key]:
        return list(zip(*map(rows.labels, columns), strict=True)) or [()] * len(rows)

    discrimination_by = []
    if discrimination:
        discrimination_by = discrimination.by
    every_by = list(dict.fromkeys([*sources.by, *discrimination_by]))
    set_of = Factor.of([title(every_by, key) for key in keys_in(every_by)])
    sets = list(dict.fromkeys(zip(keys_in(sources.by), keys_in(discrimination_by), strict=True)))
    pools = Factor.of([title(sources.by, key) for key, _ in sets])
    source_sets = [
        sources.read(key, discrimination, discrimination_key, tables.concentrations) for key, discrimination_key in sets
    ]
    if any(source_set.is_present is not None for source_set in source_sets):
        source_sets = [source_set._replace(is_present=source_set.present) for source_set in source_sets]
    mixture = Mixture(
        sources.tracers,
        sources.names,
        np.column_stack([rows.numbers(tracer) for tracer in sources.tracers]),
        source_sets,
        set_of,
        *read_effects(rows, tables.effects),
        pool_of=pools.codes if len(pools.levels) < len(sets) else None,
    )
    if (groups := len(mixture.groups().first)) > MAX_GROUPS:
        raise rows.error(
            None, None, f"the consumers fall into {groups:,} groups, and one fit takes {MAX_GROUPS}. Use --by."
        )
    if (cells := len(mixture.cells().first)) > MAX_CELLS:
        fault = f"the consumers have {cells:,} combinations of groups and covariates, and one fit takes {MAX_CELLS:,}."
        raise rows.error(None, None, f"{fault} Round the covariates, or use --by.")
    return mixture


def refusal(mixture: Mixture, options: MixingOptions) -> UnfitError | None:
    """Say why these effects cannot be fitted to these consumers, or return None if they can."""
    if fault := why_confounded(mixture):
        return UnfitError(fault, "confounded")
    if fault := why_unfittable(mixture, options):
        if len(mixture.values) == 1:
            return UnfitError(fault, "too_few_rows")
        return UnfitError(fault, "no_scatter")
    return None
