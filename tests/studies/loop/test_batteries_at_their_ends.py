"""The realised cost, and batteries at the ends of their bands, on the small inputs that had them wrong."""

from pathlib import Path

import numpy as np
import pytest

import studies
from scenarios import load_case
from studies.experiment import RunOptions, prepare
from studies.loop import execute
from tests.studies.small_runs import assert_identical

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
QUICK = {"samples": 2, "traces": 1, "horizon": 0.1, "components": 1, "lookahead": 0}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(name, **options):
    return studies.run(INPUTS / f"{name}.toml", **QUICK | options)


def test_the_cost_is_that_of_the_energy_before_a_trip():
    results = run("cost_trip", hours=0.25, events=["14min trip dg=1"], lookahead=24)
    assert results.read("plant/energy_kwh")[0, 0] == pytest.approx(15.01, abs=0.01)
    assert results.summary.realised_cost == pytest.approx(0.3 * results.read("plant/energy_kwh")[0, 0])
    assert results.read("plant/cost_per_h")[0] == 0


def test_rounding_at_the_end_of_the_band_is_no_caution():
    results = run("soc_rounding", hours=1.5)
    assert results.read("plant/soc")[:, 1].min() == pytest.approx(0.1, abs=1e-3)
    assert (results.summary.verdict, results.summary.cautions) == ("pass", ())


def test_a_full_battery_stays_on_the_grid():
    results = run("below_minimum_load", hours=4, start="2025-06-01T04:00Z")
    assert results.read("plant/soc")[:, 1].max() > 0.9
    assert np.isfinite(results.read("plant/x")).all()


def test_a_resume_with_a_limiter_wound_up_is_identical(tmp_path):
    case = load_case(INPUTS / "soc_rounding_zero.toml")
    options = RunOptions(hours=1, events=("35min load kw=+40",), open_loop=True, **QUICK)
    experiment = prepare(case, options)
    whole = execute(experiment, tmp_path / "whole.h5")
    # The dispatch leaves 30 Wh in the battery, whose droop takes 100 / 280 of the step.
    lasts_s = 0.03 * 0.95 / (40 * 100 / 280) * 3600
    assert whole.read("plant/stopped_at_s")[2:, 1] == pytest.approx([300 + lasts_s, 0], abs=1)

    def interrupt(done, _):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        execute(experiment, tmp_path / "broken.h5", progress=interrupt)
    assert_identical(whole.path, execute(experiment, tmp_path / "broken.h5", resume=True).path)
