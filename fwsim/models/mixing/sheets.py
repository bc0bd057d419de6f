"""The printed tables of a fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.bayes.draws import DIAGNOSTIC_HEADINGS
from fwsim.models.checks import CheckSheet
from fwsim.models.mixing.contrasts import Contrast, along_effect
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.predictive import Check
from fwsim.models.mixing.reader import Tables
from fwsim.models.mixing.result import Result, Rival
from fwsim.models.mixing.settings import ERROR_PARAMETERS, MixingOptions
from fwsim.tables.sheet import Sheet, counted, fixed, listed, number

_MOST_DIETS, _MOST_CONTRASTS, _MOST_ACROSS, _MOST_CORRELATIONS = 25, 18, 7, 6
_CHECKS = {
    "mean": "the consumers' mean",
    "groups": "the means of groups, and along covariates",
    "scatter": "the consumers' scatter",
    "outlier": "the most unusual consumer",
}


def result_sheets(result: Result, error: str) -> Iterator[Sheet]:
    fit = result.fit
    if result.ranking:
        yield _ranking(result.ranking)
    yield _shares(fit, f", by {result.ranking[0].name}" if result.ranking else "")
    yield from _source_order(fit)
    yield from differences([each for effect in fit.mixture.effects for each in along_effect(fit, effect)])
    yield from _scatter(fit, error)
    if result.check:
        yield _check(result.check)


def chance(probability: float) -> str:
    """Draws cannot show that anything is certain."""
    return "<0.001" if probability < 0.001 else ">0.999" if probability > 0.999 else fixed(probability, 3)


def _ranking(ranking: Sequence[Rival]) -> Sheet:
    rows = [
        [
            name + "!" * fit.health.has_failed,
            *(fixed(value, 1) for value in (each.looic, each.delta, each.delta_se, each.p_loo)),
            fixed(each.weight, 3),
            fixed(each.pareto_k, 2) + "!" * bool(each.n_high_k),
        ]
        for name, fit, each, _ in ranking
    ]
    note = "Lower is better. SE is that of delta, over consumers. Pareto k is the highest of any consumer."
    if any(fit.health.has_failed or each.n_high_k for _, fit, each, _ in ranking):
        note += " ! marks a candidate whose sampling failed, or a k too high for its LOOIC to be trusted."
    headings = ["effects", "LOOIC", "delta", "SE", "p_loo", "weight", "Pareto k"]
    return Sheet("Candidates, by leave-one-out cross-validation (PSIS-LOO)", headings, rows, note=note)


def _shares(fit: Fit, candidate: str) -> Sheet:
    mixture, rows = fit.mixture, []
    printed = [each for each in fit.diets if each.is_printed][:_MOST_DIETS]
    for diet in printed:
        lines = (diet.place.title(mixture) or "overall").split(", ")  # a line for each label keeps the table narrow
        lines[len(diet.shares) - 1 :] = [", ".join(lines[len(diet.shares) - 1 :])]
        for i, (source, share) in enumerate(diet.shares.items()):
            cells = [fixed(each, 3) for each in (share.mean, share.sd, *share.interval)]
            row = [source, *cells, *share.diagnostic_cells]
            rows.append([lines[i] if i < len(lines) else "", *row] if mixture.effects else row)
    notes = [
        f"Unless it is named, {name} is at its mean, {each.mean():.4g}." for name, each in mixture.covariates.items()
    ]
    if any(None in each.place.levels[: len(mixture.fixed)] for each in printed):
        notes.append("A fixed effect that is not named is averaged over its levels.")
    notes += ["--out writes the other groups too."] * (len(fit.diets) > len(printed))
    labelled = ["group", "source"] if mixture.effects else ["source"]
    return Sheet(
        f"Diet shares of {counted(len(mixture.values), 'consumer')}{candidate}, with 95% intervals",
        [*labelled, "mean", "sd", "median", "lower", "upper", *DIAGNOSTIC_HEADINGS],
        rows,
        len(labelled),
        " ".join([*notes, str(fit.health)]),
    )


def _source_order(fit: Fit) -> Iterator[Sheet]:
    names, rows = list(fit.draws.parts), []
    if len(names) > _MOST_ACROSS or len(fit.main_diets) * (len(names) - 1) > _MOST_CONTRASTS:
        return
    for diet in fit.main_diets:
        shares, title = fit.draws.shares(diet.place), diet.place.title(fit.mixture)
        for i, name in enumerate(list(shares)[:-1]):
            later = list(shares)[i + 1 :]
            cells = [chance((shares[name] > shares[each]).mean()) if each in later else "" for each in names[1:]]
            rows.append([*([] if not title else [""] if i else [title]), name, *cells])
    labelled = ["group", "source"] if fit.mixture.fixed else ["source"]
    title = "The probability that the source of a row has a larger share than that of a column"
    yield Sheet(title, [*labelled, *names[1:]], rows, len(labelled))


def differences(contrasts: Sequence[Contrast], note: str = "") -> Iterator[Sheet]:
    largest = sorted(range(len(contrasts)), key=lambda i: -abs(contrasts[i].median))[:_MOST_CONTRASTS]
    rows, above = [], None
    for each in (contrasts[i] for i in sorted(largest)):
        pair = [each.group, each.other_group]
        cells = [fixed(value, 3) for value in (each.median, each.lower, each.upper)]
        rows.append([*(["", ""] if pair == above else pair), each.source, *cells, chance(each.probability)])
        above = pair
    if len(contrasts) > len(rows):
        note = f"These are the {len(rows)} largest of {len(contrasts):,}; --contrasts-out writes them all. {note}"
    if rows:
        headings = ["group", "minus", "source", "median", "lower", "upper", "P(>0)"]
        yield Sheet("Differences in share, with 95% intervals", headings, rows, 3, note.strip())


def _scatter(fit: Fit, error: str) -> Iterator[Sheet]:
    others = [(ERROR_PARAMETERS[error], *item) for item in fit.errors.items()]
    strongest = sorted(fit.correlations.items(), key=lambda item: -abs(item[1].median))[:_MOST_CORRELATIONS]
    others += [("correlation", ", ".join(pair), each) for pair, each in strongest]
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
            note="Only the strongest correlations are shown." * (len(fit.correlations) > len(strongest)),
        )


def _check(check: Check) -> Sheet:
    rows = [
        [_CHECKS[name], chance(p_value) + "!" * (name in check.failures)] for name, p_value in check.p_values.items()
    ]
    note = (
        "p is the chance that new data from the fitted model lie as far from it. ! marks a failure, once the number "
        "of checks is allowed for. Wrong sources or discrimination pass if some other diet gives the same tracers."
    )
    return CheckSheet("Posterior predictive check", ["of", "p"], rows, note=note)


def model_sheet(tables: Tables, mixture: Mixture, options: MixingOptions, has_covariance: bool) -> Sheet:
    """How the files were understood, since most of it is found without being told."""
    sources, offsets = tables.sources, tables.discrimination

    def by(text: str, columns: Sequence[str]) -> str:
        return f"{text}, by {listed(columns)}" if columns else text

    form = "raw samples"
    if sources.is_summary:
        form = "means and SDs, " + ("with sample sizes" if sources.sizes else "taken as exact (no sample sizes)")
    rows = [["tracers", ", ".join(sources.tracers)], ["sources", by(form, sources.by)]]
    if undated := sources.sets.names_serving_all(sources.column):
        rows.append([f"for every {listed(sources.by)}", listed(undated)])
    if offsets:
        rows.append(
            ["discrimination", by(f"one row for {'all sources' if offsets.serves_all else 'each'}", offsets.by)]
        )
    rows.append(["concentrations", "used" if sources.concentrations or tables.concentrations else "not used"])
    tracers = f"{'correlated' if has_covariance else 'independent'} tracers"
    rows.append(["error", f"{options.error}, with {tracers}" + ", as in MixSIAR" * options.as_mixsiar])
    for name, factor in mixture.fixed.items():
        origin = "the mean of its levels" if factor.is_centred else factor.levels[0]
        rows.append([name, f"fixed, as offsets from {origin}"])
    for name, factor in mixture.random.items():
        outer = [each for each, other in mixture.factors.items() if each != name and factor.is_nested_in(other)]
        rows.append([name, f"random, {len(factor.levels)} groups" + (f", nested in {listed(outer)}" if outer else "")])
    rows += [[name, "continuous, linear in the log ratios of the shares"] for name in mixture.covariates]
    return Sheet("The mixing model", ["part", "as fitted"], rows, labels=2)


def kruskal_wallis(tables: Tables) -> Iterator[Sheet]:
    from scipy.stats import kruskal

    rows = []
    for column in (*tables.by, *tables.effects.factors):
        groups = tables.consumers.split([*tables.effects.random.get(column, ()), column]).values()
        for tracer in tables.sources.tracers:
            every = (part.numbers(tracer) for part in groups)
            samples = [known for values in every if len(known := values[np.isfinite(values)])]
            if len(samples) > 1 and max(map(len, samples)) > 1 and np.ptp(np.concatenate(samples)) > 0:
                statistic, p_value = kruskal(*samples)
                rows.append([column, tracer, fixed(statistic, 2), str(len(samples) - 1), number(p_value)])
    if rows:
        heading = "Kruskal-Wallis tests of whether the consumers' tracers differ among groups"
        yield Sheet(heading, ["groups", "tracer", "H", "df", "p"], rows, labels=2)
