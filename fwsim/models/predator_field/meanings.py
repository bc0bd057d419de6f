"""The model's estimates and methods, in words."""

from collections.abc import Iterator, Sequence

from fwsim.models.meanings import Meaning, Methods
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.settings import PredatorFieldOptions
from fwsim.models.predator_field.surrogates import FIELDS
from fwsim.tables.sheet import counted

RESPONSE_NAMES = {"per_capita": "production per unit of biomass", "total": "production"}
_REFERENCES = {
    "Anderson et al. 2013": "Anderson, S. C., Cooper, A. B. and Dulvy, N. K. (2013). Ecological prophets: quantifying "
    "metapopulation portfolio effects. Methods in Ecology and Evolution 4, 971-981.",
    "Christensen and Pauly 1992": "Christensen, V. and Pauly, D. (1992). ECOPATH II: a software for balancing "
    "steady-state ecosystem models and calculating network characteristics. Ecological Modelling 61, 169-185.",
    "Hamilton 1989": "Hamilton, J. D. (1989). A new approach to the economic analysis of nonstationary time series and "
    "the business cycle. Econometrica 57, 357-384.",
    "Künsch 1989": "Künsch, H. R. (1989). The jackknife and the bootstrap for general stationary observations. Annals "
    "of Statistics 17, 1217-1241.",
    "Loreau and de Mazancourt 2008": "Loreau, M. and de Mazancourt, C. (2008). Species synchrony and its drivers: "
    "neutral and nonneutral community dynamics in fluctuating environments. American Naturalist 172, E48-E66.",
}


def meaning(name: str, form: str = "per_capita", is_inverted: bool = False) -> Meaning | None:
    """Return the name and unit of a parameter, or of a column of --out. A step is the time from one row to the next."""
    rate = {"per_capita": "per step", "total": "units of biomass per step"}[form]
    loss = f"{rate}, for each unit of the field"
    cv_ratio = "CV of the field, over that of its average predator"
    if is_inverted:
        cv_ratio = "CV of the average predator, over that of the field"
    return {
        "predation": Meaning("production lost to the field", loss),
        "static_predation": Meaning("production lost to the field, without regimes", loss),
        "regimes_predation": Meaning("production lost to the field, with regimes", loss),
        "productivity": Meaning("productivity at low biomass and the mean field", rate),
        "productivity_low": Meaning("productivity in the low regime", rate),
        "productivity_high": Meaning("productivity in the high regime", rate),
        "stay_low": Meaning("chance that the low regime lasts another step"),
        "stay_high": Meaning("chance that the high regime lasts another step"),
        "density_dependence": Meaning("production lost to crowding", f"{rate}, for each unit of biomass"),
        "sigma": Meaning("SD of production about the model", rate),
        "mean_field": Meaning("mean predator field", "as the signals"),
        "predation_mortality": Meaning("predation mortality in the Ecopath model", "per year"),
        "share_covered": Meaning("share of that mortality due to the predators with series"),
        "portfolio_effect": Meaning(cv_ratio),
        "mean_variance_effect": Meaning("mean-variance portfolio effect"),
        "synchrony": Meaning("synchrony of the predators, from 0 to 1"),
        "taylor_slope": Meaning("slope of log variance on log mean, among predators"),
        "taylor_intercept": Meaning("intercept of log variance on log mean, among predators"),
    }.get(name)


def methods(findings: Sequence[Finding], options: PredatorFieldOptions) -> Methods:
    """Describe how these fields were analysed, in words that can go into a paper."""
    parts = [*_on_fields(findings, options), *_on_portfolios(findings, options), *_on_production(findings, options)]
    text = " ".join(parts)
    return Methods(text, [reference for citation, reference in _REFERENCES.items() if citation in text])


def _on_fields(findings: Sequence[Finding], options: PredatorFieldOptions) -> Iterator[str]:
    weightings = [finding.field.weighting for finding in findings if finding.field.weighting]
    if not weightings:
        yield f"The predator field was the sum of {counted(len(findings[0].field.signals.names), 'signal')}."
    else:
        yield (
            "A prey's predator field was the sum of its predators' biomasses, each weighted by the share of the prey "
            "that a unit of that predator eats in a year in an Ecopath model (Christensen and Pauly 1992)."
        )
    if any(weighting.is_juvenile for weighting in weightings):
        yield "Where the model splits a prey into stages, the field was that of its juveniles."
    if any(weighting.is_pooled for weighting in weightings):
        yield "Where the model splits a prey into stages, their fields were averaged by biomass."
    if options.relative:
        yield "Each series was scaled to have the model's biomass as its mean."
    if options.area:
        yield f"Biomasses were divided by an area of {options.area:g}."
    if any(finding.has_gaps for finding in findings):
        filling = {"kalman": "a local-level Kalman smoother", "mean": "the mean of their series"}[options.fill]
        yield f"Gaps were filled by {filling}, and the filled values were taken as observed."


def _on_portfolios(findings: Sequence[Finding], options: PredatorFieldOptions) -> Iterator[str]:
    if not any(finding.has_portfolio for finding in findings):
        return
    ratio = "the CV of the field over the mean CV of its predators"
    if options.invert:
        ratio = "the mean CV of the predators over the CV of the field"
    trend = ""
    if options.detrend != "none":
        trend = f", after a {options.detrend} trend was taken from each series"
    yield (
        f"The portfolio effect (Anderson et al. 2013) was {ratio}{trend}. Its 95% interval, and that of synchrony "
        "(Loreau and de Mazancourt 2008), came from a block jackknife (Künsch 1989)."
    )


def _on_production(findings: Sequence[Finding], options: PredatorFieldOptions) -> Iterator[str]:
    fitted = [finding for finding in findings if finding.best]
    if not fitted:
        return
    if options.smooth_biomass:
        yield "The prey's biomass was smoothed by a local-level Kalman smoother."
    if not options.production:
        yield "Surplus production was the change in the prey's biomass to the next time, plus the catch."
    regimes = ""
    if options.regimes:
        regimes = ", and by maximum likelihood with an intercept that switches between two regimes (Hamilton 1989)"
    yield (
        f"Surplus {RESPONSE_NAMES[options.form]} was regressed on biomass, with and without the field, by least "
        f"squares{regimes}."
    )
    yield (
        f"The models were ranked by AICc. Predation was tested by ranking the field's likelihood among those of "
        f"{FIELDS - 1:,} surrogates, made by flipping the signs of its cosine coefficients, which allows for "
        "autocorrelation. Any 95% interval for its effect inverted that test."
    )
    if any(finding.checked and finding.checked.p is not None for finding in fitted):
        yield "The best model was checked against stocks simulated from it."
