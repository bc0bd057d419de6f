"""The options that can have no effect on a fit, with the reason."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.mixing.fitter import has_covariance
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.reader import Tables
from fwsim.models.mixing.settings import MixingOptions


def idle_options(mixtures: Sequence[Mixture], tables: Tables, options: MixingOptions) -> Iterator[tuple[str, str]]:
    sources, sets = tables.sources, [each for mixture in mixtures for each in mixture.source_sets]
    has_concentrations = bool(sources.concentrations or tables.concentrations)
    is_correlated = any(has_covariance(each, options) for each in mixtures)
    if not any(each.fixed for each in mixtures):
        yield "coding", "there is no fixed effect"
    if not any(each.covariates for each in mixtures):
        yield "at", "no candidate has a covariate"
    if options.correlated and not is_correlated:
        yield "correlated", f"with {options.error} error it needs the sources' raw samples"
    if options.as_mixsiar and not (is_correlated or has_concentrations or np.isfinite(sets[0].samples).any()):
        yield "as_mixsiar", "the two programs fit these tables in the same way"
    if not (has_concentrations or tables.offers_concentrations):
        yield "concentration", "the sources have no concentrations"
    groupings, offsets = [*tables.by, *tables.effects.factors], tables.discrimination
    is_grouped = any(map(sources.table.has, groupings)) or bool(offsets and any(map(offsets.table.has, groupings)))
    if not (is_grouped or sources.by or (offsets and offsets.by)):
        yield "sources_by", "the sources are the same for every consumer"
    if not any(each.discrimination_sd.any() for each in sets):
        yield "discrimination_error", "every SD of the discrimination is 0"
    if not sources.is_summary:
        yield "source_n", "the sources are raw samples, which are counted"
    if options.candidates:
        yield "compare", "only the --candidates are compared"
