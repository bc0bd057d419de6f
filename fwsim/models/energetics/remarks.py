"""Words the conclusion and the remarks of `fwsim fit energetics`."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.energetics.cautions import growth_cautions, mass_cautions
from fwsim.models.energetics.consumption import Consumption
from fwsim.models.energetics.findings import Finding
from fwsim.models.energetics.fitter import Calibration
from fwsim.models.energetics.ration import Ration
from fwsim.models.table_fit import Remark
from fwsim.tables.sheet import all_listed, number

UNCHECKED = "As always with this model, the fit cannot be checked, because it is made to match the diet exactly."


def conclusion(finding: Finding) -> str:
    """Give a paragraph each to one animal's ration, the population's consumption, and the feeding efficiencies."""
    paragraphs = [_on_ration(finding.main_ration)]
    if finding.calibration.survival < 1:
        paragraphs[0] += f" {_how_many_starve(finding.calibration)}."
    if finding.consumption and np.isfinite(finding.main_ration.kg):
        paragraphs.append(_on_consumption(finding.consumption, finding.settings.every_prey))
    if finding.calibration.is_calibrated:
        paragraphs.append(_on_efficiencies(finding.calibration))
    return "\n".join(paragraphs)


def _on_ration(ration: Ration) -> str:
    if not np.isfinite(ration.kg):
        return "No amount of this diet keeps an animal's mass: digestion and excretion take all its energy."
    text = (
        f"To keep its mass on this diet, an animal of {ration.mass:g} kg must eat {number(ration.kg)} kg a day. That "
        f"food holds {number(ration.mj)} MJ, and weighs {ration.kg / ration.mass:.1%} as much as the animal. It is "
        f"{ration.share_of_most:.0%} of the most that the animal can eat in its time at sea."
    )
    if ration.share_of_most > 1:
        text += " The animal cannot eat that much, so check its costs and its appetite."
    return text


def _on_consumption(eaten: Consumption, prey: Sequence[str]) -> str:
    lower, upper = eaten.limits
    text = (
        f"With no growth or breeding, the population needs {number(eaten.tonnes[-1])} tonnes in {eaten.days:g} days"
        f"{_interval(lower[-1], upper[-1])}. That is for {eaten.population.described}."
    )
    if len(prey) > 1:
        main = int(np.argmax(eaten.tonnes[:-1]))
        amount = f"{number(eaten.tonnes[main])} tonnes{_interval(lower[main], upper[main])}"
        text += f" Its main prey is {prey[main]}, at {amount}."
    return text


def _on_efficiencies(calibration: Calibration) -> str:
    settings = calibration.cohorts.settings
    estimates = []
    for i, prey in enumerate(settings.prey):
        interval = _interval(calibration.lower[i], calibration.upper[i])
        estimates.append(f"{number(calibration.efficiency[i])} for {prey}{interval}")
    text = (
        "A prey's feeding efficiency, K, is in the unit of prey biomass, and a larger K means that less is eaten. "
        f"Simulated animals eat this diet when K is {all_listed(estimates)}."
    )
    if not settings.fallback:
        text += " The diet fixes only their ratios, so their overall level comes from the config."
    return text


def _interval(lower: float, upper: float) -> str:
    if np.isnan(lower) or np.isnan(upper):
        return ""
    return f" (95% interval {number(lower)} to {number(upper)})"


def _how_many_starve(calibration: Calibration) -> str:
    starved = 1 - calibration.survival
    if starved < 0.001:  # it must not be rounded to 0%
        return "Of the simulated animals, under 0.1% starve"
    return f"Of the simulated animals, {starved:.1%} starve"


def joint_conclusion(findings: Sequence[Finding]) -> str:
    rations = [finding.main_ration for finding in findings]
    amounts = [ration.kg for ration in rations]
    text = (
        f"To keep its mass on these {len(findings):,} diets, an animal of {rations[0].mass:g} kg must eat from "
        f"{number(min(amounts))} to {number(max(amounts))} kg a day."
    )
    if too_large := sum(ration.share_of_most > 1 for ration in rations):
        text += f" On {too_large:,} of the diets, that is more than it can eat."
    return text


def remarks(finding: Finding) -> Iterator[str]:
    masses = [finding.settings.start_mass, *(ration.mass for ration in finding.rations)]
    if finding.consumption:
        masses += finding.consumption.population.mass.tolist()
    yield from mass_cautions(finding.settings, masses)
    for caution in growth_cautions(finding.calibration.cohorts):
        yield Remark(caution, "growth")
    if finding.calibration.survival < 1:
        yield (
            f"{_how_many_starve(finding.calibration)}, and the calibration covers only their time alive. Check "
            "swim_speed, swimming_share and the lengths of trips and haul-outs."
        )
