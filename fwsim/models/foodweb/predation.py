"""Is there any sign, in the counts, that the predator lowers its prey?

The null is `bottom_up`: both species limit themselves, and the predator may live on the prey without affecting it. The
statistic is the score for a term −d P in each prey's log growth, with d > 0, and its p-value comes from series that
are simulated from the null and fitted again.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fwsim.models import series_checks
from fwsim.models.base import Effect
from fwsim.models.checks import FEWEST_SIMULATIONS, LEVEL, p_value, told_p
from fwsim.models.feeding.terms import found_column
from fwsim.models.foodweb.checks import count_keys, innovations, limited_predator
from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.replicas import Replicas
from fwsim.models.foodweb.responses import WITHOUT_PREDATION, stem
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.foodweb.survey_results import report
from fwsim.models.foodweb.surveys.fitter import Solver
from fwsim.models.foodweb.terms import Candidate
from fwsim.numerics import Array

TEST = "predation"
COLUMN = "p_predation"
NULL = WITHOUT_PREDATION["bottom_up"]
_COUNTS_ALONE = "abundance"
_AS_GOOD = 4  # in BIC
_OF_THE_NULL = ("r", "s", "sigma", "abundance_sd", "count_phi", "q")  # a user's bounds on others are for predation


OUTCOMES = {
    COLUMN: "p of the test of predation",
    found_column(TEST): f"share of series with a sign of predation, at p < {LEVEL}",
}


EFFECT = Effect(COLUMN, "checks: predation", [name for name, each in WITHOUT_PREDATION.items() if not each.lowers_prey])


class Predation(NamedTuple):
    p: float
    simulations: int


def tested(series: Series, fitting: FoodWebFitting) -> Predation | None:
    """For one series. None if the null cannot be fitted, or its runs do not last."""
    if series.log_abundance.shape[1] > series_checks.MOST_ROWS or not (null := _null_fit(series, fitting)):
        return None
    replicas = Replicas(null)
    if len(replicas.tame.replicates) <= FEWEST_SIMULATIONS:
        return None
    parts, z = innovations(replicas), []
    for place, name in enumerate(null.seen.species[:-1]):
        column = series_checks.column_from(parts, name, count_keys(name, series), {}, place)
        z.append(-column.left.z(np.exp(column.states[..., series.prey])))
    # With no prey that suffers, the one that comes nearest still orders the series.
    scores = np.where(np.max(z, axis=0) > 0, (np.maximum(z, 0) ** 2).sum(axis=0), np.max(z, axis=0))
    simulated = scores[1:][~np.isnan(scores[1:])]
    if np.isnan(scores[0]) or len(simulated) < FEWEST_SIMULATIONS:
        return None
    return Predation(p_value(scores[0], simulated), len(simulated))


def recorded(each_series: Iterable[Series], fitting: FoodWebFitting) -> dict[str, Array]:
    """A study's `OUTCOMES`."""
    p = np.array([found.p if (found := tested(series, fitting)) else np.nan for series in each_series])
    return dict(zip(OUTCOMES, (p, np.where(np.isnan(p), np.nan, p < LEVEL)), strict=True))


def _null_fit(series: Series, fitting: FoodWebFitting) -> Fitted | None:
    """With every term on growth and on the predator's deaths, so that a driver in the table is allowed for."""
    terms = [term for term in fitting.terms if term.kind in ("r", "s", "mu")]
    null = Candidate(NULL, Candidate.applicable(NULL, terms))
    changes = {"candidates": [null.name], "vary": [term.option for term in terms] or None, "intervals": "none"}
    own = {
        key: {name: value for name, value in getattr(fitting, key).items() if stem(name).startswith(_OF_THE_NULL)}
        for key in ("bounds", "fixed")
    }
    fitting = fitting.model_copy(update={**changes, **own, "default_bounds": "scaled", "overdispersed": None})
    solution = Solver(series, _COUNTS_ALONE, fitting).solution(null)
    if not np.isfinite(solution.best.cost[0]):
        return None
    values = dict(zip(solution.box.coordinates.names, solution.values[0].tolist(), strict=True))
    return Fitted(series, {"candidate": null.name, "data_model": _COUNTS_ALONE, **values}, fitting)


def sentence(found: Predation | None, has_seen_kills: bool) -> str:
    if found is None:
        return "Whether the predator affects the prey could not be tested in these counts."
    p = told_p(*found)
    if found.p < LEVEL:
        return (
            f"The prey grow less when the predator is numerous ({p}), which is a sign of predation, though a shared "
            "driver outside the table can pass for it."
        )
    moral = (
        "the response rests on what was seen to be eaten" if has_seen_kills else "they are poor ground for a response"
    )
    return f"The counts show no sign that the predator lowers the prey ({p}), so {moral}."


def on_limited_predator(best: Fitted) -> str | None:
    """A response that depends on the predator often wins only because the predator has no other way to be limited."""
    if best.web.limits_itself or not best.web.response.depends_on_predator:
        return None
    rival = report(*limited_predator(best.series, best))
    behind = float(np.ravel(rival.k * np.log(rival.n_obs) - 2 * np.asarray(rival.loglik))[0]) - best.row["bic"]
    if not behind <= _AS_GOOD:
        return None
    return (
        f"Type I with a predator that limits itself fits {'better than' if behind < 0 else 'about as well as'} "
        f"{best.candidate.name} (by {abs(behind):.1f} BIC units), so this is no evidence that the response depends on "
        "the predator: compare them with --self-limitation."
    )
