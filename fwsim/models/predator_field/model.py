"""The predator-field model, as the study engine and `fwsim fit` see it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.base import Fits, LookAlike, Model, Simulated, Truth
from fwsim.models.declarations import Declaration
from fwsim.models.meanings import Meaning
from fwsim.models.predator_field.fitter import (
    CANDIDATES,
    REGIME_LEVELS,
    WITH_PREDATION,
    Fit,
    candidates,
    fewest_times,
    fit_production,
    gather,
    parameter_names,
)
from fwsim.models.predator_field.likelihood import markov_regression
from fwsim.models.predator_field.meanings import RESPONSE_NAMES, meaning
from fwsim.models.predator_field.series import SIGNAL_PREFIX
from fwsim.models.predator_field.settings import PredatorFieldFitting, PredatorFieldOptions, PredatorFieldSettings
from fwsim.models.predator_field.simulator import Stock, simulate_stock
from fwsim.models.predator_field.surrogates import FIELDS
from fwsim.models.predator_field.table_fit import FieldFit
from fwsim.models.rows import fit_rows, fit_schema
from fwsim.models.settings import SettingError
from fwsim.tables.time_columns import USUAL_HEADINGS


class PredatorField(Model[PredatorFieldSettings, PredatorFieldFitting, Sequence[Stock]]):
    """Combine many predators into one index of predation, and test whether it lowers a prey's production.

    That index is the prey's predator field: the sum of its predators' biomasses, each weighted by how much of the
    prey it eats. DATA holds a series through time for each predator. Give series that are already weighted with
    --signal, or plain biomasses with --biomass and an Ecopath model.

    The fit tells whether the field is steadier than its predators, which is called a portfolio effect. If you also
    have the prey's biomass and catch, it tests whether the prey's production falls as the field rises.
    """

    settings = PredatorFieldSettings
    fit_settings = PredatorFieldFitting
    table_options = PredatorFieldOptions
    table_fit = FieldFit
    revision = 2  # predation is tested against surrogate fields
    chunk_size = 50
    libraries = ("statsmodels",)
    extra_columns: ClassVar[Mapping[str, type]] = {"p_value": float, "nominal_p_value": float}

    def simulate(self, settings: PredatorFieldSettings, seed: int, replicates: range) -> Simulated[Sequence[Stock]]:
        stocks = [simulate_stock(settings, seed, replicate) for replicate in replicates]
        return Simulated(stocks, np.array([stock.attempts for stock in stocks]), np.ones(len(stocks), bool))

    def try_out(self, settings: PredatorFieldSettings, seed: int) -> None:
        self.simulate(settings, seed, range(1, 21))

    def check(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> None:
        if settings.sample_size < (needed := fewest_times(fitting.regimes)):
            raise SettingError("sample_size", f"{settings.sample_size} years are too few to fit. Use {needed} or more.")
        if fitting.regimes:
            markov_regression()

    def warm_up(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> None:
        schema = fit_schema(self, parameter_names(fitting))
        fit_rows(self, self.fit(self.simulate(settings, 0, range(1, 2)).data, fitting), np.array([1]), schema)

    def fit(self, data: Sequence[Stock], fitting: PredatorFieldFitting) -> Iterator[Fits]:
        by_stock = [fit_production(stock.production(), fitting) for stock in data]
        for place, fits in enumerate(gather(by_stock, len(data[0].biomass) - 1)):
            extras = dict(fits.extras)
            if predation := fits.estimates.get("predation"):
                is_significant = np.less(extras["p_value"], fitting.level)
                extras |= {"significant": is_significant, "detected": is_significant & np.greater(predation.value, 0)}
            stock_fits = [candidate_fits[place] for candidate_fits in by_stock]
            extras["regimes_recovered"] = list(map(_share_in_true_regime, stock_fits, data))
            yield replace(fits, extras=extras)

    def truth(self, settings: PredatorFieldSettings) -> Truth:
        candidate = "regimes" if settings.has_regimes else "static"
        if settings.predation:
            candidate = WITH_PREDATION[candidate]
        values = settings.model_dump() | {"productivity": settings.productivity_low}
        return Truth(candidate, {name: values[name] for name in CANDIDATES[candidate]})

    def simplest_truth(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> dict[str, Any]:
        return {"predation": 0.0} | dict.fromkeys(REGIME_LEVELS, settings.mean_productivity)

    def parameters(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> list[str]:
        return parameter_names(fitting)

    def meaning(self, name: str) -> Meaning | None:
        return meaning(name)

    def declare(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> Declaration:
        usual, fitted = super().declare(settings, fitting), candidates(fitting)
        has_interval = fitting.intervals == "profile" or not fitting.regimes
        partners = {name: partner for name, partner in WITH_PREDATION.items() if name in fitted}
        return replace(
            usual,
            candidates=fitted,
            without_interval=[name for name in usual.parameters if name != "predation" or not has_interval],
            tested_in={"predation": partners},
            on_request={"intervals": "profile"},
        )

    def outcomes(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> dict[str, str]:
        labels = {
            "significant": f"share of tests with P < {fitting.level:g}",
            "detected": f"share with P < {fitting.level:g} and a harmful field",
        }
        if fitting.regimes:
            labels["regimes_recovered"] = "share of years put in the right regime"
        return labels

    def methods(self, fitting: PredatorFieldFitting) -> str:
        method = "by least squares"
        if fitting.regimes:
            method += " and by maximum likelihood in a hidden Markov model with two intercepts"
        return (
            "Prey biomass followed a surplus production model with a constant harvest rate, in which production per "
            "unit of biomass depended on a two-state Markov regime, on biomass, and on a predator field summed from "
            "autocorrelated log-normal series. Stocks that collapsed were redrawn. Surplus "
            f"{RESPONSE_NAMES[fitting.form]} was regressed on biomass, with and without the field, {method}. Predation "
            f"was tested at the {fitting.level:g} level, by ranking the field's likelihood among those of "
            f"{FIELDS - 1:,} surrogates, made by flipping the signs of its cosine coefficients. Any 95% intervals "
            "inverted that test."
        )

    def write(self, data: Sequence[Stock]) -> Iterator[dict[str, ArrayLike]]:
        for stock in data:
            columns: dict[str, ArrayLike] = {
                "time": stock.years.astype(int),
                "prey_biomass": stock.biomass,
                "catch": stock.catch,
            }
            for number, signal in enumerate(stock.signals.T, 1):
                columns[f"{SIGNAL_PREFIX}{number}"] = signal
            if stock.is_high is not None:
                columns["high_regime"] = stock.is_high.astype(int)
            yield columns

    def look_alikes(self, options: PredatorFieldOptions) -> Iterator[LookAlike]:
        if not options.production:
            yield LookAlike("catch", "catch(es)?|landings|harvest|yield|discards", "is the prey's catch")
        if not options.prey_biomass:
            yield LookAlike("prey_biomass", "prey biomass|stock biomass|ssb", "is the prey's biomass")

    def expected_columns(self, options: PredatorFieldOptions) -> list[str]:
        values = options.signal or options.biomass or ["signal", "biomass"]
        return [*(options.time or USUAL_HEADINGS), options.predator or "predator", *values]


def _share_in_true_regime(fit: Fit, stock: Stock) -> float:
    if fit.high_probability is None or stock.is_high is None:
        return np.nan
    return float(np.mean((fit.high_probability > 0.5) == stock.is_high[:-1]))
