"""Where a study stands, and what was sent to the cluster."""

from collections import Counter
from typing import TYPE_CHECKING

from fwsim.report.layout import as_text, paragraph
from fwsim.study.config.grid import describe
from fwsim.study.running.status import Status
from fwsim.tables.sheet import Sheet, counted

if TYPE_CHECKING:
    from fwsim.study.running.slurm import Submission

_MOST_LINES = 60


def describe_status(status: Status) -> str:
    done, missing = (
        sum(each.done for each in status.scenarios),
        sum(each.missing for each in status.scenarios),
    )
    failures = sum((each.failures for each in status.scenarios), Counter[str]())
    causes = ", ".join(f"{count:,} {cause}" for cause, count in failures.most_common())
    failed = f" {failures.total():,} fits failed{f' ({causes})' if causes else ''}."
    lines = [
        paragraph(
            f"{status.folder}: {'unfinished' if missing else 'finished'}. {done:,} data sets are done and "
            f"{missing:,} missing.{failed if status.has_fits or failures else ''}"
        )
    ]
    rows = [
        [
            describe(each.levels),
            f"{each.done:,}",
            f"{each.missing:,}",
            f"{each.failures.total():,}",
            str(each.first_failure or ""),
        ]
        for each in status.scenarios
        if each.missing or each.failures
    ]
    if rows:
        more = f"And {len(rows) - _MOST_LINES:,} more scenarios." if len(rows) > _MOST_LINES else ""
        headings = ["scenario", "done", "missing"]
        headings += ["failed\nfits", "first in\nreplicate"] if status.has_fits or failures else []
        lines.append(as_text(Sheet("", headings, [row[: len(headings)] for row in rows[:_MOST_LINES]], note=more)))
    lines += [f"Damaged: {path}" for path in status.damaged]
    lines += [f"From another study, to be moved away: {path}" for path in status.foreign]
    lines += status.notes
    if missing:
        lines.append("Run or submit the same config again to compute what is missing.")
    return "\n".join(lines)


def describe_submission(submission: "Submission", ids: list[str]) -> str:
    """With no job ids, it is a dry run."""
    cluster, folder = submission.cluster, submission.work.folder
    earlier = [f"Still queued or running, and not sent again: job {', '.join(submission.waiting_for)}."]
    lines = earlier if submission.waiting_for else []
    if not submission.arrays:
        return "\n".join([*lines, f"Nothing to send{'' if lines else f': {folder} is finished'}."])
    tasks = [task for array in submission.arrays for task in array]
    verb, chunks = "Sent" if ids else "Would send", sum(map(len, tasks))
    lines.append(f"{verb} {chunks:,} chunks of {folder}, as {counted(len(tasks), 'task')}:")
    for position, array in enumerate(submission.arrays):
        lines.append(f"  {f'job {ids[position]}' if ids else f'array {position + 1}'}: {counted(len(array), 'task')}")
    lines.append(f"  {f'job {ids[-1]}' if ids else 'a last job'}: summarizes when they have ended")
    asked = {"partition": cluster.partition, "account": cluster.account, "qos": cluster.qos}
    asked |= {"time": f"{cluster.time} minutes", "memory": cluster.task_memory, "cpus": str(cluster.cpus)}
    lines.append("Each task: " + ", ".join(f"{key} {value}" for key, value in asked.items() if value))
    lines += [f"  setup: {line}" for line in cluster.setup]
    return "\n".join(lines)
