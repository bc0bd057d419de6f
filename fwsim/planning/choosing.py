"""Chooses a layout: ranks many by their expected information, races the best few, and finds the size of the winner.

Each of those steps picks what did best, and so flatters it. The rate that is reported is from replicates of its own.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.layouts import Layout, Layouts
from fwsim.models.settings import SettingError
from fwsim.planning import doubts, searches
from fwsim.planning.answers import LAYOUT, Answer, Choice
from fwsim.planning.brief import Brief
from fwsim.planning.costs import Costs
from fwsim.planning.forecasts import Forecast, hurdles
from fwsim.planning.mixes import Mix, Rules, best_mixes, ladder_of_values, read_choice
from fwsim.planning.rate_curves import Curve, Stream, Tally
from fwsim.planning.trials import Trials, apportion
from fwsim.study.config import Study
from fwsim.study.config.grid import Label, Scenario
from fwsim.study.config.truths import PossibleTruth

CHOSEN, CONFIGURED = "chosen", "configured"
MAX_SEARCHES = 50
_USUAL_LARGEST = 1000  # size, if the grid lists none
_FINE, _COARSE = 1.03, 1.2  # the ratio of one size to the next: for the answer, and for each truth's own
_MOST_TRUTHS_RANKED = 20
_MOST_IN_A_RACE = 1000  # replicates


@dataclass(frozen=True)
class _Case:
    """The scenarios that one layout is chosen for."""

    levels: dict[str, Label]  # of the other axes
    own_lists: dict[str, int]  # a scenario of each, by its label
    truths: tuple[int, ...]

    @property
    def scenario(self) -> int:
        return next(iter(self.own_lists.values()))


def check_choice(study: Study, brief: Brief) -> Choice:
    key, given = read_choice(brief.choose)
    if key not in study.model.layouts:
        if not study.model.layouts:
            raise InputError(f"--choose {key}: the {study.model_name} model has no list to choose. Use the grid.")
        raise InputError(f"--choose {key}: give {' or '.join(study.model.layouts)}.")
    kind = study.model.layouts[key]
    if brief.largest or brief.axis != kind.size:
        option = "--largest" if brief.largest else "--axis"
        raise InputError(f"{option} does not go with --choose, which seeks the fewest {kind.units}.")
    if LAYOUT in study.axes and LAYOUT not in _listing_axes(study, key):
        raise study.document.error(("grid", LAYOUT), "--choose uses this name for a column. Rename the axis.")
    firsts = list({repr(each.levels | {kind.size: None}): each for each in reversed(study.scenarios)}.values())
    if len(firsts) > MAX_SEARCHES:
        message = f"--choose would make {len(firsts):,} searches, and the limit is {MAX_SEARCHES}. Use fewer levels."
        raise study.document.error(("grid",), message)
    every = [_layouts(study, kind, each) for each in firsts]
    values = ladder_of_values(key, given, {value for each in every for value in each.own}, every[0].are_whole)
    rules = Rules.among(key, values, brief.distinct, max(each.fewest_values for each in every))
    largest = max((int(level.label) for level in study.axes.get(kind.size, ())), default=_USUAL_LARGEST)
    return Choice(key, kind, rules, largest, {})


def _listing_axes(study: Study, key: str) -> list[str]:
    """Those that do nothing but give lists of the kind to be chosen."""
    return [axis for axis, levels in study.axes.items() if {name for each in levels for name in each.settings} == {key}]


def _layouts(study: Study, kind: type[Layouts], scenario: Scenario) -> Layouts:
    try:
        return kind(scenario.settings, scenario.fitting)
    except SettingError as error:
        raise study.blame(scenario, error) from None


def choose(
    trials: Trials, brief: Brief, choice: Choice, costs: Costs | None, truths_of: Sequence[tuple[int, ...]]
) -> list[Answer]:
    """For each case, the chosen layout and then the config's own lists. Fills in `choice.layouts`."""
    cases, answers = _cases(trials.study, choice, truths_of), []
    for case, data_models in zip(cases, trials.data_models([each.scenario for each in cases]), strict=True):
        for data_model in data_models:
            answers += _Search(trials, brief, choice, costs, case, data_model).answers()
    return answers


def _cases(study: Study, choice: Choice, truths_of: Sequence[tuple[int, ...]]) -> list[_Case]:
    cases: dict[tuple[Label, ...], _Case] = {}
    listing = _listing_axes(study, choice.key)
    for index, (scenario, truths) in enumerate(zip(study.scenarios, truths_of, strict=True)):
        if truths:
            others = {axis: own for axis, own in scenario.levels.items() if axis not in (*listing, choice.kind.size)}
            label = str(scenario.levels[listing[0]]) if listing else CONFIGURED
            cases.setdefault(tuple(others.values()), _Case(others, {}, truths)).own_lists.setdefault(label, index)
    return list(cases.values())


class _Sizes(Sequence[Tally]):
    """One layout at rising sizes. A plan is made when it is first asked for."""

    def __init__(self, repeats: Sequence[int], make: Callable[[int], Tally]) -> None:
        self.repeats, self._make = repeats, make
        self._made: dict[int, Tally] = {}

    def __len__(self) -> int:
        return len(self.repeats)

    def __getitem__(self, place: Any) -> Any:
        if place not in self._made:
            self._made[place] = self._make(self.repeats[place])
        return self._made[place]

    @property
    def tried(self) -> list[Tally]:
        return [plan for _, plan in sorted(self._made.items()) if plan.done]

    def place_of(self, repeats: float) -> int:
        return min(int(np.searchsorted(self.repeats, repeats)), len(self) - 1)

    def dearest_within(self, most: float) -> Tally | None:
        """Within rounding, since a layout's counts are whole."""
        low, high = -1, len(self)
        while high - low > 1:
            middle = (low + high) // 2
            if self[middle].spend <= most:
                low = middle
            else:
                high = middle
        return self[low] if low >= 0 else None


class _Search:
    def __init__(
        self, trials: Trials, brief: Brief, choice: Choice, costs: Costs | None, case: _Case, data_model: str
    ) -> None:
        self.trials, self.brief, self.choice, self.costs = trials, brief, choice, costs
        self.case, self.data_model, self.study = case, data_model, trials.study
        self.layouts = _layouts(self.study, choice.kind, trials.scenarios[case.scenario])
        self.fewest_each = self.layouts.fewest_repeats
        self.most_repeats = 1
        while self.layouts.size_of(self.most_repeats + 1) <= choice.largest:
            self.most_repeats += 1
        self.most_repeats = min(self.most_repeats, self.layouts.most_repeats)

    def answers(self) -> list[Answer]:
        trials, replicates = self.trials, self.study.replicates
        mixes, guess = self._shortlist()
        trials.announce("Racing the best")
        winner, raced, guess = self._race([self._sizes_of_mix(each) for each in mixes], guess)
        rows = [winner, *(self._sizes_of_own(label, index) for label, index in self.case.own_lists.items())]
        trials.announce("Finding the size")
        chosen, *own = answers = self._sized(rows, guess)
        chosen.raced = raced
        for each in own:
            each.is_chosen = False
        trials.announce("Fresh replicates")
        trials.fill((each.plan, replicates) for each in answers)
        if self.brief.budget is not None:
            for each in answers:
                each.is_enough = each.plan.rate >= self.brief.target
        if self.study.truths:
            trials.announce("Each truth's answer")
            row = [winner[place] for place in dict.fromkeys(map(winner.place_of, self._ladder(_COARSE)))]
            chosen.sizes = [each.size for each in row]
            doubts.add_calls(trials, [chosen], [row], self.brief.target)
        trials.announce("False positives")
        doubts.add_false_positives(trials, [chosen], min(replicates, _MOST_IN_A_RACE))
        doubts.add_false_positives(trials, own)
        return answers

    # Plans

    def _scenario(self, base: int, label: str, changes: Mapping[str, Any]) -> Scenario:
        """The changes count as the grid's, so that no truth overrides them and a saved plan holds them."""
        own, size = self.trials.scenarios[base], self.choice.kind.size
        settings = self.study.under(own, PossibleTruth({}, path=("grid",), overrules=dict(changes))).settings
        return Scenario(
            self.case.levels | {LAYOUT: label, size: changes[size]},
            settings,
            self.study.model.fitting_in(settings, own.fitting),
            own.paths | dict.fromkeys(changes, ("grid",)),
            own.given | dict(changes),
        )

    def _plan(self, scenario: Scenario, layout: Layout) -> Tally:
        index = self.trials.add_scenario(scenario)
        self.choice.layouts[index] = layout
        cost = self.costs.of(scenario, self.data_model) if self.costs else None
        return Tally(index, self.data_model, scenario.levels[self.choice.kind.size], truths=self.case.truths, cost=cost)

    def _ladder(self, ratio: float) -> Iterator[int]:
        repeats = 1
        while repeats < self.most_repeats:
            yield repeats
            repeats = max(repeats + 1, int(repeats * ratio))
        yield self.most_repeats

    def _sizes(self, fewest: int, build: Callable[[int], tuple[Scenario, Layout]]) -> _Sizes:
        """From the first that can be fitted."""
        repeats = [each for each in self._ladder(_FINE) if each >= fewest]
        for place, each in enumerate(repeats):
            try:
                self.study.check(build(each)[0])
            except InputError:
                if each == repeats[-1]:
                    raise
            else:
                return _Sizes(repeats[place:], lambda count: self._plan(*build(count)))
        kind, needed = self.choice.kind, self.layouts.size_of(fewest)
        message = f"these {kind.values} need at least {needed} {kind.units}. List a larger size, which sets the limit."
        raise self.study.document.error(("grid", kind.size), message)

    def _sizes_of_mix(self, mix: Mix) -> _Sizes:
        def build(repeats: int) -> tuple[Scenario, Layout]:
            layout = self.choice.rules.layout(mix, repeats, self.fewest_each)
            return self._scenario(self.case.scenario, CHOSEN, self.layouts.changes(layout)), layout

        return self._sizes(self.fewest_each * len(mix), build)

    def _sizes_of_own(self, label: str, index: int) -> _Sizes:
        own = _layouts(self.study, self.choice.kind, self.trials.scenarios[index])

        def build(repeats: int) -> tuple[Scenario, Layout]:
            return self._scenario(index, label, {self.choice.kind.size: own.size_of(repeats)}), own.own

        return self._sizes(min(len(own.own), self.most_repeats), build)

    # Ranking

    def _shortlist(self) -> tuple[list[Mix], float]:
        """Best first, and the repeats that the first is forecast to need."""
        rules = self.choice.rules
        weights = tuple(self.trials.truths[truth].weight for truth in self.case.truths)
        if len(weights) > _MOST_TRUTHS_RANKED:
            weights = tuple(apportion(weights, _MOST_TRUTHS_RANKED).tolist())
        cells = [
            (self.trials.cell(self.case.scenario, truth), w)
            for truth, w in zip(self.case.truths, weights, strict=True)
            if w
        ]
        fixed, prices = self._prices()
        even = rules.evenly_spread(rules.distinct)
        mixes, repeats = [even], float(self.most_repeats)
        for _ in range(2):  # the rivals' fits, and the size that is needed, depend on the layout
            layout = rules.layout(mixes[0], rules.parts, 1)
            truths = []
            with self.trials.counting("Ranking layouts", len(cells), " truths") as advance:
                for cell, weight in cells:
                    layouts = self.choice.kind(cell.settings, cell.fitting)
                    truths.append((weight, hurdles(self.trials.question, cell.truth, layouts, rules.values, layout)))
                    advance()
            forecast = Forecast(truths, prices, self.most_repeats, self.layouts.size_of(self.most_repeats))
            shares = rules.shares(mixes[:1])
            if self.brief.budget is None:
                spend = forecast.spend_for(shares, self.brief.target, self.fewest_each * rules.distinct)
            else:
                spend = max(self.brief.budget - fixed, float(prices.min()))
            mixes = best_mixes(rules, functools.partial(forecast.chance, spend=spend), self._own_mixes())
            repeats = spend / float(rules.shares(mixes[:1])[0] @ prices)
        fitting = [each for each in mixes if self.fewest_each * len(each) <= self.most_repeats]
        return fitting or [even], repeats

    def _prices(self) -> tuple[float, Any]:
        """The cost of nothing, and of a repeat at each value. Without prices, a repeat costs 1."""
        values, costs = self.choice.rules.values, self.costs
        if costs is None:
            return 0.0, np.ones(len(values))
        count = min(self.choice.rules.parts, self.most_repeats)
        scenarios = [self._scenario(self.case.scenario, CHOSEN, self.layouts.changes({each: count})) for each in values]
        prices = (np.array([costs.of(each, self.data_model) for each in scenarios]) - costs.fixed) / count
        return costs.fixed, prices if prices.min() > 0 else np.ones(len(values))

    def _own_mixes(self) -> list[Mix]:
        """Those of the config's lists that keep the rules."""
        scenarios = [self.trials.scenarios[index] for index in self.case.own_lists.values()]
        mixes = (self.choice.rules.mix_of(_layouts(self.study, self.choice.kind, each).own) for each in scenarios)
        return [each for each in mixes if each]

    # Simulation

    def _race(self, rows: Sequence[_Sizes], guess: float) -> tuple[_Sizes, list[Tally], float]:
        """At what the favourite needs. Returns the winner, every runner, and the winner's repeats."""
        trials, target, replicates = self.trials, self.brief.target, self.study.replicates
        spend = self.brief.budget
        if spend is None:
            favourite = _Sizes(rows[0].repeats, lambda count: _on(Stream.RACE, rows[0][rows[0].place_of(count)]))
            rough = max(searches.first_look(replicates), replicates // 4)
            [place] = searches.first_enough_near(trials, [(favourite, favourite.place_of(guess))], target, rough)
            spend = favourite[min(place, len(favourite) - 1)].spend
        entries = [(row, row.dearest_within(spend)) for row in rows]
        runners = {_on(Stream.RACE, plan): row for row, plan in entries if plan}
        if not runners:
            cheapest = min(row[0].spend for row in rows)
            raise InputError(
                f"--budget {spend:g} buys no layout that can be fitted: the cheapest costs {cheapest:,.0f}."
            )
        winner = searches.challenge(trials, list(runners), min(replicates, _MOST_IN_A_RACE))
        return runners[winner], list(runners), sum(self.choice.layouts[winner.scenario].values())

    def _sized(self, rows: Sequence[_Sizes], guess: float) -> list[Answer]:
        """Each one's plan has no replicates yet."""
        trials, target, replicates = self.trials, self.brief.target, self.study.replicates
        if (budget := self.brief.budget) is not None:
            plans = [row.dearest_within(budget) for row in rows]
            return [self._answer([], plan, is_enough=False) for plan in plans if plan]
        places = searches.first_enough_near(trials, [(row, row.place_of(guess)) for row in rows], target, replicates)
        ends = [(row, self._confirmed(row, place)) for row, place in zip(rows, places, strict=True)]
        searches.bracket(trials, [(row, place) for row, place in ends if place < len(row)], target)
        return [self._answer(row.tried, row[min(place, len(row) - 1)], place < len(row)) for row, place in ends]

    def _confirmed(self, row: _Sizes, place: int) -> int:
        """The first size to reach the target is often a lucky one, so it must do so again, or give way to the next."""
        while place < len(row):
            if searches.reaches(self.trials, _on(Stream.SECOND_LOOK, row[place]), self.brief.target):
                break
            place += 1
        return place

    def _answer(self, tried: list[Tally], plan: Tally, is_enough: bool) -> Answer:
        curve = Curve(self.case.levels, self.data_model, self.brief.target, tried)
        return Answer(curve, _on(Stream.REPORT, plan), is_enough, [each.size for each in tried] or [plan.size])


def _on(stream: Stream, plan: Tally) -> Tally:
    return replace(plan.under(plan.truths), stream=stream)
