"""Keeps the outputs of a command off its inputs, off each other, and off the files of any study.

    with Guard(out, plot):
        study = load_study(config)

Whatever reads a user's file calls `note_input`, so a command need not know which files a config draws in.
"""

import os
import unicodedata
from contextvars import ContextVar, Token
from pathlib import Path
from typing import Self, TypeAlias

from fwsim.errors import InputError
from fwsim.tables.atomic import check_writable

FileName: TypeAlias = str | os.PathLike[str]

MANIFEST = "study.json"
_STUDY_TABLES = ("selection", "bias", "derived", "differences", "outcomes", "scenarios")
_NAMES_IN_A_STUDY = {MANIFEST, "replicates", "superseded", "design", "slurm"}
_NAMES_IN_A_STUDY |= {f"{table}.parquet" for table in _STUDY_TABLES}

_listening: ContextVar[tuple["Guard", ...]] = ContextVar("listening", default=())


class Guard:
    """The files of one command. A clash is an `InputError` as soon as both files are named, in either order."""

    def __init__(self, *outputs: FileName | None) -> None:
        self.inputs: list[Path] = []
        self._outputs: list[Path] = []
        self._studies: list[Path] = []
        self._tokens: list[Token[tuple[Guard, ...]]] = []
        for path in outputs:
            self.add_output(path)

    def __enter__(self) -> Self:
        """Until the block ends, every file that fwsim reads is an input."""
        self._tokens.append(_listening.set((*_listening.get(), self)))
        return self

    def __exit__(self, *_: object) -> None:
        _listening.reset(self._tokens.pop())

    def add_input(self, source: object) -> None:
        """Note a file that is read. A table or a config that is held in memory is no file, and is passed over."""
        if not isinstance(source, str | os.PathLike):
            return
        path = Path(source).absolute()
        for output in self._outputs:
            _refuse_overwriting(path, output)
        if path not in self.inputs:
            self.inputs.append(path)

    def add_output(self, path: FileName | None) -> None:
        """Note a file to be written. A place that cannot be written is refused now, before any work is spent."""
        if path is None:
            return
        output = Path(path)
        self.check_output(output)
        for other in self._outputs:
            if is_same_file(other, output):
                raise InputError(
                    f"{output} is named for two outputs{_explain_alias(other, output)}. Give each its own name."
                )
        self._outputs.append(output)

    def check_output(self, path: FileName) -> None:
        """Check an output without noting it, so that it can be written again and again, as from a notebook."""
        output = Path(path)
        for source in self.inputs:
            _refuse_overwriting(source, output)
        _refuse_within_study(output, self._studies)
        check_writable(output)

    def add_study(self, folder: Path | None) -> None:
        """Note a folder that is about to hold a study. One that already holds a study is recognised without this."""
        if folder is None:
            return
        self._studies.append(folder)
        for output in self._outputs:
            _refuse_within_study(output, self._studies)
        for source in self.inputs:
            if _belongs_to_study(folder, source):
                raise InputError(
                    f"{source} is an input file, and a study in {folder} would take it for one of its own. "
                    "Give the study another folder."
                )


def note_input(source: object) -> None:
    """Tell the guards of the enclosing `with` blocks, if there are any, that this file is being read."""
    for guard in _listening.get():
        guard.add_input(source)


def is_same_file(one: Path, other: Path) -> bool:
    """Return whether two paths lead to one file, perhaps through links.

    Names that differ only in letter case are one file on Windows, on macOS and on most shared drives.
    """
    try:
        return one.samefile(other)
    except (OSError, ValueError):  # one of them is still to be written
        return _folded(one) == _folded(other)


def _folded(path: Path) -> Path:
    return Path(unicodedata.normalize("NFC", os.path.realpath(path)).casefold())


def _refuse_overwriting(source: Path, output: Path) -> None:
    if is_same_file(source, output):
        raise InputError(
            f"{output} is an input file{_explain_alias(source, output)}, and would be overwritten. "
            "Give the output another name."
        )


def _explain_alias(known: Path, given: Path) -> str:
    """Return a remark in brackets on why two paths are one file, or nothing if they are spelled alike."""
    if os.path.normpath(known.absolute()) == os.path.normpath(given.absolute()):
        return ""
    if str(known.absolute()).casefold() == str(given.absolute()).casefold():
        return f" (many disks do not tell it from {known.name})"
    return f" (it is another name for {known})"


def _refuse_within_study(output: Path, new_studies: list[Path]) -> None:
    # Path.exists would raise an error in a folder that is closed to the user.
    parents = Path(os.path.realpath(output)).parents
    stored_studies = [folder for folder in parents if os.access(folder / MANIFEST, os.F_OK) and _holds_study(folder)]
    for folder in [*new_studies, *stored_studies]:
        if _belongs_to_study(folder, output):
            raise InputError(f"{output} would go among the files of the study in {folder}. Give it another name.")


def _holds_study(folder: Path) -> bool:
    """Look inside the folder's study.json, since a user's config or table may have that name too."""
    try:
        with (folder / MANIFEST).open("rb") as file:
            return b'"format_version"' in file.read(100)
    except OSError:
        return False


def _belongs_to_study(study: Path, path: Path) -> bool:
    folder, file = _folded(study), _folded(path)
    return folder in file.parents and file.relative_to(folder).parts[0] in _NAMES_IN_A_STUDY
