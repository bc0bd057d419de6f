"""Finds where a scenario, or the future that it leads to, lies outside the range of the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.time_series.projection import Outcome
from fwsim.models.time_series.scenarios import Change, Lever, Scenario
from fwsim.numerics import Array

_MARGIN = 0.1  # a projected median must be beyond the data by this share, to be worth a word
_ROUNDING = 1e-9


class Excursion(NamedTuple):
    lever: Lever
    value: float | None  # the furthest that it goes. None for a harvest of a species that the data never harvest
    nearest_seen: float = 0.0


def excursions(scenario: Scenario, outcomes: Sequence[Outcome], species: Sequence[Lever]) -> list[Excursion]:
    """Look at what the scenario sets, and then at the species that it leaves free. `outcomes` has one for each site."""
    found = [_of_change(change, outcomes) for change in scenario.changes]
    for lever in species:
        if not scenario.holds(lever.key):
            medians = np.concatenate([outcome.levels[lever.key].median[1:] for outcome in outcomes])
            found.append(beyond(lever, medians, _MARGIN))
    return [excursion for excursion in found if excursion is not None]


def _of_change(change: Change, outcomes: Sequence[Outcome]) -> Excursion | None:
    lever = change.lever
    if lever.kind == "species":
        held_at = np.array([outcome.levels[lever.key].median[0] for outcome in outcomes])
        return beyond(lever, held_at, _ROUNDING)
    if lever.kind == "harvest" and change.value and lever.is_always_zero:
        return Excursion(lever, None)
    if change.form == "share":
        taken = np.concatenate([change.value * outcome.levels[lever.key].median for outcome in outcomes])
        return beyond(lever, taken)
    if change.form == "multiple":
        recent = lever.past[-(lever.memory or len(lever.past)) :]
        return beyond(lever, change.value * np.nanmean(recent, keepdims=True))
    return beyond(lever, np.array([change.value]))


def beyond(lever: Lever, values: Array, margin: float = 0.0) -> Excursion | None:
    """Check whether the values leave the range of the data by over `margin`, as a share of the nearer end."""
    if np.isnan(lever.past).all():  # a state that was never observed has no range
        return None
    least, most = np.nanmin(lever.past), np.nanmax(lever.past)
    if values.max() > most + margin * abs(most):
        return Excursion(lever, values.max(), most)
    if values.min() < least - margin * abs(least):
        return Excursion(lever, values.min(), least)
    return None
