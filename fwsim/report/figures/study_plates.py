"""Every figure of a study, in order."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from fwsim.report.figures import shares, trends
from fwsim.report.figures.distributions import distributions
from fwsim.report.figures.frame import MOST_FIGURES, Frame, Plate, numbered
from fwsim.report.figures.series import series
from fwsim.report.style import figure_style
from fwsim.report.summaries import View
from fwsim.study.store.chunks import REPLICATES, Inventory, parquet_files


def study_plates(view: View, inventory: Inventory, cautions: list[str]) -> Iterator[Plate]:
    """Draw the figures one at a time, each with a name of its own. Add to `cautions` if some are left out."""
    frame, folder = Frame(view), view.summary.folder
    kinds = [
        trends.selection(frame),
        shares.winners(frame),
        trends.outcomes(frame, view.manifest.outcomes),
        trends.bias(frame, of_derived=True),
        trends.coverage(frame, of_derived=True),
        trends.bias(frame),
        trends.coverage(frame),
        distributions(frame, inventory),
        trends.failures(frame),
        shares.survival(frame),
        series(frame, folder),
    ]
    drawn: Counter[str] = Counter()
    for plates in kinds:
        for count, plate in enumerate(_in_style(plates)):
            if count == MOST_FIGURES:
                cautions.append(f"Only the first {count} {plate.name} figures are drawn. Choose with --where.")
                break
            drawn[plate.name] += 1
            yield replace(plate, name=numbered(plate.name, drawn[plate.name]))
    if not parquet_files(folder / REPLICATES):
        cautions.append("The replicate files are absent, so there are no sampling distributions.")


def _in_style(plates: Iterator[Plate]) -> Iterator[Plate]:
    """The style holds only while one is drawn, and not in the caller's code."""
    while True:
        with figure_style():
            plate = next(plates, None)
        if plate is None:
            return
        yield plate
