"""Which steps of a batch of series a fit uses. Every candidate is scored on the same ones."""

import numpy as np

from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting


def is_survey(series: Series, data_model: str, fitting: FoodWebFitting) -> bool:
    """Whether the fit integrates out abundances that are not known. If not, a step needs every count at its start."""
    uses = DATA_MODELS[data_model]
    is_exact = fitting.counting_error == "none" or (fitting.counting_error == "known" and series.count_sd is None)
    has_samples = uses.kills or (uses.diet and not (series.items is None and series.shares is None))
    # An index says nothing exact of the abundance before a removal, and neither do counts of recruits that wait.
    hides_states = fitting.recruit_lag > 0 or bool(fitting.index and fitting.removal_timing == "end")
    return not is_exact or has_samples or hides_states or not series.has_plain_counts


class Steps:
    """Marks the steps that a fit uses.

    Arrays are [series, row] unless a comment says otherwise.

    Attributes:
        has_covariates: every term has a value in the step that starts at the row.
        is_used: the fit uses the step that starts at the row.
        is_real: the row is the start or the end of a step that is used.
        age: the number of used steps that lead up to the row without a break.
        is_linked: [series, row, species]. The species' next abundance is predicted from this row.
        is_first: [series, row, species]. The row is real, but no earlier row predicts the species in it.
        transitions: [series]. The number of steps in which any species is predicted.
    """

    def __init__(self, series: Series, fitting: FoodWebFitting, integrates: bool) -> None:
        """Unless missing abundances are integrated out, a step needs all of them at its start."""
        self.regressors = {column.label: column.values for term in fitting.terms for column in term.regressors(series)}
        self.has_covariates = np.ones(series.durations.shape, bool)
        for values in self.regressors.values():
            self.has_covariates &= ~np.isnan(values)
        has_counts = np.reshape(~np.isnan(series.counts).all(axis=(1, 2, 3)), (-1, 1))
        self.is_used = (series.durations > 0) & self.has_covariates & has_counts
        is_counted = np.isfinite(series.log_abundance)
        if not integrates:
            self.is_used &= is_counted.all(axis=2)

        rows = np.arange(self.is_used.shape[1])
        follows = np.c_[np.zeros(len(series), bool), self.is_used[:, :-1]]
        self.is_real = self.is_used | follows
        self.age = rows - np.maximum.accumulate(np.where(follows, 0, rows), axis=1)
        # A step is not predicted if its recruits come from kills before the first row.
        self.is_linked = np.repeat((self.is_used & (self.age >= fitting.recruit_lag))[..., None], series.prey + 1, 2)
        if not integrates:
            self.is_linked &= np.roll(is_counted, -1, axis=1)
        self.is_first = self.is_real[..., None] & ~np.roll(self.is_linked, 1, axis=1)  # the last row is never linked
        self.transitions = self.is_linked.any(axis=2).sum(axis=1)
