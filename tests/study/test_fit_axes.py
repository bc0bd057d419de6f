"""Keys of `fit` as axes of the grid."""

import pandas as pd
import pytest

import fwsim
from fwsim.study.config import load_study
from fwsim.study.store.manifest import describe_study

BASE = {"model": "foodweb", "replicates": 4, "simulate": {"response": "typeI", "sample_size": 20}}


def rows(config, folder):
    fwsim.run(config, folder, jobs=1)
    table = pd.concat(map(pd.read_parquet, (folder / "replicates").glob("*.parquet")))
    return table.sort_values(["replicate", "data_model", "candidate"])


def test_each_level_equals_a_study_with_that_fit_block(tmp_path):
    both = rows(BASE | {"grid": {"mortality": {"free": {}, "held": {"fixed": {"mu": 0.1}}}}}, tmp_path / "both")
    for level, fit in (("free", {}), ("held", {"fixed": {"mu": 0.1}})):
        alone = rows(BASE | {"fit": fit}, tmp_path / level)
        assert both[both.mortality == level].loglik.tolist() == alone.loglik.tolist()
    assert both.groupby("mortality").k.max().to_dict() == {"free": 15, "held": 14}


@pytest.mark.parametrize(
    "grid", [{"intervals": ["Wald", "profile"]}, {"way": {"a": {"intervals": "profile"}, "b": {"sigma": 0.2}}}]
)
def test_the_stored_config_gives_the_same_study(grid):
    study = load_study(BASE | {"grid": grid, "fit": {"candidates": "typeI"}})
    again = load_study(study.as_config())
    assert {each.fitting.intervals for each in again.scenarios} == {"wald", "profile"}
    assert [each.fingerprint for each in describe_study(again).scenarios] == [
        each.fingerprint for each in describe_study(study).scenarios
    ]


def test_a_prefix_picks_the_fit_key_of_a_name_that_both_blocks_have():
    study = load_study({"model": "continuous", "grid": {"fit.survey_error": ["normal", "lognormal"]}})
    assert [each.fitting.survey_error for each in study.scenarios] == ["normal", "lognormal"]
    assert len({each.settings.survey_error for each in study.scenarios}) == 1


def test_an_axis_of_labels_may_share_the_name_of_a_fit_key():
    study = load_study(BASE | {"grid": {"intervals": {"short": {"diet_every": 1}, "long": {"diet_every": 2}}}})
    assert [each.fitting.intervals for each in study.scenarios] == ["wald", "wald"]


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"grid": {"intervals": ["wald", "walt"]}}, "grid.intervals.*walt"),
        ({"grid": {"intervals": ["wald"]}, "fit": {"intervals": "profile"}}, "fit.intervals.*also an axis"),
        ({"grid": {"way": {"a": {"fixed": {"nu": 1}}}}}, "grid.way.a.fixed.nu.*no candidate"),
    ],
)
def test_a_fault_is_blamed_on_the_place_that_gave_it(tmp_path, extra, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run(BASE | extra, tmp_path)
