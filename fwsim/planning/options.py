"""What the user asks of a design, and the checks that it suits the config."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fwsim.errors import InputError, suggest
from fwsim.study.config import Study


@dataclass(frozen=True)
class DesignOptions:
    """The options of `fwsim design` that say what to look for."""

    target: float = 0.8
    axis: str = "sample_size"
    largest: bool = False  # search from the top down, for an axis such as an error, of which more is cheaper
    criterion: str | None = None
    precision: Mapping[str, Any] = field(default_factory=dict)
    margin: Mapping[str, Any] = field(default_factory=dict)
    detect: Mapping[str, Any] = field(default_factory=dict)  # None stands for the value of no effect
    truth: str | None = None
    budget: float | None = None
    choose: Mapping[str, Any] | str | None = None  # a setting, and the range of its values
    distinct: int | None = None

    @property
    def about_parameters(self) -> list[tuple[str, str, Any]]:
        """Each use of --precision, --margin and --detect, as the option, the parameter's name and the value."""
        given = {"precision": self.precision, "margin": self.margin, "detect": self.detect}
        return [(option, name, value) for option, values in given.items() for name, value in values.items()]


def check_options(study: Study, options: DesignOptions) -> None:
    if not 0 < options.target < 1:
        raise InputError(f"--target {options.target:g}: give a share between 0 and 1, such as 0.8 for 80%.")
    if options.distinct is not None and not options.choose:
        raise InputError("--distinct is for a layout that is chosen. Add --choose.")
    if not options.choose or options.axis in study.axes:
        _check_axis(study, options.axis)
    if options.budget is not None and not study.prices:
        raise InputError("--budget needs prices. Add a cost block to the config, as in `cost: {step: 1000}`.")
    if options.budget is not None and not 0 < options.budget < math.inf:
        raise InputError(f"--budget {options.budget:g}: give an amount above 0, in the unit of the prices.")
    if options.largest and study.prices:
        raise InputError(
            "--largest does not go with a cost block, because with prices the design looks for the cheapest plan. "
            "Leave out one of the two."
        )


def _check_axis(study: Study, axis: str) -> None:
    if axis not in study.axes:
        message = (
            f"there is no axis {axis!r}. List the sizes to try under grid, as in `{axis}: [10, 20, 40]`, or name "
            "another axis with --axis."
        )
        if study.axes:
            message += f" {suggest(axis, study.axes)}"
        raise study.document.error(("grid",), message)
    if any(isinstance(level.label, str | bool) for level in study.axes[axis]):
        message = "its levels must be numbers, since the design looks for the smallest. Name another axis with --axis."
        raise study.document.error(("grid", axis), message)
