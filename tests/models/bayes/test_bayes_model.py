import numpy as np

from fwsim.models.base import Estimate, Fits
from fwsim.models.bayes.draws import NoStartError
from fwsim.models.bayes.model import fit_each


def test_a_fit_that_cannot_start_is_a_row_with_a_status():
    def fit(value):
        if value < 0:
            raise NoStartError("no start")
        return Fits("only", np.nan, 1, 5, {"a": Estimate(value)})

    fits = fit_each([-1.0, 2.0], fit, "only", "observed")
    assert fits.status.tolist() == ["no_start", "ok"]
    np.testing.assert_array_equal(fits.estimates["a"].value, [np.nan, 2])
