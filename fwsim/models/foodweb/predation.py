"""Is there any sign, in the counts, that the predator lowers its prey?

The null is `bottom_up`: both species limit themselves, and the predator may live on the prey without affecting it. The
statistic is the score for a term −d P in each prey's log growth, with d > 0, and its p-value comes from series that
are simulated from the null and fitted again.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fwsim.models import series_checks
from fwsim.models.base import Effect
from fwsim.models.checks import FEWEST_SIMULATIONS, LEVEL, p_value, told_p
from fwsim.models.feeding.terms import found_column
from fwsim.models.foodweb.checks import count_keys, innovations, limited_predator
from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.parameters import ParameterName
from fwsim.models.foodweb.replicas import Replicas
from fwsim.models.foodweb.responses import WITHOUT_PREDATION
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
# A user's bounds on these also hold in the null. Those on other parameters were meant for candidates with predation.
_OF_THE_NULL = ("r", "s", "sigma", "abundance_sd", "count_phi", "q")


OUTCOMES = {
    COLUMN: "p of the test of predation",
    found_column(TEST): f"share of series with a sign of predation, at p < {LEVEL}",
}


EFFECT = Effect(COLUMN, "checks: predation", [name for name, each in WITHOUT_PREDATION.items() if not each.lowers_prey])


class Predation(NamedTuple):
    """The result of the test."""

    p: float
    simulations: int

    @property
    def is_found(self) -> bool:
        return self.p < LEVEL


class LimitedRival(NamedTuple):
    """Type I with a predator that limits itself fits about as well as a response that depends on the predator."""

    candidate: str  # the one that depends on the predator
    bic_behind: float  # how far the rival trails it. Negative if the rival is better


def tested(series: Series, fitting: FoodWebFitting) -> Predation | None:
    """Test one series. The result is None if the null cannot be fitted, or if its runs die out."""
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


def recorded(data_sets: Iterable[Series], fitting: FoodWebFitting) -> dict[str, Array]:
    """Test each series of a study, and return the columns of `OUTCOMES`."""
    results = [tested(series, fitting) for series in data_sets]
    p = np.array([result.p if result else np.nan for result in results])
    return {COLUMN: p, found_column(TEST): np.where(np.isnan(p), np.nan, p < LEVEL)}


def _of_the_null(by_parameter: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in by_parameter.items() if ParameterName.of(name).symbol in _OF_THE_NULL}


def _null_fit(series: Series, fitting: FoodWebFitting) -> Fitted | None:
    """Fit the null, with every term on growth and on the predator's deaths. That allows for any driver in the table."""
    terms = [term for term in fitting.terms if term.kind in ("r", "s", "mu")]
    null = Candidate(NULL, Candidate.applicable(NULL, terms))
    changes = {
        "candidates": [null.name],
        "vary": [term.option for term in terms] or None,
        "intervals": "none",
        "bounds": _of_the_null(fitting.bounds),
        "fixed": _of_the_null(fitting.fixed),
        "default_bounds": "scaled",
        "overdispersed": None,
    }
    fitting = fitting.model_copy(update=changes)
    solution = Solver(series, _COUNTS_ALONE, fitting).solution(null)
    if not np.isfinite(solution.best.cost[0]):
        return None
    values = dict(zip(solution.box.coordinates.names, solution.values[0].tolist(), strict=True))
    return Fitted(series, {"candidate": null.name, "data_model": _COUNTS_ALONE, **values}, fitting)


def limited_rival(best: Fitted) -> LimitedRival | None:
    """Check whether a response that depends on the predator may have won only because nothing else could limit it."""
    if best.web.limits_itself or not best.web.response.depends_on_predator:
        return None
    rival = report(*limited_predator(best.series, best))
    bic = float(np.ravel(rival.k * np.log(rival.n_obs) - 2 * np.asarray(rival.loglik))[0])
    if bic - best.row["bic"] <= _AS_GOOD:
        return LimitedRival(best.candidate.name, bic - best.row["bic"])
    return None


def on_test(found: Predation | None, has_diets_or_kills: bool) -> str:
    if found is None:
        return "Whether the predator affects the prey could not be tested in these counts."
    p = told_p(found.p, found.simulations)
    if found.is_found:
        return (
            f"The prey grow less when the predator is numerous ({p}), which is a sign of predation. A driver that "
            "moves both species and is not in the table, such as the weather, could give the same sign."
        )
    no_sign = f"The counts show no sign that the predator lowers the prey ({p})."
    if has_diets_or_kills:
        return f"{no_sign} Any choice of functional response therefore rests on what was seen to be eaten."
    return f"{no_sign} They are therefore poor ground for choosing a functional response."


def on_limited_rival(rival: LimitedRival) -> str:
    comparison = "better than" if rival.bic_behind < 0 else "about as well as"
    return (
        f"Type I with a predator that limits itself fits {comparison} {rival.candidate}: they differ by "
        f"{abs(rival.bic_behind):.1f} BIC units. So there is no evidence here that the response depends on the "
        "predator. To compare them fairly, add --self-limitation."
    )
