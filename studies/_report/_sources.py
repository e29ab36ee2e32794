"""The runs that a report or a table is made from, and that it must never replace."""

import os
from pathlib import Path

import h5py

from scenarios._input_error import InputError
from studies._results import Results

RunLike = Results | str | Path


def as_results(run: RunLike) -> Results:
    return run if isinstance(run, Results) else Results(run)


def check_not_a_run(out: Path) -> None:
    """--force is for an earlier page or table. A slip of the hand must not cost a run."""
    if os.access(out, os.R_OK) and h5py.is_hdf5(out):
        raise InputError(f"{out}: is an HDF5 file, which not even --force replaces; give --out another name")
