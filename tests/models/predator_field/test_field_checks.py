import numpy as np
import pandas as pd
import yaml

from tests.printed import conclusion_in
from tests.support import cli

TIME = np.arange(40)


def fit(tmp_path, columns, *options):
    pd.DataFrame({"time": TIME, **columns}).to_csv(tmp_path / "data.csv", index=False)
    result = cli("fit", "predator-field", tmp_path / "data.csv", "--out", tmp_path / "out.csv", *options)
    assert result.exit_code == 0, result.stderr
    return conclusion_in(result.stdout), pd.read_csv(tmp_path / "out.csv").iloc[0], result.stderr


def stock(extra=0 * TIME):
    generator = np.random.default_rng(3)
    field, biomass = generator.lognormal(-1, 0.4, 40), [1000.0]
    for rate in 0.6 - 0.5 * (field - 0.4) + generator.normal(0, 0.03, 40) + extra:
        biomass.append(biomass[-1] * (0.85 + rate - 4e-4 * biomass[-1]))
    return {"signal_1": field, "prey_biomass": biomass[:-1], "catch": 0.15 * np.array(biomass[:-1])}


def test_a_true_model_passes_and_the_effect_follows(tmp_path):
    said, row, _ = fit(tmp_path, stock(), "--no-regimes")
    assert said.startswith("The checks find no misfit in static_predation")
    assert "The prey's production per unit of biomass falls" in said
    assert "one predator, so it has no portfolio effect" in said
    assert row.p_fit >= 0.05


def test_a_misfit_leads_the_conclusion_and_the_saved_study(tmp_path):
    drifting = stock(0.005 * (TIME - 20))
    said, row, _ = fit(tmp_path, drifting, "--no-regimes", "--save-config", tmp_path / "study.yaml")
    [doubt] = yaml.safe_load((tmp_path / "study.yaml").read_text())["doubts"]
    assert said.startswith(doubt)
    assert "clearly" not in said
    assert "trend" in row.failed_checks.split()
    said, row, _ = fit(tmp_path, drifting, "--no-regimes", "--checks", "none")
    assert said.startswith("The prey's production per unit of biomass")
    assert np.isnan(row.p_fit)


def test_regimes_that_explain_a_shift_pass(tmp_path):
    _, row, _ = fit(tmp_path, stock(0.2 * (TIME // 10 % 2)), "--intervals", "none")
    assert (row.best_candidate, row.p_fit >= 0.05) == ("regimes_predation", True)


def test_a_field_that_never_changes_is_not_called_unsteady(tmp_path):
    said, row, _ = fit(tmp_path, {"signal_1": 5 + TIME % 4, "signal_2": 8 - TIME % 4})
    assert "is 0.00, with no interval" in said
    assert "no fit to check" in said
    assert np.isnan(row.p_fit)


def test_predators_that_rise_in_a_line_are_not_said_to_be_constant(tmp_path):
    _, _, warned = fit(tmp_path, {"signal_1": 5 + TIME, "signal_2": 9 + 2 * TIME}, "--detrend", "linear")
    assert "varies about its trend" in " ".join(warned.split())
