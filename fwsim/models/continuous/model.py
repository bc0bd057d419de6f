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
from fwsim.models.declarations import Declaration, grouped, without_number
from fwsim.models.feeding.diets import shared_sd_heading
from fwsim.models.meanings import Meaning
from fwsim.models.settings import SettingError
from fwsim.tables.time_columns import USUAL_HEADINGS

_OF_DIETS = ("mass", "digestibility", "half_life", "time_unit", "diet_sd", "diet_scatter", "diet_shared_sd")


class Continuous(Model[ContinuousSettings, ContinuousFitting, list[Surveys]]):
    """Consumption rates from uneven, noisy surveys and diet shares, by a Bayesian state-space model."""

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
        rates, form, prey = true_rates(settings), _true_form(settings), range(len(settings.c))
        values = rates._asdict() | {"log_c": np.log(rates.c), "sigma": settings.each_prey("sigma")}
        values["diet_scatter"] = np.asarray(settings.diet_scatter)
        picked = {name: name.pick(values) for name in names_for(len(prey), form)}
        if form.is_self_limited:
            picked |= {Name(LEVEL_ALONE, i): level_alone(rates)[i] for i in prey}
        return Truth(
            form.candidate, {name.column: float(np.exp(v) if name.is_log else v) for name, v in picked.items()}
        )

    def parameters(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> list[str]:
        prey, fitting = len(settings.c), self.fitting_in(settings, fitting)
        widest = forms_for([_true_form(settings).data_model], fitting)[-1]
        return [name.column for name in (*names_for(prey, widest), *derived_names(prey, widest))]

    def outcomes(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> dict[str, str]:
        logged = [name for name in names_for(len(settings.c), _true_form(settings)) if name.is_log]
        widths = {f"log_{name.column}_width": f"width of the 95% interval for {name.label}" for name in logged}
        return widths | HEALTH_OUTCOMES

    def unused_settings(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> set[str]:
        uses_diet = "integrated" in data_models_for(len(settings.c) > 1, fitting)
        unused = set() if uses_diet else set(_OF_DIETS)
        if settings.response != TYPE_II:
            unused.add("h")
        return unused

    def declare(self, settings: ContinuousSettings, fitting: ContinuousFitting) -> Declaration:
        ratios = [Name("ratio", i).column for i in range(1, len(settings.c))]
        usual = super().declare(settings, fitting)
        own = [name for name in usual.parameters if name not in ratios]
        return replace(usual, groups=grouped(own, lambda name: [without_number(name)]), nil=dict.fromkeys(ratios, 1.0))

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
        for each in data:
            columns: dict[str, ArrayLike] = {"time": each.times, "P": each.predator, "P_se": each.predator_se}
            for i, name in enumerate(each.labels.prey):
                columns |= {name: each.prey[:, i], f"{name}_se": each.prey_se[:, i]}
            for i in range(each.prey_count if each.has_diet.any() else 0):
                columns |= {f"diet{i + 1}": each.diet[:, i], f"diet{i + 1}_sd": each.diet_sd[:, i]}
            if each.shared_error is not None:
                for i, j in itertools.combinations(range(each.prey_count), 2):
                    heading = shared_sd_heading(f"diet{i + 1}", f"diet{j + 1}")
                    columns[heading] = np.full(len(each.times), each.shared_sds[i, j])
            yield columns

    def look_alikes(self, options: ContinuousOptions) -> Iterator[LookAlike]:
        return look_alikes()

    def expected_columns(self, options: ContinuousOptions) -> list[str]:
        return [*(options.time or USUAL_HEADINGS), options.predator, *(options.prey or ["N1"])]


def _true_form(settings: ContinuousSettings) -> Form:
    return Form("integrated" if len(settings.c) > 1 else "abundance", settings.response, settings.s is not None)


def _fit_one(form: Form, fitting: ContinuousFitting, surveys: Surveys) -> Fits:
    return fit_surveys(surveys, form, fitting).as_fits()
