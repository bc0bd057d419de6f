"""A config's `truths` and `ranges`: the settings that may be true, for a design to average over."""

import hashlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwsim.models.base import Model
from fwsim.models.document import Document
from fwsim.models.settings import Positive, Settings
from fwsim.models.validation import KeyPath, convert
from fwsim.numerics.streams import replicate_generator
from fwsim.study.config.grid import Level

MAX_TRUTHS = 1000
TRUTH_AXIS = "truth"  # in a saved plan, where the truths are scenarios
_DRAWN_FROM_RANGES = 40


class _Weighted(Settings):
    weight: Positive = 1.0


@dataclass(frozen=True)
class PossibleTruth:
    """One set of settings that may be true, with its weight among the others."""

    settings: dict[str, Any]  # they override `simulate`, and the grid overrides them. None takes a setting away
    weight: float = 1.0
    path: KeyPath = ()  # where the config gives it
    overrules: dict[str, Any] = field(default_factory=dict)  # these override the grid too

    def seed(self, study_seed: int) -> int:
        """Return this truth's own seed, which stays the same when other truths are added or removed."""
        if not self.path:
            return study_seed
        text = json.dumps([study_seed, self.settings], sort_keys=True)
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:7])


def read_weights(document: Document, given: Mapping[Any, Any], axes: Mapping[str, list[Level]]) -> dict[str, float]:
    """Read a saved plan's `weights`, of which there is one for each level of its axis of truths."""
    if not given:
        return {}
    if TRUTH_AXIS not in axes:
        raise document.error(("weights",), f"these are for the levels of an axis `{TRUTH_AXIS}`, which the grid lacks.")
    labels, weights = [str(level.label) for level in axes[TRUTH_AXIS]], {}
    for label, weight in given.items():
        place = ("weights", label)
        if str(label) not in labels:
            raise document.error(place, f"the axis {TRUTH_AXIS} has no such level. Delete its weight too.")
        weights[str(label)] = _weight(document, place, weight)
    for label in labels:
        if label not in weights:
            raise document.error(("weights",), f"the truth {label} has no weight. Give it one.")
    return weights


def _weight(document: Document, place: KeyPath, given: Any) -> float:
    return float(convert(_Weighted, "weight", given, lambda _, message: document.error(place, message)))


def weights_of(config: Mapping[str, Any]) -> dict[str, float]:
    """Return each truth's weight, by its label, from the stored config of a saved plan. Other studies have none."""
    if config.get("weights"):
        return dict(config["weights"])
    # Plans that an earlier release saved hold the weights in their labels, such as `3 weight 0.25`.
    labels = [str(label) for label in config.get("grid", {}).get(TRUTH_AXIS, ())]
    found = [match for label in labels if (match := re.fullmatch(r"\d+ weight (\d+(\.\d+)?(e-\d+)?)", label))]
    if len(found) < len(labels):
        return {}
    return {match[0]: float(match[1]) for match in found}


def read_truths(
    document: Document, listed: Sequence[Any], ranges: Mapping[str, Any], model: Model[Any, Any, Any], seed: int
) -> list[PossibleTruth]:
    """Read the blocks `truths` and `ranges`. If there are both, each listed truth takes draws from the ranges."""
    if len(listed) > MAX_TRUTHS:
        raise document.error(("truths",), f"there are {len(listed):,}, and the limit is {MAX_TRUTHS:,}.")
    truths = [_read_truth(document, ("truths", place), given, model) for place, given in enumerate(listed)]
    if not ranges:
        return truths
    truths = truths or [PossibleTruth({}, path=("ranges",))]
    truths *= math.ceil(_DRAWN_FROM_RANGES / len(truths))  # each copy gets its own draw
    draws = {key: _draw(document, key, ends, model, seed, len(truths)) for key, ends in ranges.items()}
    return [
        PossibleTruth(truth.settings | {key: values[i] for key, values in draws.items()}, truth.weight, truth.path)
        for i, truth in enumerate(truths)
    ]


def _read_truth(document: Document, place: KeyPath, given: Any, model: Model[Any, Any, Any]) -> PossibleTruth:
    if not isinstance(given, Mapping):
        raise document.error(place, "each truth is a line of settings, as in `- {weight: 1, KEY: VALUE}`.")

    def converted(kind: type[Settings], key: str, value: Any) -> Any:
        return convert(kind, key, value, lambda path, message: document.error((*place, *path), message))

    settings: dict[str, Any] = {}
    for key, value in given.items():
        if key == "weight":
            continue
        if value is None and key in model.settings.model_fields:
            settings[key] = None
        else:
            settings[key] = converted(model.settings, key, value)
    return PossibleTruth(settings, converted(_Weighted, "weight", given.get("weight", 1)), place)


def _draw(document: Document, key: str, ends: Any, model: Model[Any, Any, Any], seed: int, count: int) -> list[Any]:
    """Draw from a range by Latin hypercube: take the middle of each of `count` equal slices, in random order.

    The slices are equal on the log scale if the range lies above 0.
    """
    place = ("ranges", key)
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise document.error(place, "give a lower and an upper value, as [LOW, HIGH].")
    given = [convert(model.settings, key, end, lambda _, message: document.error(place, message)) for end in ends]
    try:
        low, high = np.array(given, np.float64)
    except (ValueError, TypeError):
        raise document.error(place, "both ends must be numbers, or lists of one length.") from None
    if not np.all(low <= high):
        raise document.error(place, "the lower value must come first.")
    random = replicate_generator(seed, f"range of {key}", 0)
    shares = (np.argsort(random.random((count, *low.shape)), axis=0) + 0.5) / count
    if np.all(low > 0):
        values = low * (high / low) ** shares
    else:
        values = low + (high - low) * shares
    if np.array(given).dtype.kind == "i":
        return list(np.rint(values).astype(int).tolist())
    return list(np.vectorize(lambda value: float(f"{value:.4g}"))(values).tolist())
