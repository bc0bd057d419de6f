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
    """Yield the warning that comes before any result of a study that was made from a doubted fit."""
    if doubts:
        yield f"This rests on a fit that is in doubt, so it may not hold for the real system. {' '.join(doubts)}"


def warn_of_oddities(study: Study) -> None:
    """Warn of axes that change nothing, of true models that are not fitted, and of the model's own cautions."""
    for axis in idle_axes(study):
        log.warning(
            "The axis %s changes nothing: other settings override it, or leave it unused. Its levels will give the "
            "same results.",
            axis,
        )
    if missing := truths_not_fitted(study):
        log.warning(
            "The data are simulated from %s, but that is not among the candidates. So it can never be picked.",
            " or ".join(missing),
        )
    warn_of_scenarios(study)


def warn_of_unused_truths(study: Study) -> None:
    if study.truths:
        log.warning("This runs the settings under simulate. Only `fwsim design` uses the truths and ranges.")


def warn_of_scenarios(study: Study) -> None:
    for caution in model_cautions(study):
        log.warning("%s", caution)


def model_cautions(study: Study) -> list[str]:
    """Return the model's first caution of each kind, with the scenario that raised it.

    A model may simulate to find its cautions, so only an even sample of a large grid is examined.
    """
    count = len(study.scenarios)
    sample = sorted({index * (count - 1) // (_MOST_EXAMINED - 1) for index in range(_MOST_EXAMINED)})
    by_kind: dict[str, list[tuple[Scenario, str]]] = {}
    for index in with_progress(sample, "Examining"):
        scenario = study.scenarios[index]
        with contextlib.suppress(SettingError):  # `try_out` reports it, with its line
            on_fitting = study.model.cautions_on_fitting(scenario.settings, scenario.fitting)
            for caution in [*study.model.cautions(scenario.settings, study.seed), *on_fitting]:
                kind = re.sub(r"\d[\d.,e+]*", "", caution)  # cautions of one kind differ only in their numbers
                by_kind.setdefault(kind, []).append((scenario, caution))
    cautions = []
    for (scenario, caution), *others in by_kind.values():
        if count == 1:
            cautions.append(caution)
        elif others:
            cautions.append(f"At {describe(scenario.levels)}, among others: {caution}")
        else:
            cautions.append(f"At {describe(scenario.levels)}: {caution}")
    return cautions


def idle_axes(study: Study) -> list[str]:
    """Return the axes whose levels all give the same settings in effect."""
    in_effect = [_settings_in_effect(study, scenario) for scenario in study.scenarios]
    idle = []
    for axis, levels in study.axes.items():
        if len(levels) == 1:
            continue
        other_levels = [tuple(scenario.levels_besides(axis).values()) for scenario in study.scenarios]
        # The axis is idle if the other axes alone decide the settings.
        if len(set(zip(other_levels, in_effect, strict=True))) == len(set(other_levels)):
            idle.append(axis)
    return idle


def _settings_in_effect(study: Study, scenario: Scenario) -> str:
    unused = study.model.unused_settings(scenario.settings, scenario.fitting)
    return scenario.settings.model_dump_json(exclude=unused) + scenario.fitting.model_dump_json()


def truths_not_fitted(study: Study) -> list[str]:
    """Return the generating models that are not among the candidates.

    That is known in advance only for a model that lists its `candidates` under `fit`.
    """
    missing = []
    for scenario in study.scenarios:
        truth = study.model.truth_as_fitted(scenario.settings, scenario.fitting).candidate
        candidates = getattr(scenario.fitting, "candidates", None)
        if candidates and truth not in candidates and truth not in missing:
            missing.append(truth)
    return missing
