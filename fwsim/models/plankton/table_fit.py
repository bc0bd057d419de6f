"""The plankton model's side of `fwsim fit`: the default, with checks of its own."""

from collections.abc import Iterator, Sequence

from fwsim.models.base import Row
from fwsim.models.checks import Checked
from fwsim.models.plankton.checks import check_fit
from fwsim.models.plankton.problem import Prepared
from fwsim.models.plankton.remarks import any_effect
from fwsim.models.plankton.survey import Survey
from fwsim.models.ranked import RankedFit, Ranking
from fwsim.models.table_fit import Group


class PlanktonFit(RankedFit):
    def checked(self, data: list[Survey], best: Row, rows: Sequence[Row]) -> Checked:
        return check_fit(Prepared.of(data[0], self.options), best, data[0].labels.prey)

    def effects(self, group: Group[list[Survey], Ranking]) -> Iterator[str]:
        return any_effect(group.result.rows)
