"""The options that have no effect on a fit, each with the reason."""

from collections.abc import Sequence

from fwsim.models.predator_field.ecopath.stages import split_species
from fwsim.models.predator_field.ecopath.web import Ecopath
from fwsim.models.predator_field.findings import Finding
from fwsim.models.predator_field.portfolio import FEWEST_TIMES
from fwsim.models.predator_field.settings import PredatorFieldOptions


def idle_options(findings: Sequence[Finding], options: PredatorFieldOptions, model: Ecopath | None) -> dict[str, str]:
    idle = _of_stages(findings, options, model) if model else {}
    if not any(each.has_gaps for each in findings):
        idle["fill"] = "no series has a gap"
    if not any(each.has_portfolio for each in findings):
        idle["invert"] = "no field has a portfolio effect"
    if not any(map(_could_have_portfolio, findings)):
        idle["detrend"] = "it is for portfolio effects, and no field has the predators and times for one"
    if not any(each.production for each in findings):
        idle |= dict.fromkeys(["form", "regimes", "intervals", "checks"], "the prey's production is not fitted")
    elif not options.regimes:
        idle["intervals"] = "it is for the models with regimes, and the others always have an interval"
    return idle


def _could_have_portfolio(finding: Finding) -> bool:
    times, signals = finding.field.observed()
    return len(times) >= FEWEST_TIMES["none"] and signals.any(axis=0).sum() > 1


def _of_stages(findings: Sequence[Finding], options: PredatorFieldOptions, model: Ecopath) -> dict[str, str]:
    split = split_species(model, options.juvenile)
    weightings = [each.field.weighting for each in findings if each.field.weighting]
    idle = {}
    if not any(each.is_pooled for each in weightings):
        idle["whole_species"] = "no prey with a field is a species of several stages"
    stages = {model.groups[place] for places in split.values() for place in places}
    if stages.isdisjoint(each.group for each in weightings):
        idle["all_stages"] = "no prey with a field is split into stages"
    in_fields = {each.prey for each in weightings} | {name for each in findings for name in each.field.signals.names}
    if in_fields.isdisjoint(options.juvenile):
        idle["juvenile"] = "it names no prey that has a field, nor any of their predators"
    return idle
