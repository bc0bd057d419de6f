"""Checks values against a class of settings, and words what pydantic finds wrong."""

import functools
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from fwsim.errors import InputError, suggest
from fwsim.models.settings import SettingError, Settings

Kind = TypeVar("Kind", bound=Settings)
KeyPath: TypeAlias = tuple[str | int, ...]
# Makes the error for a fault at a path within the values.
Blame: TypeAlias = Callable[[KeyPath, str], InputError]

_NO_VALUE = "it has no value. Give one, or remove the key."
_PLAIN_PHRASES = {  # where one starts with another, the longer comes first
    "Input should": "it must",
    "a valid dictionary": "keys and values",
    "a valid integer": "an integer",
    "a valid ": "a ",
}


def validate(kind: type[Kind], values: Mapping[str, Any], blame: Blame) -> Kind:
    for key in values:
        _require_known(kind, key, blame)
    try:
        return kind(**values)
    except ValidationError as error:
        raise blame(*_first_fault(error)) from None


def flag_for(key: str) -> str:
    return "--" + key.replace("_", "-")


def option_error(path: KeyPath, message: str) -> InputError:
    """Make the error for a fault in a command-line option."""
    flag = flag_for(str(path[0])) if path else "options"
    return InputError(f"{' '.join([flag, *(part for part in path[1:] if isinstance(part, str))])}: {message}")


def convert(kind: type[Settings], key: str, value: Any, blame: Blame) -> Any:
    """Check one setting's value, and give it in its standard form, as JSON would hold it."""
    _require_known(kind, key, blame)
    if value is None:
        raise blame((key,), _NO_VALUE)
    adapter = _adapter(kind, key)
    try:
        return adapter.dump_python(adapter.validate_python(value), mode="json")
    except ValidationError as error:
        path, message = _first_fault(error)
        raise blame((key, *path), message) from None


@functools.cache
def _adapter(kind: type[Settings], key: str) -> TypeAdapter[Any]:
    field = kind.model_fields[key]
    constrained: Any = Annotated[field.annotation, None, *field.metadata]
    is_model = isinstance(field.annotation, type) and issubclass(field.annotation, Settings)
    return TypeAdapter(constrained, config=None if is_model else ConfigDict(allow_inf_nan=False))


def _require_known(kind: type[Settings], key: str, blame: Blame) -> None:
    if key not in kind.model_fields:
        advice = "There are none to set here."
        if kind.model_fields:
            advice = suggest(str(key), kind.model_fields)
        raise blame((key,), f"this key is not known. {advice}")


def _rule_in_plain_words(message: str) -> str:
    """Translate one of pydantic's messages, such as "Input should be a valid integer, unable to parse…"."""
    rule = message.split(", unable")[0]
    rule = re.sub("|".join(_PLAIN_PHRASES), lambda phrase: _PLAIN_PHRASES[phrase[0]], rule)
    return re.sub(r"\d+\.?\d{12,}", lambda number: f"{float(number[0]):g}", rule)


def _first_fault(error: ValidationError) -> tuple[KeyPath, str]:
    fault = error.errors()[0]
    path, cause, given = tuple(fault["loc"]), fault.get("ctx", {}).get("error"), fault["input"]
    if isinstance(cause, SettingError):
        return (*path, *cause.key.split(".")), cause.message
    if isinstance(cause, Exception):
        message = str(cause)
        if not message.endswith((".", "?")):
            message += "."
        return path, message
    if fault["type"] == "missing":
        return path, "this is required."
    if given is None:
        return path, _NO_VALUE
    rule = _rule_in_plain_words(fault["msg"])
    advice = ""
    if isinstance(given, list):
        advice = " To try several values, make it an axis under grid."
    elif isinstance(given, str) and re.fullmatch(r"[\d.]+(,\d+)+", given):
        advice = " Write numbers with a decimal point and no commas, and lists in [brackets]."
    return path, f"{rule}, not {repr(given)[:60]}.{advice}"
