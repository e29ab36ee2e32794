"""The slot table, as a DataFrame and as CSV."""

import numpy as np
import pandas as pd
import pytest

from scenarios import InputError
from studies.reports import export_slots, slot_table
from studies.store import Journal
from studies.store._schema import record_of
from tests.studies.report_runs import records, rewritten, simulated


def test_the_table_agrees_with_the_stored_run():
    results = simulated("passing")
    table = slot_table(results)
    assert table.start.tolist() == list(pd.date_range("2025-06-01", periods=3, freq="15min", tz="UTC"))
    np.testing.assert_array_equal(table.filter(like="p_set_kw_dg"), results.read("slots/p_set_kw"))
    np.testing.assert_array_equal(table.bus_v_min_pu, results.read("slots/bus_v_pu").min(axis=1))
    assert table.expected_cost_per_h.sum() / 4 == pytest.approx(results.summary.expected_cost)
    losses = (table.filter(like="p_set_kw_dg").sum(axis=1) + table.renewable_kw) / table.load_kw - 1
    assert losses.between(0, 0.03).all()
    assert (table.draws_held == 20).all() and (table.plant_outcome == "held").all()


def test_csv_keeps_every_digit_and_text_stays_text(tmp_path):
    results, out = simulated("unstable"), tmp_path / "slots.csv"
    slots = [record | {"slots/reason": "=cmd"} for record in records(results)]
    written = export_slots(rewritten(results, tmp_path / "run.h5", slots), out)
    table = pd.read_csv(out, converters={"abscissa": float})
    assert (written["rows"], written["columns"]) == (3, list(table.columns))
    np.testing.assert_array_equal(table.abscissa, results.read("slots/abscissa"))
    assert table.eta.isna().all() and (table.draws_unstable == 20).all()
    assert (table.reason[0], table.start[1]) == ("'=cmd", "2025-06-01T00:15Z")
    with pytest.raises(InputError, match="exists already"):
        export_slots(results, out)
    with pytest.raises(InputError, match="is an HDF5 file"):
        export_slots(results, tmp_path / "run.h5", force=True)


def test_an_unfinished_run_gives_its_finished_slots(tmp_path):
    results, journal = simulated("passing"), Journal(tmp_path / "run.h5")
    journal.folder.mkdir()
    journal.begin(results._experiment)
    assert export_slots(journal.results, tmp_path / "slots.csv")["rows"] == 0
    journal.append(0, record_of(records(results)[0]))
    pd.testing.assert_frame_equal(slot_table(journal.results), slot_table(results)[:1])
