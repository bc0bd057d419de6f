"""The sampler's config keys and options, and priors as users write them, such as `uniform(-40, 0)`."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from fwsim.errors import suggest
from fwsim.models.settings import SettingError, Settings, Whole, fold

Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Steps = Annotated[Whole, Field(ge=50, le=100_000)]


SAMPLER_FLAGS = ("--chains", "--warmup", "--draws", "--target-accept", "--seed")


class Sampling(Settings):
    chains: Whole = Field(4, ge=2, le=16)
    """The number of Markov chains to run."""
    warmup: Steps = 1000
    """The number of steps in which each chain tunes itself. These steps are not kept."""
    draws: Steps = 2000
    """The number of draws to keep from each chain."""
    target_accept: float = Field(0.9, ge=0.5, lt=1)
    """The acceptance rate that the sampler tunes for. A value nearer to 1 is slower, but gives fewer divergences."""

    def describe(self) -> str:
        return (
            f"Posteriors were sampled with NumPyro's No-U-Turn sampler, in {self.chains} chains of {self.draws:,} "
            f"draws after {self.warmup:,} of warm-up. Estimates are medians, with central 95% intervals."
        )


_LARGEST = 1e12


class _Family(NamedTuple):
    """A kind of prior distribution."""

    arguments: tuple[str, ...]
    in_scipy: Callable[..., Any]  # takes scipy.stats, then the arguments
    log_kernel: Callable[..., Any]  # takes x and a logarithm that suits it, then the arguments
    lowest: float = 0.0


_FAMILIES = {
    "uniform": _Family(("low", "high"), lambda s, a, b: s.uniform(a, b - a), lambda x, log, a, b: 0 * x),
    "normal": _Family(
        ("mean", "sd"), lambda s, m, sd: s.norm(m, sd), lambda x, log, m, sd: -(((x - m) / sd) ** 2) / 2, -math.inf
    ),
    "halfnormal": _Family(("sd",), lambda s, sd: s.halfnorm(0, sd), lambda x, log, sd: -((x / sd) ** 2) / 2),
    "lognormal": _Family(
        ("meanlog", "sdlog"),
        lambda s, m, sd: s.lognorm(sd, 0, math.exp(m)),
        lambda x, log, m, sd: -(((log(x) - m) / sd) ** 2) / 2 - log(x),
    ),
    "exponential": _Family(("rate",), lambda s, rate: s.expon(0, 1 / rate), lambda x, log, rate: -rate * x),
    "gamma": _Family(
        ("shape", "rate"), lambda s, a, b: s.gamma(a, 0, 1 / b), lambda x, log, a, b: (a - 1) * log(x) - b * x
    ),
    # The prior of an SD whose precision, 1 / SD², is gamma.
    "precision_gamma": _Family(
        ("shape", "rate"),
        lambda s, a, b: s.gengamma(a, -2, 0, math.sqrt(b)),
        lambda x, log, a, b: -(2 * a + 1) * log(x) - b / x**2,
    ),
}


@dataclass(frozen=True)
class Prior:
    family: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{argument:.12g}' for argument in self.arguments)})"

    @property
    def support(self) -> tuple[float, float]:
        if self.family == "uniform":
            return self.arguments[0], self.arguments[1]
        return _FAMILIES[self.family].lowest, math.inf

    @property
    def distribution(self) -> Any:
        from scipy import stats

        return _FAMILIES[self.family].in_scipy(stats, *self.arguments)

    def log_kernel(self, x: Any, log: Callable[[Any], Any]) -> Any:
        """Return the log density within the support, up to a constant. `log` is NumPy's or JAX's."""
        return _FAMILIES[self.family].log_kernel(x, log, *self.arguments)


def parse_prior(text: str) -> Prior:
    """Read a prior such as `normal(0, 1)`, or raise ValueError. `LOW:HIGH` is short for a uniform prior."""
    call = re.fullmatch(r"\s*([A-Za-z_ -]+?)\s*\((.*)\)\s*", text)
    if not call and ":" not in text:
        raise ValueError(f"{text!r} is not a prior. Write one like 'uniform(-40, 0)', with the quotes.")
    if call:
        given, parts = call[1], call[2].split(",")
    else:
        given, parts = "uniform", text.split(":")
    family = next((name for name in _FAMILIES if fold(name) == fold(given)), None)
    if family is None:
        raise ValueError(f"there is no prior {given!r}. {suggest(given, _FAMILIES)}")
    names = _FAMILIES[family].arguments
    try:
        values = dict(zip(names, (float(part.replace("−", "-")) for part in parts), strict=True))
    except ValueError:
        raise ValueError(f"write {text!r} as {family}({', '.join(names)}), with numbers.") from None
    for name, value in values.items():
        smallest, largest = _range_of(name)
        if not smallest <= value <= largest:
            raise ValueError(f"in {text!r}, {name} must lie within {smallest:g} to {largest:g}.")
    if family == "uniform" and values["low"] >= values["high"]:
        raise ValueError(f"in {text!r}, low must be below high.")
    return Prior(family, tuple(values.values()))


def _range_of(argument: str) -> tuple[float, float]:
    """Return the smallest and largest values that an argument of a prior may have."""
    if argument == "meanlog":
        return -100, 100
    if argument in ("low", "high", "mean"):
        return -_LARGEST, _LARGEST
    return 1 / _LARGEST, _LARGEST


def choose_priors(given: Mapping[str, str], known: Mapping[str, bool]) -> dict[str, Prior]:
    """Parse the setting `prior`. `known` says of each name whether its parameter must be positive."""
    chosen = {}
    for key, text in given.items():
        name = next((name for name in known if fold(name) == fold(key)), None)
        if name is None:
            advice = "This model has no priors to set."
            if known:
                advice = suggest(key, known)
            raise SettingError(f"prior.{key}", f"no parameter of this fit has that name. {advice}")
        try:
            chosen[name] = parse_prior(text)
        except ValueError as error:
            raise SettingError(f"prior.{key}", str(error)) from None
        if known[name] and chosen[name].support[0] < 0:
            raise SettingError(f"prior.{key}", f"{name} cannot be negative, and {text} allows it. Try halfnormal(1).")
    return chosen
