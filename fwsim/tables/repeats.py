"""Decides whether rows with the same time are repeat counts of one population, or belong to several series.

A column can mark series only if its labels last from one time to the next, which a row number, a note or a measurement
does not. But the names of observers last too. So the heading and the counts then decide, and where they cannot, the
user must.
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

_SERIES_HEADING = re.compile(
    r"(site|series|scenario|area|region|lake|island|plot|treatment|experiment|run|species|population|culture|jar|"
    r"flask|bottle|tank|pond|cage|enclosure|[a-z]+cosm|chemostat)s?( id| no| number| name| code)?"
)
_REPEAT_HEADING = re.compile(
    r"\b(observer|obs|counter|counted by|recorder|surveyor|repeat|recount|visit|pass|sub ?sample|aliquot|tow|haul|"
    r"note|comment|remark)s?\b|^(count|sample|survey) (no|number)$"
)
_MOST = 0.8  # of the times, or of the rows
_FEWEST_TIMES = 3  # at which a label of a series occurs
_TIES_BY_CHANCE = 5  # if so many are expected, to have none is no accident
_SMALL_VARIANCE = 0.1  # between repeats, relative to that over time
_FEWEST_PAIRS = 10  # of successive differences between repeats, to judge them by

_Indices = NDArray[np.intp]


@dataclass(frozen=True)
class _LabelledRows:
    """The rows that have a label in one column. Arrays are [row], in the order of the file."""

    table: Table
    column: str
    step: _Indices
    site: _Indices
    label: _Indices

    def labels_by_step(self) -> dict[tuple[int, int], Counter[int]]:
        """Count the labels at each site and time step, in the order of those."""
        found: dict[tuple[int, int], Counter[int]] = {}
        for site, step, label in sorted(zip(self.site.tolist(), self.step.tolist(), self.label.tolist(), strict=True)):
            found.setdefault((site, step), Counter())[label] += 1
        return found

    def first_told_apart(self) -> int | None:
        """Return the first row whose label differs from that of an earlier row with the same time."""
        _, first, place = np.unique(self.step, return_index=True, return_inverse=True)
        differing = np.flatnonzero(self.label != self.label[first[place]])
        return int(differing[0]) if len(differing) else None


def refuse_other_series(
    table: Table,
    step: _Indices,
    site: _Indices,
    time_column: str,
    *,
    counts: Sequence[str],
    covariates: Sequence[str],
    has_species_option: bool,
) -> None:
    """Refuse the table if a column shows that rows with the same time belong to different series.

    `step` and `site` give the number of each row's time step and site. The unused columns and the `covariates` are
    examined.
    """
    suspects = [
        column
        for column in table.columns
        if (column not in table.roles or column in covariates) and table.columns.count(column) == 1
    ]
    saved_counts = list(dict.fromkeys(map(table.source_of, counts)))
    for part, rows in table.parts():
        series_columns = []
        for column in suspects:
            is_filled = part.has_label(column)
            filled, places = part.take(is_filled), rows[is_filled]
            labels = np.unique(filled.labels(column), return_inverse=True)[1]
            labelled = _LabelledRows(filled, column, step[places], site[places], labels)
            if labelled.first_told_apart() is not None and _marks_series(labelled, saved_counts):
                series_columns.append(labelled)
        if series_columns:
            raise _error(series_columns, time_column, has_species_option)


def _marks_series(rows: _LabelledRows, counts: Sequence[str]) -> bool:
    """Return whether this column's labels stand for separate series, and not for repeat counts."""
    words = heading_words(rows.column)
    is_text = not all(map(looks_numeric, set(rows.table.labels(rows.column))))
    is_named_series = bool(_SERIES_HEADING.fullmatch(words))
    if is_named_series and is_text:
        return True
    if not _labels_last(rows, is_text):
        return False
    if is_named_series or part_in_heading(rows.column):
        return True
    measured = [_Differences.of(rows, rows.table.numbers(column)) for column in counts]
    differences = [species for species in measured if species is not None]
    if _REPEAT_HEADING.search(words):
        return any(species.have_their_own_course for species in differences)
    if not differences or not all(species.are_counting_error for species in differences):
        return True
    rows.table.warn_once(
        f"repeats in {rows.column}",
        f"{rows.table.name}: rows that differ in the column {rows.column!r} were taken as repeat counts, since their "
        "counts differ little, and only by chance. If they are of different populations, name it with --site.",
    )
    return False


def _labels_last(rows: _LabelledRows, is_text: bool) -> bool:
    """Return whether nearly every repeated time is split by labels that could each be followed through time."""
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
    # Or each series has its own times. It is then written in one block of rows, or at least never twice at one time.
    if np.mean(rows.label[1:] == rows.label[:-1]) >= _MOST:
        return True
    if any(max(labels.values()) > 1 for labels in repeated):
        return False
    pairs = sum(len(labels) * (len(labels) - 1) / 2 for labels in repeated)
    chance_of_a_tie = np.sum((np.bincount(rows.label) / len(rows.label)) ** 2)
    return is_text or bool(pairs * chance_of_a_tie >= _TIES_BY_CHANCE)


@dataclass(frozen=True)
class _Differences:
    """How each count differs from the mean of the counts at its time.

    A separate population stays high or low for a while, and a counting error does not.
    """

    pairs: float  # how many independent pairs of successive differences have the same label
    persistence: float  # the correlation within those pairs
    persistence_without_bias: float  # that correlation, once each label's mean difference is taken off
    relative_variance: float  # the variance of the differences, divided by that of the means over time

    @classmethod
    def of(cls, rows: _LabelledRows, counts: Array) -> "_Differences | None":
        """Measure the differences in one column of counts. Returns None if they are too few or too alike."""
        is_counted = ~np.isnan(counts)
        values = counts[is_counted]
        series = (rows.site * len(counts) + rows.label)[is_counted]  # a number for each site and label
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
        """Whether the labels drift apart. An observer who always counts high does not drift."""
        # Large differences need less evidence than small ones.
        standard_errors = 3.5 if self.relative_variance < _SMALL_VARIANCE else 2.5
        return bool(self.persistence_without_bias > max(0.5, standard_errors / np.sqrt(self.pairs)))

    @property
    def are_counting_error(self) -> bool:
        return self.pairs >= _FEWEST_PAIRS and self.persistence < 0.3 and self.relative_variance < _SMALL_VARIANCE


def _group_means(groups: _Indices, values: Array) -> Array:
    """Return the mean of each row's group, for each row."""
    places = np.unique(groups, return_inverse=True)[1]
    return np.asarray((np.bincount(places, values) / np.bincount(places))[places])


def _correlation(values: Array, follows: NDArray[np.bool_]) -> float:
    """Return the correlation about 0 of each value with the next, over the pairs that `follows` marks."""
    earlier, later = values[:-1][follows], values[1:][follows]
    size = np.sqrt(np.sum(earlier**2) * np.sum(later**2))
    if size < 1e-20:
        return 0.0
    return float(np.sum(earlier * later) / size)


def _error(series_columns: Sequence[_LabelledRows], time_column: str, has_species_option: bool) -> InputError:
    headings = [rows.column for rows in series_columns]
    names = listed([repr(heading) for heading in headings])
    fault, them = f"the column {names} tells", "it"
    if len(headings) > 1:
        fault, them = f"the columns {names} tell", "them"
    options = "with --site for series that share parameters, or with --by to fit each alone."
    parts_of_time = [heading for heading in headings if part_in_heading(heading)]
    if parts_of_time:
        remedies = (
            f"If {parts_of_time[0]!r} is a part of the time, give --time for it too. If not, name {them} {options}"
        )
    elif has_species_option:
        remedies = f"Name {them} {options} A column of species is named with --species."
    else:
        remedies = f"Name {them} {options}"
    first = series_columns[0]
    return first.table.error(
        first.first_told_apart(),
        time_column,
        f"this time is repeated, and {fault} the rows apart. {remedies} If the rows are repeat counts of one "
        f"population, remove {them}.",
    )
