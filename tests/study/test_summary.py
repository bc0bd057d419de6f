"""The summaries against the same figures worked out with pandas."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.foodweb.model import FoodWeb
from tests.support import REFERENCE, cli, replicate_rows, small_config

AXES = ["response", "sample_size"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    fit = FoodWeb.fit

    def fit_with_failures(self, data, fitting):
        for fits in fit(self, data, fitting):
            if (fits.candidate, fits.data_model) == ("typeII", "abundance"):
                fits.status[::50] = "degenerate"
            yield fits

    config = small_config(replicates=1000, grid={"response": ["typeI", "typeII"], "sample_size": [10, 30]})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FoodWeb, "fit", fit_with_failures)
        folder = fwsim.run(config, tmp_path_factory.mktemp("study"), jobs=1, progress=False)
    fwsim.summarize(folder)
    return folder


def winners(folder, criterion):
    rows, keys = replicate_rows(folder), [*AXES, "data_model", "replicate"]
    rows = rows[(rows.status == "ok").groupby([rows[key] for key in keys]).transform("all")]
    best = rows.loc[rows.groupby(keys)[criterion].idxmin()]
    return best.assign(is_right=best.candidate == best.response)


@pytest.mark.parametrize("criterion", ["BIC", "AIC", "AICc"])
def test_selection(folder, criterion):
    expected = winners(folder, criterion.lower()).groupby([*AXES, "data_model"]).is_right.agg(["mean", "size"])
    table = pd.read_parquet(folder / "selection.parquet").query("criterion == @criterion")
    found = table[table.is_true].set_index([*AXES, "data_model"]).loc[expected.index]
    np.testing.assert_allclose(found.rate, expected["mean"])
    np.testing.assert_allclose(found.mcse, np.sqrt(found.rate * (1 - found.rate) / expected["size"]))
    assert found.n_failed.tolist() == [20, 0] * 4 == (1000 - expected["size"]).tolist()
    np.testing.assert_allclose(table.groupby([*AXES, "data_model"]).rate.sum(), 1)


def test_rates_agree_with_an_independent_implementation(folder):
    found = pd.read_parquet(folder / "selection.parquet").query("criterion == 'BIC' and is_true")
    both = found.merge(pd.read_csv(REFERENCE / "rates.csv").query("sigma == 0.1"), on=[*AXES, "data_model"])
    assert len(both) == 8
    assert ((both.rate_x - both.rate_y).abs() < 3.5 * np.hypot(both.mcse_x, both.mcse_y)).all()


def test_bias(folder):
    chosen = "response == 'typeII' and sample_size == 30 and data_model == 'abundance'"
    rows = replicate_rows(folder).query(f"{chosen} and candidate == 'typeII' and status == 'ok'")
    [found] = pd.read_parquet(folder / "bias.parquet").query(f"{chosen} and parameter == 'h1'").to_dict("records")
    errors = np.log(rows.h1 / 5)
    expected = {
        "log_bias": errors.mean(),
        "mcse": errors.sem(),
        "median_log_bias": errors.median(),
        "empirical_se": errors.std(),
        "rmse": np.sqrt((errors**2).mean()),
        "coverage": ((rows.h1_lower <= 5) & (rows.h1_upper >= 5)).mean(),
        "at_bound": rows.h1.isin([1e-4, 1e4]).mean(),
        "n_used": 980,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_differences_are_paired(folder):
    right = winners(folder, "bic").query("response == 'typeII' and sample_size == 10")
    wide = right.pivot(index="replicate", columns="data_model", values="is_right").dropna().astype(float)
    differences = pd.read_parquet(folder / "differences.parquet")
    [found] = differences.query("response == 'typeII' and sample_size == 10 and criterion == 'BIC'").itertuples()
    gain = wide.integrated - wide.abundance
    assert (found.difference, found.mcse, found.n_used) == pytest.approx((gain.mean(), gain.sem(), 980))


def test_the_printed_tables(folder):
    printed = cli("summarize", folder, "--full").stdout
    assert max(map(len, printed.splitlines())) <= 80
    assert "80 failed" in " ".join(printed.split())
    assert "Share of simulated runs that survived" in printed
    for row in pd.read_parquet(folder / "selection.parquet").query("criterion == 'BIC' and is_true").itertuples():
        assert f"{row.rate:.3f} ({row.mcse:.3f})" in printed
    assert "80 degenerate" in " ".join(cli("status", folder).stdout.split())


def test_tables_without_their_replicates_are_printed_and_kept(folder, tmp_path):
    bare = shutil.copytree(folder, tmp_path / "bare", ignore=shutil.ignore_patterns("replicates"))
    assert fwsim.summarize(bare)[0].bias.equals(fwsim.summarize(folder)[0].bias)


def test_folders_that_hold_no_usable_study(folder, tmp_path):
    assert "no study in" in cli("summarize", tmp_path).stderr
    assert "does not exist" in cli("status", tmp_path / "absent").stderr
    manifest = json.loads((folder / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    assert "UNFINISHED: 0 of 4,000" in " ".join(cli("summarize", tmp_path).stdout.split())
    (tmp_path / "study.json").write_text(json.dumps(manifest | {"format_version": 99}))
    assert "newer fwsim" in cli("summarize", tmp_path).stderr
    (tmp_path / "study.json").write_text("{")
    result = cli("summarize", tmp_path)
    assert (result.exit_code, "is damaged" in result.stderr) == (2, True)
