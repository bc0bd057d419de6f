"""Sets the leading fits' Laplace log-likelihoods against importance sampling, and says when they cannot be trusted."""

import math
from collections.abc import Callable, Iterator, Sequence

from fwsim.models.base import Row
from fwsim.models.ranked import Ranking, fit_name, ranked
from fwsim.models.table_fit import Remark
from fwsim.statespace.importance import Sampled
from fwsim.tables.sheet import all_listed

_LEADING_DELTA = 10
_MOST_SAMPLED = 4  # of each data model
# In log-likelihood. A small error in each observation adds up over a long series, alike in every candidate.
_HARMLESS, _HARMLESS_PER_OBSERVATION = 2.0, 0.01
_LARGEST_SE = 3.0


def with_sampled_logliks(ranking: Ranking, sample: Callable[[Row], Sampled | None]) -> Ranking:
    """Add the sampled log-likelihoods of the leading fits.

    `sample` gives None for a fit with no hidden states, whose likelihood is exact.
    """
    found = {}
    for fits in ranked(ranking.rows).values():
        for row in fits[:_MOST_SAMPLED]:
            if row["delta"] is not None and row["delta"] <= _LEADING_DELTA and (sampled := sample(row)):
                if not math.isfinite(sampled.loglik):  # all its paths die, so its likelihood is too small to sample
                    sampled = Sampled(-math.inf, math.inf)
                found[id(row)] = sampled
    logliks, errors = zip(*(found.get(id(row), (None, None)) for row in ranking.rows), strict=True)
    return ranking.with_numbers({"loglik_sampled": logliks, "loglik_sampled_se": errors})


def is_untrusted(row: Row) -> bool:
    if row.get("loglik_sampled") is None:
        return False
    gap, se = abs(row["loglik_sampled"] - row["loglik"]), row["loglik_sampled_se"]
    return bool(se > _LARGEST_SE or gap > _HARMLESS + _HARMLESS_PER_OBSERVATION * row["n_obs"] + 2 * se)


def doubts(rows: Sequence[Row]) -> Iterator[str]:
    """Write the conclusion's sentences on the fits of one data model, if sampling casts doubt on them."""
    [fits] = ranked(rows).values()
    sampled = [row for row in fits if row.get("loglik_sampled") is not None]
    if untrusted := [row["candidate"] for row in sampled if is_untrusted(row)]:
        yield (
            f"The likelihood of {all_listed(untrusted)} is an approximation that importance sampling does not confirm, "
            "so do not rely on the ranking or the intervals. Importance sampling is a slower way to work it out, by "
            "simulation."
        )
    if len(sampled) > 1 and (best := max(sampled, key=_sampled_score)) is not sampled[0]:
        noise = math.hypot(best["loglik_sampled_se"], sampled[0]["loglik_sampled_se"])
        if _sampled_score(best) - _sampled_score(sampled[0]) > 2 * noise:
            yield f"By importance sampling, {best['candidate']} would be the best instead."


def _sampled_score(row: Row) -> float:
    return float(row["loglik_sampled"] - row["loglik"] - row["delta"] / 2)


def remarks(rows: Sequence[Row]) -> Iterator[str]:
    for row in filter(is_untrusted, rows):
        found = "finds no path that fits the data"
        if math.isfinite(row["loglik_sampled"]):
            found = f"gives {row['loglik_sampled']:.1f} (SE {row['loglik_sampled_se']:.1f})"
        text = (
            f"{fit_name(row)}: Laplace's approximation to the log-likelihood is {row['loglik']:.1f}, and importance "
            f"sampling {found}. That happens when the hidden abundances are poorly known, as in long gaps or runs of "
            "zeros. If most steps have no count, try a longer --step."
        )
        yield Remark(text, "Laplace's approximation")
