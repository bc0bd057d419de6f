"""The conclusion that opens the output: what `findings` has found, in sentences."""

from collections.abc import Iterator, Sequence

from fwsim.models.check_columns import in_words
from fwsim.models.checks import LEVEL
from fwsim.models.continuous import findings
from fwsim.models.continuous.findings import KillsKnown, PredationSigns, interval_of
from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.meanings import in_a_sentence, meaning_of
from fwsim.models.continuous.parameters import LEVEL_ALONE, Name
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.table_fit import with_interval
from fwsim.tables.sheet import all_listed, number

_MOST_PREY_IN_FULL = 3


def conclusion(surveys: Surveys, fits: Sequence[Fit], survey_error: str) -> str:
    """Say whether the model fits, then whether the counts show any predation, and only then how fast it is.

    Each line of the result is a paragraph.
    """
    passed = [_on_checks(fit) for fit in fits if fit.checked and fit.checked.p and not fit.checked.failures]
    unchecked = [_on_checks(fit) for fit in fits if fit.checked and fit.checked.p is None]
    paragraphs = [
        " ".join([*doubts(fits), *passed]),
        " ".join(_on_predation_signs(findings.predation_signs(surveys, fits, survey_error))),
        *(" ".join(_on_rates(surveys, fit)) for fit in fits),
        " ".join(on_what_is_eaten(surveys, fits[-1])),  # this follows on from the last fit's rates
        " ".join(unchecked),
    ]
    return "\n".join(filter(None, paragraphs))


def doubts(fits: Sequence[Fit]) -> Iterator[str]:
    """Yield the sentences about each fit that has failed a check."""
    return (_on_checks(fit) for fit in fits if fit.checked and fit.checked.failures)


def joint_conclusion(surveys: Surveys, fits: Sequence[Fit]) -> str:
    """Say in how many groups each rate is identified. `surveys` is any one group's, for the names of the prey."""
    sentences = []
    for name in fits[0].evidence:
        if name.is_log:
            count = sum(name in fit.evidence and fit.evidence[name].is_identified for fit in fits)
            sentences.append(
                f"The data identify {in_a_sentence([name], surveys)} in {count:,} of the {len(fits):,} groups."
            )
    return " ".join(sentences)


def _on_checks(fit: Fit) -> str:
    assert fit.checked is not None
    return f"With {fit.form.description}, {in_words(fit.checked, 'the model')}"


def _on_predation_signs(signs: PredationSigns) -> Iterator[str]:
    if signs.slowed:
        yield f"The growth of {all_listed(signs.slowed)} is slower when the predator is commoner (p < {LEVEL})."
        yield "Predation would cause that, but so could anything else that affects both predator and prey."
    if signs.not_slowed:
        yield f"The counts of {all_listed(signs.not_slowed)} do not show slower growth when the predator is commoner."
    if signs.resting_on_prior:
        yield f"So the rate on {all_listed(signs.resting_on_prior)} depends on the prior for the growth rate, r."
        yield "By default, that prior puts any decline down to predation."


def _on_rates(surveys: Surveys, fit: Fit) -> Iterator[str]:
    identified = [name for name in fit.marginals if name.is_log and fit.evidence[name].is_identified]
    if identified:
        yield f"The following estimates are from {fit.form.description}."
    else:
        yield f"From {fit.form.description}, no consumption rate can be estimated."
    prey = surveys.labels.prey
    for name in identified:
        median, lower, upper = map(number, interval_of(fit, name))
        interval = f"(95% interval {lower} to {upper})"
        if name.kind == "ratio":
            yield f"The rate on {prey[name.prey]} is {median} times the rate on {prey[0]} {interval}."
        else:
            meaning = meaning_of(name, surveys)
            yield f"The {meaning.name} ({name.text}) is {median} {meaning.unit} {interval}."
    if fit.form.uses_diet and surveys.shared_error is not None:
        yield "The intervals include the error that all the diets share, which more diets cannot reduce."
    if vague := [name for name, evidence in fit.evidence.items() if not evidence.is_identified]:
        yield f"The data cannot identify {in_a_sentence(vague, surveys)}."


def on_what_is_eaten(surveys: Surveys, fit: Fit) -> Iterator[str]:
    """Yield sentences on the kills, on a sated predator, and on what the prey would do with no predator."""
    yield from _on_kills(surveys, fit)
    if fit.form.saturates:
        yield from _on_saturation(surveys, fit)
    yield from _on_no_predator(surveys, fit)


def _percent(share: float) -> str:
    if share < 0.995:
        return f"{number(100 * share, 2)}%"
    return f"{number(100 * share, 3)}%"


def _on_kills(surveys: Surveys, fit: Fit) -> Iterator[str]:
    unit = surveys.one_unit
    unknown = []
    for i, prey in enumerate(surveys.labels.prey):
        known = findings.kills_known(fit, i)
        rate = interval_of(fit, Name("predation_rate", i))
        if known is KillsKnown.NOTHING:
            unknown.append(prey)
        elif known is KillsKnown.UPPER_LIMIT:
            yield f"A {unit}'s kills of {prey} could be anything from 0 to {_percent(rate.upper)} of its abundance."
        else:
            if rate.median > 1:
                share = f"{with_interval(*rate)} times"
            else:
                share = f"{_percent(rate.median)} ({_percent(rate.lower)} to {_percent(rate.upper)}) of"
            yield f"On average, a {unit}'s kills of {prey} come to {share} its abundance."
            if surveys.prey_count <= _MOST_PREY_IN_FULL:
                per_predator = with_interval(*interval_of(fit, Name("kill_rate", i)))
                total = with_interval(*interval_of(fit, Name("eaten", i)))
                yield f"Each predator kills {per_predator} a {unit}, and together they kill {total}."
    if unknown:
        yield f"The data cannot tell how much of {all_listed(unknown)} is eaten."


def _on_saturation(surveys: Surveys, fit: Fit) -> Iterator[str]:
    unknown = []
    for i, prey in enumerate(surveys.labels.prey):
        if highest := findings.highest_kill_rate(fit, i):
            yield f"A sated predator would kill {with_interval(*highest)} of {prey} in a {surveys.one_unit}."
            yield f"That is 1 divided by the handling time, h{i + 1}."
        else:
            unknown.append(prey)
    if unknown:
        yield f"The data do not show where the kills of {all_listed(unknown)} would level off."
        yield "So the consumption rate, c, depends on the prior for the handling time, h."


def _on_no_predator(surveys: Surveys, fit: Fit) -> Iterator[str]:
    if not fit.form.is_self_limited:
        yield "Only the predator limits the prey in this model."
        yield "To estimate where the prey would settle with no predator, add --self-limitation."
        return
    unknown = []
    for i, prey in enumerate(surveys.labels.prey):
        level = Name(LEVEL_ALONE, i)
        if findings.is_determined(fit, level):
            yield f"With no predator, {prey} would settle at an abundance of {with_interval(*interval_of(fit, level))}."
        else:
            unknown.append(prey)
    if unknown:
        yield f"The data cannot tell how abundant {all_listed(unknown)} would be with no predator."
