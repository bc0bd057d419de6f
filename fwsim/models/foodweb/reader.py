"""Turns a user's table into a series."""

import logging
from typing import Any

import numpy as np

from fwsim.models.feeding.columns import read_share_sds, read_shares
from fwsim.models.feeding.diets import read_shared_error
from fwsim.models.foodweb.columns import ONCE_OR_FOR_EACH_SPECIES, Columns, find_columns
from fwsim.models.foodweb.covariates import covariate_columns, read_covariates
from fwsim.models.foodweb.excess_kills import doubt_kills
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.models.foodweb.removals import check_removals, read_removals
from fwsim.models.foodweb.series import Labels, Series
from fwsim.models.foodweb.settings import MAX_ROWS
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95
from fwsim.numerics.vector_math import portable_log
from fwsim.tables import Table
from fwsim.tables.logged import IF_NEGATIVE, doubt_logs
from fwsim.tables.spare import spare_columns
from fwsim.tables.timeline import Timeline, lay_out

log = logging.getLogger(__name__)

_LARGEST_LOG_SD = 5.0
_LARGEST_COUNT = 1e15
_LEAST_SHARED_SD = 1e-3  # so that two prey whose ratio is exact still have a density
_MOST_WHOLE_COUNTS = 20  # of a time. Each is an observation of its own in the equations


def read_series(table: Table, options: FoodWebOptions) -> Series:
    table, columns = find_columns(table, options)
    if len(table) > MAX_ROWS:
        raise table.error(None, None, f"a series can have at most {MAX_ROWS:,} rows. Split the table with --by.")
    timeline = lay_out(
        table,
        options.time,
        options.site,
        options.step,
        options.date_order,
        counts=columns.species,
        covariates=covariate_columns(table),
        has_species_option=not options.species,
    )
    fields = _counts(table, columns, options, timeline)
    fields["log_diet"] = np.full((len(timeline.times), len(columns.prey)), np.nan)
    if columns.items:
        fields["items"] = timeline.total(_items(table, columns))
    if columns.diet.shares:
        fields |= _diet(table, columns, options, timeline)
        if (loadings := read_shared_error(table, columns.diet, len(columns.prey))) is not None:
            fields["shared_diet_error"] = _root_for_ratios(loadings)
    if columns.kills:
        fields |= _kills(table, columns, timeline)
    if columns.rates:
        rates = np.column_stack([_amounts(table, name, "a kill rate") for name in columns.rates])
        fields["rates"] = timeline.mean(rates * options.rate_factor)
    if columns.removed:
        fields["removed"] = read_removals(table, timeline, columns, options.removal_timing)
        _check_removals(table, columns, options, timeline, fields)
    arrays: dict[str, Any] = {name: values[None] for name, values in fields.items()}
    arrays |= read_covariates(table, timeline, options.terms)
    labels = Labels(timeline.heading, timeline, columns.species, spare_columns(table, timeline))
    series = Series(**arrays, duration=timeline.duration[None], labels=labels)
    doubt_kills(table, columns, options, series)
    return series


def _counts(table: Table, columns: Columns, options: FoodWebOptions, timeline: Timeline) -> dict[str, Array]:
    counts = np.column_stack([_abundance(table, name) for name in columns.species])
    logs = portable_log(np.where(counts > 0, counts, np.nan))
    fields = {"log_abundance": timeline.mean(logs)}
    if (counts == 0).any() or timeline.row.shape[1] > 1:
        fields["log_counts"] = timeline.by_repeat(np.where(counts == 0, -np.inf, logs))
    if options.has_counts:
        return fields | _whole_counts(table, columns, options, timeline)
    limits = options.detection_limit
    if limits and len(limits) not in (1, len(columns.species)):
        raise SettingError("detection_limit", ONCE_OR_FOR_EACH_SPECIES)
    if (counts == 0).any():
        if limits:
            fields["detection_limit"] = portable_log(np.full(len(columns.species), limits))
        else:
            fields["detection_limit"] = np.nanmin(logs, axis=0)
    if columns.has_errors:
        sds = [_log_sd(table, columns, name, counts[:, j]) for j, name in enumerate(columns.species)]
        fields["count_sd"] = timeline.by_repeat(np.column_stack(sds))
    return fields


def _whole_counts(table: Table, columns: Columns, options: FoodWebOptions, timeline: Timeline) -> dict[str, Array]:
    timeline.limit_repeats(table, _MOST_WHOLE_COUNTS)
    advice = (
        "Give the animals counted, with the area or time searched as --survey-effort. For densities or estimates, "
        "give --counting-error estimated"
    )
    counts = [_tallies(table, name, f"{options.counting_error} counts", advice) for name in columns.species]
    if not columns.survey_effort:
        return {}
    efforts = []
    for name, of_species in zip(columns.survey_effort, counts, strict=True):
        efforts.append(_amounts(table, name, "an effort"))
        message = "a count needs an effort above 0. If there was no survey, leave the count empty"
        table.require(name, np.isnan(of_species) | (efforts[-1] > 0), message)
    return {"survey_effort": timeline.by_repeat(np.column_stack(efforts))}


def _check_removals(
    table: Table, columns: Columns, options: FoodWebOptions, timeline: Timeline, fields: dict[str, Array]
) -> None:
    """Refuse a removal that is larger than the population. Only an exact count of animals can show that."""
    if options.counting_error not in (None, "none", "known"):
        return
    for place, species in enumerate(columns.species):
        if species not in columns.removed or species in columns.indices:
            continue
        is_zero = timeline.mean(table.numbers(species)) == 0
        log_counts = np.where(is_zero, -np.inf, fields["log_abundance"][:, place])
        if "count_sd" in fields and options.counting_error != "none":
            log_counts[(fields["count_sd"][:, :, place] > 0).any(axis=1)] = np.nan
        removed = fields["removed"][:, place]
        check_removals(table, timeline, columns.removed[species], removed, log_counts, options.removal_timing)


def _abundance(table: Table, column: str) -> Array:
    values = table.numbers(column)
    message = f"an abundance cannot be negative. Leave the cell empty if it is missing. {IF_NEGATIVE}"
    table.require(column, ~(values < 0), message)
    is_extreme = (values > 0) & ((values < 1e-300) | (values > 1e300))
    table.require(column, ~is_extreme, "abundances must lie within 1e-300 to 1e300")
    if not (values > 0).any():
        raise table.unfit("no_data", column, "it has no values above 0.")
    doubt_logs(table, column)
    return values


def _log_sd(table: Table, columns: Columns, species: str, counts: Array) -> Array:
    """Return the SD of the log of each count, from the first of an SE, a CV and 95% limits that its row has.

    A species with no errors at all is exact, and gets 0. A single count with no error gets the median of the rest.
    """
    headings = {kind: found[species] for kind, found in columns.errors.items() if species in found}
    counts = np.where(counts > 0, counts, np.nan)
    given: list[tuple[str, Array]] = []
    if column := headings.get("se"):
        given.append((column, _amounts(table, column, "a standard error", most=np.inf) / counts))
    if column := headings.get("cv"):
        given.append((column, np.where(np.isnan(counts), np.nan, _amounts(table, column, "a CV"))))
    if column := headings.get("upper"):
        given.append((column, _log_sd_from_limits(table, headings["lower"], column, species, counts)))
    sd = np.full(len(counts), np.nan)
    for column, values in given:
        advice = f"this error is over {_LARGEST_LOG_SD:g} times its estimate. Write a CV of 20% as 0.2 or 20%"
        table.require(column, ~(values > _LARGEST_LOG_SD), advice)
        sd = np.where(np.isnan(sd), values, sd)
    if np.isnan(sd).all():
        return np.zeros(len(counts))
    if lacking := int((np.isnan(sd) & ~np.isnan(counts)).sum()):
        log.warning(
            "%s: %d counts of %r have no error, and were given the median CV of the rest, %.2g.",
            *(table.name, lacking, species, np.nanmedian(sd)),
        )
    return np.where(np.isnan(sd), np.nanmedian(sd), sd)


def _log_sd_from_limits(table: Table, of_lower: str, of_upper: str, species: str, counts: Array) -> Array:
    """Take 95% limits as lognormal, or as normal where the lower one is not above 0."""
    lower, upper = table.numbers(of_lower), table.numbers(of_upper)
    table.require(of_lower, ~(lower > counts), f"a lower limit cannot be above its estimate in {species!r}")
    table.require(of_upper, ~(upper < counts), f"an upper limit cannot be below its estimate in {species!r}")
    upper = np.where(np.isnan(counts), np.nan, upper)
    lognormal_width = np.log(upper / np.where(lower > 0, lower, 1))
    width = np.where(lower > 0, lognormal_width, (upper - lower) / counts)
    return np.asarray(width / (2 * Z_95))


def _amounts(table: Table, column: str, noun: str, most: float = _LARGEST_COUNT) -> Array:
    values = table.numbers(column)
    table.require(column, ~(values < 0), f"{noun} cannot be negative. Leave the cell empty if it is missing")
    table.require(column, ~(values > most), f"{noun} can be at most {most:g}")
    return values


def _tallies(table: Table, column: str, noun: str, advice: str) -> Array:
    values = _amounts(table, column, "a count")
    table.require(column, ~(np.abs(values - np.rint(values)) > 1e-9), f"{noun} must be whole numbers. {advice}")
    return values


def _items(table: Table, columns: Columns) -> Array:
    advice = "Give shares with --diet, and the sizes of their samples with --diet-n"
    items = np.column_stack([_tallies(table, name, "items", advice) for name in columns.items])
    for name, of_prey in zip(columns.items, items.T, strict=True):
        is_whole_row = ~np.isnan(of_prey) | np.isnan(items).all(axis=1)
        table.require(name, is_whole_row, "a diet sample needs a count for every prey. Write 0 if there was none")
    return items


def _kills(table: Table, columns: Columns, timeline: Timeline) -> dict[str, Array]:
    assert columns.effort
    advice = "Give kills per predator per step with --rate"
    kills = np.column_stack([_tallies(table, name, "kills", advice) for name in columns.kills])
    effort = _amounts(table, columns.effort, "an effort")
    has_kills = ~np.isnan(kills).all(axis=1)
    table.require(columns.effort, ~(has_kills & np.isnan(effort)), "this row has kills, so it needs their effort")
    table.require(
        columns.effort, ~((kills > 0).any(axis=1) & (effort == 0)), "this row has kills, so its effort cannot be 0"
    )
    # Repeats pool their effort, so a prey that one of them did not record has no count for it.
    unrecorded = timeline.total(np.where(np.isnan(kills).T & has_kills, 1.0, 0.0).T) > 0
    return {
        "kills": np.where(unrecorded, np.nan, timeline.total(kills)),
        "effort": timeline.total(np.where(has_kills, effort, np.nan)),
    }


def _root_for_ratios(loadings: Array) -> Array:
    """Cholesky's factor of the covariance of each later prey's log ratio to the first."""
    ratios = loadings[1:] - loadings[0]
    return np.linalg.cholesky(ratios @ ratios.T + _LEAST_SHARED_SD**2 * np.eye(len(ratios)))


def _diet(table: Table, columns: Columns, options: FoodWebOptions, timeline: Timeline) -> dict[str, Array]:
    """Read diet shares into the fields that suit what is known of their error, and whether any share is 0."""
    shares = read_shares(table, columns.diet.shares, len(columns.prey), allows_zero=True)
    shares[np.isnan(shares).any(axis=1)] = np.nan
    in_numbers = shares / np.multiply(options.mass or 1.0, options.digestibility or 1.0)
    of_kills = in_numbers / in_numbers.sum(axis=1, keepdims=True)
    has_zeros = (shares == 0).any()
    if columns.diet_n:
        size = _amounts(table, columns.diet_n, "a sample size")
        is_complete = np.isnan(shares[:, 0]) | ~np.isnan(size)
        table.require(columns.diet_n, is_complete, "each diet needs the size of its sample")
        return {"items": timeline.total(of_kills * size[:, None])}
    if not columns.diet.sds:
        if has_zeros:
            return {"shares": timeline.mean(of_kills)}
        return {"log_diet": timeline.mean(portable_log(in_numbers))}

    variances = read_share_sds(table, columns.diet.shares, columns.diet.sds, len(columns.prey)) ** 2
    needs_an_sd = (shares > 0).all(axis=1)
    has_an_sd = np.nansum(variances, axis=1) > 0
    table.require(next(iter(columns.diet.sds.values())), ~needs_an_sd | has_an_sd, "each diet needs an SD above 0")
    if has_zeros:
        # Each diet becomes the multinomial sample whose shares have that variance. A row that cannot show its size,
        # such as one that is all of one prey, gets the median size.
        size = 1 / _variance_ratio(variances, shares * (1 - shares))
        if np.isnan(size).all():
            return {"shares": timeline.mean(of_kills)}
        size = np.where(np.isnan(size), np.nanmedian(size), size)
        return {"items": timeline.total(of_kills * size[:, None])}

    # The variance of a log ratio, by the delta method. For two prey its SD is sd / (p (1 − p)), that of a logit.
    variance = _variance_ratio(variances, shares**2 * (1 - 2 * shares + (shares**2).sum(axis=1, keepdims=True)) / 2)
    if timeline.row.shape[1] == 1:
        return {"log_diet": timeline.mean(portable_log(in_numbers)), "diet_sd": np.sqrt(timeline.mean(variance))}
    weight = timeline.total(1 / variance)
    return {
        "log_diet": timeline.total(portable_log(in_numbers) / variance[:, None]) / weight[:, None],
        "diet_sd": np.sqrt(1 / weight),
    }


def _variance_ratio(stated: Array, expected: Array) -> Array:
    """For each row, divide the sum of the stated variances by that of the expected ones, over the same shares."""
    total_stated = np.nansum(stated, axis=1)
    total_expected = np.where(np.isnan(stated), 0, expected).sum(axis=1)
    return np.asarray(total_stated / np.where((total_expected > 0) & (total_stated > 0), total_expected, np.nan))
