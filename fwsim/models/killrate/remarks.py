"""What a user should know about the fits to one data set."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from fwsim.models.base import Row
from fwsim.models.feeding.terms import LEVEL
from fwsim.models.killrate.candidates import DEPLETING, ON_RATES, OVERDISPERSED_FORM
from fwsim.models.killrate.fitted import best_of, fitted_of, pearson_statistic
from fwsim.models.killrate.outcomes import NO_KILLS, NOT_CONVERGED, TOO_FEW_ROWS
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Candidate
from fwsim.models.table_fit import Remark
from fwsim.tables.sheet import counted, listed

_SURELY_OVERDISPERSED, _OVERDISPERSED = 1.5, 1.2  # the second needs a test's support
_DEPLETED = 0.3  # of the prey offered
_FEW_BLOCKS = 6


def remarks(records: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
    yield from _on_the_table(records, options)
    if short := [row["candidate"] for row in rows if row["status"] == TOO_FEW_ROWS]:
        fewest = records.is_observation.sum(axis=2).min()
        yield Remark(f"{fewest} rows are too few to define AICc for {listed(short, 16)}.", TOO_FEW_ROWS)
    if any(row["status"] == NOT_CONVERGED for row in rows):
        yield "A search stopped short of its maximum, so the true best candidate may be one that is left out."
    if any(row["status"] == NO_KILLS for row in rows):
        yield "A prey was never killed, so it has no response to estimate."
    responses = {Candidate.named(row["candidate"]).response for row in rows}
    if (
        records.labels
        and records.labels.predator
        and not records.predators_vary
        and any(each.uses_predator for each in responses)
    ):
        yield (
            f"{records.labels.predator} never varies, so prey, ratio and predator dependence cannot be told apart. A "
            "candidate that is then the same curve as another is its twin, and gets no weight."
        )
    if any(each.name == "frair_typeI" for each in responses):
        yield (
            "frair_typeI takes the share eaten to be a × predator-time, as if the prey never ran low. prey_linear "
            "allows for depletion, so its a is larger. If all trials have one length and as many predators, the two "
            "fit alike."
        )
    if options.likelihood == "lognormal" and (best := best_of(rows)) and best.get("log_sd"):
        yield (
            "Under lognormal the curve is the median rate. The mean is "
            f"{np.exp(best['log_sd'] ** 2 / 2):.3g} times as high, and --likelihood gamma fits it directly."
        )
    if any(each.extra == "w" for each in responses) and "predator_unit" not in options.model_fields_set:
        yield "Predators are taken as counted, so each meets P − 1 others. For densities, give --predator-unit density."
    yield from levels_without_kills(records, options)
    for column, covariate in records.arenas.covariates.items():
        levels, counts = np.unique(covariate.values, return_counts=True)
        if covariate.labels and (lone := [repr(covariate.label(each)) for each in levels[counts == 1]]):
            yield f"Only one row has {column} = {listed(lone)}. Check the spelling: each label is a level of its own."
    if found := overdispersion(records, rows, options):
        text = (
            f"Around {found[0]}, the counts have {found[1]:.1f} times the {options.likelihood} variance. So the "
            "intervals are too narrow, and the ranking leans to candidates with more parameters. Use --likelihood "
            f"{OVERDISPERSED_FORM[options.likelihood]}, which allows for this overdispersion."
        )
        yield Remark(text, "overdispersed")


def idle_options(data_sets: Sequence[Records], rows: Sequence[Row], options: KillRateOptions) -> dict[str, str]:
    responses, idle = {Candidate.named(row["candidate"]).response for row in rows}, {}
    if not any(each.is_inverse for each in responses):
        idle["other_prey"] = "only the inverse candidates use it"
        if options.likelihood in DEPLETING:
            idle["other_prey"] += ", and they have no form for feeding trials. To test its effect, name it with --vary"
    if not any(each.extra == "w" for each in responses):
        idle["predator_unit"] = "only beddington_deangelis and crowley_martin use it"
    is_in_effort = options.effort is None and any(each.effort is not None for each in data_sets)
    if not is_in_effort and not any(each.uses_predator for each in responses):
        idle["predator"] = "no candidate uses it"
    return idle


def _on_the_table(records: Records, options: KillRateOptions) -> Iterator[str]:
    labels, size, likelihood = records.labels, records.prey.shape[2], options.likelihood
    assert labels is not None
    if labels.incomplete_rows:
        gaps = labels.incomplete_rows
        yield f"Rows left out of every fit for an empty cell: {gaps} of {gaps + size}."
    yield from labels.notes
    if labels.misreading:
        yield labels.misreading
    if len(labels.prey) > 1:
        yield "Parameters are numbered by prey: " + ", ".join(f"{i} is {n}" for i, n in enumerate(labels.prey, 1)) + "."
    if absent := int((~records.is_observation).sum()):
        yield f"Not counted as observations, because the prey was not there to be killed: {absent}."
    if controls := int((~records.is_fed).sum()):
        yield f"With no predator, and so used as controls for mortality: {counted(controls, 'row')}."
    if likelihood in DEPLETING and not labels.has_time:
        yield "With no --duration, every trial is taken to last one unit of time: a is per trial, and h is in trials."
    share = (records.kills / np.maximum(records.prey, 1)).max()
    if (
        likelihood not in DEPLETING
        and records.effort is not None
        and not (records.prey % 1).any()
        and _DEPLETED < share <= 1
    ):
        yield (
            f"These look like feeding trials, in which up to {share:.0%} of the prey were eaten. {likelihood} ignores "
            "depletion, so a and h are biased unless prey were replaced. If they were not, use --likelihood binomial."
        )
    if records.arenas.count is not None:
        yield (
            f"The rows are means of {records.arenas.count.sum():,.0f} arenas. Their log-likelihoods can be compared "
            "with each other, but not with those of raw counts."
        )
        lacks_se = records.is_observation & (True if records.se is None else np.isnan(records.se))
        if count := int((lacks_se & (records.arenas.count > 1)).sum()):
            yield f"Means with no SE: {count}. Each is one observation, whose scatter is judged from the curve."
    elif likelihood not in ON_RATES and (count := int((records.kills % 1 > 0).sum())):
        yield f"Kills that are not whole are taken as part-eaten prey: {count}. If they are means, give --n and --se."
    for column, block in records.arenas.blocks.items():
        if (count := block.max() + 1) < _FEW_BLOCKS:
            yield f"With only {count} blocks in {column}, their SD is poorly known and tends to be too small."


def levels_without_kills(records: Records, options: KillRateOptions) -> Iterator[str]:
    feeding = [term for term in options.terms if term.stem != "mortality" and term.degree == 1]
    for column, term in {term.column: term for term in feeding}.items():
        covariate = records.arenas.covariates[column]
        for level in term.levels(covariate, records.is_fed) if term.is_factor(covariate) else ():
            never = ~records.kills[0][:, (covariate.values == level) & records.is_fed].any(axis=1)
            if never.any() and records.labels:
                prey = "" if len(never) == 1 else " of " + listed(np.array(records.labels.prey)[never].tolist())
                yield (
                    f"There were no kills{prey} where {column} is {covariate.label(level)}, so a and h cannot be "
                    "estimated there, and its contrasts have at most one limit."
                )


def overdispersion(records: Records, rows: Sequence[Row], options: KillRateOptions) -> tuple[str, float] | None:
    """The best candidate, and its Pearson statistic over its degrees of freedom."""
    if options.likelihood not in OVERDISPERSED_FORM or (best := best_of(rows)) is None:
        return None
    statistic, freedom = pearson_statistic(records, fitted_of(records, best, options)), best["n_obs"] - best["k"]
    least = _OVERDISPERSED if chdtrc(freedom, statistic) < LEVEL else _SURELY_OVERDISPERSED
    return (best["candidate"], statistic / freedom) if statistic / freedom > least else None
