"""`fwsim fit NAME.yaml`: the ranked fit, whose reader, remarks, plot and pilot also need to know how it is fitted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fwsim.models import sampled
from fwsim.models.averaging import Average
from fwsim.models.base import Row
from fwsim.models.checks import Checked
from fwsim.models.equations import checks, methods, pilot, predictions, reader, remarks, replicas, requirements
from fwsim.models.equations.definition import Definition
from fwsim.models.equations.fitted import Fitted, fullest_fits
from fwsim.models.equations.series import Series, series_in_a_batch
from fwsim.models.equations.settings import Fitting
from fwsim.models.meanings import Methods
from fwsim.models.predictions import Prediction
from fwsim.models.ranked import Ranking
from fwsim.models.table_fit import Canvas, Group, Size
from fwsim.models.time_series.fitted import Drawn
from fwsim.models.time_series.methods import LAPLACE
from fwsim.models.time_series.scenarios import Lever
from fwsim.models.time_series.table_fit import TimeSeriesFit, is_poorly_known, on_poorly_known
from fwsim.statespace.refitting import Refitted
from fwsim.tables.table import Table
from fwsim.tables.timeline import Timeline

_Group = Group[Series, Ranking]


class EquationsFit(TimeSeriesFit[Series, Fitted]):
    @property
    def definition(self) -> Definition:
        model: Any = self.model
        definition: Definition = model.definition
        return definition

    def fitting_for(self, table: Table) -> Fitting:
        """The fitter is not asked for derived quantities, since `examined` adds them from draws that it keeps."""
        fitting = super().fitting_for(table).model_copy(update={"derived": False})
        fitting = requirements.settled(self.definition, fitting)
        requirements.check_fitting(self.definition, fitting)
        reader.find_columns(self.definition, table, fitting, self.options)
        return fitting

    def read_series(self, rows: Table) -> Series:
        return reader.read_series(self.definition, rows, self.fitting, self.options)

    def batch(self, data_sets: Sequence[Series]) -> Iterator[tuple[list[int], Series]]:
        """Series of much the same length go together, so that little is spent on padding."""
        alike: dict[tuple[int, int], list[int]] = {}
        for position, series in enumerate(data_sets):
            alike.setdefault((series.repeats, series.is_real.shape[1].bit_length()), []).append(position)
        for positions in alike.values():
            longest = max(data_sets[position].is_real.shape[1] for position in positions)
            size = min(self.model.chunk_size, series_in_a_batch(longest))
            for first in range(0, len(positions), size):
                batch = positions[first : first + size]
                yield batch, Series.join([data_sets[position] for position in batch])

    def new_fitted(self, data: Series, row: Row) -> Fitted:
        return Fitted(self.definition, data, self.fitting, row)

    def refit(self, fitted: Fitted, values: Mapping[str, float]) -> Refitted | None:
        return replicas.refit(fitted, values)

    def main_fits(self, group: _Group) -> list[Row]:
        return fullest_fits(group.result.rows)

    def timeline(self, data: Series) -> Timeline:
        assert data.source is not None
        return data.source.timeline

    def levers(self, data: Series) -> list[Lever]:
        return predictions.levers(self.definition, data)

    def quantity_names(self, data: Series) -> list[str]:
        return list(self.definition.reported)

    def bands(self, fitted: Fitted) -> Iterator[Drawn]:
        return predictions.bands(fitted)

    def comparisons(self, fitted: Fitted) -> Iterator[Prediction]:
        return predictions.comparisons(fitted)

    def methods_of_fitting(self, data: Series) -> Methods:
        sentences = [
            *methods.of_equations(self.definition, self.fitting),
            "The model was fitted by maximum likelihood, with any hidden states integrated out by Laplace's method "
            "(Kristensen et al. 2016).",
        ]
        if len(self.fitting.candidates) > 1:
            sentences.append(f"Candidates were ranked by {self.model.criterion}.")
        return Methods(" ".join([*sentences, *methods.of_intervals(self.fitting)]), [LAPLACE])

    def checked(self, data: Series, best: Row, rows: Sequence[Row]) -> Checked:
        checked = checks.check(self.fitted(data, best))
        self.advance(1)
        return checked

    def _misfit(self, group: _Group) -> list[str]:
        """Warn of each state that the best fit would send below 0 if it took the counts at face value."""
        if fits := self.main_fits(group):
            return list(remarks.on_negative_states(self.fitted(group.data, fits[0])))
        return []

    def answers(self, group: _Group, quantities: Mapping[str, Average]) -> Iterator[str]:
        yield from super().answers(group, quantities)
        vague = [self.definition.meaning(name) for name, average in quantities.items() if is_poorly_known(average)]
        yield from on_poorly_known([meaning.name for meaning in vague if meaning])

    def conclusion(self, group: _Group) -> str:
        sentences = [super().conclusion(group)]
        if self._misfit(group):
            sentences.append("The equations do not suit all of the data, so read the warnings before the estimates.")
        if fits := self.main_fits(group):
            sentences += sampled.doubts(fits)
        return " ".join(sentences)

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from self._misfit(group)
        yield from sampled.remarks(group.result.rows)
        yield from remarks.on_data(self.definition, group.data, self.fitting)
        yield from remarks.on_fits(self.definition, group.data, self.fitting, group.result.rows)
        yield from super().remarks(group)

    def plot(self, figure: Canvas, group: _Group) -> Size:
        from fwsim.models.equations.plot import MOST_FITS, plot_fits

        if not (rows := self.main_fits(group)):
            figure.text(0.5, 0.5, "Every fit failed.", ha="center")
            return 4.0, 1.0
        return plot_fits(figure, [self.fitted(group.data, row) for row in rows[:MOST_FITS]])

    def pilot_blocks(self, group: _Group) -> Mapping[str, Any]:
        return pilot.study_blocks(self.model, self.definition, group.data, self.fitting, self.main_fits(group))
