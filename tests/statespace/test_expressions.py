"""Random formulas, built both as expressions and as plain arithmetic on complex numbers."""

import operator

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fwsim.statespace import algebra, expressions
from fwsim.statespace.derivatives import Direction, gradient, jacobian, summed_curvature
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import ONE, ZERO, constant, exp, log, sqrt, substitute, symbol, where

x, y, z = SYMBOLS = [symbol("x", is_positive=True), symbol("y", is_positive=True), symbol("z")]
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
POINTS = st.sampled_from([(0.7310, 1.9173, -1.2871), (1.4139, 0.3871, 0.6173), (2.3117, 1.1093, -0.4271)])
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "z", "x", "y", "z", 0.0, 1.0, -1.0, 2.0, -2.5]),
    lambda part: st.one_of(
        st.tuples(st.sampled_from("+-*/"), part, part),
        st.tuples(st.sampled_from("*/"), part, part),
        st.tuples(st.just("^"), part, st.sampled_from([-3.0, -1.0, 2.0, 3.0, 0.5, 1.5, -0.5, "z"])),
        st.tuples(st.sampled_from(["exp", "log", "sqrt", "negative"]), part),
    ),
    max_leaves=10,
)


def built(formula):
    if isinstance(formula, float):
        return constant(formula)
    if isinstance(formula, str):
        return SYMBOLS["xyz".index(formula)]
    functions = {"exp": exp, "log": log, "sqrt": sqrt, "negative": operator.neg} | OPERATORS
    return functions[formula[0]](*map(built, formula[1:]))


def worked_out(formula, point):
    """Passes over a formula that comes near a pole or a branch, or whose parts are too large to cancel cleanly."""
    if isinstance(formula, float):
        return np.complex128(formula)
    if isinstance(formula, str):
        return np.complex128(point["xyz".index(formula)])
    name, operands = formula[0], [worked_out(each, point) for each in formula[1:]]
    if name in ("log", "sqrt") or (name == "^" and formula[2] not in (2.0, 3.0)):
        is_whole_power = name == "^" and formula[2] in (-3.0, -1.0)
        assume(operands[0].real > 0.05 or (is_whole_power and operands[0].real < -0.05))
    assume(name != "/" or abs(operands[1]) > 0.05)
    with np.errstate(all="ignore"):
        result = (OPERATORS.get(name) or getattr(np, name))(*operands)
    assume(abs(result) < 1e3)
    return result


def at(point, values):
    return np.array(evaluate(list(np.ravel(values)), dict(zip("xyz", point, strict=True)))).reshape(np.shape(values))


@settings(max_examples=300)
@given(FORMULAS, POINTS)
def test_simplifying_keeps_the_value(formula, point):
    expected, expression = worked_out(formula, point).real, built(formula)
    assert at(point, expression) == pytest.approx(expected, rel=1e-10, abs=1e-10)
    assert expression.sign * expected >= 0
    held = substitute([expression], {"x": exp(log(constant(point[0]))), "z": point[2]})
    assert at(point, held) == pytest.approx([expected], rel=1e-10, abs=1e-10)


@settings(max_examples=200)
@given(FORMULAS, POINTS)
def test_both_ways_of_differentiating_match_a_complex_step(formula, point):
    expected = [worked_out(formula, point + 1e-30j * step).imag * 1e30 for step in np.eye(3)]
    assert at(point, gradient(built(formula), SYMBOLS)) == pytest.approx(expected, rel=1e-8, abs=1e-8)
    assert at(point, jacobian([built(formula)], SYMBOLS)[0]) == pytest.approx(expected, rel=1e-8, abs=1e-8)


@settings(max_examples=100)
@given(FORMULAS, POINTS)
def test_summed_curvature_is_that_of_the_hessian(formula, point):
    worked_out(formula, point)
    rates = np.array([[1, 0.5, -2], [0, 1.5, 0.25]])
    directions = [Direction(dict(zip(SYMBOLS, map(constant, each), strict=True))) for each in rates]
    hessian = at(point, jacobian(gradient(built(formula), SYMBOLS), SYMBOLS))
    expected = np.trace(rates @ hessian @ rates.T)
    assert at(point, summed_curvature(built(formula), directions)) == pytest.approx(expected, rel=1e-7, abs=1e-7)


def test_what_is_written_twice_is_one_node():
    assert x * y + z is z + y * x
    assert log(exp(z)) is z
    assert x * 0 is ZERO
    assert x**0 is ONE
    assert log(x * exp(z)) is log(x) + z
    assert where(x, y, z) is y


def test_a_small_risk_keeps_its_digits():
    assert at((1e-20, 1, 1), 1 - exp(-x)) == pytest.approx(1e-20, rel=1e-14, abs=0)


@pytest.mark.parametrize(("base", "power", "expected"), [(0, 1.5, 0), (0, 0, 1), (0, -1.5, np.inf), (-1, 1.5, np.nan)])
def test_powers_at_the_edge(base, power, expected):
    [found] = evaluate([z ** symbol("power")], {"z": base, "power": power})
    np.testing.assert_equal(found, expected)


@pytest.mark.parametrize("expression", [log(z), log(x * z), log(-x), sqrt(z), sqrt(x * z), sqrt(-x)])
def test_what_is_undefined_stays_so(expression):
    assert np.isnan(at((2, 1, -1), expression))


def test_a_long_chain_needs_no_recursion():
    total = x
    for _ in range(3000):
        total = total * y + z
    assert at((1, 1, 1), gradient(total, [z])) == [3000]


def test_small_matrices_against_numpy():
    factor = np.random.default_rng(1).normal(size=(4, 6))
    matrix = factor @ factor.T
    symbolic, none = np.vectorize(constant, [object])(matrix), expressions.zeros(4)
    point, rest = (1, 1, 1), np.ix_([0, 2, 3], [0, 2, 3])
    inverse, pivots = algebra.inverse(symbolic, none)
    assert at(point, inverse) == pytest.approx(np.linalg.inv(matrix))
    assert at(point, pivots).prod() == pytest.approx(np.linalg.det(matrix))
    pinned = at(point, algebra.inverse(symbolic, np.array([ZERO, ONE, ZERO, ZERO]))[0])
    assert pinned[rest] == pytest.approx(np.linalg.inv(matrix[rest]))
    assert not pinned[1].any()
    assert at(point, algebra.square_root(symbolic)) == pytest.approx(np.linalg.cholesky(matrix))
    complement = np.linalg.inv(np.linalg.inv(matrix)[2:, 2:])
    assert np.tril(at(point, algebra.eliminate(symbolic, none[:2]))) == pytest.approx(np.tril(complement))
