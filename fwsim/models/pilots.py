"""What the models' pilots share: which candidates a pilot leaves open, and the truths of each."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from fwsim.models.base import OK, Model, Row
from fwsim.models.settings import SettingError, Settings

TRUTHS = 40  # enough to show the ends of a 90% range
_OF_A_LESSER_RIVAL = 10
_RULED_OUT = 10  # units of the criterion behind the best
_MOST_RIVALS = 5


def open_candidates(rows: Sequence[Row]) -> list[tuple[Row, int]]:
    """From the fits to one data model, best first. A range is set by the leading candidate that is not the simplest."""
    ranked = sorted((row for row in rows if row["delta"] is not None), key=lambda row: row["delta"])
    kept, fewest = [row for row in ranked if row["delta"] < _RULED_OUT][:_MOST_RIVALS], min(row["k"] for row in ranked)
    leading = next((row for row in kept if row["k"] > fewest), kept[0])
    return [(row, TRUTHS if row is leading else _OF_A_LESSER_RIVAL) for row in kept]


def weighted(truths: Iterable[Mapping[str, Any]], weight: float) -> Iterator[dict[str, Any]]:
    """They share the weight equally."""
    every = list(truths)
    return ({"weight": weight / len(every), **each} for each in every)


def bootstrapped(
    model: Model[Any, Any, Any],
    pilot: Mapping[str, Any],
    fitting: Settings,
    row: Row,
    as_settings: Callable[[Row], dict[str, Any]],
    count: int,
) -> list[dict[str, Any]]:
    """A candidate's fits to pilots that are simulated from its own fit, `row`, less any that cannot be simulated.

    `pilot` holds the settings of a study like the pilot, and `as_settings` turns a row into changes to them.
    """

    def valid(own: Row) -> Any:
        try:
            return model.settings(**{**pilot, **as_settings(own)})
        except ValidationError:
            return None

    try:
        data = model.simulate(settings, 0, range(1, count + 1)).data if (settings := valid(row)) else None
    except SettingError:
        return []
    if data is None:
        return []
    fits = next(each for each in model.fit(data, fitting) if each.candidate == row["candidate"])
    values = {name: np.broadcast_to(each.value, count).tolist() for name, each in fits.estimates.items()}
    fitted = np.flatnonzero(np.broadcast_to(fits.status, count) == OK)
    refits = [{**row, **{name: own[i] for name, own in values.items()}} for i in fitted]
    return [as_settings(each) for each in refits if valid(each)] or [as_settings(row)]
