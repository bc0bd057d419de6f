"""Chooses the figures of a fit: one for --figure, and a few for --report."""

import logging
from collections.abc import Iterator, Sequence

from fwsim.errors import InputError, suggest
from fwsim.fitting.findings import Findings
from fwsim.models.figure_parts import LETTERS_PER_INCH, wrapped
from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.figures.captions import caption_of
from fwsim.report.figures.frame import MOST_FIGURES, MOST_PANELS, Plate
from fwsim.report.figures.journal import Names, axis_names, draw_panels
from fwsim.report.figures.panels import Panel, panels_of
from fwsim.report.labels import Labels
from fwsim.report.style import figure_style
from fwsim.tables.sheet import counted

log = logging.getLogger(__name__)

_PANELS_ON_A_PAGE = 6


def one_figure(findings: Findings, labels: Labels, variables: Sequence[str]) -> StyledFigure:
    groups, is_whole = _panels_of_groups(findings, MOST_PANELS, variables)
    panels = [panel for own in groups for panel in own]
    if not panels:
        if figure := own_plot(findings, labels):
            return figure
        raise InputError("this model has no predictions and no plot of its own, so there is no figure to draw.")
    if not is_whole or len(panels) > MOST_PANELS:
        log.warning("The figure shows only its first %d panels. Choose groups with --where.", MOST_PANELS)
    panels = panels[:MOST_PANELS]
    with figure_style():
        return draw_panels(panels, _names(panels, labels))


def plates(findings: Findings, labels: Labels, cautions: list[str]) -> Iterator[Plate]:
    """None if the model has no predictions. Adds to `cautions` if some are left out."""
    groups, is_whole = _panels_of_groups(findings, MOST_FIGURES * _PANELS_ON_A_PAGE)
    pages = _pages(groups)
    if not is_whole or len(pages) > MOST_FIGURES:
        pages = pages[:MOST_FIGURES]
        cautions.append(f"Only the first {counted(sum(map(len, pages)), 'panel')} are drawn. Choose with --where.")
    if not pages:
        return
    names = _names([panel for own in pages for panel in own], labels)
    for number, panels in enumerate(pages, 1):
        with figure_style():
            figure = draw_panels(panels, names)
        yield Plate("fit" if number == 1 else f"fit_{number}", caption_of(panels), figure)


def _panels_of_groups(findings: Findings, enough: int, variables: Sequence[str] = ()) -> tuple[list[list[Panel]], bool]:
    """And whether those are all the groups. Predictions take time, so none is made that would not be drawn."""
    groups: list[list[Panel]] = []
    known: list[str] = []
    for part in findings.parts:
        if sum(map(len, groups)) >= enough:
            break
        panels = panels_of(part.predictions, part.title, findings.time_heading)
        known += [panel.variable for panel in panels]
        if variables:
            panels = [panel for name in dict.fromkeys(variables) for panel in panels if panel.variable == name]
        groups.append(panels)
    for name in variables:
        if name not in known:
            advice = suggest(name, known) if known else "This model's figure cannot be taken apart."
            raise InputError(f"--panel: no panel shows {name!r}. {advice}")
    return groups, len(groups) == len(findings.parts)


def _pages(groups: Sequence[Sequence[Panel]]) -> list[list[Panel]]:
    """A group's panels stay together if they can."""
    pages: list[list[Panel]] = []
    for own in groups:
        for first in range(0, len(own), _PANELS_ON_A_PAGE):
            some = own[first : first + _PANELS_ON_A_PAGE]
            if not pages or len(pages[-1]) + len(some) > _PANELS_ON_A_PAGE:
                pages.append([])
            pages[-1] += some
    return pages


def _names(panels: Sequence[Panel], labels: Labels) -> Names:
    x_names, y_names = zip(*map(axis_names, panels), strict=True)
    return labels.for_axes(x_names, y_names)


def own_plot(findings: Findings, labels: Labels) -> StyledFigure | None:
    """What --plot draws, if the model draws anything."""
    if findings.draw is None:
        return None
    with figure_style():
        figure = StyledFigure(layout="constrained")
        try:
            findings.draw(figure)
        except InputError:  # which is how a model says that it has no plot
            return None
    _relabel(figure, labels)
    return figure


def _relabel(figure: StyledFigure, labels: Labels) -> None:
    across, down = [axes.xaxis.label for axes in figure.axes], [axes.yaxis.label for axes in figure.axes]
    names = [[" ".join(text.get_text().split()) for text in texts] for texts in (across, down)]
    if len(figure.axes) > 1:  # of several panels, those with no label share a neighbour's
        chosen = labels.for_axes(*([name for name in own if name] for own in names))
    else:
        chosen = labels.for_axes(*names)
    for texts, own, label_of in zip((across, down), names, chosen, strict=True):
        for text, name in zip(texts, own, strict=True):
            if label_of.get(name, name) != name:
                text.set(text=wrapped(label_of[name], int(2.5 * LETTERS_PER_INCH)), parse_math=False)
