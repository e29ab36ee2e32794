"""A master problem that was not solved proves neither an optimum nor that there is none."""

import pytest

from opf import Dispatcher, DispatchOptions, _master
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
