"""Turns a config into a `Study`, or refuses it with the line at fault."""

import contextvars
import dataclasses
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import Field

from fwsim.errors import InputError
from fwsim.models.base import Model
from fwsim.models.document import Document, read_document
from fwsim.models.registry import load_model, model_name
from fwsim.models.settings import CONFIG_FOLDER, SettingError, Settings, Whole
from fwsim.models.validation import Blame, KeyPath, convert, option_error, validate
from fwsim.study.config import grid
from fwsim.study.config.cluster import Cluster
from fwsim.study.config.grid import Scenario
from fwsim.study.config.prices import Prices, read_prices
from fwsim.study.config.truths import PossibleTruth, read_truths

MAX_REPLICATES = 10_000_000
MAX_CHUNKS = 500_000

ConfigSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


class _TopLevel(Settings):
    model: str
    seed: Whole = Field(2018, ge=0, lt=2**63)
    replicates: Whole = Field(10_000, ge=1, le=MAX_REPLICATES)
    grid: dict[str, Any] | None = None
    simulate: dict[str, Any] | None = None
    fit: dict[str, Any] | None = None
    cluster: dict[str, Any] | None = None
    truths: list[Any] | None = None
    ranges: dict[str, Any] | None = None
    cost: dict[str, Any] | None = None


@dataclass(frozen=True)
class Study:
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
    truths: list[PossibleTruth]  # only a design uses these and the prices
    prices: Prices | None

    def under(self, scenario: Scenario, truth: PossibleTruth) -> Scenario:
        if not truth.path:
            return scenario
        own = {key: value for key, value in truth.settings.items() if scenario.paths.get(key, "_")[0] != "grid"}
        paths = scenario.paths | {key: (*truth.path, key) for key in own}
        given = {key: value for key, value in (scenario.given | own | truth.overrules).items() if value is not None}

        def blame(path: KeyPath, message: str) -> InputError:
            return self.document.error(
                (*paths.get(str(path[0]), truth.path), *path[1:]) if path else truth.path, message
            )

        return Scenario(scenario.levels, validate(self.model.settings, given, blame), scenario.fitting, paths, given)

    def check(self, scenario: Scenario) -> None:
        try:
            self.model.check(scenario.settings, scenario.fitting)
        except SettingError as error:
            raise self.blame(scenario, error) from None

    def unused_settings(self, scenario: Scenario, data_model: str) -> set[str]:
        fitting = scenario.fitting
        if hasattr(fitting, "data_models"):
            fitting = fitting.model_copy(update={"data_models": [data_model]})
        return self.model.unused_settings(scenario.settings, fitting)

    def families(self) -> list[list[Scenario]]:
        """The scenarios, grouped by the simulated process that they observe."""
        groups: dict[str, list[Scenario]] = {}
        for scenario in self.scenarios:
            process = scenario.settings.model_dump_json(exclude=set(self.model.observation_settings))
            groups.setdefault(process, []).append(scenario)
        return list(groups.values())

    def try_out(self) -> None:
        """Refuse a scenario that could never be finished."""
        for first, *_ in self.families():
            try:
                self.model.try_out(first.settings, self.seed)
            except SettingError as error:
                shaping = {k: v for k, v in first.levels.items() if k not in self.model.observation_settings}
                raise self.blame(dataclasses.replace(first, levels=shaping), error) from None

    def warm_up(self) -> None:
        """Compile what each way of fitting needs, before any worker starts."""
        for scenario in {each.fitting.model_dump_json(): each for each in reversed(self.scenarios)}.values():
            self.model.warm_up(scenario.settings, scenario.fitting)

    def blame(self, scenario: Scenario, error: SettingError) -> InputError:
        key, *rest = error.key.split(".")
        if key in type(self.fitting).model_fields:
            return self.document.error((*scenario.paths.get(f"fit.{key}", ("fit", key)), *rest), error.message)
        where = f"in {grid.describe(scenario.levels)}, " if scenario.levels else ""
        return self.document.error((*scenario.paths.get(key, ("simulate", key)), *rest), where + error.message)

    def as_config(self) -> dict[str, Any]:
        """A config for the same study, with every default that its scenarios share filled in."""
        simulate = _shared([each.settings for each in self.scenarios], leave_out=set(self.axes))
        fit_axes = {grid.fit_key(self.model, axis) for axis, levels in self.axes.items() if axis in levels[0].settings}
        fit = _shared([each.fitting for each in self.scenarios], leave_out=fit_axes)
        return {
            "model": self.model_name,
            "seed": self.seed,
            "replicates": self.replicates,
            "grid": {axis: grid.as_config(axis, levels) for axis, levels in self.axes.items()},
            "simulate": simulate | self.fixed,
            "fit": self.fitting.model_dump(
                mode="json", exclude_none=True, include=self.fitting.model_fields_set - set(fit)
            )
            | fit,
        }


def _shared(every: Sequence[Settings], leave_out: Collection[str | None]) -> dict[str, Any]:
    first, *others = (each.model_dump(mode="json", exclude_none=True) for each in every)
    return {
        key: value
        for key, value in first.items()
        if key not in leave_out and all(other.get(key) == value for other in others)
    }


def load_study(source: ConfigSource | Document, replicates: int | None = None) -> Study:
    if isinstance(source, Mapping | Document):
        return _read_study(source if isinstance(source, Document) else Document("the config", source), replicates)
    context = contextvars.copy_context()
    context.run(CONFIG_FOLDER.set, Path(source).parent)
    return context.run(_read_study, read_document(Path(source)), replicates)


def _read_study(document: Document, replicates: int | None) -> Study:
    def within(*section: str) -> Blame:
        return lambda path, message: document.error((*section, *path), message)

    _refuse_misplaced(document)
    top = validate(_TopLevel, document.values, within())
    if replicates is not None:
        top.replicates = convert(_TopLevel, "replicates", replicates, option_error)
    try:
        model = load_model(top.model)
    except InputError as error:
        raise document.error(("model",), str(error)) from None

    axes = grid.read_axes(document, top.grid or {}, model)
    fixed = {key: convert(model.settings, key, v, within("simulate")) for key, v in (top.simulate or {}).items()}
    fitting = validate(model.fit_settings, top.fit or {}, within("fit"))
    study = Study(
        document=document,
        model_name=model_name(top.model),
        model=model,
        seed=top.seed,
        replicates=top.replicates,
        axes=axes,
        fixed=fixed,
        scenarios=grid.expand(document, axes, fixed, fitting, model),
        fitting=fitting,
        cluster=validate(Cluster, top.cluster or {}, within("cluster")),
        truths=read_truths(document, top.truths or [], top.ranges or {}, model, top.seed),
        prices=read_prices(document, top.cost or {}, axes, model) if "cost" in document.values else None,
    )
    if len(study.scenarios) * -(-study.replicates // model.chunk_size) > MAX_CHUNKS:
        raise document.error(
            ("replicates",),
            f"the study would write over {MAX_CHUNKS:,} files. Use fewer replicates or scenarios.",
        )
    return study


def check_fittable(study: Study) -> None:
    for scenario in study.scenarios:
        study.check(scenario)


def read_scenario(config: ConfigSource, model: Model[Any, Any, Any]) -> Settings:
    """The settings of a config of this model that has one scenario."""
    study = load_study(config)
    if type(study.model) is not type(model):
        raise study.document.error(("model",), "this is not the model being fitted.")
    if len(study.scenarios) > 1:
        raise study.document.error(("grid",), "a fit takes one scenario. Give each axis a single level.")
    return study.scenarios[0].settings


def _refuse_misplaced(document: Document) -> None:
    """A setting at the top level has most likely lost its indent."""
    try:
        model = load_model(str(document.values.get("model")))
    except InputError:
        return
    for key in document.values.keys() - _TopLevel.model_fields.keys():
        for section, kind in (("simulate or grid", model.settings), ("fit", model.fit_settings)):
            if key in kind.model_fields:
                raise document.error((key,), f"this key belongs under {section}. Indent it there.")
