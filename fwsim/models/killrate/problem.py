"""Poses one candidate, for data sets whose rows repeat in one pattern, as loadings, bounds and starts.

Coordinates are in the user's units. Bounds and starts scale with the data, so that no ranking or flag depends on them.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.models.killrate import arena, counts, laplace
from fwsim.models.killrate.arena import ABSENT, Form
from fwsim.models.killrate.blocks import VARIANCES, Effects, acting_on
from fwsim.models.killrate.candidates import DEPLETING, MAX_INTERFERENCE, ON_RATES, Response
from fwsim.models.killrate.likelihood import Optima, Sample, minimise
from fwsim.models.killrate.observations import Observations, observations
from fwsim.models.killrate.parameters import Coordinate, coordinates
from fwsim.models.killrate.plain import log_constant
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.terms import Candidate
from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.scalar_marquardt import Searches
from fwsim.numerics.streams import replicate_generator

_MARGIN = math.log(1e9)  # at a bound, a term is this far from what the data can see
_MOST_RATIO = math.log(1e5)  # within the margin, so that a ratio meets its own bound first
_RANGES = {"m": (0.0, MAX_INTERFERENCE), "theta": (0.2, 5.0), "b": (0.1, 6.0)}
_RANGES |= {"rho": (-18.0, 7.0), "phi": (-20.0, 7.0), "block_sd": (math.log(1e-3), math.log(10))}
_RANGES |= {"block_cor": (-3.0, 3.0), "log_sd": (-14.0, 3.0), "rate_cv": (-14.0, 3.0)}
_SHARP = (*ON_RATES, "poisson")  # likelihoods whose joint responses often have several peaks
_ON_A_BOUND = 1e-6
_AS_GOOD_AS_ON = math.log(100)  # within the margin, where the likelihood is too flat for a search to go on
_HINDRANCES = {"beddington_deangelis": arena.BEDDINGTON, "crowley_martin": arena.CROWLEY}
_HINDRANCES |= {"dome": arena.DENSITY, "hassell": arena.DENSITY}
_HINDRANCES |= {"frair_hassIIInr": arena.BEDDINGTON}  # its attack rate stays as at the start, so d N acts as w Q does
_SATURATIONS = (1.5, 0.1, 30.0)  # handling over searching, at a typical density
_EXTRAS = {"m": (0.3, 1.5, 4.5), "w": (0.2, 5.0), "theta": (1.0, 2.0), "b": (1.0, 2.0), "d": (0.05, 1.0)}
_VARIANCE_STARTS = {"rho": -2.5, "phi": -2.0, "log_sd": -1.0, "rate_cv": -1.0, "block_sd": -1.0, "block_cor": 0.0}


def _log(values: Array) -> Array:
    return np.log(values, out=np.zeros(values.shape), where=values > 0)


def _by_cell(seen: Observations, cell_of_row: NDArray[np.intp]) -> tuple[Array, Array, Array]:
    """Return the values, their weights and how many arenas each pools, as [set, prey, row], sorted by cell.

    The first of several equal observations takes the weight of all, so that the kernel can skip the others.
    """
    value, weight, pooled = (array.reshape(*array.shape[:2], -1) for array in seen)
    cell = cell_of_row.repeat(seen.value.shape[3])
    sorted_cell = np.sort(cell)
    if (pooled == 1).all() and (value == value.round()).all() and np.ptp(value) < 1e9:
        order = np.argsort(value + cell * (np.ptp(value) + 1), kind="stable")  # one key sorts faster than three
    else:
        order = np.lexsort([value, pooled, np.broadcast_to(cell, value.shape)])
    order += len(cell) * np.arange(order.size // len(cell)).reshape(*order.shape[:2], 1)
    value, weight, pooled = (array.take(order) for array in (value, weight, pooled))
    is_first = np.ones(value.shape, bool)
    is_first[..., 1:] = (np.diff(value) != 0) | (np.diff(pooled) != 0) | (np.diff(sorted_cell) != 0)
    merged = np.zeros(value.shape)
    merged[is_first] = np.add.reduceat(weight.ravel(), np.flatnonzero(is_first))
    return value, merged, pooled


class Experiment:
    """What all candidates share: the observations, sorted into cells."""

    def __init__(self, records: Records, likelihood: str, random: Effects = ()) -> None:
        self.records, self.likelihood, self.random = records, likelihood, random
        first, cell = np.unique(records.sets(slice(1)).first_alike()[0], return_inverse=True)
        if random:
            sort_by = records.arenas.blocks[random[0].column][first]
        else:
            sort_by = first
        order = np.argsort(sort_by, kind="stable")
        self.cell_of_row = order.argsort()[cell]
        designs = records.sets(slice(1)) if records.has_one_design else records  # one design needs one set of loadings
        self.cells = designs.rows(first[order])
        seen = observations(records, likelihood)
        self.counts = seen.counts
        self.rows = _by_cell(seen, self.cell_of_row)
        self.first_row = np.append(0, np.bincount(self.cell_of_row).cumsum()) * seen.value.shape[3]
        self.loglik_constant = self._loglik_constant()

    def _loglik_constant(self) -> Array:
        """[set]: the part of the log-likelihood that has no parameters, which the kernel leaves out."""
        value, weight, pooled = self.rows
        offered = np.broadcast_to(self.cells.prey.repeat(np.diff(self.first_row), axis=-1), value.shape)
        is_used = weight > 0
        value, pooled = value[is_used], pooled[is_used]
        constant = log_constant(self.likelihood, value, offered[is_used] * pooled)
        if self.likelihood in ("least_squares", "lognormal"):
            constant += (np.log(pooled) - LOG_2PI) / 2
        elif self.likelihood == "poisson":
            constant += value * np.log(pooled)
        data_set = np.arange(len(weight)).repeat(is_used.sum(axis=(1, 2)))
        return np.bincount(data_set, constant * weight[is_used], len(weight)).astype(np.float64)

    def _per_time(self, rows: NDArray[np.bool_], time: Array) -> Array:
        """Losses over time in these rows, as [set, prey]."""
        weight = self.records.is_observation * rows * self.records.arenas_in_row
        lost = (self.records.kills * weight).sum(axis=2)
        spent = (time * weight).sum(axis=2)
        return np.asarray(np.where(lost > 0, lost, 0.5) / np.where(spent > 0, spent, 1.0))

    @cached_property
    def log_rate(self) -> Array:
        effort = self.records.effort
        return np.log(self._per_time(self.records.is_fed, np.ones(1) if effort is None else effort[:, None]))

    @cached_property
    def log_mortality(self) -> Array:
        return np.log(
            self._per_time(~self.records.is_fed, self.records.prey * np.asarray(self.records.arenas.duration))
        )


@dataclass(frozen=True)
class Problem:
    """One candidate and a batch of data sets, in the form that the kernels take."""

    experiment: Experiment
    candidate: Candidate
    coordinates: list[Coordinate]
    form: Form
    sample: Sample
    lower: Array  # [set, coordinate]
    upper: Array
    starts: Array  # [set, start, coordinate]
    random: Effects  # those that this candidate has
    crossing: laplace.Crossing | None  # if the experiment has several

    def search(self, sets: NDArray[np.int64], searches: Searches) -> Optima:
        if self.crossing is None:
            return minimise(self.form, self.sample, sets, searches)
        return laplace.minimise(self.form, self.sample, self.crossing, sets, searches)

    def minimise(self, sets: NDArray[np.int64], starts: Array, converged: float = 1e-6) -> Optima:
        return self.search(sets, Searches.untied(self.lower[sets], self.upper[sets], starts, converged))

    def is_on_bound(self, point: Array) -> NDArray[np.bool_]:
        # The bounds of a and d span every exponent, so a distance from them would depend on the user's units.
        response = self.candidate.response
        exact = set(_RANGES)
        if response.estimates_m or response.extra == "theta":
            exact |= {"a", "d"}
        near = [_ON_A_BOUND if each.term or each.stem in exact else _AS_GOOD_AS_ON for each in self.coordinates]
        return (point < self.lower + near) | (point > self.upper - near)

    def means(self, optima: Optima) -> Array:
        """Give the fitted rate or count in a typical block, as [set, prey, row]."""
        expected = optima.expected
        if self.random:
            still = optima.point[:, : -self.form.variances]
            sample = self.sample._replace(first_cell=self.sample.first_cell[[0, -1]])
            searches = Searches.untied(still, still, still[:, None])
            expected = minimise(self.form._replace(variances=0), sample, np.arange(len(still)), searches).expected
        expected = expected[..., self.experiment.cell_of_row]
        if self.form.depletes:
            return -np.expm1(-expected) * self.experiment.records.prey
        return expected


def _form(experiment: Experiment, response: Response, found: list[Coordinate]) -> Form:
    depletes = experiment.likelihood in DEPLETING
    hindrance = _HINDRANCES.get(response.name, arena.UNHINDERED)
    is_straight = response.name == "frair_typeI"
    is_type_two = response.is_from_frair or (response.theta == 1 and response.extra in (None, "w"))
    is_rogers = depletes and experiment.cells.prey.shape[1] == 1 and is_type_two and not is_straight
    if len(experiment.random) > 1 and not experiment.cells.has_controls:
        is_rogers = False  # `laplace` takes one cell at a time, and for one the general solution is quicker than lanes
    return Form(
        likelihood=getattr(counts, experiment.likelihood.upper()),
        depletes=depletes,
        has_mortality=experiment.cells.has_controls,
        switches=response.extra == "b",
        hindrance=hindrance,
        variances=sum(coordinate.stem in VARIANCES for coordinate in found),
        is_straight=is_straight,
        is_rogers=is_rogers,
    )


def pose(experiment: Experiment, candidate: Candidate) -> Problem:
    cells, response, likelihood = experiment.cells, candidate.response, experiment.likelihood
    found = coordinates(candidate, experiment.records, likelihood, experiment.random)
    random, crossing = acting_on(experiment.random, response.stems), None
    form = _form(experiment, response, found)
    sizes = np.array([len(cells.is_fed)])  # of the blocks, in cells
    # Even a candidate that has only one of several effects gets the approximation that its rivals get.
    if random and len(experiment.random) > 1:
        crossing, sizes = laplace.crossing_of(cells, random, len(found)), np.ones(len(cells.is_fed), np.int64)
    elif random:
        sizes = np.bincount(cells.arenas.blocks[random[0].column])
    offered = np.ascontiguousarray(cells.prey.swapaxes(1, 2))
    sample = Sample(
        _loadings(cells, response, found, random),
        _offset(cells, response, likelihood),
        np.where(offered > 0, _log(offered), ABSENT),
        offered,
        np.append(0, np.cumsum(sizes)),
        experiment.first_row,
        *experiment.rows,
    )
    scales = _Scales(experiment, response)
    lower, upper = np.empty((2, len(experiment.counts), len(found)))
    for place, each in enumerate(found):
        lower[:, place], upper[:, place] = scales.bounds(each)
    starts = np.stack(list(scales.starts(found)), axis=1)
    is_joint = cells.prey.shape[1] > 1 and response.saturates and not response.extra
    if is_joint and likelihood in _SHARP and not (random or form.has_mortality):
        starts = np.concatenate([starts, _scattered(starts, found, cells.prey.shape[1])], axis=1)
    return Problem(experiment, candidate, found, form, sample, lower, upper, starts, random, crossing)


def _scattered(starts: Array, found: list[Coordinate], prey: int) -> Array:
    """Each way of sharing the handling time among the prey may hold a peak. Every data set is scattered alike."""
    copies = starts.repeat(2 * prey, axis=1)
    is_moved = [each.stem in ("a", "h") and not each.term for each in found]
    return copies + is_moved * replicate_generator(0, "killrate starts", prey).normal(0, 3, copies.shape[1:])


def _log_predator(cells: Records) -> Array:
    """[design, 1, cell]."""
    if cells.predator is None:
        return np.zeros(cells.prey[:, :1].shape)
    return _log(cells.predator)[:, None]


def _mean(values: Array, is_used: NDArray[np.bool_]) -> Array:
    """Over the last axis. It is 0 if none is used."""
    return np.asarray((values * is_used).sum(axis=-1) / np.maximum(is_used.sum(axis=-1), 1))


def _offset(cells: Records, response: Response, likelihood: str) -> Array:
    """The terms when every coordinate is 0, as [design, cell, term]."""
    density, (designs, prey, size) = cells.driver(response), cells.prey.shape
    if response.extra == "theta":
        theta = 0
    else:
        theta = response.theta
    log_x = theta * (_log(density) - response.interference_range[0] * _log_predator(cells))
    is_there = cells.is_fed & ((density > 0) | (response.theta == 0))
    log_effort: Array | float = 0.0
    if likelihood not in ON_RATES and cells.effort is not None:
        log_effort = _log(cells.effort)[:, None]
    log_offered = _log(cells.prey)
    per_head = log_offered if likelihood in DEPLETING else 0.0
    offset = np.full((designs, 3 * prey + 2, size), ABSENT)
    if response.is_inverse:
        offset[:, :prey] = np.where(cells.is_fed, log_effort, ABSENT)
    else:
        offset[:, :prey] = np.where(is_there, log_x + log_effort - per_head, ABSENT)
    if response.saturates:
        offset[:, prey : 2 * prey] = np.where(is_there, log_x, ABSENT)
    if cells.has_controls and cells.arenas.duration is not None:
        exposed = np.log(cells.arenas.duration) + log_offered - per_head
        offset[:, 2 * prey : 3 * prey] = np.where(cells.prey > 0, exposed, ABSENT)
    if response.is_from_frair:
        offset[:, -2] = 1.0
    elif response.extra in ("theta", "b"):
        offset[:, -2] = 0.0  # a coordinate supplies the exponent
    else:
        offset[:, -2] = response.theta
    if response.extra == "w":
        offset[:, -1] = np.where(cells.competitors() > 0, _log(cells.competitors()), ABSENT)
    elif response.extra == "d":
        offset[:, -1] = np.where(is_there, (3 - theta) * _log(density), ABSENT)[:, 0]
    return np.ascontiguousarray(offset.swapaxes(1, 2))


def _loadings(cells: Records, response: Response, found: list[Coordinate], random: Effects) -> Array:
    """Find how far each coordinate moves each of the terms of `arena`, as [design, cell, term, coordinate]."""
    designs, prey, size = cells.prey.shape
    exponent, hindrance = 3 * prey, 3 * prey + 1
    shifted_by = {"rate": slice(prey), "a": slice(2 * prey), "h": slice(prey, 2 * prey)}
    targets = {effect.name: effect.target for effect in random}
    loadings = np.zeros((designs, size, 3 * prey + 2, len(found)))
    for place, coordinate in enumerate(found):
        on_terms, stem = loadings[..., place].swapaxes(1, 2), coordinate.stem
        attack, handling, mortality = coordinate.prey + prey * np.arange(3)
        if stem == "m":
            if response.is_inverse:
                moved = [handling]
            else:
                moved = [attack, handling]
            on_terms[:, moved] = -response.theta * _log_predator(cells)
        elif stem == "theta":
            on_terms[:, : 2 * prey] = np.tile(_log(cells.prey), (2, 1))
            on_terms[:, exponent] = 1.0
        elif stem == "block_sd":
            on_terms[:, shifted_by[targets[coordinate.name]]] = 1.0
        elif stem == "d" and not response.is_inverse:
            on_terms[:, hindrance] = coordinate.column(cells)
        elif coordinate.is_in_the_mean:
            moved_by = {
                "a": [attack, handling],
                "c": [attack],
                "h": [handling],
                "d": [handling],
                "w": [hindrance],
                "b": [exponent],
                "mortality": [mortality],
            }
            on_terms[:, moved_by[stem]] = coordinate.column(cells)
    return loadings


class _Scales:
    """The sizes of things in an experiment, from which bounds and starts follow."""

    def __init__(self, experiment: Experiment, response: Response) -> None:
        self.experiment, self.response = experiment, response
        cells = experiment.cells
        density = cells.driver(response)
        self.is_there = (density > 0) & cells.is_fed  # [design, prey, cell]
        self.log_density, self.log_predator = _log(density), _log_predator(cells)
        if response.extra == "w":
            competitors = cells.competitors()
        else:
            competitors = np.zeros((1, 1))
        self.log_w = -_log(_mean(competitors, competitors > 0))

    def _log_x(self, theta: float, m: float) -> tuple[Array, Array]:
        """Its mean, as [design, prey], and each cell's distance from that, which is 0 where the prey is absent."""
        log_x = theta * (self.log_density - m * self.log_predator)
        middle = _mean(log_x, self.is_there)
        return middle, (log_x - middle[..., None]) * self.is_there

    def bounds(self, coordinate: Coordinate) -> tuple[Array | float, Array | float]:
        stem, prey = coordinate.stem, coordinate.prey
        if coordinate.term:
            if coordinate.is_slope:
                most = 2 * _MOST_RATIO
            else:
                most = _MOST_RATIO
            return -most, most
        if stem in _RANGES:
            return _RANGES[stem]
        rate = self.experiment.log_rate[:, prey]
        if stem in ("a", "d"):
            log_x = self._every_log_x(stem)[:, prey]
            centre = rate if stem == "a" else 0.0
            return centre - log_x.max(axis=-1) - _MARGIN, centre - log_x.min(axis=-1) + _MARGIN
        if stem == "mortality":
            centre = self.experiment.log_mortality[:, prey]
        elif stem == "w":
            centre = self.log_w
        elif stem == "h":
            centre = -rate
        else:
            centre = rate
        return centre - _MARGIN, centre + _MARGIN

    def _every_log_x(self, stem: str) -> Array:
        """Give the logs of what a or d multiplies, in every cell and at each extreme of the exponents."""
        response = self.response
        if stem == response.extra:
            thetas: Sequence[float] = [3 - response.theta]
        elif response.extra == "theta":
            thetas = _RANGES["theta"]
        else:
            thetas = [response.theta]
        extremes = itertools.product(thetas, response.interference_range)
        logs = [middle[..., None] + gaps for middle, gaps in itertools.starmap(self._log_x, extremes)]
        return np.concatenate(logs, axis=-1)

    def starts(self, found: list[Coordinate]) -> Iterator[Array]:
        """Curves through the mean kill rate, with no effects. The first has a middling shape."""
        response, rates = self.response, self.experiment.log_rate
        if response.estimates_m:
            varied = "m"
        else:
            varied = response.extra or ""
        saturations = _SATURATIONS if response.saturates else (0.0,)
        for extra, saturation in itertools.product(_EXTRAS.get(varied, (0.0,)), saturations):
            theta = extra if varied == "theta" else response.theta
            if varied == "m":
                m = extra
            else:
                m = response.interference_range[0]
            middle, gaps = self._log_x(theta, m)
            x = np.exp(gaps)
            encounters = 1.0 if response.is_inverse else x
            scale = rates - _log(_mean(encounters / (1 + saturation * x), self.is_there))
            share = math.log(max(saturation, 1e-9) / rates.shape[1])
            sizes: dict[str, Any] = {"a": scale - middle, "c": scale, "h": share - scale, "d": share - middle}
            sizes |= {"rate_sd": rates - 1} | _VARIANCE_STARTS
            if varied == "d":
                sizes["d"] = math.log(extra) - self._log_x(3 - theta, 0.0)[0]
            if varied == "w":
                sizes["w"] = self.log_w[:, None] + math.log(extra)
            if self.experiment.cells.has_controls:
                sizes["mortality"] = self.experiment.log_mortality
            start = np.zeros((len(rates), len(found)))
            for place, each in enumerate(found):
                if not each.term:
                    size = sizes.get(each.stem, extra)
                    if isinstance(size, np.ndarray):
                        start[:, place] = size[:, each.prey]
                    else:
                        start[:, place] = size
            yield start
