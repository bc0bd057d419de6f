"""The isotope space (Ferguson et al. 2018, Figure 1), the shares' priors and posteriors, and diet along a covariate."""

import itertools
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from fwsim.models.mixing.contrasts import joined
from fwsim.models.mixing.diets import DietDraws, along, at_means, main_levels, own_values
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.mixture import Mixture, Sources
from fwsim.models.table_fit import Canvas, Size, title
from fwsim.numerics import Array

_MARKERS = "o^svDP*X<>ph"
_MOST_SPACES, _MOST_DIETS, _MOST_CURVES = 6, 30, 9
_ACROSS, _SHARES_ACROSS = 3, 5
_WIDTH = 10
_BACKING = {"facecolor": "white", "alpha": 0.7, "pad": 0.5, "linewidth": 0}
_POINTS_ON_CURVE = 60


def plot_spaces(figure: Canvas, mixtures: Mapping[str, Mixture]) -> Size:
    """`mixtures` is by the title of each group of --by."""
    first, spaces = next(iter(mixtures.values())), _spaces(mixtures)
    views = list(itertools.product(spaces, _pairs(len(first.tracers))))
    rows = math.ceil(min(len(views), _MOST_SPACES) / _ACROSS)
    groups = list(dict.fromkeys(name for _, _, consumers in spaces for name in consumers))
    entries: dict[str, Any] = {}
    for place, ((name, sources, consumers), pair) in enumerate(views[:_MOST_SPACES], 1):
        panel = figure.add_subplot(rows, min(len(views), _ACROSS), place)
        entries |= _draw_space(panel, first, sources, consumers, groups, pair)
        panel.set_title(textwrap.fill(name, 36), parse_math=False)
    _add_legend(figure, entries, "outside upper center", 4)
    cut = _note_if_cut(len(views), _MOST_SPACES, "views")
    figure.supxlabel(f"Sources are means plus discrimination, ± 1 SD.{cut}", size=9)
    return _WIDTH, 3.4 * rows + 0.8


def plot_one_space(figure: Canvas, mixture: Mixture) -> None:
    """In the first two tracers, with the first set of sources."""
    [(_, sources, consumers), *_], [pair, *_] = _spaces({"": mixture}), _pairs(len(mixture.tracers))
    panel = figure.add_subplot()
    entries = _draw_space(panel, mixture, sources, consumers, list(consumers), pair)
    if 1 < len(entries) <= _ACROSS:
        _add_legend(figure, entries, "outside lower center", _ACROSS)


def _pairs(tracers: int) -> list[tuple[int, ...]]:
    """Those that show each tracer once come first."""
    every = itertools.combinations(range(tracers), 2)
    return sorted(every, key=lambda pair: pair != (pair[0] // 2 * 2, pair[0] + 1)) or [(0,)]


def _add_legend(figure: Any, entries: Mapping[str, Any], place: str, columns: int) -> None:
    for text in figure.legend(entries.values(), entries.keys(), loc=place, ncols=columns).get_texts():
        text.set_parse_math(False)


def _note_if_cut(count: int, most: int, what: str) -> str:
    return f" The first {most} of {count:,} {what} are shown." if count > most else ""


def _spaces(mixtures: Mapping[str, Mixture]) -> list[tuple[str, Sources, dict[str, Array]]]:
    """Each set of sources, with its name and its consumers. These are grouped by --by, or by the first factor."""
    spaces: dict[str, tuple[str, Sources, dict[str, Array]]] = {}
    for heading, mixture in mixtures.items():
        groups = np.array([heading or "consumers"] * len(mixture.values), object)
        if mixture.factors and not heading:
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
    places, sources = np.flatnonzero(sources.present), sources.only_present()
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
    for i, (x, y), (dx, dy) in zip(places, centres, spreads, strict=True):
        name = names.source_names[i]
        panel.errorbar(x, y, dy, dx, "o", color=f"C{i}")
        panel.annotate(name, (x, y), (4, 4), textcoords="offset points", color=f"C{i}", parse_math=False, bbox=_BACKING)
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


def _colours(fit: Fit) -> dict[str, str]:
    """A combined source has that of its first part in the isotope space."""
    return {name: f"C{places[0]}" for name, places in fit.draws.parts.items()}


def plot_shares(figure: Canvas, fits: Mapping[str, Fit], prior_of: Callable[[Fit], DietDraws]) -> Size:
    every = [(name, fit, diet.place) for name, fit in fits.items() for diet in fit.diets if diet.is_printed]
    shown, colours = every[:_MOST_DIETS], _colours(every[0][1])
    priors = {name: prior_of(fits[name]) for name in dict.fromkeys(name for name, _, _ in shown)}
    rows = math.ceil(len(colours) / _SHARES_ACROSS)
    panels = figure.subplots(rows, math.ceil(len(colours) / rows), sharey=True, squeeze=False).ravel()
    panel_of, edges = dict(zip(colours, panels, strict=False)), np.linspace(0, 1, 61)
    for row, (name, fit, place) in enumerate(shown):
        prior = priors[name].shares(place)
        for source, draws in fit.draws.shares(place).items():
            after, before = (np.histogram(each, edges, density=True)[0] for each in (draws, prior[source]))
            panel, scale = panel_of[source], 0.8 / after.max()
            panel.stairs(scale * after - row, edges, baseline=-row, fill=True, color=colours[source], alpha=0.5)
            panel.plot((edges[1:] + edges[:-1]) / 2, np.minimum(scale * before, 0.9) - row, color="0.3", lw=0.7)
            lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
            panel.errorbar(median, -row, xerr=[[median - lower], [upper - median]], fmt="o", ms=3, lw=1, color="black")
    labels = [joined(name, place.title(fit.mixture)) or "overall" for name, fit, place in shown]
    for source, panel in panel_of.items():
        panel.set_title(source, parse_math=False)
        panel.set(xlim=(-0.02, 1.02), ylim=(0.8 - len(shown), 0.95), xticks=[0, 0.5, 1])
        panel.set_yticks(-np.arange(len(shown)), labels, parse_math=False)
    for panel in panels[len(colours) :]:
        panel.set_visible(False)
    note = "Share of the diet: posterior (filled), with its median and 95% interval, and prior (line)."
    figure.supxlabel(note + _note_if_cut(len(every), _MOST_DIETS, "groups"), size=9)
    return _WIDTH, rows * (1.3 + 0.3 * max(len(shown), 3))


def plot_curves(figure: Canvas, fit: Fit, covariate: str) -> Size:
    """A panel for each combination of the fixed factors, over the values that its consumers have."""
    mixture, colours = fit.mixture, _colours(fit)
    every = main_levels(mixture)
    shown = every[:_MOST_CURVES]
    rows = math.ceil(len(shown) / _ACROSS)
    panels = figure.subplots(rows, math.ceil(len(shown) / rows), sharex=True, sharey=True, squeeze=False).ravel()
    entries = {}
    for levels, panel in zip(shown, panels, strict=False):
        own = own_values(mixture, levels, covariate)
        values = np.linspace(own.min(), own.max(), _POINTS_ON_CURVE)
        diets = [fit.draws.shares(along(mixture, levels, covariate, value)) for value in values]
        for source in diets[0]:
            lower, median, upper = np.array([np.quantile(each[source], [0.025, 0.5, 0.975]) for each in diets]).T
            panel.fill_between(values, lower, upper, color=colours[source], alpha=0.2, lw=0)
            [entries[source]] = panel.plot(values, median, "-" if np.ptp(own) else "o", color=colours[source])
        panel.plot(own, np.zeros(len(own)), "|", color="0.2", ms=7, clip_on=False)
        panel.set_title(textwrap.fill(at_means(mixture, levels).title(mixture), 36), parse_math=False)
        panel.set_xlabel(covariate, parse_math=False)
        panel.tick_params(labelbottom=True)
        panel.set(ylim=(0, 1), ylabel="share of the diet" if panel.get_subplotspec().is_first_col() else "")
    for panel in panels[len(shown) :]:
        panel.set_visible(False)
    _add_legend(figure, entries, "outside right center", 1)
    note = "Posterior medians and 95% intervals. Ticks mark the consumers."
    figure.supxlabel(note + _note_if_cut(len(every), _MOST_CURVES, "groups"), size=9)
    return _WIDTH, 3 * rows + 0.6
