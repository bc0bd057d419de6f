"""What a model tells `fwsim design` about its parameters and candidates, so that a design need not guess."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fwsim.models.settings import Settings


@dataclass(frozen=True)
class Declaration:
    """What a design must know of one scenario.

    A model changes only what differs from the usual, as in `replace(super().declare(settings, fitting), nil=…)`.
    """

    parameters: Sequence[str]
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Names that stand for several parameters, as h does for h1 and h2."""
    nil: Mapping[str, float] = field(default_factory=dict)
    """The value at which a parameter has no effect, where that is not 0. For a ratio it is 1."""
    without_interval: Collection[str] = ()
    candidates: Sequence[str] = ()
    """The candidates that are fitted. Empty if only a fit shows them."""
    data_models: Sequence[str] = ()
    """The data models that are fitted. Empty if only a fit shows them."""
    tested_in: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For a parameter, maps each candidate that lacks it to the candidate that adds it.

    The best of those that lack it is found, and the parameter is judged in the one that adds it to that best. Any other
    parameter is judged in the generating candidate.
    """
    on_request: Mapping[str, Any] = field(default_factory=dict)
    """Costly fit settings that add parameters or intervals. A design switches them on if its question needs them."""

    @classmethod
    def usual(cls, parameters: Sequence[str], fitting: Settings) -> "Declaration":
        """By the conventions of naming, and the fit settings `candidates`, `data_models`, `intervals` and `derived`."""
        has_intervals = getattr(fitting, "intervals", None) != "none"
        return cls(
            parameters,
            groups=grouped(parameters, _shorter_names),
            without_interval=() if has_intervals else parameters,
            candidates=getattr(fitting, "candidates", None) or (),
            data_models=getattr(fitting, "data_models", None) or (),
            on_request={"derived": True} if getattr(fitting, "derived", None) is False else {},
        )

    def named(self, name: str) -> Sequence[str]:
        """The parameters that a user means by a name. One's own name stands for it alone."""
        if name in self.parameters:
            return [name]
        return self.groups.get(name, ())


def grouped(parameters: Iterable[str], names_for: Callable[[str], Iterable[str]]) -> dict[str, list[str]]:
    """`Declaration.groups`, from the names that stand for each parameter."""
    groups: dict[str, list[str]] = {}
    for parameter in parameters:
        for name in dict.fromkeys(names_for(parameter)):
            groups.setdefault(name, []).append(parameter)
    return groups


def without_number(parameter: str) -> str:
    """Give the name that a parameter shares with its siblings: h for h1, and r[snow] for r1[snow]."""
    name, bracket, label = parameter.partition("[")
    return re.sub(r"_?\d+$", "", name) + bracket + label


def _shorter_names(parameter: str) -> list[str]:
    """Give the names that stand for a parameter: sigma_N and sigma for sigma_N1, or r[snow] and r1 for r1[snow]."""
    if "[" in parameter:
        return [without_number(parameter), parameter.partition("[")[0]]
    return [without_number(parameter), parameter.partition("_")[0]]
