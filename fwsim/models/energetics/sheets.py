"""Lays out the tables that `fwsim fit energetics` prints."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.energetics.cautions import sea_lion_parts
from fwsim.models.energetics.consumption import Consumption
from fwsim.models.energetics.findings import Finding
from fwsim.models.energetics.fitter import Calibration
from fwsim.models.energetics.ration import OBSERVED, SCHEDULE, Ration
from fwsim.models.energetics.settings import EnergeticsOptions
from fwsim.models.table_fit import with_interval
from fwsim.tables.sheet import Sheet, fixed, listed, number

_MOST_LISTED = 60
_EFFICIENCY_HEADINGS = ["K", "lower", "upper", "MC SE"]
_ON_EFFICIENCY = (
    "K is in the unit of prey biomass, and scales with it. MC SE is its Monte Carlo standard error, which more "
    "--replicates reduce."
)


def sheets(finding: Finding, options: EnergeticsOptions) -> Iterator[Sheet]:
    yield _rations(finding)
    if finding.consumption:
        yield _consumption(finding, finding.consumption, options)
    if finding.calibration.is_calibrated:
        yield _efficiencies(finding.calibration)
    yield _budget(finding.calibration)


def _rations(finding: Finding) -> Sheet:
    """Show the observed diet at every mass, and each prey alone at the first mass."""
    first_mass = finding.rations[0].mass
    shown = [ration for ration in finding.rations if ration.diet == OBSERVED or ration.mass == first_mass]
    cells: dict[tuple[float, str], list[str]] = {}
    for ration in sorted(shown, key=lambda ration: (ration.diet != OBSERVED, ration.mass)):
        cells.setdefault((ration.mass, ration.diet), []).append(_ration_cell(ration))

    notes = []
    if any(ration.share_of_most > 1 for ration in shown):
        notes.append("! marks more than the animal can eat.")
    notes.append(
        f'"{SCHEDULE}" is an average day of its trips to sea and its time ashore. A speed means swimming all day. '
        "Growth and breeding are not counted."
    )
    if parts := [part for part in sea_lion_parts(finding.settings) if part != "growth curve"]:
        notes.append(f"The animal has a sea lion's {listed(parts)}.")
    if not finding.consumption:
        notes.append("For what many animals eat, give --population.")
    return Sheet(
        "Maintenance rations: the food that keeps an animal's mass, in kg a day (and MJ)",
        ["mass (kg)", "diet", *dict.fromkeys(ration.activity for ration in finding.rations)],
        [[f"{mass:g}", diet, *row] for (mass, diet), row in cells.items()],
        labels=2,
        note=" ".join(notes),
    )


def _ration_cell(ration: Ration) -> str:
    text = f"{number(ration.kg)} ({number(ration.mj)})"
    if ration.share_of_most > 1:
        text += "!"
    return text


def _consumption(finding: Finding, eaten: Consumption, options: EnergeticsOptions) -> Sheet:
    total_variance = np.maximum(sum(eaten.variances.values()), 1e-300)
    lower, upper = eaten.limits
    rows = []
    for i, prey in enumerate([*finding.settings.every_prey, "all"]):
        shares = [f"{variance[i] / total_variance[i]:.0%}" for variance in eaten.variances.values()]
        rows.append([prey, number(eaten.tonnes[i]), number(lower[i]), number(upper[i]), *shares])

    note = (
        "The last four columns show how much of the variance comes from each source of error. The intervals assume a "
        f"coefficient of variation of {options.metabolism_cv:g} in metabolism (--metabolism-cv), and of "
        f"{options.energy_cv:g} in each prey's energy density (--energy-cv)."
    )
    if not eaten.variances["count"].any():
        note += " They take the count of animals as exact, unless you give --population-cv."
    if not finding.calibration.diet.has_error:
        note += " They take the diet as exact, unless you give --sample-size."
    return Sheet(
        f"Tonnes eaten in {eaten.days:g} days by {eaten.population.count.sum():,.0f} animals, with 95% intervals",
        ["prey", "tonnes", "lower", "upper", *eaten.variances],
        rows,
        note=note,
    )


def _efficiency_cells(calibration: Calibration) -> list[list[str]]:
    """Return the cells under _EFFICIENCY_HEADINGS, for each hunted prey."""
    rows = zip(calibration.efficiency, calibration.lower, calibration.upper, calibration.mcse, strict=True)
    return [list(map(number, row)) for row in rows]


def _efficiencies(calibration: Calibration) -> Sheet:
    settings = calibration.cohorts.settings
    estimates = _efficiency_cells(calibration)
    estimates += [["-"] * len(_EFFICIENCY_HEADINGS) for _ in settings.fallback]
    rows = []
    for i, prey in enumerate(settings.every_prey):
        rows.append([prey, fixed(calibration.diet.shares[i], 3), fixed(calibration.simulated[i], 3), *estimates[i]])

    notes = [_ON_EFFICIENCY]
    if settings.fallback:
        split = ", ".join(f"{prey} {share:.3f}" for prey, share in settings.fallback.items())
        notes.append(f"Fall-back prey have no K: they fill the rest of the ration, in these shares: {split}.")
    else:
        notes.append(
            "With no fall-back prey, a diet fixes only their ratios. Their level comes from the config, and lets "
            f"animals at sea find {calibration.fullness:.0%} of what they could eat."
        )
    if not calibration.diet.has_error:
        notes.append("For intervals, give --sample-size or a row for each sample.")
    return Sheet(
        "Feeding efficiencies K that give the observed diet, with 95% intervals",
        ["prey", "observed\nshare", "simulated\nshare", *_EFFICIENCY_HEADINGS],
        rows,
        note=" ".join(notes),
    )


def _budget(calibration: Calibration) -> Sheet:
    budget, settings = calibration.budget, calibration.cohorts.settings
    speed, at_sea = settings.swim_speed, settings.share_at_sea
    terms = [
        ("food", budget.intake, at_sea * budget.intake),
        ("digestion", -budget.digestion, -at_sea * budget.digestion),
        ("excretion", -budget.excretion, -at_sea * budget.excretion),
        ("resting", -budget.resting, -at_sea * budget.resting - (1 - at_sea) * budget.hauled_out),
        ("swimming", -budget.swimming(speed), -at_sea * budget.swimming(speed, settings.swimming_share)),
        ("net", budget.net_at_sea(speed), budget.net_on_schedule(speed)),
    ]
    rows = [[name, fixed(constant, 1), fixed(scheduled, 1)] for name, constant, scheduled in terms]
    rows.append(
        ["break-even speed (m/s)", fixed(budget.break_even_speed, 2), fixed(budget.break_even_speed_on_schedule, 2)]
    )
    note = (
        f"On the schedule, the animal spends {at_sea:.0%} of its time at sea, and swims for "
        f"{settings.swimming_share:.0%} of that. At the break-even speed, its net energy is 0."
    )
    if at_sea < 1:
        note += " Keeping its mass takes more than that, because tissue burnt ashore costs more to replace."
    return Sheet(
        f"Energy budget, in MJ a day, of a {settings.start_mass:g} kg animal that eats all that it can",
        ["", f"at sea, at a\nconstant {speed:g} m/s", "on the\nschedule"],
        rows,
        note=note,
    )


def overview(named: Sequence[tuple[str, Finding]]) -> Iterator[Sheet]:
    """Summarize many diets, each of which comes with its --by labels."""
    rations, efficiencies = [], []
    for label, finding in named:
        row = [label, number(finding.main_ration.kg), number(finding.main_ration.mj)]
        if finding.consumption:
            lower, upper = finding.consumption.limits
            row.append(with_interval(finding.consumption.tonnes[-1], lower[-1], upper[-1]))
        rations.append(row)
        if finding.calibration.is_calibrated:
            for prey, cells in zip(finding.settings.prey, _efficiency_cells(finding.calibration), strict=True):
                efficiencies.append([label, prey, *cells])

    headings = ["diet", "kg a day", "MJ a day"]
    if any(finding.consumption for _, finding in named):
        headings.append("the population's tonnes")
    yield _first_rows("Maintenance rations on the schedule", headings, rations, labels=1, notes=[])
    if efficiencies:
        title = "Feeding efficiencies K, with 95% intervals"
        yield _first_rows(title, ["diet", "prey", *_EFFICIENCY_HEADINGS], efficiencies, 2, [_ON_EFFICIENCY])


def _first_rows(title: str, headings: list[str], rows: list[list[str]], labels: int, notes: list[str]) -> Sheet:
    if len(rows) > _MOST_LISTED:
        notes = [*notes, f"These are the first {_MOST_LISTED} rows."]
    return Sheet(title, headings, rows[:_MOST_LISTED], labels, " ".join([*notes, "--out writes every diet, by prey."]))
