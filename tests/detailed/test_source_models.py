"""The built-in source models against hermess's numbers, against limits that are known, and under overload."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

import studies
from dynsim import Promise, Verdict, check_ensemble, follow
from dynsim.model import Plant
from opf import steady_state
from opf.small_signal import _detailed, linearised, lyapunov_index
from scenarios import Case, InputError, SourceModel, load_case, with_values, write_case
from scenarios.cases import CASES
from scenarios.plant import SetPoints, build_grid, parse_event
from scenarios.plant._events import LoadStep
from studies.verdict._cautions import limit_cautions
from tests.detailed.plants import (
    REFERENCE,
    awkward_point,
    cascaded,
    machine,
    reference_point,
    upper_modes,
)
from tests.studies.small_grids import inverter

HERMESS = REFERENCE["three-inverters"]["hermess"]
SMALL = {"samples": 20, "traces": 1, "components": 1}
NOON = {"start": "2025-06-01T12:00Z", "hours": 0.25, **SMALL}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def changed(point, changes):
    return steady_state(
        build_grid(with_values(point.grid.case, changes)), point.setting, point.load, point.renewable
    )


def modes_of(point):
    return upper_modes(np.linalg.eigvals(linearised(point).matrix))


def test_hermess_has_the_same_modes_trace_and_critical_gain():
    point, step = reference_point("three-inverters"), REFERENCE["three-inverters"]["step"]
    np.testing.assert_allclose(modes_of(point)[:8], np.array(HERMESS["eigenvalues"]) @ [1, 1j], rtol=1e-3)
    critical = brentq(
        lambda kp: modes_of(changed(point, {"dg.*.kp_percent": kp}))[0].real, 0.4, 0.8, xtol=1e-6
    )
    assert critical == pytest.approx(HERMESS["critical_kp_percent"], rel=1e-3)

    inputs = point.setting, point.load, point.renewable
    path = follow(
        Plant(point.grid), None, *inputs, 1.0, [LoadStep(0, step["bus"], kw=step["nominal_load_kw"])]
    )
    ours = make_interp_spline(path.t[1:], path.frequency[1:] - path.frequency[0], k=7)(step["t"])
    theirs = np.array(HERMESS["frequency_pu"]) - 1
    assert abs(ours - theirs).max() < 1e-3 * abs(theirs).max()


def test_the_hand_derived_droop_source_equals_the_general_one(monkeypatch):
    point = awkward_point("lines")
    by_hand = linearised(point)
    monkeypatch.setattr(_detailed, "_DROOP_BY_HAND", False)
    by_jax, by_matrix = type(by_hand)(point), lyapunov_index(by_hand.matrix).gradient
    np.testing.assert_allclose(by_jax.matrix, by_hand.matrix, atol=1e-9, rtol=0)
    for gradient in ("input_gradient", "gain_gradient"):
        np.testing.assert_allclose(
            *(getattr(each, gradient)(by_matrix) for each in (by_jax, by_hand)), atol=1e-9
        )


def test_the_papers_linearisation_equals_the_general_one(grid, set_points):
    point = steady_state(grid, set_points, grid.nominal_load, grid.rated / 2)
    paper, general = linearised(point), linearised(changed(point, {"loads.p_per_frequency": 1e-12}))
    assert type(paper) is not type(general)
    by_matrix = lyapunov_index(paper.matrix).gradient
    np.testing.assert_allclose(general.matrix, paper.matrix, atol=1e-8, rtol=0)
    for gradient in ("input_gradient", "gain_gradient"):
        np.testing.assert_allclose(
            *(getattr(each, gradient)(by_matrix) for each in (general, paper)), atol=1e-7
        )


def test_a_machine_with_a_fast_governor_tends_to_the_droop_source():
    point, inertia = reference_point("machine and ZIP"), 0.4
    droop = with_values(load_case("ieee33-field"), {"loads": point.grid.case.loads.model_dump()})
    droop = with_values(droop, {"dg.1.filter_p_rad_s": 1 / (2 * inertia * droop.dg[0].kp_percent / 100)})
    limit = modes_of(steady_state(build_grid(droop), point.setting, point.load, point.renewable))
    gaps = [
        abs(
            modes_of(changed(point, machine(1, inertia_s=inertia, damping_pu=0, governor_s=lag)))[:, None]
            - limit
        )
        .min(axis=0)
        .max()
        for lag in (1e-4, 1e-5)
    ]
    assert gaps[1] < 0.02
    assert gaps[0] / gaps[1] == pytest.approx(10, rel=0.05)  # of first order in the lag


def test_two_machines_agree_with_andes():
    given = json.loads((Path(__file__).parents[1] / "data" / "reference-andes.json").read_text())
    common = {"model": "machine", "droop_base_kva": 1e5, "p_max_kw": 5e4, "kq_percent": 0}
    lines = [{"from_bus": a, "to_bus": b, "r_pu": r, "x_pu": x} for a, b, r, x in given["lines"]]
    p, q = 1e5 * np.array(given["load_pu"])
    network = {"bus": [{"id": 1}, {"id": 2}, {"id": 3, "load_kw": p, "load_kvar": q}], "line": lines}
    network |= {"base_mva": 100, "v_min_pu": 0.9, "v_max_pu": 1.1}
    dgs = [inverter(bus, **common, **own) for bus, own in enumerate(given["machines"], 1)]
    table = {"format": 1, "name": "two", "frequency_hz": 60, "risk": {"eta_max": -0.01}}
    grid = build_grid(Case.model_validate(table | {"network": network, "dg": dgs}))
    inputs = (
        SetPoints(np.array(given["p_set_pu"]), np.zeros(2), np.array(given["v_set_pu"])),
        grid.nominal_load,
        np.zeros(0),
    )

    theirs = np.array(given["eigenvalues"]) @ [1, 1j]  # with a zero for the common angle
    np.testing.assert_allclose(modes_of(steady_state(grid, *inputs)), upper_modes(theirs)[1:], rtol=1e-6)
    path = follow(Plant(grid), None, *inputs, 2.0, [LoadStep(0, 3, kw=1e5 * given["step_pu"])])
    ours, theirs = (
        make_interp_spline(path.t[1:], path.frequency[1:], k=7)(given["t"]),
        np.array(given["frequency_pu"]).T,
    )
    # Its step falls inside a time step of 0.5 ms.
    assert abs(ours - theirs).max() < 1e-3 * abs(theirs - 1).max()


def overloaded(limit):
    """Three times the load for 0.2 s."""
    point = changed(reference_point("three-inverters"), {"dg.*.current_max_pu": limit})
    events = map(parse_event, ["0.05 load percent=+200", "0.25 load percent=-66.66666666666667"])
    return point, follow(Plant(point.grid), None, point.setting, point.load, point.renewable, 2.0, events)


def filter_currents(path):
    x = dict(zip(path.states.names, path.x.T, strict=True))
    return np.array([np.hypot(x[f"il_d_{i}"], x[f"il_q_{i}"]) for i in (1, 2, 3)]).T


def test_an_overloaded_inverter_holds_its_limit_and_recovers():
    _, path = overloaded(1.2)
    current = filter_currents(path)
    assert path.outcome == Verdict.HELD
    np.testing.assert_allclose(current[(path.t > 0.1) & (path.t < 0.25)], 1.2, rtol=0.03)
    assert current[(path.t > 0.055)].max() < 1.05 * 1.2
    np.testing.assert_allclose(path.limited_s, 0.2, atol=0.03)
    np.testing.assert_allclose(path.x[-1], path.x[0], atol=1e-5)


def test_a_limit_that_is_never_reached_changes_nothing():
    (point, limited), (same, free) = overloaded(10.0), overloaded(None)
    assert (limited.limited_s.any(), filter_currents(free).max() > 1.4) == (False, True)
    np.testing.assert_allclose(linearised(point).matrix, linearised(same).matrix, atol=1e-9, rtol=0)
    np.testing.assert_allclose(limited.x, free.x, atol=1e-10, rtol=0)


def test_a_run_says_when_a_limit_voids_the_envelope():
    case = with_values(load_case("three-inverters"), {"dg.*.current_max_pu": 1.2})
    events = ["10 load percent=+300", "10.1 load percent=-75"]
    summary = studies.run(case, events=events, strict=True, **NOON).summary
    assert (summary.verdict, summary.exit_code, summary.limited_draws) == ("pass", 1, 0)
    assert 0.05 < max(summary.limited_s) < 0.15
    assert "DG 1 sat at its limit for 0." in summary.cautions[0]


def test_draws_that_reach_a_limit_are_followed_alone_and_counted():
    point = changed(reference_point("three-inverters"), {"dg.*.current_max_pu": 0.6})
    plant, renewable = Plant(point.grid), np.array([[0.0], [0.005], [-0.12]])  # the last overloads for good
    nominal = lyapunov_index(linearised(point).matrix)
    promise = Promise(np.full(3, nominal.eta), np.stack([nominal.phi] * 3), -1.5, nominal.eta, nominal.phi)
    check = check_ensemble(plant, point.setting, point.load, point.renewable, renewable, promise)
    assert list(check.limited_s > 0) == [False, False, True]
    assert list(check.verdict) == [Verdict.HELD, Verdict.HELD, Verdict.UNSTABLE]
    assert "limit in 1 of 3 draws" in next(limit_cautions(np.zeros(3), 1, 3, ()))


def test_no_decay_is_fitted_to_the_rounding_of_a_model():
    point = reference_point("three-inverters")
    nominal, steps = lyapunov_index(linearised(point).matrix), np.array([[1e-9], [3e-9], [1e-5]])
    promise = Promise(np.full(3, nominal.eta), np.stack([nominal.phi] * 3), -1.5, nominal.eta, nominal.phi)
    renewable = point.renewable + steps
    check = check_ensemble(Plant(point.grid), point.setting, point.load, point.renewable, renewable, promise)
    assert list(check.verdict) == [Verdict.HELD] * 3
    assert check.decay_rate == pytest.approx([np.nan, np.nan, check.abscissa], rel=0.02, nan_ok=True)


def test_the_inner_loops_decide_the_verdict_and_tuning_moves_the_virtual_impedance():
    assert studies.run("three-inverters", **NOON).summary.passed
    steep = with_values(load_case("three-inverters"), {"dg.*.kp_percent": 1.5})
    failed = studies.run(steep, **NOON).summary
    assert (failed.exit_code, failed.outcomes["unstable"]) == (1, 20)
    assert modes_of(changed(reference_point("three-inverters"), {"dg.*.kp_percent": 1.5}))[
        0
    ].real == pytest.approx(23, abs=1)
    tuning = studies.tune(steep, kp_range=(1, 1), kq_range=(1, 1), **NOON)
    assert tuning.status == "tuned"
    assert [dg.kp_percent for dg in tuning.tuned_case.dg] == [1.5] * 3
    assert 0 < max(abs(dg.virtual_impedance()) for dg in tuning.tuned_case.dg) < abs(0.02 + 0.05j)


def test_a_plant_with_inner_loops_refutes_a_dispatch_without_them():
    plant = with_values(load_case("three-inverters"), {"dg.*.kp_percent": 1.5})
    table = plant.model_dump(mode="json")
    table["dg"] = [{key: dg[key] for key in SourceModel.model_fields if key != "model"} for dg in table["dg"]]
    ideal = Case.model_validate(table | {"network": table["network"] | {"line_dynamics": False}})
    results = studies.run(ideal, plant=plant, **NOON)
    assert (results.summary.outcomes["unstable"], results.read("slots/probe_agrees").all()) == (20, True)
    with pytest.raises(InputError, match="DG 1 lacks states of the case's model cascaded"):
        studies.run(plant, plant=ideal, plant_line_dynamics=True, **NOON)


def test_modes_name_the_states_and_a_trip_drops_them():
    found = studies.modes("three-inverters", method="opf")
    assert {name.rsplit("_", 1)[0] for name in found.modes[0].leading_states} <= {"alpha", "w", "v"}
    assert any(name.startswith(("il_", "vc_")) for name in found.modes[-1].leading_states)
    tripped = studies.simulate("three-inverters", method="opf", events=["0.1 trip dg=1"], duration=0.3)
    last = tripped.trajectory["x"][-1]
    assert (tripped.outcome, np.isnan(last.sel(state="il_d_1")), np.isfinite(last.sel(state="il_d_2"))) == (
        "held",
        True,
        True,
    )


def test_a_case_with_models_and_load_laws_is_written_and_read_back():
    case = awkward_point("mixed").grid.case
    write_case(case, "mixed.toml")
    assert load_case("mixed.toml").model_dump(exclude={"notes"}) == case.model_dump(exclude={"notes"})


def test_a_bus_of_a_network_file_gets_its_own_law(tmp_path):
    text = (
        (CASES / "ieee33.toml")
        .read_text()
        .replace("[risk]", "bus_loads = [{ bus = 18, zip_p = [1, 0, 0] }]\n[risk]")
    )
    (tmp_path / "own.toml").write_text(text)
    point = reference_point("ieee33 with lines")
    grid = build_grid(load_case("own.toml"), point.grid.base_kva)
    at, node = steady_state(grid, point.setting, point.load, point.renewable), grid.bus_node[17]
    expected = grid.injection(point.load, point.renewable)
    expected[node] += point.load[17].real * (1 - abs(at.voltage[node]) ** 2)
    np.testing.assert_allclose(at.injection, expected, atol=1e-15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"dg.2.model": "diesel"},
            "dg.2.model: unknown model 'diesel'; known are cascaded, droop, generator, grid-following",
        ),
        (
            {"dg.2.model": "machine", "dg.2.inertia_s": 1},
            "dg.2.governor_s: is missing, and the model machine needs it",
        ),
        (
            {"dg.3.inertia_s": 1},
            "dg.3.inertia_s: unknown key for the model droop; it belongs to the model generator or machine",
        ),
        (machine(1, inertia_s=0), "dg.1.inertia_s: should be greater than 0"),
        (cascaded(4), "dg.4.model: cascaded is as fast as the lines, so it needs line_dynamics = true"),
        ({"loads.zip_q": [0.5, 0.2, 0.2]}, "loads.zip_q: the shares .* add up to 0.9, not to 1"),
        ({"network.bus.3.zip_p": [1, 1, 0]}, "network.bus.3.zip_p: the shares .* add up to 2"),
    ],
)
def test_bad_models_and_laws_get_one_message(changes, message):
    with pytest.raises(InputError, match=message) as caught:
        with_values(load_case("ieee33-field"), changes)
    assert "\n" not in str(caught.value)
