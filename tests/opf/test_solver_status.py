"""A master problem that was not solved proves neither an optimum nor that there is none."""

import cvxpy as cp
import numpy as np
import pytest

from opf import Dispatcher, DispatchOptions, _master
from opf.flow import Family
from scenarios import load_case
from scenarios.plant import build_grid


def dispatched(monkeypatch, name, iterations):
    monkeypatch.setitem(_master._TOLERANCES, "max_iter", iterations)
    grid = build_grid(load_case(name))
    return Dispatcher(grid, DispatchOptions()).dispatch(grid.nominal_load, grid.rated / 2)


@pytest.mark.parametrize("iterations", [3, 8, 14])
def test_a_search_that_the_solver_cut_short_is_not_optimal(monkeypatch, iterations):
    found = dispatched(monkeypatch, "ieee33-field", iterations)
    assert (found.status, "stopped short" in found.reason) == ("feasible", True)


def test_one_failure_of_the_solver_costs_no_optimum(monkeypatch):
    expected = dispatched(monkeypatch, "ieee33", 200)
    solve, failures = _master.Master.solve, [None]
    monkeypatch.setattr(_master.Master, "solve", lambda *given: failures.pop() if failures else solve(*given))
    found = dispatched(monkeypatch, "ieee33", 200)
    assert (found.status, failures) == ("optimal", [])
    assert found.expected_cost_per_h == pytest.approx(expected.expected_cost_per_h, rel=1e-6)


@pytest.mark.parametrize("iterations", [3, 8])
def test_a_failure_of_the_solver_is_not_infeasibility(monkeypatch, iterations):
    found = dispatched(monkeypatch, "ieee33", iterations)
    assert (found.status, "solver failed" in found.reason) == ("unverified", True)


@pytest.mark.parametrize("seed", range(3))
def test_the_master_keeps_the_form_that_stored_runs_were_solved_in(seed):
    """Other forms of the same programme end 1e-11 to 1e-9 away."""
    rng, size, capacity = np.random.default_rng(seed), 6, 8
    gradient, root, slope = rng.normal(size=size), rng.normal(size=(size, size)), rng.normal(size=(5, size))
    master = _master.Master(size, [Family.ACTIVE_POWER], -0.15)
    rows, reach = _master.Rows(np.zeros(5, int), -0.01 * rng.random(5), slope), np.ones(size)
    found = master.solve(gradient, root.T @ root, rows, -reach, reach)

    values, vectors = np.linalg.eigh(root.T @ root)
    step, violation, idle = cp.Variable(size), cp.Variable(nonneg=True), (0, capacity - 5)
    excess = np.pad(rows.excess, idle, constant_values=-1) + np.pad(slope, (idle, (0, 0))) @ step
    cost = gradient @ step + cp.sum_squares((vectors * np.sqrt(values)).T @ step) / 2 + 1e6 * violation
    problem = cp.Problem(cp.Minimize(cost), [excess <= violation, -reach <= step, step <= reach])
    problem.solve(cp.CLARABEL, **_master._TOLERANCES)
    np.testing.assert_allclose(found.move, step.value, rtol=0, atol=1e-13)
