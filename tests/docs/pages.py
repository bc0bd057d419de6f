"""Reads the manual's fenced blocks, with the markers before them. docs/development.md explains the markers."""

import re
import shlex
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NEEDS = ("clone", "shared-data", "slurm")

_COMMENT = re.compile(r"<!--\s*(.*?)\s*-->")
_OPENING_FENCE = re.compile(r"\s*(`{3,}|~{3,})\s*(\S*)")
_OTHER_LANGUAGES = ("text", "yaml", "python", "r", "toml", "json", "csv", "powershell")
_PROJECT_CHECKS = re.compile(r"scripts/(test[\w-]*|verify|benchmark)|\.ci/run|(\.venv/bin/)?pytest")
_SECTION_FOLDERS = {"scripts/verify": "scripts/checks", "scripts/benchmark": "scripts/benchmarks"}


class PageError(Exception):
    """Something on a page cannot be run, fails, or is not what the commands print."""


@dataclass
class Block:
    page: Path
    line: int
    language: str
    text: str
    is_slow: bool = False
    is_printed: bool = False
    file: str | None = None
    needs: set[str] = field(default_factory=set)

    def error(self, message: str) -> PageError:
        return PageError(f"{self.page}:{self.line}: {message}")

    @property
    def is_project_check(self) -> bool:
        """Whether it starts the tests, checks or benchmarks. The manual's runner is one of those, so cannot run it."""
        return self.language == "sh" and bool(_project_checks_in(self))

    @property
    def is_example(self) -> bool:
        return self.language == "sh" and not self.is_project_check


def read_blocks(page: Path) -> list[Block]:
    blocks: list[Block] = []
    markers: list[str] = []
    lines = enumerate(page.read_text("utf-8").splitlines(), start=1)
    for number, line in lines:
        if fence := _OPENING_FENCE.match(line):
            body = []
            for _, inner in lines:
                if inner.strip() == fence[1]:
                    break
                body.append(inner + "\n")
            else:
                raise PageError(f"{page}:{number}: this block is never closed.")
            blocks.append(_marked(Block(page, number, fence[2], textwrap.dedent("".join(body))), markers))
            markers = []
        elif line.lstrip().startswith("<!--"):
            markers += _COMMENT.findall(line)
        elif markers and line.strip():
            raise PageError(f"{page}:{number}: the marker {markers[0]!r} is not followed by a block.")
    return blocks


def _marked(block: Block, markers: list[str]) -> Block:
    for marker in markers:
        name, _, value = (part.strip() for part in marker.partition(":"))
        needs = set(value.replace(",", " ").split())
        if marker == "slow":
            block.is_slow = True
        elif marker == "printed" and block.language != "sh":
            block.is_printed = True
        elif name == "file" and value:
            block.file = value
        elif name == "needs" and needs and needs <= set(NEEDS):
            block.needs |= needs
        else:
            raise block.error(f"{marker!r} is not a marker that this block can have.")
    return block


def check_is_held(block: Block) -> None:
    """Raise an error if the block has commands that nothing would run or check."""
    if block.is_project_check:
        _check_names(block)
    elif block.language != "sh" and block.language not in _OTHER_LANGUAGES:
        raise block.error(f"label this block sh, so that it is run, or else one of {', '.join(_OTHER_LANGUAGES)}.")
    elif block.language == "text" and not block.is_printed:
        for command in re.findall(r"^(?:\$ )?fwsim .*", block.text.replace("\\\n", " "), re.MULTILINE):
            if not re.search(r"\b[A-Z]{3,}\b|…", command):
                raise block.error(f"{command!r} has no placeholder in capitals, so it is an example. Label it sh.")


def _commands(block: Block) -> list[list[str]]:
    """Split a block of plain commands into words, leaving out the variables that are set before a command."""
    commands = []
    for line in re.split(r"\n|&&", block.text.replace("\\\n", " ")):
        try:
            words = shlex.split(line, comments=True)
        except ValueError:  # a quotation that spans lines, or the text of a file
            words = line.split()
        while words and re.match(r"\w+=", words[0]):
            del words[0]
        if words:
            commands.append(words)
    return commands


def _project_checks_in(block: Block) -> list[list[str]]:
    return [words for words in _commands(block) if _PROJECT_CHECKS.fullmatch(words[0])]


def _check_names(block: Block) -> None:
    """Each script, section, page and test file that the block names must exist."""
    if _project_checks_in(block) != _commands(block):
        raise block.error("this block starts the tests, checks or benchmarks. Give its other commands their own block.")
    for program, *arguments in _commands(block):
        paths = [word.partition("::")[0] for word in arguments if word.startswith("tests/") or word.endswith(".md")]
        if not program.endswith("pytest"):
            paths.append(program)
        if folder := _SECTION_FOLDERS.get(program):
            paths += [f"{folder}/{word}.py" for word in arguments if not word.endswith(".md")]
        if missing := [path for path in paths if not (ROOT / path).exists()]:
            raise block.error(f"{missing[0]} does not exist.")
