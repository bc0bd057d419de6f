"""The predator-field model, as the study engine and `fwsim fit` see it."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from fwsim.models.analysis import Request
from fwsim.models.base import Fits, LookAlike, Model, Simulated, Truth
from fwsim.models.checks import Checked
from fwsim.models.predator_field import findings as tables
from fwsim.models.predator_field import remarks
from fwsim.models.predator_field.checks import check_fit
from fwsim.models.predator_field.field import Field
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.fitter import (
    CANDIDATES,
    Fit,
    Production,
    fewest_times,
    fit_production,
    gather,
    parameter_names,
)
from fwsim.models.predator_field.likelihood import markov_regression
from fwsim.models.predator_field.pilot import pilot_study
from fwsim.models.predator_field.plot import draw
from fwsim.models.predator_field.portfolio import portfolio
from fwsim.models.predator_field.reader import Fields, Inputs
from fwsim.models.predator_field.series import SIGNAL_PREFIX
from fwsim.models.predator_field.settings import PredatorFieldFitting, PredatorFieldOptions, PredatorFieldSettings
from fwsim.models.predator_field.simulator import Stock, simulate_stock
from fwsim.models.predator_field.surrogates import FIELDS
from fwsim.models.rows import fit_rows, fit_schema
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Group, Panel, TableFit
from fwsim.tables import Table
from fwsim.tables.sheet import Sheet
from fwsim.tables.table import Key

_Group: TypeAlias = Group[Fields, list[Finding]]


class FieldFit(TableFit[Fields, list[Finding]]):
    """A group has one ready field, or else a field for each prey of an Ecopath model."""

    most_in_full = remarks.MOST_IN_FULL
    progress_unit = "fields"

    def __init__(self, model: "PredatorField", request: Request) -> None:
        super().__init__(model, request)
        further = [
            (self.options.field_out, tables.field_series),
            (self.options.fits_out, tables.every_fit),
            (self.options.production_out, tables.production_series),
        ]
        self.further = [(path, columns_of) for path, columns_of in further if path]
        for path, _ in self.further:
            request.check_output(path)
        self.inputs = Inputs(request)

    def read(self, rows: Table, key: Key) -> Fields:
        return self.inputs.read(rows, key)

    def steps(self, data: Fields) -> int:
        return len(data.cases)

    def fit(self, data: Fields) -> list[Finding]:
        return [self._find(field, production) for field, production in data.cases]

    def _find(self, field: Field, production: Production | None) -> Finding:
        effects, fitting = portfolio(*field.observed(), self.options.detrend), self.options.fitting
        finding = Finding(field, effects.inverted() if self.options.invert else effects, production)
        if production:
            fits, schema = fit_production(production, fitting), fit_schema(self.model, parameter_names(fitting))
            ranking = fit_rows(self.model, gather([fits], len(production.times)), np.array([1]), schema)
            finding = replace(finding, fits=fits, ranking=ranking)
        if self.request.checks:
            finding = replace(finding, checked=self._checked(finding))
        self.advance(1)
        return finding

    def _checked(self, finding: Finding) -> Checked:
        if finding.production is None or finding.best is None:
            return Checked(why_not="no model of the prey's production was fitted")
        return check_fit(finding.production, finding.best, self.options.form)

    def tabulate(self, group: _Group) -> pa.Table:
        return tables.tabulate(group.result, functools.partial(tables.summary, is_inverted=self.options.invert))

    def further_tables(self, groups: Sequence[_Group]) -> Iterator[tuple[Any, pa.Table]]:
        for path, columns_of in self.further:
            yield path, self.stacked(groups, functools.partial(_table_of, columns_of))

    def conclusion(self, group: _Group) -> str:
        return remarks.conclusion(group.result, self.options)

    def doubts(self, group: _Group) -> Iterator[str]:
        return remarks.doubts(group.result)

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        return remarks.conclusion([each for group in groups for each in group.result], self.options)

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        return remarks.sheets(group.result)

    def overview(self, groups: Sequence[_Group]) -> Iterator[Sheet]:
        return remarks.overview([(name or "all", each) for name, each in _named(groups)], self.options)

    def remarks(self, group: _Group) -> list[str]:
        return [*group.data.remarks, *remarks.remarks(group.result, self.options)]

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        yield from self.inputs.ecopath.remarks if self.inputs.ecopath else ()
        if self.inputs.layout.is_guessed:
            flag = "--biomass" if self.inputs.ecopath else "--signal"
            yield f"Taken as predators: {', '.join(self.inputs.layout.values)}. To choose, repeat {flag}."
        if (count := len(_named(groups))) > remarks.MOST_LISTED:
            yield f"The first {remarks.MOST_LISTED} of {count:,} fields are shown. --out writes them all."

    def panels(self, groups: Sequence[_Group]) -> list[Panel]:
        is_wide = any(each.production for _, each in _named(groups))
        return [(name, functools.partial(draw, each, self.options.form, is_wide)) for name, each in _named(groups)]

    def pilot_study(self, group: _Group) -> dict[str, Any]:
        return pilot_study(self.model, group.result, self.options)


def _table_of(columns_of: Callable[[Finding], tables.Columns], group: _Group) -> pa.Table:
    return tables.tabulate(group.result, columns_of)


def _named(groups: Sequence[_Group]) -> remarks.Named:
    return [(", ".join(filter(None, [*group.key, each.prey])), each) for group in groups for each in group.result]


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
        return [*([options.time] if options.time else ["time", "year"]), options.predator or "predator", *values]


def _recovered(fit: Fit, stock: Stock) -> float:
    if fit.high_probability is None or stock.is_high is None:
        return np.nan
    return float(np.mean((fit.high_probability > 0.5) == stock.is_high[:-1]))
