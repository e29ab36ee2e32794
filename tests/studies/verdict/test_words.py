"""The first screen says each thing once, and has no line that says nothing."""

from dataclasses import replace

import numpy as np
import pytest

from studies import Results, run
from studies.verdict import changed_inputs, facts, next_step, shown_findings
from tests.studies.small_grids import inverter, lossless_case
from tests.studies.small_runs import BASELINE


@pytest.fixture(scope="module")
def passing():
    return Results(BASELINE).summary


def failing(summary, name, violations, unstable=0, **changes):
    """With one promise broken, and `unstable` draws lost."""
    promises = [
        replace(each, kept=False, violations=violations, limit="it") if each.name == name else each
        for each in summary.promises
    ]
    outcomes = summary.outcomes | {"unstable": unstable}
    findings = ("The grid is unstable.", "it is broken in some draws.")
    return replace(
        summary, verdict="fail", promises=promises, outcomes=outcomes, findings=findings, **changes
    )


@pytest.mark.parametrize(("violations", "shown"), [(20, 1), (21, 2)])
def test_a_broken_envelope_is_a_finding_of_its_own_only_beyond_the_lost_draws(passing, violations, shown):
    assert len(shown_findings(failing(passing, "promised envelope", violations, unstable=20))) == shown


@pytest.mark.parametrize(
    ("name", "changes", "step"),
    [
        ("stability index", {"worst_slot": 1}, "`modes --from runs/a.h5 --slot 1`"),
        ("stability index", {"method": "cc"}, "`--method cc-sc` keeps the stability bound"),
        ("voltage", {"method": "sc"}, "`--method cc-sc` keeps a margin"),
        ("voltage", {"controller": "mine.py"}, "`run --repair`"),
    ],
)
def test_the_next_step_follows_from_what_failed(passing, name, changes, step):
    assert next_step(failing(passing, name, 20, **changes), "runs/a.h5").startswith(step)
    assert next_step(passing, "runs/a.h5") == ""


@pytest.mark.parametrize(("rate", "explained"), [(0.0, False), (1 / 8, True), (4 / 8, False)])
def test_a_realised_rate_above_its_level_is_put_down_to_luck_only_if_luck_would_do(passing, rate, explained):
    promises = [replace(passing.promises[-1], beta=0.01, realised_rate=rate)]
    assert ("Misses" in facts(replace(passing, slots=8, promises=promises))) == explained


def test_a_pass_on_a_load_that_was_shrunk_to_the_plant_says_so(passing, tmp_path):
    (profile := tmp_path / "load.csv").write_text(
        "time,load [kW]\n" + "".join(f"2025-01-01T00:{minute:02d}Z,900\n" for minute in (0, 15, 30))
    )
    case = lossless_case([inverter(1), inverter(2)], [0, 0, 80], [(1, 3, 0.1), (2, 3, 0.1)])
    summary = run(
        case, profile=profile, hours=0.25, samples=2, error_percent=0, out=tmp_path / "a.h5"
    ).summary
    assert summary.verdict == "pass"
    assert "--shapes never" in changed_inputs(summary)[0]
    assert changed_inputs(passing) == []


def test_an_amplitude_ratio_that_only_reflects_the_horizon_is_not_printed(passing):
    assert "amplitude up to 1." in facts(replace(passing, worst_amplitude_ratio=1.5))["Envelope"]
    assert "more slowly" in facts(replace(passing, worst_amplitude_ratio=np.exp(12)))["Envelope"]


def test_figures_that_do_not_exist_are_left_out(passing):
    lost = replace(passing, realised_cost=np.nan, frequency_min_hz=np.nan, plant_lost_slots=1)
    assert facts(lost)["Cost"].endswith(" expected")
    assert facts(lost)["Plant"] == "lost, or without some load, in 1 slot"


def test_medians_that_lie_apart_are_not_said_to_agree(passing):
    rates = {"measured_decay_rate": -4.1, "predicted_decay_rate": -3.3, "decay_error": 1e-6}
    assert facts(replace(passing, **rates))["Decay"].endswith("at the median; they agree in most draws")
