"""What the fits of one survey show, as data. `remarks` and `sheets` put it into words."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fwsim.models.base import OK, Row
from fwsim.models.plankton.candidates import CANDIDATES
from fwsim.models.plankton.fitter import TIED_WITH_BEST, read_points, smooth
from fwsim.models.plankton.forcing import Forcing
from fwsim.models.plankton.problem import PreparedSurvey
from fwsim.models.plankton.simulator import birth_reduction
from fwsim.models.plankton.survey import Survey, unwatched_years
from fwsim.models.ranked import is_plausible

LARGE_SE = 0.5  # in log-likelihood: enough to move AIC by 1
LARGE_GAP = 1.0  # enough to move it by 2


def best_first(rows: Sequence[Row]) -> list[Row]:
    """Return the fits that were ranked, in order of AIC."""
    return sorted((row for row in rows if row["delta"] is not None), key=lambda row: row["delta"])


def has_predator(row: Row) -> bool:
    return CANDIDATES[row["candidate"]].has_predator


def only_benchmarks_are_plausible(rows: Sequence[Row]) -> bool:
    """Whether mechanistic candidates were fitted, and all of them are far behind a benchmark."""
    mechanistic = [row for row in best_first(rows) if CANDIDATES[row["candidate"]].is_mechanistic]
    return bool(mechanistic) and not any(map(is_plausible, mechanistic))


class Rival(NamedTuple):
    """The best candidate in which the predator has no effect."""

    candidate: str
    delta: float  # its AIC, less that of the best candidate of all
    is_best: bool
    is_plausible: bool


def best_without_predator(rows: Sequence[Row]) -> Rival | None:
    for place, row in enumerate(best_first(rows)):
        if not has_predator(row):
            return Rival(row["candidate"], row["delta"], place == 0, is_plausible(row))
    return None


class Share(NamedTuple):
    """A share, with its 95% limits if it has any."""

    value: float
    limits: tuple[float, float] | None


class Toll(NamedTuple):
    """What the predator takes from the prey in one fit. Births and kills are at the predator's mean yearly peak."""

    candidate: str
    is_best: bool
    births_lost: Share | None
    eaten_in_a_day: Share | None  # None where that varies with the season or the prey's density
    peak_lost: float  # the share of the prey's peak density, in an average year
    is_identified: bool


def has_toll(row: Row) -> bool:
    """Whether the predator's own density acts in this fit."""
    return row.get("peak_reduction") is not None


def toll(row: Row, forcing: Forcing) -> Toll:
    births_lost = eaten = None
    if row.get("eta") is not None:
        births_lost = _share(row, "eta", lambda eta: birth_reduction(eta, forcing))
    if row.get("alpha") is not None and row.get("h") is None:
        eaten = _share(row, "alpha", lambda alpha: alpha * forcing.mean_peak)
    is_identified = {"eta", "alpha"}.isdisjoint(row["unidentified"].split())
    return Toll(row["candidate"], row["delta"] == 0, births_lost, eaten, row["peak_reduction"], is_identified)


def plausible_toll(rows: Sequence[Row], forcing: Forcing) -> Toll | None:
    """Return the toll of the best plausible fit that has one."""
    for row in best_first(rows):
        if is_plausible(row) and has_toll(row):
            return toll(row, forcing)
    return None


def _share(row: Row, parameter: str, as_share: Callable[[float], float]) -> Share:
    value = as_share(row[parameter])
    if row[f"{parameter}_lower"] is None:
        return Share(value, None)
    return Share(value, (as_share(row[f"{parameter}_lower"]), as_share(row[f"{parameter}_upper"])))


class SearchDoubts(NamedTuple):
    """Reasons to doubt the searches. Each lists the candidates that it concerns."""

    tied: list[str]  # its AIC is within Monte Carlo error of the best
    noisy: list[str]  # its log-likelihood has a large Monte Carlo SE
    unsettled: list[str]  # its two best searches disagree
    unchecked: list[str]  # it had only one search
    collapsed: list[str]  # some sample left almost no particle

    @property
    def may_have_stopped_short(self) -> bool:
        return bool(self.unsettled or self.unchecked or self.collapsed)


def search_doubts(rows: Sequence[Row]) -> SearchDoubts:
    fitted = [row for row in rows if row["status"] == OK]
    searched = [row for row in fitted if row["candidate"] != "monthly_means"]
    return SearchDoubts(
        tied=[row["candidate"] for row in fitted if row["mc_tie"] == TIED_WITH_BEST],
        noisy=[row["candidate"] for row in searched if row["loglik_se"] > LARGE_SE],
        unsettled=[row["candidate"] for row in searched if (row["search_gap"] or 0) > LARGE_GAP],
        unchecked=[row["candidate"] for row in searched if row["search_gap"] is None],
        collapsed=[row["candidate"] for row in searched if row["collapsed_at"]],
    )


def rough_profiles(row: Row) -> list[str]:
    """Name the parameters whose profile scatters widely, or lies well below the fit's own maximum."""
    rough = []
    for name, points in read_points(row).items():
        curve = smooth(name, points)
        if curve.scatter > LARGE_GAP or curve.logliks.max(initial=-np.inf) < row["loglik"] - 2 * LARGE_GAP:
            rough.append(name)
    return rough


class SampleNotes(NamedTuple):
    """What a fit left out of a survey, or treated specially."""

    rows_without_prey_value: int
    years_without_predator_value: list[int]
    years_without_prey: list[int]
    years_with_one_sample: list[int]
    repeated_dates: int
    repeated_values: int  # of the rows that repeat a date, those that repeat the prey's density too
    overridden_sightings: int  # samples with predators, on days when they are taken to be absent


def sample_notes(survey: Survey, prepared: PreparedSurvey) -> SampleNotes:
    series = prepared.series
    unwatched = unwatched_years(survey)
    with_one_sample = []
    if not survey.is_year_round:
        with_one_sample = series.years[np.bincount(series.year_index) == 1].tolist()
    is_copy = series.is_repeat & (series.prey > 0) & (series.prey == np.roll(series.prey, 1))
    is_overridden = (survey.predator > 0) & (survey.days <= prepared.predator.smoothing.absent_days)
    return SampleNotes(
        rows_without_prey_value=int(np.isnan(survey.prey).sum()),
        years_without_predator_value=unwatched.tolist(),
        years_without_prey=np.setdiff1d(survey.years, np.r_[series.years, unwatched]).tolist(),
        years_with_one_sample=with_one_sample,
        repeated_dates=int(series.is_repeat.sum()),
        repeated_values=int(is_copy.sum()),
        overridden_sightings=int(is_overridden.sum()),
    )
