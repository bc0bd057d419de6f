"""The survey kernel against its plain twin, TMB's optima, and the likelihood of exact counts."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting, FoodWebSettings
from fwsim.models.foodweb.survey_results import fit_surveys
from fwsim.models.foodweb.surveys import plain
from tests.support import REFERENCE

FIELD = {"sigma": 0.15, "abundance_sd": 0.2, "diet_items": 50, "kill_effort": 300, "burn_in": 20}


def simulated(replicates=1, **changes):
    settings = FoodWebSettings(**(FIELD | changes))
    return FoodWeb().simulate(settings, 3, range(1, replicates + 1)).data, FoodWeb().truth(settings).parameters


def untidy(series, kind):
    rows, replace = series.log_abundance.shape[1], dataclasses.replace
    if kind == "gaps":
        logs, items, kills = series.log_abundance.copy(), series.items.copy(), series.kills.copy()
        logs[0, 3] = logs[0, 5, 0] = items[0, 2] = kills[0, 4, 1] = np.nan
        return replace(series, log_abundance=logs, items=items, kills=kills)
    if kind == "uneven times and two sites":
        return replace(series, duration=np.array([[1, 0.6, 1.3, 0, 1, 1.4, 0.8, 0]]))
    if kind == "zeros and repeats":
        counts = series.log_abundance[:, :, None] + np.random.default_rng(1).normal(0, 0.2, (1, rows, 2, 3))
        counts[0, 2, :, 1], counts[0, 4, 1] = -np.inf, np.nan
        sds = np.random.default_rng(2).uniform(0.2, 0.4, counts.shape)
        return replace(series, log_counts=counts, count_sd=sds, detection_limit=series.log_abundance.min(axis=1))
    shares = series.items / 50
    if kind == "log ratios":
        return replace(series, items=None, log_diet=np.log(shares))
    if kind == "log ratios with known SDs":
        return replace(series, items=None, log_diet=np.log(shares), diet_sd=np.linspace(0.2, 0.5, rows)[None])
    if kind == "zero shares and rates":
        shares[0, 3], rates = [0, 1], series.kills / 300
        rates[0, 2, 0] = 0
        return replace(series, items=None, shares=shares, kills=None, effort=None, rates=rates)
    return replace(series, count_sd=None) if kind == "estimated" else series


KINDS = ["gaps", "uneven times and two sites", "zeros and repeats", "log ratios", "log ratios with known SDs"]


@pytest.mark.parametrize(
    ("response", "kind"),
    [(name, "tidy") for name in RESPONSES]
    + [("typeII", kind) for kind in [*KINDS, "zero shares and rates", "estimated"]],
)
def test_likelihood_and_states_match_the_twin(response, kind):
    series, truth = simulated(response=response, sample_size=8)
    series, values = untidy(series, kind), truth | {"sigma_diet": 0.3, "diet_dispersion": 0.2, "sigma_rate": 0.25}
    fitting = FoodWebFitting(counting_error="estimated" if kind == "estimated" else "known")
    for name, uses in DATA_MODELS.items():
        found = Fitted(series, values | {"candidate": response, "data_model": name}, fitting).smoothed
        for ours, twins in zip(
            [each[0] for each in found[:3]], plain.laplace(series, uses, RESPONSES[response], values), strict=True
        ):
            np.testing.assert_allclose(ours, twins, atol=3e-4)


@pytest.mark.parametrize("kind", ["tidy", "zeros and repeats", "zero shares and rates", "estimated"])
def test_no_small_move_improves_the_optimum(kind):
    """A wrong term in the gradient would stop the search where the true slope is not zero."""
    series = untidy(simulated(response="typeII", sample_size=25)[0], kind)
    fitting = FoodWebFitting(candidates="typeII", counting_error="estimated" if kind == "estimated" else "known")
    [fits] = fit_surveys(series, "all", fitting)
    best = {name: each.value[0] for name, each in fits.estimates.items()} | {"candidate": "typeII", "data_model": "all"}
    free = [name for name, each in fits.estimates.items() if not each.at_bound[0]]
    moved = [
        Fitted(series, best | {name: best[name] * by}, fitting).smoothed.loglik for name in free for by in (0.99, 1.01)
    ]
    assert len(free) > 8
    assert fits.loglik[0] - 1 < np.median(moved) <= max(moved) < fits.loglik[0] + 2e-4


@pytest.mark.parametrize("intervals", ["profile", "wald"])
def test_with_no_counting_error_the_engine_and_the_exact_kernel_give_the_same_statistics(intervals):
    series, _ = simulated(4, response="typeI", abundance_sd=0, diet_items=None, diet_scale="logit", diet_sd=0.1)
    fitting = FoodWebFitting(candidates="typeI", data_models="integrated", intervals=intervals)
    [exact], [survey] = FoodWeb().fit(series, fitting), fit_surveys(series, "integrated", fitting)
    np.testing.assert_allclose(survey.loglik, exact.loglik, atol=1e-5)
    assert (survey.n_obs.tolist(), survey.k) == (exact.n_obs.tolist(), exact.k)
    for name in ("r1", "s2", "c1", "sigma_N1", "sigma_P", "sigma_diet"):
        for part in ("value", "lower", "upper"):
            ours, theirs = (getattr(fits.estimates[name], part) for fits in (survey, exact))
            np.testing.assert_allclose(ours, theirs, rtol=0.02 if intervals == "wald" else 2e-3, err_msg=name)


def test_a_fit_does_not_depend_on_its_batch():
    (many, _), (longer, _) = simulated(11, sample_size=15), simulated(sample_size=22)
    fitting = FoodWebFitting(counting_error="known")
    together = list(fit_surveys(Series.join([many, longer]), "all", fitting))
    for alone, joined in zip(fit_surveys(simulated(2, sample_size=15)[0], "all", fitting), together, strict=True):
        assert alone.loglik.tolist() == joined.loglik[:2].tolist()
        assert alone.estimates["r1"].upper.tolist() == joined.estimates["r1"].upper[:2].tolist()


def test_the_reference_optima_are_reached():
    options = {"by": "series", "counting_error": "known", "default_bounds": "paper", "intervals": "none"}
    ours = fwsim.fit("foodweb", REFERENCE / "surveys" / "surveys.csv", **options).to_pandas()
    keys = ["series", "data_model", "candidate"]
    loglik, tmb = (each.set_index(keys).loglik for each in (ours, pd.read_csv(REFERENCE / "surveys" / "optima.csv")))
    assert (ours.status == "ok").all()
    assert ((loglik - tmb) > -0.25).sum() >= 0.95 * 192
    assert (loglik - tmb).abs().median() < 1e-3
    assert (loglik.unstack().eval("typeII - typeI") > -1e-6).all()
