"""A projection in words, in a table, and as predictions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fwsim.models.predictions import Prediction
from fwsim.models.time_series.projection import RUNS, Band, Outcome, Projection
from fwsim.models.time_series.scenarios import Change, Lever, Question
from fwsim.tables.sheet import Sheet, counted, listed, number

_MOST_SITES_TOLD = 2
_MOST_SPECIES_TOLD = 3
_MOST_SCENARIOS_TOLD = 3
_NOTABLE_SHARE = 0.01
_MARGIN = 0.1  # a projected median must be beyond the data by this share, to be worth a word


@dataclass(frozen=True)
class Outlook:
    question: Question
    projections: Sequence[Projection]  # one for each site
    candidates: Sequence[str]
    time: str  # what a time is called
    has_sites: bool
    doubt: str  # why the fits behind it should not be trusted, as a clause. Empty if there is no reason

    @property
    def _species(self) -> list[Lever]:
        return [each for each in self.question.levers if each.kind == "species"]

    def sentences(self) -> Iterator[str]:
        is_brief = len(self.projections) > _MOST_SITES_TOLD
        if is_brief:
            steps = counted(self.question.steps, "step")
            yield f"Each of {len(self.projections)} sites is projected {steps} on, in the table."
        for projection in [] if is_brief else self.projections:
            yield from self._on_site(projection)
        if self.doubt:
            yield f"{self.doubt[0].upper()}{self.doubt[1:]}, so this projection may be wrong by more than its bands."
        yield from self._on_extrapolation()
        yield from self._on_lost_runs()
        if assumed := list(dict.fromkeys(clause for each in self.projections for clause in each.assumed)):
            if len(assumed) > len(self.projections[0].assumed):
                site = self.projections[0].site
                yield f"Each site's future follows its own past. At {site}, {'; '.join(self.projections[0].assumed)}."
            else:
                yield f"Unless a scenario sets it, {'; '.join(assumed)}."

    def _on_site(self, projection: Projection) -> Iterator[str]:
        unchanged, *others = projection.outcomes
        first, last = (f"{each:.6g}" for each in projection.times[[0, -1]])
        told = [
            f"{each.name} from {number(unchanged.levels[each.key].median[0])} to {_told(unchanged.levels[each.key])}"
            for each in self._species[:_MOST_SPECIES_TOLD]
        ]
        place = f" at {projection.site}" if self.has_sites else ""
        yield f"With nothing changed{place}, the steps from {self.time} {first} to {last} would take {listed(told)}."
        for outcome in others[:_MOST_SCENARIOS_TOLD]:
            free = [each for each in self._species if not outcome.scenario.holds(each.key)][:_MOST_SPECIES_TOLD]
            effects = [
                f"{each.name} would end at {_told(outcome.levels[each.key])}, a difference of "
                f"{_told(outcome.differences[each.key], is_signed=True)}"
                for each in free
            ]
            if effects:
                yield f"With {_setting(outcome)}, {'; '.join(effects)}."
        if len(others) > _MOST_SCENARIOS_TOLD:
            yield "The table has the other scenarios."
        for threshold in self.question.thresholds:
            chances = [f"{_percent(unchanged.chances[threshold.lever.key][-1])} with nothing changed"]
            for outcome in others[:_MOST_SCENARIOS_TOLD]:
                chances.append(f"{_percent(outcome.chances[threshold.lever.key][-1])} under {outcome.scenario.name}")
            yield f"The chance of {threshold.lever.name} falling below {threshold.told} by then is {listed(chances)}."

    def _on_extrapolation(self) -> Iterator[str]:
        """What each scenario sets, and where it leads."""
        for place, scenario in enumerate(self.question.scenarios):
            outcomes = [each.outcomes[place] for each in self.projections]
            beyond = [clause for change in scenario.changes for clause in _set_beyond(change, outcomes)]
            for lever in (each for each in self._species if not scenario.holds(each.key)):
                medians = np.concatenate([each.levels[lever.key].median[1:] for each in outcomes])
                beyond += _beyond(lever, medians, _MARGIN)
            if beyond:
                subject = f"The scenario {scenario.name}" if scenario.changes else "The unchanged future"
                yield f"{subject} goes outside the data, so it rests on the equations alone: {'; '.join(beyond)}."

    def _on_lost_runs(self) -> Iterator[str]:
        share = max(outcome.share_lost for each in self.projections for outcome in each.outcomes)
        if share > _NOTABLE_SHARE:
            yield (
                f"In up to {share:.0%} of runs an equation went negative or undefined, as when a harvest takes more "
                "than there is. That state counts as 0 from then on."
            )

    def sheet(self) -> Sheet:
        thresholds = {each.lever.key: each for each in self.question.thresholds}
        labels = ["site", "scenario", "variable"] if self.has_sites else ["scenario", "variable"]
        headings = [*labels, "median", "lower", "upper"]
        if len(self.question.scenarios) > 1:
            headings += ["difference", "lower", "upper"]
        if thresholds:
            headings.append("chance below")
        rows = []
        for projection in self.projections:
            for outcome in projection.outcomes:
                for lever in self._species:
                    cells = [projection.site, outcome.scenario.name, lever.name][-len(labels) :]
                    rows.append(cells + self._numbers(outcome, lever))
        notes = [f"From {RUNS:,} runs, with the uncertainty of the parameters, the last states and the process."]
        if len(self.candidates) > 1:
            notes.append(f"They are shared among {listed(self.candidates, 4)} by weight.")
        if len(self.question.scenarios) > 1:
            notes.append("A difference is from the same run with nothing changed.")
        if thresholds:
            told = listed([f"{each.told} for {each.lever.name}" for each in thresholds.values()])
            notes.append(f"The chance is of being below the threshold in any step: {told}.")
        title = f"Projection {counted(self.question.steps, 'step')} on, with 95% bands"
        return Sheet(title, headings, rows, len(labels), " ".join(notes))

    def _numbers(self, outcome: Outcome, lever: Lever) -> list[str]:
        cells = [number(each[-1]) for each in outcome.levels[lever.key]]
        if outcome.scenario.changes:
            cells += [_signed(each[-1]) for each in outcome.differences[lever.key]]
        elif len(self.question.scenarios) > 1:
            cells += ["", "", ""]
        if lever.key in outcome.chances:
            cells.append(_percent(outcome.chances[lever.key][-1]))
        elif self.question.thresholds:
            cells.append("")
        return cells

    def predictions(self, candidate: str) -> Iterator[Prediction]:
        for projection in self.projections:
            for outcome in projection.outcomes:
                at = {"time": projection.times} | ({"site": projection.site} if self.has_sites else {})
                at["scenario"] = outcome.scenario.name
                for lever in self._species:
                    yield Prediction("projection", lever.name, candidate, at, *outcome.levels[lever.key])
                    if outcome.scenario.changes and not outcome.scenario.holds(lever.key):
                        variable = f"{lever.name}: difference from unchanged"
                        yield Prediction("projection", variable, candidate, at, *outcome.differences[lever.key])
                for each in self.question.thresholds:
                    variable = f"{each.lever.name}: chance of falling below {each.told}"
                    yield Prediction("projection", variable, candidate, at, outcome.chances[each.lever.key])


def _setting(outcome: Outcome) -> str:
    """As in `wolves held at 0.5 times the last level (7.5)`."""
    clauses = []
    for change in outcome.scenario.changes:
        if change.lever.kind != "species":
            clauses.append(f"{change.lever.name} at {change.told}")
        elif change.form == "level":
            clauses.append(f"{change.lever.name} held at {change.told}")
        else:
            level = number(outcome.levels[change.lever.key].median[0])
            clauses.append(f"{change.lever.name} held at {change.told} ({level})")
    return listed(clauses)


def _set_beyond(change: Change, outcomes: Sequence[Outcome]) -> list[str]:
    lever = change.lever
    if lever.kind == "species":
        return _beyond(lever, np.array([each.levels[lever.key].median[0] for each in outcomes]), 1e-9)
    if lever.kind == "harvest" and change.value and not np.nan_to_num(lever.past).any():
        return [f"the data have no {lever.name}"]
    if change.form == "share":
        taken = np.concatenate([change.value * each.levels[lever.key].median for each in outcomes])
        return _beyond(lever, taken, 0.0)
    if change.form == "multiple":
        return _beyond(lever, change.value * np.nanmean(lever.past[-(lever.memory or 0) :], keepdims=True), 0.0)
    return _beyond(lever, np.array([change.value]), 0.0)


def _beyond(lever: Lever, values: np.ndarray, margin: float) -> list[str]:
    """A clause, if the values leave the range of the data. A state that was never observed has none."""
    if np.isnan(lever.past).all():
        return []
    least, most = np.nanmin(lever.past), np.nanmax(lever.past)
    if values.max() > most + margin * abs(most):
        return [f"{lever.name} at {number(values.max())} is above the most seen, {number(most)}"]
    if values.min() < least - margin * abs(least):
        return [f"{lever.name} at {number(values.min())} is below the least seen, {number(least)}"]
    return []


def _told(band: Band, is_signed: bool = False) -> str:
    """Its last step."""
    median, lower, upper = ((_signed if is_signed else number)(each[-1]) for each in band)
    return f"{median} ({lower} to {upper})"


def _signed(value: float) -> str:
    return f"+{number(value)}" if value > 0 else number(value + 0.0)


def _percent(chance: float) -> str:
    """Runs cannot show that anything is impossible, or certain."""
    if chance < _NOTABLE_SHARE:
        return "under 1%"
    return "over 99%" if chance > 1 - _NOTABLE_SHARE else f"{chance:.0%}"
