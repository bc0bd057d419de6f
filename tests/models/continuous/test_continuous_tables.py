import numpy as np
import pytest

from fwsim.models.continuous.reader import find_columns, read_surveys
from fwsim.models.continuous.settings import ContinuousOptions
from fwsim.tables import read_table
from tests.support import cli

TABLE = """\
time,P,P_se,N1,N1_se,N2,diet1,diet1_sd
2004,50,4,20,3,360,0.45,0.06
2006,,,,,,,
2005,17,2,0,3,650,0.25,0.05
2009,13,3,,,250,,
2010,,,30,9,270,0.2,0.1
"""


def test_a_table_with_gaps_is_read(tmp_path):
    (tmp_path / "surveys.csv").write_text(TABLE)
    table, options = read_table(tmp_path / "surveys.csv"), ContinuousOptions(mass=[10, 2], digestibility=[1, 0.5])
    surveys = read_surveys(table, find_columns(table, options), options)
    assert surveys.times.tolist() == [2004, 2005, 2009, 2010]
    np.testing.assert_array_equal(surveys.prey_se, [[3, 0], [3, 0], [np.nan, 0], [9, 0]])
    np.testing.assert_allclose(surveys.diet[:, 1], [0.55, 0.75, np.nan, 0.8])
    assert surveys.known_dispersion[2:] == pytest.approx([0, 1 / (0.2 * 0.8 / 0.1**2 - 1)])
    assert surveys.digestible_mass.tolist() == [10, 1]


def test_diets_are_matched_to_the_prey_by_name_with_their_shared_error():
    columns = {"year": [1, 2, 3], "P": [5, 6, 7], "sprat": [9, 8, 7], "krill": [4, 5, 6], "diet1": [0.2] * 3}
    columns |= {"diet1_source": ["krill"] * 3, "diet2": [0.8] * 3, "diet2_source": ["sprat"] * 3}
    table = read_table(columns | {"diet1_vs_diet2_shared_sd": [0.3] * 3})
    options = ContinuousOptions(prey=["sprat", "krill"])
    surveys = read_surveys(table, find_columns(table, options), options)
    assert [*surveys.diet[0], surveys.shared_sds[0, 1]] == pytest.approx([0.8, 0.2, 0.3])


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("2005,17,2", "2005,,", [], "line 4, column 'P': every survey but the last"),
        ("2005,17,2", "2005,17,", [], "line 4, column 'P_se': each abundance needs a standard error"),
        ("4,20,3", "4,0,3", [], "line 2, column 'N1': this value's log is needed"),
        ("", "", ["--survey-error", "lognormal"], "line 4, column 'N1': this value's log is needed"),
        ("650", "-999", [], "line 4, column 'N2': an abundance cannot be negative"),
        ("0.45", "45", [], "Divide percentages by 100"),
        ("0.45", "1", [], "some must be left for the other prey"),
        ("0.06", "6", [], "line 2, column 'diet1_sd': no share can have"),
        ("0.06", "0.499", [], "line 2, column 'diet1_sd': no share p can have"),
        ("2009", "2005", [], "is also in line 4"),
        ("N1,", "fish,", [], "Name 1 to 8 prey with --prey"),
        ("diet1,", "share,", ["--data-models", "integrated"], "--data-models: integrated needs diet"),
        ("", "", ["--mass", 3], "--mass: give it once for each prey"),
        ("", "", ["--prior", "r3=normal(0,1)"], "--prior r3: no parameter"),
        ("", "", ["--prior", "log_c=gamma(1,1)"], "give uniform or normal"),
        ("", "", ["--prior", "h=lognormal(0,1)"], "only the candidate typeII"),
        ("", "", ["--candidates", "typeII", "--prior", "h2=lognormal(0,1)"], "only some prey have a prior for h"),
        ("", "", ["--diet", "none", "--prior", "diet_scatter=0:1"], "no diet is fitted"),
        ("N2,", "N3,", [], "column 'N3': it would be left out"),
        ("", "", ["--by", "time"], "not 1. (This is where time = 2004.)"),
    ],
)
def test_bad_input_is_refused_before_sampling(tmp_path, old, new, options, message):
    (tmp_path / "surveys.csv").write_text(TABLE.replace(old, new))
    result = cli("fit", "continuous", tmp_path / "surveys.csv", *options)
    assert result.exit_code == 2
    assert message in result.stderr
    assert "Sampling" not in result.stderr
