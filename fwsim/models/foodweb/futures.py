"""What a scenario can set in the food web, and the equations that run a fit on from its last row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fwsim.models.foodweb.responses import species_names
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.terms import TIME, Term
from fwsim.models.foodweb.web import Web, removed_column
from fwsim.models.time_series.fitted import Future, mean_over
from fwsim.models.time_series.scenarios import Lever, harvest_of
from fwsim.numerics import Array
from fwsim.statespace.equations import Equations
from fwsim.statespace.expressions import Operand, minimum, substitute, symbol

_HARVESTS_REMEMBERED = 5  # steps. A quota changes over the years, so the early ones say little of the next
_MOST_TAKEN = 1 - 1e-12  # a harvest takes what there is, and no more


def levers(series: Series, terms: Sequence[Term], harvest_columns: Mapping[str, str]) -> list[Lever]:
    """List all that a scenario can set: the species, their harvests, and the covariates.

    `harvest_columns` maps a species' heading to the heading of its removals.
    """
    species, harvests, covariates = [], [], []
    for place, (state, name) in enumerate(zip(species_names(series.prey), series.named.species, strict=True)):
        species.append(Lever("species", state, (name,), counted(series)[:, place]))
        names = [f"harvest({name})"]
        if name in harvest_columns:
            names.append(harvest_columns[name])
        if series.has_removals[place] and sum(series.has_removals) == 1:
            names.append("harvest")
        harvests.append(Lever("harvest", state, tuple(names), _harvests(series, place), memory=_HARVESTS_REMEMBERED))
    for key, its_terms in _by_column(series, terms).items():
        is_logged = any(term.transform == "log" for term in its_terms)
        values, levels = series.covariates[key][0], series.levels.get(key, ())
        covariates.append(Lever("input", key, (key, its_terms[0].column), values, levels, must_be_positive=is_logged))
    return [*species, *harvests, *covariates]


def counted(series: Series) -> Array:
    """Average each row's counts per unit of effort, as [row, species]. The mean is geometric unless a count is 0."""
    logs = series.counts[0]
    if series.survey_effort is not None:
        with np.errstate(all="ignore"):
            logs = logs - np.log(series.survey_effort[0])
    by_repeat, every = np.moveaxis(logs, 1, 2), np.ones(logs.shape[1], bool)
    return np.where(
        np.isneginf(logs).any(axis=1), mean_over(np.exp(by_repeat), every), np.exp(mean_over(by_repeat, every))
    )


def _harvests(series: Series, place: int) -> Array:
    """Return one species' past harvests. A 0 in a site's last row counts as unknown, since that cell is often empty."""
    if series.removed is None or not series.has_removals[place]:
        return np.zeros(series.durations.shape[1])
    removed = np.nan_to_num(series.removed[0, :, place])
    return np.where((series.durations[0] == 0) & (removed == 0), np.nan, removed)


def _by_column(series: Series, terms: Sequence[Term]) -> dict[str, list[Term]]:
    """The main effects of each covariate but the time."""
    found: dict[str, list[Term]] = {}
    for term in terms:
        if term.degree == 1 and term.key in series.covariates and not _is_time(series, term.key):
            found.setdefault(term.key, []).append(term)
    return found


def _is_time(series: Series, key: str) -> bool:
    if series.labels is None:
        return key == TIME
    return np.array_equal(series.covariates[key][0], series.labels.timeline.times)


def future(
    web: Web,
    series: Series,
    row: int,
    log_start: Array,
    inputs: Mapping[str, Array],
    shares: Mapping[str, float],
    timing: str,
) -> Future:
    """Set the web up to run on from `row`, with a harvest of every species that can be numbers or a share.

    `log_start` holds the abundances as they were counted, so a harvest at a step's end is first due in the next row.
    """
    species = species_names(web.prey)
    web = replace(web, removed=tuple(species), is_even=True)
    columns, taken = _regressors(web, series, row, inputs), dict[str, Operand]()
    for name in species:
        numbers = inputs[harvest_of(name)]
        share = np.full(numbers.shape, shares.get(name, 0.0))
        if timing == "end":
            numbers, share = (np.pad(each[:, :-1], [(0, 0), (1, 0)]) for each in (numbers, share))
        columns |= {f"{name} taken": numbers, f"{name} share": share}
        animals = web.parsed(web.in_animals(name))
        wanted = symbol(f"{name} taken") + symbol(f"{name} share") * animals
        taken[removed_column(name)] = minimum(wanted, _MOST_TAKEN * animals)
    as_counted = species
    if timing == "end":
        as_counted = [web.after_removal(name) for name in species]
    shown = [web.parsed(text) for text in as_counted]
    equations = Equations(tuple(web.parameters), web.states, ()).substituted(taken)
    return Future(equations, log_start, columns, dict(zip(species, substitute(shown, taken), strict=True)))


def _regressors(web: Web, series: Series, row: int, inputs: Mapping[str, Array]) -> dict[str, Array]:
    """Work out the future columns of the terms, each as [run, step], centred as they were in the fit.

    A lag reaches back into the data. Where the data have no value, it has no effect.
    """
    terms = list(dict.fromkeys(effect.term for effect in web.effects))
    lag = max((int(part.steps) for term in terms for part in term.parts if part.transform == "lag"), default=0)
    runs, steps = inputs[harvest_of("P")].shape
    back = 0
    while back < min(lag, row) and series.durations[0, row - back - 1] > 0:
        back += 1
    offsets, covariates = np.arange(-back, steps), {}
    for key, values in series.covariates.items():
        if key in inputs:
            covariates[key] = np.c_[np.tile(values[0, row - back : row], (runs, 1)), inputs[key]]
        else:
            step = series.labels.timeline.step if series.labels else 1.0
            covariates[key] = np.tile(values[0, row] + step * offsets, (runs, 1))
    blank = np.broadcast_to(np.nan, (runs, len(offsets), 1))
    clock = np.broadcast_to(series.clocks[0, row] + offsets, blank.shape[:2])
    ahead = Series(blank, blank, clock=clock, covariates=covariates, levels=series.levels)
    found = {label: values for term in terms for label, values in term.regressors(ahead, centred_as=series)}
    return {effect.column: np.nan_to_num(found[effect.label][:, back:]) for effect in web.effects}
