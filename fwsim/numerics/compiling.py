"""Decorators that compile with Numba, and a cache that is safe to share.

Numba's own cache does not notice when a function that a kernel calls is edited, and two processes
that save to it at once can pair an index with the wrong machine code. So each version of the
source gets a folder for each kind of CPU, and a kernel is compiled or loaded under a file lock.
"""

import ast
import atexit
import contextlib
import functools
import hashlib
import inspect
import logging
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import event

from fwsim.host import try_writing_in
from fwsim.locks import exclusively

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math, and no multiply-add is fused: every operation rounds as IEEE 754 says, on every CPU.
_OPTIONS = {"error_model": "numpy"}


def _if_known(**options: bool) -> dict[str, bool]:
    """Options that only save time. Numba does not promise them, so those that it lacks are left out."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels allocate nothing, so they need no reference counts.
_KERNEL = _OPTIONS | _if_known(_nrt=False, no_cfunc_wrapper=True)
_HELPER = _KERNEL | _if_known(no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """Compile a helper into each kernel that calls it. Python cannot call it."""
    return cast(Function, numba.njit(function, forceinline=True, **_HELPER))


def subroutine(function: Function) -> Function:
    """As `inline`, for a large helper with several callers. It stays a call, which shortens the first run."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def merge(function: Function) -> Function:
    """As `inline`, for a thin function around large ones. Its source is merged, so they are not optimised once more."""
    return cast(Function, numba.njit(function, inline="always", **_HELPER))


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk. An edit to any module that its own imports compiles it again."""

    @functools.cache
    def cached() -> tuple[Any, Path]:
        folder = cache_folder(function.__module__)
        users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return numba.njit(function, cache=True, nogil=True, **_KERNEL), folder
        finally:
            numba.config.CACHE_DIR = users_setting

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        dispatcher, _calling.folder = cached()
        try:
            return dispatcher(*arguments)
        finally:
            _calling.folder = None

    return cast(Function, call)


class _Calling(threading.local):
    folder: Path | None = None  # the cache of the kernel that this thread is calling

    def __init__(self) -> None:
        self.locks: list[contextlib.ExitStack] = []


_calling = _Calling()


class _CacheGuard(event.Listener):  # type: ignore[misc]
    """Numba holds its compiler's lock while it loads, compiles and saves. This extends that to other processes."""

    def on_start(self, _event: Any) -> None:
        _calling.locks.append(contextlib.ExitStack())
        if _calling.folder and len(_calling.locks) == 1:
            _calling.locks[0].enter_context(exclusively(_calling.folder / "lock"))

    def on_end(self, _event: Any) -> None:
        if _calling.locks:
            _calling.locks.pop().close()


class _Announcer(event.Listener):  # type: ignore[misc]
    """Numba sends its compile event only when the cache has missed."""

    def on_start(self, _event: Any) -> None:
        if _calling.folder:
            _announce_once()

    def on_end(self, _event: Any) -> None:
        pass


with contextlib.suppress(ValueError):  # a Numba without these events still compiles
    event.register("numba:compiler_lock", _CacheGuard())
    event.register("numba:compile", _Announcer())


@functools.cache
def _announce_once() -> None:
    log.info("Compiling for this CPU. It takes under a minute, and later runs reuse the result.")


@functools.cache
def target_cpu() -> tuple[str, str]:
    """The name and features of the CPU that Numba compiles for."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), features


def cache_folder(module: str) -> Path:
    """For machine code that is made by this version of a module, for this CPU."""
    return cache_root() / _build_name(module)


@functools.cache
def _build_name(module: str) -> str:
    cpu, features = target_cpu()
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {cpu} {features}".encode())
    for _, source in sorted(_sources(module).items()):
        digest.update(source)
    return digest.hexdigest()[:16]


def _sources(module: str) -> dict[str, bytes]:
    """Its text, and that of all that it imports, at any remove, from fwsim or from its own package or folder."""
    folder, packages = Path(inspect.getfile(sys.modules[module])).parent, {"fwsim", module.partition(".")[0]}
    sources, pending = {}, [module]
    while pending:
        name = pending.pop()
        file = getattr(sys.modules.get(name), "__file__", None)
        if name not in sources and file and (name.partition(".")[0] in packages or Path(file).parent == folder):
            sources[name], imported = _read_module(name)
            pending += imported
    return sources


@functools.cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    """Its text, and each name that it imports at its top level, which may be a module."""
    source, imported = Path(inspect.getfile(sys.modules[name])).read_bytes(), []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            imported += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            home = resolve_name("." * statement.level + (statement.module or ""), sys.modules[name].__package__)
            imported += [home, *(f"{home}.{alias.name}" for alias in statement.names)]
    return source, imported


@functools.cache
def cache_root() -> Path:
    """The first writable of $NUMBA_CACHE_DIR, the user's cache folder and a private temporary folder."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for base in (os.environ.get("NUMBA_CACHE_DIR"), user_cache):
        if base and not base.startswith("~") and _is_writable(Path(base, "fwsim")):
            return Path(base, "fwsim")
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"fwsim-cache-{os.getuid()}")
        # The cache holds code, so a folder that another user could have filled is never read.
        if _is_writable(folder, mode=0o700):
            found = folder.lstat()
            if found.st_uid == os.getuid() and not found.st_mode & 0o077:
                return folder
    throwaway = tempfile.mkdtemp(prefix="fwsim-cache-")
    atexit.register(shutil.rmtree, throwaway, ignore_errors=True)
    return Path(throwaway)


def _is_writable(folder: Path, mode: int = 0o777) -> bool:
    try:
        try_writing_in(folder, mode)
    except OSError:
        return False
    return True
