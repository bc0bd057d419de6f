"""Decides how complete a study is, and which of its numbers to distrust."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fwsim.errors import FwsimError
from fwsim.models.registry import BUILT_IN
from fwsim.numerics.performance import wilson_interval
from fwsim.report.findings.words import Count, Span
from fwsim.report.summaries import Place, Record, View, distinct
from fwsim.study.config.cautions import inherited_doubts, model_cautions
from fwsim.study.running.data import reopen
from fwsim.study.store.revisions import describe_outdated
from fwsim.study.summaries import evidence

_FEW_REPLICATES = 100
_HARDLY_ANY_SURVIVE = 1e-6
_FEW_SURVIVE = 0.5


class Size(NamedTuple):
    scenarios: int
    data_sets: Count  # done, out of those planned
    fits: int | None  # None for a model that only simulates
    failed: int
    on_a_bound: int  # fits with any estimate there


class Completeness(NamedTuple):
    empty_scenarios: int
    replicates: Span  # in the other scenarios
    are_few: bool
    margin_of_a_share: float | None  # at its widest. None for a model that only simulates


class Coverage(NamedTuple):
    """No interval clearly falls short."""

    span: Span
    has_enough_fits: bool  # for that to mean anything


class ShortIntervals(NamedTuple):
    """Some intervals clearly hold the truth too seldom."""

    parameters: Sequence[str]  # worst first
    scenarios: Count
    worst_coverage: float
    worst_data_model: str
    worst_place: Place


class PulledMeans(NamedTuple):
    """The mean bias of some parameters misleads."""

    parameters: Sequence[str]
    by_bounds: bool
    by_wild_fits: bool


class FailedFits(NamedTuple):
    """Failures leave out enough replicates to bias what is left."""

    scenarios: Count
    worst_share: float
    worst_place: Place


class Survival(NamedTuple):
    lowest: float | None  # None unless few runs survive
    differs: bool  # among the scenarios
    share_resampled: float  # of all replicates

    @property
    def is_implausible(self) -> bool:
        return self.lowest is not None and self.lowest < _HARDLY_ANY_SURVIVE


class Cautions(NamedTuple):
    intervals: Coverage | ShortIntervals | None
    pulled_means: PulledMeans | None
    failed_fits: FailedFits | None
    survival: Survival


def size_of(view: View) -> Size:
    failed = view.total("n_failed")
    return Size(
        scenarios=len(view.records("scenarios")),
        data_sets=Count(view.total("n_done"), view.total("n_planned")),
        fits=view.total("n_fits") if view.manifest.has_fits or failed else None,
        failed=failed,
        on_a_bound=view.total("n_at_bound"),
    )


def completeness(view: View) -> Completeness:
    """Judge a study that has some results."""
    done = [scenario["n_done"] for scenario in view.records("scenarios") if scenario["n_done"]]
    margin = None
    if view.manifest.has_fits:
        margin = wilson_interval(0.5, min(done))[1] - 0.5
    return Completeness(len(view.records("scenarios")) - len(done), Span.of(done), min(done) < _FEW_REPLICATES, margin)


def warnings_of_model(view: View) -> Iterator[str]:
    """Repeat what the fit behind the study warned of, and what the model says of its settings."""
    yield from inherited_doubts(view.manifest.config.get("doubts", ()))
    model = view.manifest.config["model"]
    if isinstance(model, dict) or model in BUILT_IN:  # printing a summary never runs a plug-in's code
        with contextlib.suppress(FwsimError):
            reopened = reopen(view.summary.folder)
            if reopened.outdated:
                yield describe_outdated(view.manifest, reopened.outdated)
            yield from model_cautions(reopened.study)


def cautions(view: View) -> Cautions:
    return Cautions(_intervals(view), _pulled_means(view), _failed_fits(view), survival(view))


def _intervals(view: View) -> Coverage | ShortIntervals | None:
    records = [record for record in view.records("bias") if record["coverage"] is not None]
    if not records:
        return None
    short = [record for record in records if evidence.undercovers(record, len(records))]
    if not short:
        has_enough_fits = min(record["n_used"] for record in records) >= evidence.FEWEST_TO_REASSURE
        return Coverage(Span.of([record["coverage"] for record in records]), has_enough_fits)
    short.sort(key=lambda record: record["coverage"])
    worst, scenarios = short[0], Count(view.count_scenarios(short), view.count_scenarios(records))
    return ShortIntervals(
        distinct(short, "parameter"), scenarios, worst["coverage"], worst["data_model"], view.place(worst)
    )


def _pulled_means(view: View) -> PulledMeans | None:
    pulled = sorted(filter(evidence.mean_misleads, view.records("bias")), key=lambda record: -record["at_bound"])
    if not pulled:
        return None
    on_bounds = [evidence.leans_on_bound(record) for record in pulled]
    return PulledMeans(distinct(pulled, "parameter"), by_bounds=any(on_bounds), by_wild_fits=not all(on_bounds))


def _failed_fits(view: View) -> FailedFits | None:
    scenarios = [scenario for scenario in view.records("scenarios") if scenario["n_fits"]]
    shares: list[tuple[float, Record]] = [(row["n_failed"] / row["n_fits"], row) for row in scenarios]
    for row in view.records("selection"):  # one failed fit takes its whole replicate out of a rate
        if row["n_failed"]:
            shares.append((row["n_failed"] / (row["n_failed"] + row["n_used"]), row))
    often = [(share, row) for share, row in shares if share > evidence.OFTEN_LEFT_OUT]
    if not often:
        return None
    worst_share, worst = max(often, key=lambda pair: pair[0])
    affected = view.count_scenarios([row for _, row in often])
    return FailedFits(Count(affected, len(scenarios)), worst_share, view.place(worst))


def survival(view: View) -> Survival:
    shares = {scenario["survival"] for scenario in view.records("scenarios")} - {None}
    lowest = min((share for share in shares if share < _FEW_SURVIVE), default=None)
    return Survival(lowest, len(shares) > 1, view.total("n_resampled") / max(view.total("n_done"), 1))
