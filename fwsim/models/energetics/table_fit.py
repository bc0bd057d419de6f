"""The energetics model's side of `fwsim fit`."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import pyarrow as pa

from fwsim.models.analysis import Request
from fwsim.models.check_columns import with_check_columns
from fwsim.models.energetics import findings, remarks, sheets
from fwsim.models.energetics.consumption import Population, consumption
from fwsim.models.energetics.diet import Diet
from fwsim.models.energetics.findings import Finding
from fwsim.models.energetics.fitter import calibrate, trial_replicates, usual_trials
from fwsim.models.energetics.meanings import methods
from fwsim.models.energetics.plot import draw
from fwsim.models.energetics.predictions import predictions
from fwsim.models.energetics.ration import rations
from fwsim.models.energetics.reader import Populations, read_diets
from fwsim.models.energetics.settings import POPULATION_OPTIONS, EnergeticsSettings
from fwsim.models.meanings import Methods
from fwsim.models.predictions import Prediction
from fwsim.models.table_fit import Canvas, Group, Size, TableFit
from fwsim.tables.sheet import Sheet, counted
from fwsim.tables.table import Key, Table

log = logging.getLogger(__name__)

_Data: TypeAlias = tuple[Diet, Population | None]
_Group: TypeAlias = Group[_Data, Finding]

_OTHER_MASSES = (0.75, 1.25)  # times the config's
_LONG_JOB = 10**9  # animal-hours


class DietFit(TableFit[_Data, Finding]):
    most_in_full = 3
    progress_unit = "trials"

    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        if self.options.config is None:
            self.settings = EnergeticsSettings()
        else:
            self.settings = request.read_scenario(self.options.config)
        self.replicates = trial_replicates(self.settings, self.options)
        self.populations = Populations(request, self.settings)
        if self.options.ration_out:
            request.check_output(self.options.ration_out)

    def read(self, rows: Table, key: Key) -> _Data:
        diet = Diet(read_diets(rows, self.settings, self.options), self.options.sample_size)
        return diet, self.populations.of(key)

    def fit_all(self, data_sets: Sequence[_Data]) -> Iterator[Finding]:
        settings, trials = self.settings, usual_trials(self.settings)
        if len(data_sets) * trials * len(self.replicates) * settings.animals * settings.hours > _LONG_JOB:
            log.info(
                "Calibrating %s, in about %s each. A trial follows %s for %g days.",
                counted(len(data_sets), "diet"),
                counted(trials, "trial"),
                counted(len(self.replicates) * settings.animals, "animal"),
                settings.days,
            )
        return super().fit_all(data_sets)

    def steps(self, data: _Data) -> int:
        return usual_trials(self.settings)

    def fit(self, data: _Data) -> Finding:
        diet, population = data
        settings, options = self.settings, self.options
        masses = options.mass or [settings.start_mass, *(settings.start_mass * factor for factor in _OTHER_MASSES)]
        speeds = options.speed or [settings.swim_speed]
        every_ration = list(rations(settings, diet.shares, list(dict.fromkeys(masses)), speeds))
        eaten = None
        if population:
            eaten = consumption(settings, diet, population, options)
        # A long search must not run past the end of the progress bar, so its later trials move the bar by 0.
        ticks = itertools.repeat(1, self.steps(data) - 1)
        calibration = calibrate(diet, settings, options, lambda: self.advance(next(ticks, 0)))
        return Finding(calibration, every_ration, eaten)

    def tabulate(self, group: _Group) -> pa.Table:
        return with_check_columns(findings.by_prey(group.result), None, None)

    def further_tables(self, groups: Sequence[_Group]) -> Iterator[tuple[Any, pa.Table]]:
        if self.options.ration_out:
            yield self.options.ration_out, self.stacked(groups, lambda group: findings.every_ration(group.result))

    def conclusion(self, group: _Group) -> str:
        return self._with_note_on_checks(remarks.conclusion(group.result))

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        return self._with_note_on_checks(remarks.joint_conclusion([group.result for group in groups]))

    def _with_note_on_checks(self, conclusion: str) -> str:
        if self.request.checks:
            return f"{conclusion}\n{remarks.UNCHECKED}"
        return conclusion

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        return sheets.sheets(group.result, self.options)

    def overview(self, groups: Sequence[_Group]) -> Iterator[Sheet]:
        if len(groups) > self.most_in_full:
            yield from sheets.overview([(", ".join(group.key), group.result) for group in groups])

    def remarks(self, group: _Group) -> Iterator[str]:
        return remarks.remarks(group.result)

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        options, mass = self.options, self.settings.start_mass
        if options.mass and self.populations.count is not None and options.mass != [mass]:
            yield (
                f"--mass sets only the rations. The population's animals weigh the config's {mass:g} kg: for others, "
                "give --population a file with the columns mass and count."
            )
        if options.sample_size and len(groups) > 1:
            yield f"--sample-size {options.sample_size:,} is taken for each diet, and not for all together."

    def idle_options(self, groups: Sequence[_Group]) -> dict[str, str]:
        if self.options.population is not None:
            return {}
        idle = dict.fromkeys(POPULATION_OPTIONS, "it is for --population")
        if not any(group.result.calibration.is_calibrated for group in groups):
            idle["sample_size"] = "there is no feeding efficiency to estimate, and no --population"
        return idle

    def predictions(self, group: _Group) -> Iterator[Prediction]:
        return predictions(group.result)

    def methods(self, group: _Group) -> Methods:
        return methods(group.result, self.options)

    def plot(self, figure: Canvas, group: _Group) -> Size:
        return draw(figure, group.result.calibration)

    def pilot_study(self, group: _Group) -> dict[str, Any]:
        settings = group.result.settings.model_copy(update={"record_hours": self.settings.record_hours})
        return {"replicates": 200, "simulate": settings.model_dump(mode="json", exclude_defaults=True)}
