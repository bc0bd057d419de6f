"""A user's kills, with the curves of the best candidates, their confidence bands, and their residuals."""

import itertools
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import Row
from fwsim.models.feeding.responses import availability
from fwsim.models.killrate.candidates import DEPLETING, numbered
from fwsim.models.killrate.fitted import band, fitted_of, observed, pearson_residuals
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.records import Arenas, Labels, Records
from fwsim.models.killrate.replicas import can_simulate, simulated_like
from fwsim.models.killrate.settings import KillRateOptions
from fwsim.models.killrate.terms import Term
from fwsim.models.table_fit import Canvas
from fwsim.numerics import Array

_MOST_SHOWN = 3
_MOST_CURVES = 8
_POINTS = 60
_SIMULATIONS_SHOWN = 3
_SIMULATED_HEIGHT = 1.9  # inches, for each prey
_LABEL_WIDTH = 30  # letters
_DODGE = 0.008  # of the axis, between the points of one group and the next
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#000000")
_MARKERS = {"o": "●", "^": "▲", "s": "■", "D": "◆", "v": "▼"}  # of each prey
_PREDATORS = "\0"  # a key that no column has


@dataclass(frozen=True)
class _Group:
    """Rows that share a colour and a curve."""

    label: str
    rows: NDArray[np.bool_]
    at: dict[str, float]  # the value of each column that defines it
    colour: str


def plot_fits(figure: Canvas, records: Records, rows: Sequence[Row], options: KillRateOptions) -> tuple[float, float]:
    """A column for each of the best candidates. A row for each prey, and one for residuals."""
    best = sorted((row for row in rows if row["delta"] is not None), key=lambda row: row["delta"])[:_MOST_SHOWN]
    prey, depletes = records.prey.shape[1], options.likelihood in DEPLETING
    if not best:
        figure.subplots().set_title("No candidate could be fitted")
        return 9.0, 3.0
    height = 2.8 * prey + 3.2
    figure, below = np.ravel(
        figure.subfigures(2, 1, squeeze=False, height_ratios=[height, _SIMULATED_HEIGHT * prey + 0.5])
    )
    axes = figure.subplots(prey + 1, len(best), squeeze=False, sharey="row", height_ratios=[3] * prey + [2])
    groups = list(_groups(records, [Term.parse(each) for each in options.vary or ()], depletes))
    for column, row in enumerate(best):
        response, _, terms = row["candidate"].partition(" + ")
        title = f"{response} (weight {row['weight']:.2f})" + _wrapped(terms.split(" + "))
        axes[0, column].set_title(title, parse_math=False, fontsize="medium")
        fitted = fitted_of(records, row, options)
        for i in range(prey):
            _draw(axes[i, column], records, fitted, groups, i)
        _draw_residuals(axes[-1, column], records, fitted, groups)
    lost = "prey eaten or dead" if records.has_controls else "prey eaten"
    for panel in axes[:-1, 0]:
        panel.set_ylabel(lost if depletes or records.has_controls else "kills per predator per unit of time")
        panel.set_ylim(bottom=-0.03 * panel.get_ylim()[1])
    axes[-1, 0].set_ylabel("Pearson residual")
    entries = {label: mark for panel in axes[0] for mark, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    labels = [label.replace("$", r"\$") for label in entries]
    legend = figure.legend(
        list(entries.values()), labels, loc="outside lower center", ncols=2 + (max(map(len, labels)) < 36)
    )
    legend.set_title("Curves are for a typical row, with 95% bands. About 5% of residuals should be beyond ±2.")
    _draw_simulations(below, records, best[0], groups, options)
    return 9.0, height + 0.1 * len(entries) + _SIMULATED_HEIGHT * prey + 0.5


def _draw_simulations(
    figure: Canvas, records: Records, best: Row, groups: Sequence[_Group], options: KillRateOptions
) -> None:
    """If the model fits, the first panel looks like the others."""
    assert records.labels is not None
    every, fitted = records, fitted_of(records, best, options)
    if can_simulate(records):
        every = Records.join([records, simulated_like(records, fitted, _SIMULATIONS_SHOWN)])
    shows_counts = fitted.depletes or records.has_controls
    axes = figure.subplots(records.prey.shape[1], len(every.prey), squeeze=False, sharex="row", sharey="row")
    for (i, place), panel in np.ndenumerate(axes):
        x, y = every.prey[place, i], (every.kills if shows_counts else every.rates)[place, i]
        for group in groups:
            panel.plot(x[group.rows], y[group.rows], "o", color=group.colour, markersize=2.5, alpha=0.6)
        panel.set_title("" if i else f"simulation {place}" if place else "observed", fontsize="medium")
        panel.set_xlabel(textwrap.fill(records.labels.prey[i], _LABEL_WIDTH), parse_math=False, fontsize="small")
    for panel in axes[:, 0]:
        panel.set_ylabel("kills" if shows_counts else "kill rate")
    figure.suptitle("The data, beside simulations from the best fit", fontsize="medium")


def plot_simulated(figure: Canvas, records: Records) -> str:
    """A panel for each prey. Returns the caption."""
    names = [numbered("prey", i, records.prey.shape[1]) for i in range(records.prey.shape[1])]
    labelled = replace(records, labels=Labels(names, None, "predators", 0))
    groups = list(_groups(labelled, [Term("a", name) for name in records.arenas.covariates], True))
    axes = figure.subplots(1, len(names), squeeze=False, sharey=True)[0]
    for panel, name, prey, kills in zip(axes, names, records.prey[0], records.kills[0], strict=True):
        for group in groups:
            label = group.label.replace("$", r"\$")
            panel.plot(
                prey[group.rows], kills[group.rows], "o", color=group.colour, markersize=3.5, alpha=0.6, label=label
            )
        panel.set_xlabel(name)
    axes[0].set_ylabel("kills per predator per unit of time" if records.effort is None else "kills")
    if len(groups) > 1:
        axes[-1].legend()
    return "Each point is a row."


def _wrapped(terms: list[str]) -> str:
    step = 1 if max(map(len, terms)) > _LABEL_WIDTH / 2 else 2
    return "".join(
        "\n" + " ".join(f"+ {each}" for each in terms[i : i + step]) for i in range(0, len(terms), step) if terms[0]
    )


def _groups(records: Records, terms: Sequence[Term], by_predators: bool) -> Iterator[_Group]:
    """By each treatment, and in trials by the number of predators, for as long as the curves stay few."""
    is_fed, labels = records.is_fed, records.labels
    assert labels is not None
    splits: dict[str, list[tuple[str, NDArray[np.bool_], float]]] = {}
    for term in (term for term in terms if term.stem != "mortality"):
        covariate = records.arenas.covariates[term.column]
        levels = term.levels(covariate, is_fed)
        if term.is_factor(covariate) or len(levels) <= 3:
            splits[term.column] = [(f"{term.column} = {covariate.label(v)}", covariate.values == v, v) for v in levels]
        else:
            values, middle = covariate.values, float(np.median(levels))
            halves = {f"≤ {middle:.3g}": values <= middle, f"> {middle:.3g}": values > middle}
            splits[term.column] = [
                (f"{term.column} {k}", v, float(values[v & is_fed].mean())) for k, v in halves.items()
            ]
    if by_predators and records.predator is not None and records.predators_vary:
        counts = records.predator[0]
        splits[_PREDATORS] = [(f"{labels.predator} = {n:g}", counts == n, n) for n in np.unique(counts[is_fed])]
    used: dict[str, Any] = {}
    for name, parts in splits.items():
        if len(parts) * np.prod([len(each) for each in used.values()]) <= _MOST_CURVES:
            used[name] = parts
    for colour, parts in zip(_COLOURS, map(list, itertools.product(*used.values())), strict=False):
        rows = np.all([is_fed, *(rows for _, rows, _ in parts)], axis=0)
        if rows.any():
            at = {name: value for name, (_, _, value) in zip(used, parts, strict=True)}
            yield _Group(", ".join(label for label, _, _ in parts) or "observed", rows, at, colour)
    if not is_fed.all():
        yield _Group("controls", ~is_fed, {_PREDATORS: 0.0}, "0.5")


def _draw(panel: Any, records: Records, fitted: Fitted, groups: Sequence[_Group], i: int) -> None:
    response, labels = fitted.response, records.labels
    assert labels is not None
    density, name = records.driver(response)[0], labels.other_prey if response.is_inverse else labels.prey[i]
    shows_counts = fitted.likelihood in DEPLETING or records.has_controls
    x, is_one_curve = density[i], response.uses_predator and not (response.extra or shows_counts or len(density) > 1)
    m = fitted.values["m"] if response.estimates_m else 1
    if is_one_curve and records.predator is not None:
        x, name = (
            availability(x, records.predator[0], m=m),
            f"{name} / {labels.predator}" + f"^{m:.2f}" * response.estimates_m,
        )

    def shown(values: Array, of: Records) -> Array:
        is_as_wanted = shows_counts or fitted.likelihood == "least_squares" or of.effort is None
        return np.asarray(values[i] if is_as_wanted else values[i] / np.asarray(of.effort)[0])

    y, each_row = shown(observed(records, fitted.likelihood), records), shown(fitted.mean(records), records)
    errors = (
        None if records.se is None else shown(observed(replace(records, kills=records.se), fitted.likelihood), records)
    )
    for place, group in enumerate(groups):
        if not (rows := group.rows & records.is_observation[0, i]).any():
            continue
        style = {"color": group.colour, "markersize": 3.5, "alpha": 0.6, "label": group.label}
        aside = _DODGE * x.max() * (place - (len(groups) - 1) / 2)
        panel.errorbar(
            x[rows] + aside, y[rows], None if errors is None else errors[rows], fmt="o", elinewidth=0.8, **style
        )
        sweep = np.linspace(1e-3, 1.05, _POINTS) * x[rows].max()
        crowding = np.median(np.asarray(records.predator)[0, group.rows]) ** m if is_one_curve else 1.0
        along = _along(records, group, i, sweep * crowding, response.is_inverse)
        curve, lower, upper = (shown(each, along) for each in band(records, fitted, along))
        panel.plot(sweep, curve, color=group.colour)
        panel.fill_between(sweep, lower, np.minimum(upper, 2 * y.max()), color=group.colour, alpha=0.18, linewidth=0)
        if np.abs(np.interp(x[rows], sweep, curve) - each_row[rows]).max() > 0.03 * y.max():
            panel.plot(x[rows] + aside, each_row[rows], "x", color=group.colour, markersize=3.5, markeredgewidth=0.6)
            panel.plot([], [], "x", color="0.3", markersize=3.5, label="fitted, in the row's own conditions")
    panel.set_xlabel(textwrap.fill(str(name), _LABEL_WIDTH), parse_math=False)
    panel.locator_params(axis="x", nbins=5)


def _along(records: Records, group: _Group, i: int, sweep: Array, is_inverse: bool) -> Records:
    """Arenas with these densities, and all else as is typical of the group."""

    def typical(values: Any) -> Any:
        return (
            None
            if values is None
            else np.repeat(np.median(values[..., group.rows], axis=-1, keepdims=True), len(sweep), axis=-1)
        )

    covariates = {}
    for name, each in records.arenas.covariates.items():
        ordered = np.sort(each.values[group.rows])
        covariates[name] = replace(each, values=np.full(len(sweep), group.at.get(name, ordered[len(ordered) // 2])))
    prey, other_prey, predator = map(typical, (records.prey, records.other_prey, records.predator))
    (other_prey if is_inverse else prey[0])[i] = sweep
    arenas = Arenas(covariates, duration=typical(records.arenas.duration), predator_unit=records.arenas.predator_unit)
    return Records(prey, prey, typical(records.effort), other_prey, predator, arenas=arenas)


def _draw_residuals(panel: Any, records: Records, fitted: Fitted, groups: Sequence[_Group]) -> None:
    mean, residuals = pearson_residuals(records, fitted)
    for group, (i, marker) in itertools.product(groups, enumerate(list(_MARKERS)[: len(mean)])):
        panel.plot(mean[i, group.rows], residuals[i, group.rows], marker, color=group.colour, markersize=3, alpha=0.6)
    if len(mean) > 1 and records.labels:
        named = zip(_MARKERS.values(), records.labels.prey, strict=False)
        panel.set_title("   ".join(f"{symbol} {name}" for symbol, name in named), parse_math=False, fontsize="small")
    for height, line in ((0, "-"), (-2, ":"), (2, ":")):
        panel.axhline(height, color="0.4", linestyle=line, linewidth=0.8)
    beyond = (np.abs(residuals) > 2).sum() / np.isfinite(residuals).sum()
    panel.set_xlabel(f"fitted ({beyond:.0%} of residuals beyond ±2)")
    panel.locator_params(axis="x", nbins=5)
