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
    options: MixingOptions = request.options
    workbooks = Workbooks(request)
    consumers, source_rows = _consumers_and_sources(request, workbooks)
    if not len(source_rows):
        raise source_rows.error(None, None, "it has no sources. Give the file of sources to --sources.")
    offset_rows = _discrimination_rows(options, workbooks, source_rows)
    if (named := options.source_column) and not any(each.has(named) for each in (source_rows, offset_rows) if each):
        advice = suggest(named, source_rows.columns)
        raise SettingError("source_column", f"{source_rows.name} has no column {named!r}. {advice}")
    tracers = _find_tracers(consumers, source_rows, offset_rows, options.tracer)
    if not options.tracer and (unused := [each for each in consumers.columns if element(each) and each not in tracers]):
        advice = "To use one, give it for the sources and the discrimination, and name each with --tracer."
        log.warning(
            "%s: not used, as the sources have no such tracer: %s. %s", consumers.name, ", ".join(unused), advice
        )

    by = list(request.by)
    effects = name_effects(consumers, options, by, tracers)
    groupings = [*by, *effects.factors]
    sources_by, offsets_by = _differing_by(consumers, source_rows, offset_rows, groupings, options.sources_by)
    sources = SourceTable(source_rows, tracers, sources_by, groupings, options)
    discrimination = None
    if offset_rows is not None:
        discrimination = BySource(offset_rows, offsets_by, sources, options.source_column)
    elif options.discrimination is None and not sources.has_discrimination:
        advice = "Add --discrimination FILE, or --discrimination none if their values are already corrected."
        raise source_rows.error(None, None, f"nothing gives these sources' discrimination. {advice}")
    concentrations = _concentration_sheet(options, workbooks, sources)
    has_covariance = sources.has_correlations or (options.fits_covariance and options.error in ("additive", "residual"))
    if has_covariance and (size := len(tracers) * len(sources.names)) > MAX_CORRELATED:
        raise SettingError("correlated", f"sources × tracers is {size:,}, and can be {MAX_CORRELATED}. Leave it out.")

    has_value = np.asarray(np.isfinite([bounded(consumers, each) for each in tracers]).any(axis=0))
    if not has_value.any():
        raise consumers.error(None, tracers[0], "no consumer has a value.")
    if not has_value.all():
        log.warning("%s: rows with no tracer values are left out: %d.", consumers.name, (~has_value).sum())
    consumers.use("tracers", *tracers)
    consumers.use("the choice of sources", *(each for each in (*sources_by, *offsets_by) if each not in effects.names))
    if consumers.has(column := options.source_column or "source") and _is_consumer(consumers, column).all():
        consumers.use("names", column)
    _warn_of_unused(sources, offset_rows, consumers, options)
    is_offered = bool(heading_suffixes("conc", source_rows)) or workbooks.has_concentrations
    return Tables(consumers.take(has_value), sources, discrimination, concentrations, by, effects, is_offered)


def _discrimination_rows(options: MixingOptions, workbooks: Workbooks, sources: Table) -> Table | None:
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
    by = sources.by if all(map(rows.has, sources.by)) else []
    return BySource(rows, by, sources, options.source_column, "concentrations", CONCENTRATION)


def _find_tracers(consumers: Table, sources: Table, discrimination: Table | None, named: list[str] | None) -> list[str]:
    """As the consumers' table spells them."""
    if named:
        tracers = [consumers.heading(each) for each in named]
    else:
        offered = [
            (sources, each) for each in summarised_tracers(sources) + heading_suffixes(r"discr[\s_]*mean", sources)
        ]
        offered += [(discrimination, each) for each in summarised_tracers(discrimination)] if discrimination else []
        for table, tracer in offered:
            if not consumers.has(tracer):
                raise table.error(
                    None,
                    None,
                    f"it has the tracer {tracer!r}, and {consumers.name} does not. "
                    f"{suggest(tracer, consumers.columns)} Use one name in every file, or choose with --tracer.",
                )
        tracers = [consumers.heading(tracer) for _, tracer in offered]
        tracers = tracers or [each for each in consumers.columns if element(each) and sources.has(each)]
    if not 1 <= len(tracers := list(dict.fromkeys(tracers))) <= MAX_TRACERS:
        fault = f"there are {len(tracers)} tracers" if tracers else "no column such as Meand13C names a tracer"
        raise sources.error(None, None, f"{fault}. Choose 1 to {MAX_TRACERS} with --tracer.")
    return tracers


def _warn_of_unused(
    sources: SourceTable, discrimination: Table | None, consumers: Table, options: MixingOptions
) -> None:
    """The engine looks for such columns only among the consumers'."""

    def warn(table: Table, column: str, advice: str) -> None:
        log.warning("%s: the column %r was not used. %s", table.name, column, advice)

    table = sources.table
    for column in (each for each in table.columns if each not in table.roles):
        if sources.is_summary and not (table.has("n") or options.source_n) and _SAMPLE_SIZE.fullmatch(fold(column)):
            warn(
                table,
                column,
                "If it is the number of samples, call it n, or give --source-n. The means are taken as exact.",
            )
        elif table.name != consumers.name and not options.sources_by and _groups_both(table, consumers, column):
            warn(table, column, "The sources are pooled over it. To keep them apart, name it with --sources-by.")
    if discrimination is not None and options.concentration and not sources.concentrations:
        for column in (each for each in discrimination.columns if fold(each).startswith("conc")):
            warn(discrimination, column, f"If it is a concentration, move it to {table.name}.")


def _groups_both(sources: Table, consumers: Table, column: str) -> bool:
    try:
        ours, theirs = set(sources.distinct(column)), set(consumers.labels(column))
    except InputError:
        return False
    return 1 < len(ours) <= len(sources) / 2 and theirs <= ours


def _is_none(value: object) -> bool:
    return isinstance(value, str) and fold(value) == "none"


def _consumers_and_sources(request: Request, workbooks: Workbooks) -> tuple[Table, Table]:
    table, options = request.table, request.options
    column = options.source_column or "source"
    is_consumer = _is_consumer(table, column)
    has_both = is_consumer.any() and not is_consumer.all()
    if (options.sources is not None or options.sources_sheet or not has_both) and (
        sources := workbooks.sources()
    ) is not None:
        return table.take(is_consumer) if is_consumer.any() else table, sources.take(~_is_consumer(sources, column))
    if not has_both:
        raise InputError(
            f"There are no sources. Add --sources FILE, or put their samples in {table.name}, with a column "
            f"{column!r} that holds each one's name, and {CONSUMER!r} for the consumers."
        )
    return table.take(is_consumer), table.take(~is_consumer)


def _is_consumer(table: Table, column: str) -> NDArray[np.bool_]:
    """All false, unless the table has a column of labels to say. Where it also names sources, no cell can be empty."""
    kinds = set(map(fold, table.distinct(column))) if table.has(column) else set()
    if CONSUMER not in kinds or len(kinds) == 1:
        return np.full(len(table), CONSUMER in kinds)
    return np.array([fold(label) == CONSUMER for label in table.labels(column)], bool)


def _differing_by(
    consumers: Table, sources: Table, discrimination: Table | None, groupings: list[str], named: list[str] | None
) -> tuple[list[str], list[str]]:
    """The columns by which the sources differ, and those by which their discrimination does."""
    if named and len(named) > 1 and any(map(_is_none, named)):
        raise SettingError("sources_by", "none pools the sources, so it cannot go with a column. Leave one out.")
    columns = (
        list(dict.fromkeys(consumers.heading(each) for each in named if not _is_none(each))) if named else groupings
    )

    def within(table: Table | None) -> list[str]:
        return [each for each in columns if table and table.has(each) and table.has_label(each).any()]

    of_sources, of_discrimination = within(sources), within(discrimination)
    for column in columns if named else ():
        if column not in (*of_sources, *of_discrimination):
            raise sources.error(None, None, f"--sources-by names {column!r}, but no row has a label in such a column.")
    return of_sources, of_discrimination


def read_mixture(rows: Table, tables: Tables) -> Mixture:
    sources, discrimination = tables.sources, tables.discrimination
    if len(rows) > MAX_CONSUMERS:
        raise rows.error(None, None, f"a fit takes at most {MAX_CONSUMERS:,} consumers. Split them with --by.")

    def keys_in(columns: Sequence[str]) -> list[Key]:
        return list(zip(*map(rows.labels, columns), strict=True)) or [()] * len(rows)

    offsets_by = discrimination.by if discrimination else []
    every_by = list(dict.fromkeys([*sources.by, *offsets_by]))
    set_of = Factor.of([title(every_by, key) for key in keys_in(every_by)])
    sets = list(dict.fromkeys(zip(keys_in(sources.by), keys_in(offsets_by), strict=True)))
    pools = Factor.of([title(sources.by, key) for key, _ in sets])
    source_sets = [sources.read(key, discrimination, its_key, tables.concentrations) for key, its_key in sets]
    if any(each.is_present is not None for each in source_sets):
        source_sets = [each._replace(is_present=each.present) for each in source_sets]
    mixture = Mixture(
        sources.tracers,
        sources.names,
        np.column_stack([rows.numbers(each) for each in sources.tracers]),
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
    """Why these effects cannot be fitted to these consumers, if they cannot."""
    if fault := why_confounded(mixture):
        return UnfitError(fault, "confounded")
    if fault := why_unfittable(mixture, options):
        return UnfitError(fault, "too_few_rows" if len(mixture.values) == 1 else "no_scatter")
    return None
