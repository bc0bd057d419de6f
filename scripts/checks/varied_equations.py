"""Fits of varied equations, with awkward bounds and gaps, against searches from the truth and cautious profiles."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import yaml
from scipy import stats

from fwsim.models.document import Document
from fwsim.models.equations.definition import Definition
from fwsim.numerics import Array
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.fitter import Fit, fit_candidates
from fwsim.statespace.optima import Optima, explore
from fwsim.statespace.problem import Problem
from fwsim.statespace.simulator import simulate
from fwsim.statespace.smoothing import smooth
from fwsim.statespace.starts import Space

SERIES, ROWS = 30, 40
CLOSE = 0.25  # in log-likelihood
PROFILE_STEPS = 20
Bounds = dict[str, tuple[float, float]]


class Case(NamedTuple):
    definition: Definition
    truth: dict[str, float]
    data: Data
    log_states: Array


def main(scratch: Path) -> bool:
    rows = [row for name, case in cases() for row in _trials(name, case)]
    trials = pd.DataFrame(rows)
    print(f"The share of {SERIES} fits that come within {CLOSE} of a search from the truth:")
    print(trials.pivot_table("reached", "equations", ["intervals", "variant"], sort=False).round(2).to_string())
    reached = trials.groupby("intervals").reached.mean()
    print(f"In all, {reached.wald:.1%} with Wald intervals, and {reached.profile:.1%} with profiles.")
    short, limits = trials.short.sum(), trials.limits.sum()
    print(f"Of {limits:.0f} profile limits, {short:.0f} stop over {CLOSE} short of the cut-off in log-likelihood.")
    return bool(reached.min() >= 0.95 and short <= 0.01 * limits)


def cases(seed: int = 1) -> Iterator[tuple[str, Case]]:
    for name, text in yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text()).items():
        truth, start = ({key: float(value) for key, value in text.pop(part).items()} for part in ("truth", "start"))
        inputs = {key: np.resize(np.array(values, float), (1, ROWS)) for key, values in text.pop("given", {}).items()}
        definition = Definition(Document(name, text))
        run = simulate(definition.equations(), truth, start, inputs, ROWS, seed, np.arange(3 * SERIES))
        sound = np.setdiff1d(np.arange(3 * SERIES), [fault.replicate for fault in run.faults])[:SERIES]
        columns = {key: values[sound] for key, values in run.observed.items()}
        columns |= {key: np.repeat(values, len(sound), axis=0) for key, values in inputs.items()}
        states = run.log_states[sound]
        is_linked = np.ones(states.shape, bool)
        is_linked[:, -1] = False
        data = Data(columns, np.full(states.shape, np.nan), is_linked, np.ones(states.shape[:2], bool))
        yield name, Case(definition, truth, data, states)


def _awkward_bounds(case: Case) -> dict[str, Bounds]:
    """A parameter whose upper bound is 0.99 is a chance, and keeps it."""
    variants: dict[str, Bounds] = {"as given": case.definition.bounds, "wider": {}, "lopsided": {}, "from 0": {}}
    for place, (name, (lower, upper)) in enumerate(case.definition.bounds.items()):
        low, high = lower / 1000, upper * 1000
        if lower < 0:
            low = lower * 1000
        if upper == 0.99:
            high = upper
        variants["wider"][name] = low, high
        variants["from 0"][name] = min(lower, 0), upper
        if place % 2:
            variants["lopsided"][name] = case.truth[name] / 3, high
        else:
            variants["lopsided"][name] = low, min(3 * case.truth[name], upper)
    return variants


def _with_gaps(case: Case) -> Data:
    """A quarter of the observations are lost, from the first row too."""
    random, columns = np.random.default_rng(1), dict(case.data.columns)
    for each in case.definition.equations().observations:
        columns[each.column] = np.where(random.random(case.data.is_real.shape) < 0.25, np.nan, columns[each.column])
    return replace(case.data, columns=columns)


def _trials(name: str, case: Case) -> Iterator[dict[str, object]]:
    variants = {label: (bounds, case.data) for label, bounds in _awkward_bounds(case).items()}
    variants["with gaps"] = case.definition.bounds, _with_gaps(case)
    for label, (bounds, data) in variants.items():
        equations = case.definition.equations([each for each in bounds if bounds[each][0] > 0])
        space = Space(equations, bounds)
        problem = Problem(equations, data, space.scales, case.log_states)
        truth = np.tile([case.truth[each] for each in space.names], (len(case.data), 1))
        from_truth = _search(problem, space, truth, case.log_states)
        for intervals in ("wald", "profile"):
            *_, fit = fit_candidates(equations, data, bounds, case.definition.candidates, intervals)
            reached = np.nan_to_num(fit.loglik, nan=-np.inf) >= -from_truth.cost - CLOSE
            row = {"equations": name, "variant": label, "intervals": intervals, "reached": reached.mean()}
            if intervals == "profile" and label == "as given":
                shortfalls = _shortfalls(equations, problem, space, fit)
                row |= {"limits": len(shortfalls), "short": (shortfalls > CLOSE).sum()}
            yield row


def _search(problem: Problem, space: Space, values: Array, states: Array) -> Optima:
    every = np.arange(len(values))
    found = explore(problem, every, space.widest_box(len(values)), values, states)
    return explore(problem, every, space.box(found.error), np.nan_to_num(found.values, nan=1.0), found.states)


def _shortfalls(equations: Equations, problem: Problem, space: Space, fit: Fit) -> Array:
    """How far the profile still has to fall at each limit that is no bound. An SD's limits follow another rule."""
    every, steps = np.arange(len(fit.loglik)), ROWS - 1
    freedom = steps - np.ceil((~space.is_dispersion).sum() / len(equations.states))
    cut_off = fit.loglik - steps / 2 * np.log1p(stats.t.ppf(0.975, freedom) ** 2 / freedom)
    values = np.nan_to_num(np.column_stack([fit.estimates[name].value for name in space.names]), nan=1.0)
    modes = smooth(equations, problem.data, dict(zip(space.names, values.T, strict=True))).mean
    top = _search(problem, space, values, np.where(np.isnan(modes), problem.guess, modes))
    box, shortfalls = space.box(top.error), []
    for place in np.flatnonzero(~space.is_sd):
        estimate, is_held = fit.estimates[space.names[place]], np.arange(len(space.names)) == place
        for limit, bound in ((estimate.lower, space.lower[place]), (estimate.upper, space.upper[place])):
            start, end = box.to_search(values), box.to_search(np.where(is_held, limit[:, None], values))
            point, states = start, top.states
            for held in np.linspace(start, end, PROFILE_STEPS):
                jobs, states, _ = problem.search(every, box.holding(is_held, held), point, states)
                point = np.where(np.isnan(jobs.point), point, jobs.point)
            shortfalls.append((-jobs.cost - cut_off)[np.isfinite(limit) & (limit != bound)])
    return np.concatenate(shortfalls)
