"""The runs of a scenario that has terms. One that dies is drawn again as a whole: every site, and its weather too."""

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.draws import Draws
from fwsim.models.foodweb.effects import true_web
from fwsim.models.foodweb.responses import species_names
from fwsim.models.foodweb.running import Course, Harvest, run
from fwsim.models.foodweb.schedule import Schedule
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.foodweb.terms import TIME, Term
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_log

_STEPS_AT_ONCE = 400_000  # bounds the memory
_RUNS_FOR_FREE = 32  # a step of so many takes about as long as a step of one
_LEAST_CHARGE = 0.1  # of a whole run, for one that dies early: its weather and its noise are drawn all the same


class Runner:
    def __init__(self, settings: FoodWebSettings, seed: int) -> None:
        self._settings, self._seed, self.schedule = settings, seed, Schedule(settings)
        self._web, self._values = true_web(settings)
        self._runs_at_once = max(1, _STEPS_AT_ONCE // (settings.steps * settings.site_count))

    def survivors(
        self, replicates: NDArray[np.int64], budget: float
    ) -> tuple[Course, NDArray[np.int64], NDArray[np.bool_]]:
        """The sample of each replicate's last run, the runs that it took, and whether that one survived.

        A replicate is given up once its runs have taken as many steps as `budget` whole ones.
        """
        count = len(replicates)
        attempts, spent, survived = np.zeros(count, np.int64), np.zeros(count), np.zeros(count, bool)
        pending, samples = np.arange(count), dict[int, Course]()
        while len(pending):
            batch = pending[: self._runs_at_once]
            tries = self._tries_at_once(attempts[batch], budget)
            redraws = attempts[batch, None] + np.arange(tries)
            course, lived = self._attempt(np.repeat(replicates[batch], tries), redraws.ravel())

            # Arrays are now [replicate, try]. A replicate's last try is its first to survive or to pass the budget.
            lived = lived.reshape(len(batch), tries)
            totals = np.column_stack([spent[batch], np.maximum(lived, _LEAST_CHARGE)]).cumsum(axis=1)[:, 1:]
            is_last = (lived == 1) | (totals >= budget)
            is_done = is_last.any(axis=1)
            last = np.where(is_done, is_last.argmax(axis=1), tries - 1)
            at = np.arange(len(batch)), last
            attempts[batch], spent[batch], survived[batch] = redraws[at] + 1, totals[at], lived[at] == 1
            for place in np.flatnonzero(is_done):
                samples[int(batch[place])] = course.take(np.array([place * tries + last[place]]))
            pending = np.append(batch[~is_done], pending[len(batch) :])
        return Course.join([samples[place] for place in range(count)]), attempts, survived

    def _tries_at_once(self, attempts: NDArray[np.int64], budget: float) -> int:
        """Several runs of each replicate go side by side, and more as they keep dying."""
        if not budget:
            return 1
        wanted = max(attempts.min(), _RUNS_FOR_FREE // len(attempts))
        return int(np.clip(wanted, 1, self._runs_at_once // len(attempts)))

    def _attempt(self, replicates: NDArray[np.int64], redraws: NDArray[np.int64]) -> tuple[Course, Array]:
        """Each run's sample, and the share of its steps that it lived for."""
        settings, schedule = self._settings, self.schedule
        draws = schedule.draws(self._seed, replicates, redraws)
        shape = len(replicates), schedule.sites, schedule.steps
        # The sites of a run go side by side, which is quicker than end to end.
        shocks = draws.normals("process error", settings.prey + 1).reshape(-1, schedule.steps, settings.prey + 1)
        columns = {name: each.reshape(-1, schedule.steps) for name, each in self._columns(draws).items()}
        durations = np.append(schedule.durations[:-1], 0.0)
        start, harvest = portable_log(settings.start), self._harvest(draws)
        whole = run(self._web, self._values, columns, start, durations, shocks, harvest)
        is_alive = whole.log_abundance.reshape(*shape, -1).min(axis=(1, 3)) >= portable_log(settings.extinct_below)
        recorded = {name: values for name, values in whole._asdict().items() if values is not None}
        sample = Course(**{name: schedule.in_sample(values.reshape(*shape, -1)) for name, values in recorded.items()})
        if sample.removed is not None:
            sample = sample._replace(removed=np.where(settings.is_harvested, sample.removed, np.nan))
        return sample, np.logical_and.accumulate(is_alive, axis=1).mean(axis=1)

    def _harvest(self, draws: Draws) -> Harvest | None:
        settings, schedule = self._settings, self.schedule
        if not any(settings.is_harvested):
            return None

        def of_each_species(kind: str) -> Array:
            given = zip(species_names(settings.prey), settings.each_species(kind), strict=True)
            values = [schedule.values_of(harvest or 0.0, f"{kind} {name}", draws) for name, harvest in given]
            return np.stack(values, axis=-1).reshape(-1, schedule.steps, settings.prey + 1)

        shares = np.maximum(of_each_species("removed_share"), 0.0)
        return Harvest(of_each_species("removed"), shares, settings.removed_at or "start")

    def _columns(self, draws: Draws) -> dict[str, Array]:
        """The regressor of each of the web's effects, as [run, site, step]."""
        if not self._web.effects:
            return {}
        covariates = self.schedule.covariate_values(draws)
        regressors: dict[str, Array] = {}
        columns_of = functools.cache(lambda main: _columns(main, self.schedule, covariates, len(draws.replicates)))
        for term in dict.fromkeys(effect.term.on("r") for effect in self._web.effects):
            regressors |= term.multiplied(columns_of, self.schedule.levels)
        return {effect.column: regressors[effect.label] for effect in self._web.effects}


def _columns(term: Term, schedule: Schedule, covariates: Mapping[str, Array], runs: int) -> list[Array]:
    """A main effect's regressors, centred on the sample as in a fit. In the burn-in, a trend stands still."""
    shape = runs, schedule.sites, schedule.steps
    covariates = {**covariates, TIME: np.broadcast_to(np.maximum(schedule.clock, 1.0), shape)}
    needed = {key: values for key, values in covariates.items() if key == term.key}
    blank = np.broadcast_to(np.nan, (runs * schedule.sites, schedule.steps, 1))
    each_site = Series(
        blank,
        blank,
        clock=np.broadcast_to(schedule.clock, blank.shape[:2]),
        covariates={key: values.reshape(blank.shape[:2]) for key, values in needed.items()},
        levels=schedule.levels,
    )
    shift: Array | float = 0.0
    if (centre := term.centre(each_site)) is not None:
        wanted = term.centre(schedule.blank_sample(1, needed))
        assert wanted is not None
        if term.transform == "log":
            centre, wanted = portable_log(centre), portable_log(wanted)
        shift = centre.reshape(runs, schedule.sites, 1) - wanted[:, None, None]
    # A lag that reaches back before the run has no effect.
    return [np.nan_to_num(values.reshape(shape) + shift) for _, values in term.regressors(each_site)]
