"""How a command, or a model's options, lay out their `--help`. This module imports no library, so help stays quick."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Help:
    """The examples and the groups of options in one command's help.

    A model declares it in its `table_options` class, as `command_help: ClassVar[Help] = Help(...)`.
    """

    examples: Mapping[str, str] = field(default_factory=dict)
    """For each example, a sentence that says what it does, and then its whole command."""
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each title, the flags that are listed under it, such as `--prey`. Both keep the order given here."""
    placeholders: Mapping[str, str] = field(default_factory=dict)
    """For a model's flag, the word that stands for its value, such as COLUMN. Without one, fwsim guesses."""
