"""A design from its config to its files, as the command line and `fwsim.design` both run it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from fwsim.errors import FwsimError
from fwsim.planning.answers import Design
from fwsim.planning.design import find_design, store_for
from fwsim.planning.options import DesignOptions
from fwsim.planning.saving import check_config_name, save_plan
from fwsim.study.config import ConfigSource, Study, load_study
from fwsim.study.store.manifest import digest
from fwsim.study.store.sources import source_digests
from fwsim.tables import check_output, write_table
from fwsim.tables.guard import Guard

_File: TypeAlias = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Outputs:
    """The files that a design is asked to write."""

    out: _File = None
    plans: _File = None
    plan: _File = None
    plot: _File = None  # it is guarded here, and drawn by the caller

    @property
    def files(self) -> list[str | os.PathLike[str]]:
        return [file for file in (self.out, self.plans, self.plan, self.plot) if file is not None]

    def write(self, design: Design) -> None:
        self.write_tables(design)
        self.write_plan(design)

    def write_tables(self, design: Design) -> None:
        if self.out is not None:
            write_table(design.table, self.out)
        if self.plans is not None:
            write_table(design.plans, self.plans)

    def write_plan(self, design: Design) -> None:
        """Save the chosen plan. Call this last, since it raises an error if no plan is enough."""
        if self.plan is not None:
            save_plan(design, os.fspath(self.plan))


def prepare(config: ConfigSource, outputs: Outputs, replicates: int | None, store: _File) -> tuple[Study, Path | None]:
    """Return the study and the folder for its work. An output that could not be written is refused now."""
    for table in (outputs.out, outputs.plans):
        if table is not None:
            check_output(table)
    if outputs.plan is not None:
        check_config_name("--save-plan", os.fspath(outputs.plan))
    with Guard(*outputs.files) as guard:
        study = load_study(config, replicates)
    folder = store_for(config, store)
    guard.add_study(folder)
    return study, folder


def code_of(study: Study) -> str:
    """Return a digest of a plug-in's code, which a copy of the config cannot hold."""
    return digest(source_digests(study.model))


def require_code(study: Study, sent: str) -> None:
    """Refuse to go on if the model's code has changed since the design was sent to a cluster."""
    if code_of(study) != sent:
        raise FwsimError(f"The code of {study.model_name} has been edited since this design was sent. Submit it again.")


def carry_out(
    config: ConfigSource,
    options: DesignOptions,
    outputs: Outputs,
    replicates: int | None,
    jobs: int | None,
    store: _File,
    progress: bool,
) -> Design:
    """Check the outputs, and find the design. The caller writes the outputs once it has shown the answer."""
    study, folder = prepare(config, outputs, replicates, store)
    return find_design(study, options, folder, jobs, progress)
