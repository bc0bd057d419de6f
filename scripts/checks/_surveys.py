"""Surveys of many kinds, for the checks of the survey fitter."""

import numpy as np

from fwsim.models.foodweb import sampling
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebSettings


def varied_surveys(count: int, prey: int, seed: int) -> Series:
    """Each from its own parameters, length, errors and efforts."""
    random, surveys = np.random.default_rng(seed), []

    def around(value: float, spread: float = 0.4) -> float:
        return float(value * np.exp(spread * random.standard_normal()))

    while len(surveys) < count:
        saturates = random.random() < 0.6
        values: dict[str, object] = {"response": "typeII" if saturates else "typeI", "prey": prey, "burn_in": 30}
        for i in range(1, prey + 1):
            values |= {f"c{i}": around(1.2e-3 if saturates else 2.5e-4, 0.6), f"h{i}": around(3), f"s{i}": around(1e-3)}
            values |= {f"r{i}": 1 + around(0.8), f"epsilon{i}": min(1.0, around(0.5))}
        values |= {"mu": around(0.12), "sigma": around(0.14), "abundance_sd": around(0.17, 0.5)}
        values |= {"sample_size": int(random.integers(15, 61)), "kill_effort": around(150, 1.2)}
        values |= {"diet_items": 1 + int(around(40, 1))} if prey > 1 else {}
        settings = FoodWebSettings.model_validate(values | {"extinction": "keep"})
        simulated = next(sampling.simulate([settings], seed, range(len(surveys) + 1, len(surveys) + 2)))
        if simulated.survived is not None and simulated.survived[0]:
            surveys.append(simulated.data)
    return Series.join(surveys)
