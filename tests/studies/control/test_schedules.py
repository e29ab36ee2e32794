"""A schedule: how its tables are read, and the verdict on it."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import studies
from scenarios import InputError, write_case
from studies import ScheduleFile
from studies.control import scheduled
from studies.reports import export_slots
from studies.verdict import changed_inputs
from testbed import main
from tests.studies.control.grids import QUICK, plant, run, table

EXAMPLE = Path(__file__).parents[3] / "examples" / "pypsa_village.py"


def read(schedule, slots=2, **flags):
    """By the field of a decision, [slot, unit]."""
    time = np.datetime64("2024-03-01T00:00") + np.timedelta64(15, "m") * np.arange(slots)
    return scheduled(ScheduleFile(schedule, **flags)._read(plant()), time).function.tables


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("time,large,small,store", "60,0,20", {}),
        ("time,dg_1,DG 2,dg3", "60,,20", {}),
        ("time,Large [MW],small (kW),P_store_W", "0.06,0,20000", {}),
        ("time,large,small,store", "0.06,1e-9,0.02", {"units": "mw"}),
        ("snapshot,large,small,store", "0.06,-0.0,0.02", {}),
        ("snapshot,large,small,store", "60,0,20", {}),
        ("time,large,small,store,price", "60,0,20,7", {"columns": {"none": "price"}}),
        (
            "time,Gen1,Gen2,Out,In,Load",
            "60,0,25,5,80",
            {"columns": {"large": "Gen1", "dg_2": "Gen2", "store": ["Out", "-In"]}},
        ),
    ],
)
def test_the_same_schedule_in_other_spellings(header, row, flags):
    found = read(table(row, row, header=header), **flags)
    assert found["running"].tolist() == [[1, 0, 1]] * 2
    np.testing.assert_allclose(found["p_kw"][:, [0, 2]], [[60, 20]] * 2)


def test_a_battery_at_nothing_runs_and_a_renewables_column_is_a_cap():
    header = "time,large,small,store,wind,large kvar,small kVAr,q store,v large,v small,v store"
    found = read(table("60,0,0,25,5,,6,1.01,,1.02", "60,0,0,,5,,6,1.01,,1.02", header=header))
    assert found["running"][0].tolist() == [1, 0, 1]
    assert found["cap_kw"].tolist() == [[25], [np.inf]]
    np.testing.assert_array_equal(found["q_kvar"][0], [5, np.nan, 6])
    np.testing.assert_array_equal(found["v_pu"][0], [1.01, np.nan, 1.02])


@pytest.mark.parametrize(
    ("minutes", "large", "expected"),
    [
        (60, [40, 80], [40] * 4 + [80] * 4),
        (5, [30, 60, 90, 50, 50, 50], [60, 50]),
        (20, [30, 90, 60], [30, 70, 80, 60]),
    ],
)
def test_any_step_up_to_an_hour_keeps_its_energy(minutes, large, expected):
    found = read(table(*(f"{kw},0,0" for kw in large), minutes=minutes), slots=len(expected))
    np.testing.assert_allclose(found["p_kw"][:, 0], expected)


def test_a_spreadsheets_schedule_on_a_local_clock():
    rows = ["Zeit;large;small;store", "01.03.2024 01:00;60,5;;-10,25", "01.03.2024 01:15;61,5;;-10,25"]
    Path("plan.csv").write_text("\r\n".join(rows), encoding="utf-16")
    found = read("plan.csv", timezone="Europe/Berlin", date_order="dmy")
    np.testing.assert_array_equal(found["p_kw"], [[60.5, np.nan, -10.25], [61.5, np.nan, -10.25]])


@pytest.mark.parametrize(
    ("rows", "header", "message"),
    [
        (
            ["60,0,20"],
            None,
            "goes from 2024-03-01T00:00Z to 2024-03-01T00:15Z, and so does not cover the run",
        ),
        (["60,20"] * 2, "time,large,store", "no column holds the power of small"),
        (["60,0,20,1"] * 2, "time,large,small,store,smal", "'smal' names no unit .*did you mean small"),
        (["60,0,20,1"] * 2, "time,large,small,store,dg_1", "'large' and 'dg_1' are both for large"),
        (["0.06,0,0.02"] * 2, None, "highest power is 0.06 kW.*give --schedule-units mw"),
        (["0.06,0,0.02"] * 2, "time,large kW,small kW,store kW", "give --schedule-units mw"),
        (["60,0,20"] * 2, "time,large MW,small MW,store MW", "give --schedule-units kw"),
        (["15,0,5"] * 2, "time,large kWh,small kWh,store kWh", "is in kwh, and a schedule needs a power"),
        (["60,0,20", "60,0,"], None, "line 3, column 'store': '' is blank, and store is not switchable"),
        (["60,0,20", "60,off?,20"], None, "line 3"),
        (["60,0,20,5"] * 2, "time,large,small,store,large kvar", "reactive power of small, store"),
        (["60,0,20,-30"] * 2, "time,large,small,store,wind", "negative cap"),
        (["60,0,20,1,1,1", "60,0,20,,1,1"], "time,large,small,store,v dg1,v dg2,v dg3", r"V\* is missing"),
    ],
)
def test_a_bad_schedule_is_refused_before_any_work(rows, header, message):
    schedule = table(*rows, header=header or "time,large,small,store")
    with pytest.raises(InputError, match=rf"plan\.csv: .*{message}"):
        run([0.8] * 2, schedule=schedule)
    assert not list(Path().glob("run*"))


def test_pypsa_leaves_out_the_units_that_never_run():
    Path("net").mkdir()
    files = {
        "snapshots": ",snapshot,objective\n0,2024-03-01 00:00:00,1.0\n1,2024-03-01 01:00:00,1.0\n",
        "generators": "name,bus\nlarge,b\nsmall,b\nwind,b\n",
        "generators-p": ",large\n0,0.06\n1,0.07\n",
        "storage_units": "name,bus\nstore,b\n",
    }
    for name, text in files.items():
        Path("net", f"{name}.csv").write_text(text)
    found = read("net", slots=5)
    np.testing.assert_allclose(found["p_kw"][[0, -1]], [[60, 0, 0], [70, 0, 0]])
    assert found["running"][0].tolist() == [1, 0, 1] and not found["cap_kw"].any()


def test_a_gap_within_the_run_is_refused():
    lines = Path(table(*["60,0,20"] * 10)).read_text().splitlines()
    Path("plan.csv").write_text("\n".join(lines[:9] + lines[10:]))
    assert len(read("plan.csv", slots=8)["p_kw"]) == 8
    with pytest.raises(InputError, match="has no row from 2024-03-01T02:00Z to 2024-03-01T02:15Z"):
        read("plan.csv", slots=9)


def test_a_ramp_that_droop_gets_round_is_a_caution():
    def cautions(load):
        plan = table("35,20,0", "35,20,0", name=f"{load}.csv")
        summary = run([0.55, load], case=plant(ramp_kw_per_min=0.5), schedule=plan, force=True).summary
        assert summary.verdict == "pass"
        return [each for each in summary.cautions if "its ramp" in each]

    assert cautions(0.6) == []
    (caution,) = cautions(1.1)
    assert caution.startswith("The output of large moved by") and caution.endswith("its set point 7.5.")


def test_the_first_screen_says_that_short_rows_were_averaged():
    plan = table("150,20,0", "0,20,0", "0,20,0", minutes=5)
    assert "not judged" in changed_inputs(run([0.7], schedule=plan).summary)[0]


def test_broken_minimum_times_ramps_and_loads_are_findings():
    case = plant(min_up_h=0.5, min_down_h=0.5, ramp_kw_per_min=3)
    rows = ["60,0,0", "0,40,20", "40,0,20", "0,55,5", "0,10,50", "0,40,20", "50,0,10"]
    summary = run([0.6] * 7, case=case, schedule=table(*rows)).summary
    said = [each.split(": in ")[0] for each in summary.findings if each.startswith("The controller")]
    assert said == [
        "The controller stops large after 0.25 h, within its min_up_h of 0.5",
        "The controller starts large after 0.25 h, within its min_down_h of 0.5",
        "The controller moves large by 50.0 kW, where its ramp allows 45.0",
        "The controller asks small for 10.0 kW, below its p_min_kw of 15",
        "The controller asks small for 55.0 kW, above its p_max_kw of 50",
    ]
    assert summary.verdict == "fail"


@pytest.mark.parametrize(
    ("load", "options"),
    [
        ([0.5, 0.9, 1.3, 0.3, 0.3], {"wind": [0.9, 0.1, 0.1, 1, 1], "error_percent": 3}),
        ([0.8, 0.8, 0.8], {"wind": 0.2, "events": ["10 trip dg=store"]}),
        ([0.8], {}),
    ],
)
def test_a_runs_exported_set_points_give_the_same_verdict_and_trajectories(load, options):
    options = options | {"case": plant(soc_start=0.88, min_up_h=0.5, ramp_kw_per_min=4), "samples": 10}
    own = run(load, **options)
    export_slots(own, Path("slots.csv"))
    again = run(load, **options, schedule="slots.csv")
    for dataset in ("plant/x", "plant/soc", "plant/cost", "traces/x", "slots/eta", "slots/violations"):
        np.testing.assert_array_equal(again.read(dataset), own.read(dataset), dataset)
    assert again.summary.verdict == own.summary.verdict == "pass"
    assert studies.replay(again).matches


def test_without_a_profile_its_flags_settle_the_schedule_and_it_sets_the_start():
    rows = ["time,dg_1,dg_2,dg_3", "2024-03-01 01:00,0.03,0.03,0.03", "2024-03-01 02:00,0.03,0.03,0.03"]
    Path("plan.csv").write_text("\n".join(rows))
    write_case(plant(), "plant.toml")
    words = "run --case plant.toml --hours 0.25 --samples 2 --components 1 --schedule plan.csv"
    assert CliRunner().invoke(main, words.split()).exit_code == 2
    CliRunner().invoke(main, [*words.split(), "--units", "mw", "--timezone", "Europe/Paris"])
    results = studies.Results("run.h5")
    assert results.summary.start == "2024-03-01T00:00Z"
    np.testing.assert_allclose(results.read("slots/p_set_kw"), [[30, 30, 30]])


@pytest.mark.filterwarnings("ignore")
def test_the_pypsa_example_ends_in_a_verdict(monkeypatch, capsys):
    """PyPSA plans the whole day, and the first half hour is judged."""
    whole_day = studies.run
    monkeypatch.setattr(
        studies, "run", lambda *case, **given: whole_day(*case, **given | QUICK | {"hours": 0.5})
    )
    made = runpy.run_path(str(EXAMPLE))
    assert len(EXAMPLE.read_text().splitlines()) < 40
    assert f"{made['summary'].verdict}\n" in capsys.readouterr().out
    assert made["summary"].statuses == {"given": 2} and made["summary"].outages_tried

    network, case = made["network"], made["case"]
    planned = pd.concat([network.generators_t.p, network.storage_units_t.p], axis=1)
    expected = 1000 * planned[[dg.name for dg in case.dg]].to_numpy()
    np.testing.assert_allclose(
        np.nan_to_num(studies.Results("run.h5").read("slots/p_set_kw")), expected[:2], atol=1e-6
    )
    network.generators_t.p.to_csv("generators.csv")
    network.storage_units_t.p.to_csv("storage.csv")
    time = network.snapshots.to_numpy()
    for files in ("village-pypsa", ["generators.csv", "storage.csv"]):
        np.testing.assert_allclose(ScheduleFile(files)._read(case).in_slots(time)["p"], expected, atol=1e-6)
    with pytest.raises(InputError, match="main battery, harbour battery; repeat --schedule"):
        ScheduleFile("generators.csv")._read(case)
