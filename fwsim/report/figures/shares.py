"""Figures with a row for each scenario: which candidate wins, and how many runs survive."""

import itertools
from collections.abc import Iterator

import numpy as np

from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.figures.frame import WIDTH, Frame, Plate, naming, numbers, plain
from fwsim.report.summaries import grouped

_MOST_ROWS = 30


def winners(frame: Frame) -> Iterator[Plate]:
    """Needed when the generating model's rate does not tell the rest."""
    records = frame.view.table("selection", frame.view.criterion).to_pylist()
    candidates = list(dict.fromkeys(each["candidate"] for each in records))
    if len(candidates) < 2 or 2 * sum(each["is_true"] for each in records) == len(records):
        return
    keys = [key for key in [*frame.levels, "data_model"] if len(grouped(records, [key])) > 1]
    scenarios = iter(grouped(records, keys).items())
    while page := list(itertools.islice(scenarios, _MOST_ROWS)):
        figure = StyledFigure((WIDTH, 1.6 + 0.3 * len(page)), layout="constrained")
        axes, rates = figure.add_subplot(), np.full((len(page), len(candidates)), np.nan)
        for row, (_, own) in enumerate(page):
            for each in (each for each in own if each["rate"] is not None):
                column = candidates.index(each["candidate"])
                rates[row, column] = each["rate"]
                text = f"{100 * each['rate']:.0f}{'*' if each['is_true'] else ''}"
                ink = "w" if each["rate"] > 0.55 else "k"
                axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=7)
        axes.imshow(rates, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        axes.set_xticks(range(len(candidates)), map(plain, candidates), rotation=45, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(page)), [plain(naming(keys, key), 48) for key, _ in page], fontsize=7)
        axes.set(xlabel="candidate picked", title="% of replicates; * marks the generating model")
        yield Plate("winners", f"How often {frame.view.criterion} picks each candidate, in percent.", figure)


def survival(frame: Frame) -> Iterator[Plate]:
    scenarios = iter(frame.view.survival().items())
    while page := dict(itertools.islice(scenarios, _MOST_ROWS)):
        figure = StyledFigure((WIDTH, 0.9 + 0.3 * len(page)), layout="constrained")
        axes = figure.add_subplot()
        share, error = (numbers(list(page.values()), column) for column in ("survival", "survival_mcse"))
        reach = np.minimum(1.96 * error, [share, 1 - share])
        axes.errorbar(share, range(len(page)), xerr=reach, fmt="o", markersize=4)
        axes.set_yticks(range(len(page)), [plain(name, 48) for name in page])
        axes.set(xlabel="share of simulated runs that survive", ylim=(len(page) - 0.5, -0.5))
        if 0 < share.min() < 0.02:
            axes.set_xscale("log")
        else:
            axes.set_xlim(-0.03, 1.03)
        axes.grid(color="0.9")
        caption = "Survival, with 95% Monte Carlo intervals. Where doomed runs are redrawn, results describe survivors."
        yield Plate("survival", caption, figure)
