"""What a release stored, and what was written against it, keeps working. One file, so that JAX compiles once."""

import json
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml

import fwsim
from fwsim.models.registry import BUILT_IN, load_model
from tests.promises import recording
from tests.promises.recording import COMMANDS, RELEASES, STUDIES, assert_same_numbers, digest, revision_of, stored_fits
from tests.support import cli

TABLES = ("selection", "bias", "differences", "outcomes", "scenarios")
every_study = pytest.mark.parametrize("name", STUDIES)


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release, name, tmp_path):
    if not (release / "studies" / name).exists():
        pytest.skip("the study is newer than the release")
    return shutil.copytree(release / "studies" / name, tmp_path / name)


def test_every_model_has_a_digest():
    assert set(BUILT_IN) <= {yaml.safe_load(path.read_text())["model"] for path in STUDIES.values()}


@every_study
def test_the_numbers_belong_to_this_revision_of_the_model(name, digests, is_exact, tmp_path):
    """If this fails on purpose, raise the model's `revision`, and record its digests: see docs/development.md."""
    folder = fwsim.run(STUDIES[name], tmp_path, jobs=1, progress=False)
    revision, fits = revision_of(folder), stored_fits(folder)
    recorded = digests[name][revision]
    assert digest(fwsim.simulate(STUDIES[name]).to_pandas(), recorded["data_columns"].split(), 7) == recorded["data"]
    if is_exact(name, revision):
        assert digest(fits, recorded["fit_columns"].split()) == recorded["fits"]
    for released in (each / "studies" / name for each in RELEASES):
        if released.exists() and revision_of(released) == revision:
            assert_same_numbers(fits, stored_fits(released), is_exact(name, revision))


@every_study
def test_a_released_revision_keeps_its_digest(stored, name, digests):
    recorded = digests[name][revision_of(stored)]
    assert digest(stored_fits(stored), recorded["fit_columns"].split()) == recorded["fits"]


@every_study
def test_a_stored_study_opens_and_gives_the_same_tables(release, stored, name):
    assert "finished." in cli("status", stored).output.split()
    [summary] = fwsim.summarize(stored)
    for table in TABLES:
        old = pq.read_table(release / "studies" / name / f"{table}.parquet").to_pandas()
        pd.testing.assert_frame_equal(getattr(summary, table).to_pandas()[list(old)], old, rtol=1e-9)
    shutil.rmtree(stored / "replicates")
    assert cli("summarize", stored).exit_code == 0


@every_study
def test_a_stored_study_resumes(stored, name):
    """Its fits stay, unless their scenario's revision was raised. Then they are set aside, and fitted again."""
    before, revisions = stored_fits(stored), recording.scenario_revisions(stored)
    count = int(before.replicate.max())
    assert cli("run", STUDIES[name], "--out", stored, "--jobs", 1).exit_code == 0
    pd.testing.assert_frame_equal(stored_fits(stored), before, check_exact=True)
    after = stored_fits(fwsim.run(STUDIES[name], stored, replicates=count + 1, jobs=1, progress=False))
    assert len(after) == len(before) // count * (count + 1)
    if recording.scenario_revisions(stored) != revisions:
        after = stored_fits(stored / "superseded" / "1")
    kept = after[after.replicate <= count].reset_index(drop=True)
    pd.testing.assert_frame_equal(kept[list(before)], before, check_exact=True)


def test_flags_keys_and_arguments_are_still_there(release):
    promised, current = json.loads((release / "interface.json").read_text()), recording.interface()
    assert {name: (was, current.get(name)) for name, was in promised.items() if current.get(name) != was} == {}
    is_new_demand = [name for name, need in current.items() if need.startswith("required") and name not in promised]
    assert [name for name in is_new_demand if name.partition("(")[0] in promised] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_writes_what_it_wrote(release, command, is_exact, tmp_path):
    if not (release / "fits" / f"{command}.csv").exists():
        pytest.skip("the command is newer than the release")
    recording.run_command(command, release / "data", tmp_path / "out.csv")
    new, old = (pd.read_csv(path) for path in (tmp_path / "out.csv", release / "fits" / f"{command}.csv"))
    if command in recording.CORRECTED.get(release.name, {}):
        assert [name for name in new if name in old] == list(old)
        assert len(new) == len(old)
    else:
        is_revised = command in BUILT_IN and load_model(command).revision > 1
        assert_same_numbers(new, old, is_exact(command if command in STUDIES else "plugin") and not is_revised)


def test_a_plugin_that_takes_over_fit_still_prints_plots_and_saves(release, tmp_path):
    outputs = ["--plot", tmp_path / "totals.png", "--save-config", tmp_path / "study.yaml"]
    done = cli("fit", "totals:Totals", release / "data" / "plugin.csv", *outputs)
    assert done.exit_code == 0
    assert "Total kills" in done.stdout
    assert "Totals have no error." in done.stderr
    assert (tmp_path / "totals.png").stat().st_size > 1000
    assert yaml.safe_load((tmp_path / "study.yaml").read_text())["simulate"] == {"ratio": 2}
