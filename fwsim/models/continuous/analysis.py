"""`fwsim fit continuous`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fwsim.errors import InputError
from fwsim.models.analysis import Analysis, Request
from fwsim.models.base import Model
from fwsim.models.bayes import grouped, require_numpyro
from fwsim.models.bayes.grouped import MOST_GROUPS_SHOWN
from fwsim.models.continuous.fitter import Fit, data_models_for, fit_surveys
from fwsim.models.continuous.pilot import pilot_study
from fwsim.models.continuous.plot import plot_series
from fwsim.models.continuous.priors import priors_for
from fwsim.models.continuous.reader import find_columns, read_surveys
from fwsim.models.continuous.remarks import fit_remarks, fit_sheet, series_remarks, table_remarks
from fwsim.models.continuous.settings import ContinuousOptions
from fwsim.models.continuous.surveys import Surveys
from fwsim.models.groups import Key, title, titled, with_labels
from fwsim.models.rows import fit_rows, fit_schema

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Group:
    title: str
    surveys: Surveys
    fits: list[Fit]

    def remarks(self) -> Iterator[str]:
        remarks = list(series_remarks(self.surveys, self.fits[-1].data_model == "integrated"))
        remarks += [
            f"From {fit.data_model} data: {remark}" for fit in self.fits for remark in fit_remarks(self.surveys, fit)
        ]
        return (titled(self.title, remark) for remark in remarks)


def analyse(model: Model[Any, Any, Any], request: Request) -> Analysis:
    options: ContinuousOptions = request.options
    columns = find_columns(request.table, options)
    priors = priors_for(options.prior, len(columns.prey))
    series = grouped.for_each_group(request.by, request.groups(), lambda _, rows: read_surveys(rows, columns, options))
    data_models = {key: data_models_for(bool(each.has_diet.any()), options) for key, each in series.items()}
    require_numpyro()
    with grouped.progress(sum(map(len, data_models.values())), options) as on_steps:

        def fit_group(key: Key, surveys: Surveys) -> _Group:
            fits = [fit_surveys(surveys, each, options, options.seed, on_steps) for each in data_models[key]]
            return _Group(title(request.by, key), surveys, fits)

        groups = grouped.for_each_group(request.by, series, fit_group)

    shown = list(groups.values())[:MOST_GROUPS_SHOWN]
    remarks = list(table_remarks(columns, options, any("integrated" in each for each in data_models.values())))
    remarks += [remark for group in shown for remark in group.remarks()]
    if len(shown) < len(groups):
        remarks.append(grouped.overall_health(fit.health for group in groups.values() for fit in group.fits))

    def draw(figure: "Figure") -> None:
        sizes = []
        for part, group in zip(figure.subfigures(len(shown), squeeze=False).flat, shown, strict=True):
            sizes.append(plot_series(part, group.surveys, group.fits, priors))
            if group.title:
                part.suptitle(group.title, parse_math=False, fontweight="bold")
        figure.set_size_inches(sizes[0][0], sum(height for _, height in sizes))

    def study() -> Mapping[str, Any]:
        if len(groups) > 1:
            raise InputError("--save-config takes one series, and --by made several. Fit one on its own.")
        return pilot_study(shown[0].surveys, shown[0].fits[-1], options)

    sheets = [fit_sheet(group.title, group.surveys, fit) for group in shown for fit in group.fits]
    return Analysis(_table(model, request.by, groups), sheets, remarks, draw, study)


def _table(model: Model[Any, Any, Any], by: Sequence[str], groups: Mapping[Key, _Group]) -> pa.Table:
    """A row for each fit, with the columns of a study's rows."""
    keys, every = zip(*((key, fit.as_fits()) for key, group in groups.items() for fit in group.fits), strict=True)
    widest = max(every, key=lambda fits: len(fits.estimates))
    schema = fit_schema(model, list(widest.estimates), widest.extras)
    rows = pa.concat_tables(fit_rows(model, [fits], np.ones(1, np.int64), schema) for fits in every)
    return with_labels(rows.drop_columns(["replicate"] * ("replicate" in by)), by, keys)
