"""The mixing model, as the study engine and `fwsim fit` see it."""

from collections.abc import Iterator

from numpy.typing import ArrayLike

from fwsim.models.analysis import Analysis, Request
from fwsim.models.base import Fits, Model, Simulated, Truth
from fwsim.models.bayes import LIBRARIES, require_numpyro
from fwsim.models.bayes.batches import fit_each
from fwsim.models.bayes.draws import HEALTH_OUTCOMES
from fwsim.models.mixing.analysis import analyse
from fwsim.models.mixing.checks import obstacle
from fwsim.models.mixing.fitter import CANDIDATE, fit_mixture
from fwsim.models.mixing.priors import dirichlet_weights, priors_for
from fwsim.models.mixing.settings import MixingFitting, MixingOptions, MixingSettings
from fwsim.models.mixing.simulator import Specimens, simulate_specimens
from fwsim.models.settings import SettingError


class Mixing(Model[MixingSettings, MixingFitting, list[Specimens]]):
    """Diet shares from tracers such as stable isotopes, by a Bayesian mixing model. DATA holds the consumers."""

    settings = MixingSettings
    fit_settings = MixingFitting
    table_options = MixingOptions
    criterion = None
    libraries = LIBRARIES
    chunk_size = 25

    def simulate(self, settings: MixingSettings, seed: int, replicates: range) -> Simulated[list[Specimens]]:
        return Simulated([simulate_specimens(settings, seed, replicate) for replicate in replicates])

    def check(self, settings: MixingSettings, fitting: MixingFitting) -> None:
        priors_for(fitting, settings.groups > 1)
        dirichlet_weights(fitting, list(settings.sources))
        if fault := obstacle(simulate_specimens(settings, 0, 1).mixture, fitting):
            raise SettingError("error", fault.replace("--error", "error:"))

    def warm_up(self, settings: MixingSettings, fitting: MixingFitting) -> None:
        require_numpyro()

    def fit(self, data: list[Specimens], fitting: MixingFitting) -> list[Fits]:
        return [fit_each(data, lambda each: fit_mixture(each.mixture, fitting).as_fits(), CANDIDATE, "observed")]

    def truth(self, settings: MixingSettings) -> Truth:
        shares = settings.shares or []
        values = {f"share{i + 1}": share / sum(shares) for i, share in enumerate(shares)}
        return Truth(CANDIDATE, values | ({"group_sd": settings.group_sd} if settings.groups > 1 else {}))

    def parameters(self, settings: MixingSettings, fitting: MixingFitting) -> list[str]:
        return list(self.truth(settings).parameters)

    def outcomes(self, settings: MixingSettings, fitting: MixingFitting) -> dict[str, str]:
        numbers = range(1, len(settings.sources) + 1)
        return {f"share{i}_width": f"width of the 95% interval for share{i}" for i in numbers} | HEALTH_OUTCOMES

    def unused_settings(self, settings: MixingSettings, fitting: MixingFitting) -> set[str]:
        return {"group_sd"} if settings.groups == 1 else set()

    def methods(self, fitting: MixingFitting) -> str:
        prior = "the softmax of standard normals"
        if fitting.share_prior == "dirichlet":
            weights = "".join(f"{weight:g} for {name}, " for name, weight in fitting.alpha.items())
            prior = f"Dirichlet, with weights of {weights}{'and otherwise ' * bool(weights)}1"
        others = "".join(f" That of {name} was {text}." for name, text in fitting.prior.items())
        return (
            "Consumers' tracers were simulated as normal around the concentration-weighted mean of their sources plus "
            "discrimination, and each source was sampled. A Bayesian mixing model was fitted, with uncertain source "
            f"means and SDs, {fitting.error} error, and a random effect for any groups. The prior of the shares was "
            f"{prior}.{others} {fitting.describe()}"
        )

    def write(self, data: list[Specimens]) -> Iterator[dict[str, ArrayLike]]:
        return (each.columns() for each in data)

    def expected_columns(self, options: MixingOptions) -> list[str]:
        return [*(options.tracer or ["d13C", "d15N"]), *(options.random or [])]

    def analyse(self, request: Request) -> Analysis:
        return analyse(request)
