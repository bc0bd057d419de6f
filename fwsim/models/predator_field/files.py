"""Makes the tables that `fwsim fit predator-field` writes to files."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fwsim.models.base import OK
from fwsim.models.checks import Checked
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.fitter import has_predation

Columns: TypeAlias = Mapping[str, Any]  # a scalar stands for every row


def tabulate(findings: Sequence[Finding], columns_of: Callable[[Finding], Columns]) -> pa.Table:
    """Stack the rows of every finding, behind the name of its prey if it has one."""
    tables = []
    for finding in findings:
        columns = columns_of(finding)
        if not columns:
            continue
        if finding.prey:
            columns = {"prey": finding.prey, **columns}
        size = max((len(values) for values in columns.values() if not np.isscalar(values)), default=1)
        tables.append(pa.table({name: _column(values, size) for name, values in columns.items()}))
    return pa.concat_tables(tables, promote_options="default")


def _column(values: Any, size: int) -> Any:
    if isinstance(values, pa.ChunkedArray | pa.Array):
        return values
    if np.isscalar(values):
        values = np.full(size, values)
    return pa.array(values, from_pandas=True)


def summary(finding: Finding, is_inverted: bool) -> Columns:
    """Return the field's one row of --out."""
    signals, weighting, effects = finding.field.signals, finding.field.weighting, finding.portfolio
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
    intervals = {
        "portfolio_effect": effects.effect,
        "synchrony": effects.synchrony,
        "mean_variance_effect": effects.mean_variance,
    }
    for name, interval in intervals.items():
        columns |= {name: interval.value, f"{name}_lower": interval.lower, f"{name}_upper": interval.upper}
    columns |= {
        "mean_variance_effect_t_lower": effects.mean_variance_t.lower,
        "mean_variance_effect_t_upper": effects.mean_variance_t.upper,
        "taylor_intercept": effects.taylor_intercept,
        "taylor_slope": effects.taylor_slope,
        "inverted": is_inverted,
    }
    if best := finding.best:
        columns["best_candidate"] = best["candidate"]
    for fit in finding.fits:
        if has_predation(fit.candidate):
            columns[fit.candidate] = fit.values.get("predation", np.nan)
            columns |= {f"{fit.candidate}_lower": fit.limits[0], f"{fit.candidate}_upper": fit.limits[1]}
            columns[f"{fit.candidate}_p_value"] = fit.p_value
    columns["status"] = next((fit.status for fit in finding.failed_fits), OK)
    return {**columns, **_check_columns(finding, [True])}


def _check_columns(finding: Finding, is_checked: Sequence[bool]) -> Columns:
    """Put the result of the checks in the rows that they are about, and leave the others empty."""
    checked = finding.checked or Checked()
    p_values: list[float | None] = [None] * len(is_checked)
    failures: list[str | None] = [None] * len(is_checked)
    for row in np.flatnonzero(is_checked):
        p_values[row], failures[row] = checked.p, checked.failed_names
    return {"p_fit": pa.array(p_values, pa.float64()), "failed_checks": pa.array(failures, pa.string())}


def field_series(finding: Finding) -> Columns:
    """Return the rows of --field-out, one for each predator and time."""
    signals, weighting = finding.field.signals, finding.field.weighting
    repeats = len(signals.names)
    columns = {"time": np.tile(signals.times, repeats), "predator": np.repeat(signals.names, len(signals.times))}
    if weighting:
        columns |= {"alpha": np.repeat(weighting.alpha, len(signals.times)), "biomass": weighting.biomass.T.ravel()}
    columns |= {"signal": signals.values.T.ravel(), "field": np.tile(finding.field.total, repeats)}
    return columns | {"filled": signals.is_filled.T.ravel()}


def every_fit(finding: Finding) -> Columns:
    """Return the rows of --fits-out, one for each candidate."""
    if finding.ranking is None:
        return {}
    columns = {name: finding.ranking[name] for name in finding.ranking.column_names if name != "replicate"}
    best = finding.best
    is_best = [best is not None and row["candidate"] == best["candidate"] for row in finding.rows]
    return {**columns, **_check_columns(finding, is_best)}


def production_series(finding: Finding) -> Columns:
    """Return the rows of --production-out, one for each time."""
    if (production := finding.production) is None:
        return {}
    columns = {"time": production.times, "prey_biomass": production.biomass, "field": production.field}
    high = {f"high_{fit.candidate}": fit.high_probability for fit in finding.fits if fit.high_probability is not None}
    return columns | {"production": production.surplus} | high
