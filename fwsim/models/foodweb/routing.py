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
from fwsim.models.foodweb.terms import Candidate, Term, parabolas
from fwsim.models.foodweb.web import Web, effects_of

_OVERDISPERSION_OF = {"kills": "kill_phi", "diet": "diet_phi"}


def fit(series: Series, fitting: FoodWebFitting) -> Iterator[Fits]:
    """Fit every candidate under every data model, in the order of the results."""
    exact, chosen = ExactSolver(series, fitting), fitting.chosen
    for data_model in fitting.data_models:
        by_engine: dict[Candidate, Fits] = {}
        if others := [candidate for candidate in chosen if needs_engine(series, candidate, data_model, fitting)]:
            from fwsim.models.foodweb.survey_results import fit_surveys

            by_engine = dict(zip(others, fit_surveys(series, data_model, fitting, others), strict=True))
        for candidate in chosen:
            yield by_engine.get(candidate) or exact.fits(candidate.name, data_model)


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
    return names + [_OVERDISPERSION_OF[sample] for sample in fitting.overdispersed or ()]


def reported_names(prey: int, levels: Mapping[str, tuple[str, ...]], fitting: FoodWebFitting) -> list[str]:
    """Name every estimate that any candidate can have. `levels` holds the levels of each factor."""
    sds = sd_names(prey, fitting)
    names: list[str] = []
    for candidate in sorted(fitting.chosen, key=lambda candidate: -len(candidate.response.parameters(prey))):
        effects = effects_of(candidate.terms, prey, levels)
        web = Web(candidate.response, prey, effects, (), tuple(fitting.index or ()), fitting.self_limitation)
        names += [name for name in web.parameters if name not in sds]
        for term in candidate.terms:
            names += _names_at_later_levels(term, prey, levels.get(term.key, ()))
        for term in parabolas(candidate.terms):
            names += map(term.peak, term.parameters(prey))
    return [*dict.fromkeys(names), *sds]


def _names_at_later_levels(term: Term, prey: int, levels: tuple[str, ...]) -> list[str]:
    contrasts = [term.contrast(*compared) for level in levels[1:] for compared in term.contrasts_at(level, levels)]
    return [f"{parameter}[{contrast}]" for parameter in term.parameters(prey) for contrast in contrasts]
