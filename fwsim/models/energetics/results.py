"""What `fwsim fit energetics` writes, prints and warns of."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fwsim.errors import InputError
from fwsim.models.energetics.calibration import Calibration
from fwsim.tables.sheet import Sheet, fixed, number

Calibrations = Mapping[tuple[str, ...], Calibration]  # by their values in the --by columns

_MOST_IN_FULL = 3
_MOST_LISTED = 60


def as_table(calibrations: Calibrations, by: Sequence[str]) -> pa.Table:
    """A row for each prey."""
    tables = []
    for labels, found in calibrations.items():
        settings, budget = found.cohorts.settings, found.budget
        size, blank = len(settings.every_prey), np.full(len(settings.fallback), np.nan)
        columns: dict[str, Any] = {"prey": settings.every_prey}
        columns |= {"observed_share": found.observed, "simulated_share": found.simulated}
        for suffix, values in (
            ("", found.efficiency),
            ("_lower", found.lower),
            ("_upper", found.upper),
            ("_mcse", found.mcse),
        ):
            columns[f"feeding_efficiency{suffix}"] = np.append(values, blank)
        columns["fallback_share"] = [settings.fallback.get(name, np.nan) for name in settings.every_prey]
        shared = {
            "net_energy_at_sea": budget.net_at_sea(settings.swim_speed),
            "break_even_speed": budget.break_even_speed,
            "net_energy_on_schedule": budget.net_on_schedule(settings.swim_speed),
            "break_even_speed_on_schedule": budget.break_even_speed_on_schedule,
            "survival": _survival(found),
        }
        columns |= {name: np.full(size, value) for name, value in shared.items()}
        named = {
            f"by_{name}" if name in columns else name: [text] * size for name, text in zip(by, labels, strict=True)
        }
        tables.append(
            pa.table({name: pa.array(np.asarray(each), from_pandas=True) for name, each in (named | columns).items()})
        )
    return pa.concat_tables(tables)


def _survival(found: Calibration) -> float:
    return float(found.cohorts.histories()["survival"][:, -1].mean())


def sheets(calibrations: Calibrations) -> Iterator[Sheet]:
    if len(calibrations) > _MOST_IN_FULL:
        yield _overview(calibrations)
        return
    for labels, found in calibrations.items():
        title = f": {', '.join(labels)}" * bool(labels)
        yield _efficiencies(found, title)
        yield _budget(found, title)


def _estimates(found: Calibration) -> list[list[str]]:
    return [list(map(number, row)) for row in zip(found.efficiency, found.lower, found.upper, found.mcse, strict=True)]


def _overview(calibrations: Calibrations) -> Sheet:
    rows = [
        [", ".join(labels), name, *cells]
        for labels, found in calibrations.items()
        for name, cells in zip(found.cohorts.settings.prey, _estimates(found), strict=True)
    ]
    return Sheet(
        "Feeding efficiencies K, with 95% intervals",
        ["diet", "prey", "K", "lower", "upper", "MC SE"],
        rows[:_MOST_LISTED],
        labels=2,
        note=f"These are the first {_MOST_LISTED}. " * (len(rows) > _MOST_LISTED) + "--out writes all, with budgets.",
    )


def _efficiencies(found: Calibration, title: str) -> Sheet:
    settings = found.cohorts.settings
    estimates = _estimates(found) + [["-"] * 4] * len(settings.fallback)
    fallback = ", ".join(f"{name} {share:.3f}" for name, share in settings.fallback.items())
    return Sheet(
        f"Feeding efficiencies K that give the observed diet, with 95% intervals{title}",
        ["prey", "observed", "simulated", "K", "lower", "upper", "MC SE"],
        [
            [name, fixed(observed, 3), fixed(simulated, 3), *cells]
            for name, observed, simulated, cells in zip(
                settings.every_prey, found.observed, found.simulated, estimates, strict=True
            )
        ],
        note=f"K is in the unit of prey biomass, and scales with it. The fall-back is {fallback}."
        + " For intervals, give --sample-size or a row for each sample." * bool(np.isnan(found.lower).all()),
    )


def _budget(found: Calibration, title: str) -> Sheet:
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
    return Sheet(
        f"MJ a day for a {settings.start_mass:g} kg animal on this diet{title}",
        ["", f"at sea, at a\nconstant {speed:g} m/s", "on the\nschedule"],
        [
            *([name, fixed(constant, 1), fixed(scheduled, 1)] for name, constant, scheduled in lines),
            ["break-even speed (m/s)", *(fixed(each, 2) for each in speeds)],
        ],
        note=f"The schedule has {at_sea:.0%} of the time at sea, and {settings.swimming_share:.0%} of that swimming. "
        "Holding weight takes more than breaking even, because tissue burnt ashore costs more to replace.",
    )


def remarks(calibrations: Calibrations) -> Iterator[str]:
    labels, worst = min(calibrations.items(), key=lambda item: _survival(item[1]))
    if (survival := _survival(worst)) < 1:
        where = f" on the diet of {', '.join(labels)}" * bool(labels)
        yield (
            f"{1 - survival:.1%} of the simulated animals starve{where}, and the calibration covers only their time "
            "alive. Check swim_speed, swimming_share and the schedule."
        )


def pilot_study(calibrations: Calibrations, record_hours: int) -> dict[str, Any]:
    if len(calibrations) > 1:
        raise InputError("--save-config takes one diet, and --by made several. Fit one on its own.")
    [found] = calibrations.values()
    settings = found.cohorts.settings.model_copy(update={"record_hours": record_hours})
    return {"replicates": 200, "simulate": settings.model_dump(mode="json", exclude_defaults=True)}
