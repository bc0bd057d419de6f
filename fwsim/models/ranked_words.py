"""Sentences on which candidate is best, and on its estimates."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from fwsim.models import checks
from fwsim.models.base import OK, Row
from fwsim.models.check_columns import capitalised
from fwsim.models.derived import CLEAR_DELTA
from fwsim.models.meanings import Meaning
from fwsim.models.ranked_rows import PLAUSIBLE_DELTA, estimated, is_plausible, parameters_among
from fwsim.models.table_fit import with_interval
from fwsim.tables.sheet import fixed, listed

_MOST_ESTIMATES_TOLD = 4


def _close_rivals(fits: Sequence[Row]) -> list[str]:
    return [row["candidate"] for row in fits[1:] if is_plausible(row)]


def _is_contested(fits: Sequence[Row]) -> bool:
    return len(fits) > 1 and fits[1]["delta"] is not None


def best_cells(fits: Sequence[Row]) -> list[str]:
    if fits[0]["status"] != OK:
        return ["-", "-", fits[0]["status"]]
    note = "close" if _close_rivals(fits) else "rivals failed" if any(row["status"] != OK for row in fits) else ""
    note = "failed a check" if checks.has_failed(fits[0]) else note
    return [fits[0]["candidate"], fixed(fits[0]["weight"], 3), note]


def opening(row: Row, text: str) -> str:
    is_only = row["data_model"] == "observed"
    return capitalised(text) if is_only else f"With {row['data_model']} data, {text}"


def verdict_on(fits: Sequence[Row], criterion: str | None, is_doubted: bool, meanings: Mapping[str, Meaning]) -> str:
    """On the fits of one data model, best first."""
    best, failed = fits[0], [row["candidate"] for row in fits if row["status"] != OK]
    if len(failed) == len(fits):
        return opening(best, f"no candidate could be fitted ({listed(sorted({row['status'] for row in fits}))}).")
    if criterion is None:
        best = next(row for row in fits if row["status"] == OK)
        text = f"the candidates are not ranked, and the first is {best['candidate']}."
    elif not _is_contested(fits):
        text = f"only {best['candidate']} was ranked, so nothing was compared."
    elif rivals := _close_rivals(fits):
        text = (
            f"the best candidate is {best['candidate']} ({criterion} weight {best['weight']:.2f}), but the data do "
            f"not rule out {listed(rivals, 4)}."
        )
    else:
        clearly = "clearly " if fits[1]["delta"] > CLEAR_DELTA and not is_doubted else ""
        text = (
            f"the best candidate is {clearly}{best['candidate']}, {fits[1]['delta']:.1f} {criterion} units ahead of "
            f"{fits[1]['candidate']}."
        )
    left_out = f"Not compared, for want of a fit: {listed(failed, 4)}." if failed else ""
    return " ".join(filter(None, [opening(best, text), *_on_estimates(best, meanings), left_out]))


def _on_estimates(row: Row, meanings: Mapping[str, Meaning]) -> Iterator[str]:
    names = parameters_among(estimated(row), meanings)
    vague = parameters_among(row["unidentified"].split(), meanings)
    bounded = [name for name in parameters_among(row["at_bound"].split(), meanings) if name not in vague]
    if vague:
        yield f"The data cannot identify its {listed(vague)}."
    if bounded:
        yield f"Its {listed(bounded)} ended on a bound."
    if 0 < len(names) <= _MOST_ESTIMATES_TOLD and not (vague or bounded):
        yield f"It has {listed([_told(row, name, meanings.get(name)) for name in names])}."


def _told(row: Row, name: str, meaning: Meaning | None) -> str:
    text = f"{name} = {with_interval(row[name], row[f'{name}_lower'], row[f'{name}_upper'])}"
    return f"{text} {meaning.unit}".strip() if meaning else text


def tally_of_winners(rankings: Sequence[Sequence[Row]], criterion: str) -> str:
    """On the fits of one data model to many groups."""
    fitted = [fits for fits in rankings if fits[0]["delta"] is not None]
    if not fitted:
        return opening(rankings[0][0], f"no candidate could be ranked in any of the {len(rankings):,} groups.")
    wins = [f"{name} in {count:,}" for name, count in Counter(fits[0]["candidate"] for fits in fitted).most_common()]
    clear = sum(_is_contested(fits) and not _close_rivals(fits) for fits in fitted)
    vague = sum(bool(fits[0]["unidentified"]) for fits in fitted)
    return opening(
        fitted[0][0],
        f"the best candidate by {criterion}, among {len(rankings):,} groups, is {listed(wins)}. It leads by over "
        f"{PLAUSIBLE_DELTA} units in {clear:,}"
        + (f", and has a parameter that the data cannot identify in {vague:,}." if vague else "."),
    )
