"""Another machine's rounding is no alarm, and a real change is."""

import dataclasses

import numpy as np
import pytest

import fwsim
from fwsim.models.killrate.model import KillRate
from fwsim.study.running.agreement import MONTE_CARLO, ROUNDING, disagreements
from tests.support import cli

FIT = {"data_model": "observed", "candidate": "c", "k": 2, "n_obs": 9, "attempts": None, "survived": None}
FIT |= {"status": "ok", "loglik": -5.0, "at_bound": "", "unidentified": "", "a": 2.0, "a_lower": 1.0, "a_upper": 4.0}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return fwsim.run({"model": "killrate", "replicates": 8}, tmp_path_factory.mktemp("study"), jobs=1, progress=False)


@pytest.mark.parametrize(("change", "code", "words"), [(4e-16, 0, "within rounding"), (1e-3, 1, "loglik of")])
def test_data_that_differ_in_their_last_bits_replay_quietly(folder, monkeypatch, change, code, words):
    fit = KillRate.fit

    def elsewhere(self, data, fitting):
        return fit(self, dataclasses.replace(data, kills=data.kills * (1 + change)), fitting)

    monkeypatch.setattr(KillRate, "fit", elsewhere)
    for replicate in np.arange(1, 9):
        done = cli("replay", folder, "--replicate", replicate)
        assert (done.exit_code, words in done.stderr) == (code, True), done.stderr


@pytest.mark.parametrize(
    ("change", "tolerance", "is_alarm"),
    [
        ({"a": 2.02}, ROUNDING, True),
        ({"a_upper": 4.1}, ROUNDING, True),
        ({"a": None}, ROUNDING, True),
        ({"k": 3}, MONTE_CARLO, True),
        ({"status": "failed"}, ROUNDING, True),
        ({"a": 900.0, "unidentified": "a"}, ROUNDING, False),
        ({"a": 900.0, "unidentified": "a", "loglik": -5.01}, ROUNDING, True),
        ({"a": 2.1, "a_upper": 4.4}, MONTE_CARLO, False),
        ({"a": 3.5}, MONTE_CARLO, True),
    ],
)
def test_what_counts_as_a_change(change, tolerance, is_alarm):
    assert bool(list(disagreements([FIT | change], [FIT], ["a"], [], tolerance))) == is_alarm
