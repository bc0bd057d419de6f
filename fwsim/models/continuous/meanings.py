"""The estimates' names and units, and how a series was analysed, in words."""

import re
from collections.abc import Sequence

from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.parameters import DERIVED, SATURATION_LOG_SD, Form
from fwsim.models.continuous.settings import ContinuousFitting, ContinuousOptions
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.meanings import Meaning, Methods
from fwsim.tables.sheet import listed

_MEANINGS = {
    "c": ("consumption rate on {prey}", "per predator per {time}"),
    "h": ("handling time of {prey}", "{times} per kill"),
    "r": ("growth rate of {prey} with no predator", "per {time}"),
    "s": ("self-limitation of {prey}", "per prey per {time}"),
    "sigma": ("SD of the process noise in log {prey}", "per √{time}"),
    "kill_rate": ("kill rate on {prey}", "prey per predator per {time}"),
    "predation_rate": ("predation rate on {prey}", "kills per prey per {time}"),
    "eaten": ("{prey} eaten by all predators", "prey per {time}"),
    "level_alone": ("level of {prey} with no predator", "prey"),
}
_FERGUSON = (
    "Ferguson, J. M., Hopkins, J. B., III, & Witteveen, B. H. (2018). Integrating abundance and diet data to improve "
    "inferences of food web dynamics. Methods in Ecology and Evolution, 9, 1581–1591. doi:10.1111/2041-210X.13001"
)
_HOFFMAN = (
    "Hoffman, M. D., & Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian Monte "
    "Carlo. Journal of Machine Learning Research, 15, 1593–1623."
)
_HOLLING = (
    "Holling, C. S. (1959). Some characteristics of simple types of predation and parasitism. The Canadian "
    "Entomologist, 91, 385–398."
)


def meaning(name: str, prey: Sequence[str] = (), time_unit: str | None = None) -> Meaning | None:
    def called(number: str) -> str:
        if not number:
            return "the prey"
        return prey[int(number) - 1] if 0 < int(number) <= len(prey) else f"prey {number}"

    if name == "diet_scatter":
        return Meaning("scatter of the diets beyond their stated SDs")
    if ratio := re.fullmatch(r"c(\d)_over_c1", name):
        return Meaning(f"consumption rate on {called(ratio[1])} over that on {called('1')}")
    found = re.fullmatch(r"([a-z_]+)(\d?)", name)
    if not found or found[1] not in _MEANINGS:
        return None
    time = time_unit.removesuffix("s") if time_unit else "unit of time"
    words = {"prey": called(found[2]), "time": time, "times": time_unit or "units of time"}
    what, unit = (text.format(**words) for text in _MEANINGS[found[1]])
    return Meaning(what, unit, found[1] in DERIVED)


def on_forms(forms: Sequence[Form], fitting: ContinuousFitting) -> list[str]:
    """Sentences on what was added to the published model."""
    sentences = []
    if any(form.saturates for form in forms):
        how = "in a second fit " if len(fitting.responses) > 1 else ""
        sentences.append(f"The response was {how}of type II (Holling 1959), with a handling time for each prey.")
        if not any(name.casefold().startswith("h") for name in fitting.prior):
            sentences.append(
                "The time spent handling a prey, over that spent searching, had a lognormal prior with a median of "
                f"1 / the number of prey and a log SD of {SATURATION_LOG_SD:g}, at the mean abundances."
            )
    if any(form.is_self_limited for form in forms):
        sentences.append(
            "Each prey grew logistically. The growth lost to crowding in a mean gap between surveys, at its mean "
            "abundance, had an exponential prior with a mean of 1."
        )
    return sentences


def methods(surveys: Surveys, fits: Sequence[Fit], options: ContinuousOptions) -> Methods:
    forms, last, labels = [fit.form for fit in fits], fits[-1], surveys.labels
    sentences = [
        f"We fitted the continuous-time state-space model of Ferguson et al. (2018, Eq. 2) to {len(surveys.times)} "
        f"surveys of {listed(labels.prey, len(labels.prey))} and their predator, {labels.predator}, with time in "
        f"{surveys.time_unit}. Between surveys the predator stayed at its abundance in the first, and the variance of "
        "the process noise grew in proportion to the gap.",
        *on_forms(forms, options),
        _on_survey_errors(surveys, options.survey_error),
    ]
    if last.form.uses_diet:
        sentences += _on_diets(surveys, forms, options)
    priors = {"log c": last.priors.log_c, "h": last.priors.h, "r": last.priors.r, "σ": last.priors.sigma}
    if last.form.uses_diet:
        priors["the diets' scatter"] = (last.priors.diet_scatter,)
    told = [f"{name} ~ {_each_or_all([str(each) for each in own])}" for name, own in priors.items() if own]
    sentences += [
        f"The priors were {'; '.join(told)}.",
        f"Posteriors were sampled with the No-U-Turn sampler (Hoffman & Gelman 2014) in NumPyro, in {options.chains} "
        f"chains of {options.draws:,} draws after {options.warmup:,} of warm-up. R-hat was at most "
        f"{max(fit.health.rhat for fit in fits):.3f}. Estimates are medians, with central 95% intervals.",
        "Kill and predation rates were integrated along each draw's abundances, and averaged over the series.",
    ]
    if any(fit.raised for fit in fits):
        sentences.append("Where a rate was not identified, its upper limit is that under a prior flat in the rate.")
    if any(fit.checked and fit.checked.p is not None for fit in fits):
        count = max(fit.checked.simulations for fit in fits if fit.checked)
        sentences.append(f"The fit was checked against {count} series simulated from its posterior.")
    references = [_FERGUSON, _HOFFMAN]
    if last.form.saturates:
        references.append(_HOLLING)
    return Methods(" ".join(sentences), references)


def _each_or_all(values: Sequence[str]) -> str:
    return values[0] if len(set(values)) == 1 else listed(values, len(values))


def _on_survey_errors(surveys: Surveys, survey_error: str) -> str:
    prey = f"had known {survey_error} errors" if (surveys.prey_se > 0).any() else "were taken as exact"
    predator = "had known lognormal errors" if (surveys.predator_se > 0).any() else "were taken as exact"
    if prey == predator:
        return f"All counts {prey}."
    return f"Counts of the prey {prey}, and those of the predator {predator}."


def _on_diets(surveys: Surveys, forms: Sequence[Form], options: ContinuousOptions) -> list[str]:
    tissue = (
        f"a tissue with a half-life of {options.half_life:g} days" if options.half_life else "the day of the survey"
    )
    masses = _each_or_all([f"{each:.4g}" for each in surveys.digestible_mass])
    sentences = [
        f"The diets of {surveys.has_diet.sum()} surveys were Dirichlet around the shares of digestible mass in their "
        f"Eq. 3, for {tissue}. One prey's digestible mass was {masses}."
    ]
    if surveys.shared_error is not None:
        sentences.append(
            "All the diets shared one normal error in their log ratios, with a known SD of up to "
            f"{surveys.shared_sds.max():.2g}."
        )
    if not all(form.uses_diet for form in forms):
        sentences.append("The model was also fitted without the diets.")
    return sentences
