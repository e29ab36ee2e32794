import json
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the suite runs one process a core

import numpy as np
import pytest
from hypothesis import settings

from scenarios import load_case
from scenarios.base import tune_process
from scenarios.plant import SetPoints, build_grid

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

tune_process()  # as the commands do

ROOT = Path(__file__).parent.parent


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.get_closest_marker("clears_jax") is not None)


@pytest.fixture(scope="session")
def measured_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured data is not distributed with the project")
    return folder


@pytest.fixture(scope="session", params=["ieee33", "ieee33-field"])
def grid(request):
    return build_grid(load_case(request.param))


@pytest.fixture(scope="session")
def reference(grid):
    """Values of an independent implementation, at nominal load and half the renewables' rating."""
    table = json.loads((ROOT / "tests" / "data" / "reference.json").read_text())[grid.case.name]
    return {key: np.array(value) for key, value in table.items()}


@pytest.fixture(scope="session")
def set_points(grid, reference):
    base = grid.base_kva
    return SetPoints(reference["p_set_kw"] / base, reference["q_set_kvar"] / base, reference["v_set_pu"])
