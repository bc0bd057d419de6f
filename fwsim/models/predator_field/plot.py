"""Each field through time, stacked by predator, and beside it the prey's production."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fwsim.models.predator_field.findings import Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_MOST_FIELDS = 12
_MOST_PREDATORS = 6
_LEGEND = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "fontsize": 8, "columnspacing": 1.0}


def draw(findings: Sequence[Finding], form: str, figure: "Figure") -> None:
    if len(findings) > _MOST_FIELDS:
        log.warning("The plot shows the first %d of %d fields.", _MOST_FIELDS, len(findings))
    shown = findings[:_MOST_FIELDS]
    columns = 3 if any(each.production for each in shown) else 1
    figure.set_size_inches(12 if columns == 3 else 7, 3.3 * len(shown))
    for finding, (first, *others) in zip(shown, figure.subplots(len(shown), columns, squeeze=False), strict=True):
        _field(first, finding)
        if finding.production:
            _production(others[0], others[1], finding, form)
        else:
            for panel in others:
                panel.set_axis_off()


def _field(panel: Any, finding: Finding) -> None:
    signals = finding.field.signals
    order = np.argsort(-signals.values.mean(axis=0), kind="stable")
    named, rest = order[:_MOST_PREDATORS], order[_MOST_PREDATORS:]
    layers, names = list(signals.values.T[named]), [signals.names[i] for i in named]
    colours = [f"C{i}" for i in range(len(named))]
    if len(rest):
        layers.append(signals.values[:, rest].sum(axis=1))
        names.append(f"{len(rest)} others" if len(rest) > 1 else signals.names[rest[0]])
        colours.append("0.7")
    handles = panel.stackplot(signals.times, layers, colors=colours)
    if (is_filled := signals.is_filled.any(axis=1)).any():
        handles += panel.plot(signals.times[is_filled], finding.field.total[is_filled], "kx", markersize=4)
        names.append("has filled values")
    for text in panel.legend(handles, names, ncols=2 if max(map(len, names)) > 12 else 3, **_LEGEND).get_texts():
        text.set_parse_math(False)
    panel.set_title(finding.title, parse_math=False, loc="left", fontweight="bold")
    panel.set(xlabel="time", ylabel="predator field")
    panel.margins(x=0)
    _whole_ticks(panel)


def _whole_ticks(panel: Any) -> None:
    panel.locator_params(axis="x", nbins=6, integer=True, steps=[1, 2, 5, 10])


def _production(through_time: Any, against_field: Any, finding: Finding, form: str) -> None:
    production = finding.production
    assert production is not None
    response, label = production.response(form), "surplus production" + " / biomass" * (form == "per_capita")
    through_time.plot(production.times, response, "ko", markersize=3, label="observed")
    through_time.set(xlabel="time", ylabel=label)
    _whole_ticks(through_time)
    if (best := finding.best) is None:
        against_field.set_axis_off()
        return
    fit = finding.fit_of(best)
    through_time.set_title(f"best by AICc: {fit.candidate} (weight {best['weight']:.2f})")
    through_time.plot(production.times, fit.fitted, color="C1", label="fitted")
    if fit.chance_high is not None:
        chance = through_time.twinx()
        shade = {"color": "C0", "alpha": 0.15, "linewidth": 0}
        chance.fill_between(production.times, fit.chance_high, step="mid", **shade)
        chance.set(ylim=(0, 1), yticks=[0, 0.5, 1])
        through_time.fill_between([], [], label="chance of the high regime", **shade)
    through_time.legend(ncols=2, **_LEGEND)

    # Partial residuals: the raw points would hide the effect behind biomass and the regimes.
    tested = next(each for each in finding.fits if each.candidate == fit.candidate.split("_")[0] + "_predation")
    if tested.fitted is not None:
        line = response.mean() - tested.values["predation"] * (production.field - production.field.mean())
        against_field.plot(production.field, response - tested.fitted + line, "ko", markersize=3)
        against_field.plot(production.field, line, color="C1")
        against_field.set_title(f"{tested.candidate}: P = {tested.p_value:.2g}")
        against_field.set(xlabel="predator field", ylabel="partial residual")
        against_field.locator_params(axis="x", nbins=5)
