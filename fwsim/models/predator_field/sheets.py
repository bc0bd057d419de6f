"""Lays out the tables that `fwsim fit predator-field` prints."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from fwsim.models import checks
from fwsim.models.base import Row
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.fitter import CANDIDATES, REGIME_LEVELS, has_predation, has_regimes
from fwsim.models.predator_field.meanings import RESPONSE_NAMES, meaning
from fwsim.models.predator_field.portfolio import Interval
from fwsim.models.predator_field.remarks import MOST_IN_FULL, ratio
from fwsim.models.predator_field.settings import PredatorFieldOptions
from fwsim.models.table_fit import titled
from fwsim.tables.sheet import Sheet, fixed, number

NamedFindings: TypeAlias = Sequence[tuple[str, Finding]]  # each name is made of the --by labels and the prey

MOST_LISTED = 60


def sheets(findings: Sequence[Finding], options: PredatorFieldOptions) -> Iterator[Sheet]:
    """Yield the tables that go into detail on one group's fields, if there are few enough of them."""
    if len(findings) <= MOST_IN_FULL:
        yield from map(_predators, findings)
    fitted = [finding for finding in findings if finding.best]
    if len(fitted) > MOST_IN_FULL:
        return
    for finding in fitted:
        yield _candidates(finding)
        if finding.checked and finding.best:
            yield from checks.sheet(finding.checked, finding.best["candidate"])
    if fitted:
        yield _parameters(fitted[0], options.form)


def overview(named: NamedFindings, options: PredatorFieldOptions) -> Iterator[Sheet]:
    """Yield the tables that have a row for each field."""
    shown = named[:MOST_LISTED]
    if options.uses_ecopath:
        yield _coverage(shown)
    if any(np.isfinite(finding.portfolio.effect.value) for _, finding in shown):
        yield _portfolios(shown, options)
    if with_slope := [(name, finding) for name, finding in shown if np.isfinite(finding.portfolio.taylor_slope)]:
        yield _mean_variance_effects(with_slope)
    if fitted := [(name, finding) for name, finding in named if finding.best]:
        yield _tests(fitted[:MOST_LISTED], options.form)


def _with_limits(interval: Interval) -> str:
    if not np.isfinite(interval.lower):
        return ratio(interval.value)
    return f"{ratio(interval.value)} ({ratio(interval.lower)} to {ratio(interval.upper)})"


def _coverage(named: NamedFindings) -> Sheet:
    rows = []
    for name, finding in named:
        if weighting := finding.field.weighting:
            mortalities = number(finding.field.total.mean()), number(weighting.predation_mortality)
            rows.append([name, weighting.largest_missing or "-", *mortalities, f"{weighting.coverage:.1%}"])
    return Sheet(
        "Fields, and the share of the modelled predation that the series cover",
        ["prey", "main predator\nwith no series", "mean\nfield", "modelled\nmortality", "covered"],
        rows,
        labels=2,
        note="The modelled mortality is that from all predators in the Ecopath model, per year.",
    )


def _predators(finding: Finding) -> Sheet:
    field = finding.field
    _, signals = field.observed()
    means = signals.mean(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = means / means.sum()
        cvs = signals.std(axis=0, ddof=min(len(signals) - 1, 1)) / means
    columns = {"predator": field.signals.names}
    note = "A predator's signal is its part of the field. The last column counts its gaps that were filled in."
    if field.weighting:
        columns["alpha"] = list(map(number, field.weighting.alpha))
        note += " Its weight, alpha, is the share of the prey that a unit of its biomass eats in a year."
    columns["mean signal"] = list(map(number, means))
    columns["share"] = [fixed(share, 3) for share in shares]
    columns["CV"] = [fixed(cv, 2) for cv in cvs]
    columns["filled"] = list(map(str, field.signals.is_filled.sum(axis=0)))
    rows = list(zip(*columns.values(), strict=True))
    largest_first = [rows[i] for i in np.argsort(-means, kind="stable")[:MOST_LISTED]]
    title = titled(finding.prey, f"The field by predator, over {len(signals)} times")
    return Sheet(title, list(columns), largest_first, note=note)


def _portfolios(named: NamedFindings, options: PredatorFieldOptions) -> Sheet:
    title = "Portfolio effects, with 95% intervals"
    if options.detrend != "none":
        title += f", after {options.detrend} detrending"
    rows = []
    for name, finding in named:
        effects = _with_limits(finding.portfolio.effect), _with_limits(finding.portfolio.synchrony)
        rows.append([name, str(len(finding.field.signals.names)), *effects])
    side = "above" if options.invert else "below"
    return Sheet(
        title,
        ["field", "predators", "CV ratio", "synchrony"],
        rows,
        note=f"A CV ratio {side} 1 means that the field is steadier than its average predator. Synchrony is 1 if the "
        "predators all move in step, and 0 if their changes cancel out.",
    )


def _mean_variance_effects(named: NamedFindings) -> Sheet:
    rows = []
    for name, finding in named:
        effects = finding.portfolio
        t_interval = f"{ratio(effects.mean_variance_t.lower)} to {ratio(effects.mean_variance_t.upper)}"
        rows.append([name, fixed(effects.taylor_slope, 2), _with_limits(effects.mean_variance), t_interval])
    return Sheet(
        "Mean-variance portfolio effects, for fields with three or more predators",
        ["field", "slope", "effect (1.96 SE)", "95% t interval"],
        rows,
        note="This effect compares the field with a single predator of the same size. The slope is that of log "
        "variance on log mean among the predators. The interval of 1.96 SE is the published form, but it is too narrow "
        "with few predators, so report the t interval.",
    )


def _parameter_names(rows: Sequence[Row]) -> list[str]:
    """Name every parameter of these fits, starting with those of the largest candidate."""
    return list(dict.fromkeys(name for row in reversed(rows) for name in CANDIDATES[row["candidate"]]))


def _family(candidate: str) -> str:
    return "regimes" if has_regimes(candidate) else "static"


def _candidates(finding: Finding) -> Sheet:
    rows = finding.rows
    headings = [""]
    for row in rows:
        heading = _family(row["candidate"])
        if has_predation(row["candidate"]):
            heading += "\n+ predation"
        headings.append(heading)
    lines = [[name, *(fixed(row[name.lower()], 2) for row in rows)] for name in ("loglik", "AICc", "delta", "weight")]
    for name in _parameter_names(rows):
        lines.append([name, *(number(row[name]) + _mark(row, name) for row in rows)])
    notes = [
        "Here loglik is the log-likelihood, delta is how far each AICc lies above the lowest, and weight is the "
        "model's share of the support. A static model has one productivity throughout."
    ]
    if any(row["at_bound"] for row in rows):
        notes.append("* marks an estimate on a bound. For stay_low and stay_high, that is 0.5 or 0.999.")
    if any(row["unidentified"] for row in rows):
        notes.append("? marks one that is not identified.")
    title = titled(finding.prey, f"Models of production, over {rows[0]['n_obs']} times")
    return Sheet(title, headings, lines, note=" ".join(notes))


def _mark(row: Row, name: str) -> str:
    unidentified = row["unidentified"].split()
    if "stay_low" in unidentified:  # the regimes cannot be told apart, and so neither can their productivities
        unidentified += REGIME_LEVELS
    if name in unidentified:
        return "?"
    if name in row["at_bound"].split():
        return "*"
    return ""


def _parameters(finding: Finding, form: str) -> Sheet:
    rows = []
    for name in _parameter_names(finding.rows):
        if explained := meaning(name, form):
            rows.append([name, explained.label])
    return Sheet(
        "What the parameters of production mean",
        ["parameter", "meaning (unit)"],
        rows,
        labels=2,
        note="A step is the time from one row to the next. Production is the change in the prey's biomass over a step, "
        "plus the catch.",
    )


def _tests(named: NamedFindings, form: str) -> Sheet:
    rows = []
    for name, finding in named:
        label = name
        for row in finding.rows:
            if row["p_value"] is not None:
                estimates = [number(row[column]) for column in ("predation", "predation_lower", "predation_upper")]
                rows.append([label, _family(row["candidate"]), *estimates, _p_value(row["p_value"])])
                label = ""  # a field is named only in its first row
    return Sheet(
        f"Predation: the {RESPONSE_NAMES[form]} that is lost for each unit of the field, with 95% intervals",
        ["field", "model", "effect", "lower", "upper", "P"],
        rows,
        labels=2,
        note="Two series that drift often agree by chance, and P and the interval allow for that. So a field that is "
        "mostly one trend can show little.",
    )


def _p_value(p: float) -> str:
    if p < 0.001:
        return "<0.001"
    return fixed(p, 3)
