"""Warns of a study that can run, but may not ask what its author meant."""

import contextlib
import logging
import re
from collections.abc import Iterator, Sequence

from fwsim.models.settings import SettingError
from fwsim.study.config.grid import Scenario, describe
from fwsim.study.config.loading import Study
from fwsim.study.progress import with_progress

log = logging.getLogger(__name__)

_MOST_EXAMINED = 200


def inherited_doubts(doubts: Sequence[str]) -> Iterator[str]:
    """What comes before any result of a study that was made from a doubted fit."""
    if doubts:
        yield f"This rests on a fit that is in doubt, so it may not hold for the real system. {' '.join(doubts)}"


def warn_of_oddities(study: Study) -> None:
    for axis in idle_axes(study):
        log.warning(
            "The axis %s changes nothing: other settings override it, or leave it unused. Its levels will give the "
            "same results.",
            axis,
        )
    if missing := truths_not_fitted(study):
        log.warning("Not among the candidates, and so never picked: the generating model %s.", ", ".join(missing))
    warn_of_scenarios(study)


def warn_of_unused_truths(study: Study) -> None:
    if study.truths:
        log.warning("This runs the settings under simulate. Only `fwsim design` uses the truths and ranges.")


def warn_of_scenarios(study: Study) -> None:
    for caution in model_cautions(study):
        log.warning("%s", caution)


def model_cautions(study: Study) -> list[str]:
    """The first of each kind. A model may simulate to find them, so a large grid is sampled."""
    count = len(study.scenarios)
    kinds: dict[str, list[tuple[Scenario, str]]] = {}
    places = sorted({each * (count - 1) // (_MOST_EXAMINED - 1) for each in range(_MOST_EXAMINED)})
    for place in with_progress(places, "Examining"):
        scenario = study.scenarios[place]
        with contextlib.suppress(SettingError):  # `try_out` reports it, with its line
            on_fitting = study.model.cautions_on_fitting(scenario.settings, scenario.fitting)
            for caution in [*study.model.cautions(scenario.settings, study.seed), *on_fitting]:
                kinds.setdefault(re.sub(r"\d[\d.,e+]*", "", caution), []).append((scenario, caution))
    found = []
    for (scenario, caution), *others in kinds.values():
        where = f"At {describe(scenario.levels)}{', among others' if others else ''}: " if count > 1 else ""
        found.append(where + caution)
    return found


def idle_axes(study: Study) -> list[str]:
    in_effect = [
        each.settings.model_dump_json(exclude=study.model.unused_settings(each.settings, each.fitting))
        + each.fitting.model_dump_json()
        for each in study.scenarios
    ]
    idle = []
    for axis in (axis for axis, levels in study.axes.items() if len(levels) > 1):
        others = [tuple(v for key, v in each.levels.items() if key != axis) for each in study.scenarios]
        if len(set(zip(others, in_effect, strict=True))) == len(set(others)):
            idle.append(axis)
    return idle


def truths_not_fitted(study: Study) -> list[str]:
    """Known in advance only for a model that lists its `candidates` under `fit`."""
    pairs = [
        (study.model.truth_as_fitted(each.settings, each.fitting).candidate, getattr(each.fitting, "candidates", None))
        for each in study.scenarios
    ]
    return list(dict.fromkeys(truth for truth, candidates in pairs if candidates and truth not in candidates))
