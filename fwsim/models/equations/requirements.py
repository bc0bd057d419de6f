"""What a fit needs of its settings and of a scenario, checked before any time is spent."""

import math
from collections.abc import Iterator

from fwsim.errors import suggest
from fwsim.models.equations import data_models
from fwsim.models.equations.definition import Definition
from fwsim.models.equations.likelihood import bounds_in, free_parameters, held_by
from fwsim.models.equations.settings import Fitting, Scenario
from fwsim.models.settings import SettingError, fold


def settled(definition: Definition, fitting: Fitting) -> Fitting:
    """Fill in the defaults, and give the candidates the file's spelling and order. Unknown candidates come last."""
    candidates = list(definition.candidates)
    spellings = {fold(name): name for name in candidates}
    if fitting.candidates and (fitting.candidates != ["all"] or "all" in spellings):
        named = [spellings.get(fold(name), name) for name in fitting.candidates]
        candidates = [name for name in candidates if name in named] + [name for name in named if name not in candidates]
    return fitting.model_copy(
        update={"candidates": candidates, "data_models": fitting.data_models or [data_models.DEFAULT]}
    )


def check_fitting(definition: Definition, fitting: Fitting) -> None:
    """Refuse settings that do not suit the equations. `fitting` must come from `settled`."""
    assert fitting.candidates
    assert fitting.data_models
    for name in fitting.candidates:
        if name not in definition.candidates:
            raise SettingError("candidates", f"{name!r} is not known. {suggest(name, definition.candidates)}")
    seen: dict[frozenset[str], str] = {}
    for name in fitting.data_models:
        if (lacking := data_models.left_out(definition, name)) in seen:
            raise SettingError("data_models", f"{seen[lacking]} and {name} are the same. Keep one.")
        seen[lacking] = name
    for key, given in (("bounds", fitting.bounds), ("fixed", fitting.fixed)):
        for name in given:
            if name not in definition.bounds:
                raise SettingError(f"{key}.{name}", f"there is no such parameter. {suggest(name, definition.bounds)}")
            if all(name in definition.candidates[candidate] for candidate in fitting.candidates):
                raise SettingError(f"{key}.{name}", "every candidate that is fitted holds it at a value of its own.")
    for name in fitting.bounds:
        if name in fitting.fixed:
            raise SettingError(f"bounds.{name}", "it is also fixed. Keep one of the two.")
    for candidate in fitting.candidates:
        if fitting.fixed and (path := definition.impossible_sd(held_by(definition, fitting, candidate))):
            place = definition.document.place(path)
            raise SettingError("fixed", f"an SD must be above 0 ({place}). Give a small one, such as 0.01.")


def fewest_observations(definition: Definition, fitting: Fitting, left_out: frozenset[str]) -> int:
    """The fewest observations with which AICc is defined for every candidate."""
    assert fitting.candidates
    return 2 + max(len(free_parameters(definition, fitting, name, left_out)) for name in fitting.candidates)


def check_scenario(definition: Definition, settings: Scenario, fitting: Fitting) -> None:
    check_fitting(definition, fitting)
    assert fitting.data_models
    if fitting.derived and not definition.reported:
        raise SettingError("derived", "the equations name no quantity. List some under report, in their file.")
    for name in fitting.data_models:
        lacking = data_models.left_out(definition, name)
        # A state with a flat prior uses up one observation on where it starts.
        wanted = fewest_observations(definition, fitting, lacking)
        wanted += sum(state.start is None for state in definition.states.values())
        rows = math.ceil(wanted / len(definition.observed.keys() - lacking))
        if settings.sample_size < rows:
            message = f"{settings.sample_size} rows hold too few observations for the parameters. Use {rows} or more."
            raise SettingError("sample_size", message)


def beyond_bounds(definition: Definition, settings: Scenario, fitting: Fitting, candidate: str) -> Iterator[str]:
    """Warnings of true values that the generating candidate's fits cannot reach."""
    if candidate not in (fitting.candidates or ()):
        return
    for name, (low, high) in bounds_in(definition, fitting).items():
        value = vars(settings)[name]
        if name not in held_by(definition, fitting, candidate) and not low <= value <= high:
            yield (
                f"The true {definition.named(name)}, {value:g}, lies outside its bounds, {low:g} to {high:g}, so no "
                f"fit of {candidate} can find it. Widen the bounds, or add a candidate that holds it there."
            )
