"""A user's equations and how they were fitted, for a methods paragraph."""

from collections.abc import Iterator

from fwsim.models.equations.definition import Definition
from fwsim.models.equations.settings import Fitting
from fwsim.tables.sheet import listed

_INTERVALS = {"wald": "Wald", "profile": "profile-likelihood", "calibrated": "simulation-calibrated profile"}


def of_equations(definition: Definition, fitting: Fitting) -> Iterator[str]:
    stored = definition.as_stored()
    states = [f"next {name} = {state['next']}, with SD {state['sd']}" for name, state in stored["states"].items()]
    yield f"Each state was lognormal about its next median, with an SD on the log scale: {'; '.join(states)}."
    if "let" in stored:
        lets = "; ".join(f"{name} = {text}" for name, text in stored["let"].items())
        yield f"Here {lets}."
    observed = "; ".join(f"{column} ~ {text}" for column, text in stored["observe"].items())
    yield f"The observations were {observed}."
    for name in fitting.candidates or ():
        if held := [f"{key} = {value:g}" for key, value in definition.candidates[name].items()]:
            yield f"The candidate {name} held {listed(held, len(held))}."


def of_intervals(fitting: Fitting) -> Iterator[str]:
    if fitting.intervals in _INTERVALS:
        yield f"Intervals were 95% {_INTERVALS[fitting.intervals]} intervals."
