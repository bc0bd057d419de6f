import math
from decimal import Decimal, localcontext

import numba
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from fwsim.numerics.lanes import WIDTH, lane_zeros, lanes_of
from fwsim.numerics.vector_math import exp_and_expm1, portable_exp, portable_log


@numba.njit(error_model="numpy")
def expm1_in_place(array):
    values = lanes_of(array)
    for i in range(len(values)):
        values[i] = exp_and_expm1(values[i])[1]


def expm1(x):
    array = lane_zeros(len(x) // WIDTH)
    array.reshape(-1)[:] = x
    expm1_in_place(array)
    return array.reshape(-1)


def worst_ulps(found, arguments, exact):
    with localcontext(prec=60):
        truths = [exact(Decimal(x)) for x in arguments.tolist()]
        return max(
            abs(Decimal(f) - t) / Decimal(math.ulp(float(t))) for f, t in zip(found.tolist(), truths, strict=True)
        )


@pytest.mark.parametrize("reach", [1e-12, 1e-3, 1, 30, 708])
def test_errors_in_ulps(reach):
    x = np.random.default_rng(1).uniform(-reach, reach, 4000)
    assert worst_ulps(portable_exp(x), x, Decimal.exp) < 2
    assert worst_ulps(expm1(x), x, lambda value: value.exp() - 1) < 5
    assert worst_ulps(portable_log(np.exp(x)), np.exp(x), Decimal.ln) < 2


@given(st.floats(2.3e-308, 1.7e308))
@example(1.0)
@example(math.sqrt(2))
@example(math.sqrt(0.5))
def test_log_of_any_normal_number(x):
    assert portable_log(x) == pytest.approx(math.log(x), rel=5e-16, abs=0)


def test_special_values():
    assert portable_exp([0.0, 1e9, np.inf]).tolist() == [1, *[portable_exp(708)] * 2]
    assert 0 < portable_exp(-np.inf) < 1e-307
    assert np.isnan(portable_exp(np.nan))
    assert np.isnan(portable_log([np.nan, np.inf])).all()
    assert expm1(np.full(WIDTH, -1e-300))[0] == -1e-300


@pytest.mark.parametrize("shape", [(), (0,), (1,), (WIDTH + 1,), (3, 0), (5, 7)])
def test_any_shape(shape):
    x = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_allclose(portable_exp(x), np.exp(x), rtol=1e-15, strict=True)
