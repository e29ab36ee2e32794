"""The paper's seven cases, the two index solvers and the two corrections, through whole dispatches."""

from dataclasses import replace
from functools import cache
from operator import attrgetter

import numpy as np
import pytest
from scipy import optimize, stats

from opf import Dispatcher, DispatchOptions, Stability, Subproblem, drawn_eta, drawn_excess
from opf.assessment._sensitivity import analytic, monte_carlo, perturbation
from opf.constraints import security_limits, violated
from opf.slot import _correction
from opf.small_signal import INDEX_SOLVERS, lyapunov_index
from scenarios import with_values
from scenarios.plant import build_grid
from scenarios.uncertainty import ForecastErrors
from studies.paper._outcomes import EXAMPLES
from studies.paper._setting import CASES, paper_grid, solve
from tests.opf.sdp_bounds import proved_bounds

_CORRELATION = 0.4 + 0.6 * np.eye(5)
SKEWED = ForecastErrors(
    weights=np.array([0.85, 0.15]),
    means=np.outer([0.003, -0.017], np.ones(5)),
    covariances=np.multiply.outer(np.array([0.015, 0.025]) ** 2, _CORRELATION),
    lower=np.full(5, -0.5),
    upper=np.full(5, 0.5),
)


@cache
def dispatched(grid, warm=None, **options):
    dispatcher = Dispatcher(grid, DispatchOptions(correction="none", **options))
    found = dispatcher.dispatch(grid.nominal_load, grid.rated / 2, SKEWED, warm=warm)
    assert found.status == "optimal"
    return found


@cache
def draws(count):
    return SKEWED.sample(np.random.default_rng(7), count)


def task(point, solver=lyapunov_index):
    return Subproblem(point, solver, 0.95, lambda: point.grid.rated * draws(50))


def assert_same_dispatch(found, expected, doubtful):
    """`found` may stray from `expected` as far as `doubtful` does, and by the search's own accuracy."""

    def assert_near(value_of, accuracy):
        doubt = np.max(abs(value_of(doubtful) - value_of(expected)))
        np.testing.assert_allclose(value_of(found), value_of(expected), atol=doubt + accuracy, rtol=0)

    def gain_from(other):
        """The root of the cost of the way to `expected`, by the search's own curvature."""
        way = other.path[-1].x - expected.path[-1].x
        return np.sqrt(way @ expected.warm.hessian @ way / 2)

    assert_near(attrgetter("expected_cost_per_h"), 1e-8 * expected.expected_cost_per_h)
    assert_near(attrgetter("stability.eta"), 1e-6 * abs(expected.stability.eta))
    # The search stops when 1e-10 is left to gain. That fixes P and V to about its root, but not Q, which
    # costs only losses: one more iteration, as rounding may ask for, gains 1e-11 and moves Q by 2e-5.
    for name in "pv":
        assert_near(attrgetter(f"set_points.{name}"), 1e-5)
    assert gain_from(found) <= gain_from(doubtful) + np.sqrt(1e-10)


def test_perturbation_gives_the_same_dispatch_as_the_closed_form(grid):
    expected = dispatched(grid)
    assert_same_dispatch(dispatched(grid, sensitivity="perturbation"), expected, doubtful=expected)


def test_the_sdp_gives_the_same_dispatch_as_the_closed_form(grid, monkeypatch):
    """An eta that is too high by Clarabel's gap acts as a bound that is tighter by as much."""
    eta_max, gaps = grid.case.risk.eta_max, []
    solve_sdp = INDEX_SOLVERS["sdp"]

    def recording(matrix):
        solution = solve_sdp(matrix)
        if solution.eta < eta_max / 2:  # far from the bound, its error decides nothing
            gaps.append(proved_bounds(matrix, solution).gap)
        return solution

    monkeypatch.setitem(INDEX_SOLVERS, "sdp", recording)
    found = dispatched(grid, index_solver="sdp")
    tighter = build_grid(with_values(grid.case, {"risk.eta_max": float(eta_max - max(gaps))}))
    assert_same_dispatch(found, dispatched(grid), doubtful=dispatched(tighter))


def test_monte_carlo_agrees_within_its_sampling_error(grid):
    """It starts from the optimum without errors, which is near but too far to pass."""
    expected, start = dispatched(grid), dispatched(grid, method="sc")
    found = dispatched(grid, start.warm, sensitivity="monte-carlo")
    eta = drawn_eta(found.point, grid.rated * (0.5 + draws(4000)))
    three_sigma = 3 * np.sqrt(0.05 * 0.95 * (1 / 1000 + 1 / 4000))  # of its draws and of these
    assert np.mean(eta > grid.case.risk.eta_max) == pytest.approx(0.05, abs=three_sigma)
    # The 95 % quantile of 1000 draws has a standard error of about 0.07 standard deviations.
    assert found.stability.eta == pytest.approx(expected.stability.eta, abs=0.25 * eta.std())
    assert start.stability.eta != pytest.approx(expected.stability.eta, abs=0.25 * eta.std())
    assert found.stability.eta != pytest.approx(expected.stability.eta, abs=1e-9)
    np.testing.assert_allclose(
        found.set_points.p * grid.base_kva, expected.set_points.p * grid.base_kva, atol=0.05
    )


@pytest.mark.parametrize(("method", "tolerance"), [(perturbation, 1e-4), (monte_carlo, 3e-2)])
def test_numerical_cuts_have_every_analytic_slope(awkward, method, tolerance):
    """P*_1 and Q* are inferred from the others. A quantile's slope is that of a draw, not of the forecast."""
    expected, found = (np.split(each(task(awkward)).gradient, [7, 14, 21]) for each in (analytic, method))
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, other, atol=tolerance * abs(other).max())


def test_every_method_falls_back_on_the_abscissa_where_the_grid_is_unstable():
    unstable = dispatched(paper_grid(), method="cc")
    expected = analytic(task(unstable.point))
    assert expected.value == pytest.approx(unstable.stability.abscissa)
    assert expected.value > 0
    for method in (perturbation, monte_carlo):
        found = method(task(unstable.point))
        assert found.value == pytest.approx(expected.value)
        np.testing.assert_allclose(found.gradient, expected.gradient, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("method", [analytic, perturbation])
def test_a_missing_certificate_never_meets_the_bound(point, method):
    def failing(matrix):
        return Stability.uncertified(lyapunov_index(matrix).abscissa, len(matrix))

    assert method(task(point, failing)).value > point.grid.case.risk.eta_max


def test_case_0_is_cheaper_and_breaks_the_bound(grid):
    free = dispatched(grid, method="cc")
    assert free.expected_cost_per_h < dispatched(grid).expected_cost_per_h
    assert not free.stability.eta <= grid.case.risk.eta_max


def textbook_scores(sample, level):
    """Each distribution's quantile of a sample, in standard deviations above its mean."""
    s, k, z = stats.skew(sample), stats.kurtosis(sample), stats.norm.ppf(level)

    def gram_charlier(x):
        return stats.norm.cdf(x) - stats.norm.pdf(x) * (s * (x**2 - 1) / 6 + k * (x**3 - 3 * x) / 24)

    return {
        "gmm": np.quantile(stats.zscore(sample), level),
        "gaussian": z,
        "gram-charlier": optimize.brentq(lambda x: gram_charlier(x) - level, 1, 3),
        "cornish-fisher": z + s * (z**2 - 1) / 6 + k * (z**3 - 3 * z) / 24 - s**2 * (2 * z**3 - 5 * z) / 36,
    }


@pytest.mark.parametrize("distribution", ["gmm", "gaussian", "gram-charlier", "cornish-fisher"])
def test_each_distribution_keeps_its_own_quantile_of_eta_at_the_bound(grid, distribution):
    found = dispatched(grid, distribution=distribution)
    change = draws(1_000_000) @ (analytic(task(found.point)).gradient[21:] * grid.rated)
    score = (grid.case.risk.eta_max - found.stability.eta - change.mean()) / change.std()
    expected = textbook_scores(change, 0.95)
    assert min(expected, key=lambda name: abs(expected[name] - score)) == distribution
    assert score == pytest.approx(expected[distribution], abs=0.008)  # four standard errors of the sample


def limit_rates(solved):
    """Each security limit's 95 % interval of violation rates, on draws that the dispatch never saw."""
    limits, count = security_limits(solved.point.grid), 20_000
    broken = violated(drawn_excess(solved.point, limits, solved.fresh_renewables(count))).sum(axis=0)
    return {
        limits.names[k]: stats.binomtest(broken[k], count).proportion_ci() for k in np.flatnonzero(broken)
    }


@pytest.mark.parametrize(
    ("example", "limit"), [("rated line", "rating of line 2-19"), ("Gaussian", "q_max of DG 2 (bus 7)")]
)
def test_each_correction_fires_and_repairs_a_real_violation(example, limit):
    case, degree, lateral_kva = EXAMPLES[example]
    grid = paper_grid(lateral_kva=lateral_kva)
    assert limit_rates(solve(CASES[case], degree, grid))[limit].low > 0.01
    for correction in ("halve", "margin"):
        solved = solve(replace(CASES[case], correction=correction), degree, grid)
        found = solved.dispatch
        assert found.status in ("optimal", "feasible")
        assert found.verifications[0].failed[found.limit_names.index(limit)]
        assert found.verifications[-1].holds
        rates = limit_rates(solved)
        assert rates[limit].high < 0.01
        assert max(rate.low for rate in rates.values()) < 0.01
        assert (
            np.mean(drawn_eta(solved.point, solved.fresh_renewables(4000)) <= grid.case.risk.eta_max) > 0.95
        )


def test_halving_holds_the_most_sensitive_set_points_halfway(monkeypatch):
    origins, find = [], _correction._origin
    monkeypatch.setattr(_correction, "_origin", lambda *given: origins.append(find(*given)) or origins[-1])
    ends, halve = [], _correction.halve_step
    monkeypatch.setitem(
        _correction.CORRECTIONS, "halve", lambda *given: ends.append(given[1].best) or halve(*given)
    )
    found = solve(replace(CASES[4], correction="halve")).dispatch
    start, end = origins[-1].point.setting.v, ends[len(origins) - 1].point.setting.v
    assert abs(end - start).max() > 1e-6
    # The caps leave a set point 1e-8 of play.
    np.testing.assert_allclose(found.set_points.v, (start + end) / 2, atol=2e-8, rtol=0)
