"""The name and the unit of each of the food web's estimates, in the user's own words for species and steps."""

import re
from collections.abc import Sequence

from fwsim.models.foodweb.quantities import LEVEL_ALONE, OF_EACH_STEP
from fwsim.models.foodweb.responses import stem
from fwsim.models.meanings import Meaning

# {own} is the species that the name's suffix picks out.
_MEANINGS = {
    "r": ("growth factor of {own} when rare", "per {step}"),
    "s": ("self-limitation of {own}", "per head"),
    "c": ("attack rate on {own}", "per predator per {step}"),
    "h": ("handling time of {own}", "{steps} per kill"),
    "w": ("interference among {predator}", "per predator"),
    "epsilon": ("new {predator} from a kill of {own}", "per kill"),
    "mu": ("death rate of {predator}", "per {step}"),
    "b": ("self-limitation of {predator}", "per head"),
    "q": ("index of {own} for each animal", ""),
    "sigma": ("process SD of {own}", "log scale"),
    "abundance_sd": ("counting SD of {own}", "log scale"),
    "count_phi": ("overdispersion of the counts of {own}", ""),
    "sigma_diet": ("SD of the diet's log ratios", ""),
    "sigma_rate": ("CV of the kill rates", ""),
    "diet_dispersion": ("dispersion of the diet", ""),
    "diet_phi": ("overdispersion of the diet", ""),
    "kill_phi": ("overdispersion of the kills", ""),
    "diet_bias": ("factor by which every diet overstates {own} against {first}", ""),
    "kill_rate": ("kill rate of {own}", "per predator per {step}"),
    "predation_rate": ("share of {own} killed", "per {step}"),
    "eaten": ("number of {own} killed", "per {step}"),
    LEVEL_ALONE: ("level of {own} with no {predator}", ""),
}
_UNITS_OF_ATTACK = {"typeIII": "per prey per predator per {step}", "ratio": "per {step}"}


def meaning(
    name: str, species: Sequence[str] = (), step: str = "step", responses: Sequence[str] = ()
) -> Meaning | None:
    """`species` are the user's headings, with the predator last. The unit of c depends on the `responses`."""
    base, _, term = name.removesuffix("]").partition("[")
    if base == "peak":
        parameter, _, column = term.partition(":")
        return Meaning(f"{column} at which {parameter} turns", is_derived=True)
    if (kind := stem(base)) not in _MEANINGS:
        return None
    text, unit = _MEANINGS[kind]
    if kind == "c" and responses:
        units = {_UNITS_OF_ATTACK.get(each, unit) for each in responses}
        unit = units.pop() if len(units) == 1 else "its unit depends on the response"
    words = {"own": _species(base, species), "first": _species("1", species), "predator": _species("_P", species)}
    text, unit = text.format(**words), unit.format(step=step, steps=f"{step}s")
    if not term:
        return Meaning(text, unit, is_derived=kind in (*OF_EACH_STEP, LEVEL_ALONE))
    if is_ratio(name):
        return Meaning(f"{text}: ratio for {term}")
    if "=" in term and "*" not in term:
        return Meaning(f"{text}, at {term}", unit)
    return Meaning(f"{text}: slope of its log in {term}")


def is_ratio(name: str) -> bool:
    """Between two levels of a factor, or of two such ratios."""
    return all("/" in part.partition("=")[2] for part in name.partition("[")[2].split("*"))


def _species(name: str, species: Sequence[str]) -> str:
    if name.endswith("_P"):
        return species[-1] if species else "predators"
    if not (number := re.search(r"\d+$", name)):
        return "prey"
    return species[int(number[0]) - 1] if species else f"prey {number[0]}"
