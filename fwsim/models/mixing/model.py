"""The mixing model, as the study engine and `fwsim fit` see it."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import pyarrow as pa
from numpy.typing import ArrayLike

from fwsim.models.analysis import Request
from fwsim.models.base import Fits, LookAlike, Model, Simulated, Truth
from fwsim.models.bayes import LIBRARIES, require_numpyro
from fwsim.models.bayes.draws import HEALTH_OUTCOMES, Health
from fwsim.models.bayes.model import PosteriorFit, fit_each, within_limit
from fwsim.models.mixing import remarks
from fwsim.models.mixing.diet_table import plan_diet_table
from fwsim.models.mixing.fitter import CANDIDATE, Fit, fit_mixture
from fwsim.models.mixing.mixture import Mixture, why_unfittable
from fwsim.models.mixing.pilot import pilot_study
from fwsim.models.mixing.plot import plot_mixing
from fwsim.models.mixing.reader import read_inputs, read_mixture
from fwsim.models.mixing.settings import MixingFitting, MixingOptions, MixingSettings, dirichlet_weights, priors_for
from fwsim.models.mixing.simulator import Specimens, simulate_specimens
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Group, Panel, with_labels
from fwsim.tables.sheet import Sheet, fixed
from fwsim.tables.table import Key, Table

_Group: TypeAlias = Group[Mixture, Fit]


class MixingFit(PosteriorFit[Mixture, Fit]):
    brief_headings = ("source", "median", "lower", "upper")

    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        self.inputs = read_inputs(request)
        self.priors = priors_for(self.options, bool(self.inputs.random))
        dirichlet_weights(self.options, self.inputs.sources.names)  # refuses a bad --alpha
        self.diet_table = plan_diet_table(request, self.inputs)

    def split(self) -> dict[Key, Table]:
        return within_limit(self.inputs.consumers.split(self.request.by))

    def read(self, rows: Table, key: Key) -> Mixture:
        return read_mixture(rows, self.inputs, self.options)

    def fit(self, data: Mixture) -> Fit:
        return fit_mixture(data, self.options, self.options.seed, self.advance)

    def health(self, result: Fit) -> list[Health]:
        return [result.health]

    def tabulate(self, group: _Group) -> pa.Table:
        """A row for each diet and source. A --random column is empty in a diet that leaves its effect out."""
        labels, rows = [], []
        for diet in group.result.diets:
            for source, share in zip(group.data.source_names, diet.shares, strict=True):
                labels.append(diet.labels)
                rows.append({"source": source, **share._asdict(), "divergences": group.result.health.divergences})
        table = pa.Table.from_pylist([row | {"status": group.result.health.status} for row in rows])
        return with_labels(table, self.inputs.random, labels)

    def conclusion(self, group: _Group) -> str:
        return self.sampling_verdict([group]) + remarks.conclusion(group.result)

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        return self.sampling_verdict(groups) + remarks.joint_conclusion([group.result for group in groups])

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        return remarks.fit_sheets(group.result, self.options.error)

    def in_brief(self, group: _Group) -> Iterator[list[str]]:
        for source, share in zip(group.data.source_names, group.result.diets[0].shares, strict=True):
            yield [source, *(fixed(each, 3) for each in share.interval)]

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from remarks.hull_remarks(group.data)
        yield from remarks.prior_limit_remarks(group.result, self.options.error, self.priors)
        yield from group.result.health.warnings()

    def pilot_study(self, group: _Group) -> dict[str, Any]:
        return pilot_study(group.result, self.options)

    def overview(self, groups: Sequence[_Group]) -> Iterator[Sheet]:
        yield from super().overview(groups)
        yield remarks.inputs_sheet(self.inputs, self.options.error)
        yield from remarks.kruskal_wallis(self.inputs)

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        yield from dict.fromkeys(remark for group in groups for remark in remarks.cautions(group.data))
        yield from super().common_remarks(groups)

    def panels(self, groups: Sequence[_Group]) -> list[Panel]:
        fits = {group.key: group.result for group in groups}
        return [("", functools.partial(plot_mixing, by=self.request.by, fits=fits))]

    def further_tables(self, groups: Sequence[_Group]) -> Iterator[tuple[Any, pa.Table]]:
        if self.diet_table:
            yield self.options.diet_out, self.diet_table.filled({group.key: group.result for group in groups})


class Mixing(Model[MixingSettings, MixingFitting, list[Specimens]]):
    """Diet shares from tracers such as stable isotopes, by a Bayesian mixing model. DATA holds the consumers."""

    settings = MixingSettings
    fit_settings = MixingFitting
    table_options = MixingOptions
    table_fit = MixingFit
    criterion = None
    libraries = LIBRARIES
    fits_are_random = True
    chunk_size = 25

    def simulate(self, settings: MixingSettings, seed: int, replicates: range) -> Simulated[list[Specimens]]:
        return Simulated([simulate_specimens(settings, seed, replicate) for replicate in replicates])

    def check(self, settings: MixingSettings, fitting: MixingFitting) -> None:
        priors_for(fitting, settings.groups > 1)
        dirichlet_weights(fitting, list(settings.sources))
        if fault := why_unfittable(simulate_specimens(settings, 0, 1).mixture, fitting):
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
            prior = (
                f"Dirichlet, with weights of {weights}and otherwise 1" if weights else "Dirichlet, with weights of 1"
            )
        others = "".join(f" That of {name} was {text}." for name, text in fitting.prior.items())
        return (
            "Consumers' tracers were simulated as normal around the concentration-weighted mean of their sources plus "
            "discrimination, and each source was sampled. A Bayesian mixing model was fitted, with uncertain source "
            f"means and SDs, {fitting.error} error, and a random effect for any groups. The prior of the shares was "
            f"{prior}.{others} {fitting.describe()}"
        )

    def write(self, data: list[Specimens]) -> Iterator[dict[str, ArrayLike]]:
        return (each.columns() for each in data)

    def look_alikes(self, options: MixingOptions) -> Iterator[LookAlike]:
        remedy = "name it with --random, or with --by to fit each group on its own"
        yield LookAlike("random", "group|pack|individual|colony", "sorts the consumers into groups", remedy)

    def expected_columns(self, options: MixingOptions) -> list[str]:
        return [*(options.tracer or ["d13C", "d15N"]), *(options.random or [])]
