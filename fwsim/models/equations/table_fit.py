"""`fwsim fit NAME.yaml`: the ranked fit, whose reader, remarks, plot and pilot also need to know how it is fitted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fwsim.models import sampled
from fwsim.models.base import Row
from fwsim.models.checks import Checked
from fwsim.models.equations import checks, pilot, remarks
from fwsim.models.equations.definition import Definition
from fwsim.models.equations.fitted import Fitted, fullest_fits
from fwsim.models.equations.reader import read_series
from fwsim.models.equations.series import Series
from fwsim.models.ranked import RankedFit, Ranking
from fwsim.models.table_fit import Canvas, Group, Size
from fwsim.tables.table import Key, Table

_Group = Group[Series, Ranking]


class EquationsFit(RankedFit):
    progress_unit = "fits"

    @property
    def definition(self) -> Definition:
        model: Any = self.model
        definition: Definition = model.definition
        return definition

    def read(self, rows: Table, key: Key) -> Series:
        return read_series(self.definition, rows, self.fitting, self.options)

    def fitted(self, group: _Group) -> list[Fitted]:
        """Those to the fullest data, best first."""
        return [Fitted(self.definition, group.data, self.fitting, row) for row in fullest_fits(group.result.rows)]

    def steps(self, data: Series) -> int:
        """The check of each data model, and then the sampling."""
        return len(self.fitting.data_models) + 1 if self.request.checks else 1

    def checked(self, data: Series, best: Row, rows: Sequence[Row]) -> Checked:
        checked = checks.check(Fitted(self.definition, data, self.fitting, best))
        self.advance(1)
        return checked

    def examined(self, data: Series, ranking: Ranking) -> Ranking:
        return sampled.with_sampled_logliks(
            ranking, lambda row: Fitted(self.definition, data, self.fitting, row).sampled_loglik()
        )

    def _misfit(self, group: _Group) -> list[str]:
        best = fullest_fits(group.result.rows)[:1]
        fits = (Fitted(self.definition, group.data, self.fitting, row) for row in best)
        return [remark for each in fits for remark in remarks.on_negative_states(each)]

    def conclusion(self, group: _Group) -> str:
        conclusion = super().conclusion(group)
        if self._misfit(group):
            conclusion += " The equations do not suit all of the data, so read the warnings before the estimates."
        fullest = fullest_fits(group.result.rows)
        return " ".join([conclusion, *(sampled.doubts(fullest) if fullest else ())])

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from self._misfit(group)
        yield from sampled.remarks(group.result.rows)
        yield from remarks.on_data(self.definition, group.data, self.fitting)
        yield from remarks.on_fits(self.definition, group.data, self.fitting, group.result.rows)
        yield from super().remarks(group)

    def plot(self, figure: Canvas, group: _Group) -> Size:
        from fwsim.models.equations.plot import MOST_FITS, plot_fits

        if not (fits := self.fitted(group)):
            figure.text(0.5, 0.5, "Every fit failed.", ha="center")
            return 4.0, 1.0
        return plot_fits(figure, fits[:MOST_FITS])

    def pilot_blocks(self, group: _Group) -> Mapping[str, Any]:
        fits = fullest_fits(group.result.rows)
        return pilot.study_blocks(self.model, self.definition, group.data, self.fitting, fits)
