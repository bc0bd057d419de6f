"""The isotope space (Ferguson et al. 2018, Figure 1), the shares' priors and posteriors, and diet along a covariate."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from fwsim.models.figure_parts import MOST_LEVELS, label_axes, legend_below, level_style, text_width, wrapped
from fwsim.models.mixing.contrasts import joined
from fwsim.models.mixing.diets import DietDraws, at_means, main_levels, observed_values
from fwsim.models.mixing.fitter import Fit
from fwsim.models.mixing.mixture import Mixture, Sources
from fwsim.models.mixing.predictions import curves
from fwsim.models.table_fit import Canvas, Size, title
from fwsim.numerics import Array

_MOST_SPACES, _MOST_DIETS = 6, 30
_ACROSS, _SHARES_ACROSS = 3, 5
_WIDTH, _LINE = 10, 0.16  # inches
_MOST_NAMED, _LONGEST_NAME = 8, 16  # beyond these, the sources in a space are numbered
_POSTERIOR_COLOUR = "0.5"  # grey, because colours stand for groups in the other panels
_BACKING = {"facecolor": "white", "alpha": 0.8, "pad": 0.4, "linewidth": 0}


class _Space(NamedTuple):
    """A set of sources, and its consumers in each group."""

    name: str
    sources: Sources
    consumers: dict[str, Array]


def plot_spaces(figure: Canvas, mixtures: Mapping[str, Mixture]) -> Size:
    """Draw the consumers among their sources, with a panel for each set of sources and pair of tracers.

    The keys of `mixtures` are the titles of the groups of --by. Groups beyond the number of styles get more panels.
    """
    first = next(iter(mixtures.values()))
    spaces = [part for space in _spaces(mixtures) for part in _in_parts(space)]
    views = list(itertools.product(_pairs(len(first.tracers)), spaces))
    shown = views[:_MOST_SPACES]
    labels = _source_labels(first.source_names)
    is_crowded = len(labels) > _MOST_NAMED or max(len(space.consumers) for space in spaces) > 1
    across = min(len(shown), 2 if is_crowded else _ACROSS)
    rows = math.ceil(len(shown) / across)
    groups = list(dict.fromkeys(name for space in spaces for name in space.consumers))
    has_one_legend = len(groups) <= MOST_LEVELS
    entries: dict[str, Any] = {}
    for place, (pair, space) in enumerate(shown, 1):
        panel = figure.add_subplot(rows, across, place)
        if has_one_legend:
            entries |= _draw_space(panel, first, space, groups, pair, across)
        else:
            _legend_beside(panel, _draw_space(panel, first, space, list(space.consumers), pair, across))
        panel.set_title(wrapped(space.name, 100 // across), parse_math=False)
    if labels != first.source_names:
        entries |= {f"{label}  {name}": _no_mark() for label, name in zip(labels, first.source_names, strict=True)}
    note = "Sources (black) are means plus discrimination, ± 1 SD." + _note_if_cut(len(views), _MOST_SPACES, "views")
    figure.suptitle(note, size=9)
    legend_height = 0.0
    if entries:
        legend_height = legend_below(figure, entries, _WIDTH)
    if len(labels) <= _MOST_NAMED:
        return _WIDTH, 3.7 * rows + legend_height + 0.3
    if across == 1:
        return _WIDTH, 6.5 * rows + legend_height
    return _WIDTH, 4.6 * rows + legend_height


def plot_one_space(figure: Canvas, mixture: Mixture) -> None:
    """Draw the first two tracers, with the first set of sources and its first groups of consumers."""
    space = _in_parts(_spaces({"": mixture})[0])[0]
    panel = figure.add_subplot()
    entries = _draw_space(panel, mixture, space, list(space.consumers), _pairs(len(mixture.tracers))[0], _ACROSS)
    if 1 < len(entries) <= _ACROSS:
        legend_below(figure, entries)


def _pairs(tracers: int) -> list[tuple[int, ...]]:
    """List the pairs of tracers to draw. The pairs that between them show each tracer once come first."""
    if tracers == 1:
        return [(0,)]
    first: list[tuple[int, ...]] = [(i, i + 1) for i in range(0, tracers - 1, 2)]
    return first + [pair for pair in itertools.combinations(range(tracers), 2) if pair not in first]


def _no_mark() -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], linestyle="none")


def _legend_beside(panel: Any, entries: Mapping[str, Any]) -> None:
    legend = panel.legend(entries.values(), ["name"] * len(entries), loc="center left", bbox_to_anchor=(1, 0.5))
    for text, name in zip(legend.get_texts(), entries, strict=True):
        text.set(text=wrapped(name, 18, 2), parse_math=False, size=8)


def _note_if_cut(count: int, most: int, what: str) -> str:
    if count <= most:
        return ""
    return f" The first {most} of {count:,} {what} are shown."


def _spaces(mixtures: Mapping[str, Mixture]) -> list[_Space]:
    """Gather the consumers of each set of sources. They are grouped by --by, or else by the first factor."""
    spaces: dict[str, _Space] = {}
    for heading, mixture in mixtures.items():
        names, codes = [heading or "consumers"], np.zeros(len(mixture.values), np.intp)
        if mixture.factors and not heading:
            column, factor = next(iter(mixture.factors.items()))
            names, codes = [title([column], [level]) for level in factor.levels], factor.codes
        for code, (name, sources) in enumerate(zip(mixture.set_of.levels, mixture.source_sets, strict=True)):
            consumers = spaces.setdefault(name, _Space(name, sources, {})).consumers
            has_set = mixture.set_of.codes == code
            for level in np.unique(codes[has_set]):
                consumers[names[level]] = mixture.values[has_set & (np.array(names)[codes] == names[level])]
    return list(spaces.values())


def _in_parts(space: _Space) -> list[_Space]:
    """Split a space's groups evenly into parts, so that no part has more groups than there are styles."""
    groups = list(space.consumers.items())
    size = math.ceil(len(groups) / math.ceil(len(groups) / MOST_LEVELS))
    return [space._replace(consumers=dict(groups[start : start + size])) for start in range(0, len(groups), size)]


def _source_labels(names: list[str]) -> list[str]:
    if len(names) <= _MOST_NAMED and max(map(text_width, names)) <= _LONGEST_NAME:
        return names
    return [str(number) for number in range(1, len(names) + 1)]


def _draw_space(
    panel: Any, mixture: Mixture, space: _Space, groups: list[str], pair: Sequence[int], across: int
) -> dict[str, Any]:
    """Draw one panel, and return its legend's entries. With one tracer, the sources are stacked above the consumers."""
    places = np.flatnonzero(space.sources.present)
    sources = space.sources.only_present()
    centres, spreads = sources.corrected[:, pair], sources.spread[:, pair]
    if len(pair) == 1:
        centres, spreads = np.c_[centres, 1 + np.arange(len(centres))], np.c_[spreads, np.zeros(len(centres))]
        panel.set_yticks([])
        label_axes(panel, mixture.tracers[pair[0]], "")
    else:
        panel.plot(*_outline(sources, pair).T, "--", color="grey", lw=0.8)
        label_axes(panel, mixture.tracers[pair[0]], mixture.tracers[pair[1]])
    entries = {}
    for row, (group, values) in enumerate(space.consumers.items()):
        if len(pair) == 1:
            y = np.full(len(values), -0.3 * row)
        else:
            y = values[:, pair[1]]
        style = level_style(groups.index(group)) | {"linestyle": "none"}
        [entries[group]] = panel.plot(values[:, pair[0]], y, ms=4.5, mfc="none", mew=0.9, **style)
    panel.errorbar(*centres.T, spreads[:, 1], spreads[:, 0], "o", ms=4, color="black", ecolor="0.55", elinewidth=0.8)
    panel.margins(0.12)
    labels = _source_labels(mixture.source_names)
    _label_points(panel, centres, [labels[place] for place in places], across)
    return entries


def _label_points(panel: Any, points: Array, labels: Sequence[str], across: int) -> None:
    """Each label takes the nearest place that is clear of the points and of earlier labels. Lengths are in points."""
    low, high = np.transpose([panel.get_xlim(), panel.get_ylim()])
    size = np.array([0.65 * 72 * _WIDTH / across, 190])  # no more than the panel will have
    on_page = (points - low) / (high - low) * size
    taken = [(point, np.array([3.0, 3.0])) for point in on_page]  # centres, and half of each width and height
    turns = np.radians([45, 135, -45, -135, 90, -90, 0, 180])
    directions = np.c_[np.cos(turns), np.sin(turns)]
    for point, centre, label in zip(points, on_page, labels, strict=True):
        half = np.array([2.9 * text_width(label) + 1, 5.5])
        offsets = [gap * way + np.sign(way.round(3)) * half for gap in (4.5, 14, 24, 36, 50) for way in directions]
        clashes = [
            sum((np.abs(centre + offset - other) < half + reach).all() for other, reach in taken)
            + bool((centre + offset < half).any() or (centre + offset > size - half).any())
            for offset in offsets
        ]
        best = int(np.argmin(clashes))
        taken.append((centre + offsets[best], half))
        leader = None
        if best >= len(directions):  # the label is far from its point
            leader = {"arrowstyle": "-", "lw": 0.6, "shrinkA": 0}
        style = {"ha": "center", "va": "center", "size": 9, "parse_math": False, "bbox": _BACKING}
        panel.annotate(label, point, offsets[best], textcoords="offset points", arrowprops=leader, **style)


def _outline(sources: Sources, pair: Sequence[int]) -> Array:
    """Mixtures along the edges of the sources' hull, which concentrations bend."""
    corners, fractions = sources.corrected[:, pair], np.linspace(0, 1, 30)
    try:
        order = ConvexHull(corners).vertices
    except QhullError:  # they lie on a line
        order = np.lexsort(corners.T)
    pure = np.eye(len(corners))[order]
    diets = [
        (1 - part) * a + part * b for a, b in zip(pure, np.roll(pure, -1, axis=0), strict=True) for part in fractions
    ]
    return np.array([(sources.weights(diet)[:, pair] * corners).sum(axis=0) for diet in diets])


def plot_shares(figure: Canvas, fits: Mapping[str, Fit], prior_of: Callable[[Fit], DietDraws]) -> Size:
    """Draw the priors and posteriors of the shares, with a panel for each source and a row for each diet."""
    diets = [(name, fit, diet.place) for name, fit in fits.items() for diet in fit.printed_diets]
    shown = diets[:_MOST_DIETS]
    sources = list(next(iter(fits.values())).draws.parts)
    priors = {name: prior_of(fits[name]) for name in dict.fromkeys(name for name, _, _ in shown)}
    panel_of, rows, title_height = _panels_for(figure, sources)
    edges = np.linspace(0, 1, 61)
    for row, (name, fit, place) in enumerate(shown):
        prior = priors[name].shares(place)
        for source, draws in fit.draws.shares(place).items():
            after, before = (np.histogram(values, edges, density=True)[0] for values in (draws, prior[source]))
            panel, scale = panel_of[source], 0.8 / after.max()
            panel.stairs(scale * after - row, edges, baseline=-row, fill=True, color=_POSTERIOR_COLOUR, alpha=0.45)
            panel.plot((edges[1:] + edges[:-1]) / 2, np.minimum(scale * before, 0.9) - row, color="black", lw=0.7)
            lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
            panel.errorbar(median, -row, xerr=[[median - lower], [upper - median]], fmt="o", ms=3, lw=1, color="black")
    labels = [wrapped(joined(name, place.title(fit.mixture)) or "overall", 28, 3) for name, fit, place in shown]
    for panel in panel_of.values():
        panel.set(xlim=(-0.02, 1.02), ylim=(0.8 - len(shown), 0.95), xticks=[0, 0.5, 1])
        panel.set_yticks(-np.arange(len(shown)), labels, parse_math=False)
    note = "Share of the diet: posterior (filled), with its median and 95% interval, and prior (line)."
    figure.supxlabel(note + _note_if_cut(len(diets), _MOST_DIETS, "groups"), size=9)
    row_height = 0.14 + _LINE * _most_lines(labels)
    return _WIDTH, rows * (title_height + 0.45 + max(row_height * len(shown), 0.8)) + 0.3


def plot_curves(figure: Canvas, fit: Fit, covariate: str) -> Size:
    """Draw the diet along a covariate, with a panel for each source and a line for each main diet."""
    mixture, all_levels = fit.mixture, main_levels(fit.mixture)
    panel_of, rows, title_height = _panels_for(figure, list(fit.draws.parts))
    entries = {}
    for place, levels in enumerate(all_levels[:MOST_LEVELS]):
        observed, style = observed_values(mixture, levels, covariate), level_style(place)
        for source, (values, median, lower, upper) in curves(fit, levels, covariate).items():
            panel = panel_of[source]
            panel.fill_between(values, lower, upper, color=style["color"], alpha=0.15, lw=0)
            [line] = panel.plot(values, median, markevery=15, ms=4, **style)
            panel.plot(observed, np.zeros(len(observed)), "|", color=style["color"], ms=7, clip_on=False)
            entries[at_means(mixture, levels).title(mixture)] = line
    for panel in panel_of.values():
        if panel.get_subplotspec().is_first_col():
            label_axes(panel, covariate, "share of the diet", x_width=24)
        else:
            label_axes(panel, covariate, "", x_width=24)
        panel.set_ylim(0, 1)
    note = "Posterior medians and 95% intervals. Ticks mark the consumers."
    figure.suptitle(note + _note_if_cut(len(all_levels), MOST_LEVELS, "groups"), size=9)
    legend_height = 0.0
    if len(entries) > 1:
        legend_height = legend_below(figure, entries, _WIDTH)
    label_height = _LINE * _most_lines([wrapped(covariate, 24)])
    return _WIDTH, rows * (title_height + label_height + 2.0) + legend_height + 0.3


def _panels_for(figure: Canvas, sources: Sequence[str]) -> tuple[dict[str, Any], int, float]:
    """Add a titled panel for each source. Return the panels, the number of rows, and the height of a title."""
    rows = math.ceil(len(sources) / _SHARES_ACROSS)
    across = math.ceil(len(sources) / rows)
    panels = figure.subplots(rows, across, sharey=True, squeeze=False).ravel()
    titles = [wrapped(name, 95 // across, 4) for name in sources]
    for panel, text in zip(panels, titles, strict=False):
        panel.set_title(text, size=9, parse_math=False)
    for panel in panels[len(sources) :]:
        panel.set_visible(False)
    return dict(zip(sources, panels, strict=False)), rows, _LINE * _most_lines(titles)


def _most_lines(texts: Sequence[str]) -> int:
    return 1 + max(text.count("\n") for text in texts)
