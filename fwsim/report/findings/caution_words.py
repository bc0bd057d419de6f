"""Sentences on how complete a study is, and on what to distrust. `cautions` decides what they say."""

from collections.abc import Iterator, Sequence

from fwsim.report.findings.cautions import (
    Cautions,
    Completeness,
    Coverage,
    FailedFits,
    PulledMeans,
    ShortIntervals,
    Size,
    Survival,
)
from fwsim.report.findings.words import (
    MOST_NAMED,
    at,
    in_some,
    parameter,
    parameters,
    percent,
    percent_span,
    small_share,
    with_data,
)
from fwsim.report.summaries import View
from fwsim.tables.sheet import counted


def on_size(size: Size, name: str) -> str:
    done, planned = size.data_sets
    replicates = planned // size.scenarios
    sentences = [
        f"{name}: {counted(size.scenarios, 'scenario')}, {replicates:,} replicates (simulated data sets) each."
    ]
    if done < planned:
        sentences.append(f"The study is UNFINISHED: {done:,} of {planned:,} data sets are done.")
    if size.fits is not None:
        failed = f"{size.failed:,}" if size.failed else "none"
        sentences.append(f"Of {size.fits:,} fits, {failed} failed.")
    sentences.append("Tables give Monte Carlo standard errors in brackets.")
    return " ".join(sentences)


def on_bounds(size: Size, reasons: Sequence[str]) -> Iterator[str]:
    """Say how many fits are on a bound, followed by the model's sentences on why that is usual, if it has any."""
    if size.fits and size.on_a_bound:
        share = percent(size.on_a_bound / size.fits)
        count = f"In {share} of fits some estimate is on a bound, the edge of the range that is searched."
        yield " ".join([count, *(reasons or ["Such a fit has not failed."])])
    elif reasons:
        yield " ".join(reasons)


def _only(differs_among_scenarios: bool) -> str:
    if differs_among_scenarios:
        return "as few as"
    return "only"


def on_completeness(completeness: Completeness) -> Iterator[str]:
    if completeness.empty_scenarios:
        yield f"These findings leave out the {counted(completeness.empty_scenarios, 'scenario')} with no results yet."
    if not completeness.are_few:
        return
    fewest, most = completeness.replicates
    replicates = f"{_only(fewest < most)} {counted(int(fewest), 'replicate')}"
    if completeness.margin_of_a_share is None:
        yield f"With {replicates}, the standard errors are rough, and only large effects show."
    else:
        margin = f"{100 * completeness.margin_of_a_share:.0f} percentage points"
        yield f"With {replicates}, a share can be off by {margin}, and only large effects show."


def on_cautions(cautions: Cautions, view: View) -> Iterator[str]:
    if isinstance(cautions.intervals, Coverage):
        yield _on_coverage(cautions.intervals)
    elif cautions.intervals:
        yield _on_short_intervals(cautions.intervals, view)
    if cautions.pulled_means:
        yield _on_pulled_means(cautions.pulled_means, view)
    if cautions.failed_fits:
        yield _on_failed_fits(cautions.failed_fits)
    if sentences := [*_on_survival(cautions.survival), *on_resampling(cautions.survival)]:
        yield " ".join(sentences)


def _on_coverage(coverage: Coverage) -> str:
    measured = f"The 95% intervals hold the truth {percent_span(coverage.span)} of the time"
    if coverage.has_enough_fits:
        return f"{measured}, and none is clearly far short."
    return f"{measured}, in too few fits to judge them."


def _on_short_intervals(short: ShortIntervals, view: View) -> str:
    worst = short.parameters[0]
    if len(short.parameters) > MOST_NAMED:
        worst = parameter(worst, view)
    return (
        f"Distrust the 95% intervals of {parameters(short.parameters, view)}{in_some(short.scenarios)}. At worst, "
        f"those of {worst} hold the truth {percent(short.worst_coverage)} of the time"
        f"{with_data(short.worst_data_model, view)}{at(short.worst_place)}."
    )


def _on_pulled_means(pulled: PulledMeans, view: View) -> str:
    causes = []
    if pulled.by_bounds:
        causes.append("fits on a bound")
    if pulled.by_wild_fits:
        causes.append("a few wild fits")
    return (
        f"Distrust the mean bias of {parameters(pulled.parameters, view)}, and go by the median. The mean is pulled "
        f"by {' or by '.join(causes)}."
    )


def _on_failed_fits(failed: FailedFits) -> str:
    return (
        f"Distrust the results{in_some(failed.scenarios)}, because failed fits leave out as many as "
        f"{percent(failed.worst_share)} of them{at(failed.worst_place)}."
    )


def _on_survival(survival: Survival) -> Iterator[str]:
    if survival.lowest is not None:
        yield (
            f"{_only(survival.differs).capitalize()} {small_share(survival.lowest)} of the simulated runs "
            "survive. Where the others are replaced, the results describe the survivors."
        )


def on_implausible_survival(survival: Survival) -> Iterator[str]:
    if survival.is_implausible:
        yield (
            "In at least one scenario, the species almost never coexist for a whole run. Its results describe the "
            "freak runs in which they do. Check that its parameters describe your system."
        )


def on_resampling(survival: Survival) -> Iterator[str]:
    if survival.share_resampled:
        yield (
            f"In {percent(survival.share_resampled)} of replicates the survivor was found by resampling: copies of a "
            "run were replaced as they died. That is slightly approximate."
        )
