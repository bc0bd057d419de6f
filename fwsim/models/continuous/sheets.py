"""The printed tables of a fit."""

from fwsim.models.bayes.draws import DIAGNOSTIC_HEADINGS
from fwsim.models.continuous.findings import interval_of, is_determined
from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.meanings import meaning_of
from fwsim.models.continuous.parameters import Name
from fwsim.models.continuous.remarks import on_rates_alone
from fwsim.models.continuous.surveys import Surveys
from fwsim.tables.sheet import Sheet, all_listed, fixed, number


def key_sheet(surveys: Surveys, fit: Fit) -> Sheet:
    """Return a table that says what each symbol in the other tables means."""
    rows = []
    for name in (*fit.marginals, *fit.derived):
        meaning = meaning_of(name, surveys)
        rows.append([name.text, meaning.name, meaning.unit or "none"])
    return Sheet("What the names in the tables mean", ["name", "meaning", "unit"], rows, labels=3)


def parameter_sheet(fit: Fit) -> Sheet:
    rows = []
    for name, marginal in fit.marginals.items():
        overlap = f"{fit.evidence[name].prior_overlap:.0%}"
        cells = _parameter_cells(fit, name)
        rows.append([name.label, *cells, *marginal.diagnostic_cells, overlap, _is_identified(fit, name)])

    medians = [f"{name.text} = {interval_of(fit, name).median:.3g}" for name in fit.marginals if name.is_log]
    notes = [
        on_rates_alone(fit),
        f"Without the natural log, the medians give {all_listed(medians)}.",
    ]
    if fit.raised:
        names = all_listed([name.text for name in fit.raised])
        notes.append(
            f"The upper limits of {names} come from a prior that is flat in c, because the default prior would set "
            "them too low."
        )
    notes.append(str(fit.health))
    return Sheet(
        f"Posterior medians and 95% intervals, from {fit.form.description}",
        ["parameter", "median", "lower", "upper", *DIAGNOSTIC_HEADINGS, "prior\noverlap", "identified"],
        rows,
        note=" ".join(filter(None, notes)),
    )


def eaten_sheet(surveys: Surveys, fit: Fit) -> Sheet:
    rows = [[name.column, meaning_of(name, surveys).unit, *_derived_cells(fit, name)] for name in fit.derived]
    notes = ["The rates are means over the whole series. The predation rate is instantaneous, so it can exceed 1."]
    if not all(is_determined(fit, name) for name in fit.derived):
        notes.append("Where a quantity is not identified, its median comes from the prior. Do not quote it.")
    headings = ["quantity", "unit", "median", "lower", "upper", "identified"]
    return Sheet(f"What is eaten, from {fit.form.description}", headings, rows, labels=2, note=" ".join(notes))


def overview_rows(fit: Fit) -> list[list[str]]:
    """Return one group's rows of the table of many groups: its rates, their ratios and its predation rates."""
    rows = []
    for name in _in_overview(fit):
        if name in fit.derived:
            rows.append([name.column, *_derived_cells(fit, name)])
        else:
            rows.append([name.label, *_parameter_cells(fit, name), _is_identified(fit, name)])
    return rows


def overview_note(surveys: Surveys, fit: Fit) -> str:
    return " ".join(f"{name.text} is the {meaning_of(name, surveys).label}." for name in _in_overview(fit))


def _in_overview(fit: Fit) -> list[Name]:
    rates = [name for name in fit.marginals if name.is_log]
    return rates + [name for name in fit.derived if name.kind == "predation_rate"]


def _parameter_cells(fit: Fit, name: Name) -> list[str]:
    interval = fit.marginals[name].interval
    if name.is_log:
        return [fixed(value, 2) for value in interval]
    return [number(value) for value in interval]


def _is_identified(fit: Fit, name: Name) -> str:
    evidence = fit.evidence[name]
    if not evidence.is_identified:
        return "no"
    if evidence.is_at_limit:
        return "at a limit"
    return "yes"


def _derived_cells(fit: Fit, name: Name) -> list[str]:
    """Return the median, the two limits, and whether the quantity is identified."""
    cells = [number(value) for value in interval_of(fit, name)]
    return [*cells, "yes" if is_determined(fit, name) else "no"]
