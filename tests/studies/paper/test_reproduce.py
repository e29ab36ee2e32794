"""The case study: its measure, its rules, and one small run of the whole."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import studies
from opf.small_signal import INDEX_SOLVERS
from scenarios import InputError
from studies.cli import say_reproduction
from studies.cli._terminal import say_json
from studies.paper import _setting, _study, _timing
from studies.paper._accuracy import Reference
from studies.paper._claims import arms_verdict, judge, time_verdict
from studies.paper._setting import FORECAST, Plan, paper_grid, true_errors

SMALL = Plan((3,), (1.0, 1.1), 10_000, 5, 10_000, 20, sdp_dispatch=False)


def test_the_noise_floor_is_what_the_exact_distribution_scores():
    rng = np.random.default_rng(0)
    references = [Reference.of(rng.normal(size=5000)) for _ in range(200)]
    for curve in ("cdf", "pdf"):
        scores = np.array([each.arms(stats.norm.cdf(each.edges))[curve] for each in references])
        # The CDF's errors move together, so 200 samples fix their root mean square to about 4 %.
        assert np.sqrt(np.mean(scores**2)) == pytest.approx(references[0].noise_floor()[curve], rel=0.12)


def test_arms_is_the_root_mean_square_difference():
    reference = Reference.of(np.linspace(0, 1, 100_001))
    found = reference.arms(reference.edges**2)  # the RMS of x^2 - x, and of 2x - 1 times the deviation
    assert found == pytest.approx({"cdf": np.sqrt(1 / 30), "pdf": 1 / 6}, rel=0.01)


@pytest.mark.parametrize("degree", [1, 5])
def test_the_uncertainty_degree_is_the_mean_relative_error(degree):
    assert abs(true_errors(degree, 5000, seed=1) / FORECAST).mean() == pytest.approx(degree / 100, rel=0.03)


def test_a_multiplier_scales_both_gains():
    np.testing.assert_allclose(
        [paper_grid(0.7).kp / paper_grid().kp, paper_grid(0.7).kq / paper_grid().kq], 0.7
    )


@pytest.mark.parametrize(("ratio", "verdict"), [(100, "holds"), (16, "holds"), (3, "weaker"), (1.2, "fails")])
def test_the_rule_for_times(ratio, verdict):
    assert time_verdict(ratio, published=30) == verdict


@pytest.mark.parametrize(
    ("own", "floor", "history", "distance", "verdict"),
    [
        (0.5, 0.1, 0.1, 1, "holds"),
        (0.9, 0.01, 0.01, 1, "weaker"),
        (0.5, 0.6, 0, 1, "undecided"),
        (0.5, 0, 0.6, 1, "undecided"),
        (1.0, 0.6, 0, 1e-9, "fails"),  # the same curve, however noisy the reference
        (1.5, 0.1, 0.1, 1, "fails"),
    ],
)
def test_the_rule_for_arms(own, floor, history, distance, verdict):
    row = {"arms": 1.0, "case_3_arms": own, "noise_floor": floor, "history_noise": history}
    assert arms_verdict(pd.DataFrame([row | {"distance_to_case_3": distance}]), 50) == verdict


solved_once = cache(_setting.solve)  # the study repeats dispatches to time them


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    (out / "claims.csv").write_text("old", encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_study, "QUICK", SMALL)
        patch.setitem(INDEX_SOLVERS, "sdp", INDEX_SOLVERS["lyapunov"])  # only timed here, and slow
        patch.setattr(_timing, "_SHORTEST_S", 1e-3)
        patch.setattr(_study, "solve", lambda options: solved_once(options, 3, paper_grid(1.0)))
        patch.setattr(_timing, "solve", solved_once)
        return _study.reproduce(out, quick=True, force=True)


def verdict_on(words, tables):
    claims = judge(tables, 0.05)
    return set(claims.loc[claims["claim"].str.contains(words, regex=False), "verdict"])


def test_every_file_is_written(study):
    assert set(study.folder.iterdir()) == set(study.files)
    pd.testing.assert_frame_equal(pd.read_csv(study.folder / "claims.csv"), study.claims)
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in study.files if path.suffix == ".png")
    assert study.tables["table1"]["paper_mean_cpu_s"].tolist() == [2068, 127.6, 60.75]
    assert study.tables["table3"]["paper_reduction_percent"].tolist() == [80.3, 42.5, 41.5, 51.6]


def test_an_infeasible_multiplier_is_reported_and_not_averaged(study):
    times = study.tables["figure5"].query("case == 3").set_index("gain_multiplier")
    assert times["status"].to_dict() == {1.0: "optimal", 1.1: "infeasible"}
    assert times.loc[1.1, "reason"]
    assert study.tables["table1"].query("case == 3")["mean_cpu_s"].item() == times.loc[1.0, "cpu_s"]


def test_only_case_0_is_lost_in_the_time_domain(study):
    table = study.tables["time_domain"]
    assert table["slot_outcome"].tolist() == ["unstable"] + 6 * ["held"]
    assert table["held"].tolist() == [0] + 6 * [20]
    np.testing.assert_allclose(table["decay_rate"], table["abscissa"], rtol=0.02)


def test_the_verdicts_that_need_no_clock(study):
    assert verdict_on("ARMS than Case 2", study.tables) == {"fails"}
    assert verdict_on("ARMS than Case 4", study.tables) == {"holds"}


@pytest.mark.parametrize(
    ("words", "table", "change", "before", "after"),
    [
        ("lifts", "time_domain", {"eta_broken_low_percent": 6.0}, "holds", "fails"),
        ("multipliers", "figure5", {"status": "optimal"}, "fails", "holds"),
        ("linear", "arms", {"noise_floor": 1e-9}, "holds", "fails"),
        ("Halving", "corrections", {"broken_high_percent": 1.1}, "holds", "fails"),
        ("Halving", "corrections", {"any_limit_most_percent": 1.1}, "holds", "fails"),
        ("Halving", "corrections", {"broken_low_percent": 0.9}, "holds", "undecided"),
    ],
)
def test_verdicts_follow_the_tables(study, words, table, change, before, after):
    assert verdict_on(words, study.tables) == {before}
    assert verdict_on(words, {**study.tables, table: study.tables[table].assign(**change)}) == {after}


def test_text_and_json(study, capsys):
    say_json(study.summary)
    printed = json.loads(capsys.readouterr().out)
    assert printed["time_domain"][0]["eta"] is None
    assert [claim["verdict"] for claim in printed["claims"]] == study.claims["verdict"].tolist()
    say_reproduction(study.summary)
    assert "infeasible from 1.1" in capsys.readouterr().out


def test_nothing_is_replaced_unasked(tmp_path):
    kept = tmp_path / "figure7.png"
    kept.write_bytes(b"mine")
    with pytest.raises(InputError, match=r"figure7\.png: exists already"):
        _study.reproduce(tmp_path)
    with pytest.raises(InputError, match="is a file"):
        _study.reproduce(kept, force=True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"mine"]


def test_the_variants_reach_a_run(tmp_path):
    def eta(**options):
        out = tmp_path / f"{len(options)}.h5"
        found = studies.run(out=out, hours=0.25, samples=20, components=3, **options)
        assert found.summary.outcomes["held"] == 20
        return found.read("slots/eta")[0]

    default = eta()
    assert eta(sensitivity="perturbation") == pytest.approx(default, abs=1e-7)
    assert eta(distribution="gaussian", correction="none") != pytest.approx(default, abs=1e-7)
