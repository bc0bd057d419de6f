"""What each of the food web's terms is worth: coverage with it and without, and what a territorial predator is called.

Counts have an error of 10%, kills are seen, and intervals are profiles. Each pair of fits is to the same data.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import fwsim

REPLICATES = 200
LEAST_COVERAGE = 0.9
MOST_CALLED_RATIO = 0.15
CROWDING = 0.4  # b P, of a territorial predator

Block = dict[str, Any]
SURVEY = {"burn_in": 30, "abundance_sd": 0.1}
PLACES: dict[str, Block] = {
    "many predators": {"response": "typeI", "prey": 1, "c1": 5e-4, "mu": 0.1, "sigma": 0.15}
    | {"start_N1": 340, "start_P": 500, "sample_size": 40, "kill_effort": 300},
    "wolves": {"response": "typeII", "prey": 1, "r1": 1.35, "s1": 1.5e-4, "c1": 0.012, "h1": 0.083, "epsilon1": 0.04}
    | {"mu": 0.25, "sigma": 0.1, "start_N1": 1000, "start_P": 25, "sample_size": 50, "kill_effort": 20},
    "three sites": {"response": "typeI", "prey": 2, "mu": 0.1, "sigma": 0.15, "start_N1": 380, "start_N2": 340}
    | {"start_P": 1000, "sites": 3, "sample_size": 15, "kill_effort": 300, "diet_items": 50},
}
SNOW = {"snow": {"distribution": "normal(0, 1)", "autocorrelation": 0.5}}


class Case(NamedTuple):
    name: str
    simulate: Block
    fitted: Block
    left_out: Block | None  # None if the data cannot be fitted without it


def territorial(place: Block) -> Block:
    """Other food makes up for the crowding, at the usual number of predators."""
    return {"b": CROWDING / place["start_P"], "mu": place["mu"] - CROWDING}


def cases(place: Block) -> Iterator[Case]:
    def covariate(name: str, term: str, size: Any, covariates: Block | None = None) -> Case:
        simulate = {"effects": {term: size}} | ({"covariates": covariates} if covariates else {})
        return Case(name, simulate, {"vary": term, "candidates": f"{place['response']} + {term.replace('=', ':')}"}, {})

    yield Case("no term", {}, {}, None)
    yield covariate("weather on r", "r=snow", -0.12, SNOW)
    yield covariate("weather on c", "c=snow", 0.3, SNOW)
    yield covariate("weather on mu", "mu=snow", 0.5, SNOW)
    yield covariate("lagged weather", "r=lag(snow,1)", -0.12, SNOW)
    yield covariate("season", "r=season(12)", [0.15, 0.1])
    yield covariate("trend", "r=time", -0.004)
    yield covariate("factor on c", "c=winter", 1.5, {"winter": ["mild", "mild", "hard"]})
    harvest = {"removed_share_N1": "lognormal(0.08, 0.5)"}
    yield Case("harvest", harvest, {"removals": True}, {})
    yield Case("late harvest", harvest | {"removed_at": "end"}, {"removals": True, "removal_timing": "end"}, {})
    yield Case("cull", {"removed_share_P": [0, 0, 0, 0, 0.2]}, {"removals": True}, {})
    yield Case("self-limitation", territorial(place), {"self_limitation": True}, {})
    yield Case("prey index", {"q_N1": 0.3}, {"index": "N1"}, {})
    yield Case("predator index", {"q_P": 0.3}, {"index": "P"}, {})
    yield Case("recruit lag", {"recruit_delay": 2}, {"recruit_lag": 2}, {})
    # About 100 of the rarer species are counted, so that this error is 10% too. Its effort is left out with it.
    counts = {"abundance_sd": 0, "survey_effort": 100 / min(place["start_N1"], place["start_P"])}
    yield Case("Poisson counts", counts, {"counting_error": "poisson"}, {"counting_error": "none"})
    clumped = counts | {"count_phi": 0.02}
    yield Case("clumped counts", clumped, {"counting_error": "negative_binomial"}, {"counting_error": "poisson"})
    yield Case("clumped kills", {"kill_phi": 0.1}, {"overdispersed": "kills"}, {})
    if "diet_items" in place:
        yield Case("clumped diets", {"diet_phi": 0.1}, {"overdispersed": "diet"}, {})
    yield Case("kill rates", {"kill_effort": None, "sigma_rate": 0.2}, {}, None)
    yield Case("uneven times", {"gaps": [0.6, 1.4, 1, 0.8, 1.2]}, {}, None)
    yield Case("missing counts", {"missing": 0.2}, {}, None)


def summary_of(folder: Path, simulate: Block, fit: Block, fits: dict[str, Block]) -> Any:
    simulate = {key: value for key, value in simulate.items() if value is not None}
    config = {"model": "foodweb", "replicates": REPLICATES, "grid": {"fitted": fits}, "simulate": simulate}
    [summary] = fwsim.summarize(fwsim.run(config | {"fit": fit}, folder, jobs=1, progress=False))
    return summary


def with_se(rate: float, mcse: float) -> str:
    return f"{100 * rate:.1f} ({100 * mcse:.1f})"


def coverage(scratch: Path, name: str, place: Block) -> bool:
    fit = {"candidates": place["response"], "data_models": "kills", "counting_error": "known"}
    if "diet_items" in place:
        fit["data_models"] = "all"
    fit |= {"intervals": "profile", "default_bounds": "scaled"}
    print(f"\n{name}: coverage in %, with its SE. Of two prey, the lower is given.")
    print(f"{'':18}{'r':>12}{'c':>12}{'r without':>12}{'c without':>12}{'failed':>8}")
    passes = True
    for case in cases(place):
        fits = {"with": case.fitted} | ({} if case.left_out is None else {"without": case.left_out})
        summary = summary_of(scratch / name / case.name, SURVEY | place | case.simulate, fit, fits)
        bias: pd.DataFrame = summary.bias.to_pandas().sort_values("coverage")
        worst = [
            bias[(bias.fitted == way) & bias.parameter.str.fullmatch(rf"{kind}\d")].iloc[0]
            for way in fits
            for kind in "rc"
        ]
        cells = "".join(f"{with_se(each.coverage, each.coverage_mcse):>12}" for each in worst)
        print(f"{case.name:18}{cells:48}{REPLICATES - worst[0].n_used:>8}", flush=True)
        passes &= all(each.coverage >= LEAST_COVERAGE for each in worst[:2])
    return passes


def called_ratio_dependent(scratch: Path, name: str, place: Block) -> bool:
    fit = {"candidates": "all", "data_models": ["abundance", "kills"], "counting_error": "known"}
    fit |= {"intervals": "none", "default_bounds": "scaled"}
    fits = {"with": {"self_limitation": True}, "without": {}}
    passes = True
    for counts, sd in (("exact counts", 0.0), ("an error of 10%", 0.1)):
        simulate = SURVEY | place | territorial(place) | {"abundance_sd": sd}
        selection = summary_of(scratch / name / f"territorial {sd}", simulate, fit, fits).selection.to_pandas()
        ratio = selection.query("criterion == 'BIC' and candidate == 'ratio'")
        for data_model, own in ratio.groupby("data_model"):
            rates = ", ".join(f"{each.fitted} {with_se(each.rate, each.mcse)}" for each in own.itertuples())
            print(f"{name}, {counts}, {data_model}: {rates}; {own.n_failed.max()} failed", flush=True)
        passes &= bool((ratio.query("fitted == 'with'").rate < MOST_CALLED_RATIO).all())
    return passes


def main(scratch: Path) -> bool:
    print("How often BIC calls a territorial predator ratio-dependent, in %, with self_limitation and without:")
    results = [called_ratio_dependent(scratch, name, place) for name, place in PLACES.items()]
    results += [coverage(scratch, name, place) for name, place in PLACES.items()]
    return all(results)
