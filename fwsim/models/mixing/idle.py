"""The options that can have no effect on a fit, with the reason."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.mixing.fitter import has_covariance
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.reader import Tables
from fwsim.models.mixing.settings import MixingOptions


def idle_options(mixtures: Sequence[Mixture], tables: Tables, options: MixingOptions) -> Iterator[tuple[str, str]]:
    """Yield the key of each option that cannot change these fits, with a clause that says why."""
    sources = tables.sources
    sets = [source_set for mixture in mixtures for source_set in mixture.source_sets]
    has_concentrations = bool(sources.concentrations or tables.concentrations)
    is_correlated = any(has_covariance(mixture, options) for mixture in mixtures)
    if not any(mixture.fixed for mixture in mixtures):
        yield "coding", "there is no fixed effect"
    if not any(mixture.covariates for mixture in mixtures):
        yield "at", "no candidate has a covariate"
    if options.correlated and not is_correlated:
        yield "correlated", f"with {options.error} error it needs the sources' raw samples"
    if options.as_mixsiar and not (is_correlated or has_concentrations or np.isfinite(sets[0].samples).any()):
        yield "as_mixsiar", "the two programs fit these tables in the same way"
    if not (has_concentrations or tables.offers_concentrations):
        yield "concentration", "the sources have no concentrations"
    if not _could_differ_by_group(tables):
        yield "sources_by", "the sources are the same for every consumer"
    if not any(source_set.discrimination_sd.any() for source_set in sets):
        yield "discrimination_error", "every SD of the discrimination is 0"
    if not sources.is_summary:
        yield "source_n", "the sources are raw samples, which are counted"
    if options.candidates:
        yield "compare", "only the --candidates are compared"


def _could_differ_by_group(tables: Tables) -> bool:
    """Say whether the sources or the discrimination are split by a column, or have one that groups the consumers."""
    groupings = [*tables.by, *tables.effects.factors]
    for part in (tables.sources, tables.discrimination):
        if part is not None and (part.by or any(map(part.table.has, groupings))):
            return True
    return False
