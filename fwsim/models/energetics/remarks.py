"""What `fwsim fit energetics` prints."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.energetics.cautions import borrowed, growth_cautions, mass_cautions
from fwsim.models.energetics.consumption import Consumption
from fwsim.models.energetics.findings import Finding
from fwsim.models.energetics.fitter import Calibration
from fwsim.models.energetics.ration import OBSERVED, SCHEDULE, Ration
from fwsim.models.energetics.settings import EnergeticsOptions
from fwsim.models.table_fit import Remark, with_interval
from fwsim.tables.sheet import Sheet, fixed, listed, number

UNCHECKED = "The fit cannot be checked: the diet is all that it is given, and it is made to match that."
_MOST_LISTED = 60


def _percent(share: float) -> str:
    """Never 0% by rounding alone."""
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def conclusion(finding: Finding) -> str:
    found, usual, settings = finding.calibration, finding.usual, finding.settings
    sentences = [
        f"To keep its mass on this diet and schedule, an animal of {usual.mass:g} kg must eat {number(usual.kg)} kg a "
        f"day ({number(usual.mj)} MJ, or {usual.kg / usual.mass:.1%} of its mass).",
        f"That is {usual.share_of_most:.0%} of the most that it can eat"
        + (", so check its costs and its appetite." if usual.share_of_most > 1 else "."),
    ]
    if not np.isfinite(usual.kg):
        sentences = ["No amount of this diet keeps an animal's mass: digestion and excretion take all its energy."]
    if found.survival < 1:
        sentences.append(f"Of the simulated animals, {_percent(1 - found.survival)} starve.")
    if (eaten := finding.consumption) and np.isfinite(usual.kg):
        total = with_interval(eaten.tonnes[-1], *(each[-1] for each in eaten.limits))
        sentences.append(
            f"With no growth or breeding, the population needs {total} tonnes in {eaten.days:g} days, for "
            f"{eaten.population.described}."
        )
        if len(settings.every_prey) > 1:
            most = int(np.argmax(eaten.tonnes[:-1]))
            amount = with_interval(eaten.tonnes[most], *(each[most] for each in eaten.limits))
            sentences.append(f"Its main prey is {settings.every_prey[most]}, at {amount} tonnes.")
    if found.is_calibrated:
        estimates = zip(settings.prey, found.efficiency, found.lower, found.upper, strict=True)
        told = [f"{with_interval(*interval)} for {name}" for name, *interval in estimates]
        sentences.append(
            f"The diet takes a feeding efficiency of {listed(told, len(told))}, in the unit of prey biomass."
        )
        if not settings.fallback:
            sentences.append("It fixes only their ratios: their level is the config's.")
    return " ".join(sentences)


def joint_conclusion(findings: Sequence[Finding]) -> str:
    rations = [each.usual.kg for each in findings]
    short = sum(each.usual.share_of_most > 1 for each in findings)
    return (
        f"To keep its mass on these {len(findings):,} diets, an animal of {findings[0].usual.mass:g} kg must eat from "
        f"{number(min(rations))} to {number(max(rations))} kg a day."
        + (f" On {short:,} of them, that is more than it can." if short else "")
    )


def remarks(finding: Finding) -> Iterator[str]:
    settings, survival = finding.settings, finding.calibration.survival
    classes = finding.consumption.population.mass.tolist() if finding.consumption else []
    yield from mass_cautions(settings, [settings.start_mass, *(each.mass for each in finding.rations), *classes])
    yield from (Remark(each, "growth") for each in growth_cautions(finding.calibration.cohorts))
    if survival < 1:
        yield (
            f"Of the simulated animals, {_percent(1 - survival)} starve, and the calibration covers only their "
            "time alive. Check swim_speed, swimming_share and the schedule."
        )


def sheets(finding: Finding, options: EnergeticsOptions) -> Iterator[Sheet]:
    yield _rations(finding)
    if finding.consumption:
        yield _consumption(finding, finding.consumption, options)
    if finding.calibration.is_calibrated:
        yield _efficiencies(finding.calibration)
    yield _budget(finding.calibration)


def _rations(finding: Finding) -> Sheet:
    def cell(each: Ration) -> str:
        return f"{number(each.kg)} ({number(each.mj)})" + ("!" if each.share_of_most > 1 else "")

    lines: dict[tuple[float, str], list[str]] = {}
    for each in finding.rations:
        if each.diet == OBSERVED or each.mass == finding.rations[0].mass:
            lines.setdefault((each.mass, each.diet), []).append(cell(each))
    rows = [[f"{mass:g}", diet, *cells] for (mass, diet), cells in lines.items()]
    rows.sort(key=lambda row: (row[1] != OBSERVED, float(row[0])))
    parts = [part for part in borrowed(finding.settings) if part != "growth curve"]
    return Sheet(
        "Maintenance rations, in kg a day (and MJ)",
        ["mass (kg)", "diet", *dict.fromkeys(each.activity for each in finding.rations)],
        rows,
        labels=2,
        note=("! is more than it can eat. " if any("!" in text for row in rows for text in row[2:]) else "")
        + f"The {SCHEDULE} is the config's trips and haul-outs, and a speed is kept all day. Growth and breeding are "
        "not counted."
        + (f" The animal has a sea lion's {listed(parts)}." if parts else "")
        + ("" if finding.consumption else " For what many animals eat, give --population."),
    )


def _consumption(finding: Finding, eaten: Consumption, options: EnergeticsOptions) -> Sheet:
    whole = np.maximum(sum(eaten.variances.values()), 1e-300)
    amounts = zip([*finding.settings.every_prey, "all"], eaten.tonnes, *eaten.limits, strict=True)
    rows = [
        [name, *map(number, values), *(f"{each[i] / whole[i]:.0%}" for each in eaten.variances.values())]
        for i, (name, *values) in enumerate(amounts)
    ]
    exact = []
    if not eaten.variances["count"].any():
        exact.append("the count (give --population-cv)")
    if not finding.calibration.diet.has_error:
        exact.append("the diet (give --sample-size)")
    return Sheet(
        f"Tonnes eaten in {eaten.days:g} days by {eaten.population.count.sum():,.0f} animals, with 95% intervals",
        ["prey", "tonnes", "lower", "upper", *eaten.variances],
        rows,
        note="The last four columns are each error's share of the variance. The intervals assume CVs of "
        f"{options.metabolism_cv:g} in metabolism (--metabolism-cv) and {options.energy_cv:g} in each prey's energy "
        "(--energy-cv)." + (f" They take as exact {listed(exact)}." if exact else ""),
    )


def _estimates(found: Calibration) -> list[list[str]]:
    return [list(map(number, row)) for row in zip(found.efficiency, found.lower, found.upper, found.mcse, strict=True)]


def overview(named: Sequence[tuple[str, Finding]]) -> Iterator[Sheet]:
    def sheet(title: str, headings: list[str], rows: list[list[str]], labels: int) -> Sheet:
        more = f"These are the first {_MOST_LISTED}. " if len(rows) > _MOST_LISTED else ""
        return Sheet(title, headings, rows[:_MOST_LISTED], labels, f"{more}--out writes all, by prey.")

    rows = [[label, number(each.usual.kg), number(each.usual.mj)] for label, each in named]
    headings = ["diet", "kg a day", "MJ a day"]
    for row, (_, each) in zip(rows, named, strict=True):
        if eaten := each.consumption:
            row.append(with_interval(eaten.tonnes[-1], *(limit[-1] for limit in eaten.limits)))
    if len(rows[0]) > len(headings):
        headings.append("the population's tonnes")
    yield sheet("Maintenance rations on the schedule", headings, rows, 1)
    rows = [
        [label, name, *cells]
        for label, each in named
        if each.calibration.is_calibrated
        for name, cells in zip(each.settings.prey, _estimates(each.calibration), strict=True)
    ]
    if rows:
        yield sheet(
            "Feeding efficiencies K, with 95% intervals", ["diet", "prey", "K", "lower", "upper", "MC SE"], rows, 2
        )


def _efficiencies(found: Calibration) -> Sheet:
    settings = found.cohorts.settings
    estimates = _estimates(found) + [["-"] * 4] * len(settings.fallback)
    level = f"The fall-back is {', '.join(f'{name} {share:.3f}' for name, share in settings.fallback.items())}."
    if not settings.fallback:
        level = (
            "With no fall-back, a diet fixes only their ratios. Their level is the config's, at which animals at sea "
            f"find {found.fullness:.0%} of what they could eat."
        )
    return Sheet(
        "Feeding efficiencies K that give the observed diet, with 95% intervals",
        ["prey", "observed", "simulated", "K", "lower", "upper", "MC SE"],
        [
            [name, fixed(observed, 3), fixed(simulated, 3), *cells]
            for name, observed, simulated, cells in zip(
                settings.every_prey, found.diet.shares, found.simulated, estimates, strict=True
            )
        ],
        note=f"K is in the unit of prey biomass, and scales with it. {level}"
        + (" For intervals, give --sample-size or a row for each sample." if not found.diet.has_error else ""),
    )


def _budget(found: Calibration) -> Sheet:
    budget, settings = found.budget, found.cohorts.settings
    speed, at_sea = settings.swim_speed, settings.share_at_sea
    feeding = {"food": budget.intake, "digestion": -budget.digestion, "excretion": -budget.excretion}
    lines = [(name, energy, at_sea * energy) for name, energy in feeding.items()]
    lines += [
        ("resting", -budget.resting, -at_sea * budget.resting - (1 - at_sea) * budget.hauled_out),
        ("swimming", -budget.swimming(speed), -at_sea * budget.swimming(speed, settings.swimming_share)),
        ("net", budget.net_at_sea(speed), budget.net_on_schedule(speed)),
    ]
    speeds = (budget.break_even_speed, budget.break_even_speed_on_schedule)
    note = f"The schedule has {at_sea:.0%} of the time at sea, and {settings.swimming_share:.0%} of that swimming."
    if at_sea < 1:
        note += " Holding weight takes more than breaking even, because tissue burnt ashore costs more to replace."
    return Sheet(
        f"MJ a day for a {settings.start_mass:g} kg animal that eats all that it can",
        ["", f"at sea, at a\nconstant {speed:g} m/s", "on the\nschedule"],
        [
            *([name, fixed(constant, 1), fixed(scheduled, 1)] for name, constant, scheduled in lines),
            ["break-even speed (m/s)", *(fixed(each, 2) for each in speeds)],
        ],
        note=note,
    )
