"""A user's equations get the checks, and the calibrated intervals, that the food web has."""

import numpy as np
import pandas as pd
import pytest

import fwsim
from tests.models.equations.ricker import study
from tests.support import replicate_rows


def best(ricker, table, **options):
    fits = fwsim.fit(ricker, table, **{"intervals": "none"} | options).to_pandas()
    return fits.sort_values("delta").iloc[0]


def simulated(ricker, replicates=1, **changes):
    return fwsim.simulate(study(ricker, **changes), replicates=replicates).to_pandas()


def test_weather_that_a_candidate_leaves_out_is_found_in_an_unused_column(ricker):
    table = simulated(ricker).loc[:, "time":]
    assert best(ricker, table).failed_checks == ""
    row = best(ricker, table.assign(depth=table.snow), candidates="calm")
    assert row.failed_checks.split()[0] == "unused_column"


def test_sites_gaps_and_repeats_are_simulated_as_they_were_observed(ricker):
    table = simulated(ricker, replicates=2).rename(columns={"replicate": "plot"}).drop(columns="series")
    table.loc[[5, 6, 40], "seen"] = np.nan
    again = table.assign(seen=np.random.default_rng(1).poisson(table.seen.fillna(0))).where(table.seen.notna())
    row = best(ricker, pd.concat([table, again.dropna()]), site="plot")
    assert 0 < row.p_fit <= 1


def test_calibrated_intervals_hold_the_profiles(ricker):
    table = simulated(ricker).loc[:14, "time":]
    plain, wide = (
        best(ricker, table, intervals=each, checks="none", candidates="calm") for each in ("profile", "calibrated")
    )
    gaps = wide.filter(like="_upper").dropna() - plain.filter(like="_upper").dropna()
    gaps = pd.concat([gaps, plain.filter(like="_lower").dropna() - wide.filter(like="_lower").dropna()]).astype(float)
    assert gaps.min() > -1e-3 * abs(plain.filter(like="_upper").dropna().astype(float)).max()
    assert gaps.max() > 0


def test_a_study_records_the_checks_when_asked(ricker, tmp_path):
    config = study(ricker) | {"replicates": 2, "fit": {"checks": "all"}}
    rows = replicate_rows(fwsim.run(config, tmp_path / "study", jobs=1, progress=False))
    assert rows.p_fit.notna().tolist() == (rows.delta == 0).tolist()
    assert rows.groupby("replicate")["found[misfit]"].mean().tolist() == pytest.approx(
        rows.p_fit.dropna().lt(0.05).astype(float).tolist()
    )
