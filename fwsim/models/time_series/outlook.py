"""A projection in words, in a table, and as predictions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from fwsim.models.check_columns import capitalised
from fwsim.models.meanings import listed_or_counted
from fwsim.models.predictions import Prediction
from fwsim.models.time_series.excursions import Excursion, excursions
from fwsim.models.time_series.futures import Assumption, Rule
from fwsim.models.time_series.projection import RUNS, Band, Outcome, Projection
from fwsim.models.time_series.scenarios import Change, Lever, Question
from fwsim.tables.sheet import Sheet, all_listed, counted, number

_MOST_SITES_TOLD = 2
_MOST_SPECIES_TOLD = 3
_MOST_SCENARIOS_TOLD = 3
_NOTABLE_SHARE = 0.01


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
        return [lever for lever in self.question.levers if lever.kind == "species"]

    def paragraphs(self) -> Iterator[str]:
        """Say what would happen at each site, and then why that might be wrong."""
        if len(self.projections) > _MOST_SITES_TOLD:
            steps = counted(self.question.steps, "step")
            yield f"Each of {len(self.projections)} sites is projected {steps} on. The table has the results."
        else:
            for projection in self.projections:
                yield from self._on_site(projection)
        if cautions := [*self._on_doubt(), *self._on_excursions(), *self._on_lost_runs(), *self._on_assumptions()]:
            yield " ".join(cautions)

    def _on_doubt(self) -> Iterator[str]:
        if self.doubt:
            yield f"{capitalised(self.doubt)}, so this projection may be wrong by more than its intervals allow."

    def _on_assumptions(self) -> Iterator[str]:
        first, *others = [_assumed(projection) for projection in self.projections] or [[]]
        if any(set(clauses) - set(first) for clauses in others):
            yield "At each site, harvests and inputs go on as they did there in the past."
            yield from (f"At {self.projections[0].site}, {clause}." for clause in first)
        elif first:
            yield f"Unless a scenario sets it, {first[0]}."
            yield from (f"Likewise, {clause}." for clause in first[1:])

    def _on_site(self, projection: Projection) -> Iterator[str]:
        unchanged, *others = projection.outcomes
        yield self._on_unchanged(projection, unchanged)
        for outcome in others[:_MOST_SCENARIOS_TOLD]:
            if sentences := list(self._on_scenario(outcome)):
                yield " ".join(sentences)
        if len(others) > _MOST_SCENARIOS_TOLD:
            yield "The table has the other scenarios."
        for threshold in self.question.thresholds:
            yield _on_threshold(threshold, unchanged, others[:_MOST_SCENARIOS_TOLD])

    def _on_unchanged(self, projection: Projection, unchanged: Outcome) -> str:
        subject = "The projection"
        if self.has_sites:
            subject += f" at {projection.site}"
        courses = []
        for species in self._species[:_MOST_SPECIES_TOLD]:
            band = unchanged.levels[species.key]
            courses.append(f"{species.name} would go from {number(band.median[0])} to {_at_the_end(band)}")
        return (
            f"{subject} runs from {self.time} {projection.times[0]:.6g} to {projection.times[-1]:.6g}. "
            f"With nothing changed, {all_listed(courses)}."
        )

    def _on_scenario(self, outcome: Outcome) -> Iterator[str]:
        free = [species for species in self._species if not outcome.scenario.holds(species.key)]
        if free:
            yield f"In the scenario {outcome.scenario.name}, {_setting(outcome)}."
        for species in free[:_MOST_SPECIES_TOLD]:
            level = _at_the_end(outcome.levels[species.key])
            difference = _at_the_end(outcome.differences[species.key], _signed)
            yield f"By the end, {species.name} would be at {level}, a difference of {difference} from no change."

    def _on_excursions(self) -> Iterator[str]:
        for place, scenario in enumerate(self.question.scenarios):
            outcomes = [projection.outcomes[place] for projection in self.projections]
            if found := excursions(scenario, outcomes, self._species):
                subject = f"The scenario {scenario.name}" if scenario.changes else "The unchanged future"
                yield f"{subject} goes outside the data, so it rests on the equations alone."
                yield from map(_on_excursion, found)

    def _on_lost_runs(self) -> Iterator[str]:
        share = max(outcome.share_lost for projection in self.projections for outcome in projection.outcomes)
        if share > _NOTABLE_SHARE:
            yield (
                f"In up to {share:.0%} of runs an equation went negative or undefined, as when a harvest takes more "
                "than there is. That state counts as 0 from then on."
            )

    def sheet(self) -> Sheet:
        labels = ["scenario", "variable"]
        if self.has_sites:
            labels.insert(0, "site")
        headings = [*labels, "median", "lower", "upper"]
        if len(self.question.scenarios) > 1:
            headings += ["difference", "lower", "upper"]
        if self.question.thresholds:
            headings.append("chance below")
        rows = []
        for projection in self.projections:
            for outcome in projection.outcomes:
                for species in self._species:
                    cells = {"site": projection.site, "scenario": outcome.scenario.name, "variable": species.name}
                    rows.append([cells[label] for label in labels] + self._numbers(outcome, species))
        title = f"Projection {counted(self.question.steps, 'step')} on, with 95% bands"
        return Sheet(title, headings, rows, len(labels), " ".join(self._notes()))

    def _notes(self) -> Iterator[str]:
        yield f"These come from {RUNS:,} runs, which differ in parameters, starting states and process noise."
        if len(self.candidates) > 1:
            yield f"The runs are shared among {listed_or_counted(self.candidates, 'candidates')} by weight."
        if len(self.question.scenarios) > 1:
            yield "A difference compares each run with the same run with nothing changed."
        if thresholds := [f"{limit.in_words} for {limit.lever.name}" for limit in self.question.thresholds]:
            yield f"The chance is that of being below the threshold in any step: {all_listed(thresholds)}."

    def _numbers(self, outcome: Outcome, lever: Lever) -> list[str]:
        cells = [number(course[-1]) for course in outcome.levels[lever.key]]
        if outcome.scenario.changes:
            cells += [_signed(course[-1]) for course in outcome.differences[lever.key]]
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
                at: dict[str, ArrayLike] = {"time": projection.times}
                if self.has_sites:
                    at["site"] = projection.site
                at["scenario"] = outcome.scenario.name
                for lever in self._species:
                    yield Prediction("projection", lever.name, candidate, at, *outcome.levels[lever.key])
                    if outcome.scenario.changes and not outcome.scenario.holds(lever.key):
                        variable = f"{lever.name}: difference from unchanged"
                        yield Prediction("projection", variable, candidate, at, *outcome.differences[lever.key])
                for threshold in self.question.thresholds:
                    variable = f"{threshold.lever.name}: chance of falling below {threshold.in_words}"
                    yield Prediction("projection", variable, candidate, at, outcome.chances[threshold.lever.key])


def _setting(outcome: Outcome) -> str:
    """Say what the scenario sets, as in `snow is set to 30`."""
    clauses = []
    for change in outcome.scenario.changes:
        if change.lever.kind != "species":
            clauses.append(f"{change.lever.name} is set to {change.in_words}")
        elif change.form == "level":
            clauses.append(f"the number of {change.lever.name} is held at {change.in_words}")
        else:
            level = number(outcome.levels[change.lever.key].median[0])
            clauses.append(f"the number of {change.lever.name} is held at {change.in_words} (about {level})")
    return all_listed(clauses)


def _on_threshold(threshold: Change, unchanged: Outcome, others: Sequence[Outcome]) -> str:
    def chance(outcome: Outcome) -> str:
        return _percent(outcome.chances[threshold.lever.key][-1])

    text = (
        f"With nothing changed, the chance of the true level of {threshold.lever.name} falling below "
        f"{threshold.in_words} in any step is {chance(unchanged)}."
    )
    if others:
        text += f" It is {all_listed([f'{chance(outcome)} under {outcome.scenario.name}' for outcome in others])}."
    return text


def _on_excursion(found: Excursion) -> str:
    name = found.lever.name
    if found.value is None:
        return f"It has a harvest, and the data have no {name}."
    if found.value > found.nearest_seen:
        return f"It takes {name} to {number(found.value)}, and the most seen was {number(found.nearest_seen)}."
    return f"It takes {name} to {number(found.value)}, and the least seen was {number(found.nearest_seen)}."


def _assumed(projection: Projection) -> list[str]:
    return [assumption_in_words(found) for found in projection.assumptions if not found.goes_without_saying]


def assumption_in_words(assumption: Assumption) -> str:
    lever = assumption.lever
    match assumption.rule:
        case Rule.CONSTANT if lever.levels:
            return f"{lever.name} stays at {lever.levels[int(assumption.value)]}"
        case Rule.CONSTANT:
            return f"{lever.name} stays at {number(assumption.value)}"
        case Rule.TREND:
            return f"{lever.name} goes on changing by {number(assumption.value)} a step"
        case Rule.CYCLE:
            return f"{lever.name} repeats its cycle of {assumption.steps} steps"
    text = f"{lever.name} is drawn at random from its last {counted(assumption.steps, 'value')}"
    if lever.levels:
        return text
    return f"{text} (mean {number(assumption.value)})"


def _at_the_end(band: Band, write: Callable[[float], str] = number) -> str:
    return f"{write(band.median[-1])} ({write(band.lower[-1])} to {write(band.upper[-1])})"


def _signed(value: float) -> str:
    if value > 0:
        return f"+{number(value)}"
    return number(value + 0.0)  # adding 0 turns −0 into 0


def _percent(chance: float) -> str:
    """Runs cannot show that anything is impossible, or certain."""
    if chance < _NOTABLE_SHARE:
        return "under 1%"
    if chance > 1 - _NOTABLE_SHARE:
        return "over 99%"
    return f"{chance:.0%}"
