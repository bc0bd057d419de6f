"""Decides which estimates are biased or cannot be had, what further data do for them, and how outcomes vary."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum, auto
from statistics import median
from typing import NamedTuple

from fwsim.report.findings.words import Count, Span
from fwsim.report.summaries import Place, Record, View, distinct, grouped, grouped_by
from fwsim.study.summaries import evidence
from fwsim.study.summaries.evidence import FEWEST_TO_REASSURE, Flaw, is_clear

_MOST_OUTCOMES = 3
_MOST_DERIVED = 2  # that are described in full
_WORTHWHILE = math.log(1.25)  # a change in RMSE
_LARGEST_LOG = 700  # that has an exponential
_CHANGE = "change in error"  # a key that `gains_in_precision` adds to each record


class Fault(Enum):
    """The ways in which estimates go wrong, gravest first. A parameter is reported under the first that it has."""

    INESTIMABLE = auto()
    BIASED = auto()
    ERRATIC = auto()


_TESTS: dict[Fault, Callable[[Record, int], Flaw | None]] = {
    Fault.INESTIMABLE: evidence.inestimable,
    Fault.BIASED: evidence.biased,
    Fault.ERRATIC: evidence.erratic,
}


class Flawed(NamedTuple):
    """A parameter that has a fault, in the scenario where it is worst."""

    parameter: str
    flaw: Flaw
    place: Place  # the levels that single out that scenario, since others may have no fault


Faults = Mapping[Fault, Sequence[Flawed]]  # each list is worst first, and none is empty


class Estimation(NamedTuple):
    """How well one data model estimates the generating model's parameters, at the largest sample size."""

    data_model: str
    sample_size: Place  # empty if it does not vary
    settings: int  # the scenarios of that size
    has_enough_fits: bool  # for a lack of faults to mean anything
    faults: Faults
    usual: Sequence[str]  # parameters that cannot be estimated, as the model expects. They are not among `faults`
    only_in_smaller_samples: Sequence[str]


class Accuracy(NamedTuple):
    """Of one derived quantity, over the scenarios and data models."""

    quantity: str
    error_factors: Span | None  # the exponential of the RMSE of its log
    coverage: Span | None


class DerivedQuantities(NamedTuple):
    """How well a study estimates what is worked out from the parameters, such as a rate of predation."""

    estimated_by: str  # averaged, best or candidate
    sample_size: Place
    settings: int  # pairs of a scenario and a data model
    accuracies: Sequence[Accuracy]  # of the model's first few
    faults: Faults


class ErrorChange(NamedTuple):
    """Clear changes in the RMSE, all in one direction."""

    is_gain: bool
    parameters: Sequence[str]  # first those that change in most scenarios, and then by most
    scenarios: Count | None  # None if that differs among the parameters


class GainInPrecision(NamedTuple):
    data_model: str
    baseline: str
    changes: Sequence[ErrorChange]


class Extremes(NamedTuple):
    """The scenarios in which an outcome's mean is lowest and highest, with one data model."""

    data_model: str
    lowest: Record
    highest: Record
    scenarios: int
    differ_clearly: bool


class Outcome(NamedTuple):
    label: str
    candidate: str | None  # None if there is only one
    extremes: Sequence[Extremes]


def estimation(view: View) -> list[Estimation]:
    """Judge each data model. Faults that the largest sample does not cure are told apart from those that it does."""
    records = [record for record in view.parameter_records() if record["n_used"]]
    return [_estimation(view, group, len(records)) for group in grouped_by(records, "data_model").values()]


def _estimation(view: View, records: Sequence[Record], comparisons: int) -> Estimation:
    largest = view.at_largest(records)
    excused = [record for record in largest if view.why_bound_is_usual(record["parameter"])]
    usual = distinct([record for record in excused if evidence.inestimable(record, comparisons)], "parameter")
    faults = _faults(view, _without(largest, usual), comparisons)
    in_smaller_samples = _faults(view, _without(records, [*usual, *_parameters_in(faults)]), comparisons)
    return Estimation(
        data_model=records[0]["data_model"],
        sample_size=view.sample_size_of(largest[0]),
        settings=view.count_scenarios(largest),
        has_enough_fits=max(record["n_used"] for record in largest) >= FEWEST_TO_REASSURE,
        faults=faults,
        usual=usual,
        only_in_smaller_samples=_parameters_in(in_smaller_samples),
    )


def _without(records: Sequence[Record], parameters: Sequence[str]) -> list[Record]:
    return [record for record in records if record["parameter"] not in parameters]


def _parameters_in(faults: Faults) -> list[str]:
    return [flawed.parameter for of_fault in faults.values() for flawed in of_fault]


def _faults(view: View, records: Sequence[Record], comparisons: int) -> Faults:
    faults: dict[Fault, list[Flawed]] = {}
    for parameter, of_parameter in grouped_by(records, "parameter").items():
        for fault, test in _TESTS.items():
            flaws = [test(record, comparisons) for record in of_parameter]
            if worst := max(filter(None, flaws), default=None):
                at_worst = [record for record, flaw in zip(of_parameter, flaws, strict=True) if flaw == worst]
                faults.setdefault(fault, []).append(Flawed(parameter, worst, view.singling_out(at_worst, of_parameter)))
                break
    return {
        fault: sorted(faults[fault], key=lambda flawed: (flawed.flaw, flawed.parameter), reverse=True)
        for fault in Fault
        if fault in faults
    }


def derived_quantities(view: View) -> DerivedQuantities | None:
    """Judge the derived quantities as `fwsim fit` would report them. None if there is nothing to say."""
    every = [record for record in view.derived_records() if record["n_used"]]
    records = view.at_largest(every)
    if not records or max(record["n_used"] for record in records) < FEWEST_TO_REASSURE:
        return None
    first_of_kind: dict[str, list[Record]] = {}  # one treatment, as in max_rate[temp=warm], stands for the others
    for name, of_quantity in grouped_by(records, "parameter").items():
        first_of_kind.setdefault(name.partition("[")[0], of_quantity)
    accuracies = [_accuracy(of_quantity) for of_quantity in list(first_of_kind.values())[:_MOST_DERIVED]]
    accuracies = [accuracy for accuracy in accuracies if accuracy.error_factors or accuracy.coverage]
    faults = _faults(view, records, len(every))
    if not (accuracies or faults):
        return None
    estimators = distinct(records, "estimated_by")
    estimated_by = next((name for name in ("averaged", "best") if name in estimators), "candidate")
    settings = len(grouped(records, [*view.varying, "data_model"]))
    return DerivedQuantities(estimated_by, view.sample_size_of(records[0]), settings, accuracies, faults)


def _accuracy(records: Sequence[Record]) -> Accuracy:
    factors = None
    # An error that left out some scenarios, or infinite estimates, would flatter.
    if all(record["rmse"] is not None and not record["n_infinite"] for record in records):
        factors = Span.of([math.exp(min(record["rmse"], _LARGEST_LOG)) for record in records])
    coverages = [record["coverage"] for record in records if record["coverage"] is not None]
    return Accuracy(records[0]["parameter"], factors, Span.of(coverages) if coverages else None)


def gains_in_precision(view: View) -> list[GainInPrecision]:
    """Compare each data model with the first, by the RMSE of each parameter."""
    pairs = []
    for baseline, *others in grouped(view.parameter_records(), [*view.varying, "parameter"]).values():
        pairs += [(baseline, other) for other in others if _has_rmse(baseline) and _has_rmse(other)]
    changes = [
        {**other, "baseline": baseline["data_model"], _CHANGE: _change_in_error(baseline, other, len(pairs))}
        for baseline, other in pairs
    ]
    return [
        GainInPrecision(data_model, baseline, list(_error_changes(view, of_pair)))
        for (data_model, baseline), of_pair in grouped(changes, ["data_model", "baseline"]).items()
    ]


def _has_rmse(record: Record) -> bool:
    return bool(record["rmse"]) and record["rmse_mcse"] is not None


def _change_in_error(baseline: Record, other: Record, comparisons: int) -> float:
    """Give the log of the ratio of two RMSEs, or 0 unless it is both clear and worthwhile."""
    change = math.log(other["rmse"] / baseline["rmse"])
    # The RMSEs of one scenario are correlated. The SE of their log ratio is at most the sum of their relative SEs.
    mcse = sum(record["rmse_mcse"] / record["rmse"] for record in (baseline, other))
    if abs(change) > _WORTHWHILE and is_clear(change, mcse, min(baseline["n_used"], other["n_used"]), comparisons):
        return change
    return 0


def _error_changes(view: View, records: Sequence[Record]) -> Iterator[ErrorChange]:
    total = view.count_scenarios(records)
    gains = [record for record in records if record[_CHANGE] < 0]
    losses = [record for record in records if record[_CHANGE] > 0]
    for changed in filter(None, (gains, losses)):
        by_parameter = grouped_by(changed, "parameter")
        importance = {
            name: (len(rows), median(abs(row[_CHANGE]) for row in rows)) for name, rows in by_parameter.items()
        }
        counts = {len(rows) for rows in by_parameter.values()}
        scenarios = None
        if len(by_parameter) == 1 or counts == {total}:
            scenarios = Count(min(counts), total)
        yield ErrorChange(changed is gains, sorted(importance, key=importance.__getitem__, reverse=True), scenarios)


def outcomes(view: View) -> list[Outcome]:
    """Find the range of each of the model's first few outcomes."""
    by_outcome = {name: grouped_by(records, "data_model") for name, records in view.outcome_records().items()}
    sizes = [len(records) for by_data_model in by_outcome.values() for records in by_data_model.values()]
    comparisons = sum(math.comb(size, 2) for size in sizes) or 1
    has_rivals = len(distinct(view.records("outcomes"), "candidate")) > 1
    found = []
    for name, by_data_model in list(by_outcome.items())[:_MOST_OUTCOMES]:
        extremes = [_extremes(records, comparisons) for records in by_data_model.values()]
        candidate = extremes[0].lowest["candidate"] if has_rivals else None
        found.append(Outcome(view.manifest.outcomes.get(name, name), candidate, extremes))
    return found


def _extremes(records: Sequence[Record], comparisons: int) -> Extremes:
    lowest = min(records, key=lambda record: record["mean"])
    highest = max(records, key=lambda record: record["mean"])
    mcse = lowest["mcse"]
    if mcse is not None:
        mcse += highest["mcse"] or 0
    replicates = min(lowest["n_used"], highest["n_used"])
    differ_clearly = is_clear(highest["mean"] - lowest["mean"], mcse, replicates, comparisons)
    return Extremes(lowest["data_model"], lowest, highest, len(records), differ_clearly)
