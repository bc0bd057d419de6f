"""Which groups a name stands for, where a species is split into stages."""

import re
from collections.abc import Mapping, Sequence

from fwsim.errors import suggest
from fwsim.models.predator_field.ecopath.web import Ecopath, Places, find_group, name_key
from fwsim.models.predator_field.settings import PredatorFieldOptions
from fwsim.models.settings import SettingError
from fwsim.tables.sheet import all_listed

_WORD = re.compile(r"[A-Z][a-z]+|[^\W\d_]+")  # also splits JuvCod
_EMPTY_BRACKETS = re.compile(r"\( \.?\)")  # what is left of "(juv)" or "(juv.)"
_JUVENILE = ("juv", "juvs", "juvenile", "juveniles")
_ADULT = ("ad", "adu", "adult", "adults")


def _without(stage_words: Sequence[str], group: str) -> str | None:
    """Take a word such as "juv" out of a group's name. Return None if the name has no such word, or nothing else."""
    for word in _WORD.finditer(group):
        if word[0].casefold() in stage_words:
            rest = _EMPTY_BRACKETS.sub("", f"{group[: word.start()]} {group[word.end() :]}")
            return " ".join(rest.strip(" _-.,").split()) or None
    return None


def split_species(model: Ecopath, juveniles: Mapping[str, str]) -> dict[str, Places]:
    """Return the stages of each species that has several, with its juveniles first.

    They come from the model's stanzas or, if it has none, from its groups' names. The user's `juveniles` override both.
    """
    groups = model.groups

    def with_adults(species: str, juvenile: int) -> Places:
        stages = [juvenile]
        for place, group in enumerate(groups):
            if place != juvenile and name_key(_without(_ADULT, group) or group) == name_key(species):
                stages.append(place)
        return tuple(stages)

    split = {
        species: tuple(sorted(places, key=lambda place: not _without(_JUVENILE, groups[place])))
        for species, places in model.stanzas.items()
    }
    if not model.stanzas:
        for place, group in enumerate(groups):
            if species := _without(_JUVENILE, group):
                split[species] = with_adults(species, place)
    for species, group in juveniles.items():
        juvenile = find_group(group, groups)
        if juvenile is None:
            raise SettingError("juvenile", f"{group!r} is not a group of the model. {suggest(group, groups)}")
        stanzas = [place for places in model.stanzas.values() if juvenile in places for place in places]
        for name, places in list(split.items()):
            if juvenile in places or name_key(name) == name_key(species):
                del split[name]
        split[species] = tuple(dict.fromkeys([*with_adults(species, juvenile), *stanzas]))
    return split


def prey_groups(model: Ecopath, options: PredatorFieldOptions) -> dict[str, Places]:
    """Return each prey's name, with the groups that stand for it. By default, its juveniles stand for a split prey."""
    split = {}
    if not options.all_stages:
        split = split_species(model, options.juvenile)
    species_of_juveniles = {places[0]: species for species, places in split.items()}
    older = {place for places in split.values() for place in places[1:]}
    prey = {}
    for place, group in enumerate(model.groups):
        if place in species_of_juveniles:
            species = species_of_juveniles[place]
            prey[species] = split[species] if options.whole_species else (place,)
        elif place not in older:
            prey[group] = (place,)
    return prey


def require_known_juveniles(model: Ecopath, prey: str, options: PredatorFieldOptions) -> None:
    """Refuse a prey whose youngest stanza neither the model nor the user has shown."""
    if prey not in model.unordered or options.whole_species:
        return
    stanzas = [model.groups[place] for place in model.stanzas[prey]]
    is_named = sum(bool(_without(_JUVENILE, group)) for group in stanzas) == 1
    if not (is_named or any(find_group(group, stanzas) is not None for group in options.juvenile.values())):
        raise SettingError(
            "juvenile",
            f"{model.name} does not show which of {all_listed(list(map(repr, stanzas)))} is the youngest. "
            f'Say so, as in --juvenile "{prey}={stanzas[0]}", or give --whole-species or --all-stages.',
        )


def choose_prey(wanted: Sequence[str], prey: Mapping[str, Places], groups: Sequence[str]) -> dict[str, Places]:
    """Return the groups for each wanted name. A stage that is asked for by its own name stands for itself."""
    known: dict[str, Places] = {
        group: (place,) for place, group in enumerate(groups) if find_group(group, list(prey)) is None
    }
    known |= prey
    names = list(known)
    chosen = {}
    for name in wanted:
        if (found := find_group(name, names)) is None:
            raise SettingError("prey", f"{name!r} is not a living group of the model. {suggest(name, names)}")
        chosen[names[found]] = known[names[found]]
    return chosen
