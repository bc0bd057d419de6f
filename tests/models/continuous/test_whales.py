"""Against the authors' model in JAGS. docs/validation/continuous.md lists how the two differ."""

import math

import pandas as pd
import pytest

from tests.support import cli

OPTIONS = ["--mass", 137e3, "--mass", 15.5e-3, "--digestibility", 1, "--digestibility", 0.93, "--half-life", 14]


def test_the_diet_identifies_the_ratio_and_neither_rate(shared, tmp_path):
    outputs = ["--out", tmp_path / "fits.csv", "--plot", tmp_path / "fits.svg"]
    result = cli("fit", "continuous", shared("data/whales/whales.csv"), *OPTIONS, "--draws", 2000, *outputs)
    abundance, integrated = pd.read_csv(tmp_path / "fits.csv").itertuples()
    assert [abundance.log_c1, abundance.log_c2] == pytest.approx([-21.4, -22.7], abs=1)
    assert [integrated.log_c1, integrated.log_c2] == pytest.approx([-29.3, -15.0], abs=1.2)
    assert integrated.log_c2_over_c1 == pytest.approx(14.4, abs=0.3)
    ratio_of_limits = integrated.c2_over_c1_upper / integrated.c2_over_c1_lower
    assert integrated.log_c2_over_c1_width == pytest.approx(math.log(ratio_of_limits))
    assert (abundance.unidentified, integrated.unidentified) == ("c1 c2 c2_over_c1 r1 r2", "c1 c2 r1 r2")
    assert abundance.divergences == integrated.divergences == 0
    assert "Neither rate alone is identified, but their ratio is." in " ".join(result.stdout.split())
    assert "diets stray from the model" in result.stderr
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert "log(c2/c1): rate on N2" in (tmp_path / "fits.svg").read_text()
