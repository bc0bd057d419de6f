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
from fwsim.models.mixing.source_table import DiscriminationTable, SourceTable, bounded, element, heading_suffixes
from fwsim.models.settings import SettingError, fold
from fwsim.models.table_fit import title
from fwsim.tables import Table
from fwsim.tables.table import Key, UnfitError

log = logging.getLogger(__name__)

_SOURCE_HEADINGS = ("source", "n", "Meand13C", "SDd13C")
_SAMPLE_SIZE = re.compile(r"(n|no|num|number)?\.?(of)?(samples?|obs|reps?|replicates)(size)?|n\W*\d*|count|size")


@dataclass(frozen=True)
class Tables:
    """What all the groups of --by share."""

    consumers: Table  # those with a value
    sources: SourceTable
    discrimination: DiscriminationTable | None
    by: list[str]
    effects: Effects


def read_tables(request: Request) -> Tables:
    options: MixingOptions = request.options
    consumers, source_rows = _consumers_and_sources(request)
    if not len(source_rows):
        raise source_rows.error(None, None, "it has no sources. Give the file of sources to --sources.")
    offset_rows = None
    if options.discrimination is not None and not _is_none(options.discrimination):
        offset_rows = request.read_table(options.discrimination, _SOURCE_HEADINGS)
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
        discrimination = DiscriminationTable(offset_rows, offsets_by, sources, options.source_column)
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
    return Tables(consumers.take(has_value), sources, discrimination, by, effects)


def _find_tracers(consumers: Table, sources: Table, discrimination: Table | None, named: list[str] | None) -> list[str]:
    """As the consumers' table spells them."""
    if named:
        tracers = [consumers.heading(each) for each in named]
    else:
        offered = [
            (sources, each)
            for each in heading_suffixes("mean", sources) + heading_suffixes(r"discr[\s_]*mean", sources)
        ]
        offered += (
            [(discrimination, each) for each in heading_suffixes("mean", discrimination)] if discrimination else []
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
        tracers = tracers or [each for each in consumers.columns if element(each) and sources.has(each)]
    if not 1 <= len(tracers := list(dict.fromkeys(tracers))) <= MAX_TRACERS:
        fault = f"there are {len(tracers)} tracers" if tracers else "no column such as Meand13C names a tracer"
        raise sources.error(None, None, f"{fault}. Choose 1 to {MAX_TRACERS} with --tracer.")
    return tracers


def label_or_none(table: Table, row: int, column: str) -> str | None:
    try:
        return table.take([row]).labels(column)[0]
    except InputError:
        return None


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


def _differing_by(
    consumers: Table, sources: Table, discrimination: Table | None, groupings: list[str], named: list[str] | None
) -> tuple[list[str], list[str]]:
    """The columns by which the sources differ, and those by which their discrimination does."""
    columns = (
        list(dict.fromkeys(consumers.heading(each) for each in named if not _is_none(each))) if named else groupings
    )

    def within(table: Table | None) -> list[str]:
        return [each for each in columns if table and table.has(each) and label_or_none(table, 0, each)]

    of_sources, of_discrimination = within(sources), within(discrimination)
    if named:  # the sources will say why they lack one
        of_sources = [each for each in columns if each in of_sources or each not in of_discrimination]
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
    mixture = Mixture(
        sources.tracers,
        sources.names,
        np.column_stack([rows.numbers(each) for each in sources.tracers]),
        [sources.read(key, discrimination, its_key) for key, its_key in sets],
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
