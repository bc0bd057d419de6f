"""The warnings that follow a fit: about the model and the tables, and about what `findings` has found."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.mixing import findings
from fwsim.models.mixing.coding import pulled_first_levels
from fwsim.models.mixing.effects import effect_cautions
from fwsim.models.mixing.findings import Misfit, Outsiders, TwoModes
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.hull import FAR
from fwsim.models.mixing.meanings import MEANINGS
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.result import Problem, Result, Rival
from fwsim.models.mixing.settings import ERROR_PARAMETERS, MixingOptions, Priors
from fwsim.models.table_fit import Remark
from fwsim.tables.sheet import all_listed, counted

_SUSPECT_THE_SOURCES = "A source may be missing, or the discrimination wrong: look at --plot before using the shares."


def cautions(mixture: Mixture, options: MixingOptions) -> Iterator[str]:
    """Yield the warnings that follow from the model and the tables, whatever the fit."""
    tracers = len(mixture.tracers)
    if findings.is_underdetermined(mixture):
        yield (
            f"There are too many sources for the tracers. There are {findings.most_sources(mixture)} sources, and "
            f"{counted(tracers, 'tracer')} can separate at most {tracers + 1}. Many diets fit equally well, so the "
            "shares depend on the prior. Add a tracer, or sum similar sources with --combine."
        )
    names = np.array(mixture.source_names)
    for title, sources in zip(mixture.set_of.levels, mixture.source_sets, strict=True):
        if lacking := names[~sources.present].tolist():
            yield f"The sources have no {all_listed(lacking)} where {title}, so none is taken to be eaten there."
        if sources.correlation is None:
            continue
        if independent := names[np.isnan(sources.correlation[:, 0, 0]) & sources.present].tolist():
            yield (
                f"The tracers of {all_listed(independent)} are taken as independent. To estimate their "
                f"correlations, a source needs more than {tracers} samples with every tracer. No tracer may follow "
                "exactly from the others."
            )
    if options.diet_out is not None:
        yield from _on_the_diet_table(mixture, options)
    if options.combine:
        yield "A combined source has the prior weight of all its parts, so the prior favours it over a single source."
    yield from effect_cautions(mixture)


def _on_the_diet_table(mixture: Mixture, options: MixingOptions) -> Iterator[str]:
    """Warn of errors that the diet table leaves out, since every rate that is fitted to it will lack them too."""
    has_discrimination = any(sources.discrimination.any() for sources in mixture.source_sets)
    if has_discrimination and options.discrimination_error != "shared":
        yield (
            "The diet table takes the mean discrimination as exact, so rates that are fitted to it may look too "
            "certain. If that mean comes from other studies, give its error as the SD, and add "
            "--discrimination-error shared."
        )
    if np.isinf(mixture.source_sets[0].samples).any():
        yield "The diet table takes the sources' means as exact. Give their sample sizes, in a column n."


def fit_remarks(problem: Problem, result: Result, error: str, priors: Priors) -> Iterator[str]:
    """Yield the warnings about one group's fit."""
    fit = result.fit
    outsiders = findings.count_outsiders(fit.mixture)
    if misfit := findings.gravest_misfit(result.check, outsiders):
        yield on_misfit(misfit, outsiders)
    if result.check and "outlier" in result.failures:
        fault = "the model does not fit this consumer: it lies too far from what the others predict. Check its values."
        yield Remark(str(problem.rows.error(result.check.worst, None, fault)), "outlier")
    if modes := findings.two_modes(fit):
        yield on_two_modes(modes)
    yield from _on_priors(fit, error, priors)
    yield from fit.health.warnings()
    if fit.peaks > 1 and fit.health.has_failed:
        yield (
            f"The posterior has {fit.peaks} separate modes, or peaks. The chains may not move between them often "
            "enough to weigh them. --plot shows each of them."
        )
    yield from _on_ranking(problem, result.ranking)


def on_misfit(misfit: Misfit, outsiders: Outsiders) -> str:
    outside = _on_outsiders(outsiders)
    if misfit is Misfit.AWAY_FROM_SOURCES:
        opening = "The model does not fit: the consumers lie away from any mixture of these sources."
        return Remark(" ".join([opening, *outside, _SUSPECT_THE_SOURCES]), "misses the sources")
    if misfit is Misfit.GROUPS_AWAY:
        sentences = [
            "The model does not fit: some groups, or parts of a covariate's range, lie away from their fitted diets.",
            "An effect may be missing, or it may not be as simple as the model assumes.",
            *outside,
            "See --plot.",
        ]
    elif misfit is Misfit.TOO_MUCH_SCATTER:
        sentences = [
            "The model does not fit: the consumers vary more than it allows, so the intervals are too narrow.",
            "Add an effect, or choose an --error that has a parameter for their scatter.",
        ]
    elif misfit is Misfit.SOME_FAR_OUTSIDE:
        sentences = [*outside, "The fit puts that down to scatter, but they may have had another source. See --plot."]
    elif misfit is Misfit.NEARLY_ALL_OUTSIDE:
        sentences = [*outside, "Error in the sources' means could explain that.", _SUSPECT_THE_SOURCES]
    else:
        sentences = [
            *outside,
            f"None is more than {FAR:g} of the sources' SDs from it.",
            "Chance can explain this, and it is usually harmless.",
        ]
    return " ".join(sentences)


def _on_outsiders(outsiders: Outsiders) -> list[str]:
    region = f"of {outsiders.consumers:,} consumers lie outside the region that mixtures of the sources can reach"
    if outsiders.far:
        return [f"{outsiders.far:,} {region}, by more than {FAR:g} of the sources' SDs."]
    if outsiders.outside:
        return [f"{outsiders.outside:,} {region}."]
    return []


def on_two_modes(modes: TwoModes) -> Remark:
    share = f"the share of {modes.source}"
    if modes.group:
        share += f" where {modes.group}"
    if modes.are_weighed:
        places = " or ".join(f"near {hump.median:.2f} (probability {hump.probability:.2f})" for hump in modes.humps)
        return Remark(
            f"The posterior has two modes: {share} is {places}. The mean, median and interval span both, so quote "
            "the two modes instead. See --plot.",
            "two modes",
        )
    places = " or ".join(f"near {hump.median:.2f}" for hump in modes.humps)
    return Remark(
        f"The posterior may have two modes: {share} is {places}. The chains have not mixed well enough to weigh "
        "them, so neither can be called the likelier. See --plot.",
        "two modes, not weighed",
    )


def _on_priors(fit: Fit, error: str, priors: Priors) -> Iterator[str]:
    for tracer in findings.tracers_near_prior_ceiling(fit, priors):
        parameter = ERROR_PARAMETERS[error]
        yield (
            f"The {parameter} of {tracer} is near the top of its prior, {priors.error}, so the intervals may be too "
            f"narrow. That parameter is the {MEANINGS[parameter].label}. If the consumers' diets differ, add an "
            "effect. Otherwise, widen the prior with --prior."
        )
    if swamped := findings.tracers_swamped_by_wishart(fit, priors):
        yield (
            f"The residual SD (residual_sd) of {all_listed(swamped)} comes mostly from its inverse Wishart "
            "prior, which can move the shares too. To see how far, fit again with a weaker prior, such as "
            "--prior 'residual_sd=halfnormal(10)'."
        )
    for pull in pulled_first_levels(fit, priors):
        yield Remark(
            f"The other levels of {pull.factor} are fitted as offsets from its first, {pull.level}. So the prior "
            f"pulls that diet toward theirs, above all its share of {pull.source}. To treat every level alike, give "
            "--coding alike.",
            "first level",
        )


def _on_ranking(problem: Problem, ranking: Sequence[Rival]) -> Iterator[str]:
    if problem.left_out:
        names = all_listed(list(problem.left_out))
        first, reason = next(iter(problem.left_out.items()))
        yield f"The comparison leaves out {names}. In {first}, {reason}"
    if failed := [rival.name for rival in ranking[1:] if rival.fit.health.has_failed]:
        yield (
            f"The sampling failed for {all_listed(failed)}, so do not trust that part of the ranking. Raise --draws."
        )
    doubtful = [
        f"{rival.name} ({counted(rival.standing.n_high_k, 'consumer')})" for rival in ranking if rival.standing.n_high_k
    ]
    if doubtful:
        yield (
            f"Some consumers sway the fit too much to be scored reliably, in {all_listed(doubtful)}. Such "
            "a consumer has a high Pareto k, as an outlier does, or one that is alone in its group. These candidates "
            "may rank too high."
        )
