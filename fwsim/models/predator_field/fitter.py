"""Fits production to the prey's biomass B and the field P, with and without regimes S and predation:

    y_t = productivity[S_t] − density_dependence B_t − predation (P_t − mean P) + sigma ε_t,    ε_t ~ N(0, 1)

y is SP / B, which like P is a rate per time step, or else SP itself. Predation is tested against `surrogates`. The
nominal test is given too: with n times, d error degrees of freedom and log-likelihoods ℓ₁ and ℓ₀ with and without
predation, it refers d (exp(2 (ℓ₁ − ℓ₀) / n) − 1) to F(1, d), which is exact only for independent noise and fixed B.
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
_REGIMES = ("productivity_low", "productivity_high", "stay_low", "stay_high")
CANDIDATES = {
    "static": ("productivity", *_SHARED),
    "static_predation": ("predation", "productivity", *_SHARED),
    "regimes": (*_REGIMES, *_SHARED),
    "regimes_predation": ("predation", *_REGIMES, *_SHARED),
}
_NEGLIGIBLE = 1e-7
_SAME_REGIME = 0.05  # a shift, in units of sigma
FEWEST_STATIC, FEWEST_WITH_REGIMES = 8, 15


@dataclass(frozen=True)
class Production:
    """A prey's series, each [time], at consecutive times with no gaps."""

    times: Array
    surplus: Array
    biomass: Array
    field: Array
    filled: int = 0  # times whose production rests on a filled value

    def response(self, form: str) -> Array:
        return self.surplus / self.biomass if form == "per_capita" else self.surplus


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
        """If so, the fit is the static one, and says nothing of how long a regime lasts."""
        shift = self.values.get("productivity_high", np.nan) - self.values.get("productivity_low", np.nan)
        return shift < _SAME_REGIME * self.values.get("sigma", np.nan)


def candidates(fitting: PredatorFieldFitting) -> list[str]:
    return [name for name in CANDIDATES if fitting.regimes or name.startswith("static")]


def parameter_names(fitting: PredatorFieldFitting) -> list[str]:
    return list(dict.fromkeys(name for each in reversed(candidates(fitting)) for name in CANDIDATES[each]))


class _Scaled:
    """The data with zero means and unit variances, so that no result depends on units."""

    def __init__(self, production: Production, form: str) -> None:
        columns = np.column_stack([production.response(form), production.biomass, production.field])
        self.means, self.sds = columns.mean(axis=0), columns.std(axis=0)
        varies = self.sds > _NEGLIGIBLE * np.abs(self.means)
        self.columns = np.where(varies, columns - self.means, 0) / np.where(varies, self.sds, 1)
        self.y, self.x, self.size = self.columns[:, 0], self.columns[:, 1:], len(columns)

    def obstacle(self) -> str | None:
        if not self.x[:, 1].any():
            return "constant_field"
        if np.linalg.matrix_rank(self.x, rtol=_NEGLIGIBLE) < 2:
            return "collinear"
        return "exact_fit" if np.linalg.matrix_rank(self.columns, rtol=_NEGLIGIBLE) < 3 else None

    def predation(self, slope: float) -> float:
        return float(-slope * self.sds[0] / self.sds[2])

    def as_fit(self, name: str, loglik: float, levels: Mapping[str, float], slopes: Array, sigma: float) -> Fit:
        density_dependence = float(-slopes[0] * self.sds[0] / self.sds[1])
        origin = self.means[0] + density_dependence * self.means[1]
        values = {key: float(origin + level * self.sds[0]) for key, level in levels.items()}
        values |= {"density_dependence": density_dependence, "sigma": float(sigma * self.sds[0])}
        if "predation" in CANDIDATES[name]:
            values["predation"] = self.predation(slopes[1])
        fitted = self.means[0] + self.sds[0] * (self.x @ slopes)
        return Fit(name, OK, float(loglik - self.size * np.log(self.sds[0])), values, fitted)

    def error_df(self, name: str) -> int:
        return self.size - len(CANDIDATES[name]) + 1

    def tested(self, full: Fit, without: Fit, step: float | None) -> Fit:
        """`step` is a first guess at the half-width of the slope's interval, or None for no interval."""
        error_df = self.error_df(full.candidate)
        ratio = error_df * np.expm1(2 * max(full.loglik - without.loglik, 0) / self.size)
        test = SurrogateTest(self.y, self.x, with_regimes=full.high_probability is not None)
        if step:
            slope = -full.values["predation"] * self.sds[2] / self.sds[0]
            lower, upper = (self.predation(test.limit(slope, side * step)) for side in (1, -1))
            full = replace(full, limits=(lower, upper))
        return replace(full, p_value=test.p_value(), nominal_p_value=float(special.fdtrc(1, error_df, ratio)))


def fit_production(production: Production, fitting: PredatorFieldFitting) -> list[Fit]:
    data = _Scaled(production, fitting.form)
    if obstacle := data.obstacle():
        return [Fit(name, obstacle) for name in candidates(fitting)]
    static, _ = _regression(data, "static")
    full, half_width = _regression(data, "static_predation")
    fits = [static, data.tested(full, static, half_width)]
    return fits + _regimes(data, half_width if fitting.intervals == "profile" else None) if fitting.regimes else fits


def _regression(data: _Scaled, name: str) -> tuple[Fit, float]:
    """Also the half-width of the last slope's t interval, on the unit scale."""
    x = data.x[:, : 1 + ("predation" in CANDIDATES[name])]
    inverse = np.linalg.pinv(x)
    slopes = np.append(inverse @ data.y, 0.0)[:2]
    variance, error_df = float(np.mean((data.y - data.x @ slopes) ** 2)), data.error_df(name)
    loglik = -data.size / 2 * (LOG_2PI + np.log(variance) + 1)
    half_width = (
        special.stdtrit(error_df, 0.975) * np.sqrt(variance * data.size / error_df) * np.linalg.norm(inverse[-1])
    )
    return data.as_fit(name, loglik, {"productivity": 0.0}, slopes, np.sqrt(variance)), float(half_width)


def _regimes(data: _Scaled, step: float | None) -> list[Fit]:
    model = likelihood.RegimeModel(data.y, data.x)

    def as_fit(name: str, peak: likelihood.Peak) -> Fit:
        if not np.isfinite(peak.loglik):
            return Fit(name, "no_likelihood")
        if peak.point[likelihood.LOG_SIGMA] < likelihood.NO_SCATTER:
            return Fit(name, "exact_fit")
        if not model.is_peak(peak, None if "predation" in CANDIDATES[name] else 0.0):
            return Fit(name, "not_converged")
        levels, stays = peak.point[likelihood.LEVELS], special.expit(peak.point[likelihood.STAYS])
        low, high = np.argsort(levels)
        named = {"productivity_low": levels[low], "productivity_high": levels[high]}
        slopes, sigma = peak.point[[likelihood.BIOMASS, likelihood.FIELD]], np.exp(peak.point[likelihood.LOG_SIGMA])
        fit, probabilities = data.as_fit(name, peak.loglik, named, slopes, sigma), model.probabilities(peak.point)
        return replace(
            fit,
            values={**fit.values, "stay_low": float(stays[low]), "stay_high": float(stays[high])},
            fitted=fit.fitted + data.sds[0] * (probabilities @ levels),
            high_probability=probabilities[:, high],
        )

    peaks = model.fit()
    without, full = as_fit("regimes", peaks[0]), as_fit("regimes_predation", peaks[1])
    return [without, data.tested(full, without, step) if full.status == without.status == OK else full]


def gather(results: Sequence[Sequence[Fit]], n_obs: int) -> Iterator[Fits]:
    """From each data set's fits to each candidate's."""
    for fits in zip(*results, strict=True):
        name, estimates = fits[0].candidate, {}
        for parameter in CANDIDATES[name]:
            values = np.array([fit.values.get(parameter, np.nan) for fit in fits])
            if parameter == "predation":
                lower, upper = np.transpose([fit.limits for fit in fits])
                estimates[parameter] = Estimate(values, lower, upper, unidentified=np.isinf(upper - lower))
            elif parameter.startswith("stay"):
                at_bound = np.isclose(values[:, None], STAY_RANGE).any(axis=1)
                is_idle = [fit.regimes_coincide for fit in fits]
                estimates[parameter] = Estimate(values, at_bound=at_bound, unidentified=is_idle)
            else:
                estimates[parameter] = Estimate(values)
        yield Fits(
            name,
            [fit.loglik for fit in fits],
            len(CANDIDATES[name]),
            n_obs,
            estimates,
            [fit.status for fit in fits],
            extras={name: [getattr(fit, name) for fit in fits] for name in ("p_value", "nominal_p_value")},
        )
