"""The few tables that follow a study's findings, cut to a number of lines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fwsim.report.layout import as_text, count_lines
from fwsim.report.marked_tables import MarkedTables, with_marks_explained
from fwsim.report.study_tables import column_headings, mean_text
from fwsim.report.summaries import SAMPLE_SIZE, Record, View, distinct, grouped, grouped_by
from fwsim.study.config.grid import describe
from fwsim.study.summaries import evidence
from fwsim.tables.sheet import Sheet

_MOST_ROWS = 12
_FEWEST_ROWS = 3
_FEWEST_RATES = 4
_MOST_OUTCOMES = 3
_MOST_AXES = 3  # with more, the labels leave no room for numbers


def short_sheets(view: View) -> list[Sheet]:
    """Give the tables for a notebook, where lines are not counted."""
    sheets = [*_rates(view), *_derived(view), *_estimates(view), *_outcomes(view)]
    return [_first_rows(view, sheet, _MOST_ROWS) for sheet in sheets]


def short_tables(view: View, lines: int, needs_one: bool = False) -> list[str]:
    """Lay out what fits in so many lines. With `needs_one`, the table of rates is given even if there is no room."""
    texts = _rates_within(view, lines)
    if not needs_one and count_lines(texts) > lines:
        return []
    texts += _within(view, [*_estimates(view), *_outcomes(view)], lines - count_lines(texts))
    # The findings already tell of derived quantities, so their table gets only the lines that the others leave.
    return texts + _within(view, list(_derived(view)), lines - count_lines(texts))


def _rates_within(view: View, lines: int) -> list[str]:
    """The rates are the study's main result, so they get all the rows that fit, and never fewer than a few."""
    for rows in range(_MOST_ROWS, _FEWEST_RATES - 1, -1):
        texts = [as_text(_first_rows(view, sheet, rows)) for sheet in _rates(view, rows)]
        if count_lines(texts) <= lines:
            break
    return texts


def _within(view: View, sheets: list[Sheet], lines: int) -> list[str]:
    """Take rows from the longest table, and then whole tables from the end, until the rest fits."""
    while sheets:
        most_rows = _MOST_ROWS
        if len(sheets) == 1:
            most_rows = max(lines, _FEWEST_ROWS)
        counts = [min(len(sheet.rows), most_rows) for sheet in sheets]
        texts = [as_text(_first_rows(view, sheet, count)) for sheet, count in zip(sheets, counts, strict=True)]
        while count_lines(texts) > lines and max(counts) > _FEWEST_ROWS:
            longest = max(range(len(counts)), key=lambda place: (counts[place], place))
            counts[longest] -= 1
            texts[longest] = as_text(_first_rows(view, sheets[longest], counts[longest]))
        if count_lines(texts) <= lines:
            return texts
        sheets.pop()
    return []


def _first_rows(view: View, sheet: Sheet, count: int) -> Sheet:
    """Cut a sheet short, and explain the marks and the symbols of the rows that are left."""
    if count < len(sheet.rows):
        sheet = replace(sheet, title=f"{sheet.title} (first {count} of {len(sheet.rows):,})", rows=sheet.rows[:count])
    sheet = with_marks_explained(sheet)
    symbols = dict.fromkeys(row[0] for row in sheet.rows if row[0] in view.meanings)
    key = " ".join(f"{symbol}: {view.meanings[symbol].label}." for symbol in symbols)
    return replace(sheet, note=f"{key}\n{sheet.note}".strip())


def _thinned(view: View, records: Sequence[Record], most_rows: int = _MOST_ROWS) -> tuple[list[Record], str]:
    """Keep only some sample sizes of many scenarios, spread evenly from the largest. Also give words for the title."""
    scenarios = view.count_scenarios(records)
    if scenarios <= most_rows or not view.sample_size_varies:
        return list(records), ""
    sizes = sorted(distinct(records, SAMPLE_SIZE), reverse=True)
    count = max(1, most_rows * len(sizes) // scenarios)
    kept = {sizes[round(i * (len(sizes) - 1) / max(1, count - 1))] for i in range(count)}
    which = f", at {len(kept)} of {len(sizes)} sample sizes"
    return [record for record in records if record[SAMPLE_SIZE] in kept], which


def _rates(view: View, most_rows: int = _MOST_ROWS) -> Iterator[Sheet]:
    truths, which = _thinned(view, view.true_candidates(), most_rows)
    tables, data_models, rows = MarkedTables(view), distinct(truths, "data_model"), []
    for records in grouped(truths, view.varying).values():
        cells = {record["data_model"]: tables.rate_text(record) for record in records}
        rows.append([*view.labels(records[0], view.varying), *(cells.get(name, "-") for name in data_models)])
    if rows:
        headings = [*view.varying, *column_headings(data_models, "rate")]
        yield Sheet(f"How often {view.criterion} picks the generating model{which}", headings, rows, len(view.varying))


def _at_largest_size(view: View, record: Record) -> str:
    if size := view.sample_size_of(record):
        return f", at {describe(size)}"
    return ""


def _estimates(view: View) -> Iterator[Sheet]:
    """Give each parameter once for each data model, where it does worst among the largest samples."""
    records = view.at_largest([record for record in view.parameter_records() if record["n_used"]])
    if not records:
        return
    worst = [max(group, key=_trouble) for group in grouped(records, ["parameter", "data_model"]).values()]
    other_axes = [axis for axis in view.varying if axis not in view.sample_size_of(records[0])]
    where = _at_largest_size(view, records[0]) + (", worst setting" if other_axes else ", worst first")
    keys = ["parameter", *view.data_column]
    if len(view.data_column) + len(other_axes) < _MOST_AXES:
        keys += other_axes
    yield from MarkedTables(view).bias_sheets(sorted(worst, key=_trouble, reverse=True), keys, where, ".2f")


def _derived(view: View) -> Iterator[Sheet]:
    """Give each quantity once, where it does worst among the largest samples."""
    records = view.at_largest([record for record in view.derived_records() if record["n_used"]])
    if not records:
        return
    worst = [max(group, key=_trouble) for group in grouped_by(records, "parameter").values()]
    where = _at_largest_size(view, records[0])
    if len(worst) < len(records):
        where += ", worst setting"
    yield MarkedTables(view).derived_sheet(worst, ["parameter"], where, ".2f")


def _trouble(record: Record) -> tuple[bool, float]:
    """Rank a row of `bias`: first by whether it has a flaw, and then by the size of its relative bias."""
    is_flawed = evidence.mean_misleads(record) or evidence.undercovers(record) or evidence.biased(record, 1)
    size = record["log_bias"]
    if size is None:
        size = record["bias"] / (abs(record["true_value"]) or 1)
    return bool(is_flawed), abs(size)


def _outcomes(view: View) -> Iterator[Sheet]:
    by_outcome = view.outcome_records()
    names = list(by_outcome)[:_MOST_OUTCOMES]
    if len(view.varying) >= _MOST_AXES:
        names = names[: _MOST_OUTCOMES - 1]
    records, which = _thinned(view, [record for name in names for record in by_outcome[name]])
    keys, rows = [*view.varying, *view.data_column], []
    for of_row in grouped(records, keys).values():
        cells = {record["outcome"]: mean_text(record) for record in of_row}
        rows.append([*view.labels(of_row[0], keys), *(cells.get(name, "-") for name in names)])
    if rows:
        headings = [name.replace("_", " ") for name in [*keys, *names]]  # spaces let long headings wrap
        if len(distinct(view.records("outcomes"), "candidate")) > 1:
            which += ", in fits of " + " and ".join(distinct(records, "candidate"))
        yield Sheet(f"Outcomes, as means over replicates{which}", headings, rows, len(keys))
