"""The errors that fwsim raises on purpose, and the wording that their messages share."""

import difflib
from collections.abc import Iterable


class FwsimError(Exception):
    """A failure with a message for the user. The command line prints it and exits with 1."""


class InputError(FwsimError, ValueError):
    """Bad input. The message names the place, the cause and what would work. Exit code 2."""


class MissingExtraError(FwsimError):
    """A feature needs a library that a plain install leaves out."""

    def __init__(self, feature: str, library: str, extra: str) -> None:
        super().__init__(
            f'{feature} needs {library}. Install it with: pip install {library}  (or pip install ".[{extra}]" '
            "in a checkout of fwsim)"
        )


def suggest(word: str, choices: Iterable[str]) -> str:
    """Write a sentence that offers the choice nearest to a mistyped word, or else lists them all."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {', '.join(by_folded.values())}."
