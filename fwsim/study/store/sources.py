"""Digests of a plug-in's own Python code, by which stored work is known to be its own.

They are of the syntax tree, without docstrings. So they do not change with comments, layout or line endings, with the
folder that the code is in, or with the version of Python. fwsim's own models have a `revision` instead, and a file of
equations is stored whole.
"""

import ast
import contextlib
import hashlib
import inspect
import logging
import sys
import sysconfig
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from fwsim.errors import FwsimError
from fwsim.models.base import Model

log = logging.getLogger(__name__)

SCRIPT = "__main__"
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


@dataclass(frozen=True)
class _Module:
    digest: str
    imports: list[str]  # every name that might be a module, wherever in the file it is imported


# What each file held when its module was first seen, since Python goes on running that after an edit. Reloading a
# module gives it a new spec.
_as_loaded: dict[str, tuple[object, _Module]] = {}


def source_digests(model: Model[Any, Any, Any], warn_of_edits: bool = False) -> dict[str, str]:
    """Of each module that defines the model, and of the user's own modules that those import, at any remove."""
    classes = [each for each in type(model).__mro__ if _is_foreign(each.__module__)]
    digests = {}
    if in_script := [each for each in classes if each.__module__ == SCRIPT]:
        digests[SCRIPT] = _digest_of_methods(in_script)
    pending = [each.__module__ for each in classes if each.__module__ != SCRIPT]
    homes = dict(filter(None, map(_home, pending)))
    while pending:
        name = pending.pop()
        if name in digests or not _is_foreign(name) or not (file := _own_file(name, homes)):
            continue
        if module := _loaded(name, file, warn_of_edits):
            digests[name] = module.digest
            pending += [*module.imports, name.rpartition(".")[0]]
    return dict(sorted(digests.items()))


def require_same_code(model: Model[Any, Any, Any], expected: Mapping[str, str]) -> None:
    """For a worker, which imports the model afresh, and may outlive a reload in its parent."""
    for name, found in source_digests(model).items():
        if name != SCRIPT and found != expected.get(name, found):
            raise FwsimError(
                f"The code of {name} has been edited, and a worker has loaded another version of it than this run "
                "began with. Nothing is mixed. Run the command again, or restart Python."
            )


def _is_foreign(module: str) -> bool:
    package = module.partition(".")[0]
    return package == SCRIPT or (package not in ("", "fwsim") and package not in sys.stdlib_module_names)


def _home(name: str) -> tuple[str, Path] | None:
    """A loaded module's top package, and the folder that holds that."""
    if not (file := getattr(sys.modules.get(name), "__file__", None)):
        return None
    depth = name.count(".") + (Path(file).stem == "__init__")
    return name.partition(".")[0], Path(file).absolute().parents[depth]


def _own_file(name: str, homes: dict[str, Path]) -> Path | None:
    """None for an installed library, unless the model is part of it."""
    package = name.partition(".")[0]
    if package in homes:
        folders = [homes[package]]
    elif loaded := _home(package):
        folders = list(filter(_is_users, [loaded[1]]))
    else:
        folders = list(filter(_is_users, (Path(each).absolute() for each in sys.path)))
    for folder in folders:
        place = folder.joinpath(*name.split("."))
        for file in (place / "__init__.py", place.with_name(f"{place.name}.py")):
            with contextlib.suppress(OSError):
                if file.is_file():
                    return file
    return None


def _is_users(folder: Path) -> bool:
    return _LIBRARY_FOLDERS.isdisjoint(folder.parts) and not folder.is_relative_to(sysconfig.get_path("stdlib"))


def _loaded(name: str, file: Path, warn_of_edits: bool) -> _Module | None:
    spec = getattr(sys.modules.get(name), "__spec__", None)
    seen, module = _as_loaded.get(name, (None, None))
    if spec is None or spec is not seen:
        if module := _read(name, file):
            _as_loaded[name] = spec, module
    elif warn_of_edits and _read(name, file) != module:
        log.warning("%s has been edited since Python loaded it. Restart Python for the edit to take effect.", file)
    return module


def _read(name: str, file: Path) -> _Module | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # importing it has given them already
            tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return None
    tree.body = [each for each in tree.body if not _runs_only_as_script(each)]
    if file.stem == "__init__":
        package = name
    else:
        package = name.rpartition(".")[0]
    return _Module(_digest(tree), list(_imports(tree, package)))


def _runs_only_as_script(statement: ast.stmt) -> bool:
    is_plain_if = isinstance(statement, ast.If) and not statement.orelse
    return is_plain_if and ast.unparse(statement).startswith("if __name__ == '__main__':")


def _imports(tree: ast.Module, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                home = resolve_name("." * node.level + (node.module or ""), package)
                yield from (home, *(f"{home}.{alias.name}" for alias in node.names if alias.name != "*"))


def _digest_of_methods(classes: list[type]) -> str:
    """A script or a notebook also holds the call that runs the study, whose arguments may change."""
    methods: list[ast.stmt] = []
    for method in (each for kind in classes for each in vars(kind).values() if inspect.isfunction(each)):
        with contextlib.suppress(OSError, SyntaxError):
            methods += ast.parse(textwrap.dedent(inspect.getsource(method))).body
    return _digest(ast.Module(methods, []))


def _digest(tree: ast.AST) -> str:
    return hashlib.sha256("\0".join(_words(tree)).encode()).hexdigest()[:16]


def _words(node: object) -> Iterator[str]:
    """Not `ast.dump`, which shows the empty fields that each version of Python adds."""
    if isinstance(node, list):
        for item in node:
            yield from _words(item)
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return  # a docstring
    elif isinstance(node, ast.Constant):
        yield ascii(node.value)
    elif isinstance(node, ast.JoinedStr):  # some versions leave empty strings among its parts
        yield from _words([each for each in node.values if getattr(each, "value", None) != ""])
    elif isinstance(node, ast.AST):
        yield f"{type(node).__name__}("
        for field, value in ast.iter_fields(node):
            if value is not None and value != []:
                yield field
                yield from _words(value)
        yield ")"
    else:
        yield ascii(node)
