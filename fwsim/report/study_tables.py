"""A study's tables in full, as a manuscript would have them."""

from collections.abc import Iterator, Sequence

from fwsim.report.summaries import Record, View, distinct, grouped, grouped_by, has_no_log
from fwsim.study.config.grid import describe
from fwsim.tables.sheet import Sheet, number, with_error


class StudyTables:
    """Has a method for each name that --table takes, which gives the sheets of that kind.

    The last axis that varies runs down each sheet. There is a sheet for each combination of the other axes.
    """

    def __init__(self, view: View) -> None:
        self.view = view
        self.row_axes = view.varying[-1:] or list(view.summary.axes[-1:])
        self._title_axes = [axis for axis in view.summary.axes if axis not in self.row_axes]

    def sheets(self, name: str) -> Iterator[Sheet]:
        yield from getattr(self, name)()

    def symbols(self) -> Iterator[Sheet]:
        """Give the name and unit of everything that was estimated."""
        estimated = distinct([*self.view.records("bias"), *self.view.records("derived")], "parameter")
        rows = [[name, meaning.name, meaning.unit] for name, meaning in self.view.meanings.items() if name in estimated]
        if rows:
            yield Sheet("What the symbols stand for", ["symbol", "meaning", "unit"], rows, labels=3)

    def by_sheet(self, records: Sequence[Record]) -> Iterator[tuple[str, list[Record]]]:
        """Deal records among sheets. Each lot comes with the words that end its title."""
        for group in grouped(records, self._title_axes).values():
            if self._title_axes:
                yield f": {describe(self.view.place(group[0], self._title_axes))}", group
            else:
                yield "", group

    def _row_labels(self, record: Record) -> list[str]:
        return self.view.labels(record, self.row_axes)

    # `MarkedTables` overrides these three, to mark the numbers that mislead.

    def rate_text(self, record: Record) -> str:
        return with_error(record["rate"], record["mcse"])

    def coverage_text(self, record: Record, style: str = ".3f") -> str:
        return with_error(record["coverage"], record["coverage_mcse"], style)

    def bias_text(self, record: Record, style: str, no_log_mark: str = "†") -> str:
        if has_no_log(record):
            return with_error(record["bias"], record["bias_mcse"], ".3g") + no_log_mark
        return with_error(record["log_bias"], record["mcse"], style)

    def scenarios(self) -> Iterator[Sheet]:
        rows = [
            [name, f"{number(record['survival'])} ({number(record['survival_mcse'], 2)})"]
            for name, record in self.view.survival().items()
        ]
        if rows:
            note = "Where runs that die are replaced, the results describe the survivors."
            yield Sheet("Share of simulated runs that survived", ["scenarios", "survival"], rows, note=note)

    def selection(self) -> Iterator[Sheet]:
        gains = [record for record in self.view.records("differences") if record["measure"] == "rate"]
        gains_by_scenario = grouped(gains, self.view.summary.axes)
        for where, records in self.by_sheet(self.view.records("selection")):
            if len(distinct(records, "candidate")) > 1:
                yield self._selection_sheet(records, gains_by_scenario, where)

    def _selection_sheet(
        self, records: Sequence[Record], gains: dict[tuple[object, ...], list[Record]], where: str
    ) -> Sheet:
        shown: list[Record] = []  # the true candidate, or every candidate where none is true
        for scenario in grouped(records, self.row_axes).values():
            shown += [record for record in scenario if record["is_true"]] or scenario
        keys, subject = self.row_axes, "the generating model"
        if not all(record["is_true"] for record in shown):
            keys, subject = [*self.row_axes, "candidate"], "each candidate"
        data_models = distinct(records, "data_model")
        has_classes = any(record["candidate_class"] for record in shown)
        has_gain = len(data_models) == 2 and "candidate" not in keys

        rows = []
        for of_row in grouped(shown, keys).values():
            row = self.view.labels(of_row[0], keys)
            for record in of_row:
                row.append(self.rate_text(record))
                if has_classes:
                    row.append(with_error(record["class_rate"], record["class_rate_mcse"]))
            if has_gain:
                [gain] = gains[tuple(of_row[0][axis] for axis in self.view.summary.axes)]
                row.append(with_error(gain["difference"], gain["mcse"]))
            rows.append([*row, "/".join(str(record["n_failed"]) for record in of_row)])

        headings, notes = list(keys), []
        for name in column_headings(data_models, "rate"):
            headings.append(name)
            if has_classes:
                headings.append("same class")
        if has_gain:
            headings.append("difference")
            notes.append("The difference is paired by replicate.")
        if any(record["n_failed"] for record in shown):
            notes.append("A replicate with a failed fit is left out.")
        title = f"How often {self.view.criterion} picks {subject}{where}"
        return Sheet(title, [*headings, "failed"], rows, len(keys), " ".join(notes))

    def _by_parameter(self, records: Sequence[Record]) -> Iterator[tuple[list[str], dict[str, Record]]]:
        """Give the labels of each row of a sheet of parameters, with its record for each data model."""
        for parameter, of_parameter in grouped_by(records, "parameter").items():
            for of_row in grouped(of_parameter, self.row_axes).values():
                yield [parameter, *self._row_labels(of_row[0])], {record["data_model"]: record for record in of_row}

    def bias(self) -> Iterator[Sheet]:
        for where, records in self.by_sheet(self.view.parameter_records()):
            data_models, rows = distinct(records, "data_model"), []
            for row, by_data_model in self._by_parameter(records):
                for name in data_models:
                    if record := by_data_model.get(name):
                        row += [self.bias_text(record, ".3f", no_log_mark="*"), str(record["n_at_bound"])]
                    else:
                        row += ["-", "-"]
                rows.append(row)
            headings, notes = ["parameter", *self.row_axes], []
            for name in column_headings(data_models, "log-bias"):
                headings += [name, "on bound"]
            if any(record["n_at_bound"] for record in records):
                notes.append("Where fits sit on a bound, the mean depends on that bound.")
                notes.append("bias.parquet also has the median.")
            if any(map(has_no_log, records)):
                notes.append("* marks the mean of estimate - truth, for a parameter that has no log.")
            title = f"Log-bias, the mean of log(estimate / truth){where}"
            yield Sheet(title, headings, rows, 1 + len(self.row_axes), " ".join(notes))

    def coverage(self) -> Iterator[Sheet]:
        judged = [record for record in self.view.parameter_records() if record["coverage"] is not None]
        for where, records in self.by_sheet(judged):
            data_models, rows = distinct(records, "data_model"), []
            for labels, by_data_model in self._by_parameter(records):
                cells = {name: self.coverage_text(record) for name, record in by_data_model.items()}
                rows.append([*labels, *(cells.get(name, "-") for name in data_models)])
            headings = ["parameter", *self.row_axes, *column_headings(data_models, "coverage")]
            yield Sheet(f"How often the 95% interval holds the truth{where}", headings, rows, 1 + len(self.row_axes))

    def derived(self) -> Iterator[Sheet]:
        for where, records in self.by_sheet(self.view.records("derived")):
            keys = ["parameter", *self.view.data_column, *self.row_axes]
            yield self.derived_sheet(gathered(records, ["parameter"]), keys, where)

    def derived_sheet(self, records: Sequence[Record], keys: Sequence[str], where: str, style: str = ".3f") -> Sheet:
        rows = []
        for record in records:
            fit = record["candidate"] or record["estimated_by"]
            if record["is_true"]:
                fit += " (true)"
            numbers = [number(record["true_value"]), self.bias_text(record, style), self.coverage_text(record, style)]
            rows.append([*self.view.labels(record, keys), fit, *numbers])
        notes, estimators = [], distinct(records, "estimated_by")
        if "best" in estimators:
            notes.append(f"The best fit is the one that {self.view.summary.criterion} picks in each replicate.")
        if "averaged" in estimators:
            notes.append("The average is over the candidates by weight, as in `fwsim fit`.")
        if any(map(has_no_log, records)):
            notes.append("† marks the mean of estimate - truth, for a quantity that has no log.")
        if any(record["n_infinite"] for record in records):
            notes.append("Infinite estimates count toward coverage, but are left out of the bias.")
        headings = ["quantity", *keys[1:], "fit", "truth", "log-bias", "coverage"]
        return Sheet(f"Derived quantities{where}", headings, rows, len(keys) + 1, " ".join(notes))

    def outcomes(self) -> Iterator[Sheet]:
        for where, records in self.by_sheet(self.view.records("outcomes")):
            keys = ["outcome", *(key for key in ("data_model", "candidate") if len(distinct(records, key)) > 1)]
            rows = [
                [*self.view.labels(record, [*keys, *self.row_axes]), mean_text(record), str(record["n_used"])]
                for record in gathered(records, keys)
            ]
            headings = [*keys, *self.row_axes, "mean", "used"]
            yield Sheet(f"Outcomes, as means over replicates{where}", headings, rows, len(headings) - 2)

    def differences(self) -> Iterator[Sheet]:
        headings = ["measure", *self.row_axes, "difference"]
        for where, records in self.by_sheet(self.view.records("differences")):
            for (other, baseline), of_pair in grouped(records, ["data_model", "baseline"]).items():
                rows = [
                    [_measure(record), *self._row_labels(record), with_error(record["difference"], record["mcse"])]
                    for record in gathered(of_pair, ["parameter"])
                ]
                yield Sheet(f"Paired differences, {other} minus {baseline}{where}", headings, rows, len(headings) - 1)


def column_headings(data_models: Sequence[str], measure: str) -> Sequence[str]:
    """Head a column for each data model. If there is only one, the column is called after its measure."""
    if len(data_models) > 1:
        return data_models
    return [measure]


def gathered(records: Sequence[Record], keys: Sequence[str]) -> list[Record]:
    """Reorder records so that those which agree on these keys stand together."""
    return [record for group in grouped(records, keys).values() for record in group]


def mean_text(record: Record) -> str:
    """Write an outcome's mean and its SE. An SE that is only rounding error is written as 0."""
    mcse = record["mcse"]
    if mcse is not None and mcse < 1e-12 * abs(record["mean"]):
        mcse = 0
    return f"{number(record['mean'], 4)} ({number(mcse, 2)})"


def _measure(difference: Record) -> str:
    if difference["criterion"]:
        return f"{difference['criterion']} rate"
    return f"log-bias of {difference['parameter']}"
