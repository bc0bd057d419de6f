"""Sampling distributions of the generating model's estimates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fwsim.numerics import Array
from fwsim.report.figures.frame import (
    MOST_PANELS,
    SCENARIO,
    Frame,
    Plate,
    Slot,
    add_legend,
    make_room_for_titles,
    new_panels,
    plain,
    symbol,
    with_place,
)
from fwsim.report.summaries import Record
from fwsim.study.config.grid import label_text
from fwsim.study.store.chunks import Inventory
from fwsim.study.store.manifest import StoredScenario

_BINS = 60
_TAIL = 0.005


class _Errors(NamedTuple):
    """How far one parameter's estimates are from the truth."""

    values: dict[tuple[int, str], Array]  # by ridge and data model
    are_logs: bool


def distributions(frame: Frame, inventory: Inventory) -> Iterator[Plate]:
    """Draw histograms, and not smoothed densities, which would blur the spikes at the bounds."""
    manifest = inventory.manifest
    for title, page in frame.pages(frame.scenario_records(manifest.scenarios), frame.others):
        page.sort(key=frame.position)
        if frame.is_numeric:
            page = [page[place] for place in sorted({0, len(page) // 2, len(page) - 1})]
        scenarios = [record[SCENARIO] for record in page]
        fits = [_generating_fits(inventory, scenario) for scenario in scenarios]
        found = {name: _errors(name, scenarios, fits) for name in manifest.parameters if name not in manifest.derived}
        shown = [(name, errors) for name, errors in found.items() if errors.values][:MOST_PANELS]
        if not shown:
            continue
        figure, slots = new_panels(len(shown), title=title)
        legend: dict[str, Artist] = {}
        for (name, errors), slot in zip(shown, slots, strict=True):
            legend |= _draw(frame, slot.axes, errors, page)
            _label(frame, slot, name, errors, page)
        make_room_for_titles(figure, slots)
        add_legend(figure, legend)
        caption = (
            "How far the generating model's estimates fall from the truth, which is at 0. Each histogram is scaled to "
            f"its own peak, and the outer {_TAIL:.1%} on each side is not drawn. A spike at an end is a bound."
        )
        yield Plate("distributions", with_place(caption, title), figure)


def _label(frame: Frame, slot: Slot, name: str, errors: _Errors, ridges: Sequence[Record]) -> None:
    slot.axes.set_title(plain(frame.title(name), 22))
    if slot.is_first and frame.x:
        slot.axes.set_yticks(range(len(ridges)), [plain(label_text(ridge[frame.x]), 16) for ridge in ridges])
        slot.axes.set_ylabel(plain(symbol(frame.x), 20))
    else:
        slot.axes.set_yticks(range(len(ridges)), [""] * len(ridges))
    if not errors.are_logs:
        slot.axes.set_xlabel("estimate − truth")
    elif slot.is_lowest:
        slot.axes.set_xlabel("log(estimate / truth)")


def _generating_fits(inventory: Inventory, scenario: StoredScenario) -> pa.Table:
    names = [name for name in inventory.manifest.parameters if name in scenario.true_parameters]
    fits = inventory.fits(scenario, ["replicate", "data_model", "candidate", "status", *names])
    return fits.filter((pc.field("candidate") == scenario.true_candidate) & (pc.field("status") == "ok"))


def _errors(name: str, scenarios: Sequence[StoredScenario], fits: Sequence[pa.Table]) -> _Errors:
    pairs = {}
    for ridge, (scenario, table) in enumerate(zip(scenarios, fits, strict=True)):
        if name not in scenario.true_parameters:
            continue
        for data_model in table["data_model"].unique().to_pylist():
            values = table[name].filter(pc.equal(table["data_model"], data_model)).to_numpy()
            if len(values := values[np.isfinite(values)]):
                pairs[ridge, data_model] = values, scenario.true_parameters[name]
    if all(truth > 0 and values.min() > 0 for values, truth in pairs.values()):
        return _Errors({key: np.log(values / truth) for key, (values, truth) in pairs.items()}, are_logs=True)
    return _Errors({key: values - truth for key, (values, truth) in pairs.items()}, are_logs=False)


def _draw(frame: Frame, axes: Axes, errors: _Errors, ridges: Sequence[Record]) -> Mapping[str, Artist]:
    """Fill the first data model's histograms, and outline the others'. Return entries for the legend."""
    ends = [np.quantile(values, [_TAIL, 1 - _TAIL]) for values in errors.values.values()]
    bins = min(_BINS, max(10, 2 * int(np.sqrt(max(map(len, errors.values.values()))))))
    edges, handles = np.histogram_bin_edges(np.ravel(ends), bins), {}
    for (ridge, data_model), values in errors.values.items():
        counts = np.histogram(values, edges)[0]
        style: dict[str, Any] = {"fill": True, "alpha": 0.45, "linewidth": 0}
        if data_model not in frame.view.data_models[:1]:
            style = {"fill": False, "linewidth": 0.8}
        colour = frame.colour({**ridges[ridge], "data_model": data_model})
        heights = ridge + 0.9 * counts / max(1, counts.max())
        handles[data_model] = axes.stairs(heights, edges, baseline=ridge, color=colour, **style)
    axes.axvline(0, color="0.4", linewidth=0.6)
    return handles
