"""The continuous model's bias and coverage for what is eaten, for a sated predator, and with a shared diet error."""

from pathlib import Path

from scipy import stats

import fwsim

SAMPLING = {"chains": 2, "warmup": 300, "draws": 500}
SATED = {"response": "typeII", "c": 0.004, "h": 0.3, "r": 1.0, "s": 0.0005, "sigma": 0.1, "survey_cv": 0.05}
STUDIES = {
    "25 surveys": (100, {"sample_size": 25, "gaps": [1, 1, 2]}, "integrated"),
    "8 surveys": (100, {"sample_size": 8, "gaps": [1, 1, 2]}, "abundance"),
    "a shared error": (60, {"sample_size": 15, "diet_shared_sd": 0.4}, "integrated"),
    "type II, self-limited": (60, SATED | {"sample_size": 40, "gaps": 0.5, "predator_cv": 1}, "abundance"),
}
SHOWN = ["parameter", "true_value", "bias", "bias_mcse", "coverage", "coverage_mcse", "n_used"]


def main(scratch: Path) -> bool:
    passed = True
    for number, (name, (replicates, simulate, data_model)) in enumerate(STUDIES.items()):
        fit = SAMPLING | {"data_models": data_model}
        config = {"model": "continuous", "replicates": replicates, "simulate": simulate, "fit": fit}
        [summary] = fwsim.summarize(fwsim.run(config, scratch / str(number), jobs=1, progress=False))
        bias = summary.bias.to_pandas()
        print(f"\n{name}\n{bias[SHOWN].to_string(index=False, float_format='{:.3g}'.format)}", flush=True)
        covered = (bias.coverage * bias.n_used).round()
        passed &= bool(stats.binom.cdf(covered, bias.n_used, 0.95).min() > 0.001)
    return passed
