"""A user's own equations, as the study engine and `fwsim fit` see them."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models import recorded_checks
from fwsim.models.base import Fits, Row, Simulated, Truth, WrittenModel
from fwsim.models.declarations import Declaration
from fwsim.models.document import Document
from fwsim.models.equations import checks, data_models, fitter, methods, replicas, requirements, simulator, truths
from fwsim.models.equations.definition import Definition, users_name
from fwsim.models.equations.fitted import Fitted
from fwsim.models.equations.likelihood import bounds_in
from fwsim.models.equations.names import TIME
from fwsim.models.equations.series import Series, series_in_a_batch
from fwsim.models.equations.settings import Fitting, Options, Scenario, ScenarioKeys, scenario_class
from fwsim.models.equations.table_fit import EquationsFit
from fwsim.models.meanings import Meaning
from fwsim.models.time_series.methods import OF_QUANTITIES
from fwsim.models.time_series.quantities import with_quantities
from fwsim.statespace.expressions import names_in
from fwsim.tables.time_columns import USUAL_HEADINGS

log = logging.getLogger(__name__)


class OwnEquations(WrittenModel[Scenario, Fitting, Series]):
    """Fit your own equations to time series.

    DATA is a table with a column of times, and a column for each name under `observe` and `inputs` in your file of
    equations. fwsim fits each of the file's candidates by maximum likelihood, and ranks them by AICc.
    """

    fit_settings = Fitting
    table_options = Options
    table_fit = EquationsFit
    chunk_size = 200
    extra_columns: ClassVar[Mapping[str, type]] = {"transitions": int}

    def __init__(self, document: Document, file: Path | None) -> None:
        definition = Definition(document)
        self.definition = definition
        self.stored = definition.as_stored()
        self.file = file
        equations = definition.equations()
        read = names_in([*equations.expressions, *definition.reported.values()])
        required = tuple(name for name in definition.inputs if name in read and name != TIME)
        optional = tuple(name for name in definition.inputs if name not in required)
        self.settings = scenario_class(ScenarioKeys(equations.parameters, tuple(definition.states), required, optional))
        self.observation_settings = frozenset(required) - data_models.read_by_states(equations)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker parses the text for itself, and never opens the file."""
        return type(self), (self.definition.document, self.file)

    # Simulating

    def simulate(self, settings: Scenario, seed: int, replicates: range) -> Simulated[Series]:
        return simulator.simulate(self.definition, settings, seed, replicates)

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
        def fitted(place: int, row: Row) -> Fitted:
            return Fitted(self.definition, data.take([place]), fitting, row)

        fits = list(fitter.fit(self.definition, data, fitting))
        if fitting.derived:
            fits = with_quantities(self, fits, len(data), list(self.definition.reported), fitted, replicas.refit)
        if fitting.checks == "all":
            fits = recorded_checks.with_checks(self, fits, len(data), lambda *best: checks.check(fitted(*best)))
        return iter(fits)

    def outcomes(self, settings: Scenario, fitting: Fitting) -> Mapping[str, str]:
        if fitting.checks == "all":
            return recorded_checks.OUTCOMES
        return {}

    def fitting_in(self, settings: Scenario, fitting: Fitting) -> Fitting:
        return requirements.settled(self.definition, fitting)

    def check(self, settings: Scenario, fitting: Fitting) -> None:
        requirements.check_scenario(self.definition, settings, fitting)

    def cautions_on_fitting(self, settings: Scenario, fitting: Fitting) -> Iterable[str]:
        return requirements.beyond_bounds(self.definition, settings, fitting, self.truth(settings).candidate)

    def warm_up(self, settings: Scenario, fitting: Fitting) -> None:
        list(self.fit(self.simulate(settings, 0, range(1, 2)).data, fitting))

    def batch_size(self, settings: Scenario) -> int:
        return min(self.chunk_size, series_in_a_batch(settings.burn_in + settings.sample_size))

    def join(self, batches: Sequence[Series]) -> Series:
        return Series.join(batches)

    # Summaries and designs

    def truth(self, settings: Scenario) -> Truth:
        return truths.truth(self.definition, simulator.true_values(self.definition, settings))

    def parameters(self, settings: Scenario, fitting: Fitting) -> list[str]:
        names = list(self.definition.bounds)
        if fitting.derived:
            names += self.definition.reported
        return names

    def meaning(self, name: str) -> Meaning | None:
        return self.definition.meaning(name)

    def declare(self, settings: Scenario, fitting: Fitting) -> Declaration:
        """A parameter has no effect at the value at which candidates hold it, if they agree on one."""
        values_held: dict[str, set[float]] = {}
        for held in self.definition.candidates.values():
            for name, value in held.items():
                values_held.setdefault(name, set()).add(value)
        nil = {name: values.pop() for name, values in values_held.items() if len(values) == 1}
        declaration = replace(super().declare(settings, fitting), nil=nil)
        if not self.definition.reported:
            return replace(declaration, on_request={})
        return declaration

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
            for observation in reversed(equations.observations):
                if users_name(observation.column) not in lacking or observation.column in used:
                    used |= names_in(observation.distribution.arguments)
        if fitting.derived:
            used |= names_in(self.definition.reported.values())
        return {*self.definition.bounds, *self.definition.inputs} - used

    def methods(self, fitting: Fitting) -> str:
        sentences = [
            *methods.of_equations(self.definition, fitting),
            "Candidates were fitted by maximum likelihood, from starts that do not depend on the true values, with "
            "any hidden states integrated out by Laplace's method.",
            *methods.of_intervals(fitting),
        ]
        if fitting.derived:
            sentences.append(OF_QUANTITIES)
        return " ".join(sentences)

    # Users' tables

    def expected_columns(self, options: Options) -> list[str]:
        return [*(options.time or USUAL_HEADINGS), *self.definition.observed]
