"""The few tables that follow the findings, cut to a number of lines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fwsim.report.layout import as_text
from fwsim.report.marked import MarkedView, explained
from fwsim.report.summaries import SAMPLE_SIZE, Record, grouped, mean_text
from fwsim.study.summaries import evidence
from fwsim.tables.sheet import Sheet

_MOST_ROWS = 12
_FEWEST_ROWS = 2
_MOST_OUTCOMES = 3
_MOST_AXES = 3  # with more, the labels leave no room for numbers


def brief_sheets(view: MarkedView) -> list[Sheet]:
    sheets = [*_rates(view), *_derived(view), *_estimates(view), *_outcomes(view)]
    return [_first_rows(sheet, _MOST_ROWS) for sheet in sheets]


def brief_tables(view: MarkedView, lines: int) -> list[str]:
    """The findings already tell of derived quantities, so their table gets only the lines that the others leave."""
    texts = _within([*_rates(view), *_estimates(view), *_outcomes(view)], lines)
    return texts + _within(list(_derived(view)), lines - sum(text.count("\n") + 2 for text in texts))


def _within(sheets: list[Sheet], lines: int) -> list[str]:
    """Rows go from the longest table, and then whole tables from the end, until the rest fits."""
    while sheets:
        counts = [min(len(sheet.rows), _MOST_ROWS if len(sheets) > 1 else lines) for sheet in sheets]
        texts = [_cut(sheet, count) for sheet, count in zip(sheets, counts, strict=True)]
        while sum(text.count("\n") + 2 for text in texts) > lines and max(counts) > _FEWEST_ROWS:
            # The first table is the study's main result, so it keeps twice the rows of the others.
            cut = max(range(len(sheets)), key=lambda i: (counts[i] > _FEWEST_ROWS, counts[i] / (1 if i else 2), i))
            counts[cut] -= 1
            texts[cut] = _cut(sheets[cut], counts[cut])
        if sum(text.count("\n") + 2 for text in texts) <= lines:
            return texts
        sheets.pop()
    return []


def _cut(sheet: Sheet, count: int) -> str:
    return as_text(_first_rows(sheet, count))


def _first_rows(sheet: Sheet, count: int) -> Sheet:
    title = sheet.title + (f" (first {count} of {len(sheet.rows):,})" if count < len(sheet.rows) else "")
    return explained(replace(sheet, title=title, rows=sheet.rows[:count]))


def _thinned(view: MarkedView, records: Sequence[Record]) -> tuple[list[Record], str]:
    """Too many scenarios keep only some sample sizes, spread evenly, and always the largest."""
    scenarios = len(grouped(records, view.varying))
    if scenarios <= _MOST_ROWS or not view.grows:
        return list(records), ""
    sizes = sorted({each[SAMPLE_SIZE] for each in records}, reverse=True)
    count = max(1, _MOST_ROWS * len(sizes) // scenarios)
    kept = {sizes[round(i * (len(sizes) - 1) / max(1, count - 1))] for i in range(count)}
    return [each for each in records if each[SAMPLE_SIZE] in kept], f", at {len(kept)} of {len(sizes)} sample sizes"


def _rates(view: MarkedView) -> Iterator[Sheet]:
    truths, which = _thinned(view, [each for contest in view.contests() for each in contest if each["is_true"]])
    data_models = list(dict.fromkeys(each["data_model"] for each in truths))
    rows = []
    for own in grouped(truths, view.varying).values():
        cells = {each["data_model"]: view.rate_text(each) for each in own}
        rows.append([*view.labels(own[0], view.varying), *(cells.get(name, "-") for name in data_models)])
    if rows:
        headings = [*view.varying, *(data_models if len(data_models) > 1 else ["rate"])]
        yield Sheet(f"How often {view.criterion} picks the generating model{which}", headings, rows, len(view.varying))


def _estimates(view: MarkedView) -> Iterator[Sheet]:
    """Each parameter once, where it does worst among the largest samples."""
    records = view.at_largest([each for each in view.parameter_records() if each["n_used"]])
    worst = [max(own, key=_trouble) for own in grouped(records, ["parameter", "data_model"]).values()]
    others = [axis for axis in view.varying if axis != SAMPLE_SIZE or not view.grows]
    where = f", at {view.place(records[0], [SAMPLE_SIZE])}" if records and view.grows else ""
    where += ", worst setting" if others else ", worst first"
    keys = ["parameter", *view.data_column, *(others if len(view.data_column) + len(others) < _MOST_AXES else [])]
    return view.bias_sheets(sorted(worst, key=_trouble, reverse=True), keys, where, ".2f")


def _derived(view: MarkedView) -> Iterator[Sheet]:
    """Each quantity once, where it does worst among the largest samples."""
    if records := view.at_largest([each for each in view.derived_records() if each["n_used"]]):
        worst = [max(own, key=_trouble) for own in grouped(records, ["parameter"]).values()]
        where = f", at {view.place(records[0], [SAMPLE_SIZE])}" if view.grows else ""
        where += ", worst setting" if len(worst) < len(records) else ""
        yield view.derived_sheet(worst, ["parameter"], where, ".2f")


def _trouble(record: Record) -> tuple[bool, float]:
    is_flawed = evidence.mean_misleads(record) or evidence.undercovers(record) or evidence.biased(record, 1)
    size = record["bias"] / (abs(record["true_value"]) or 1) if record["log_bias"] is None else record["log_bias"]
    return bool(is_flawed), abs(size)


def _outcomes(view: MarkedView) -> Iterator[Sheet]:
    lines = view.outcome_lines()
    names = list(dict.fromkeys(outcome for outcome, _, _ in lines))[: _MOST_OUTCOMES - (len(view.varying) > 2)]
    records, which = _thinned(view, [each for own in lines.values() for each in own if each["outcome"] in names])
    keys, rows = [*view.varying, *view.data_column], []
    for own in grouped(records, keys).values():
        cells = {each["outcome"]: mean_text(each) for each in own}
        rows.append([*view.labels(own[0], keys), *(cells.get(name, "-") for name in names)])
    if rows:
        headings = [name.replace("_", " ") for name in [*keys, *names]]  # spaces let long headings wrap
        if len(grouped(view.records("outcomes"), ["candidate"])) > 1:
            which += ", in fits of " + " and ".join(dict.fromkeys(each["candidate"] for each in records))
        yield Sheet(f"Outcomes, as means over replicates{which}", headings, rows, len(keys))
