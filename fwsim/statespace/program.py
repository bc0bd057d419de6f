"""The compiled form of one set of equations, made when it is first needed and kept on disk."""

import contextlib
import hashlib
import json
import uuid
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fwsim.numerics.compiling import cache_folder
from fwsim.statespace.coordinates import Scale
from fwsim.statespace.equations import Equations
from fwsim.statespace.expressions import Expression, in_order, symbol
from fwsim.statespace.laplace import SWEEPS, Laplace
from fwsim.statespace.machine_code import Loaded, compile_sweeps
from fwsim.statespace.terms import Terms

_MOST_LOADED = 200


@dataclass(frozen=True)
class Program:
    code: Loaded  # a function for each of SWEEPS
    columns: list[str]  # in the first row slots
    lane_slots: int
    row_slots: int
    result_slots: int


_loaded: OrderedDict[str, Program] = OrderedDict()


def program_for(equations: Equations, hidden: Sequence[str], scales: Sequence[Scale]) -> Program:
    terms = Terms.of(equations, hidden)
    symbols = {node.name: node for node in in_order(equations.expressions) if node.operation == "symbol"}
    parameters = [symbols.get(name) or symbol(name) for name in equations.parameters]
    key = _key(terms, parameters, scales)
    if key not in _loaded:
        path = cache_folder(__name__) / f"{key}.equations"
        record = _read(path) or _write(path, _compile(terms, parameters, scales))
        description, _, object_file = record.partition(b"\n")
        _loaded[key] = Program(Loaded(object_file, SWEEPS), **json.loads(description))
    _loaded.move_to_end(key)
    if len(_loaded) > _MOST_LOADED:
        _loaded.popitem(last=False)
    return _loaded[key]


def _key(terms: Terms, parameters: Sequence[Expression], scales: Sequence[Scale]) -> str:
    digest = hashlib.sha256(repr([terms.hidden, len(parameters), [each.name for each in scales]]).encode())
    forms = [each for term in [*terms.moves, *terms.others] for each in term.normal_form]
    for expression in [terms.cost, *forms, *parameters]:
        digest.update(expression.digest)
    return digest.hexdigest()[:24]


def _compile(terms: Terms, parameters: Sequence[Expression], scales: Sequence[Scale]) -> bytes:
    """A line that describes the program, then its object file."""
    laplace = Laplace(terms, parameters, scales)
    object_file = compile_sweeps(laplace.sweeps(), laplace.lanes, laplace.rows)
    description = {
        "columns": [each.name for each in laplace.columns],
        "lane_slots": len(laplace.lanes),
        "row_slots": len(laplace.rows),
        "result_slots": laplace.result_slots,
    }
    return json.dumps(description).encode() + b"\n" + object_file


def _read(path: Path) -> bytes | None:
    """A damaged file is never run."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, record = stored[:32], stored[32:]
    return record if hashlib.sha256(record).digest() == checksum else None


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
