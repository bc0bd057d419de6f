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
    Fit,
    candidates,
    fewest_times,
    fit_production,
    gather,
    parameter_names,
)
from fwsim.models.predator_field.likelihood import markov_regression
from fwsim.models.predator_field.meanings import meaning
from fwsim.models.predator_field.series import SIGNAL_PREFIX
from fwsim.models.predator_field.settings import PredatorFieldFitting, PredatorFieldOptions, PredatorFieldSettings
from fwsim.models.predator_field.simulator import Stock, simulate_stock
from fwsim.models.predator_field.surrogates import FIELDS
from fwsim.models.predator_field.table_fit import FieldFit
from fwsim.models.rows import fit_rows, fit_schema
from fwsim.models.settings import SettingError
from fwsim.tables.time_columns import USUAL_HEADINGS


class PredatorField(Model[PredatorFieldSettings, PredatorFieldFitting, Sequence[Stock]]):
    """Predator fields, their portfolio effects, and their effect on a prey's production."""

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
        results = [fit_production(stock.production(), fitting) for stock in data]
        for fits, each in zip(gather(results, len(data[0].biomass) - 1), zip(*results, strict=True), strict=True):
            extras = dict(fits.extras)
            if predation := fits.estimates.get("predation"):
                is_significant = np.less(extras["p_value"], fitting.level)
                extras |= {"significant": is_significant, "detected": is_significant & np.greater(predation.value, 0)}
            yield replace(fits, extras=extras | {"regimes_recovered": list(map(_recovered, each, data))})

    def truth(self, settings: PredatorFieldSettings) -> Truth:
        candidate = ("regimes" if settings.has_regimes else "static") + ("_predation" if settings.predation else "")
        values = settings.model_dump() | {"productivity": settings.productivity_low}
        return Truth(candidate, {name: values[name] for name in CANDIDATES[candidate]})

    def simplest_truth(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> dict[str, Any]:
        return {"predation": 0.0} | dict.fromkeys(["productivity_low", "productivity_high"], settings.mean_productivity)

    def parameters(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> list[str]:
        return parameter_names(fitting)

    def meaning(self, name: str) -> Meaning | None:
        return meaning(name)

    def declare(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> Declaration:
        usual, fitted = super().declare(settings, fitting), candidates(fitting)
        has_interval = fitting.intervals == "profile" or not fitting.regimes
        partners = {name: f"{name}_predation" for name in fitted if "predation" not in CANDIDATES[name]}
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
        return labels | ({"regimes_recovered": "share of years put in the right regime"} if fitting.regimes else {})

    def methods(self, fitting: PredatorFieldFitting) -> str:
        per_capita = " per unit of biomass" if fitting.form == "per_capita" else ""
        regimes = " and by maximum likelihood in a hidden Markov model with two intercepts" if fitting.regimes else ""
        return (
            "Prey biomass followed a surplus production model with a constant harvest rate, in which production per "
            "unit of biomass depended on a two-state Markov regime, on biomass, and on a predator field summed from "
            "autocorrelated log-normal series. Stocks that collapsed were redrawn. Surplus production"
            f"{per_capita} was regressed on biomass, with and without the field, by least squares{regimes}. Predation "
            f"was tested at the {fitting.level:g} level, by ranking the field's likelihood among those of "
            f"{FIELDS - 1:,} surrogates, made by flipping the signs of its cosine coefficients. Any 95% intervals "
            "inverted that test."
        )

    def write(self, data: Sequence[Stock]) -> Iterator[dict[str, ArrayLike]]:
        for stock in data:
            signals = {f"{SIGNAL_PREFIX}{j}": signal for j, signal in enumerate(stock.signals.T, 1)}
            truth = {} if stock.is_high is None else {"high_regime": stock.is_high.astype(int)}
            prey = {"prey_biomass": stock.biomass, "catch": stock.catch}
            yield {"time": stock.years.astype(int), **prey, **signals, **truth}

    def look_alikes(self, options: PredatorFieldOptions) -> Iterator[LookAlike]:
        if not options.production:
            yield LookAlike("catch", "catch(es)?|landings|harvest|yield|discards", "is the prey's catch")
        if not options.prey_biomass:
            yield LookAlike("prey_biomass", "prey biomass|stock biomass|ssb", "is the prey's biomass")

    def expected_columns(self, options: PredatorFieldOptions) -> list[str]:
        values = options.signal or options.biomass or ["signal", "biomass"]
        return [*(options.time or USUAL_HEADINGS), options.predator or "predator", *values]


def _recovered(fit: Fit, stock: Stock) -> float:
    if fit.high_probability is None or stock.is_high is None:
        return np.nan
    return float(np.mean((fit.high_probability > 0.5) == stock.is_high[:-1]))
