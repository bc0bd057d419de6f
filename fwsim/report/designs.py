"""The answers of `fwsim design`, arranged for reading."""

from collections.abc import Iterator

from fwsim.report.layout import as_text, paragraph
from fwsim.study.grid import describe, label_text
from fwsim.study.rate_curves import Curve, Design
from fwsim.tables.sheet import Sheet, with_error


def describe_design(design: Design) -> str:
    axes = list(design.curves[0].levels)
    data_model = ["data_model"] * (len({each.data_model for each in design.curves}) > 1)
    rows = [
        [
            *map(label_text, curve.levels.values()),
            *[curve.data_model] * len(data_model),
            label_text(curve.answer.size) if curve.answer else "none",
            _range(curve),
            with_error(curve.best.rate, curve.best.mcse) + f" at {label_text(curve.best.size)}" * (not curve.answer),
        ]
        for curve in design.curves
    ]
    sizes = [label_text(each.size) for each in design.curves[0].tallies]
    sheet = Sheet(
        f"Smallest {design.axis} at which {design.criterion} picks the generating model {design.target * 100:g}% "
        "of the time",
        [*axes, *data_model, design.axis, "95% range", "rate (SE)"],
        rows,
        labels=len(axes) + len(data_model),
        note=f"Only the grid's levels are tried: {', '.join(sizes)}. The range allows for Monte Carlo error alone."
        + " none: no level is enough, and the rate shown is the highest." * any(not c.answer for c in design.curves),
    )
    cost = f"This took {design.fits:,} fits, {design.fits / design.fits_in_full:.1%} of the whole study's."
    return "\n\n".join([as_text(sheet), *map(paragraph, [*_cautions(design), cost])])


def _range(curve: Curve) -> str:
    lower, upper = curve.limits
    if lower is None:
        return "none"
    return label_text(lower) + f" to {'none' if upper is None else label_text(upper)}" * (upper != lower)


def _cautions(design: Design) -> Iterator[str]:
    for curve in design.curves:
        name, best = describe(curve.levels | {"data_model": curve.data_model}), curve.best
        if curve.relapses:
            yield f"{name}: more is not safer. The rate falls short at {', '.join(map(label_text, curve.relapses))}."
        if best.used < 0.95 * best.done:
            yield f"{name}: {best.done - best.used:,} of {best.done:,} replicates had a failed fit, and are left out."
