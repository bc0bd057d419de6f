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
# What each model is for. The text is here so that `fwsim fit --help` can print it without loading any model.
_PURPOSES = {
    "foodweb": "Find how a predator's feeding depends on its prey, from repeated surveys of their abundances. "
    "Diet samples and kills can be added.",
    "killrate": "Fit functional responses to feeding trials, or to kill rates measured in the field.",
    "mixing": "Estimate what share of a diet comes from each source, from stable isotopes or other tracers.",
    "continuous": "Estimate consumption rates from noisy surveys at uneven times, with diet shares. "
    "The fit is Bayesian, and in continuous time.",
    "plankton": "Tell whether a predator lowers its prey by eating it or by scaring it, from seasonal samples.",
    "predator-field": "Combine many predators into one index of predation, and test whether it explains a prey's "
    "production.",
    "energetics": "Work out how much a predator must eat of an observed diet to meet its energy needs.",
}
_OF_EQUATIONS = "fwsim.models.equations.model:OwnEquations"
ENTRY_POINT_GROUP = "fwsim.models"


def available_models() -> dict[str, str]:
    """Where each built-in or installed model lives."""
    installed = {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}
    return BUILT_IN | {name: place for name, place in installed.items() if name not in BUILT_IN}


def purposes() -> dict[str, str]:
    """Say what each model is for, without loading any. An installed model is described by its package's summary."""
    found = dict(_PURPOSES)
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        summary = entry.dist and entry.dist.metadata.json.get("summary")
        found.setdefault(entry.name, str(summary or "This model comes from a package that you installed."))
    found["FILE.yaml"] = "Fit your own equations to time series. `fwsim init hare_lynx` writes an example."
    return found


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
    """Make a model from a user's equations. `file` is None if they are written inside a config."""
    model: Model[Any, Any, Any] = _imported(_OF_EQUATIONS)(document, file)
    return model


def _place_of(name: str) -> str:
    """Where a model's class is, written as `package.module:Class`."""
    if ":" in name:
        return name
    return BUILT_IN.get(name) or available_models()[name]


def _imported(place: str) -> Any:
    module, _, attribute = place.partition(":")
    return getattr(importlib.import_module(module), attribute)


def load_model(given: str, folder: Path = Path()) -> "Model[Any, Any, Any]":
    """Load a model by its name, its `package.module:Class`, or the path from `folder` to its file of equations."""
    from fwsim.models.base import Model
    from fwsim.models.document import EQUATIONS, read_document
    from fwsim.tables.guard import note_input

    if is_file_name(given):
        return written_model(read_document(folder / given, EQUATIONS), folder / given)
    name = model_name(given)
    place = _place_of(name)
    try:
        found = _imported(place)
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(
            f"the model {given!r} cannot be imported: {error}. Install its package, or add its folder to PYTHONPATH."
        ) from error
    if not (inspect.isclass(found) and issubclass(found, Model)):
        raise InputError(f"{place} is not a subclass of fwsim.models.Model.")
    missing = sorted(found.__abstractmethods__)
    missing += [attribute for attribute in ("settings", "fit_settings") if not hasattr(found, attribute)]
    if missing:
        raise InputError(f"the model {given!r} must also define: {', '.join(missing)}.")
    if name not in BUILT_IN:
        note_input(getattr(inspect.getmodule(found), "__file__", None))
    model: Model[Any, Any, Any] = found()
    return model
