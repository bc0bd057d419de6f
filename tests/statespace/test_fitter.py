import hashlib
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from fwsim.numerics.multistart import new_jobs
from fwsim.statespace import plain
from fwsim.statespace.coordinates import Box, Coordinates, Scale
from fwsim.statespace.distributions import Lognormal, NegativeBinomial
from fwsim.statespace.equations import Data
from fwsim.statespace.fitter import fit_candidates
from fwsim.statespace.intervals import Ridges, Sample, intervals_of
from fwsim.statespace.smoothing import smooth
from tests.statespace.systems import GOMPERTZ, PREDATION, SYSTEMS, N, phi, ricker, tau
from tests.support import ROOT


def around(system, factor=30):
    return {name: (value / factor, value * factor) for name, value in system.truth.items()}


def fitted(system, data, intervals="wald", bounds=None, held=None):
    [fit] = fit_candidates(system.equations, data, bounds or around(system), {"only": held or {}}, intervals)
    return fit


def numbers(fit):
    """[series, number]"""
    return np.column_stack([fit.loglik, *(part for each in fit.estimates.values() for part in each)])


def mixed_batch():
    """Series of several lengths, with gaps and with known states. They outnumber the lanes."""
    parts = [PREDATION.drawn(rows, 6, seed=rows) for rows in (12, 25, 18)]
    parts[0][0].columns["prey"][:3, [0, 4, 5]] = np.nan
    parts[1][0].known[:2, :, 0] = parts[1][1][:2, :, 0]
    parts[2][0].known[:2, ::3, 1] = parts[2][1][:2, ::3, 1]
    return [data for data, _ in parts]


@pytest.mark.parametrize("intervals", ["wald", "profile"])
def test_a_fit_has_the_same_bits_in_any_batch(intervals):
    parts = mixed_batch()
    together = numbers(fitted(PREDATION, Data.join(parts), intervals)).reshape(3, 6, -1)
    assert np.isfinite(together).all()
    for part, expected in zip(parts, together, strict=True):
        for series in (0, 5):
            assert numbers(fitted(PREDATION, part.take([series]), intervals)).tobytes() == expected[series].tobytes()


def digest_of_fits():
    fit = fitted(PREDATION, Data.join(mixed_batch()).take([0, 5, 17]), "profile")
    return hashlib.sha256(numbers(fit).tobytes()).hexdigest()[:12]


def digest_in_a_new_process(first="", **env):
    code = f"from tests.statespace.test_fitter import *\n{first}\nprint(digest_of_fits())"
    ran = subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=os.environ | env, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.strip()


def test_a_fit_has_the_same_bits_whatever_the_process_built_before(tmp_path):
    compile_afresh = (
        "import pathlib, fwsim.statespace.program as program\n"
        f"program.cache_folder = lambda _: pathlib.Path({str(tmp_path)!r})\n"
    )
    history = "other = SYSTEMS['SDs that depend on states']; fitted(other, other.drawn(10)[0])"
    assert digest_in_a_new_process(compile_afresh + history, PYTHONHASHSEED="7") == digest_of_fits()


def test_a_fit_has_the_same_bits_on_a_generic_cpu():
    assert digest_in_a_new_process(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == digest_of_fits()


@pytest.mark.parametrize("name", [name for name in SYSTEMS if name != "eight states"])
def test_a_fit_beats_the_truth_and_its_likelihood_is_the_twins(name):
    system = SYSTEMS[name]
    data, _ = system.drawn(25)
    bounds = around(system, 10)
    if name == "binomial, of the state":
        bounds["q"] = 0.04, 0.99
    held = {each: system.truth[each] for each in ("sigma", "tau") if each in system.truth}
    fit = fitted(system, data, bounds=bounds, held=held)
    estimates = held | {each: estimate.value[0] for each, estimate in fit.estimates.items()}
    assert fit.status[0] == "ok"
    assert fit.loglik[0] > smooth(system.equations, data, system.truth).loglik[0]
    mode = smooth(system.equations, data, estimates).mean[0]
    assert fit.loglik[0] == pytest.approx(plain.approximate(system.equations, data, estimates, mode).loglik, abs=1e-3)


@pytest.mark.parametrize("intervals", ["wald", "profile"])
def test_a_candidate_may_hold_every_parameter(intervals):
    data, _ = GOMPERTZ.drawn(15, 2)
    candidates = {"free": {}, "held": GOMPERTZ.truth}
    free, held = fit_candidates(GOMPERTZ.equations, data, around(GOMPERTZ), candidates, intervals)
    assert (held.k, held.estimates, list(held.status)) == (0, {}, ["ok", "ok"])
    assert held.loglik == pytest.approx(smooth(GOMPERTZ.equations, data, GOMPERTZ.truth).loglik, abs=1e-6)
    assert (free.loglik > held.loglik).all()


def test_a_series_with_no_data_spoils_no_other():
    data, _ = GOMPERTZ.drawn(15, 2)
    data.columns["y"][0] = np.nan
    fit = fitted(GOMPERTZ, data)
    assert list(fit.status) == ["no_data", "ok"]
    assert list(np.isnan(fit.loglik)) == [True, False]


def test_an_empty_first_row_makes_no_false_peak():
    """Atop the Ricker curve the second row says nothing of the first, whose flat prior then has no finite integral."""
    system = replace(ricker(Lognormal(N, tau), tau=0.1), start={"N": 90})
    data, _ = system.drawn(20, 40)
    data.columns["y"][:, 0] = np.nan
    shorter = Data({"y": data.columns["y"][:, 1:]}, data.known[:, 1:], data.is_linked[:, 1:], data.is_real[:, 1:])
    fit = fitted(system, data)
    assert (fit.status == "ok").all()
    # The row can add at most what a state with an SD of 5 in place of 0.03 would.
    assert (fit.loglik - fitted(system, shorter).loglik).max() < np.log(5 / 0.03)


def test_counts_in_the_billions_have_whole_intervals():
    system = replace(ricker(NegativeBinomial(N, phi), K=1e9, phi=0.02), start={"N": 1e9})
    data, _ = system.drawn(1000)
    wald, profile = (fitted(system, data, each).estimates["K"] for each in ("wald", "profile"))
    widths = [(each.upper - each.value, each.value - each.lower) for each in (wald, profile)]
    np.testing.assert_allclose(*widths, rtol=0.1)


@pytest.mark.parametrize("far_cost", [np.inf, 50.0], ids=["fails", "finds a poorer optimum"])
def test_a_profile_is_not_cut_short_by_a_refit_that_strays(far_cost):
    """The profile is ½ θ², but a refit finds it only from within 0.6."""
    box = Box.between(Coordinates(("theta",), (Scale.LINEAR,), np.ones((1, 1))), np.array(-9.0), np.array(9.0))
    best = new_jobs(np.zeros((1, 1, 1)), box.lower, box.upper, 1)
    best.point[:], best.cost[:], best.standard_error[:] = 0, 0, 1

    def refit(_series, held, start):
        return np.where(np.abs(held.lower - start) < 0.6, 0.5 * held.lower**2, far_cost)[:, 0], held.lower

    ridges, sample = Ridges(np.array([0]), best.point, refit), Sample(10**6, 0, False, False)
    found = intervals_of(box, best, "profile", ridges, sample)["theta"]
    assert (found.lower[0], found.upper[0]) == pytest.approx((-1.96, 1.96), abs=0.005)
