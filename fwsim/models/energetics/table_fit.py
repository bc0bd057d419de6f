"""What `fwsim fit energetics` writes, prints and warns of."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fwsim.models.analysis import Request
from fwsim.models.base import OK
from fwsim.models.energetics.fitter import Calibration, calibrate, trial_replicates
from fwsim.models.energetics.plot import draw
from fwsim.models.energetics.reader import read_diets
from fwsim.models.energetics.settings import EnergeticsSettings
from fwsim.models.table_fit import Canvas, Group, Size, TableFit, with_interval
from fwsim.numerics import Array
from fwsim.tables.sheet import Sheet, fixed, listed, number
from fwsim.tables.table import Key, Table

_Group: TypeAlias = Group[Array, Calibration]

_MOST_LISTED = 60


class DietFit(TableFit[Array, Calibration]):
    most_in_full = 3
    progress_unit = "diets"

    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        config = self.options.config
        self.settings = EnergeticsSettings() if config is None else request.read_scenario(config)
        trial_replicates(self.settings, self.options)

    def read(self, rows: Table, key: Key) -> Array:
        return read_diets(rows, self.settings, self.options)

    def fit(self, data: Array) -> Calibration:
        return calibrate(data, self.settings, self.options)

    def tabulate(self, group: _Group) -> pa.Table:
        """A row for each prey."""
        found, settings, budget = group.result, group.result.cohorts.settings, group.result.budget
        size, blank = len(settings.every_prey), np.full(len(settings.fallback), np.nan)
        columns: dict[str, Any] = {"prey": settings.every_prey}
        columns |= {"observed_share": found.observed, "simulated_share": found.simulated}
        parts = {"": found.efficiency, "_lower": found.lower, "_upper": found.upper, "_mcse": found.mcse}
        columns |= {f"feeding_efficiency{suffix}": np.append(values, blank) for suffix, values in parts.items()}
        columns["fallback_share"] = [settings.fallback.get(name, np.nan) for name in settings.every_prey]
        shared = {
            "net_energy_at_sea": budget.net_at_sea(settings.swim_speed),
            "break_even_speed": budget.break_even_speed,
            "net_energy_on_schedule": budget.net_on_schedule(settings.swim_speed),
            "break_even_speed_on_schedule": budget.break_even_speed_on_schedule,
            "survival": _survival(found),
        }
        columns |= {name: np.full(size, value) for name, value in shared.items()} | {"status": [OK] * size}
        return pa.table({name: pa.array(np.asarray(each), from_pandas=True) for name, each in columns.items()})

    def conclusion(self, group: _Group) -> str:
        found, settings = group.result, group.result.cohorts.settings
        estimates = zip(settings.prey, found.efficiency, found.lower, found.upper, strict=True)
        told = [f"{with_interval(*interval)} for {name}" for name, *interval in estimates]
        net, survival = _net(found), _survival(found)
        return (
            f"The observed diet takes a feeding efficiency of {listed(told)}. On it, a {settings.start_mass:g} kg "
            f"animal {'gains' if net > 0 else 'loses'} {number(abs(net))} MJ a day over its schedule."
            + (f" But {1 - survival:.1%} of the simulated animals starve." if survival < 1 else "")
        )

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        nets, starving = [_net(each.result) for each in groups], sum(_survival(each.result) < 1 for each in groups)
        return (
            f"Over its schedule, an animal gains energy on {sum(net > 0 for net in nets):,} of {len(groups):,} diets: "
            f"the net runs from {number(min(nets))} to {number(max(nets))} MJ a day."
            + (f" Some simulated animals starve on {starving:,}." if starving else "")
        )

    def sheets(self, group: _Group) -> list[Sheet]:
        return [_efficiencies(group.result), _budget(group.result)]

    def overview(self, groups: Sequence[_Group]) -> list[Sheet]:
        return [_overview(groups)] if len(groups) > self.most_in_full else []

    def remarks(self, group: _Group) -> Iterator[str]:
        if (survival := _survival(group.result)) < 1:
            yield (
                f"{1 - survival:.1%} of the simulated animals starve, and the calibration covers only their time "
                "alive. Check swim_speed, swimming_share and the schedule."
            )

    def plot(self, figure: Canvas, group: _Group) -> Size:
        return draw(figure, group.result)

    def pilot_study(self, group: _Group) -> dict[str, Any]:
        settings = group.result.cohorts.settings.model_copy(update={"record_hours": self.settings.record_hours})
        return {"replicates": 200, "simulate": settings.model_dump(mode="json", exclude_defaults=True)}


def _net(found: Calibration) -> float:
    return float(found.budget.net_on_schedule(found.cohorts.settings.swim_speed))


def _survival(found: Calibration) -> float:
    return float(found.cohorts.histories()["survival"][:, -1].mean())


def _estimates(found: Calibration) -> list[list[str]]:
    return [list(map(number, row)) for row in zip(found.efficiency, found.lower, found.upper, found.mcse, strict=True)]


def _overview(groups: Sequence[_Group]) -> Sheet:
    rows = [
        [", ".join(group.key), name, *cells]
        for group in groups
        for name, cells in zip(group.result.cohorts.settings.prey, _estimates(group.result), strict=True)
    ]
    return Sheet(
        "Feeding efficiencies K, with 95% intervals",
        ["diet", "prey", "K", "lower", "upper", "MC SE"],
        rows[:_MOST_LISTED],
        labels=2,
        note=(f"These are the first {_MOST_LISTED}. " if len(rows) > _MOST_LISTED else "")
        + "--out writes all, with budgets.",
    )


def _efficiencies(found: Calibration) -> Sheet:
    settings = found.cohorts.settings
    estimates = _estimates(found) + [["-"] * 4] * len(settings.fallback)
    fallback = ", ".join(f"{name} {share:.3f}" for name, share in settings.fallback.items())
    return Sheet(
        "Feeding efficiencies K that give the observed diet, with 95% intervals",
        ["prey", "observed", "simulated", "K", "lower", "upper", "MC SE"],
        [
            [name, fixed(observed, 3), fixed(simulated, 3), *cells]
            for name, observed, simulated, cells in zip(
                settings.every_prey, found.observed, found.simulated, estimates, strict=True
            )
        ],
        note=f"K is in the unit of prey biomass, and scales with it. The fall-back is {fallback}."
        + (" For intervals, give --sample-size or a row for each sample." if np.isnan(found.lower).all() else ""),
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
    return Sheet(
        f"MJ a day for a {settings.start_mass:g} kg animal on this diet",
        ["", f"at sea, at a\nconstant {speed:g} m/s", "on the\nschedule"],
        [
            *([name, fixed(constant, 1), fixed(scheduled, 1)] for name, constant, scheduled in lines),
            ["break-even speed (m/s)", *(fixed(each, 2) for each in speeds)],
        ],
        note=f"The schedule has {at_sea:.0%} of the time at sea, and {settings.swimming_share:.0%} of that swimming. "
        "Holding weight takes more than breaking even, because tissue burnt ashore costs more to replace.",
    )
