"""The mixing model by simulation-based calibration, and how often its predictive check raises an alarm.

Every parameter is drawn from its prior, here and not by fwsim's simulator. If the sampler is right, the truth's rank
among the draws is then uniform. The model is true in each of these fits, so every alarm among them is false.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import linalg, special, stats

from fwsim.models.mixing.diets import DietDraws, Place
from fwsim.models.mixing.fitter import sample_mixture
from fwsim.models.mixing.mixture import Factor, Mixture, Sources
from fwsim.models.mixing.predictive import check_fit
from fwsim.models.mixing.settings import MixingFitting

REPLICATES, MISFIT_REPLICATES, BINS = 200, 40, 10
LEAST_P, MOST_FALSE_ALARMS, LEAST_POWER = 0.001, 0.05, 0.8
SAMPLING = {"chains": 2, "warmup": 300, "draws": 400}
MEANS, SD, SAMPLES, DISCRIMINATION_SD = np.array([[-18.0, 13], [-22, 7], [-25, 14]]), 0.8, 10, 0.3
SOURCES = Sources(MEANS, *(np.full((3, 2), each, float) for each in (SD, SAMPLES, 0, DISCRIMINATION_SD, 1)))
BASIS = linalg.null_space(np.ones((1, 3))).T
CONSUMERS = np.arange(24)
BAYS, RAFTS = [str(each // 6) for each in CONSUMERS], [str(each // 3 % 2) for each in CONSUMERS]
EVERY_EFFECT = Mixture(
    ["d13C", "d15N"],
    ["a", "b", "c"],
    np.zeros((len(CONSUMERS), 2)),
    [SOURCES],
    Factor.of([""] * len(CONSUMERS)),
    random={"bay": Factor.of(BAYS), "raft": Factor.of(RAFTS, {"bay": BAYS})},
    fixed={"stage": Factor.in_order([str(each // 8) for each in CONSUMERS])},
    covariates={"length": np.sqrt(CONSUMERS % 12)},
)
FACTOR = {"variance_factor": "lognormal(0.3, 0.5)"}
# The effects, and the priors. The default ones of a slope and of group_sd make nearly every diet a single source.
DESIGNS = {
    "fixed": (["stage"], FACTOR),
    "continuous": (["length"], FACTOR | {"slope": "normal(0, 2)"}),
    "nested": (["bay", "raft"], FACTOR | {"group_sd": "halfnormal(0.7)"}),
}


def draw(mixture: Mixture, generator: np.random.Generator) -> tuple[Mixture, dict[str, float], np.ndarray]:
    """The data, the scalar parameters as the posterior names them, and each consumer's diet."""
    logits, truth = np.tile(np.log(generator.dirichlet([1, 1, 1])), (len(CONSUMERS), 1)), {}
    for factor in mixture.fixed.values():
        logits += np.vstack([np.zeros(3), generator.normal(size=(2, 2)) @ BASIS])[factor.codes]
    for values in mixture.covariates.values():
        logits += np.outer(stats.zscore(values, ddof=1), generator.normal(0, 2, 2) @ BASIS)
    for i, factor in enumerate(mixture.random.values()):
        truth[f"group_sd{i}"] = sd = abs(generator.normal(0, 0.7))
        logits += (generator.normal(0, sd, (len(factor.levels), 2)) @ BASIS)[factor.codes]
    diets, factors = special.softmax(logits, axis=1), generator.lognormal(0.3, 0.5, 2)
    variances = (SAMPLES - 1) * SD**2 / generator.chisquare(SAMPLES - 1, (3, 2))
    means = generator.normal(MEANS, np.sqrt(variances / SAMPLES))
    values = generator.normal(diets @ means, np.sqrt(factors * (diets**2 @ (variances + DISCRIMINATION_SD**2))))
    return replace(mixture, values=values), truth | {"error": factors[0]}, diets


def own_place(mixture: Mixture, consumer: int) -> Place:
    levels = tuple(int(each.codes[consumer]) for each in mixture.factors.values())
    return Place(levels, tuple(float(each[consumer]) for each in mixture.covariates.values()))


def is_calibrated(name: str, effects: list[str], priors: dict[str, str]) -> bool:
    fitting, generator = MixingFitting(prior=priors, **SAMPLING), np.random.default_rng(1)
    ranks: dict[str, list[float]] = {}
    alarms = 0
    for _ in range(REPLICATES):
        mixture, truth, diets = draw(EVERY_EFFECT.with_only(effects), generator)
        sampled = sample_mixture(mixture, fitting)
        kept = sampled.draws.values
        first, last = (DietDraws(mixture, kept).shares(own_place(mixture, each)) for each in (0, -1))
        pairs = {
            "first consumer's a": (first["a"], diets[0, 0]),
            "last consumer's b": (last["b"], diets[-1, 1]),
            "their difference in c": (last["c"] - first["c"], diets[-1, 2] - diets[0, 2]),
            "variance_factor": (kept["error"][..., 0], truth["error"]),
        }
        pairs |= {
            f"SD of {each}": (kept[f"group_sd{i}"], truth[f"group_sd{i}"]) for i, each in enumerate(mixture.random)
        }
        for quantity, (draws, value) in pairs.items():
            ranks.setdefault(quantity, []).append((draws < value).mean())
        alarms += check_fit(sampled).has_failed

    print(f"\n{name}: {alarms} false alarms in {REPLICATES} fits")
    print(f"{'':<24}{'p of uniform ranks':>20}{'coverage of 95%':>18} (SE {math.sqrt(0.0475 / REPLICATES):.3f})")
    p_values = []
    for quantity, values in ranks.items():
        p_values.append(stats.chisquare(np.histogram(values, BINS, (0, 1))[0]).pvalue)
        print(f"{quantity:<24}{p_values[-1]:20.3f}{np.mean(np.abs(np.array(values) - 0.5) < 0.475):18.3f}", flush=True)
    return min(p_values) > LEAST_P and alarms <= MOST_FALSE_ALARMS * REPLICATES


def finds_misfit() -> bool:
    """Consumers of half a and half c, whose discrimination of d15N was given too low."""
    generator, fitting, rates = np.random.default_rng(2), MixingFitting(**SAMPLING), {}
    for error in (0, 1, 2):
        alarms = 0
        for _ in range(MISFIT_REPLICATES):
            means = generator.normal(MEANS, SD / math.sqrt(SAMPLES))
            centre = (means[0] + means[2]) / 2 + [0, error]
            values = generator.normal(centre, math.hypot(SD, DISCRIMINATION_SD) / math.sqrt(2), (len(CONSUMERS), 2))
            mixture = replace(EVERY_EFFECT.with_only([]), values=values)
            alarms += check_fit(sample_mixture(mixture, fitting)).has_failed
        rates[error] = alarms / MISFIT_REPLICATES
        print(f"On an edge of the hull, with a discrimination off by {error}: {alarms} alarms in {MISFIT_REPLICATES}")
    return rates[2] >= LEAST_POWER and rates[0] <= 2 * MOST_FALSE_ALARMS


def main(scratch: Path) -> bool:
    return all([*(is_calibrated(name, *design) for name, design in DESIGNS.items()), finds_misfit()])
