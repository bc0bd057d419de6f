"""Which candidate a scenario's true values belong to."""

import math
from collections.abc import Mapping

from fwsim.models.base import Truth
from fwsim.models.equations.definition import Definition

_ROUNDING = 1e-5  # a saved config has six figures
_UNLISTED = "with every parameter free"


def truth(definition: Definition, values: Mapping[str, float]) -> Truth:
    """The simplest that the values satisfy. Of two that are as simple, the first."""
    satisfied = []
    for name, held in sorted(definition.candidates.items(), key=lambda item: -len(item[1])):
        if all(math.isclose(values[parameter], value, rel_tol=_ROUNDING) for parameter, value in held.items()):
            satisfied.append(Truth(name, {key: value for key, value in values.items() if key not in held}))
    if not satisfied:
        return Truth(_UNLISTED, values)
    return Truth(satisfied[0].candidate, satisfied[0].parameters, richer=tuple(satisfied[1:]))


def simplest(definition: Definition, candidates: list[str]) -> dict[str, float]:
    """What the simplest of these candidates holds."""
    return max((definition.candidates[name] for name in candidates), key=len)
