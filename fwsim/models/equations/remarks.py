"""What to tell a user about one series and its fits. `diagnosis.py` finds the facts, and this module words them."""

from collections.abc import Iterator, Sequence

from fwsim.models.base import OK, Row
from fwsim.models.equations import diagnosis
from fwsim.models.equations.definition import Definition
from fwsim.models.equations.fitted import Fitted
from fwsim.models.equations.impossible import impossible_row, unanchored_states
from fwsim.models.equations.likelihood import Problem, problem_for
from fwsim.models.equations.series import Series, Source
from fwsim.models.equations.settings import Fitting
from fwsim.models.ranked import fit_name, is_plausible
from fwsim.models.table_fit import Remark
from fwsim.tables.sheet import counted, listed, number

_SHORT_SERIES = 30  # steps


def on_data(definition: Definition, series: Series, fitting: Fitting) -> Iterator[str]:
    """Say how the table was read, and what in it limits the fits."""
    assert series.source is not None
    assert fitting.data_models
    problems = {name: problem_for(definition, series, fitting, name) for name in fitting.data_models}
    yield from _on_times(diagnosis.spacing_of(series.source.timeline))
    for column in diagnosis.empty_columns(definition, problems):
        yield Remark(f"{column} has no observations, so it is left out of the fit.", f"empty {column}")
    for stand_in in diagnosis.stand_ins(definition, series, problems.values()):
        yield from _on_stand_in(stand_in)
    remarks: list[str] = []
    for problem in problems.values():
        remarks += _on_hidden_states(series.source, problem)
    yield from dict.fromkeys(remarks)  # data models can give the same remark


def _on_times(spacing: diagnosis.Spacing) -> Iterator[str]:
    used = f"Used {counted(spacing.rows, 'row')} over {counted(spacing.steps, 'step')}"
    if spacing.sites > 1:
        used += f" at {spacing.sites} sites that share every parameter"
    yield f"{used}."
    if spacing.unusual_step:
        yield (
            f"Rates are per step of {spacing.unusual_step}, the time from one row to the next. If your equations "
            "describe a shorter step, give it with --step."
        )
    if spacing.skipped_times:
        yield (
            f"The table skips {counted(spacing.skipped_times, 'time')}. That is harmless: the equations carry the "
            "states through those steps, with no observation."
        )
    if spacing.long_gaps:
        yield (
            f"The series starts afresh after {counted(spacing.long_gaps, 'long gap')}. To carry the states across a "
            "gap, add its rows to the table, and leave their observations empty."
        )
    if spacing.uneven_range:
        shortest, longest = spacing.uneven_range
        yield (
            f"Times are uneven, from {shortest:.2g} to {longest:.2g} steps apart, and the equations take each gap as "
            "one whole step. To allow for that, give the length of each step as an input."
        )
    if spacing.has_repeats:
        yield "Rows with the same time are repeats: each is a separate observation of the same states."
    if spacing.steps < _SHORT_SERIES:
        yield f"The series has under {_SHORT_SERIES} steps. In so short a series, intervals tend to be too narrow."


def _on_stand_in(stand_in: diagnosis.StandIn) -> Iterator[str]:
    column = stand_in.column
    if stand_in.is_left_out:
        yield f"A state's equation reads {column}. In fits without that column, its expected value is used instead."
    if stand_in.gaps:
        yield (
            f"{column} is empty in {counted(stand_in.gaps, 'step')} where a state's equation reads it, so its "
            "expected value stands in. Its scatter in those steps counts as process noise, the random variation in "
            "the states."
        )


def _on_hidden_states(source: Source, problem: Problem) -> Iterator[str]:
    last_starts = {unanchored.state: unanchored.first for unanchored in unanchored_states(problem)}
    for state, step in last_starts.items():
        text = (
            f"No fitted column observes {state} in the series that starts at {source.place(step)}, so the data may "
            f"not show how large {state} is. Give it a start distribution in the equations."
        )
        yield Remark(text, f"unobserved {state}")
    for column in diagnosis.columns_of_small_counts(problem):
        yield (
            f"The counts of {column} average under {diagnosis.SMALL_COUNTS}. fwsim approximates the likelihood by "
            "Laplace's method, which is rough for such small counts. To measure the error, save a study with "
            "--save-config, and run it."
        )


def on_fits(definition: Definition, series: Series, fitting: Fitting, rows: Sequence[Row]) -> Iterator[str]:
    """Say why a fit failed, if a row explains it, and which estimates of the plausible fits lie on a bound."""
    assert series.source is not None
    for row in rows:
        if row["status"] != OK:
            problem = problem_for(definition, series, fitting, row["data_model"])
            if fault := impossible_row(definition, series.source, problem, row["candidate"]):
                yield Remark(f"{fit_name(row)} cannot be fitted. {fault}", "impossible")
        elif is_plausible(row):
            yield from _on_bounds(definition, fit_name(row), diagnosis.bounds_reached(definition, fitting, row))


def _on_bounds(definition: Definition, fit: str, reached: Sequence[diagnosis.BoundReached]) -> Iterator[str]:
    if sds := [definition.named(bound.parameter) for bound in reached if bound.is_collapsed_sd]:
        text = (
            f"{fit}: {listed(sds, len(sds))} fell to the lower bound. This is common for an SD, because one source of "
            "noise is hard to tell from another. The true SD is seldom so small, so go by the upper limit of its "
            "interval."
        )
        yield Remark(text, "collapsed")
    sentences = [
        f"{definition.named(bound.parameter)} is at its {bound.side} bound, {number(bound.value)}."
        for bound in reached
        if not bound.is_collapsed_sd
    ]
    if sentences:
        text = (
            f"{fit}: {' '.join(sentences)} A bound is a limit of the search, and it can affect the other estimates "
            "and the ranking. If values beyond it are possible, widen it with --bounds."
        )
        yield Remark(text, "bound")


def on_negative_states(fitted: Fitted) -> Iterator[str]:
    assert fitted.series.source is not None
    for state, step in diagnosis.first_negative_steps(fitted).items():
        line = fitted.definition.document.place(("states", state, "next"))
        text = (
            f"From the counts at {fitted.series.source.place(step)}, {state} would go negative ({line}). The fit "
            "avoids that only by taking those counts to be wrong."
        )
        yield Remark(text, f"negative {state}")
