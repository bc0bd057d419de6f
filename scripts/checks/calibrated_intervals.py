"""Coverage of r, s and c from counts alone, with counting error: Wald, profile and calibrated intervals."""

from pathlib import Path

import fwsim
from checks.series_checks import PLACE

REPLICATES = 200
LEAST_COVERAGE = 0.91
SURVEYS = {
    "a known error of 20%": ({"abundance_sd": 0.2}, "known"),
    "an estimated error of 10%": ({"abundance_sd": 0.1}, "estimated"),
}


def main(scratch: Path) -> bool:
    print("Coverage in %, with its SE.")
    passes = True
    for name, (simulate, error) in SURVEYS.items():
        fit = {"candidates": "typeI", "data_models": "abundance", "counting_error": error, "default_bounds": "scaled"}
        config = {"model": "foodweb", "replicates": REPLICATES, "simulate": PLACE | simulate, "fit": fit}
        config["grid"] = {"fit.intervals": ["wald", "profile", "calibrated"]}
        [summary] = fwsim.summarize(fwsim.run(config, scratch / name, jobs=1, progress=False))
        bias = summary.bias.to_pandas().query("parameter in ('r1', 's1', 'c1')")
        for method, own in bias.groupby(bias.filter(like="intervals").columns[0], sort=False):
            cells = [
                f"{row.parameter} {100 * row.coverage:.1f} ({100 * row.coverage_mcse:.1f})" for row in own.itertuples()
            ]
            print(f"{name:28}{method:12}{'   '.join(cells)}", flush=True)
            passes &= method != "calibrated" or bool((own.coverage >= LEAST_COVERAGE).all())
    return passes
