import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import studies
from scenarios import InputError, load_case
from scenarios.cases import with_values
from studies.stability import modes
from tests.studies.small_grids import FILTER, HERTZ, KP, inverter, lossless_case, write_set_points
from tests.studies.small_runs import ROOT

REACTANCE, W_BASE = 0.4, 2 * np.pi * HERTZ


@pytest.fixture
def swinging(tmp_path):
    """Two idle inverters with stiff voltages, the second with three times the droop."""
    dgs = [inverter(1, kq_percent=0), inverter(2, kq_percent=0, kp_percent=300 * KP)]
    own = write_set_points(tmp_path / "own.csv", [0, 0], [0, 0], [1, 1])
    return {"case": lossless_case(dgs, [0, 0], [(1, 2, REACTANCE)]), "set_points": own}


def test_two_inverters_swing_as_the_closed_form_says(swinging):
    """s^2 + F s + F w_b (Kp1 + Kp2) / X = 0."""
    found, natural = modes(**swinging), np.sqrt(FILTER * W_BASE * 4 * KP / REACTANCE)
    damped = np.sqrt(natural**2 - FILTER**2 / 4)
    assert (found.status, found.exit_code, found.least_damped_mode) == ("stable", 0, 1)
    np.testing.assert_allclose(found.eigenvalues["real"], [-FILTER / 2] * 2 + [-FILTER] * 3)
    np.testing.assert_allclose(
        found.eigenvalues.loc[1], [-FILTER / 2, damped, damped / (2 * np.pi), FILTER / 2 / natural]
    )
    # The angle, which is DG 2's, takes one half; the frequencies share the other by their droop.
    np.testing.assert_allclose(found.participation.loc[1], [1 / 8, 7 / 8])
    by_gain = found.sensitivities.loc["kp_percent", 1]
    assert by_gain["d_imag"] == pytest.approx(FILTER * W_BASE / REACTANCE / (2 * damped) / 100)
    assert by_gain["d_real"] == pytest.approx(0, abs=1e-10)


def test_a_repeated_eigenvalue_gets_no_derivatives(swinging):
    found = modes(**swinging, mode=4)
    assert found.sensitivities["d_real"].isna().all()
    assert "repeated" in found.notes[-1]


@pytest.mark.parametrize(("name", "mode"), [("ieee33", 1), ("ieee33", 3), ("ieee33-field", 1)])
def test_sensitivities_match_differences_where_the_gains_move_the_equilibrium(name, mode, tmp_path):
    case, table = load_case(name), studies.dispatch(name, method="sc").set_points

    def at(parameter="p_set_kw", dg=1, step=0.0):
        moved, changed = table.copy(), case
        if parameter in moved:
            moved.loc[dg, parameter] += step
        else:
            changed = with_values(case, {f"dg.{dg}.{parameter}": getattr(case.dg[dg - 1], parameter) + step})
        own = write_set_points(tmp_path / "own.csv", *(moved[column] for column in moved.columns[1:]))
        return modes(changed, set_points=own, load=1.3, mode=mode)  # far from P = P* and Q = Q*

    for parameter, rows in at().sensitivities.groupby("parameter"):
        analytic, numeric = [], []
        for dg in (1, 6):
            lever = rows.loc[parameter, dg]
            step = lever["step"] / 50
            up, down = at(parameter, dg, step), at(parameter, dg, -step)
            shift = (up.eigenvalues - down.eigenvalues).loc[mode]
            numeric.append(np.array([shift["real"], shift["imag"], up.eta - down.eta]) / (2 * step))
            analytic.append(lever[["d_real", "d_imag", "d_eta"]].to_numpy())
        # Central differences are second order; the floor is the power flow's tolerance over the step.
        np.testing.assert_allclose(analytic, numeric, rtol=1e-4, atol=1e-5 * np.abs(numeric).max())


@pytest.mark.parametrize(
    ("name", "place", "number", "keys"),
    [("generators", "dg.2", 2, ["avr_gain"]), ("follower", "renewable.1", 3, ["pll_kp", "pll_ki"])],
)
def test_the_gains_of_regulators_and_plls_have_sensitivities(name, place, number, keys, tmp_path):
    case = load_case(ROOT / "tests" / "data" / f"{name}.toml")
    count = len(case.dg)
    own = write_set_points(tmp_path / "own.csv", [40] * count, [0] * count, [1.03] * count)
    found = modes(case, set_points=own, renewable=0.2, mode=2).sensitivities
    for key in keys:
        lever = found.loc[key, number]
        up, down = (
            modes(with_values(case, {f"{place}.{key}": lever["value"] + step}), set_points=own, renewable=0.2)
            for step in (lever["step"] / 5, -lever["step"] / 5)
        )
        shift = (up.eigenvalues - down.eigenvalues).loc[2]
        numeric = np.array([shift["real"], shift["imag"], up.eta - down.eta]) / (2 * lever["step"] / 5)
        # Central differences over 0.2 % are second order.
        assert abs(numeric).max() > 0
        assert list(lever[["d_real", "d_imag", "d_eta"]]) == pytest.approx(
            numeric, abs=1e-3 * abs(numeric).max()
        )


def test_an_unstable_point_has_modes_and_levers_but_no_eta():
    found = modes("ieee33", method="opf")
    assert (found.status, found.exit_code) == ("unstable", 1)
    assert found.eigenvalues.loc[1, "damping_ratio"] < 0
    assert found.sensitivities["d_eta"].isna().all()
    assert set(found.participation.loc[1].nlargest(2).index) == {1, 6}
    effects = (found.sensitivities["d_real"] * found.sensitivities["step"]).abs()
    assert effects.is_monotonic_decreasing


def test_a_load_beyond_the_network_has_no_modes(tmp_path):
    case = lossless_case([inverter(1)], [0, 600], [(1, 2, 0.1)])
    found = modes(
        case, set_points=write_set_points(tmp_path / "own.csv", [600], [0], [1]), export=tmp_path / "J.csv"
    )
    assert (found.status, found.exit_code, len(found.eigenvalues)) == ("no_equilibrium", 1, 0)
    assert not (tmp_path / "J.csv").exists()


def test_every_export_holds_the_matrix_of_the_equations(swinging, tmp_path):
    names, pull = ["alpha_2", "w_1", "w_2", "v_1", "v_2"], FILTER * KP / REACTANCE
    expected = np.diag([0.0, *[-FILTER] * 4])
    expected[0, 1:3], expected[1:3, 0] = [-W_BASE, W_BASE], [pull, -3 * pull]
    for ending in ("csv", "mat", "npz", "npy"):
        found = modes(**swinging, export=tmp_path / f"J.{ending}")
    table, matlab = (
        pd.read_csv(tmp_path / "J.csv", index_col="state"),
        loadmat(tmp_path / "J.mat", squeeze_me=True),
    )
    with np.load(tmp_path / "J.npz") as archive:
        for matrix in (found.jacobian, table, matlab["J"], archive["J"], np.load(tmp_path / "J.npy")):
            np.testing.assert_allclose(matrix, expected, atol=1e-10)
        assert (
            list(table)
            == list(table.index)
            == list(matlab["state_names"])
            == list(archive["state_names"])
            == names
        )
    modes(**swinging, export=tmp_path / "J.mat", scaled=True, force=True)
    scaled, scale = loadmat(tmp_path / "J.mat", squeeze_me=True), np.array([1, *[W_BASE / FILTER] * 2, 1, 1])
    np.testing.assert_allclose(scaled["state_scale"], scale)
    np.testing.assert_allclose(scaled["J"], scale[:, None] * expected / scale, atol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mode": 0}, "--mode must be from 1 to 5"),
        ({"export": "J.txt"}, "must end in .csv or"),
        ({"scaled": True}, "--scaled needs --export"),
    ],
)
def test_bad_options_are_named(swinging, arguments, message):
    with pytest.raises(InputError, match=message):
        modes(**swinging, **arguments)
