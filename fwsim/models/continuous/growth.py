"""A prey's growth between its counts, regressed on the predator: Eq. 2 with no priors, for many series at once.

    log N[later] − log N[earlier] = r Δ − c Σ P Δ + noise

The noise is the process's, and that of the two counts, which neighbouring intervals share. σ is found by restricted
maximum likelihood on a grid, and r and c by generalized least squares. Prey that limit themselves add − s N Δ.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from fwsim.models.continuous.surveys import Surveys
from fwsim.numerics import Array

_VAGUEST = 0.5  # CV. Beyond it, a count with a normal error may be 0, and its log says little
_SIGMAS = np.geomspace(0.02, 3, 25)  # in SDs of the growth


@dataclass(frozen=True)
class Counts:
    """The surveys in which one prey's log abundance is known."""

    places: NDArray[np.intp]
    logs: Array
    cv: Array
    design: Array  # [interval, (Δ, −Σ P Δ, and perhaps N Δ)]

    @classmethod
    def of(cls, surveys: Surveys, prey: int, survey_error: str) -> "Counts":
        values = surveys.prey[:, prey]
        cv = surveys.prey_se[:, prey] / np.where(values > 0, values, np.nan)
        highest_cv = _VAGUEST if survey_error == "normal" else np.inf
        places = np.flatnonzero(cv <= highest_cv)
        exposure = np.r_[0, np.cumsum(surveys.predator[:-1] * np.diff(surveys.times))]
        design = np.diff([surveys.times[places], -exposure[places]]).T
        return cls(places, np.log(values[places]), cv[places], design)

    def with_crowding(self) -> "Counts":
        crowding = np.exp(self.logs[:-1] - self.logs.max(initial=-np.inf)) * self.design[:, 0]
        return replace(self, design=np.column_stack([self.design, crowding]))

    @property
    def spare(self) -> int:
        """The residual degrees of freedom."""
        return len(self.design) - len(self.design.T)


class Regression(NamedTuple):
    """Each has a first axis for the series. The residuals and the design are whitened."""

    residuals: Array
    design: Array
    c: Array
    c_se: Array


def regress(counts: Counts, logs: Array) -> Regression:
    """Regress growth on the predator for each series in `logs`, which is [series, count].

    Every series has the errors and the design of `counts`, and gets the σ on the grid that suits it best.
    """
    growth, gaps = np.diff(logs).T, counts.design[:, 0]
    differences = np.diff(np.eye(len(counts.cv)), axis=0)
    count_covariance = differences * counts.cv**2 @ differences.T
    scale = max(float(np.median((growth / np.sqrt(gaps[:, None])).std(axis=0))), 1e-9)
    units = np.linalg.norm(counts.design, axis=0)
    costs, fits = [], []
    for sigma in scale * _SIGMAS:
        root = np.linalg.cholesky(
            np.diag(sigma**2 * gaps) + count_covariance + 1e-12 * np.diag(np.diag(count_covariance))
        )
        y, x = (linalg.solve_triangular(root, side, lower=True) for side in (growth, counts.design / units))
        inverse = np.linalg.pinv(x, rtol=1e-9)
        lengths = np.linalg.svd(x, compute_uv=False)
        residuals = y - x @ (inverse @ y)
        squares = (residuals**2).sum(axis=0)
        is_free = lengths > 1e-9 * lengths[0]
        costs.append(squares / 2 + np.log(np.diag(root)).sum() + np.log(lengths[is_free]).sum())
        se = np.inf
        if is_free.all():
            # The counts' errors may leave less scatter than they claim, which is no reason to be surer.
            se = np.linalg.norm(inverse[1]) * np.sqrt(np.maximum(squares / counts.spare, 1))
        fits.append(
            Regression(
                residuals=residuals.T,
                design=np.broadcast_to(x, (len(logs), *x.shape)),
                c=inverse[1] @ y / units[1],
                c_se=np.broadcast_to(se / units[1], len(logs)),
            )
        )
    best_sigmas = np.argmin(costs, axis=0)

    def at_best_sigma(by_sigma: tuple[Array, ...]) -> Array:
        return np.array([by_sigma[best][series] for series, best in enumerate(best_sigmas)])

    return Regression._make(map(at_best_sigma, zip(*fits, strict=True)))


def p_of_predation(surveys: Surveys, prey: int, survey_error: str, is_self_limited: bool = False) -> float:
    """Test whether a prey grows more slowly when the predator is commoner.

    Return the one-sided p-value, or 1 if there are too few counts.
    """
    counts = Counts.of(surveys, prey, survey_error)
    if is_self_limited:
        counts = counts.with_crowding()
    if counts.spare < 1:
        return 1.0
    found = regress(counts, counts.logs[None])
    return float(special.stdtr(counts.spare, -found.c[0] / found.c_se[0]))
