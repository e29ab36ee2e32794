"""Files that a released version wrote. They are regression checks, and must never be written again."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import studies
from scenarios import Case
from studies.store import FORMAT_VERSION

STORED = Path(__file__).parents[1] / "data" / "released"
WITHOUT_THEIR_CONTROLLER = ("format-4/schedule.h5",)
SMALL = {"samples": 5, "traces": 1, "components": 1, "profile": "profile.csv"}


@pytest.fixture(autouse=True)
def copies(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


@pytest.mark.parametrize(
    ("name", "slots", "verdict"),
    [
        ("events.h5", 3, "pass"),
        ("profile.h5", 2, "pass"),
        ("unfinished.h5", 2, "unfinished"),
        ("detailed.h5", 1, "pass"),  # format 2; those above are of format 1
        ("storage.h5", 2, "pass"),  # format 3, with an error model of format 2
        ("43e0f6c/island.h5", 4, "pass"),
        ("43e0f6c/islands.h5", 3, "pass"),
        ("43e0f6c/open-loop.h5", 2, "fail"),
        ("43e0f6c/low.h5", 3, "pass"),
        ("43e0f6c/full.h5", 6, "fail"),
        ("43e0f6c/ramp.h5", 5, "pass"),
        ("43e0f6c/tolerances.h5", 2, "pass"),
        ("43e0f6c/unfinished.h5", 2, "unfinished"),
        ("format-4/secure.h5", 3, "pass"),
        ("format-4/schedule.h5", 3, "fail"),
        ("format-4/repaired.h5", 3, "pass"),
    ],
)
def test_a_run_opens_and_replays(name, slots, verdict):
    results = studies.Results(name)
    assert (results.finished_slots, results.summary.verdict) == (slots, verdict)
    assert len(studies.slot_table(results)) == results.plant.sizes["slot"] == slots
    comparison = studies.replay(name)
    assert comparison.matches, str(comparison)
    assert ("its decisions were not repeated" in str(comparison)) == (name in WITHOUT_THEIR_CONTROLLER)


def test_every_stored_dataset_is_read_as_it_is():
    results = studies.Results("events.h5")
    with h5py.File(STORED / "events.h5") as file:
        for group in ("slots", "samples", "traces", "plant", "input"):
            for name, stored in file[group].items():
                expected = stored.asstr()[()] if stored.dtype == object else stored[()]
                np.testing.assert_array_equal(results.read(f"{group}/{name}"), expected)


def test_a_stored_run_can_be_reported_and_studied(monkeypatch):
    monkeypatch.setattr("studies.reports._page._image", lambda _: "")  # they are still drawn and laid out
    assert "PASS" in studies.report("events.h5").page.read_text(encoding="utf-8")
    stored = studies.Results("profile.h5").read("slots/eta", 1)
    assert studies.modes(from_run="profile.h5", slot=1).eta == pytest.approx(stored, rel=1e-6)


def test_an_unfinished_run_resumes():
    options = SMALL | {"hours": 0.75, "events": ["100 load bus=18 kw=+20"]}
    before = studies.Results("unfinished.h5").read("plant/x")
    resumed = studies.run("ieee33-field", out="unfinished.h5", resume=True, **options)
    np.testing.assert_array_equal(resumed.read("plant/x")[:2], before)
    assert studies.replay(resumed).matches
    # Its sites share a column, so the stored slots have the draws of the processor that wrote them.
    fresh = studies.run("ieee33-field", open_loop=True, static_errors=True, **options)
    comparison = studies.compare(fresh, resumed)
    assert comparison.inputs is None
    assert {each.signal.split("/")[0] for each in comparison.differences} <= {"samples", "traces"}
    drawn = [each.read("samples/renewable_kw", 2) for each in (fresh, resumed)]
    np.testing.assert_allclose(*drawn, rtol=0.01)


def test_an_unfinished_run_of_format_3_resumes_and_remembers_who_ran_each_slot():
    options = {"hours": 0.75, "samples": 4, "traces": 1, "components": 1}
    resumed = studies.run("43e0f6c/soc_left_low.toml", out="43e0f6c/unfinished.h5", resume=True, **options)
    assert resumed.read("slots/format").tolist() == [3, 3, FORMAT_VERSION]
    assert studies.replay(resumed).matches


def test_an_unfinished_run_of_format_4_resumes_with_its_commitment():
    options = {"hours": 0.75, "samples": 4, "traces": 1, "components": 1, "horizon": 1}
    options |= {"profile": "format-4/load.csv", "error_model": "synthetic"}
    resumed = studies.run("format-4/plant.toml", out="format-4/unfinished.h5", resume=True, **options)
    whole = studies.Results("format-4/secure.h5")
    np.testing.assert_array_equal(resumed.read("slots/running"), whole.read("slots/running"))
    assert resumed.summary.realised_cost == pytest.approx(whole.summary.realised_cost, rel=1e-3)


def test_a_replay_of_an_old_run_still_says_no():
    with h5py.File("profile.h5", "r+") as file:
        file["samples/renewable_kw"][0, 0] *= 1.05
    comparison = studies.replay("profile.h5")
    assert (comparison.first.slot, comparison.first.signal) == (0, "traces/x")


def test_a_correction_is_named_and_excuses_nothing_else():
    with h5py.File("43e0f6c/open-loop.h5", "r+") as file:
        file["samples/decay_rate"][1, 0] *= 1.01
    comparison = studies.replay("43e0f6c/open-loop.h5")
    assert "Corrected  under --open-loop a split no longer ends the plant" in str(comparison)
    assert [each.signal for each in comparison.differences] == ["samples/decay_rate"]


def test_a_sweep_resumes_without_running_again_and_grows():
    stored = xr.load_dataset("sweep/table.h5", engine="h5netcdf")
    study = Path("study.toml")
    study.write_text(study.read_text().replace("[1.0, 0.9]", "[1.0, 0.9, 0.8]"))
    grown = studies.sweep(study, out="sweep", workers=1, resume=True)
    assert (grown.reused, list(grown.table["verdict"])) == (2, ["pass"] * 3)
    np.testing.assert_array_equal(grown.table["expected_cost"][:2], stored["expected_cost"])
    assert studies.replay(Path("sweep", grown.table["file"][1])).matches


def test_a_simulation_repeats_from_its_file():
    stored = xr.load_dataset("simulation.h5", engine="h5netcdf")
    summary = json.loads(stored.attrs["summary"])
    case = Case.model_validate_json(stored.attrs["case"])
    again = studies.simulate(case, method="sc", events=summary["events"], duration=summary["duration_s"])
    for name, old in stored.data_vars.items():
        new = again.trajectory[name]
        assert (new.dims, new.attrs) == (old.dims, old.attrs)
        if old.ndim == 2:  # at the end, where the two share a time; 1e-3 is `compare`'s tolerance
            np.testing.assert_allclose(new[-1], old[-1], atol=1e-3 * float(old.max() - old.min()), rtol=0)
