"""`tune` on the gains of regulators and PLLs."""

import numpy as np

import studies
from opf.small_signal import linearised
from scenarios import load_case, with_values
from studies.stability import _tune
from studies.stability._gain_settings import Settings
from studies.stability._gain_step import Demand, GainProblem
from tests.detailed.plants import DATA
from tests.detailed.test_follower import HERMESS, at_the_reference, changed

NOON = {"start": "2025-06-01T11:00Z", "hours": 0.25, "samples": 2, "components": 1}
FAST_PLL = changed(HERMESS["fast PLL"]["changes"])
RANGES = {"kp_range": (0.5, 1.5), "kq_range": (0.5, 1.5), "avr_range": (0.1, 2), "pll_range": (0.1, 2)}


def test_a_regulator_with_too_high_a_gain_is_turned_down():
    case = with_values(load_case(DATA / "generators.toml"), {"dg.*.avr_gain": 1500, "risk.eta_max": -0.02})
    assert studies.modes(case, method="opf").status == "unstable"
    tuning = studies.tune(case, avr_range=(0.1, 1), **NOON)
    assert (tuning.status, tuning.confirmation.verdict) == ("tuned", "pass")
    gains = tuning.loop_gains
    assert list(gains["tuned_value"]) == [dg.avr_gain for dg in tuning.tuned_case.dg]
    assert gains["share"].sum() > 0.9
    assert gains.loc["DG 1", "avr_gain"]["eta_without"] > 0


def test_a_fast_pll_is_slowed_until_no_power_is_curtailed_for_it(tmp_path):
    assert studies.modes(FAST_PLL, method="cc", renewable=0.75).status == "unstable"
    only_slower = {"pll_range": (0.1, 1), "fixed": (1, 2)}
    tuning = studies.tune(FAST_PLL, spare_renewables=True, out=tmp_path / "tuned.toml", **only_slower, **NOON)
    assert (tuning.status, tuning.confirmation.verdict) == ("tuned", "pass")
    tuned = load_case(tuning.files[0])
    assert tuned.dg == FAST_PLL.dg
    assert tuned.sources[2].pll_kp == tuning.loop_gains.loc["renewable 1", "pll_kp"]["tuned_value"] < 1.8
    assert studies.Results(tuning.files[1]).read("slots/share").min() == 1
    assert studies.modes(tuned, method="cc", renewable=0.75).status == "stable"


def test_the_gradient_in_a_renewables_pll_equals_differences():
    point = at_the_reference(FAST_PLL)
    box = _tune._box(FAST_PLL, **RANGES, virtual_range=(), fixed=())
    problem = GainProblem([Demand(linearised(point), -1.0)], point.grid, box)
    assert Settings.of(FAST_PLL).each[-2:] == (("pll_kp", 2), ("pll_ki", 2))
    steps = 1e-5 * np.eye(len(box.low))[-2:]
    differences = [(problem.indices(h)[0] - problem.indices(-h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(problem.indices(0 * box.low)[1][0, -2:], np.ravel(differences), rtol=1e-4)
