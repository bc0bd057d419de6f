"""Turns a fit into a study, for --save-config. Its truth is the posterior medians, and draws give others."""

import logging
from typing import Any

import numpy as np

from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.meanings import in_a_sentence
from fwsim.models.continuous.parameters import Name
from fwsim.models.continuous.settings import MAX_SURVEYS, ContinuousOptions
from fwsim.models.continuous.surveys import Surveys

log = logging.getLogger(__name__)

_TRUTHS = 20  # each costs a design some dozens of fits


def pilot_study(surveys: Surveys, fit: Fit, options: ContinuousOptions) -> dict[str, Any]:
    fit.health.require_converged()
    prey = range(surveys.prey_count)
    if not all(fit.evidence[Name("c", i)].is_identified for i in prey):
        log.warning(
            "--save-config: a consumption rate is not identified, so its saved value comes from the prior. "
            "Set c in the config yourself."
        )
    vague = [name for name in fit.evidence if name.kind in ("h", "s") and not fit.evidence[name].is_identified]
    if vague:
        log.warning(
            "--save-config: the data cannot identify %s, so the saved values depend on a prior.",
            in_a_sentence(vague, surveys),
        )

    def medians(kind: str) -> list[float]:
        return [fit.marginals[Name(kind, i)].median for i in prey]

    predator, is_positive = surveys.predator[:-1], surveys.prey > 0
    survey_cv = min(float(np.median(surveys.prey_se[is_positive] / surveys.prey[is_positive])), 2)
    survey_error = options.survey_error
    if survey_cv > 0.3:  # normal errors this large would make simulated counts negative
        survey_error = "lognormal"
    kinds = [kind for kind in ("c", "h", "r", "s", "sigma") if Name(kind) in fit.marginals]
    simulate = {
        "c": np.exp(medians("c")).tolist(),
        **{kind: medians(kind) for kind in kinds[1:]},
        "start": np.exp(fit.bands["log_prey"][1, 0]).tolist(),
        "mass": options.mass or 1.0,
        "digestibility": options.digestibility or 1.0,
        "predator_mean": surveys.mean_predator,
        "predator_cv": min(float(predator.std(ddof=1) / predator.mean()), 5),
        "gaps": np.diff(surveys.times).tolist(),
        "time_unit": options.time_unit,
        "survey_cv": survey_cv,
        "survey_error": survey_error,
        "half_life": options.half_life or 0,
    }
    if fit.form.saturates:
        simulate["response"] = fit.form.candidate
    if scatter := fit.marginals.get(Name("diet_scatter")):
        dispersion = np.median(surveys.known_dispersion[surveys.has_diet])
        diet_sd = np.clip(np.sqrt(dispersion / (1 + dispersion)) / 2, 0.001, 0.4)
        simulate |= {"diet_sd": float(diet_sd), "diet_scatter": min(scatter.median, 2)}
        if surveys.shared_error is not None:
            pairs = surveys.shared_sds[np.triu_indices(surveys.prey_count, 1)]
            simulate["diet_shared_sd"] = min(float(np.sqrt(np.mean(pairs**2))), 5)
    sizes = sorted({min(round(len(surveys.times) * factor), MAX_SURVEYS) for factor in (1, 1.5, 2, 3)})
    fitting = {
        "survey_error": survey_error,
        "prior": options.prior,
        "intervals": options.intervals,
        "chains": 2,
        "draws": 1000,
    }
    draws = {kind: fit.draws_of(kind, _TRUTHS) for kind in kinds}
    draws["c"] = np.exp(draws["c"])
    truths = [{kind: values[draw].tolist() for kind, values in draws.items()} for draw in range(_TRUTHS)]
    return {"replicates": 200, "grid": {"sample_size": sizes}, "simulate": simulate, "fit": fitting, "truths": truths}
