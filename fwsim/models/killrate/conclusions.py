"""What the ranking of the candidates can and cannot say, and the shape of the fitted curve."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fwsim.models.averaging import Average
from fwsim.models.base import Row
from fwsim.models.killrate import contrasts
from fwsim.models.killrate.candidates import OVERDISPERSED_FORM
from fwsim.models.killrate.checks import CURVE
from fwsim.models.killrate.derived import treatments
from fwsim.models.killrate.fitted import best_of, fitted_of
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.remarks import levels_without_kills, overdispersion
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.models.meanings import Meaning
from fwsim.numerics import Array
from fwsim.tables.sheet import listed, number

_SUPPORTED = 0.9  # a sum of AICc weights
_NEGLIGIBLE = 0.002
_AIC_LEAD = 2
_AT_ZERO = {"rho": "overdispersion", "phi": "overdispersion", "block_sd": "differences among blocks"}
# By the slope of ln kills on ln prey, at the highest density.
_FALLING, _LEVEL, _SLOWING, _ACCELERATING = -0.1, 0.25, 0.9, 1.1
_MOST_TOLD = 4  # treatments, in a sentence
_ENDS = (
    "peaks and then falls",
    "levels off",
    "slows without levelling off",
    "rises in proportion to the prey",
    "accelerates",
)


def densities(records: Records) -> int:
    """How many distinct offers of prey the predators had."""
    offers = records.prey[0][:, records.is_fed & records.prey[0].any(axis=0)]
    return int(np.unique(offers, axis=1).shape[1])


def compares_only_shapes(rows: Sequence[Row]) -> bool:
    ranked = [Candidate.named(row["candidate"]) for row in rows if row["delta"] is not None]
    return len(ranked) > 1 and not any(each.response.uses_predator or each.response.is_inverse for each in ranked)


def on_the_design(records: Records) -> Iterator[str]:
    if (count := densities(records)) == 1:
        yield "With one density of prey, no shape of response can be told from another. That takes three or more."
    elif count == 2:
        yield "With two densities of prey, the curve's shape between and beyond them is assumed, and not tested."


def on_the_penalty(rows: Sequence[Row]) -> Iterator[str]:
    """If AICc's winner is not AIC's, by a margin."""
    if (best := best_of(rows)) is None:
        return
    rival = min((row for row in rows if row["delta"] is not None), key=lambda row: row["aic"])
    if (lead := best["aic"] - rival["aic"]) > _AIC_LEAD:
        yield (
            f"With only {best['n_obs']} observations, AICc's small-sample penalty decides this: {rival['candidate']} "
            f"fits better (pseudo R² {rival['pseudo_r2']:.2f} against {best['pseudo_r2']:.2f}), and leads by "
            f"{lead:.1f} on plain AIC."
        )


def headlines(best: Row, names: Sequence[str]) -> list[str]:
    """The ceiling of feeding and how soon it is neared, if the best curve has them."""
    stems: tuple[str, ...] = ("max_rate", "peak_density")
    if not Candidate.named(best["candidate"]).response.uses_predator:
        stems += ("half_saturation",)
    return [name for name in names if name.startswith(stems) and best[name] is not None]


def answers(
    records: Records, terms: Sequence[Term], quantities: Mapping[str, Average], meanings: Mapping[str, Meaning]
) -> Iterator[str]:
    for stem in dict.fromkeys(name.partition("[")[0] for name in quantities):
        own = {name: each for name, each in quantities.items() if name.partition("[")[0] == stem}
        yield _answer(own, meanings[next(iter(own))])
    if quantities and (centres := _centres(records, terms)):
        yield f"That is at {listed(centres, len(centres))}."
    halves = [each.value for name, each in quantities.items() if name.startswith("half_saturation")]
    if records.prey.shape[1] == 1 and halves and max(halves) > records.prey.max():
        where = "" if min(halves) > records.prey.max() else " in some treatments"
        yield f"Feeding stayed below half its maximum{where}, so that maximum is an extrapolation."


def _centres(records: Records, terms: Sequence[Term]) -> list[str]:
    """Where each number is held, if it does not define the treatments."""
    cell, centres = treatments(records, terms)[0], {}
    for term in terms:
        if term.column not in cell and term.stem in ("a", "h", "d"):
            centres[term.column] = number(term.centre(records.arenas.covariates[term.column]), 4)
    return [f"{column} = {centre}" for column, centre in centres.items()]


def _spaced(label: str) -> str:
    return label.replace(",", ", ")


def _answer(by_treatment: Mapping[str, Average], meaning: Meaning) -> str:
    values = list(by_treatment.values())
    if len({number(each.value) for each in values}) == 1:
        where = " in every treatment" if len(values) > 1 else ""
        if len(values) == 1 and (label := next(iter(by_treatment)).partition("[")[2]):
            where = f" with {label[:-1]}"
        return f"The {meaning.name} is {values[0].told()} {meaning.unit}{where}."
    labelled = [(each, name.partition("[")[2][:-1]) for name, each in by_treatment.items()]
    if len(values) <= _MOST_TOLD:
        each_one = listed([f"{each.told()} with {_spaced(label)}" for each, label in labelled], _MOST_TOLD)
        return f"The {meaning.name}, in {meaning.unit}, is {each_one}."
    (low, lowest), (high, highest) = min(labelled), max(labelled)
    ends = f"from {low.told()} with {_spaced(lowest)} to {high.told()} with {_spaced(highest)}"
    return f"The {meaning.name}, in {meaning.unit}, runs {ends}."


def conclusions(records: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
    """Those that follow the verdict."""
    if (best := best_of(rows)) is None:
        return
    failed = (best.get("failed_checks") or "").split()
    if densities(records) > 2 and CURVE not in failed:
        yield from _on_the_shape(records, best, rows, options)
    yield from _on_dependence(rows)
    for name in best["at_bound"].split():
        if (absent := _AT_ZERO.get(name.partition("[")[0])) and best[name] < 0.01:
            yield f"{name} is at 0: there is no sign of {absent}."
    yield from contrasts.on_switching(rows)
    yield from levels_without_kills(records, options)
    if "overdispersion" not in failed and overdispersion(records, rows, options):
        yield (
            f"The counts scatter more than the {options.likelihood} likelihood allows, so this is less sure than it "
            f"looks: fit again with --likelihood {OVERDISPERSED_FORM[options.likelihood]}."
        )


def _on_the_shape(records: Records, best: Row, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
    response = Candidate.named(best["candidate"]).response
    if response.is_inverse or not response.theta:
        return
    low, high = _elasticities(records, best, options)
    ends = [_ENDS[each] for each in np.unique(np.searchsorted([_FALLING, _LEVEL, _SLOWING, _ACCELERATING], high))]
    shape = ends[0] if len(ends) == 1 else f"{ends[0]} in some conditions, and {ends[-1]} in others"
    if low.max() < _FALLING:
        shape = "falls"
    elif low.max() < _LEVEL / 2 and high.min() > _FALLING:
        shape = "is nearly flat"
    elif low.min() > _ACCELERATING and high.max() <= _ACCELERATING:
        shape = f"accelerates at first, and then {shape}"
    ranked, support = [row for row in rows if row["delta"] is not None], ""
    if _is_level(high) and not all(Candidate.named(row["candidate"]).response.saturates for row in ranked):
        weighty = [row for row in ranked if row["weight"] > _NEGLIGIBLE]
        weight = sum(row["weight"] for row in weighty if _levels_off(records, row, options))
        support = f" Curves that level off hold {weight:.2f} of the weight."
    yield f"Over the densities tried, the fitted kill rate {shape}.{support}"


def _levels_off(records: Records, row: Row, options: KillRateOptions) -> bool:
    response = Candidate.named(row["candidate"]).response
    return response.saturates and not response.is_inverse and _is_level(_elasticities(records, row, options)[1])


def _is_level(elasticities: Array) -> bool:
    return bool(elasticities.min() > _FALLING and elasticities.max() < _LEVEL)


def _elasticities(records: Records, row: Row, options: KillRateOptions) -> tuple[Array, Array]:
    """The slope of ln kill rate on ln prey in each row's conditions, at the lowest density and at the highest."""
    fed = records.rows(np.flatnonzero(records.is_fed))
    undepleted = replace(fitted_of(records, row, options), likelihood="least_squares")
    highest = fed.prey.max(axis=2, keepdims=True)
    lowest = np.where(fed.prey > 0, fed.prey, highest).min(axis=2, keepdims=True)

    def log_rate(density: Array) -> Array:
        return np.asarray(np.log(undepleted.mean(replace(fed, prey=density + 0 * fed.prey)).sum(axis=0)))

    low, high = ((log_rate(each * 1.001) - log_rate(each)) / np.log(1.001) for each in (lowest, highest))
    return low, high


def _on_dependence(rows: Sequence[Row]) -> Iterator[str]:
    """Only if the best of those with a feature was ranked against the same curve without it."""
    ranked = sorted((row for row in rows if row["delta"] is not None), key=lambda row: row["delta"])
    weights = [(Candidate.named(row["candidate"]).response, row["weight"]) for row in ranked]
    best = weights[0][0]
    if any(not each.theta for each, _ in weights) and (
        (weight := sum(w for each, w in weights if each.is_inverse)) >= _SUPPORTED
    ):
        yield f"Candidates in which kills depend on the other prey hold {weight:.2f} of the weight."
    if any(each.shape == best.shape and not each.uses_predator for each, _ in weights) and (
        (weight := sum(w for each, w in weights if each.uses_predator)) >= _SUPPORTED
    ):
        feature = "each predator's kills depend on the number of predators"
        yield f"Candidates in which {feature} hold {weight:.2f} of the weight."
