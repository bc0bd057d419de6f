import math
import re
import time

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import Expression, symbol
from fwsim.statespace.parser import ParseError, names_written, parse, parse_call, respaced

VALUES = {"a": 2.0, "b": 3.0, "σ": 0.7, "snow.depth": -1.3, "lambda": 0.25}
NAMES = {name: symbol(name, is_positive=name == "a") for name in VALUES}


def value_of(text):
    return float(evaluate([parse(text, NAMES)], VALUES)[0])


@pytest.mark.parametrize(
    ("text", "in_r"),
    [
        ("-a^2", -4),
        ("a^b^2", 512),
        ("a^-1 * b", 1.5),
        ("a^-b^2", 2**-9),
        ("a ** b", 8),
        ("a - b - 1", -2),
        ("12 / a / b", 2),
        ("12 / a * b", 18),
        ("a * -b + --1", -5),
        ("1e-3 * .5E+3 + 2.", 2.5),
        ("snow.depth^2", 1.69),
        ("log(exp(a)) + sqrt(lambda)", 2.5),
    ],
)
def test_precedence_is_that_of_r(text, in_r):
    assert value_of(text) == pytest.approx(in_r, rel=1e-12)


# A tree is a name, a number, or a tuple of an operation and its operands.
TREES = st.recursive(
    st.sampled_from(list(VALUES)) | st.sampled_from([0.5, 1.0, 2.0, 3.0, 1.5e-2]),
    lambda trees: (
        st.tuples(st.sampled_from("+-*/^"), trees, trees)
        | st.tuples(st.sampled_from(["minus", "exp", "log", "sqrt"]), trees)
    ),
    max_leaves=12,
)
BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "minus": 3, "^": 4}
OPERATIONS = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": math.pow,
    "minus": lambda a: -a,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
}


def worked_out(tree):
    if not isinstance(tree, tuple):
        return VALUES.get(tree, tree)
    if tree[0] == "^" and worked_out(tree[1]) < 0 and not isinstance(tree[2], float):
        raise ValueError("a negative base takes only a whole number, written as one")
    value = OPERATIONS[tree[0]](*map(worked_out, tree[1:]))
    if not 1e-4 < abs(value) < 1e4:  # beyond this, rounding could part two right answers
        raise ValueError(value)
    return value


def written(tree, space, least_binding=0):
    """With no more brackets than the precedence calls for."""
    if not isinstance(tree, tuple):
        return str(tree)
    operation, *operands = tree
    if operation not in BINDING:
        return f"{operation}({written(operands[0], space)})"
    binding = BINDING[operation]
    if operation == "minus":
        text = "-" + written(operands[0], space, binding)
    elif operation == "^":
        text = f"{written(operands[0], space, binding + 1)}{space}^{written(operands[1], space, BINDING['minus'])}"
    else:
        text = f"{written(operands[0], space, binding)}{space}{operation}{written(operands[1], space, binding + 1)}"
    return f"({text})" if binding < least_binding else text


@settings(max_examples=400)
@given(TREES, st.sampled_from([" ", "\t", "  \n"]))
def test_a_written_tree_has_the_value_of_the_tree(tree, space):
    try:
        expected = worked_out(tree)
    except (ValueError, ArithmeticError):
        assume(False)
    text = written(tree, space)
    assert value_of(text) == pytest.approx(expected, rel=1e-7)
    assert respaced(text) == respaced(written(tree, ""))
    assert parse(respaced(text), NAMES) is parse(text, NAMES)


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"ab0+-*/^(),. e", "exp", "log(", "1e308", "**"]) | st.text(max_size=2)).map("".join))
def test_any_text_is_read_or_refused(text):
    try:
        result = parse(text, NAMES)
    except ParseError as error:
        result = str(error)
    assert isinstance(result, Expression) or result.endswith((".", "?"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is missing, at the start"),
        ("a * (b + 1", "a closing bracket is missing, after `a * (b + 1`"),
        ("a + b)", "never opened"),
        ("2a", "an operator is missing before 'a', after `2`"),
        ("a(1 + b)", "To multiply, write a * (…)"),
        ("a × b", "Write * instead"),
        ("0,5 * a", "decimal point"),
        ("lamda", "Did you mean 'lambda'?"),
        ("ln(a)", "'ln' is not a function"),
        ("exp", "needs brackets"),
        ("a / (1 - 1)", "divides by 0"),
        ("log(-1)", "log(-1) is not defined"),
        ("1e999", "too large"),
        ("1e308 * 10", "no finite result"),
        ("open('notes.txt')", "cannot be used, after `open(`"),
    ],
)
def test_a_fault_is_placed_and_explained(text, message):
    with pytest.raises(ParseError, match=re.escape(message)):
        parse(text, NAMES)


@pytest.mark.parametrize(
    "text", ["(" * 400 + "a" + ")" * 400, "a^" * 400 + "a", "a+" * 10**6, "a+" * 400 + "b"], ids=len
)
def test_what_is_past_a_limit_is_refused_quickly(text):
    start = time.process_time()
    with pytest.raises(ParseError, match=r"limit|at most"):
        parse(text, NAMES)
    assert time.process_time() - start < 0.5


def test_names_count_for_what_they_stand_for():
    parts = {f"x{i}": parse("+".join(f"exp(a*{i}.{j}1)" for j in range(50)), NAMES) for i in range(12)}
    with pytest.raises(ParseError, match="over 2,000 operations"):
        parse("+".join(parts), parts)


def test_a_call_gives_its_arguments():
    signatures = {"normal": ["mean", "sd"]}
    assert parse_call("normal(a + b, σ)", NAMES, signatures) == ("normal", [NAMES["a"] + NAMES["b"], NAMES["σ"]])
    assert names_written("normal(exp(a), z)") == ["a", "z"]
    for text in ("normal(a)", "dnorm(a, b)", "a", ""):
        with pytest.raises(ParseError, match=re.escape("normal(mean, sd)")):
            parse_call(text, NAMES, signatures)
