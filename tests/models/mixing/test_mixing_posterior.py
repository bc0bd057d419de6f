import numpy as np
import pytest
from scipy import linalg, special, stats

from fwsim.models.mixing.likelihood import Posterior, prepare
from fwsim.models.mixing.mixture import Factor, Mixture, Sources
from fwsim.models.mixing.settings import MixingFitting, priors_for
from tests.models.bayes.densities import assert_same_posterior

ALPHA = np.array([0.05, 1.0, 4.0])
GROUPS = ["a", "a", "b", "b", "b", "c", "d"]
SITES = ["north"] * 5 + ["south"] * 2


def random_mixture(has_groups):
    generator = np.random.default_rng(2)

    def sources():
        sd, offset, offset_sd, concentration = generator.uniform(0.3, 1, (4, 3, 2))
        samples = generator.integers(3, 9, (3, 2)).astype(float)
        return Sources(generator.normal(0, 3, (3, 2)), sd, samples, offset, offset_sd, concentration)

    values = generator.normal(size=(7, 2))
    values[5, 0] = np.nan
    sets, factors = Factor.of(SITES if has_groups else [""] * 7), {"group": Factor.of(GROUPS)} if has_groups else {}
    return Mixture(["x", "y"], ["p", "q", "r"], values, [sources() for _ in sets.levels], sets, factors)


def plain_loglik(mixture, diets, variances, error, parameter, is_shared):
    """The consumers of a set are jointly normal, because they share their sources' unknown means."""
    total = 0
    for code, sources in enumerate(mixture.source_sets):
        for j in range(2):
            rows = (mixture.set_of.codes == code) & np.isfinite(mixture.values[:, j])
            weights = diets[rows] * sources.concentration[:, j]
            weights /= weights.sum(axis=1, keepdims=True)
            variance, offset_variance = variances[code, :, j], sources.discrimination_sd[:, j] ** 2
            process = weights**2 @ (variance + (0 if is_shared else offset_variance))
            scatter = process
            if error == "multiplicative":
                scatter = process * parameter[j]
            elif error != "process":
                scatter = process * (error == "additive") + parameter[j] ** 2
            doubt = variance / sources.samples[:, j] + (offset_variance if is_shared else 0)
            covariance = np.diag(scatter) + weights * doubt @ weights.T
            mean = weights @ (sources.mean + sources.discrimination)[:, j]
            total += stats.multivariate_normal.logpdf(mixture.values[rows, j], mean, covariance)
    return total


@pytest.mark.parametrize(
    ("error", "has_groups", "is_shared"),
    [("multiplicative", True, False), ("additive", False, True), ("residual", False, False), ("process", False, False)],
)
def test_the_posterior_is_as_the_manual_states_it(error, has_groups, is_shared):
    mixture = random_mixture(has_groups)
    stated_sd, samples = (np.array([getattr(each, key) for each in mixture.source_sets]) for key in ("sd", "samples"))
    every_value = np.vstack([mixture.values, *(each.corrected for each in mixture.source_sets)])
    tracer_range = np.nanmax(every_value, axis=0) - np.nanmin(every_value, axis=0)
    basis = linalg.null_space(np.ones((1, 3)))

    def to_parameters(free, kept):
        variances = stated_sd**2 * np.exp(-free["source_variance"] / np.sqrt((samples - 1) / 2))
        grouping = np.r_[kept["group_sd0"], (kept["effects0"] @ basis).ravel()] if has_groups else []
        return np.r_[np.exp(kept["logits"]) ** ALPHA, variances.ravel(), kept.get("error", []), grouping]

    def plain(parameters):
        powers, variances, parameter, grouping = np.split(
            parameters, np.cumsum([3, samples.size, 2 * (error != "process")])
        )
        # Gamma variates are proportional to a Dirichlet, here with their sum's shape changed to 3. They are passed
        # as powers, since finite differences cannot resolve the smallest.
        amounts, variances = powers ** (1 / ALPHA), variances.reshape(samples.shape)
        total = stats.gamma.logpdf(amounts, ALPHA).sum() + np.log(amounts / powers).sum()
        total += stats.gamma.logpdf(amounts.sum(), 3) - stats.gamma.logpdf(amounts.sum(), ALPHA.sum())
        total += stats.invgamma.logpdf(variances, (samples - 1) / 2, scale=(samples - 1) * stated_sd**2 / 2).sum()
        if error in ("additive", "residual"):
            total += stats.halfnorm.logpdf(parameter, scale=tracer_range).sum()
        logits = np.tile(np.log(amounts), (7, 1))
        if has_groups:
            total += stats.norm.logpdf(grouping[1:], scale=grouping[0]).sum()
            logits += (grouping[1:].reshape(4, 2) @ basis.T)[mixture.factors["group"].codes]
        return total + plain_loglik(mixture, special.softmax(logits, axis=1), variances, error, parameter, is_shared)

    posterior = Posterior(priors_for(MixingFitting(error=error), has_groups), error, is_shared, estimates_sources=True)
    assert_same_posterior(posterior, prepare(mixture, ALPHA), to_parameters, plain)
