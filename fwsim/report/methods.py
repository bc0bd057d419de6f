"""A methods paragraph, built from a study's config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fwsim.errors import FwsimError
from fwsim.report.findings.words import listed
from fwsim.study.config.grid import label_text
from fwsim.study.running.data import reopen
from fwsim.study.store.manifest import Manifest

_LONGEST_VALUE = 120  # characters; a longer one, such as a whole table, is left to the config


def model_methods(folder: Path, manifest: Manifest) -> str:
    """The model's present words, which may correct the stored ones, as long as they describe the same numbers."""
    try:
        found = reopen(folder)
    except FwsimError:
        return manifest.methods
    return manifest.methods if found.outdated else found.current.methods


def methods_paragraph(manifest: Manifest, criterion: str | None, of_model: str) -> str:
    config, scenarios = manifest.config, len(manifest.scenarios)
    axes = [f"{axis} ({_levels(levels)})" for axis, levels in config["grid"].items()]
    fixed = {key: value for key, value in config["simulate"].items() if key not in manifest.unused_settings}
    model = f"the {manifest.model_title} model of"
    if isinstance(config["model"], Mapping):
        model = "our own equations, in"
    sentences = [
        f"We simulated {manifest.replicates:,} data sets in "
        + (f"each of {scenarios:,} scenarios" if scenarios > 1 else "one scenario")
        + f", with {model} fwsim {manifest.versions['fwsim']} and the seed {config['seed']}.",
        axes and f"The grid {'crossed' if len(axes) > 1 else 'varied'} {listed(axes)}.",
        _settings(fixed) and f"Fixed settings were {_settings(fixed)}.",
        of_model,
        _settings(config["fit"]) and f"Fit settings were {_settings(config['fit'])}.",
        criterion
        and f"The candidate with the lowest {criterion} was counted as picked, and replicates in which any "
        "candidate failed to fit were left out of that rate.",
        any(name in each.true_parameters for each in manifest.scenarios for name in manifest.parameters)
        and "Bias and coverage are those of the generating model, whether or not it was picked.",
        "Monte Carlo standard errors follow Morris, White and Crowther (2019, Statistics in Medicine 38:2074).",
    ]
    return " ".join(each for each in sentences if each)


def _levels(levels: Any) -> str:
    if isinstance(levels, Mapping) and any(levels.values()):
        return "; ".join(f"{label}: {_settings(own)}" if own else label for label, own in levels.items())
    return ", ".join(map(label_text, levels))


def _settings(values: Mapping[str, Any]) -> str:
    texts = {key: _value(value) for key, value in values.items() if value not in (None, {}, [])}
    return ", ".join(f"{key} = {t if len(t) <= _LONGEST_VALUE else 'as in the config'}" for key, t in texts.items())


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({_settings(value)})"
    return f"({', '.join(map(_value, value))})" if isinstance(value, list) else label_text(value)
