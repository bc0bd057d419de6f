"""Sends each fit to the kernel that it needs: the tuned one for the paper's model and exact counts, or the engine.

The two give the same statistics where both could run. What the likelihood is depends on `is_survey` alone.
"""

from collections.abc import Iterator, Mapping

from fwsim.models.base import Fits
from fwsim.models.foodweb.fitter import ExactSolver
from fwsim.models.foodweb.responses import for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.steps import is_survey
from fwsim.models.foodweb.terms import Candidate, parabolas
from fwsim.models.foodweb.web import Web, effects_of


def fit(series: Series, fitting: FoodWebFitting) -> Iterator[Fits]:
    exact, chosen = ExactSolver(series, fitting), fitting.chosen
    for data_model in fitting.data_models:
        by_engine: dict[Candidate, Fits] = {}
        if others := [each for each in chosen if needs_engine(series, each, data_model, fitting)]:
            from fwsim.models.foodweb.survey_results import fit_surveys

            by_engine = dict(zip(others, fit_surveys(series, data_model, fitting, others), strict=True))
        yield from (by_engine.get(each) or exact.fits(each.name, data_model) for each in chosen)


def needs_engine(series: Series, candidate: Candidate, data_model: str, fitting: FoodWebFitting) -> bool:
    if series.shared_diet_error is not None and DATA_MODELS[data_model].diet:
        return True
    is_plain = fitting.is_plain and candidate.response.has_predation and fitting.intervals != "calibrated"
    return is_survey(series, data_model, fitting) or not is_plain


def sd_names(prey: int, fitting: FoodWebFitting) -> list[str]:
    """The SDs and dispersions that a study can estimate, besides those of rates."""
    names = [*for_each_species("sigma", prey), "sigma_diet"]
    if fitting.counting_error == "estimated":
        names += for_each_species("abundance_sd", prey)
    if fitting.counting_error == "negative_binomial":
        names += for_each_species("count_phi", prey)
    return names + [{"kills": "kill_phi", "diet": "diet_phi"}[each] for each in fitting.overdispersed or ()]


def reported_names(prey: int, levels: Mapping[str, tuple[str, ...]], fitting: FoodWebFitting) -> list[str]:
    """Every estimate that any candidate can have. `levels` holds those of each factor."""
    sds, names = sd_names(prey, fitting), dict[str, None]()
    for candidate in sorted(fitting.chosen, key=lambda each: -len(each.response.parameters(prey))):
        effects = effects_of(candidate.terms, prey, levels)
        web = Web(candidate.response, prey, effects, (), tuple(fitting.index or ()), fitting.self_limitation)
        names |= dict.fromkeys(name for name in web.parameters if name not in sds)
        for term in candidate.terms:
            own = levels.get(term.key, ())
            contrasts = [term.contrast(*each) for reference in own[1:] for each in term.contrasts_at(reference, own)]
            names |= dict.fromkeys(f"{parameter}[{each}]" for parameter in term.parameters(prey) for each in contrasts)
        names |= {term.peak(each): None for term in parabolas(candidate.terms) for each in term.parameters(prey)}
    return [*names, *sds]
