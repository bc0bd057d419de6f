"""The answers of `fwsim design`, arranged for reading."""

from collections.abc import Iterator

from fwsim.planning.rate_curves import Design
from fwsim.report.layout import as_text, paragraph
from fwsim.study.config.grid import Label, describe, label_text
from fwsim.tables.sheet import Sheet, with_error


def describe_design(design: Design) -> str:
    axes = list(design.curves[0].levels)
    data_model = ["data_model"] if len({each.data_model for each in design.curves}) > 1 else []
    rows = [
        [
            *map(label_text, curve.levels.values()),
            *([curve.data_model] if data_model else []),
            label_text(curve.answer.size) if curve.answer else "none",
            _range(*design.limits(curve)),
            with_error(curve.best.rate, curve.best.mcse)
            + (f" at {label_text(curve.best.size)}" if not curve.answer else ""),
        ]
        for curve in design.curves
    ]
    sizes = [label_text(each.size) for each in design.curves[0].tallies]
    sheet = Sheet(
        f"{'Largest' if design.seeks_largest else 'Smallest'} {design.axis} at which {design.criterion} picks the "
        f"generating model {design.target * 100:g}% of the time",
        [*axes, *data_model, design.axis, "95% range", "rate (SE)"],
        rows,
        labels=len(axes) + len(data_model),
        note=f"Only the grid's levels are tried: {', '.join(sizes)}. The range allows for Monte Carlo error alone."
        + (
            " none: no level is enough, and the rate shown is the highest."
            if any(not c.answer for c in design.curves)
            else ""
        ),
    )
    cost = f"This took {design.fits:,} fits, {design.fits / design.fits_in_full:.1%} of the whole study's."
    return "\n\n".join([as_text(sheet), *map(paragraph, [*_cautions(design), cost])])


def _range(lower: Label | None, upper: Label | None) -> str:
    ends = ["none" if each is None else label_text(each) for each in (lower, upper)]
    return " to ".join(dict.fromkeys(ends))


def _cautions(design: Design) -> Iterator[str]:
    if any(curve.answer is curve.tallies[0] for curve in design.curves):
        beyond = "larger" if design.seeks_largest else "smaller"
        yield f"Where the answer is {label_text(design.curves[0].tallies[0].size)}, a {beyond} level may also do."
    for curve in design.curves:
        name, best = describe(curve.levels | {"data_model": curve.data_model}), curve.best
        if curve.relapses:
            yield f"{name}: the rate is not monotone, and falls short at {', '.join(map(label_text, curve.relapses))}."
        if best.used < 0.95 * best.done:
            yield f"{name}: {best.done - best.used:,} of {best.done:,} replicates had a failed fit, and are left out."
