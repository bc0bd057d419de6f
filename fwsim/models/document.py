"""Reads a YAML file into plain values that remember their lines.

Every scalar stays text, and the type of the setting that it feeds converts it. So `1e-3` is a number
where a number is wanted, and `no` or `010` is a label where a label is: YAML 1.1 gets both wrong.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from fwsim.errors import InputError
from fwsim.models.validation import KeyPath
from fwsim.tables import decode
from fwsim.tables.guard import note_input

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000  # after aliases are expanded
MAX_DEPTH = 20


class Kind(NamedTuple):
    """What messages say of a file."""

    noun: str
    typical_line: str
    example: str


CONFIG = Kind("a config", "model: NAME", "`fwsim init` writes an example config.")
EQUATIONS = Kind("a file of equations", "states: …", "`fwsim init hare_lynx` writes an example.")


@dataclass(frozen=True)
class Document:
    name: str
    values: Mapping[str, Any]
    lines: Mapping[KeyPath, int] = field(default_factory=dict)

    def place(self, path: KeyPath) -> str:
        """The file, and the line of this key or of the nearest enclosing one that the file has."""
        line = next((self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines), None)
        if line is None:
            return self.name
        return f"{self.name}, line {line}"

    def error(self, path: KeyPath, message: str) -> InputError:
        key = ".".join(part for part in path if isinstance(part, str) and part)
        return InputError(": ".join(filter(None, [self.place(path), key, message])))

    def part(self, key: str) -> "Document":
        """The keys and values under this key."""
        lines = {path[1:]: line for path, line in self.lines.items() if path[:1] == (key,)}
        return Document(self.name, self.values[key], lines)


def read_document(path: Path, kind: Kind = CONFIG) -> Document:
    note_input(path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {kind.example}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: {kind.noun} can be at most {MAX_BYTES:,} bytes.")
    try:
        text = decode(data, str(path), None)
    except InputError as error:
        # The table reader's advice would not suit, but the line that it names does.
        place = re.match(rf"{re.escape(str(path))}(, line \d+)?", str(error))
        raise InputError(f"{place[0] if place else path}: this is not plain UTF-8 text. Save it as that.") from None
    # Text pasted from a page or a word processor brings these in.
    text = text.translate({0xA0: " ", 0x2212: "-", 0x201C: '"', 0x201D: '"'})
    try:
        root = _Builder(str(path), text, kind).document()
    except yaml.YAMLError as error:
        raise _syntax_error(path, text, error) from None
    if root is None or not isinstance(root.value, dict):
        raise InputError(f"{path}: {kind.noun} holds lines such as `{kind.typical_line}`. {kind.example}")
    lines: dict[KeyPath, int] = {}
    return Document(str(path), _unwrap(root, (), lines), lines)


def _syntax_error(path: Path, text: str, error: yaml.YAMLError) -> InputError:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return InputError(f"{path}: this is not valid YAML: {str(error).splitlines()[0]}.")
    line = error.problem_mark.line
    has_tab = "\t" in "".join(text.splitlines()[line : line + 1])
    advice = "Check the indents, the brackets and the space after each colon."
    if has_tab:
        advice = "Use spaces, not tabs."
    since = ""
    if error.context_mark and error.context_mark.line != line:
        since = f", in what starts on line {error.context_mark.line + 1}"
    return InputError(f"{path}, line {line + 1}: this is not valid YAML: {error.problem}{since}. {advice}")


@dataclass(frozen=True)
class _Node:
    value: Any  # text, None, a list of nodes or a dict of them
    line: int
    size: int = 1
    depth: int = 0


def _unwrap(node: _Node, path: KeyPath, lines: dict[KeyPath, int]) -> Any:
    lines[path] = node.line
    if isinstance(node.value, dict):
        return {key: _unwrap(item, (*path, key), lines) for key, item in node.value.items()}
    if isinstance(node.value, list):
        return [_unwrap(item, (*path, i), lines) for i, item in enumerate(node.value)]
    return node.value


class _Builder:
    """Works from the parser's events, so that the limits hold before anything is expanded."""

    def __init__(self, name: str, text: str, kind: Kind) -> None:
        self.name, self.kind = name, kind
        self.events: Iterator[Any] = yaml.parse(text, Loader=yaml.BaseLoader)
        self.anchors: dict[str, _Node] = {}

    def document(self) -> _Node | None:
        root = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(next(self.events), 0)
                if root is not None and node.value is not None:
                    raise self._error(node.line, "a second document starts here. A file holds only one.")
                root = root or node
        return root

    def _error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}")

    def _node(self, event: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(line, f"*{event.anchor} refers to no finished &{event.anchor} above it.")
            node = self.anchors[event.anchor]
        elif isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            node = _Node(None if is_null else event.value, line)
        elif depth < MAX_DEPTH:
            node = self._collection(isinstance(event, yaml.MappingStartEvent), line, depth)
        else:
            node = _Node(None, line, depth=1)
        if depth + node.depth > MAX_DEPTH:
            raise self._error(line, f"{self.kind.noun} can be nested at most {MAX_DEPTH} deep.")
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def _collection(self, is_mapping: bool, line: int, depth: int) -> _Node:
        items: list[_Node] = []
        size = 1
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            items.append(self._node(event, depth + 1))
            size += items[-1].size
            if size > MAX_VALUES:
                raise self._error(line, f"{self.kind.noun} can hold at most {MAX_VALUES:,} values, aliases expanded.")
        height = 1 + max((item.depth for item in items), default=0)
        if is_mapping:
            return _Node(self._mapping(items), line, size, height)
        return _Node(items, line, size, height)

    def _mapping(self, items: list[_Node]) -> dict[str, _Node]:
        written: dict[str, _Node] = {}
        merged: dict[str, _Node] = {}
        for key, item in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self._error(key.line, "a key must be a word or a number. Put it in quotes.")
            if key.value in written:
                raise self._error(
                    key.line, f"{key.value} is repeated; it is also on line {written[key.value].line}. Keep one."
                )
            if key.value != "<<":
                written[key.value] = _Node(item.value, key.line, item.size, item.depth)
                continue
            for source in item.value if isinstance(item.value, list) else [item]:
                if not isinstance(source.value, dict):
                    raise self._error(key.line, "<< can only merge keys and values, as in `<<: *name`.")
                merged = source.value | merged
        return merged | written
