"""A run stays readable while the user holds it open, as the manual invites."""

import h5py
import pytest
import xarray

from studies import Results, compare, slot_table
from tests.studies.small_runs import BASELINE, baseline_copy


@pytest.mark.parametrize(
    "hold", [h5py.File, lambda path: xarray.open_datatree(path, engine="h5netcdf")], ids=["h5py", "xarray"]
)
def test_a_run_that_this_process_holds_open_is_read(tmp_path, hold):
    path = baseline_copy(tmp_path)
    with hold(path):
        assert Results(path).summary.statuses == Results(BASELINE).summary.statuses
        assert slot_table(path).equals(slot_table(BASELINE))
        assert compare(BASELINE, path).exit_code == 0
