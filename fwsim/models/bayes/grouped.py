"""Fitting each group of `--by` in turn: progress, limits, and how much to print."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from tqdm import tqdm

from fwsim.errors import InputError
from fwsim.models.bayes.draws import Health, Marginal
from fwsim.models.bayes.settings import Sampling
from fwsim.models.groups import Key, naming_group
from fwsim.tables.sheet import fixed

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_GROUPS, MOST_GROUPS_SHOWN = 2000, 12
DIAGNOSTIC_HEADINGS = ("R-hat", "ESS")


def for_each_group(
    by: Sequence[str], groups: Mapping[Key, Item], work: Callable[[Key, Item], Result]
) -> dict[Key, Result]:
    """An error says which group it is about."""
    if len(groups) > MOST_GROUPS:
        raise InputError(f"--by makes {len(groups):,} groups, and the limit is {MOST_GROUPS:,}. Split the table.")
    results = {}
    for key, item in groups.items():
        with naming_group(by, key):
            results[key] = work(key, item)
    return results


@contextlib.contextmanager
def progress(fits: int, sampling: Sampling) -> Iterator[Callable[[int], object]]:
    """Yields what the sampler calls with each count of steps. The bar shows only in a terminal."""
    steps = sampling.warmup + sampling.draws
    log.info(
        "Sampling %s, with %d chains of %s steps.", f"{fits:,} fit{'s' * (fits > 1)}", sampling.chains, f"{steps:,}"
    )
    with tqdm(total=fits * sampling.chains * steps, unit=" steps", unit_scale=True, disable=None, leave=False) as bar:
        yield bar.update


def diagnostic_cells(marginal: Marginal) -> list[str]:
    return [fixed(marginal.rhat, 3), fixed(marginal.ess, 0)]


def overall_health(healths: Iterable[Health]) -> str:
    """For when there are too many groups to print."""
    every = list(healths)
    failed, warned = sum(each.has_failed for each in every), sum(any(each.warnings()) for each in every)
    return (
        f"Only the first {MOST_GROUPS_SHOWN} groups are shown; --out writes all. Of {len(every):,} fits, {failed:,} "
        f"should not be trusted, and {warned - failed:,} more should be checked: see rhat, ess and divergences there."
    )
