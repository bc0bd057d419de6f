"""The words for the food web's estimates, candidates and data models. Species and steps get the user's own names."""

from collections.abc import Iterator, Sequence

from fwsim.models import glossary
from fwsim.models.foodweb.parameters import PREDATOR, ParameterName, kind_of
from fwsim.models.foodweb.quantities import LEVEL_ALONE, OF_EACH_STEP
from fwsim.models.foodweb.series import Series
from fwsim.models.meanings import Meaning, all_named
from fwsim.models.time_series.fitted import step_word

# {species} is the one that the parameter belongs to.
_MEANINGS = {
    "r": ("growth factor of {species} when rare", "per {step}"),
    "s": ("self-limitation of {species}", "per head"),
    "c": ("attack rate on {species}", "per predator per {step}"),
    "h": ("handling time of {species}", "{step}s per kill"),
    "w": ("interference among {predator}", "per predator"),
    "epsilon": ("new {predator} from a kill of {species}", "per kill"),
    "mu": ("death rate of {predator}", "per {step}"),
    "b": ("self-limitation of {predator}", "per head"),
    "q": ("index of {species} for each animal", ""),
    "sigma": ("process SD of {species}", "log scale"),
    "abundance_sd": ("counting SD of {species}", "log scale"),
    "count_phi": ("overdispersion of the counts of {species}", ""),
    "sigma_diet": ("SD of the diet's log ratios", ""),
    "sigma_rate": ("CV of the kill rates", ""),
    "diet_dispersion": ("dispersion of the diet", ""),
    "diet_phi": ("overdispersion of the diet", ""),
    "kill_phi": ("overdispersion of the kills", ""),
    "diet_bias": ("factor by which every diet overstates {species} against {first_prey}", ""),
    "kill_rate": ("kill rate of {species}", "per predator per {step}"),
    "predation_rate": ("share of {species} killed", "per {step}"),
    "eaten": ("number of {species} killed", "per {step}"),
    LEVEL_ALONE: ("level of {species} with no {predator}", ""),
}
_UNITS_OF_ATTACK = {"typeIII": "per prey per predator per {step}", "ratio": "per {step}"}

_DATA_MODELS = {
    "abundance": "the counts alone",
    "integrated": "the counts and diets",
    "kills": "the counts and kills",
    "all": "the counts, diets and kills",
}
_RESPONSES = {
    "typeI": "a predator's kills rise in proportion to the prey",
    "typeII": "a predator's kills level off when prey are many",
    "typeIII": "a predator's kills rise slowly when prey are rare, and level off when they are many",
    "ratio": "a predator's kills depend on the number of prey for each predator",
    "independent": "each species limits itself, and neither affects the other",
    "bottom_up": "the prey feeds the predator, and the predator does not lower the prey",
    "top_down": "the predator lowers the prey, and does not depend on it",
    "predator": "a predator's kills level off when prey are many, and fall when predators are many",
}
# These three names are also ordinary words, so they are explained only where the text shows them to be candidates.
_ORDINARY_WORDS = ("ratio", "predator", "independent")
_BEFORE_A_CANDIDATE = r"(candidate is|is clearly|ahead of|rule out|misfit in|candidate,|only) "
_PROCESS_SD = glossary.Term(r"\bprocess SD\b", "A process SD measures the chance variation in a step's growth.")


def meaning(
    name: str, species: Sequence[str] = (), step: str = "step", responses: Sequence[str] = ()
) -> Meaning | None:
    """Return the name in words and the unit of an estimate.

    Args:
        species: the user's headings, with the predator last.
        step: the word for one step, such as "year".
        responses: those that were fitted, since the unit of c depends on the response.
    """
    parameter = ParameterName.of(name)
    contrast = parameter.contrast
    if parameter.symbol == "peak":
        curved, _, column = contrast.partition(":")
        return Meaning(f"{column} at which {curved} turns", is_derived=True)
    if parameter.symbol not in _MEANINGS:
        return None
    text, unit = _MEANINGS[parameter.symbol]
    if parameter.symbol == "c" and responses:
        units = {_UNITS_OF_ATTACK.get(response, unit) for response in responses}
        unit = units.pop() if len(units) == 1 else "its unit depends on the response"
    first_prey, *_, predator = species or ("prey 1", "predators")
    text = text.format(species=_species_word(parameter, species), first_prey=first_prey, predator=predator)
    unit = unit.format(step=step)
    if not contrast:
        return Meaning(text, unit, is_derived=parameter.symbol in (*OF_EACH_STEP, LEVEL_ALONE))
    if parameter.is_ratio:
        return Meaning(f"{text}: ratio for {contrast}")
    if "=" in contrast and "*" not in contrast:
        return Meaning(f"{text}, at {contrast}", unit)
    return Meaning(f"{text}: slope of its log in {contrast}")


def _species_word(parameter: ParameterName, headings: Sequence[str]) -> str:
    if parameter.species is None:
        return "prey"
    if headings:
        return parameter.species_among(headings)
    if parameter.species == PREDATOR:
        return "predators"
    return f"prey {parameter.prey}"


def meaning_in(series: Series, name: str, responses: Sequence[str] = ()) -> Meaning | None:
    """Return the meaning of an estimate, in the words of the table that the series was read from."""
    return meaning(name, series.named.species, step_word(series.named.timeline), responses)


def named_in(series: Series, names: Sequence[str]) -> str:
    """List parameters for a sentence, each with its name in words and its unit."""
    # The unit of c is left open, since the sentence may be about several responses.
    meanings = {name: meaning_in(series, name, list(_RESPONSES)) for name in names}
    return all_named(names, {name: found for name, found in meanings.items() if found})


def why_bound_is_usual(name: str) -> str:
    if kind_of(name) not in ("epsilon", "mu"):
        return ""
    return (
        "Counts show only the predator's net growth, so they can seldom tell its births (epsilon) from its deaths "
        "(mu). This does not mean that the fit has failed."
    )


def data_model_words(name: str) -> str:
    return f"{_DATA_MODELS[name]} (data model {name})"


def glossary_terms(responses: Sequence[str]) -> Iterator[glossary.Term]:
    """Explain each of the responses that were fitted, and the model's other terms."""
    for name in dict.fromkeys(responses):
        pattern = rf"\b{name}\b"
        if name in _ORDINARY_WORDS:
            pattern = rf"(?m)({_BEFORE_A_CANDIDATE}|^){name}\b"
        yield glossary.Term(pattern, f"In the candidate {name}, {_RESPONSES[name]}.")
    yield _PROCESS_SD
