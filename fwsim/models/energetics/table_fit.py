"""The steps of `fwsim fit energetics`."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import pyarrow as pa

from fwsim.models.analysis import Request
from fwsim.models.check_columns import with_check_columns
from fwsim.models.energetics import findings, remarks
from fwsim.models.energetics.consumption import Population, consumption
from fwsim.models.energetics.diet import Diet
from fwsim.models.energetics.findings import Finding
from fwsim.models.energetics.fitter import calibrate, trial_replicates
from fwsim.models.energetics.plot import draw
from fwsim.models.energetics.ration import rations
from fwsim.models.energetics.reader import Populations, read_diets
from fwsim.models.energetics.settings import EnergeticsSettings
from fwsim.models.table_fit import Canvas, Group, Size, TableFit
from fwsim.tables.sheet import Sheet
from fwsim.tables.table import Key, Table

_Data: TypeAlias = tuple[Diet, Population | None]
_Group: TypeAlias = Group[_Data, Finding]

_OTHER_MASSES = (0.75, 1.25)  # of the config's


class DietFit(TableFit[_Data, Finding]):
    most_in_full = 3
    progress_unit = "diets"

    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        config = self.options.config
        self.settings = EnergeticsSettings() if config is None else request.read_scenario(config)
        trial_replicates(self.settings, self.options)
        self.populations = Populations(request, self.settings)
        if self.options.ration_out:
            request.check_output(self.options.ration_out)

    def read(self, rows: Table, key: Key) -> _Data:
        diet = Diet(read_diets(rows, self.settings, self.options), self.options.sample_size)
        return diet, self.populations.of(key)

    def fit(self, data: _Data) -> Finding:
        (diet, population), settings, options = data, self.settings, self.options
        masses = options.mass or [settings.start_mass, *(settings.start_mass * each for each in _OTHER_MASSES)]
        table = rations(settings, diet.shares, list(dict.fromkeys(masses)), options.speed or [settings.swim_speed])
        eaten = consumption(settings, diet, population, options) if population else None
        return Finding(calibrate(diet, settings, options), list(table), eaten)

    def tabulate(self, group: _Group) -> pa.Table:
        return with_check_columns(findings.by_prey(group.result), None, None)

    def further_tables(self, groups: Sequence[_Group]) -> Iterator[tuple[Any, pa.Table]]:
        if self.options.ration_out:
            yield self.options.ration_out, self.stacked(groups, lambda group: findings.every_ration(group.result))

    def conclusion(self, group: _Group) -> str:
        return remarks.conclusion(group.result) + f" {remarks.UNCHECKED}" * self.request.checks

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        return (
            remarks.joint_conclusion([group.result for group in groups]) + f" {remarks.UNCHECKED}" * self.request.checks
        )

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        return remarks.sheets(group.result, self.options)

    def overview(self, groups: Sequence[_Group]) -> Iterator[Sheet]:
        if len(groups) > self.most_in_full:
            yield from remarks.overview([(", ".join(group.key), group.result) for group in groups])

    def remarks(self, group: _Group) -> Iterator[str]:
        return remarks.remarks(group.result)

    def plot(self, figure: Canvas, group: _Group) -> Size:
        return draw(figure, group.result.calibration)

    def pilot_study(self, group: _Group) -> dict[str, Any]:
        settings = group.result.settings.model_copy(update={"record_hours": self.settings.record_hours})
        return {"replicates": 200, "simulate": settings.model_dump(mode="json", exclude_defaults=True)}
