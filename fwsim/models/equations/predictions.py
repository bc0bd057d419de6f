"""What a fit of a user's equations predicts, and what a scenario can set in them."""

from collections.abc import Iterator

import numpy as np

from fwsim.models.equations import data_models
from fwsim.models.equations.definition import Definition
from fwsim.models.equations.fitted import Fitted
from fwsim.models.equations.series import Series
from fwsim.models.predictions import Prediction
from fwsim.models.time_series.fitted import Drawn, at_times
from fwsim.models.time_series.scenarios import Lever
from fwsim.statespace.distributions import Binomial
from fwsim.statespace.expressions import names_in

# A projection draws each input from this many of its last steps. The whole past would suit weather but not a harvest,
# and the file does not say which an input is.
_STEPS_REMEMBERED = 10


def counting_columns(definition: Definition) -> dict[str, str]:
    """For each state that has one, the first column that is a count of it alone, on its own scale."""
    columns = {state: column for column, state in definition.exact.items()}
    for column, distribution in definition.distributions.items():
        if distribution.centre.name in definition.states and not isinstance(distribution, Binomial):
            columns.setdefault(distribution.centre.name, column)
    return columns


def levers(definition: Definition, series: Series) -> list[Lever]:
    """List what --scenario can set: each state, and each input that a state reads."""
    columns = counting_columns(definition)
    found = []
    for state in definition.states:
        if column := columns.get(state):
            found.append(Lever("species", state, (column, state), series.step_means(column)[0]))
        else:
            found.append(Lever("species", state, (state,), np.full(series.is_real.shape[1], np.nan)))
    read = data_models.read_by_states(definition.equations())
    for name in definition.inputs:
        if name in read and not np.isnan(past := series.step_means(name)[0]).all():
            found.append(Lever("input", name, (name,), past, memory=_STEPS_REMEMBERED))
    return found


def bands(fitted: Fitted) -> Iterator[Drawn]:
    """Each state, and each reported quantity that changes from row to row."""
    assert fitted.series.source is not None
    definition = fitted.definition
    at = at_times(fitted.series.source.timeline)
    estimate = fitted.optimum.as_one_draw
    draws = fitted.draws_for_intervals
    columns = counting_columns(definition)
    for place, state in enumerate(definition.states):
        drawn = np.exp(draws.log_states[..., place]) if draws else None
        yield Drawn("state", columns.get(state, state), at, np.exp(estimate.log_states[0, :, place]), drawn)
    drawn_quantities = fitted.reported_in(draws) if draws else {}
    for name, values in fitted.reported_in(estimate).items():
        is_constant = names_in([definition.reported[name]]) <= definition.bounds.keys()
        if not is_constant:
            yield Drawn("state", name, at, values[0], drawn_quantities.get(name))


def comparisons(fitted: Fitted) -> Iterator[Prediction]:
    """Give each observation's prediction from the rows before it, and its residual. Repeats have a row each."""
    assert fitted.series.source is not None
    for column in fitted.columns():
        repeats = column.observed.shape[1]
        name = fitted.row["candidate"]
        at = {key: np.repeat(values, repeats) for key, values in at_times(fitted.series.source.timeline).items()}
        is_shown = ~np.isnan(column.observed) | (np.arange(repeats) == 0)
        expected = np.where(is_shown, column.expected, np.nan).ravel()
        yield Prediction("fitted", column.name, name, at, expected, observed=column.observed.ravel())
        yield Prediction("residual", column.name, name, at, column.residuals.ravel())
