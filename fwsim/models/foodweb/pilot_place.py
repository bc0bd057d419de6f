"""The settings of a place like a pilot's: its sites and times, and covariates and harvests like its own."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.models.base import Row
from fwsim.models.foodweb.responses import species_names
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import MAX_SITES, SITE, WRITTEN_COLUMNS, FoodWebFitting
from fwsim.models.foodweb.terms import TIME, Candidate, Term
from fwsim.models.foodweb.web import effects_of
from fwsim.numerics import Array

_MOST_SHARE = 0.9
_MOST_AUTOCORRELATION = 0.95


class Place:
    """Describes a pilot's sites, times, covariates and harvests in the keys of a study's config."""

    def __init__(self, series: Series, fitting: FoodWebFitting) -> None:
        self._series = series
        self._fitting = fitting
        self._timeline = series.named.timeline
        self._sites = list(self._timeline.sites.values())
        self.site_count = min(len(self._sites), MAX_SITES)
        self.longest = max(site.stop - site.start for site in self._sites)  # in rows
        self._main_effects = [term for term in fitting.terms if term.degree == 1]
        self._names: dict[str, str] = {}  # what the study calls each of the pilot's columns
        for term in self._main_effects:
            if term.transform != "season" and term.column not in self._names:
                self._names[term.column] = self._name_for(term)

    def settings(self, abundances: Array) -> dict[str, Any]:
        """`abundances` are the true ones at each count, [row, species]."""
        settings: dict[str, Any] = {}
        if self.site_count > 1:
            settings["sites"] = self.site_count
        if not self._series.is_even:
            durations = self._series.durations[0]
            settings["gaps"] = np.clip(durations[durations > 0], 0.01, 1.49).round(3).tolist()
        if covariates := self._covariates():
            settings["covariates"] = covariates
        if self._fitting.recruit_lag:
            settings["recruit_delay"] = self._fitting.recruit_lag
        return settings | self._harvests(abundances)

    def renamed(self, term: Term) -> Term:
        return term.product([replace(part, column=self._names.get(part.column, part.column)) for part in term.parts])

    def candidate_name(self, name: str) -> str:
        """Return the candidate's name in the study, where its columns may be called something else."""
        candidate = Candidate.named(name)
        terms = Candidate.applicable(candidate.response, map(self.renamed, candidate.terms))
        return Candidate(candidate.response, terms).name

    def effects(self, row: Row) -> dict[str, list[float]] | None:
        """Write a fit's effects as a config's block. A study counts time in steps, so a trend's slope is rescaled."""
        block: dict[str, list[float]] = {}
        for effect in effects_of(Candidate.named(row["candidate"]).terms, self._series.prey, self._series.levels):
            term = self.renamed(effect.term)
            power_of_time = sum(part.power for part in term.parts if part.column == TIME)
            size = row[effect.name] * self._timeline.step**power_of_time
            block.setdefault(f"{effect.parameter}={term.expression}", []).append(size)
        return block or None

    def _name_for(self, term: Term) -> str:
        """The time and the site are in every study. Any other column keeps its name if it can."""
        values, levels = self._series.covariates[term.key][0], self._series.levels.get(term.key)
        transforms = {each.transform for each in self._main_effects if each.column == term.column}
        if transforms <= {"", "lag"} and np.array_equal(values, self._timeline.times):
            return TIME
        is_the_site = levels and len(levels) == len(self._sites) and self._is_constant_in_sites(values)
        if is_the_site and term.column.casefold() == SITE:
            return SITE
        name = re.sub(r"\W+", "_", term.column).strip("_") or "covariate"
        while re.fullmatch(WRITTEN_COLUMNS, name, re.IGNORECASE) or name in self._names.values():
            name += "_"
        return name

    def _covariates(self) -> dict[str, Any]:
        covariates, series = {}, self._series
        # A column that is both a number and a factor must keep its levels, so factors come last.
        for term in sorted(self._main_effects, key=lambda term: term.key in series.levels):
            if (name := self._names.get(term.column)) in (None, TIME, SITE):
                continue
            values = series.covariates[term.key][0]
            if term.key in series.levels:
                covariates[name] = self._factor(values, series.levels[term.key])
            else:
                is_logged = any(each.key == term.key and each.transform == "log" for each in self._fitting.terms)
                covariates[name] = self._numbers(values, is_logged)
        return covariates

    def _in_each_site(self, values: Array) -> list[Array]:
        """Return the values that are not missing, for each site that has any."""
        known = [values[site][~np.isnan(values[site])] for site in self._sites]
        return [at_site for at_site in known if len(at_site)]

    def _is_constant_in_sites(self, values: Array) -> bool:
        return not any(np.ptp(at_site) for at_site in self._in_each_site(values))

    def _factor(self, places: Array, levels: Sequence[str]) -> Any:
        """Write a factor as a list.

        Its levels must first appear in order, since each effect is a ratio to the first.
        """
        each_site = self._in_each_site(places)
        if self._is_constant_in_sites(places):
            return {"by_site": [levels[int(place)] for place in sorted(at_site[0] for at_site in each_site)]}
        cells = max(each_site, key=len).astype(int).tolist()
        if list(dict.fromkeys(cells)) != list(range(len(levels))):
            spells = sum(1 + np.count_nonzero(np.diff(at_site)) for at_site in each_site)
            cells = np.repeat(np.arange(len(levels)), round(sum(map(len, each_site)) / spells)).tolist()
        return [levels[place] for place in cells]

    def _numbers(self, values: Array, is_logged: bool) -> Any:
        """Write a covariate as a distribution with the pilot's mean, SD and autocorrelation.

        One that has only two values, or is constant at each site, keeps its own pattern instead.
        """
        if self._is_constant_in_sites(values) or len(np.unique(values[~np.isnan(values)])) == 2:
            return self._repeated(values)
        if is_logged:
            values = np.log(values)
        mean, sd = np.nanmean(values), np.nanstd(values, ddof=1)
        products = ((values[1:] - mean) * (values[:-1] - mean))[self._series.durations[0, :-1] > 0]
        correlation = np.nansum(products) / max(np.isfinite(products).sum(), 1) / sd**2
        drawn: dict[str, Any] = {
            "distribution": f"normal({mean:.6g}, {sd:.4g})",
            "autocorrelation": round(float(np.clip(correlation, -_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION)), 2),
        }
        if is_logged:
            drawn["distribution"] = f"lognormal({np.exp(mean):.6g}, {sd:.4g})"
        times = self._timeline.clock[~np.isnan(values)].round().tolist()
        pairs = set(zip(times, values[~np.isnan(values)].tolist(), strict=True))
        if len(pairs) == len(set(times)) < len(times):
            drawn["shared"] = True
        return drawn

    def _repeated(self, values: Array) -> Any:
        """Each site's mean, if sites differ more than times do. Otherwise the values of the site that varies most."""
        each_site = self._in_each_site(values)
        means = [float(at_site.mean()) for at_site in each_site]
        if np.var(means) > np.mean([at_site.var() for at_site in each_site]):
            return {"by_site": means}
        return max(each_site, key=np.var).tolist()

    def _harvests(self, abundances: Array) -> dict[str, Any]:
        """Write harvests as shares, since the same numbers would wipe out a run in a poor spell.

        Additions stay numbers.
        """
        series, settings = self._series, dict[str, Any]()
        for j, name in enumerate(species_names(series.prey)):
            if not (self._fitting.removals and series.has_removals[j]):
                continue
            assert series.removed is not None
            removed, before = np.where(series.durations[0] > 0, series.removed[0, :, j], np.nan), abundances[:, j]
            if self._fitting.removal_timing == "end":
                before, settings["removed_at"] = np.roll(before, -1) + removed, "end"
            if (removed < 0).any():
                settings[f"removed_{name}"] = self._repeated(removed)
            else:
                settings[f"removed_share_{name}"] = self._repeated(np.minimum(removed / before, _MOST_SHARE).round(4))
        return settings
