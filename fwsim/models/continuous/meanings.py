"""The estimates' names and units, and how a series was analysed, in words."""

from collections.abc import Sequence

from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.parameters import (
    DERIVED,
    HANDLING_PRIOR_NAMES,
    SATURATION_LOG_SD,
    Form,
    Name,
    named_priors,
)
from fwsim.models.continuous.settings import MAX_PREY, ContinuousFitting, ContinuousOptions
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.glossary import Term
from fwsim.models.meanings import Meaning, Methods
from fwsim.tables.sheet import all_listed

# For each kind of quantity: its name, and its unit.
_MEANINGS = {
    "ratio": ("rate on {prey} divided by that on {first_prey}", ""),
    "diet_scatter": ("scatter of the diets beyond their stated SDs", ""),
    "c": ("consumption rate on {prey}", "per predator per {time}"),
    "h": ("handling time of {prey}", "{times} per kill"),
    "r": ("growth rate of {prey} with no predator", "per {time}"),
    "s": ("self-limitation of {prey}", "per prey per {time}"),
    "sigma": ("SD of the process noise in log {prey}", "per √{time}"),
    "kill_rate": ("kill rate on {prey}", "prey per predator per {time}"),
    "predation_rate": ("predation rate on {prey}", "kills per prey per {time}"),
    "eaten": ("amount of {prey} eaten by all predators", "prey per {time}"),
    "level_alone": ("abundance of {prey} with no predator", "prey"),
}
# What the parameters of one kind are called together, where a sentence names several.
_PLURALS = {
    "c": "consumption rates",
    "ratio": "ratios of the rates",
    "h": "handling times",
    "r": "growth rates",
    "s": "self-limitation terms",
    "sigma": "SDs of the process noise",
}
_BY_COLUMN = {Name(kind, prey).column: Name(kind, prey) for kind in _MEANINGS for prey in range(MAX_PREY)}
TERMS = (
    Term(
        r"\bidentif(y|ied)\b",
        "A parameter is identified when the data, and not the prior, determine it.",
    ),
    Term(
        r"\bprior\soverlap\b",
        "Prior overlap is the area that the posterior shares with the prior. It is low if the data are informative.",
    ),
)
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


def meaning(column: str, prey: Sequence[str] = (), time_unit: str | None = None) -> Meaning | None:
    """Return the name and unit of a column of the results. A kind with no number, such as `c`, is for any prey."""
    if name := _BY_COLUMN.get(column):
        return _worded(name.kind, _called(name.prey, prey), _called(0, prey), time_unit)
    if column in _MEANINGS:
        return _worded(column, "the prey", _called(0, prey), time_unit)
    return None


def meaning_of(name: Name, surveys: Surveys) -> Meaning:
    """Return the name and unit of a quantity, with the user's own names for the prey and unit of time."""
    prey = surveys.labels.prey
    return _worded(name.kind, prey[name.prey], prey[0], surveys.time_unit)


def in_a_sentence(names: Sequence[Name], surveys: Surveys) -> str:
    """List parameters by meaning and symbol, as in "the growth rates (r1 and r2)"."""
    phrases = []
    for kind in dict.fromkeys(name.kind for name in names):
        of_kind = [name for name in names if name.kind == kind]
        symbols = all_listed([name.text for name in of_kind])
        if len(of_kind) == 1:
            phrases.append(f"the {meaning_of(of_kind[0], surveys).name} ({symbols})")
        else:
            phrases.append(f"the {_PLURALS[kind]} ({symbols})")
    return all_listed(phrases)


def _called(index: int, prey: Sequence[str]) -> str:
    if index < len(prey):
        return prey[index]
    return f"prey {index + 1}"


def _worded(kind: str, prey: str, first_prey: str, time_unit: str | None) -> Meaning:
    if time_unit:
        time, times = time_unit.removesuffix("s"), time_unit
    else:
        time, times = "unit of time", "units of time"
    name, unit = _MEANINGS[kind]
    return Meaning(name.format(prey=prey, first_prey=first_prey), unit.format(time=time, times=times), kind in DERIVED)


def on_forms(forms: Sequence[Form], fitting: ContinuousFitting) -> list[str]:
    """Return sentences on what was added to the published model."""
    sentences = []
    if any(form.saturates for form in forms):
        if len(fitting.responses) > 1:
            response = "In a second fit, the response"
        else:
            response = "The response"
        sentences.append(f"{response} was of type II (Holling 1959), with a handling time for each prey.")
        if not HANDLING_PRIOR_NAMES & named_priors(fitting.prior).keys():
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
    """Describe the analysis of one series, in words that can go into a paper."""
    forms = [fit.form for fit in fits]
    last = fits[-1]
    labels = surveys.labels
    sentences = [
        f"We fitted the continuous-time state-space model of Ferguson et al. (2018, Eq. 2) to {len(surveys.times)} "
        f"surveys of {all_listed(labels.prey)} and their predator, {labels.predator}, with time in "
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
    stated = [f"{name} ~ {_one_or_all(list(map(str, by_prey)))}" for name, by_prey in priors.items() if by_prey]
    sentences += [
        f"The priors were {'; '.join(stated)}.",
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


def _one_or_all(values: Sequence[str]) -> str:
    """Give the prey's values once if they are all the same, and otherwise list them."""
    if len(set(values)) == 1:
        return values[0]
    return all_listed(values)


def _on_survey_errors(surveys: Surveys, survey_error: str) -> str:
    prey = predator = "were taken as exact"
    if (surveys.prey_se > 0).any():
        prey = f"had known {survey_error} errors"
    if (surveys.predator_se > 0).any():
        predator = "had known lognormal errors"
    if prey == predator:
        return f"All counts {prey}."
    return f"Counts of the prey {prey}, and those of the predator {predator}."


def _on_diets(surveys: Surveys, forms: Sequence[Form], options: ContinuousOptions) -> list[str]:
    if options.half_life:
        tissue = f"a tissue with a half-life of {options.half_life:g} days"
    else:
        tissue = "the day of the survey"
    masses = _one_or_all([f"{mass:.4g}" for mass in surveys.digestible_mass])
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
