"""Fits a simulated batch so that each series gets the fit that it would get alone, as a table.

Zeros and missing counts fall by chance, and they decide which likelihood a series needs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.base import Estimate, Fits
from fwsim.models.foodweb import routing
from fwsim.models.foodweb.series import Series, species_first
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings
from fwsim.numerics.lanes import WIDTH

_ROWS_IN_A_BATCH = 60_000  # bounds the memory of a fit
_COUNTS_IN_A_QUICK_BATCH = 600_000  # the kernel for exact counts needs far less
_SERIES_IN_A_QUICK_BATCH = 2000


def series_in_a_batch(rows: int) -> int:
    return max(WIDTH, _ROWS_IN_A_BATCH // rows)


def series_in_a_quick_batch(settings: FoodWebSettings, fitting: FoodWebFitting) -> int:
    """How many series to fit at once if the kernel for exact counts does all the work, or else 0.

    A batch ends with a few slow searches in otherwise idle lanes, so such fits gain from a large one.
    """
    has_exact_counts = fitting.counting_error == "none" and settings.survey_effort is None
    has_only_shares = settings.diet_items is None and not settings.collects.kills
    has_no_gaps = settings.is_plain and not any(settings.each_species("missing"))
    is_one_search = fitting.intervals in ("wald", "none") and fitting.checks == "none" and not fitting.derived
    is_the_papers = fitting.is_plain and all(candidate.response.has_predation for candidate in fitting.chosen)
    if not (has_exact_counts and has_only_shares and has_no_gaps and is_one_search and is_the_papers):
        return 0
    return min(_SERIES_IN_A_QUICK_BATCH, _COUNTS_IN_A_QUICK_BATCH // (settings.sample_size * (settings.prey + 1)))


def fit(series: Series, fitting: FoodWebFitting) -> Iterator[Fits]:
    groups = _alike(series)
    if len(groups) == 1:
        return routing.fit(as_read(series, fitting), fitting)
    each_group = [routing.fit(as_read(series.take(group), fitting), fitting) for group in groups]
    return (_merged(parts, groups) for parts in zip(*each_group, strict=True))


def _alike(series: Series) -> list[NDArray[np.intp]]:
    """Group the series by which counts are missing or 0, and which species are harvested.

    An empty one joins any group.
    """
    is_missing = species_first(np.isnan(series.log_abundance))
    traits = [of_species.any(axis=1) for of_species in is_missing]
    if series.log_counts is not None:
        traits.append(np.isneginf(series.log_counts).any(axis=(1, 2, 3)))
    if series.removed is not None:
        traits += [of_species.any(axis=1) for of_species in species_first(np.nan_to_num(series.removed))]
    kinds = np.dot(2 ** np.arange(len(traits)), traits)  # each trait is one binary digit
    is_empty = is_missing.all(axis=(0, 2))
    kinds[is_empty] = kinds[is_empty.argmin()]
    return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]


def as_read(series: Series, fitting: FoodWebFitting) -> Series:
    """Return simulated whole counts as `fwsim fit` would read them from a table under these settings.

    Unless they are fitted as Poisson or negative binomial, their effort is ignored, and a 0 lies below the least count.
    """
    if fitting.has_counts or series.survey_effort is None:
        return series
    series = replace(series, survey_effort=None)
    if not np.isneginf(series.counts).any():
        return replace(series, log_counts=None)
    return replace(series, detection_limit=np.fmin.reduce(series.log_abundance, axis=1))


def _merged(parts: Sequence[Fits], groups: Sequence[NDArray[np.intp]]) -> Fits:
    """Put one candidate's fits to several groups back into the order of the batch."""
    order = np.argsort(np.concatenate(groups))

    def joined(values: Sequence[ArrayLike]) -> NDArray[Any]:
        whole = [np.broadcast_to(part, len(group)) for part, group in zip(values, groups, strict=True)]
        return np.asarray(np.concatenate(whole)[order])

    def estimate(name: str) -> Estimate:
        of_groups = [part.estimates.get(name, Estimate(np.nan)) for part in parts]
        return Estimate(*(joined([getattr(each, field.name) for each in of_groups]) for field in fields(Estimate)))

    estimated = dict.fromkeys(name for part in parts for name in part.estimates)
    extras = dict.fromkeys(name for part in parts for name in part.extras)
    return replace(
        parts[0],
        loglik=joined([part.loglik for part in parts]),
        k=joined([part.k for part in parts]),
        n_obs=joined([part.n_obs for part in parts]),
        status=joined([part.status for part in parts]),
        estimates={name: estimate(name) for name in estimated},
        extras={name: joined([part.extras.get(name, np.nan) for part in parts]) for name in extras},
    )
