"""Small runs for the tests of storing and comparing. As a program, it writes the stored baseline."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from studies.experiment import RunOptions, prepare
from studies.loop import execute
from studies.store import FIELDS

ROOT = Path(__file__).parents[2]
BASELINE = ROOT / "tests" / "data" / "baseline.h5"
SMALL = {"samples": 20, "traces": 1, "components": 2}


@cache
def small_experiment(case="ieee33-field", hours=0.5, **options):
    """Without most of the history, which a run no longer needs once its error model is fitted."""
    experiment = prepare(case, RunOptions(hours=hours, **SMALL, **options))
    timeline = experiment.timeline
    recent = {name: getattr(timeline, name)[-8:] for name in ("history_actual", "history_forecast")}
    return replace(experiment, timeline=replace(timeline, **recent))


def baseline_experiment():
    return small_experiment(events=("1000 load bus=18 kw=+20",))


def eventful_experiment():
    """Events whose effects last into later slots, so that a resumed plant has to remember them."""
    return small_experiment(
        hours=3, events=("100 load bus=18 kw=+20", "1000 trip dg=2", "5000 set dg=3 kw=+5")
    )


def baseline_copy(folder, name="copy.h5"):
    return Path(shutil.copy(BASELINE, folder / name))


def write_profile(path):
    """Three days from 2024-03-01 of load and wind, as shares."""
    time = np.datetime64("2024-03-01T00:00") + np.timedelta64(15, "m") * np.arange(288)
    wind = 0.4 + 0.1 * np.sin(np.arange(288) / 20) + np.random.default_rng(0).normal(0, 0.005, 288)
    rows = [f"{moment}Z,0.8,{share:.5f}\n" for moment, share in zip(time, wind, strict=True)]
    path.write_text("time,load,wind\n" + "".join(rows), encoding="utf-8")
    return path


def assert_identical(path, other):
    """Bit for bit, in every dataset."""
    with h5py.File(path) as one, h5py.File(other) as two:
        for field in FIELDS:
            np.testing.assert_array_equal(one[field.path][()], two[field.path][()], field.path, strict=True)


if __name__ == "__main__":
    execute(baseline_experiment(), BASELINE, force=True)
