"""A plug-in that fits a straight line to each level, and labels that try every way of not staying text."""

import numpy as np
import pyarrow as pa

from fwsim.models import Model, Settings
from fwsim.models.checks import CheckSheet
from fwsim.models.meanings import Meaning, Methods
from fwsim.models.predictions import Prediction
from fwsim.models.table_fit import TableFit
from fwsim.tables.sheet import Sheet, number

MARKUP = '<script>alert("x")</script> & <b>'
MATHEMATICS = r"$\frac{$ 5% _a_ |b| #1 ~^"
SCRIPTS = "волк ε≤μ 狼"
AWKWARD = [MARKUP, MATHEMATICS, SCRIPTS, "_first"]
DOUBT = "The lines do not fit."


class LinesFit(TableFit):
    def read(self, rows, key):
        return {
            name: np.array(rows.labels(name) if name == "level" else rows.numbers(name)) for name in rows.columns[:3]
        }

    def fit(self, data):
        x, y, level = data.values()
        return {str(each): np.polyfit(x[level == each], y[level == each], 1) for each in dict.fromkeys(level)}

    def tabulate(self, group):
        return pa.table({"level": list(group.result), "b": [line[0] for line in group.result.values()]})

    def conclusion(self, group):
        return f"{DOUBT} The first level is {next(iter(group.result))}."

    def doubts(self, group):
        return [DOUBT]

    def sheets(self, group):
        yield Sheet(
            f"Slopes {MARKUP}", ["level", "b"], [[name, number(line[0])] for name, line in group.result.items()]
        )
        yield CheckSheet("Checks of the lines", ["failed", "p"], [["bend", "0.01"]])

    def remarks(self, group):
        return [f"Mind {MARKUP}."]

    def methods(self, group):
        return Methods(f"Lines were fitted (Gauss 1809) to {MARKUP}.", ["Gauss, C. F. (1809) Theoria motus."])

    def predictions(self, group):
        (x_name, x), (y_name, y), (_, level) = group.data.items()
        yield Prediction("fitted", y_name, "lines", {x_name: x, "level": level}, y, observed=y)
        for candidate, shift in (("lines", 0), ("rival", 100)):
            for name, line in group.result.items():
                grid = np.linspace(0, x.max(), 5)
                curve = np.polyval(line, grid) + shift
                yield Prediction("curve", y_name, candidate, {x_name: grid, "level": name}, curve, curve - 1, curve + 2)


class Lines(Model):
    settings = fit_settings = Settings
    table_fit = LinesFit

    def meaning(self, name):
        return Meaning("slope", "kills per prey") if name == "b" else None

    def simulate(self, settings, seed, replicates):
        raise NotImplementedError

    fit = truth = parameters = write = simulate


class OnlyPlotFit(LinesFit):
    predictions = TableFit.predictions

    def plot(self, figure, group):
        figure.subplots().set(xlabel="own x", ylabel="own y", title=MATHEMATICS)
        return 3, 2


class OnlyPlot(Lines):
    table_fit = OnlyPlotFit


class BareFit(LinesFit):
    predictions, methods, sheets = TableFit.predictions, TableFit.methods, TableFit.sheets


class Bare(Lines):
    table_fit = BareFit


def table(levels, x="prey", y="eaten"):
    """The slope of each level is its place, counting from 1."""
    rows = [(density, place * density, level) for place, level in enumerate(levels, 1) for density in (1.0, 2.0, 4.0)]
    return dict(zip([x, y, "level"], map(list, zip(*rows, strict=True)), strict=True))
