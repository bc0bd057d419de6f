"""The candidates of Marino et al.'s Table 1."""

from dataclasses import dataclass
from typing import Literal


def spline_names(stem: str) -> tuple[str, ...]:
    return tuple(f"{stem}{i}" for i in range(1, 5))


BIRTH, SEASONAL_MU, SEASONAL_ALPHA = map(spline_names, ("lambda", "log_mu", "log_alpha"))
ERROR = ("sigma_a", "sigma_b")  # last in every candidate, where the observation's kernel looks for them
MONTHLY_MEANS = tuple(f"mean_{month}" for month in "jan feb mar apr may jun jul aug sep oct nov dec".split())  # noqa: SIM905


@dataclass(frozen=True)
class Candidate:
    name: str
    letter: str
    parameters: tuple[str, ...]
    driver: Literal["predator", "control", "anomaly"] | None = None
    contains: tuple[str, ...] = ()  # the candidates that are special cases of this one

    @property
    def is_mechanistic(self) -> bool:
        return "kappa" in self.parameters


def _logistic(*effects: str, mortality: tuple[str, ...] = ("mu",)) -> tuple[str, ...]:
    return (*effects, *BIRTH, "kappa", *mortality, "epsilon", "phi", "psi", *ERROR)


_NULL = ("no_effect",)
# Each comes after those that it contains.
CANDIDATES = {
    each.name: each
    for each in [
        Candidate("no_effect", "a", _logistic()),
        Candidate("nonconsumptive", "b", _logistic("eta"), "predator", _NULL),
        Candidate("consumptive", "c", _logistic("alpha"), "predator", _NULL),
        Candidate(
            "both_effects", "d", _logistic("eta", "alpha"), "predator", (*_NULL, "nonconsumptive", "consumptive")
        ),
        Candidate("monthly_means", "e", (*MONTHLY_MEANS, *ERROR)),
        Candidate("autoregressive", "f", ("ar0", "ar1", "ar2", "ar_sd", *ERROR)),
        Candidate("control_predator", "g", _logistic("eta"), "control", _NULL),
        Candidate("predator_anomaly", "h", _logistic("eta"), "anomaly", _NULL),
        Candidate("seasonal_mortality", "i", _logistic(mortality=SEASONAL_MU), None, _NULL),
        Candidate("seasonal_attack", "j", _logistic(*SEASONAL_ALPHA), "predator", (*_NULL, "consumptive")),
        Candidate("consumptive_type2", "k", _logistic("alpha", "h"), "predator", (*_NULL, "consumptive")),
    ]
}
MAIN = list(CANDIDATES)[:4]
SIMULATED = [*MAIN, "consumptive_type2"]
