"""The food-web kernels give these very bits on every CPU. `scripts/test-aarch64` runs this on ARM.

The digests of fits change with the model's revision. Those of data never do.
"""

import hashlib

import numpy as np

from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.settings import FoodWebFitting, FoodWebSettings


def digest(arrays):
    return hashlib.sha256(np.nan_to_num(np.concatenate([np.ravel(each) for each in arrays])).tobytes()).hexdigest()[:12]


def estimates(data, **fitting):
    return [each.value for fits in FoodWeb().fit(data, FoodWebFitting(**fitting)) for each in fits.estimates.values()]


def test_exact_counts():
    data = FoodWeb().simulate(FoodWebSettings(sigma=0.25, sample_size=30), 1, range(1, 21)).data
    assert (digest([data.log_abundance, data.log_diet]), digest(estimates(data))) == ("69420d8ba2a3", "3917963640c1")


def test_surveys():
    settings = FoodWebSettings(sample_size=20, abundance_sd=0.2, diet_items=50, kill_effort=300)
    data = FoodWeb().simulate(settings, 1, range(1, 6)).data
    found = estimates(data, counting_error="known", data_models="all")
    assert (digest([data.log_abundance, data.items, data.kills]), digest(found)) == ("49a9ae640719", "b8fdfff4a29e")
