"""What `fwsim fit` finds for each field, and the tables that it writes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fwsim.models.base import OK, Row
from fwsim.models.checks import Checked
from fwsim.models.predator_field.field import Field
from fwsim.models.predator_field.fitter import Fit, Production
from fwsim.models.predator_field.portfolio import Portfolio

Columns: TypeAlias = Mapping[str, Any]  # a scalar stands for every row


@dataclass(frozen=True)
class Finding:
    field: Field
    portfolio: Portfolio
    production: Production | None = None
    fits: Sequence[Fit] = ()
    ranking: pa.Table | None = None  # the fits as rows of results
    checked: Checked | None = None  # of the best fit. None with --checks none

    @property
    def prey(self) -> str:
        """Empty for a ready field, which is the only one of its group."""
        return self.field.weighting.prey if self.field.weighting else ""

    @property
    def rows(self) -> list[Row]:
        return [] if self.ranking is None else list(self.ranking.to_pylist())

    @property
    def best(self) -> Row | None:
        return min((row for row in self.rows if row["delta"] is not None), key=lambda row: row["delta"], default=None)

    @property
    def test(self) -> Row | None:
        """Of predation, with regimes if they are better without the field. A choice that saw it would favour it."""
        nulls = [row for row in self.rows if row["delta"] is not None and row["predation"] is None]
        if not nulls:
            return None
        name = self.with_predation(min(nulls, key=lambda row: row["delta"])["candidate"]).candidate
        return next((row for row in self.rows if row["candidate"] == name and row["p_value"] is not None), None)

    @property
    def has_gaps(self) -> bool:
        return bool(self.field.signals.is_filled.any() or (self.production and self.production.filled))

    @property
    def has_portfolio(self) -> bool:
        """That of a lone predator is 1, whatever its series."""
        return bool(np.isfinite(self.portfolio.effect.value) and self.field.observed()[1].any(axis=0).sum() > 1)

    def fit_of(self, candidate: str) -> Fit:
        return next(fit for fit in self.fits if fit.candidate == candidate)

    def with_predation(self, candidate: str) -> Fit:
        return self.fit_of(candidate.removesuffix("_predation") + "_predation")


def tabulate(findings: Sequence[Finding], columns_of: Callable[[Finding], Columns]) -> pa.Table:
    """The rows of every finding, one beneath another, behind the name of its prey."""
    tables = []
    for finding in findings:
        if own := columns_of(finding):
            own = {"prey": finding.prey, **own} if finding.prey else own
            size = max((len(values) for values in own.values() if not np.isscalar(values)), default=1)
            tables.append(pa.table({name: _column(values, size) for name, values in own.items()}))
    return pa.concat_tables(tables, promote_options="default")


def _column(values: Any, size: int) -> Any:
    if isinstance(values, pa.ChunkedArray | pa.Array):
        return values
    return pa.array(np.full(size, values) if np.isscalar(values) else values, from_pandas=True)


def summary(finding: Finding, is_inverted: bool) -> Columns:
    signals, weighting, found = finding.field.signals, finding.field.weighting, finding.portfolio
    times, observed = finding.field.observed()
    columns: dict[str, Any] = {
        "n_times": len(times),
        "n_predators": len(signals.names),
        "n_filled": int(signals.is_filled.sum()),
        "mean_field": observed.sum(axis=1).mean(),
    }
    if weighting:
        columns |= {"prey_group": weighting.group, "predation_mortality": weighting.predation_mortality}
        columns["share_covered"] = weighting.coverage
    intervals = {"portfolio_effect": found.effect, "synchrony": found.synchrony}
    for name, interval in (intervals | {"mean_variance_effect": found.mean_variance}).items():
        columns |= dict(zip([name, f"{name}_lower", f"{name}_upper"], interval, strict=True))
    columns |= {
        "mean_variance_effect_t_lower": found.mean_variance_t.lower,
        "mean_variance_effect_t_upper": found.mean_variance_t.upper,
        "taylor_intercept": found.taylor_intercept,
        "taylor_slope": found.taylor_slope,
        "inverted": is_inverted,
    }
    if best := finding.best:
        columns["best_candidate"] = best["candidate"]
    for fit in finding.fits:
        if fit.candidate.endswith("_predation"):
            columns[fit.candidate] = fit.values.get("predation", np.nan)
            columns |= {f"{fit.candidate}_lower": fit.limits[0], f"{fit.candidate}_upper": fit.limits[1]}
            columns[f"{fit.candidate}_p_value"] = fit.p_value
    columns["status"] = next((fit.status for fit in finding.fits if fit.status != OK), OK)
    return {**columns, **_check_columns(finding, [True])}


def _check_columns(finding: Finding, is_checked: Sequence[bool]) -> Columns:
    checked = finding.checked or Checked()
    return {
        "p_fit": pa.array([checked.p if each else None for each in is_checked], pa.float64()),
        "failed_checks": pa.array([checked.failed_names if each else None for each in is_checked], pa.string()),
    }


def field_series(finding: Finding) -> Columns:
    signals, weighting = finding.field.signals, finding.field.weighting
    repeats = len(signals.names)
    columns = {"time": np.tile(signals.times, repeats), "predator": np.repeat(signals.names, len(signals.times))}
    if weighting:
        columns |= {"alpha": np.repeat(weighting.alpha, len(signals.times)), "biomass": weighting.biomass.T.ravel()}
    columns |= {"signal": signals.values.T.ravel(), "field": np.tile(finding.field.total, repeats)}
    return columns | {"filled": signals.is_filled.T.ravel()}


def every_fit(finding: Finding) -> Columns:
    if finding.ranking is None:
        return {}
    columns = {name: finding.ranking[name] for name in finding.ranking.column_names if name != "replicate"}
    best = finding.best["candidate"] if finding.best else None
    return {**columns, **_check_columns(finding, [row["candidate"] == best for row in finding.rows])}


def production_series(finding: Finding) -> Columns:
    if (production := finding.production) is None:
        return {}
    columns = {"time": production.times, "prey_biomass": production.biomass, "field": production.field}
    high = {f"high_{fit.candidate}": fit.high_probability for fit in finding.fits if fit.high_probability is not None}
    return columns | {"production": production.surplus} | high
