"""The format, on its stored sample, and what becomes of files that are not whole or not ours."""

import errno
import io
import os
import re
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray as xr

from dynsim import VERDICTS
from scenarios import InputError
from scenarios.base import check_free, published
from studies.store import FIELDS, Results
from studies.store._results_file import write_results
from studies.store._schema import record_of
from tests.studies.small_runs import BASELINE, ROOT, baseline_copy

GROUPS = ("slots", "samples", "traces", "plant", "outages")


@pytest.fixture(scope="module")
def stored():
    return Results(BASELINE)


@pytest.fixture(scope="module")
def record(stored):
    return {field.path: stored.read(field.path)[0] for field in FIELDS}


def test_the_sample_is_small_and_of_the_present_format():
    assert BASELINE.stat().st_size < 350_000
    with h5py.File(BASELINE) as file:
        assert file.attrs["format_version"] == 4


@pytest.mark.parametrize("group", [*GROUPS, "input"])
def test_each_group_opens_in_xarray_with_named_axes_and_units(group):
    data = xr.load_dataset(BASELINE, group=group, engine="h5netcdf", decode_timedelta=False)
    assert set(data.dims) == set(data.coords)
    for variable in data.variables.values():
        assert (variable.attrs | variable.encoding)["units"]
    for field in FIELDS:
        if field.path.startswith(f"{group}/"):
            variable = data[field.path.partition("/")[2]]
            units = "rad (alpha), pu (w, v)" if "state" in field.axes else field.units
            assert (variable.dims, variable.attrs["units"]) == (("slot", *field.axes), units)


def test_labels_are_the_users_own(stored):
    assert stored.slots["start"][1] == np.datetime64("2025-06-01T00:15")
    assert stored.slots["bus"].values.tolist() == [bus.id for bus in stored.case.network.bus]
    assert stored.plant["x"].sel(state="w_1").mean() == pytest.approx(1, abs=0.01)
    assert stored.samples["verdict"].attrs["flag_meanings"].split() == list(VERDICTS)


def test_the_manual_lists_exactly_the_datasets_and_attributes():
    page = (ROOT / "docs" / "results-file.md").read_text(encoding="utf-8")
    rows = [[cell.strip(" `") for cell in row.split("|")[1:-1]] for row in re.findall(r"(?m)^\| `.*", page)]
    listed = [row for row in rows if row[0].startswith(tuple(f"{group}/" for group in GROUPS))]
    assert listed == [
        [field.path, ", ".join(field.axes), field.units, field.meaning.replace("|", "&#124;")]
        for field in FIELDS
    ]
    with h5py.File(BASELINE) as file:
        inputs = [f"input/{name}" for name, dataset in file["input"].items() if not dataset.is_scale]
        axes = [name for group in GROUPS for name, dataset in file[group].items() if dataset.is_scale]
        assert {*file.attrs, *inputs, *axes} <= {row[0] for row in rows}


def test_assembly_holds_only_a_few_slots_in_memory(stored, record, tmp_path):
    def peak(slots):
        time = np.resize(stored._experiment.timeline.time, slots)
        series = ("load", "load_forecast", "renewable", "renewable_forecast")
        timeline = stored._experiment.timeline
        longer = {name: getattr(timeline, name)[np.zeros(slots, int)] for name in series}
        experiment = replace(stored._experiment, timeline=replace(timeline, time=time, **longer))
        records = (
            {path: np.copy(value)[()] for path, value in numbers.items()} | texts for _ in range(slots)
        )
        tracemalloc.start()
        try:
            with (tmp_path / "run.h5").open("w+b") as file:
                write_results(file, experiment, map(record_of, records), slots)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    texts = {path: value for path, value in record.items() if isinstance(value, str)}
    numbers = {path: value for path, value in record.items() if path not in texts}
    assert peak(360) < 1.2 * peak(90)


class FillingDisk(io.BytesIO):
    def __init__(self, writes):
        super().__init__()
        self.left = writes

    def write(self, content):
        self.left -= 1
        if self.left < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(content)


def test_a_failed_write_is_never_swallowed(stored, record):
    write_results(roomy := FillingDisk(10**6), stored._experiment, [record_of(record)], 1)
    for writes in np.linspace(0, 10**6 - roomy.left - 1, 12, dtype=int):
        with pytest.raises(OSError, match="No space"):
            write_results(FillingDisk(writes), stored._experiment, [record_of(record)], 1)


def everything(path):
    results = Results(path)
    with results._opened() as file:
        values = [repr(file[field.path][()].tolist()) for field in FIELDS if field.dtype == "text"]
        values += [file[field.path][()].tobytes() for field in FIELDS if field.dtype != "text"]
    return values, results.case, results._experiment.options, results._experiment.error_model.to_json()


def test_a_file_of_format_1_opens_whole():
    """Unlike the baseline, this file is never regenerated: it stands for those that users have stored."""
    results = Results(BASELINE.with_name("results-format-1.h5"))
    assert (results.case.name, results.finished_slots, results.summary.verdict) == ("ieee33-field", 2, "pass")
    assert results._experiment.options.events == ("1000 load bus=18 kw=+20",)
    assert all(len(results.read(field.path)) == 2 for field in FIELDS)
    assert results.traces["x"].shape == (2, 1, 257, 20)


def test_a_flipped_bit_is_reported_or_harmless(tmp_path):
    whole, truth, random = BASELINE.read_bytes(), everything(BASELINE), np.random.default_rng(0)
    heaps = [found.start() for found in re.finditer(b"GCOL", whole)]
    places = [*random.integers(len(whole), size=25), *(heap + random.integers(200) for heap in heaps * 3)]
    reported = 0
    for place in places:
        content = bytearray(whole)
        content[place] ^= 1 << random.integers(8)
        (path := tmp_path / f"{place}.h5").write_bytes(content)
        try:
            assert everything(path) == truth
        except InputError as error:
            assert str(error).startswith(f"{path}: is ")
            reported += 1
    assert reported > len(places) / 2


def test_a_changed_digit_of_the_case_is_noticed(tmp_path):
    whole = BASELINE.read_bytes()
    (tmp_path / "run.h5").write_bytes(whole.replace(b'"samples":20', b'"samples":21'))
    with pytest.raises(InputError, match=r"damaged.*checksum"):
        Results(tmp_path / "run.h5")


def test_a_string_heap_on_which_hdf5_would_loop_is_refused(tmp_path):
    content = bytearray(BASELINE.read_bytes())
    first_object = content.rindex(b"GCOL") + 16
    content[first_object : first_object + 16] = bytes(16)
    (tmp_path / "run.h5").write_bytes(content)
    with pytest.raises(InputError, match=r"damaged.*strings near byte"):
        Results(tmp_path / "run.h5")


@pytest.mark.parametrize(
    ("kept", "message"), [(0, "is not an HDF5 file"), (100, "is damaged"), (-1, "is damaged or incomplete")]
)
def test_a_truncated_file_is_named(tmp_path, kept, message):
    (tmp_path / "run.h5").write_bytes(BASELINE.read_bytes()[:kept])
    with pytest.raises(InputError, match=f"run.h5: {message}"):
        Results(tmp_path / "run.h5")


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"format_version": 5}, "is in format 5, newer than this version's 4"),
        ({"format_version": "one"}, "not one that `run` wrote"),
        ({"format": "other", "format_version": 7}, "not one that `run` wrote"),
        ({"format": [1, 2]}, "not one that `run` wrote"),
        ({"case": 3}, "is damaged"),
    ],
)
def test_newer_and_foreign_files_are_told_apart(tmp_path, attributes, message):
    with h5py.File(path := baseline_copy(tmp_path), "r+") as file:
        file.attrs.update(attributes)
    with pytest.raises(InputError, match=message):
        Results(path)


def test_paths_that_hold_no_run(tmp_path, monkeypatch, stored):
    monkeypatch.chdir(tmp_path)
    h5py.File("empty.h5", "w").close()
    (tmp_path / "table.csv").write_text("time,load\n", encoding="utf-8")
    messages = {
        "empty.h5": "not one that `run` wrote",
        "table.csv": "is not an HDF5 file",
        "missing.h5": "no such file",
        ".": "is a folder",
        tmp_path: "cannot be read as a file",
        "x" * 300: "x: ",
    }
    for path, message in messages.items():
        with pytest.raises(InputError, match=message):
            Results(path)
    with pytest.raises(InputError, match="has no dataset slots/etta; did you mean slots/eta"):
        stored.read("slots/etta")


def test_a_name_taken_during_the_work_is_not_overwritten(tmp_path):
    path = tmp_path / "out.txt"
    with pytest.raises(InputError, match="exists already"), published(path, force=False) as file:
        file.write(b"late")
        path.write_bytes(b"first")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"first"]


def test_publishing_needs_no_hard_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    with published(tmp_path / ("x" * 250), force=False) as file:
        file.write(b"whole")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"whole"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_force_replaces_only_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="is a device or a pipe"):
        check_free(tmp_path / "pipe", force=True)
