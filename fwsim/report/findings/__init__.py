"""What a study found.

`selection`, `estimates` and `cautions` decide, and return records. The modules whose names end in `_words` put those
records into sentences. `study.summaries.evidence` has the tests of what is clear, given the Monte Carlo error.
"""

from collections.abc import Iterator

from fwsim.models import glossary
from fwsim.models.glossary import Glossary, Term
from fwsim.report.findings import caution_words, cautions, estimate_words, estimates, selection, selection_words
from fwsim.report.summaries import View
from fwsim.tables.sheet import Sheet, all_listed


def headline(view: View, name: str | None = None) -> str:
    """Say how large the study is, and whether it is finished. It is called after its folder, unless `name` is given."""
    return caution_words.on_size(cautions.size_of(view), name or str(view.summary.folder))


def on_bounds(view: View) -> Iterator[str]:
    return caution_words.on_bounds(cautions.size_of(view), reasons=())


def findings(view: View) -> list[str]:
    """Write a short paragraph for each finding. Each term is explained where it is first used."""
    if not view.total("n_done"):
        return []
    paragraphs = [
        *caution_words.on_implausible_survival(cautions.survival(view)),
        *caution_words.on_completeness(cautions.completeness(view)),
        *_on_selection(view),
        *_on_further_data(view),
        *_on_estimates(view),
        *caution_words.on_cautions(cautions.cautions(view), view),
    ]
    terms = Glossary(_terms(view))
    # What the model and the pilot fit warn of colours every other finding, and is repeated in their own words.
    return [*cautions.warnings_of_model(view), *map(terms.explain, paragraphs)]


def flaw_sheets(view: View) -> Iterator[Sheet]:
    """Tabulate every flawed parameter, since the findings name only a few."""
    return estimate_words.flaw_sheet(estimates.estimation(view), view)


def _on_selection(view: View) -> Iterator[str]:
    for average in selection.averages_over_truths(view):
        yield selection_words.on_average(average, view)
    for picks in selection.picks(view):
        yield selection_words.on_picks(picks, view)
    if absent := selection.absent_truth(view):
        yield selection_words.on_absent_truth(absent, view)


def _on_further_data(view: View) -> Iterator[str]:
    """Write a paragraph on what each data model adds to its baseline."""
    clauses: dict[tuple[str, str], list[str]] = {}
    for rate in selection.gains_in_rate(view):
        clauses.setdefault((rate.data_model, rate.baseline), []).extend(selection_words.on_gain(rate))
    for error in estimates.gains_in_precision(view):
        clauses.setdefault((error.data_model, error.baseline), []).extend(estimate_words.on_gain(error, view))
    for (data_model, baseline), predicates in clauses.items():
        yield f"Compared with {baseline} data, {data_model} data {'. They '.join(predicates)}."


def _on_estimates(view: View) -> Iterator[str]:
    if derived := estimates.derived_quantities(view):
        yield estimate_words.on_derived(derived, view)
    of_data_models = estimates.estimation(view)
    yield from caution_words.on_bounds(cautions.size_of(view), list(estimate_words.on_usual(of_data_models, view)))
    for estimation in of_data_models:
        yield estimate_words.on_estimation(estimation, view)
    for outcome in estimates.outcomes(view):
        yield estimate_words.on_outcome(outcome, view)


def _terms(view: View) -> Iterator[Term]:
    if view.criterion:
        yield glossary.criterion_term(view.criterion)
    if view.data_column:
        yield Term(
            r"\b[Ww]ith \S+ data\b",
            f"Here {all_listed(view.data_models)} are data models, or choices of which observations to fit.",
        )
    yield Term(r"\bRMSE\b", "RMSE is the root mean square error of the log estimates.")
