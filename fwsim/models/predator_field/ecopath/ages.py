"""Puts a species' stanzas in order of age, where the model's tables give no ages. They may be listed in any order.

Consumption grows more slowly than weight, so Ecopath always gives a younger stanza the higher QB. Names are a check.
"""

import itertools
import re
from collections.abc import Sequence

from fwsim.models.predator_field.ecopath.web import Places
from fwsim.numerics import Array
from fwsim.tables.cells import heading_words

_YOUNG = re.compile(r"\b(juv\w*|larva\w*|fry|smolts?|yoy|young|immature|small|recruits?)\b")
_OLD = re.compile(r"\b(ad|adu|adults?|mature|old|large|big|spawners?)\b")


def by_age(places: Places, groups: Sequence[str], consumption: Array) -> Places | None:
    """Order the stanzas, youngest first. Return None if nothing shows the youngest, or the names contradict the QBs."""
    ordered = sorted(places, key=lambda place: (-consumption[place], _stage(groups[place])))
    stages = [_stage(groups[place]) for place in ordered]
    if any(earlier > later for earlier, later in itertools.pairwise(filter(None, stages))):
        return None
    if len(ordered) > 1 and (consumption[ordered[0]], stages[0]) == (consumption[ordered[1]], stages[1]):
        return None
    return tuple(ordered)


def _stage(group: str) -> int:
    """Return −1 for a name that suggests the young, 1 for one that suggests the old, and 0 for neither or both."""
    words = heading_words(group)
    is_young, is_old = _YOUNG.search(words), _OLD.search(words)
    if is_young and not is_old:
        return -1
    if is_old and not is_young:
        return 1
    return 0
