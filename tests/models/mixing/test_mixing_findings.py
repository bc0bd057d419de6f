"""The findings as data, from draws that are made by hand, and then their words. Nothing here is sampled."""

import numpy as np
import pytest

from fwsim.models.bayes.draws import Draws
from fwsim.models.mixing import findings
from fwsim.models.mixing.conclusion import conclusion, on_change
from fwsim.models.mixing.diets import Reporting
from fwsim.models.mixing.findings import Change, MainSource, Misfit, Outsiders
from fwsim.models.mixing.fitter import Sampled, reduce_draws
from fwsim.models.mixing.predictive import Check
from fwsim.models.mixing.remarks import on_misfit
from fwsim.models.mixing.result import Result
from fwsim.models.mixing.settings import MixingFitting, MixingSettings, priors_for
from fwsim.models.mixing.simulator import simulate_specimens


def fit_around(shares, spread, offsets=None, combined=None):
    """Make a fit whose log shares scatter around these. `offsets` adds a second level."""
    sources = {f"s{i}": {"mean": [i, i**2]} for i in range(len(shares))}
    mixture = simulate_specimens(MixingSettings(sources=sources, levels=2 if offsets else 1), 1, 1).mixture
    noise = np.random.default_rng(1).normal(0, spread, (2, 2, 500, len(shares)))
    values = {"logits": np.log(shares) + noise[0]}
    if offsets:
        values["coefficients"] = (offsets + noise[1])[:, :, None]
    return reduce_draws(Sampled(mixture, None, None, Draws(values, 0)), Reporting(combined or {}))


def check(**low):
    p_values = dict.fromkeys(("mean", "groups", "scatter", "outlier", "hull"), 0.5) | low
    return Check(**p_values, worst=0, has_effects=True)


@pytest.mark.parametrize(
    ("shares", "combined", "expected"),
    [
        ([0.2, 0.6, 0.2], None, MainSource("s1", False)),
        ([0.42, 0.4, 0.18], None, None),
        ([0.6, 0.2, 0.1, 0.1], None, MainSource("s0", True)),  # two tracers cannot separate four sources
        ([0.35, 0.35, 0.3], {"both": [0, 1], "s2": [2]}, MainSource("both", True)),
    ],
)
def test_a_main_source_must_lead_in_nearly_every_draw(shares, combined, expected):
    fit = fit_around(shares, 0.1, combined=combined)
    assert findings.main_source(fit, fit.main_diets[0]) == expected


def test_the_largest_clear_change_is_found_and_worded_with_its_direction():
    change = findings.change_with(fit_around([0.5, 0.25, 0.25], 0.05, offsets=[-1, 0, 0]), "level")
    assert (change.largest.source, change.pairs) == ("s0", 1)
    assert change.largest.median == pytest.approx(1 / (1 + np.e) - 0.5, abs=0.01)
    assert "lower where level = 2 than where level = 1, by 0.23" in on_change("level", change, is_doubted=False)
    assert "clear" not in on_change("level", change, is_doubted=True)
    assert findings.change_with(fit_around([0.5, 0.25, 0.25], 0.05, offsets=[0, 0, 0]), "level") == Change(
        None, 1, False
    )


@pytest.mark.parametrize(
    ("checked", "outside", "far", "expected"),
    [
        (check(), 0, 0, None),
        (check(), 3, 0, Misfit.OUTSIDE_BY_CHANCE),
        (None, 3, 0, None),
        (check(outlier=0.001), 3, 0, None),
        (check(), 19, 0, Misfit.NEARLY_ALL_OUTSIDE),
        (check(), 3, 1, Misfit.SOME_FAR_OUTSIDE),
        (check(groups=0.001), 3, 1, Misfit.GROUPS_AWAY),
        (check(groups=0.001, scatter=0.001), 3, 1, Misfit.TOO_MUCH_SCATTER),
        (check(hull=0.01, scatter=0.001), 3, 1, Misfit.AWAY_FROM_SOURCES),
    ],
)
def test_consumers_outside_the_sources_are_harmless_only_if_every_check_passes(checked, outside, far, expected):
    outsiders = Outsiders(20, outside, far)
    assert findings.gravest_misfit(checked, outsiders) is expected
    if expected:
        assert ("harmless" in on_misfit(expected, outsiders)) == (expected is Misfit.OUTSIDE_BY_CHANCE)


def test_the_conclusion_gives_the_share_of_every_source():
    result = Result(fit_around([0.3] + [0.1] * 7, 0.1), None, [], None)
    said = conclusion(result, priors_for(MixingFitting()))
    assert all(f"s{i} " in said for i in range(8))
