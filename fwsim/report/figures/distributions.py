"""Sampling distributions of the generating model's estimates."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fwsim.models.figure_parts import COLOURS
from fwsim.models.meanings import Meaning
from fwsim.numerics import Array
from fwsim.report.figures.frame import MOST_PANELS, Frame, Plate, add_legend, new_panels, plain, symbol
from fwsim.study.config.grid import label_text
from fwsim.study.store.chunks import Inventory
from fwsim.study.store.manifest import StoredScenario
from fwsim.study.store.where import is_chosen

_BINS = 60
_TAIL = 0.005

Errors = dict[tuple[int, str], Array]  # by ridge and data model


def distributions(frame: Frame, inventory: Inventory) -> Iterator[Plate]:
    """Histograms, not smoothed densities, which would blur the spikes at the bounds."""
    manifest = inventory.manifest
    records = [
        each.levels | {"": each} for each in manifest.scenarios if is_chosen(each.levels, frame.view.chosen)
    ]  # no axis is named ""
    for title, page in frame.pages(records, frame.others):
        page.sort(key=frame.position)
        if frame.is_numeric:
            page = [page[i] for i in sorted({0, len(page) // 2, len(page) - 1})]
        scenarios = [each[""] for each in page]
        fits = [_generating_fits(inventory, each) for each in scenarios]
        found = {name: _errors(name, scenarios, fits) for name in manifest.parameters if name not in manifest.derived}
        shown = [(name, *pair) for name, pair in found.items() if pair[0]][:MOST_PANELS]
        if not shown:
            continue
        figure, panels = new_panels(len(shown), title=title)
        data_models = list(dict.fromkeys(key[1] for _, errors, _ in shown for key in errors))
        ridges = [plain(label_text(each[frame.x]), 16) if frame.x else "" for each in page]
        legend: dict[str, Artist] = {}
        for (name, errors, is_log), (axes, is_first, is_lowest) in zip(shown, panels, strict=True):
            legend |= _draw(axes, errors, data_models)
            axes.set_yticks(range(len(ridges)), ridges if is_first else [""] * len(ridges))
            axes.set(title=plain(frame.title(name), 22), ylabel=plain(symbol(frame.x or ""), 20) if is_first else "")
            if not is_log:
                unit = frame.view.meanings.get(name, Meaning("")).unit
                axes.set_xlabel(plain(f"estimate − truth ({unit})" if unit else "estimate − truth", 24))
            elif is_lowest:
                axes.set_xlabel("log(estimate / truth)")
        add_legend(figure, legend)
        caption = (
            "Sampling distributions under the generating model. Each histogram is scaled to its own peak, and the "
            f"outer {_TAIL:.1%} on each side is not drawn. A spike at an end is a bound."
        )
        yield Plate("distributions", caption + (f" Here {title}." if title else ""), figure)


def _generating_fits(inventory: Inventory, scenario: StoredScenario) -> pa.Table:
    names = [name for name in inventory.manifest.parameters if name in scenario.true_parameters]
    fits = inventory.fits(scenario, ["replicate", "data_model", "candidate", "status", *names])
    return fits.filter((pc.field("candidate") == scenario.true_candidate) & (pc.field("status") == "ok"))


def _errors(name: str, scenarios: Sequence[StoredScenario], fits: Sequence[pa.Table]) -> tuple[Errors, bool]:
    """And whether they are on the log scale."""
    pairs = {}
    for ridge, (scenario, table) in enumerate(zip(scenarios, fits, strict=True)):
        for data_model in table["data_model"].unique().to_pylist() if name in scenario.true_parameters else ():
            values = table[name].filter(pc.equal(table["data_model"], data_model)).to_numpy()
            if len(values := values[np.isfinite(values)]):
                pairs[ridge, data_model] = values, scenario.true_parameters[name]
    is_log = all(truth > 0 and values.min() > 0 for values, truth in pairs.values())
    return {key: np.log(values / truth) if is_log else values - truth for key, (values, truth) in pairs.items()}, is_log


def _draw(axes: Axes, errors: Errors, data_models: Sequence[str]) -> Mapping[str, Artist]:
    ends = [np.quantile(values, [_TAIL, 1 - _TAIL]) for values in errors.values()]
    bins = min(_BINS, max(10, 2 * int(np.sqrt(max(map(len, errors.values()))))))
    edges, handles = np.histogram_bin_edges(np.ravel(ends), bins), {}
    for (ridge, data_model), values in errors.items():
        counts, style = np.histogram(values, edges)[0], data_models.index(data_model)
        handles[data_model] = axes.stairs(
            ridge + 0.9 * counts / max(1, counts.max()),
            edges,
            baseline=ridge,
            fill=style == 0,
            color=COLOURS[style % len(COLOURS)],
            alpha=0.45 if style == 0 else 1,
            linewidth=0 if style == 0 else 0.8,
        )
    axes.axvline(0, color="0.4", linewidth=0.6)
    return handles
