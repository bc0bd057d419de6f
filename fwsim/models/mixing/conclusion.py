"""The conclusion that opens the output: what `findings` has found, in sentences."""

from collections import Counter
from collections.abc import Iterator, Sequence

from fwsim.models.checks import LEVEL
from fwsim.models.mixing import findings
from fwsim.models.mixing.coding import pulled_first_levels
from fwsim.models.mixing.effects import repeated_labels
from fwsim.models.mixing.findings import Change
from fwsim.models.mixing.fitter import Diet, Fit
from fwsim.models.mixing.result import Result, Rival
from fwsim.models.mixing.settings import Priors
from fwsim.tables.sheet import all_listed, counted

_MOST_DIETS_TOLD = 4
_SOURCES_IN_A_SENTENCE = 3
_AWAY = "They lie away from any mixture of the sources.", "another source, or other --discrimination"
# For each check: what its failure means, and what to try.
_FAILURES = {
    "hull": _AWAY,
    "mean": _AWAY,
    "groups": ("Some groups lie away from their fitted diets.", "another effect"),
    "scatter": ("They vary more than the model allows.", "another effect or --error"),
    "outlier": ("One consumer lies too far from the others.", "checking the consumer that the warning names"),
}


def doubts(result: Result) -> Iterator[str]:
    """Yield a passage on the checks that failed, or nothing if none did."""
    if not (result.check and result.failures):
        return
    meanings = dict.fromkeys(_FAILURES[name][0] for name in result.failures)
    remedies = dict.fromkeys(_FAILURES[name][1] for name in result.failures)
    yield (
        f"The model does not fit these consumers ({_p_value(result.check.p_fit)}). {' '.join(meanings)} So the "
        f"shares may mean little. Try {', or '.join(remedies)}."
    )


def conclusion(result: Result, priors: Priors) -> str:
    """Say whether the model fits, then whether the diets differ, and only then what they are."""
    fit = result.fit
    on_checks = list(doubts(result))
    if result.check and not result.failures:
        on_checks.append(f"The checks find no misfit ({_p_value(result.check.p_fit)}).")
    is_doubted = bool(result.failures) or fit.health.has_failed

    on_effects = list(_on_ranking(result.ranking))
    for effect in (*fit.mixture.fixed, *fit.mixture.covariates):
        if change := findings.change_with(fit, effect):
            on_effects.append(on_change(effect, change, is_doubted))

    on_diets = list(_on_diets(fit))
    if len(fit.main_diets) == 1 and not (fit.mixture.covariates or is_doubted):
        on_diets.append(_on_main_source(fit))
    on_diets += _caveats(fit, priors)

    if not on_effects:
        return " ".join(on_checks + on_diets)
    return "\n".join(" ".join(paragraph) for paragraph in (on_checks, on_effects, on_diets) if paragraph)


def joint_conclusion(results: Sequence[Result]) -> str:
    """Sum up the groups of --by, when they are too many to tell of one by one."""
    sentences = []
    if results[0].check:
        misfits = sum(bool(result.failures) for result in results)
        sentences += [
            f"The model fails a check in {misfits:,} of {counted(len(results), 'group')}.",
            f"Chance alone would give at most about {LEVEL * len(results):.2g}.",
        ]
    diets = [diet for result in results for diet in result.fit.main_diets]
    sentences.append(_on_largest_shares(diets, "groups" if len(diets) == len(results) else "diets"))
    if best := Counter(result.ranking[0].name for result in results if result.ranking):
        sentences.append(f"The best candidate is {_tally(best)}.")
    return " ".join(sentences)


def on_change(effect: str, change: Change, is_doubted: bool) -> str:
    """Word a change in diet. The words claim less if the fit has failed a check, or has not converged."""
    largest = change.largest
    if largest is None:
        if is_doubted:
            text = f"This fit shows no change with {effect}"
        else:
            text = f"No share clearly changes with {effect}"
        if change.any_is_clear_alone:
            return f"{text}, once the {change.pairs:,} comparisons are allowed for."
        return f"{text}."
    kind = "apparent" if is_doubted else "clear"
    direction = "higher" if largest.median > 0 else "lower"
    lower, upper = sorted([abs(largest.lower), abs(largest.upper)])
    return (
        f"The largest {kind} change with {effect} is in {largest.source}. Its share is {direction} where "
        f"{largest.group} than where {largest.other_group}, by {abs(largest.median):.2f} (95% interval {lower:.2f} to "
        f"{upper:.2f})."
    )


def _p_value(p: float) -> str:
    if p < 0.001:
        return "p < 0.001"
    return f"p = {p:.2g}"


def _tally(counts: Counter[str]) -> str:
    return all_listed([f"{name} in {count:,}" for name, count in counts.most_common()])


def _on_largest_shares(diets: Sequence[Diet], noun: str) -> str:
    largest = Counter(findings.by_share(diet)[0] for diet in diets)
    return f"Among {len(diets):,} {noun}, the source with the largest median share is {_tally(largest)}."


def _on_ranking(ranking: Sequence[Rival]) -> Iterator[str]:
    if not ranking:
        return
    best = ranking[0]
    yield f"Of {len(ranking)} candidates, {best.name} predicts best when each consumer is left out in turn."
    yield f"It has {best.standing.weight:.0%} of the weight."
    if near := findings.near_rivals(ranking):
        yield f"The data do not rule out {all_listed(near)}."
    if any(rival.standing.n_high_k for rival in ranking):
        yield "The scores of some consumers are unreliable, so the ranking is in doubt: see the warning."


def _on_diets(fit: Fit) -> Iterator[str]:
    mixture = fit.mixture
    if len(fit.main_diets) > _MOST_DIETS_TOLD:
        yield _on_largest_shares(fit.main_diets, f"levels of {all_listed(list(mixture.fixed))}")
        return
    at_mean = ""
    if mixture.covariates:
        at_mean = f" at the mean {all_listed(list(mixture.covariates))}"
    for diet in fit.main_diets:
        if mixture.fixed:
            subject = f"Where {diet.place.title(mixture)}, the diet"
        elif mixture.random:
            subject = "The diet of a typical group"
        else:
            subject = "The diet"
        shares = [_share(diet, source) for source in findings.by_share(diet)]
        largest, rest = shares[:_SOURCES_IN_A_SENTENCE], shares[_SOURCES_IN_A_SENTENCE:]
        yield f"{subject}{at_mean} is {all_listed(largest)}."
        if rest:
            yield f"The rest is {all_listed(rest)}."


def _share(diet: Diet, source: str) -> str:
    median, lower, upper = diet.shares[source].interval
    return f"{source} {median:.0%} ({lower:.0%} to {upper:.0%})"


def _on_main_source(fit: Fit) -> str:
    main = findings.main_source(fit, fit.main_diets[0])
    if main is None:
        return "The data do not settle which source is the main one."
    if main.depends_on_prior:
        return f"With this prior, the main source is {main.name}."
    return f"The main source is {main.name}."


def _caveats(fit: Fit, priors: Priors) -> Iterator[str]:
    for inner, outer in repeated_labels(fit.mixture):
        yield f"Each label of {inner} was taken as one group, in whichever {outer} it occurs."
    if findings.is_underdetermined(fit.mixture):
        yield "There are more sources than the tracers can separate, so the shares depend on the prior."
    for pull in pulled_first_levels(fit, priors):
        yield f"The prior pulls the diet where {pull.factor} = {pull.level} toward the others: try --coding alike."
    if findings.two_modes(fit):
        verb = "may have" if fit.health.has_failed else "has"
        yield f"The posterior {verb} two modes, or separate peaks, which a median hides: see the warning."
