"""A user's own equations, as the study engine and `fwsim fit` see them."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models import recorded_checks
from fwsim.models.base import Fits, Row, Simulated, Truth, WrittenModel
from fwsim.models.checks import Checked
from fwsim.models.document import Document
from fwsim.models.equations import checks, data_models, fitter, reader, requirements, simulator, truths
from fwsim.models.equations.definition import Definition, users_name
from fwsim.models.equations.fitted import Fitted
from fwsim.models.equations.likelihood import bounds_in
from fwsim.models.equations.names import TIME
from fwsim.models.equations.series import Series
from fwsim.models.equations.settings import Fitting, Options, Scenario, ScenarioKeys, scenario_class
from fwsim.models.equations.table_fit import EquationsFit
from fwsim.numerics.lanes import WIDTH
from fwsim.statespace.expressions import names_in
from fwsim.tables import Table
from fwsim.tables.sheet import listed

log = logging.getLogger(__name__)

_ROWS_IN_A_BATCH = 30_000  # bounds the memory of a fit


class OwnEquations(WrittenModel[Scenario, Fitting, Series]):
    """Your own equations, fitted to time series."""

    fit_settings = Fitting
    table_options = Options
    table_fit = EquationsFit
    chunk_size = 200
    extra_columns: ClassVar[Mapping[str, type]] = {"transitions": int}

    def __init__(self, document: Document, file: Path | None) -> None:
        self.definition = definition = Definition(document)
        self.stored, self.file = definition.as_stored(), file
        equations = definition.equations()
        read = names_in(equations.expressions)
        required = tuple(name for name in definition.inputs if name in read and name != TIME)
        optional = tuple(name for name in definition.inputs if name not in required)
        self.settings = scenario_class(ScenarioKeys(equations.parameters, tuple(definition.states), required, optional))
        self.observation_settings = frozenset(required) - data_models.read_by_states(equations)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker parses the text for itself, and never opens the file."""
        return type(self), (self.definition.document, self.file)

    # Simulating

    def simulate(self, settings: Scenario, seed: int, replicates: range) -> Simulated[Series]:
        return Simulated(simulator.simulate(self.definition, settings, seed, replicates))

    def try_out(self, settings: Scenario, seed: int) -> None:
        simulator.try_out(self.definition, settings, seed)

    def cautions(self, settings: Scenario, seed: int) -> Iterator[str]:
        return simulator.cautions(self.definition, settings, seed)

    def write(self, data: Series) -> Iterator[dict[str, ArrayLike]]:
        if not data.is_sound.all():
            log.warning("In some runs a value went negative or undefined. Their observations are empty from then on.")
        time = np.arange(1, data.is_real.shape[1] + 1)
        for i in range(len(data)):
            yield {TIME: time} | {name: cells[i, :, 0] for name, cells in data.cells.items()}

    # Fitting

    def fit(self, data: Series, fitting: Fitting) -> Iterator[Fits]:
        def check(place: int, best: Row) -> Checked:
            return checks.check(Fitted(self.definition, data.take([place]), fitting, best))

        fits = fitter.fit(self.definition, data, fitting)
        if fitting.checks == "all":
            return iter(recorded_checks.with_checks(self, list(fits), len(data), check))
        return fits

    def outcomes(self, settings: Scenario, fitting: Fitting) -> Mapping[str, str]:
        return recorded_checks.OUTCOMES if fitting.checks == "all" else {}

    def fitting_in(self, settings: Scenario, fitting: Fitting) -> Fitting:
        return requirements.settled(self.definition, fitting)

    def check(self, settings: Scenario, fitting: Fitting) -> None:
        requirements.check_scenario(self.definition, settings, fitting)

    def cautions_on_fitting(self, settings: Scenario, fitting: Fitting) -> Iterable[str]:
        return requirements.beyond_bounds(self.definition, settings, fitting, self.truth(settings).candidate)

    def warm_up(self, settings: Scenario, fitting: Fitting) -> None:
        list(self.fit(self.simulate(settings, 0, range(1, 2)).data, fitting))

    def batch_size(self, settings: Scenario) -> int:
        return self._series_in_a_batch(settings.burn_in + settings.sample_size)

    def _series_in_a_batch(self, rows: int) -> int:
        return min(self.chunk_size, max(WIDTH, _ROWS_IN_A_BATCH // rows))

    def join(self, batches: Sequence[Series]) -> Series:
        return Series.join(batches)

    # Summaries and designs

    def truth(self, settings: Scenario) -> Truth:
        return truths.truth(self.definition, simulator.true_values(self.definition, settings))

    def parameters(self, settings: Scenario, fitting: Fitting) -> list[str]:
        return list(self.definition.bounds)

    def search_bounds(self, settings: Scenario, fitting: Fitting) -> Mapping[str, tuple[float, float]]:
        return bounds_in(self.definition, fitting)

    def simplest_truth(self, settings: Scenario, fitting: Fitting) -> Mapping[str, Any]:
        return truths.simplest(self.definition, settings, fitting)

    def truth_with(self, settings: Scenario, parameters: Mapping[str, float]) -> Mapping[str, Any]:
        return truths.holding(self.definition, settings, parameters)

    def unused_settings(self, settings: Scenario, fitting: Fitting) -> set[str]:
        equations = self.definition.equations()
        used = data_models.read_by_states(equations)
        for name in fitting.data_models or [data_models.DEFAULT]:
            lacking = data_models.left_out(self.definition, name)
            for each in reversed(equations.observations):
                if users_name(each.column) not in lacking or each.column in used:
                    used |= names_in(each.distribution.arguments)
        return {*self.definition.bounds, *self.definition.inputs} - used

    def methods(self, fitting: Fitting) -> str:
        stored = self.stored
        moves = [f"next {name} = {own['next']}, with SD {own['sd']}" for name, own in stored["states"].items()]
        sentences = [
            f"Each state was lognormal about its next median, with an SD on the log scale: {'; '.join(moves)}."
        ]
        if "let" in stored:
            sentences.append(f"Here {'; '.join(f'{name} = {text}' for name, text in stored['let'].items())}.")
        observed = "; ".join(f"{column} ~ {text}" for column, text in stored["observe"].items())
        sentences.append(f"The observations were {observed}.")
        for name in fitting.candidates or ():
            if held := [f"{key} = {value:g}" for key, value in self.definition.candidates[name].items()]:
                sentences.append(f"The candidate {name} held {listed(held, len(held))}.")
        sentences.append(
            "Candidates were fitted by maximum likelihood, from starts that do not depend on the true values, with "
            "any hidden states integrated out by Laplace's method."
        )
        kinds = {"wald": "Wald", "profile": "profile-likelihood", "calibrated": "simulation-calibrated profile"}
        if fitting.intervals in kinds:
            sentences.append(f"Intervals were 95% {kinds[fitting.intervals]} intervals.")
        return " ".join(sentences)

    # Users' tables

    def expected_columns(self, options: Options) -> list[str]:
        return [*options.time, *self.definition.observed]

    def fitting_for(self, table: Table, options: Options) -> Fitting:
        fitting = requirements.settled(self.definition, super().fitting_for(table, options))
        requirements.check_fitting(self.definition, fitting)
        reader.find_columns(self.definition, table, fitting, options)
        return fitting

    def batch(self, data_sets: Sequence[Series]) -> Iterator[tuple[list[int], Series]]:
        """Series of much the same length go together, so that little is spent on padding."""
        alike: dict[tuple[int, int], list[int]] = {}
        for position, series in enumerate(data_sets):
            alike.setdefault((series.repeats, series.is_real.shape[1].bit_length()), []).append(position)
        for positions in alike.values():
            size = self._series_in_a_batch(max(data_sets[each].is_real.shape[1] for each in positions))
            for first in range(0, len(positions), size):
                some = positions[first : first + size]
                yield some, Series.join([data_sets[position] for position in some])
