"""The isotope space (Ferguson et al. 2018, Figure 1), and the posteriors of the shares."""

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.mixture import Mixture, Sources
from fwsim.models.table_fit import Canvas, Size, title
from fwsim.numerics import Array
from fwsim.tables.table import Key

_MARKERS = "o^svDP*X<>ph"
_MOST_SPACES, _MOST_DIETS = 6, 30
_SPACES_ACROSS, _SHARES_ACROSS = 3, 5


def plot_mixing(figure: Canvas, by: Sequence[str], fits: Mapping[Key, Fit]) -> Size:
    first = next(iter(fits.values())).mixture
    diets = [
        (title([*by, *first.factors], [*key, *diet.labels]) or "overall", diet.some_draws)
        for key, fit in fits.items()
        for diet in fit.diets
    ]
    spaces = _spaces(by, {key: fit.mixture for key, fit in fits.items()})
    pairs: list[tuple[int, ...]] = list(itertools.combinations(range(len(first.tracers)), 2)) or [(0,)]
    views = list(itertools.product(spaces, pairs))
    space_rows = math.ceil(min(len(views), _MOST_SPACES) / _SPACES_ACROSS)
    share_rows = math.ceil(len(first.source_names) / _SHARES_ACROSS)
    heights = [3.4 * space_rows + 0.8, share_rows * (1.3 + 0.26 * max(min(len(diets), _MOST_DIETS), 3))]
    upper, lower = figure.subfigures(2, squeeze=False, height_ratios=heights).flat

    groups = list(dict.fromkeys(name for _, _, consumers in spaces for name in consumers))
    entries: dict[str, Any] = {}
    for place, ((name, sources, consumers), pair) in enumerate(views[:_MOST_SPACES], 1):
        panel = upper.add_subplot(space_rows, min(len(views), _SPACES_ACROSS), place)
        entries |= _draw_space(panel, first, sources, consumers, groups, pair)
        panel.set_title(textwrap.fill(name, 36), parse_math=False)
    legend = upper.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=5)
    for text in legend.get_texts():
        text.set_parse_math(False)
    upper.supxlabel(
        "Sources are means plus discrimination, ± 1 SD." + _note_if_cut(len(views), _MOST_SPACES, "views"), size=9
    )
    _draw_shares(lower, first.source_names, diets[:_MOST_DIETS], share_rows)
    lower.supxlabel(
        "Share of the diet: posterior, median and 95% interval." + _note_if_cut(len(diets), _MOST_DIETS, "groups"),
        size=9,
    )
    return 10, sum(heights)


def _note_if_cut(count: int, most: int, what: str) -> str:
    return f" The first {most} of {count:,} {what} are shown." if count > most else ""


def _spaces(by: Sequence[str], mixtures: Mapping[Key, Mixture]) -> list[tuple[str, Sources, dict[str, Array]]]:
    """Each set of sources, with its name and its consumers. These are grouped by --by, or by the first factor."""
    spaces: dict[str, tuple[str, Sources, dict[str, Array]]] = {}
    for key, mixture in mixtures.items():
        groups = np.array([title(by, key) or "consumers"] * len(mixture.values), object)
        if mixture.factors and not by:
            column, factor = next(iter(mixture.factors.items()))
            groups = np.array([title([column], [level]) for level in factor.levels], object)[factor.codes]
        for code, (name, sources) in enumerate(zip(mixture.set_of.levels, mixture.source_sets, strict=True)):
            *_, consumers = spaces.setdefault(name, (name, sources, {}))
            has_set = mixture.set_of.codes == code
            consumers |= {each: mixture.values[has_set & (groups == each)] for each in dict.fromkeys(groups[has_set])}
    return list(spaces.values())


def _draw_space(
    panel: Any,
    names: Mixture,
    sources: Sources,
    consumers: Mapping[str, Array],
    groups: list[str],
    pair: Sequence[int],
) -> dict[str, Any]:
    """Returns the legend's entries. With one tracer, the sources are stacked above the consumers."""
    centres, spreads, entries = sources.corrected[:, pair], sources.spread[:, pair], {}
    if len(pair) == 1:
        centres, spreads = np.c_[centres, 1 + np.arange(len(centres))], np.c_[spreads, np.zeros(len(centres))]
        panel.set_yticks([])
    else:
        panel.plot(*_outline(sources, pair).T, "--", color="grey", lw=0.8)
        panel.set_ylabel(names.tracers[pair[1]], parse_math=False)
    panel.set_xlabel(names.tracers[pair[0]], parse_math=False)
    for group, values in consumers.items():
        label, marker = (group, _MARKERS[groups.index(group)]) if len(groups) <= len(_MARKERS) else ("consumers", "o")
        y = values[:, pair[1]] if len(pair) > 1 else np.zeros(len(values))
        [entries[label]] = panel.plot(values[:, pair[0]], y, marker, ms=4, mfc="none", mec="0.2", mew=0.6)
    for i, (name, (x, y), (dx, dy)) in enumerate(zip(names.source_names, centres, spreads, strict=True)):
        panel.errorbar(x, y, dy, dx, "o", color=f"C{i}")
        panel.annotate(name, (x, y), (4, 4), textcoords="offset points", color=f"C{i}", parse_math=False)
    panel.margins(0.12)
    return entries


def _outline(sources: Sources, pair: Sequence[int]) -> Array:
    """Mixtures along the edges of the sources' hull, which concentrations bend."""
    corners, steps = sources.corrected[:, pair], np.linspace(0, 1, 30)
    try:
        order = ConvexHull(corners).vertices
    except QhullError:  # they lie on a line
        order = np.lexsort(corners.T)
    pure = np.eye(len(corners))[order]
    diets = [(1 - step) * a + step * b for a, b in zip(pure, np.roll(pure, -1, axis=0), strict=True) for step in steps]
    return np.array([(sources.weights(diet)[:, pair] * corners).sum(axis=0) for diet in diets])


def _draw_shares(figure: Canvas, sources: Sequence[str], diets: Sequence[tuple[str, Array]], rows: int) -> None:
    panels = figure.subplots(rows, min(len(sources), _SHARES_ACROSS), sharey=True, squeeze=False).ravel()
    edges = np.linspace(0, 1, 81)
    for i, (source, panel) in enumerate(zip(sources, panels, strict=False)):
        for row, (_, draws) in enumerate(diets):
            counts, _ = np.histogram(draws[:, i], edges)
            panel.stairs(0.8 * counts / counts.max() - row, edges, baseline=-row, fill=True, color=f"C{i}", alpha=0.5)
            lower, median, upper = np.quantile(draws[:, i], [0.025, 0.5, 0.975])
            panel.errorbar(median, -row, xerr=[[median - lower], [upper - median]], fmt="o", ms=3, lw=1, color="black")
        panel.set_title(source, parse_math=False)
        panel.set_xlim(-0.02, 1)
        panel.set_ylim(0.8 - len(diets), 0.9)
        panel.set_xticks([0, 0.5, 1])
        panel.set_yticks(-np.arange(len(diets)), [name for name, _ in diets], parse_math=False)
    for panel in panels[len(sources) :]:
        panel.set_visible(False)
