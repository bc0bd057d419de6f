"""Reports the progress of work that is quick in most studies, but takes minutes in the largest."""

import logging
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

log = logging.getLogger(__name__)

Item = TypeVar("Item")

FIRST_WORD_SECONDS, NEXT_WORD_SECONDS = 3.0, 15.0


def with_progress(items: Collection[Item], doing: str, noun: str = "scenarios") -> Iterator[Item]:
    """Yield the items, and log a line now and then: `Checking 9,000 scenarios: 12%, about 40 s left.`

    Whole lines suit a job's log as well as a terminal.
    """
    start = time.monotonic()
    due = start + FIRST_WORD_SECONDS
    for done, item in enumerate(items):
        # The first item may include compiling, which says nothing of the rest.
        if done == 1:
            start = time.monotonic()
        if done > 1 and (now := time.monotonic()) >= due:
            left = _roughly((now - start) / (done - 1) * (len(items) - done))
            log.info("%s %s %s: %d%%, about %s left.", doing, f"{len(items):,}", noun, 100 * done // len(items), left)
            due = now + NEXT_WORD_SECONDS
        yield item


def _roughly(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:,.0f} minutes"
