"""The words of a conclusion: what the ranking can and cannot say, the numbers to quote, and the curve's shape."""

import math
from collections.abc import Iterator, Mapping, Sequence

from fwsim.models.averaging import Average
from fwsim.models.base import Row
from fwsim.models.killrate import contrasts, derived, diagnosis, remarks
from fwsim.models.killrate.candidates import OVERDISPERSED_FORM
from fwsim.models.killrate.checks import CURVE
from fwsim.models.killrate.diagnosis import Ending, Shape, Start
from fwsim.models.killrate.fitted import best_of
from fwsim.models.killrate.meanings import meaning
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.models.killrate.treatments import spaced
from fwsim.models.meanings import Meaning, named
from fwsim.tables.sheet import all_listed, number

_ABSENT_AT_ZERO = {"rho": "overdispersion", "phi": "overdispersion", "block_sd": "differences among blocks"}
_MOST_TOLD = 4  # treatments. With more, only the lowest and the highest are
_ENDINGS = {
    Ending.FALLS: "peaks and then falls",
    Ending.LEVELS_OFF: "levels off",
    Ending.SLOWS: "slows without levelling off",
    Ending.PROPORTIONAL: "rises in proportion to the prey",
    Ending.ACCELERATES: "accelerates",
}


def on_the_design(records: Records) -> Iterator[str]:
    count = diagnosis.densities(records)
    if count == 1:
        yield "With one density of prey, no shape of response can be told from another. That takes three or more."
    elif count == 2:
        yield "With two densities of prey, the curve's shape between and beyond them is assumed, and not tested."


def on_the_penalty(rows: Sequence[Row]) -> Iterator[str]:
    if found := diagnosis.overruled(rows):
        best, rival, lead = found
        yield (
            f"With only {best['n_obs']} observations, AICc's small-sample penalty decides this. The candidate "
            f"{rival['candidate']} fits better (pseudo R² {rival['pseudo_r2']:.2f} against {best['pseudo_r2']:.2f}), "
            f"and leads by {lead:.1f} on plain AIC."
        )


def headlines(best: Row, names: Sequence[str]) -> list[str]:
    """Pick what the conclusion quotes: the ceiling of feeding and how soon it is neared, if the curve has them."""
    stems: tuple[str, ...] = ("max_rate", "peak_density")
    if not Candidate.named(best["candidate"]).response.uses_predator:
        stems += ("half_saturation",)
    return [name for name in names if name.startswith(stems) and best[name] is not None]


def answers(
    records: Records, terms: Sequence[Term], quantities: Mapping[str, Average], meanings: Mapping[str, Meaning]
) -> Iterator[str]:
    """Word the `headlines`, with one sentence for each quantity over all the treatments."""
    by_stem: dict[str, dict[str, Average]] = {}
    meaning_of = {}
    for name, average in quantities.items():
        stem, _, label = name.removesuffix("]").partition("[")
        by_stem.setdefault(stem, {})[spaced(label)] = average
        meaning_of[stem] = meanings[name]
    for stem, by_treatment in by_stem.items():
        yield _answer(by_treatment, meaning_of[stem])
    if any(0 < average.lower <= average.upper < math.inf for average in quantities.values()):
        yield "The ranges in brackets are 95% intervals."
    if quantities and (centres := _centres(records, terms)):
        yield f"These values are at {all_listed(centres)}."
    halves = [average.value for average in by_stem.get("half_saturation", {}).values()]
    if halves and min(halves) > records.prey.max():
        yield "Feeding stayed below half its maximum, so that maximum is an extrapolation."
    elif halves and max(halves) > records.prey.max():
        yield "Feeding stayed below half its maximum in some treatments, so that maximum is an extrapolation."


def _centres(records: Records, terms: Sequence[Term]) -> list[str]:
    """Say where each number is held, if it does not define the treatments."""
    cell, centres = derived.quoted_treatments(records, terms)[0], {}
    for term in terms:
        if term.column not in cell and term.stem in derived.STEMS:
            centres[term.column] = number(term.centre(records.arenas.covariates[term.column]), 4)
    return [f"{column} = {centre}" for column, centre in centres.items()]


def _answer(by_treatment: Mapping[str, Average], meaning: Meaning) -> str:
    labelled = [(average, label) for label, average in by_treatment.items()]
    first, first_label = labelled[0]
    if len({number(average.value) for average, _ in labelled}) == 1:
        claim = f"The {meaning.name} is {first.told()} {meaning.unit}"
        if len(labelled) > 1:
            return f"{claim} in every treatment."
        if first_label:
            return f"{claim} with {first_label}."
        return f"{claim}."
    subject = f"The {meaning.name}, in {meaning.unit},"
    if len(labelled) <= _MOST_TOLD:
        return f"{subject} is {all_listed([f'{average.told()} with {label}' for average, label in labelled])}."
    (low, lowest), (high, highest) = min(labelled), max(labelled)
    return f"{subject} runs from {low.told()} with {lowest} to {high.told()} with {highest}."


def conclusions(records: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
    """Write the sentences that follow the verdict and the numbers to quote."""
    if (best := best_of(rows)) is None:
        return
    failed = (best.get("failed_checks") or "").split()
    can_describe = diagnosis.densities(records) >= diagnosis.FEWEST_DENSITIES and CURVE not in failed
    if can_describe and (shape := diagnosis.shape(records, best, rows, options)):
        yield from _on_the_shape(shape)
    on_other_prey, on_predators = diagnosis.dependence(rows)
    if on_other_prey is not None:
        yield f"Candidates in which kills depend on the other prey hold {on_other_prey:.2f} of the weight."
    if on_predators is not None:
        feature = "each predator's kills depend on the number of predators"
        yield f"Candidates in which {feature} hold {on_predators:.2f} of the weight."
    for name in best["at_bound"].split():
        if (absent := _ABSENT_AT_ZERO.get(name.partition("[")[0])) and best[name] < 0.01:
            yield (
                f"The estimate of {named(name, meaning(name))} is at 0, so there is no sign of {absent}. "
                "That is common, and does no harm."
            )
    yield from contrasts.on_switching(rows)
    yield from remarks.on_levels_without_kills(records, options)
    if "overdispersion" not in failed and diagnosis.overdispersion(records, rows, options):
        yield (
            f"The counts scatter more than the {options.likelihood} likelihood allows, so this is less sure than it "
            f"looks. Fit again with --likelihood {OVERDISPERSED_FORM[options.likelihood]}."
        )


def _on_the_shape(shape: Shape) -> Iterator[str]:
    words = _ENDINGS[shape.endings[0]]
    if len(shape.endings) > 1:
        words += f" in some conditions, and {_ENDINGS[shape.endings[-1]]} in others"
    if shape.start is Start.FALLS:
        words = "falls"
    elif shape.start is Start.STAYS_FLAT:
        words = "is nearly flat"
    elif shape.start is Start.ACCELERATES:
        words = f"accelerates at first, and then {words}"
    yield f"Over the densities tried, the fitted kill rate {words}."
    if shape.level_weight is not None:
        yield f"Curves that level off hold {shape.level_weight:.2f} of the weight."
