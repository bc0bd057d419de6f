"""Reads a file of equations, or refuses it with the line at fault."""

import contextlib
import graphlib
from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field

from fwsim.errors import InputError, suggest
from fwsim.models.document import Document
from fwsim.models.equations import names
from fwsim.models.meanings import Meaning, named
from fwsim.models.settings import ONE_OR_MORE, Range, Settings, fold
from fwsim.models.validation import KeyPath, validate
from fwsim.statespace import parser
from fwsim.statespace.distributions import Binomial, Distribution, Lognormal, NegativeBinomial, Normal, Poisson
from fwsim.statespace.equations import MAX_PARAMETERS, MAX_STATES, Equations, Observation, State
from fwsim.statespace.expressions import Expression, names_in, symbol

MAX_ENTRIES = {
    "parameters": MAX_PARAMETERS,
    "inputs": 40,
    "let": 200,
    "states": MAX_STATES,
    "observe": 40,
    "candidates": 64,
    "report": 40,
}
MAX_CHARACTERS = 20_000  # in all the expressions
ONLY_CANDIDATE = "full"
_LONGEST_LABEL = 80

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "lognormal": Lognormal,
    "normal": Normal,
    "poisson": Poisson,
    "binomial": Binomial,
    "negative_binomial": NegativeBinomial,
}
SIGNATURES = {
    "lognormal": ["median", "sd"],
    "normal": ["mean", "sd"],
    "poisson": ["mean"],
    "binomial": ["n", "p"],
    "negative_binomial": ["mean", "phi"],
}
SPLIT_AT_A_COMMA = "Within {…} or […], YAML ends a value at a comma. Put the whole distribution in quotes."
_KINDS = {"parameters": "a parameter", "inputs": "an input", "let": "a name under let", "states": "a state"}
_COLUMN = "column "  # no name has a space, so a column's symbol is never a state's


def column_symbol(column: str) -> str:
    """The engine's name for an observed column. It seeds the column's random numbers, so it must not change."""
    return _COLUMN + column


def users_name(name: str) -> str:
    """The name that the user wrote, for any of the engine's symbols."""
    return name.removeprefix(_COLUMN)


class _StateText(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)
    next: str
    sd: str
    start: str | None = None


class _Label(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)
    name: Annotated[str, Field(min_length=1, max_length=_LONGEST_LABEL)] | None = None
    unit: Annotated[str, Field(max_length=_LONGEST_LABEL)] = ""


def _as_label(given: Any) -> Any:
    """A label can be written as its name alone."""
    if isinstance(given, str):
        return {"name": given}
    return given


def _as_report(given: Any) -> Any:
    """`report` can be written as one name or a list of names, each of which is then reported as itself."""
    if isinstance(given, str):
        return {given: given}
    if isinstance(given, list) and all(isinstance(name, str) for name in given):
        return {name: name for name in given}
    return given


class _FileText(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)
    parameters: dict[str, Range]
    inputs: Annotated[list[str] | None, ONE_OR_MORE] = None
    let: dict[str, str] | None = None
    states: dict[str, Any]
    observe: dict[str, str]
    candidates: dict[str, dict[str, float] | None] | None = None
    report: Annotated[dict[str, str] | None, BeforeValidator(_as_report)] = None
    labels: dict[str, Annotated[_Label, BeforeValidator(_as_label)]] | None = None


class Definition:
    """A file that has passed every check that needs no data."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self._check_form()
        text = validate(_FileText, document.values, self.error)
        self.bounds = text.parameters
        self.inputs = text.inputs or []
        self.lets = text.let or {}
        self.states = {name: self._state_text(name, given) for name, given in text.states.items()}
        self.observed = text.observe
        self.candidates = {name: held or {} for name, held in (text.candidates or {ONLY_CANDIDATE: {}}).items()}
        self.report = text.report or {}
        self._labels = text.labels or {}
        self._check_length()
        self._check_names()
        self.exact = self._exact_columns()
        self._parsed: dict[frozenset[str], Equations] = {}
        self._check_parameters_are_used()
        self._check_candidates()
        self.reported = self._parse_report()

    def error(self, path: KeyPath, message: str) -> InputError:
        return self.document.error(path, message)

    def equations(self, positive: Collection[str] = ()) -> Equations:
        """Parse the equations. `positive` names parameters that stay above 0, so the engine can simplify their logs."""
        key = frozenset(positive)
        if key not in self._parsed:
            self._parsed[key] = self._parse(key)
        return self._parsed[key]

    @property
    def distributions(self) -> dict[str, Distribution]:
        """The distribution of each column that is not exact, by the user's name for the column."""
        observations = self.equations().observations
        return {users_name(observation.column): observation.distribution for observation in observations}

    def meaning(self, name: str) -> Meaning | None:
        """The name and unit of a parameter or a reported quantity. It is None for a parameter with no label."""
        if name not in self._labels and name not in self.report:
            return None
        label = self._labels.get(name, _Label())
        return Meaning(label.name or name, label.unit, is_derived=name in self.report)

    def named(self, name: str) -> str:
        """A parameter as a sentence names it: `K (carrying capacity, deer)`, or `K` if it has no label."""
        return named(name, self.meaning(name))

    def as_stored(self) -> dict[str, Any]:
        """All that the file says, without its comments and spacing."""
        states = {}
        for name, state in self.states.items():
            states[name] = {key: parser.respaced(text) for key, text in state if text is not None}
        stored = {
            "parameters": {name: list(ends) for name, ends in self.bounds.items()},
            "inputs": self.inputs,
            "let": {name: parser.respaced(text) for name, text in self.lets.items()},
            "states": states,
            "observe": {column: parser.respaced(text) for column, text in self.observed.items()},
            "candidates": self.candidates,
            "report": {name: parser.respaced(text) for name, text in self.report.items()},
            "labels": {name: label.model_dump(exclude_defaults=True) for name, label in self._labels.items()},
        }
        return {key: value for key, value in stored.items() if value}

    def impossible_sd(self, held: Mapping[str, float]) -> KeyPath | None:
        """Find an SD that is not above 0 once these parameters are held, and return its place in the file."""
        equations = self.equations().holding(held)
        sds: dict[KeyPath, Expression] = {("states", state.name, "sd"): state.sd for state in equations.states}
        for state in equations.states:
            if isinstance(state.start, Normal | Lognormal):
                sds["states", state.name, "start"] = state.start.sd
        for observation in equations.observations:
            if isinstance(observation.distribution, Normal | Lognormal):
                sds["observe", users_name(observation.column)] = observation.distribution.sd
        return next((path for path, sd in sds.items() if sd.value is not None and sd.value <= 0), None)

    # The file's form, and its names.

    def _check_form(self) -> None:
        values = self.document.values
        if "model" in values:
            raise self.error(("model",), "this is a study's config, and a file of equations is wanted here.")
        for section, most in MAX_ENTRIES.items():
            entries = values.get(section)
            if isinstance(entries, Mapping | list) and len(entries) > most:
                raise self.error((section,), f"there are {len(entries):,}, and the limit is {most}.")
            if section in ("parameters", "states", "observe") and entries in ({}, []):
                raise self.error((section,), "give at least one.")
        for path in self.document.lines:
            if not path or path[0] not in ("states", "observe"):
                continue
            key = str(path[-1])
            if key.count(")") > key.count("("):  # YAML has taken the end of a distribution for a key
                raise self.error(path[:-1], f"a distribution is cut in two. {SPLIT_AT_A_COMMA}")

    def _state_text(self, name: str, given: Any) -> _StateText:
        if not isinstance(given, Mapping):
            raise self.error(("states", name), f"write a state as `{name}: {{next: …, sd: …}}`.")
        return validate(_StateText, given, lambda path, message: self.error(("states", name, *path), message))

    def _check_length(self) -> None:
        texts = [*self.lets.values(), *self.observed.values(), *self.report.values()]
        texts += [text for state in self.states.values() for _, text in state if text]
        if sum(map(len, texts)) > MAX_CHARACTERS:
            raise self.error((), f"its expressions can have at most {MAX_CHARACTERS:,} characters in all.")

    def _declared(self) -> Iterator[tuple[str, KeyPath]]:
        yield from ((name, ("parameters", name)) for name in self.bounds)
        yield from ((name, ("inputs", place)) for place, name in enumerate(self.inputs))
        yield from ((name, ("states", name)) for name in self.states)
        yield from ((name, ("let", name)) for name in self.lets)

    def _check_names(self) -> None:
        self._check_declared_names()
        self._check_column_names()
        self._check_reported_names()

    def _check_declared_names(self) -> None:
        kinds: dict[str, str] = {}
        for name, path in self._declared():
            fault = names.fault_in_name(name)
            if name in kinds:
                fault = f"{name} is already {kinds[name]}. Give each its own name."
            elif path[0] == "parameters":
                fault = fault or names.fault_in_parameter(name, self.bounds, self.states)
            elif path[0] == "inputs" and (fault := fault or names.fault_in_input(name, self.states)):
                fault = f"{name!r} cannot be used: {fault}"
            if fault:
                raise self.error(path, fault)
            kinds[name] = _KINDS[str(path[0])]

    def _check_column_names(self) -> None:
        for column in self.observed:
            fault = names.fault_in_column(column)
            if column in self.inputs:
                fault = "this is also an input. A column is either known exactly, or observed: keep one."
            if fault:
                raise self.error(("observe", column), fault)

    def _check_reported_names(self) -> None:
        estimates = [*self.bounds, *self.report]
        for name in self.report:
            if fault := names.fault_in_name(name) or names.fault_in_quantity(name, self.bounds, self.report):
                raise self.error(("report", name), fault)
        for name in self._labels:
            if name not in estimates:
                message = f"a label is for a parameter, or for a name under report. {suggest(name, estimates)}"
                raise self.error(("labels", name), message)

    # Its expressions.

    @contextlib.contextmanager
    def _blaming(self, *path: str) -> Iterator[None]:
        """Report an error of the parser at this place in the file."""
        try:
            yield
        except parser.ParseError as error:
            raise self.error(path, str(error)) from None

    def _exact_columns(self) -> dict[str, str]:
        """Find the columns that are written as exact(STATE), each with the state that it gives."""
        exact: dict[str, str] = {}
        for column, text in self.observed.items():
            with self._blaming("observe", column):
                written = parser.respaced(text)
            if not written.startswith("exact("):
                continue
            state = written.removeprefix("exact(").removesuffix(")")
            if state not in self.states or not written.endswith(")"):
                message = f"write exact(STATE), with the name of a state alone. {suggest(state, self.states)}"
                raise self.error(("observe", column), message)
            if state in exact.values():
                raise self.error(("observe", column), f"another column gives {state} exactly. Keep one.")
            exact[column] = state
        return exact

    def _known(self, positive: Collection[str]) -> dict[str, Expression]:
        """Give the meaning of every name that an expression can use, including those under `let`."""
        known = self._symbols(positive)
        for name, text in self.lets.items():
            with self._blaming("let", name):
                self._require_earlier_lets(name, known)
                known[name] = parser.parse(text, known)
        return known

    def _parse_report(self) -> dict[str, Expression]:
        known = self._known(())
        reported = {}
        for name, text in self.report.items():
            with self._blaming("report", name):
                reported[name] = parser.parse(text, known)
                parser.check_size([reported[name]])
        return reported

    def _parse(self, positive: Collection[str]) -> Equations:
        known = self._known(positive)
        states = []
        for name, state in self.states.items():
            with self._blaming("states", name, "next"):
                median = parser.parse(state.next, known)
            with self._blaming("states", name, "sd"):
                sd = parser.parse(state.sd, known)
            start = None
            if state.start is not None:
                with self._blaming("states", name, "start"):
                    start = _distribution(state.start, known, SIGNATURES)
            states.append(State(name, median, sd, start))
        observations = {}
        for column, text in self.observed.items():
            if column in self.exact:
                continue
            with self._blaming("observe", column):
                distribution = _distribution(text, known, SIGNATURES | {"exact": ["state"]})
            observations[column_symbol(column)] = Observation(column_symbol(column), distribution)
        equations = Equations(tuple(self.bounds), tuple(states), self._in_order_of_need(observations))
        with self._blaming():
            parser.check_size(equations.expressions)
        return equations

    def _symbols(self, positive: Collection[str]) -> dict[str, Expression]:
        """Give a symbol to each column, parameter, input and state. If a column shares a name, the other one wins."""
        known = {}
        for column in self.observed:
            if column in self.exact:
                known[column] = symbol(self.exact[column], is_positive=True)
            else:
                known[column] = symbol(column_symbol(column))
        known = {name: known[name] for name in known if parser.NAME.fullmatch(name) and name not in self.lets}
        known |= {name: symbol(name, is_positive=name in positive) for name in self.bounds}
        known |= {name: symbol(name) for name in self.inputs}
        return known | {name: symbol(name, is_positive=True) for name in self.states}

    def _require_earlier_lets(self, name: str, known: Collection[str]) -> None:
        later = [used for used in parser.names_written(self.lets[name]) if used in self.lets and used not in known]
        if not later:
            return
        needs = {}
        for other, text in self.lets.items():
            with self._blaming("let", other):
                needs[other] = [used for used in parser.names_written(text) if used in self.lets]
        self._sorted("let", needs)  # a circle gets its own message, since no order would mend it
        raise self.error(("let", name), f"it uses {later[0]}, which is defined below it. Move {later[0]} up.")

    def _in_order_of_need(self, observations: Mapping[str, Observation]) -> tuple[Observation, ...]:
        """Sort the observations so that a column comes after any column that its distribution uses."""
        needs = {}
        for name, observation in observations.items():
            read = names_in(observation.distribution.arguments)
            needs[users_name(name)] = [users_name(other) for other in observations if other in read]
        return tuple(observations[column_symbol(column)] for column in self._sorted("observe", needs))

    def _sorted(self, section: str, needs: Mapping[str, list[str]]) -> list[str]:
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            message = f"this is circular: {circle[0]} needs {', which needs '.join(circle[1:])}."
            raise self.error((section, circle[0]), f"{message} Nothing can be defined by itself.") from None

    # Its parameters.

    def _check_parameters_are_used(self) -> None:
        used = names_in(self.equations().expressions)
        for name in self.bounds:
            if name not in used:
                message = "no state or observation uses it, so no data could estimate it. Use it, or remove it."
                raise self.error(("parameters", name), message)
        if path := self.impossible_sd({}):
            raise self.error(path, "an SD must be above 0. For next to no noise, give a small one, such as 0.01.")

    def _check_candidates(self) -> None:
        earlier: dict[str, Mapping[str, float]] = {}
        for name, held in self.candidates.items():
            place = ("candidates", name)
            if fault := names.fault_in_candidate(name):
                raise self.error(place, fault)
            for parameter in held:
                if parameter not in self.bounds:
                    message = f"there is no such parameter. {suggest(parameter, self.bounds)}"
                    raise self.error((*place, parameter), message)
            for other, held_by_other in earlier.items():
                if fold(other) == fold(name):
                    raise self.error(place, f"only letter case or spacing tells it from {other}. Rename one.")
                if held_by_other == held:
                    raise self.error(place, f"it is the same model as {other}. Keep one.")
            if path := self.impossible_sd(held):
                message = (
                    f"it leaves {'.'.join(map(str, path))} with no SD above 0. Hold it at a small one, such as 0.01."
                )
                raise self.error(place, message)
            earlier[name] = held


def _distribution(text: str, known: Mapping[str, Expression], signatures: Mapping[str, list[str]]) -> Distribution:
    call = parser.parse_call(text, known, signatures)
    return DISTRIBUTIONS[call.name](*call.arguments)


def parse_distribution(text: str) -> Distribution:
    """Parse a distribution whose arguments are all numbers, such as `normal(0, 1)`."""
    return _distribution(text, {}, SIGNATURES)
