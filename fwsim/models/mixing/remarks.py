"""What a fit found, and what a user should know about it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fwsim.models.bayes.draws import Humps, two_humps, weighs_humps
from fwsim.models.checks import LEVEL
from fwsim.models.mixing.coding import pulled_first_levels
from fwsim.models.mixing.contrasts import along_effect
from fwsim.models.mixing.effects import effect_cautions, repeated_labels
from fwsim.models.mixing.fitter import Diet, Fit
from fwsim.models.mixing.hull import FAR, distances_from_hull
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.result import Problem, Result, Rival
from fwsim.models.mixing.settings import ERROR_PARAMETERS, MixingOptions, Priors
from fwsim.models.table_fit import Remark
from fwsim.tables.sheet import counted, listed

_ON_THE_HULL = 1e-6
_NEARLY_ALL, _FEWEST_FOR_NEARLY_ALL = 0.9, 10  # chance puts consumers on both sides of an edge
_SURE = 0.95
_MOST_TOLD = 4  # diets
_NEAR_DELTA = 4  # LOOIC
_LOOK = "A source may be missing, or the discrimination wrong: look at --plot before using the shares."
_AWAY = "they lie away from any mixture of the sources", "another source, or other --discrimination"
_FINDINGS = {  # each with what to try
    "hull": _AWAY,
    "mean": _AWAY,
    "groups": ("some groups lie away from their fitted diets", "another effect"),
    "scatter": ("they vary more than it allows", "another effect or --error"),
    "outlier": ("one lies too far from the others", "checking the consumer that the warning names"),
}


def doubts(result: Result) -> Iterator[str]:
    if result.check and result.failures:
        findings, remedies = map(dict.fromkeys, zip(*(_FINDINGS[name] for name in result.failures), strict=True))
        yield (
            f"The model does not fit these consumers ({_told_p(result.check.p_fit)}): {'; '.join(findings)}. So the "
            f"shares may mean little. Try {', or '.join(remedies)}."
        )


def _told_p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def conclusion(result: Result, priors: Priors) -> str:
    """Whether the model fits, then whether diets differ, and only then what they are."""
    fit, mixture, is_doubted = result.fit, result.fit.mixture, bool(result.failures)
    parts = list(doubts(result))
    if result.check and not is_doubted:
        parts.append(f"The checks find no misfit ({_told_p(result.check.p_fit)}).")
    is_doubted |= fit.health.has_failed
    parts += _ranking_in_words(result.ranking)
    parts += (_effect_in_words(fit, effect, is_doubted) for effect in (*mixture.fixed, *mixture.covariates))
    parts += _diets_in_words(fit, is_doubted)
    parts += (f"Each {inner} label is one group across every {outer}." for inner, outer in repeated_labels(mixture))
    if _is_underdetermined(mixture):
        parts.append("With so many sources for the tracers, the shares depend on the prior.")
    for name, level, _ in pulled_first_levels(fit, priors):
        parts.append(f"The prior pulls the diet where {name} = {level} toward the others: try --coding alike.")
    if any(_hump_remarks(fit)):
        verb = "may have" if fit.health.has_failed else "has"
        parts.append(f"The posterior {verb} two modes, which a median hides: see the warning.")
    return " ".join(filter(None, parts))


def joint_conclusion(results: Sequence[Result]) -> str:
    diets = [diet for each in results for diet in each.fit.main_diets]
    text = _largest_shares(diets, "groups" if len(diets) == len(results) else "diets")
    if best := Counter(each.ranking[0].name for each in results if each.ranking):
        text += f" The best candidate is {listed([f'{name} in {count:,}' for name, count in best.most_common()])}."
    if not results[0].check:
        return text
    misfits = sum(bool(each.failures) for each in results)
    return (
        f"The model fails a check in {misfits:,} of {counted(len(results), 'group')}, where chance alone would give at "
        f"most about {LEVEL * len(results):.2g}. {text}"
    )


def _largest_shares(diets: Sequence[Diet], noun: str) -> str:
    largest = Counter(_by_size(diet)[0] for diet in diets)
    told = [f"{name} in {count:,}" for name, count in largest.most_common()]
    return f"Among {len(diets):,} {noun}, the source with the largest median share is {listed(told)}."


def _by_size(diet: Diet) -> list[str]:
    return sorted(diet.shares, key=lambda name: -diet.shares[name].median)


def _ranking_in_words(ranking: Sequence[Rival]) -> Iterator[str]:
    if ranking:
        best, *others = ranking
        yield f"Of {len(ranking)} candidates, {best.name} predicts best, with {best.standing.weight:.0%} of the weight."
        if near := [name for name, _, each, _ in others if each.delta < max(_NEAR_DELTA, 2 * each.delta_se)]:
            yield f"The data do not rule out {listed(near, _MOST_TOLD)}."
        if any(each.standing.n_high_k for each in ranking):
            yield "Some Pareto diagnostics fail, so the ranking is in doubt."


def _diets_in_words(fit: Fit, is_doubted: bool) -> Iterator[str]:
    mixture, diets = fit.mixture, fit.main_diets
    if len(diets) > _MOST_TOLD:
        yield _largest_shares(diets, f"levels of {listed(list(mixture.fixed))}")
        return
    at = f" at the mean {listed(list(mixture.covariates))}" if mixture.covariates else ""
    for diet in diets:
        told = ["{} {:.0%} ({:.0%} to {:.0%})".format(name, *diet.shares[name].interval) for name in _by_size(diet)]
        whose = (
            f"Where {diet.place.title(mixture)}, the" if mixture.fixed else "The overall" if mixture.random else "The"
        )
        yield f"{whose} diet{at} is {listed(told)}."
    if len(diets) == 1 and not (mixture.covariates or is_doubted):
        shares, first = fit.draws.shares(diets[0].place), _by_size(diets[0])[0]
        is_sure = (shares[first] == np.max(list(shares.values()), axis=0)).mean() >= _SURE
        if not is_sure:
            yield "The data do not settle which source is the main one."
        elif first not in mixture.source_names or _is_underdetermined(mixture):  # the prior may put it first
            yield f"With this prior, the main source is {first}."
        else:
            yield f"The main source is {first}."


def _effect_in_words(fit: Fit, effect: str, is_doubted: bool) -> str:
    if not (contrasts := along_effect(fit, effect)):
        return ""
    pairs = len({(each.group, each.other_group) for each in contrasts})
    if not (clear := [each for each in contrasts if each.stands_out(pairs)]):
        allowing = f", once the {pairs:,} comparisons are allowed for" * any(each.is_clear for each in contrasts)
        if is_doubted:
            return f"This fit shows no change with {effect}{allowing}."
        return f"No share clearly changes with {effect}{allowing}."
    each = max(clear, key=lambda each: round(abs(each.median), 6))
    size, (lower, upper) = abs(each.median), sorted(map(abs, (each.lower, each.upper)))
    return (
        f"The largest {'apparent' if is_doubted else 'clear'} change with {effect} is in {each.source}, whose share is "
        f"{size:.2f} ({lower:.2f} to {upper:.2f}) {'higher' if each.median > 0 else 'lower'} where {each.group} than "
        f"where {each.other_group}."
    )


def _most_sources(mixture: Mixture) -> int:
    return max(int(each.present.sum()) for each in mixture.source_sets)


def _is_underdetermined(mixture: Mixture) -> bool:
    return _most_sources(mixture) > len(mixture.tracers) + 1


def cautions(mixture: Mixture, options: MixingOptions) -> Iterator[str]:
    """About the model and the tables, whatever the fit."""
    tracers, names = len(mixture.tracers), np.array(mixture.source_names)
    if _is_underdetermined(mixture):
        yield (
            f"There are too many sources for the tracers: {tracers} can separate at most {tracers + 1}, not "
            f"{_most_sources(mixture)}. Many diets fit equally well, so the shares depend on the prior. Add a tracer, "
            "or sum similar sources with --combine."
        )
    for title, sources in zip(mixture.set_of.levels, mixture.source_sets, strict=True):
        if lacking := names[~sources.present].tolist():
            yield f"The sources have no {listed(lacking)} where {title}, so none is taken to be eaten there."
        if sources.correlation is not None and (
            few := names[np.isnan(sources.correlation[:, 0, 0]) & sources.present].tolist()
        ):
            yield (
                f"The tracers of {listed(few)} are taken as independent. For their correlations, a source needs over "
                f"{tracers} samples with every tracer, and no tracer may follow exactly from the others."
            )
    if options.diet_out is not None:
        yield from _on_the_diet_table(mixture, options)
    if options.combine:
        yield "A combined source has the prior of its parts together, so that prior favours it over a single source."
    yield from effect_cautions(mixture)


def _on_the_diet_table(mixture: Mixture, options: MixingOptions) -> Iterator[str]:
    """An error that is left out here is left out of every rate that comes from the table."""
    if options.discrimination_error != "shared" and any(each.discrimination.any() for each in mixture.source_sets):
        yield (
            "The diet table takes the mean discrimination as exact. If it comes from other studies, give its error as "
            "the SD, and add --discrimination-error shared, or rates from this table will look too sure."
        )
    if np.isinf(mixture.source_sets[0].samples).any():
        yield "The diet table takes the sources' means as exact. Give their sample sizes, in a column n."


def fit_remarks(problem: Problem, result: Result, error: str, priors: Priors) -> Iterable[str]:
    yield from _misfit_remarks(problem, result)
    yield from _hump_remarks(result.fit)
    yield from _prior_remarks(result.fit, error, priors)
    for name, level, source in pulled_first_levels(result.fit, priors):
        yield Remark(
            f"The other levels of {name} are offsets from its first, {level}, so the prior pulls that diet toward "
            f"theirs, above all its share of {source}. To treat every level alike, give --coding alike.",
            "first level",
        )
    yield from result.fit.health.warnings()
    if result.fit.peaks > 1 and result.fit.health.has_failed:
        yield (
            f"The posterior has {result.fit.peaks} separate modes, and the chains may not move between them often "
            "enough to weigh them. --plot shows each."
        )
    yield from _ranking_remarks(problem, result.ranking)


def _misfit_remarks(problem: Problem, result: Result) -> Iterator[str]:
    mixture, failures = result.fit.mixture, result.failures
    distances = distances_from_hull(mixture)
    outside, far = (distances > _ON_THE_HULL).sum(), (distances > FAR).sum()
    has_volume = all(each.present.sum() > len(mixture.tracers) for each in mixture.source_sets)  # or all miss the hull
    lie_outside = f"of {len(distances):,} consumers lie outside the hull of the sources"
    if far:
        where = f"{far:,} {lie_outside}, by more than {FAR:g} of their SDs."
    else:
        where = f"{outside:,} {lie_outside}." if outside and has_volume else ""
    if result.check and result.check.misses_sources:
        parts = ["The model does not fit: the consumers lie away from any mixture of these sources.", where, _LOOK]
        yield Remark(" ".join(filter(None, parts)), "misses the sources")
    elif "groups" in failures and "scatter" not in failures:
        yield (
            "The model does not fit: some groups, or parts of a covariate's range, lie away from their fitted diets. "
            f"An effect may be missing, or may not be as simple as the model has it. {where} See --plot."
        ).replace("  ", " ")
    elif "scatter" in failures:
        yield (
            "The model does not fit: the consumers vary more than it allows, so the intervals are too narrow. Add an "
            "effect, or choose an --error that has a parameter for their scatter."
        )
    elif far:
        yield f"{where} The fit puts that down to their scatter, but they may have had another source. See --plot."
    elif has_volume and len(distances) >= _FEWEST_FOR_NEARLY_ALL and outside > _NEARLY_ALL * len(distances):
        yield f"{where} Error in the sources' means could explain it. {_LOOK}"
    elif where and result.check and not failures:
        yield f"{where[:-1]}, though within {FAR:g} of their SDs, which chance can explain. See --plot."
    if result.check and "outlier" in failures:
        fault = "the model does not fit this consumer: it lies too far from what the others predict. Check its values."
        yield Remark(str(problem.rows.error(result.check.worst, None, fault)), "outlier")


def _hump_remarks(fit: Fit) -> Iterator[str]:
    """Of the first share that has two. An overall diet among random groups is left out: its prior alone can do that."""
    for diet in (each for each in fit.diets if each.is_printed):
        levels = diet.place.levels[len(fit.mixture.fixed) :]
        for name, shares in fit.draws.shares(diet.place).items() if None not in levels else ():
            if diet.shares[name].sd and (humps := two_humps(shares)):
                title = diet.place.title(fit.mixture)
                whose = f"{name} where {title}" if title else name
                yield _two_modes(whose, humps, not fit.health.has_failed and weighs_humps(shares, humps))
                return


def _two_modes(whose: str, humps: Humps, have_mixed: bool) -> Remark:
    if have_mixed:
        told = " or ".join(f"near {share:.2f} (probability {part:.2f})" for share, part in humps)
        advice = "The mean, median and interval span both, so quote the two."
    else:
        told = " or ".join(f"near {share:.2f}" for share, _ in humps)
        advice = "The chains have not mixed well enough to weigh them, so neither can be called the likelier."
    verb = "has" if have_mixed else "may have"
    text = f"The posterior {verb} two modes: the share of {whose} is {told}. {advice} See --plot."
    return Remark(text, "two modes" if have_mixed else "two modes, not weighed")


def _prior_remarks(fit: Fit, error: str, priors: Priors) -> Iterator[str]:
    for tracer, marginal in fit.errors.items():
        if priors.error and marginal.median > priors.error.support[1] / 2:  # too low a ceiling feigns certainty
            yield (
                f"The {ERROR_PARAMETERS[error]} of {tracer} is near the top of its prior, {priors.error}, so "
                "the intervals may be too narrow. If the consumers' diets differ, add an effect; or widen --prior."
            )
    if priors.error is None and fit.correlations:  # the Wishart prior adds this to each tracer's sum of squares
        added = dict(zip(fit.mixture.tracers, fit.mixture.pooled_variance(), strict=True))
        count = len(fit.mixture.values)
        if swamped := [name for name, each in fit.errors.items() if count * each.median**2 < 2 * added[name]]:
            yield (
                f"The residual_sd of {listed(swamped)} comes mostly from its Wishart prior, which can move the shares "
                "too. To see how far, fit again with a weaker one, such as --prior 'residual_sd=halfnormal(10)'."
            )


def _ranking_remarks(problem: Problem, ranking: Sequence[Rival]) -> Iterator[str]:
    if problem.left_out:
        first, reason = next(iter(problem.left_out.items()))
        yield f"Left out of the comparison: {listed(list(problem.left_out))}. In {first}, {reason}"
    if failed := [name for name, fit, *_ in ranking[1:] if fit.health.has_failed]:
        yield f"The sampling failed for {listed(failed)}, so do not trust that part of the ranking. Raise --draws."
    if doubtful := [f"{name} ({each.n_high_k})" for name, _, each, _ in ranking if each.n_high_k]:
        yield (
            f"The Pareto diagnostic is too high for some consumers in {listed(doubtful)}, whose LOOIC may be too low. "
            "Each such consumer sways its fit, as an outlier does, or one that is alone in its group."
        )
