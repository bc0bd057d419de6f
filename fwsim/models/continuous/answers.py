"""What is eaten, and what the prey would do with no predator: in sentences, and as a table."""

from collections.abc import Iterator

import numpy as np

from fwsim.models.base import Estimate
from fwsim.models.continuous.fitter import Fit
from fwsim.models.continuous.meanings import meaning
from fwsim.models.continuous.parameters import LEVEL_ALONE, Name
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.table_fit import with_interval
from fwsim.tables.sheet import Sheet, listed, number

_MOST_PREY_IN_FULL = 3


def _values(estimate: Estimate) -> list[float]:
    return list(np.array([estimate.value, estimate.lower, estimate.upper], float))


def _is_shown(fit: Fit, name: Name) -> bool:
    """Whether the data, and not a prior, set it."""
    needs = ("r", "s") if name.kind == LEVEL_ALONE else ()
    shows_predation = fit.evidence[Name("c", name.prey)].shows_predation
    return shows_predation and all(fit.evidence[Name(kind, name.prey)].is_identified for kind in needs)


def _percent(share: float) -> str:
    return f"{number(100 * share, 2 if share < 0.995 else 3)}%"


def sentences(surveys: Surveys, fit: Fit) -> Iterator[str]:
    yield from _on_kills(surveys, fit)
    if fit.form.saturates:
        yield from _on_saturation(surveys, fit)
    yield from _on_no_predator(surveys, fit)


def _on_kills(surveys: Surveys, fit: Fit) -> Iterator[str]:
    unit, names, unknown = surveys.one_unit, surveys.labels.prey, []
    for i, prey in enumerate(names):
        rate, lower, upper = _values(fit.derived[Name("predation_rate", i)])
        if _is_shown(fit, Name("predation_rate", i)):
            share = f"{_percent(rate)} ({_percent(lower)} to {_percent(upper)}) of"
            if rate > 1:
                share = f"{with_interval(rate, lower, upper)} times"
            each, total = (with_interval(*_values(fit.derived[Name(kind, i)])) for kind in ("kill_rate", "eaten"))
            numbers = f": {each} for each predator, and {total} in all" if len(names) <= _MOST_PREY_IN_FULL else ""
            yield f"On average, a {unit}'s kills of {prey} come to {share} its abundance{numbers}."
        elif lower == 0 and np.isfinite(upper):
            yield f"A {unit}'s kills of {prey} could be anything from 0 to {_percent(upper)} of its abundance."
        else:
            unknown.append(prey)
    if unknown:
        yield f"The data cannot tell how much of {listed(unknown, len(unknown))} is eaten."


def _on_saturation(surveys: Surveys, fit: Fit) -> Iterator[str]:
    unknown = []
    for i, prey in enumerate(surveys.labels.prey):
        if fit.evidence[Name("h", i)].is_identified:
            h, lower, upper = fit.marginals[Name("h", i)].interval
            most = with_interval(1 / h, 1 / upper, 1 / lower)
            yield f"A sated predator would kill {most} of {prey} in a {surveys.one_unit} (1 / h{i + 1})."
        else:
            unknown.append(prey)
    if unknown:
        names = listed(unknown, len(unknown))
        yield f"The data do not show where the kills of {names} would level off, so c leans on the prior for h."


def _on_no_predator(surveys: Surveys, fit: Fit) -> Iterator[str]:
    if not fit.form.is_self_limited:
        yield "Nothing else limits the prey in this model, so for their level with no predator give --self-limitation."
        return
    known, unknown = [], []
    for i, prey in enumerate(surveys.labels.prey):
        if _is_shown(fit, Name(LEVEL_ALONE, i)):
            known.append(f"{prey} would settle at {with_interval(*_values(fit.derived[Name(LEVEL_ALONE, i)]))}")
        else:
            unknown.append(prey)
    if known:
        yield f"With no predator, {listed(known, len(known))}."
    if unknown:
        yield f"The data cannot tell the level of {listed(unknown, len(unknown))} with no predator."


def _cells(fit: Fit, name: Name) -> list[str]:
    return [*map(number, _values(fit.derived[name])), "yes" if _is_shown(fit, name) else "no"]


def brief_rows(fit: Fit) -> list[list[str]]:
    return [[name.column, *_cells(fit, name)] for name in fit.derived if name.kind == "predation_rate"]


def sheet(surveys: Surveys, fit: Fit) -> Sheet:
    rows = []
    for name in fit.derived:
        found = meaning(name.column, time_unit=surveys.time_unit)
        assert found is not None
        rows.append([name.column, found.unit, *_cells(fit, name)])
    notes = ["Rates are means over the series. The predation rate is instantaneous, like r, so it can exceed 1."]
    if not all(_is_shown(fit, name) for name in fit.derived):
        notes.append("Where a quantity is not identified, its median is the prior's: do not quote it.")
    headings = ["quantity", "unit", "median", "lower", "upper", "identified"]
    return Sheet(f"What is eaten, from {fit.form.source}", headings, rows, labels=2, note=" ".join(notes))
