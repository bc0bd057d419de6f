"""Chooses the figures of a fit: one for --figure, and a few for --report."""

import logging
from collections.abc import Iterator, Sequence

from matplotlib.text import Text

from fwsim.errors import InputError, suggest
from fwsim.fitting.findings import Findings
from fwsim.models.figure_parts import LETTERS_PER_INCH, wrapped
from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.figures.captions import caption_of
from fwsim.report.figures.frame import MOST_FIGURES, MOST_PANELS, Plate, in_batches, numbered
from fwsim.report.figures.journal import Names, axis_names, draw_panels
from fwsim.report.figures.panels import Panel, panels_of
from fwsim.report.labels import Labels
from fwsim.report.style import figure_style
from fwsim.tables.sheet import counted

log = logging.getLogger(__name__)

_PANELS_ON_A_PAGE = 6


def one_figure(findings: Findings, labels: Labels, variables: Sequence[str]) -> StyledFigure:
    groups, is_whole = _panels_of_groups(findings, MOST_PANELS, variables)
    panels = [panel for group in groups for panel in group]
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
    """Draw a report's figures, if the model has predictions. Add to `cautions` if some are left out."""
    groups, is_whole = _panels_of_groups(findings, MOST_FIGURES * _PANELS_ON_A_PAGE)
    pages = _pages(groups)
    if not is_whole or len(pages) > MOST_FIGURES:
        pages = pages[:MOST_FIGURES]
        cautions.append(f"Only the first {counted(sum(map(len, pages)), 'panel')} are drawn. Choose with --where.")
    if not pages:
        return
    every_panel = [panel for page in pages for panel in page]
    names = _names(every_panel, labels)
    for number, panels in enumerate(pages, 1):
        with figure_style():
            figure = draw_panels(panels, names, every_panel)
        yield Plate(numbered("fit", number), caption_of(panels), figure)


def _panels_of_groups(findings: Findings, enough: int, variables: Sequence[str] = ()) -> tuple[list[list[Panel]], bool]:
    """Give each group's panels, and whether that is every group. Predictions take time, so stop at `enough`."""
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
    """Deal panels among figures, keeping those of a group together where they fit."""
    pages: list[list[Panel]] = []
    for group in groups:
        for panels in in_batches(group, _PANELS_ON_A_PAGE):
            if not pages or len(pages[-1]) + len(panels) > _PANELS_ON_A_PAGE:
                pages.append([])
            pages[-1] += panels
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
    x_texts, y_texts = [axes.xaxis.label for axes in figure.axes], [axes.yaxis.label for axes in figure.axes]

    def name_of(text: Text) -> str:
        return " ".join(text.get_text().split())

    def names_of(texts: Sequence[Text]) -> list[str]:
        """Of several panels, those with no label share a neighbour's."""
        return [name_of(text) for text in texts if name_of(text) or len(texts) == 1]

    x_labels, y_labels = labels.for_axes(names_of(x_texts), names_of(y_texts))
    for texts, new_labels in ((x_texts, x_labels), (y_texts, y_labels)):
        for text in texts:
            label = new_labels.get(name_of(text), name_of(text))
            if label != name_of(text):
                text.set(text=wrapped(label, int(2.5 * LETTERS_PER_INCH)), parse_math=False)
