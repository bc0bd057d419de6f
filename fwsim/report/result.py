"""What `fwsim.analyse` returns, and the files that a fit can write."""

import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import pyarrow as pa

from fwsim.errors import InputError, suggest
from fwsim.fitting.findings import Findings
from fwsim.fitting.path import fit_table, log_remarks
from fwsim.fitting.prediction_table import prediction_table
from fwsim.fitting.request import SHARED_OPTIONS
from fwsim.models.registry import load_model
from fwsim.models.validation import flag_for, option_error
from fwsim.report import fits
from fwsim.report.fit_page import check_report, fit_page, notebook_html, write_fit_page
from fwsim.report.labels import Given, Labels, as_list
from fwsim.report.layout import bullet
from fwsim.study.config import read_scenario
from fwsim.tables import check_output, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

File: TypeAlias = str | os.PathLike[str]
_FILES = ("out", "predictions", "report", "figure", "plot", "save_config")
FORMATS = ("text", "markdown", "latex")


class Result:
    """A model's fit to a table. It shows itself when printed, and in a notebook."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    @property
    def conclusion(self) -> str:
        """What was found, and how far to trust it. Each line is a paragraph."""
        return self._findings.conclusion

    @property
    def remarks(self) -> list[str]:
        """Warnings about the table, the options and the fits."""
        return list(self._findings.remarks)

    @property
    def table(self) -> pa.Table:
        """What `fwsim.fit` returns, and --out writes."""
        return self._findings.table

    @cached_property
    def predictions(self) -> pa.Table:
        """What --predictions writes. It has no rows if the model predicts nothing."""
        return prediction_table(self._findings.by, self._findings.parts)

    def figure(
        self,
        path: File | None = None,
        *,
        x_label: Given = None,
        y_label: Given = None,
        panels: str | Sequence[str] | None = None,
    ) -> "Figure":
        """The data, the fit and its band, as a Matplotlib figure. It is also saved, if `path` is given.

        Where there are several panels, a label can be a mapping, from each panel's variable. `panels` names the
        variables to keep.
        """
        if path is not None:
            fits.check_plot(os.fspath(path), "figure")
            self._findings.guard.check_output(path)
        figure = fits.journal_figure(self._findings, Labels(x_label, y_label), panels)
        if path is not None:
            fits.save_figure(figure, os.fspath(path))
        return figure

    def report(self, path: File | None = None, *, x_label: Given = None, y_label: Given = None) -> str:
        """One self-contained page of HTML. It is also saved, if `path` is given."""
        if path is None:
            return fit_page(self._findings, Labels(x_label, y_label))
        check_report(os.fspath(path))
        self._findings.guard.check_output(path)
        return write_fit_page(self._findings, os.fspath(path), Labels(x_label, y_label))

    def text(self, format: str = "text") -> str:
        """What the command prints: the conclusion and its tables, as plain `text`, `markdown` or `latex`."""
        if format not in FORMATS:
            raise InputError(f"there is no format {format!r}. {suggest(str(format), FORMATS)}")
        return fits.describe_analysis(self._findings, format)

    def __repr__(self) -> str:
        remarks = "\n".join(map(bullet, self.remarks))
        return "\n\n".join(filter(None, [self.text(), remarks]))

    def _repr_html_(self) -> str:
        return notebook_html(self._findings)


@dataclass(frozen=True)
class Outputs:
    """The files that a fit is asked for. Each field is an option of `fwsim fit`, and of `fwsim.analyse`."""

    out: File | None = None
    predictions: File | None = None
    report: File | None = None
    figure: File | None = None
    plot: File | None = None
    save_config: File | None = None
    x_label: Given = None
    y_label: Given = None
    panel: str | Sequence[str] | None = None

    @classmethod
    def taken_from(cls, options: dict[str, Any], models_own: Container[str]) -> "Outputs":
        """Take these options out of `options`. A model that has an option of one of these names keeps it."""
        names = [field.name for field in fields(cls) if field.name in options and field.name not in models_own]
        return cls(**{name: options.pop(name) for name in names})

    @property
    def files(self) -> dict[str, File]:
        return {key: path for key in _FILES if (path := getattr(self, key)) is not None}

    def check(self) -> None:
        """Refuse any output that could not be written, before time is spent on the fit."""
        for key, path in self.files.items():
            if not isinstance(path, str | os.PathLike):
                raise InputError(f"{flag_for(key)}: give the name of a file, not {path!r}.")
        if self.predictions is not None:
            check_output(self.predictions)
        if self.report is not None:
            check_report(os.fspath(self.report))
        if self.figure is not None:
            fits.check_plot(os.fspath(self.figure), "--figure")
        if self.plot is not None:
            fits.check_plot(os.fspath(self.plot))
        if self.save_config is not None:
            from fwsim.planning.saving import check_config_name  # planning takes a second to import

            check_config_name("--save-config", os.fspath(self.save_config))
        if self.figure is None and self.panel is not None:
            raise InputError("--panel chooses among the panels of --figure. Add that.")
        if self.figure is None and self.report is None:
            for flag, label in (("--x-label", self.x_label), ("--y-label", self.y_label)):
                if label is not None:
                    raise InputError(f"{flag} labels the axis of --figure or --report. Add one of them.")

    def write(self, findings: Findings) -> None:
        """Write every file but --out, which the fit has already written."""
        result = Result(findings)
        if self.predictions is not None:
            write_table(result.predictions, self.predictions)
        if self.plot is not None:
            fits.save_plot(findings, os.fspath(self.plot))
        if self.save_config is not None:
            from fwsim.planning.saving import save_pilot_study

            save_pilot_study(findings.model, findings, os.fspath(self.save_config))
        if self.figure is not None:
            result.figure(self.figure, x_label=self.x_label, y_label=self.y_label, panels=self.panel)
        if self.report is not None:
            result.report(self.report, x_label=self.x_label, y_label=self.y_label)


def find(
    model: str,
    data: Any,
    by: Sequence[str],
    options: Mapping[str, Any],
    outputs: Outputs,
    command: str,
    later: Sequence[str] = (),
) -> Findings:
    """Fit, once it is known that every output can be written.

    `command` is for the record, and `later` names the outputs that may be asked for afterwards.
    """
    outputs.check()
    others = [path for key, path in outputs.files.items() if key != "out"]
    wanted = {*outputs.files, *later}
    return fit_table(model, data, by, outputs.out, options, read_scenario, others, wanted=wanted, command=command)


def analyse(
    model: str, data: Any, by: str | Sequence[str] | None, out: File | None, options: Mapping[str, Any], call: str
) -> Result:
    """Make a fit from Python, and write its files. `call` is for the record."""
    remaining = dict(options)
    models_own = load_model(model).table_options.model_fields
    known = [*models_own, *SHARED_OPTIONS, *(field.name for field in fields(Outputs))]
    if unknown := [key for key in options if key not in known]:
        raise option_error((unknown[0],), f"this key is not known. {suggest(unknown[0], known)}")
    outputs = replace(Outputs.taken_from(remaining, models_own), out=out)
    findings = find(model, data, as_list(by), remaining, outputs, call, later=["figure"])
    log_remarks(findings)
    outputs.write(findings)
    return Result(findings)
