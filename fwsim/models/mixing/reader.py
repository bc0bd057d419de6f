"""Turns a user's tables into a mixture for each group of consumers."""

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.models.analysis import Request
from fwsim.models.bayes.grouped import for_each_group
from fwsim.models.groups import Key, title
from fwsim.models.mixing.checks import obstacle
from fwsim.models.mixing.columns import bounded, element, find_tracers, label_or_none, split
from fwsim.models.mixing.mixture import Factor, Mixture
from fwsim.models.mixing.settings import CONSUMER, MAX_CELLS, MAX_CONSUMERS, MAX_FACTORS, MixingOptions
from fwsim.models.mixing.sources import SourceTable
from fwsim.models.settings import SettingError, fold
from fwsim.tables import Table

log = logging.getLogger(__name__)

_SOURCE_HEADINGS = ("source", "n", "Meand13C", "SDd13C")


@dataclass(frozen=True)
class Inputs:
    consumers: Table  # those with a value
    sources: SourceTable
    by: list[str]
    random: list[str]
    mixtures: dict[Key, Mixture]


def read_inputs(request: Request) -> Inputs:
    options: MixingOptions = request.options
    consumers, source_rows = _consumers_and_sources(request)
    if not len(source_rows):
        raise source_rows.error(None, None, "it has no sources. Give the file of sources to --sources.")
    discrimination = None
    if options.discrimination is not None and not _is_none(options.discrimination):
        discrimination = request.read_table(options.discrimination, _SOURCE_HEADINGS)
    tracers = find_tracers(consumers, source_rows, discrimination, options.tracer)
    if not options.tracer and (spare := [each for each in consumers.columns if element(each) and each not in tracers]):
        log.warning("%s: not used, as the sources have no such tracer: %s.", consumers.name, ", ".join(spare))

    by, random = list(request.by), list(dict.fromkeys(map(consumers.heading, options.random or ())))
    if both := [column for column in random if column in (*by, *tracers)]:
        raise SettingError("random", f"{both[0]} is a --by column or a tracer already. Each column can play one part.")
    if len(random) > MAX_FACTORS:
        raise SettingError("random", f"a fit takes at most {MAX_FACTORS} of these.")
    sources_by = _sources_by(consumers, source_rows, [*by, *random], options.sources_by)
    sources = SourceTable(source_rows, discrimination, tracers, sources_by, options)

    has_value = np.isfinite([bounded(consumers, each) for each in tracers]).any(axis=0)
    if not has_value.any():
        raise consumers.error(None, tracers[0], "no consumer has a value.")
    if not has_value.all():
        log.warning("%s: rows with no tracer values are left out: %d.", consumers.name, (~has_value).sum())
    consumers = consumers.take(np.flatnonzero(has_value))
    mixtures = for_each_group(by, split(consumers, by), lambda _, rows: _mixture(rows, sources, random, options))
    return Inputs(consumers, sources, by, random, mixtures)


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


def _mixture(rows: Table, sources: SourceTable, random: list[str], options: MixingOptions) -> Mixture:
    if len(rows) > MAX_CONSUMERS:
        raise rows.error(None, None, f"a fit takes at most {MAX_CONSUMERS:,} consumers. Split them with --by.")
    keys = list(zip(*(rows.labels(column) for column in sources.by), strict=True)) or [()] * len(rows)
    factors = {column: Factor.of(rows.labels(column)) for column in random}
    for column, factor in factors.items():
        if len(factor.levels) < 2:
            raise rows.error(None, column, "a random effect needs two or more groups. Leave it out of --random.")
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
    if fault := obstacle(mixture, options):
        raise rows.error(None, None, fault)
    return mixture
