"""What the name of a parameter says: which kind of parameter it is, and which species it belongs to.

Results, configs and options all refer to a parameter by its name. This module is the one place that takes a name apart.

    name          symbol   species   contrast   kind
    c2            c        N2                   c
    mu            mu                            mu
    sigma_N1      sigma    N1                   sigma
    sigma_P       sigma    P                    sigma
    r1[snow]      r        N1        snow       r[snow]
"""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

PREDATOR = "P"

_NAME = re.compile(r"(?P<symbol>[^\[]*?)(?:(?:_N)?(?P<prey>[0-9]+)|_(?P<predator>P))?(?:\[(?P<contrast>.*?)\]?)?", re.S)
_SDS = frozenset({"sigma", "abundance_sd", "sigma_diet", "sigma_rate", "diet_dispersion"})
_OVERDISPERSIONS = frozenset({"count_phi", "kill_phi", "diet_phi"})


@dataclass(frozen=True)
class ParameterName:
    symbol: str
    prey: int | None = None  # the number of its prey, counted from 1
    is_of_predator: bool = False  # the name ends in _P
    contrast: str = ""  # what stands between the brackets of a covariate's effect

    @staticmethod
    @functools.lru_cache(maxsize=4096)
    def of(name: str) -> "ParameterName":
        parts = _NAME.fullmatch(name)
        assert parts is not None  # every part is optional
        prey = int(parts["prey"]) if parts["prey"] else None
        return ParameterName(parts["symbol"], prey, bool(parts["predator"]), parts["contrast"] or "")

    @property
    def kind(self) -> str:
        """The name without its species. In --fixed and --bounds, it stands for that parameter of every species."""
        if self.contrast:
            return f"{self.symbol}[{self.contrast}]"
        return self.symbol

    @property
    def species(self) -> str | None:
        """N1, N2, … or P, if the name gives a species. The names mu, b and w give none."""
        if self.prey is not None:
            return f"N{self.prey}"
        if self.is_of_predator:
            return PREDATOR
        return None

    def species_among(self, headings: Sequence[str]) -> str:
        """Pick its species' heading from those of each prey and then the predator. With no prey, it is the last."""
        if self.prey is None:
            return headings[-1]
        return headings[self.prey - 1]

    @property
    def is_sd(self) -> bool:
        return self.kind in _SDS

    @property
    def is_overdispersion(self) -> bool:
        return self.kind in _OVERDISPERSIONS

    @property
    def is_slope(self) -> bool:
        """Whether it is the effect of a number or a season, alone or in an interaction."""
        return bool(self.contrast) and not all("=" in part for part in self.contrast.split("*"))

    @property
    def is_ratio(self) -> bool:
        """Whether it is the ratio of a parameter at two levels of a factor, or a ratio of two such ratios."""
        return all("/" in factor.partition("=")[2] for factor in self.contrast.split("*"))


def kind_of(name: str) -> str:
    """Return c for c1, sigma for sigma_N1 and sigma_P, and r[snow] for r1[snow]."""
    return ParameterName.of(name).kind
