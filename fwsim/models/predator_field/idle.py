"""Finds the options that had no effect on a fit, each with the reason."""

from collections.abc import Sequence

from fwsim.models.predator_field.ecopath.stages import split_species
from fwsim.models.predator_field.ecopath.web import Ecopath
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.portfolio import FEWEST_TIMES
from fwsim.models.predator_field.settings import PredatorFieldOptions


def idle_options(findings: Sequence[Finding], options: PredatorFieldOptions, model: Ecopath | None) -> dict[str, str]:
    idle = {}
    if model:
        idle = _of_stages(findings, options, model)
    if not any(finding.has_gaps for finding in findings):
        idle["fill"] = "no series has a gap"
    if not any(finding.has_portfolio for finding in findings):
        idle["invert"] = "no field has a portfolio effect"
    if not any(map(_could_have_portfolio, findings)):
        idle["detrend"] = "it is for portfolio effects, and no field has the predators and times for one"
    if not any(finding.production for finding in findings):
        idle |= dict.fromkeys(["form", "regimes", "intervals", "checks"], "the prey's production is not fitted")
    elif not options.regimes:
        idle["intervals"] = "it is for the models with regimes, and the others always have an interval"
    return idle


def _could_have_portfolio(finding: Finding) -> bool:
    return finding.field.observed_count >= FEWEST_TIMES["none"] and finding.field.active_predators > 1


def _of_stages(findings: Sequence[Finding], options: PredatorFieldOptions, model: Ecopath) -> dict[str, str]:
    split = split_species(model, options.juvenile)
    weightings = [finding.field.weighting for finding in findings if finding.field.weighting]
    idle = {}
    if not any(weighting.is_pooled for weighting in weightings):
        idle["whole_species"] = "no prey with a field is a species of several stages"
    stages = {model.groups[place] for places in split.values() for place in places}
    if stages.isdisjoint(weighting.group for weighting in weightings):
        idle["all_stages"] = "no prey with a field is split into stages"
    in_fields = {weighting.prey for weighting in weightings}
    for finding in findings:
        in_fields.update(finding.field.signals.names)
    if in_fields.isdisjoint(options.juvenile):
        idle["juvenile"] = "it names no prey that has a field, nor any of their predators"
    return idle
