import numpy as np
import pytest
from click.testing import CliRunner

import fwsim
from fwsim.cli import main
from fwsim.models.killrate.model import KillRate
from fwsim.models.killrate.pilot import pilot_study
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateOptions

TABLE = {
    "prey": [2, 4, 8, 16, 32, 64, 20, 10],
    "predator": [1, 2, 3, 1, 2, 3, 1, 2],
    "kills": [1, 3, 4, 7, 8, 11, 6, 5],
    "effort": [2, 2, 2, 2, 2, 2, 2, 2],
}


def changed(column, value):
    return TABLE | {column: [*TABLE[column][:2], value, *TABLE[column][3:]]}


@pytest.mark.parametrize(
    ("column", "value", "likelihood", "message"),
    [
        ("kills", -1, "least_squares", "cannot be negative"),
        ("prey", 1e20, "least_squares", "another unit"),
        ("effort", 0, "least_squares", "no time"),
        ("predator", 0, "least_squares", "no predators"),
        ("prey", 0, "poisson", "cannot be 0"),
        ("kills", 9, "binomial", "more prey are eaten"),
        ("prey", 8.5, "binomial", "whole number of prey"),
    ],
)
def test_a_bad_cell_is_named(fit, column, value, likelihood, message):
    with pytest.raises(fwsim.InputError, match=f"row 3, column '{column}'.*{message}"):
        fit(changed(column, value), likelihood=likelihood)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": "kills", "kills": "kills"}, "not both"),
        ({"effort": "effort", "duration": 2}, "not both"),
        ({"rate": "kills", "likelihood": "poisson"}, "needs counts"),
        ({"rate": "kills", "effort": "effort"}, "already per unit"),
        ({"prey": ["prey", "predator"]}, "once for each --prey"),
        ({"prey": "pray"}, "Did you mean 'prey'"),
        ({"other_prey": "prey"}, "named twice"),
        ({"duration": "0"}, "--duration"),
        ({"duration": "hours"}, "no column 'hours'"),
        ({"candidates": "prey_inverse1"}, "other prey"),
        ({"candidates": "constant", "likelihood": "binomial"}, "feeding trials"),
    ],
)
def test_conflicting_options_are_refused(fit, options, message):
    with pytest.raises(fwsim.InputError, match=message):
        fit(TABLE, **options)


def test_rows_with_an_empty_cell_are_left_out_and_counted(fit, caplog):
    assert fit(changed("predator", None)) == fit({name: np.delete(values, 2) for name, values in TABLE.items()})
    assert "empty cell: 1 of 8" in caplog.text


def test_candidates_without_an_aicc_are_named(fit, caplog):
    fits = fit({name: values[:4] for name, values in TABLE.items()})
    assert {name for name, row in fits.items() if row["status"] == "ok"} == {"constant", "prey_linear", "ratio_linear"}
    assert "too few to define AICc for prey_hyperbolic" in caplog.text
    assert [name for name in fits["constant"] if len(name) == 1 and name != "k"] == ["a", "h", "m", "c"]
    with pytest.raises(fwsim.InputError, match="needs 4"):
        fit({name: values[:3] for name, values in TABLE.items()})


def test_duration_is_multiplied_by_the_predators(fit):
    assert fit(TABLE, duration="effort") == fit(TABLE | {"effort": np.multiply(TABLE["predator"], 2)})


@pytest.mark.parametrize("likelihood", ["least_squares", "poisson", "binomial"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_data_get_an_answer(fit, likelihood):
    for change in ({"kills": TABLE["prey"]}, {"kills": [1] * 8}, {"predator": [2] * 8}, {"prey": [20] * 8}):
        assert {row["status"] for row in fit(TABLE | change, likelihood=likelihood).values()} == {"ok"}
    assert {row["status"] for row in fit(TABLE | {"kills": [0] * 8}, likelihood=likelihood).values()} == {"no_kills"}


def test_a_row_without_prey_adds_nothing_to_a_poisson_fit(fit):
    added = {name: [*values, 0 if name in ("prey", "kills") else 1] for name, values in TABLE.items()}
    with_zero, without = (fit(data, likelihood="poisson")["predator_hyperbolic"] for data in (added, TABLE))
    assert with_zero["loglik"] == pytest.approx(without["loglik"], abs=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        "--other-prey q --prey prey --predator predator --candidates predator_inverse1,ratio_linear,constant",
        "--likelihood binomial",
        "--prey prey --prey q --kills kills --kills z --predator predator",
        "--kills none",
    ],
)
def test_plots(tmp_path, options):
    pytest.importorskip("matplotlib")
    table = TABLE | {"q": TABLE["prey"][::-1], "z": TABLE["kills"][::-1], "none": [0] * 8}
    np.savetxt(tmp_path / "in.csv", np.transpose([*table.values()]), "%d", ",", header=",".join(table), comments="")
    command = ["fit", "killrate", str(tmp_path / "in.csv"), "--plot", str(tmp_path / "fit.svg"), *options.split()]
    assert CliRunner().invoke(main, command, catch_exceptions=False).exit_code == 0
    assert (tmp_path / "fit.svg").stat().st_size


@pytest.mark.parametrize(("likelihood", "variance"), [("poisson", 20), ("binomial", 10)])
def test_overdispersion_is_measured(fit, caplog, likelihood, variance):
    data = {"prey": [40] * 8, "kills": [10, 30] * 4, "effort": [1] * 8}
    fit(data, likelihood=likelihood, candidates="prey_linear")
    assert f"have {8 * 10**2 / variance / 7:.1f} times the {likelihood} variance" in caplog.text


def test_a_pilot_study_takes_the_residual_sd(fit):
    rates = np.divide(TABLE["kills"], 2)
    row = fit({"prey": TABLE["prey"], "rate": rates}, candidates="constant")["constant"]
    records = Records(np.array([[TABLE["prey"]]], float), rates[None, None])
    study = pilot_study(KillRate(), records, [row], KillRateOptions())
    assert study["simulate"]["rate_sd"] == pytest.approx(rates.std(ddof=1), rel=1e-4)


def test_no_interference_is_an_answer(simulated, fit):
    data = simulated(sample_size=60, rate_sd=0.05, density_sd=0.5)
    row = fit(data, candidates="predator_hyperbolic")["predator_hyperbolic"]
    assert (row["m_lower"], row["unidentified"]) == (0, "")
