"""Simulates replicates: densities from a cycle or from lists, an effect for each block, and then kills."""

from dataclasses import replace

import numpy as np

from fwsim.models.feeding.terms import with_those_beneath
from fwsim.models.killrate import blocks
from fwsim.models.killrate.candidates import DISPERSIONS
from fwsim.models.killrate.design import listed_design
from fwsim.models.killrate.parameters import Coordinate, mean_coordinates
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.records import Arenas, Records
from fwsim.models.killrate.settings import MAX_COUNT, KillRateSettings, effect_term
from fwsim.models.killrate.terms import Candidate, Term
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator


def design_of(settings: KillRateSettings, seed: int = 0, replicate: int = 1) -> Records:
    """Make one data set with no kills yet. Only a cycle depends on the seed and the replicate."""
    if settings.prey:
        return listed_design(settings)
    random = replicate_generator(seed, "killrate densities", replicate)
    time = random.random() * settings.period + np.arange(settings.rows)[:, None]
    lags = np.array([0.0, settings.other_prey_lag, settings.predator_lag])
    low, high = np.log([settings.prey_range, settings.other_prey_range, settings.predator_range]).T
    height = (1 + np.sin(2 * np.pi * (time - lags) / settings.period)) / 2
    logs = low + (high - low) * height + settings.density_sd * random.standard_normal(height.shape)
    prey, other_prey, predator = (np.exp(column)[None] for column in logs.T)
    effort = np.resize(np.array(settings.duration or settings.effort, np.float64), prey.shape)
    arenas = Arenas(predator_unit=settings.predator_unit or "count")
    if settings.duration:
        effort = effort * predator
    return Records(prey[None], np.zeros_like(prey[None]), effort, other_prey, predator, arenas=arenas)


def truth_of(settings: KillRateSettings, design: Records) -> tuple[Candidate, Fitted]:
    """A term belongs to the true candidate only if it has some effect, or lies beneath one that has."""
    effects = {effect_term(key): given for key, given in (settings.effects or {}).items()}
    terms = Candidate.applicable(settings.form, with_those_beneath(term for term, _ in effects))
    terms = tuple(term for term in terms if term.stem != "mortality" or settings.has_mortality)
    for term in terms:
        check_term(term, design, "effects")
    found = mean_coordinates(Candidate(settings.form, terms), design, settings.has_mortality)
    values = {name: value for each in found for name, value in settings.values_of(each.stem).items()}
    for term in terms:
        for prey in range(design.prey.shape[1]):
            of_term = [each for each in found if (each.term, each.prey) == (term, prey)]
            values |= _effects(term, of_term, effects.get((term, prey), effects.get((term, None))))
    acting = with_those_beneath(each.term for each in found if each.term and each.at(values[each.name]))
    candidate = Candidate(settings.form, tuple(term for term in terms if term in acting))
    found = [each for each in found if each.term is None or each.term in acting]
    values = {each.name: values[each.name] for each in found} | settings.values_of(DISPERSIONS[settings.likelihood])
    random = blocks.acting_on(settings.random_effects, settings.form.stems)
    return candidate, Fitted(
        settings.form, found, values | true_variances(settings, random), settings.likelihood, random
    )


def true_variances(settings: KillRateSettings, effects: blocks.Effects) -> dict[str, float]:
    """Under the names that these effects have. One that is not simulated is left out."""
    every = settings.every_blocks
    values = {
        each.name: every[each.column].sds[each.target]
        for each in effects
        if each.column in every and each.target in every[each.column].sds
    }
    for name, first, second in blocks.correlations(effects):
        if effects[first].name in values and effects[second].name in values:
            values[name] = every[effects[first].column].correlation
    return values


def check_term(term: Term, design: Records, key: str) -> None:
    for part in term.parts:
        covariate = design.arenas.covariates.get(part.column)
        if covariate is None:
            raise SettingError(key, f"{part.column!r} is not under treatments or covariates. List its levels there.")
        if part.transform == "log" and np.isnan(covariate.mean_log):
            raise SettingError(key, f"{part.expression} needs numbers above 0.")
        if (count := len(part.levels(covariate, design.is_fed))) < 2:
            message = f"{part.column!r} never varies in these {len(design.is_fed)} arenas, so it has no effect."
            raise SettingError(key, message)
        if part.power > 1 and (part.is_factor(covariate) or count <= part.power):
            raise SettingError(key, f"{part.expression} needs {part.power + 1} or more different numbers.")


def check_predator_unit(design: Records) -> None:
    if design.arenas.predator_unit == "count" and np.any(np.asarray(design.predator) % 1):
        raise SettingError("predator_unit", "the predators are not whole numbers. Set predator_unit: density.")


def _effects(term: Term, of_term: list[Coordinate], given: list[float] | None) -> dict[str, float]:
    if given is None or not of_term:
        return {each.name: float(each.value(0.0)) for each in of_term}
    is_factor = not of_term[0].is_slope
    if len(given) != len(of_term) or (is_factor and min(given) <= 0):
        if is_factor:
            wanted = "a ratio above 0 for each of"
        else:
            wanted = "one slope, of the log, for each of"
        raise SettingError("effects", f"{term.option} takes {wanted} {', '.join(each.name for each in of_term)}.")
    if max(abs(each.at(value)) for each, value in zip(of_term, given, strict=True)) > 50:
        raise SettingError("effects", f"{term.option} would change {term.stem} more than e^50 times. Check the units.")
    return {each.name: value for each, value in zip(of_term, given, strict=True)}


def simulate(settings: KillRateSettings, seed: int, replicates: range) -> Records:
    design = design_of(settings)
    truth = truth_of(settings, design)[1]
    if settings.form.extra == "w":
        check_predator_unit(design)
    if settings.prey:
        designs = [design] * len(replicates)
        means = _means_of_an_experiment(settings, truth, design, seed, replicates)
    else:
        designs = [design_of(settings, seed, replicate) for replicate in replicates]
        means = np.split(_mean(settings, truth, Records.join(designs).end_to_end(), None), len(designs), axis=1)
    kills = [
        draw(truth, arenas.prey[0], mean, replicate_generator(seed, "killrate kills", replicate))
        for arenas, mean, replicate in zip(designs, means, replicates, strict=True)
    ]
    records = replace(Records.join(designs), kills=np.array(kills))
    if settings.sampling == "rates":
        return replace(records, effort=None)
    return records


def _means_of_an_experiment(
    settings: KillRateSettings, truth: Fitted, design: Records, seed: int, replicates: range
) -> list[Array]:
    """Work out the means of each replicate. They differ only by the effects of the blocks."""
    if not any(truth.values[each.name] for each in truth.random):
        return [_mean(settings, truth, design, None)] * len(replicates)
    loadings = blocks.loadings(design, truth.random, truth.values)
    count = sum(blocks.block_counts(design, truth.random))
    scores = (replicate_generator(seed, "killrate blocks", each).standard_normal(count) for each in replicates)
    return [_mean(settings, truth, design, blocks.shifts_at(loadings, each)) for each in scores]


def _mean(settings: KillRateSettings, truth: Fitted, design: Records, shifts: blocks.Shifts | None) -> Array:
    mean, effort = truth.mean(design, shifts), np.asarray(design.effort)
    if settings.sampling == "rates":
        rate = mean
    else:
        rate = replace(design, kills=mean[None]).rates
    if (rate * effort).max() > MAX_COUNT / 2:
        key = settings.form.stems[0]
        raise SettingError(key, f"a predator would kill {rate.max():.3g} prey per unit of time. Check the units.")
    return mean


def draw(truth: Fitted, offered: Array, mean: Array, random: np.random.Generator) -> Array:
    """Draw rates or counts about `mean`, whose last axes are [prey, row]."""
    dispersion = truth.dispersion(len(offered))
    if truth.likelihood == "least_squares":
        # A gamma variate has the mean and the constant SD that least squares assumes, and is never negative.
        return np.asarray(random.standard_gamma((mean / dispersion) ** 2) * dispersion**2 / np.maximum(mean, 1e-300))
    if truth.likelihood == "lognormal":
        return np.asarray(mean * random.lognormal(0 * mean, dispersion))
    if truth.likelihood == "gamma":
        # With a wide scatter a variate can round to 0, which no such rate can be.
        return np.asarray(mean * np.maximum(random.gamma(0 * mean + dispersion**-2, dispersion**2), 1e-100))
    size = 1 / np.maximum(dispersion, 1e-12)
    if not truth.depletes:
        if dispersion.any():
            mean = random.gamma(size, mean / size)
        return random.poisson(mean).astype(np.float64)
    share = np.minimum(mean / np.where(offered > 0, offered, 1.0), 1.0)
    if dispersion.any():
        share = random.beta(np.maximum(share * (size - 1), 1e-10), np.maximum((1 - share) * (size - 1), 1e-10))
    return np.asarray(random.binomial(offered.astype(np.int64), share), np.float64)
