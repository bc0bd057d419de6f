"""What the mixing model's estimates are called, and its methods in words for a paper."""

from collections.abc import Iterator

from fwsim.models.meanings import Meaning, Methods
from fwsim.models.mixing.fitter import has_covariance
from fwsim.models.mixing.mixture import Mixture
from fwsim.models.mixing.reader import Tables
from fwsim.models.mixing.result import Result
from fwsim.models.mixing.settings import MAX_SOURCES, MixingFitting, MixingOptions, Priors
from fwsim.tables.sheet import all_listed, counted

SHARE = "share of the diet"
_ON_LOG_RATIOS = "log ratios of the shares"
MEANINGS = {
    "share": Meaning(SHARE),
    "shift": Meaning("change in one source's share, from the first level to the last"),
    "gradient": Meaning("change in one source's share, along the covariate"),
    "group_sd": Meaning("SD of the diet among groups", _ON_LOG_RATIOS),
    "subgroup_sd": Meaning("SD of the diet among the subgroups of a group", _ON_LOG_RATIOS),
    "offset": Meaning("effect of a level on the diet", _ON_LOG_RATIOS),
    "slope": Meaning("effect of a covariate on the diet", f"{_ON_LOG_RATIOS}, per SD"),
    "variance_factor": Meaning("ratio of the consumers' variance to what their sources would give"),
    "residual_sd": Meaning("SD of the consumers' residual scatter", "the tracer's unit"),
    "correlation": Meaning("correlation between two tracers' residuals"),
}
_SHARES_IN_A_STUDY = {
    f"share{number}": Meaning(f"share of source {number} in the diet") for number in range(1, MAX_SOURCES + 1)
}
_ERRORS = {
    "multiplicative": "that which the sources and discrimination give it, times a fitted factor (Stock & Semmens 2016)",
    "additive": "that which the sources and discrimination give it, plus a fitted residual (Parnell et al. 2010)",
    "process": "that which the sources and discrimination give it (Moore & Semmens 2008)",
    "residual": "a fitted residual variance",
}
_REFERENCES = {
    "Hoffman & Gelman 2014": "Hoffman, M. D., & Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path "
    "lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research, 15, 1593–1623.",
    "Moore & Semmens 2008": "Moore, J. W., & Semmens, B. X. (2008). Incorporating uncertainty and prior information "
    "into stable isotope mixing models. Ecology Letters, 11, 470–480.",
    "Parnell et al. 2010": "Parnell, A. C., Inger, R., Bearhop, S., & Jackson, A. L. (2010). Source partitioning using "
    "stable isotopes: coping with too much variation. PLoS ONE, 5, e9672.",
    "Phillips & Koch 2002": "Phillips, D. L., & Koch, P. L. (2002). Incorporating concentration dependence in stable "
    "isotope mixing models. Oecologia, 130, 114–125.",
    "Stock & Semmens 2016": "Stock, B. C., & Semmens, B. X. (2016). Unifying error structures in commonly used "
    "biotracer mixing models. Ecology, 97, 2562–2569.",
    "Stock et al. 2018": "Stock, B. C., Jackson, A. L., Ward, E. J., Parnell, A. C., Phillips, D. L., & Semmens, B. X. "
    "(2018). Analyzing mixing systems using a new generation of Bayesian tracer mixing models. PeerJ, 6, e5096.",
    "Vehtari et al. 2017": "Vehtari, A., Gelman, A., & Gabry, J. (2017). Practical Bayesian model evaluation using "
    "leave-one-out cross-validation and WAIC. Statistics and Computing, 27, 1413–1432.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B., & Bürkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian "
    "Analysis, 16, 667–718.",
}


def meaning_in_a_study(name: str) -> Meaning | None:
    return _SHARES_IN_A_STUDY.get(name, MEANINGS.get(name))


def prior_of_shares(fitting: MixingFitting) -> str:
    if fitting.share_prior != "dirichlet":
        return "the softmax of standard normals"
    if weights := "".join(f"{weight:g} for {name}, " for name, weight in fitting.alpha.items()):
        return f"Dirichlet, with weights of {weights}and otherwise 1"
    return "Dirichlet, with weights of 1"


def methods_of(result: Result, tables: Tables, options: MixingOptions, priors: Priors) -> Methods:
    """Describe one group's analysis, in words that can go into a paper."""
    mixture = result.fit.mixture
    text = " ".join(
        [
            *_on_tables(mixture, tables, options),
            *_on_the_model(mixture, options, priors),
            *_on_effects(mixture, priors),
            *_on_fitting(result, options),
        ]
    )
    return Methods(text, [reference for citation, reference in _REFERENCES.items() if citation in text])


def _on_tables(mixture: Mixture, tables: Tables, options: MixingOptions) -> Iterator[str]:
    sources = tables.sources
    names, tracers = mixture.source_names, mixture.tracers
    yield (
        f"The shares of {all_listed(names)} in the diet of {counted(len(mixture.values), 'consumer')} were "
        f"estimated from {all_listed(tracers)} by a Bayesian mixing model (Stock et al. 2018)."
    )
    if sources.is_summary and not sources.sizes:
        yield "The sources' means and SDs were taken as exact."
    else:
        yield "The uncertainty in the sources' means and SDs was set by their sample sizes."
    if sources.by:
        yield f"The sources differed by {all_listed(sources.by)}."
    if not (tables.discrimination or sources.has_discrimination):
        yield "No trophic discrimination was added to the sources."
    elif options.discrimination_error == "shared":
        yield "Trophic discrimination was added to each source, and its SD was an error that all consumers share."
    else:
        yield "Trophic discrimination was added to each source, and its SD was variation among consumers."
    if sources.concentrations or tables.concentrations:
        yield "Each source was weighted by its concentration of the tracer (Phillips & Koch 2002)."


def _on_the_model(mixture: Mixture, options: MixingOptions, priors: Priors) -> Iterator[str]:
    tracers = "multivariate normal" if has_covariance(mixture, options) else "normal and independent"
    yield f"A consumer's tracers were {tracers}, and its variance was {_ERRORS[options.error]}."
    if options.as_mixsiar:
        yield "That variance and any summarised sources were treated as MixSIAR treats them."
    yield f"The prior of the shares was {prior_of_shares(options)}."
    if priors.error:
        parameter = "variance factor" if options.error == "multiplicative" else "residual SD"
        if priors.error_is_relative:
            yield f"The prior of the {parameter} was {priors.error}, in units of each tracer's range."
        else:
            yield f"The prior of the {parameter} was {priors.error}."
    elif options.error == "residual":
        yield "The prior of the residual covariance was inverse Wishart."


def _on_effects(mixture: Mixture, priors: Priors) -> Iterator[str]:
    if mixture.effects:
        yield "Effects were added to the isometric log ratios of the shares."
    for name, factor in mixture.fixed.items():
        yield f"The effect of {name} was fixed, with normal(0, {priors.offset_sd:.3g}) contrasts from {factor.origin}."
    for name, factor in mixture.random.items():
        groups = f"{len(factor.levels)} groups"
        if factor.within:
            groups += f" nested in {all_listed(factor.within)}"
        yield f"The effect of {name} was random, in {groups}, with a {priors.group_sd} prior on its SD."
    for name in mixture.covariates:
        yield f"The effect of {name} was linear, with a normal(0, {priors.slope_sd:.3g}) slope per SD."


def _on_fitting(result: Result, options: MixingOptions) -> Iterator[str]:
    health = result.fit.health
    yield (
        "The posterior was sampled with the No-U-Turn sampler (Hoffman & Gelman 2014) in NumPyro, in "
        f"{counted(options.chains, 'chain')} of {options.draws:,} draws after {options.warmup:,} of warm-up. R-hat was "
        f"at most {health.rhat:.3f}, and the effective sample size at least {health.ess:,.0f} (Vehtari et al. 2021)."
    )
    if result.ranking:
        yield (
            f"This model was the best of {len(result.ranking)} subsets of the effects, by Pareto-smoothed "
            "leave-one-out cross-validation (Vehtari et al. 2017)."
        )
    for name, places in result.fit.draws.combined.items():
        if len(places) > 1:
            parts = [result.fit.mixture.source_names[place] for place in places]
            yield f"The shares of {all_listed(parts)} were summed in each draw, as {name}."
    if result.check:
        yield "The fit was tested by posterior predictive checks of the consumers' means, scatter and outliers."
    yield "Estimates are posterior medians, with central 95% intervals."
