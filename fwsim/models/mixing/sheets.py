"""The printed tables of a fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.bayes.draws import DIAGNOSTIC_HEADINGS, Marginal, marked
from fwsim.models.checks import CheckSheet
from fwsim.models.mixing.contrasts import Contrast, along_effect
from fwsim.models.mixing.fitter import Diet, Fit
from fwsim.models.mixing.meanings import MEANINGS
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.predictive import Check
from fwsim.models.mixing.reader import Tables
from fwsim.models.mixing.result import Result, Rival
from fwsim.models.mixing.settings import ERROR_PARAMETERS, MixingOptions
from fwsim.tables.sheet import Sheet, all_listed, counted, fixed, number

_MOST_DIETS = 25
_MOST_CONTRASTS = 18
_MOST_SOURCES_ACROSS = 7
_MOST_CORRELATIONS = 6
_CHECKS = {
    "mean": "the consumers' mean",
    "groups": "the means of groups, and along covariates",
    "scatter": "the consumers' scatter",
    "outlier": "the most unusual consumer",
}


def result_sheets(result: Result, error: str) -> Iterator[Sheet]:
    """Yield the tables of one group's fit, in the order in which they are printed."""
    fit = result.fit
    if result.ranking:
        yield _ranking(result.ranking)
    yield _shares(result)
    yield from _source_order(fit)
    yield from differences([contrast for effect in fit.mixture.effects for contrast in along_effect(fit, effect)])
    yield from _scatter(fit, error)
    if result.check:
        yield _check(result.check)


def chance(probability: float) -> str:
    """Write a probability, but never as 0 or 1, because draws cannot show that anything is certain."""
    if probability < 0.001:
        return "<0.001"
    if probability > 0.999:
        return ">0.999"
    return fixed(probability, 3)


def _ranking(ranking: Sequence[Rival]) -> Sheet:
    rows = []
    for name, fit, standing, _ in ranking:
        scores = (standing.looic, standing.delta, standing.delta_se, standing.p_loo)
        rows.append(
            [
                marked(name, has_failed=fit.health.has_failed),
                *(fixed(score, 1) for score in scores),
                fixed(standing.weight, 3),
                marked(fixed(standing.pareto_k, 2), has_failed=standing.n_high_k > 0),
            ]
        )
    note = (
        "LOOIC measures how well each consumer is predicted from the others. As with AIC, lower is better. delta is "
        "the LOOIC above the best, and SE is its standard error. p_loo is the effective number of parameters. Pareto k "
        "is high if some consumer's score is unreliable."
    )
    if any(rival.fit.health.has_failed or rival.standing.n_high_k for rival in ranking):
        note += " ! marks a candidate whose sampling failed, or a k too high for its LOOIC to be trusted."
    headings = ["effects", "LOOIC", "delta", "SE", "p_loo", "weight", "Pareto k"]
    return Sheet("Candidates, by leave-one-out cross-validation (PSIS-LOO)", headings, rows, note=note)


def _shares(result: Result) -> Sheet:
    fit = result.fit
    mixture = fit.mixture
    printed = fit.printed_diets[:_MOST_DIETS]
    rows = []
    for diet in printed:
        for line, (source, share) in zip(_title_lines(diet, mixture), diet.shares.items(), strict=True):
            cells = [fixed(value, 3) for value in (share.mean, share.sd, *share.interval)]
            row = [source, *cells, *share.diagnostic_cells]
            if mixture.effects:
                row.insert(0, line)
            rows.append(row)
    labels = ["source"]
    if mixture.effects:
        labels.insert(0, "group")

    notes = [
        f"Unless its value is given, {name} is at its mean, {values.mean():.4g}."
        for name, values in mixture.covariates.items()
    ]
    if any(None in diet.place.levels[: len(mixture.fixed)] for diet in printed):
        notes.append("A fixed effect that is not named is averaged over its levels.")
    if len(fit.diets) > len(printed):
        notes.append("--out writes the other groups too.")
    title = f"Diet shares of {counted(len(mixture.values), 'consumer')}"
    if result.ranking:
        title += f", by {result.ranking[0].name}"
    return Sheet(
        f"{title}, with 95% intervals",
        [*labels, "mean", "sd", "median", "lower", "upper", *DIAGNOSTIC_HEADINGS],
        rows,
        len(labels),
        " ".join([*notes, str(fit.health)]),
    )


def _title_lines(diet: Diet, mixture: Mixture) -> list[str]:
    """Spread a diet's title over its rows, with one label on each, so that the table stays narrow."""
    labels = (diet.place.title(mixture) or "overall").split(", ")
    last_row = len(diet.shares) - 1
    lines = [*labels[:last_row], ", ".join(labels[last_row:])]
    return lines + [""] * (len(diet.shares) - len(lines))


def _source_order(fit: Fit) -> Iterator[Sheet]:
    """Yield a table that compares the sources in pairs, unless it would be too large."""
    names = list(fit.draws.parts)
    if len(names) > _MOST_SOURCES_ACROSS or len(fit.main_diets) * (len(names) - 1) > _MOST_CONTRASTS:
        return
    rows = []
    for diet in fit.main_diets:
        shares = fit.draws.shares(diet.place)
        present = list(shares)
        for i, source in enumerate(present[:-1]):
            chances = {other: chance((shares[source] > shares[other]).mean()) for other in present[i + 1 :]}
            row = [source, *(chances.get(other, "") for other in names[1:])]
            if fit.mixture.fixed:
                row.insert(0, diet.place.title(fit.mixture) if i == 0 else "")
            rows.append(row)
    labels = ["source"]
    if fit.mixture.fixed:
        labels.insert(0, "group")
    title = "The probability that the row's source has a larger share than the column's"
    yield Sheet(title, [*labels, *names[1:]], rows, len(labels))


def differences(contrasts: Sequence[Contrast], note: str = "") -> Iterator[Sheet]:
    """Yield a table of the largest differences between diets, in their own order, or nothing if there are none."""
    if not contrasts:
        return
    largest = sorted(range(len(contrasts)), key=lambda i: -abs(contrasts[i].median))[:_MOST_CONTRASTS]
    rows = []
    pair_above = None
    for i in sorted(largest):
        contrast = contrasts[i]
        pair = [contrast.group, contrast.other_group]
        cells = [fixed(value, 3) for value in (contrast.median, contrast.lower, contrast.upper)]
        row = [*pair, contrast.source, *cells, chance(contrast.probability)]
        if pair == pair_above:
            row[:2] = ["", ""]
        rows.append(row)
        pair_above = pair
    notes = ["P(>0) is the probability that the difference is positive."]
    if len(contrasts) > len(rows):
        notes.append(f"These are the {len(rows)} largest of {len(contrasts):,}, and --contrasts-out writes them all.")
    headings = ["group", "minus", "source", "median", "lower", "upper", "P(>0)"]
    yield Sheet("Differences in share, with 95% intervals", headings, rows, 3, " ".join([*notes, note]).strip())


def _scatter(fit: Fit, error: str) -> Iterator[Sheet]:
    """Yield a table of the parameters that describe scatter, or nothing if the model has none."""
    strongest = sorted(fit.correlations.items(), key=lambda item: -abs(item[1].median))[:_MOST_CORRELATIONS]
    parameters: list[tuple[str, str, Marginal]] = []
    parameters += [(ERROR_PARAMETERS[error], tracer, marginal) for tracer, marginal in fit.errors.items()]
    parameters += [("correlation", ", ".join(pair), marginal) for pair, marginal in strongest]
    parameters += [("group_sd", factor, marginal) for factor, marginal in fit.group_sds.items()]
    if not parameters:
        return
    rows = []
    for name, owner, marginal in parameters:
        cells = map(number, (marginal.mean, marginal.sd, marginal.lower, marginal.upper))
        rows.append([name, owner, *cells, *marginal.diagnostic_cells])
    names = dict.fromkeys(name for name, _, _ in parameters)
    notes = [f"{name} is the {MEANINGS[name].label}." for name in names]
    if len(fit.correlations) > len(strongest):
        notes.append("Only the strongest correlations are shown.")
    headings = ["parameter", "of", "mean", "sd", "lower", "upper", *DIAGNOSTIC_HEADINGS]
    yield Sheet("Scatter, with 95% intervals", headings, rows, labels=2, note=" ".join(notes))


def _check(check: Check) -> Sheet:
    rows = [
        [_CHECKS[name], marked(chance(p_value), has_failed=name in check.failures)]
        for name, p_value in check.p_values.items()
    ]
    notes = ["p is the chance that new data from the fitted model would lie as far from it as yours do."]
    if any(name in check.failures for name in check.p_values):
        notes.append("! marks a failure, once the number of checks is allowed for.")
    notes.append(
        "A missing source or a wrong discrimination will pass if some other diet gives the same tracer values."
    )
    return CheckSheet("Posterior predictive check", ["of", "p"], rows, note=" ".join(notes))


def model_sheet(tables: Tables, mixture: Mixture, options: MixingOptions, has_covariance: bool) -> Sheet:
    """Return a table of how the files were understood, since fwsim works out most of that without being told."""
    error = f"{options.error}, with {'correlated' if has_covariance else 'independent'} tracers"
    if options.as_mixsiar:
        error += ", as in MixSIAR"
    rows = [*_rows_on_tables(tables), ["error", error], *_rows_on_effects(mixture)]
    return Sheet("The mixing model", ["part", "as fitted"], rows, labels=2)


def _with_columns(text: str, columns: Sequence[str]) -> str:
    if not columns:
        return text
    return f"{text}, by {all_listed(columns)}"


def _rows_on_tables(tables: Tables) -> Iterator[list[str]]:
    sources = tables.sources
    yield ["tracers", ", ".join(sources.tracers)]
    if not sources.is_summary:
        form = "raw samples"
    elif sources.sizes:
        form = "means and SDs, with sample sizes"
    else:
        form = "means and SDs, taken as exact (no sample sizes)"
    yield ["sources", _with_columns(form, sources.by)]
    if unlabelled := sources.sets.names_serving_all(sources.column):
        yield [f"for every {all_listed(sources.by)}", all_listed(unlabelled)]
    if discrimination := tables.discrimination:
        served = "all sources" if discrimination.serves_all else "each source"
        yield ["discrimination", _with_columns(f"one row for {served}", discrimination.by)]
    yield ["concentrations", "used" if sources.concentrations or tables.concentrations else "not used"]


def _rows_on_effects(mixture: Mixture) -> Iterator[list[str]]:
    for name, factor in mixture.fixed.items():
        yield [name, f"fixed, as offsets from {factor.origin}"]
    for name, factor in mixture.random.items():
        text = f"random, {len(factor.levels)} groups"
        if outer := [key for key, other in mixture.factors.items() if key != name and factor.is_nested_in(other)]:
            text += f", nested in {all_listed(outer)}"
        yield [name, text]
    for name in mixture.covariates:
        yield [name, "continuous, linear in the log ratios of the shares"]


def kruskal_wallis(tables: Tables) -> Iterator[Sheet]:
    """Yield a table that tests each raw tracer across each grouping column, or nothing if there is none."""
    from scipy.stats import kruskal

    rows = []
    for column in (*tables.by, *tables.effects.factors):
        groups = tables.consumers.split([*tables.effects.random.get(column, ()), column]).values()
        for tracer in tables.sources.tracers:
            by_group = (part.numbers(tracer) for part in groups)
            samples = [known for values in by_group if len(known := values[np.isfinite(values)])]
            if len(samples) > 1 and max(map(len, samples)) > 1 and np.ptp(np.concatenate(samples)) > 0:
                statistic, p_value = kruskal(*samples)
                rows.append([column, tracer, fixed(statistic, 2), str(len(samples) - 1), number(p_value)])
    if rows:
        heading = "Kruskal-Wallis tests of whether the consumers' tracers differ among groups"
        note = "These tests use the ranks of the raw tracer values, and not the mixing model. H is the test statistic."
        yield Sheet(heading, ["groups", "tracer", "H", "df", "p"], rows, labels=2, note=note)
