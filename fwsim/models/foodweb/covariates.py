"""Reads the columns that the terms of --vary need, and lays them on the steps of a series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.models.feeding.covariates import (
    column_of,
    is_filled,
    read_cells,
    require_few_levels,
    require_room_to_bend,
    require_variation,
)
from fwsim.models.feeding.terms import Covariate
from fwsim.models.foodweb.terms import TIME, Term
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.timeline import Timeline

_LARGEST = 1e30


def _main_effects(terms: Sequence[Term]) -> list[Term]:
    """Return the terms that are one column each. Every curve and interaction comes with such terms for its parts."""
    return [term for term in terms if term.degree == 1]


def declare_covariates(table: Table, terms: Sequence[Term]) -> None:
    for term in _main_effects(terms):
        name = column_of(table, term)
        if term.transform == "season" or (name == TIME and not table.has(name)):
            continue
        if table.heading(name) not in table.roles:
            table.use("a covariate", name)


def covariate_columns(table: Table) -> list[str]:
    """Return the columns that are used only as covariates."""
    return [column for column, role in table.roles.items() if role in ("a covariate", "a factor")]


def read_covariates(table: Table, timeline: Timeline, terms: Sequence[Term]) -> dict[str, Any]:
    """Read the covariates of these terms, and return them as fields of a `Series`."""
    covariates: dict[str, Array] = {}
    levels: dict[str, tuple[str, ...]] = {}
    for term in _main_effects(terms):
        if term.transform == "season":
            continue
        if _is_time(table, timeline, term):
            covariates[term.key] = _times(table, timeline, term)[None]
            continue
        transforms = {each.transform for each in terms if each.key == term.key}
        values, labels = _read_column(table, timeline, term, transforms)
        covariates[term.key] = timeline.carried_over_gaps(values)[None]
        if labels:
            levels[term.key] = labels
    for part in (part for term in terms for part in term.parts if part.power > 1):
        cells = covariates[part.bare.key]
        distinct = [f"{each:g}" for each in np.unique(cells[~np.isnan(cells)])]
        require_room_to_bend(table, part, distinct, is_factor=part.bare.key in levels)

    fields: dict[str, Any] = {"covariates": covariates, "levels": levels}
    transforms = {term.transform for term in terms}
    if transforms & {"season", "lag"}:
        fields["clock"] = timeline.clock[None]
    if "lag" in transforms and len(timeline.sites) > 1:
        fields["site"] = timeline.site_numbers[None]
    return fields


def _is_time(table: Table, timeline: Timeline, term: Term) -> bool:
    if term.transform == "factor":
        return False
    name = column_of(table, term)
    if not table.has(name):
        return name == TIME
    return timeline.columns == (table.heading(name),)


def _times(table: Table, timeline: Timeline, term: Term) -> Array:
    """Unlike other covariates, the time is known in a gap too."""
    if term.transform == "log":
        is_positive = timeline.times[timeline.step_of_row] > 0
        table.require(timeline.columns[0], is_positive, f"log({term.column}) needs numbers above 0")
    return timeline.times


def _read_column(table: Table, timeline: Timeline, term: Term, transforms: set[str]) -> tuple[Array, tuple[str, ...]]:
    """Return a covariate's value in each step, and its levels if it is a factor."""
    # In a long table, the row of any species can give the value.
    saved, places = table.as_saved()
    name = column_of(saved, term)
    has_value = is_filled(saved, name)
    if not has_value.any():
        raise table.unfit("no_data", name, f"it has no values. Fill it in, or leave out --vary {term.option}.")
    filled, steps = saved.take(has_value), timeline.step_of_row[places][has_value]
    covariate = Covariate.of(read_cells(filled, term, transforms, _LARGEST))
    distinct, level_of_row = np.unique(covariate.values, return_inverse=True)
    levels = tuple(covariate.label(each) for each in distinct)
    require_variation(table, term, levels)

    values = np.full(len(timeline.times), np.nan)
    if covariate.labels is None and term.transform != "factor":
        for step in np.unique(steps):
            values[step] = _mean_of_repeats(covariate.values[steps == step])
        return values, ()

    require_few_levels(table, term, levels, "Merge some, or give a number in their place.")
    first_steps, first_rows = np.unique(steps, return_index=True)
    values[first_steps] = level_of_row[first_rows]
    message = (
        "another row has the same time and another label, but a step has one level of a factor. Make them agree, or "
        "name this column with --site too if the rows are of different series"
    )
    filled.require(name, values[steps] == level_of_row, message)
    if table.roles.get(table.heading(name)) == "a covariate":
        table.use("a factor", name)
    return values, levels


def _mean_of_repeats(values: Array) -> float:
    """Average a step's values.

    The mean is exact if they agree, so a long table gives the same numbers as a wide one.
    """
    return float(values[0] + np.mean(values - values[0]))
