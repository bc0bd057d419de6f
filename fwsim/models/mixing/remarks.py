"""The printed tables of a fit, and what a user should know about it."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import nnls

from fwsim.models.bayes.draws import DIAGNOSTIC_HEADINGS
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.mixture import Mixture, Sources
from fwsim.models.mixing.reader import Inputs
from fwsim.models.mixing.settings import ERROR_PARAMETERS, Priors
from fwsim.models.table_fit import title
from fwsim.numerics import Array
from fwsim.tables.sheet import Sheet, counted, fixed, listed, number

_MOST_DIETS_SHOWN = 25
_FAR_FROM_HULL = 2.0  # SDs of the sources
_ON_THE_HULL = 1e-6
_FEW_LEVELS = 5
_NEARLY_ALL, _FEWEST_FOR_NEARLY_ALL = 0.9, 10  # chance puts consumers on both sides of an edge
_SURE = 0.95


def conclusion(fit: Fit) -> str:
    mixture, diet = fit.mixture, fit.diets[0]
    order = sorted(range(len(diet.shares)), key=lambda i: -diet.shares[i].median)
    told = ["{} {:.0%} ({:.0%} to {:.0%})".format(mixture.source_names[i], *diet.shares[i].interval) for i in order]
    first, chance = mixture.source_names[order[0]], float((diet.some_draws.argmax(axis=1) == order[0]).mean())
    lead = f"The main source is {first}." if chance >= _SURE else "The data do not settle which source is the main one."
    parts = [f"The {'overall ' if mixture.factors else ''}diet is {listed(told)}.", lead]
    if len(mixture.source_names) > len(mixture.tracers) + 1:
        parts.append("With so many sources for the tracers, the shares depend on the prior.")
    if _misses_hull(mixture, _distances(mixture)):
        parts.append("But some consumers lie beyond any mixture of these sources, so the shares may mean little.")
    return " ".join(parts)


def joint_conclusion(fits: Sequence[Fit]) -> str:
    largest = Counter(fit.mixture.source_names[np.argmax([s.median for s in fit.diets[0].shares])] for fit in fits)
    told = [f"{name} in {count:,}" for name, count in largest.most_common()]
    return f"Among {len(fits):,} groups, the source with the largest median share is {listed(told)}."


def fit_sheets(fit: Fit, error: str) -> Iterator[Sheet]:
    mixture, rows = fit.mixture, []
    for diet in fit.diets[:_MOST_DIETS_SHOWN]:
        # A line for each label keeps the table narrow.
        labels = [title([name], [label]) for name, label in zip(mixture.factors, diet.labels, strict=True) if label]
        lines = labels or ["overall"]
        lines[len(diet.shares) - 1 :] = [", ".join(lines[len(diet.shares) - 1 :])]
        for i, (source, share) in enumerate(zip(mixture.source_names, diet.shares, strict=True)):
            cells = [fixed(each, 3) for each in (share.mean, share.sd, *share.interval)]
            row = [source, *cells, *share.diagnostic_cells]
            rows.append([lines[i] if i < len(lines) else "", *row] if mixture.factors else row)
    labelled = ["group", "source"] if mixture.factors else ["source"]
    yield Sheet(
        f"Diet shares of {counted(len(mixture.values), 'consumer')}, with 95% intervals",
        [*labelled, "mean", "sd", "median", "lower", "upper", *DIAGNOSTIC_HEADINGS],
        rows,
        len(labelled),
        f"--out writes the other groups too. {fit.health}" if len(fit.diets) > _MOST_DIETS_SHOWN else str(fit.health),
    )
    others = [(ERROR_PARAMETERS[error], *item) for item in fit.errors.items()]
    others += [("group_sd", *item) for item in fit.group_sds.items()]
    if others:
        yield Sheet(
            "Scatter",
            ["parameter", "of", "mean", "sd", "lower", "upper", *DIAGNOSTIC_HEADINGS],
            [
                [name, owner, *map(number, (each.mean, each.sd, each.lower, each.upper)), *each.diagnostic_cells]
                for name, owner, each in others
            ],
            labels=2,
        )


def inputs_sheet(inputs: Inputs, error: str) -> Sheet:
    """How the files were understood, since most of it is found without being told."""
    sources = inputs.sources
    form = "raw samples"
    if sources.is_summary:
        form = "means and SDs, " + ("with sample sizes" if sources.table.has("n") else "taken as exact (no column n)")
    rows = [
        ["tracers", ", ".join(sources.tracers)],
        ["sources", f"{form}, by {' and '.join(sources.by)}" if sources.by else form],
        ["concentrations", "used" if sources.concentrations else "not used"],
        ["error", error],
    ]
    return Sheet("The mixing model", ["part", "as fitted"], rows, labels=2)


def kruskal_wallis(inputs: Inputs) -> Iterator[Sheet]:
    from scipy.stats import kruskal

    rows = []
    for column in (*inputs.by, *inputs.random):
        for tracer in inputs.sources.tracers:
            every = (part.numbers(tracer) for part in inputs.consumers.groups(column).values())
            samples = [known for values in every if len(known := values[np.isfinite(values)])]
            if len(samples) > 1 and np.ptp(np.concatenate(samples)) > 0:
                statistic, p_value = kruskal(*samples)
                rows.append([column, tracer, fixed(statistic, 2), str(len(samples) - 1), number(p_value)])
    if rows:
        heading = "Kruskal-Wallis tests of whether the consumers' tracers differ among groups"
        yield Sheet(heading, ["groups", "tracer", "H", "df", "p"], rows, labels=2)


def cautions(mixture: Mixture) -> Iterator[str]:
    sources, tracers = len(mixture.source_names), len(mixture.tracers)
    if sources > tracers + 1:
        yield (
            f"There are too many sources for the tracers: {tracers} can separate at most {tracers + 1}, not {sources}. "
            "Many diets fit equally well, so the shares depend on the prior. Pool similar sources, or add a tracer."
        )
    for name, factor in mixture.factors.items():
        if len(factor.levels) < _FEW_LEVELS:
            yield (
                f"{name} has only {len(factor.levels)} groups, so the SD among them and the overall diet depend on "
                "the prior for group_sd."
            )


def _distances(mixture: Mixture) -> Array:
    sets = [mixture.source_sets[code] for code in mixture.set_of.codes]
    return np.array([distance_from_hull(*pair) for pair in zip(mixture.values, sets, strict=True)])


def _misses_hull(mixture: Mixture, distances: Array) -> bool:
    """Whether chance cannot explain the consumers outside it."""
    can_tell = len(mixture.source_names) > len(mixture.tracers) and len(distances) >= _FEWEST_FOR_NEARLY_ALL
    return bool((distances > _FAR_FROM_HULL).any() or (can_tell and (distances > _ON_THE_HULL).mean() > _NEARLY_ALL))


def hull_remarks(mixture: Mixture) -> Iterator[str]:
    distances = _distances(mixture)
    outside, far = (distances > _ON_THE_HULL).sum(), (distances > _FAR_FROM_HULL).sum()
    has_volume = len(mixture.source_names) > len(mixture.tracers)  # every consumer misses a line in a plane
    if far:
        yield (
            f"{far:,} of {len(distances):,} consumers lie outside the hull of the sources, by more than "
            f"{_FAR_FROM_HULL:g} of their SDs. A source may be missing, or the discrimination wrong: look at --plot "
            "before using the shares."
        )
    elif _misses_hull(mixture, distances):
        yield (
            f"{outside:,} of {len(distances):,} consumers lie outside the hull of the sources, which is too many for "
            "chance. A source may be missing, or the discrimination wrong: look at --plot before using the shares."
        )
    elif outside and has_volume:
        yield (
            f"{outside:,} of {len(distances):,} consumers lie outside the hull of the sources, though within "
            f"{_FAR_FROM_HULL:g} of their SDs, which chance can explain. See --plot."
        )


def distance_from_hull(values: Array, sources: Sources) -> float:
    """From a consumer to the nearest mixture of the sources' means, in their typical SD of each tracer.

    Concentrations bend the hull, but a diet p still matches tracer j just when Σ p q (source − value) = 0, which is
    linear in p. So whether the distance is 0 is exact; with concentrations, its size is a close upper bound.
    """
    is_known = np.isfinite(values)
    unit = np.sqrt((sources.spread**2).mean(axis=0))
    unit = np.where(unit > 0, unit, np.ptp(sources.corrected, axis=0) / 10)
    offsets = (sources.corrected - values) / np.where(unit > 0, unit, 1)
    weighted_offsets = (offsets * sources.concentration / sources.concentration.mean(axis=0))[:, is_known]
    # The last row keeps the amounts from all being 0. Scaled to sum to 1, they are then the best diet.
    amounts, _ = nnls(
        np.vstack([weighted_offsets.T, np.ones(len(weighted_offsets))]),
        np.r_[np.zeros(is_known.sum()), 1],
        maxiter=10_000,
    )
    weights = sources.weights(amounts if amounts.any() else np.ones(len(weighted_offsets)))
    return float(np.linalg.norm((weights * offsets).sum(axis=0)[is_known]))


def prior_limit_remarks(fit: Fit, error: str, priors: Priors) -> Iterator[str]:
    """Too low a ceiling on the consumers' scatter makes the shares look more certain than they are."""
    for tracer, marginal in fit.errors.items():
        if priors.error and marginal.median > priors.error.support[1] / 2:
            yield (
                f"The {ERROR_PARAMETERS[error]} of {tracer} is near the top of its prior, {priors.error}, so "
                "the intervals may be too narrow. If the consumers' diets differ, use --random; or widen --prior."
            )
