"""A study's tables for the terminal and the report, with each number that misleads marked where it stands."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fwsim.report.summaries import Record, View, grouped
from fwsim.study.summaries import evidence
from fwsim.tables.sheet import Sheet, with_error

_MEANINGS = {
    "*": "The truth is the simplest candidate, which weak data favour.",
    "?": f"Failed fits leave out over {evidence.OFTEN_LEFT_OUT:.0%} of replicates.",
    "^": "Fits on a bound, or a few wild ones, pull this mean. A median is safer.",
    "!": f"Coverage is under {evidence.LOW_COVERAGE:.0%}, and clearly short of 95%.",
}
_SHORT = {"parameter": "name", "data_model": "data"}  # headings, where room is tight


def explained(sheet: Sheet) -> Sheet:
    """With a note for each mark that it uses."""
    used = {mark for row in sheet.rows for cell in row[sheet.labels :] for mark in cell if mark in _MEANINGS}
    notes = [f"{mark} {meaning}" for mark, meaning in _MEANINGS.items() if mark in used]
    return replace(sheet, note="\n".join(filter(None, [*notes, sheet.note.strip()])))


class MarkedView(View):
    """Marks go before a number, so that the digits of a column stay in line."""

    def rate_text(self, record: Record) -> str:
        is_easy = record["is_true"] and self.is_simplest(self.rivals_of(record))
        return "*" * is_easy + "?" * evidence.is_often_left_out(record) + super().rate_text(record)

    def coverage_text(self, record: Record, style: str = ".3f") -> str:
        return "!" * evidence.undercovers(record) + super().coverage_text(record, style)

    def bias_text(self, record: Record, style: str) -> str:
        return ("^" if evidence.mean_misleads(record) else "") + super().bias_text(record, style)

    def derived(self) -> Iterator[Sheet]:
        return map(explained, super().derived())

    def selection(self) -> Iterator[Sheet]:
        return map(explained, super().selection())

    def coverage(self) -> Iterator[Sheet]:
        return map(explained, super().coverage())

    def bias(self) -> Iterator[Sheet]:
        for where, records in self.groups(self.parameter_records()):
            keys = ["parameter", *self.data_column, *self.down]
            ordered = [each for own in grouped(records, keys[: 1 + len(self.data_column)]).values() for each in own]
            ordered = [each for own in grouped(ordered, ["parameter"]).values() for each in own]
            yield from map(explained, self.bias_sheets(ordered, keys, where))

    def bias_sheets(
        self, records: Sequence[Record], keys: Sequence[str], where: str, style: str = ".3f"
    ) -> Iterator[Sheet]:
        """Log-bias and plain bias never share a column. The marks are not yet explained."""
        natural = [each for each in records if each["log_bias"] is None and each["bias"] is not None]
        logged = [each for each in records if each["log_bias"] is not None or each["bias"] is None]
        for own, title, means in (
            (logged, "Log-bias, log(estimate / truth)", ["mean", "median"]),
            (natural, "Bias, estimate - truth, where there is no log", ["truth", "mean"]),
        ):
            has_intervals = any(each["coverage"] is not None for each in own)
            rows = [
                [
                    *self.labels(each, keys),
                    *(_log_cells(each, style) if own is logged else _natural_cells(each)),
                    "-" if each["at_bound"] is None else f"{each['at_bound']:.0%}",
                    *([self.coverage_text(each, style)] if has_intervals else []),
                ]
                for each in own
            ]
            if rows:
                names = [_SHORT.get(key, key) if len(keys) > 2 else key for key in keys]
                yield Sheet(title + where, [*names, *means, "bound", *["coverage"] * has_intervals], rows, len(keys))


def _log_cells(record: Record, style: str) -> list[str]:
    mean = "^" * evidence.mean_misleads(record) + with_error(record["log_bias"], record["mcse"], style)
    return [mean, with_error(record["median_log_bias"], record["median_log_bias_mcse"], ".2f")]


def _natural_cells(record: Record) -> list[str]:
    mean = "^" * evidence.mean_misleads(record) + with_error(record["bias"], record["bias_mcse"], ".3g")
    return [f"{record['true_value']:.3g}", mean]
