"""Time series of a predator and its prey: what the simulator makes and the fitter takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.padding import padded
from fwsim.tables.timeline import Timeline


@dataclass(frozen=True)
class Labels:
    """The names and times of a user's table, which a simulated series lacks."""

    time: str
    timeline: Timeline
    species: list[str]
    spare: Mapping[str, Array] = field(default_factory=dict)  # the unused columns of numbers, each [row]


@dataclass(frozen=True)
class Series:
    """A batch of series of one length, a row for each time step. NaN marks what is missing.

    Values are logs, because a population that is allowed to die out soon underflows. Diets belong to the step that
    ends at their row, and kills to the one that starts there.
    """

    log_abundance: Array  # [series, row, species]: each prey, then the predator. Repeat counts are averaged
    log_diet: Array  # [series, row, prey]: shares of the kills
    diet_sd: Array | None = None  # [series, row]: the known SD of a log ratio of shares
    labels: Labels | None = None  # of a single series from a table
    log_counts: Array | None = None  # [series, row, repeat, species], if any is repeated or is 0 (−inf)
    count_sd: Array | None = None  # [series, row, repeat, species]: known, on the log scale
    detection_limit: Array | None = None  # [series, species]: the log of the count below which 0 is recorded
    items: Array | None = None  # [series, row, prey], in diet samples
    shares: Array | None = None  # [series, row, prey]: in place of items, if some are 0 and no sample size is known
    kills: Array | None = None  # [series, row, prey], seen
    effort: Array | None = None  # [series, row]: predator-steps behind the kills
    rates: Array | None = None  # [series, row, prey]: kills per predator per step, in place of kills and effort
    duration: Array | None = None  # [series, row]: steps to the next row, or 0 where a site ends. By default, 1
    clock: Array | None = None  # [series, row]: the time in steps, with 1 for the earliest. By default, 1, 2, 3, …
    site: Array | None = None  # [series, row]: the site's number, if there are several
    # [series, row, species]: taken away, or added if negative, in the step that starts at the row. NaN throughout for
    # a species that has no such column
    removed: Array | None = None
    survey_effort: Array | None = None  # [series, row, repeat, species]: a count's mean is this times the abundance
    # [series, prey − 1, prey − 1]: Cholesky's factor of the covariance of an error that every diet shares, in the log
    # ratio of each later prey to the first
    shared_diet_error: Array | None = None
    covariates: Mapping[str, Array] = field(default_factory=dict)  # each [series, row], by `Term.key`
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # of each factor, whose values are places here

    @property
    def prey(self) -> int:
        return int(self.log_diet.shape[2])

    def __len__(self) -> int:
        return len(self.log_abundance)

    @property
    def named(self) -> Labels:
        """The labels of a series that was read from a table."""
        assert self.labels is not None
        return self.labels

    @property
    def durations(self) -> Array:
        if self.duration is not None:
            return self.duration
        rows = self.log_abundance.shape[1]
        return np.broadcast_to(np.where(np.arange(rows) < rows - 1, 1.0, 0.0), (len(self), rows))

    @property
    def clocks(self) -> Array:
        if self.clock is not None:
            return self.clock
        return np.broadcast_to(np.arange(1.0, self.log_abundance.shape[1] + 1), self.log_abundance.shape[:2])

    @property
    def stretches(self) -> NDArray[np.int64]:
        """[series, row]: the number of the row's unbroken stretch of steps, counted from 1."""
        starts_a_stretch = np.c_[np.ones(len(self), bool), self.durations[:, :-1] == 0]
        return np.cumsum(starts_a_stretch, axis=1)

    @property
    def has_removals(self) -> list[bool]:
        """For each species: whether any of it was taken away or added."""
        if self.removed is None:
            return [False for _ in range(self.prey + 1)]
        return _any_for_each_species(np.nan_to_num(self.removed))

    @property
    def counts(self) -> Array:
        """The log of every count, as [series, row, repeat, species], whether or not there are repeats."""
        if self.log_counts is None:
            return self.log_abundance[:, :, None]
        return self.log_counts

    @property
    def count_efforts(self) -> Array:
        """The survey effort behind each of `counts`. If the series has none, it is 1."""
        if self.survey_effort is None:
            return np.ones(self.counts.shape)
        return self.survey_effort

    @property
    def diet_amounts(self) -> Array:
        """[series, row, prey]: the diets as items or as shares, whichever the series holds."""
        if self.items is not None:
            return self.items
        if self.shares is not None:
            return self.shares
        return np.exp(self.log_diet)

    @property
    def has_whole_counts(self) -> bool:
        counts = np.exp(self.counts[np.isfinite(self.counts)])
        return bool(np.allclose(counts, counts.round(), rtol=1e-9, atol=0))

    @property
    def kinds(self) -> tuple[object, ...]:
        """Series that agree in this can be joined, and each is then fitted as it would be alone."""
        has_counts = ~np.isnan(self.log_abundance).all(axis=(1, 2))
        has_gaps = _any_for_each_species(np.isnan(self.log_abundance[has_counts]))
        has_errors = []
        if self.count_sd is not None:
            has_errors = _any_for_each_species(self.count_sd > 0)
        shapes = self.has_plain_counts, self.is_even, self.counts.shape[2], *has_gaps, *has_errors
        terms = *self.has_removals, *self.covariates, *self.levels.items()
        return shapes, terms, *(getattr(self, attribute.name) is None for attribute in fields(Series))

    @property
    def is_even(self) -> bool:
        return self.duration is None or bool(np.isin(self.duration, (0, 1)).all())

    @property
    def has_plain_counts(self) -> bool:
        """Whether no count is 0, and each follows the one before it by exactly one step."""
        if self.duration is None:
            return self.detection_limit is None
        return self.detection_limit is None and not (self.usable()[0].any(axis=2) & (self.duration[:, :-1] != 1)).any()

    def usable(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which growth rates [series, transition, species] and diets [series, transition] exact counts can predict.

        Every candidate must be scored on the same observations, and most need the whole state.
        """
        is_counted = np.isfinite(self.log_abundance)
        has_state = np.asarray(species_first(is_counted[:, :-1]).all(axis=0)) & (self.durations[:, :-1] > 0)
        has_diet = species_first(np.isfinite(self.log_diet[:, 1:])).all(axis=0) & (self.prey > 1)
        return has_state[..., None] & is_counted[:, 1:], has_state & has_diet

    def counted_transitions(self) -> NDArray[np.int64]:
        """[series, species]: the counts that follow an earlier one, with no break between them."""
        stretch = self.stretches[..., None]
        is_counted = np.asarray(~np.isnan(self.counts).all(axis=2))
        latest = np.maximum.accumulate(np.where(is_counted, stretch, 0), axis=1)
        return np.asarray((is_counted[:, 1:] & (latest[:, :-1] == stretch[:, 1:])).sum(axis=1))

    def diets(self) -> int:
        """Count the diets that a fit can use, which are those at the end of a step."""
        has_diet = self.diet_amounts.sum(axis=2) > 0
        return int((has_diet[:, 1:] & (self.durations[:, :-1] > 0)).sum())

    def take(self, places: Sequence[int] | NDArray[np.intp]) -> "Series":
        values = {attribute.name: getattr(self, attribute.name) for attribute in fields(Series)}
        arrays: dict[str, Any] = {
            name: array[places] for name, array in values.items() if isinstance(array, np.ndarray)
        }
        return replace(self, **arrays, covariates={key: array[places] for key, array in self.covariates.items()})

    @staticmethod
    def join(parts: Sequence["Series"]) -> "Series":
        """Join batches that have the same `kinds`. Shorter ones are padded with rows that no step leads to."""
        rows = max(part.log_abundance.shape[1] for part in parts)
        joined = {}
        for name, value in vars(parts[0]).items():
            if isinstance(value, np.ndarray) and name != "duration":
                joined[name] = padded([getattr(part, name) for part in parts], np.nan)
        if any(part.duration is not None or part.log_abundance.shape[1] < rows for part in parts):
            joined["duration"] = padded([part.durations for part in parts], 0.0)
        covariates = {key: padded([part.covariates[key] for part in parts], np.nan) for key in parts[0].covariates}
        return Series(**joined, labels=None, covariates=covariates, levels=parts[0].levels)


def species_first(values: NDArray[Any]) -> NDArray[Any]:
    """The last axis moved to the front, since NumPy is slow along a short last axis."""
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))


def _any_for_each_species(values: NDArray[Any]) -> list[bool]:
    return [bool(of_species.any()) for of_species in species_first(values)]
