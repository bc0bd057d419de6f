"""The methods paragraphs of a study's report and of a fit's, and the settings that had no part in a study."""

from collections.abc import Iterator

from fwsim.models.foodweb.responses import WITHOUT_PREDATION, for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting, FoodWebSettings, Uses
from fwsim.models.foodweb.steps import is_survey
from fwsim.models.meanings import Methods
from fwsim.models.time_series.fitted import step_word
from fwsim.models.time_series.methods import LAPLACE, OF_QUANTITIES
from fwsim.tables.sheet import all_listed, counted

DIET_SETTINGS = frozenset({"diet_sd", "diet_scale", "diet_every", "diet_items", "diet_phi"})
KILL_SETTINGS = frozenset({"kill_effort", "kill_phi", "sigma_rate"})

_FERGUSON = (
    "Ferguson, J. M., Hopkins, J. B. and Witteveen, B. H. (2018). Integrating abundance and diet data to improve "
    "inferences of food web dynamics. Methods in Ecology and Evolution 9, 1581-1591."
)
_OF_PREDATION = (
    "The predator's effect on the prey was tested in the counts, by comparison with series simulated from a fit that "
    "lacked this effect."
)
_RESPONSES = {
    "typeI": "type I",
    "typeII": "type II",
    "typeIII": "type III",
    "ratio": "ratio-dependent",
    "predator": "Beddington-DeAngelis",
    **{name: name for name in WITHOUT_PREDATION},
}


def unused_settings(settings: FoodWebSettings, fitting: FoodWebFitting) -> set[str]:
    uses, unused = _uses(fitting), set[str]()
    if not uses.diet:
        unused |= DIET_SETTINGS
    elif settings.diet_items is not None:
        unused |= {"diet_sd", "diet_scale"}
    if not uses.kills:
        unused |= KILL_SETTINGS
    for kind in ("sigma", "count_phi", "missing"):
        if all(getattr(settings, name) is not None for name in for_each_species(kind, settings.prey)):
            unused.add(kind)
    if not any(settings.is_harvested):
        unused.add("removed_at")
    if not settings.form.feeds_predator:
        unused |= {"recruit_delay", *(f"epsilon{i + 1}" for i in range(settings.prey))}
    # A study records only the settings that have a value.
    return {key for key in unused if getattr(settings, key) is not None or key in ("diet_items", "kill_effort")}


def sentences(fitting: FoodWebFitting) -> Iterator[str]:
    yield (
        "A predator and its prey followed the difference equations of Ferguson et al. (2018) with lognormal "
        "process noise, and the end of each run was observed."
    )
    yield "Candidates were fitted by maximum likelihood, from starts that do not depend on the true values."
    yield from _of_terms(fitting)
    yield from _of_observations(fitting)
    yield from _of_intervals(fitting)
    if fitting.derived:
        yield OF_QUANTITIES
    if fitting.checks != "none":
        yield _OF_PREDATION
    if fitting.checks == "all":
        yield "The residuals of each best fit were checked against those of series simulated from it."


def of_a_table(series: Series, fitting: FoodWebFitting, is_checked: bool) -> Methods:
    """Describe how a user's table was fitted, in words that can go into a paper."""
    *prey, predator = series.named.species
    timeline = series.named.timeline
    extent = counted(timeline.steps, step_word(timeline))
    if len(timeline.sites) > 1:
        extent += f" at {len(timeline.sites)} sites"
    text = [
        f"Counts of {predator} and {all_listed(prey)} over {extent} were fitted by maximum likelihood with the "
        "difference equations of Ferguson et al. (2018).",
        "In these, prey have Ricker growth, kills feed the predator, and process noise is lognormal.",
    ]
    responses = list(dict.fromkeys(_RESPONSES[candidate.response.name] for candidate in fitting.chosen))
    if len(fitting.chosen) == 1:
        text.append(f"The functional response was {responses[0]}.")
    else:
        text.append(f"Candidates ({all_listed(responses)}) were ranked by BIC.")
    text += _of_terms(fitting)
    text += _of_observations(fitting)
    references = [_FERGUSON]
    if any(is_survey(series, name, fitting) for name in fitting.data_models):
        text.append("Any abundance that was not known exactly was a hidden state, as in Kristensen et al. (2016).")
        references.append(LAPLACE)
    if series.shared_diet_error is not None and _uses(fitting).diet:
        text.append(
            "An error that all diets share, from the sources and discrimination of the mixing model, was a parameter "
            "with a known normal error."
        )
    text += _of_intervals(fitting)
    if is_checked:
        text.append(_OF_PREDATION)
    return Methods(" ".join(text), references)


def _of_intervals(fitting: FoodWebFitting) -> Iterator[str]:
    if fitting.intervals == "wald":
        yield "Intervals were 95% Wald intervals."
    if fitting.intervals == "profile":
        yield "Intervals were 95% profile-likelihood intervals."
    if fitting.intervals == "calibrated":
        yield "Intervals were 95% profile-likelihood intervals, widened where simulations from each fit called for it."
    if fitting.intervals != "none":
        yield "They were widened for the short length of a series, as those of a regression are."


def _of_terms(fitting: FoodWebFitting) -> Iterator[str]:
    if any(not each.response.has_predation for each in fitting.chosen):
        yield (
            "In candidates without predation the predator limited itself, and kills left the numbers of the prey "
            "(bottom_up), of the predator (top_down) or of both (independent) as they were."
        )
    if fitting.vary:
        yield (
            f"Fits with the terms {', '.join(fitting.vary)} took a parameter as log-linear in a covariate about its "
            "sampled mean, and tested each term by a likelihood ratio."
        )
    if fitting.removals:
        yield f"Fits with removals subtracted the known harvest at the {fitting.removal_timing} of each step."
    if fitting.self_limitation:
        yield "Fits with self-limitation multiplied the predator's growth by exp(−bP), and let mu be negative."
    if fitting.index:
        yield f"Fits with an index took the counts of {', '.join(fitting.index)} as an unknown multiple of abundance."
    if fitting.recruit_lag:
        lag = counted(fitting.recruit_lag, "step")
        yield f"In fits with a recruit lag, new predators came from the kills of {lag} before."


def _of_observations(fitting: FoodWebFitting) -> Iterator[str]:
    uses, error, overdispersed = _uses(fitting), fitting.counting_error, fitting.overdispersed or ()
    if error == "none":
        yield "Fits with no counting error took the likelihood of each log abundance given the step before."
    elif fitting.has_counts:
        name = {"poisson": "Poisson", "negative_binomial": "negative binomial"}[error]
        yield (
            f"Fits with {name} counts took their mean as the survey effort times the true abundance, which was "
            "integrated out by Laplace's method."
        )
    else:
        yield (
            f"Fits with {error} counting error took counts as lognormal about the true abundances, which were "
            "integrated out by Laplace's method."
        )
    if uses.diet and "diet" in overdispersed:
        yield "Overdispersed diets entered as Dirichlet-multinomial counts of items."
    elif uses.diet:
        yield "Diets entered as normal log ratios of shares, or as multinomial counts of items."
    if uses.kills and "kills" in overdispersed:
        yield "Overdispersed kills were negative binomial, with a mean in proportion to the effort."
    elif uses.kills:
        yield "Kills were Poisson, with a mean in proportion to the effort, and any kill rates were quasi-Poisson."


def _uses(fitting: FoodWebFitting) -> Uses:
    """Return what any of the data models uses."""
    uses = [DATA_MODELS[name] for name in fitting.data_models]
    return Uses(diet=any(use.diet for use in uses), kills=any(use.kills for use in uses))
