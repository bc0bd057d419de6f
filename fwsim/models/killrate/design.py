"""A study's design: which arenas an experiment of a given size has, and in which blocks."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.models.feeding.terms import Covariate
from fwsim.models.killrate.records import Arenas, Records
from fwsim.models.killrate.settings import KillRateSettings
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator

Indices = NDArray[np.intp]
_GOLDEN = (5**0.5 - 1) / 2
_MOST_LEAN = 0.1  # in the share of rows at or below any value


def listed_design(settings: KillRateSettings) -> Records:
    """Make one data set, with no kills yet. Each treatment, and the controls, keep their share of it."""
    full = full_design(settings)
    if settings.controls:
        controls = max(round(settings.controls * settings.rows), 1)
        rows = np.concatenate([_share_out(full, settings, count) for count in (settings.rows - controls, controls)])
        design, is_fed = full.rows(rows), np.arange(settings.rows) < settings.rows - controls
        design = replace(
            design, predator=np.asarray(design.predator) * is_fed, effort=np.asarray(design.effort) * is_fed
        )
    else:
        design = full.rows(_share_out(full, settings, settings.rows))
    return replace(design, arenas=replace(design.arenas, blocks=_blocks(design, settings)))


def full_design(settings: KillRateSettings) -> Records:
    """Repeat the lists once for each combination of treatments."""
    size, treatments = len(settings.prey or ()), settings.treatments or {}

    def column(given: Any) -> Any:
        if given is None:
            return None
        return np.resize(np.array(given, np.float64), (1, size * settings.arms))

    cells = {name: given * (size // len(given)) * settings.arms for name, given in (settings.covariates or {}).items()}
    for name, levels in zip(treatments, zip(*itertools.product(*treatments.values()), strict=True), strict=True):
        cells[name] = [level for level in levels for _ in range(size)]
    prey = np.stack([column(each) for each in settings.every_prey], axis=1)
    predator, duration = column(settings.predator), column(settings.duration)
    if predator is None and settings.controls:
        predator = column(1)
    if duration is None:
        effort = column(settings.effort)
    elif predator is None:
        effort = duration
    else:
        effort = duration * predator
    covariates = {name: Covariate.of(each) for name, each in cells.items()}
    arenas = Arenas(covariates, predator_unit=settings.predator_unit or "count")
    if duration is not None:
        arenas = replace(arenas, duration=duration[0])
    return Records(prey, np.zeros_like(prey), effort, column(settings.other_prey), predator, arenas=arenas)


def _kinds(columns: list[Any], size: int) -> Indices:
    """Numbers each combination of the columns' values."""
    return np.unique(np.column_stack([np.zeros(size), *columns]), axis=0, return_inverse=True)[1].ravel()


def _share_out(full: Records, settings: KillRateSettings, size: int) -> Indices:
    """Rows of the full design, shared among its groups by largest remainders. Each group gets at least one."""
    covariates, crossed = full.arenas.covariates, settings.treatments or {}
    factors = [each.values for name, each in covariates.items() if each.labels or name in crossed]
    group = _kinds([~full.is_fed, *factors], len(full.is_fed))
    due = np.bincount(group) * size / len(group)
    if size < len(due):
        message = f"{size} arenas cannot cover {len(due)} combinations of treatments and controls. Use more."
        raise SettingError("sample_size", message)
    counts = np.maximum(due.astype(int), 1)
    while excess := int(np.sign(counts.sum() - size)):
        counts[np.argmax(np.where(counts > excess, excess * (counts - due), -np.inf))] -= excess
    listed = [each[0] for each in (full.predator, full.other_prey, full.effort) if each is not None]
    design = np.column_stack([*full.prey[0], *listed, *(each.values for each in covariates.values())])
    members = [np.flatnonzero(group == each) for each in range(len(counts))]
    return np.concatenate([rows[choose_rows(design[rows], count)] for rows, count in zip(members, counts, strict=True)])


def _blocks(design: Records, settings: KillRateSettings) -> dict[str, Indices]:
    """Arenas are dealt out in turn, so that each block spans the densities, and the treatments that it may.

    A later column's blocks span the earlier ones too, and take their arenas from each in an order that is drawn once.
    """
    columns = {name: each.values for name, each in design.arenas.covariates.items()}
    keys, size = [*design.prey[0], *columns.values()], settings.rows
    found: dict[str, Indices] = {}
    for name, blocks in settings.every_blocks.items():
        if found:
            keys = [replicate_generator(0, "killrate layout", len(found)).random(size), *found.values()]
        group = _kinds([(columns | found)[each] for each in blocks.within or ()], size)
        order = np.lexsort([*keys, ~design.is_fed])
        found[name], used = np.zeros(size, np.intp), 0
        for kind in range(group.max() + 1):
            rows = order[group[order] == kind]
            count = math.ceil(len(rows) / blocks.size)
            found[name][rows] = used + np.arange(len(rows)) % count
            used += count
    return found


def choose_rows(design: Array, size: int) -> Indices:
    """`design` is [row, column], with the prey first. It is repeated whole, and the remainder is spread over it."""
    in_order = np.arange(size) % len(design)
    if _is_balanced(design, in_order) or _is_interleaved(design[:, 0]):
        return in_order
    whole = size - size % len(design)
    return np.concatenate([in_order[:whole], np.sort(_spread(design, size - whole))])


def _is_balanced(design: Array, rows: Indices) -> bool:
    """Whether every distinct row is among these, and no column leans to its low or its high values."""
    for column, used in zip(np.sort(design.T), np.sort(design[rows].T), strict=True):
        listed_share, used_share = (np.searchsorted(each, column, side="right") / len(each) for each in (column, used))
        if np.abs(used_share - listed_share).max() > _MOST_LEAN:
            return False
    return len(np.unique(design[rows], axis=0)) == len(np.unique(design, axis=0))


def _golden_steps(count: int) -> Array:
    return (0.5 + np.arange(count) * _GOLDEN) % 1


def _is_interleaved(prey: Array) -> bool:
    """Whether the list is in golden-ratio order, as in some saved pilots. Any leading part spans the densities."""
    return bool(np.ptp(prey) and (np.sort(prey)[_golden_steps(len(prey)).argsort().argsort()] == prey).all())


def _spread(design: Array, count: int) -> Indices:
    """Evenly from the lowest density to the highest. The rows of one density take turns over the other columns."""
    order = np.lexsort(design.T[::-1])
    _, first, listed = np.unique(design[order, 0], return_index=True, return_counts=True)
    if count > 1:
        places = np.linspace(0, len(design) - 1, count).round()
    else:
        places = np.array([len(design) // 2])
    wanted = np.bincount(np.searchsorted(first, places, side="right") - 1, minlength=len(first))
    picks = []
    for start, available, needed, turn in zip(first, listed, wanted, _golden_steps(len(first)), strict=True):
        picks.append(start + (np.arange(needed) + turn) * available // max(needed, 1))
    return np.take(order, np.concatenate(picks).astype(np.intp))
