"""The closed loop, and above all that its verdict can be "no"."""

from dataclasses import replace

import numpy as np
import pytest

import studies
from dynsim import VERDICTS, Verdict
from scenarios import InputError, load_case, write_case
from scenarios.cases import with_values
from studies.experiment import RunKeywords, RunOptions
from studies.loop import _lookahead, _slot_ensemble
from studies.store import FIELDS
from studies.verdict import verdict_line

SHORT = {"hours": 0.75, "samples": 20}


@pytest.fixture
def run(tmp_path):
    paths = (tmp_path / f"{number}.h5" for number in range(9))
    return lambda *case, **options: studies.run(*case, out=next(paths), **SHORT | options)


@pytest.fixture(scope="module", params=["ieee33", "ieee33-field"])
def passed(request, tmp_path_factory):
    return studies.run(request.param, out=tmp_path_factory.mktemp("run") / "run.h5", **SHORT)


def test_a_correct_dispatch_passes(passed):
    summary = passed.summary
    assert (summary.verdict, summary.findings, summary.exit_code) == ("pass", (), 0)
    assert summary.statuses == {"optimal": 3}
    assert summary.outcomes["held"] == 60
    assert "synthetic" in summary.profile


def test_measured_decay_is_the_abscissa(passed):
    np.testing.assert_allclose(passed.read("samples/decay_rate"), passed.read("samples/abscissa"), rtol=0.02)
    np.testing.assert_allclose(passed.read("slots/probe_slope"), passed.read("slots/eta"), rtol=1e-5)


def test_the_plant_continues_from_slot_to_slot(passed):
    x, t = passed.read("plant/x"), passed.read("plant/t")
    np.testing.assert_allclose(x[1:, 0], x[:-1, -1], atol=1e-14, rtol=0)
    assert (t[:, -1] == 900).all()
    supply = passed.read("plant/p_kw").sum(axis=1) + passed.read("plant/renewable_kw").sum(axis=1)
    losses = supply / passed.read("plant/load_kw").sum(axis=1) - 1
    assert ((losses > 0) & (losses < 0.03)).all()


def test_the_same_seed_gives_the_same_numbers_and_another_does_not(passed, run):
    again, other = run(passed.case), run(passed.case, seed=1, hours=0.25)
    for field in FIELDS:
        np.testing.assert_array_equal(again.read(field.path), passed.read(field.path), err_msg=field.path)
    assert not np.isin(other.read("samples/eta"), passed.read("samples/eta")).any()


def test_it_fails_on_an_unstable_plant(run):
    results = run(method="cc")
    summary = results.summary
    assert summary.exit_code == 1
    assert summary.outcomes["unstable"] == 60
    assert summary.measured_decay_rate == pytest.approx(1.80, abs=0.03)
    assert "grows at +1.8" in summary.findings[0]
    assert np.isnan(results.read("slots/eta")).all()
    assert summary.plant_lost_slots == 3  # it restarts in each slot, and is lost again
    assert (results.read("plant/lost_at_s") > 1).all()


def test_it_fails_on_an_eta_overstated_by_ten_per_cent(run, monkeypatch):
    honest = _lookahead.make_claim

    def boastful(*arguments):
        claim = honest(*arguments)
        (own,) = claim.islands
        stability = replace(own.stability, eta=1.1 * own.stability.eta)
        own = replace(
            own, stability=stability, certificates=replace(own.certificates, eta=1.1 * own.certificates.eta)
        )
        return replace(claim, islands=(own,), dispatched=replace(claim.dispatched, eta=stability.eta))

    monkeypatch.setattr(_lookahead, "make_claim", boastful)
    summary = run().summary
    assert summary.exit_code == 1
    assert "does not match the dispatcher's eta in 3 of 3 slots" in summary.findings[0]


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("ieee33", "dg.*.kq_percent", 7.9),
        ("ieee33-field", "dg.*.kp_percent", 5.25),
        ("ieee33-field", "dg.*.filter_p_rad_s", 19),
    ],
)
def test_it_fails_on_a_plant_that_differs(run, name, key, value):
    summary = run(name, plant=with_values(load_case(name), {key: value}), hours=0.25).summary
    assert summary.exit_code == 1
    assert any("does not match" in finding for finding in summary.findings)


def test_it_fails_on_a_dispatch_that_ignores_the_errors(run):
    summary = run(method="sc").summary
    assert summary.exit_code == 1
    assert "stability index" in [promise.name for promise in summary.promises if not promise.kept]
    assert summary.outcomes["held"] == 60


def test_an_infeasible_slot_is_named_and_still_simulated(run):
    narrow = with_values(load_case("ieee33"), {"network.v_min_pu": 0.95, "network.v_max_pu": 1.05})
    summary = run(narrow, hours=0.5).summary
    assert summary.statuses == {"infeasible": 2}
    assert any("stability bound" in finding and "tune" in finding for finding in summary.findings)
    assert sum(summary.outcomes.values()) == 40
    assert summary.exit_code == 1


def test_a_load_beyond_the_network_is_a_collapse_not_a_success(run):
    summary = run(with_values(load_case("ieee33-field"), {"network.load_scale": 20}), hours=0.5).summary
    assert summary.outcomes["voltage_collapse"] == 40
    assert summary.exit_code == 1
    assert np.isnan(summary.expected_cost)


def test_a_numerical_failure_is_inconclusive(run, monkeypatch):
    honest = _slot_ensemble.check_ensemble

    def failing(*arguments):
        check = honest(*arguments)
        check.verdict[0] = Verdict.NUMERICAL_FAILURE
        return check

    monkeypatch.setattr(_slot_ensemble, "check_ensemble", failing)
    summary = run(hours=0.25).summary
    assert (summary.verdict, summary.exit_code) == ("inconclusive", 3)


def test_perfect_forecasts_are_no_failure(run):
    results = run(error_percent=0, hours=0.25)
    assert results.summary.passed
    assert not results.read("slots/violations").any()


def test_in_an_open_loop_events_stay_in_force_through_the_day(run):
    results = run("ieee33-field", events=["20min trip dg=1"], open_loop=True)
    output = results.read("plant/p_kw")
    assert np.isnan(output[:, 0]).tolist() == [False, True, True]
    assert np.isfinite(output[:, 1:]).all()
    # The dispatcher does not know of the trip, so droop makes up for DG 1.
    lost_kw, droop_kva = results.read("slots/p_set_kw")[2, 0], 1375 - 312.5
    assert results.read("plant/frequency_hz")[2] == pytest.approx(
        60 * (1 - 0.05 * lost_kw / droop_kva), abs=0.03
    )


def test_a_pass_warns_when_the_realised_plant_breaks_a_limit(run):
    summary = run(events=["0 load percent=-80"], open_loop=True).summary
    assert summary.passed
    assert any("broke its active power limit in 100 % of the slots" in text for text in summary.cautions)


def test_a_trip_that_strands_load_fails_an_open_loop(run):
    summary = run(events=["1000 trip line=17-18"], open_loop=True).summary
    assert summary.plant_lost_slots == 2
    assert "stranded without a DG at bus 18" in summary.findings[0]


@pytest.mark.parametrize(("load_scale", "curtails"), [(0.2, False), (0.16, True)])
def test_the_windiest_measured_night(run, measured_data, load_scale, curtails):
    """At full load the night's least demand is 303 kW, more than the 300 kW that the turbines can give."""
    case = with_values(load_case("ieee33"), {"network.load_scale": load_scale})
    summary = run(case, profile=measured_data / "measured.csv", start="2021-10-03T02:30Z", hours=0.5).summary
    assert summary.passed
    assert (summary.curtailed_kwh > 0) == curtails


def test_stored_verdicts_keep_their_codes():
    assert VERDICTS == (
        "held",
        "envelope_broken",
        "unstable",
        "voltage_collapse",
        "numerical_failure",
        "split",
        "frequency_collapse",
        "blackout",
    )


def test_the_typed_keywords_are_the_options():
    assert RunKeywords.__optional_keys__ == set(RunOptions.model_fields)
    with pytest.raises(InputError, match="hours is an option of `run`"):
        studies.dispatch(hours=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hours": 0.3}, "--hours should be a multiple of 0.25"),
        ({"hours": 1e9}, "--hours should be less than or equal to"),
        ({"samples": 0}, "--samples should be greater than or equal to 1"),
        ({"samples": 100_000, "hours": 2400}, "the limit is 10,416"),
        ({"metod": "cc"}, "unknown option metod.*method"),
        ({"events": ["2h trip dg=1"]}, "the run ends after 0.75 h"),
        ({"events": ["1 trip dg=9"]}, "no DG 9"),
        ({"plant": with_values(load_case("ieee33"), {"dg.2.bus": 8})}, "DG buses are not those of ieee33"),
    ],
)
def test_bad_options_are_refused_before_any_file_is_made(run, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(**options)
    assert not list(tmp_path.iterdir())


def test_a_promise_broken_in_all_of_too_few_draws_is_no_pass(run):
    strict = with_values(load_case("ieee33-field"), {"risk.eta_max": -50.0})
    few, enough = (run(strict, method="cc", hours=0.25, samples=count).summary for count in (4, 5))
    assert (few.verdict, few.exit_code) == ("inconclusive", 3)
    assert "eta_max is broken in 4 of 4 draws" in few.findings[-1]
    assert enough.verdict == "fail"


def test_a_pass_that_lost_draws_does_not_claim_that_the_grid_stayed_stable(passed):
    summary = replace(passed.summary, quasi_static_only="")
    assert "stayed stable" in verdict_line(summary)
    lossy = replace(summary, outcomes=summary.outcomes | {"held": 59, "unstable": 1})
    assert verdict_line(lossy) == "PASS: every promise held, though the grid was lost in 1 of 60 draws"


@pytest.mark.parametrize(
    ("study", "given"),
    [*(("run", given) for given in ("case", "plant", "profile", "error_model")), ("tune", "case")],
)
def test_not_even_force_replaces_an_input(study, given, tmp_path):
    path = tmp_path / "mine.toml"
    write_case(load_case("ieee33-field"), path)
    before = path.read_bytes()
    with pytest.raises(InputError, match="is an input"):
        getattr(studies, study)(out=path, force=True, **{given: path}, **SHORT)
    assert path.read_bytes() == before
