import pandas as pd
import pytest

import fwsim
from tests.models.killrate import independent
from tests.models.killrate.compilation import compiled_experiment

PUBLISHED_NAMES = {
    "Holling.I": "prey_linear",
    "Holling.II": "prey_hyperbolic",
    "Ratio": "ratio_linear",
    "Arditi.Ginzburg": "ratio_hyperbolic",
    "Hassell.Varley": "predator_linear",
    "Arditi.Akcakaya": "predator_hyperbolic",
}


def test_kluane_rankings(shared, fit):
    for (predator, prey), expected in pd.read_csv(shared("reference/kluane_aicc.csv")).groupby(["predator", "prey"]):
        columns = {"prey": prey, "other_prey": "squirrels" if prey == "hares" else "hares", "predator": "predators"}
        fits = fit(shared(f"data/kluane/{predator}.csv"), kills=f"{prey[:-1]}_kills", effort="days", **columns)
        assert [fits[name]["delta"] for name in expected.candidate] == pytest.approx(list(expected.delta), abs=0.05)


def test_wolf_likelihoods_are_as_published_or_better(shared, fit):
    folder = shared("data/vucetich_kill_rates")
    columns = {"prey": "Nprey", "predator": "Npredator", "kills": "Nconsumed", "duration": "Time"}
    for name, published in pd.read_csv(folder / "novak_stouffer_fits.csv").groupby("dataset"):
        fits = fit(folder / f"{name}.csv", likelihood="poisson", **columns)
        for each in published.itertuples():
            assert fits[PUBLISHED_NAMES[each.model]]["loglik"] > -each.neg_log_lik - 1e-6


@pytest.mark.parametrize(("name", "by", "hours"), [("gammarus", "spp", 40), ("bythotrephes", "size", 12)])
def test_feeding_trials_agree_with_scipy(shared, name, by, hours):
    trials = pd.read_csv(shared(f"data/frair/{name}.csv"))
    fits = fwsim.fit("killrate", trials, by=by, prey="density", kills="eaten", duration=hours, likelihood="binomial")
    for row in fits.to_pylist():
        offered, eaten = trials[trials[by] == row[by]][["density", "eaten"]].to_numpy().T

        def loglik(values, candidate=row["candidate"], offered=offered, eaten=eaten):
            return independent.trial_loglik(candidate, values, offered, eaten, hours)

        best, values = independent.maximise(loglik, dict.fromkeys(independent.ranges_for(row), (-16, 4)), starts=3)
        assert row["loglik"] == pytest.approx(best, abs=1e-4)
        for parameter in values.keys() - row["at_bound"].split():
            assert row[parameter] == pytest.approx(values[parameter], rel=1e-3)


def test_gammarus_is_overdispersed(shared, fit):
    columns = {"prey": "density", "kills": "eaten", "duration": 40}
    row = fit(shared("data/frair/gammarus.csv"), likelihood="beta_binomial", **columns)["prey_hyperbolic"]
    assert (row["loglik"], row["rho"]) == pytest.approx((-446.324, 0.2035), abs=5e-4)


def test_every_compiled_experiment_runs_and_reaches_its_published_likelihood(shared, fit):
    folder, misses = shared("data/feeding_trials"), []
    published = pd.read_csv(folder / "published_fits.csv")
    for each in pd.read_csv(folder / "datasets.csv").itertuples():
        path, options = compiled_experiment(folder, each)
        fits = fit(path, **options, candidates="interference" if each.prey == 1 else None, intervals="none")
        assert fits["prey_hyperbolic"]["status"] == "ok"
        own = published[published.dataset == each.dataset].itertuples()
        misses += [(row.dataset, row.candidate) for row in own if not fits[row.candidate]["loglik"] > row.loglik - 0.01]
    # An independent search puts this maximum at −89.636, with h = 0, as is published for crowley_martin.
    assert misses == [("Johnson_2006", "beddington_deangelis")]
