"""Comparing runs.

The first test is a regression check against our own saved output, not a proof of correctness. After a
deliberate change of the numerics, write that file again from the project's root:

    python -m tests.studies.small_runs
"""

import shutil
from contextlib import contextmanager
from dataclasses import replace

import h5py
import numpy as np
import pytest

import studies
from dynsim import Verdict
from scenarios import InputError
from scenarios.cases import with_values
from studies.loop import execute
from studies.regression import assert_matches, compare
from studies.regression._gaps import paired_modes, trajectory_gaps
from studies.regression._rules import DEFAULT_TOLERANCE, UNTIL_LOST, compared_fields
from studies.store import FIELDS
from tests.studies.small_grids import inverter, lossless_case
from tests.studies.small_runs import BASELINE, baseline_copy, baseline_experiment, small_experiment


def test_regression_check_of_a_fresh_run(tmp_path):
    assert_matches(BASELINE, execute(baseline_experiment(), tmp_path / "new.h5"))


@pytest.fixture(scope="module", params=["ieee33", "ieee33-field"])
def base(request, tmp_path_factory):
    return execute(small_experiment(request.param, hours=0.25), tmp_path_factory.mktemp("base") / "base.h5")


def scaled(experiment, dg, gain, factor):
    value = factor * getattr(experiment.case.dg[dg - 1], gain)
    return replace(experiment, case=with_values(experiment.case, {f"dg.{dg}.{gain}": value}))


@pytest.mark.parametrize(("dg", "gain"), [(1, "kp_percent"), (4, "kq_percent"), (7, "kq_percent")])
def test_one_percent_in_one_gain_is_caught_and_named(base, tmp_path, dg, gain):
    new = execute(scaled(base._experiment, dg, gain, 1.01), tmp_path / "new.h5")
    comparison = compare(base, new)
    assert (comparison.exit_code, comparison.first.slot, comparison.first.signal) == (1, 0, "traces/x")
    assert comparison.first.worst_relative > 2 * DEFAULT_TOLERANCE
    assert comparison.inputs.startswith(f"the case's dg.{dg}.{gain} is")
    with pytest.raises(AssertionError, match=r"slot 0 .* traces/x \[trace 0, state \w+\] at t = "):
        assert_matches(base, new)


def test_a_change_in_the_last_digits_passes_and_is_still_named(base, tmp_path):
    new = execute(scaled(base._experiment, 1, "kp_percent", 1 + 1e-13), tmp_path / "new.h5")
    comparison = compare(base, new)
    assert comparison.matches
    assert comparison.worst_relative > 0
    assert "dg.1.kp_percent" in comparison.inputs


def test_unstable_runs_match_each_other_but_no_stable_one(tmp_path):
    unstable = small_experiment("ieee33", hours=0.25, method="opf")
    first = execute(unstable, tmp_path / "first.h5")
    assert (first.read("plant/outcome") == Verdict.UNSTABLE).all()
    assert compare(first, execute(scaled(unstable, 1, "kp_percent", 1 + 1e-13), tmp_path / "second.h5"))
    comparison = compare(execute(small_experiment("ieee33", hours=0.25), tmp_path / "stable.h5"), first)
    verdicts = {each.signal: (each.base, each.new) for each in comparison.differences}
    assert verdicts["samples/verdict"] == verdicts["plant/outcome"] == ("held", "unstable")
    assert comparison.inputs == "--method is cc-sc, not opf"


def test_other_shapes_differ_and_the_rest_is_still_compared(base, tmp_path):
    experiment = base._experiment
    more = replace(experiment, options=experiment.options.model_copy(update={"traces": 2}))
    comparison = compare(base, execute(more, tmp_path / "new.h5"))
    assert (comparison.matches, comparison.differences) == (False, ())
    assert comparison.shapes[0].startswith("The trace axis has 1 entries in the baseline and 2 in the new")


@contextmanager
def edited(folder, name="copy.h5"):
    with h5py.File(baseline_copy(folder, name), "r+") as file:
        yield file


def test_the_first_slot_signal_time_and_size_are_exact(tmp_path):
    with edited(tmp_path) as file:
        x, t = file["traces/x"][1, 0, :, 3], file["traces/t"][1]
        towards_the_middle = np.sign(x.min() + x.max() - 2 * x[100])
        file["traces/x"][1, 0, 100, 3] = x[100] + towards_the_middle * 0.01 * np.ptp(x)
    comparison = compare(BASELINE, tmp_path / "copy.h5")
    first = comparison.first
    assert (first.slot, first.signal, first.where) == (1, "traces/x", "trace 0, state alpha_5")
    assert (first.time_s, first.relative, first.amplitude) == pytest.approx((t[100], 0.01, np.ptp(x)))
    assert comparison.table["signal"].tolist() == ["traces/x"]
    assert compare(BASELINE, tmp_path / "copy.h5", tolerance=0.011)


@pytest.mark.parametrize("of_outages", [False, True])
def test_no_compared_dataset_is_blind(tmp_path, of_outages):
    numeric = [
        field
        for field in compared_fields()
        if field.dtype != "text" and (field.part == "outages") == of_outages
    ]
    least = {"kW": 0.1, "kWh": 0.1, "s": 1.0}  # for figures that are 0 in the baseline
    base, copy = baseline_copy(tmp_path, "base.h5"), tmp_path / "copy.h5"
    if of_outages:
        pair = lossless_case([inverter(1), inverter(2)], [0, 0, 50], [(1, 3, 0.1), (2, 3, 0.1)])
        studies.run(pair, hours=0.5, samples=1, outages="dg", out=base, force=True)
    with h5py.File(base, "r+") as file:
        for field in numeric:
            if field.since > 1:  # there, NaN means that it was not recorded
                file[field.path][1] = np.nan_to_num(file[field.path][1])
    with h5py.File(shutil.copy(base, copy), "r+") as file:
        for field in numeric:
            values = file[field.path][1]
            more = np.nan_to_num(values) * 1.01 + least.get(field.units, 1e-3)
            file[field.path][1] = more if field.dtype == "f8" else values + 1
    found = {each.signal: each.slot for each in compare(base, copy).differences}
    assert found == dict.fromkeys((field.path for field in numeric), 1)
    assert {*UNTIL_LOST} <= {field.path for field in FIELDS}


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("path", ["samples/eta", "plant/x"])
def test_a_number_never_matches_a_non_number(tmp_path, path, value):
    with edited(tmp_path) as file:
        file[path][0, 5] = value
    copy = tmp_path / "copy.h5"
    for comparison in (compare(BASELINE, copy, tolerance=0.9), compare(copy, BASELINE, tolerance=0.9)):
        assert (comparison.first.signal, comparison.first.relative) == (path, np.inf)
    assert compare(copy, copy, tolerance=0)


def test_a_flat_signal_has_a_floor(tmp_path):
    for name, wiggle in (("flat.h5", 0), ("noisy.h5", 1e-13), ("moved.h5", 1e-9)):
        with edited(tmp_path, name) as file:
            file["traces/x"][0, 0, :, 7] = 1 + wiggle * np.sin(np.arange(257))
    assert compare(tmp_path / "flat.h5", tmp_path / "noisy.h5")
    assert not compare(tmp_path / "flat.h5", tmp_path / "moved.h5")


@pytest.mark.parametrize("path", ["traces/x", "plant/x"])
@pytest.mark.parametrize(("shift", "matches"), [(1e-6, True), (1e-4, False)])
def test_an_operating_point_is_held_to_the_tolerance_of_a_voltage(tmp_path, path, shift, matches):
    with edited(tmp_path) as file:
        file[path][0, ..., -1] += shift
    assert compare(BASELINE, tmp_path / "copy.h5").matches == matches


def test_a_shifted_operating_point_does_not_hide_a_changed_response(tmp_path):
    with edited(tmp_path) as file:
        x = file["traces/x"][0, 0, :, -1]
        file["traces/x"][0, 0, :, -1] = x[0] + 5e-6 + 1.01 * (x - x[0])
    assert compare(BASELINE, tmp_path / "copy.h5").first.where == "trace 0, state v_7"


def ringing(step, frequency=46.0, decay=0.22, gain=1.0, event=None):
    """A damped oscillation in closed form, on times that are stepped, coasted and thinned as the plant's."""
    burst = np.arange(0, 7 / decay, step)
    t = np.concatenate([burst, [900]] if event is None else [burst, [event], event + burst, [900]])
    t = t[np.rint(np.arange(257) + (len(t) - 257) * np.linspace(0, 1, 257) ** 2).astype(int)]
    since = t if event is None else np.where(t < event, t, t - event)
    wave = np.exp((1j * frequency - decay) * since) - np.exp(-9 * since)
    return t, 1 + 1e-4 * gain * np.column_stack([wave.real, wave.imag])


def worst_gap(base, new):
    return trajectory_gaps(base, new, 1e-7, np.empty(0))[1].size.max()


def test_a_plant_that_coasts_to_its_event_a_little_earlier_passes():
    def settling(until, rate):
        t = np.append(np.linspace(0, until, 30), 100 + np.linspace(0.003, 0.2, 30))
        return t, (np.exp(-rate * (t - 100).clip(0)) - 1)[:, None]

    for rate in np.geomspace(0.01, 100, 40):
        assert worst_gap(settling(13, rate), settling(8, rate)) < DEFAULT_TOLERANCE


def step_pairs(frequency):
    return np.random.default_rng(1).uniform(0.2, 0.5, (20, 2)) / frequency


@pytest.mark.parametrize("event", [None, 300.0])
@pytest.mark.parametrize(("frequency", "decay"), [(46, 0.22), (20, 1), (90, 0.5), (46, 0.05)])
def test_another_step_sequence_passes_even_where_thinning_hides_the_shape(frequency, decay, event):
    for steps in step_pairs(frequency):
        assert (
            worst_gap(*(ringing(step, frequency, decay, event=event) for step in steps)) < DEFAULT_TOLERANCE
        )


@pytest.mark.parametrize(("frequency", "decay", "event"), [(46, 0.22, None), (20, 1, None), (46, 2, 300.0)])
def test_one_percent_shows_through_another_step_sequence(frequency, decay, event):
    for step, other in step_pairs(frequency):
        base = ringing(step, frequency, decay, event=event)
        assert worst_gap(base, ringing(other, 1.01 * frequency, decay, event=event)) > DEFAULT_TOLERANCE
        assert worst_gap(base, ringing(other, frequency, decay, 1.01, event)) > DEFAULT_TOLERANCE


def test_a_tripped_dg_may_leave_between_two_stored_points_but_not_at_another_time():
    def tripped(step, at):
        t, x = ringing(step)
        x[t > at, 1] = np.nan
        return t, x

    assert worst_gap(tripped(0.01, 2), tripped(0.007, 2)) < DEFAULT_TOLERANCE
    assert worst_gap(tripped(0.01, 2), tripped(0.007, 3)) == worst_gap(tripped(0.01, 3), tripped(0.007, 2))
    assert worst_gap(tripped(0.01, 2), tripped(0.007, 3)) == np.inf


def test_equally_damped_modes_may_swap():
    modes = np.array([[-1 + 5j, -1 + 9j, -2]])
    np.testing.assert_array_equal(paired_modes(modes, modes[:, [1, 0, 2]]), modes)


@pytest.mark.parametrize("tolerance", [-1, 1, np.nan])
def test_a_tolerance_that_could_not_fail_or_pass_is_refused(tolerance):
    with pytest.raises(InputError, match="--tolerance"):
        compare(BASELINE, BASELINE, tolerance=tolerance)
