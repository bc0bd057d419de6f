"""Which names a file of equations may give. They become config keys and columns of results, so some are taken.

Each `fault_in_…` function returns a message that says what is wrong with a name, or None if the name can be used.
"""

from collections.abc import Collection

from fwsim.models.rows import FIXED_COLUMNS
from fwsim.models.settings import Settings
from fwsim.statespace.parser import NAME

MAX_LENGTH = 60
TIME = "time"  # the column of times that a simulation writes

_RESULT_COLUMNS = {*FIXED_COLUMNS, "transitions", "reason", "loglik_sampled", "loglik_sampled_se"}
_CONFIG_KEYS = {"sample_size", "burn_in", "if_negative", "candidates", "data_models", "bounds", "fixed", "intervals"}
_COLUMN_SUFFIXES = {"_lower", "_upper", "_true", "_averaged", "_averaged_lower", "_averaged_upper"}
_SIMULATED_COLUMNS = {"series", "replicate"}
# Pydantic's older methods, such as `copy`, are not listed, because a field can override them with no harm.
_PYDANTIC_NAMES = {"Config", *(name for name in dir(Settings) if name.startswith("model_"))}


def start_key(state: str) -> str:
    return f"start_{state}"


def fault_in_name(name: str) -> str | None:
    """Check the spelling of any name that an expression can use."""
    if not NAME.fullmatch(name) or name.startswith("_") or len(name) > MAX_LENGTH:
        return f"a name starts with a letter, and has up to {MAX_LENGTH} letters, digits, dots and underscores."
    return None


def fault_in_parameter(name: str, parameters: Collection[str], states: Collection[str]) -> str | None:
    if name in _RESULT_COLUMNS:
        return f"results have a column of this name already. {_rename(name)}"
    for end in ("_lower", "_upper"):
        if name.endswith(end) and name.removesuffix(end) in parameters:
            return f"results use this name for a limit of {name.removesuffix(end)}. {_rename(name)}"
    return _fault_in_key(name, states)


def fault_in_quantity(name: str, parameters: Collection[str], quantities: Collection[str]) -> str | None:
    """Check a name under `report`, which brings further columns for its limits, its average and its true value."""
    if name in parameters:
        return f"{name} is a parameter, and is reported already."
    if name in _RESULT_COLUMNS:
        return f"results have a column of this name already. {_rename(name)}"
    for other in (*parameters, *quantities):
        for longer, shorter in ((name, other), (other, name)):
            if longer.removeprefix(shorter) in _COLUMN_SUFFIXES and longer.startswith(shorter):
                return f"results use {longer} for a column of {shorter}. Rename one of them."
    return None


def fault_in_input(name: str, states: Collection[str]) -> str | None:
    if name in _SIMULATED_COLUMNS:
        return f"simulated tables have a column of this name already. {_rename(name)}"
    return _fault_in_key(name, states)


def fault_in_column(name: str) -> str | None:
    if not name.strip() or not name.isprintable() or len(name) > MAX_LENGTH:
        return f"a column's name has 1 to {MAX_LENGTH} printable characters."
    if name in (TIME, *_SIMULATED_COLUMNS):
        return f"simulated tables have a column of this name already. {_rename(name)}"
    return None


def fault_in_candidate(name: str) -> str | None:
    if not name.strip() or not name.isprintable() or len(name) > MAX_LENGTH or "," in name:
        return f"a candidate's name has 1 to {MAX_LENGTH} printable characters, and no comma."
    return None


def _fault_in_key(name: str, states: Collection[str]) -> str | None:
    if name in _CONFIG_KEYS or name in _PYDANTIC_NAMES or name in map(start_key, states):
        return f"a study's config uses this name for something else. {_rename(name)}"
    return None


def _rename(name: str) -> str:
    return f"Choose another, such as {name}1."
