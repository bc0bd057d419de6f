"""Turns a user's table into a series."""

import logging
from typing import Any

import numpy as np

from fwsim.models.feeding.columns import read_share_sds, read_shares
from fwsim.models.feeding.diets import read_shared_error
from fwsim.models.foodweb.columns import Columns, find_columns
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
        fields["log_counts"] = timeline.each(np.where(counts == 0, -np.inf, logs))
    if options.has_counts:
        return fields | _whole_counts(table, columns, options, timeline)
    if len(options.detection_limit or [0]) not in (1, len(columns.species)):
        raise SettingError("detection_limit", "give it once, or for each prey and then the predator.")
    if (counts == 0).any():
        given = options.detection_limit
        fields["detection_limit"] = portable_log(given * np.ones(logs.shape[1])) if given else np.nanmin(logs, axis=0)
    if columns.has_errors:
        sds = [_log_sd(table, columns, name, counts[:, j]) for j, name in enumerate(columns.species)]
        fields["count_sd"] = timeline.each(np.column_stack(sds))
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
    for name, own in zip(columns.survey_effort, counts, strict=True):
        efforts.append(_amounts(table, name, "an effort"))
        message = "a count needs an effort above 0. If there was no survey, leave the count empty"
        table.require(name, np.isnan(own) | (efforts[-1] > 0), message)
    return {"survey_effort": timeline.each(np.column_stack(efforts))}


def _check_removals(
    table: Table, columns: Columns, options: FoodWebOptions, timeline: Timeline, fields: dict[str, Array]
) -> None:
    """Only an exact count of the population itself limits what can be taken from it."""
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
    """SE / estimate, the CV, or the log-normal SD behind 95% limits: the first that a row has. With none, 0."""
    own = {kind: found[species] for kind, found in columns.errors.items() if species in found}
    if not own:
        return np.zeros(len(counts))
    counts = np.where(counts > 0, counts, np.nan)
    given: list[tuple[str, Array]] = []
    if "se" in own:
        given.append((own["se"], _amounts(table, own["se"], "a standard error", most=np.inf) / counts))
    if "cv" in own:
        given.append((own["cv"], _amounts(table, own["cv"], "a CV") + 0 * counts))
    if "lower" in own:
        lower, upper = table.numbers(own["lower"]), table.numbers(own["upper"])
        table.require(own["lower"], ~(lower > counts), f"a lower limit cannot be above its estimate in {species!r}")
        table.require(own["upper"], ~(upper < counts), f"an upper limit cannot be below its estimate in {species!r}")
        width = np.where(
            lower > 0, np.log((upper + 0 * counts) / np.where(lower > 0, lower, 1)), (upper - lower) / counts
        )
        given.append((own["upper"], width / (2 * Z_95)))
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
    for name, own in zip(columns.items, items.T, strict=True):
        is_whole_row = ~np.isnan(own) | np.isnan(items).all(axis=1)
        table.require(name, is_whole_row, "a diet sample needs a count for every prey. Write 0 if there was none")
    return items


def _kills(table: Table, columns: Columns, timeline: Timeline) -> dict[str, Array]:
    assert columns.effort
    advice = "Give kills per predator per step with --rate"
    kills = np.column_stack([_tallies(table, name, "kills", advice) for name in columns.kills])
    effort = _amounts(table, columns.effort, "an effort")
    has_kills = ~np.isnan(kills).all(axis=1)
    table.require(columns.effort, ~(has_kills & np.isnan(effort)), "this row has kills, so it needs their effort")
    table.require(columns.effort, ~((kills > 0).any(axis=1) & (effort == 0)), "kills were seen, so the effort is not 0")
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
    shares = read_shares(table, columns.diet.shares, len(columns.prey), allows_zero=True)
    shares[np.isnan(shares).any(axis=1)] = np.nan
    in_numbers = shares / np.multiply(options.mass or 1.0, options.digestibility or 1.0)
    of_kills, has_zeros = in_numbers / in_numbers.sum(axis=1, keepdims=True), (shares == 0).any()
    if columns.diet_n:
        size = _amounts(table, columns.diet_n, "a sample size")
        table.require(
            columns.diet_n, np.isnan(shares[:, 0]) | ~np.isnan(size), "each diet needs the size of its sample"
        )
        return {"items": timeline.total(of_kills * size[:, None])}
    if not columns.diet.sds:
        return (
            {"shares": timeline.mean(of_kills)} if has_zeros else {"log_diet": timeline.mean(portable_log(in_numbers))}
        )

    variances = read_share_sds(table, columns.diet.shares, columns.diet.sds, len(columns.prey)) ** 2
    total, first = np.nansum(variances, axis=1), next(iter(columns.diet.sds.values()))
    has_spread = (shares > 0).all(axis=1)
    table.require(first, ~has_spread | (total > 0), "each diet needs an SD above 0")

    def spread(of_each_share: Array) -> Array:
        """The rows' stated variance, over the sum of these terms for the shares that state one."""
        terms = np.where(np.isnan(variances), 0, of_each_share).sum(axis=1)
        return np.asarray(total / np.where((terms > 0) & (total > 0), terms, np.nan))

    if has_zeros:  # the multinomial sample whose shares have that variance; one that cannot show it is like the rest
        size = 1 / spread(shares * (1 - shares))
        if np.isnan(size).all():
            return {"shares": timeline.mean(of_kills)}
        return {"items": timeline.total(of_kills * np.where(np.isnan(size), np.nanmedian(size), size)[:, None])}
    # The variance of a log ratio, by the delta method. For two prey its SD is sd / (p (1 − p)), that of a logit.
    variance = spread(shares**2 * (1 - 2 * shares + (shares**2).sum(axis=1, keepdims=True)) / 2)
    if timeline.row.shape[1] == 1:
        return {"log_diet": timeline.mean(portable_log(in_numbers)), "diet_sd": np.sqrt(timeline.mean(variance))}
    weight = timeline.total(1 / variance)
    return {
        "log_diet": timeline.total(portable_log(in_numbers) / variance[:, None]) / weight[:, None],
        "diet_sd": np.sqrt(1 / weight),
    }
