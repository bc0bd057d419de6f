"""A study's tables for the terminal and the report, with each number that misleads marked where it stands."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fwsim.report.study_tables import StudyTables, gathered
from fwsim.report.summaries import Record, has_no_log
from fwsim.study.summaries import evidence
from fwsim.tables.sheet import Sheet, with_error

_SIMPLEST, _LEFT_OUT, _PULLED, _UNDERCOVERS = "*", "?", "^", "!"
_MEANINGS = {
    _SIMPLEST: "The truth is the simplest candidate, which weak data favour.",
    _LEFT_OUT: f"Failed fits leave out over {evidence.OFTEN_LEFT_OUT:.0%} of replicates.",
    _PULLED: "Fits on a bound, or a few wild ones, pull this mean. A median is safer.",
    _UNDERCOVERS: f"Coverage is under {evidence.LOW_COVERAGE:.0%}, and clearly short of 95%.",
}
_SHORT_HEADINGS = {"parameter": "name", "data_model": "data"}  # for where room is tight


def with_marks_explained(sheet: Sheet) -> Sheet:
    """Add a note for each mark that the sheet uses."""
    numbers = "".join(cell for row in sheet.rows for cell in row[sheet.labels :])
    notes = [f"{mark} {meaning}" for mark, meaning in _MEANINGS.items() if mark in numbers]
    return replace(sheet, note="\n".join(filter(None, [*notes, sheet.note.strip()])))


def _mark(mark: str, applies: bool) -> str:
    return mark if applies else ""


class MarkedTables(StudyTables):
    """Marks go before a number, so that the digits of a column stay in line."""

    def rate_text(self, record: Record) -> str:
        is_easy = record["is_true"] and self.view.is_simplest(self.view.rivals_of(record))
        marks = _mark(_SIMPLEST, is_easy) + _mark(_LEFT_OUT, evidence.is_often_left_out(record))
        return marks + super().rate_text(record)

    def coverage_text(self, record: Record, style: str = ".3f") -> str:
        return _mark(_UNDERCOVERS, evidence.undercovers(record)) + super().coverage_text(record, style)

    def bias_text(self, record: Record, style: str, no_log_mark: str = "†") -> str:
        return _mark(_PULLED, evidence.mean_misleads(record)) + super().bias_text(record, style, no_log_mark)

    def derived(self) -> Iterator[Sheet]:
        return map(with_marks_explained, super().derived())

    def selection(self) -> Iterator[Sheet]:
        return map(with_marks_explained, super().selection())

    def coverage(self) -> Iterator[Sheet]:
        return map(with_marks_explained, super().coverage())

    def bias(self) -> Iterator[Sheet]:
        leading_keys = ["parameter", *self.view.data_column]
        for where, records in self.by_sheet(self.view.parameter_records()):
            ordered = gathered(gathered(records, leading_keys), ["parameter"])
            yield from map(with_marks_explained, self.bias_sheets(ordered, [*leading_keys, *self.row_axes], where))

    def bias_sheets(
        self, records: Sequence[Record], keys: Sequence[str], where: str, style: str = ".3f"
    ) -> Iterator[Sheet]:
        """Give log-bias and plain bias a sheet each, so that they never share a column. Marks are not yet explained."""
        if logged := [record for record in records if not has_no_log(record)]:
            yield self._bias_sheet(f"Log-bias, log(estimate / truth){where}", ["mean", "median"], logged, keys, style)
        if plain := [record for record in records if has_no_log(record)]:
            title = f"Bias, estimate - truth, where there is no log{where}"
            yield self._bias_sheet(title, ["truth", "mean"], plain, keys, style)

    def _bias_sheet(
        self, title: str, measures: Sequence[str], records: Sequence[Record], keys: Sequence[str], style: str
    ) -> Sheet:
        headings = [*keys, *measures, "bound"]
        if len(keys) > 2:
            headings = [_SHORT_HEADINGS.get(heading, heading) for heading in headings]
        rows = [[*self.view.labels(record, keys), *self._bias_cells(record, style)] for record in records]
        if any(record["coverage"] is not None for record in records):
            headings.append("coverage")
            for row, record in zip(rows, records, strict=True):
                row.append(self.coverage_text(record, style))
        return Sheet(title, headings, rows, len(keys))

    def _bias_cells(self, record: Record, style: str) -> list[str]:
        mean = self.bias_text(record, style, no_log_mark="")
        on_a_bound = "-" if record["at_bound"] is None else f"{record['at_bound']:.0%}"
        if has_no_log(record):
            return [f"{record['true_value']:.3g}", mean, on_a_bound]
        return [mean, with_error(record["median_log_bias"], record["median_log_bias_mcse"], ".2f"), on_a_bound]
