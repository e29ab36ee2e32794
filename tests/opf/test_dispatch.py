import numpy as np
import pytest
from scipy.stats import binomtest

from opf import Dispatcher, DispatchOptions, drawn_eta, drawn_excess
from opf.constraints import violated
from opf.flow import Neighbourhood
from opf.slot import _search
from opf.slot._risk import allowed_violations, design_risk
from scenarios import load_case
from scenarios.cases import with_values
from scenarios.plant import build_grid
from scenarios.uncertainty import ForecastErrors


def skewed_errors(size, forecast=0.5):
    """Mostly small, sometimes a large drop; correlated across sites; clipped to the ratings."""
    shape = 0.5 + 0.5 * np.eye(5)
    means = size * np.outer([0.4, -1.2], np.ones(5))
    covariances = size**2 * np.array([0.4 * shape, 4 * shape])
    return ForecastErrors(
        np.array([0.8, 0.2]), means, covariances, np.full(5, -forecast), np.full(5, 1 - forecast)
    )


def dispatched(name="ieee33", changes=(), load=1.0, forecast=0.5, size=0.015, **options):
    grid = build_grid(with_values(load_case(name), dict(changes)))
    errors = skewed_errors(size, forecast)
    dispatcher = Dispatcher(grid, DispatchOptions(**options))
    return dispatcher, errors, dispatcher.dispatch(grid.nominal_load * load, grid.rated * forecast, errors)


def independent_draws(dispatcher, errors, found, count):
    return found.renewable + found.share * dispatcher.grid.rated * errors.sample(
        np.random.default_rng(7), count
    )


@pytest.mark.parametrize(
    ("load", "forecast", "size"), [(1, 0.5, 0.015), (0.7, 0.5, 0.08), (1, 0.04, 0.05), (0.9, 0.93, 0.05)]
)
def test_risk_is_kept_and_not_wasted(grid, load, forecast, size):
    """The last two forecasts lie near a bound, where the errors are clipped."""
    dispatcher, errors, found = dispatched(grid.case.name, load=load, forecast=forecast, size=size)
    assert found.status == "optimal"
    renewable = independent_draws(dispatcher, errors, found, 10_000)
    counts = violated(drawn_excess(found.point, dispatcher.limits, renewable)).sum(axis=0)
    for count, beta in zip(counts, dispatcher.limits.rows.beta, strict=True):
        assert binomtest(int(count), 10_000, beta, alternative="greater").pvalue > 0.01
    assert "eta_max" in [found.limit_names[row] for row in found.binding]
    assert 0.025 <= np.mean(~(drawn_eta(found.point, renewable) <= grid.case.risk.eta_max)) <= 0.05


def test_a_point_mass_at_the_ratings_is_kept_inside_the_bound():
    """All five sites are at their rating in more than 5 % of the draws, so none of those may violate."""
    dispatcher, errors, found = dispatched("ieee33-field", load=0.9, forecast=0.97, size=0.05)
    renewable = independent_draws(dispatcher, errors, found, 2000)
    at_rating = np.isclose(renewable, dispatcher.grid.rated).all(axis=1)
    assert at_rating.mean() > 0.05
    eta = drawn_eta(found.point, renewable[at_rating])
    assert ((eta <= -3.7) & (eta > -3.70001)).all()


def test_ignoring_the_errors_breaks_the_binding_limits():
    dispatcher, errors, found = dispatched(method="sc")
    renewable = independent_draws(dispatcher, errors, found, 2000)
    assert np.mean(drawn_eta(found.point, renewable) > -0.15) > 0.3


def test_expected_cost_is_the_mean_over_draws():
    dispatcher, errors, found = dispatched(size=0.08)
    grid, around = dispatcher.grid, Neighbourhood(found.point)
    batches = np.split(independent_draws(dispatcher, errors, found, 200_000), 100)
    power = np.hstack([around.equilibria(batch).power.real for batch in batches]).T
    terms = np.array([dg.cost for dg in grid.case.dg]).T
    costs = np.polyval(terms, power * grid.base_kva).sum(axis=1)
    error = 4 * costs.std() / np.sqrt(len(costs))
    assert found.expected_cost_per_h == pytest.approx(costs.mean(), abs=error)
    assert abs(np.polyval(terms, found.set_points.p * grid.base_kva).sum() - costs.mean()) > 2 * error


def test_set_points_are_the_operating_values(grid):
    dispatcher, _, found = dispatched(grid.case.name)
    settled = dispatcher.flow.solve(found.set_points, found.load, found.renewable)
    assert settled.frequency == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(settled.power, found.set_points.p + 1j * found.set_points.q, atol=1e-9)


def test_the_cheapest_dispatch_is_unstable_and_the_search_recovers_from_it():
    cheapest = dispatched(method="cc")[2]
    assert cheapest.stability.abscissa == pytest.approx(1.80, abs=0.01)
    assert np.isnan(cheapest.stability.eta)
    dispatcher, errors, cold = dispatched()
    warm = dispatcher.dispatch(cold.load, cold.renewable, errors, warm=cheapest.warm)
    assert warm.status == "optimal"
    assert warm.expected_cost_per_h == pytest.approx(cold.expected_cost_per_h, rel=1e-8)


def test_curtailment_is_the_least_that_works():
    dispatcher, _, found = dispatched(load=0.3, forecast=0.9, method="sc")
    assert found.status == "optimal"
    np.testing.assert_allclose(found.set_points.p, 0, atol=1e-6)  # every DG is at its minimum
    losses = dispatcher.flow.network.power(found.point.voltage, 0.0).real.sum()
    assert found.share == pytest.approx(
        (found.load.real.sum() + losses) / (0.9 * dispatcher.grid.rated.sum()), abs=1e-5
    )
    assert dispatched(load=0.4, forecast=0.9, method="sc")[2].share == 1


def test_curtailment_leaves_room_for_the_errors():
    dispatcher, errors, found = dispatched(load=0.3, forecast=0.8, size=0.05)
    assert found.status == "optimal"
    assert found.share < dispatched(load=0.3, forecast=0.8, method="sc")[2].share < 1
    renewable = independent_draws(dispatcher, errors, found, 10_000)
    assert (
        0.002 < violated(drawn_excess(found.point, dispatcher.limits, renewable)).mean(axis=0).max() <= 0.01
    )


def test_curtailment_is_not_spent_on_a_limit_that_it_cannot_cure():
    feasible = dispatched(load=0.3, forecast=0.9, method="sc")[2]
    hopeless = dispatched(changes={"risk.eta_max": -5}, load=0.3, forecast=0.9, method="sc")[2]
    assert [violation.limit for violation in hopeless.violations] == ["eta_max"]
    assert hopeless.share == pytest.approx(feasible.share, abs=0.02)


def test_a_bound_at_the_edge_of_the_reachable_where_eta_has_a_kink():
    dispatcher, errors, found = dispatched("ieee33-field", {"risk.eta_max": -4.05}, load=0.6)
    assert found.status == "optimal"
    assert np.linalg.eigvalsh(found.stability.phi)[-2] > 0.999
    eta = drawn_eta(found.point, independent_draws(dispatcher, errors, found, 5000))
    assert 0.02 <= np.mean(eta > -4.05) <= 0.05


def test_a_branch_rating_is_a_chance_constraint():
    dispatcher, errors, found = dispatched("ieee33-field", {"network.line.1.rating_kva": 120})
    assert found.status == "optimal"
    assert "rating of line 1-2" in [found.limit_names[row] for row in found.binding]
    excess = drawn_excess(
        found.point, dispatcher.limits, independent_draws(dispatcher, errors, found, 10_000)
    )
    assert 0.002 < violated(excess[:, -1]).mean() <= 0.01


@pytest.mark.parametrize(
    ("changes", "load", "cause", "limit"),
    [
        ({}, 1.72, "capacity: demand 1,278 kW", "p_max of DG"),
        ({"dg.*.p_min_kw": 100}, 0.5, "minimum load: the DGs must give at least 700 kW", "p_min of DG"),
        ({"dg.*.q_max_kvar": 20}, 1.0, "reactive capacity", "q_max of DG"),
        ({"network.v_min_pu": 0.92, "network.v_max_pu": 0.9205}, 1.0, "voltage band", "at bus"),
        ({"network.line.17.rating_kva": 5}, 1.0, "branch rating", "rating of line 17-18"),
        ({"network.v_min_pu": 0.95, "network.v_max_pu": 1.05}, 1.0, "stability bound", "eta_max"),
        ({"risk.eta_max": -5}, 1.0, "stability bound", "eta_max"),
        ({"risk.beta_generation": 0.001}, 1.665, "risk level", "p_max of DG"),
    ],
)
def test_infeasibility_is_named(changes, load, cause, limit):
    found = dispatched(changes=changes, load=load)[2]
    assert found.status == "infeasible"
    assert found.reason.startswith(cause)
    assert ";" not in found.reason.split("`")[0].removesuffix("; ")  # no second cause
    assert limit in found.violations[0].limit
    assert found.violations[0].excess > 0
    assert ("tune" in found.reason) == (cause == "stability bound")


def test_the_least_violating_set_points_share_the_shortfall():
    dispatcher, _, found = dispatched(load=2.0, method="opf")
    losses = dispatcher.flow.network.power(found.point.voltage, 0.0).real.sum() * dispatcher.grid.base_kva
    overloads = [v.excess for v in found.violations if v.unit == "kW"]
    assert sum(overloads) == pytest.approx(1486 + losses - 150 - 1100, rel=1e-9)
    assert max(overloads) == pytest.approx(sum(overloads) / 7, rel=0.003)  # the search allows 0.2 % more


def test_a_load_that_the_network_cannot_carry():
    found = dispatched("ieee33-field", load=100)[2]
    assert found.status == "infeasible"
    assert found.point is None
    assert "demand 74,300 kW" in found.reason
    assert "1,100 kW" in found.reason


def test_a_search_that_stops_early_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(_search, "_ITERATIONS", 1)
    assert dispatched("ieee33-field", method="opf")[2].status == "feasible"


def test_verification_repairs_quantiles_that_are_wrong():
    """Gaussian quantiles miss these errors' heavy tail."""
    unchecked = dispatched(distribution="gaussian", correction="none")[2]
    assert not unchecked.verifications[-1].holds
    dispatcher, errors, found = dispatched(distribution="gaussian")
    assert found.status == "optimal"
    assert found.corrections >= 1
    excess = drawn_excess(
        found.point, dispatcher.limits, independent_draws(dispatcher, errors, found, 10_000)
    )
    assert violated(excess).mean(axis=0).max() <= 0.01


def test_the_acceptance_rule_is_clopper_and_pearsons():
    allowed = allowed_violations(0.05, 2000)
    bounds = [binomtest(k, 2000, alternative="less").proportion_ci(0.95).high for k in (allowed, allowed + 1)]
    assert bounds[0] <= 0.05 < bounds[1]
    assert design_risk(0.05, 2000) == pytest.approx(0.035, abs=0.001)
