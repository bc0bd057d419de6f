"""`fwsim fit mixing`."""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from fwsim.models.analysis import Analysis, Request
from fwsim.models.bayes import grouped, require_numpyro
from fwsim.models.bayes.grouped import MOST_GROUPS_SHOWN
from fwsim.models.groups import Key, title, titled, with_labels
from fwsim.models.mixing.checks import cautions, hull_remarks
from fwsim.models.mixing.diet_table import plan_diet_table
from fwsim.models.mixing.fitter import Fit, fit_mixture
from fwsim.models.mixing.pilot import pilot_study
from fwsim.models.mixing.plot import plot_mixing
from fwsim.models.mixing.priors import ERROR_PARAMETERS, Priors, dirichlet_weights, priors_for
from fwsim.models.mixing.reader import Inputs, read_inputs
from fwsim.models.mixing.settings import MixingOptions
from fwsim.models.mixing.sheets import fit_sheets, inputs_sheet, kruskal_wallis


def analyse(request: Request) -> Analysis:
    options: MixingOptions = request.options
    inputs = read_inputs(request)
    priors = priors_for(options, bool(inputs.random))
    dirichlet_weights(options, inputs.sources.names)
    diet_table = plan_diet_table(request, inputs)
    require_numpyro()
    with grouped.progress(len(inputs.mixtures), options) as on_steps:
        fits = grouped.for_each_group(
            inputs.by, inputs.mixtures, lambda _, mixture: fit_mixture(mixture, options, options.seed, on_steps)
        )
    if diet_table:
        diet_table.write(fits)

    sheets = [inputs_sheet(inputs, options.error)]
    for key, fit in list(fits.items())[:MOST_GROUPS_SHOWN]:
        sheets += fit_sheets(title(inputs.by, key), fit, options.error)
    return Analysis(
        table=_table(inputs, fits),
        sheets=[*sheets, *kruskal_wallis(inputs)],
        remarks=list(_remarks(inputs, fits, options, priors)),
        draw=lambda figure: plot_mixing(figure, inputs.by, fits),
        pilot_study=lambda: pilot_study(list(fits.values()), options),
    )


def _remarks(inputs: Inputs, fits: Mapping[Key, Fit], options: MixingOptions, priors: Priors) -> Iterator[str]:
    yield from dict.fromkeys(remark for mixture in inputs.mixtures.values() for remark in cautions(mixture))
    for key, fit in list(fits.items())[:MOST_GROUPS_SHOWN]:
        for remark in (*hull_remarks(fit.mixture), *_pressed_limits(fit, options, priors), *fit.health.warnings()):
            yield titled(title(inputs.by, key), remark)
    if len(fits) > MOST_GROUPS_SHOWN:
        yield grouped.overall_health(fit.health for fit in fits.values())
        if strays := sum(any(hull_remarks(fit.mixture)) for fit in fits.values()):
            yield f"In all, {strays:,} groups have consumers outside the hull of their sources."


def _pressed_limits(fit: Fit, options: MixingOptions, priors: Priors) -> Iterator[str]:
    """Too low a ceiling on the consumers' scatter makes the shares look more certain than they are."""
    for tracer, marginal in fit.errors.items():
        if priors.error and marginal.median > priors.error.support[1] / 2:
            yield (
                f"The {ERROR_PARAMETERS[options.error]} of {tracer} is near the top of its prior, {priors.error}, so "
                "the intervals may be too narrow. If the consumers' diets differ, use --random; or widen --prior."
            )


def _table(inputs: Inputs, fits: Mapping[Key, Fit]) -> pa.Table:
    """A row for each group and source. A --random column is empty in a diet that leaves its effect out."""
    keys, rows = [], []
    for key, fit in fits.items():
        for diet in fit.diets:
            for source, share in zip(inputs.sources.names, diet.shares, strict=True):
                keys.append([*key, *diet.labels])
                rows.append({"source": source, **share._asdict(), "divergences": fit.health.divergences})
    return with_labels(pa.Table.from_pylist(rows), [*inputs.by, *inputs.random], keys)
