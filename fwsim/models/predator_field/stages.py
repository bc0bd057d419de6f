"""Chooses the Ecopath group that stands for each prey. For a split prey, that is its juveniles."""

import re
from collections.abc import Mapping, Sequence

from fwsim.errors import suggest
from fwsim.models.predator_field.ecopath import find_group, name_key
from fwsim.models.settings import SettingError

_WORD = re.compile(r"[A-Z][a-z]+|[^\W\d_]+")  # also splits JuvCod
_JUVENILE, _ADULT = ("juv", "juvs", "juvenile", "juveniles"), ("ad", "adu", "adult", "adults")


def _without(stage_words: Sequence[str], group: str) -> str | None:
    """The rest of a name that has one of these words."""
    for word in _WORD.finditer(group):
        if word[0].casefold() in stage_words:
            rest = (group[: word.start()] + " " + group[word.end() :]).replace("( )", "").replace("( .)", "")
            return " ".join(rest.strip(" _-.,").split()) or None
    return None


def prey_groups(groups: Sequence[str], juveniles: Mapping[str, str], all_stages: bool) -> dict[str, int]:
    """Each prey's name, and the place of the group that stands for it."""
    split: dict[str, int] = {}
    for place, group in enumerate([] if all_stages else groups):
        if species := _without(_JUVENILE, group):
            split[species] = place
    for species, group in juveniles.items():
        if (found := find_group(group, groups)) is None:
            raise SettingError("juvenile", f"{group!r} is not a group of the model. {suggest(group, groups)}")
        split = {name: at for name, at in split.items() if at != found and name_key(name) != name_key(species)}
        split[species] = found

    named = {place: species for species, place in split.items()}
    adults = set(map(name_key, split))
    return {
        named.get(place, group): place
        for place, group in enumerate(groups)
        if place in named or name_key(_without(_ADULT, group) or group) not in adults
    }


def choose_prey(wanted: Sequence[str], prey: Mapping[str, int], groups: Sequence[str]) -> dict[str, int]:
    """A stage that is asked for by its own name is given as it is."""
    known = {group: place for place, group in enumerate(groups) if find_group(group, list(prey)) is None} | dict(prey)
    names, chosen = list(known), {}
    for name in wanted:
        if (found := find_group(name, names)) is None:
            raise SettingError("prey", f"{name!r} is not a living group of the model. {suggest(name, names)}")
        chosen[names[found]] = known[names[found]]
    return chosen
