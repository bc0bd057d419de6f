"""A fit's curves for each treatment, its fitted values and its residuals, on the scale of the user's own column."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import Row
from fwsim.models.killrate.candidates import DEPLETING, ON_RATES, numbered
from fwsim.models.killrate.fitted import Uncertain, fitted_of, observed, pearson_residuals, ranked_rows
from fwsim.models.killrate.meanings import meaning
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.records import Arenas, Records
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.models.killrate.treatments import defining_terms, has_few_values
from fwsim.models.predictions import Prediction
from fwsim.numerics import Array

POINTS = 60
PREDATORS = "\0"  # a key that no column has
_MOST_CURVES = 48
_MOST_CANDIDATES = 16


@dataclass(frozen=True)
class Treatment:
    """Rows that share a curve."""

    label: str
    rows: NDArray[np.bool_]
    at: dict[str, float]  # the value of each column that defines it


class _Split(NamedTuple):
    """A column that gets a curve for each of its values."""

    heading: str
    label: Callable[[float], str]
    values: Array


def treatments_shown(records: Records, terms: Sequence[Term], by_predators: bool) -> list[Treatment]:
    """Split the rows into those that share a curve: by treatment, perhaps by predators, and then the controls."""
    is_fed, labels = records.is_fed, records.labels
    assert labels is not None
    splits: dict[str, _Split] = {}
    for term in defining_terms(records, terms):
        covariate = records.arenas.covariates[term.column]
        splits[term.column] = _Split(term.column, covariate.label, covariate.values)
    if by_predators and records.predator is not None and records.predators_vary:
        predators = records.predator[0]
        if has_few_values(predators[is_fed]):
            splits[PREDATORS] = _Split(str(labels.predator), "{:g}".format, predators)
    found = [Treatment("", is_fed, {})]
    for key, split in splits.items():
        finer = [part for treatment in found for part in _divided(treatment, key, split)]
        if len(finer) <= _MOST_CURVES:
            found = finer
    found = [replace(treatment, label=treatment.label or "observed") for treatment in found]
    if records.has_controls:
        found.append(Treatment("controls", ~is_fed, {PREDATORS: 0.0}))
    return found


def _divided(treatment: Treatment, key: str, split: _Split) -> Iterator[Treatment]:
    for value in np.unique(split.values[treatment.rows]):
        label = ", ".join(filter(None, [treatment.label, f"{split.heading} = {split.label(value)}"]))
        yield Treatment(label, treatment.rows & (split.values == value), treatment.at | {key: value})


def along(records: Records, treatment: Treatment, prey: int, sweep: Array, fitted: Fitted) -> Records:
    """Make arenas with the densities in `sweep`, in which all else is as is typical of the treatment."""

    def typical(values: Any) -> Any:
        if values is None:
            return None
        return np.repeat(np.median(values[..., treatment.rows], axis=-1, keepdims=True), len(sweep), axis=-1)

    # As for the derived quantities: a factor at its first level, and a number at its centre.
    given, held = records.arenas.covariates, {}
    for name, covariate in given.items():
        if covariate.labels:
            held[name] = covariate.values[treatment.rows].min()
        else:
            held[name] = covariate.mean
    for coordinate in fitted.coordinates:
        for part, level in coordinate.parts():
            covariate = given[part.column]
            if level is None:
                held[part.column] = part.centre(covariate)
            else:
                held[part.column] = covariate.values[treatment.rows].min()
    held |= treatment.at
    covariates = {name: replace(covariate, values=np.full(len(sweep), held[name])) for name, covariate in given.items()}
    density, other_prey, predator = map(typical, (records.prey, records.other_prey, records.predator))
    if fitted.response.is_inverse:
        other_prey[prey] = sweep
    else:
        density[0, prey] = sweep
    arenas = Arenas(covariates, duration=typical(records.arenas.duration), predator_unit=records.arenas.predator_unit)
    return Records(density, density, typical(records.effort), other_prey, predator, records.labels, arenas=arenas)


def rescaled(values: Array, records: Records, likelihood: str, as_counts: bool) -> Array:
    """From the scale of `Fitted.mean` to counts, or to rates."""
    if records.effort is None or as_counts != (likelihood in ON_RATES):
        return values
    if as_counts:
        return np.asarray(values * records.effort)
    return np.asarray(values / records.effort)


def predictions(records: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[Prediction]:
    """The best candidate first. Counts of kills are given as rates if the effort behind them varies."""
    assert records.labels is not None
    as_counts = options.likelihood in DEPLETING or records.has_controls
    as_counts = as_counts or records.effort is None or not np.ptp(records.effort)
    variables = list(records.labels.kills)
    if not as_counts:
        variables = [f"{name} per unit of effort" for name in variables]
    for row in ranked_rows(rows)[:_MOST_CANDIDATES]:
        fitted, candidate = fitted_of(records, row, options), Candidate.named(row["candidate"])
        uncertain = Uncertain.of(records, fitted)
        by_predators = options.likelihood in DEPLETING or fitted.response.uses_predator
        treatments = treatments_shown(records, options.terms, by_predators)
        for prey, variable in enumerate(variables):
            for treatment in treatments:
                at = along(records, treatment, prey, _sweep(records, fitted, prey), fitted)
                band = (rescaled(each, at, fitted.likelihood, as_counts)[prey] for each in uncertain.band(at))
                yield Prediction("curve", variable, candidate.name, _conditions(at, fitted, prey, options), *band)
        yield from _of_each_row(records, uncertain, candidate, variables, as_counts, options)
        yield from _along_covariates(records, uncertain, candidate)


def _sweep(records: Records, fitted: Fitted, prey: int) -> Array:
    """From near 0 to the highest density, through those that were tried if they are few."""
    tried = np.unique(records.driver(fitted.response)[0, prey])
    even = np.linspace(0, tried[-1], POINTS + 1)
    even[0] = even[1] / 100
    if len(tried) < POINTS / 2:
        return np.union1d(even, tried[tried > 0])
    return even


def _conditions(records: Records, fitted: Fitted, prey: int, options: KillRateOptions) -> dict[str, Any]:
    """Give the columns that describe each row. The density that drives the response comes first."""
    labels = records.labels
    assert labels is not None
    columns: dict[str, Any] = {}
    if fitted.response.is_inverse and records.other_prey is not None:
        columns[str(labels.other_prey)] = records.other_prey[0]
    columns[labels.prey[prey]] = records.prey[0, prey]
    columns |= dict(zip(labels.prey, records.prey[0], strict=True))
    for term in options.terms:
        covariate = records.arenas.covariates[term.column]
        if term.is_factor(covariate):
            cells = zip(covariate.values, term.rows(records.is_fed), strict=True)
            columns[term.column] = [covariate.label(value) if acts else "control" for value, acts in cells]
        else:
            acts = np.any([each.rows(records.is_fed) for each in options.terms if each.column == term.column], axis=0)
            columns.setdefault(term.column, np.where(acts, covariate.values, np.nan))
    if records.predator is not None:
        columns.setdefault(str(labels.predator), records.predator[0])
    return columns


def _of_each_row(
    records: Records,
    uncertain: Uncertain,
    candidate: Candidate,
    variables: Sequence[str],
    as_counts: bool,
    options: KillRateOptions,
) -> Iterator[Prediction]:
    """With blocks, a row's fitted value has its blocks' own effects, and no limits."""
    fitted = uncertain.fitted
    mean, residuals = pearson_residuals(records, fitted)
    if fitted.random:
        band = [mean]
    else:
        band = list(uncertain.band(records))
    seen = rescaled(observed(records, fitted.likelihood), records, fitted.likelihood, as_counts)
    for prey, variable in enumerate(variables):
        rows = np.flatnonzero(records.is_observation[0, prey])
        at = _conditions(records.rows(rows), fitted, prey, options)
        values = [rescaled(each, records, fitted.likelihood, as_counts)[prey, rows] for each in band]
        yield replace(Prediction("fitted", variable, candidate.name, at, *values), observed=seen[prey, rows])
        yield Prediction("residual", variable, candidate.name, at, residuals[prey, rows])


def _along_covariates(records: Records, uncertain: Uncertain, candidate: Candidate) -> Iterator[Prediction]:
    """Each parameter over the range of each number that it depends on, at each level of its factors."""
    prey, covariates = records.prey.shape[1], records.arenas.covariates
    main = [term for term in candidate.terms if term.degree == 1]
    for term, i in itertools.product(main, range(prey)):
        name = numbered(term.stem, i, prey)
        if term.is_factor(covariates[term.column]) or (i and name == term.stem):
            continue
        variable = getattr(meaning(name, prey=records.labels.prey if records.labels else ()), "name", name)
        tried = term.levels(covariates[term.column], records.is_fed)
        sweep = np.linspace(tried[0], tried[-1], POINTS)
        factors = [each for each in main if each.stem == term.stem and each.is_factor(covariates[each.column])]
        for treatment in treatments_shown(records, factors, False):
            if PREDATORS in treatment.at:
                continue
            at = along(records, treatment, 0, np.ones(POINTS), uncertain.fitted)
            swept = dict(at.arenas.covariates) | {term.column: replace(covariates[term.column], values=sweep)}
            band = uncertain.parameter(term.stem, i, replace(at, arenas=replace(at.arenas, covariates=swept)))
            levels = {column: covariates[column].label(level) for column, level in treatment.at.items()}
            yield Prediction("curve", variable, candidate.name, {term.column: sweep, **levels}, *band)
