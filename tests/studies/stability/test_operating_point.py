import json

import numpy as np
import pytest

import studies
from scenarios import InputError, load_case
from scenarios.cases import with_values
from studies.output import plain
from studies.stability import modes
from studies.stability._point import choose_point
from tests.studies.small_grids import inverter, lossless_case

PAIR = lossless_case([inverter(1), inverter(2)], [0, 90], [(1, 2, 0.4)])
HEADER = "p_set_kw,q_set_kvar,v_set_pu\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return studies.run(out=tmp_path_factory.mktemp("run") / "run.h5", hours=0.5, samples=20, components=1)


def test_a_stored_slot_has_the_modes_that_its_run_stored(run):
    found = modes(from_run=run.path, slot=1)
    assert found.eta == pytest.approx(run.read("slots/eta", 1), rel=1e-6)
    assert found.eta != pytest.approx(run.read("slots/eta", 0), rel=1e-6)
    np.testing.assert_allclose(found.eigenvalues["real"], run.read("slots/eigenvalue_re", 1), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "choose --slot from 0 to 1$"),
        ({"slot": -1}, "choose --slot from 0 to 1, not -1"),
        ({"slot": 0, "load": 1.0}, "--load does not go with --from"),
        ({"slot": 0, "method": "cc"}, "--method does not go with --from"),
    ],
)
def test_a_stored_slot_takes_no_other_choice(run, arguments, message):
    with pytest.raises(InputError, match=message):
        choose_point(None, from_run=run, **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"slot": 0}, "--slot needs --from"),
        ({"set_points": "own.csv", "seed": 1}, "--seed does not go with --set-points"),
        ({"set_points": "own.csv", "load": -1}, "--load must be a share"),
        ({"hours": 2}, "--hours does not go with one operating point"),
        ({"metod": "cc"}, "unknown option metod"),
    ],
)
def test_choices_that_would_be_ignored_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        choose_point(PAIR, **arguments)


def test_the_json_of_a_curtailed_dispatch_gives_its_operating_point_back(tmp_path):
    levels = {"load": 0.2, "renewable": 1.0}
    dispatched, path = studies.dispatch(method="sc", **levels), tmp_path / "dispatch.json"
    path.write_text(json.dumps(plain(dispatched)), encoding="utf-16")  # as PowerShell redirects
    found = modes(set_points=path, **levels)
    assert dispatched.curtailment > 0.1
    assert (found.eta, found.notes) == (pytest.approx(dispatched.eta, rel=1e-6), ())
    assert "repeat its --case, --load and --renewable" in modes(set_points=path).notes[0]


def test_an_infeasible_dispatch_is_a_finding_even_where_it_is_stable():
    found = modes(with_values(load_case("ieee33"), {"risk.eta_max": -5}), method="sc")
    assert (found.status, found.exit_code) == ("stable", 1)
    assert found.findings[0].startswith("The dispatch is infeasible: stability bound")


@pytest.mark.parametrize(
    "text",
    [
        "dg,bus,p_set_kw,q_set_kvar,v_set_pu\n1,1,60.5,-2,1.01\n2,2,29.5,3,1\n",
        "\ufeffV_SET_PU;remark;P_SET_KW;Q_SET_KVAR\r\n1,01;old;60,5;-2\r\n1;;29,5;3\r\n\r\n",
    ],
)
def test_tables_are_read_as_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "own.csv").write_bytes(text.encode())
    point = choose_point(PAIR, set_points=tmp_path / "own.csv")
    np.testing.assert_allclose(point.set_points.p * point.grid.base_kva, [60.5, 29.5])
    np.testing.assert_allclose(point.set_points.q * point.grid.base_kva, [-2, 3])
    np.testing.assert_allclose(point.set_points.v, [1.01, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("p_set_kw,v_set_pu\n1,1\n1,1", "has no q_set_kvar"),
        (HEADER + "1,0,1", "has 1 values, but case small has 2 DGs"),
        (HEADER + "1,0,1\n1,nan,1", "line 3: q_set_kvar should be a number"),
        (HEADER + "1,0,1\n1,0", "line 3: v_set_pu should be a number"),
        (HEADER + "1,0,1\n1,5,0,1", "line 3: has 4 cells"),
        (HEADER + "1,0,400\n1,0,400", "line 2: v_set_pu is per unit"),
        ("bus," + HEADER + "2,1,0,1\n1,1,0,1", "line 2: bus is 2, but in small's order it is 1"),
        ("v_set_pu," + HEADER + "1,1,0,1\n1,1,0,1", "two columns named v_set_pu"),
        ('{"p_set_kw": [1, 2', "is not valid JSON"),
        ("[1, 2]", "should be one JSON object"),
        ('{"error": "no such case", "exit_code": 2}', "a command that failed: no such case"),
        ('{"p_set_kw": 1}', "p_set_kw should be a list"),
        ('{"p_set_kw": [1, null], "q_set_kvar": [0, 0], "v_set_pu": [1, 1]}', "DG 2: p_set_kw should be"),
    ],
)
def test_a_bad_set_point_file_is_named_with_the_place(tmp_path, text, message):
    (tmp_path / "own.txt").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"own.txt: .*{message}"):
        choose_point(PAIR, set_points=tmp_path / "own.txt")
