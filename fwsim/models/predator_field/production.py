"""A prey's surplus production, SP_t = B_t+1 − B_t + C_t, beside its biomass and its predator field."""

from dataclasses import dataclass

import numpy as np

from fwsim.models.predator_field.field import Field
from fwsim.models.predator_field.series import amounts, places_on, read_times, time_column
from fwsim.models.predator_field.settings import PredatorFieldOptions
from fwsim.models.predator_field.smoothing import fill_gaps, smooth
from fwsim.numerics import Array
from fwsim.tables import Table

_FEWEST_STATIC, _FEWEST_WITH_REGIMES = 8, 15


@dataclass(frozen=True)
class Production:
    """Consecutive times, with no gaps."""

    times: Array
    surplus: Array
    biomass: Array
    field: Array
    filled: int = 0  # times whose production rests on a filled value

    def response(self, form: str) -> Array:
        return self.surplus / self.biomass if form == "per_capita" else self.surplus


def fewest_times(with_regimes: bool) -> int:
    return _FEWEST_WITH_REGIMES if with_regimes else _FEWEST_STATIC


def surplus_production(biomass: Array, catch: Array) -> Array:
    """For every time but the last."""
    return np.asarray(np.diff(biomass) + catch[:-1])


def biomass_column(table: Table, options: PredatorFieldOptions) -> str:
    is_plain = options.prey_data is not None and table.has("biomass") and not table.has("prey_biomass")
    return options.prey_biomass or ("biomass" if is_plain else "prey_biomass")


def read_production(table: Table, field: Field, options: PredatorFieldOptions) -> Production:
    """Over the times that the prey's table and the field share."""
    times, column = field.signals.times, biomass_column(table, options)
    if not table.has(column) and not options.prey_biomass:
        raise table.error(None, None, "name the column of the prey's biomass with --prey-biomass.")
    table.require(column, table.numbers(column) != 0, "it must be above 0. Leave the cell empty if it is not known")
    biomass = _on_times(table, column, times, options)
    if options.production:
        other = _on_times(table, options.production, times, options, may_be_negative=True)
    elif options.catch == "0" and not table.has("0"):
        other = np.zeros(len(biomass))
    elif options.catch or table.has("catch"):
        other = _on_times(table, options.catch or "catch", times, options)
    else:
        raise table.error(None, None, "name the column of catches with --catch. If there are none, give --catch 0.")

    # Production at a time needs the next biomass too, unless it is ready-made.
    is_known = ~np.isnan(biomass[:-1]) & ~np.isnan(other[:-1])
    if not options.production:
        is_known &= ~np.isnan(biomass[1:])
    if is_known.sum() < (needed := fewest_times(options.regimes)):
        simpler = f", or {_FEWEST_STATIC} with --no-regimes" * options.regimes
        raise table.error(
            None,
            column,
            f"production is known at {is_known.sum()} of the field's times ({times[0]:g} to {times[-1]:g}), which is "
            f"too short to fit. It takes {needed}{simpler}.",
        )
    biomass = smooth(biomass) if options.smooth_biomass else fill_gaps(biomass, options.fill)
    other = fill_gaps(other, options.fill)
    surplus = other[:-1] if options.production else surplus_production(biomass, other)
    first, last = np.flatnonzero(is_known)[[0, -1]]
    kept = slice(first, last + 1)
    return Production(times[kept], surplus[kept], biomass[kept], field.total[kept], int((~is_known[kept]).sum()))


def _on_times(
    table: Table, column: str, times: Array, options: PredatorFieldOptions, may_be_negative: bool = False
) -> Array:
    """A column's value at each of the field's times and the one after. Rows for one time may repeat it."""
    time = time_column(table, options.time)
    step = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else 1.0
    places, is_even = places_on(read_times(table, time), times[0], step)
    table.require(time, is_even, f"the field's times go from {times[0]:g} in steps of {step:g}, and these must too")
    given = amounts(table, column, may_be_negative)
    is_used = (places >= 0) & (places <= len(times)) & ~np.isnan(given)
    values = np.full(len(times) + 1, np.nan)
    values[places[is_used][::-1]] = given[is_used][::-1]
    table.take(is_used).require(
        column,
        values[places[is_used]] == given[is_used],
        "an earlier row gives another value for this time. If the table holds several prey or regions, use --by",
    )
    return values
