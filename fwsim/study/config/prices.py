"""Reads a config's `cost` block. Prices are plain numbers, and nothing in the block is evaluated.

cost = fixed + time steps × (price of a step + Σ price of a unit × units in a step + Σ price of a level)
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from fwsim.errors import suggest
from fwsim.models.base import Model
from fwsim.models.document import Document
from fwsim.models.settings import Settings
from fwsim.models.validation import KeyPath, convert
from fwsim.study.config.grid import Label, Level, label_text

STEP, FIXED = "step", "fixed"
# Such as diet_sd, survey_cv or abundance_sd_P. A user's own model declares nothing of a setting but its name and type.
_NAME_OF_AN_ERROR = re.compile(r"_(sd|cv)$|_sd_")


class _Priced(Settings):
    price: float = Field(le=1e15)


@dataclass(frozen=True)
class Prices:
    per_unit: dict[str, float]  # by setting. STEP and FIXED are here too, if they are given
    per_level: dict[str, dict[Label, float]]  # by axis, and then by level

    def __contains__(self, key: str) -> bool:
        return key in self.per_unit or key in self.per_level


def read_prices(
    document: Document, given: Mapping[str, Any], axes: Mapping[str, list[Level]], model: Model[Any, Any, Any]
) -> Prices:
    prices, known = Prices({}, {}), [STEP, FIXED, *axes, *model.settings.model_fields]
    for key, value in given.items():
        place = ("cost", key)
        if key not in known:
            raise document.error(place, f"this is neither an axis nor a setting. {suggest(key, known)}")
        if isinstance(value, Mapping):
            prices.per_level[key] = _by_level(document, key, value, axes)
        elif _has_units_to_buy(key, model):
            prices.per_unit[key] = _price(document, place, value)
        else:
            raise document.error(place, "it has no units to buy. Price each level, as in `{0.1: 900, 0.2: 250}`.")
    return prices


def _has_units_to_buy(key: str, model: Model[Any, Any, Any]) -> bool:
    """Return whether one price for each unit makes sense, as it does for diet items.

    It does not for an axis of labels, nor for the size of an error, of which less costs more.
    """
    if key in (STEP, FIXED):
        return True
    return key in model.settings.model_fields and not _NAME_OF_AN_ERROR.search(key)


def _by_level(
    document: Document, key: str, given: Mapping[Any, Any], axes: Mapping[str, list[Level]]
) -> dict[Label, float]:
    """Read a price for each level of an axis."""
    if key not in axes:
        raise document.error(("cost", key), "only an axis of the grid can be priced by level. Give one number.")
    prices = {_spelling(label): _price(document, ("cost", key, label), price) for label, price in given.items()}
    for level in axes[key]:
        if _spelling(level.label) not in prices:
            raise document.error(("cost", key), f"the level {label_text(level.label)} has no price. Give it one.")
    return {level.label: prices[_spelling(level.label)] for level in axes[key]}


def _spelling(label: Any) -> str:
    """Spell a level in one way, so that a price for 0.10 finds the level 0.1."""
    try:
        return label_text(float(str(label)))
    except ValueError:
        return str(label).casefold()


def _price(document: Document, place: KeyPath, value: Any) -> float:
    if value is None:
        raise document.error(place, "the price is missing. Give a number, or 0 if it is free.")
    price: float = convert(_Priced, "price", value, lambda _, message: document.error(place, f"as a price, {message}"))
    if price < 0:
        raise document.error(place, f"a price cannot be negative, and this is {price:g}. Give 0 if it is free.")
    return price
