"""Finds a model by name, or reads it from a file of equations. Nothing is imported until it is asked for."""

import importlib
import inspect
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fwsim.errors import InputError, suggest

if TYPE_CHECKING:
    from fwsim.models.base import Model
    from fwsim.models.document import Document

BUILT_IN = {
    "foodweb": "fwsim.models.foodweb.model:FoodWeb",
    "killrate": "fwsim.models.killrate.model:KillRate",
    "mixing": "fwsim.models.mixing.model:Mixing",
    "continuous": "fwsim.models.continuous.model:Continuous",
    "plankton": "fwsim.models.plankton.model:Plankton",
    "predator-field": "fwsim.models.predator_field.model:PredatorField",
    "energetics": "fwsim.models.energetics.model:Energetics",
}
_OF_EQUATIONS = "fwsim.models.equations.model:OwnEquations"
ENTRY_POINT_GROUP = "fwsim.models"


def available_models() -> dict[str, str]:
    """Where each built-in or installed model lives."""
    installed = {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}
    return BUILT_IN | {name: place for name, place in installed.items() if name not in BUILT_IN}


def is_file_name(given: str) -> bool:
    return given.lower().endswith((".yaml", ".yml"))


def model_name(given: str) -> str:
    """The registered spelling of a name. A file's name and `package.module:Class` are unchanged."""
    if ":" in given or given in BUILT_IN or is_file_name(given):
        return given
    names = {name.casefold().replace("_", "-"): name for name in available_models()}
    if (name := names.get(given.strip().casefold().replace("_", "-"))) is None:
        advice = f"{suggest(given, names.values())} For your own equations, name their .yaml file."
        raise InputError(f"there is no model {given!r}. {advice}")
    return name


def written_model(document: "Document", file: Path | None = None) -> "Model[Any, Any, Any]":
    model: Model[Any, Any, Any] = _imported(_OF_EQUATIONS)(document, file)
    return model


def _imported(place: str) -> Any:
    module, _, attribute = place.partition(":")
    return getattr(importlib.import_module(module), attribute)


def load_model(given: str, folder: Path = Path()) -> "Model[Any, Any, Any]":
    """A file of equations is looked for from `folder`."""
    from fwsim.models.base import Model
    from fwsim.models.document import EQUATIONS, read_document
    from fwsim.tables.guard import note_input

    if is_file_name(given):
        return written_model(read_document(folder / given, EQUATIONS), folder / given)
    name = model_name(given)
    place = name if ":" in name else BUILT_IN.get(name) or available_models()[name]
    try:
        found = _imported(place)
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(
            f"the model {given!r} cannot be imported: {error}. Install its package, or add its folder to PYTHONPATH."
        ) from error
    if not (inspect.isclass(found) and issubclass(found, Model)):
        raise InputError(f"{place} is not a subclass of fwsim.models.Model.")
    missing = [
        *sorted(found.__abstractmethods__),
        *(n for n in ("settings", "fit_settings") if not hasattr(found, n)),
    ]
    if missing:
        raise InputError(f"the model {given!r} must also define: {', '.join(missing)}.")
    if name not in BUILT_IN:
        note_input(getattr(inspect.getmodule(found), "__file__", None))
    model: Model[Any, Any, Any] = found()
    return model
