"""The verdict's statistics: a correct dispatch does not fail by luck, and a wrong one does fail."""

import numpy as np
import pytest
from scipy.stats import binomtest

from studies.verdict import interval
from studies.verdict._promises import FALSE_ALARM, Promise, cautions, evidence_against

SLOTS, SAMPLES, PROMISES = 96, 100, 4


def failures(rates, binding, beta, runs):
    rng = np.random.default_rng(0)
    draws = (rng.binomial(SAMPLES, rates) for _ in range(runs))
    return sum(bool(evidence_against(counts, binding, SAMPLES, beta, PROMISES)[1]) for counts in draws) / runs


@pytest.mark.parametrize("beta", [0.01, 0.05])
def test_promises_kept_exactly_at_their_level_almost_never_fail(beta):
    rates = np.full((SLOTS, PROMISES), beta)
    assert failures(rates, rates > 0, beta, 5000) <= FALSE_ALARM


@pytest.mark.parametrize(
    ("slots", "rate"), [(96, 0.07), (12, 0.11), (1, 0.35)], ids=["all day", "where it binds", "one slot"]
)
def test_an_excess_is_found(slots, rate):
    rates = np.zeros((SLOTS, PROMISES))
    rates[:slots, 2] = rate
    assert failures(rates, (rates > 0) & (slots > 1), 0.05, 200) > 0.98


@pytest.mark.parametrize(("count", "draws"), [(0, 100), (7, 100), (100, 100), (340, 9600)])
def test_the_interval_is_clopper_and_pearsons(count, draws):
    assert interval(count, draws) == pytest.approx(tuple(binomtest(count, draws).proportion_ci()))


@pytest.mark.parametrize(
    ("violations", "realised", "at_forecast_load", "expected"),
    [
        (0, 0.07, 0.07, None),
        (0, np.nan, np.nan, None),
        (0, 0.4, 0.04, "no margin for errors of the load"),
        (0, 0.4, 0.3, "more than the error model expects"),
        (8, 0, 0, "only more --samples can tell"),
    ],
)
def test_cautions(violations, realised, at_forecast_load, expected):
    drawn = violations, 80, violations / 80, *interval(violations, 80)
    found = list(
        cautions(Promise("voltage", "v_min", 0.05, *drawn, True, "", realised, at_forecast_load), 96)
    )
    assert [expected in caution for caution in found] == ([True] if expected else [])
