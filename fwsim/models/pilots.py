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
    """Choose the fits of one data model that a pilot leaves open, best first, each with its number of truths to draw.

    The leading candidate that is not the simplest gets most, because it sets the range of a design's answer.
    """
    ranked = sorted((row for row in rows if row["delta"] is not None), key=lambda row: row["delta"])
    kept = [row for row in ranked if row["delta"] < _RULED_OUT][:_MOST_RIVALS]
    fewest = min(row["k"] for row in ranked)
    leading = next((row for row in kept if row["k"] > fewest), kept[0])
    return [(row, TRUTHS if row is leading else _OF_A_LESSER_RIVAL) for row in kept]


def weighted(truths: Iterable[Mapping[str, Any]], weight: float) -> Iterator[dict[str, Any]]:
    """Share a weight equally among these truths."""
    every = list(truths)
    return ({"weight": weight / len(every), **truth} for truth in every)


def bootstrapped(
    model: Model[Any, Any, Any],
    pilot: Mapping[str, Any],
    fitting: Settings,
    row: Row,
    as_settings: Callable[[Row], dict[str, Any]],
    count: int,
) -> list[dict[str, Any]]:
    """Simulate pilots from a candidate's fit, `row`, and give the settings of each refit that can itself be simulated.

    `pilot` holds the settings of a study like the pilot, and `as_settings` turns a row into changes to them.
    """

    def settings_of(fit: Row) -> Any:
        """Give None if the fit's estimates are not valid settings."""
        try:
            return model.settings(**{**pilot, **as_settings(fit)})
        except ValidationError:
            return None

    try:
        if (settings := settings_of(row)) is None:
            return []
        data = model.simulate(settings, 0, range(1, count + 1)).data
    except SettingError:
        return []
    fits = next(fits for fits in model.fit(data, fitting) if fits.candidate == row["candidate"])
    columns = {name: np.broadcast_to(estimate.value, count).tolist() for name, estimate in fits.estimates.items()}
    fitted = np.flatnonzero(np.broadcast_to(fits.status, count) == OK)
    refits = [{**row, **{name: values[place] for name, values in columns.items()}} for place in fitted]
    return [as_settings(refit) for refit in refits if settings_of(refit)] or [as_settings(row)]
