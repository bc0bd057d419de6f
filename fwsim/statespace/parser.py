"""Reads arithmetic from text. The text is only ever matched against this grammar, and never run.

    sum      product, then any number of + or − and a product
    product  signed, then any number of * or / and a signed
    signed   any number of + or −, then a power
    power    atom, then perhaps ^ and a signed
    atom     a number, a name, exp(sum), log(sum), sqrt(sum), or (sum)

The precedence is R's: -a^2 is -(a^2), a^b^c is a^(b^c), and ** means ^.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from fwsim.errors import InputError, suggest
from fwsim.statespace.expressions import Expression, constant, exp, in_order, log, sqrt

MAX_LENGTH = 1000  # characters in one text
MAX_NESTING = 30  # brackets and powers within each other, in one text
# These two count what the names stand for. A part that is used twice is counted once.
MAX_SIZE = 2000
MAX_DEPTH = 200

FUNCTIONS: dict[str, Callable[[Expression], Expression]] = {"exp": exp, "log": log, "sqrt": sqrt}
NAME = re.compile(r"[^\W\d][\w.]*")

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MARK = re.compile(r"\*\*|[-+*/^(),]")
_OTHER_SPELLINGS = {"×": "*", "·": "*", "÷": "/", "–": "-", "−": "-", "[": "(", "]": ")", "{": "(", "}": ")"}
_SHOWN_BEFORE_A_FAULT = 25  # characters


class ParseError(InputError):
    """The message says what is wrong, and where in the text."""


class UnknownNameError(ParseError):
    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


class Call(NamedTuple):
    name: str
    arguments: list[Expression]


class _Token(NamedTuple):
    kind: str  # number, name, mark or end
    text: str
    start: int


def parse(text: str, names: Mapping[str, Expression]) -> Expression:
    """`names` holds what each name in the text stands for."""
    parser = _Parser(text, names)
    expression = parser.sum()
    parser.require_end()
    check_size([expression])
    return expression


def parse_call(text: str, names: Mapping[str, Expression], signatures: Mapping[str, Sequence[str]]) -> Call:
    """A text such as `normal(a + b, 1)`. `signatures` holds the names of the arguments of each thing to be called."""
    parser = _Parser(text, names)
    call = parser.call(signatures)
    parser.require_end()
    check_size(call.arguments)
    return call


def names_written(text: str) -> list[str]:
    """The names in the text that stand for values, in order, whether or not they are known."""
    tokens = _tokens(text)
    return [token.text for token, after in itertools.pairwise(tokens) if token.kind == "name" and after.text != "("]


def respaced(text: str) -> str:
    """A text that parses, with standard spaces. Two that differ only in their spaces come out the same."""
    parts, follows_a_value = [], False
    for token in _tokens(text):
        if token.text == ",":
            parts.append(", ")
        elif token.text in ("+", "-", "*", "/") and follows_a_value:
            parts.append(f" {token.text} ")
        else:
            parts.append(token.text)
        follows_a_value = token.kind != "mark" or token.text == ")"
    return "".join(parts)


def check_size(expressions: Collection[Expression]) -> None:
    depths: dict[Expression, int] = {}
    for node in in_order(expressions):
        depths[node] = 1 + max((depths[operand] for operand in node.operands), default=0)
    if len(depths) > MAX_SIZE:
        raise ParseError(f"with the names written out, there are over {MAX_SIZE:,} operations, which is the limit.")
    if max(depths.values(), default=0) > MAX_DEPTH:
        raise ParseError(f"with the names written out, operations nest over {MAX_DEPTH} deep, which is the limit.")


def _place(text: str, start: int) -> str:
    before = " ".join(text[:start].split())
    if not before:
        return "at the start"
    if len(before) > _SHOWN_BEFORE_A_FAULT:
        before = "…" + before[-_SHOWN_BEFORE_A_FAULT:]
    return f"after `{before}`"


def _tokens(text: str) -> list[_Token]:
    if len(text) > MAX_LENGTH:
        raise ParseError(f"an expression can have at most {MAX_LENGTH:,} characters, and this has {len(text):,}.")
    tokens, start = [], 0
    while start < len(text):
        if text[start].isspace():
            start += 1
            continue
        for kind, pattern in (("number", _NUMBER), ("name", NAME), ("mark", _MARK)):
            if found := pattern.match(text, start):
                tokens.append(_Token(kind, found[0].replace("**", "^"), start))
                start = found.end()
                break
        else:
            advice = "Expressions have numbers, names, + - * / ^, round brackets, exp, log and sqrt."
            if text[start] in _OTHER_SPELLINGS:
                advice = f"Write {_OTHER_SPELLINGS[text[start]]} instead."
            raise ParseError(f"{text[start]!r} cannot be used, {_place(text, start)}. {advice}")
    return [*tokens, _Token("end", "", len(text))]


class _Parser:
    """A method for each rule of the grammar."""

    def __init__(self, text: str, names: Mapping[str, Expression]) -> None:
        self._text, self._names = text, names
        self._waiting = _tokens(text)[::-1]
        self._nesting = 0

    @property
    def _next(self) -> _Token:
        return self._waiting[-1]

    def _take(self, *marks: str) -> str | None:
        """The next token, if it is one of these."""
        if self._next.text in marks:
            return self._waiting.pop().text
        return None

    def _fault(self, token: _Token, cause: str, advice: str = "") -> ParseError:
        return ParseError(f"{cause}, {_place(self._text, token.start)}. {advice}".strip())

    @contextlib.contextmanager
    def _nested(self) -> Iterator[None]:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise self._fault(self._next, f"brackets and powers nest over {MAX_NESTING} deep, which is the limit")
        yield
        self._nesting -= 1

    def _unexpected(self) -> ParseError:
        """For a token that cannot follow a whole value."""
        token = self._next
        if token.kind == "end":
            return self._fault(token, "a closing bracket is missing")
        if token.text == ")":
            return self._fault(token, "a bracket is closed that was never opened")
        if token.text == ",":
            return self._fault(token, "a comma cannot be used here", "Write numbers with a decimal point.")
        return self._fault(token, f"an operator is missing before {token.text!r}", "To multiply, write *.")

    def require_end(self) -> None:
        if self._next.kind != "end":
            raise self._unexpected()

    def sum(self) -> Expression:
        result = self._product()
        while mark := self._take("+", "-"):
            term = self._product()
            if mark == "-":
                term = -term
            result = result + term
            self._require_finite(result)
        return result

    def _product(self) -> Expression:
        result = self._signed()
        while mark := self._take("*", "/"):
            token, operand = self._next, self._signed()
            if mark == "*":
                result = result * operand
            elif operand.value == 0:
                raise self._fault(token, "this divides by 0")
            else:
                result = result / operand
            self._require_finite(result)
        return result

    def _signed(self) -> Expression:
        is_negative = False
        while mark := self._take("+", "-"):
            if mark == "-":
                is_negative = not is_negative
        result = self._power()
        if is_negative:
            return -result
        return result

    def _power(self) -> Expression:
        base = self._atom()
        if not self._take("^"):
            return base
        with self._nested():
            result = base ** self._signed()
        self._require_finite(result)
        return result

    def _atom(self) -> Expression:
        if self._take("("):
            return self._bracketed()
        token = self._waiting.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._fault(token, f"the number {token.text} is too large")
            return constant(float(token.text))
        if token.kind != "name":
            raise self._fault(token, "a number, a name or a bracket is missing")
        if self._take("("):
            return self._function(token)
        if token.text in self._names:
            return self._names[token.text]
        if token.text in FUNCTIONS:
            raise self._fault(token, f"{token.text} needs brackets", f"Write {token.text}(x).")
        advice = "Only numbers can be used here."
        if self._names:
            advice = suggest(token.text, self._names)
        raise UnknownNameError(f"the name {token.text!r} is not known. {advice}", token.text)

    def _bracketed(self) -> Expression:
        with self._nested():
            result = self.sum()
        if not self._take(")"):
            raise self._unexpected()
        return result

    def _function(self, token: _Token) -> Expression:
        if token.text not in FUNCTIONS:
            advice = "The functions are exp, log (the natural one) and sqrt."
            if token.text in self._names:
                advice = f"To multiply, write {token.text} * (…)."
            raise self._fault(token, f"{token.text!r} is not a function", advice)
        argument = self._bracketed()
        value = argument.value
        if value is not None and ((token.text == "log" and value <= 0) or (token.text == "sqrt" and value < 0)):
            raise self._fault(token, f"{token.text}({value:g}) is not defined")
        return FUNCTIONS[token.text](argument)

    def _require_finite(self, result: Expression) -> None:
        if result.value is not None and not math.isfinite(result.value):
            raise self._fault(self._next, "the arithmetic has no finite result")

    def call(self, signatures: Mapping[str, Sequence[str]]) -> Call:
        forms = {name: f"{name}({', '.join(arguments)})" for name, arguments in signatures.items()}
        name = self._waiting.pop()
        if name.kind != "name" or not self._take("("):
            raise ParseError(f"write one of: {', '.join(forms.values())}.")
        if name.text not in signatures:
            raise ParseError(f"{name.text!r} is not known here. Write one of: {', '.join(forms.values())}.")
        arguments = [self.sum()]
        while self._take(","):
            arguments.append(self.sum())
        if not self._take(")"):
            raise self._unexpected()
        if len(arguments) != len(signatures[name.text]):
            raise ParseError(f"the number of arguments is {len(arguments)}. Write {forms[name.text]}.")
        return Call(name.text, arguments)
