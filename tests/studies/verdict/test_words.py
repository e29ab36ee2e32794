"""The first screen says each thing once, and has no line that says nothing."""

from dataclasses import replace

import numpy as np
import pytest

from studies import Results
from studies.verdict import facts, next_step, shown_findings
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


def test_figures_that_do_not_exist_are_left_out(passing):
    lost = replace(passing, realised_cost=np.nan, frequency_min_hz=np.nan, plant_lost_slots=1)
    assert facts(lost)["Cost"].endswith(" expected")
    assert facts(lost)["Plant"] == "lost, or without some load, in 1 slot"


def test_medians_that_lie_apart_are_not_said_to_agree(passing):
    rates = {"measured_decay_rate": -4.1, "predicted_decay_rate": -3.3, "decay_error": 1e-6}
    assert facts(replace(passing, **rates))["Decay"].endswith("at the median; they agree in most draws")
