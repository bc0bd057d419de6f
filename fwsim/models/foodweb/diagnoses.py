"""Decides what a user should be told about the fits to one series. `remarks` puts these records into words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.base import OK, Row
from fwsim.models.foodweb.bounds import user_range
from fwsim.models.foodweb.parameters import kind_of
from fwsim.models.foodweb.responses import for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.foodweb.steps import Steps, is_survey
from fwsim.models.ranked import is_plausible, leaders

_SMALL_COUNT = 5
_COLLAPSED = 0.005  # an SD on the log scale


class DataUsed(NamedTuple):
    """How much of a series its fits used."""

    steps: int
    counts: int | None  # None if the counts are exact. Those are used in whole steps, and not one by one
    transitions: int  # from one count to the next, in the species that has most
    diets: int


class Zeros(NamedTuple):
    """A species' counts of 0, which are taken to lie below a detection limit."""

    species: str
    how_many: int
    limit: float


class DecidingBound(NamedTuple):
    """A data model in which another candidate wins once the bounds are widened."""

    data_model: str
    winner: str
    parameters: list[str]  # those on a bound, in that winner or in a plausible candidate
    is_epsilon_capped: bool


def data_used(series: Series, fitting: FoodWebFitting) -> DataUsed:
    has_hidden_states = all(is_survey(series, name, fitting) for name in fitting.data_models)
    steps = Steps(series, fitting, integrates=has_hidden_states)
    step_count = int(steps.transitions[0])
    if has_hidden_states:
        counts = int((~np.isnan(series.counts[0, steps.is_real[0]])).sum())
        transitions = min(int(series.counted_transitions().max()), step_count)
        return DataUsed(step_count, counts, transitions, series.diets())
    diets = series.diets()
    if series.items is None and series.shares is None:
        _, has_diet = series.usable()
        diets = int((has_diet & steps.is_used[:, :-1]).sum())
    return DataUsed(step_count, None, step_count, diets)


def zeros_below_limits(series: Series, fitting: FoodWebFitting) -> list[Zeros]:
    if series.detection_limit is None or fitting.has_counts:
        return []
    zeros = np.isneginf(series.counts[0]).sum(axis=(0, 1)).tolist()
    limits = np.exp(series.detection_limit[0]).tolist()
    return [found for found in map(Zeros, series.named.species, zeros, limits) if found.how_many]


def has_small_counts(series: Series) -> bool:
    """Whether the abundances look like tallies of a few animals."""
    return series.has_whole_counts and bool(np.exp(series.counts[np.isfinite(series.counts)].min()) <= _SMALL_COUNT)


def species_without_errors(series: Series) -> list[str]:
    """List the species that have no counting error, in a table that gives errors for others."""
    if series.count_sd is None:
        return []
    return [name for j, name in enumerate(series.named.species) if not (series.count_sd[..., j] > 0).any()]


def collapsed_sds(row: Row, kind: str, prey: int) -> list[str]:
    """List the SDs of one kind, `sigma` or `abundance_sd`, that the fit estimated to be all but 0."""
    collapsed = []
    for name in for_each_species(kind, prey):
        if row.get(name) is None or row[name] >= _COLLAPSED:
            continue
        if row[f"{name}_upper"] or name in row["at_bound"].split():  # a fixed SD has neither
            collapsed.append(name)
    return collapsed


def capped_epsilons(rows: Sequence[Row], fitting: FoodWebFitting) -> list[str]:
    """List each epsilon that the default cap of 1 held back in some fit."""
    capped = set()
    for row in rows:
        for name in _on_a_bound(row):
            if kind_of(name) == "epsilon" and row[name] == 1 and not user_range(fitting, name):
                capped.add(name)
    return sorted(capped)


def wider_bounds(rows: Sequence[Row], fitting: FoodWebFitting) -> FoodWebFitting | None:
    """Return the settings without the bounds that may be holding a fit back, or None if no bound can decide."""
    bounded = {name for row in rows for name in _on_a_bound(row)}
    if not bounded or len(fitting.candidates) == 1:
        return None
    binding = bounded | set(map(kind_of, bounded))
    bounds = {name: ends for name, ends in fitting.bounds.items() if name not in binding}
    changes = {"bounds": bounds, "default_bounds": "scaled"}
    if capped_epsilons(rows, fitting) or len(bounds) < len(fitting.bounds):
        changes["units"] = "different"
    if fitting.model_copy(update=changes) == fitting:
        return None
    return fitting.model_copy(update=changes | {"intervals": "none"})


def deciding_bounds(rows: Sequence[Row], freed: Sequence[Row], fitting: FoodWebFitting) -> Iterator[DecidingBound]:
    """Compare the winners with those among `freed`, which are the same fits under `wider_bounds`."""
    winners = {row["data_model"]: row["candidate"] for row in leaders(freed)}
    for best in leaders(rows):
        data_model = best["data_model"]
        winner = winners.get(data_model)
        if winner is None or winner == best["candidate"]:
            continue
        fits = [row for row in rows if row["data_model"] == data_model]
        rivals = [row for row in fits if row["candidate"] == winner or is_plausible(row)]
        names = sorted({name for row in rivals for name in row["at_bound"].split()})
        yield DecidingBound(data_model, winner, names, bool(capped_epsilons(fits, fitting)))


def _on_a_bound(row: Row) -> list[str]:
    if row["status"] != OK:
        return []
    return list(row["at_bound"].split())
