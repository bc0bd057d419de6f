"""A plug-in that takes over `fwsim fit`, written for the first release. It must run unedited in every later one."""

import pyarrow as pa
from two_sites import TwoSites

from fwsim.models import Settings
from fwsim.models.analysis import Analysis
from fwsim.tables.sheet import Sheet


class Options(Settings):
    scale: float = 1.0
    """Multiplies each total."""


class Totals(TwoSites):
    table_options = Options

    def analyse(self, request):
        totals = {key: request.options.scale * rows.numbers("second").sum() for key, rows in request.groups().items()}
        return Analysis(
            pa.table({"group": [" ".join(key) for key in totals], "total": list(totals.values())}),
            [Sheet("Total kills", ["total"], [[f"{each:g}"] for each in totals.values()])],
            ["Totals have no error."],
            lambda figure: figure.subplots().plot(list(totals.values())),
            lambda: {"simulate": {"ratio": 2.0}},
        )
