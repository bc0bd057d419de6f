"""What `fwsim fit predator-field` prints, and what it warns of."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from fwsim.models import checks
from fwsim.models.base import OK, Row
from fwsim.models.check_columns import capitalised, tally
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.fitter import CANDIDATES
from fwsim.models.predator_field.portfolio import FEWEST_TIMES, Interval
from fwsim.models.predator_field.settings import PredatorFieldOptions
from fwsim.models.table_fit import titled, with_interval
from fwsim.tables.sheet import Sheet, fixed, listed, number

Named: TypeAlias = Sequence[tuple[str, Finding]]  # each with its labels and its prey

MOST_LISTED = 60
MOST_IN_FULL = 2
_MOST_NAMED = 3
_LEVEL = 0.05
_HEAVILY_FILLED = 0.2
_LOW_COVERAGE = 0.5
_FAILURES = {
    "constant_field": "the field never changes",
    "collinear": "biomass is constant, or moves exactly with the field",
    "exact_fit": "production has no scatter",
    "not_converged": "the search stopped short of a peak",
    "no_likelihood": "the likelihood could not be computed",
}


def _interval(interval: Interval) -> str:
    limits = f" ({_ratio(interval.lower)}, {_ratio(interval.upper)})"
    return _ratio(interval.value) + (limits if np.isfinite(interval.lower) else "")


def _ratio(value: float) -> str:
    return fixed(value, 2) if value < 100 else number(value, 2)


def conclusion(findings: Sequence[Finding], options: PredatorFieldOptions) -> str:
    if len(findings) <= MOST_IN_FULL:
        return " ".join(titled(each.prey, _conclusion(each, options)) for each in findings)
    parts = list(tally([each.checked for each in findings], "fields"))
    if tests := [row for each in findings if (row := each.test)]:
        harmful = sum(row["p_value"] < _LEVEL and row["predation"] > 0 for row in tests)
        parts.append(
            f"{_subject(options)} falls as the field rises (P < {_LEVEL}) in {harmful:,} of the "
            f"{len(tests):,} tested, where chance alone would give about {len(tests) * _LEVEL / 2:.2g}."
        )
        if rising := sum(row["p_value"] < _LEVEL and row["predation"] < 0 for row in tests):
            parts.append(f"It rises in {rising:,}.")
    steadier = sum(_is_steadier(each, options) for each in findings)
    judged = sum(bool(np.isfinite(each.portfolio.effect.lower)) for each in findings)
    if not judged:
        return " ".join([*parts, f"None of the {len(findings):,} fields has a portfolio effect with an interval."])
    which = "fields" if judged == len(findings) else "fields that can be judged"
    parts.append(
        f"Of {judged:,} {which}, {steadier:,} are steadier than their average predator by their 95% intervals."
    )
    return " ".join(parts)


def doubts(findings: Sequence[Finding]) -> Iterator[str]:
    return (titled(each.prey, _on_checks(each)) for each in findings if each.checked and each.checked.failures)


def _on_checks(finding: Finding) -> str:
    if finding.checked is None:
        return ""
    if finding.best is None:
        return f"There is no fit to check, because {finding.checked.why_not}."
    return capitalised(" ".join(checks.verdict(finding.checked, finding.best["candidate"])))


def _subject(options: PredatorFieldOptions) -> str:
    return f"{'Per unit of biomass, the' if options.form == 'per_capita' else 'The'} prey's production"


def _response(options: PredatorFieldOptions) -> str:
    return "production per unit of biomass" if options.form == "per_capita" else "production"


def _is_steadier(finding: Finding, options: PredatorFieldOptions) -> bool:
    effect = finding.portfolio.effect
    return bool(effect.lower > 1 if options.invert else effect.upper < 1)


def _conclusion(finding: Finding, options: PredatorFieldOptions) -> str:
    """Whether the model of production fits, then whether the field has any effect on it, and then the field itself."""
    parts = [*_on_production(finding, options), _on_portfolio(finding, options)]
    is_checked = finding.checked is not None and finding.checked.p is not None
    parts.insert(0 if is_checked else len(parts), _on_checks(finding))
    return " ".join(filter(None, parts))


def _on_production(finding: Finding, options: PredatorFieldOptions) -> Iterator[str]:
    if row := finding.test:
        effect = with_interval(*(row[f"predation{end}"] for end in ("", "_lower", "_upper")))
        found = f"The data show no clear effect of the field on the prey's {_response(options)}"
        if row["p_value"] < _LEVEL:
            found = f"{_subject(options)} {'falls' if row['predation'] > 0 else 'rises'} as the field rises"
        if finding.checked and finding.checked.failures:
            found = f"Taken at face value: {found[0].lower()}{found[1:]}"
        model = "with" if row["candidate"].startswith("regimes") else "without"
        yield f"{found}. The loss is {effect} for each unit of the field, in a model {model} regimes."
    if failed := [fit.candidate for fit in finding.fits if fit.status != OK]:
        yield f"{listed(failed)} could not be fitted."


def _on_portfolio(finding: Finding, options: PredatorFieldOptions) -> str:
    effect = finding.portfolio.effect
    if np.isnan(effect.value):
        return "The field has no portfolio effect to measure."
    if finding.field.observed()[1].any(axis=0).sum() == 1:
        return "The field is that of one predator, so it has no portfolio effect."
    if np.isnan(effect.lower):
        return f"The field's CV ratio to its average predator is {_interval(effect)}, with no interval to judge it by."
    if effect.lower <= 1 <= effect.upper:
        steadier = "may be no steadier"
    else:
        steadier = "is steadier" if _is_steadier(finding, options) else "varies more"
    return f"The field {steadier} than its average predator, with a CV ratio of {_interval(effect)}."


def sheets(findings: Sequence[Finding]) -> Iterator[Sheet]:
    """Of one group."""
    if len(findings) <= MOST_IN_FULL:
        yield from map(_predators, findings)
    if len(fitted := [each for each in findings if each.best]) <= MOST_IN_FULL:
        for each in fitted:
            yield _candidates(each)
            if each.checked and each.best:
                yield from checks.sheet(each.checked, each.best["candidate"])


def overview(findings: Named, options: PredatorFieldOptions) -> Iterator[Sheet]:
    shown = findings[:MOST_LISTED]
    if options.uses_ecopath:
        yield _coverage(shown)
    if any(np.isfinite(each.portfolio.effect.value) for _, each in shown):
        yield from _portfolios(shown, options)
    if fitted := [(name, each) for name, each in findings if each.best]:
        yield _tests(fitted[:MOST_LISTED], options)


def _coverage(findings: Named) -> Sheet:
    rows = [
        [
            name,
            weighting.largest_missing or "-",
            number(each.field.total.mean()),
            number(weighting.predation_mortality),
            f"{weighting.coverage:.1%}",
        ]
        for name, each in findings
        if (weighting := each.field.weighting)
    ]
    return Sheet(
        "Fields, and the share of the modelled predation that the series cover",
        ["prey", "main predator\nwith no series", "mean\nfield", "modelled\nmortality", "covered"],
        rows,
        labels=2,
    )


def _predators(finding: Finding) -> Sheet:
    names, weighting = finding.field.signals.names, finding.field.weighting
    _, signals = finding.field.observed()
    means = signals.mean(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares, cvs = means / means.sum(), signals.std(axis=0, ddof=int(len(signals) > 1)) / means
    columns = {"predator": names} | ({"alpha": list(map(number, weighting.alpha))} if weighting else {})
    columns["mean signal"] = list(map(number, means))
    columns |= {"share": [fixed(each, 3) for each in shares], "CV": [fixed(each, 2) for each in cvs]}
    columns["filled"] = list(map(str, finding.field.signals.is_filled.sum(axis=0)))
    rows = list(zip(*columns.values(), strict=True))
    largest_first = [rows[i] for i in np.argsort(-means, kind="stable")[:MOST_LISTED]]
    return Sheet(
        titled(finding.prey, f"The field by predator, over {len(signals)} times"), list(columns), largest_first
    )


def _portfolios(findings: Named, options: PredatorFieldOptions) -> Iterator[Sheet]:
    detrended = f", after {options.detrend} detrending" if options.detrend != "none" else ""
    yield Sheet(
        f"Portfolio effects, with 95% intervals{detrended}",
        ["field", "predators", "CV ratio", "synchrony"],
        [
            [name, str(len(each.field.signals.names))]
            + [_interval(interval) for interval in (each.portfolio.effect, each.portfolio.synchrony)]
            for name, each in findings
        ],
        note=f"{'Above' if options.invert else 'Below'} 1, the field is steadier than its average predator. "
        "Synchrony is 1 if all move in step.",
    )
    rows = [
        [
            name,
            fixed(each.portfolio.taylor_slope, 2),
            _interval(each.portfolio.mean_variance),
            " to ".join(map(_ratio, each.portfolio.mean_variance_t[1:])),
        ]
        for name, each in findings
        if np.isfinite(each.portfolio.taylor_slope)
    ]
    if rows:
        yield Sheet(
            "Mean-variance portfolio effects, for fields with three or more predators",
            ["field", "slope", "effect (1.96 SE)", "95% t interval"],
            rows,
            note="The interval of 1.96 SE is the published form. It is too narrow with few predators: report the "
            "t interval.",
        )


def _candidates(finding: Finding) -> Sheet:
    rows = finding.rows
    lines = [[name, *(fixed(row[name.lower()], 2) for row in rows)] for name in ("loglik", "AICc", "delta", "weight")]
    for name in dict.fromkeys(name for row in reversed(rows) for name in CANDIDATES[row["candidate"]]):
        lines.append([name, *(number(row[name]) + _mark(row, name) for row in rows)])
    notes = {"at_bound": "* On a bound.", "unidentified": "? Not identified."}
    return Sheet(
        titled(finding.prey, f"Models of production, over {rows[0]['n_obs']} times"),
        ["", *(row["candidate"].replace("_", "\n+ ") for row in rows)],
        lines,
        note=" ".join(note for flag, note in notes.items() if any(row[flag] for row in rows)),
    )


def _mark(row: Row, name: str) -> str:
    """Where two regimes cannot be told apart, neither can their productivities."""
    vague = row["unidentified"].split()
    is_vague = name in vague or (name.startswith("productivity_") and "stay_low" in vague)
    return "?" if is_vague else "*" if name in row["at_bound"].split() else ""


def _tests(findings: Named, options: PredatorFieldOptions) -> Sheet:
    rows = []
    for name, finding in findings:
        for position, row in enumerate(row for row in finding.rows if row["p_value"] is not None):
            estimates = [number(row[f"predation{part}"]) for part in ("", "_lower", "_upper")]
            p_value = "<0.001" if row["p_value"] < 0.001 else fixed(row["p_value"], 3)
            rows.append(["" if position else name, row["candidate"].split("_")[0], *estimates, p_value])
    return Sheet(
        f"Predation: the {_response(options)} that is lost for each unit of the field, with 95% intervals",
        ["field", "model", "effect", "lower", "upper", "P"],
        rows,
        labels=2,
        note="P and the interval allow for chance agreement between series that drift, so a field that is mostly one "
        "trend can show little.",
    )


def remarks(findings: Sequence[Finding], options: PredatorFieldOptions) -> Iterator[str]:
    """Of one group: each once, with the prey that it is about."""
    about: dict[str, list[str]] = {}
    for finding in findings:
        for remark in _remarks(finding, options):
            about.setdefault(remark, []).append(finding.prey)
    for remark, prey in about.items():
        more = f" and {len(prey) - _MOST_NAMED:,} more" if len(prey) > _MOST_NAMED else ""
        yield f"{'; '.join(prey[:_MOST_NAMED])}{more}: {remark}" if prey[0] else remark[0].upper() + remark[1:]


def _remarks(finding: Finding, options: PredatorFieldOptions) -> Iterator[str]:
    signals = finding.field.signals
    if weighting := finding.field.weighting:
        if weighting.is_juvenile:
            yield f"the field is that of its juveniles, {weighting.group}. --whole-species pools its stages."
        if weighting.coverage < _LOW_COVERAGE:
            yield "the series cover under half of the modelled predation."
        if not weighting.is_balanced:
            yield "the Ecopath model is not balanced: predation, catch and accumulation exceed production."
    if signals.is_filled.mean() > _HEAVILY_FILLED:
        yield f"over {_HEAVILY_FILLED:.0%} of the predators' values are filled in, so intervals are too narrow."
    elif signals.is_filled.any():
        yield "gaps in the predators' series are filled in. --field-out marks them."
    if len(finding.field.observed()[0]) < FEWEST_TIMES[options.detrend]:
        yield "the series are too short for portfolio effects."
    elif np.isnan(finding.portfolio.effect.value):
        about = "" if options.detrend == "none" else " about its trend"
        yield f"no predator varies{about}, so there is no portfolio effect."
    if not signals.values.any(axis=0).all():
        yield "a predator that is always 0 is left out of the portfolio effects."
    if finding.production and finding.production.filled:
        yield "some production rests on filled values, which the estimates and AICc take as observed."
    if finding.production and options.smooth_biomass:
        yield "smoothing makes production autocorrelated, which P allows for and AICc does not."
    for status in dict.fromkeys(fit.status for fit in finding.fits if fit.status != OK):
        yield f"a model of production was not fitted ({status}): {_FAILURES[status]}."
    if any(fit.regimes_coincide for fit in finding.fits):
        yield "a regime model finds no distinct regimes, so its stay_low and stay_high mean nothing."
    if (best := finding.best) and best["predation"] is not None and best["predation"] < 0:
        yield "in the best model, production rises with the field. Predation cannot explain that."
