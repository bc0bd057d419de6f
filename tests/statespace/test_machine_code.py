import ctypes

import numpy as np
import pytest

from fwsim.numerics.lanes import WIDTH, lane_zeros
from fwsim.numerics.vector_math import portable_exp, portable_expm1, portable_log
from fwsim.statespace import program
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import exp, expm1, log, sqrt, where
from fwsim.statespace.machine_code import PART, Loaded, compile_sweeps
from fwsim.statespace.smoothing import smooth
from fwsim.statespace.sweeps import Slots, Sweep
from tests.statespace.systems import GOMPERTZ

SWEEP = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


def swept(sweep, lanes, rows, values):
    """The last row slot, after a run with `values` in the first."""
    code, length = Loaded(compile_sweeps({"sweep": sweep}, lanes, rows), ["sweep"]), len(values) // PART
    of_lanes = lane_zeros(len(lanes) + 1)
    of_rows = lane_zeros(length, len(rows)).reshape(WIDTH // PART, length, len(rows), PART)[0]
    of_rows[:, 0] = values.reshape(length, PART)
    SWEEP(code.addresses[0])(of_lanes.ctypes.data, of_rows.ctypes.data, length)
    return of_rows[:, -1].ravel()


def compiled(function, values):
    rows = Slots("row")
    given, result = rows.array(2)
    return swept(Sweep([{result: function(given)}]), Slots("lane"), rows, values)


RANDOM = np.random.default_rng(1)
SIGNED = np.r_[
    RANDOM.normal(size=4000) * 10 ** RANDOM.uniform(-20, 3, 4000), 0, 1, 708, -708, 1e300, np.inf, -np.inf, 2
]


@pytest.mark.parametrize(
    ("function", "portable", "values"),
    [
        (exp, portable_exp, SIGNED),
        (expm1, portable_expm1, SIGNED),
        (log, portable_log, np.r_[np.exp(RANDOM.uniform(-700, 700, 2000)), RANDOM.uniform(0.5, 2, 2000)]),
    ],
)
def test_generated_functions_have_the_bits_of_the_kernels(function, portable, values):
    assert compiled(function, values).tobytes() == portable(values).tobytes()


def test_a_log_is_undefined_unless_its_argument_is_above_0():
    assert np.isnan(compiled(log, np.array([0, -0.0, -1, -1e-300, -1e300, -np.inf, np.nan, np.inf]))).all()


def test_compiled_arithmetic_has_the_bits_of_numpy():
    def formula(x):
        return where(x - 0.5, sqrt(x * x + 3) / (x - 7), -x * 0.1 + 0.3 * x * x)

    given, values = Slots("row").one(), RANDOM.normal(size=800)
    assert compiled(formula, values).tobytes() == evaluate([formula(given)], {given.name: values})[0].tobytes()


def test_a_backward_sweep_carries_values_and_assigns_them_all_at_once():
    lanes, rows, values = Slots("lane"), Slots("row"), np.arange(5.0 * PART)
    total, (given, result) = lanes.one(), rows.array(2)
    sweep = Sweep([{total: total + given, result: total}], is_backward=True)
    table = values.reshape(5, PART)
    assert (swept(sweep, lanes, rows, values) == (table[::-1].cumsum(axis=0)[::-1] - table).ravel()).all()


@pytest.fixture
def as_a_new_process(tmp_path, monkeypatch):
    """Gives a log-likelihood, with no program loaded and the cache in `tmp_path / "cache"`."""
    data, _ = GOMPERTZ.drawn(8)
    monkeypatch.setattr(program, "cache_folder", lambda _: tmp_path / "cache")

    def loglik():
        program._model_sweeps.cache_clear()
        program._steering_sweeps.cache_clear()
        return smooth(GOMPERTZ.equations, data, GOMPERTZ.truth).loglik[0]

    return loglik


def test_a_cached_program_is_not_compiled_again(as_a_new_process, monkeypatch):
    first = as_a_new_process()
    monkeypatch.setattr(program, "compile_sweeps", None)
    assert as_a_new_process() == first


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda whole: whole[:-100], lambda whole: whole[:2000] + bytes(500) + whole[2500:]],
    ids=["empty", "cut short", "overwritten"],
)
def test_a_damaged_cache_file_is_made_again(as_a_new_process, tmp_path, damage):
    first = as_a_new_process()
    files = {path: path.read_bytes() for path in (tmp_path / "cache").iterdir()}
    assert len(files) == 2  # the model's sweeps, and those that steer them
    for path, whole in files.items():
        path.write_bytes(damage(whole))
    assert as_a_new_process() == first
    assert {path: path.read_bytes() for path in files} == files


def test_a_cache_that_cannot_be_written_costs_only_time(as_a_new_process, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert np.isfinite(as_a_new_process())
