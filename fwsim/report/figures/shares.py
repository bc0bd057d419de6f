"""Figures with a row for each scenario: which candidate wins, and how many runs survive."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.figures.frame import NEUTRAL, WIDTH, Frame, Plate, in_batches, naming, numbers, plain
from fwsim.report.summaries import Record, distinct, grouped

_MOST_ROWS = 30
_DARK = 0.55  # the rate beyond which a cell needs white letters
_RARE = 0.02  # a share that needs a log scale


def winners(frame: Frame) -> Iterator[Plate]:
    """Show every candidate's rate, unless there are just two and the generating model's rate tells the other's."""
    records = frame.view.records("selection")
    candidates = distinct(records, "candidate")
    if len(candidates) < 2 or 2 * sum(record["is_true"] for record in records) == len(records):
        return
    keys = [key for key in [*frame.levels, "data_model"] if len(distinct(records, key)) > 1]
    for page in in_batches(grouped(records, keys).items(), _MOST_ROWS):
        figure = StyledFigure((WIDTH, 1.6 + 0.3 * len(page)), layout="constrained")
        axes = figure.add_subplot()
        _draw_rates(axes, [rivals for _, rivals in page], candidates)
        axes.set_xticks(range(len(candidates)), map(plain, candidates), rotation=45, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(page)), [plain(naming(keys, levels), 48) for levels, _ in page], fontsize=7)
        axes.set(xlabel="candidate picked", title="% of replicates; * marks the generating model")
        yield Plate("winners", f"How often {frame.view.criterion} picks each candidate, in percent.", figure)


def _draw_rates(axes: Axes, rows: Sequence[Sequence[Record]], candidates: Sequence[str]) -> None:
    rates = np.full((len(rows), len(candidates)), np.nan)
    for row, rivals in enumerate(rows):
        for record in rivals:
            if record["rate"] is None:
                continue
            column = candidates.index(record["candidate"])
            rates[row, column] = record["rate"]
            text = f"{100 * record['rate']:.0f}"
            if record["is_true"]:
                text += "*"
            ink = "white" if record["rate"] > _DARK else "black"
            axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=7)
    axes.imshow(rates, cmap="Greys", vmin=0, vmax=1, aspect="auto", interpolation="nearest")


def survival(frame: Frame) -> Iterator[Plate]:
    for page in map(dict, in_batches(frame.view.survival().items(), _MOST_ROWS)):
        figure = StyledFigure((WIDTH, 0.9 + 0.3 * len(page)), layout="constrained")
        axes, records = figure.add_subplot(), list(page.values())
        share, error = numbers(records, "survival"), numbers(records, "survival_mcse")
        reach = np.minimum(1.96 * error, [share, 1 - share])
        axes.errorbar(share, range(len(page)), xerr=reach, fmt="o", markersize=4, color=NEUTRAL)
        axes.set_yticks(range(len(page)), [plain(name, 48) for name in page])
        axes.set(xlabel="share of simulated runs that survive", ylim=(len(page) - 0.5, -0.5))
        if 0 < share.min() < _RARE:
            axes.set_xscale("log")
        else:
            axes.set_xlim(-0.03, 1.03)
        axes.grid(color="0.9")
        caption = (
            "The share of simulated runs that survive to their end, with 95% Monte Carlo intervals. Where the others "
            "are replaced, the results describe the survivors."
        )
        yield Plate("survival", caption, figure)
