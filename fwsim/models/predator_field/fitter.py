"""Fits production to biomass B and the field P, with and without regimes and predation:

    y_t = productivity[S_t] − density_dependence B_t − predation (P_t − mean P) + sigma ε_t

Predation is tested by the likelihood ratio, on the F scale. That is exact in a regression on fixed covariates, and a
small-sample correction under regimes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.predator_field import regimes
from fwsim.models.predator_field.production import Production
from fwsim.models.predator_field.settings import STAY_RANGE, PredatorFieldFitting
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


@dataclass(frozen=True)
class Fit:
    candidate: str
    status: str = OK
    loglik: float = np.nan
    values: Mapping[str, float] = field(default_factory=dict)
    fitted: Array | None = None
    chance_high: Array | None = None
    p_value: float = np.nan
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

    def spare(self, name: str) -> int:
        """Degrees of freedom for the error."""
        return self.size - len(CANDIDATES[name]) + 1

    def tested(self, full: Fit, without: Fit) -> Fit:
        spare = self.spare(full.candidate)
        ratio = spare * np.expm1(2 * max(full.loglik - without.loglik, 0) / self.size)
        return replace(full, p_value=float(special.fdtrc(1, spare, ratio)))


def fit_production(production: Production, fitting: PredatorFieldFitting) -> list[Fit]:
    data = _Scaled(production, fitting.form)
    if obstacle := data.obstacle():
        return [Fit(name, obstacle) for name in candidates(fitting)]
    static, _ = _regression(data, "static")
    full, half_width = _regression(data, "static_predation")
    fits = [static, data.tested(full, static)]
    return fits + _regimes(data, half_width, fitting.intervals == "profile") if fitting.regimes else fits


def _regression(data: _Scaled, name: str) -> tuple[Fit, float]:
    """Also the half-width of the last slope's interval, on the unit scale."""
    x = data.x[:, : 1 + ("predation" in CANDIDATES[name])]
    inverse = np.linalg.pinv(x)
    slopes = np.append(inverse @ data.y, 0.0)[:2]
    variance, spare = float(np.mean((data.y - data.x @ slopes) ** 2)), data.spare(name)
    loglik = -data.size / 2 * (LOG_2PI + np.log(variance) + 1)
    half_width = special.stdtrit(spare, 0.975) * np.sqrt(variance * data.size / spare) * np.linalg.norm(inverse[-1])
    fit = data.as_fit(name, loglik, {"productivity": 0.0}, slopes, np.sqrt(variance))
    if "predation" in fit.values:
        fit = replace(fit, limits=(data.predation(slopes[1] + half_width), data.predation(slopes[1] - half_width)))
    return fit, float(half_width)


def _regimes(data: _Scaled, half_width: float, with_interval: bool) -> list[Fit]:
    model = regimes.RegimeModel(data.y, data.x)

    def as_fit(name: str, peak: regimes.Peak) -> Fit:
        if not np.isfinite(peak.loglik):
            return Fit(name, "no_likelihood")
        if peak.point[regimes.LOG_SIGMA] < regimes.NO_SCATTER:
            return Fit(name, "exact_fit")
        levels, stays = peak.point[regimes.LEVELS], special.expit(peak.point[regimes.STAYS])
        low, high = np.argsort(levels)
        named = {"productivity_low": levels[low], "productivity_high": levels[high]}
        slopes, sigma = peak.point[[regimes.BIOMASS, regimes.FIELD]], np.exp(peak.point[regimes.LOG_SIGMA])
        fit, chances = data.as_fit(name, peak.loglik, named, slopes, sigma), model.chances(peak.point)
        return replace(
            fit,
            values={**fit.values, "stay_low": float(stays[low]), "stay_high": float(stays[high])},
            fitted=fit.fitted + data.sds[0] * (chances @ levels),
            chance_high=chances[:, high],
        )

    peaks = model.fit()
    without, full = as_fit("regimes", peaks[0]), as_fit("regimes_predation", peaks[1])
    if with_interval and full.status == OK:
        spare = data.spare(full.candidate)
        drop = data.size / 2 * np.log1p(special.fdtri(1, spare, 0.95) / spare)
        lower, upper = (data.predation(model.field_limit(peaks, drop, side * half_width)) for side in (1, -1))
        full = replace(full, limits=(lower, upper))
    return [without, data.tested(full, without) if full.status == without.status == OK else full]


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
            extras={"p_value": [fit.p_value for fit in fits]},
        )
