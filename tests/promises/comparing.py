"""Compares fits with recorded ones, by the same rules on every machine. docs/validation/index.md gives the evidence."""

from fnmatch import fnmatchcase
from typing import NamedTuple

import pandas as pd


class Tolerance(NamedTuple):
    """How far a number may lie from the recorded one: the sum of these terms."""

    absolute: float = 0.0
    relative: float = 0.0
    relative_if_flat: float = 0.0  # where the interval spans over a factor of 100
    interval_widths: float = 0.0
    loglik_ses: float = 0.0


# A column takes the first line that has a pattern for it. Text, flags and whole numbers must be equal.
TOLERANCES = {
    "optimiser": {
        "loglik aic aicc bic delta pseudo_r2": Tolerance(absolute=1e-6),
        # Wald limits invert a curvature that is almost singular along a ridge, which magnifies rounding.
        "*_lower *_upper": Tolerance(relative=1e-3, relative_if_flat=0.1),
        # Rounding can tip a few of the simulations behind them to the other side.
        "p_fit p_predation loglik_sampled*": Tolerance(absolute=0.03),
        "*": Tolerance(relative=1e-5),
    },
    # Rounding sends a chain down another path, so another CPU is as another seed.
    "sampler": {
        "*lower *upper": Tolerance(interval_widths=0.4),
        "*_width sd": Tolerance(relative=0.35),
        "*_prior_overlap check_p": Tolerance(absolute=0.02, relative=0.4),
        "rhat": Tolerance(absolute=0.05),
        "ess": Tolerance(relative=2),
        "divergences": Tolerance(absolute=5),
        "*": Tolerance(interval_widths=0.2),
    },
    # A seeded search keeps its path on other CPUs, but rounding may tip a draw in the filters that score its result.
    "particle filter": {
        "loglik search_gap": Tolerance(loglik_ses=5),
        "aic aicc bic delta": Tolerance(loglik_ses=10),
        "weight": Tolerance(loglik_ses=2),
        "*_se": Tolerance(relative=1),
        "*": Tolerance(relative=1e-3),
    },
}
METHODS = {"continuous": "sampler", "mixing": "sampler", "plankton": "particle filter"}  # the others optimise
# Their studies' estimates use fwsim's own exp and log alone, so within a revision every CPU gives the same bits.
PORTABLE = {"foodweb"}


def differences(new, old, model, moved=(), exact=()):
    """A line for each column of `old` that `new` does not repeat. `new` may have gained columns."""
    if [column for column in new if column in old] != list(old):
        return [f"the columns were {list(old)}, and are {list(new)}"]
    if len(new) != len(old):
        return [f"there were {len(old)} rows, and are {len(new)}"]
    method, found = METHODS.get(model, "optimiser"), []
    for column in old:
        shares = [each.within for each in moved if matches(column, each.columns)]
        if None in shares:
            continue
        now, was = new[column], old[column]
        if column == "at_bound" and method == "sampler":
            # Whether the draws of an unidentified parameter touch a bound is chance.
            agrees = names_in(now) - names_in(old.unidentified) == names_in(was) - names_in(old.unidentified)
        elif column in exact or not is_measured(column, now, was):
            agrees = now.astype(object).fillna("") == was.astype(object).fillna("")
        else:
            allowed = allowance(old, column, method) + sum(shares) * was.abs()
            agrees = (now == was) | ((now - was).abs() <= allowed) | (now.isna() & was.isna())
        if not agrees.all():
            row = agrees.idxmin()
            found.append(f"{column} differs in {(~agrees).sum()} rows. Row {row} was {was[row]}, and is {now[row]}")
    return found


def matches(column, patterns):
    return any(fnmatchcase(column, pattern) for pattern in patterns.split())


def names_in(cells):
    return cells.astype(object).fillna("").map(lambda text: set(text.split()))


def is_measured(column, now, was):
    if column == "divergences":  # a count, but of chance events
        return True
    return pd.api.types.is_float_dtype(was) and pd.api.types.is_numeric_dtype(now)


def allowance(old, column, method):
    """For each row. It is scaled by the record alone, so that a fault in the new fits cannot widen it."""
    tolerance = next(each for patterns, each in TOLERANCES[method].items() if matches(column, patterns))
    parameter, size = column.removesuffix("_lower").removesuffix("_upper"), old[column].abs()
    allowed = tolerance.absolute + tolerance.relative * size
    if tolerance.relative_if_flat:
        lower, upper = old[f"{parameter}_lower"], old[f"{parameter}_upper"]
        is_flat = (lower > 0) & (upper > 100 * lower)
        allowed += tolerance.relative_if_flat * size * is_flat
    if tolerance.interval_widths:
        allowed += tolerance.interval_widths * interval_width(old, parameter)
    if tolerance.loglik_ses:
        allowed += tolerance.loglik_ses * old.loglik_se
    return allowed


def interval_width(old, parameter):
    if f"{parameter}_upper" in old:
        return old[f"{parameter}_upper"] - old[f"{parameter}_lower"]
    if f"{parameter}_width" in old:
        return old[f"{parameter}_width"]
    if "upper" in old:  # a table with a row for each parameter
        return old.upper - old.lower
    return 0.0
