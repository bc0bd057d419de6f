"""The compiled form of one set of equations, made when it is first needed and kept on disk."""

import contextlib
import functools
import hashlib
import json
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics.compiling import cache_folder
from fwsim.statespace.coordinates import Scale
from fwsim.statespace.equations import Equations
from fwsim.statespace.expressions import Expression, in_order, symbol
from fwsim.statespace.laplace import MODEL_SWEEPS, Laplace
from fwsim.statespace.machine_code import Loaded, compile_sweeps
from fwsim.statespace.mode import STEERING_SWEEPS, Steering
from fwsim.statespace.sweeps import Slots
from fwsim.statespace.terms import Terms

# In the order in which a trial runs them.
SWEEPS = ("prepare", "begin", "roll_out", "factorise", "judge", "trace", "solve", "follow", "finish", "keep_best")
_MOST_LOADED = 200


class _Compiled(NamedTuple):
    code: Loaded
    description: dict[str, Any]


@dataclass(frozen=True)
class Program:
    code: tuple[Loaded, ...]  # the addresses are good for as long as this is kept
    addresses: NDArray[np.int64]  # of each of SWEEPS
    columns: list[str]  # in the first row slots
    lane_slots: int
    row_slots: int
    result_slots: int


def program_for(equations: Equations, hidden: Sequence[str], scales: Sequence[Scale]) -> Program:
    model, steering = _model_sweeps(equations, tuple(hidden)), _steering_sweeps(tuple(scales))
    names = (*MODEL_SWEEPS, *STEERING_SWEEPS)
    address_of = dict(zip(names, [*model.code.addresses, *steering.code.addresses], strict=True))
    addresses = np.array([address_of[name] for name in SWEEPS])
    return Program((model.code, steering.code), addresses, **model.description)


@functools.lru_cache(_MOST_LOADED)
def _model_sweeps(equations: Equations, hidden: tuple[str, ...]) -> _Compiled:
    terms = Terms.of(equations, hidden)
    symbols = {node.name: node for node in in_order(equations.expressions) if node.operation == "symbol"}
    parameters = [symbols.get(name) or symbol(name) for name in equations.parameters]

    def compile_them() -> bytes:
        laplace = Laplace(terms, parameters)
        object_file = compile_sweeps(laplace.sweeps(), laplace.lanes, laplace.rows)
        description = {
            "columns": [column.name for column in laplace.columns],
            "lane_slots": len(laplace.lanes),
            "row_slots": len(laplace.rows),
            "result_slots": laplace.result_slots,
        }
        return json.dumps(description).encode() + b"\n" + object_file

    forms = [part for term in [*terms.moves, *terms.others] for part in term.normal_form]
    key = _key([hidden, len(parameters)], [terms.cost, *forms, *parameters])
    return _load(f"{key}.equations", MODEL_SWEEPS, compile_them)


@functools.lru_cache(_MOST_LOADED)
def _steering_sweeps(scales: tuple[Scale, ...]) -> _Compiled:
    def compile_them() -> bytes:
        steering = Steering(scales)
        return b"{}\n" + compile_sweeps(steering.sweeps(), steering.lanes, Slots("row"))

    key = _key(["scales", *(scale.name for scale in scales)], [])
    return _load(f"{key}.equations", STEERING_SWEEPS, compile_them)


def _key(plain_values: Sequence[object], expressions: Sequence[Expression]) -> str:
    digest = hashlib.sha256(repr(plain_values).encode())
    for expression in expressions:
        digest.update(expression.digest)
    return digest.hexdigest()[:24]


def _load(file_name: str, sweeps: Sequence[str], compile_them: Callable[[], bytes]) -> _Compiled:
    """From the cache, or else newly compiled. A record is a line that describes the code, then its object file."""
    path = cache_folder(__name__) / file_name
    record = _read(path) or _write(path, compile_them())
    description, _, object_file = record.partition(b"\n")
    return _Compiled(Loaded(object_file, sweeps), json.loads(description))


def _read(path: Path) -> bytes | None:
    """A damaged file is never run."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, record = stored[:32], stored[32:]
    if hashlib.sha256(record).digest() != checksum:
        return None
    return record


def _write(path: Path, record: bytes) -> bytes:
    """Two processes may both compile and write it. A cache that cannot be written costs only time."""
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(hashlib.sha256(record).digest() + record)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    return record
