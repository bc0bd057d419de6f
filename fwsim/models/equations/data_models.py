"""Which observed columns a fit uses, and what follows from leaving some out.

A data model is named for what it lacks: `no-kills`, or `no-kills+lynx`. A state whose equation reads a column that is
left out takes that column's expected value instead.
"""

from collections.abc import Collection

from fwsim.errors import suggest
from fwsim.models.equations.definition import Definition, column_symbol
from fwsim.models.settings import SettingError
from fwsim.statespace.equations import Equations
from fwsim.statespace.expressions import Expression, names_in

DEFAULT = "observed"  # as in every model that has only one
_WITH_EVERY_COLUMN = (DEFAULT, "all")
_WITHOUT = "no-"


def left_out(definition: Definition, data_model: str) -> frozenset[str]:
    """Read the name of a data model, and return the columns that it leaves out."""
    if data_model in _WITH_EVERY_COLUMN:
        return frozenset()
    named = data_model.removeprefix(_WITHOUT)
    columns = named.split("+")
    if named in definition.observed:
        columns = [named]
    if not data_model.startswith(_WITHOUT) or not set(columns) <= definition.observed.keys():
        choices = ["all", *(name_without(column) for column in definition.observed)]
        raise SettingError("data_models", f"{data_model!r} is not known. {suggest(data_model, choices)}")
    if set(columns) == definition.observed.keys():
        raise SettingError("data_models", f"{data_model} leaves no column to fit.")
    return frozenset(columns)


def name_without(column: str) -> str:
    return _WITHOUT + column


def state_expressions(equations: Equations) -> list[Expression]:
    return Equations((), equations.states, ()).expressions


def read_by_states(equations: Equations) -> set[str]:
    """The symbols that the states depend on, directly or through the distribution of an observed column."""
    needed = names_in(state_expressions(equations))
    for observation in reversed(equations.observations):
        if observation.column in needed:
            needed |= names_in(observation.distribution.arguments)
    return needed


def without(equations: Equations, columns: Collection[str]) -> Equations:
    """Remove these columns from the equations, with the parameters that nothing else could estimate."""
    removed = set(map(column_symbol, columns))
    states = equations.states
    for observation in reversed(equations.observations):
        if observation.column in removed:
            states = Equations((), states, ()).substituted({observation.column: observation.distribution.centre}).states
    kept = tuple(observation for observation in equations.observations if observation.column not in removed)
    used = names_in(Equations((), states, kept).expressions)
    return Equations(tuple(name for name in equations.parameters if name in used), states, kept)


def columns_needed(definition: Definition, data_model: str) -> list[str]:
    """List the observed columns and the inputs that a table must have for this data model, in the file's order."""
    lacking = left_out(definition, data_model)
    read = names_in(without(definition.equations(), lacking).expressions)
    read |= names_in(definition.reported.values()).intersection(definition.inputs)
    observed = [name for name in definition.observed if name not in lacking or column_symbol(name) in read]
    return observed + [name for name in definition.inputs if name in read]
