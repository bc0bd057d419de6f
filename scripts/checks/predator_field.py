"""Coverage of the portfolio and predation intervals, and how often the regime search finds the highest peak."""

from pathlib import Path

import numpy as np
from scipy import stats

import fwsim
from fwsim.models.predator_field.likelihood import RegimeModel
from fwsim.models.predator_field.portfolio import portfolio
from fwsim.models.predator_field.settings import PredatorFieldSettings
from fwsim.models.predator_field.simulator import mean_signals, simulate_signals, simulate_stock

SERIES, SEARCHES, RANDOM_STARTS, STOCKS = 1000, 60, 20, 300


def _portfolio_coverage(years: int, autocorrelation: float) -> float:
    settings, random = PredatorFieldSettings(predator_autocorrelation=autocorrelation), np.random.default_rng(1)
    correlation = np.where(np.eye(settings.predators), 1, settings.predator_correlation)
    covariance, shares = np.expm1(settings.predator_sd**2 * correlation), mean_signals(settings) / settings.mean_field
    synchrony = shares @ covariance @ shares / covariance[0, 0]  # with equal CVs, the square of the CV ratio
    portfolios = [portfolio(np.arange(float(years)), simulate_signals(settings, years, random)) for _ in range(SERIES)]
    effect = np.mean([effects.effect.lower < np.sqrt(synchrony) < effects.effect.upper for effects in portfolios])
    in_step = np.mean([effects.synchrony.lower < synchrony < effects.synchrony.upper for effects in portfolios])
    print(f"{years} years, autocorrelation {autocorrelation}: CV ratio {effect:.3f}, synchrony {in_step:.3f}")
    return float(min(effect, in_step))


def _share_missed() -> float:
    random, misses = np.random.default_rng(1), []
    for replicate in range(SEARCHES):
        stock = simulate_stock(PredatorFieldSettings(predation=replicate % 2), 1, replicate).production()
        columns = stats.zscore(np.column_stack([stock.response("per_capita"), stock.biomass, stock.field]))
        model = RegimeModel(columns[:, 0], columns[:, 1:])
        starts = [np.r_[random.uniform(0, 4, 2), random.normal(0, 0.8, 4), -0.7] for _ in range(RANDOM_STARTS)]
        for peak, field_slope in zip(model.fit(), (0.0, None), strict=True):
            misses.append(model.climb(starts, field_slope).loglik > peak.loglik + 0.1)
    print(f"{RANDOM_STARTS} random starts beat the search by over 0.1 in {sum(misses)} of {len(misses)} fits")
    return float(np.mean(misses))


def _predation_coverage(scratch: Path) -> float:
    config = {"model": "predator-field", "replicates": STOCKS, "fit": {"intervals": "profile"}}
    [summary] = fwsim.summarize(fwsim.run(config, scratch, jobs=1, progress=False))
    [row] = [row for row in summary.bias.to_pylist() if row["parameter"] == "predation"]
    print(f"predation under regimes, 40 years: coverage {row['coverage']:.3f} ({row['coverage_mcse']:.3f})")
    return float(row["coverage"])


def main(scratch: Path) -> bool:
    coverages = [_portfolio_coverage(years, autocorrelation) for years in (20, 40) for autocorrelation in (0, 0.8)]
    missed, predation = _share_missed(), _predation_coverage(scratch)
    return min(coverages) > 0.9 and missed < 0.05 and predation > 0.92
