"""Warns of a study that can run, but may not ask what its author meant."""

import logging

from fwsim.study.config.loading import Study

log = logging.getLogger(__name__)


def warn_of_oddities(study: Study) -> None:
    for axis in idle_axes(study):
        log.warning(
            "The axis %s changes nothing: other settings override it, or leave it unused. Its levels will give the "
            "same results.",
            axis,
        )
    if missing := truths_not_fitted(study):
        log.warning("Not among the candidates, and so never picked: the generating model %s.", ", ".join(missing))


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
        (study.model.truth(each.settings).candidate, getattr(each.fitting, "candidates", None))
        for each in study.scenarios
    ]
    return list(dict.fromkeys(truth for truth, candidates in pairs if candidates and truth not in candidates))
