"""The warnings that follow a fit: about the fit itself, about the series, and about what the table left unsaid."""

from collections.abc import Iterator

from fwsim.models.continuous import findings
from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.meanings import in_a_sentence
from fwsim.models.continuous.reader import Columns
from fwsim.models.continuous.settings import ContinuousOptions
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.table_fit import Remark
from fwsim.tables.sheet import all_listed

_MUCH_OLD_TISSUE = 0.1


def on_rates_alone(fit: Fit) -> str:
    """Return a sentence if there are several prey and no rate is identified, and otherwise an empty string."""
    rates = [evidence.is_identified for name, evidence in fit.evidence.items() if name.kind == "c"]
    ratios = [evidence.is_identified for name, evidence in fit.evidence.items() if name.kind == "ratio"]
    if any(rates) or not ratios:
        return ""
    if not all(ratios):
        return "No consumption rate is identified."
    if len(rates) == 2:
        return "Neither rate alone is identified, but their ratio is."
    return "No rate alone is identified, but their ratios are."


def fit_remarks(surveys: Surveys, fit: Fit) -> Iterator[str]:
    yield from fit.health.warnings()
    if reasons := list(_why_unidentified(surveys, findings.unidentified(fit))):
        advice = "Do not quote these values, because another --prior would move them."
        yield Remark(" ".join([on_rates_alone(fit), *reasons, advice]).strip(), "unidentified")
    if at_limit := [name for name, evidence in fit.evidence.items() if evidence.is_at_limit and evidence.is_identified]:
        yield (
            f"The posterior reaches a limit of the prior for {in_a_sentence(at_limit, surveys)}. Widen that prior "
            "with --prior."
        )
    if findings.is_solved_coarsely(surveys, fit):
        yield "The prey change too fast between surveys for the equations to be solved well. Treat the rates as rough."
    if findings.diets_stray(surveys, fit):
        yield (
            "The diets stray from the model by more than their SDs explain. The intervals allow for that only if it "
            "is due to chance. The predator may not eat the prey in proportion to their abundance: see --plot."
        )


def _why_unidentified(surveys: Surveys, found: findings.Unidentified) -> Iterator[str]:
    if found.mostly_prior:
        yield f"The data add little to the prior for {in_a_sentence(found.mostly_prior, surveys)}."
    if found.bounded_by_prior:
        yield f"The prior sets one end of the interval for {in_a_sentence(found.bounded_by_prior, surveys)}."
    if found.leaning_on_rate:
        yield "Counts show only the difference between growth and predation."
        yield (
            f"So without a consumption rate, there is no estimate of {in_a_sentence(found.leaning_on_rate, surveys)}."
        )
    if found.perhaps_sated:
        yield (
            "The predator may always be sated, so the data set no upper limit on "
            f"{in_a_sentence(found.perhaps_sated, surveys)}."
        )


def table_remarks(columns: Columns, options: ContinuousOptions, uses_diet: bool) -> Iterator[str]:
    """Yield the assumptions that were made because a column or an option was not given."""
    if exact := [name for name in (columns.predator, *columns.prey) if name not in columns.errors]:
        yield (
            f"The counts of {all_listed(exact)} are taken as exact. To allow for survey error, add a column "
            f"of standard errors, such as {exact[0]}_se."
        )
    if uses_diet and options.mass is None:
        yield (
            "All the prey are taken to have the same body mass. If they do not, give --mass, because the ratios of "
            "the consumption rates depend on it."
        )
    if uses_diet and options.half_life is None:
        yield (
            "Each diet is taken to be the diet at the moment of its survey. If the sampled tissue turns over slowly, "
            "give its --half-life."
        )


def series_remarks(surveys: Surveys, uses_diet: bool) -> Iterator[str]:
    if surveys.has_steady_predator:
        yield "The predator hardly varies beyond its survey error, so only the priors can tell predation from growth."
    old = findings.share_of_old_tissue(surveys)
    if uses_diet and old > _MUCH_OLD_TISSUE:
        yield (
            f"With this half-life, up to {old:.0%} of the tissue is older than the previous survey. The model leaves "
            "that part out. Check --half-life, which is in days, and --time-unit."
        )
