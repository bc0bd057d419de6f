"""The terms of `feeding.terms` as kill rates have them: controls take part in those of mortality alone."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.feeding import terms
from fwsim.models.feeding.terms import Covariate
from fwsim.models.killrate.candidates import RESPONSES, SETS, SPELLINGS, Response
from fwsim.numerics import Array


@dataclass(frozen=True)
class Term(terms.Term):
    STEMS = ("a", "h", "c", "d", "w", "mortality")
    ALONE = ("a", "h")

    def is_factor(self, covariate: Covariate) -> bool:
        return covariate.labels is not None or self.transform == "factor"

    def rows(self, is_fed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Those in which it acts. Only mortality acts in controls."""
        return is_fed | (self.stem == "mortality")

    def levels(self, covariate: Covariate, is_fed: NDArray[np.bool_]) -> list[float]:
        return list(np.unique(covariate.values[self.rows(is_fed)]).tolist())

    def centred(self, covariate: Covariate) -> Array:
        if self.transform == "log":
            return np.asarray(np.log(covariate.values) - covariate.mean_log)
        return covariate.values - covariate.mean

    def centre(self, covariate: Covariate) -> float:
        if self.transform == "log":
            return math.exp(covariate.mean_log)
        return covariate.mean


@dataclass(frozen=True)
class Candidate(terms.Candidate[Response, Term]):
    TERM, RESPONSES, SETS, SPELLINGS = Term, RESPONSES, SETS, SPELLINGS
    EXAMPLE = "prey_hyperbolic + a:temp"

    @staticmethod
    def can_vary(response: Response, term: Term) -> bool:
        return term.stem in (*response.stems, "mortality")

    @property
    def special_cases(self) -> list[str]:
        simpler = [Candidate(RESPONSES[name], self.terms) for name in self.response.special_cases]
        return [each.name for each in (*simpler, *map(self.without, self.terms))]
