"""`--resume` keeps no result that the present inputs and code would not give."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

import studies
from scenarios import InputError, write_case
from scenarios.sources import _registry, load_plugin
from studies.experiment import RunOptions, prepare
from studies.loop import execute
from tests.scenarios.profiles.test_forecast_lead import START, repeated, weather, write
from tests.studies.small_grids import inverter, lossless_case
from tests.studies.small_runs import ROOT, small_experiment, write_profile

SMALL = {"hours": 0.5, "samples": 2, "traces": 1, "components": 1}
STUDY = SMALL | {"case": "own.toml", "grid": {"seed": [0]}}
EDITED = "the source model oscillator had other code"


def pair(model):
    return lossless_case(
        [inverter(bus, model=model) for bus in (1, 2)], [0, 0, 80], [(1, 3, 0.1), (2, 3, 0.1)]
    )


def stop_after_one(done, total):
    if done:
        raise KeyboardInterrupt


def plug_in(old="", new=""):
    Path("plugin.py").write_text((ROOT / "examples" / "oscillator.py").read_text().replace(old, new))
    load_plugin(Path("plugin.py"))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    _registry._MODELS.pop("oscillator", None)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("own"))
        plug_in()
        write_case(pair("oscillator"), "own.toml")
        with pytest.raises(KeyboardInterrupt):
            studies.run("own.toml", out="begun.h5", progress=stop_after_one, **SMALL)
        shutil.copy(Path("sweep", studies.sweep(STUDY, out="sweep").points[0]["file"]), "done.h5")
    return folder


@pytest.fixture
def stored(made, tmp_path):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)


def test_an_edited_plug_in_is_refused_and_a_comment_is_not(stored):
    plug_in("/ 2,", "/ 3,")
    for out in ("begun.h5", "done.h5"):
        with pytest.raises(InputError, match=EDITED):
            studies.run("own.toml", out=out, resume=True, **SMALL)
    with pytest.raises(InputError, match=EDITED):
        studies.sweep(STUDY, out="sweep", resume=True)
    plug_in("default=60.0", "default=61.0")  # the stored case has its own value, so nothing compiles anew
    assert EDITED in str(studies.replay("begun.h5", out="again.h5"))
    assert EDITED in str(studies.compare("begun.h5", "again.h5"))
    plug_in("/ 2,", "/ 2,  # a remark")
    assert "oscillator" not in str(studies.run("own.toml", out="done.h5", resume=True, **SMALL).summary.notes)
    resumed = studies.sweep(STUDY, out="sweep", resume=True)
    assert (resumed.reused, resumed.notes) == (1, ())


def test_the_plants_plug_in_counts_too(stored):
    experiments = []
    for default in ("default=60.0", "default=61.0"):
        plug_in("default=60.0", default)
        experiments.append(prepare(pair("droop"), RunOptions(**SMALL), plant="own.toml"))
    assert EDITED in experiments[0].difference(experiments[1])


def test_files_without_a_checksum_of_the_code_resume_with_a_note(stored):
    plug_in()
    with h5py.File("done.h5", "r+") as file:
        del file.attrs["model_code"], file.attrs["text_crc32"]
    manifest = json.loads(Path("sweep/sweep.json").read_text())
    del manifest["model_code"], manifest["unrecorded_models"]
    Path("sweep/sweep.json").write_text(json.dumps(manifest))
    run = studies.run("own.toml", out="done.h5", resume=True, **SMALL)
    sweeps = [studies.sweep(STUDY, out="sweep", resume=True) for _ in range(2)]
    for each in (run.summary, studies.compare(run, run), *sweeps):
        assert "oscillator was not recorded" in str(each.notes)


def test_an_edited_history_is_refused_under_a_given_error_model(tmp_path):
    profile = write_profile(tmp_path / "site.csv")
    options = SMALL | {"out": "day.h5", "resume": True, "profile": profile, "error_model": "synthetic"}
    studies.run("ieee33-field", **options)
    rows = profile.read_text().splitlines()
    time, load, wind = rows[200].split(",")
    for row, what in ((f"{time},{load},0.9", "history"), (f"{time},0.7,{wind}", "history load")):
        profile.write_text("\n".join([*rows[:200], row, *rows[201:]]))
        with pytest.raises(InputError, match=f"the profile's {what} differs"):
            studies.run("ieee33-field", **options)


def test_the_delay_of_a_reading_is_compared():
    experiment = small_experiment()
    other = replace(experiment, timeline=replace(experiment.timeline, delay=3))
    assert "length of a reading differs" in experiment.difference(other)


def test_a_run_begun_with_hindsight_goes_on_so(tmp_path):
    actual = weather(60)
    profile = write(tmp_path, 60, actual, repeated(actual, 1))
    options = SMALL | {"start": START}
    begun = prepare("ieee33-field", RunOptions(**options), profile, hindsight=True)
    assert begun.difference(prepare("ieee33-field", RunOptions(**options), profile))
    with pytest.raises(KeyboardInterrupt):
        execute(begun, Path("day.h5"), progress=stop_after_one)
    for _ in ("unfinished", "finished"):
        resumed = studies.run("ieee33-field", profile=profile, out="day.h5", resume=True, **options)
        assert resumed._experiment.difference(begun) is None


@pytest.mark.clears_jax
def test_a_constant_changed_in_the_same_process_takes_effect():
    plug_in("/ 2,", "/ SLOWNESS,")
    case = pair("oscillator")
    etas = []
    for slowness in (2.0, 200.0):
        type(case.dg[1]).rates.__globals__["SLOWNESS"] = slowness
        etas.append(studies.dispatch(case, method="opf", components=1).eta)
    assert etas[1] > etas[0] + 1
