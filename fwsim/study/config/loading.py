"""Turns a config into a `Study`, or refuses it with the line at fault."""

import contextvars
import dataclasses
import json
import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import Field

from fwsim.errors import InputError
from fwsim.models.base import Model, WrittenModel
from fwsim.models.document import Document, read_document
from fwsim.models.registry import load_model, model_name, written_model
from fwsim.models.settings import CONFIG_FOLDER, ONE_OR_MORE, SettingError, Settings, Whole
from fwsim.models.validation import Blame, KeyPath, convert, option_error, validate
from fwsim.study.config import grid
from fwsim.study.config.cluster import Cluster
from fwsim.study.config.grid import Scenario
from fwsim.study.config.prices import Prices, read_prices
from fwsim.study.config.truths import PossibleTruth, read_truths, read_weights
from fwsim.study.progress import with_progress

MAX_REPLICATES = 10_000_000
MAX_CHUNKS = 500_000
WRITTEN = "user-written"  # the name of a model whose equations stand in the config

ConfigSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


class _TopLevel(Settings):
    model: Any  # a name, a file of equations, or the equations themselves
    seed: Whole = Field(2018, ge=0, lt=2**63)
    replicates: Whole = Field(10_000, ge=1, le=MAX_REPLICATES)
    grid: dict[str, Any] | None = None
    simulate: dict[str, Any] | None = None
    fit: dict[str, Any] | None = None
    cluster: dict[str, Any] | None = None
    truths: list[Any] | None = None
    weights: dict[Any, Any] | None = None
    ranges: dict[str, Any] | None = None
    cost: dict[str, Any] | None = None
    doubts: Annotated[list[str] | None, ONE_OR_MORE] = None


@dataclass(frozen=True)
class Study:
    """A config that has been read and checked, with its grid expanded into scenarios."""

    document: Document
    model_name: str
    model: Model[Any, Any, Any]
    seed: int
    replicates: int
    axes: dict[str, list[grid.Level]]
    fixed: dict[str, Any]  # the `simulate` block
    scenarios: list[Scenario]
    fitting: Settings  # the `fit` block. Each scenario has its own, which the grid or the model may have changed
    cluster: Cluster
    truths: list[PossibleTruth]  # only a design uses the truths and the prices
    prices: Prices | None
    doubts: Sequence[str] = ()  # about the fit that the study was made from. They change no number
    weights: Mapping[str, float] = dataclasses.field(default_factory=dict)  # of a saved plan's truths

    @property
    def stored_model(self) -> Any:
        """The value of `model` that gives this same model in a config, with no need of another file."""
        if isinstance(self.model, WrittenModel):
            return dict(self.model.stored)
        return self.model_name

    @property
    def model_key(self) -> str:
        """What stands for the model in fingerprints. The order of equations counts, and their file's name does not."""
        if isinstance(self.model, WrittenModel):
            return json.dumps(self.model.stored)
        return self.model_name

    def under(self, scenario: Scenario, truth: PossibleTruth) -> Scenario:
        """Return the scenario as it would be if this truth held. The truth overrides `simulate`, but not the grid."""
        if not truth.path:
            return scenario
        from_truth = {key: value for key, value in truth.settings.items() if not scenario.is_set_by_grid(key)}
        paths = scenario.paths | {key: (*truth.path, key) for key in from_truth}
        merged = grid.with_inner_keys_placed(self.model, scenario.given | from_truth) | truth.overrules
        given = {key: value for key, value in merged.items() if value is not None}

        def blame(path: KeyPath, message: str) -> InputError:
            if not path:
                return self.document.error(truth.path, message)
            key, *rest = path
            return self.document.error((*paths.get(str(key), truth.path), *rest), message)

        return Scenario(scenario.levels, validate(self.model.settings, given, blame), scenario.fitting, paths, given)

    def check(self, scenario: Scenario) -> None:
        """Refuse a scenario that the model could not fit."""
        try:
            self.model.check(scenario.settings, scenario.fitting)
        except SettingError as error:
            raise self.blame(scenario, error) from None

    def unused_settings(self, scenario: Scenario, data_model: str) -> set[str]:
        """Return the settings that have no effect if only this data model is fitted."""
        fitting = scenario.fitting
        if hasattr(fitting, "data_models"):
            fitting = fitting.model_copy(update={"data_models": [data_model]})
        return self.model.unused_settings(scenario.settings, fitting)

    def families(self) -> list[list[Scenario]]:
        """Group the scenarios by the simulated process that they observe."""
        groups: dict[str, list[Scenario]] = {}
        for scenario in self.scenarios:
            process = scenario.settings.model_dump_json(exclude=set(self.model.observation_settings))
            groups.setdefault(process, []).append(scenario)
        return list(groups.values())

    def try_out(self) -> None:
        """Refuse a scenario that could never be finished."""
        for first, *_ in with_progress(self.families(), "Trying out"):
            try:
                self.model.try_out(first.settings, self.seed)
            except SettingError as error:
                process_levels = first.levels_besides(*self.model.observation_settings)
                raise self.blame(dataclasses.replace(first, levels=process_levels), error) from None

    def warm_up(self) -> None:
        """Compile what each way of fitting needs, before any worker starts."""
        ways = {scenario.fitting.model_dump_json(): scenario for scenario in reversed(self.scenarios)}
        for scenario in with_progress(ways.values(), "Preparing", "ways of fitting"):
            self.model.warm_up(scenario.settings, scenario.fitting)

    def blame(self, scenario: Scenario, error: SettingError) -> InputError:
        """Turn a model's complaint about a setting into an error that points at the setting's line in the config."""
        key, *rest = error.key.split(".")
        if key in type(self.fitting).model_fields:
            return self.document.error((*scenario.paths.get(f"fit.{key}", ("fit", key)), *rest), error.message)
        path = scenario.paths.get(error.key) or (*scenario.paths.get(key, ("simulate", key)), *rest)
        if not scenario.levels:
            return self.document.error(path, error.message)
        return self.document.error(path, f"in {grid.describe(scenario.levels)}, {error.message}")

    def as_config(self) -> dict[str, Any]:
        """Return a config for the same study, with every default that its scenarios share filled in."""
        shared_simulate = _shared([scenario.settings for scenario in self.scenarios], leave_out=set(self.axes))
        fit_axes = {grid.fit_key(self.model, axis) for axis, levels in self.axes.items() if axis in levels[0].settings}
        shared_fit = _shared([scenario.fitting for scenario in self.scenarios], leave_out=fit_axes)
        other_fit_keys = self.fitting.model_fields_set - set(shared_fit)

        config: dict[str, Any] = {"model": self.stored_model, "seed": self.seed, "replicates": self.replicates}
        if self.doubts:
            config["doubts"] = list(self.doubts)
        if self.weights:
            config["weights"] = dict(self.weights)
        config["grid"] = {axis: grid.as_config(axis, levels) for axis, levels in self.axes.items()}
        config["simulate"] = shared_simulate | self.fixed
        config["fit"] = self.fitting.model_dump(mode="json", exclude_none=True, include=other_fit_keys) | shared_fit
        return config


def _shared(by_scenario: Sequence[Settings], leave_out: Collection[str | None]) -> dict[str, Any]:
    """Return the settings that have the same value in every scenario."""
    first, *others = (settings.model_dump(mode="json", exclude_none=True) for settings in by_scenario)
    return {
        key: value
        for key, value in first.items()
        if key not in leave_out and all(other.get(key) == value for other in others)
    }


def load_study(source: ConfigSource | Document, replicates: int | None = None) -> Study:
    """Read a config from a file or a mapping. `replicates` overrides the config's own number."""
    if isinstance(source, Document):
        return _read_study(source, replicates)
    if isinstance(source, Mapping):
        return _read_study(Document("the config", source), replicates)
    # Files that the config names are looked for from its folder. A copy of the context keeps that to this one call.
    context = contextvars.copy_context()
    context.run(CONFIG_FOLDER.set, Path(source).parent)
    return context.run(_read_study, read_document(Path(source)), replicates)


def _read_study(document: Document, replicates: int | None) -> Study:
    def within(*section: str) -> Blame:
        return lambda path, message: document.error((*section, *path), message)

    model = _read_model(document)
    if model is not None:
        _refuse_misplaced(document, model)
    top = validate(_TopLevel, document.values, within())
    if replicates is not None:
        top.replicates = convert(_TopLevel, "replicates", replicates, option_error)
    assert model is not None  # the key is required

    axes = grid.read_axes(document, top.grid or {}, model)
    simulate = top.simulate or {}
    fixed = {key: convert(model.settings, key, value, within("simulate")) for key, value in simulate.items()}
    fitting = validate(model.fit_settings, top.fit or {}, within("fit"))
    scenarios = grid.expand(document, axes, fixed, fitting, model)
    cluster = validate(Cluster, top.cluster or {}, within("cluster"))
    truths = read_truths(document, top.truths or [], top.ranges or {}, model, top.seed)
    prices = None
    if "cost" in document.values:
        prices = read_prices(document, top.cost or {}, axes, model)
    study = Study(
        document=document,
        model_name=_name_of(model, top.model),
        model=model,
        seed=top.seed,
        replicates=top.replicates,
        axes=axes,
        fixed=fixed,
        scenarios=scenarios,
        fitting=fitting,
        cluster=cluster,
        truths=truths,
        prices=prices,
        doubts=[doubt for doubt in top.doubts or () if doubt.strip()],
        weights=read_weights(document, top.weights or {}, axes),
    )
    if len(scenarios) * math.ceil(study.replicates / model.chunk_size) > MAX_CHUNKS:
        raise document.error(
            ("replicates",),
            f"the study would write over {MAX_CHUNKS:,} files. Use fewer replicates or scenarios.",
        )
    return study


def check_fittable(study: Study) -> None:
    for scenario in with_progress(study.scenarios, "Checking"):
        study.check(scenario)


def read_scenario(config: ConfigSource, model: Model[Any, Any, Any]) -> Settings:
    """Return the settings of a config, which must be of this model and have only one scenario."""
    study = load_study(config)
    if type(study.model) is not type(model):
        raise study.document.error(("model",), "this is not the model being fitted.")
    if len(study.scenarios) > 1:
        raise study.document.error(("grid",), "a fit takes one scenario. Give each axis a single level.")
    return study.scenarios[0].settings


def _read_model(document: Document) -> Model[Any, Any, Any] | None:
    """Load the config's model.

    Returns None if there is no key `model`. It may be misspelled, which the later check of the keys will point out.
    """
    if "model" not in document.values:
        if "states" in document.values:
            message = f"this is a file of equations. A study's config names it, as `model: {Path(document.name).name}`."
            raise document.error((), f"{message} `fwsim init hare_lynx` writes an example of each.")
        return None
    given = document.values["model"]
    if isinstance(given, Mapping):
        return written_model(document.part("model"))
    if isinstance(given, os.PathLike):
        given = os.fspath(given)
    if not isinstance(given, str):
        raise document.error(("model",), "give the name of a model, or of a file of equations.")
    try:
        return load_model(given, CONFIG_FOLDER.get())
    except InputError as error:
        raise document.error(("model",), str(error)) from None


def _name_of(model: Model[Any, Any, Any], given: Any) -> str:
    if not isinstance(model, WrittenModel):
        return model_name(str(given))
    if model.file is None:
        return WRITTEN
    return model.file.name


def _refuse_misplaced(document: Document, model: Model[Any, Any, Any]) -> None:
    """Refuse a model's setting at the top level of the config, where it has most likely lost its indent."""
    for key in document.values.keys() - _TopLevel.model_fields.keys():
        for section, kind in (("simulate or grid", model.settings), ("fit", model.fit_settings)):
            if key in kind.model_fields:
                raise document.error((key,), f"this key belongs under {section}. Indent it there.")
