"""The continuous model, as the study engine and `fwsim fit` see it."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.base import Fits, LookAlike, Model, Simulated, Truth
from fwsim.models.bayes import LIBRARIES, require_numpyro
from fwsim.models.bayes.draws import HEALTH_OUTCOMES
from fwsim.models.bayes.model import fit_each
from fwsim.models.continuous import meanings
from fwsim.models.continuous.consumption import level_alone
from fwsim.models.continuous.fitter import data_models_for, fit_surveys, forms_for
from fwsim.models.continuous.parameters import (
    LEVEL_ALONE,
    Form,
    Name,
    check_priors,
    derived_names,
    named_priors,
    names_for,
)
from fwsim.models.continuous.reader import look_alikes
from fwsim.models.continuous.settings import TYPE_II, ContinuousFitting, ContinuousOptions, ContinuousSettings
from fwsim.models.continuous.simulator import observe, simulate_abundances, true_consumption, true_rates
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.continuous.table_fit import ContinuousFit
from fwsim.models.declarations import Declaration, grouped
from fwsim.models.feeding.diets import shared_sd_heading
from fwsim.models.meanings import Meaning
from fwsim.models.settings import SettingError
from fwsim.tables.time_columns import USUAL_HEADINGS

_DIET_SETTINGS = ("mass", "digestibility", "half_life", "time_unit", "diet_sd", "diet_scatter", "diet_shared_sd")


class Continuous(Model[ContinuousSettings, ContinuousFitting, list[Surveys]]):
    """Estimate how fast a predator eats each of its prey, and how many it takes.

    DATA has a row for each survey, with its time and the abundances of the predator and the prey. The surveys can be
    unevenly spaced, and can have standard errors and diet shares. The model is a Bayesian state-space model in
    continuous time.
    """

    settings = ContinuousSettings
    fit_settings = ContinuousFitting
    table_options = ContinuousOptions
    table_fit = ContinuousFit
    criterion = None
    # 2 flags an r whose c is unidentified; 3 scales priors to the unit of time, and raises vague upper limits
    revision = 3
    libraries = LIBRARIES
    fits_are_random = True
    chunk_size = 20

    def simulate(self, settings: ContinuousSettings, seed: int, replicates: range) -> Simulated[list[Surveys]]:
        true = simulate_abundances(settings, seed, replicates)
        return Simulated(observe(settings, true, seed, replicates), true_values=true_consumption(settings, true))

    def try_out(self, settings: ContinuousSettings, seed: int) -> None:
        simulate_abundances(settings, seed, range(1, 201))

    def fitting_in(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> ContinuousFitting:
        """Unless told otherwise, a study fits the model that it simulates."""
        if fitting.candidates is None and settings.response == TYPE_II:
            fitting = fitting.model_copy(update={"candidates": [TYPE_II]})
        if fitting.self_limitation is None and settings.s is not None:
            fitting = fitting.model_copy(update={"self_limitation": True})
        return fitting

    def check(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> None:
        check_priors(self.fitting_in(settings, fitting), len(settings.c))
        data_models_for(len(settings.c) > 1, fitting)
        if fitting.survey_error == "lognormal" and settings.survey_error == "normal" and settings.survey_cv > 0.15:
            raise SettingError(
                "survey_error",
                "normal errors this large can give a count of 0, which has no log. Simulate lognormal errors too.",
            )

    def warm_up(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> None:
        require_numpyro()  # JAX's compiled code lives in one process, so each worker compiles its own

    def fit(self, data: list[Surveys], fitting: ContinuousFitting) -> Iterator[Fits]:
        for form in forms_for(data_models_for(data[0].prey_count > 1, fitting), fitting):
            yield fit_each(data, functools.partial(_fit_one, form, fitting), form.candidate, form.data_model)

    def truth(self, settings: ContinuousSettings) -> Truth:
        rates = true_rates(settings)
        form = _true_form(settings)
        values = rates._asdict() | {"log_c": np.log(rates.c), "sigma": settings.each_prey("sigma")}
        values["diet_scatter"] = np.asarray(settings.diet_scatter)
        parameters = {}
        for name in names_for(len(settings.c), form):
            value = name.pick(values)
            if name.is_log:
                value = np.exp(value)
            parameters[name.column] = float(value)
        if form.is_self_limited:
            for i, level in enumerate(level_alone(rates)):
                parameters[Name(LEVEL_ALONE, i).column] = float(level)
        return Truth(form.candidate, parameters)

    def parameters(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> list[str]:
        return [name.column for name in self._reported(settings, fitting)]

    def _reported(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> list[Name]:
        """List every quantity of the fit that has the most."""
        widest = forms_for([_true_form(settings).data_model], self.fitting_in(settings, fitting))[-1]
        return [*names_for(len(settings.c), widest), *derived_names(len(settings.c), widest)]

    def outcomes(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> dict[str, str]:
        logged = [name for name in names_for(len(settings.c), _true_form(settings)) if name.is_log]
        widths = {f"log_{name.column}_width": f"width of the 95% interval for {name.label}" for name in logged}
        return widths | HEALTH_OUTCOMES

    def unused_settings(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> set[str]:
        unused: set[str] = set()
        if "integrated" not in data_models_for(len(settings.c) > 1, fitting):
            unused.update(_DIET_SETTINGS)
        if settings.response != TYPE_II:
            unused.add("h")
        return unused

    def declare(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> Declaration:
        kind_of = {name.column: name.kind for name in self._reported(settings, fitting)}
        ratios = [column for column, kind in kind_of.items() if kind == "ratio"]
        usual = super().declare(settings, fitting)
        others = [column for column in usual.parameters if column not in ratios]
        return replace(usual, groups=grouped(others, lambda column: [kind_of[column]]), nil=dict.fromkeys(ratios, 1.0))

    def meaning(self, name: str) -> Meaning | None:
        return meanings.meaning(name)

    def methods(self, fitting: ContinuousFitting) -> str:
        priors = "; ".join(f"{name} ~ {prior}" for name, prior in named_priors(fitting.prior).items())
        sentences = [
            "Prey followed the continuous-time model of Ferguson et al. (2018, Eq. 2) with Brownian process noise, and "
            "any diets their Eq. 3 with Dirichlet error. A state-space model was fitted, with known errors in the "
            f"surveys: {fitting.survey_error} for the prey, and lognormal for the predator.",
            *meanings.on_forms(forms_for(["abundance"], fitting), fitting),
            f"The priors were {priors}. Default priors are for years, and were converted to the unit of time.",
            fitting.describe(),
        ]
        if fitting.intervals == "robust":
            sentences.append(
                "Where a rate was unidentified under the default prior, the upper limits of it, of the growth rate and "
                "of what is eaten were those under a prior flat in the rate."
            )
        return " ".join(sentences)

    def write(self, data: list[Surveys]) -> Iterator[dict[str, ArrayLike]]:
        for surveys in data:
            columns: dict[str, ArrayLike] = {"time": surveys.times, "P": surveys.predator, "P_se": surveys.predator_se}
            for i, name in enumerate(surveys.labels.prey):
                columns |= {name: surveys.prey[:, i], f"{name}_se": surveys.prey_se[:, i]}
            if surveys.has_diet.any():
                for i in range(surveys.prey_count):
                    columns |= {f"diet{i + 1}": surveys.diet[:, i], f"diet{i + 1}_sd": surveys.diet_sd[:, i]}
            if surveys.shared_error is not None:
                for i, j in itertools.combinations(range(surveys.prey_count), 2):
                    heading = shared_sd_heading(f"diet{i + 1}", f"diet{j + 1}")
                    columns[heading] = np.full(len(surveys.times), surveys.shared_sds[i, j])
            yield columns

    def look_alikes(self, options: ContinuousOptions) -> Iterator[LookAlike]:
        return look_alikes()

    def expected_columns(self, options: ContinuousOptions) -> list[str]:
        return [*(options.time or USUAL_HEADINGS), options.predator, *(options.prey or ["N1"])]


def _true_form(settings: ContinuousSettings) -> Form:
    data_model = "integrated" if len(settings.c) > 1 else "abundance"
    return Form(data_model, settings.response, settings.s is not None)


def _fit_one(form: Form, fitting: ContinuousFitting, surveys: Surveys) -> Fits:
    return fit_surveys(surveys, form, fitting).as_fits()
