"""The predator-field model, as the study engine and `fwsim fit` see it."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from fwsim.models.analysis import Analysis, Request
from fwsim.models.base import Fits, Model, Simulated, Truth
from fwsim.models.predator_field import findings as tables
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.fitter import CANDIDATES, Fit, fit_production, gather, parameter_names
from fwsim.models.predator_field.inputs import Case, Inputs
from fwsim.models.predator_field.pilot import pilot_study
from fwsim.models.predator_field.plot import draw
from fwsim.models.predator_field.portfolio import portfolio
from fwsim.models.predator_field.production import fewest_times
from fwsim.models.predator_field.regimes import markov_regression
from fwsim.models.predator_field.series import SIGNAL_PREFIX
from fwsim.models.predator_field.settings import PredatorFieldFitting, PredatorFieldOptions, PredatorFieldSettings
from fwsim.models.predator_field.sheets import remarks, sheets
from fwsim.models.predator_field.simulator import Stock, simulate_stock
from fwsim.models.rows import fit_rows, fit_schema
from fwsim.models.settings import SettingError
from fwsim.tables import write_table


class PredatorField(Model[PredatorFieldSettings, PredatorFieldFitting, Sequence[Stock]]):
    """Predator fields, their portfolio effects, and their effect on a prey's production."""

    settings = PredatorFieldSettings
    fit_settings = PredatorFieldFitting
    table_options = PredatorFieldOptions
    chunk_size = 50
    libraries = ("statsmodels",)
    extra_columns: ClassVar[Mapping[str, type]] = {"p_value": float}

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
        """Only the ranking of the fits is compiled."""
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
        candidate = ("regimes" if settings.has_regimes else "static") + "_predation" * bool(settings.predation)
        values = settings.model_dump() | {"productivity": settings.productivity_low}
        return Truth(candidate, {name: values[name] for name in CANDIDATES[candidate]})

    def parameters(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> list[str]:
        return parameter_names(fitting)

    def outcomes(self, settings: PredatorFieldSettings, fitting: PredatorFieldFitting) -> dict[str, str]:
        labels = {
            "significant": f"share of tests with P < {fitting.level:g}",
            "detected": f"share with P < {fitting.level:g} and a harmful field",
        }
        return labels | ({"regimes_recovered": "share of years put in the right regime"} if fitting.regimes else {})

    def methods(self, fitting: PredatorFieldFitting) -> str:
        return (
            "Prey biomass followed a surplus production model with a constant harvest rate, in which production per "
            "unit of biomass depended on a two-state Markov regime, on biomass, and on a predator field summed from "
            "autocorrelated log-normal series. Stocks that collapsed were redrawn. Surplus production"
            + " per unit of biomass" * (fitting.form == "per_capita")
            + " was regressed on biomass, with and without the field, by least squares"
            + " and by maximum likelihood in a hidden Markov model with two intercepts" * fitting.regimes
            + f". Predation was tested at the {fitting.level:g} level, with the likelihood ratio referred to an F "
            "distribution."
        )

    def write(self, data: Sequence[Stock]) -> Iterator[dict[str, ArrayLike]]:
        for stock in data:
            signals = {f"{SIGNAL_PREFIX}{j}": signal for j, signal in enumerate(stock.signals.T, 1)}
            truth = {} if stock.is_high is None else {"high_regime": stock.is_high.astype(int)}
            prey = {"prey_biomass": stock.biomass, "catch": stock.catch}
            yield {"time": stock.years.astype(int), **prey, **signals, **truth}

    def expected_columns(self, options: PredatorFieldOptions) -> list[str]:
        values = options.signal or options.biomass or ["signal", "biomass"]
        return [*([options.time] if options.time else ["time", "year"]), options.predator or "predator", *values]

    def analyse(self, request: Request) -> Analysis:
        options: PredatorFieldOptions = request.options
        further = [
            (options.field_out, tables.field_series),
            (options.fits_out, tables.every_fit),
            (options.production_out, tables.production_series),
        ]
        for path, _ in further:
            if path:
                request.check_output(path)
        inputs = Inputs(request)
        cases = list(inputs.cases())
        findings = [self._find(case, options) for case in tqdm(cases, unit=" fields", delay=3, disable=None)]
        for path, parts in further:
            if path:
                write_table(tables.tabulate(findings, request.by, parts), path)
        return Analysis(
            tables.tabulate(findings, request.by, functools.partial(tables.summary, is_inverted=options.invert)),
            list(sheets(findings, options)),
            [*dict.fromkeys(inputs.remarks), *remarks(findings, options)],
            functools.partial(draw, findings, options.form),
            functools.partial(pilot_study, findings, options),
        )

    def _find(self, case: Case, options: PredatorFieldOptions) -> Finding:
        effects = portfolio(*case.field.observed(), options.detrend)
        finding = Finding(case.labels, case.field, effects.inverted() if options.invert else effects)
        if case.production is None:
            return finding
        fits, schema = (
            fit_production(case.production, options.fitting),
            fit_schema(self, parameter_names(options.fitting)),
        )
        ranking = fit_rows(self, gather([fits], len(case.production.times)), np.array([1]), schema)
        return replace(finding, production=case.production, fits=fits, ranking=ranking)


def _recovered(fit: Fit, stock: Stock) -> float:
    if fit.chance_high is None or stock.is_high is None:
        return np.nan
    return float(np.mean((fit.chance_high > 0.5) == stock.is_high[:-1]))
