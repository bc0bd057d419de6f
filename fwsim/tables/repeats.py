"""Decides whether rows with one time are repeat counts of a population, or belong to several series.

A column can mark series only if its labels last: a row number, a note or a measurement changes from time to time.
Observers last too. So the heading and the counts then decide, and where they do not, the user must.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.numerics import Array
from fwsim.tables.cells import heading_words, looks_numeric
from fwsim.tables.sheet import listed
from fwsim.tables.table import Table
from fwsim.tables.time_parts import part_in_heading

_OF_SERIES = re.compile(
    r"(site|series|scenario|area|region|lake|island|plot|treatment|experiment|run|species|population|culture|jar|"
    r"flask|bottle|tank|pond|cage|enclosure|[a-z]+cosm|chemostat)s?( id| no| number| name| code)?"
)
_OF_REPEATS = re.compile(
    r"\b(observer|obs|counter|counted by|recorder|surveyor|repeat|recount|visit|pass|sub ?sample|aliquot|tow|haul|"
    r"note|comment|remark)s?\b|^(count|sample|survey) (no|number)$"
)
_MOST = 0.8  # of the times, or of the rows
_FEWEST_TIMES = 3  # at which a label of a series occurs
_TIES_BY_CHANCE = 5  # if so many are expected, to have none is no accident
_SMALL_VARIANCE = 0.1  # between repeats, relative to that over time
_FEWEST_PAIRS = 10  # of successive differences between repeats, to judge them by

_Whole = NDArray[np.intp]


@dataclass(frozen=True)
class _Labelled:
    """The rows that have a label in one column. Arrays are [row], in the order of the file."""

    table: Table
    column: str
    step: _Whole
    site: _Whole
    label: _Whole

    def labels_by_step(self) -> dict[tuple[int, int], Counter[int]]:
        """For each site and step, in order."""
        found: dict[tuple[int, int], Counter[int]] = {}
        for site, step, label in sorted(zip(self.site.tolist(), self.step.tolist(), self.label.tolist(), strict=True)):
            found.setdefault((site, step), Counter())[label] += 1
        return found

    def first_told_apart(self) -> int | None:
        """The first row whose label differs from that of an earlier row with its time."""
        _, first, place = np.unique(self.step, return_index=True, return_inverse=True)
        differing = np.flatnonzero(self.label != self.label[first[place]])
        return int(differing[0]) if len(differing) else None


def refuse_other_series(
    table: Table,
    step: _Whole,
    site: _Whole,
    time_column: str,
    *,
    counts: Sequence[str],
    covariates: Sequence[str],
    has_species_option: bool,
) -> None:
    """`step` and `site` number those of each row. Unused columns are looked at, and so are the `covariates`."""
    suspects = [
        column
        for column in table.columns
        if (column not in table.roles or column in covariates) and table.columns.count(column) == 1
    ]
    saved_counts = list(dict.fromkeys(map(table.source_of, counts)))
    for part, rows in table.parts():
        telling = []
        for column in suspects:
            is_filled = part.has_label(column)
            filled, places = part.take(is_filled), rows[is_filled]
            labels = np.unique(filled.labels(column), return_inverse=True)[1]
            labelled = _Labelled(filled, column, step[places], site[places], labels)
            if labelled.first_told_apart() is not None and _marks_series(labelled, saved_counts):
                telling.append(labelled)
        if telling:
            raise _error(telling, time_column, has_species_option)


def _marks_series(rows: _Labelled, counts: Sequence[str]) -> bool:
    words = heading_words(rows.column)
    is_text = not all(map(looks_numeric, set(rows.table.labels(rows.column))))
    is_named_series = bool(_OF_SERIES.fullmatch(words))
    if is_named_series and is_text:
        return True
    if not _labels_last(rows, is_text):
        return False
    if is_named_series or part_in_heading(rows.column):
        return True
    differences = [each for column in counts if (each := _Differences.of(rows, rows.table.numbers(column)))]
    if _OF_REPEATS.search(words):
        return any(each.have_their_own_course for each in differences)
    if not differences or not all(each.are_counting_error for each in differences):
        return True
    rows.table.warn_once(
        f"repeats in {rows.column}",
        f"{rows.table.name}: rows that differ in the column {rows.column!r} were taken as repeat counts, since their "
        "counts differ little, and only by chance. If they are of different populations, name it with --site.",
    )
    return False


def _labels_last(rows: _Labelled, is_text: bool) -> bool:
    """Whether nearly every repeated time is split by labels that could each be followed through time."""
    by_step = rows.labels_by_step()
    times_seen = Counter(label for labels in by_step.values() for label in labels)
    repeated = [labels for labels in by_step.values() if labels.total() > 1]
    is_split = [sum(times_seen[label] >= _FEWEST_TIMES for label in labels) > 1 for labels in repeated]
    if np.mean(is_split) < _MOST:
        return False

    # The same series are counted from one time to the next, though some may start, end or be missed.
    are_alike = [
        earlier <= later or later <= earlier
        for ((site, _), earlier), ((next_site, _), later) in itertools.pairwise(by_step.items())
        if site == next_site
    ]
    if are_alike and np.mean(are_alike) >= _MOST:
        return True
    # Or each has its own times. It is then written in one block of rows, or at least never twice at a time.
    if np.mean(rows.label[1:] == rows.label[:-1]) >= _MOST:
        return True
    if any(max(labels.values()) > 1 for labels in repeated):
        return False
    pairs = sum(len(labels) * (len(labels) - 1) / 2 for labels in repeated)
    chance_of_a_tie = np.sum((np.bincount(rows.label) / len(rows.label)) ** 2)
    return is_text or bool(pairs * chance_of_a_tie >= _TIES_BY_CHANCE)


@dataclass(frozen=True)
class _Differences:
    """Of each count from the mean of its time. Populations stay high or low for a while, and counting errors do not."""

    pairs: float  # of successive ones with the same label, less those that follow from the rest
    persistence: float  # their correlation
    persistence_without_bias: float  # the same, once each label's mean is taken off
    relative_variance: float  # to that of the means over time

    @classmethod
    def of(cls, rows: _Labelled, counts: Array) -> "_Differences | None":
        is_counted = ~np.isnan(counts)
        values, series = counts[is_counted], (rows.site * len(counts) + rows.label)[is_counted]
        if len(np.unique(values)) < 2:
            return None
        if (values >= 0).all():
            values = np.log(values + values[values > 0].min() / 2)
        step = rows.step[is_counted]
        means, repeats = _group_means(step, values), np.bincount(step)[step]
        order = np.lexsort((step, series))
        order = order[repeats[order] > 1]
        differences, series, step = (values - means)[order], series[order], step[order]
        follows = (series[1:] == series[:-1]) & (step[1:] != step[:-1])
        if not follows.any() or differences.var() < 1e-20 or not means.var():
            return None
        return cls(
            pairs=float(np.sum((1 - 1 / repeats[order][1:])[follows])),
            persistence=_correlation(differences, follows),
            persistence_without_bias=_correlation(differences - _group_means(series, differences), follows),
            relative_variance=float(differences.var() / means.var()),
        )

    @property
    def have_their_own_course(self) -> bool:
        """An observer who always counts high does not. Large differences need less evidence than small ones."""
        standard_errors = 3.5 if self.relative_variance < _SMALL_VARIANCE else 2.5
        return bool(self.persistence_without_bias > max(0.5, standard_errors / np.sqrt(self.pairs)))

    @property
    def are_counting_error(self) -> bool:
        return self.pairs >= _FEWEST_PAIRS and self.persistence < 0.3 and self.relative_variance < _SMALL_VARIANCE


def _group_means(groups: _Whole, values: Array) -> Array:
    """[row]"""
    places = np.unique(groups, return_inverse=True)[1]
    return np.asarray((np.bincount(places, values) / np.bincount(places))[places])


def _correlation(values: Array, follows: NDArray[np.bool_]) -> float:
    """Of each value with the next, about 0."""
    earlier, later = values[:-1][follows], values[1:][follows]
    size = np.sqrt(np.sum(earlier**2) * np.sum(later**2))
    if size < 1e-20:
        return 0.0
    return float(np.sum(earlier * later) / size)


def _error(telling: Sequence[_Labelled], time_column: str, has_species_option: bool) -> InputError:
    first = telling[0]
    names = listed([repr(each.column) for each in telling])
    fault, them = f"the column {names} tells", "it"
    if len(telling) > 1:
        fault, them = f"the columns {names} tell", "them"
    remedies = f"Name {them} with --site for series that share parameters, or with --by to fit each alone."
    if parts := [repr(each.column) for each in telling if part_in_heading(each.column)]:
        remedies = f"If {parts[0]} is a part of the time, give --time for it too. If not, {remedies.lower()}"
    elif has_species_option:
        remedies += " A column of species is named with --species."
    return first.table.error(
        first.first_told_apart(),
        time_column,
        f"this time is repeated, and {fault} the rows apart. {remedies} If the rows are repeat counts of one "
        f"population, remove {them}.",
    )
