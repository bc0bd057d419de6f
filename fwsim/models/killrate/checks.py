"""The ways in which a fit to kills may be wrong, each scored in the user's data and in data simulated from the fit."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwsim.host import quoted_for_shell
from fwsim.models.base import Row
from fwsim.models.checks import SIMULATIONS, Checked, Discrepancy, calibrated, two_sided
from fwsim.models.feeding.terms import MAX_LEVELS, MAX_POWER
from fwsim.models.killrate.candidates import ON_LOGS, OVERDISPERSED_FORM
from fwsim.models.killrate.fitted import fitted_of
from fwsim.models.killrate.fitter import layout_of
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.replicas import MOST_ARENAS, Refits, can_simulate, simulated_like
from fwsim.models.killrate.residuals import Residuals
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.numerics import Array
from fwsim.tables.sheet import number

CURVE = "curve"
_MOST_GROUPS = 10
_FEEDING = ("a", "h", "c", "d")
_CLEAR_FALL = 3.0  # SEs


def check(records: Records, best: Row, fitting: KillRateFitting) -> Checked:
    if not can_simulate(records):
        return Checked(why_not=f"its means stand for over {MOST_ARENAS:,} arenas")
    fitted, candidate = fitted_of(records, best, fitting), Candidate.named(best["candidate"])
    every = Records.join([records, simulated_like(records, fitted, SIMULATIONS)])
    residuals = Residuals(every, fitted, Refits.of(every, candidate, fitted))
    tried = {each.response.name for each in fitting.choose(layout_of(records, fitting))}
    terms = list(
        {term.column: term for term in fitting.terms if term.stem != "mortality" and term.degree == 1}.values()
    )
    return calibrated(
        [
            *_curves(residuals, records, tried),
            *_interference(residuals, records, tried),
            *_curvatures(residuals, terms, fitting.terms),
            *_interactions(residuals, terms, fitting.terms),
            _scatter(residuals),
            _outlier(residuals, records),
            *_unused(residuals, records),
        ]
    )


def _groups(values: Array, is_used: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
    """The rows at each value. If values are many, or hardly repeat, neighbours share a group."""
    levels = np.unique(values[is_used])
    if len(levels) > (most := int(np.clip(is_used.sum() // 2, 1, _MOST_GROUPS))):
        edges = np.quantile(values[is_used], np.arange(1, most) / most)
        values = np.searchsorted(edges, values).astype(np.float64)
    return [is_used & (values == each) for each in np.unique(values[is_used])]


def _standard(values: Array, is_used: NDArray[np.bool_]) -> Array:
    return np.where(is_used, (values - values[is_used].mean()) / (values[is_used].std() or 1.0), 0.0)


def _curves(residuals: Residuals, records: Records, tried: set[str]) -> Iterator[Discrepancy]:
    """Against the means at each density, and against a smooth bend, which finds a gentle misfit more often."""
    for i, density in enumerate(records.prey[0]):
        if not (is_used := residuals.is_used[i] & records.is_fed & (density > 0)).any():
            continue
        own, groups = residuals.mean[0] * (np.arange(records.prey.shape[1]) == i)[:, None], _groups(density, is_used)
        finding, has_fallen = _on_the_curve(residuals, records, i, groups)
        remedy = "" if "free_exponent" in tried else "--candidates extended"
        if has_fallen:
            remedy = "" if "dome" in tried or records.prey.shape[1] > 1 else "--candidates types, which has a dome"
        x = _standard(np.log(np.where(is_used, density, 1.0)), is_used)
        means, bend = residuals.explained([own * rows for rows in groups]), residuals.explained([own * x, own * x**2])
        yield Discrepancy(CURVE, np.fmax(means, bend), finding, remedy)


def _on_the_curve(
    residuals: Residuals, records: Records, i: int, groups: Sequence[NDArray[np.bool_]]
) -> tuple[str, bool]:
    """The misfit in words, and whether kills fall at high densities, which only a dome allows."""
    count = np.ones(len(records.is_fed)) if records.arenas.count is None else records.arenas.count
    density, seen, mean, variance = (
        np.array([np.average(each[0, i, rows], weights=count[rows]) for rows in groups])
        for each in (records.prey, residuals.observed, residuals.mean, residuals.variance)
    )
    se = np.sqrt(variance / [count[rows].sum() for rows in groups])
    name = records.labels.prey[i] if records.labels else "prey"
    peak, worst = int(seen.argmax()), int(np.abs((seen - mean) / se).argmax())
    # Effort or treatment may differ among the densities, and then the fitted means fall too.
    fall = seen[peak] - seen[-1] - max(mean[peak] - mean[-1], 0.0)
    if fall > _CLEAR_FALL * np.hypot(se[peak], se[-1]):
        return (
            f"mean kills fall from {number(seen[peak])} to {number(seen[-1])} as {name} rises from "
            f"{number(density[peak])} to {number(density[-1])}, which the curve cannot follow"
        ), True
    return (
        f"the curve misses the means, most of all where {name} is {number(density[worst])} "
        f"({number(mean[worst])} against the observed {number(seen[worst])})"
    ), False


def _interference(residuals: Residuals, records: Records, tried: set[str]) -> Iterator[Discrepancy]:
    if records.predator is not None and records.predators_vary:
        groups = _groups(records.predator[0], records.is_fed)
        scores = residuals.explained([residuals.mean[0] * rows for rows in groups])
        remedy = "" if {"crowley_martin", "predator_hyperbolic"} <= tried else "--candidates extended"
        yield Discrepancy("predators", scores, "the residuals follow the number of predators", remedy)


def _columns(records: Records, term: Term) -> list[Array]:
    """Of its main effect, each [row]."""
    covariate, is_fed = records.arenas.covariates[term.column], records.is_fed
    if term.is_factor(covariate):
        return [1.0 * (covariate.values == level) for level in term.levels(covariate, is_fed)[1:]]
    return [_standard(term.centred(covariate), is_fed)]


def _acting(residuals: Residuals, columns: Sequence[Array]) -> list[Array]:
    """The directions in which these columns would move the mean, through any parameter of feeding."""
    return [direction * column for direction in residuals.directions(_FEEDING) for column in columns]


def _remedy(term: Term, given: Sequence[Term]) -> str:
    """To add it to both a and h, unless it is on both already."""
    if all(replace(term, stem=stem).option in [each.option for each in given] for stem in Term.ALONE):
        return ""
    return f"--vary {quoted_for_shell(term.expression)}"


def _curvatures(residuals: Residuals, terms: Sequence[Term], given: Sequence[Term]) -> Iterator[Discrepancy]:
    """In every column that may vary, because a hump leaves no slope, and so no term in the best candidate."""
    records, fitted = residuals.records, [each.term for each in residuals.fitted.coordinates if each.term]
    for term in terms:
        covariate = records.arenas.covariates[term.column]
        if term.is_factor(covariate):
            continue
        [x] = _columns(records, term)
        power = 1 + max([1, *(each.power for each in fitted if each.variable == term.variable)])
        lower_powers = [x**each for each in range(1, power)]
        scores = residuals.explained(_acting(residuals, [x**power]), _acting(residuals, lower_powers))
        levels, remedy = len(term.levels(covariate, records.is_fed)), ""
        if power <= min(MAX_POWER, levels - 1):
            remedy = _remedy(replace(term, power=power), given)
        if power > 2 and levels <= MAX_LEVELS:
            remedy = f"--vary {quoted_for_shell(f'factor({term.column})')} in place of its curve"
        finding = f"the effect of {term.expression} is curved"
        if power > 2:
            finding = f"the fitted curve in {term.expression} misses the shape of its effect"
        yield Discrepancy(f"curvature:{term.column}", scores, finding, remedy)


def _interactions(residuals: Residuals, terms: Sequence[Term], given: Sequence[Term]) -> Iterator[Discrepancy]:
    records = residuals.records
    for pair in itertools.combinations(terms, 2):
        first, second = (_columns(records, term) for term in pair)
        products = [x * y for x in first for y in second]
        scores = residuals.explained(_acting(residuals, products), _acting(residuals, first + second))
        yield Discrepancy(
            f"interaction:{pair[0].column}*{pair[1].column}",
            scores,
            f"the effect of {pair[0].column} depends on {pair[1].column}",
            _remedy(Term.product(pair), given),
        )


def _scatter(residuals: Residuals) -> Discrepancy:
    likelihood, is_used, records = residuals.fitted.likelihood, residuals.is_used, residuals.records
    if likelihood in OVERDISPERSED_FORM:
        finding = f"the counts scatter more than the {likelihood} likelihood allows"
        remedy = f"--likelihood {OVERDISPERSED_FORM[likelihood]}"
        return Discrepancy("overdispersion", residuals.squares.sum(axis=(1, 2)), finding, remedy)
    # Ranks within each prey, so that neither one wild row nor the prey's own scales decide it.
    ranks = np.where(is_used, residuals.mean[0], np.nan)
    order = np.array([np.searchsorted(np.sort(each), each) for each in ranks]) / is_used.sum(axis=1, keepdims=True)
    count = 1.0 if records.arenas.count is None or residuals.fitted.random else records.arenas.count
    arenas = np.where(np.isnan(records.se[0]), 1.0, count) if records.se is not None else 1.0
    trend = (np.sqrt(residuals.squares / arenas) * _standard(order, is_used)).sum(axis=(1, 2))
    grows = trend[0] > np.median(trend)
    if likelihood in ON_LOGS:
        finding = f"the scatter grows {'faster' if grows else 'more slowly'} than the rate, unlike that of {likelihood}"
        return Discrepancy("scatter", two_sided(trend), finding, "" if grows else "--likelihood least_squares")
    if likelihood != "least_squares":
        finding = f"the scatter grows {'faster' if grows else 'more slowly'} with the kills than the likelihood allows"
        return Discrepancy("scatter", two_sided(trend), finding)
    finding = f"the scatter {'grows' if grows else 'shrinks'} with the rate, and least squares takes it as constant"
    remedy = ""
    if grows and records.effort is not None:
        remedy = "--likelihood negative_binomial"
    elif grows and records.arenas.count is None and (records.kills[0][is_used] > 0).all():
        remedy = "--likelihood lognormal"
    return Discrepancy("scatter", two_sided(trend), finding, remedy)


def _outlier(residuals: Residuals, records: Records) -> Discrepancy:
    squares = residuals.symmetric**2
    largest = squares.max(axis=(1, 2))
    others = (squares.sum(axis=(1, 2)) - largest) / max(residuals.is_used.sum() - 1, 1)
    i, row = np.unravel_index(squares[0].argmax(), squares.shape[1:])
    place = records.labels.place(int(row)) if records.labels else f"row {row + 1}"
    seen, mean = number(residuals.observed[0, i, row]), number(residuals.mean[0, i, row])
    floor = 1.0 if residuals.fitted.likelihood in OVERDISPERSED_FORM else 1e-12
    return Discrepancy("outlier", largest / np.maximum(others, floor), f"{place} has {seen} where {mean} is expected")


def _unused(residuals: Residuals, records: Records) -> Iterator[Discrepancy]:
    """They share one check's part of the level, so that a wide table does not blunt the other checks."""
    spare: Mapping[str, Array] = records.labels.spare if records.labels else {}
    for heading, values in spare.items():
        x = _standard(values, records.is_fed & ~np.isnan(values))
        finding = f"the unused column {heading!r} explains some of the residuals"
        scores = residuals.explained(_acting(residuals, [x]))
        yield Discrepancy(f"column:{heading}", scores, finding, f"--vary {quoted_for_shell(heading)}", 1 / len(spare))
