"""The responses, and which of them a set of columns, a likelihood and a sample size allow.

m is 0 under prey dependence, 1 under ratio dependence, and estimated under predator dependence.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from fwsim.models.settings import SettingError

MAX_INTERFERENCE = 5.0
MAX_PREY = 5
PARAMETERS = ("a", "h", "m", "c", "d", "w", "theta", "b")
SHARED = ("w", "theta", "b")  # one for all the prey
ON_LOGS = ("lognormal", "gamma")  # their scatter is in proportion to the rate
ON_RATES = ("least_squares", *ON_LOGS)
DEPLETING = ("binomial", "beta_binomial")
OVERDISPERSED_FORM = {"poisson": "negative_binomial", "binomial": "beta_binomial"}
DISPERSIONS = {"least_squares": "rate_sd", "negative_binomial": "phi", "beta_binomial": "rho"}
DISPERSIONS |= {"lognormal": "log_sd", "gamma": "rate_cv"}


@dataclass(frozen=True)
class Response:
    """One functional response. The prey's density has the power `theta`, which is 0 if it does not matter."""

    name: str
    dependence: str
    theta: int
    saturates: bool
    is_inverse: bool = False  # kills fall with the density of another prey
    extra: str | None = None  # the parameter that it adds to prey_hyperbolic or prey_sigmoidal
    is_from_frair: bool = False  # in a trial, it allows for depletion in that R package's way

    @property
    def uses_predator(self) -> bool:
        return self.dependence in ("ratio", "predator")

    @property
    def shape(self) -> tuple[int, bool, bool, str | None, bool]:
        """All that is left of it if the predators never vary."""
        return (
            self.theta,
            self.saturates,
            self.is_inverse,
            None if self.extra == "w" else self.extra,
            self.is_from_frair,
        )

    @property
    def interference_range(self) -> tuple[float, float]:
        """The least and the most that m can be."""
        if self.estimates_m:
            return 0.0, MAX_INTERFERENCE
        if self.dependence == "ratio":
            return 1.0, 1.0
        return 0.0, 0.0

    @property
    def estimates_m(self) -> bool:
        return self.dependence == "predator" and not self.extra

    @property
    def stems(self) -> list[str]:
        """Its parameters, without the numbers of the prey. The first sets the scale of the curve."""
        if self.is_inverse:
            stems = ["c", "d"]
        elif not self.theta:
            stems = ["c"]
        elif self.saturates:
            stems = ["a", "h"]
        else:
            stems = ["a"]
        if self.estimates_m:
            stems.append("m")
        if self.extra:
            stems.append(self.extra)
        return stems

    @property
    def special_cases(self) -> list[str]:
        """The responses that it becomes at particular values of m, or of its extra parameter."""
        if self.estimates_m:
            return [name for name, other in DEFAULT.items() if other.shape == self.shape and not other.estimates_m]
        if not self.extra or self.is_from_frair:
            return []
        return ["prey_hyperbolic" if self.theta == 1 else "prey_sigmoidal"]


_SHAPES = {
    "linear": (1, False, False),
    "hyperbolic": (1, True, False),
    "sigmoidal": (2, True, False),
    "inverse1": (1, True, True),
    "inverse2": (2, True, True),
}
DEFAULT = {"constant": Response("constant", "constant", 0, False)} | {
    f"{dependence}_{shape}": Response(f"{dependence}_{shape}", dependence, *form)
    for dependence in ("prey", "ratio", "predator")
    for shape, form in _SHAPES.items()
}
_FURTHER = DEFAULT | {
    name: Response(name, dependence, 1, True, extra=extra)
    for name, dependence, extra in [
        ("beddington_deangelis", "predator", "w"),
        ("crowley_martin", "predator", "w"),
        ("free_exponent", "prey", "theta"),
        ("switching", "prey", "b"),
    ]
}
RESPONSES = _FURTHER | {
    "dome": Response("dome", "prey", 1, True, extra="d"),
    "hassell": Response("hassell", "prey", 2, True, extra="d"),
    "frair_typeI": Response("frair_typeI", "prey", 1, False, is_from_frair=True),
    "frair_hassIIInr": Response("frair_hassIIInr", "prey", 2, True, extra="d", is_from_frair=True),
}
SPELLINGS = {"typeI": "prey_linear", "typeII": "prey_hyperbolic", "typeIII": "prey_sigmoidal", "typeIV": "dome"}
SPELLINGS |= {f"type{number}": name for number, name in enumerate(SPELLINGS.values(), 1)}
SPELLINGS |= {"hassell_typeIII": "hassell", "hassIII": "hassell"}
SETS = {
    "all": list(DEFAULT),
    "extended": [*_FURTHER, "dome", "hassell"],
    "types": ["prey_linear", "prey_hyperbolic", "prey_sigmoidal", "dome", "hassell"],
    "shapes": ["prey_linear", "prey_hyperbolic", "prey_sigmoidal", "free_exponent"],
    "interference": [name for name in RESPONSES if name.endswith(("linear", "hyperbolic", "deangelis", "martin"))],
}


def numbered(stem: str, index: int, prey: int) -> str:
    if prey == 1 or stem in SHARED:
        return stem
    return f"{stem}{index + 1}"


def parameter_names(responses: Sequence[Response], prey: int) -> list[str]:
    stems = [stem for stem in PARAMETERS if any(stem in response.stems for response in responses)]
    return list(dict.fromkeys(numbered(stem, i, prey) for stem in stems for i in range(prey)))


@dataclass(frozen=True)
class Layout:
    """What a data set offers, as far as that decides which responses can be fitted."""

    likelihood: str
    prey: int
    has_other_prey: bool
    has_predator: bool
    has_constant_predator: bool = False  # then each candidate with interference has a twin without

    def obstacle(self, response: Response) -> str | None:
        """Say why a response cannot be fitted, to follow its name, or return None if it can."""
        if self.likelihood in DEPLETING and (response.is_inverse or not response.theta):
            return "has no form for feeding trials, which take the linear, hyperbolic and sigmoidal candidates"
        if response.is_inverse and self.prey > 1:
            return "has no joint form: it takes one prey, and the density of the other prey"
        if response.is_inverse and not self.has_other_prey:
            return "needs the density of the other prey"
        if response.uses_predator and not self.has_predator:
            return "needs the density of the predator"
        if response.extra == "b" and self.prey == 1:
            return "needs two or more prey, each with its kills"
        if response.extra == "d" and self.prey > 1:
            return "has no joint form: it takes one prey"
        if response.is_from_frair and self.likelihood not in DEPLETING:
            same = "hassell" if response.extra else "prey_linear"
            return f"is for trials with a binomial or beta_binomial likelihood. With prey replaced, it is {same}"
        return None

    def choose(self, names: Sequence[str] | None) -> list[Response]:
        """The named responses. No names, `all` and `extended` pass over those that cannot be fitted."""
        if names is None:
            names = SETS["all"]
        optional: list[str] = []
        if _FURTHER.keys() <= set(names):
            optional = SETS["extended"]
        elif DEFAULT.keys() <= set(names):
            optional = SETS["all"]
        is_default = bool(optional)
        if set(SETS["types"]) <= set(names):
            optional = [*optional, "dome", "hassell"]
        if is_default and self.likelihood in DEPLETING and self.prey > 1:
            names = [*names, "switching"]
        chosen = []
        for response in (each for each in RESPONSES.values() if each.name in names):
            obstacle = self.obstacle(response)
            if obstacle and response.name not in optional:
                message = f"{response.name} {obstacle}. Leave it out, or give the data that it needs."
                raise SettingError("candidates", message)
            is_twin = response.uses_predator and self.has_constant_predator
            if not obstacle and not (is_twin and response.name in optional):
                chosen.append(response)
        return chosen

    def k(self, response: Response) -> int:
        """Count the parameters, with no treatments, controls or blocks. Each prey has its own dispersion or SD."""
        return len(parameter_names([response], self.prey)) + self.prey * (self.likelihood in DISPERSIONS)

    def fewest_rows(self, response: Response) -> int:
        """Enough to define AICc."""
        for_aicc = (self.k(response) + 1) // self.prey + 1
        if self.likelihood not in ON_RATES or not response.saturates:
            return for_aicc
        # With fewer, the parameters of all the prey could match one prey exactly, for an unbounded likelihood.
        of_each_prey = 2 if response.estimates_m else 1
        return max(for_aicc, 2 + self.prey * of_each_prey + bool(response.extra))
