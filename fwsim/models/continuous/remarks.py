"""The printed table of a fit, and what a user should know about it."""

import functools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fwsim.models.bayes.draws import DIAGNOSTIC_HEADINGS
from fwsim.models.check_columns import in_words
from fwsim.models.checks import LEVEL
from fwsim.models.continuous import answers
from fwsim.models.continuous.dynamics import FINE_STEPS, expected_path
from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.growth import p_of_predation
from fwsim.models.continuous.parameters import Name
from fwsim.models.continuous.reader import Columns
from fwsim.models.continuous.settings import ContinuousOptions
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.table_fit import Remark, with_interval
from fwsim.tables.sheet import Sheet, fixed, listed, number

_MUCH_OLD_TISSUE = 0.1
_COARSE_SOLUTION = 0.5  # the length of its errors, in SDs of the noise: the most SEs by which an estimate can move


def conclusion(surveys: Surveys, fits: Sequence[Fit], options: ContinuousOptions) -> Iterator[str]:
    """Whether the model fits, then whether the counts show any predation, and only then its rate."""
    yield from doubts(fits)
    yield from (_on_checks(fit) for fit in fits if fit.checked and fit.checked.p and not fit.checked.failures)
    yield _any_effect(surveys, fits, options.survey_error)
    yield from (_rates(surveys, fit) for fit in fits)
    yield from answers.sentences(surveys, fits[-1])  # they follow on from that fit's rates
    yield from (_on_checks(fit) for fit in fits if fit.checked and fit.checked.p is None)


def doubts(fits: Sequence[Fit]) -> Iterator[str]:
    return (_on_checks(fit) for fit in fits if fit.checked and fit.checked.failures)


def _on_checks(fit: Fit) -> str:
    assert fit.checked is not None
    return f"With {fit.form.source}, {in_words(fit.checked, 'the model')}"


def _any_effect(surveys: Surveys, fits: Sequence[Fit], survey_error: str) -> str:
    """The model's prey cannot decline unless they are eaten, so a decline alone can give a narrow interval."""
    names, is_limited = surveys.labels.prey, fits[-1].form.is_self_limited
    slowed = [name for i, name in enumerate(names) if p_of_predation(surveys, i, survey_error, is_limited) < LEVEL]
    others, parts = [name for name in names if name not in slowed], []
    if slowed:
        parts.append(
            f"Growth is slower when the predator is commoner in {listed(slowed, 8)} (p < {LEVEL}), though a shared "
            "driver could also cause that."
        )
    if others:
        parts.append(f"The counts of {listed(others, 8)} do not show slower growth when the predator is commoner.")
    # A diet ties the rates together, so one prey's counts then speak for all.
    unshown = [
        names[i]
        for fit in fits
        for i in range(len(names))
        if names[i] in others and fit.evidence[Name("c", i)].shows_predation and not (slowed and fit.form.uses_diet)
    ]
    if unshown:
        parts.append(
            f"So the rate on {listed(list(dict.fromkeys(unshown)), 8)} leans on the prior for r, which by default puts "
            "any decline down to predation."
        )
    return " ".join(parts)


def _rates(surveys: Surveys, fit: Fit) -> str:
    known = []
    for name, marginal in fit.marginals.items():
        if name.is_log and fit.evidence[name].is_identified:
            prey = surveys.labels.prey
            what = f"the rate on {prey[name.prey]}" + (f" over that on {prey[0]}" if name.kind == "ratio" else "")
            known.append(f"{what} ({name.text}) is {with_interval(*np.exp(marginal.interval))}")
    found = listed(known, 24) if known else "no consumption rate can be estimated"
    vague = [name.text for name, each in fit.evidence.items() if not each.is_identified]
    sentences = [f"From {fit.form.source}, {found}."]
    if fit.form.uses_diet and surveys.shared_error is not None:
        sentences.append("The intervals include the error that all the diets share, which more diets cannot reduce.")
    if vague:
        sentences.append(f"The data cannot identify {listed(vague, 12)}.")
    return " ".join(sentences)


def joint_conclusion(fits: Sequence[Fit]) -> str:
    counts = {
        name: sum(name in fit.evidence and fit.evidence[name].is_identified for fit in fits)
        for name in fits[0].evidence
        if name.is_log
    }
    told = [f"{name.text} in {count:,}" for name, count in counts.items()]
    return f"Among {len(fits):,} groups, the data identify {listed(told, 12)}."


def fit_sheet(surveys: Surveys, fit: Fit) -> Sheet:
    rows = []
    for name, marginal in fit.marginals.items():
        overlap = f"{fit.evidence[name].prior_overlap:.0%}"
        *estimate, flag = brief_row(fit, name)
        rows.append([*estimate, *marginal.diagnostic_cells, overlap, flag])
    prey = ", ".join(f"{i + 1} is {name}" for i, name in enumerate(surveys.labels.prey))
    medians = [f"{name.text} {np.exp(each.median):.3g}" for name, each in fit.marginals.items() if name.is_log]
    notes = [_verdict(fit), f"Medians without the natural log: {', '.join(medians)}.", f"Prey {prey}."]
    notes.append(f"Time is in {surveys.time_unit}.")
    if fit.raised:
        names = listed([name.text for name in fit.raised], 24)
        notes.append(
            f"The upper limits of {names} are from a prior flat in c, since the default one would set them too low."
        )
    notes.append(str(fit.health))
    return Sheet(
        f"Posterior medians and 95% intervals, from {fit.form.source}",
        ["parameter", "median", "lower", "upper", *DIAGNOSTIC_HEADINGS, "prior\noverlap", "identified"],
        rows,
        note=" ".join(filter(None, notes)),
    )


def brief_row(fit: Fit, name: Name) -> list[str]:
    """The name, the median and its interval, and whether it is identified."""
    evidence = fit.evidence[name]
    flag = "no" if not evidence.is_identified else "at a limit" if evidence.is_at_limit else "yes"
    cells = [fixed(each, 2) if name.is_log else number(each) for each in fit.marginals[name].interval]
    return [name.label, *cells, flag]


def _verdict(fit: Fit) -> str:
    rates, ratios = (
        [e.is_identified for name, e in fit.evidence.items() if name.kind == kind] for kind in ("c", "ratio")
    )
    if any(rates) or not ratios:
        return ""
    none, their = ("Neither", "their ratio is") if len(rates) == 2 else ("No", "their ratios are")
    return f"{none} rate alone is identified" + (f", but {their}." if all(ratios) else ".")


def fit_remarks(surveys: Surveys, fit: Fit) -> Iterator[str]:
    def named(names: Iterable[Name]) -> str:
        return ", ".join(name.text for name in names)

    yield from fit.health.warnings()
    mostly_prior = [name for name, each in fit.evidence.items() if each.is_mostly_prior]
    prior_bounded = [name for name, each in fit.evidence.items() if each.rests_on_prior and name not in mostly_prior]
    reasons = {
        "The posterior is mostly the prior": mostly_prior,
        "The prior sets an end of the interval": prior_bounded,
        "Counts show only growth less predation, so an unidentified c leaves no estimate": [
            name for name, each in fit.evidence.items() if each.leans_on_rate
        ],
        "The predator may always be sated, which leaves no upper limit": [
            name for name, each in fit.evidence.items() if each.is_sated and each.shows_predation
        ],
    }
    causes = [f"{reason} for {named(names)}." for reason, names in reasons.items() if names]
    if causes:
        text = " ".join([_verdict(fit), *causes, "Do not quote these: another --prior would move them."]).strip()
        yield Remark(text, "unidentified")
    if at_limit := [name for name, each in fit.evidence.items() if each.is_at_limit and each.is_identified]:
        yield f"The posterior reaches a limit of the prior for {named(at_limit)}. Widen it with --prior."
    if _is_solved_coarsely(surveys, fit):
        yield "The prey change too fast between surveys for the equations to be solved well. Treat the rates as rough."
    if _diets_misfit(surveys, fit):
        yield (
            "The diets stray from the model by more than their SDs explain, and the intervals allow for that only if "
            "it is chance. The predator may not eat prey in proportion to their abundance: see --plot."
        )


def _is_solved_coarsely(surveys: Surveys, fit: Fit) -> bool:
    draws, gaps = 50, np.diff(surveys.times)
    solve = functools.partial(
        expected_path, fit.rates(draws), fit.bands["log_prey"][1, :-1], surveys.predator[:-1], gaps
    )
    errors = (solve()[-1] - solve(FINE_STEPS)[-1]) / (fit.draws_of("sigma", draws)[:, None] * np.sqrt(gaps[:, None]))
    return bool(np.median(np.linalg.norm(errors, axis=(1, 2))) > _COARSE_SOLUTION)


def _diets_misfit(surveys: Surveys, fit: Fit) -> bool:
    """Whether the further error in the diets is surely larger than the known."""
    scatter, known = fit.marginals.get(Name("diet_scatter")), surveys.known_dispersion[surveys.has_diet]
    return scatter is not None and bool(0 < np.median(known) < scatter.lower**2)


def table_remarks(columns: Columns, options: ContinuousOptions, uses_diet: bool) -> Iterator[str]:
    if exact := [name for name in (columns.predator, *columns.prey) if name not in columns.errors]:
        yield f"Taken as exact: {', '.join(exact)}. A column such as {exact[0]}_se would give the survey error."
    if uses_diet and options.mass is None:
        yield "All prey are taken to have one mass. If they do not, give --mass: the ratios of the rates depend on it."
    if uses_diet and options.half_life is None:
        yield "Each diet is taken as that at the time of its survey. Give --half-life if the tissue remembers longer."


def series_remarks(surveys: Surveys, uses_diet: bool) -> Iterator[str]:
    if surveys.has_steady_predator:
        yield "The predator hardly varies beyond its survey error, so only the priors can tell predation from growth."
    old = np.exp(-surveys.turnover * np.diff(surveys.times))[surveys.has_diet[1:]].max(initial=0)
    if uses_diet and old > _MUCH_OLD_TISSUE:
        yield (
            f"With this half-life, up to {old:.0%} of the tissue is older than the survey before, and the model "
            "leaves that part out. Check --half-life (days) and --time-unit."
        )
