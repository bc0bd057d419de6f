"""Words the conclusion and the remarks of `fwsim fit predator-field`, from the records in `findings`."""

from collections.abc import Iterator, Sequence

from fwsim.models import checks
from fwsim.models.check_columns import capitalised, tally
from fwsim.models.glossary import Term
from fwsim.models.predator_field.findings import (
    HEAVILY_FILLED,
    LEVEL,
    Caveat,
    Finding,
    Response,
    Steadiness,
    caveats,
    response_to_field,
    steadiness,
    tally_of,
)
from fwsim.models.predator_field.fitter import has_regimes
from fwsim.models.predator_field.meanings import RESPONSE_NAMES
from fwsim.models.predator_field.settings import PredatorFieldOptions
from fwsim.models.table_fit import titled
from fwsim.tables.sheet import all_listed, fixed, number

MOST_IN_FULL = 2  # fields. More than this are counted together
_MOST_NAMED = 6  # prey, in front of a remark

TERMS = (
    Term(
        r"\b[Tt]he field\b|\bfields\b",
        "A field is an index of predation on one prey: the weighted sum of its predators' biomasses.",
    ),
    Term(r"\bregimes\b", "Regimes are spells of low or high productivity, which last for some time and then switch."),
    Term(r"\bCV\b", "CV is the coefficient of variation: the SD divided by the mean."),
    Term(r"\bportfolio effect", "A portfolio effect is the steadying of a sum when its parts vary out of step."),
)
_WHY_NOT_FITTED = {
    "constant_field": "the field never changes",
    "collinear": "biomass is constant, or moves exactly with the field",
    "exact_fit": "production has no scatter",
    "not_converged": "the search stopped short of a peak",
    "no_likelihood": "the likelihood could not be computed",
}
_COMPARISONS = {
    Steadiness.STEADIER: "is steadier",
    Steadiness.MORE_VARIABLE: "varies more",
    Steadiness.UNCLEAR: "may be no steadier",
}
# Each starts in lower case, because the names of its prey may come before it.
_CAVEATS = {
    Caveat.LOW_COVERAGE: "the predators that have series account for under half of the predation in the Ecopath model.",
    Caveat.UNBALANCED: "the Ecopath model is not balanced: predation, catch and accumulation exceed production.",
    Caveat.MANY_GAPS: f"over {HEAVILY_FILLED:.0%} of the predators' values are filled in, so intervals are too narrow.",
    Caveat.SOME_GAPS: "gaps in the predators' series are filled in. --field-out marks them.",
    Caveat.TOO_SHORT: "the series are too short for portfolio effects.",
    Caveat.NO_VARIATION: "no predator varies, so there is no portfolio effect.",
    Caveat.NO_VARIATION_ABOUT_TREND: "no predator varies about its trend, so there is no portfolio effect.",
    Caveat.ABSENT_PREDATOR: "a predator that is always 0 is left out of the portfolio effects.",
    Caveat.FILLED_PRODUCTION: "some production rests on filled values, which the estimates and AICc take as observed.",
    Caveat.SMOOTHED_BIOMASS: "smoothing the biomass makes production autocorrelated. The P-value allows for that, but "
    "the ranking by AICc does not.",
    Caveat.NO_DISTINCT_REGIMES: "a model with regimes finds no difference between them, as is usual when there are "
    "none. Ignore its stay_low and stay_high, the chances that each regime lasts.",
    Caveat.PRODUCTION_RISES: "in the best model, production rises with the field. Predation cannot explain that.",
}


def ratio(value: float) -> str:
    if value < 100:
        return fixed(value, 2)
    return number(value, 2)


def conclusion(findings: Sequence[Finding], options: PredatorFieldOptions) -> str:
    if len(findings) > MOST_IN_FULL:
        return "\n".join(_on_many(findings, options))
    return "\n".join(titled(finding.prey, text) for finding in findings for text in _on_one(finding, options))


def doubts(findings: Sequence[Finding]) -> Iterator[str]:
    return (titled(finding.prey, _on_checks(finding)) for finding in findings if finding.fails_checks)


def _on_one(finding: Finding, options: PredatorFieldOptions) -> list[str]:
    """Give a paragraph each to the checks, to the field's effect on production, and to the field itself."""
    paragraphs = [" ".join(_on_production(finding, options)), _on_portfolio(finding, options)]
    if finding.checked is not None and finding.checked.p is not None:
        paragraphs.insert(0, _on_checks(finding))
    else:
        paragraphs.append(_on_checks(finding))
    return list(filter(None, paragraphs))


def _on_checks(finding: Finding) -> str:
    if finding.checked is None:
        return ""
    if finding.best is None:
        return f"There is no fit to check, because {finding.checked.why_not}."
    return capitalised(" ".join(checks.verdict(finding.checked, finding.best["candidate"])))


def _on_production(finding: Finding, options: PredatorFieldOptions) -> Iterator[str]:
    if test := finding.test:
        production = RESPONSE_NAMES[options.form]
        claim = {
            Response.FALLS: f"the prey's {production} falls as the field rises.",
            Response.RISES: f"the prey's {production} rises as the field rises.",
            Response.UNCLEAR: f"the data show no clear effect of the field on the prey's {production}.",
        }[response_to_field(test)]
        if finding.fails_checks:
            yield f"Taken at face value, {claim}"
        else:
            yield capitalised(claim)
        interval = ""
        if test["predation_lower"] is not None and test["predation_upper"] is not None:
            interval = f" (95% interval {number(test['predation_lower'])} to {number(test['predation_upper'])})"
        yield f"For each unit of the field, the estimated loss is {number(test['predation'])}{interval}."
        model = "with" if has_regimes(test["candidate"]) else "without"
        yield f"That is in a model {model} regimes."
    if failed := [fit.candidate for fit in finding.failed_fits]:
        yield f"{all_listed(failed)} could not be fitted."


def _on_portfolio(finding: Finding, options: PredatorFieldOptions) -> str:
    verdict = steadiness(finding, options.invert)
    if verdict is Steadiness.UNDEFINED:
        return "The field has no portfolio effect to measure."
    if verdict is Steadiness.ONE_PREDATOR:
        return "The field is that of one predator, so it has no portfolio effect."
    effect = finding.portfolio.effect
    if options.invert:
        size = f"The CV of its average predator, divided by its own, is {ratio(effect.value)}"
    else:
        size = f"Its CV, divided by that of its average predator, is {ratio(effect.value)}"
    if verdict is Steadiness.NO_INTERVAL:
        return f"The data cannot tell whether the field is steadier than its predators. {size}, with no interval."
    interval = f"95% interval {ratio(effect.lower)} to {ratio(effect.upper)}"
    return f"The field {_COMPARISONS[verdict]} than its average predator. {size} ({interval})."


def _on_many(findings: Sequence[Finding], options: PredatorFieldOptions) -> Iterator[str]:
    if on_checks := " ".join(tally([finding.checked for finding in findings], "fields")):
        yield on_checks
    counts = tally_of(findings, options.invert)
    if counts.tested:
        text = (
            f"The prey's {RESPONSE_NAMES[options.form]} falls as the field rises (P < {LEVEL}) in {counts.falling:,} "
            f"of the {counts.tested:,} tested. Chance alone would give about {counts.tested * LEVEL / 2:.2g}."
        )
        if counts.rising:
            text += f" It rises in {counts.rising:,}."
        yield text
    steadier = f"{counts.steadier:,} are steadier than their average predator by their 95% intervals."
    if not counts.judged:
        yield f"None of the {counts.fields:,} fields has a portfolio effect with an interval."
    elif counts.judged == counts.fields:
        yield f"Of {counts.judged:,} fields, {steadier}"
    else:
        yield f"Of {counts.judged:,} fields that can be judged, {steadier}"


def remarks(findings: Sequence[Finding], options: PredatorFieldOptions) -> Iterator[str]:
    """Yield each remark on one group's fields once, behind the names of the prey that it is about."""
    prey_by_remark: dict[str, list[str]] = {}
    for finding in findings:
        for remark in _remarks(finding, options):
            prey_by_remark.setdefault(remark, []).append(finding.prey)
    for remark, prey in prey_by_remark.items():
        if not any(prey):
            yield capitalised(remark)
        elif len(prey) > _MOST_NAMED:
            yield f"For {len(prey):,} of the {len(findings):,} prey, such as {prey[0]}, {remark}"
        else:
            yield f"{'; '.join(prey)}: {remark}"


def _remarks(finding: Finding, options: PredatorFieldOptions) -> Iterator[str]:
    for caveat in caveats(finding, options):
        if caveat is Caveat.JUVENILES_ONLY:
            assert finding.field.weighting is not None
            group = finding.field.weighting.group
            yield f"the field is that of its juveniles, {group}. --whole-species pools its stages."
        else:
            yield _CAVEATS[caveat]
    for status in dict.fromkeys(fit.status for fit in finding.failed_fits):
        yield f"a model of production was not fitted ({status}): {_WHY_NOT_FITTED[status]}."
