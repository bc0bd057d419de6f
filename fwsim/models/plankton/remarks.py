"""Words the conclusion and the remarks of `fwsim fit plankton`, from the records in `findings`."""

from collections.abc import Iterable, Iterator, Sequence

from fwsim.models.base import Row
from fwsim.models.meanings import named
from fwsim.models.plankton import findings
from fwsim.models.plankton.candidates import CANDIDATES
from fwsim.models.plankton.findings import LARGE_GAP, LARGE_SE, Share, best_first, has_predator
from fwsim.models.plankton.meanings import MEANINGS
from fwsim.models.plankton.problem import NO_PREDATOR, NO_PREY, TOO_FEW_SAMPLES, TOO_FEW_YEARS, PreparedSurvey
from fwsim.models.plankton.survey import Survey, lives_through_winters
from fwsim.models.table_fit import Remark
from fwsim.tables.sheet import counted

_WHAT_HAPPENS = {
    "no_effect": "the predator does not affect the prey",
    "nonconsumptive": "the predator lowers the prey's birth rate, and does not eat it",
    "consumptive": "the predator eats the prey, and does not lower its birth rate",
    "both_effects": "the predator eats the prey and lowers its birth rate",
    "monthly_means": "a benchmark, there is no ecology at all: each month just has its own mean",
    "autoregressive": "a benchmark, there is no ecology at all: each density just follows the two before it",
    "control_predator": "a species that should have no effect lowers the prey's birth rate",
    "predator_anomaly": "births fall when the predator is commoner than usual for the season",
    "seasonal_mortality": "mortality follows the season, and not the predator",
    "seasonal_attack": "the predator eats the prey, at a rate that follows the season",
    "consumptive_type2": "the predator eats the prey, and can be sated",
}
_WHY_NOT_FITTED = {
    NO_PREY: "No sample that could be used holds any prey.",
    NO_PREDATOR: "The predator or the control was never seen in the years used, so it has no effect to estimate.",
    TOO_FEW_SAMPLES: "A candidate needs two more samples than it has parameters.",
    TOO_FEW_YEARS: "The candidate predator_anomaly compares years, so it needs two or more.",
}


def any_effect(rows: Sequence[Row]) -> Iterator[str]:
    """Say whether the predator has any effect, by comparing the best candidates with and without one."""
    if not any(map(has_predator, best_first(rows))):
        return
    rival = findings.best_without_predator(rows)
    if rival is None:
        yield "Every candidate that was fitted gives the predator an effect, so none tests whether it has one."
    elif rival.is_best:
        yield f"The data do not show that the predator has any effect: {rival.candidate} does better without one."
    elif rival.is_plausible:
        yield (
            f"The data do not show that the predator has any effect: {rival.candidate} does nearly as well without one."
        )
    else:
        yield (
            f"An effect of the predator gains {rival.delta:.1f} AIC units over {rival.candidate}, the best "
            "candidate without one. Something else that rises and falls with the predator could also cause that."
        )


def on_best(rows: Sequence[Row]) -> Iterator[str]:
    """Say what the best candidate means."""
    fitted = best_first(rows)
    if not fitted:
        return
    best = fitted[0]
    yield f"In {best['candidate']}, {_WHAT_HAPPENS[best['candidate']]}."
    for name in ("eta", "alpha"):
        if best.get(name) == 0:
            yield f"But its {_named(name)} came out as 0, so this fit has no such effect."
    if findings.only_benchmarks_are_plausible(rows):
        yield "No candidate with births and deaths fits nearly as well."


def what_is_taken(survey: Survey, prepared: PreparedSurvey, rows: Sequence[Row]) -> Iterator[str]:
    """Say what the predator takes from the prey, by the best plausible fit in which its density acts."""
    toll = findings.plausible_toll(rows, prepared.predator)
    if toll is None:
        return
    prey, predator = _species(survey.labels.prey, "prey"), _species(survey.labels.predator, "predator")
    opening = f"If {toll.candidate} is right"
    if toll.is_best:
        opening = "By that fit"
    effects = []
    if toll.births_lost:
        effects.append(f"lowers births by {_percent(toll.births_lost.value)}{_interval(toll.births_lost)}")
    if toll.eaten_in_a_day:
        eaten = toll.eaten_in_a_day
        effects.append(f"eats {_percent(eaten.value)} of the prey a day{_interval(eaten)}")
    cuts_peak = f"cuts the peak density of {prey} by {toll.peak_lost:z.0%}"
    if effects:
        yield f"{opening}, {predator} at its mean yearly peak {' and '.join(effects)}."
        yield f"Over an average year, that {cuts_peak}."
    else:
        yield f"{opening}, {predator} {cuts_peak} in an average year."
    if not toll.is_identified:
        yield "The data cannot identify that effect, so do not rely on its size."


def on_ranking(rows: Sequence[Row], method: str) -> Iterator[str]:
    """Say what could change the order of the candidates."""
    doubts = findings.search_doubts(rows)
    if doubts.tied:
        yield "The best candidate's lead is within Monte Carlo error."
    if method == "gaussian" and any(CANDIDATES[row["candidate"]].is_mechanistic for row in best_first(rows)):
        yield "The searches were approximate, so confirm a close ranking with --method particles."
    if doubts.may_have_stopped_short:
        yield "Some searches may have stopped short of their peak, so the ranking could change with more effort."


def remarks(survey: Survey, prepared: PreparedSurvey, rows: Sequence[Row]) -> Iterator[str]:
    yield from _on_samples(survey, prepared)
    yield from _on_seasons(survey)
    for status, reason in _WHY_NOT_FITTED.items():
        if any(row["status"] == status for row in rows):
            yield reason
    yield from _on_searches(rows)
    yield from _on_winner(rows)


def _on_samples(survey: Survey, prepared: PreparedSurvey) -> Iterator[str]:
    notes = findings.sample_notes(survey, prepared)
    if count := notes.rows_without_prey_value:
        yield f"Rows with no value for {survey.labels.prey}: {count}. Their predator values are still used."
    if years := notes.years_without_predator_value:
        yield f"These years are left out, because they have no value for the predator or the control: {_joined(years)}."
    if years := notes.years_without_prey:
        yield f"These years are left out, because none of their usable samples holds any prey: {_joined(years)}."
    if years := notes.years_with_one_sample:
        yield f"These years have one usable sample, which says little beyond how the prey started: {_joined(years)}."
    if notes.repeated_dates:
        text = (
            f"Rows that repeat a date: {notes.repeated_dates}. Each is taken as another tow of the same water. If a "
            "day's tows share their error, give --tows mean. If they are from different sites, use --by."
        )
        if notes.repeated_values:
            text += f" Of these rows, {notes.repeated_values} repeat the prey's value too: check for one entered twice."
        yield text
    if notes.overridden_sightings:
        yield (
            f"--absent-days {prepared.predator.smoothing.absent_days} overrides "
            f"{counted(notes.overridden_sightings, 'sample')} in which the predator was seen."
        )


def _on_seasons(survey: Survey) -> Iterator[str]:
    if survey.is_year_round:
        yield (
            "Both species are taken to be present all year. So phi and psi, the mean and SD of the prey's starting "
            "log density, describe only the first sample. If the prey starts afresh each year, give --no-year-round."
        )
    elif lives_through_winters(survey):
        yield (
            "The prey lives through the turn of the year, where the model has it die out. Give a month in "
            "which it is absent with --first-month, or else --year-round."
        )


def _on_searches(rows: Sequence[Row]) -> Iterator[str]:
    for row in rows:
        if row["collapsed_at"]:
            yield (
                f"{row['candidate']}: the particle filter collapsed at {row['collapsed_at']}. Almost no simulated path "
                "came near that value, so the log-likelihood may be far too low. Check the value, or raise --particles."
            )
    doubts = findings.search_doubts(rows)
    if doubts.tied:
        text = f"The AIC of {_joined(doubts.tied)} is within Monte Carlo error of the best."
        yield Remark(f"{text} More --particles may settle the order.", "tied")
    if doubts.noisy:
        text = f"The log-likelihood of {_joined(doubts.noisy)} has a Monte Carlo standard error of over {LARGE_SE}."
        yield Remark(f"{text} Raise --particles.", "noisy")
    if doubts.unsettled:
        text = f"The two best searches differ by over {LARGE_GAP:g} in log-likelihood for {_joined(doubts.unsettled)}."
        yield Remark(f"{text} A higher peak may have been missed, so raise --starts and --iterations.", "unsettled")
    if doubts.unchecked:
        yield "With one start, nothing checks that a search found the highest peak. Raise --starts."
    rough = []
    for row in best_first(rows):
        rough += [f"{_named(name)} in {row['candidate']}" for name in findings.rough_profiles(row)]
    if rough:
        yield (
            f"Do not rely on the interval of {_joined(rough)}. The profile likelihood behind it is too noisy, so "
            "raise --particles."
        )


def _on_winner(rows: Sequence[Row]) -> Iterator[str]:
    fitted = best_first(rows)
    if findings.only_benchmarks_are_plausible(rows):
        yield "A benchmark with no ecology beats every other candidate, so do not rely on their estimates."
    elif any(map(has_predator, fitted)) and fitted[0]["candidate"] == "control_predator":
        yield "The control species fits best, so what looks like an effect of the predator may be one of the season."


def _named(parameter: str) -> str:
    return named(parameter, MEANINGS[parameter])


def _species(heading: str, role: str) -> str:
    """Name a species by its column's heading, or as "the prey" or "the predator" if that is all the heading says."""
    if heading.casefold() == role:
        return f"the {role}"
    return heading


def _percent(share: float) -> str:
    percent = 100 * share
    if abs(percent) >= 10:
        return f"{percent:z.0f}%"
    return f"{percent:z.2g}%"


def _interval(share: Share) -> str:
    if share.limits is None:
        return ""
    lower, upper = share.limits
    return f" (95% interval {_percent(lower)} to {_percent(upper)})"


def _joined(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))
