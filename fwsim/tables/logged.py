"""Recognises abundances that were logged before they were saved, which a model of abundances would log again."""

import re

import numpy as np

from fwsim.numerics import Array
from fwsim.tables.cells import heading_words
from fwsim.tables.table import Table

IF_NEGATIVE = "If the column holds logs or standardised values, give the abundances themselves"

_LOG_IN_HEADING = re.compile(r"\b(log|logged|ln|lg)\b|^(log|ln)([np]|abund\w*|count|dens\w*|biomass)\b")
_LARGEST_LOG = 40
_MOST_DECIMALS = 9
_COINCIDENCE = 1e-6


def doubt_logs(table: Table, column: str) -> None:
    """Note a doubt if the column seems to hold logs.

    Small, steady densities resemble logs, so size is not enough: the heading or the digits must show it.
    """
    values = table.numbers(column)
    values = np.unique(values[values > 0])
    if (values % 1 == 0).all() or values.max() > _LARGEST_LOG:
        return
    if _LOG_IN_HEADING.search(heading_words(table.source_of(column))):
        evidence = "its heading suggests logs"
    elif _are_logs_of_whole_numbers(values, np.e) or _are_logs_of_whole_numbers(values, 10):
        evidence = "its values are the logs of whole numbers"
    else:
        return
    message = (
        f"{evidence}, but they were taken as abundances, which makes every rate wrong. If they are logs, give the "
        "abundances themselves: the fit takes its own logs."
    )
    table.note_doubt("logged", None, column, message)


def _are_logs_of_whole_numbers(values: Array, base: float) -> bool:
    """Return whether each value is such a log to within its rounding, too exactly to be so by chance."""
    decimals = next((places for places in range(_MOST_DECIMALS) if (values.round(places) == values).all()), None)
    rounding = 10.0 ** -(decimals or _MOST_DECIMALS) / 2
    lowest, highest = base ** (values - rounding), base ** (values + rounding)
    if (np.floor(highest) < lowest).any():  # no whole number lies between the two
        return False
    chances = np.minimum(highest - lowest, 1.0)
    return bool(np.prod(chances) < _COINCIDENCE)
