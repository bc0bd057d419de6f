"""The facts behind the remarks on a series, tested as data, and then their words."""

import numpy as np
import pandas as pd
import pytest

from fwsim.models.equations import diagnosis, remarks, requirements
from fwsim.models.equations.diagnosis import BoundReached, Spacing, StandIn
from fwsim.models.equations.likelihood import problem_for
from fwsim.models.equations.reader import read_series
from fwsim.models.equations.settings import Fitting, Options
from fwsim.models.registry import load_model
from fwsim.tables import read_table

EQUATIONS = """\
parameters: {r: [0.1, 2], K: [10, 1e4], kill: [0.1, 50], sigma: [0.01, 2]}
states:
  N: {next: N * exp(r * (1 - N / K) - kills / 1000), sd: sigma}
observe:
  count: poisson(N)
  kills: poisson(kill)
labels:
  K: {name: carrying capacity, unit: deer}
"""


@pytest.fixture
def definition(tmp_path):
    (tmp_path / "deer.yaml").write_text(EQUATIONS)
    return load_model("deer.yaml", tmp_path).definition


def read(definition, times=range(12), data_models=None, **columns):
    table = pd.DataFrame({"time": times, "count": 100, "kills": 10} | columns)
    fitting = requirements.settled(definition, Fitting(data_models=data_models))
    series = read_series(definition, read_table(table), fitting, Options())
    return series, {name: problem_for(definition, series, fitting, name) for name in fitting.data_models}


def test_the_spacing_of_rows(definition):
    plain, _ = read(definition)
    assert diagnosis.spacing_of(plain.source.timeline) == Spacing(12, 11, 1, 0, 0, False, None, None)
    rough, _ = read(definition, [0, 1, 1, 2, 3, 5, 6, 7, 30, 31, 32])
    assert diagnosis.spacing_of(rough.source.timeline) == Spacing(11, 9, 1, 1, 1, True, None, None)
    uneven, _ = read(definition, [0, 2, 4, 6, 8.6, 10.6, 12.6])
    spacing = diagnosis.spacing_of(uneven.source.timeline)
    assert spacing.unusual_step.startswith("2")
    assert spacing.uneven_range == pytest.approx((1, 1.3))


def test_an_empty_column_is_not_one_that_was_left_out_on_purpose(definition):
    assert diagnosis.empty_columns(definition, read(definition, kills=np.nan)[1]) == ["kills"]
    assert diagnosis.empty_columns(definition, read(definition, data_models=["no-kills"])[1]) == []


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, StandIn("kills", False, 0)),
        ({"data_models": ["no-kills"]}, StandIn("kills", True, 0)),
        ({"kills": [np.nan, *[10] * 10, np.nan]}, StandIn("kills", False, 1)),  # no step follows the last row
    ],
)
def test_where_an_expected_value_stands_in(definition, changes, expected):
    series, problems = read(definition, **changes)
    assert diagnosis.stand_ins(definition, series, problems.values()) == [expected]


@pytest.mark.parametrize(("count", "expected"), [(2, ["count"]), (3, [])])
def test_small_counts(definition, count, expected):
    [problem] = read(definition, count=count)[1].values()
    assert diagnosis.columns_of_small_counts(problem) == expected


def test_only_an_sd_on_its_lower_bound_is_called_common(definition):
    row = {"at_bound": "r K sigma", "r": 0.1, "K": 500, "sigma": 0.01}
    reached = diagnosis.bounds_reached(definition, Fitting(bounds={"K": (10, 500)}), row)
    assert reached == [
        BoundReached("r", "lower", 0.1, False),
        BoundReached("K", "upper", 500, False),
        BoundReached("sigma", "lower", 0.01, True),
    ]
    [high_sd] = diagnosis.bounds_reached(definition, Fitting(), {"at_bound": "sigma", "sigma": 2})
    assert not high_sd.is_collapsed_sd

    common, others = remarks._on_bounds(definition, "full", reached)
    assert "sigma fell to the lower bound. This is common" in common
    assert "K (carrying capacity, deer) is at its upper bound, 500." in others
    assert "common" not in others
