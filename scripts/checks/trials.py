"""Feeding trials: coverage with overdispersion, and how often a test finds an effect that is not there."""

from pathlib import Path
from typing import Any

import fwsim
from fwsim.models.feeding.terms import with_those_beneath
from fwsim.models.killrate.terms import Candidate, Term

TRIALS = {"sampling": "trials", "prey": [2, 4, 8, 16, 32, 64], "duration": 24, "a": 0.05, "h": 1.2, "sample_size": 60}
TREATED = {"treatments": {"temp": ["cold", "warm"]}, "rho": 0.15}
BLOCKS = TREATED | {"rho": 0.05, "sample_size": 72, "block_size": 6, "block_sd": 0.4}
TWO_PREY = {"prey": [4, 4, 16, 16, 32, 8], "more_prey": [4, 16, 4, 16, 8, 32], "more_values": {"a2": 0.03, "h2": 0.8}}
CROSSED = {"treatments": {"cover": ["open", "dense"], "species": ["X", "Y"]}, "rho": 0.1, "sample_size": 96}
WARMED = {"treatments": {"temp": [10, 15, 20, 25, 30]}, "rho": 0.1, "sample_size": 90}
RATES = {"sampling": "rates", "treatments": {"temp": ["cold", "warm"]}, "sample_size": 36}
USED_AGAIN = {"treatments": {"temp": ["cold", "warm"]}, "sample_size": 120}
ANIMALS = USED_AGAIN | {"blocks": {"animal": {"size": 6, "sd": 0.4, "within": "temp"}, "day": {"size": 10, "sd": 0.25}}}
CORRELATED = USED_AGAIN | {"blocks": {"animal": {"size": 6, "a_sd": 0.6, "h_sd": 0.4, "correlation": -0.4}}}
BOTH = {"vary": ["a=temp", "h=temp"]}
# Each design has its replicates, what is simulated, and how it is fitted. Every term that has no effect is tested.
DESIGNS: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "24 arenas": (2000, {"rho": 0.15, "sample_size": 24}, {}),
    "60 arenas, rho 0.3": (2000, {"rho": 0.3}, {}),
    "no effect": (2000, TREATED, BOTH),
    "no low densities": (1000, TREATED | {"prey": [10, 20, 30, 40, 50, 60], "sample_size": 144}, {"vary": "a=temp"}),
    "a doubles": (2000, TREATED | {"effects": {"a=temp": 2}}, BOTH),
    "covariate": (2000, {"rho": 0.15, "treatments": {"temp": [10, 15, 20]}, "effects": {"h=temp": -0.05}}, BOTH),
    "replaced": (
        2000,
        TREATED | {"sampling": "counts", "rho": 0, "phi": 0.2},
        BOTH | {"likelihood": "negative_binomial"},
    ),
    "controls": (1000, {"rho": 0.1, "controls": 0.25, "mortality": 0.005, "sample_size": 80}, {}),
    "bootstrap, 24 arenas": (400, {"rho": 0.15, "sample_size": 24}, {"intervals": "bootstrap"}),
    "bootstrap, binomial": (400, {}, {"likelihood": "binomial", "intervals": "bootstrap"}),
    "two prey": (1000, TWO_PREY | {"rho": 0.1}, {"candidates": ["prey_hyperbolic", "switching"]}),
    "crossed blocks": (500, BLOCKS, {"vary": "a=temp", "random": "block"}),
    "an interaction": (1000, CROSSED | {"effects": {"a=cover*species": 2.5}}, {"vary": ["a=cover*species", "h=cover"]}),
    "no interaction": (1000, CROSSED | {"effects": {"a=cover": 2, "a=species": 0.5}}, {"vary": "a=cover*species"}),
    "a curve": (1000, WARMED | {"effects": {"a=temp": 0.03, "a=poly(temp,2)": -0.012}}, {"vary": "a=poly(temp,2)"}),
    "no curve": (1000, WARMED | {"effects": {"a=temp": 0.03}}, {"vary": "a=poly(temp,2)"}),
    "lognormal": (2000, RATES | {"log_sd": 0.4}, BOTH | {"likelihood": "lognormal"}),
    "gamma": (2000, RATES | {"rate_cv": 0.4}, BOTH | {"likelihood": "gamma"}),
    "animals crossed with days": (
        500,
        ANIMALS,
        {"likelihood": "binomial", "vary": "a=temp", "random": ["animal", "day"]},
    ),
    "correlated a and h": (150, CORRELATED, {"likelihood": "binomial", "vary": "a=temp", "random": "a+h=animal"}),
    "predators within treatments": (500, BLOCKS | {"blocks_within": "temp"}, {"vary": "a=temp", "random": "block"}),
}


def run(folder: Path, replicates: int, simulate: dict[str, Any], fit: dict[str, Any]) -> Any:
    fit = {"likelihood": "beta_binomial", "candidates": "prey_hyperbolic", "intervals": "profile"} | fit
    config = {"model": "killrate", "replicates": replicates, "simulate": TRIALS | simulate, "fit": fit}
    return fwsim.summarize(fwsim.run(config, folder, progress=False))[0]


def report(name: str, summary: Any, effects: dict[str, float]) -> bool:
    bias, tests = summary.bias.to_pandas(), summary.outcomes.to_pandas()
    if len(tests):
        terms = with_those_beneath(map(Term.parse, effects))
        acting = {name for term in terms for name in (term.name, term.subject)}
        fullest = tests[tests.candidate == max(tests.candidate, key=lambda name: len(Candidate.named(name).terms))]
        tests = fullest[[each[6:-1] not in acting for each in fullest.outcome]]
    covered = [f"{each.parameter} {each.coverage:.1%} ({100 * each.coverage_mcse:.1f})" for each in bias.itertuples()]
    found = [f"{each.outcome} {each.mean:.1%} ({100 * each.mcse:.1f})" for each in tests.itertuples()]
    print(f"{name}: {', '.join(covered + found)}; {summary.scenarios['n_failed'][0]} fits failed", flush=True)
    is_nominal = (tests["mean"] - 0.05).abs() < 3 * (0.05 * 0.95 / tests.n_used) ** 0.5
    return bool(bias.coverage.between(0.92, 0.98).all() and is_nominal.all())


def main(scratch: Path) -> bool:
    print("Coverage of 95% intervals, and the rate of false positives at 5%, with Monte Carlo SEs")
    passed = [
        report(name, run(scratch / str(place), *design), design[1].get("effects", {}))
        for place, (name, design) in enumerate(DESIGNS.items())
    ]
    # The check must be able to fail: it should, if overdispersion is ignored.
    ignoring = run(scratch / "binomial", 1000, TREATED, BOTH | {"likelihood": "binomial"})
    return not report("no effect, wrongly fitted as binomial", ignoring, {}) and all(passed)
