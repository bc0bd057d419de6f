"""Fits production to the prey's biomass B and the field P, with and without regimes S and predation.

    y_t = productivity[S_t] − density_dependence B_t − predation (P_t − mean P) + sigma ε_t,    ε_t ~ N(0, 1)

The response y is the surplus production SP, or by default SP / B, which like P is a rate per time step.

Predation is tested against `surrogates`. The nominal F test is given too. With n times, d error degrees of freedom,
and log-likelihoods ℓ₁ and ℓ₀ with and without predation, it refers d (exp(2 (ℓ₁ − ℓ₀) / n) − 1) to F(1, d). That is
exact only for independent noise and fixed B.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.predator_field import likelihood
from fwsim.models.predator_field.settings import STAY_RANGE, PredatorFieldFitting
from fwsim.models.predator_field.surrogates import SurrogateTest
from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI

_SHARED = ("density_dependence", "sigma")
REGIME_LEVELS = ("productivity_low", "productivity_high")
_STAYS = ("stay_low", "stay_high")
_REGIMES = (*REGIME_LEVELS, *_STAYS)
CANDIDATES = {
    "static": ("productivity", *_SHARED),
    "static_predation": ("predation", "productivity", *_SHARED),
    "regimes": (*_REGIMES, *_SHARED),
    "regimes_predation": ("predation", *_REGIMES, *_SHARED),
}
WITH_PREDATION = {"static": "static_predation", "regimes": "regimes_predation"}
_NEGLIGIBLE = 1e-7
_SAME_REGIME = 0.05  # a shift, in units of sigma
FEWEST_STATIC, FEWEST_WITH_REGIMES = 8, 15


def has_regimes(candidate: str) -> bool:
    return "stay_low" in CANDIDATES[candidate]


def has_predation(candidate: str) -> bool:
    return "predation" in CANDIDATES[candidate]


@dataclass(frozen=True)
class Production:
    """A prey's series, each [time], at consecutive times with no gaps."""

    times: Array
    surplus: Array
    biomass: Array
    field: Array
    filled: int = 0  # times whose production rests on a filled value

    def response(self, form: str) -> Array:
        if form == "per_capita":
            return self.surplus / self.biomass
        return self.surplus


def fewest_times(with_regimes: bool) -> int:
    return FEWEST_WITH_REGIMES if with_regimes else FEWEST_STATIC


def surplus_production(biomass: Array, catch: Array) -> Array:
    """SP_t = B_t+1 − B_t + C_t, with catch C, for every time but the last."""
    return np.asarray(np.diff(biomass) + catch[:-1])


@dataclass(frozen=True)
class Fit:
    candidate: str
    status: str = OK
    loglik: float = np.nan
    values: Mapping[str, float] = field(default_factory=dict)
    fitted: Array | None = None
    high_probability: Array | None = None
    p_value: float = np.nan
    nominal_p_value: float = np.nan
    limits: tuple[float, float] = (np.nan, np.nan)  # of predation

    @property
    def regimes_coincide(self) -> bool:
        """Whether the two regimes are alike. The fit is then the static one, and cannot tell how long each lasts."""
        shift = self.values.get("productivity_high", np.nan) - self.values.get("productivity_low", np.nan)
        return shift < _SAME_REGIME * self.values.get("sigma", np.nan)


def candidates(fitting: PredatorFieldFitting) -> list[str]:
    return [name for name in CANDIDATES if fitting.regimes or not has_regimes(name)]


def parameter_names(fitting: PredatorFieldFitting) -> list[str]:
    return list(dict.fromkeys(name for candidate in reversed(candidates(fitting)) for name in CANDIDATES[candidate]))


class _Scaled:
    """The data with zero means and unit variances, so that no result depends on units."""

    def __init__(self, production: Production, form: str) -> None:
        columns = np.column_stack([production.response(form), production.biomass, production.field])
        self.means, self.sds = columns.mean(axis=0), columns.std(axis=0)
        varies = self.sds > _NEGLIGIBLE * np.abs(self.means)
        self.columns = np.where(varies, columns - self.means, 0) / np.where(varies, self.sds, 1)
        self.y = self.columns[:, 0]
        self.x = self.columns[:, 1:]  # biomass, and then the field
        self.size = len(columns)

    def obstacle(self) -> str | None:
        """Return the status of every candidate if none can be fitted to these data, or else None."""
        if not self.x[:, 1].any():
            return "constant_field"
        if np.linalg.matrix_rank(self.x, rtol=_NEGLIGIBLE) < 2:
            return "collinear"
        if np.linalg.matrix_rank(self.columns, rtol=_NEGLIGIBLE) < 3:
            return "exact_fit"
        return None

    def predation(self, slope: float) -> float:
        """Turn a standardized slope on the field into the parameter `predation`, in the user's units."""
        return float(-slope * self.sds[0] / self.sds[2])

    def as_fit(self, name: str, loglik: float, levels: Mapping[str, float], slopes: Array, sigma: float) -> Fit:
        """Bring a fit to the standardized data back to the user's units."""
        density_dependence = float(-slopes[0] * self.sds[0] / self.sds[1])
        origin = self.means[0] + density_dependence * self.means[1]
        values = {key: float(origin + level * self.sds[0]) for key, level in levels.items()}
        values |= {"density_dependence": density_dependence, "sigma": float(sigma * self.sds[0])}
        if has_predation(name):
            values["predation"] = self.predation(slopes[1])
        fitted = self.means[0] + self.sds[0] * (self.x @ slopes)
        return Fit(name, OK, float(loglik - self.size * np.log(self.sds[0])), values, fitted)

    def error_df(self, name: str) -> int:
        return self.size - len(CANDIDATES[name]) + 1

    def tested(self, full: Fit, without: Fit, step: float | None) -> Fit:
        """Add the tests of predation to the fit that has it, and its interval too if `step` is given.

        `step` is a first guess at the half-width of the interval of the standardized slope.
        """
        error_df = self.error_df(full.candidate)
        ratio = error_df * np.expm1(2 * max(full.loglik - without.loglik, 0) / self.size)
        test = SurrogateTest(self.y, self.x, with_regimes=full.high_probability is not None)
        if step:
            slope = -full.values["predation"] * self.sds[2] / self.sds[0]
            lower, upper = (self.predation(test.limit(slope, side * step)) for side in (1, -1))
            full = replace(full, limits=(lower, upper))
        return replace(full, p_value=test.p_value(), nominal_p_value=float(special.fdtrc(1, error_df, ratio)))


def fit_production(production: Production, fitting: PredatorFieldFitting) -> list[Fit]:
    """Fit every candidate, in the order of `candidates`."""
    data = _Scaled(production, fitting.form)
    if obstacle := data.obstacle():
        return [Fit(name, obstacle) for name in candidates(fitting)]
    static, _ = _regression(data, "static")
    full, half_width = _regression(data, "static_predation")
    fits = [static, data.tested(full, static, half_width)]
    if fitting.regimes and fitting.intervals == "profile":
        fits += _fit_regimes(data, half_width)
    elif fitting.regimes:
        fits += _fit_regimes(data, None)
    return fits


def _regression(data: _Scaled, name: str) -> tuple[Fit, float]:
    """Fit a static candidate. Also return the half-width of the t interval of its last standardized slope."""
    x = data.x
    if not has_predation(name):
        x = x[:, :1]
    inverse = np.linalg.pinv(x)
    slopes = np.zeros(2)
    slopes[: len(inverse)] = inverse @ data.y
    variance = float(np.mean((data.y - data.x @ slopes) ** 2))
    error_df = data.error_df(name)
    loglik = -data.size / 2 * (LOG_2PI + np.log(variance) + 1)
    half_width = (
        special.stdtrit(error_df, 0.975) * np.sqrt(variance * data.size / error_df) * np.linalg.norm(inverse[-1])
    )
    return data.as_fit(name, loglik, {"productivity": 0.0}, slopes, np.sqrt(variance)), float(half_width)


def _fit_regimes(data: _Scaled, step: float | None) -> list[Fit]:
    """Fit the two candidates with regimes. `step` is as in `_Scaled.tested`."""
    model = likelihood.RegimeModel(data.y, data.x)
    peak_without, peak_with = model.fit()
    without = _regime_fit("regimes", data, model, peak_without, field_slope=0.0)
    full = _regime_fit("regimes_predation", data, model, peak_with, field_slope=None)
    if full.status == without.status == OK:
        full = data.tested(full, without, step)
    return [without, full]


def _regime_fit(
    name: str, data: _Scaled, model: likelihood.RegimeModel, peak: likelihood.Peak, field_slope: float | None
) -> Fit:
    """Turn the end of a search into a fit. `field_slope` is the value at which the search held that slope, if any."""
    if not np.isfinite(peak.loglik):
        return Fit(name, "no_likelihood")
    if peak.point[likelihood.LOG_SIGMA] < likelihood.NO_SCATTER:
        return Fit(name, "exact_fit")
    if not model.is_peak(peak, field_slope):
        return Fit(name, "not_converged")
    levels = peak.point[likelihood.LEVELS]
    stays = special.expit(peak.point[likelihood.STAYS])
    slopes = peak.point[[likelihood.BIOMASS, likelihood.FIELD]]
    sigma = np.exp(peak.point[likelihood.LOG_SIGMA])
    low, high = np.argsort(levels)
    named_levels = {"productivity_low": levels[low], "productivity_high": levels[high]}
    fit = data.as_fit(name, peak.loglik, named_levels, slopes, sigma)
    probabilities = model.probabilities(peak.point)
    return replace(
        fit,
        values={**fit.values, "stay_low": float(stays[low]), "stay_high": float(stays[high])},
        fitted=fit.fitted + data.sds[0] * (probabilities @ levels),
        high_probability=probabilities[:, high],
    )


def gather(results: Sequence[Sequence[Fit]], n_obs: int) -> Iterator[Fits]:
    """Regroup the fits of several data sets, and yield one set of columns for each candidate."""
    for fits in zip(*results, strict=True):
        name = fits[0].candidate
        estimates = {}
        for parameter in CANDIDATES[name]:
            values = np.array([fit.values.get(parameter, np.nan) for fit in fits])
            if parameter == "predation":
                lower, upper = np.transpose([fit.limits for fit in fits])
                estimates[parameter] = Estimate(values, lower, upper, unidentified=np.isinf(upper - lower))
            elif parameter in _STAYS:
                at_bound = np.isclose(values[:, None], STAY_RANGE).any(axis=1)
                is_meaningless = [fit.regimes_coincide for fit in fits]
                estimates[parameter] = Estimate(values, at_bound=at_bound, unidentified=is_meaningless)
            else:
                estimates[parameter] = Estimate(values)
        yield Fits(
            name,
            [fit.loglik for fit in fits],
            len(CANDIDATES[name]),
            n_obs,
            estimates,
            [fit.status for fit in fits],
            extras={
                "p_value": [fit.p_value for fit in fits],
                "nominal_p_value": [fit.nominal_p_value for fit in fits],
            },
        )
