"""Which groups a name stands for, where a species is split into stages."""

import re
from collections.abc import Mapping, Sequence

from fwsim.errors import suggest
from fwsim.models.predator_field.ecopath.web import Ecopath, Places, find_group, name_key
from fwsim.models.predator_field.settings import PredatorFieldOptions
from fwsim.models.settings import SettingError
from fwsim.tables.sheet import listed

_WORD = re.compile(r"[A-Z][a-z]+|[^\W\d_]+")  # also splits JuvCod
_JUVENILE, _ADULT = ("juv", "juvs", "juvenile", "juveniles"), ("ad", "adu", "adult", "adults")


def _without(stage_words: Sequence[str], group: str) -> str | None:
    """The rest of a name that has one of these words."""
    for word in _WORD.finditer(group):
        if word[0].casefold() in stage_words:
            rest = (group[: word.start()] + " " + group[word.end() :]).replace("( )", "").replace("( .)", "")
            return " ".join(rest.strip(" _-.,").split()) or None
    return None


def split_species(model: Ecopath, juveniles: Mapping[str, str]) -> dict[str, Places]:
    """The stages of each, with the juveniles first: from the model's stanzas, or if it has none, from its names."""
    groups = model.groups

    def with_adults(species: str, juvenile: int) -> Places:
        grown = (
            at for at, group in enumerate(groups) if name_key(_without(_ADULT, group) or group) == name_key(species)
        )
        return (juvenile, *(place for place in grown if place != juvenile))

    split = {
        species: tuple(sorted(places, key=lambda place: not _without(_JUVENILE, groups[place])))
        for species, places in model.stanzas.items()
    }
    for place, group in enumerate([] if model.stanzas else groups):
        if species := _without(_JUVENILE, group):
            split[species] = with_adults(species, place)
    for species, group in juveniles.items():
        if (found := find_group(group, groups)) is None:
            raise SettingError("juvenile", f"{group!r} is not a group of the model. {suggest(group, groups)}")
        stanzas = [place for places in model.stanzas.values() if found in places for place in places]
        split = {name: at for name, at in split.items() if found not in at and name_key(name) != name_key(species)}
        split[species] = tuple(dict.fromkeys([*with_adults(species, found), *stanzas]))
    return split


def prey_groups(model: Ecopath, options: PredatorFieldOptions) -> dict[str, Places]:
    """Each prey's name, and the groups that stand for it. For a split prey, those are its juveniles by default."""
    split = {} if options.all_stages else split_species(model, options.juvenile)
    by_juvenile = {places[0]: (species, places) for species, places in split.items()}
    older = {place for places in split.values() for place in places[1:]}
    prey = {}
    for place, group in enumerate(model.groups):
        if place in by_juvenile or place not in older:
            name, places = by_juvenile.get(place, (group, (place,)))
            prey[name] = places if options.whole_species else places[:1]
    return prey


def require_known_juveniles(model: Ecopath, prey: str, options: PredatorFieldOptions) -> None:
    """Where the model does not show a species' youngest stanza, the user must."""
    if prey not in model.unordered or options.whole_species:
        return
    stanzas = [model.groups[place] for place in model.stanzas[prey]]
    is_named = sum(bool(_without(_JUVENILE, group)) for group in stanzas) == 1
    if not (is_named or any(find_group(group, stanzas) is not None for group in options.juvenile.values())):
        raise SettingError(
            "juvenile",
            f"{model.name} does not show which of {listed([repr(each) for each in stanzas])} is the youngest. Say so, "
            f'as in --juvenile "{prey}={stanzas[0]}", or give --whole-species or --all-stages.',
        )


def choose_prey(wanted: Sequence[str], prey: Mapping[str, Places], groups: Sequence[str]) -> dict[str, Places]:
    """A stage that is asked for by its own name is given as it is."""
    known: dict[str, Places] = {
        group: (place,) for place, group in enumerate(groups) if find_group(group, list(prey)) is None
    }
    known |= prey
    names, chosen = list(known), {}
    for name in wanted:
        if (found := find_group(name, names)) is None:
            raise SettingError("prey", f"{name!r} is not a living group of the model. {suggest(name, names)}")
        chosen[names[found]] = known[names[found]]
    return chosen
