"""`fwsim.analyse`, and what the engine adds to any model's fit."""

import hashlib
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.fitting.path import fit_table
from fwsim.fitting.prediction_table import prediction_table
from fwsim.fitting.record import python_call
from fwsim.models import Prediction
from tests.fitting import sites
from tests.support import ROOT, cli

CLOSE, CLEAR = sites.kills([2, 3], [3, 4]), sites.kills([2, 3], [9, 10])


@pytest.fixture(autouse=True)
def _work_beside_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "tests/promises/plugins")
    pd.DataFrame(CLOSE).to_csv("kills.csv", index=False)


def test_a_close_contest_is_averaged_and_says_so():
    result = fwsim.analyse(sites.NAME, CLOSE)
    table = result.table.to_pandas()
    assert table.rate_averaged.tolist() == pytest.approx([table.weight @ table.rate] * 2)
    assert table.rate_upper.min() < table.rate_averaged_upper[0] < table.rate_upper.max()
    assert f"The kill rate at the second site is {table.rate_averaged[0]:.3g} (" in result.conclusion
    assert "averaged over same and different, by AICc weight" in result.conclusion


def test_a_clear_winner_is_not_averaged_and_its_derived_quantity_is_no_parameter():
    result = fwsim.analyse(sites.NAME, CLEAR)
    best = result.table.to_pylist()[1]
    assert (best["rate_averaged"], best["rate_averaged_lower"]) == (9.5, best["rate_lower"])
    assert "averaged" not in repr(result)
    assert "The estimate of ratio (ratio of the kill rates) is 3.8 (95% interval " in result.conclusion
    assert "The estimate of rate" not in result.conclusion
    assert "kill rate at the second site (kills a day)" in repr(result)


def test_the_command_prints_the_result_and_fit_logs_its_conclusion(caplog):
    result = fwsim.analyse(sites.NAME, "kills.csv")
    assert cli("fit", sites.NAME, "kills.csv").stdout == f"{result!r}\n"
    with caplog.at_level(logging.INFO, "fwsim"):
        assert fwsim.fit(sites.NAME, "kills.csv").equals(result.table)
    assert result.conclusion in caplog.messages


def test_an_idle_option_is_named_only_if_it_was_given():
    assert fwsim.analyse(sites.NAME, CLOSE, notes=None).remarks == []
    assert fwsim.analyse(sites.NAME, CLOSE, notes="kills.csv", smooth=False).remarks == [
        "--notes has no effect here: nothing in it is fitted.",
        "--no-smooth has no effect here: there is no curve.",
    ]


def test_the_record_has_a_checksum_of_every_input():
    Path("notes.csv").write_text("a,b\n1,2\n")
    record = fit_table(sites.NAME, "kills.csv", [], None, {"notes": "notes.csv"}, None).record
    files = [sites.__file__, "kills.csv", "notes.csv"]
    assert record.inputs == [(name, hashlib.sha256(Path(name).read_bytes()).hexdigest()) for name in files]
    assert record.versions["numpy"] == np.__version__


def test_a_table_in_memory_has_a_checksum_of_its_cells():
    def checksum(table):
        return fit_table(sites.NAME, table, [], None, {}, None).record.inputs[0].sha256

    assert checksum(CLOSE) == checksum(pd.DataFrame(CLOSE)) != checksum(CLEAR)


def test_a_python_call_is_spelled_so_that_it_can_be_run():
    options = {"by": ("site",), "sources": pd.DataFrame(CLOSE), "bounds": {"h": (0, 1)}, "out": Path("a.csv")}
    assert python_call("m", CLOSE, options) == (
        "fwsim.analyse('m', data, by=['site'], sources=sources, bounds={'h': [0, 1]}, out='a.csv')"
    )


def test_predictions_have_the_groups_first_and_are_written_as_returned():
    data = pd.concat([pd.DataFrame(CLOSE).assign(wood="oak"), pd.DataFrame(CLEAR).assign(wood="ash")])
    table = fwsim.analyse(sites.NAME, data, by="wood", predictions="p.csv").predictions.to_pandas()
    assert " ".join(table) == "wood kind variable candidate day estimate lower upper observed"
    assert table.query("candidate == 'different'").groupby("wood").estimate.mean().to_dict() == {"oak": 3.5, "ash": 9.5}
    pd.testing.assert_frame_equal(pd.read_csv("p.csv"), table)


class Predicting:
    key = ("x", "y")

    def __init__(self, *predictions):
        self.predictions = predictions


def test_users_headings_give_way_to_the_fixed_ones():
    part = Predicting(
        Prediction("curve", "kills", "a", {"estimate": [1, 2], "at_estimate": 5, "scenario": "s", "temp": "warm"}, 3),
        Prediction("state", "hares", "a", {"time": np.array(["2001-02"], "datetime64[M]"), "estimate": 0.5}, [7], 6, 8),
    )
    table = prediction_table(["kind", "temp"], [part])
    assert " ".join(table.column_names) == (
        "by_kind by_temp kind variable candidate time at_at_estimate at_estimate temp "
        "estimate lower upper observed scenario"
    )
    assert table["at_at_estimate"].to_pylist() == [1, 2, 0.5]
    assert table["lower"].to_pylist() == [None, None, 6]
    assert str(table["time"][2]) == "2001-02-01"


@pytest.mark.parametrize("model", ["two_sites:TwoSites", "totals:Totals"])
def test_a_released_plugin_gets_a_result_and_a_report_and_refuses_predictions(model):
    result = fwsim.analyse(model, "kills.csv", report="fit.html")
    assert result.predictions.shape == (0, 7)
    assert hashlib.sha256(Path("kills.csv").read_bytes()).hexdigest() in Path("fit.html").read_text()
    assert "<table" in result._repr_html_()
    done = cli("fit", model, "kills.csv", "--predictions", "p.csv", "--out", "fits.csv")
    assert done.exit_code == 2
    assert "--predictions: this model predicts no" in done.stderr
    assert not Path("fits.csv").exists()


def test_the_report_holds_the_command_as_typed():
    assert cli("fit", sites.NAME, "kills.csv", "--report", "my fit.html").exit_code == 0
    assert f"fwsim fit {sites.NAME} kills.csv --report &#x27;my fit.html&#x27;" in Path("my fit.html").read_text()


def test_a_figure_takes_its_labels_and_cannot_replace_an_input():
    Path("kills.csv").rename("kills.svg")
    result = fwsim.analyse(sites.NAME, "kills.svg")
    assert result.figure("fit.svg", y_label="Hares killed").axes[0].get_ylabel() == "Hares killed"
    assert "Hares killed" in Path("fit.svg").read_text()
    with pytest.raises(fwsim.InputError, match="would be overwritten"):
        result.figure("kills.svg")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predictions": "KILLS.csv"}, "would be overwritten"),
        ({"predictions": "a.csv", "out": "a.csv"}, "two outputs"),
        ({"report": "fit.pdf"}, ".html"),
        ({"x_label": "Day"}, "Add one of them"),
        ({"report": True}, "--report: give the name of a file"),
        ({"reprot": "a.html"}, "Did you mean 'report'"),
    ],
)
def test_a_bad_output_is_refused_before_anything_is_written(options, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.analyse(sites.NAME, "kills.csv", **options)
    assert [path.name for path in Path().iterdir()] == ["kills.csv"]
