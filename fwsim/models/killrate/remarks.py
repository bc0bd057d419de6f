"""What a user should know about the fits to one data set."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.base import Row
from fwsim.models.killrate import diagnosis
from fwsim.models.killrate.candidates import DEPLETING, ON_RATES, OVERDISPERSED_FORM
from fwsim.models.killrate.fitted import best_of
from fwsim.models.killrate.outcomes import NO_KILLS, NOT_CONVERGED, TOO_FEW_ROWS
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Candidate
from fwsim.models.meanings import listed_or_counted
from fwsim.models.table_fit import Remark
from fwsim.tables.sheet import all_listed, counted

_DEPLETED = 0.3  # of the prey offered
_FEW_BLOCKS = 6


def remarks(records: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
    yield from _on_the_table(records, options)
    yield from on_ignored_depletion(records, options)
    yield from _on_failures(records, rows)
    yield from _on_the_candidates(records, rows, options)
    yield from on_levels_without_kills(records, options)
    yield from _on_lone_labels(records)
    if found := diagnosis.overdispersion(records, rows, options):
        text = (
            f"Around {found.candidate}, the counts have {found.ratio:.1f} times the {options.likelihood} variance. So "
            "the intervals are too narrow, and the ranking leans to candidates with more parameters. Use --likelihood "
            f"{OVERDISPERSED_FORM[options.likelihood]}, which allows for this overdispersion."
        )
        yield Remark(text, "overdispersed")


def _on_failures(records: Records, rows: Sequence[Row]) -> Iterator[str]:
    if short := [row["candidate"] for row in rows if row["status"] == TOO_FEW_ROWS]:
        fewest = records.is_observation.sum(axis=2).min()
        names = listed_or_counted(short, "candidates", 16)
        yield Remark(f"{fewest} rows are too few to define AICc for {names}.", TOO_FEW_ROWS)
    if any(row["status"] == NOT_CONVERGED for row in rows):
        yield "A search stopped short of its maximum, so the true best candidate may be one that is left out."
    if any(row["status"] == NO_KILLS for row in rows):
        yield "A prey was never killed, so it has no response to estimate."


def _on_the_candidates(records: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
    responses = {Candidate.named(row["candidate"]).response for row in rows}
    has_twins = not records.predators_vary and any(response.uses_predator for response in responses)
    if has_twins and records.labels and records.labels.predator:
        yield (
            f"{records.labels.predator} never varies, so prey, ratio and predator dependence cannot be told apart. A "
            "candidate that is then the same curve as another is its twin, and gets no weight."
        )
    if any(each.name == "frair_typeI" for each in responses):
        yield (
            "In frair_typeI, the share eaten is a (attack rate) × predator-time, as if the prey never ran low. The "
            "candidate prey_linear allows for depletion, so its a is larger. If all trials have one length and as many "
            "predators, the two fit alike."
        )
    if options.likelihood == "lognormal" and (best := best_of(rows)) and best.get("log_sd"):
        yield (
            "Under lognormal the curve is the median rate. The mean is "
            f"{np.exp(best['log_sd'] ** 2 / 2):.3g} times as high, and --likelihood gamma fits it directly."
        )
    if any(each.extra == "w" for each in responses) and "predator_unit" not in options.model_fields_set:
        yield (
            "The predators are taken to be counts, so each of P predators meets P − 1 others. If they are densities, "
            "give --predator-unit density."
        )


def _on_lone_labels(records: Records) -> Iterator[str]:
    for column, covariate in records.arenas.covariates.items():
        levels, counts = np.unique(covariate.values, return_counts=True)
        if covariate.labels and (lone := [repr(covariate.label(level)) for level in levels[counts == 1]]):
            labels = all_listed(lone)
            yield f"Only one row has {column} = {labels}. Check the spelling: each label is a level of its own."


def on_levels_without_kills(records: Records, options: KillRateOptions) -> Iterator[str]:
    assert records.labels is not None
    names = records.labels.prey
    for found in diagnosis.levels_without_kills(records, options):
        kills = "kills"
        if len(names) > 1:
            kills += f" of {all_listed([names[place] for place in found.prey])}"
        yield (
            f"There were no {kills} where {found.column} is {found.level}, so the attack rate and the handling time "
            "cannot be estimated there. A ratio to that level has at most one limit."
        )


def idle_options(data_sets: Sequence[Records], rows: Sequence[Row], options: KillRateOptions) -> dict[str, str]:
    """Name the options that can have had no effect on these fits, each with the reason."""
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


def on_ignored_depletion(records: Records, options: KillRateOptions) -> Iterator[str]:
    """This opens the conclusion, since a fit that ignores depletion can pass its checks and still be far off."""
    share = (records.kills / np.maximum(records.prey, 1)).max()
    has_whole_counts = records.effort is not None and not (records.prey % 1).any()
    if options.likelihood not in DEPLETING and has_whole_counts and _DEPLETED < share <= 1:
        yield (
            f"These look like feeding trials, in which up to {share:.0%} of the prey were eaten. The "
            f"{options.likelihood} likelihood ignores depletion, so the attack rate and the handling time are biased "
            "unless prey were replaced. If they were not, use --likelihood binomial."
        )


def _on_the_table(records: Records, options: KillRateOptions) -> Iterator[str]:
    labels, size, likelihood = records.labels, records.prey.shape[2], options.likelihood
    assert labels is not None
    if labels.incomplete_rows:
        gaps = labels.incomplete_rows
        yield f"Every fit leaves out the rows that have an empty cell: {gaps} of {gaps + size}."
    yield from labels.notes
    if labels.misreading:
        yield labels.misreading
    if len(labels.prey) > 1:
        yield "Parameters are numbered by prey: " + ", ".join(f"{i} is {n}" for i, n in enumerate(labels.prey, 1)) + "."
    if absent := int((~records.is_observation).sum()):
        yield f"A prey that was not there to be killed is not counted as an observation. That leaves out {absent}."
    if controls := int((~records.is_fed).sum()):
        yield f"The fit takes {counted(controls, 'row')} with no predator as controls, to estimate other deaths."
    if likelihood in DEPLETING and not labels.has_time:
        yield (
            "With no --duration, every trial is taken to last one unit of time. So a (attack rate) is per trial, and "
            "h (handling time) is in trials."
        )
    if records.arenas.count is not None:
        yield (
            f"The rows are means of {records.arenas.count.sum():,.0f} arenas. Their log-likelihoods can be compared "
            "with each other, but not with those of raw counts."
        )
        lacks_se = records.is_observation
        if records.se is not None:
            lacks_se = lacks_se & np.isnan(records.se)
        if count := int((lacks_se & (records.arenas.count > 1)).sum()):
            yield (
                f"There is no standard error for {counted(count, 'mean')}. Such a mean counts as one observation, "
                "whose scatter is judged from the curve."
            )
    elif likelihood not in ON_RATES and (count := int((records.kills % 1 > 0).sum())):
        yield (
            f"The kills are not whole in {counted(count, 'cell')}, which is taken to mean part-eaten prey. If they are "
            "means, give --n and --se."
        )
    for column, block in records.arenas.blocks.items():
        if (count := block.max() + 1) < _FEW_BLOCKS:
            yield f"With only {count} blocks in {column}, their SD is poorly known and tends to be too small."
