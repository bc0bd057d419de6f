"""What a release stored, and what was written against it, keeps working. One file, so that JAX compiles once."""

import json
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml

import fwsim
from fwsim.models.registry import BUILT_IN
from tests.promises import recording
from tests.promises.comparing import PORTABLE, differences
from tests.promises.moved import CORRECTED, moved_between
from tests.promises.recording import COMMANDS, RELEASES, STUDIES, STUDY_OF, model_of, stored_fits
from tests.support import cli

TABLES = ("selection", "bias", "differences", "outcomes", "scenarios")
every_study = pytest.mark.parametrize("name", STUDIES)
every_released_study = pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, id=f"{release.name}-{name}")
        for release in RELEASES
        for name in STUDIES
        if (release / "studies" / name).exists()
    ],
)
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture
def stored(release, name, tmp_path):
    return shutil.copytree(release / "studies" / name, tmp_path / name)


def moved_since(record, study):
    return moved_between(model_of(study), recording.recorded_revision(record, study), recording.current_revision(study))


def assert_none(found):
    if found:
        advice = 'If this is on purpose, see "Promises, and releasing" in docs/development.md.'
        pytest.fail("\n".join([*found, advice]), pytrace=False)


def test_every_model_has_a_study():
    assert set(BUILT_IN) <= {model_of(name) for name in STUDIES}


@every_study
def test_the_current_revision_is_recorded(name):
    assert recording.unrecorded(name) == [], "run `python -m tests.promises.recording revisions`"


@every_study
def test_a_study_simulates_the_data_of_its_revision(name):
    recorded = json.loads(recording.DIGESTS.read_text())[name][str(recording.current_revision(name))]
    data = fwsim.simulate(STUDIES[name]).to_pandas()
    assert recording.data_digest(data, recorded["data_columns"].split()) == recorded["data"]


@every_study
def test_a_study_gives_the_recorded_numbers(name, tmp_path):
    model, found = model_of(name), []
    new = stored_fits(fwsim.run(STUDIES[name], tmp_path, jobs=1, progress=False))
    for record in recording.records_of_study(name):
        folder, exact = record / "studies" / name, []
        if model in PORTABLE and recording.scenario_revisions(folder) == recording.scenario_revisions(tmp_path):
            exact = recording.manifest_of(folder)["parameters"]
        own = differences(new, stored_fits(folder), model, moved_since(record, name), exact)
        found += [f"{record.name}: {each}" for each in own]
    assert_none(found)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_writes_what_it_wrote(command, tmp_path):
    study, written, found = STUDY_OF[command], {}, []
    for record in recording.records_of_command(command):
        # Most records hold the same data, which need fitting only once.
        inputs = tuple(path.read_bytes() for path in recording.inputs_of(command, record / "data").values())
        if inputs not in written:
            recording.run_command(command, record / "data", tmp_path / f"{record.name}.csv")
            written[inputs] = pd.read_csv(tmp_path / f"{record.name}.csv")
        old = pd.read_csv(record / "fits" / f"{command}.csv")
        moved = moved_since(record, study) + CORRECTED.get((record.name, command), [])
        found += [f"{record.name}: {each}" for each in differences(written[inputs], old, model_of(study), moved)]
    assert_none(found)


@every_released_study
def test_a_stored_study_opens_and_gives_the_same_tables(release, stored, name):
    assert "finished." in cli("status", stored).output.split()
    [summary] = fwsim.summarize(stored)
    for table in TABLES:
        old = pq.read_table(release / "studies" / name / f"{table}.parquet").to_pandas()
        pd.testing.assert_frame_equal(getattr(summary, table).to_pandas()[list(old)], old, rtol=1e-9)
    shutil.rmtree(stored / "replicates")
    assert cli("summarize", stored).exit_code == 0


@every_released_study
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


def keeps(was, now):
    """A flag that took one value may come to take many, and its default is then a list of the one that it had.

    With no --time, a column called time is still taken first, and others are then looked for.
    """
    return now in (was, f"[{was}]") or (was, now) in [("one", "many"), ("'time'", "None")]


@every_release
def test_flags_keys_and_arguments_are_still_there(release):
    promised, current = json.loads((release / "interface.json").read_text()), recording.interface()
    assert {name: (was, current.get(name)) for name, was in promised.items() if not keeps(was, current.get(name))} == {}
    is_new_demand = [name for name, need in current.items() if need.startswith("required") and name not in promised]
    assert [name for name in is_new_demand if name.partition("(")[0] in promised] == []


@every_release
def test_a_plugin_that_takes_over_fit_still_prints_plots_and_saves(release, tmp_path):
    outputs = ["--plot", tmp_path / "totals.png", "--save-config", tmp_path / "study.yaml"]
    done = cli("fit", "totals:Totals", release / "data" / "plugin.csv", *outputs)
    assert done.exit_code == 0
    assert "Total kills" in done.stdout
    assert "Totals have no error." in done.stderr
    assert (tmp_path / "totals.png").stat().st_size > 1000
    assert yaml.safe_load((tmp_path / "study.yaml").read_text())["simulate"] == {"ratio": 2}
