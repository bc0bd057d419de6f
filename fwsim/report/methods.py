"""A methods paragraph, built from a study's config."""

from collections.abc import Iterator, Mapping
from typing import Any

from fwsim.errors import FwsimError
from fwsim.report.findings import caution_words, cautions
from fwsim.report.summaries import View
from fwsim.study.config.grid import label_text
from fwsim.study.running.data import reopen
from fwsim.study.store.manifest import Manifest
from fwsim.tables.sheet import all_listed

_LONGEST_VALUE = 120  # characters; a longer one, such as a whole table, is left to the config


def methods_paragraph(view: View) -> str:
    sentences = [
        *_on_design(view.manifest),
        _model_methods(view),
        *caution_words.on_resampling(cautions.survival(view)),
        *_on_analysis(view.manifest, view.criterion),
    ]
    return " ".join(filter(None, sentences))


def _model_methods(view: View) -> str:
    """Prefer the model's present words, which may correct the stored ones, if they describe the same numbers."""
    try:
        reopened = reopen(view.summary.folder)
    except FwsimError:
        return view.manifest.methods
    if reopened.outdated:
        return view.manifest.methods
    return reopened.current.methods


def _on_design(manifest: Manifest) -> Iterator[str]:
    config = manifest.config
    scenarios = "one scenario"
    if len(manifest.scenarios) > 1:
        scenarios = f"each of {len(manifest.scenarios):,} scenarios"
    model = f"the {manifest.model_title} model of"
    if isinstance(config["model"], Mapping):
        model = "our own equations, in"
    yield (
        f"We simulated {manifest.replicates:,} data sets in {scenarios}, with {model} fwsim "
        f"{manifest.versions['fwsim']} and the seed {config['seed']}."
    )
    if axes := [f"{axis} ({_levels(levels)})" for axis, levels in config["grid"].items()]:
        yield f"The grid {'crossed' if len(axes) > 1 else 'varied'} {all_listed(axes)}."
    used = {key: value for key, value in config["simulate"].items() if key not in manifest.unused_settings}
    if fixed := _settings(used):
        yield f"Fixed settings were {fixed}."


def _on_analysis(manifest: Manifest, criterion: str | None) -> Iterator[str]:
    if settings := _settings(manifest.config["fit"]):
        yield f"Fit settings were {settings}."
    if criterion:
        yield (
            f"The candidate with the lowest {criterion} was counted as picked, and replicates in which any candidate "
            "failed to fit were left out of that rate."
        )
    if any(name in scenario.true_parameters for scenario in manifest.scenarios for name in manifest.parameters):
        yield "Bias and coverage are those of the generating model, whether or not it was picked."
    yield "Monte Carlo standard errors follow Morris, White and Crowther (2019, Statistics in Medicine 38:2074)."


def _levels(levels: Any) -> str:
    """Write the levels of an axis, each with the settings that it brings along, if it brings any."""
    if not (isinstance(levels, Mapping) and any(levels.values())):
        return ", ".join(map(label_text, levels))
    return "; ".join(": ".join(filter(None, [label, _settings(settings or {})])) for label, settings in levels.items())


def _settings(values: Mapping[str, Any]) -> str:
    parts = []
    for key, value in values.items():
        if value not in (None, {}, []):
            text = _value(value)
            if len(text) > _LONGEST_VALUE:
                text = "as in the config"
            parts.append(f"{key} = {text}")
    return ", ".join(parts)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({_settings(value)})"
    if isinstance(value, list):
        return f"({', '.join(map(_value, value))})"
    return label_text(value)
