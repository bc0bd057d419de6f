"""`study.json`: all that is needed to resume, check or summarize a study, without loading its model."""

import contextlib
import hashlib
import json
import math
import platform
import re
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa
from pydantic import BaseModel, Field, ValidationError

from fwsim.errors import InputError
from fwsim.models.meanings import Meaning
from fwsim.models.rows import ARROW_TYPES, SURVIVAL_FIELDS, fit_schema
from fwsim.models.settings import Settings
from fwsim.study.config import Study
from fwsim.study.config.grid import Label, Scenario
from fwsim.study.progress import with_progress
from fwsim.study.store.columns import SUMMARY_COLUMNS
from fwsim.study.store.sources import source_digests
from fwsim.study.store.true_values import derived_among, true_column
from fwsim.tables import guard

FORMAT_VERSION = 1
MANIFEST = guard.MANIFEST
SUPERSEDED = "superseded"  # in a study's folder, what it held before a new revision of its model refitted it
_LIBRARIES = ("fwsim", "numpy", "numba", "llvmlite", "scipy", "pyarrow")


class StoredScenario(BaseModel):
    name: str
    """Depends on the levels alone, and starts the names of the scenario's files."""
    fingerprint: str
    """Depends on everything that decides the scenario's numbers. Each of its files carries it."""
    levels: dict[str, Label]
    settings: dict[str, Any]
    true_candidate: str
    true_parameters: dict[str, float]
    revision: int | None = None
    """Of the model, for this scenario. The first release stored only `Manifest.model_revision`."""
    inputs: list[Any] = Field([], exclude=True)
    """What the fingerprint is made of, apart from the revision. Known only for a study read from its config."""
    slower_inputs: list[Any] | None = Field(None, exclude=True)
    """The same for `Model.slower_equivalent`, if the scenario has one."""
    results: list[str] = Field([], exclude=True)
    """Its own parameters and outcomes. Known as `inputs` is."""
    fitting: dict[str, Any] = Field({}, exclude=True)
    """Its own fit settings. Known as `inputs` is."""

    def fingerprint_at(self, revision: int) -> str:
        return _fingerprint(self.inputs, revision)

    def is_faster_than(self, stored: "StoredScenario", revision: int) -> bool:
        """Whether `stored`, of this revision, is the same scenario by a slower method."""
        return self.slower_inputs is not None and _fingerprint(self.slower_inputs, revision) == stored.fingerprint


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    config: dict[str, Any]
    model_name: str | None = None
    """For reports. `config` holds a user's equations in full, and not the name of their file."""
    versions: dict[str, str]
    earlier_versions: list[dict[str, str]] = []
    """Of the runs that began the study, where they differ from the latest."""
    model_revision: int
    """The highest of its scenarios'."""
    sources: dict[str, str] = {}
    """A digest of each of a plug-in's own modules."""
    trusted_code: list[str] = []
    """Earlier values of `code`, whose chunks stand beside the present ones."""
    chunk_size: int
    criterion: str | None
    candidate_classes: dict[str, str]
    parameters: list[str]
    derived: list[str] = []
    """The parameters that are worked out from the others. Each has a column for its truth in each replicate."""
    meanings: dict[str, Meaning] = {}
    """So that a report can name the parameters without loading the model."""
    outcomes: dict[str, str]
    """Columns that summaries average, with their labels."""
    methods: str
    unused_settings: list[str] = []
    """Those that have no effect in any scenario."""
    axis_columns: dict[str, str]
    """The column of each axis in the replicate files."""
    columns: dict[str, str]
    scenarios: list[StoredScenario]

    @property
    def replicates(self) -> int:
        return int(self.config["replicates"])

    @property
    def model_title(self) -> str:
        return self.model_name or str(self.config["model"])

    @property
    def code(self) -> str:
        """One digest of all `sources`, which each chunk carries. Empty for fwsim's own models."""
        if not self.sources:
            return ""
        return digest(self.sources)

    @property
    def has_fits(self) -> bool:
        """A study that estimates and ranks nothing only simulates its outcomes."""
        return bool(self.parameters or self.criterion or not self.outcomes)

    @property
    def results_are(self) -> str:
        if self.has_fits:
            return "fits"
        return "outcomes"

    @property
    def arrow_schema(self) -> pa.Schema:
        return pa.schema([(name, pa.type_for_alias(kind)) for name, kind in self.columns.items()])

    def revision_of(self, scenario: StoredScenario) -> int:
        if scenario.revision is None:
            return self.model_revision
        return scenario.revision

    def trusting(self, stored: "Manifest") -> "Manifest":
        earlier = {*stored.trusted_code, stored.code} - {"", self.code}
        return self.model_copy(update={"trusted_code": sorted(earlier)})

    def after(self, stored: "Manifest", has_work: bool) -> "Manifest":
        """With the versions of every run that has computed some of the study, and of no other."""
        if has_work:
            versions = self.versions
        else:
            versions = stored.versions
        earlier = [each for each in [*stored.earlier_versions, stored.versions] if each != versions]
        return self.model_copy(update={"versions": versions, "earlier_versions": earlier})

    def with_columns_of(self, stored: "Manifest") -> "Manifest":
        """A study keeps the columns that it began with, so that all its files can be read as one table."""
        shape = ("parameters", "derived", "outcomes", "axis_columns", "columns")
        return self.model_copy(update={key: getattr(stored, key) for key in shape})

    def blocks(self) -> Iterator[range]:
        """The replicates of each chunk of a scenario. Replicates count from 1."""
        stop = self.replicates + 1
        return (range(first, min(first + self.chunk_size, stop)) for first in range(1, stop, self.chunk_size))


def describe_study(study: Study) -> Manifest:
    model = study.model
    scenarios, unused = [], []
    parameters: list[str] = []
    outcomes: dict[str, str] = {}
    for scenario in with_progress(study.scenarios, "Recording"):
        its_parameters = model.parameters(scenario.settings, scenario.fitting)
        its_outcomes = model.outcomes(scenario.settings, scenario.fitting)
        parameters = list(dict.fromkeys([*parameters, *its_parameters]))
        outcomes |= its_outcomes
        scenarios.append(_describe_scenario(study, scenario, [*its_parameters, *its_outcomes]))
        unused.append(model.unused_settings(scenario.settings, scenario.fitting))

    fields = [*fit_schema(model, parameters, outcomes), *SURVIVAL_FIELDS]
    derived = derived_among(model, parameters)
    for column in map(true_column, derived):
        if column in {field.name for field in fields}:
            raise InputError(f"The model names a parameter or column {column!r}, which results already use.")
        fields.append(pa.field(column, pa.float64()))
    # A parameter's own column holds its estimate, and an outcome's its result.
    axis_columns = {axis: axis for axis in study.axes}
    for axis in axis_columns.keys() & {*parameters, *outcomes}:
        axis_columns[axis] = f"true_{axis}"
    taken = {field.name for field in fields} | SUMMARY_COLUMNS
    for axis, column in axis_columns.items():
        if column in taken or axis in SUMMARY_COLUMNS:
            advice = "Rename the axis."
            if axis in model.settings.model_fields:
                advice = f"Rename the axis, and give its levels labels, as in `level: {{low: {{{axis}: ...}}}}`."
            raise study.document.error(("grid", axis), f"results use this name for a column. {advice}")
        taken.add(column)
    columns = {axis_columns[axis]: str(ARROW_TYPES[type(levels[0].label)]) for axis, levels in study.axes.items()}

    return Manifest(
        config=study.as_config(),
        model_name=study.model_name,
        versions={"python": platform.python_version()} | dict(_versions([*_LIBRARIES, *model.libraries])),
        model_revision=max(each.revision or 0 for each in scenarios),
        sources=source_digests(model, warn_of_edits=True),
        chunk_size=model.chunk_size,
        criterion=model.criterion,
        candidate_classes=dict(model.candidate_classes),
        parameters=parameters,
        derived=derived,
        meanings={name: meaning for name in parameters if (meaning := model.meaning(name))},
        outcomes=outcomes,
        methods=_methods(study),
        unused_settings=sorted(set.intersection(*unused)),
        axis_columns=axis_columns,
        columns=columns | {field.name: str(field.type) for field in fields},
        scenarios=scenarios,
    )


def _describe_scenario(study: Study, scenario: Scenario, results: list[str]) -> StoredScenario:
    truth = study.model.truth_as_fitted(scenario.settings, scenario.fitting)
    inputs, slower_inputs = _inputs(study, scenario, scenario.settings), None
    if slower := study.model.slower_equivalent(scenario.settings):
        slower_inputs = _inputs(study, scenario, slower)
    revision = study.model.revision_for(scenario.settings, scenario.fitting)
    return StoredScenario(
        name=digest(scenario.levels),
        fingerprint=_fingerprint(inputs, revision),
        levels=scenario.levels,
        settings=scenario.settings.model_dump(mode="json", exclude_none=True),
        true_candidate=truth.candidate,
        # JSON has no infinity, and an infinite truth, such as 1 / h where h is 0, has no bias.
        true_parameters={name: value for name, value in truth.parameters.items() if math.isfinite(value)},
        revision=revision,
        inputs=inputs,
        slower_inputs=slower_inputs,
        results=results,
        fitting=scenario.fitting.model_dump(mode="json", exclude_none=True),
    )


def _inputs(study: Study, scenario: Scenario, settings: Settings) -> list[Any]:
    """Defaults are left out, so that a setting added by a later version changes no fingerprint."""
    fitted = scenario.fitting.model_dump(mode="json", exclude_defaults=True)
    simulated = settings.model_dump(mode="json", exclude_defaults=True)
    return [study.model_key, study.seed, fitted, scenario.levels, simulated]


def _methods(study: Study) -> str:
    """If the grid fits in several ways, a sentence that they share is said once."""
    fittings = {each.fitting.model_dump_json(): each.fitting for each in study.scenarios}.values()
    sentences = (part for each in fittings for part in re.split(r"(?<=\.) (?=[A-Z])", study.model.methods(each)))
    return " ".join(dict.fromkeys(sentences))


def _versions(packages: Iterable[str]) -> Iterator[tuple[str, str]]:
    for name in packages:
        with contextlib.suppress(metadata.PackageNotFoundError):  # the model itself names a missing extra
            yield name, metadata.version(name)


def _fingerprint(inputs: list[Any], revision: int) -> str:
    model, *rest = inputs
    return digest([model, revision, *rest])


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        stored = json.loads(path.read_bytes())
        if "format_version" not in stored:
            raise InputError(f"{path} was not written by fwsim, so {folder} cannot be a study's folder.")
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} is in format {stored['format_version']}, from a newer fwsim. Upgrade fwsim.")
        return Manifest.model_validate(stored)
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a study's folder: it has no {MANIFEST}.") from None
    except (ValueError, KeyError, TypeError, ValidationError):
        raise InputError(
            f"{path} is damaged. Delete it and run the study's config again: finished chunks are kept."
        ) from None


def find_studies(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path} does not exist. `fwsim run CONFIG` writes a study to results/.")
    if not path.is_dir():
        raise InputError(f"{path} is a file. Give a study's folder, or a folder of studies such as results/.")
    if (path / MANIFEST).exists():
        return [path]
    folders = {manifest.parent for manifest in path.rglob(MANIFEST)}
    if found := sorted(f for f in folders if not (f.parent.name == SUPERSEDED and f.parent.parent in folders)):
        return found
    raise InputError(f"There is no study in {path}: no {MANIFEST} was found. Start one with `fwsim run CONFIG`.")
