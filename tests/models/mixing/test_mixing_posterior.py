"""Holds the sampler's density, and each consumer's density when it is left out, to plain statements of the model."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import linalg, special, stats

from fwsim.models.bayes.draws import Draws
from fwsim.models.mixing import covariance
from fwsim.models.mixing.fitter import Sampled, posterior_of
from fwsim.models.mixing.inputs import Padding
from fwsim.models.mixing.mixture import Factor, Mixture, Sources
from fwsim.models.mixing.predictive import fitted_tracers, leave_one_out_densities
from fwsim.models.mixing.settings import MixingFitting
from tests.models.bayes.densities import assert_same_posterior

ALPHA = np.array([0.05, 1.0, 4.0])
GROUPS = ["a", "a", "b", "b", "b", "c", "d"]
SITES = ["north"] * 5 + ["south"] * 2
SEXES = ["m", "f", "m", "f", "f", "m", "f"]
LENGTHS = np.array([3.0, 5, 4, 9, 9, 1, 2])
BASIS = linalg.null_space(np.ones((1, 3)))
UPPER = np.triu_indices(2)
QUICKLY = {"xla_backend_optimization_level": 0}
COVARIANCES = jax.jit(covariance.source_covariances, compiler_options=QUICKLY)


def random_mixture(parts):
    generator = np.random.default_rng(2)

    def sources():
        sd, offset, offset_sd, concentration = generator.uniform(0.3, 1, (4, 3, 2))
        samples = generator.integers(3, 9, (3, 1 if "raw" in parts else 2)) * np.ones((3, 2))
        correlation = np.array([[[1, r], [r, 1]] for r in (0.7, -0.4, 0.1)]) if "raw" in parts else None
        return Sources(generator.normal(0, 3, (3, 2)), sd, samples, offset, offset_sd, concentration, correlation)

    values = generator.normal(size=(7, 2))
    values[4, 0] = np.nan
    set_of = Factor.of(SITES if {"sets", "pooled"} & parts else [""] * 7)
    sets = [sources() for _ in set_of.levels]
    if "pooled" in parts:
        sets[1] = sets[0]._replace(discrimination=sets[1].discrimination, discrimination_sd=sets[1].discrimination_sd)
    if "lacking" in parts:
        sets = [each._replace(is_present=np.array([True, i == 0, True])) for i, each in enumerate(sets)]
    mixture = Mixture(["x", "y"], ["p", "q", "r"], values, sets, set_of, {"group": Factor.of(GROUPS)})
    mixture = replace(mixture, fixed={"sex": Factor.in_order(SEXES)}, covariates={"length": LENGTHS})
    return replace(mixture.with_only(parts), pool_of=np.array([0, 0]) if "pooled" in parts else None)


class Plain:
    """The model as the manual states it, with every consumer in one multivariate normal."""

    def __init__(self, parts, **fitting):
        self.parts, self.mixture = set(parts.split()), random_mixture(set(parts.split()))
        self.fitting = MixingFitting(alpha=dict(zip("pqr", ALPHA, strict=True)), **fitting)
        self.posterior, self.inputs = posterior_of(self.mixture, self.fitting)
        self.pools = self.mixture.source_sets[:1] if "pooled" in self.parts else self.mixture.source_sets

    def named(self, free, kept):
        # Gamma variates are proportional to a Dirichlet. They are passed as powers, since finite differences cannot
        # resolve the smallest.
        found = {"powers": np.exp(kept["logits"]) ** ALPHA}
        if "raw" in self.parts:
            found["covariances"] = np.array(COVARIANCES(free["source_covariance"], self.inputs)[0])[..., *UPPER]
        else:
            sd, samples = (np.array([getattr(each, key) for each in self.pools]) for key in ("sd", "samples"))
            found["variances"] = sd**2 * np.exp(-free["source_variance"] / np.sqrt((samples - 1) / 2))
        if "error" in kept:
            found["error"] = kept["error"]
        if "correlation" in kept:
            found["correlation"] = kept["correlation"][0, 1]
        if "correlation" in kept and "error" in free:  # the Wishart behind a uniform correlation has two idle scales
            first, second, below = free["residual"] / np.sqrt([1.5, 1, 1])
            found["idle"] = np.array([3 * np.exp(first), 2 * np.exp(second) + below**2])
        if "discrimination" in free:
            found["discrimination"] = free["discrimination"]
        if "coefficients" in kept:
            found["coefficients"] = kept["coefficients"] @ BASIS
        if "group" in self.parts:
            found |= {"group_sd": kept["group_sd0"], "effects": kept["effects0"] @ BASIS}
        self.shapes = {name: np.shape(each) for name, each in found.items()}
        return found

    def to_parameters(self, free, kept):
        return np.concatenate([np.ravel(each) for each in self.named(free, kept).values()])

    def log_density(self, vector):
        parts = np.split(vector, np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()]))
        named = {name: part.reshape(shape) for (name, shape), part in zip(self.shapes.items(), parts, strict=False)}
        return self.log_prior(named) + self.loglik(named, np.ones(7, bool))

    def source_covariances(self, named):
        return (
            named["covariances"][..., [[0, 1], [1, 2]]]
            if "raw" in self.parts
            else named["variances"][..., None] * np.eye(2)
        )

    def residual(self, named):
        r = named.get("correlation", 0)
        return np.outer(named["error"], named["error"]) * np.array([[1, r], [r, 1]])

    def pooled_variance(self):
        """From samples that have just the stated means and SDs."""
        [sources], variances = self.pools, []
        for j, values in enumerate(self.mixture.values.T):
            moments = zip(sources.mean[:, j], sources.sd[:, j], sources.samples[:, j], strict=True)
            samples = [mean + sd * stats.zscore(np.arange(n), ddof=1) for mean, sd, n in moments]
            variances.append(np.nanvar(np.concatenate([values, *samples]), ddof=1))
        return variances

    def log_prior(self, named):
        amounts = named["powers"] ** (1 / ALPHA)  # their sum's shape is changed to 3
        total = stats.gamma.logpdf(amounts, ALPHA).sum() + np.log(amounts / named["powers"]).sum()
        total += stats.gamma.logpdf(amounts.sum(), 3) - stats.gamma.logpdf(amounts.sum(), ALPHA.sum())
        for sources, matrices in zip(self.pools, self.source_covariances(named), strict=True):
            for k, (df, sd, matrix) in enumerate(zip(sources.samples - 1, sources.sd, matrices, strict=True)):
                if "raw" in self.parts:  # 1 / σ for each SD and a uniform correlation, as a density of the matrix
                    total += stats.wishart.logpdf(df[0] * np.outer(sd, sd) * sources.correlation[k], df[0], matrix)
                    total -= 1.5 * np.log(np.diag(matrix)).sum()
                else:
                    shape = (df + self.fitting.as_mixsiar) / 2
                    total += stats.invgamma.logpdf(np.diag(matrix), shape, scale=df * sd**2 / 2).sum()
        if "correlation" in named and "idle" not in named:
            total += (
                stats.invwishart.logpdf(self.residual(named), 3, np.diag(self.pooled_variance()))
                + 2 * np.log(named["error"]).sum()
            )
        elif self.fitting.error in ("additive", "residual"):
            every_value = np.vstack([self.mixture.values, *(each.corrected for each in self.mixture.source_sets)])
            tracer_range = np.nanmax(every_value, axis=0) - np.nanmin(every_value, axis=0)
            total += stats.halfnorm.logpdf(named["error"], scale=tracer_range).sum()
        total += (
            stats.chi2.logpdf(named.get("idle", []), 3).sum() + stats.norm.logpdf(named.get("discrimination", 0)).sum()
        )
        total += stats.norm.logpdf(named.get("effects", 0), scale=named.get("group_sd", 1)).sum()
        return total + stats.norm.logpdf(named.get("coefficients", 0), scale=[[1], [1000**0.5]]).sum()

    def loglik(self, named, is_used):
        values, (mean, scatter, doubt) = self.mixture.values, self.moments(named)
        kept = (np.isfinite(values) & is_used[:, None]).ravel()
        return stats.multivariate_normal.logpdf(values.ravel()[kept], mean[kept], (scatter + doubt)[kept][:, kept])

    def moments(self, named):
        """Of every value: the mean, the covariance given the sources' means, and that which those add."""
        mixture, error, is_shared = self.mixture, self.fitting.error, self.fitting.discrimination_error == "shared"
        logits = np.tile(np.log(named["powers"]) / ALPHA, (7, 1))
        if "coefficients" in named:
            logits += np.c_[np.equal(SEXES, "m"), stats.zscore(LENGTHS, ddof=1)] @ named["coefficients"] @ BASIS.T
        if "effects" in named:
            logits += (named["effects"] @ BASIS.T)[mixture.random["group"].codes]
        means, scatters, loadings = [], [], np.zeros((7, 2, len(self.pools), 3, 2))
        matrices = self.source_covariances(named)
        for i, code in enumerate(mixture.set_of.codes):
            sources, pool = mixture.source_sets[code], min(code, len(self.pools) - 1)
            diet = special.softmax(np.where(sources.present, logits[i], -np.inf))
            weights = diet[:, None] * sources.concentration / (diet @ sources.concentration)
            offsets = sources.discrimination + sources.discrimination_sd * named.get("discrimination", [0, 0])[code]
            means.append((weights * (sources.mean + offsets)).sum(axis=0))
            process = 0
            for k in range(3):
                loadings[i, :, pool, k] = np.diag(weights[k])
                part = diet[k] * np.eye(2) if self.fitting.as_mixsiar else np.diag(weights[k])
                process += (
                    part @ (matrices[pool, k] + np.diag(sources.discrimination_sd[k] ** 2) * (not is_shared)) @ part
                )
            if error == "multiplicative":
                process *= np.sqrt(np.outer(named["error"], named["error"]))
            elif error != "process":
                process = process * (error == "additive") + self.residual(named)
            scatters.append(process)
        doubts = []
        for sources, own in zip(self.pools, matrices, strict=True):
            for k, matrix in enumerate(own):
                stated = self.fitting.as_mixsiar and "raw" not in self.parts
                doubt = (np.diag(sources.sd[k] ** 2) if stated else matrix) / sources.samples[k]
                doubts.append(
                    doubt + np.diag(sources.discrimination_sd[k] ** 2) * (is_shared and "pooled" not in self.parts)
                )
        loadings = loadings.reshape(14, -1)
        return np.ravel(means), linalg.block_diag(*scatters), loadings @ linalg.block_diag(*doubts) @ loadings.T


MODELS = [
    ("group sets", {}),
    ("", {"error": "additive", "discrimination_error": "shared"}),
    ("", {"error": "residual"}),
    ("sets lacking", {"error": "process"}),
    ("sex length group pooled", {"as_mixsiar": True}),
    ("pooled", {"discrimination_error": "shared"}),
    ("sex length raw sets", {"correlated": True}),
    ("group", {"error": "residual", "correlated": True}),
    ("raw", {"error": "additive", "correlated": True, "discrimination_error": "shared"}),
]


@pytest.mark.parametrize(("parts", "fitting"), MODELS)
def test_the_posterior_is_as_the_manual_states_it(parts, fitting):
    plain = Plain(parts, **fitting)
    assert_same_posterior(plain.posterior, plain.inputs, plain.to_parameters, plain.log_density)


def evaluated(posterior, inputs, free):
    run = jax.jit(lambda: posterior.evaluate(free, inputs), compiler_options=QUICKLY)
    return jax.device_get(run())


@pytest.mark.parametrize(("parts", "fitting"), [MODELS[i] for i in (0, 2, 6, 7)])
def test_a_consumer_left_out_has_the_density_that_the_rest_give_it(parts, fitting):
    plain, generator = Plain(parts, **fitting), np.random.default_rng(3)
    free = {name: generator.normal(size=shape) for name, shape in plain.posterior.shapes(plain.inputs).items()}
    with jax.enable_x64(True):
        _, kept = evaluated(plain.posterior, plain.inputs, free)
        named = jax.device_get(plain.named(free, kept))
    draws = Draws({name: each[None, None] for name, each in kept.items()}, 0)
    [found] = leave_one_out_densities(Sampled(plain.mixture, plain.posterior, plain.inputs, draws), 1)
    whole = plain.loglik(named, np.ones(7, bool))
    assert found == pytest.approx([whole - plain.loglik(named, np.arange(7) != i) for i in range(7)], rel=1e-6)

    # The fitted values are those of the same joint normal.
    mean, scatter, doubt = plain.moments(named)
    is_seen = np.isfinite(plain.mixture.values).ravel()
    gain = doubt[:, is_seen] @ np.linalg.inv((scatter + doubt)[is_seen][:, is_seen])
    mean += gain @ (plain.mixture.values.ravel() - mean)[is_seen]
    expected = mean, np.sqrt(np.diag(doubt - gain @ doubt[is_seen])), np.sqrt(np.diag(scatter))
    fitted = fitted_tracers(Sampled(plain.mixture, plain.posterior, plain.inputs, draws))
    np.testing.assert_allclose(np.reshape(fitted, (3, -1))[:, is_seen], np.array(expected)[:, is_seen], rtol=1e-6)


@pytest.mark.parametrize("parts", ["sex", "sex raw"])
def test_padding_leaves_the_density_as_it_was(parts):
    plain, generator = Plain(parts, correlated=True), np.random.default_rng(4)
    posterior, padded = posterior_of(plain.mixture, plain.fitting, padding=Padding(cells=6, columns=3))
    free = {name: generator.normal(size=shape) for name, shape in posterior.shapes(plain.inputs).items()}
    with jax.enable_x64(True):
        before, _ = evaluated(posterior, plain.inputs, free)
        after, _ = evaluated(posterior, padded, free | {"coefficients": np.pad(free["coefficients"], [(0, 2), (0, 0)])})
    assert after == pytest.approx(before)


@pytest.mark.parametrize("size", [1, 3, 20])
def test_inverses_and_their_derivatives(size):
    roots = np.random.default_rng(size).normal(size=(2, size, size + 2))
    matrix, change = roots @ roots.mT
    with jax.enable_x64(True):
        found = jax.device_get(jax.jit(lambda: jax.jvp(covariance.invert, (matrix,), (change,)))())
    for place, plain in enumerate([np.linalg.inv, lambda each: np.linalg.slogdet(each)[1]]):
        np.testing.assert_allclose(found[0][place], plain(matrix), atol=1e-9)
        slope = (plain(matrix + 1e-7 * change) - plain(matrix - 1e-7 * change)) / 2e-7
        np.testing.assert_allclose(found[1][place], slope, rtol=1e-4, atol=1e-5)
