"""Projections of a model that is linear in the logs, whose future is known in closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fwsim
from fwsim.errors import InputError
from fwsim.models.time_series.excursions import Excursion, beyond
from fwsim.models.time_series.futures import Rule, continued
from fwsim.models.time_series.outlook import assumption_in_words
from fwsim.models.time_series.scenarios import Lever

GOMPERTZ = """\
parameters: {a: [-5, 5], b: [-1, 1], d: [-1, 1], sigma: [0.01, 2]}
inputs: [snow]
states:
  N: {next: exp(a + b * log(N) + d * snow), sd: sigma}
observe: {deer: exact(N)}
report: {level: exp(a / (1 - b)), mean_deer: N}
labels: {level: {name: usual level, unit: deer}, b: persistence}
"""
TRUTH = {"a": 2.0, "b": 0.6, "d": -0.2, "sigma": 0.2}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("gompertz") / "gompertz.yaml"
    path.write_text(GOMPERTZ)
    return str(path)


@pytest.fixture(scope="module")
def table():
    random, logs = np.random.default_rng(3), [5.0]
    snow = random.normal(size=14)
    for each in snow[:-1]:
        logs.append(2 + 0.6 * logs[-1] - 0.2 * each + 0.2 * random.normal())
    return pd.DataFrame({"year": np.arange(2001, 2015), "deer": np.exp(logs), "snow": snow})


def projected(result, variable, scenario):
    rows = result.predictions.to_pandas()
    return rows[(rows.kind == "projection") & (rows.variable == variable) & (rows.scenario == scenario)]


def test_bands_differences_and_chances_are_those_of_the_closed_form(model, table):
    scenarios = ["snow=0", "deep: snow=9"]
    result = fwsim.analyse(model, table, fixed=TRUTH, project=3, scenario=scenarios, threshold="deer=120")
    ahead, last = np.arange(1, 4), np.log(table.deer.iloc[-1])
    mean, sd = 5 + 0.6**ahead * (last - 5), 0.2 * np.sqrt((1 - 0.36**ahead) / 0.64)
    calm, deep = projected(result, "deer", "snow=0"), projected(result, "deer", "deep")
    assert calm.time.tolist() == [2014, 2015, 2016, 2017]
    for column, z in (("estimate", 0), ("lower", -1.96), ("upper", 1.96)):
        np.testing.assert_allclose(np.log(calm[column][1:]), mean + z * sd, atol=0.035)
        # Runs are paired, so two scenarios differ by the snow's effect exactly.
        shift = np.log(deep[column].to_numpy() / calm[column].to_numpy())[1:]
        np.testing.assert_allclose(shift, -1.8 * (1 - 0.6**ahead) / 0.4, rtol=1e-6)
    chances = projected(result, "deer: chance of falling below 120", "snow=0").estimate.to_numpy()
    assert chances[1] == pytest.approx(stats.norm.cdf(np.log(120), mean[0], sd[0]), abs=0.025)
    assert chances[0] == 0 < chances[1] < chances[2] < chances[3]
    assert (projected(result, "deer: difference from unchanged", "deep").upper[1:] < 0).all()
    assert "The scenario deep goes outside the data" in result.conclusion
    assert "snow=0 goes outside" not in result.conclusion
    assert "snow is drawn at random from its last 10 values" in result.conclusion
    assert "failed its checks" not in result.conclusion


def test_a_band_has_the_uncertainty_of_the_parameters_as_a_regressions_does(model, table):
    result = fwsim.analyse(model, table, project=1, scenario="snow=3")
    logs = np.log(table.deer.to_numpy())
    design, new = np.column_stack([np.ones(13), logs[:-1], table.snow[:-1]]), np.array([1, logs[-1], 3])
    estimates, [squares], *_ = np.linalg.lstsq(design, logs[1:])
    # A prior that is flat in the SD costs one more degree of freedom.
    reach = stats.t.ppf(0.975, 9) * np.sqrt(squares / 9 * (1 + new @ np.linalg.solve(design.T @ design, new)))
    end = projected(result, "deer", "snow=3").iloc[-1]
    np.testing.assert_allclose(np.log([end.lower, end.upper]) - new @ estimates, [-reach, reach], rtol=0.15)

    [row] = result.table.to_pylist()
    assert row["level"] == pytest.approx(np.exp(estimates[0] / (1 - estimates[1])), rel=1e-3)
    assert row["level_lower"] < row["level"] < row["level_upper"]
    assert [row["mean_deer_lower"], row["mean_deer_upper"]] == pytest.approx([table.deer[:-1].mean()] * 2)
    assert "The usual level is" in result.conclusion


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "deer=5"}, "how far to look"),
        ({"project": 2, "scenario": "dear=5"}, "Did you mean 'deer'"),
        ({"project": 2, "scenario": "deer=1,000"}, "no comma in a number"),
        ({"project": 2, "scenario": "deer=-50%"}, "To halve it"),
        ({"project": 2, "scenario": "snow=50%"}, "a multiple such as"),
        ({"project": 2, "scenario": "deer=nan"}, "a multiple such as"),
        ({"project": 2, "scenario": "deer=1,N=2"}, "two values"),
        ({"project": 2, "scenario": ["deer=1", "deer=1"]}, "already one called"),
        ({"project": 2, "threshold": "snow=1"}, "not something that it can set"),
        ({"project": 501}, "500"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(model, table, options, message):
    with pytest.raises(InputError, match=message):
        fwsim.analyse(model, table, **options)


@pytest.mark.parametrize(
    ("past", "future", "rule", "words"),
    [
        ([1, 2, 3, 4, 5], [5, 6, 7, 8], Rule.TREND, "goes on changing by 1 a step"),
        ([0, 0, 9, 0, 0, 9, 0], [0, 0, 9, 0], Rule.CYCLE, "repeats its cycle of 3 steps"),
        ([0, 0, 9, 0, 0, 9, 0, np.nan], [0, 9, 0, 0], Rule.CYCLE, "repeats its cycle of 3 steps"),
        ([7, 1, 4, 4, 4], [4, 4, 4, 4], Rule.CONSTANT, "stays at 4"),
        ([7, 1, 4, 2, 9], [9, 4, 2, 9], Rule.RANDOM, "is drawn at random from its last 3 values (mean 5)"),
    ],
)
def test_an_input_goes_on_by_its_own_rule(past, future, rule, words):
    lever = Lever("input", "x", ("x",), np.array(past, float), memory=3)
    values, assumption = continued(lever, slice(None), np.array([[0.1, 0.1, 0.5, 0.9]]))
    assert (values[0].tolist(), assumption.rule) == (future, rule)
    assert assumption_in_words(assumption) == f"x {words}"


def test_values_are_outside_the_data_only_beyond_the_margin_and_if_there_are_data():
    deer = Lever("species", "N", ("deer",), np.array([100, np.nan, 200]))
    assert beyond(deer, np.array([95.0, 215.0]), margin=0.1) is None
    assert beyond(deer, np.array([150.0, 230.0]), margin=0.1) == Excursion(deer, 230, nearest_seen=200)
    assert beyond(deer, np.array([95.0])) == Excursion(deer, 95, nearest_seen=100)
    assert beyond(Lever("species", "N", ("deer",), np.full(3, np.nan)), np.array([1e9])) is None


def test_a_study_judges_what_the_file_reports(model, tmp_path):
    simulate = TRUTH | {"start_N": 150, "snow": "normal(0, 1)", "sample_size": 30, "burn_in": 5}
    config = {"model": model, "replicates": 6, "simulate": simulate, "fit": {"derived": True}}
    rows = pd.read_parquet(fwsim.run(config, tmp_path, jobs=1, progress=False) / "replicates")
    np.testing.assert_allclose(rows.mean_deer, rows.mean_deer_true)
    np.testing.assert_allclose(rows.level_true, np.exp(5))
    assert ((rows.level_lower < np.exp(5)) & (np.exp(5) < rows.level_upper)).sum() >= 5


def test_a_projection_from_a_fit_that_fails_its_checks_says_so(model):
    years = np.arange(40)
    cycling = pd.DataFrame({"year": years, "deer": np.exp(5 + np.sin(years)), "snow": np.cos(years**2)})
    result = fwsim.analyse(model, cycling, project=1, checks="all", intervals="wald", derived=False)
    assert "The fit failed its checks, so this projection" in result.conclusion


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mean_deer: N", "mean_deer: M", "M"),
        ("mean_deer: N", "sigma: N", "is a parameter"),
        ("mean_deer: N", "weight: N", "column of this name"),
        ("mean_deer: N", "level_lower: N", "for a column of level"),
        ("b: persistence", "N: persistence", "a label is for a parameter"),
        ("unit: deer", "units: deer", "units"),
    ],
)
def test_a_fault_under_report_or_labels_is_refused(table, tmp_path, old, new, message):
    (tmp_path / "faulty.yaml").write_text(GOMPERTZ.replace(old, new))
    with pytest.raises(InputError, match=message):
        fwsim.analyse(str(tmp_path / "faulty.yaml"), table)
