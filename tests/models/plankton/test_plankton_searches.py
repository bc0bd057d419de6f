"""How the results of searches are combined, with the searches themselves replaced by known answers."""

import numpy as np
import pytest

from fwsim.models.plankton.candidates import CANDIDATES, MAIN, to_point
from fwsim.models.plankton.problem import Problem
from fwsim.models.plankton.schedule import MeasuredPoint
from fwsim.models.plankton.search import maximize
from fwsim.models.plankton.settings import PlanktonFitting, PlanktonSettings
from tests.models.plankton.quadrature import exact_loglik

TABLE_2 = PlanktonSettings().values


class Scripted:
    """A schedule on which each candidate's searches all end at one place."""

    def __init__(self, logliks, alpha):
        self.logliks, self.alpha, self.stages = dict(zip(MAIN, logliks, strict=True)), alpha, []

    def run(self, stage, tasks):
        self.stages.append(stage)
        return {label: [self._found(task.problem)] for label, task in tasks.items()}

    def _found(self, problem):
        point = to_point(problem.names, TABLE_2 | {"alpha": self.alpha})
        return MeasuredPoint(point.tolist(), self.logliks[problem.candidate.name], 0.1, 0, 100)


@pytest.mark.parametrize(
    ("found", "alpha", "expected", "climbs_again"),
    [
        ([-9, -5, -8, -4], 0.1, [-9, -5, -8, -4], False),
        ([-9, -5, -9.2, -5.1], 0.1, [-9, -5, -9, -5], False),
        ([-9, -5, -8, -7], 0.1, [-9, -5, -8, -5], True),
        ([-9, -5, -8, -4], 0, [-8, -4, -8, -4], False),
    ],
)
def test_nested_candidates_share_what_they_find(prepared, found, alpha, expected, climbs_again):
    schedule = Scripted(found, alpha)
    maxima = maximize([Problem(prepared, CANDIDATES[name], 1) for name in MAIN], PlanktonFitting(), schedule)
    assert [each.best.loglik for each in maxima.values()] == expected
    assert ("Another climb" in schedule.stages) == climbs_again


@pytest.mark.parametrize("name", ["eta", "lambda3", "kappa", "mu", "phi"])
def test_the_rough_information_is_near_the_true_curvature(prepared, name):
    """A climb's half steps would overshoot if it were under a quarter."""
    problem = Problem(prepared, CANDIDATES["nonconsumptive"], 1)
    point, index = to_point(problem.names, TABLE_2), problem.names.index(name)
    se = problem.space.information(point)[index, index] ** -0.5
    values = [np.exp(each) if name in ("kappa", "mu") else each for each in point[index] + np.array([-se, 0, se])]
    logliks = [exact_loglik(prepared.series, prepared.predator, TABLE_2 | {name: each}) for each in values]
    assert 0.25 < -np.diff(logliks, 2)[0] < 4
