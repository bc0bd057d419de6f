"""How well a study estimates what is worked out from the parameters, such as a rate of predation."""

import math
from collections.abc import Iterator, Sequence

from fwsim.report.findings.estimates import flaws_among
from fwsim.report.findings.words import percent_span, with_asides
from fwsim.report.summaries import SAMPLE_SIZE, Record, View, grouped
from fwsim.study.summaries.evidence import FEWEST_TO_REASSURE

_MOST_DESCRIBED = 2


def derived_quantities(view: View) -> Iterator[str]:
    """The model's first few in full, and then the flaws of any."""
    every = [each for each in view.derived_records() if each["n_used"]]
    records = view.at_largest(every)
    if not records or max(each["n_used"] for each in records) < FEWEST_TO_REASSURE:
        return
    first_of_kind: dict[str, list[Record]] = {}  # one treatment stands for the others
    for (name,), own in grouped(records, ["parameter"]).items():
        first_of_kind.setdefault(name.partition("[")[0], own)
    sentences = []
    for own in list(first_of_kind.values())[:_MOST_DESCRIBED]:
        if clauses := list(_performance(own)):
            name = own[0]["parameter"]
            sentences.append(f"{with_asides(name, view.in_words(name))} {', and '.join(clauses)}")
    if flaws := flaws_among(view, records, len(every))[0]:
        several = len(grouped(records, [*view.varying, "data_model"])) > 1
        sentences.append(f"{'in at least one setting, ' if several else ''}{'; '.join(flaws)}")
    fit = "the generating model"
    if any(each["estimated_by"] == "averaged" for each in records):
        fit = f"the candidates averaged by {view.summary.criterion} weight"
    elif any(each["estimated_by"] == "best" for each in records):
        fit = f"the best fit by {view.summary.criterion}"
    where = f" at {view.place(records[0], [SAMPLE_SIZE])}" if view.grows else ""
    if sentences:
        yield f"From {fit}{where}, {'; '.join(sentences)}."


def _performance(records: Sequence[Record]) -> Iterator[str]:
    """Over the scenarios and data models. An error that left out some of them, or infinite estimates, would flatter."""
    if all(each["rmse"] is not None and not each["n_infinite"] for each in records):
        factors = sorted(math.exp(min(each["rmse"], 700)) for each in records)
        ends = dict.fromkeys(f"{factor:.3g}" for factor in (factors[0], factors[-1]))
        yield f"is off by a factor of {' to '.join(ends)} (RMSE)"
    if shares := [each["coverage"] for each in records if each["coverage"] is not None]:
        yield f"is within its 95% interval {percent_span(shares)} of the time"
