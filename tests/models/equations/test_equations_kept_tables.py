"""Equations read times, sites and repeats as the food web does."""

import numpy as np
import pandas as pd
import pytest

import fwsim


def loglik(model, table, **options):
    return fwsim.fit(model, table, intervals="none", candidates="calm", **options).to_pandas().loglik[0]


def test_times_and_sites_can_take_several_columns(ricker, counts):
    months = counts.assign(year=2001 + (counts.time - 1) // 12, month=(counts.time - 1) % 12 + 1).drop(columns="time")
    both = pd.concat([months.assign(food="rich", dish="a"), months.assign(food="rich", dish="b")])
    found = loglik(ricker, both, time=["year", "month"], site=["food", "dish"])
    assert found == pytest.approx(2 * loglik(ricker, counts), abs=1e-3)
    with pytest.raises(fwsim.InputError, match="the column 'dish' tells the rows apart"):
        loglik(ricker, both, time=["year", "month"], site="food")


def test_logged_counts_are_doubted(ricker, counts, caplog):
    loglik(ricker, counts)
    assert "logs" not in caplog.text
    loglik(ricker, counts.assign(N=np.log(counts.N.round()), harvest=0))
    assert "column 'N': its values are the logs of whole numbers" in caplog.text
