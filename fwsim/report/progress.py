"""Where a study stands, and what was sent to the cluster."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from fwsim.report.layout import as_text, paragraph
from fwsim.study.config.grid import describe
from fwsim.study.running.status import Status
from fwsim.tables.sheet import Sheet, counted

if TYPE_CHECKING:
    from fwsim.study.running.slurm import Submission

_MOST_LINES = 60


def describe_status(status: Status) -> str:
    failures = sum((scenario.failures for scenario in status.scenarios), Counter[str]())
    missing = sum(scenario.missing for scenario in status.scenarios)
    lines = [paragraph(_totals(status, missing, failures))]
    lines += map(as_text, _scenarios_in_trouble(status, shows_failures=status.has_fits or bool(failures)))
    lines += [f"Damaged: {path}" for path in status.damaged]
    lines += [f"From another study, to be moved away: {path}" for path in status.foreign]
    lines += status.notes
    if missing:
        lines.append("If it is not still running, run or submit the same config again to compute what is missing.")
    return "\n".join(lines)


def _totals(status: Status, missing: int, failures: Counter[str]) -> str:
    done = sum(scenario.done for scenario in status.scenarios)
    state = "unfinished" if missing else "finished"
    text = f"{status.folder}: {state}. {done:,} data sets are done and {missing:,} missing."
    if failures:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in failures.most_common())
        return f"{text} {failures.total():,} fits failed ({causes})."
    if status.has_fits:
        return f"{text} 0 fits failed."
    return text


def _scenarios_in_trouble(status: Status, shows_failures: bool) -> Iterator[Sheet]:
    """Tabulate the scenarios that are unfinished, or that have failed fits."""
    scenarios = [scenario for scenario in status.scenarios if scenario.missing or scenario.failures]
    if not scenarios:
        return
    headings, rows = ["scenario", "done", "missing"], []
    if shows_failures:
        headings += ["failed\nfits", "first in\nreplicate"]
    for scenario in scenarios[:_MOST_LINES]:
        rows.append([describe(scenario.levels), f"{scenario.done:,}", f"{scenario.missing:,}"])
        if shows_failures:
            rows[-1] += [f"{scenario.failures.total():,}", str(scenario.first_failure or "")]
    note = ""
    if len(scenarios) > _MOST_LINES:
        note = f"These are the first {_MOST_LINES} of {len(scenarios):,} such scenarios."
    yield Sheet("", headings, rows, note=note)


def describe_submission(submission: "Submission", ids: list[str]) -> str:
    """Say what was sent to the cluster. With no job ids, it is a dry run."""
    lines = []
    if submission.waiting_for:
        lines.append(f"Still queued or running, and not sent again: job {', '.join(submission.waiting_for)}.")
    if submission.arrays:
        lines += _jobs(submission, ids)
    elif submission.waiting_for:
        lines.append("Nothing to send.")
    else:
        lines.append(f"Nothing to send: {submission.work.folder} is finished.")
    return "\n".join(lines)


def _jobs(submission: "Submission", ids: list[str]) -> Iterator[str]:
    if ids:
        verb, names = "Sent", [f"job {number}" for number in ids]
    else:
        verb, names = "Would send", [*(f"array {place + 1}" for place in range(len(submission.arrays))), "a last job"]
    tasks = [task for array in submission.arrays for task in array]
    yield f"{verb} {sum(map(len, tasks)):,} chunks of {submission.work.folder}, as {counted(len(tasks), 'task')}:"
    for name, array in zip(names, submission.arrays, strict=False):
        yield f"  {name}: {counted(len(array), 'task')}"
    yield f"  {names[-1]}: summarizes when they have ended"
    cluster = submission.cluster
    asked = {"partition": cluster.partition, "account": cluster.account, "qos": cluster.qos}
    asked |= {"time": f"{cluster.time} minutes", "memory": cluster.task_memory, "cpus": str(cluster.cpus)}
    yield "Each task: " + ", ".join(f"{key} {value}" for key, value in asked.items() if value)
    yield from (f"  setup: {line}" for line in cluster.setup)
