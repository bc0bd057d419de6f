"""The ways in which a fit to kills may be wrong, each scored in the user's data and in data simulated from the fit."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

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
    """Score the best fit to one data set in each way, against data sets that are simulated from it and refitted."""
    if not can_simulate(records):
        return Checked(why_not=f"its means stand for over {MOST_ARENAS:,} arenas")
    fitted, candidate = fitted_of(records, best, fitting), Candidate.named(best["candidate"])
    every = Records.join([records, simulated_like(records, fitted, SIMULATIONS)])
    residuals = Residuals(every, fitted, Refits.of(every, candidate, fitted))
    tried = {each.response.name for each in fitting.choose(layout_of(records, fitting))}
    by_column = {term.column: term for term in fitting.terms if term.stem != "mortality" and term.degree == 1}
    terms = list(by_column.values())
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
    """Test the curve against the mean at each density, and against a smooth bend, which finds a gentle misfit."""
    for i, density in enumerate(records.prey[0]):
        if not (is_used := residuals.is_used[i] & records.is_fed & (density > 0)).any():
            continue
        groups = _groups(density, is_used)
        miss = _worst_miss(residuals, records, i, groups)
        remedy = ""
        if not isinstance(miss, _Fall) and "free_exponent" not in tried:
            remedy = "--candidates extended"
        elif isinstance(miss, _Fall) and "dome" not in tried and records.prey.shape[1] == 1:
            remedy = "--candidates types, which has a dome"
        of_this_prey = residuals.mean[0] * (np.arange(records.prey.shape[1]) == i)[:, None]
        x = _standard(np.log(np.where(is_used, density, 1.0)), is_used)
        by_means = residuals.explained([of_this_prey * rows for rows in groups])
        by_bend = residuals.explained([of_this_prey * x, of_this_prey * x**2])
        if records.labels:
            name = records.labels.prey[i]
        else:
            name = "prey"
        yield Discrepancy(CURVE, np.fmax(by_means, by_bend), _on_the_miss(miss, name), remedy)


class _Point(NamedTuple):
    """The mean kills at one density."""

    density: float
    observed: float
    fitted: float


class _Fall(NamedTuple):
    """Kills fall at high densities, which only a dome allows."""

    peak: _Point
    last: _Point


def _worst_miss(residuals: Residuals, records: Records, i: int, groups: Sequence[NDArray[np.bool_]]) -> _Fall | _Point:
    """Find a clear fall in the kills of prey `i`, or else the density at which the curve is furthest off."""
    count = records.arenas_in_row

    def averaged(values: Array) -> Array:
        return np.array([np.average(values[0, i, rows], weights=count[rows]) for rows in groups])

    density, seen, mean = averaged(records.prey), averaged(residuals.observed), averaged(residuals.mean)
    se = np.sqrt(averaged(residuals.variance) / [count[rows].sum() for rows in groups])
    points, peak = list(map(_Point, density, seen, mean)), int(seen.argmax())
    # Effort or treatment may differ among the densities, and then the fitted means fall too.
    fall = seen[peak] - seen[-1] - max(mean[peak] - mean[-1], 0.0)
    if fall > _CLEAR_FALL * np.hypot(se[peak], se[-1]):
        return _Fall(points[peak], points[-1])
    return points[int(np.abs((seen - mean) / se).argmax())]


def _on_the_miss(miss: _Fall | _Point, prey: str) -> str:
    if isinstance(miss, _Fall):
        peak, last = miss
        return (
            f"mean kills fall from {number(peak.observed)} to {number(last.observed)} as {prey} rises from "
            f"{number(peak.density)} to {number(last.density)}, which the curve cannot follow"
        )
    return (
        f"the curve misses the means, most of all where {prey} is {number(miss.density)} "
        f"({number(miss.fitted)} against the observed {number(miss.observed)})"
    )


def _interference(residuals: Residuals, records: Records, tried: set[str]) -> Iterator[Discrepancy]:
    if records.predator is not None and records.predators_vary:
        groups = _groups(records.predator[0], records.is_fed)
        scores = residuals.explained([residuals.mean[0] * rows for rows in groups])
        if {"crowley_martin", "predator_hyperbolic"} <= tried:
            remedy = ""
        else:
            remedy = "--candidates extended"
        yield Discrepancy("predators", scores, "the residuals follow the number of predators", remedy)


def _columns(records: Records, term: Term) -> list[Array]:
    """Make the columns of a term's main effect, each as [row]."""
    covariate, is_fed = records.arenas.covariates[term.column], records.is_fed
    if term.is_factor(covariate):
        return [1.0 * (covariate.values == level) for level in term.levels(covariate, is_fed)[1:]]
    return [_standard(term.centred(covariate), is_fed)]


def _acting(residuals: Residuals, columns: Sequence[Array]) -> list[Array]:
    """The directions in which these columns would move the mean, through any parameter of feeding."""
    return [direction * column for direction in residuals.directions(_FEEDING) for column in columns]


def _remedy(term: Term, given: Sequence[Term]) -> str:
    """Give the option that adds a term to both a and h, unless it is on both already."""
    if all(replace(term, stem=stem).option in [each.option for each in given] for stem in Term.ALONE):
        return ""
    return f"--vary {quoted_for_shell(term.expression)}"


def _curvatures(residuals: Residuals, terms: Sequence[Term], given: Sequence[Term]) -> Iterator[Discrepancy]:
    """Look for a bend along every number in --vary. A hump has no slope, so the best candidate may lack its term."""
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
    trend = _trend_in_scatter(residuals)
    grows = trend[0] > np.median(trend)
    pace, remedy = "faster" if grows else "more slowly", ""
    if likelihood in ON_LOGS:
        finding = f"the scatter grows {pace} than the rate, unlike that of {likelihood}"
        if not grows:
            remedy = "--likelihood least_squares"
    elif likelihood != "least_squares":
        finding = f"the scatter grows {pace} with the kills than the likelihood allows"
    elif grows:
        finding = "the scatter grows with the rate, and least squares takes it as constant"
        if records.effort is not None:
            remedy = "--likelihood negative_binomial"
        elif records.arenas.count is None and (records.kills[0][is_used] > 0).all():
            remedy = "--likelihood lognormal"
    else:
        finding = "the scatter shrinks with the rate, and least squares takes it as constant"
    return Discrepancy("scatter", two_sided(trend), finding, remedy)


def _trend_in_scatter(residuals: Residuals) -> Array:
    """[set]: how the size of the residuals changes with the rank of the fitted mean.

    The ranks are within each prey, so that neither one wild row nor the prey's own scales decide it.
    """
    is_used, records = residuals.is_used, residuals.records
    means = np.where(is_used, residuals.mean[0], np.nan)
    ranks = np.array([np.searchsorted(np.sort(of_prey), of_prey) for of_prey in means])
    order = ranks / is_used.sum(axis=1, keepdims=True)
    arenas: Array | float = 1.0  # that each row's squares are summed over
    if records.se is not None and not residuals.fitted.random:
        arenas = np.where(np.isnan(records.se[0]), 1.0, records.arenas_in_row)
    return np.asarray((np.sqrt(residuals.squares / arenas) * _standard(order, is_used)).sum(axis=(1, 2)))


def _outlier(residuals: Residuals, records: Records) -> Discrepancy:
    squares = residuals.symmetric**2
    largest = squares.max(axis=(1, 2))
    others = (squares.sum(axis=(1, 2)) - largest) / max(residuals.is_used.sum() - 1, 1)
    i, row = np.unravel_index(squares[0].argmax(), squares.shape[1:])
    if records.labels:
        place = records.labels.place(int(row))
    else:
        place = f"row {row + 1}"
    seen, mean = number(residuals.observed[0, i, row]), number(residuals.mean[0, i, row])
    if residuals.fitted.likelihood in OVERDISPERSED_FORM:
        floor = 1.0
    else:
        floor = 1e-12
    return Discrepancy("outlier", largest / np.maximum(others, floor), f"{place} has {seen} where {mean} is expected")


def _unused(residuals: Residuals, records: Records) -> Iterator[Discrepancy]:
    """Try each unused column. They share one check's part of the level, so that they do not blunt the others."""
    spare: Mapping[str, Array] = records.labels.spare if records.labels else {}
    for heading, values in spare.items():
        x = _standard(values, records.is_fed & ~np.isnan(values))
        finding = f"the unused column {heading!r} explains some of the residuals"
        scores = residuals.explained(_acting(residuals, [x]))
        yield Discrepancy(f"column:{heading}", scores, finding, f"--vary {quoted_for_shell(heading)}", 1 / len(spare))
