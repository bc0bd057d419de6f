"""The lane optimiser on linear least squares, where SciPy has the exact answer."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy.optimize import lsq_linear

from fwsim.numerics.lanes import WIDTH, floats, lane_zeros, lanes_of
from fwsim.numerics.marquardt import new_search
from fwsim.numerics.multistart import IDLE, new_jobs, new_queue, step_jobs, take_job


@njit(error_model="numpy")
def minimise(design, response, jobs, queue, search, cost):
    done = -1
    while True:
        for lane in range(WIDTH):
            if done >> lane & 1:
                take_job(queue, jobs, search, lane)
        if (queue.job == IDLE).all():
            return
        for lane in range(WIDTH):
            x, error = design[queue.job[lane]], -response[queue.job[lane]]
            for i in range(x.shape[1]):
                error += x[:, i] * search.trial[i, lane]
            cost[0, lane] = (error**2).sum() / 2
            for i in range(x.shape[1]):
                search.trial_gradient[i, lane] = (x[:, i] * error).sum()
                for j in range(i + 1):
                    search.trial_curvature[i, j, lane] = (x[:, i] * x[:, j]).sum()
        done = step_jobs(queue, jobs, search, lanes_of(cost)[0], floats(1.0) > 0.0)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), size=st.integers(1, 12), count=st.integers(1, 2 * WIDTH + 3))
def test_reaches_the_bounded_optimum(seed, size, count):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(count, 30, size)) * 10 ** rng.uniform(-1, 2, (count, 1, size))
    response = rng.normal(size=(count, 30)) * 5
    lower, upper = -rng.uniform(0, 1, (count, size)), rng.uniform(0, 1, (count, size))
    jobs = new_jobs(rng.normal(size=(count, 2, size)), lower, upper, 0)
    minimise(design, response, jobs, new_queue(), new_search(size, 12), lane_zeros(1))

    assert jobs.converged.all()
    assert ((lower <= jobs.point) & (jobs.point <= upper)).all()
    exact = [lsq_linear(design[i], response[i], (lower[i], upper[i]), "bvls").cost for i in range(count)]
    np.testing.assert_allclose(jobs.cost, exact, atol=1e-5)
    covariance = np.linalg.inv(design.transpose(0, 2, 1) @ design)
    np.testing.assert_allclose(jobs.standard_error**2, np.diagonal(covariance, axis1=1, axis2=2), rtol=1e-6)


def test_a_job_with_no_finite_cost_ends_and_spares_the_others():
    response = np.array([[1.0, 1], [np.nan, 1], [2, 2]])
    jobs = new_jobs(np.zeros((3, 2, 1)), np.full((3, 1), -5.0), np.full((3, 1), 5.0), 0)
    minimise(np.ones((3, 2, 1)), response, jobs, new_queue(), new_search(1, 12), lane_zeros(1))
    assert jobs.cost[1] == np.inf
    np.testing.assert_allclose(jobs.point[[0, 2], 0], [1, 2], atol=1e-3)
