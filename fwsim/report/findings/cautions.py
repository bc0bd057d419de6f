"""Which of a study's numbers to distrust."""

import contextlib
from collections.abc import Iterator

from fwsim.errors import FwsimError
from fwsim.models.registry import BUILT_IN
from fwsim.numerics.performance import wilson_interval
from fwsim.report.findings.words import in_some, listed, percent, percent_span
from fwsim.report.summaries import View, grouped
from fwsim.study.config.cautions import inherited_doubts, model_cautions
from fwsim.study.running.data import reopen
from fwsim.study.store.revisions import describe_outdated
from fwsim.study.summaries.evidence import (
    FEWEST_TO_REASSURE,
    OFTEN_LEFT_OUT,
    leans_on_bound,
    mean_misleads,
    undercovers,
)
from fwsim.tables.sheet import counted

_MOST_NAMES = 4
_FEW_REPLICATES = 100
_FEW_SURVIVE = 0.5


def standing(view: View) -> Iterator[str]:
    """What colours every other finding."""
    yield from inherited_doubts(view.manifest.config.get("doubts", ()))
    done = [each["n_done"] for each in view.records("scenarios")]
    if empty := done.count(0):
        yield f"These findings leave out the {counted(empty, 'scenario')} with no results yet."
    if (fewest := min(filter(None, done))) < _FEW_REPLICATES:
        points = 100 * (wilson_interval(0.5, fewest)[1] - 0.5)
        rough = f"a share can be off by {points:.0f} points" if view.manifest.has_fits else "the SEs are rough"
        yield (
            f"With {'only' if fewest == max(done) else 'as few as'} {counted(fewest, 'replicate')}, {rough}, and "
            "only large effects show."
        )
    model = view.manifest.config["model"]
    if isinstance(model, dict) or model in BUILT_IN:  # printing a summary never runs a plug-in's code
        with contextlib.suppress(FwsimError):
            found = reopen(view.summary.folder)
            if found.outdated:
                yield describe_outdated(view.manifest, found.outdated)
            yield from model_cautions(found.study)


def cautions(view: View) -> Iterator[str]:
    intervals = list(_intervals(view))
    if not intervals and (judged := [each for each in view.records("bias") if each["coverage"] is not None]):
        is_enough = min(each["n_used"] for each in judged) >= FEWEST_TO_REASSURE
        verdict = "and none is clearly far short" if is_enough else "in too few fits to judge them"
        yield f"The 95% intervals hold the truth {percent_span(e['coverage'] for e in judged)} of the time, {verdict}."
    if parts := [*intervals, *_bounds(view), *_failures(view)]:
        yield f"Distrust {'; '.join(parts)}."
    survival = [each["survival"] for each in view.records("scenarios") if each["survival"] is not None]
    if survival and min(survival) < _FEW_SURVIVE:
        yield (
            f"{'As few as' if len(set(survival)) > 1 else 'Only'} {100 * min(survival):.2g}% of simulated runs "
            "survive. Where the others are redrawn, the results describe the survivors."
        )


def _intervals(view: View) -> Iterator[str]:
    records = [each for each in view.records("bias") if each["coverage"] is not None]
    if low := sorted((each for each in records if undercovers(each, len(records))), key=lambda each: each["coverage"]):
        names, worst = list(dict.fromkeys(each["parameter"] for each in low)), low[0]
        where = view.with_data(worst["data_model"]) + (f" at {view.place(worst)}" if view.varying else "")
        yield (
            f"the 95% intervals of {listed(names, _MOST_NAMES)}"
            f"{in_some(len(grouped(low, view.varying)), len(grouped(records, view.varying)))} "
            f"({'at worst, ' if len(low) > 1 else ''}{worst['parameter']}'s hold the truth "
            f"{percent(worst['coverage'])} of the time{where})"
        )


def _bounds(view: View) -> Iterator[str]:
    if pulled := sorted(filter(mean_misleads, view.records("bias")), key=lambda each: -each["at_bound"]):
        names = list(dict.fromkeys(each["parameter"] for each in pulled))
        bound = f"fits on a bound ({'up to ' * (len(pulled) > 1)}{percent(pulled[0]['at_bound'])})"
        causes = dict.fromkeys(bound if leans_on_bound(each) else "a few wild fits" for each in pulled)
        yield f"the mean bias of {listed(names, _MOST_NAMES)}, pulled by {' or '.join(causes)}"


def _failures(view: View) -> Iterator[str]:
    scenarios = [each for each in view.records("scenarios") if each["n_fits"]]
    shares = [(each["n_failed"] / each["n_fits"], each) for each in scenarios]
    shares += [(e["n_failed"] / (e["n_failed"] + e["n_used"]), e) for e in view.records("selection") if e["n_failed"]]
    if often := [(share, each) for share, each in shares if share > OFTEN_LEFT_OUT]:
        share, worst = max(often, key=lambda pair: pair[0])
        where = in_some(len(grouped([each for _, each in often], view.varying)), len(scenarios))
        yield (
            f"the results{where}, because failed fits leave out as many as {percent(share)} of them"
            + (f" ({view.place(worst)})" if view.varying else "")
        )
