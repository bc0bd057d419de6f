"""The printed tables."""

from collections.abc import Iterator

import numpy as np

from fwsim.models.bayes.grouped import DIAGNOSTIC_HEADINGS, diagnostic_cells
from fwsim.models.groups import title, titled
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.priors import ERROR_PARAMETERS
from fwsim.models.mixing.reader import Inputs
from fwsim.tables.sheet import Sheet, fixed, number

_MOST_DIETS_SHOWN = 25


def fit_sheets(heading: str, fit: Fit, error: str) -> Iterator[Sheet]:
    mixture, rows = fit.mixture, []
    for diet in fit.diets[:_MOST_DIETS_SHOWN]:
        # A line for each label keeps the table narrow.
        labels = [title([name], [label]) for name, label in zip(mixture.factors, diet.labels, strict=True) if label]
        lines = labels or ["overall"]
        lines[len(diet.shares) - 1 :] = [", ".join(lines[len(diet.shares) - 1 :])]
        for i, (source, share) in enumerate(zip(mixture.source_names, diet.shares, strict=True)):
            cells = [fixed(each, 3) for each in (share.mean, share.sd, share.median, share.lower, share.upper)]
            group = [lines[i] if i < len(lines) else ""] * bool(mixture.factors)
            rows.append([*group, source, *cells, *diagnostic_cells(share)])
    labelled = ["group"] * bool(mixture.factors) + ["source"]
    consumers = f"{len(mixture.values):,} consumer{'s' * (len(mixture.values) > 1)}"
    yield Sheet(
        titled(heading, f"Diet shares of {consumers}, with 95% intervals"),
        [*labelled, "mean", "sd", "median", "lower", "upper", *DIAGNOSTIC_HEADINGS],
        rows,
        len(labelled),
        "--out writes the other groups too. " * (len(fit.diets) > _MOST_DIETS_SHOWN) + str(fit.health),
    )
    others = [(ERROR_PARAMETERS[error], *item) for item in fit.errors.items()]
    others += [("group_sd", *item) for item in fit.group_sds.items()]
    if others:
        yield Sheet(
            titled(heading, "Scatter"),
            ["parameter", "of", "mean", "sd", "lower", "upper", *DIAGNOSTIC_HEADINGS],
            [
                [name, owner, *map(number, (each.mean, each.sd, each.lower, each.upper)), *diagnostic_cells(each)]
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
        ["sources", form + f", by {' and '.join(sources.by)}" * bool(sources.by)],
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
