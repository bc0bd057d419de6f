"""Fits each candidate to a batch of data sets, from several starts.

The 16 default candidates of a plain table are fitted here. `experiments` fits the rest.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.feeding.responses import feeding_rate
from fwsim.models.killrate.candidates import DEPLETING, Layout, Response, parameter_names
from fwsim.models.killrate.experiments.fitter import fit_experiment
from fwsim.models.killrate.intervals import is_on_bound, profile_intervals
from fwsim.models.killrate.likelihood import BINOMIAL, LIKELIHOODS, LOG_OF_ZERO, Problem, minimise, pose, slot_of_m
from fwsim.models.killrate.outcomes import NOT_CONVERGED, SHORT, TOO_FEW_ROWS, name_status, pseudo_r2
from fwsim.models.killrate.parameters import coordinates, quantities
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics import Array
from fwsim.numerics.scalar_marquardt import Searches
from fwsim.numerics.streams import replicate_generator
from fwsim.numerics.vector_math import portable_exp, portable_log

_INTERFERENCE = (0.0, 0.5, 1.0, 2.0, 3.5, 5.0)
_BENDS = np.linspace(0, 1, 18).reshape(3, 6, 1)  # [region, shape, prey]
_BEYOND_THE_DATA = 2.5  # how far outside the range of ln x a bend is tried
_JOINT_REGIONS_PER_PREY = 16


def is_plain(records: Records, fitting: KillRateFitting) -> bool:
    """Whether the default candidates need nothing from `experiments`."""
    is_intricate = fitting.likelihood in DEPLETING and (records.prey.shape[1] > 1 or not records.prey.all())
    has_structure = fitting.vary or fitting.random or records.has_controls or records.arenas.count is not None
    return fitting.likelihood in LIKELIHOODS and not (is_intricate or has_structure)


def layout_of(records: Records, fitting: KillRateFitting) -> Layout:
    has_columns = records.other_prey is not None, records.predator is not None
    omits_interference = not (records.predators_vary or is_plain(records, fitting))
    return Layout(fitting.likelihood, records.prey.shape[1], *has_columns, omits_interference)


def estimated(records: Records, fitting: KillRateFitting) -> list[str]:
    """Everything that any candidate estimates, in the order of the columns."""
    candidates = fitting.choose(layout_of(records, fitting))
    names = parameter_names([each.response for each in candidates], records.prey.shape[1])
    for candidate in reversed(_for_experiments(records, fitting, candidates)):
        found = coordinates(candidate, records, fitting.likelihood, fitting.block_target)
        names += [each.name for each in quantities(found, records)]
    return sorted(dict.fromkeys(names), key=lambda name: name.partition("[")[0] if "[" in name else "")


def _for_experiments(records: Records, fitting: KillRateFitting, candidates: Sequence[Candidate]) -> list[Candidate]:
    if not is_plain(records, fitting):
        return list(candidates)
    # Switching is tested against the same response without it.
    tests_switching = any(each.response.extra == "b" for each in candidates)
    return [each for each in candidates if each.response.extra or (tests_switching and each.name == "prey_hyperbolic")]


def fit_records(records: Records, fitting: KillRateFitting) -> Iterator[Fits]:
    layout = layout_of(records, fitting)
    candidates = fitting.choose(layout)
    # Every fit names every parameter, so that the columns come in one order, even if some candidates fail.
    blank = dict.fromkeys(estimated(records, fitting), Estimate(np.nan))
    general = {each.candidate: each for each in _fit_experiments(records, fitting, candidates, layout)}
    logliks: dict[str, Array] = {}
    for candidate in candidates:
        if is_plain(records, fitting) and not candidate.response.extra:
            fits = _fit(candidate.response, records, fitting, layout)
        else:
            fits = general[candidate.name]
        logliks[candidate.name], status = np.asarray(fits.loglik), np.asarray(fits.status)
        for name in logliks.keys() & candidate.special_cases:
            status = np.where((status == OK) & (logliks[candidate.name] < logliks[name] - SHORT), NOT_CONVERGED, status)
        yield replace(fits, status=status, estimates=blank | dict(fits.estimates))


def _fit_experiments(
    records: Records, fitting: KillRateFitting, candidates: Sequence[Candidate], layout: Layout
) -> list[Fits]:
    if not (candidates := _for_experiments(records, fitting, candidates)):
        return []
    parts, first = [], 0
    for _, alike in itertools.groupby(records.design(position).tobytes() for position in range(len(records.prey))):
        some = records.sets(slice(first, first := first + len(list(alike))))
        parts.append(fit_experiment(some, candidates, layout, fitting.block_target, fitting.intervals))
    return [_joined(each) for each in zip(*parts, strict=True)]


def _joined(parts: Sequence[Fits]) -> Fits:
    first = parts[0]
    estimates = {
        name: Estimate(*map(np.concatenate, zip(*(vars(each.estimates[name]).values() for each in parts), strict=True)))
        for name in first.estimates
    }
    extras = {name: np.concatenate([each.extras[name] for each in parts]) for name in first.extras}
    loglik, n_obs, status = (
        np.concatenate([getattr(each, name) for each in parts]) for name in ("loglik", "n_obs", "status")
    )
    return Fits(first.candidate, loglik, first.k, n_obs, estimates, status, extras=extras)


def _fit(response: Response, records: Records, fitting: KillRateFitting, layout: Layout) -> Fits:
    sets, prey, rows = records.prey.shape
    counts = records.is_observation.sum(axis=2)
    if rows < layout.fewest_rows(response):
        return Fits(response.name, np.nan, layout.k(response), counts.sum(axis=1), {}, TOO_FEW_ROWS)
    problem = pose(response, records, fitting.likelihood)
    starts = starting_points(problem)
    optima = minimise(problem, np.arange(sets), Searches.untied(problem.lower, problem.upper, starts))
    again = minimise(problem, np.arange(sets), Searches.untied(problem.lower, problem.upper, optima.point[:, None]))
    has_kills, has_rows = records.kills.max(axis=2).min(axis=1) > 0, counts.min(axis=1) >= layout.fewest_rows(response)
    is_fitted = has_kills & has_rows & np.isfinite(optima.loss)
    status = name_status(has_kills, has_rows, again.loss < optima.loss - SHORT)

    places = response.parameters(prey)
    limits, is_open = np.full((sets, len(places), 2), np.nan), np.zeros((sets, len(places), 2), bool)
    if fitting.intervals != "none" and is_fitted.any():
        found = profile_intervals(problem, optima, starts, np.flatnonzero(is_fitted), list(places.values()))
        limits[is_fitted], is_open[is_fitted] = found

    point, estimates = np.where(is_fitted[:, None], optima.point, np.nan), {}
    on_bound = is_on_bound(problem, point)
    for i, (name, place) in enumerate(places.items()):
        value = point[:, place] - problem.m_slope[:, place] * point[:, slot_of_m(place)]
        values = np.stack([value, limits[:, i, 0], limits[:, i, 1]])
        if place != slot_of_m(place):
            values = portable_exp(values + problem.offset[:, place])
        estimates[name] = Estimate(values[0], values[1], values[2], on_bound[:, place], is_open[:, i].any(axis=1))
    loglik = np.where(is_fitted, problem.loglik_constant - optima.loss, np.nan)
    extras = {"pseudo_r2": np.where(is_fitted, _pseudo_r2(problem, optima.fitted), np.nan)}
    return Fits(response.name, loglik, layout.k(response), counts.sum(axis=1), estimates, status, extras=extras)


def _pseudo_r2(problem: Problem, fitted: Array) -> Array:
    """The squared correlation of fitted and observed rates (in trials, numbers eaten), averaged over the prey."""
    is_used = problem.sample.exposure > 0
    exposure = 1.0 if problem.form.likelihood == BINOMIAL else np.where(is_used, problem.sample.exposure, 1.0)
    return pseudo_r2(fitted / exposure, problem.sample.observed / exposure, is_used)


def _regions(response: Response, prey: int) -> Iterator[tuple[Array, Array]]:
    """Each region's m, as [prey], and its bends, as [shape, prey] from 0 to 1."""
    least, most = response.interference_range
    if prey == 1 or not response.saturates:
        for m in _INTERFERENCE if least < most else (least,):
            for bends in _BENDS if response.saturates else [np.zeros((1, prey))]:
                yield np.full(prey, m), bends
        return
    # A full grid would be too large, so these are scattered, in the same way for every data set.
    scatter = replicate_generator(0, "killrate starts", prey)
    for _ in range(_JOINT_REGIONS_PER_PREY * prey * (2 if least < most else 1)):
        yield least + (most - least) * scatter.random(prey) ** 2, 1.6 * scatter.random((3, prey)) - 0.3


def starting_points(problem: Problem) -> Array:
    """The best shape of each region of a grid, as [set, start, coordinate]. With few rows, several hold an optimum.

    A shape is m and the place, in the range of the data, where the curve bends. Its best scale has a closed form.
    """
    response, sample = problem.response, problem.sample
    sets, prey, _ = sample.observed.shape
    rates = (sample.observed / np.where(sample.exposure > 0, sample.exposure, 1.0))[:, None]
    weights = sample.exposure[:, None]
    is_present = sample.log_density != LOG_OF_ZERO
    starts = []
    for m, bends in _regions(response, prey):
        log_x = response.theta * (sample.log_density - m[:, None] * sample.log_predator[:, None])
        seen = np.where(is_present, log_x, 0.0)
        low, high = seen.min(axis=-1) - _BEYOND_THE_DATA, seen.max(axis=-1) + _BEYOND_THE_DATA
        log_bend = low[:, None] + bends * (high - low)[:, None]  # [set, shape, prey]
        x = portable_exp(log_x)[:, None]
        saturation = portable_exp(-log_bend)[..., None] if response.saturates else 0.0
        curve = 1 / (1 + x * saturation) if response.is_inverse else feeding_rate(x, saturation, axis=2)
        scale = (weights * curve * rates).sum(axis=-1) / np.maximum((weights * curve**2).sum(axis=-1), 1e-300)
        misfit = (weights * (scale[..., None] * curve - rates) ** 2).sum(axis=-1).prod(axis=-1)
        best = np.arange(sets), misfit.argmin(axis=1)
        log_scale = portable_log(np.maximum(scale[best], 1e-300))
        log_saturation = -log_bend[best] - (0.0 if response.is_inverse else log_scale)
        starts.append(np.stack([log_scale, log_saturation, np.tile(m, (sets, 1))], axis=-1).reshape(sets, -1))
    return np.stack(starts, axis=1)
