"""Chooses a layout, such as the prey densities of an experiment and the arenas at each.

Many layouts are ranked by their expected information, the best few are raced by simulation, and the size of the winner
is then found. Each of those steps picks what did best, and so flatters it. The rate that is reported therefore comes
from replicates of its own.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.models.layouts import Layout, Layouts
from fwsim.models.settings import SettingError
from fwsim.planning import robustness, searches
from fwsim.planning.answers import LAYOUT, Answer, Choice
from fwsim.planning.costs import Costs
from fwsim.planning.evaluator import Evaluator, apportion
from fwsim.planning.forecasts import Forecast, hurdles
from fwsim.planning.mixes import Mix, Rules, best_mixes, ladder_of_values, read_choice
from fwsim.planning.options import DesignOptions
from fwsim.planning.rate_curves import Curve, Stream, Tally
from fwsim.study.config import Study
from fwsim.study.config.grid import Label, Scenario
from fwsim.study.config.truths import PossibleTruth

CHOSEN, CONFIGURED = "chosen", "configured"
MAX_SEARCHES = 50
_USUAL_LARGEST = 1000  # the largest size, if the grid lists none
_FINE, _COARSE = 1.03, 1.2  # the ratio of one size to the next: for the answer, and for each truth's own
_MOST_TRUTHS_RANKED = 20
_MOST_IN_A_RACE = 1000  # replicates


@dataclass(frozen=True)
class _Case:
    """The scenarios that one layout is chosen for."""

    levels: dict[str, Label]  # of the other axes
    configured_lists: dict[str, int]  # for each of the config's own lists, by its label, a scenario that has it
    truths: tuple[int, ...]

    @property
    def scenario(self) -> int:
        return next(iter(self.configured_lists.values()))


def check_choice(study: Study, options: DesignOptions) -> Choice:
    """Read --choose and --distinct, and refuse them if they do not suit the study."""
    key, given = read_choice(options.choose)
    if key not in study.model.layouts:
        if not study.model.layouts:
            raise InputError(f"--choose {key}: the {study.model_name} model has no list to choose. Use the grid.")
        raise InputError(f"--choose {key}: give {' or '.join(study.model.layouts)}.")
    kind = study.model.layouts[key]
    if options.largest or options.axis != kind.size:
        option = "--largest" if options.largest else "--axis"
        raise InputError(f"{option} does not go with --choose, which seeks the fewest {kind.units}.")
    if LAYOUT in study.axes and LAYOUT not in _listing_axes(study, key):
        raise study.document.error(("grid", LAYOUT), "--choose uses this name for a column. Rename the axis.")
    # This keeps the first scenario of each set that differs only in size.
    by_levels = {repr(scenario.levels_besides(kind.size)): scenario for scenario in reversed(study.scenarios)}
    firsts = list(by_levels.values())
    if len(firsts) > MAX_SEARCHES:
        message = f"--choose would make {len(firsts):,} searches, and the limit is {MAX_SEARCHES}. Use fewer levels."
        raise study.document.error(("grid",), message)
    by_search = [_layouts(study, kind, scenario) for scenario in firsts]
    configured_values = {value for layouts in by_search for value in layouts.own}
    values = ladder_of_values(key, given, configured_values, by_search[0].are_whole)
    rules = Rules.among(key, values, options.distinct, max(layouts.fewest_values for layouts in by_search))
    largest = max((int(level.label) for level in study.axes.get(kind.size, ())), default=_USUAL_LARGEST)
    return Choice(key, kind, rules, largest, {})


def _listing_axes(study: Study, key: str) -> list[str]:
    """Return the axes that do nothing but give lists for the setting that is to be chosen."""
    listing = []
    for axis, levels in study.axes.items():
        if {name for level in levels for name in level.settings} == {key}:
            listing.append(axis)
    return listing


def _layouts(study: Study, kind: type[Layouts], scenario: Scenario) -> Layouts:
    try:
        return kind(scenario.settings, scenario.fitting)
    except SettingError as error:
        raise study.blame(scenario, error) from None


def choose(
    evaluator: Evaluator,
    options: DesignOptions,
    choice: Choice,
    costs: Costs | None,
    truths_of: Sequence[tuple[int, ...]],
) -> list[Answer]:
    """Return the answers for each case: the chosen layout, and then the config's own lists.

    This also fills in `choice.layouts`.
    """
    cases, answers = _cases(evaluator.study, choice, truths_of), []
    for case, data_models in zip(cases, evaluator.data_models([case.scenario for case in cases]), strict=True):
        for data_model in data_models:
            answers += _LayoutSearch(evaluator, options, choice, costs, case, data_model).answers()
    return answers


def _cases(study: Study, choice: Choice, truths_of: Sequence[tuple[int, ...]]) -> list[_Case]:
    cases: dict[tuple[Label, ...], _Case] = {}
    listing = _listing_axes(study, choice.key)
    for index, (scenario, truths) in enumerate(zip(study.scenarios, truths_of, strict=True)):
        if not truths:
            continue
        levels = scenario.levels_besides(*listing, choice.kind.size)
        case = cases.setdefault(tuple(levels.values()), _Case(levels, {}, truths))
        label = CONFIGURED
        if listing:
            label = str(scenario.levels[listing[0]])
        case.configured_lists.setdefault(label, index)
    return list(cases.values())


class _SizeSeries(Sequence[Tally]):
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
        return [plan for _, plan in sorted(self._made.items()) if plan.simulated]

    def place_of(self, repeats: float) -> int:
        return min(int(np.searchsorted(self.repeats, repeats)), len(self) - 1)

    def dearest_within(self, most: float) -> Tally | None:
        """Return the largest plan that spends at most this, by bisection.

        A layout's counts are whole, so its cost rises with its size only to within rounding.
        """
        low, high = -1, len(self)
        while high - low > 1:
            middle = (low + high) // 2
            if self[middle].spend <= most:
                low = middle
            else:
                high = middle
        if low < 0:
            return None
        plan: Tally = self[low]
        return plan


class _LayoutSearch:
    """The search for one case and one data model."""

    def __init__(
        self,
        evaluator: Evaluator,
        options: DesignOptions,
        choice: Choice,
        costs: Costs | None,
        case: _Case,
        data_model: str,
    ) -> None:
        self.evaluator, self.options, self.choice, self.costs = evaluator, options, choice, costs
        self.case, self.data_model, self.study = case, data_model, evaluator.study
        self.layouts = _layouts(self.study, choice.kind, evaluator.scenarios[case.scenario])
        self.fewest_each = self.layouts.fewest_repeats
        self.most_repeats = 1
        while self.layouts.size_of(self.most_repeats + 1) <= choice.largest:
            self.most_repeats += 1
        self.most_repeats = min(self.most_repeats, self.layouts.most_repeats)

    def answers(self) -> list[Answer]:
        evaluator, replicates = self.evaluator, self.study.replicates
        mixes, guess = self._shortlist()
        evaluator.announce("Racing the best")
        winner, raced, guess = self._race([self._sizes_of_mix(mix) for mix in mixes], guess)
        rows = [
            winner,
            *(self._sizes_of_configured(label, index) for label, index in self.case.configured_lists.items()),
        ]
        evaluator.announce("Finding the size")
        answers = self._find_sizes(rows, guess)
        chosen, *configured = answers
        chosen.raced = raced
        for answer in configured:
            answer.is_chosen = False
        evaluator.announce("Fresh replicates")
        evaluator.fill((answer.plan, replicates) for answer in answers)
        if self.options.budget is not None:
            for answer in answers:
                answer.is_enough = answer.plan.rate >= self.options.target
        if self.study.truths:
            evaluator.announce("Each truth's answer")
            row = [winner[place] for place in dict.fromkeys(map(winner.place_of, self._ladder(_COARSE)))]
            chosen.sizes = [plan.size for plan in row]
            robustness.add_sizes_needed(evaluator, [chosen], [row], self.options.target)
        evaluator.announce("False positives")
        robustness.add_false_positives(evaluator, [chosen], min(replicates, _MOST_IN_A_RACE))
        robustness.add_false_positives(evaluator, configured)
        return answers

    # Plans

    def _scenario(self, index: int, label: str, changes: Mapping[str, Any]) -> Scenario:
        """Return a scenario with changes to its settings.

        They count as the grid's, so that no truth overrides them and a saved plan holds them.
        """
        base, size = self.evaluator.scenarios[index], self.choice.kind.size
        settings = self.study.under(base, PossibleTruth({}, path=("grid",), overrules=dict(changes))).settings
        return Scenario(
            levels=self.case.levels | {LAYOUT: label, size: changes[size]},
            settings=settings,
            fitting=self.study.model.fitting_in(settings, base.fitting),
            paths=base.paths | dict.fromkeys(changes, ("grid",)),
            given=base.given | dict(changes),
        )

    def _plan(self, scenario: Scenario, layout: Layout) -> Tally:
        index = self.evaluator.add_scenario(scenario)
        self.choice.layouts[index] = layout
        cost = self.costs.of(scenario, self.data_model) if self.costs else None
        return Tally(index, self.data_model, scenario.levels[self.choice.kind.size], truths=self.case.truths, cost=cost)

    def _ladder(self, ratio: float) -> Iterator[int]:
        """Yield numbers of repeats from 1 to the most, each about `ratio` times the last."""
        repeats = 1
        while repeats < self.most_repeats:
            yield repeats
            repeats = max(repeats + 1, int(repeats * ratio))
        yield self.most_repeats

    def _sizes(self, fewest: int, build: Callable[[int], tuple[Scenario, Layout]]) -> _SizeSeries:
        """Return a layout at every size from the first that can be fitted. `build` makes it with so many repeats."""
        repeats = [size for size in self._ladder(_FINE) if size >= fewest]
        for place, size in enumerate(repeats):
            try:
                self.study.check(build(size)[0])
            except InputError:
                if size == repeats[-1]:
                    raise
            else:
                return _SizeSeries(repeats[place:], lambda count: self._plan(*build(count)))
        kind, needed = self.choice.kind, self.layouts.size_of(fewest)
        message = f"these {kind.values} need at least {needed} {kind.units}. List a larger size, which sets the limit."
        raise self.study.document.error(("grid", kind.size), message)

    def _sizes_of_mix(self, mix: Mix) -> _SizeSeries:
        def build(repeats: int) -> tuple[Scenario, Layout]:
            layout = self.choice.rules.layout(mix, repeats, self.fewest_each)
            return self._scenario(self.case.scenario, CHOSEN, self.layouts.changes(layout)), layout

        return self._sizes(self.fewest_each * len(mix), build)

    def _sizes_of_configured(self, label: str, index: int) -> _SizeSeries:
        layouts = _layouts(self.study, self.choice.kind, self.evaluator.scenarios[index])

        def build(repeats: int) -> tuple[Scenario, Layout]:
            return self._scenario(index, label, {self.choice.kind.size: layouts.size_of(repeats)}), layouts.own

        return self._sizes(min(len(layouts.own), self.most_repeats), build)

    # Ranking

    def _shortlist(self) -> tuple[list[Mix], float]:
        """Return the mixes to race, with the best first, and the repeats that the best is forecast to need."""
        rules = self.choice.rules
        weights = tuple(self.evaluator.truths[truth].weight for truth in self.case.truths)
        if len(weights) > _MOST_TRUTHS_RANKED:
            weights = tuple(apportion(weights, _MOST_TRUTHS_RANKED).tolist())
        cells = [
            (self.evaluator.cell(self.case.scenario, truth), weight)
            for truth, weight in zip(self.case.truths, weights, strict=True)
            if weight
        ]
        fixed, prices = self._prices()
        even = rules.evenly_spread(rules.distinct)
        mixes, repeats = [even], float(self.most_repeats)
        for _ in range(2):  # the rivals' fits and the size depend on the layout, so the first ranking is refined once
            layout = rules.layout(mixes[0], rules.parts, 1)
            truths = []
            with self.evaluator.counting("Ranking layouts", len(cells), " truths") as advance:
                for cell, weight in cells:
                    layouts = self.choice.kind(cell.settings, cell.fitting)
                    truths.append((weight, hurdles(self.evaluator.question, cell.truth, layouts, rules.values, layout)))
                    advance()
            forecast = Forecast(truths, prices, self.most_repeats, self.layouts.size_of(self.most_repeats))
            shares = rules.shares(mixes[:1])
            if self.options.budget is None:
                spend = forecast.spend_for(shares, self.options.target, self.fewest_each * rules.distinct)
            else:
                spend = max(self.options.budget - fixed, float(prices.min()))
            mixes = best_mixes(rules, functools.partial(forecast.chance, spend=spend), self._configured_mixes())
            repeats = spend / float(rules.shares(mixes[:1])[0] @ prices)
        within_limit = [mix for mix in mixes if self.fewest_each * len(mix) <= self.most_repeats]
        return within_limit or [even], repeats

    def _prices(self) -> tuple[float, Any]:
        """Return the fixed cost, and the price of a repeat at each value. Without prices, a repeat costs 1."""
        values, costs = self.choice.rules.values, self.costs
        if costs is None:
            return 0.0, np.ones(len(values))
        count = min(self.choice.rules.parts, self.most_repeats)
        scenarios = [
            self._scenario(self.case.scenario, CHOSEN, self.layouts.changes({value: count})) for value in values
        ]
        prices = (np.array([costs.of(scenario, self.data_model) for scenario in scenarios]) - costs.fixed) / count
        if prices.min() > 0:
            return costs.fixed, prices
        return costs.fixed, np.ones(len(values))

    def _configured_mixes(self) -> list[Mix]:
        """Return the mixes of those of the config's own lists that keep the rules."""
        mixes = []
        for index in self.case.configured_lists.values():
            layouts = _layouts(self.study, self.choice.kind, self.evaluator.scenarios[index])
            if mix := self.choice.rules.mix_of(layouts.own):
                mixes.append(mix)
        return mixes

    # Simulation

    def _race(self, rows: Sequence[_SizeSeries], guess: float) -> tuple[_SizeSeries, list[Tally], float]:
        """Simulate each layout at the budget, or else at what the first one needs to reach the target.

        Returns the winner, the plan of every runner, and the winner's number of repeats.
        """
        evaluator, target, replicates = self.evaluator, self.options.target, self.study.replicates
        spend = self.options.budget
        if spend is None:
            favourite = _SizeSeries(
                rows[0].repeats, lambda count: _in_stream(Stream.RACE, rows[0][rows[0].place_of(count)])
            )
            rough = max(searches.first_look(replicates), replicates // 4)
            [place] = searches.first_enough_near(evaluator, [(favourite, favourite.place_of(guess))], target, rough)
            spend = favourite[min(place, len(favourite) - 1)].spend
        entries = [(row, row.dearest_within(spend)) for row in rows]
        runners = {_in_stream(Stream.RACE, plan): row for row, plan in entries if plan}
        if not runners:
            cheapest = min(row[0].spend for row in rows)
            raise InputError(
                f"--budget {spend:g} buys no layout that can be fitted: the cheapest costs {cheapest:,.0f}."
            )
        winner = searches.challenge(evaluator, list(runners), min(replicates, _MOST_IN_A_RACE))
        return runners[winner], list(runners), sum(self.choice.layouts[winner.scenario].values())

    def _find_sizes(self, rows: Sequence[_SizeSeries], guess: float) -> list[Answer]:
        """Return an answer for each layout, whose plan has yet to get its fresh replicates."""
        evaluator, target, replicates = self.evaluator, self.options.target, self.study.replicates
        if (budget := self.options.budget) is not None:
            plans = [row.dearest_within(budget) for row in rows]
            return [self._answer([], plan, is_enough=False) for plan in plans if plan]
        places = searches.first_enough_near(evaluator, [(row, row.place_of(guess)) for row in rows], target, replicates)
        ends = [(row, self._confirmed(row, place)) for row, place in zip(rows, places, strict=True)]
        searches.bracket(evaluator, [(row, place) for row, place in ends if place < len(row)], target)
        return [self._answer(row.tried, row[min(place, len(row) - 1)], place < len(row)) for row, place in ends]

    def _confirmed(self, row: _SizeSeries, place: int) -> int:
        """Return the first place from this one on that reaches the target in a second set of replicates.

        The first size to reach it in the search is often just a lucky one.
        """
        while place < len(row):
            if searches.reaches(self.evaluator, _in_stream(Stream.SECOND_LOOK, row[place]), self.options.target):
                break
            place += 1
        return place

    def _answer(self, tried: list[Tally], plan: Tally, is_enough: bool) -> Answer:
        curve = Curve(self.case.levels, self.data_model, self.options.target, tried)
        return Answer(curve, _in_stream(Stream.REPORT, plan), is_enough, [tally.size for tally in tried] or [plan.size])


def _in_stream(stream: Stream, plan: Tally) -> Tally:
    """Return the same plan with no replicates yet, to be filled from another set of random numbers."""
    return replace(plan.under(plan.truths), stream=stream)
