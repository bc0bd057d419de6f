"""Checks that a plug-in gets from `simulate_from_fit`, or from `pilot_study` alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fwsim
from fwsim.models import Estimate, Fits, Model, RankedFit, Settings, Simulated, Truth, replicate_generator
from tests.support import cli

DOSES = np.tile([1.0, 2, 3, 4, 5], 8)


class Line(Settings):
    sample_size: int = 4
    level: float = 0
    slope: float = 1
    sd: float = 1


class Unchecked(Model):
    """A straight line. A batch is [data set, (dose, y), row]."""

    settings, fit_settings = Line, Settings

    def doses(self, settings, generator):
        return np.repeat([1.0, 2, 3, 4, 5], settings.sample_size)

    def simulate(self, settings, seed, replicates):
        generators = [replicate_generator(seed, "line", each) for each in replicates]
        doses = [self.doses(settings, each) for each in generators]
        means = [settings.level + settings.slope * each for each in doses]
        return Simulated(
            np.stack([doses, [g.normal(m, settings.sd) for g, m in zip(generators, means, strict=True)]], 1)
        )

    def fit(self, data, fitting):
        slope, level = np.transpose([np.polyfit(x, y, 1) for x, y in data])
        errors = data[:, 1] - level[:, None] - slope[:, None] * data[:, 0]
        sd = errors.std(axis=1)
        estimates = {"level": Estimate(level), "sd": Estimate(sd)}
        reach = 2 * sd / data[:, 0].std(axis=1) / np.sqrt(data.shape[2])
        estimates["slope"] = Estimate(slope, slope - reach, slope + reach)
        yield Fits("line", stats.norm.logpdf(errors, 0, sd[:, None]).sum(axis=1), 3, data.shape[2], estimates)

    def truth(self, settings):
        return Truth("line", settings.model_dump(exclude={"sample_size"}))

    def parameters(self, settings, fitting):
        return ["level", "slope", "sd"]

    def write(self, data):
        return ({"dose": x, "y": y} for x, y in data)

    def read(self, table, options):
        return np.array([[table.numbers("dose"), table.numbers("y")]])


class Piloted(Unchecked):
    def pilot_study(self, data, rows, options):
        return {"grid": {"sample_size": [3, 6]}, "simulate": {key: rows[0][key] for key in ("level", "slope", "sd")}}


class RandomDoses(Piloted):
    def doses(self, settings, generator):
        return generator.uniform(0, 100, 5 * settings.sample_size)


class LineFit(RankedFit):
    def read(self, rows, key):
        return np.array([[rows.numbers("dose"), rows.numbers("y")]])

    def simulate_from_fit(self, data, row, seed, replicates):
        doses = data[0, 0]
        noise = [replicate_generator(seed, "check", each).normal(0, row["sd"], len(doses)) for each in replicates]
        return np.array([[doses, row["level"] + row["slope"] * doses + each] for each in noise])


class Hooked(Unchecked):
    table_fit = LineFit


class FaultyFit(LineFit):
    def simulate_from_fit(self, data, row, seed, replicates):
        return row["no such parameter"]


class Faulty(Unchecked):
    table_fit = FaultyFit


def name_of(model):
    return f"{__name__}:{model.__name__}"


def table(extra=0.0, doses=DOSES, seed=0):
    return pd.DataFrame(
        {"dose": doses, "y": 3 + 2 * doses + extra + np.random.default_rng(seed).normal(size=len(doses))}
    )


def conclusion(tmp_path, model, data, *options):
    data.to_csv(tmp_path / "data.csv", index=False)
    result = cli("fit", name_of(model), tmp_path / "data.csv", *options)
    assert result.exit_code == 0, result.stderr
    return " ".join(result.stdout.split()), " ".join(result.stderr.split())


@pytest.mark.parametrize("model", [Piloted, Hooked])
@pytest.mark.parametrize(
    ("extra", "check"),
    [
        ((DOSES - 3) ** 2, "mean_by_dose"),
        (12.0 * (np.arange(40) == 17), "outlier"),
        (0.15 * np.arange(40), "trend"),
        (3 * np.cos(np.arange(40) * np.pi / 5), "autocorrelation"),
    ],
)
def test_each_misfit_is_named(model, extra, check):
    [row] = fwsim.fit(name_of(model), table(extra)).to_pylist()
    assert row["p_fit"] < 0.05
    assert check in row["failed_checks"].split()


def test_p_is_near_uniform_on_a_true_model():
    data = pd.concat([table(seed=seed).assign(set=seed) for seed in range(60)])
    p_values = fwsim.fit(name_of(Hooked), data, by="set")["p_fit"].to_numpy()
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("model", "doses", "reason"),
    [
        (Unchecked, DOSES, "cannot simulate from its fit"),
        (Piloted, DOSES**2, "do not have the design of these data"),
        (Piloted, DOSES[:37], "do not have the design of these data"),
        (RandomDoses, DOSES, "simulations of dose do not follow from the fit"),
        (Faulty, DOSES, "raised KeyError"),
    ],
)
def test_a_fit_that_cannot_be_checked_is_kept_and_says_why(tmp_path, model, doses, reason):
    printed, _ = conclusion(tmp_path, model, table(doses=doses), "--out", tmp_path / "out.csv")
    [row] = pd.read_csv(tmp_path / "out.csv").to_dict("records")
    assert reason in printed
    assert np.isnan(row["p_fit"])
    assert row["slope"] == pytest.approx(2, abs=0.4)


def test_the_doubt_leads_the_saved_study_its_design_its_plan_and_its_findings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, warned = conclusion(tmp_path, Piloted, table((DOSES - 3) ** 2), "--save-config", "study.yaml")
    doubt = "does not fit (p ≤ 0.005): the fit misses how y changes with dose"
    assert doubt in warned
    quick = ["--replicates", 20, "--jobs", 1]
    design = cli(
        "design", "study.yaml", "--precision", "slope=50%", "--target", 0.01, "--save-plan", "plan.yaml", *quick
    )
    assert design.stdout.startswith("This rests on a fit that is in doubt")
    assert doubt in " ".join(design.stdout.split("\n\n")[0].split())
    cli("run", "plan.yaml", *quick)
    assert doubt in " ".join(cli("summarize", "results/plan").stdout.split("\n- ")[1].split())
