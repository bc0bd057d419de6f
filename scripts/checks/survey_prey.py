"""The survey kernel against its plain twin with one, four and seven prey."""

from pathlib import Path

import numpy as np

from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.model import FoodWeb
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting, FoodWebSettings
from fwsim.models.foodweb.survey_results import fit_surveys
from fwsim.models.foodweb.surveys import plain

SURVEY = {"sigma": 0.15, "abundance_sd": 0.2, "kill_effort": 300, "burn_in": 20, "sample_size": 30}
REPLICATES = 32


def main(_scratch: Path) -> bool:
    model, fitting, passed = FoodWeb(), FoodWebFitting(counting_error="known"), True
    for prey in (1, 4, 7):
        data_model, diet = ("all", {"diet_items": 100}) if prey > 1 else ("kills", {})
        settings = FoodWebSettings.model_validate(SURVEY | diet | {"prey": prey})
        truth, at_truth = model.truth(settings).parameters, []
        row = {**truth, "candidate": "typeII", "data_model": data_model}
        for replicate in range(1, REPLICATES + 1):
            one = model.simulate(settings, 1, range(replicate, replicate + 1)).data
            at_truth.append(Fitted(one, row, fitting).smoothed.loglik[0])
        error = abs(at_truth[-1] - plain.laplace(one, DATA_MODELS[data_model], RESPONSES["typeII"], truth)[0])
        _, fits = fit_surveys(model.simulate(settings, 1, range(1, REPLICATES + 1)).data, data_model, fitting)
        gain, good = np.subtract(fits.loglik, at_truth), np.mean(np.asarray(fits.status) == "ok")
        print(
            f"{prey} prey: {error:.1e} from the twin; {good:.0%} of fits are ok, and beat the truth by at least "
            f"{gain.min():.1f}, and {gain.mean():.1f} on average, with {np.max(fits.k)} parameters",
            flush=True,
        )
        passed &= bool(error < 1e-3 and good > 0.9 and gain.min() > 0)
    return passed
